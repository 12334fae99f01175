"""The adapters' contract, and the traps of Pyomo, HiGHS and SCIP, on models with no paths."""

import _thread
import itertools
import math
import multiprocessing
import re
import threading
import time

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from cases import COMMERCIAL_SOLVERS, EXECUTABLE_SOLVERS, SOLVERS
from pyomo.core.expr.numeric_expr import LinearExpression

import robustsp as rsp
from robustsp.solvers import Rows, SolverSettings, Termination, adapter_for, check_solver
from robustsp.solvers.adapter import Outcome
from robustsp.solvers.compiler import CompiledModel

native = pytest.mark.parametrize("solver", SOLVERS)
any_solver = pytest.mark.parametrize("solver", [*SOLVERS, *EXECUTABLE_SOLVERS, *COMMERCIAL_SOLVERS])


def load(model, solver, **settings):
    return adapter_for(solver)(CompiledModel(model).matrix, SolverSettings(solver, **settings))


def cover(costs=(3, 2, 4), weights=(2, 1, 3), need=4, constant=0):
    """The cheapest choice of items that weighs enough; by default 6, and 5.5 relaxed."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(costs)), domain=pyo.Binary)
    model.enough = pyo.Constraint(expr=sum(w * model.x[i] for i, w in enumerate(weights)) >= need)
    model.cost = pyo.Objective(expr=sum(c * model.x[i] for i, c in enumerate(costs)) + constant)
    return model


def market_split(rows=7, columns=60):
    """A famously hard model, and a feasible point of it. With five rows it can take a second."""
    weights = np.random.default_rng(0).integers(100, size=(rows, columns))
    halves = weights.sum(axis=1) // 2
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(columns), domain=pyo.Binary)
    model.short = pyo.Var(range(rows), domain=pyo.NonNegativeReals)
    model.rows = pyo.ConstraintList()
    for i, row in enumerate(weights.tolist()):
        model.rows.add(sum(w * model.x[j] for j, w in enumerate(row)) + model.short[i] == halves[i])
    model.cost = pyo.Objective(expr=sum(model.short.values()))
    return model, np.r_[np.zeros(columns), halves]


@any_solver
def test_values_objective_and_bound_with_a_constant(solver):
    outcome = load(cover(constant=10), solver).solve()
    assert outcome.termination is Termination.OPTIMAL
    assert outcome.values.round().tolist() == [0, 1, 1]
    assert (outcome.objective, outcome.bound) == (pytest.approx(16), pytest.approx(16))


@any_solver
def test_rows_and_columns_are_added_between_solves(solver):
    adapter = load(cover(), solver)
    assert adapter.solve().objective == pytest.approx(6)
    adapter.add_columns(1)
    adapter.add_rows([Rows.single([3], 1, upper=0), Rows.single([1, 3], [1, -1], upper=0)])
    assert adapter.solve().objective == pytest.approx(7)
    adapter.add_rows([Rows.single([0], 1, upper=0)])
    outcome = adapter.solve()
    assert (outcome.termination, outcome.values) == (Termination.INFEASIBLE, None)


@any_solver
def test_the_relaxation_has_a_bound_and_leaves_the_model_integer(solver):
    """HiGHS reports a bound of 0 and -1 nodes for an LP."""
    adapter = load(cover(), solver)
    relaxed = adapter.solve(relax=True)
    assert (relaxed.objective, relaxed.bound) == (pytest.approx(5.5), pytest.approx(5.5))
    assert relaxed.nodes >= 0
    assert adapter.solve().objective == pytest.approx(6)


@any_solver
def test_the_time_limit_stops_a_hard_model(solver, undisturbed):
    start = time.perf_counter()
    outcome = load(market_split()[0], solver).solve(1.0)
    assert outcome.termination is Termination.TIME_LIMIT
    assert time.perf_counter() - start < 2.5
    assert outcome.objective is None or outcome.bound < outcome.objective


@native
def test_an_lp_gets_its_full_time_after_a_long_run(solver):
    """HiGHS counts an LP's time limit over all runs of the object."""
    adapter = load(market_split()[0], solver)
    assert adapter.solve(0.6).nodes > 0
    assert adapter.solve(0.3, relax=True).termination is Termination.OPTIMAL


@native
def test_a_complete_start_survives_a_zero_time_limit_and_an_added_row(solver):
    model, start = market_split()
    assert load(model, solver).solve(0).values is None
    adapter = load(model, solver)
    adapter.add_rows([Rows.single([0, 1], 1, upper=1)])
    assert adapter.solve(0, start=start).values.tolist() == start.tolist()


