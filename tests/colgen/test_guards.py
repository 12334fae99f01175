"""The conditions under which the engine may bound, cut and discard, each at its edge."""

import math
import random
from functools import partial

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from tuned import TREE, tuned

import robustsp as rsp
from robustsp.colgen.arc_fixing import ArcFixing
from robustsp.colgen.branching import _rivals
from robustsp.colgen.caps import Caps
from robustsp.colgen.duals import Prices, bound_at
from robustsp.colgen.incumbent import Incumbent
from robustsp.colgen.model import Plan
from robustsp.colgen.narrowing import _only_nodes_count
from robustsp.colgen.path_cuts import PathCuts
from robustsp.colgen.pricing import Effort
from robustsp.colgen.root import Root
from robustsp.colgen.subset_rows import entered_at_most_once
from robustsp.engine.exact_pricing import by_milp
from robustsp.search.tracker import SolveState
from robustsp.solving.user_model import read_model

# Three parallel roads. The quickest takes most fuel, and the second just as much as there is.
ROADS = rsp.Network(
    pd.DataFrame({"tail": 0, "head": 1, "time": [4, 5, 9], "delay": 1, "fuel": [8, 6, 1]})
)
PLAIN = rsp.BudgetedProblem(ROADS, 0, 1, "time")
FRUGAL = rsp.BudgetedProblem(ROADS, 0, 1, "time", rsp.Resource("fuel", 6))
LEGS = [(a, b) for a in range(4) for b in range(4) if a != b]


def trips(problems, demands=1, **options):
    model = pyo.ConcreteModel()
    model.fleet = pyo.Block()
    rsp.add_trips(model.fleet, problems, demands, **options)
    model.goal = pyo.Objective(expr=model.fleet.value)
    return model


def root_of(model, cutoff=math.inf):
    state = SolveState()
    state.discard_from(cutoff)
    return Root(read_model(model).model, state, partial(by_milp, state)), state


def first_corridors(root, state):
    fixing = ArcFixing(root.within.model, root.pricing, root.bound, state)
    return [rows.tolist() for rows in fixing.choose(Plan.joined([]))[0]]


def vans():
    """Customers 1 and 2 are visited once, and customer 3 at most twice."""
    legs = pd.DataFrame(LEGS, columns=["tail", "head"])
    model = pyo.ConcreteModel()
    model.fleet = pyo.Block()
    rsp.add_flows(model.fleet, [rsp.RouteProblem(legs, 0, 0, 1)], 2, whole=True)
    model.once = pyo.Constraint([1, 2], rule=lambda m, c: rsp.visits(m.fleet, c) == 1)
    model.twice = pyo.Constraint(expr=rsp.visits(model.fleet, 3) <= 2)
    model.goal = pyo.Objective(expr=model.fleet.value)
    return model


def test_tolls_on_loads_move_the_objective_in_steps_that_divide_all_demands():
    model = trips([PLAIN] * 2, [4, 6])
    model.goal.set_value(5 * model.fleet.load[0] + 10 * model.fleet.load[1])
    assert read_model(model).model.objective_unit() == 10


def test_a_sum_of_either_sign_makes_room_in_a_cap():
    model = trips([PLAIN] * 2)
    relief = rsp.path_sum(model.fleet.trip[1], [0, -1, 0])
    model.cap = pyo.Constraint(expr=model.fleet.load[0] + relief <= 0)
    with tuned(engine=TREE):
        assert rsp.solve_model(model).objective == 4 + 5


def test_a_trip_with_a_row_of_its_own_is_priced_within_that_row():
    model = trips([PLAIN] * 2)
    x = model.fleet.trip[0].x
    model.own = pyo.Constraint(expr=2 * x[0] + x[1] <= 1)
    root, _ = root_of(model)
    costs = root.within.model.matrix.cost
    priced = root.pricing.price(costs, root.within, np.full(2, np.inf), np.zeros(2), Effort.PROOF)
    assert priced.best.tolist() == [5, 4]
    assert (priced.least <= priced.best).all()


def test_the_least_objective_that_a_search_has_proved_is_scaled_by_later_duals():
    robust = rsp.BudgetedProblem(ROADS, 0, 1, rsp.Cost("time", deviation="delay", gamma=1))
    root, _ = root_of(trips([robust]))
    costs = root.within.model.matrix.cost
    pricer = root.pricing.pricer(0)
    pricer.by_a_search(root.pricing.tolls(0, costs), math.inf)
    assert pricer.by_a_tree(root.pricing.tolls(0, costs / 2), 0).bound == pytest.approx(5 / 2)


