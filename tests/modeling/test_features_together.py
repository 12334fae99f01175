"""Models in which features meet, in any units, against a MILP with a variable for every path."""

import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
import random_models
from tuned import LOW, tuned

import robustsp as rsp


@pytest.fixture(params=["whole", "by paths"])
def engine(request):
    with tuned(engine=LOW["engine"] if request.param == "by paths" else {}):
        yield


def roads(*pairs, **columns):
    return pd.DataFrame(pairs, columns=["tail", "head"]).assign(**columns)


def two_roads(*costs, **more):
    return rsp.BudgetedProblem(roads((0, 1), (0, 1)), 0, 1, rsp.Cost(list(costs), **more))


def fleet_of(problems, *demands, **options):
    model = pyo.ConcreteModel()
    model.fleet = pyo.Block()
    rsp.add_trips(model.fleet, problems, *demands, **options)
    return model, *model.fleet.trip.values()


def optimum(model, goal):
    model.del_component("goal")
    model.goal = pyo.Objective(expr=goal)
    result = rsp.solve_model(model, time_limit=20)
    assert result.status == "optimal", result
    return pytest.approx(result.objective, rel=1e-7, abs=0)


@pytest.mark.parametrize("seed", range(40))
def test_random_models_end_proved_and_right(seed):
    with tuned(engine=LOW["engine"] if seed % 4 else {}):
        results = random_models.trial(seed)
    assert {str(each.status) for each in results} <= {"optimal", "infeasible"}


@pytest.mark.parametrize("seed", range(40, 46))
def test_the_answer_does_not_depend_on_the_units_of_demands_or_costs(seed, engine):
    """`trial` compares each answer with the oracle's, which knows no units."""
    for units in [(100, 1), (4e22, 1e-4), (1e-11, 1e6)]:
        [result] = random_models.trial(seed, units=units, changes=0)
        assert result.status in ("optimal", "infeasible")


@pytest.mark.parametrize("unit", [1, 100, 1e6, 1e-12, 4e22])
def test_the_busiest_road_is_no_big_m(unit, engine):
    """Loads of 3, 4 and 5 share two roads."""
    model, *_ = fleet_of([two_roads(1, 1)] * 3, [3 * unit, 4 * unit, 5 * unit])
    model.peak = pyo.Var()
    model.most = pyo.Constraint([0, 1], rule=lambda m, row: m.fleet.load[row] <= m.peak)
    assert optimum(model, model.peak) == 7 * unit


@pytest.mark.parametrize(("start", "step"), [(1.8e9, 1.5), (0, 1e-12)])
@pytest.mark.parametrize("through_a_copy", [True, False])
def test_a_row_allows_rounding_error_and_no_more(start, step, through_a_copy, engine):
    clock = rsp.Resource([start + 9 * step, start + step], name="clock")
    model, trip = fleet_of([rsp.BudgetedProblem(roads((0, 1), (0, 1)), 0, 1, [1, 9], clock)])
    model.arrival = pyo.Var()
    model.copy_of = pyo.Constraint(expr=model.arrival == trip.usage["clock"])
    arrival = model.arrival if through_a_copy else trip.usage["clock"]
    model.due = pyo.Constraint(expr=arrival <= start + 8 * step)
    assert optimum(model, trip.value) == 9


def test_an_arc_of_one_path_may_call_for_another_path(engine):
    model, main = fleet_of([two_roads(1, 3)])
    model.escort = pyo.Block(rule=lambda b: rsp.add_path(b, two_roads(5, 6), used=main.x[0]))
    assert optimum(model, main.value + model.escort.value) == 3


def test_riders_may_keep_to_the_line_of_another_trip(engine):
    model, line = fleet_of([two_roads(1, 3)])
    model.riders = pyo.Block(rule=lambda b: rsp.add_trips(b, [two_roads(9, 2)], only_on=line.x))
    assert optimum(model, line.value + model.riders.trip[0].value) == 5


def test_a_junction_that_is_passed_twice_counts_as_one_visit(engine):
    town = rsp.Network(roads((0, 1), (1, 2), (2, 3), (3, 1), (1, 4))).with_turns([(0, 1, 4)])
    model, trip = fleet_of([rsp.BudgetedProblem(town, 0, 4, 1)])
    assert optimum(model, trip.value + 10 * rsp.visits(trip, 1)) == 15
    assert rsp.solve_model(model).variables == {}


