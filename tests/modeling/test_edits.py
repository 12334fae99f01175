"""Whatever Pyomo lets a user do to a model is honoured, or is refused by name."""

import math
import random

import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements
from random_models import RandomModel, are_proved
from tuned import LOW, tuned
from twins import optimum_of_the_export

import robustsp as rsp

# Home to Work costs 4 directly and 13 by the Park. The lap from the Park to the Lake costs 3.
TOWN = rsp.Network(
    pd.DataFrame(
        [
            ("Home", "Work", 4, 9, 90),
            ("Home", "Park", 6, 1, 10),
            ("Park", "Work", 7, 1, 20),
            ("Park", "Lake", 1, 0, 1),
            ("Lake", "Park", 2, 0, 1),
        ],
        columns=["tail", "head", "toll", "delay", "time"],
    )
)
PLAIN = rsp.BudgetedProblem(TOWN, "Home", "Work", "toll", rsp.Resource("time"))
ROBUST = rsp.BudgetedProblem(TOWN, "Home", "Work", rsp.Cost("toll", deviation="delay", gamma=0.5))


@pytest.fixture(params=["whole", "by paths"], autouse=True)
def engine(request):
    with tuned(engine=LOW["engine"] if request.param == "by paths" else {}):
        yield


def with_a_trip(problem=PLAIN):
    model = pyo.ConcreteModel()
    model.trip = pyo.Block()
    rsp.add_path(model.trip, problem)
    model.goal = pyo.Objective(expr=model.trip.value)
    return model


def by_the_park(problem=PLAIN):
    model = with_a_trip(problem)
    model.call = pyo.Constraint(expr=rsp.visits(model.trip, "Park") == 1)
    return model


def apply(name, model, **options):
    pyo.TransformationFactory(name).apply_to(model, **options)
    return model


def readers(folder):
    def export(model):
        rsp.export_model(model, folder / "model.mps")

    return rsp.solve_model, rsp.solve_relaxation, export


def optimum(model, **options):
    result = rsp.solve_model(model, **options)
    assert result.status == "optimal"
    return pytest.approx(result.objective)


@pytest.mark.parametrize("change", ["parameter", "fix", "idle", "pin", "idle_block"])
@pytest.mark.parametrize(("solver", "formulation"), [("highs", "paths"), ("scip", "strong")])
def test_all_three_readers_follow_a_model_that_changes_between_solves(change, solver, formulation):
    case = RandomModel(random.Random(change + solver), "trips", (1, 1), [formulation])
    result = rsp.solve_model(case.model, solver)
    for _ in range(2):
        case.change(result, change)
        result = rsp.solve_model(case.model, solver)
        best = case.check(result)
        assert are_proved([result])
    case.check_relaxation(best)
    case.check_export(best)


def test_a_deactivated_path_counts_as_nothing_even_if_its_arcs_are_fixed():
    model = with_a_trip()
    model.old = pyo.Block(rule=lambda block: rsp.add_path(block, PLAIN))
    model.room = pyo.Constraint(expr=3 * (model.trip.x[0] + model.old.x[0]) <= 4)
    model.goal.expr += model.old.value
    model.old.x[0].fix(1)
    model.old.deactivate()
    assert optimum(model) == rsp.solve_relaxation(model).objective == 4


def test_the_variables_of_any_deactivated_block_count_as_zero():
    model = with_a_trip()
    model.grant = pyo.Block()
    model.grant.amount = pyo.Var(bounds=(0, 3))
    model.goal.expr -= model.grant.amount
    assert optimum(model) == 1
    model.grant.deactivate()
    assert optimum(model) == 4


@pytest.mark.parametrize("within", [None, rsp.Ellipsoid(1.3)])
def test_a_solved_block_can_be_fixed_and_solved_again(within):
    budget = {"within": within} if within else {"gamma": 1.5}
    cost = rsp.Cost(1e4 * TOWN.arcs["toll"], deviation=1700 * TOWN.arcs["delay"], **budget)
    model = by_the_park(rsp.BudgetedProblem(TOWN, "Home", "Work", cost))
    first = optimum(model)
    model.trip.fix_all_vars()
    assert rsp.solve_model(model, warm_start=False).objective == first


