"""The slips of a first model of flows, and what is said or shown for each."""

import pandas as pd
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure

import robustsp as rsp

LEGS = pd.DataFrame({"from": [*"DAB"], "to": [*"ABD"], "km": [3, 2, 4]})
PROBLEM = rsp.BudgetedProblem(LEGS, "D", "B", "km")


def model_of(problems, demands, add=rsp.add_flows, **options):
    model = pyo.ConcreteModel()
    model.b = pyo.Block()
    add(model.b, problems, demands, **options)
    model.goal = pyo.Objective(expr=model.b.value)
    return model


def test_a_whole_demand_may_have_rounding_error():
    result = rsp.solve_model(model_of(PROBLEM, {("D", "B"): 0.07 * 100}, whole=True))
    assert result.to_frame()["amount"].tolist() == [7, 7]


@pytest.mark.parametrize(
    ("demands", "cause"),
    [
        ({("D", "B"): 7.0000000000001}, "is 7.0000000000001, but"),
        (LEGS.rename(columns={"km": "tonnes"}), "'demand'; rename one of tail, head, tonnes"),
        (pd.Series([1, 2, 3], [("D", "A"), ("D", "B"), ("D", "B")]), r"twice: \('D', 'B'\)"),
    ],
)
def test_a_faulty_demand_is_named(demands, cause):
    with pytest.raises(rsp.InputError, match=cause):
        model_of(PROBLEM, demands, whole=True)


@pytest.mark.parametrize("add", [rsp.add_flows, rsp.add_trips])
def test_a_model_with_no_solution_has_the_columns_of_one_with_a_solution(add):
    model = model_of(PROBLEM, {("D", "B"): 3, ("D", "A"): 1}, add)
    columns = list(rsp.solve_model(model).to_frame())
    model.cap = pyo.Constraint(expr=model.b.load[0] <= 1)
    frame = rsp.solve_model(model).to_frame()
    assert frame.empty
    assert list(frame) == columns


def test_the_schedule_of_a_route_of_a_fleet_is_drawn():
    route = rsp.RouteProblem(LEGS, "D", "B", "km", [rsp.Resource("km", windows={"B": (10, 13)})])
    [(_, found)] = rsp.solve_model(model_of([route], 1, whole=True)).flows["b.flow[0]"]
    axes = rsp.plot_schedule(found, ax=Figure().subplots())
    assert list(axes.lines[-1].get_xdata()) == [0, 3, 10]
