"""What `add_flows` promises, on networks that are small enough to solve by hand."""

import json
import math
import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from tuned import TREE, tuned
from twins import optimum_of_the_export

import robustsp as rsp

# From A to D it takes 4 by B, 7 by C, and 11 on the direct road. Only the way by B can be delayed.
ROADS = rsp.Network(
    pd.DataFrame(
        [
            ("A", "B", 2, 1, 5),
            ("B", "D", 2, 1, 5),
            ("A", "C", 3, 0, 2),
            ("C", "D", 4, 0, 2),
            ("A", "D", 11, 0, 1),
        ],
        columns=["tail", "head", "time", "delay", "toll"],
    )
)
PLAIN = rsp.BudgetedProblem(ROADS, "A", "D", "time")
ROBUST = rsp.BudgetedProblem(
    ROADS,
    "A",
    "D",
    rsp.Cost("time", deviation="delay", gamma=1),
    rsp.Resource("toll", deviation="delay", gamma=1),
)
each_solver = pytest.mark.parametrize("solver", ["highs", "scip"])
each_builder = pytest.mark.parametrize("add", [rsp.add_flows, rsp.add_trips])


def freight(problems=(PLAIN,), demands=10, cap=6, add=rsp.add_flows, model=None, **options):
    """The least total value, with one cap for all roads."""
    model = pyo.ConcreteModel() if model is None else model
    model.freight = pyo.Block()
    add(model.freight, problems, demands, **options)
    model.most = pyo.Param(initialize=cap, mutable=True)
    model.cap = pyo.Constraint(model.freight.rows, rule=lambda m, r: m.freight.load[r] <= m.most)
    model.goal = pyo.Objective(expr=model.freight.value)
    return model


def optimum(model, solver=None):
    result = rsp.solve_model(model, solver, time_limit=30)
    assert result.status == "optimal", result
    return pytest.approx(result.objective)


def sent(result, name="freight.flow[0]"):
    return [(round(amount, 9), "".join(found.path)) for amount, found in result.flows[name]]


@each_solver
def test_ten_tonnes_take_two_roads_of_six(solver):
    model = freight([ROBUST])
    result = rsp.solve_model(model, solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(6 * 5 + 4 * 7))
    assert sent(result) == [(6, "ABD"), (4, "ACD")]
    assert (result.path, dict(result.paths), result.variables) == (None, {}, {})
    assert [each.value for each in model.freight.load.values()] == pytest.approx([6, 6, 4, 4, 0])


def test_what_is_first_asked_for_after_a_solve_has_its_value_in_that_solution():
    model = freight([ROBUST])
    rsp.solve_model(model)
    flow = model.freight.flow[0]
    asked = [flow.value, flow.usage["toll"], flow.x[2], flow.x[4], rsp.path_sum(flow, "toll")]
    asked += [rsp.visits(flow, "C"), rsp.visits(flow, "A"), rsp.path_sum(model.freight, 1)]
    assert list(map(pyo.value, asked)) == pytest.approx([58, 82, 4, 0, 76, 4, 10, 20])


@pytest.mark.parametrize("solve", [rsp.solve_model, rsp.solve_relaxation])
def test_each_part_is_on_time_and_not_only_the_average(solve):
    """Half by B and half direct would take 7.5 on average, for tolls of 55."""
    due = rsp.BudgetedProblem(ROADS, "A", "D", "toll", rsp.Resource("time", 7.5))
    model = freight([due], cap=10)
    model.closed = pyo.Constraint(expr=model.freight.load[2] <= 0)
    assert solve(model).objective == pytest.approx(100)
    model.most = 9
    assert solve(model).status == "infeasible"


def test_a_row_on_usage_limits_only_the_total():
    cheap = rsp.BudgetedProblem(ROADS, "A", "D", "toll", rsp.Resource("time"))
    model = freight([cheap], cap=10)
    model.closed = pyo.Constraint(expr=model.freight.load[2] <= 0)
    model.due = pyo.Constraint(expr=model.freight.flow[0].usage["time"] <= 75)
    assert optimum(model) == 55


PAIRS = {("A", "D"): 10, ("B", "D"): 1, ("C", "C"): 3}
TABLE = pd.DataFrame([(*pair, n) for pair, n in PAIRS.items()], columns=["tail", "head", "demand"])