@native
def test_an_infeasible_start_is_not_reported_as_a_solution(solver):
    model, start = market_split()
    outcome = load(model, solver).solve(0, start=0 * start)
    assert outcome.values is None or CompiledModel(model).matrix.admits(outcome.values)


@any_solver
def test_the_default_gap_is_zero(solver):
    """HiGHS's own default accepts anything within 0.01 %, which here is any solution."""
    rng = np.random.default_rng(1)
    costs, weights = rng.integers(20, 60, (2, 14)).tolist()
    choices = np.array(list(itertools.product([0, 1], repeat=14)))
    best = (choices @ costs)[choices @ weights >= 270].min()
    outcome = load(cover(costs, weights, 270, constant=10**7), solver).solve()
    assert outcome.objective == pytest.approx(10**7 + best, abs=1e-3)


@native
def test_a_stop_at_a_gap_is_not_called_optimal(solver):
    model = market_split()[0]
    model.cost.expr += 1000
    outcome = load(model, solver, gap=0.5).solve(20)
    assert outcome.termination is Termination.GAP
    assert outcome.bound < outcome.objective <= 2 * outcome.bound + 1e-6


NODE_LIMIT = {"highs": {"mip_max_nodes": 40}, "scip": {"limits/nodes": 40}}


@native
def test_native_options_and_seeds(solver):
    def run(seed):
        outcome = load(market_split()[0], solver, seed=seed, options=NODE_LIMIT[solver]).solve()
        assert outcome.termination is Termination.OTHER_LIMIT
        assert outcome.nodes == 40
        return tuple(outcome.values.round(6)), outcome.bound

    assert run(1) == run(1)
    adapter = load(cover(), solver, seed=7)
    if solver == "highs":
        assert adapter._highs.getOptionValue("random_seed")[1] == 7
    else:
        assert adapter._scip.getParam("randomization/randomseedshift") == 7


@pytest.mark.parametrize(
    ("solver", "options", "complaint"),
    [
        ("highs", {"mip_rel_gapp": 0.1}, "Did you mean 'mip_rel_gap'"),
        ("highs", {"presolve": "sometimes"}, "refuses the value 'sometimes'"),
        ("highs", {"mip_max_nodes": [1]}, "refuses the value"),
        ("scip", {"limits/gapp": 0.1}, "Did you mean 'limits/gap'"),
        ("scip", {"limits/nodes": "many"}, "refuses the value 'many'"),
        ("higs", {}, "Did you mean 'highs'"),
        ("baron", {}, "'baron' is not installed"),
    ],
)
def test_bad_settings_are_named(solver, options, complaint):
    with pytest.raises(rsp.InputError, match=complaint):
        check_solver(SolverSettings(solver, options=options))


@native
def test_the_thread_count_may_change_between_solves(solver):
    """HiGHS fixes it at the first solve in each Python thread."""
    for threads in (1, 2, 1, 3):
        assert load(cover(), solver, threads=threads).solve().objective == pytest.approx(6)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_can_solve_after_a_threaded_solve():
    """A pool of HiGHS workers that outlives its solve hangs any child forked after it."""

    def solve():
        assert load(cover(), "highs", threads=2).solve().objective == pytest.approx(6)

    solve()
    child = multiprocessing.get_context("fork").Process(target=solve, daemon=True)
    child.start()
    child.join(30)
    assert child.exitcode == 0


def test_the_callers_own_use_of_highs_does_not_weaken_our_bounds():
    def after_own_use():
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", 2)
        highs.addVar(0, 1)
        highs.run()
        bounds.append(rsp.solve(problem, "midpoint", reduce=True).bound)
        highspy.Highs.resetGlobalScheduler(True)

    problem, bounds = rsp.generate("K-42-20-0.9-4"), []
    thread = threading.Thread(target=after_own_use)
    thread.start()
    thread.join()
    assert bounds == [rsp.solve(problem, "midpoint", reduce=True).bound]


@any_solver
def test_the_log_goes_to_a_file_and_nothing_to_the_console(solver, tmp_path, capfd):
    adapter = load(cover(), solver, log=tmp_path / "log")
    adapter.solve()
    del adapter
    assert re.search(r"optimal|incumbent|solution", (tmp_path / "log").read_text().lower())
    assert capfd.readouterr() == ("", "")


