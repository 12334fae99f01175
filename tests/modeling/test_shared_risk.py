"""The rows of a shared risk hold their scenarios as arrays, and are plain sums to Pyomo."""

import pickle
import tracemalloc

import numpy as np
import oracle
import pyomo.environ as pyo
import pytest
from cases import grid

import robustsp as rsp


def model_on(roads, days, load, risk):
    model = pyo.ConcreteModel()
    model.flow = pyo.Var(range(len(roads)), bounds=(1, 2))
    model.tail = pyo.Block()
    loads = [load(each) for each in model.flow.values()]
    rsp.add_risk(model.tail, roads, loads, days, risk, level=0.5)
    model.goal = pyo.Objective(expr=model.tail.value)
    return model


@pytest.mark.parametrize("risk", ["mean", "worst", "cvar"])
@pytest.mark.parametrize(
    "copy", [pyo.ConcreteModel.clone, lambda each: pickle.loads(pickle.dumps(each))]
)
def test_pyomos_own_reader_finds_the_same_optimum(risk, copy):
    roads = grid(2)
    days = np.random.default_rng(0).integers(0, 9, (len(roads), 4))
    model = copy(model_on(roads, days, lambda flow: 2 * flow + 1, risk))
    expected = pytest.approx(oracle.risk_of(risk, 3 * days.sum(axis=0), [0.25] * 4, 0.5, 0))
    pyo.SolverFactory("highs").solve(model)
    assert pyo.value(model.goal) == expected
    model.trip = pyo.Block()
    rsp.add_path(model.trip, rsp.BudgetedProblem(roads, 0, 3, 1))
    assert rsp.solve_model(model).objective == expected


def test_a_cell_of_the_scenarios_takes_no_object():
    roads = grid(10)
    days = np.ones((len(roads), 500))
    tracemalloc.start()
    model_on(roads, days, lambda flow: flow, "cvar")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * days.nbytes
