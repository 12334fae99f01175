"""Flows and fleets of routes, against a MILP with a variable for every path."""

import itertools

import pandas as pd
import pyomo.environ as pyo
import pytest
from random_models import are_proved, trial
from tuned import LOW, TREE, tuned

import robustsp as rsp

each_solver = pytest.mark.parametrize("solver", ["highs", "scip"])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("shape", ["split", "whole", "vehicles", "trips"])
def test_the_tree_alone_proves_random_models(shape, seed):
    with tuned(engine=TREE if seed % 2 else LOW["engine"] | TREE):
        results = trial(f"{shape} {seed}", ["highs", "scip"][seed % 3 == 0], shape, changes=1)
    assert are_proved(results)


# Each customer is 10 from the depot D and 1 from each other, and all weigh the same.
LEGS = pd.DataFrame(
    [(a, b, 10 if "D" in a + b else 1, b != "D") for a in "DABC" for b in "DABC" if a != b],
    columns=["tail", "head", "km", "weight"],
).astype({"weight": int})


def vehicle(room, legs=LEGS, depot="D", cost="km"):
    return rsp.RouteProblem(legs, depot, depot, cost, rsp.Resource("weight", room))


def routing(types, visits, most=25):
    """`visits` has the least and the most for each customer."""
    model = pyo.ConcreteModel()
    model.vehicles = pyo.Var(range(len(types)), domain=pyo.NonNegativeIntegers, bounds=(0, most))
    model.fleet = pyo.Block()
    rsp.add_flows(model.fleet, types, model.vehicles, whole=True)
    model.served = pyo.Constraint(
        list(visits), rule=lambda m, c: (visits[c][0], rsp.visits(m.fleet, c), visits[c][1])
    )
    model.goal = pyo.Objective(expr=model.fleet.value)
    return model


def optimum(model, solver=None):
    result = rsp.solve_model(model, solver, time_limit=60)
    assert result.status == "optimal", result
    return pytest.approx(result.objective)


ONCE = dict.fromkeys("ABC", (1, 1))


@each_solver
@pytest.mark.parametrize("cuts", [0, 25])
def test_halves_of_three_routes_are_cut_off_or_branched_on(cuts, solver):
    model = routing([vehicle(2)], ONCE)
    assert rsp.solve_relaxation(model).objective == pytest.approx(1.5 * 21)
    with tuned(engine={"cuts_a_round": cuts, "gap_worth_narrowing": 0}):
        assert optimum(model, solver) == 21 + 20


def test_no_subset_row_cuts_off_a_customer_who_may_be_visited_twice():
    """The routes A-B and A-C each serve two of the three."""
    model = routing([vehicle(2)], ONCE | {"A": (1, 2)})
    model.goal.expr -= 2 * rsp.visits(model.fleet, "A")
    assert optimum(model) == 2 * 21 - 2 * 2


def test_one_route_may_be_driven_by_several_vehicles():
    model = routing([vehicle(3)], dict.fromkeys("ABC", (3, 3)))
    model.one_way = pyo.Constraint(expr=model.fleet.load[0] + model.fleet.load[4] >= 6)
    [(amount, found)] = rsp.solve_model(model).flows["fleet.flow[0]"]
    assert (amount, "".join(found.path)) == (3, "DABCD")


@pytest.mark.parametrize(("fee", "best"), [(15, 22 + 15), (25, 41)])
def test_a_larger_vehicle_is_taken_if_it_pays(fee, best):
    model = routing([vehicle(2), vehicle(3)], ONCE)
    model.goal.expr += fee * model.vehicles[1]
    assert optimum(model) == best


def test_no_cut_forgets_that_two_types_may_share_the_customers():
    """Each type takes two of its own three customers, or one other. Alone, it needs five tours."""
    legs = [
        (a, b, 10 if "D" in a + b else 1, int(b != "D"), int(b in "ABC"), int(b in "XYZ"))
        for a, b in itertools.permutations("DABCXYZ", 2)
    ]
    table = pd.DataFrame(legs, columns=["tail", "head", "km", "stop", "cold", "warm"])
    table["cold"] += table["stop"]
    table["warm"] += table["stop"]
    roads = rsp.Network(table)
    types = [
        rsp.RouteProblem(roads, "D", "D", "km", rsp.Resource(room, 2)) for room in ["cold", "warm"]
    ]
    assert optimum(routing(types, dict.fromkeys("ABCXYZ", (1, 1)))) == 2 * (21 + 20)


def test_each_vehicle_returns_to_its_own_depot():
    """On a line, the depots lie at 0 and 10. One vehicle from end to end would drive only 10."""
    place = {"D": 0, "A": 1, "B": 9, "E": 10}
    legs = [
        (a, b, abs(place[a] - place[b]), int(b in "AB")) for a in place for b in place if a != b
    ]
    table = rsp.Network(pd.DataFrame(legs, columns=LEGS.columns))
    model = routing([vehicle(2, table, depot) for depot in "DE"], dict.fromkeys("AB", (1, 1)))
    assert optimum(model) == 4
    model.vehicles[1].fix(0)
    assert optimum(model) == 18


def test_too_few_vehicles_are_proved_to_be_so():
    model = routing([vehicle(2)], ONCE, most=1)
    assert rsp.solve_model(model).status == "infeasible"
    assert rsp.find_conflict(model) == ["served[A]", "served[B]", "served[C]", "fleet.flow[0]"]


@pytest.mark.parametrize(
    ("name", "needs_cuts"), [("R101", 0), ("C101", 0), ("R105", 0), ("RC101", 1)]
)
def test_the_published_optima_of_solomon(name, needs_cuts, data):
    folder = data / "routes/solomon"
    route = rsp.read_problem(folder / f"{name}.txt", customers=25)
    model = routing([route], dict.fromkeys(range(1, 26), (1, 1)))
    published = pd.read_csv(folder / "best-25-50.csv", index_col="instance")["cost_25"]
    with tuned("colgen.master:Master.add_cuts") as calls:
        assert optimum(model) == published[name]
    assert calls.total() >= needs_cuts
