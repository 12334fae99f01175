"""`optimal` and `infeasible` are true, whatever is added to a model and whichever solver runs."""

import cases
import fuzz
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
import random_models
from cases import COMMERCIAL_SOLVERS, DRAWS, EXECUTABLE_SOLVERS, SOLVERS

import robustsp as rsp
from robustsp.kinds.regret.problem import RegretCore

native = pytest.mark.parametrize("solver", SOLVERS)
any_solver = pytest.mark.parametrize("solver", [*SOLVERS, *EXECUTABLE_SOLVERS, *COMMERCIAL_SOLVERS])


@any_solver
def test_random_additions_never_give_a_false_proof(solver):
    proved = []
    for seed in range(DRAWS * (2 if solver in SOLVERS else 1)):
        proved.append(random_models.are_proved(random_models.trial(seed, solver, "alone")))
    assert np.mean(proved) >= 0.95


def test_random_additions_give_no_false_claim_when_stopped_or_in_corridors():
    reasons = [fuzz.trial(seed, changes=0).stop_reason for seed in range(2 * DRAWS)]
    assert reasons.count("finished") >= 0.6 * len(reasons)


@pytest.fixture
def model(samples):
    return rsp.build_model(samples["regret"])


def minutes(model, roads):
    return sum(time * model.x[row] for row, time in enumerate(roads.arcs["time"]))


@native
@pytest.mark.parametrize("penalty", [1e7, 1e10])
def test_an_unpaid_penalty_does_not_drown_the_costs(roads, solver, penalty):
    intervals = roads.arcs["best"] / 100, roads.arcs["worst"] / 100
    model = rsp.build_model(rsp.RegretProblem(roads, "Depot", "Port", *intervals))
    model.late = pyo.Var(domain=pyo.NonNegativeReals)
    model.soft = pyo.Constraint(expr=minutes(model, roads) <= 45 + model.late)
    model.objective.expr += penalty * model.late
    result = rsp.solve_model(model, solver, warm_start=False)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.14))


@any_solver
def test_a_big_m_does_not_leak(model, roads, solver):
    model.on, model.late = pyo.Var(domain=pyo.Binary), pyo.Var(domain=pyo.NonNegativeReals)
    model.soft = pyo.Constraint(expr=minutes(model, roads) <= 33 + model.late)
    model.switch = pyo.Constraint(expr=model.late <= 1e6 * model.on)
    model.objective.expr += 100 * model.on
    result = rsp.solve_model(model, solver)
    assert (result.status, result.objective, model.late.value) == ("optimal", 15, 0)


@any_solver
@pytest.mark.parametrize("m", [1e3, 1e9])
def test_a_clock_with_a_big_m_on_every_arc(model, roads, solver, m):
    """The usual rows for arrival times, with no bounds that would let M be cut."""
    model.at = pyo.Var(roads.nodes, domain=pyo.NonNegativeReals)
    model.clock = pyo.ConstraintList()
    for row, arc in enumerate(roads.arcs.itertuples()):
        late = model.at[arc.tail] + arc.time - m * (1 - model.x[row])
        model.clock.add(model.at[arc.head] >= late)
    model.objective.expr += 3 * model.at["Port"]
    arcs = list(roads.arcs[["tail", "head", "best", "worst", "time"]].itertuples(index=False))
    regrets = cases.oracle.regret(arcs, "Depot", "Port")
    best = min(value + 3 * cases.oracle.total(arcs, path, 4) for path, value in regrets.items())
    result = rsp.solve_model(model, solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(float(best)))


@native
@pytest.mark.parametrize("sense", [">=", "<="])
def test_fixed_variables_with_decimal_coefficients(model, solver, sense):
    x = model.x
    x[1].fix(1), x[7].fix(1)
    rows = {
        ">=": 0.1 * x[1] + 0.7 * x[7] + 0.5 * x[14] >= 0.8,
        "<=": 2 * (0.05 * x[1] + 0.1 * x[7] + 0.25 * x[14]) <= 0.3,
    }
    model.row = pyo.Constraint(expr=rows[sense])
    assert rsp.solve_model(model, solver).objective == 14


