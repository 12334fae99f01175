"""A user's model in widening corridors, which are forced small so that widening happens."""

import cases
import pyomo.environ as pyo
import pytest
from hypothesis import given, strategies as st
from random_models import are_proved, trial
from tuned import LOW, tuned

import robustsp as rsp


@pytest.fixture(autouse=True)
def narrow(request):
    with tuned(engine={} if "data" in request.fixturenames else LOW["engine"]):
        yield


@pytest.mark.parametrize("solver", cases.SOLVERS)
def test_any_addition_is_solved_exactly_and_corridors_do_widen(solver):
    proved, corridors = [], []
    for seed in range(3 * cases.DRAWS):
        [result] = trial(f"{solver}{seed}", solver, "grid")
        proved.append(are_proved([result]))
        corridors.append(result.stats.get("corridors", 0))
    assert sum(proved) >= 0.95 * len(proved)
    assert min(corridors) == 0 and max(corridors) >= 2


def test_a_path_of_small_weight_may_make_a_long_detour():
    """Its ceiling is the room in the objective divided by its weight."""
    problem = rsp.generate("grid", 21, rows=8, cost_gamma=2, resources=1, slack=5)
    model = pyo.ConcreteModel()
    model.trip = pyo.Block([0, 1], rule=lambda block, _: rsp.add_path(block, problem))
    main, spare = model.trip.values()
    model.apart = pyo.Constraint(list(main.x), rule=lambda _, row: main.x[row] + spare.x[row] <= 1)
    model.goal = pyo.Objective(expr=main.value + 0.1 * spare.value)
    assert rsp.solve_model(model).objective == pytest.approx(695.85)


@given(seed=st.integers(0, 2**32))
def test_graphs_with_loops_and_parallel_arcs(seed):
    trial(seed, "highs", "alone")


@given(seed=st.integers(0, 2**32), gap=st.sampled_from([0.05, 0.5]))
def test_a_stopped_solve_has_a_true_bound(seed, gap):
    trial(seed, "highs", "grid", gap=gap)


@pytest.mark.parametrize("change", ["row", "bound", "off", "use"])
def test_a_changed_builders_part_is_not_mistaken_for_the_problem(samples, change):
    model = rsp.build_model(samples["regret"], "textbook")
    port = model.distance[samples["regret"].network.nodes.index("Port")]
    if change == "row":
        model.rival[17].set_value(model.rival[17].body <= 90)
    elif change == "bound":
        model.distance[0].setub(5)
    elif change == "off":
        model.rival[0].deactivate()
    else:
        model.long = pyo.Constraint(expr=port >= 29)
    whole, reduced = (rsp.solve_model(model, reduce=way) for way in (False, True))
    assert (reduced.status, reduced.objective) == ("optimal", pytest.approx(whole.objective))
    assert "corridors" not in whole.stats


@given(case=cases.cases("budgeted"))
def test_a_bare_model_takes_an_objective_of_ones_own_and_keeps_the_limits(case):
    model, frame = rsp.build_model(case.problem, "bare"), case.problem.to_frame()
    assert set(model.component_map()) == {"x", "flow_balance"}
    model.cost = pyo.Objective(expr=sum(c * model.x[row] for row, c in frame["cost"].items()))
    nominal = {path: cases.oracle.total(case.arcs, path, 2) for path in case.values}
    cases.Case(case.problem, nominal, case.arcs).check(rsp.solve_model(model))


def test_three_stops_across_manhattan(data):
    network = rsp.read_network(data / "manhattan/edges.csv", columns=["id", "tail", "head"])
    problem = rsp.BudgetedProblem(network, 3480, 2606, 1 + network.arcs["id"] % 7)
    model, stops = rsp.build_model(problem), [1104, 2092, 718]
    model.visit = pyo.Constraint(
        stops, rule=lambda m, v: sum(m.x[r] for r in network.arcs.query(f"head == {v}").index) == 1
    )
    result = rsp.solve_model(model, time_limit=60)
    assert result.status == "optimal"
    assert set(stops) <= set(result.path)


@pytest.mark.parametrize("blocks", [1, 2])
def test_searches_that_find_the_answer_prove_it_with_no_solver(blocks):
    """A margin for rounding as wide as a tie would leave their bound just short."""
    for seed in range(8):
        grid, model = rsp.generate("grid", seed, rows=5), pyo.ConcreteModel()
        model.trip = pyo.Block(range(blocks), rule=lambda block, _, p=grid: rsp.add_path(block, p))
        best = rsp.solve(grid).arcs
        model.apart = pyo.Constraint(expr=model.trip[0].x[best[2]] + model.trip[0].x[best[5]] <= 1)
        model.goal = pyo.Objective(expr=sum(block.value for block in model.trip.values()))
        result = rsp.solve_model(model)
        assert (result.status, result.stats["solves"]) == ("optimal", 0)
