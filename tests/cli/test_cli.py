"""The command line."""

import json
import os
import pty
import re
import select
import signal
import subprocess
import sys
import time

import pytest
from cases import OPTIMA, every_kind

import robustsp as rsp
from robustsp.cli import robustsp, run

ROADS = "instances/roads.csv --source Depot --target Port"
QUERIES = {
    "budgeted": f"budgeted {ROADS} --cost toll --limit time=45 "
    "--deviation time=delay --gamma time=3",
    "regret": f"regret {ROADS} --lower best --upper worst",
    "moment": f"moment {ROADS} --mean time --variance time_var",
    "route": f"route {ROADS} --cost toll --prizes prizes.csv --limit time=45 "
    "--deviation time=delay --gamma time=3",
    "scenarios": f"scenarios {ROADS} --scenarios best,worst --level 0",
}


@pytest.fixture
def cli(root, tmp_path, monkeypatch, capfd):
    (tmp_path / "instances").symlink_to(root / "instances")
    (tmp_path / "prizes.csv").write_text("node,prize\nHarbour,10\n")
    monkeypatch.chdir(tmp_path)
    return lambda line: (run(line.split()), *capfd.readouterr())


@pytest.mark.parametrize(
    "flags", ["", "--method mip --solver scip", "--method mip --no-reduce -o formulation=strong"]
)
@every_kind
def test_json_and_nothing_else(cli, kind, flags):
    status, out, err = cli(f"{QUERIES[kind]} --json {flags}")
    assert (status, json.loads(out)["objective"], err) == (0, OPTIMA[kind], "")


@every_kind
def test_save_solve_export_and_plot(cli, kind, tmp_path):
    assert cli(f"{QUERIES[kind]} --save p.json --plot p.png")[0] == 0
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    assert f"objective  {OPTIMA[kind]}\n" in cli("solve p.json")[1]
    status, out, err = cli("export p.json --out p.lp")
    assert (status, out, "it has a square" in err) == (0, "", kind == "moment")
    assert "x(17)" in (tmp_path / "p.lp").read_text()


@pytest.mark.parametrize("name", ["toll", "cost"])
def test_an_uncertain_cost(cli, name):
    out = cli(f"budgeted {ROADS} --cost toll --deviation {name}=toll_dev --gamma {name}=1 --json")[
        1
    ]
    assert json.loads(out)["objective"] == 8


def test_exit_statuses(cli):
    status, out, _ = cli(QUERIES["budgeted"].replace("=45", "=30"))
    assert (status, "least robust use of time is 37" in out) == (3, True)
    assert cli(QUERIES["regret"] + " --time-limit 0")[0] == 4


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (QUERIES["regret"].replace("Depot", "Depto"), "Did you mean 'Depot'?"),
        (QUERIES["regret"].replace("worst", "wurst"), "Did you mean 'worst'?"),
        (
            QUERIES["regret"].replace("best", "toll_dev").replace("worst", "toll"),
            "row 4 (Depot -> Quarry)",
        ),
        (QUERIES["regret"].replace("roads", "none"), "No such file"),
        (QUERIES["regret"] + " --method branch-and-cut --solver highs", "lazy constraints"),
        (QUERIES["regret"] + " --plot path.bmp", "Choose from: .png"),
        (QUERIES["regret"] + " --time-limit soon", "not a valid float"),
        (QUERIES["budgeted"].replace("time=3", "time=-3"), "must not be negative"),
        (QUERIES["budgeted"].replace("time=45", "45"), "expected COLUMN=VALUE"),
        (QUERIES["budgeted"].replace("time=45", "time=late"), "must be a number"),
        (QUERIES["budgeted"].replace("time=3", "tiem=3"), "'tiem' has a deviation or gamma"),
        (QUERIES["budgeted"].replace(" --gamma time=3", ""), "no gamma"),
        ("solve instances/roads.csv", "looks like a network"),
        ("generate grid rows=100000 --out x.json", "at most"),
        ("risk instances/layers.json", "needs a BudgetedProblem"),
        ("report instances", "results.csv"),
        ("regret", "Missing argument"),
    ],
)
def test_bad_input_is_one_line(cli, line, message):
    status, out, err = cli(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_generate_writes_the_samples_and_arc_tables(cli, root, tmp_path):
    listed = re.findall(
        r"`(\S+\.json)` \| `robustsp (.*)`", (root / "instances/README.md").read_text()
    )
    assert len(listed) == 3
    for name, line in listed:
        assert cli(f"{line} --out {name}")[0] == 0
        made, stored = (
            rsp.read_problem(folder / name) for folder in (tmp_path, root / "instances")
        )
        assert rsp.solve(made).objective == rsp.solve(stored).objective
    cli("generate grid rows=3 --out arcs.csv")
    assert len(rsp.read_network("arcs.csv").arcs) == 24
    assert "moment-exponential stages" in cli("generate")[1]


def test_methods_and_risk(cli, tmp_path):
    assert re.search(r"midpoint +heuristic", cli("methods regret")[1])
    sweep = json.loads(
        cli("risk instances/grid.json --gammas 0,2,9 --samples 999 --json --plot r.svg")[1]
    )
    assert [row["objective"] for row in sweep] == [574, 794, None]
    assert (tmp_path / "r.svg").exists()
    assert cli("risk instances/grid.json --probability 0.05")[1].startswith("gamma 2 fails")
    assert cli("risk instances/grid.json --probability 0")[0] == 3


def test_help_imports_no_solver_and_no_numpy():
    code = (
        "import sys; from robustsp.cli import run, robustsp\n"
        "for name in ([], *([each] for each in robustsp.commands)): run([*name, '--help'])\n"
        "assert not {'pyomo', 'highspy', 'pyscipopt', 'numpy', 'pandas'} & set(sys.modules)"
    )
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert out.stdout.count("Usage:") == len(robustsp.commands) + 1


@pytest.mark.parametrize("way", ["--method mls", "--method mip --no-reduce --solver scip"])
def test_live_progress_on_a_terminal_and_the_best_path_after_ctrl_c(tmp_path, way):
    rsp.write_problem(rsp.generate("grid", 1, rows=60, gamma=20, alpha=0.25), tmp_path / "p.json")
    screen, terminal = pty.openpty()
    command = [
        sys.executable,
        "-m",
        "robustsp",
        "solve",
        tmp_path / "p.json",
        "--json",
        "--time-limit",
        "60",
    ]
    with subprocess.Popen(
        [*command, *way.split()],
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        shown = b""
        while not re.search(
            rb"time +[2-9]\.\d s +incumbent +\d.*bound.*gap", re.sub(rb"\x1b\[[0-9;]*m", b"", shown)
        ):
            assert select.select([screen], [], [], 30)[0], shown
            shown += os.read(screen, 9999)
        process.send_signal(signal.SIGINT)
        start = time.perf_counter()
        answer = json.loads(process.communicate(timeout=20)[0])
    assert time.perf_counter() - start < 2.5
    assert (process.returncode, answer["status"], answer["stop_reason"]) == (
        0,
        "feasible",
        "interrupt",
    )