@pytest.mark.parametrize("demands", [PAIRS, pd.Series(PAIRS), TABLE, rsp.Network(TABLE)])
@each_builder
def test_demands_may_name_the_ends(add, demands):
    model = freight(PLAIN, demands, cap=11, add=add)
    result = rsp.solve_model(model)
    assert result.objective == pytest.approx(10 * 4 + 2)
    assert [name.partition("[")[2] for name in result.flows or result.paths] == [
        "A,D]",
        "B,D]",
        "C,C]",
    ]
    visits = [pyo.value(rsp.visits(model.freight, node)) for node in "ABCD"]
    assert visits == pytest.approx([10, 11, 3, 11])
    assert pyo.value(rsp.path_sum(model.freight, "toll")) == pytest.approx(105)


@pytest.mark.parametrize(
    ("demands", "options", "cause"),
    [
        ({("A", "D"): -1}, {}, r"\('A', 'D'\).*negative"),
        ({("A", "D"): math.nan}, {}, r"\('A', 'D'\)"),
        ({("A", "D"): math.inf}, {}, r"\('A', 'D'\)"),
        ({("A", "D"): "ten"}, {}, r"\('A', 'D'\)"),
        ({("A", "D"): None}, {}, r"\('A', 'D'\)"),
        ({("A", "D"): 1.5}, {"whole": True}, r"1\.5.*whole"),
        ({("A", "D"): 1}, {"whole": "yes"}, "whole"),
        ({("A", "E"): 1}, {}, "'E'"),
        ({"A": 1}, {}, "pair"),
        ({}, {}, "no pairs"),
        (10, {}, "name the ends"),
        (TABLE.iloc[[0, 0]], {}, "twice"),
        (TABLE.assign(demand=[1, -2, 3]), {}, "negative"),
        (TABLE.assign(demand=[1, math.nan, 3]), {}, "demand"),
        (TABLE.drop(columns="demand"), {}, "demand"),
    ],
)
def test_bad_demands_are_named_and_leave_the_block_empty(demands, options, cause):
    model = pyo.ConcreteModel()
    model.freight = pyo.Block()
    with pytest.raises(rsp.InputError, match=cause):
        rsp.add_flows(model.freight, PLAIN, demands, **options)
    assert not list(model.freight.component_objects())


@each_builder
def test_a_slice_has_the_members_that_nobody_has_asked_for(add):
    model = freight(PLAIN, PAIRS, cap=11, add=add)
    members = model.freight.component("flow" if add is rsp.add_flows else "trip")
    assert list(members.keys(sort=True)) == list(PAIRS)
    assert [each.index() for each in members[:, "D"]] == [("A", "D"), ("B", "D")]
    model.goal.set_value(sum(members[...].value) + sum(members["B", :].x[:]))
    assert optimum(model) == (42 if add is rsp.add_flows else 6) + 1


def test_a_pair_with_no_route_is_named_unless_it_sends_nothing():
    model = pyo.ConcreteModel()
    model.back = pyo.Param(initialize=2, mutable=True)
    freight(PLAIN, {("A", "D"): 1, ("D", "B"): model.back}, model=model)
    result = rsp.solve_model(model)
    assert result.status == rsp.solve_relaxation(model).status == "infeasible"
    assert result.message.startswith("freight.flow[D,B]: ")
    assert rsp.find_conflict(model) == ["freight.flow[D,B]"]
    model.back = 0
    result = rsp.solve_model(model)
    assert (result.objective, result.flows["freight.flow[D,B]"]) == (4, [])


@each_builder
def test_a_mutable_demand_is_read_and_checked_at_each_solve(add):
    model = pyo.ConcreteModel()
    model.tonnes = pyo.Param([("A", "D")], initialize=2, mutable=True, within=pyo.Any)
    freight(PLAIN, model.tonnes, cap=50, add=add, model=model)
    for tonnes in (2, 30, 0.5):
        model.tonnes["A", "D"] = tonnes
        assert optimum(model) == 4 * tonnes == pytest.approx(optimum_of_the_export(model))
        assert model.freight.load[0].ub == tonnes
    for tonnes in (-1, math.nan):
        model.tonnes["A", "D"] = tonnes
        for read in (rsp.solve_model, rsp.solve_relaxation, optimum_of_the_export):
            with pytest.raises(rsp.InputError, match=r"demand of freight.*'A', 'D'"):
                read(model)