@any_solver
@pytest.mark.parametrize("unit", [1e-12, 1e16, 1e25])
def test_coefficients_that_solvers_drop_or_refuse_are_scaled(solver, unit):
    model = cover([3 * unit, 2 * unit, 4 * unit], [2 * unit, unit, 3 * unit], 4 * unit)
    outcome = load(model, solver).solve()
    assert outcome.values.round().tolist() == [0, 1, 1]
    assert outcome.objective == pytest.approx(6 * unit, rel=1e-9, abs=0)


@native
def test_unbounded_is_not_infeasible_or_optimal(solver):
    model = cover()
    model.free = pyo.Var()
    model.cost.expr += model.free
    termination = load(model, solver).solve().termination
    assert termination in (Termination.UNBOUNDED, Termination.INFEASIBLE_OR_UNBOUNDED)


@native
def test_a_model_with_no_variables_keeps_its_constant(solver):
    model = pyo.ConcreteModel()
    model.cost = pyo.Objective(expr=7)
    assert load(model, solver).solve().objective == 7


@any_solver
def test_fixed_unused_and_maximised(solver):
    """A fixed variable can make a row false, and an unused one still has a column for cuts."""
    model = cover()
    model.spare = pyo.Var(bounds=(2, 5))
    model.cost.sense = pyo.maximize
    model.x[0].fix(0)
    compiled = CompiledModel(model)
    assert compiled.columns.of([model.spare]).tolist() == [3]
    assert compiled.sign * load(model, solver).solve().objective == pytest.approx(6)
    model.x.fix(0)
    assert load(model, solver).solve().termination is Termination.INFEASIBLE


@pytest.mark.parametrize(
    ("extra", "complaint"),
    [
        (lambda m: pyo.Constraint(expr=math.nan * m.x[0] + m.x[1] <= 1), "extra has a NaN"),
        (lambda m: pyo.Constraint(expr=m.x[0] * m.x[1] <= 0), "extra has the product x"),
        (lambda m: pyo.Constraint(expr=m.x[0] + m.unset * m.x[1] <= 1), "extra cannot be read"),
        (lambda m: pyo.SOSConstraint(var=m.x, sos=1), "SOSConstraint"),
        (lambda m: pyo.Objective(expr=m.x[0]), "one active objective but has 2"),
    ],
)
def test_what_cannot_be_compiled_is_refused_not_dropped(extra, complaint):
    model = cover()
    model.unset = pyo.Param(mutable=True)
    model.extra = extra(model)
    with pytest.raises(rsp.InputError, match=complaint):
        load(model, "highs")


@pytest.mark.parametrize("factor", [1, 2], ids=["plain sum", "other expression"])
def test_every_kind_of_term_reaches_the_matrix(factor):
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(5))
    model.p = pyo.Param(initialize=3, mutable=True)
    x[4].fix(10)
    terms = [x[0], 2 * x[0], model.p * x[1], x[2], -1 * x[2], np.float32(0.5) * x[3]]
    terms = LinearExpression([*terms, x[4], 2 * x[4], 7, model.p, 2 * model.p])
    total = terms if factor == 1 else factor * terms
    model.row, model.cost = pyo.Constraint(expr=total <= 100), pyo.Objective(expr=total)
    matrix = CompiledModel(model).matrix
    assert matrix.cost.tolist() == matrix.rows.coefficients.toarray()[0].tolist()
    assert matrix.cost[:4].tolist() == (factor * np.array([3, 3, 0, 0.5])).tolist()
    assert matrix.value(np.array([0, 0, 0, 0, 10])) == 46 * factor
    assert matrix.rows.upper[0] == 100 - matrix.offset


@pytest.mark.parametrize("component", [pyo.Constraint, pyo.Objective])
def test_compiling_can_be_stopped_within_one_long_row(component):
    def checkpoints(terms):
        model, calls = pyo.ConcreteModel(), []
        model.x = pyo.Var()
        total = LinearExpression([model.x] * terms)
        model.long = component(expr=total if component is pyo.Objective else total <= 1)
        if component is pyo.Constraint:
            model.cost = pyo.Objective(expr=0)
        CompiledModel(model, lambda: calls.append(None))
        return len(calls)

    assert checkpoints(100_000) >= checkpoints(1) + 10


@native
def test_ctrl_c_stops_the_solver_and_keeps_its_incumbent(solver, undisturbed):
    adapter, seen = load(market_split()[0], solver), []

    def watch(values, bound):
        if values is not None and not seen:
            seen.append(time.perf_counter())
            _thread.interrupt_main()

    outcome = adapter.solve(30, watch=watch)
    assert outcome.termination is Termination.INTERRUPT
    assert outcome.values is not None
    assert time.perf_counter() - seen[0] < 2