def test_duals_at_which_a_worst_case_earns_something_bound_nothing():
    robust = rsp.BudgetedProblem(ROADS, 0, 1, rsp.Cost("time", deviation="delay", gamma=1))
    model = trips([robust] * 2)
    model.floor = pyo.Constraint(expr=model.fleet.trip[0].value + model.fleet.load[0] >= 6)
    within = root_of(model)[0].within
    costs = within.model.matrix.cost.copy()
    costs[within.model.slack_columns] = -1
    assert bound_at(within, Prices.free(costs, 0), np.zeros(2), np.zeros(2)).value == -math.inf


@pytest.mark.parametrize("least", [0, 1])
def test_only_a_trip_that_the_bound_leaves_out_pays_for_being_there(least):
    model = pyo.ConcreteModel()
    model.used = pyo.Var([0], domain=pyo.Binary, bounds=(least, 1))
    model.fleet = pyo.Block()
    rsp.add_trips(model.fleet, [PLAIN], used=model.used)
    model.goal = pyo.Objective(expr=model.fleet.value + 3 * model.used[0])
    root, state = root_of(model, cutoff=3 + 5.5)
    assert root.bound.ceilings(root.within, state.cutoff) == pytest.approx([5.5])
    assert first_corridors(root, state) == [[0, 1]]


@pytest.mark.parametrize("unit", [0, 1, 0.1, math.pi])
@pytest.mark.parametrize("gamma", [0, 1])
def test_a_path_that_uses_all_of_a_limit_stays_in_its_corridor(gamma, unit):
    uses = [8, 6 * unit, unit]
    fuel = rsp.Resource(uses, (6 + gamma) * unit, deviation=unit, gamma=gamma)
    problem = rsp.BudgetedProblem(ROADS, 0, 1, "time", fuel)
    assert {1, 2} <= set(*first_corridors(*root_of(trips([problem]))))


def test_a_path_beyond_its_limit_never_becomes_the_incumbent():
    incumbent = Incumbent(read_model(trips([FRUGAL])).model, SolveState())
    assert not incumbent.complete(Plan.of_trips([np.array([0])]))
    assert incumbent.complete(Plan.of_trips([np.array([1])]))


def test_only_the_arcs_at_a_node_that_is_entered_once_are_rivals():
    model = read_model(vans()).model
    assert entered_at_most_once(model, Caps(model)).tolist() == [1, 2]

    def rivals(leg, once=(1, 2)):
        return [LEGS[row] for row in _rivals(model.commodities, 0, LEGS.index(leg), np.array(once))]

    assert rivals((1, 3)) == [(1, 0), (1, 2)]
    assert rivals((3, 1)) == [(0, 1), (2, 1)]
    assert rivals((0, 3), once=[0]) == []  # Routes leave their source without entering it.


def test_routes_are_listed_by_their_nodes_only_if_no_row_tells_their_arcs_apart():
    model = vans()
    rows = np.arange(len(LEGS))
    within = root_of(model)[0].within
    assert _only_nodes_count(within, 0, rows)
    load = int(within.model.commodities.fleets[0].load[4])
    assert not _only_nodes_count(within.with_range(load, lower=1), 0, rows)
    model.one_way = pyo.Constraint(expr=model.fleet.load[4] >= 1)
    assert not _only_nodes_count(root_of(model)[0].within, 0, rows)


@pytest.mark.parametrize(("rooms", "entries"), [([1], [1, 2, 3]), ([1, 3], [1, 2, 2])])
def test_a_cut_asks_for_no_more_entries_than_the_best_vehicles_need(rooms, entries):
    """Customers 1 and 2 want the same moment, so no route serves both."""
    legs = rsp.Network(pd.DataFrame(LEGS, columns=["tail", "head"]))
    clock = rsp.Resource(1, windows={0: (0, 99), 1: (5, 5), 2: (5, 5)}, name="clock")
    need = [int(head > 0) for _, head in LEGS]
    types = [rsp.RouteProblem(legs, 0, 0, 1, [clock, rsp.Resource(need, room)]) for room in rooms]
    model = pyo.ConcreteModel()
    model.fleet = pyo.Block()
    rsp.add_flows(model.fleet, types, 3, whole=True)
    model.once = pyo.Constraint([1, 2, 3], rule=lambda m, c: rsp.visits(m.fleet, c) == 1)
    model.goal = pyo.Objective(expr=model.fleet.value)
    read = read_model(model).model
    cuts = PathCuts(read, Caps(read), SolveState())
    needed = cuts._needed(np.array([[1, 2, 3]]), inflow=np.array([[1.0, 1.2, 1.4]]), size=4)
    assert needed.tolist() == [entries]