def test_fixed_terms_that_just_meet_a_side_close_no_road(engine):
    model, trip = fleet_of([two_roads(1, 9)], 0.1)
    model.other = pyo.Var(range(3))
    for variable, value in zip(model.other.values(), [1e8, 0.7, 0.1], strict=True):
        variable.fix(value)
    model.cap = pyo.Constraint(expr=model.other[0] + model.fleet.load[0] <= 1e8 + 0.1)
    model.need = pyo.Constraint(expr=trip.x[1] + model.other[1] + model.other[2] >= 0.8)
    assert optimum(model, trip.value) == 1


def test_a_side_that_is_zero_but_for_rounding_is_met_by_zero():
    model, trip = fleet_of([two_roads(1, math.inf)])
    model.some = pyo.Constraint(expr=model.fleet.load[1] >= 0.1 + 0.2 - 0.3)
    assert optimum(model, trip.value) == rsp.solve_relaxation(model).objective == 1


def test_a_spread_can_fall_when_a_value_rises(engine):
    """The risk is 200 − 10 · value, and the values are 2 and 4. Slack would lower it."""
    model, trip = fleet_of([two_roads(1, 3, deviation=1, gamma=1)])
    model.risk = pyo.Block()
    days = np.array([[0.0, 10], [10, 0]])
    rsp.add_risk(model.risk, roads((0, 1), (0, 1)), [trip.value, 10], days, "mean-std", z=3)
    model.due = pyo.Constraint(expr=trip.value <= 4)
    assert optimum(model, model.risk.value) == 160


def test_a_deactivated_adversary_adds_nothing(engine):
    model, trip = fleet_of([two_roads(1, 3)])
    model.day = pyo.Block()
    rsp.add_worst_case(model.day, roads((0, 1), (0, 1)), model.fleet.load, [50, 7])
    assert optimum(model, trip.value + model.day.value) == 10
    model.day.deactivate()
    assert optimum(model, trip.value + model.day.value) == 1
    assert rsp.solve_relaxation(model).objective == 1


def test_a_route_with_no_latest_time_may_have_dead_ends(engine):
    arcs = roads((0, 1), (1, 0), (1, 2), (2, 3), time=[5, 5, 6, 2])
    route = rsp.RouteProblem(arcs, 0, 0, 1, rsp.Resource("time", windows={0: (4, math.inf)}))
    model = pyo.ConcreteModel()
    model.tour = pyo.Block(rule=lambda block: rsp.add_path(block, route))
    assert optimum(model, model.tour.usage["time"]) == 14
    assert rsp.solve_relaxation(model).objective == pytest.approx(14)


def test_an_optional_path_with_no_route_is_left_out_of_the_relaxation_too():
    model, route = pyo.ConcreteModel(), rsp.RouteProblem(roads((0, 1), (1, 2)), 0, 0, 1)
    model.go = pyo.Var(domain=pyo.Binary)
    model.tour = pyo.Block(rule=lambda block: rsp.add_path(block, route, used=model.go))
    assert optimum(model, 3 - model.go) == rsp.solve_relaxation(model).objective == 3


@pytest.mark.parametrize(
    "infinity", [np.float64("inf"), pyo.Param(initialize=math.inf, mutable=True)]
)
def test_a_cap_of_infinity_is_no_cap(infinity):
    model, trip = fleet_of([two_roads(1, 3)])
    model.none = infinity
    model.cap = pyo.Constraint(expr=model.fleet.load[0] + 1 <= model.none)
    assert optimum(model, trip.value) == 1


def test_a_load_has_the_bound_that_piecewise_needs(engine):
    model, *trips = fleet_of([two_roads(1, 3)] * 2, [5, 4])
    model.delay = pyo.Var()
    points = {"pw_pts": [0, 5, 9], "f_rule": [0, 1, 30], "pw_constr_type": "EQ", "pw_repn": "INC"}
    model.curve = pyo.Piecewise(model.delay, model.fleet.load[0], **points)
    assert optimum(model, model.delay + 5 * trips[0].value + 4 * trips[1].value) == 18