@pytest.mark.parametrize("total", [lambda y, z: 4 * y + 4 * z, lambda y, z: 4 * (y + z)])
def test_a_fixed_variable_has_its_reduced_cost_however_the_row_is_written(total):
    model = pyo.ConcreteModel()
    model.y, model.z = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 9))
    model.need = pyo.Constraint(expr=total(model.y, model.z) >= 20)
    model.goal = pyo.Objective(expr=5 * model.y + 2 * model.z)
    model.z.fix(1)
    assert rsp.solve_relaxation(model).reduced_costs[model.z] == pytest.approx(-3)


def test_a_broken_row_of_fixed_arcs_ends_even_beside_a_trip_that_stays_put():
    model = by_the_park()
    model.idle = pyo.Block(rule=lambda block: rsp.add_path(block, PLAIN.between("Lake", "Lake")))
    model.trip.x[1].fix(0)
    model.trip.x[4].fix(0)
    assert rsp.solve_model(model, time_limit=20).status == "infeasible"


def in_a_disjunct(model):
    model.go, model.stay = Disjunct(), Disjunct()
    model.go.trip = pyo.Block(rule=lambda block: rsp.add_path(block, PLAIN))
    model.either = Disjunction(expr=[model.go, model.stay])


def scaled(model):
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.trip.x] = 10
    apply("core.scale_model", model, rename=False)


def with_y(model, value=None, **options):
    model.y = pyo.Var(**options or {"bounds": (0, 5)})
    model.goal.expr += model.y
    if value is not None:
        model.y.fix(value)
    return model.y


def divided_by_zero(model):
    model.speed = pyo.Param(mutable=True, initialize=0)
    model.soon = pyo.Constraint(expr=model.trip.value / model.speed <= 3)


def add(name, make):
    return lambda model: model.add_component(name, make(model))


REFUSED = {
    "Disjunct": in_a_disjunct,
    "y is fixed at nan": lambda m: with_y(m, math.nan),
    "soon": divided_by_zero,
    "odd.*NaN": add("odd", lambda m: pyo.Constraint(expr=math.nan * m.trip.x[0] <= 1)),
    "either": add("either", lambda m: Disjunction(expr=[[m.trip.x[0] == 0], [m.trip.x[1] == 0]])),
    "pair": add("pair", lambda m: Complementarity(expr=complements(with_y(m) >= 0, m.y <= 3))),
    "logic": add("logic", lambda m: pyo.LogicalConstraint(expr=boolean(m))),
    "y.*domain|domain.*y": lambda m: with_y(m, domain=pyo.Set(initialize=[0, 3, 7])),
}


def boolean(model):
    model.flag = pyo.BooleanVar([0, 1])
    return model.flag[0].implies(model.flag[1])


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_honoured_is_refused_by_name_in_every_reader(cause, tmp_path):
    REFUSED[cause](model := with_a_trip())
    for read in readers(tmp_path):
        with pytest.raises(rsp.InputError, match=cause):
            read(model)


@pytest.mark.parametrize(
    ("cause", "edit"),
    [
        ("Disjunct.*used", lambda m: (in_a_disjunct(m), apply("gdp.bigm", m, bigM=99))),
        ("scale_model", scaled),
        ("value was edited", lambda m: m.trip.value.set_value(2 * m.trip.value.expr)),
        ("usage.* was edited", lambda m: m.trip.usage["time"].set_value(m.trip.x[0])),
    ],
)
def test_rows_that_no_longer_mean_a_path_are_refused_by_solve_model(cause, edit):
    """The relaxation and the export take them as plain algebra, and claim no path."""
    edit(model := with_a_trip())
    with pytest.raises(rsp.InputError, match=cause):
        rsp.solve_model(model)


def test_logic_that_was_made_linear_leaves_nothing_to_refuse():
    model = by_the_park()
    model.logic = pyo.LogicalConstraint(expr=boolean(model))
    assert optimum(apply("contrib.logical_to_disjunctive", model)) == 13


REWRITING = [
    "core.relax_integer_vars",
    "core.tighten_constraints_from_vars",
    "contrib.remove_zero_terms",
    "contrib.strip_var_bounds",
]


