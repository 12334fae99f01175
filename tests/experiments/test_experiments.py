"""Configs, the runner, resuming, clusters and reports."""

import json
import pickle
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest

import robustsp as rsp
from robustsp.cli import run
from robustsp.experiments import processes

ROOT = Path(__file__).parents[2]
SMALL = """
[[instances]]
generator = "grid"
parameters = { rows = 4, gamma = [1, 2] }
[[methods]]
name = ["auto", "mls"]
"""
# Each of its runs takes its whole time limit, so that there is time to kill something.
SLOW = """
repeats = {repeats}
[limits]
{limits}
[[instances]]
generator = "grid"
parameters = {{ rows = 60, gamma = 20 }}
[[methods]]
name = "labeling"
options = {{ reduce = false }}
"""


@pytest.fixture
def config(tmp_path):
    def write(text):
        (tmp_path / "config.toml").write_text(text)
        return tmp_path / "config.toml"

    return write


def wait_for(condition, seconds=60):
    deadline = time.perf_counter() + seconds
    while not (found := condition()):
        assert time.perf_counter() < deadline
        time.sleep(0.02)
    return found


def stored(folder):
    record = folder / "runs.jsonl"
    return record.read_text().split("\n")[:-1] if record.exists() else []


def test_quick_proves_every_run_and_its_report_is_whole(tmp_path):
    results = rsp.run_experiment(ROOT / "experiments/quick.toml", tmp_path, jobs=2)
    assert set(results["status"]) == {"optimal"}
    assert len(set(zip(results["problem"], results["solver"], strict=True))) == 9
    table = pd.read_csv(tmp_path / "results.csv")
    assert list(table.columns[:7]) == [
        "instance",
        "method",
        "solver",
        "status",
        "objective",
        "bound",
        "seconds",
    ]
    assert {"labels", "machine", "version_highspy", "gamma"} <= set(table.columns)
    assert (len(table), set(table["format_version"])) == (len(results), {1})
    assert results.loc[results["method"] == "auto", "seconds"].max() < 0.5, "imports were timed"
    assert run(["report", str(tmp_path)]) == 0
    page = (tmp_path / "report.html").read_text()
    assert page.count('src="data:image/svg') == page.count("src=") > 3
    assert "| grid | mls | 4/4 |" in (tmp_path / "report.md").read_text()
    assert "grid & mls & 4/4" in (tmp_path / "report.tex").read_text()


@pytest.mark.parametrize(
    "path", sorted((ROOT / "experiments").glob("*.toml")), ids=lambda p: p.stem
)
def test_the_shipped_configs_are_valid(path, capsys):
    if '"cbc"' in path.read_text("utf-8") and not (shutil.which("cbc") and shutil.which("glpsol")):
        pytest.skip("no CBC or GLPK here")
    assert run(["run", str(path), "--dry-run"]) == 0
    _, *listed, total = capsys.readouterr().out.splitlines()
    assert total == f"{len(listed)} runs"
    assert len(set(listed)) == len(listed) > 1


