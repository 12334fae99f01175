"""At any reduced costs, no bound of pricing or arc fixing lies above what a path adds."""

import math
import random
from functools import partial

import cases
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.sparse import csr_array

import robustsp as rsp
from robustsp.colgen.arc_fixing import ArcFixing
from robustsp.colgen.caps import Caps
from robustsp.colgen.duals import DualBound, Prices
from robustsp.colgen.model import Plan
from robustsp.colgen.pool import Pool
from robustsp.colgen.pricing import Effort, Pricing
from robustsp.colgen.restrictions import Restrictions
from robustsp.engine.exact_pricing import by_milp
from robustsp.network.paths import Paths
from robustsp.search.tracker import SolveState
from robustsp.solvers import Rows
from robustsp.solving.user_model import read_model

kinds = pytest.mark.parametrize("kind", [*cases.KINDS, "certain"])
seeds = pytest.mark.parametrize("seed", range(12))


class Priced:
    """One trip with a resource, at reduced costs of either sign and far from 1."""

    def __init__(self, kind, seed):
        rng, unit = random.Random(f"{kind}{seed}"), [1e-3, 1e3][seed % 2]
        ends = cases.grid(3)[["tail", "head"]].to_numpy().tolist()
        arcs = [(*pair, unit * rng.randint(1, 9), unit * rng.randint(0, 9)) for pair in ends]
        if kind == "certain":
            case = cases.budgeted(arcs, 0, 8, [0], [])
        else:
            case = cases.of_kind(kind, arcs, 0, 8, 60 * unit, {4: 5 * unit})
        windows = {"windows": {0: (3 * unit, math.inf)}} if kind == "route" else {}
        uses = [unit * rng.randint(0, 9) for _ in arcs]
        fuel = rsp.Resource(uses, name="fuel", deviation=unit, gamma=seed // 6, **windows)
        problem = cases.remade(case.problem, resources=[*case.problem.resources, fuel])
        model = pyo.ConcreteModel()
        model.fleet = pyo.Block()
        rsp.add_trips(model.fleet, [problem], rng.choice([0.01, 30]))
        own = model.fleet.trip[0]
        uses_fuel = seed % 3 != 1
        model.goal = pyo.Objective(expr=own.value + (own.usage["fuel"] if uses_fuel else 0))

        self.model = read_model(model).model
        trip, self.state = self.model.commodities[0], SolveState()
        size, self.costs = rng.choice([0.01, 30]), np.zeros(len(self.model.matrix.cost))
        lowest = -3 if seed % 4 > 1 else 0
        tolls = [size * unit * rng.randint(lowest, 6) / trip.weight for _ in arcs]
        self.costs[trip.fleet.load] = tolls
        for measure, weight in zip(trip.measures, [0.2, 4] if seed % 3 else [4, 0.2], strict=False):
            self.costs[measure.column] = size * weight
        if seed % 6 == 5:
            self.costs[trip.measures[0].column] = 0
        self.within = Restrictions.of(self.model, Caps(self.model).room())
        exactly = partial(by_milp, self.state)
        self.pricing = Pricing(Pool(self.model), self.within, self.state, exactly)
        self.pricer = self.pricing.pricer(0)
        self.tolls = self.pricing.tolls(0, self.costs)
        paths = Paths.of(map(np.array, case.values))
        added = self.model.columns_of(np.zeros(len(paths), dtype=int), paths) @ self.costs
        self.added = dict(zip(case.values, added.tolist(), strict=True))
        self.least = min(self.added.values())
        self.slack = 1e-9 * max(map(abs, self.added.values()))


@kinds
@seeds
def test_trees_and_searches_bound_what_a_path_adds(kind, seed):
    trip = Priced(kind, seed)
    pricer, tolls, most = trip.pricer, trip.tolls, trip.least + trip.slack
    assert pricer.by_a_tree(tolls, math.inf).bound <= most
    if kind != "route":
        weights, constant = pricer.linear(tolls)
        for path, added in trip.added.items():
            assert tolls.scale * (weights[list(path)].sum() + constant) <= added + trip.slack
    for effort in (Effort.TREES, Effort.SEARCHES):  # A family's trees and labels come in here.
        priced = trip.pricing.price(
            trip.costs, trip.within, np.full(1, np.inf), np.zeros(1), effort
        )
        assert priced.least[0] <= most
    answer = pricer.by_a_search(tolls, trip.least + 1e6 * trip.slack, 30)
    assert answer.bound <= most
    if kind != "route" and seed % 4 < 2:  # With no negative toll, the search is exact.
        assert answer.bound >= trip.least - 1e3 * trip.slack


@kinds
@seeds
def test_the_problem_with_tolls_bounds_each_path(kind, seed):
    trip = Priced(kind, seed)
    if not trip.pricer.core.takes_tolls and 0 in trip.tolls.weights:
        trip.tolls.by_row[:] = 0.0
        trip.added = {
            path: trip.tolls.cost(trip.pricer.core, np.array(path)) for path in trip.added
        }
    core, factor, constant = trip.pricer.with_tolls(trip.tolls)
    for path, added in trip.added.items():
        assert factor * core.objective(np.array(path)) + constant <= added + trip.slack


@kinds
@seeds
def test_the_last_corridor_has_every_path_below_the_cutoff(kind, seed):
    trip, constant = Priced(kind, seed), [-1e4, 1e4][seed // 2 % 2]
    prices = Prices(np.zeros(0), trip.costs, 0 * trip.costs, constant)
    bound = DualBound(constant + trip.least, prices, np.array([trip.least]), trip.costs)
    third = sorted(trip.added.values())[2]
    trip.state.discard_from(constant + third + 1e5 * trip.slack)
    fixing, outside = ArcFixing(trip.model, trip.pricing, bound, trip.state), -math.inf
    while outside < math.inf:
        [rows], outside = fixing.choose(Plan.joined([]))
        for path, added in trip.added.items():
            is_inside = set(path) <= set(rows.tolist())
            assert is_inside or added > third or outside <= constant + added + 1e3 * trip.slack


def test_the_noise_of_a_reduced_cost_is_only_a_rounding_error_of_what_was_moved():
    rows = Rows(csr_array([[4e6, 0.0]]), np.array([1.0]), np.array([np.inf]))
    prices = Prices.at(np.array([0.5]), rows, np.array([3.0, 5.0]), 0.0, np.zeros(2))
    assert prices.costs.tolist() == [3 - 2e6, 5]
    assert prices.noise == pytest.approx([2e-3, 0], rel=1e-3)