@pytest.mark.parametrize(
    "name",
    [
        *REWRITING,
        "core.fix_integer_vars",
        "core.expand_connectors",
        "contrib.constraints_to_var_bounds",
        "contrib.deactivate_trivial_constraints",
        "contrib.detect_fixed_vars",
        "contrib.propagate_fixed_vars",
        "contrib.propagate_eq_var_bounds",
        "contrib.propagate_zero_sum",
        "contrib.init_vars_zero",
    ],
)
def test_no_transformation_lets_a_lap_stand_for_a_visit(name):
    """The lap beside the direct road would give 11.5, and the path by the Park gives 13.5."""
    model = by_the_park(ROBUST)
    rsp.solve_model(model)
    apply(name, model)
    if name in REWRITING:
        with pytest.raises(rsp.InputError, match=r"trip: .* was relaxed, edited or deactivated"):
            rsp.solve_model(model)
    else:
        assert optimum(model, warm_start=False) == 13.5


@pytest.mark.parametrize("component", ["limit", "flow_balance"])
@pytest.mark.parametrize("is_built", [True, False])
def test_a_deactivated_row_of_a_path_is_refused(component, is_built):
    tight = rsp.BudgetedProblem(TOWN, "Home", "Work", "toll", rsp.Resource("time", 40))
    model = rsp.build_model(tight) if is_built else with_a_trip(tight)
    (model if is_built else model.trip).component(component).deactivate()
    with pytest.raises(rsp.InputError, match=f": {component} was relaxed.*solve_relaxation"):
        rsp.solve_model(model)


def test_relaxed_trips_are_refused_though_they_have_no_x_yet():
    model = pyo.ConcreteModel()
    model.fleet = pyo.Block(rule=lambda block: rsp.add_trips(block, [PLAIN]))
    model.goal = pyo.Objective(expr=model.fleet.trip[0].value)
    with pytest.raises(rsp.InputError, match=r"fleet: .* was relaxed"):
        rsp.solve_model(apply("core.relax_integer_vars", model))


def test_a_relaxed_switch_is_refused():
    model = pyo.ConcreteModel()
    model.go = pyo.Var(domain=pyo.Binary)
    model.trip = pyo.Block(rule=lambda block: rsp.add_path(block, PLAIN, used=model.go))
    model.goal = pyo.Objective(expr=model.trip.value - 9 * model.go)
    model.go.domain = pyo.UnitInterval
    with pytest.raises(rsp.InputError, match="go: its binary domain was relaxed"):
        rsp.solve_model(model)


def test_a_variable_fixed_beyond_its_bounds_is_infeasible_in_the_file_too(tmp_path):
    with_y(model := with_a_trip(), 3).setub(2)
    assert rsp.solve_model(model).status == rsp.solve_relaxation(model).status == "infeasible"
    assert optimum_of_the_export(model) is None


def test_a_model_of_fifty_paths_looks_at_the_clock_while_it_is_read():
    model = pyo.ConcreteModel()
    model.trip = pyo.Block(range(50), rule=lambda block, _: rsp.add_path(block, ROBUST))
    model.goal = pyo.Objective(expr=sum(each.value for each in model.trip.values()))
    with tuned("modeling.translation:Translation._path_model") as calls:
        result = rsp.solve_model(model, time_limit=1e-6)
    assert (result.stop_reason, set(calls.values())) == ("time limit", {0})


# Each piece of advice is followed, and gives the optimum.


@pytest.mark.parametrize("size", [1e-3, 0.5, 40])
def test_a_negative_factor_relieves_a_row_however_small_it_is(size):
    model = with_a_trip()
    x = model.trip.x
    model.offset = pyo.Constraint(expr=size * (x[1] - x[2] + x[0]) <= 0)
    assert rsp.solve_model(model).objective == 13


def test_a_variable_fixed_beyond_the_solvers_infinity_does_not_stop_the_master():
    model = by_the_park()
    model.spare, model.fee = pyo.Var(), pyo.Var(bounds=(0, 5))
    model.spare.fix(1e21)
    model.pays = pyo.Constraint(expr=model.fee + 1e-21 * model.spare >= 3 * model.trip.x[1])
    model.goal.expr += model.fee
    assert rsp.solve_model(model).objective == pytest.approx(15)