@pytest.mark.parametrize("formulation", ["strong", "textbook"])
def test_written_trips_follow_a_mutable_demand_too(formulation):
    model = pyo.ConcreteModel()
    model.tonnes = pyo.Param(initialize=2, mutable=True)
    freight([ROBUST], model.tonnes, 50, rsp.add_trips, model, formulation=formulation)
    for tonnes in (2, 30):
        model.tonnes = tonnes
        assert optimum(model) == 5 * tonnes
    model.tonnes = 40
    assert model.clone().freight.load[0].ub == 40
    assert optimum_of_the_export(model) == pytest.approx(200)
    assert rsp.solve_relaxation(model).objective == pytest.approx(200)


@each_solver
@pytest.mark.parametrize(("whole", "most"), [(False, 7.5), (True, 6)])
def test_a_variable_demand_gives_the_most_throughput(whole, most, solver):
    model = pyo.ConcreteModel()
    model.tonnes = pyo.Var()
    freight([PLAIN], model.tonnes, cap=2.5, model=model, whole=whole)
    model.goal.set_value(-model.tonnes)
    assert optimum(model, solver) == -most == pytest.approx(optimum_of_the_export(model))
    model.goal.set_value(model.tonnes)
    assert optimum(model, solver) == 0
    model.cap.deactivate()
    model.goal.set_value(-model.tonnes)
    with pytest.raises(rsp.InputError, match="unbounded"):
        rsp.solve_model(model, solver)


def test_only_a_flow_takes_a_variable_as_its_demand_and_no_expression():
    model = pyo.ConcreteModel()
    model.tonnes = pyo.Var()
    with pytest.raises(rsp.InputError, match="Use add_flows"):
        freight([PLAIN], model.tonnes, add=rsp.add_trips, model=model)
    with pytest.raises(rsp.InputError, match="Give a variable"):
        rsp.add_flows(model.freight, [PLAIN], 2 * model.tonnes)


@each_builder
def test_only_on_takes_expressions_with_whole_values(add):
    model = pyo.ConcreteModel()
    model.closed = pyo.Var(domain=pyo.Binary)
    model.modules = pyo.Var(domain=pyo.NonNegativeIntegers)
    only_on = {0: 1 - model.closed, 2: model.modules}
    freight([PLAIN], 3, add=add, model=model, only_on=only_on)
    model.goal.expr += 2 * model.modules - 20 * model.closed
    assert optimum(model) == 3 * 7 + 2 - 20 == pytest.approx(optimum_of_the_export(model))
    model.modules.domain = pyo.NonNegativeReals
    with pytest.raises(rsp.InputError, match=r"row 2.*whole values"):
        rsp.solve_model(model)


@each_builder
def test_a_load_has_the_bounds_that_piecewise_and_big_m_need(add):
    model = freight([PLAIN, PLAIN], [5, 4], cap=9, add=add)
    load = model.freight.load[0]
    model.fee = pyo.Var(bounds=(0, 99))
    points = {"pw_pts": [0, 4, 9], "f_rule": [0, 4, 54], "pw_constr_type": "EQ", "pw_repn": "INC"}
    model.curve = pyo.Piecewise(model.fee, load, **points)
    model.goal.expr += model.fee
    assert optimum(model) == 4 * 4 + 4 + 5 * 7
    model.all_or_nothing = Disjunction(expr=[[load <= 0], [load >= 9]])
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    assert optimum(model) == 9 * 7


def test_a_big_m_follows_a_demand_that_has_grown_since_the_block_was_made():
    model = pyo.ConcreteModel()
    model.tonnes = pyo.Var(bounds=(1, 1))
    freight([PLAIN], model.tonnes, cap=50, model=model)
    model.tonnes.bounds = 20, 20
    load = model.freight.load[0]
    model.all_or_nothing = Disjunction(expr=[[load <= 0], [load >= 9]])
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    assert optimum(model) == 20 * 4


