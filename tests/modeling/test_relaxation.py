"""Linear relaxations, with duals that are checked by moving the right sides."""

import random

import cases
import numpy as np
import pyomo.environ as pyo
import pytest

import robustsp as rsp

native = pytest.mark.parametrize("solver", cases.SOLVERS)


def random_program(rng):
    """Rows of every form, some with one variable, around a point that keeps them all."""
    model, point = pyo.ConcreteModel(), [rng.uniform(1, 3) for _ in range(6)]
    model.shift, model.move = (pyo.Param(range(7), initialize=0, mutable=True) for _ in "ab")
    model.y = pyo.Var(range(6), bounds=lambda m, j: (0.5 + m.move[j], 4.5 + m.move[j]))
    model.y[0].domain = pyo.Integers
    model.y[5].fix(point[5])
    model.rows = pyo.ConstraintList()
    for i in range(7):
        factors = {j: rng.uniform(-2, 3) for j in rng.sample(range(5), rng.choice([1, 2, 4]))}
        factors |= {5: rng.uniform(1, 2)} if rng.random() < 0.5 else {}
        at = sum(f * point[j] for j, f in factors.items()) + model.shift[i]
        body, low, high = (
            sum(f * model.y[j] for j, f in factors.items()),
            at - rng.random(),
            at + rng.random(),
        )
        model.rows.add(
            body == at if i == 0 else rng.choice([body <= high, body >= low, (low, body, high)])
        )
    costs = sum(rng.uniform(-3, 3) * y for y in model.y.values())
    model.goal = pyo.Objective(expr=7 + costs, sense=rng.choice([pyo.minimize, pyo.maximize]))
    return model


@native
@pytest.mark.parametrize("seed", range(10))
def test_duals_and_reduced_costs_are_the_slopes_of_the_objective(solver, seed):
    model, step = random_program(random.Random(seed)), 1e-5
    model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in "ab")
    relaxed = rsp.solve_relaxation(model, solver)
    assert (relaxed.status, relaxed.objective) == ("optimal", pytest.approx(pyo.value(model.goal)))
    assert model.y[0].is_integer() and model.dual[model.rows[1]] == relaxed.duals[model.rows[1]]
    assert model.rc[model.y[1]] == relaxed.reduced_costs[model.y[1]]

    def slope(change):
        change(other := model.clone())
        return pytest.approx(
            (rsp.solve_relaxation(other).objective - relaxed.objective) / step, abs=1e-3
        )

    for i in range(7):
        assert relaxed.duals[model.rows[i + 1]] == slope(lambda m, i=i: m.shift[i].set_value(step))
    for j in range(5):
        assert relaxed.reduced_costs[model.y[j]] == slope(lambda m, j=j: m.move[j].set_value(step))
    assert relaxed.reduced_costs[model.y[5]] == slope(lambda m: m.y[5].fix(m.y[5].value + step))


@native
@cases.every_formulation
def test_the_bound_and_the_signs_are_those_of_pyomo(samples, kind, formulation, solver):
    model = rsp.build_model(samples[kind], formulation)
    if model.component("square_law") is not None:
        with pytest.raises(rsp.InputError, match="square_law is not linear"):
            rsp.solve_relaxation(model, solver)
        model.square_law.deactivate()
    relaxed = rsp.solve_relaxation(model, solver)
    assert model.x[0].is_binary() and relaxed.objective <= cases.OPTIMA[kind] + 1e-9
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    pyo.SolverFactory("highs").solve(model)
    assert relaxed.objective == pytest.approx(pyo.value(model.objective))


@native
@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_in_any_unit(roads, solver, unit):
    def bound(unit):
        problem = rsp.RegretProblem(
            roads, "Depot", "Port", *(roads.arcs[["best", "worst"]] * unit).to_numpy().T
        )
        return rsp.solve_relaxation(rsp.build_model(problem, "textbook"), solver).objective

    assert bound(unit) / unit == pytest.approx(bound(1))


@native
def test_the_benders_builders(samples, solver):
    problem, x = samples["regret"], np.isin(np.arange(18), rsp.solve(samples["regret"]).arcs)
    primal, dual = rsp.build_benders_primal(problem, x), rsp.build_benders_dual(problem, x)
    relaxed = rsp.solve_relaxation(primal, solver)
    assert [relaxed.objective, rsp.solve_relaxation(dual, solver).objective] == pytest.approx(
        [14, 14]
    )
    rival = [row for row in primal.rival if relaxed.duals[primal.rival[row]] < -0.5]
    assert problem.evaluate(rival).feasible
    assert (
        0
        <= rsp.solve_relaxation(rsp.build_benders_master(problem, [rival]), solver).objective
        <= 14
    )


@native
def test_what_has_no_optimum_says_so(samples, solver):
    model = rsp.build_model(samples["regret"])
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert rsp.solve_relaxation(model, solver).duals and model.dual
    stopped = rsp.solve_relaxation(model, solver, time_limit=0)
    assert (stopped.status, stopped.message, len(model.dual)) == (
        "unknown",
        "stopped by time limit",
        0,
    )
    model.gift = pyo.Var()
    model.objective.expr += model.gift
    with pytest.raises(rsp.InputError, match="unbounded"):
        rsp.solve_relaxation(model, solver)
    model.short = pyo.Constraint(expr=rsp.path_sum(model, 1) <= 2)
    assert rsp.solve_relaxation(model, solver).status == "infeasible"
    with pytest.raises(rsp.InputError, match="highs and scip only"):
        rsp.solve_relaxation(model, "cbc")