def test_files_networks_pairs_profiles_and_grids(config, tmp_path):
    shutil.copytree(ROOT / "solvers", tmp_path / "solvers")
    shutil.copytree(ROOT / "instances", tmp_path / "in")
    text = """
    [[instances]]
    files = ["in/l*.json", "in/subpaths.json"]
    [[instances]]
    files = "in/grid.json"
    parameters = { gamma = [0, 2] }
    [[instances]]
    generator = "lu-gzara"
    files = "in/grid.json"
    parameters = { alpha = 0.5 }
    [[instances]]
    network = "in/roads.csv"
    problem = "regret"
    pairs = 2
    parameters = { lower = "best", upper = "worst" }
    [[instances]]
    network = "in/roads.csv"
    problem = "budgeted"
    pairs = [["Depot", "Port"]]
    parameters = { cost = "toll", gamma = 3, alpha = [0, 1], resources.time.deviation = "delay" }
    [[methods]]
    name = "mip"
    solvers = ["highs-no-presolve", "highs-no-heuristics", "solvers/scip-no-cuts.toml"]
    [[methods]]
    name = "ebf-fc"
    options = { k = [1, 2] }
    """
    results = rsp.run_experiment(config(text), tmp_path / "out").set_index(
        ["instance", "contender"]
    )
    assert len(results) == 9 * 3 + 2
    objectives = results["objective"].xs("mip on scip-no-cuts", level=1)
    assert objectives[["grid.json gamma=0", "grid.json gamma=2"]].tolist() == [574, 794]
    assert objectives.iloc[-2:].tolist() == [7, 5]
    assert results.loc["subpaths.json", "objective"][["ebf-fc k=1", "ebf-fc k=2"]].tolist() == [
        4,
        3.75,
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "generator",
            "genrator",
            "instances #1: no key called 'genrator'. Did you mean 'generator'",
        ),
        ("[1, 2]", "[1, -2]", "gamma=-2 seed=0: gamma must not be negative"),
        ("[1, 2]", "[1, 1]", "2 instances are called"),
        ("[1, 2]", "[]", "0 combinations"),
        ('"mls"', '"msl"', "methods #1: no method called 'msl'"),
        ('"mls"]', '"mls"]\noptions = { k = 2 }', "no option of auto called 'k'"),
        ('"mls"]', '"mls"]\nsolvers = ["baron"]', "'baron' is not installed"),
        ('"mls"]', '"mls"]\n[limits]\ntime = -1', "limits time: input should be greater than 0"),
        ('generator = "grid"', 'files = "none*.json"', "no file matches"),
        ("[[instances]]", "version = 2\n[[instances]]", "format version 2"),
        ("[[methods]]", "[[methods]", "not valid TOML"),
    ],
)
def test_a_config_is_checked_before_anything_is_written(config, tmp_path, old, new, message):
    with pytest.raises(rsp.InputError, match=message):
        rsp.run_experiment(config(SMALL.replace(old, new)), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_missing_solver_comes_with_how_to_install_it(config, tmp_path):
    path = config(SMALL + 'solvers = ["cbc"]')
    command = [sys.executable, "-m", "robustsp", "run", path, "--dry-run"]
    ended = subprocess.run(command, env={"PATH": str(tmp_path)}, capture_output=True, text=True)
    assert (ended.returncode, ended.stderr.count("\n")) == (2, 1)
    assert "apt install coinor-cbc" in ended.stderr


@pytest.mark.parametrize(
    ("limits", "reason"),
    [("hard_time = 0.5", "hard time limit"), ("memory = 230", "hard memory limit")],
)
def test_a_killed_run_is_a_row_and_the_others_go_on(config, tmp_path, limits, reason):
    text = SLOW.format(repeats=1, limits=limits) + '[[methods]]\nname = "auto"'
    results = rsp.run_experiment(config(text), tmp_path / "out")
    assert results[["status", "stop_reason"]].to_numpy().tolist() == [
        ["unknown", reason],
        ["optimal", "finished"],
    ]


def test_a_crash_and_an_exception_are_rows(config, tmp_path):
    def kill_the_worker():
        wait_for(lambda: stored(tmp_path / "out"))
        children = psutil.Process().children()
        [worker] = [each for each in children if "experiments.processes" in str(each.cmdline())]
        idle = worker.cpu_times().user
        wait_for(lambda: worker.cpu_times().user > idle + 0.3)  # It is amid the slow run then.
        worker.kill()

    first = '[[instances]]\ngenerator = "R-20-9-0.5"\n[[methods]]\nname = "layered"\n'
    text = SLOW.format(repeats=1, limits=f"time = 30\n{first}") + '[[methods]]\nname = "threshold"'
    threading.Thread(target=kill_the_worker).start()
    results = rsp.run_experiment(config(text), tmp_path / "out")
    assert results["stop_reason"].tolist() == ["exception", "crash", "finished"]
    assert "acyclic" in results["message"][0]


def test_resuming_after_kill_9_loses_and_repeats_nothing(config, tmp_path):
    path, out = config(SLOW.format(repeats=6, limits="time = 0.3")), tmp_path / "out"
    with subprocess.Popen([sys.executable, "-m", "robustsp", "run", path, "--out", out]) as process:
        wait_for(lambda: len(stored(out)) >= 2)
        with pytest.raises(rsp.InputError, match="another experiment is running"):
            rsp.run_experiment(path, out)
        workers = psutil.Process(process.pid).children()
        process.kill()
    wait_for(lambda: all(not w.is_running() or w.status() == "zombie" for w in workers), 5)
    before = stored(out)
    with (out / "runs.jsonl").open("a") as record:
        record.write('{"run": "cut sho')
    results = rsp.run_experiment(path, out)
    assert len(before) < len(stored(out)) == 6
    assert stored(out)[: len(before)] == before
    assert results["repeat"].tolist() == list(range(6))


def test_a_changed_config_or_instance_is_never_mixed_with_old_rows(config, tmp_path, samples):
    text, out = '[[instances]]\nfiles = "p.json"\n[[methods]]\nname = "auto"\n', tmp_path / "out"
    rsp.write_problem(samples["regret"], tmp_path / "p.json")
    first = rsp.run_experiment(config(text), out)
    pd.testing.assert_frame_equal(rsp.run_experiment(config("# A comment.\n" + text), out), first)
    with pytest.raises(rsp.InputError, match="has changed"):
        rsp.run_experiment(config(text + "options = { gap = 0.1 }"), out)
    rsp.write_problem(
        rsp.RegretProblem(samples["regret"].network, "Depot", "Port", "best", "time"),
        tmp_path / "p.json",
    )
    with pytest.raises(rsp.InputError, match="has changed"):
        rsp.run_experiment(config(text), out)
    assert len(stored(out)) == 1


def test_disagreement_is_loud_and_labels_stay_text(config, tmp_path, capsys):
    name = "=cmd<script>|50%_"
    path, out = config(SMALL.replace("generator", f'name = "{name}"\ngenerator')), tmp_path / "out"
    rsp.run_experiment(path, out)
    rows = [json.loads(line) for line in stored(out)]
    rows[0]["objective"] = rows[0]["bound"] = rows[0]["objective"] + 1
    (out / "runs.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    for command in (["run", str(path), "--out", str(out)], ["report", str(out)]):
        assert run(command) == 1
        assert "DISAGREEMENT" in capsys.readouterr().err
    page = (out / "report.html").read_text()
    assert 'class="alarm"' in page
    assert "<script>" not in page + (out / "report.md").read_text()
    assert r"50\%\_" in (out / "report.tex").read_text()
    assert (out / "results.csv").read_text().splitlines()[1].startswith("'=cmd")
    (out / "runs.jsonl").unlink()
    assert set(rsp.read_results(out)["family"]) == {name}


def test_results_and_configs_of_format_1_still_open_and_resume(tmp_path):
    shutil.copytree(ROOT / "tests/formats", tmp_path, dirs_exist_ok=True)
    before = stored(tmp_path / "results-1")
    results = rsp.run_experiment(tmp_path / "config-1.toml", tmp_path / "results-1")
    assert results["objective"].tolist() == [15, 14, 1093]
    assert stored(tmp_path / "results-1") == before


def test_a_cluster_with_no_shared_files_survives_a_killed_worker(config, tmp_path):
    distributed = pytest.importorskip("distributed")
    text = SLOW.format(repeats=8, limits="time = 0.5")
    text = text.replace('generator = "grid"', 'files = "p.json"').replace("rows = 60, ", "")
    rsp.write_problem(rsp.generate("grid", rows=60, gamma=20), tmp_path / "p.json")
    out, killed = tmp_path / "out", []
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:

        def sabotage():
            wait_for(lambda: stored(out))
            (tmp_path / "p.json").unlink()
            psutil.Process(cluster.workers[0].pid).kill()
            killed.append(len(stored(out)))

        threading.Thread(target=sabotage).start()
        results = rsp.run_experiment(config(text), out, scheduler=cluster.scheduler_address)
    assert killed[0] < 8
    assert results["repeat"].tolist() == list(range(8))
    assert set(results["stop_reason"]) == {"time limit"}


def test_a_disagreement_can_cross_between_processes():
    error = pickle.loads(pickle.dumps(rsp.DisagreementError(["a"], pd.DataFrame({"run": [1]}))))
    assert (str(error), error.results["run"].tolist()) == ("DISAGREEMENT on a", [1])


def test_a_module_beside_the_package_does_not_hide_the_standard_library(config, tmp_path):
    """Old backports, such as enum34, put such modules into site-packages."""
    shutil.copytree(ROOT / "robustsp", tmp_path / "site" / "robustsp")
    (tmp_path / "site" / "queue.py").write_text("raise ImportError('a backport')")
    script = f"""
import sys; sys.path.insert(sys.path.index({str(Path(pd.__file__).parents[1])!r}), "site")
import robustsp as rsp; assert "site" in rsp.__file__
print(*rsp.run_experiment({str(config(SMALL))!r}, "out")["status"].unique())
"""
    done = subprocess.run(
        [sys.executable, "-I", "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout == "optimal\n", done.stderr


def test_the_command_fails_if_every_run_does(config, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(processes, "_START", "raise SystemExit('no worker')")
    assert run(["run", str(config(SMALL)), "--out", str(tmp_path / "out")]) == 1
    assert "every run failed" in capsys.readouterr().err


def test_runs_go_on_while_the_table_cannot_be_replaced(config, tmp_path):
    """As on Windows while a spreadsheet has it open; here a folder is in its way."""
    path, out = config(SMALL), tmp_path / "out"
    rsp.run_experiment(path, out)
    (out / "runs.jsonl").write_text(stored(out)[0] + "\n")
    (out / "results.csv").unlink()
    (out / "results.csv" / "held").mkdir(parents=True)
    with pytest.warns(rsp.InputWarning, match="All runs are kept"):
        assert len(rsp.run_experiment(path, out)) == 4
    assert len(rsp.read_results(out)) == 4


def test_windows_gets_its_own_way_to_keep_ctrl_c_from_a_worker():
    assert list(processes.apart_from_the_console("win32")) == ["creationflags"]
    assert list(processes.apart_from_the_console("darwin")) == ["start_new_session"]