def test_a_row_on_a_flow_with_no_demand_holds_in_tiny_units_too():
    model = freight([PLAIN, PLAIN], [0, 2e-11])
    model.lack = pyo.Var(domain=pyo.NonNegativeReals)
    model.wanted = pyo.Constraint(expr=model.freight.flow[0].x[0] + model.lack >= 3e-11)
    model.goal.expr += model.lack
    assert rsp.solve_model(model).objective * 1e11 == pytest.approx(2 * 4 + 3)


def test_a_load_may_be_pushed_up_but_a_worst_case_may_not():
    model = freight([ROBUST])
    model.goal.set_value(-rsp.path_sum(model.freight, "time"))
    assert optimum(model) == -(6 * 11 + 4 * 7)
    model.goal.set_value(-model.freight.value)
    with pytest.raises(rsp.InputError, match=r"pushing freight\.value up"):
        rsp.solve_model(model)


@each_solver
def test_flows_trips_a_path_and_an_adversary_share_a_model(solver):
    """The adversary doubles one road. The bus and the scout go by C, and the freight splits."""
    model = freight(cap=10)
    model.buses = pyo.Block(rule=lambda block: rsp.add_trips(block, [PLAIN], 2))
    model.scout = pyo.Block(rule=lambda block: rsp.add_path(block, ROBUST))
    loads = [model.freight.load[r] + model.buses.load[r] + model.scout.x[r] for r in range(5)]
    model.day = pyo.Block()
    jam = rsp.Cost("time", deviation=[9, 0, 9, 0, 9], gamma=1)
    rsp.add_worst_case(model.day, ROADS, loads, jam)
    model.goal.set_value(model.day.value)
    assert optimum(model, solver) == 6.5 * (4 + 7 + 9)
    result = rsp.solve_model(model, solver)
    assert (list(result.flows), list(result.paths)) == (
        ["freight.flow[0]"],
        ["buses.trip[0]", "scout"],
    )


@pytest.mark.parametrize("unit", [1, 1e6, 1e-6])
def test_a_limit_on_an_ellipsoid_splits_a_flow_right_on_the_curve(unit):
    """With b by B and the rest by C, b² + (10 − b)² ≤ 52 gives b = 6."""
    model = freight(demands=10 * unit, cap=10 * unit)
    model.freight.load[4].setub(0)
    model.day = pyo.Block()
    ball = rsp.Cost(0, deviation=[1, 0, 1, 0, 0], within=rsp.Ellipsoid(1))
    rsp.add_worst_case(model.day, ROADS, model.freight.load, ball)
    model.due = pyo.Constraint(expr=model.day.value <= 52**0.5 * unit)
    result = rsp.solve_model(model)
    assert (result.status, result.objective / unit) == ("optimal", pytest.approx(6 * 4 + 4 * 7))


@pytest.mark.parametrize("is_a_row", [True, False])
def test_a_limit_on_a_square_does_so_too(is_a_row):
    model = freight(cap=10)
    model.square = pyo.Var(bounds=(0, None if is_a_row else 30))
    model.curve = pyo.Constraint(expr=model.freight.load[0] ** 2 <= model.square)
    model.limit = pyo.Constraint(expr=model.square + int(is_a_row) * model.freight.load[0] <= 30)
    by_b = 5 if is_a_row else 30**0.5
    assert optimum(model) == 70 - 3 * by_b


def test_tangents_that_are_cheap_to_break_do_not_keep_the_master_busy():
    """Unless their penalties rise meanwhile, this takes 91 rounds."""
    model = freight(cap=10)
    model.day = pyo.Block()
    ball = rsp.Cost(1, deviation=[1, 2, 3, 4, 5], within=rsp.Ellipsoid(2))
    rsp.add_worst_case(model.day, ROADS, model.freight.load, ball)
    model.due = pyo.Constraint(expr=model.day.value <= 58.5)
    result = rsp.solve_model(model)
    assert result.status == "optimal"
    assert result.stats["pricing_rounds"] < 70


