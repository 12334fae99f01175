"""Models with many trips, for trips.toml. A generator may return any linear Pyomo model."""

import numpy as np
import pyomo.environ as pyo

import robustsp as rsp


def _trips(seed, count, rows=7):
    """Trips from the top of a grid to its bottom, each with a deadline at a budget of 2."""
    rng, grid = np.random.default_rng(seed), rsp.generate("grid", seed, rows=rows, resources=0)
    roads = grid.network
    time = rng.integers(10, 40, len(roads.arcs))
    clock = {"deviation": np.ceil(time * rng.random(len(time))), "gamma": 2}
    for source, target in (
        rng.integers(0, 2 * rows, (count, 2)) + np.array([0, rows * (rows - 2)])
    ).tolist():
        quickest = rsp.solve(rsp.BudgetedProblem(roads, source, target, rsp.Cost(time, **clock)))
        deadline = rsp.Resource(time, round(1.3 * quickest.objective), name="time", **clock)
        yield rsp.BudgetedProblem(roads, source, target, "cost", deadline)


def caps(seed, trips):
    """The least total cost when no arc may carry more than a sixth of the trips."""
    problems, model = list(_trips(seed, trips)), pyo.ConcreteModel()
    model.fleet = pyo.Block()
    rsp.add_trips(model.fleet, problems)
    rows = problems[0].network.arcs.index
    model.cap = pyo.Constraint(rows, rule=lambda m, row: m.fleet.load[row] <= trips // 6)
    model.goal = pyo.Objective(expr=sum(model.fleet.trip[k].value for k in range(trips)))
    return model


def bad_day(seed, trips):
    """The least total cost when the five arcs that hurt the whole fleet most cost twice as much."""
    problems, model = list(_trips(seed, trips)), pyo.ConcreteModel()
    model.fleet, model.day = pyo.Block(), pyo.Block()
    rsp.add_trips(model.fleet, problems)
    cost = rsp.Cost("cost", deviation="cost", gamma=5)
    rsp.add_worst_case(model.day, problems[0].network, model.fleet.load, cost)
    model.goal = pyo.Objective(expr=model.day.value)
    return model
