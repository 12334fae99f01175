"""A function of one's own as a method, experiments that grow, and what reports make of them."""

import json
import shutil
import subprocess
import sys

import pytest

import robustsp as rsp
from robustsp.experiments.own_code import OwnCode

MODULE = """
import time
from dataclasses import replace
import robustsp as rsp
from helper import DEAR

def mine(problem, time_limit, seed, way):
    if way == "boast":
        dear = problem.evaluate(DEAR)
        claim = {"objective": dear.objective, "bound": dear.objective}
        return replace(rsp.solve(problem), arcs=dear.arcs, path=dear.path, **claim)
    if way == "hang":
        time.sleep(60)
    return {"rows": DEAR, "none": None, "late": [2, 10, 16], "broken": [0]}[way]
"""
CONFIG = """
[limits]
time = 0.2
hard_time = {hard}
[[instances]]
files = "p.json"
[[methods]]
name = "mine:mine"
label = "mine"
options = {{ way = {ways} }}
"""


@pytest.fixture
def config(save, samples, tmp_path):
    rsp.write_problem(samples["budgeted"], tmp_path / "p.json")
    save(MODULE, "mine.py")
    save(f"DEAR = {rsp.best_paths(samples['budgeted'], 2)[1].arcs}", "helper.py")
    return lambda ways, more="", hard=20: save(CONFIG.format(ways=ways, hard=hard) + more, "c.toml")


def test_every_answer_is_checked_and_limited(config, tmp_path):
    ways = ["rows", "none", "late", "broken", "typo", "hang"]
    rows = rsp.run_experiment(config(ways, hard=2), tmp_path / "out")
    assert rows["status"].tolist() == ["feasible", "unknown", "error", "error", "error", "unknown"]
    assert rows["objective"][0] > 15 and rows["stop_reason"][5] == "hard time limit"
    assert "above its limit" in rows["message"][2] and "mine.py, line" in rows["message"][4]


def test_a_false_proof_is_a_disagreement_also_on_a_cluster(config, tmp_path):
    from distributed import LocalCluster

    path = config(["boast"], '[[methods]]\nname = "auto"\n')
    with (
        LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            processes=False,
            dashboard_address=None,
            protocol="tcp",
        ) as cluster,
        pytest.raises(rsp.DisagreementError, match="mine way=boast has an optimum"),
    ):
        rsp.run_experiment(path, tmp_path / "out", scheduler=cluster.scheduler_address)


def test_an_experiment_grows_and_changed_code_is_never_mixed_in(config, save, tmp_path):
    out, auto = tmp_path / "out", '[[methods]]\nname = "auto"\n'
    first = rsp.run_experiment(config('"rows"'), out)
    grown = rsp.run_experiment(config(["rows", "none"], auto), out)
    assert grown["contender"].tolist() == ["mine way=rows", "mine way=none", "auto on highs"]
    assert grown["seconds"][0] == first["seconds"][0]
    save(f"DEAR = [{grown['arcs'][2].replace(' ', ',')}]", "helper.py")
    with pytest.raises(rsp.InputError, match="has changed"):
        rsp.run_experiment(config(["rows", "none"], auto), out)
    again = rsp.run_experiment(config(["rows", "none"], auto), out, replace=True)
    assert (again["objective"][0], again["seconds"][2]) == (15, grown["seconds"][2])
    aside = [json.loads(line) for line in (out / "replaced.jsonl").read_text().splitlines()]
    assert [row["status"] for row in aside] == ["feasible", "unknown"]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("mine:mien", "Did you mean 'mine'"),
        ("yours:f", "no module"),
        ("a/b.py:f", "module:function"),
    ],
)
def test_a_wrong_name_is_found_before_any_run(config, name, cause):
    with pytest.raises(rsp.InputError, match=cause):
        rsp.plan_experiment(config(["rows"], f'[[methods]]\nname = "{name}"\n'))


def test_the_example_and_its_report(root, tmp_path):
    rows = rsp.run_experiment(root / "experiments" / "own-method.toml", tmp_path)
    assert rows["status"].value_counts().to_dict() == {"optimal": 12, "feasible": 8}
    names = [path.name for path in rsp.write_report(tmp_path, group="nodes", where={"seed": 1})]
    assert names[:3] == ["profile-regret.svg", "time-by-nodes-regret.svg", "gap-regret.svg"]
    report = (tmp_path / "report.md").read_text(encoding="utf-8")
    assert "| 42 | auto | 1/1 |" in report and "| all | potentials on scip | 2/2 |" in report
    with pytest.raises(rsp.InputError, match="there are 22, 42"):
        rsp.write_report(tmp_path, where={"nodes": 7})
    if shutil.which("pdflatex"):
        paper = r"\documentclass{article}\usepackage{booktabs}"
        paper += r"\begin{document}\input{report}\end{document}"
        subprocess.run(["pdflatex", "-halt-on-error", paper], cwd=tmp_path, check=True, input=b"")


STUDY = """
[[instances]]
generator = "my_family:two_ways"
parameters = { delay = [4, 6], rows = 77 }
[[methods]]
name = "mip"
lp_bound = true
options = { formulation = "textbook", reduce = [false, true] }
"""
FAMILY = """
import pandas as pd
import robustsp as rsp

def two_ways(seed, delay, rows):
    roads = pd.DataFrame({"u": 0, "v": 1, "time": [10, 10]})
    return rsp.BudgetedProblem(roads, 0, 1, rsp.Cost("time", deviation=delay, gamma=1))
"""


def test_a_study_of_formulations_on_a_generator_of_one_s_own(tmp_path):
    (config := tmp_path / "study.toml").write_text(STUDY)
    (module := tmp_path / "my_family.py").write_text(FAMILY)
    rows = rsp.run_experiment(config, out := tmp_path / "out")
    # Half of the flow on each road halves the largest deviation.
    assert rows["lp_bound"].tolist() == pytest.approx([12, 12, 13, 13])
    rsp.write_report(out)
    report = (out / "report.md").read_text(encoding="utf-8")
    assert all(word in report for word in ("| LP gap |", "16.5%", "| nodes |", "reduce = false"))
    assert "| 16.5% | 4 | 5 |" in report, "a parameter called rows is not the model's size"
    assert "10^" not in (out / "profile-budgeted.svg").read_text(encoding="utf-8")
    module.write_text(FAMILY + "# Another version.")
    with pytest.raises(rsp.InputError, match="does not ask for"):
        rsp.run_experiment(config, out)
    module.write_text(FAMILY.replace("gamma=1", "gamma=1 / 0"))
    with pytest.raises(rsp.InputError, match=r"ZeroDivisionError.*my_family.py, line 7"):
        rsp.plan_experiment(config)


def test_borrowed_code_leaves_no_import_hook_and_no_module(save):
    file = save("def answer():\n    return 42\n", "borrowed_module.py")
    hooks = list(sys.meta_path)
    with OwnCode.named("borrowed_module:answer", file.parent).borrowed() as function:
        assert function() == 42
    assert sys.meta_path == hooks
    assert "borrowed_module" not in sys.modules
