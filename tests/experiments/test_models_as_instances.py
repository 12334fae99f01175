"""Experiments whose instances are a user's own Pyomo models."""

import shutil

import pytest

import robustsp as rsp

MODULE = """
import pyomo.environ as pyo
import robustsp as rsp

def scenic(seed, sense, flaw=False):
    trip = rsp.generate("grid", seed, rows=3, resources=0)
    model = pyo.ConcreteModel()
    model.fleet = pyo.Block()
    rsp.add_trips(model.fleet, [trip, trip])
    rows = trip.network.arcs.index
    model.cap = pyo.Constraint(rows, rule=lambda m, row: m.fleet.load[row] <= 1)
    total = sum(cost * model.fleet.load[row] for row, cost in trip.network.arcs["cost"].items())
    model.goal = pyo.Objective(expr=total * (total if flaw else 1), sense=sense)
    return model

def split(seed):
    trip = rsp.generate("grid", seed, rows=3, resources=0)
    model = pyo.ConcreteModel()
    model.fleet = pyo.Block()
    rsp.add_flows(model.fleet, [trip, trip.between(trip.source, trip.source)], 3)
    rows = trip.network.arcs.index
    model.cap = pyo.Constraint(rows, rule=lambda m, row: m.fleet.load[row] <= 1.75)
    model.goal = pyo.Objective(expr=model.fleet.value)
    return model

def returns_it(model, time_limit, seed):
    return rsp.solve_model(model.clone())

def leaves_it(model, time_limit, seed):
    rsp.solve_model(model)

def cheats(model, time_limit, seed):
    model.cap.deactivate()
    return rsp.solve_model(model)

def boasts(model, time_limit, seed):
    model.goal.sense = -model.goal.sense
    return rsp.solve_model(model)
"""
CONFIG = """
[[instances]]
generator = "mine:scenic"
parameters = {{ {parameters} }}
seeds = {seeds}
[[methods]]
name = "solve_model"
solvers = ["highs", "scip"]
lp_bound = true
"""


@pytest.fixture
def config(save):
    save(MODULE, "mine.py")

    def write(parameters="sense = [1, -1]", seeds=(1,), own=None):
        more = "" if own is None else f'[[methods]]\nname = "mine:{own}"\n'
        return save(CONFIG.format(parameters=parameters, seeds=list(seeds)) + more, "c.toml")

    return write


def test_models_run_have_lp_bounds_resume_and_are_reported(config, tmp_path):
    first = rsp.run_experiment(config(), out := tmp_path / "out")
    assert set(first["status"]) == {"optimal"} and set(first["problem"]) == {"model"}
    sign = first["sense"].map({"min": 1, "max": -1})
    assert sorted(sign) == [-1, -1, 1, 1]
    assert (sign * (first["objective"] - first["lp_bound"]) >= -1e-6).all()
    grown = rsp.run_experiment(config(own="leaves_it"), out)
    assert set(first["seconds"]) < set(grown["seconds"]) and len(grown) == 6
    own = grown[grown["method"] == "mine:leaves_it"]
    assert set(own["status"]) == {"feasible"} and set(own["objective"]) == set(first["objective"])
    rsp.write_report(out)
    assert "Models: solve" in (out / "report.md").read_text("utf-8")


@pytest.mark.parametrize("sense", [1, -1])
def test_a_false_optimum_is_a_disagreement_in_either_sense(sense, config, tmp_path):
    with pytest.raises(rsp.DisagreementError, match="boasts"):
        rsp.run_experiment(config(f"sense = {sense}", own="boasts"), tmp_path / "out")


def test_a_solution_of_another_model_is_an_error_also_on_a_cluster(config, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "processes": False}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        file = config("sense = 1", own="cheats")
        rows = rsp.run_experiment(file, tmp_path / "out", scheduler=cluster.scheduler_address)
    assert rows["status"].tolist() == ["optimal", "optimal", "error"]
    assert "does not keep" in rows["message"][2]


def test_a_model_that_cannot_be_read_is_refused_before_any_run(config):
    with pytest.raises(rsp.InputError, match=r"instances #1.*goal"):
        rsp.plan_experiment(config("sense = 1, flaw = true"))


@pytest.mark.parametrize(
    ("own", "status"), [("leaves_it", "feasible"), ("returns_it", "optimal"), ("cheats", "error")]
)
def test_the_flows_that_a_method_leaves_or_returns_are_checked(own, status, config, tmp_path):
    file = config("", own=own)
    file.write_text(file.read_text().replace("scenic", "split").replace(', "scip"', ""))
    rows = rsp.run_experiment(file, tmp_path / "out")
    assert rows["status"].tolist() == ["optimal", status]
    assert status == "error" or rows["objective"][1] == pytest.approx(rows["objective"][0])


@pytest.fixture
def stored_by_0_4(root, tmp_path):
    shutil.copytree(root / "tests/formats/models-1", tmp_path, dirs_exist_ok=True)
    return tmp_path / "config.toml", tmp_path / "results"


def test_models_that_release_0_4_ran_are_not_run_again(stored_by_0_4):
    before = rsp.read_results(stored_by_0_4[1])
    for _ in range(2):
        assert rsp.run_experiment(*stored_by_0_4)["seconds"].equals(before["seconds"])
    assert len(before) == 4


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("config.toml", "time = 10", "time = 20"),
        ("config.toml", "[1, 2]", "[1, 3]"),
        ("config.toml", '"solve_model"', '"solve_model"\nlp_bound = true'),
        ("lorries.py", "rows=3", "rows=4"),
        ("by_hand.py", "False", "True"),
    ],
)
def test_they_do_not_stand_for_other_work(file, old, new, stored_by_0_4, tmp_path):
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    with pytest.raises(rsp.InputError, match="does not ask for"):
        rsp.run_experiment(*stored_by_0_4)