@each_solver
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_relaxation_has_the_duals_of_the_users_rows(sense, solver):
    model = freight([ROBUST], whole=True, cap=6.5)
    model.cap[1].deactivate()
    model.goal.set_value(sense * model.freight.value)
    model.goal.sense = sense
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    relaxed = rsp.solve_relaxation(model, solver)
    assert relaxed.objective == pytest.approx(sense * (6.5 * 5 + 3.5 * 7))
    duals = [model.dual[model.cap[row]] for row in (0, 2, 3, 4)]
    assert duals == pytest.approx([-2 * sense, 0, 0, 0])
    assert model.freight.load[0].value == pytest.approx(6.5)
    model.cap[0].deactivate()
    model.freight.load[0].setub(6.5)
    assert rsp.solve_relaxation(model).reduced_costs[model.freight.load[0]] == pytest.approx(
        -2 * sense
    )


@pytest.mark.parametrize("unit", [1, 1e-11, 1e14])
def test_a_path_beside_flows_is_relaxed_in_any_units(unit):
    times = ROADS.arcs["time"].to_numpy() * unit
    model = freight([rsp.BudgetedProblem(ROADS, "A", "D", times)])
    model.scout = pyo.Block()
    rsp.add_path(model.scout, rsp.RegretProblem(ROADS, "A", "D", times, 2 * times), "textbook")
    alone = rsp.build_model(
        rsp.RegretProblem(ROADS, "A", "D", "time", 2 * times / unit), "textbook"
    )
    model.goal.expr += model.scout.value
    best = 52 + rsp.solve_relaxation(alone).objective
    assert rsp.solve_relaxation(model).objective / unit == pytest.approx(best)


def test_the_reduced_cost_of_a_demand_is_the_cost_of_one_more_tonne():
    model = pyo.ConcreteModel()
    model.tonnes = pyo.Var(bounds=(10, 20))
    freight([PLAIN], model.tonnes, model=model)
    assert rsp.solve_relaxation(model).reduced_costs[model.tonnes] == pytest.approx(7)


@pytest.mark.parametrize("ending", ["lp", "mps"])
@pytest.mark.parametrize(("whole", "best"), [(False, 50.5), (True, 52)])
def test_plain_flows_are_exported_on_arcs(whole, best, ending):
    assert optimum_of_the_export(freight(cap=6.5, whole=whole), ending) == pytest.approx(best)


def test_an_export_is_refused_where_arcs_would_mean_something_else(tmp_path):
    ring = pd.DataFrame({"tail": [0, 1, 2, 3], "head": [1, 2, 3, 2]})
    model = freight([rsp.BudgetedProblem(ring, 0, 1, 1)], 1)
    model.busy = pyo.Constraint(expr=model.freight.load[2] >= 1)
    assert rsp.solve_model(model).status == "infeasible"
    for refused in (model, freight([ROBUST])):
        with pytest.raises(rsp.InputError, match=r"freight\.flow\[0\]"):
            rsp.export_model(refused, tmp_path / "model.lp")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("other", ["lp", "mps", "nl", "gms", "bar", "appsi_highs", "highs"])
def test_no_other_writer_or_solver_leaves_the_flows_out(other, whole, tmp_path):
    model = freight(whole=whole)
    with pytest.raises(ValueError, match="solve_model"):
        if "highs" in other:
            pyo.SolverFactory(other).solve(model)
        else:
            model.write(str(tmp_path / f"model.{other}"))


def test_pyomos_factory_solves_flows_and_gives_their_duals():
    model = freight()
    model.cap[1].deactivate()
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("robustsp").solve(model)
    assert (pyo.value(model.goal), model.dual[model.cap[0]]) == pytest.approx((52, -3))


def test_flows_come_as_a_table_as_plain_data_and_in_print():
    result = pickle.loads(pickle.dumps(rsp.solve_model(freight([ROBUST]))))
    frame = result.to_frame()
    assert list(frame.columns[:3]) == ["path", "part", "amount"]
    assert frame[["part", "amount"]].to_numpy().tolist() == [[0, 6], [0, 6], [1, 4], [1, 4]]
    assert frame.index.tolist() == [0, 1, 2, 3]
    parts = json.loads(json.dumps(result.to_dict()))["flows"]["freight.flow[0]"]
    assert [(each["amount"], each["objective"]) for each in parts] == [(6, 5), (4, 7)]
    assert "6 on A -> B -> D (value 5)" in str(result)
    assert "4 on A" in result._repr_html_()