def two_bridges(lorries, cap, is_soft=False):
    """Three towns send so many lorries each. The old bridge is cheaper by 3, and has a cap."""
    arcs = [(town, "Old", cost) for cost, town in enumerate("ABC", start=1)]
    arcs += [(town, "New", cost + 3) for town, _, cost in arcs]
    arcs += [("Old", "Z", 1), ("New", "Z", 1)]
    problem = rsp.BudgetedProblem(pd.DataFrame(arcs, columns=["from", "to", "km"]), "A", "Z", "km")
    model = pyo.ConcreteModel()
    model.sent = pyo.Block()
    rsp.add_flows(model.sent, problem, {(town, "Z"): lorries for town in "ABC"}, whole=True)
    model.over = pyo.Var(bounds=(0, None if is_soft else 0))
    model.cap = pyo.Constraint(expr=model.sent.load[6] <= cap + (model.over if is_soft else 0))
    model.goal = pyo.Objective(expr=model.sent.value + 7 * model.over)
    return model


def test_a_cap_on_whole_loads_is_rounded_down_without_any_branching():
    result = rsp.solve_model(two_bridges(3_000, 4_000.5))
    assert (result.status, result.objective, result.stats["nodes"]) == ("optimal", 42_000, 1)


def test_one_lorry_among_millions_still_counts():
    result = rsp.solve_model(two_bridges(3_000_000, 4_000_000.5, is_soft=True))
    assert (result.status, result.objective) == ("optimal", 42_000_000)


@pytest.mark.parametrize("solve", [rsp.solve_model, rsp.solve_relaxation])
def test_a_demand_with_no_bound_of_its_own_is_held_by_the_rows(solve):
    legs = [("D", "A", 3), ("A", "D", 3), ("D", "B", 4), ("B", "D", 4), ("A", "B", 2)]
    legs = pd.DataFrame(legs, columns=["from", "to", "km"])
    route = rsp.RouteProblem(legs, "D", "D", "km", prizes={"A": 10, "B": 10})
    model = pyo.ConcreteModel()
    model.vans = pyo.Var(domain=pyo.NonNegativeIntegers)
    model.fleet = pyo.Block()
    rsp.add_flows(model.fleet, [route], model.vans, whole=True)
    model.once = pyo.Constraint(["A", "B"], rule=lambda m, c: rsp.visits(m.fleet, c) <= 1)
    model.goal = pyo.Objective(expr=model.fleet.value)
    assert solve(model).objective == pytest.approx(-11)


@pytest.mark.parametrize("seed", range(6))
def test_a_timetable_has_its_best_partition_on_arcs_and_in_the_tree(seed):
    rng = random.Random(seed)
    runs, depots = range(1, 8), [-1, -2]
    moves = [
        (a, b, rng.randint(-5, 20)) for a in runs for b in runs if a < b and rng.random() < 0.4
    ]
    for depot in depots:
        moves += [
            (*ends, rng.randint(5, 40)) for run in runs for ends in [(depot, run), (run, depot)]
        ]
    network = rsp.Network(pd.DataFrame(moves, columns=["from", "to", "km"]), zones=depots)

    def days(depot, node, seen=frozenset(), km=0):
        for tail, head, more in moves:
            if tail == node and head == depot:
                yield seen, km + more
            elif tail == node and head > 0:
                yield from days(depot, head, seen | {head}, km + more)

    every_day = [day for depot in depots for day in days(depot, depot)]

    def least(left):
        own = [(seen, km) for seen, km in every_day if seen <= left and min(left) in seen]
        return min(km + least(left - seen) for seen, km in own) if left else 0

    for most, calls_on_arcs in [(10**6, 1), (0, 0)]:
        model = pyo.ConcreteModel()
        model.buses = pyo.Var(depots, domain=pyo.NonNegativeIntegers)
        model.fleet = pyo.Block()
        routes = {depot: rsp.RouteProblem(network, depot, depot, "km") for depot in depots}
        rsp.add_flows(model.fleet, routes, model.buses, whole=True)
        model.once = pyo.Constraint(runs, rule=lambda m, run: rsp.visits(m.fleet, run) == 1)
        model.goal = pyo.Objective(expr=model.fleet.value)
        spied = "engine.driver:Engine._close_on_arcs"
        with tuned(spied, engine={"most_route_flows_on_arcs": most}) as calls:
            result = rsp.solve_model(model)
        assert (result.status, result.objective) == ("optimal", least(frozenset(runs)))
        assert calls[spied] == calls_on_arcs
