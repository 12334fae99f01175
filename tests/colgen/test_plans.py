"""The incumbent's checks and the heuristics, on models whose plans can be listed."""

import itertools
import random
from functools import partial

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from tuned import tuning_of

import robustsp as rsp
from robustsp.colgen.heuristics import Heuristics
from robustsp.colgen.incumbent import Incumbent
from robustsp.colgen.model import Plan
from robustsp.colgen.node import Node
from robustsp.colgen.pricing import Effort
from robustsp.colgen.replanning import Replanning, Rest
from robustsp.colgen.root import Root
from robustsp.engine.driver import Engine
from robustsp.engine.exact_pricing import by_milp
from robustsp.search.tracker import SolveState
from robustsp.solvers import SolverSettings
from robustsp.solving.user_model import read_model

# Two stages, each with two bridges that hold little, and a dear ferry that holds all.
ARCS = [(0, 1)] * 3 + [(1, 2)] * 3
PATHS = list(itertools.product(range(3), range(3, 6)))
FERRIES = (2, 5)
seeds = pytest.mark.parametrize("seed", range(5))


class Crossing:
    """Four trips. With a `budget`, only so many bridges may be opened."""

    def __init__(self, seed, budget=None):
        rng = random.Random(seed)
        self.budget = budget
        self.costs = [30 if row in FERRIES else rng.randint(1, 9) for row in range(6)]
        self.demands = [rng.randint(2, 4) for _ in range(4)]
        self.caps = [99 if row in FERRIES or budget else rng.randint(4, 7) for row in range(6)]
        roads = rsp.Network(pd.DataFrame(ARCS, columns=["tail", "head"]))
        model = pyo.ConcreteModel()
        model.open = pyo.Var(range(6), domain=pyo.Binary)
        model.fleet = pyo.Block()
        trips = [rsp.BudgetedProblem(roads, 0, 2, self.costs)] * 4
        rsp.add_trips(model.fleet, trips, self.demands, only_on=model.open if budget else None)
        model.cap = pyo.Constraint(range(6), rule=lambda m, r: m.fleet.load[r] <= self.caps[r])
        if budget:
            bridges = sum(model.open[row] for row in range(6) if row not in FERRIES)
            model.budget = pyo.Constraint(expr=bridges <= budget)
        model.goal = pyo.Objective(expr=model.fleet.value)
        self.model = read_model(model).model
        self.state = SolveState(tuning=tuning_of(engine={"arcs_freed": 4, "largest_part": 0.9}))
        self.incumbent = Incumbent(self.model, self.state)
        self.engine = Engine(self.incumbent, self.state, SolverSettings())
        every = itertools.product(PATHS, repeat=4)
        self.solutions = {paths: self.cost(paths) for paths in every if self.holds(paths)}

    def cost(self, paths):
        pairs = zip(self.demands, paths, strict=True)
        return sum(demand * self.costs[row] for demand, path in pairs for row in path)

    def holds(self, paths):
        loads = np.bincount(np.ravel(paths), np.repeat(self.demands, 2), 6)
        bridges = np.count_nonzero(np.delete(loads, FERRIES))
        return (loads <= self.caps).all() and bridges <= (self.budget or 4)

    def objective(self):
        """That of the incumbent, which must be among the listed solutions."""
        paths = tuple(tuple(each.tolist()) for each in self.incumbent.plan.as_trips(4))
        assert self.incumbent.objective == self.solutions[paths]
        return self.incumbent.objective


def plan_of(paths):
    return Plan.of_trips(map(np.array, paths))


@seeds
def test_replanning_improves_a_poor_plan(seed):
    case = Crossing(seed)
    poor = plan_of([FERRIES] * 4)
    assert case.incumbent.complete(poor)
    before = case.objective()
    best = min(case.solutions.values())
    Replanning(case.incumbent, case.engine._solve_part, case.state).improve(poor, best, tries=6)
    assert case.objective() <= best + (before - best) / 10


@pytest.mark.parametrize("budget", [None, 2])
@seeds
def test_the_rest_of_a_plan_gets_its_best_paths(seed, budget):
    case = Crossing(seed, budget)
    start = random.Random(seed).choice([each for each in case.solutions if each[0] != FERRIES])
    assert case.incumbent.complete(plan_of(start))
    assert case.engine._solve_part(Rest(case.model, plan_of(start), np.arange(4) >= 2))
    alike = [cost for paths, cost in case.solutions.items() if paths[:2] == start[:2]]
    assert case.objective() == min(alike)


@pytest.mark.parametrize("budget", [1, 2])
@seeds
def test_opening_keeps_a_budget_and_spends_it_well(seed, budget):
    case = Crossing(seed, budget + 0.5)  # The LP spends the half on one more bridge.
    state = case.state
    root = Root(case.model, state, partial(by_milp, state))
    generation = root.generation(None, Plan.joined([]))
    node = Node(root.within)
    generation.improve(node, Effort.PROOF)
    Heuristics(root, generation, case.incumbent, None, state).by_opening(node)
    assert case.objective() == min(case.solutions.values())


@pytest.mark.parametrize("budget", [None, 2])
def test_only_a_solution_becomes_the_incumbent(budget):
    case = Crossing(0, budget)
    for paths in random.Random(0).sample(list(itertools.product(PATHS, repeat=4)), 40):
        assert case.incumbent.complete(plan_of(paths)) == (paths in case.solutions)
    zeros = np.zeros(len(case.model.matrix.cost))
    assert case.incumbent.offer(plan_of([FERRIES] * 4), zeros) == (budget is None)  # None is open.
    assert not case.incumbent.complete(plan_of([FERRIES] * 3))
    halves = Plan.joined([plan_of([FERRIES] * 4), plan_of([(0, 5)])])
    halves.amounts[halves.owner == 0] = 0.5
    assert not case.incumbent.complete(halves)
