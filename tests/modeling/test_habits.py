"""Pyomo's habits: its solver factory, a start from the variables, and conflicts."""

import itertools
import math
import random
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from random_models import RandomModel
from test_trips import ROADS, TRIP, capped
from tuned import LOW, tuned

import robustsp as rsp
from robustsp.cli import run

Condition = pyo.TerminationCondition


def factory(**options):
    rsp.add_path  # noqa: B018 (loading the builders registers the solver)
    return pyo.SolverFactory("robustsp", **options)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_factory_solves_and_gives_both_bounds(sign, capsys):
    model = capped()
    model.goal.expr, model.goal.sense = sign * model.goal.expr, sign
    with factory(options={"solver": "scip"}) as solver:
        assert solver.available()
        results = solver.solve(model, tee=True, timelimit=60, symbolic_solver_labels=True)
    assert pyo.check_optimal_termination(results)
    assert results.problem.lower_bound == results.problem.upper_bound == sign * 33
    assert pyo.value(model.goal) == sign * 33
    assert "optimal" in capsys.readouterr().out


def test_a_solution_that_is_not_loaded_waits_in_the_results():
    model = capped()
    results = factory().solve(model, load_solutions=False)
    assert model.fleet.load[0].value is None
    assert not model.fleet.trip["acid"].x[0].value
    model.solutions.load_from(results)
    assert pyo.value(model.goal) == 33
    assert sum(each.value for each in model.fleet.trip["acid"].x.values()) == 2


def test_the_other_endings_have_pyomos_names():
    model = capped()
    stopped = factory().solve(model, timelimit=1e-9)
    assert stopped.solver.termination_condition == Condition.maxTimeLimit
    assert stopped.problem.upper_bound == math.inf
    model.free = pyo.Var()
    model.goal.expr += model.free
    assert factory().solve(model).solver.termination_condition == Condition.unbounded
    model.never = pyo.Constraint(expr=model.fleet.load[4] >= 7)
    assert factory().solve(model).solver.termination_condition == Condition.infeasible
    with pytest.raises(rsp.InputError, match=r"mipgap.*gap"):
        factory().solve(model, options={"mipgap": 0.1})


def test_the_solver_is_known_if_pyomo_came_first_and_pyomo_is_never_imported_for_it():
    known = "import pyomo.environ as p, robustsp; assert 'robustsp' in p.SolverFactory"
    alone = "import sys, robustsp; assert 'pyomo' not in sys.modules"
    assert [subprocess.run([sys.executable, "-c", c]).returncode for c in (known, alone)] == [0, 0]


def test_the_command_tells_pyomo_what_to_import(capsys):
    assert run(["model.nl", "-AMPL"]) == 2
    assert "Import robustsp after" in capsys.readouterr().err


def first_objective(model, **options):
    history = rsp.solve_model(model, **options).stats["history"]
    return next(each["objective"] for each in history if each["objective"] is not None)


@pytest.mark.parametrize("formulation", ["paths", "strong"])
def test_the_arcs_of_a_plan_are_the_first_incumbent(formulation):
    model = capped(formulation)
    for trip in model.fleet.trip.values():
        trip.x[4].value = 1
    assert first_objective(model.clone()) == 66
    assert first_objective(model, warm_start=False) < 66
    assert first_objective(model) == 33


@pytest.mark.parametrize("rows", [[0, 1], [0], [0, 1, 2, 3, 4]])
def test_a_stale_or_partial_start_does_no_harm(rows):
    model = capped()
    for trip, row in itertools.product(model.fleet.trip.values(), rows):
        trip.x[row].value = 1
    result = rsp.solve_model(model)
    assert {each["objective"] for each in result.stats["history"]} & {24} == set()
    assert (result.status, result.objective) == ("optimal", 33)


def test_a_second_solve_starts_from_the_paths_of_the_first_that_still_do():
    grid, model = rsp.generate("grid", rows=6, resources=0), pyo.ConcreteModel()
    model.fleet, model.room = pyo.Block(), pyo.Param(initialize=4, mutable=True)
    rsp.add_trips(model.fleet, [grid.between(n, 35 - n) for n in range(6)] * 2)
    rows = grid.network.arcs.index
    model.cap = pyo.Constraint(rows, rule=lambda m, row: m.fleet.load[row] <= m.room)
    model.goal = pyo.Objective(expr=sum(trip.value for trip in model.fleet.trip.values()))
    with tuned(engine={"paths_kept": 0}):
        first = rsp.solve_model(model)
    from_the_plan, from_the_pool = rsp.solve_model(model), rsp.solve_model(model)
    assert from_the_pool.stats["pricing_rounds"] < from_the_plan.stats["pricing_rounds"]
    model.room = 3
    model.fleet.trip[0].x[first.paths["fleet.trip[0]"].arcs[2]].fix(0)
    warm, cold = rsp.solve_model(model), rsp.solve_model(model, warm_start=False)
    assert (warm.status, warm.objective) == ("optimal", cold.objective)


@pytest.mark.parametrize("seed", range(12))
def test_a_conflict_cannot_hold_but_can_without_any_one_member(seed):
    rng = random.Random(seed)
    shape = ["trips", "trips", "split", "whole"][seed % 4]
    case = None
    while (
        case is None or len(case.trips) > 3 or len(case.rows) > 5 or not case.has_clear_conflicts()
    ):
        case = RandomModel(rng, shape, wanted=[["paths", "strong"][seed % 2]])
    while case.can_hold(None) and len(case.rows) < 60:
        rng.choice([case.caps, case.floor, case.floor])()
    with tuned(engine=LOW["engine"] if seed % 8 < 4 else {}):
        case.check_conflict(["highs", "scip"][seed % 3 == 0])


@pytest.mark.parametrize("formulation", ["paths", "strong"])
def test_a_paths_own_limit_is_a_member_and_the_model_is_left_as_it_was(formulation):
    rush = rsp.BudgetedProblem(ROADS, 0, 3, "time", rsp.Resource("time", 5))
    model = pyo.ConcreteModel()
    model.fleet = pyo.Block()
    rsp.add_trips(model.fleet, [TRIP, rush], formulation=formulation)
    model.closed = pyo.Constraint(expr=model.fleet.load[0] <= 0)
    assert rsp.find_conflict(model) == ["closed", "fleet.trip[1]"]
    assert (model.closed.active, model.fleet.load[0].value) == (True, None)
    model.goal = pyo.Objective(expr=model.fleet.trip[0].value)
    assert "find_conflict" in rsp.solve_model(model).message
    model.closed.deactivate()
    assert rsp.find_conflict(model) == []
    model.fleet.load[0].setlb(3)
    assert rsp.find_conflict(model) == ["fleet.load[0]"]


def test_a_small_conflict_among_thousands_of_rows_takes_a_few_dozen_solves():
    model = capped()
    model.y = pyo.Var(range(3000))
    model.idle = pyo.Constraint(range(3000), rule=lambda m, k: m.y[k] >= k)
    model.low = pyo.Constraint(expr=model.y[1234] + model.y[77] <= 1300)
    with tuned("engine.driver:Engine.solve") as calls:
        assert rsp.find_conflict(model) == ["idle[77]", "idle[1234]", "low"]
    assert 3 < sum(calls.values()) < 60
    with pytest.raises(rsp.InputError, match=r"time ran out.*time_limit"):
        rsp.find_conflict(model, time_limit=1e-9)