@pytest.mark.parametrize("seed", range(15))
def test_lazy_rows_on_scip_find_the_true_min_max(seed):
    """Without locks and with dual reductions, SCIP fixes variables by the rows that it sees."""
    scenarios = np.random.default_rng(seed).integers(1, 30, (6, 7)).astype(float)
    model = cover([0] * 7, [1] * 7, 3)
    model.worst = pyo.Var(domain=pyo.NonNegativeReals)
    model.cost.expr = model.worst

    def broken(values):
        rows = (row for row in scenarios if row @ values[:7] > values[7] + 1e-3)
        return [Rows.single(range(8), [*row, -1], upper=0) for row in rows][:1]

    best = min(scenarios[:, list(c)].sum(axis=1).max() for c in itertools.combinations(range(7), 3))
    assert load(model, "scip").solve(lazy=broken).objective == pytest.approx(best)


def test_an_error_in_a_lazy_callback_comes_out_as_itself():
    with pytest.raises(ZeroDivisionError):
        load(cover(), "scip").solve(lazy=lambda values: 1 / 0)


def test_highs_refuses_lazy_rows():
    with pytest.raises(rsp.InputError, match="no lazy constraints"):
        load(cover(), "highs").solve(lazy=lambda values: [])


SOLUTION_LIMIT = {
    "gurobi": {"SolutionLimit": 1},
    "cplex": {"mip_limits_solutions": 1},
    "xpress": {"maxmipsol": 1},
}


@pytest.mark.parametrize("solver", COMMERCIAL_SOLVERS)
def test_commercial_solvers_keep_limits_and_name_bad_options(solver):
    outcome = load(market_split()[0], solver, options=SOLUTION_LIMIT[solver]).solve(20)
    assert outcome.termination is Termination.OTHER_LIMIT
    assert outcome.bound < outcome.objective
    with pytest.raises(rsp.InputError, match="refuses its option 'no_such'"):
        check_solver(SolverSettings(solver, options={"no_such": 1}))


@pytest.mark.parametrize("solver", [*SOLVERS, *EXECUTABLE_SOLVERS, *COMMERCIAL_SOLVERS])
@pytest.mark.parametrize("form", ["appsi_{}", "{}_direct", "{}_persistent"])
def test_each_of_pyomos_names_for_a_solver_works_with_a_log(solver, form, samples, tmp_path):
    name, log = form.format(solver), tmp_path / "log"
    result = rsp.solve(samples["regret"], "mip", name, reduce=False, log=log)
    assert (result.status, result.objective, result.solver) == ("optimal", 14, name)
    assert log.stat().st_size


@any_solver
def test_a_verdict_that_comes_after_the_time_is_up_is_not_one(solver):
    adapter = load(cover(need=3.5, weights=(2, 2, 2)), solver)
    adapter.add_rows([Rows.single([0, 1, 2], 1, upper=1.5)])
    assert adapter.solve().termination is Termination.INFEASIBLE
    assert adapter.solve(1e-9).termination is Termination.TIME_LIMIT


def test_infeasible_below_a_cutoff_is_not_infeasible():
    outcome = load(cover(), "highs", options={"objective_bound": 1.0}).solve()
    assert (outcome.termination, outcome.bound) == (Termination.UNPROVED, -math.inf)


def test_a_row_with_unsorted_columns_survives_being_stacked_and_read():
    row = Rows.single([1, 0], [1, -10], lower=-25)
    for _ in range(2):
        stacked = Rows.stack([row], 3)
        abs(stacked.coefficients)
        assert stacked.coefficients.toarray().tolist() == [[-10, 1, 0]]


@native
def test_a_verdict_that_comes_too_late_is_a_time_out(solver, monkeypatch):
    monkeypatch.setattr(adapter_for(solver), "_TRUSTED_TIME", 0.0)
    outcome = load(cover(), solver).solve(60)
    assert (outcome.termination, outcome.bound) == (Termination.TIME_LIMIT, -math.inf)


def test_a_start_that_keeps_all_rows_refutes_a_verdict_against_it():
    adapter, good, bad = load(cover(), "highs"), np.ones(3), np.zeros(3)
    for verdict in (Outcome(Termination.INFEASIBLE), Outcome(Termination.OPTIMAL, bound=1e6)):
        assert adapter._is_refuted(verdict, good)
        assert not adapter._is_refuted(verdict, bad) and not adapter._is_refuted(verdict, None)