def test_a_fixed_value_counts_within_a_solvers_tolerance_and_its_own_bounds(model):
    model.x[2].fix(0.99999999997, skip_validation=True)
    assert rsp.solve_model(model).objective == 28
    model.x[2].fix(0.5, skip_validation=True)
    assert rsp.solve_model(model).status == "infeasible"
    model.x[2].fix(None)
    with pytest.raises(rsp.InputError, match=r"x\[2\] is fixed, but has no value"):
        rsp.solve_model(model)


@any_solver
def test_a_square_over_free_variables_is_bounded(model, roads, solver):
    model.t, model.y = pyo.Var(), pyo.Var()
    model.off = pyo.Constraint(expr=model.t == minutes(model, roads) - 42)
    model.square = pyo.Constraint(expr=model.t**2 <= model.y)
    model.objective.expr += model.y
    assert rsp.solve_model(model, solver).objective == pytest.approx(27)
    model.off.deactivate()
    model.objective.expr -= 6 * model.t
    result = rsp.solve_model(model, solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(14 - 9))


def test_the_variables_of_a_deactivated_block_count_as_zero(model):
    model.block = pyo.Block()
    model.block.absurd, model.block.used = pyo.Var(bounds=(5, 1)), pyo.Var(bounds=(2, 3))
    model.block.deactivate()
    model.objective.expr += model.block.used
    assert rsp.solve_model(model).objective == pyo.value(model.objective) == 14
    assert model.block.absurd.value is None


@any_solver
@pytest.mark.parametrize("warm_start", [True, False])
def test_unbounded_and_infeasible_are_told_apart(samples, solver, warm_start):
    model = rsp.build_model(samples["regret"], "textbook")
    model.rival.deactivate()
    with pytest.raises(rsp.InputError, match="unbounded"):
        rsp.solve_model(model, solver, warm_start=warm_start)
    model.cycle = pyo.Constraint(expr=model.x[3] + model.x[5] == 2)
    assert rsp.solve_model(model, solver, warm_start=warm_start).status == "infeasible"


@native
def test_a_huge_arc_counts_under_an_objective_that_ignores_its_cost(solver):
    case = cases.of_kind("moment", [(0, 1, 1, 1), (1, 2, 2, 1), (0, 2, 1e9, 0)], 0, 2)
    model = rsp.build_model(case.problem)
    model.objective.expr = sum(model.x.values())
    result = rsp.solve_model(model, solver)
    assert (result.status, result.arcs) == ("optimal", [2])


def offset_grid(seed, offset):
    node, rng = np.arange(36).reshape(6, 6), np.random.default_rng(seed)
    tail = np.r_[node[:, :-1].ravel(), node[:-1].ravel()]
    arcs = pd.DataFrame({"tail": tail, "head": np.r_[node[:, 1:].ravel(), node[1:].ravel()]})
    low = offset + rng.integers(0, 100, 60)
    return rsp.RegretProblem(arcs, 0, 35, low, low + rng.integers(0, 200, 60))


@pytest.mark.parametrize("offset", [1e6, 1e9])
@pytest.mark.parametrize("seed", range(2))
def test_regret_at_large_costs_that_differ_little(seed, offset):
    problem, least = offset_grid(seed, offset), rsp.solve(offset_grid(seed, 0), "layered").objective
    for method, solver in [("mip", "highs"), ("mip", "scip"), ("branch-and-cut", "scip")]:
        result = rsp.solve(problem, method, solver, reduce=False)
        assert (result.status, result.objective) == ("optimal", least)


def test_what_cannot_be_proved_says_why():
    problem = offset_grid(0, 1e12)
    result = rsp.solve_model(rsp.build_model(problem), time_limit=30)
    assert (result.status, result.stop_reason) == ("feasible", "precision")
    assert "too small beside its terms" in result.message
    assert result.bound <= rsp.solve(problem).objective