def test_many_flows_print_briefly_and_none_give_an_empty_table():
    result = rsp.solve_model(freight([PLAIN] * 5000, 1, cap=4000))
    assert max(len(str(result)), len(repr(result)), len(result._repr_html_())) < 3000
    assert len(result.flows) == 5000
    assert (result.to_frame().eval("amount * time")).sum() == pytest.approx(4000 * 4 + 1000 * 7)
    nothing = rsp.solve_model(freight(demands=0))
    assert (nothing.objective, len(nothing.to_frame())) == (0, 0)
    assert rsp.solve_relaxation(freight(demands=0)).objective == 0


@pytest.mark.parametrize("copy", [lambda m: m, lambda m: m.clone()])
def test_a_model_is_read_afresh_after_each_edit(copy):
    model = freight([PLAIN, PLAIN], [8, 2])
    edits = [
        (lambda m: None, 6 * 4 + 4 * 7),
        (lambda m: m.most.set_value(4), 4 * 4 + 4 * 7 + 2 * 11),
        (lambda m: m.cap.deactivate(), 10 * 4),
        (lambda m: m.freight.flow[0].x[0].fix(0), 8 * 7 + 2 * 4),
        (lambda m: m.freight.flow[0].x[0].fix(3), 5 * 7 + 5 * 4),
        (lambda m: m.freight.load[4].setlb(6), 6 * 11 + 4 * 4),
        (lambda m: m.freight.load[4].setlb(0), 5 * 7 + 5 * 4),
        (lambda m: m.freight.flow[1].deactivate(), 5 * 7 + 3 * 4),
        (lambda m: m.freight.flow[0].x[0].unfix(), 8 * 4),
        (lambda m: m.freight.flow[1].activate(), 10 * 4),
    ]
    for edit, best in edits:
        model = copy(model)
        edit(model)
        assert optimum(model) == best == pytest.approx(pyo.value(model.goal))


def test_whole_amounts_that_pyomo_has_relaxed_are_refused():
    model = freight(whole=True, cap=6.5)
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    with pytest.raises(rsp.InputError, match="solve_relaxation"):
        rsp.solve_model(model)


def test_a_conflict_names_the_caps_of_a_cut_and_a_flows_own_limit():
    due = rsp.BudgetedProblem(ROADS, "A", "D", "toll", rsp.Resource("time", 8))
    model = freight([due], cap=4)
    model.cap[1].deactivate()
    model.cap[3].deactivate()
    assert rsp.find_conflict(model) == ["cap[0]", "cap[2]", "freight.flow[0]"]
    model.most = 3
    assert set(rsp.find_conflict(model)) - {"cap[0]", "cap[2]"} in [{"cap[4]"}, {"freight.flow[0]"}]
    model.most = 5
    assert rsp.find_conflict(model) == []


def test_whole_loads_that_split_into_no_whole_paths_are_no_solution():
    """Two lorries fill three pairs of parallel arcs, so each must take the other's complement.

    Limits rule out four of the eight paths, one of each such couple. Halves of the others fit.
    """
    stages = pd.DataFrame({"tail": [0, 0, 1, 1, 2, 2], "head": [1, 1, 2, 2, 3, 3]})
    banned = [(0, 3, 5), (1, 2, 5), (1, 3, 4), (0, 2, 4)]
    limits = [rsp.Resource(np.isin(range(6), path) * 1.0, 2, name=str(path)) for path in banned]
    problem = rsp.BudgetedProblem(stages, 0, 3, 1, limits)
    with tuned(engine=TREE | {"rounds_of_rerouting": 2}):
        split = rsp.solve_model(freight([problem], 2, cap=1))
        whole = rsp.solve_model(freight([problem], 2, cap=1, whole=True))
    assert [amount for amount, _ in split.flows["freight.flow[0]"]] == pytest.approx([0.5] * 4)
    assert whole.status == "infeasible"


