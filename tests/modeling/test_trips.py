"""Many trips, optional paths and a shared adversary, against listing all combinations of paths."""

import pickle

import pandas as pd
import pyomo.environ as pyo
import pytest
from random_models import GOALS, are_proved, trial
from random_problems import ADVERSARIES
from tuned import LOW, tuned

import robustsp as rsp

ROADS = rsp.Network(
    pd.DataFrame(
        [(0, 1, 2, 1), (1, 3, 2, 1), (0, 2, 3, 0), (2, 3, 4, 0), (0, 3, 11, 0)],
        columns=["tail", "head", "time", "delay"],
    ),
    coordinates={0: (0, 0), 1: (1, 1), 2: (1, -1), 3: (2, 0)},
)
TRIP = rsp.BudgetedProblem(ROADS, 0, 3, "time")
SOLVERS = ["highs", "scip"]


def capped(formulation="paths"):
    """Loads of 3, 2 and 1 on roads that take 3 each: 3·4 + 2·7 + 1·7 = 33."""
    model = pyo.ConcreteModel()
    model.fleet, tonnes = pyo.Block(), {"acid": 3, "fuel": 2, "salt": 1}
    rsp.add_trips(model.fleet, dict.fromkeys(tonnes, TRIP), tonnes, formulation=formulation)
    model.cap = pyo.Constraint(range(4), rule=lambda m, row: m.fleet.load[row] <= 3)
    model.goal = pyo.Objective(expr=sum(t * model.fleet.trip[k].value for k, t in tonnes.items()))
    return model


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("goal", GOALS)
def test_fleets_end_proved_with_the_thresholds_down(goal, seed):
    wanted = [goal, "paths" if seed else "strong"]
    with tuned(engine=LOW["engine"]):
        assert are_proved(trial(f"{goal} {seed}", SOLVERS[seed % 2], "trips", wanted, changes=0))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("adversary", ADVERSARIES)
def test_each_set_and_risk_of_the_adversary(adversary, solver):
    with tuned(engine=LOW["engine"] if solver == "highs" else {}):
        assert are_proved(trial(adversary + solver, solver, "trips", [adversary], (1, 1), 0))


@pytest.mark.parametrize("seed", range(12))
def test_a_stopped_run_claims_nothing_false(seed):
    stop = [{"gap": 0.3}, {"time_limit": 0.004 * seed}, {"solver_options": {"mip_max_nodes": 1}}]
    with tuned(engine=LOW["engine"]):
        [result] = trial(seed, "highs", "trips", changes=0, **stop[seed % 3])
    assert are_proved([result]) == (result.stop_reason == "finished")


def test_an_interrupt_keeps_the_plan():
    def interrupt(progress):
        if progress.objective is not None:
            raise KeyboardInterrupt

    with tuned(engine=LOW["engine"]):
        result = rsp.solve_model(capped(), progress=interrupt)
    assert result.bound <= 33 <= result.objective
    assert len(result.paths) == 3


@pytest.mark.parametrize("formulation", ["paths", "strong", "textbook"])
@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_copies_and_formulations_agree(formulation, copy):
    model = capped(formulation)
    model.del_component(model.cap)
    for row in range(4):
        model.fleet.load[row].setub(3)
    result = rsp.solve_model(twin := copy(model))
    assert (result.objective, result.paths["fleet.trip[acid]"].path[::2]) == (33, [0, 3])
    assert [twin.fleet.load[row].value for row in range(5)] == [3, 3, 3, 3, 0]
    assert model.fleet.load[0].value is None
    assert rsp.solve_relaxation(twin).objective == pytest.approx(33)


def test_a_trip_costs_nothing_for_what_the_model_does_not_mention():
    made = [len([*capped(each).component_data_objects(pyo.Var)]) for each in ("paths", "strong")]
    # Those are five loads, three values, their total, and the binary that shows a relaxation.
    assert made[0] == 10 < made[1]