def test_advice_on_a_special_ordered_set():
    model = with_a_trip()
    model.y = pyo.Var([0, 1], bounds=(0, 2))
    model.goal.expr -= model.y[0] + 1.5 * model.y[1]
    model.one = pyo.SOSConstraint(var=model.y, sos=1)
    with pytest.raises(rsp.InputError, match="binary"):
        rsp.solve_model(model)
    model.del_component(model.one)
    model.on = pyo.Var([0, 1], domain=pyo.Binary)
    model.link = pyo.Constraint([0, 1], rule=lambda m, k: m.y[k] <= 2 * m.on[k])
    model.one = pyo.Constraint(expr=model.on[0] + model.on[1] <= 1)
    assert optimum(model) == 1


def test_advice_on_a_piecewise_function():
    def with_a_fine(**options):
        model = with_a_trip()
        model.time, model.fine = pyo.Var(bounds=(0, 100)), pyo.Var()
        model.took = pyo.Constraint(expr=model.time == rsp.path_sum(model.trip, "time"))
        points = {"pw_pts": [0, 30, 60, 100], "f_rule": [0, 3, 33, 37], "pw_constr_type": "EQ"}
        model.curve = pyo.Piecewise(model.fine, model.time, **points, **options)
        model.goal.expr += model.fine
        return model

    with pytest.raises(rsp.InputError, match="INC"):
        rsp.solve_model(with_a_fine())
    assert optimum(with_a_fine(pw_repn="INC")) == 16


def test_advice_on_a_disjunction():
    model = with_a_trip()
    fee = with_y(model, bounds=(0, 20))
    model.either = Disjunction(expr=[[model.trip.x[0] == 0], [fee >= 10]])
    with pytest.raises(rsp.InputError, match=r"gdp\.bigm"):
        rsp.solve_model(model)
    assert optimum(apply("gdp.bigm", model)) == 13


def test_advice_on_a_product():
    model = with_a_trip()
    model.other = pyo.Block(rule=lambda block: rsp.add_path(block, PLAIN))
    u, v = model.trip.x[0], model.other.x[0]
    model.goal.expr = model.trip.value + model.other.value + 20 * u * v
    with pytest.raises(rsp.InputError, match=r"product.*both >= u \+ v - 1"):
        rsp.solve_model(model)
    model.both = pyo.Var(domain=pyo.NonNegativeReals)
    model.rows = pyo.Constraint(expr=model.both >= u + v - 1)
    model.goal.expr = model.trip.value + model.other.value + 20 * model.both
    assert optimum(model) == 17


def test_advice_on_a_square():
    model = with_a_trip()
    time = rsp.path_sum(model.trip, "time")
    model.goal.expr = model.trip.value + time**2 / 100
    with pytest.raises(rsp.InputError, match=r"x\*\*2 <= y"):
        rsp.solve_model(model)
    model.x, model.y = pyo.Var(), pyo.Var()
    model.tie = pyo.Constraint(expr=model.x == time)
    model.square = pyo.Constraint(expr=model.x**2 <= model.y)
    model.goal.expr = model.trip.value + model.y / 100
    assert optimum(model) == 22


def test_advice_on_a_parameter_as_a_limit():
    model = with_a_trip()
    model.most = pyo.Param(mutable=True, initialize=100)
    with pytest.raises(rsp.InputError, match=r"most.*usage\[name\] <= your Param"):
        rsp.BudgetedProblem(TOWN, "Home", "Work", "toll", rsp.Resource("time", model.most))
    model.due = pyo.Constraint(expr=model.trip.usage["time"] <= model.most)
    assert optimum(model) == 4
    model.most = 40
    assert optimum(model) == 13


def test_a_resource_called_mean_is_drawn_as_a_resource():
    pytest.importorskip("matplotlib")
    limit = rsp.Resource("time", deviation="delay", gamma=1, name="mean")
    result = rsp.solve(rsp.BudgetedProblem(TOWN, "Home", "Work", "toll", limit))
    assert rsp.plot_path(result).get_title().endswith("toll 4")