def city(whole=False):
    """Hundreds of pairs with deadlines, under caps that may be passed at a price."""
    grid = rsp.generate("grid", 1, rows=12, resources=0).network
    rng = np.random.default_rng(0)
    rows = range(len(grid.arcs))
    clock = rsp.Resource(rng.integers(1, 9, len(rows)), 90, deviation=3, gamma=2, name="time")
    pairs = {(source, target): 3 for source in range(0, 144, 7) for target in range(1, 144, 9)}
    model = pyo.ConcreteModel()
    model.freight = pyo.Block()
    rsp.add_flows(model.freight, rsp.BudgetedProblem(grid, 0, 1, "cost", clock), pairs, whole=whole)
    model.over = pyo.Var(rows, domain=pyo.NonNegativeReals)
    model.cap = pyo.Constraint(rows, rule=lambda m, r: m.freight.load[r] <= 20.5 + m.over[r])
    model.goal = pyo.Objective(expr=model.freight.value + 200 * sum(model.over.values()))
    return model


@pytest.fixture(scope="module")
def optimum_of_the_city():
    result = rsp.solve_model(city())
    assert result.status == "optimal"
    return result.objective


def interrupt(progress):
    if progress.objective is not None:
        raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"progress": interrupt}, "interrupt"),
        ({"gap": 0.2}, "gap"),
        ({"memory_limit": 0.5}, "memory guard"),
    ],
)
def test_a_stopped_run_has_a_plan_and_a_true_bound(options, reason, optimum_of_the_city):
    model = city()
    result = rsp.solve_model(model, **options)
    assert (result.status, result.stop_reason) == ("feasible", reason)
    assert result.bound <= optimum_of_the_city <= result.objective
    assert pyo.value(model.goal) == pytest.approx(result.objective)
    totals = [sum(amount for amount, _ in parts) for parts in result.flows.values()]
    assert totals == pytest.approx([3] * len(model.freight.flow))


def test_a_time_limit_leaves_whole_amounts_and_a_bound(optimum_of_the_city):
    """The proof for whole amounts is far out of reach, and the first plan takes an instant."""
    result = rsp.solve_model(city(whole=True), time_limit=3)
    assert (result.status, result.stop_reason) == ("feasible", "time limit")
    assert max(result.bound, optimum_of_the_city) <= result.objective
    assert all(amount.is_integer() for parts in result.flows.values() for amount, _ in parts)


@pytest.mark.parametrize("name", ["grid1", "grid3", "grid5", "planar30", "planar50", "planar80"])
def test_the_published_optima_of_larsson_and_yuan(name, data):
    folder = data / "larsson-yuan"
    numbers = np.array((folder / name).read_text().split(), dtype=int)
    end = 3 + 4 * numbers[1]
    arcs = pd.DataFrame(numbers[3:end].reshape(-1, 4), columns=["tail", "head", "cost", "cap"])
    pairs = pd.DataFrame(numbers[end:].reshape(-1, 3), columns=["tail", "head", "demand"])
    demands = pairs.groupby(["tail", "head"])["demand"].sum()
    model = freight(rsp.BudgetedProblem(arcs, 1, 2, "cost"), demands, cap=math.inf)
    for row, cap in arcs["cap"].items():
        model.freight.load[row].setub(cap)
    published = pd.read_csv(folder / "optimal.csv", index_col="instance")["optimal"]
    result = rsp.solve_model(model, time_limit=60)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(published[name], rel=1e-5)


@pytest.mark.parametrize("kind", ["trip", "flow", "variable flow", "path"])
def test_what_stays_at_its_source_visits_it_only_while_it_is_active(kind):
    stay = rsp.BudgetedProblem(ROADS, "A", "A", "time")
    model = pyo.ConcreteModel()
    model.tonnes = pyo.Var(bounds=(3, 3))
    add = rsp.add_trips if kind == "trip" else rsp.add_flows
    freight([PLAIN, stay], [2, model.tonnes if "variable" in kind else 3], 9, add, model)
    model.idler = pyo.Block()
    rsp.add_path(model.idler, stay)
    model.goal.set_value(rsp.visits(model.freight, "A") + 10 * rsp.visits(model.idler, "A"))
    assert optimum(model) == 15
    members = model.freight.trip if kind == "trip" else model.freight.flow
    block = model.idler if kind == "path" else members[1]
    block.deactivate()
    assert optimum(model) == (5 if kind == "path" else 12) == pyo.value(model.goal)
    assert optimum(model) == optimum_of_the_export(model)
    block.activate()
    assert optimum(model) == 15