@pytest.mark.parametrize("ending", ["lp", "mps", "nl"])
def test_no_other_writer_leaves_the_trips_out(ending, tmp_path):
    with pytest.raises(ValueError, match="solve_model"):
        capped().write(str(tmp_path / f"model.{ending}"))


def test_no_other_solver_leaves_the_trips_out():
    with pytest.raises(ValueError, match="solve_model"):
        pyo.SolverFactory("appsi_highs").solve(capped())


@pytest.mark.parametrize(("fee", "paths"), [(3, 0), (5, 1)])
def test_an_optional_path_is_taken_if_it_pays(fee, paths):
    model = pyo.ConcreteModel()
    model.go, model.trip = pyo.Var(domain=pyo.Binary), pyo.Block()
    rsp.add_path(model.trip, TRIP, used=model.go)
    model.goal = pyo.Objective(expr=model.trip.value + fee * (1 - model.go))
    result = rsp.solve_model(model)
    assert (result.objective, len(result.paths)) == (min(fee, 4), paths)
    assert pyo.value(rsp.visits(model.trip, 0)) == paths
    assert result.variables == result.to_dict().get("variables", {}) == [{}, {"go": 1.0}][paths]


ELSEWHERE = rsp.BudgetedProblem(ROADS.arcs[:2], 0, 3, "time")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (lambda m: {"problems": {"a": TRIP, "b": ELSEWHERE}}, "'b'.*network"),
        (lambda m: {"problems": {"a": TRIP, "b": 7}}, "'b'"),
        (lambda m: {"demands": {"a": 1, "b": -2}}, "'b'.*negative"),
        (lambda m: {"demands": {"a": 1, "c": 2}}, "'[bc]'"),
        (lambda m: {"demands": [1, 2, 3]}, "demands"),
        (lambda m: {"used": {"a": m.on, "b": m.share}}, "binary"),
        (lambda m: {"only_on": {9: m.on}}, "9"),
        (lambda m: {"formulation": "path"}, "paths"),
    ],
)
def test_bad_trips_are_named_and_leave_the_block_empty(arguments, cause):
    model = pyo.ConcreteModel()
    model.fleet, model.on, model.share = pyo.Block(), pyo.Var(domain=pyo.Binary), pyo.Var()
    with pytest.raises(rsp.InputError, match=cause):
        rsp.add_trips(model.fleet, **{"problems": {"a": TRIP, "b": TRIP}} | arguments(model))
    assert not list(model.fleet.component_objects())


def test_a_trip_with_no_path_is_named_with_the_reason_that_solve_gives():
    rush = rsp.BudgetedProblem(ROADS, 0, 3, "time", rsp.Resource("time", 3))
    model = pyo.ConcreteModel()
    model.fleet = pyo.Block(rule=lambda block: rsp.add_trips(block, {"easy": TRIP, "rush": rush}))
    model.goal = pyo.Objective(expr=model.fleet.trip["easy"].value)
    message = rsp.solve_model(model).message
    assert "fleet.trip[rush]" in message
    assert rsp.solve(rush).message.rpartition(": ")[2] in message


@pytest.mark.parametrize("risk", ["quantile", "late", "regret"])
def test_an_adversary_refuses_other_risks_by_name(risk):
    model = capped()
    model.day = pyo.Block()
    with pytest.raises(rsp.InputError, match=risk):
        rsp.add_risk(model.day, ROADS, model.fleet.load, ["time", "delay"], risk)


def test_many_paths_print_briefly_and_come_as_a_table():
    model = pyo.ConcreteModel()
    model.fleet = pyo.Block(rule=lambda block: rsp.add_trips(block, [TRIP] * 300, 2))
    model.goal = pyo.Objective(expr=sum(each.value for each in model.fleet.trip.values()))
    result = rsp.solve_model(model)
    assert result.objective == 1200
    assert max(len(str(result)), len(repr(result)), len(result._repr_html_())) < 3000
    assert result.to_frame().shape[0] == 600