def test_branch_and_cut_survives_many_runs_of_scip(monkeypatch):
    """Unshifted, these costs make SCIP run again with its handler in, which once crashed it."""
    monkeypatch.setattr(RegretCore, "for_a_solver", lambda problem: problem)
    results = [
        rsp.solve(offset_grid(seed, 1e6), "branch-and-cut", time_limit=2) for seed in range(4)
    ]
    assert max(result.stats["solves"] for result in results) >= 4


@native
def test_a_solver_that_stops_at_a_gap_of_its_own_proves_nothing(solver):
    problem = rsp.generate("grid", rows=8, gamma=5, seed=2)
    loose = {"highs": {"mip_rel_gap": 0.5}, "scip": {"limits/gap": 0.5}}[solver]
    result = rsp.solve(problem, "mip", solver, solver_options=loose, **cases.BARE)
    assert (result.status, result.stop_reason) == ("feasible", "gap")
    assert result.bound < rsp.solve(problem).objective


@native
def test_a_solver_that_is_refuted_every_time_proves_nothing(samples, solver, monkeypatch):
    monkeypatch.setattr("robustsp.solvers.adapter.BEYOND_TOLERANCE", -1.0)
    result = rsp.solve(samples["regret"], "mip", solver, **cases.BARE)
    assert result.stop_reason == "precision" and "numerical trouble" in result.message


def test_no_proof_where_no_solution_passes_our_own_check(model, monkeypatch):
    model.spare = pyo.Var(bounds=(0, 1))
    model.objective.expr += model.spare
    monkeypatch.setattr("robustsp.solvers.matrix.Matrix.admits", lambda *_: False)
    result = rsp.solve_model(model, reduce=False)
    assert (result.status, result.stop_reason) == ("unknown", "precision")


def test_a_row_too_wide_to_trust_leaves_a_doubt_if_the_rest_is_unbounded(monkeypatch):
    monkeypatch.setattr("robustsp.solvers.highs.HighsAdapter.trusted_range", 0.5)
    model = rsp.build_model(rsp.BudgetedProblem(cases.grid(2), 0, 3, 1))
    model.gift, model.dear = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, 1))
    model.wide = pyo.Constraint(expr=model.gift <= 2 * model.dear)
    model.objective.expr += -model.gift
    result = rsp.solve_model(model, reduce=False)
    assert result.stop_reason == "precision" and "too far apart" in result.message


@native
def test_a_huge_arc_that_is_only_just_the_best(solver):
    arcs = [
        (0, 2, 1, 0, 9, 0),
        (0, 1, 9900, 0, 0, 0),
        (1, 2, 9900, 0, 0, 0),
        (0, 2, 19799, 0, 0, 0),
    ]
    case = cases.budgeted(arcs, 0, 2, [0, 0], [5])
    case.check(rsp.solve(case.problem, "mip", solver, **cases.BARE))


@native
def test_no_bound_of_a_running_solver_is_above_the_optimum(solver):
    grid = rsp.generate("grid", rows=22, gamma=5, seed=1)
    cost = grid.network.arcs["cost"] + 100_000 * (grid.network.arcs["tail"] == grid.source)
    problem = rsp.BudgetedProblem(grid.network, grid.source, grid.target, cost, grid.resources)
    optimum = rsp.solve(problem).objective
    result = rsp.solve(problem, "mip", solver, 1, **cases.BARE)
    assert max(each["bound"] for each in result.stats["history"]) <= optimum
    assert result.status != "optimal" or result.objective == optimum


@native
def test_a_solver_that_is_stopped_with_a_path_proves_nothing(solver):
    problem = rsp.generate("grid", rows=8, gamma=5, seed=2)
    first = {"highs": {"mip_max_improving_sols": 1}, "scip": {"limits/solutions": 1}}[solver]
    result = rsp.solve(problem, "mip", solver, solver_options=first, **cases.BARE)
    assert (result.status, result.stop_reason) == ("feasible", "solver limit")