@pytest.mark.parametrize("index", [[2, 0, 1], [0, 2, 3], [0, 0, 1], [1.0, 2.0, 3.0]])
def test_a_model_is_refused_where_an_index_names_other_rows(index):
    arcs = roads((0, 1), (0, 1), (0, 1), cost=[3, 1, 2]).set_axis(index)
    problem, block = rsp.BudgetedProblem(arcs, 0, 1, "cost"), pyo.ConcreteModel()
    assert rsp.solve(problem, "mip").objective == 1
    for build in [
        lambda: rsp.build_model(problem),
        lambda: rsp.add_path(block, problem),
        lambda: rsp.add_trips(block, [problem]),
        lambda: rsp.add_worst_case(block, arcs, [1, 1, 1], "cost"),
        lambda: rsp.add_risk(block, arcs, [1, 1, 1], np.ones((3, 2))),
    ]:
        with pytest.raises(rsp.InputError, match="reset_index"):
            build()


@pytest.mark.parametrize("index", [["a", "b"], [700, 800]])
def test_an_index_that_cannot_be_taken_for_positions_does_no_harm(index):
    model, trip = fleet_of([rsp.BudgetedProblem(roads((0, 1), (0, 1)).set_axis(index), 0, 1, 2)])
    assert optimum(model, trip.value) == 2


def test_a_sorted_series_of_demands_does_not_go_with_a_list():
    with pytest.raises(rsp.InputError, match=r"index of demands.*to_numpy"):
        fleet_of([two_roads(1, 3)] * 2, pd.Series([5, 1], index=[1, 0]))


def test_trips_may_be_named_by_pairs_of_pairs():
    model, *trips = fleet_of({((0, 0), (1, 1)): two_roads(1, 9), ((0, 1), (1, 1)): two_roads(2, 9)})
    assert optimum(model, sum(trip.value for trip in trips)) == 3


def test_a_conflict_names_no_optional_trip_that_merely_has_no_route():
    model = pyo.ConcreteModel()
    model.go, model.fleet = pyo.Var(domain=pyo.Binary), pyo.Block()
    trip = two_roads(1, 1)
    rsp.add_trips(model.fleet, [trip.between(1, 0), trip], used=[model.go, None])
    model.fleet.trip[1].x.fix(0)
    assert rsp.find_conflict(model) == ["fleet.trip[1]"]


def test_a_conflict_is_found_beside_a_copy_of_a_value(engine):
    model, trip = fleet_of([two_roads(1, 3, deviation=1, gamma=1)])
    model.early, model.arrival = pyo.Constraint(expr=trip.value <= 1), pyo.Var()
    model.copy_of = pyo.Constraint(expr=model.arrival == trip.value)
    model.opening = pyo.Constraint(expr=model.arrival >= 3)
    assert rsp.find_conflict(model) == ["early"]


def test_the_factory_fills_the_duals_of_a_linear_program_and_leaves_none_outdated():
    model = pyo.ConcreteModel()
    model.y, model.dual = pyo.Var(), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.floor = pyo.Constraint(expr=model.y >= 1.5)
    model.goal = pyo.Objective(expr=3 * model.y)
    solver = pyo.SolverFactory("robustsp", solver="scip")
    solver.solve(model, suffixes=["rc"], options_string="time_limit=20")
    assert (model.dual[model.floor], model.rc[model.y], len(model.solutions)) == (3, 0, 1)
    model.y.domain = pyo.Integers
    solver.solve(model)
    assert (model.y.value, len(model.dual)) == (2, 0)


def test_a_built_model_is_late_whenever_its_path_is():
    arcs = roads((0, 1), (1, 2))
    problem = rsp.ScenarioProblem(arcs, 0, 2, [[0.5], [0.5 + 1e-13]], "late", deadline=1)
    assert rsp.solve_model(rsp.build_model(problem)).objective == rsp.solve(problem).objective == 1


def test_a_model_refuses_a_table_whose_rows_are_not_its_arcs():
    table = pd.DataFrame({"tail": [0, 1], "head": [1, 2], "cost": 1, "oneway": [False, True]})
    with pytest.raises(rsp.InputError, match="two-way rows"):
        rsp.build_model(rsp.BudgetedProblem(table, 0, 2, "cost"))
    model = rsp.build_model(rsp.BudgetedProblem(rsp.Network(table), 0, 2, "cost"))
    assert len(model.x) == 3
