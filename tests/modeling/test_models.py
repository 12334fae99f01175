"""Building, extending and exporting models, and what reaches the solver."""

import pickle
import runpy
from pathlib import Path

import cases
import highspy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pyscipopt
import pytest
from cases import BARE, EXECUTABLE_SOLVERS, KINDS, OPTIMA, SOLVERS
from hypothesis import given, strategies as st

import robustsp as rsp

native = pytest.mark.parametrize("solver", SOLVERS)
every_kind = pytest.mark.parametrize("kind", KINDS)


def keep(case, holds):
    return cases.Case(case.problem, {p: v for p, v in case.values.items() if holds(p)}, case.arcs)


@every_kind
@pytest.mark.parametrize("change", ["force", "visit", "pair", "hops"])
@given(draw=st.data(), solver=st.sampled_from(cases.SOLVERS))
def test_a_users_constraint_holds_on_the_simple_path(kind, solver, change, draw):
    case = draw.draw(cases.cases(kind))
    model, arc = rsp.build_model(case.problem), st.integers(0, len(case.arcs) - 1)
    one, other = draw.draw(arc), draw.draw(arc)
    if change == "force":
        model.x[one].fix(1)
        case = keep(case, lambda path: one in path)
    elif change == "visit":
        into = {row for row, arc in enumerate(case.arcs) if arc[1] == case.arcs[one][1]}
        model.visit = pyo.Constraint(expr=sum(model.x[row] for row in into) >= 1)
        case = keep(case, lambda path: bool(into & set(path)))
    elif change == "pair":
        model.pair = pyo.Constraint(expr=model.x[one] - model.x[other] == 0)
        case = keep(case, lambda path: (one in path) == (other in path))
    else:
        model.hops = pyo.Constraint(expr=sum(model.x.values()) >= 4)
        case = keep(case, lambda path: len(path) >= 4)
    result = rsp.solve_model(model, solver)
    case.check(result)
    if result.arcs is not None:
        assert {row for row in model.x if model.x[row].value == 1} == set(result.arcs)


@native
@given(case=cases.cases("budgeted"))
def test_a_changed_objective_is_the_one_reported(solver, case):
    model = rsp.build_model(case.problem)
    model.objective.deactivate()
    model.most_arcs = pyo.Objective(expr=sum(model.x.values()) + 0.5, sense=pyo.maximize)
    result = rsp.solve_model(model, solver)
    if not case.values:
        assert result.status == "infeasible"
        return
    assert result.objective == result.bound == max(map(len, case.values)) + 0.5
    assert tuple(result.arcs) in case.values
    assert len(result.arcs) + 0.5 == result.objective


@native
@every_kind
def test_new_variables_are_solved_for_and_loaded(samples, kind, solver):
    model, plain = rsp.build_model(samples[kind]), rsp.solve(samples[kind])
    model.fee = pyo.Var(domain=pyo.NonNegativeReals)
    model.pay = pyo.Constraint(expr=model.fee >= 0.25 * model.x[plain.arcs[0]])
    model.objective.expr += model.fee
    result = rsp.solve_model(model, solver)
    assert (result.status, result.arcs) == ("optimal", plain.arcs)
    assert result.objective == pytest.approx(OPTIMA[kind] + 0.25)
    assert model.fee.value == pytest.approx(0.25)


@native
def test_a_far_node_is_visited_after_few_solves(solver):
    """Cutting one cycle at a time would meet every small cycle around the node first."""
    problem = rsp.generate("grid", 1, rows=12, gamma=0, slack=10)
    model, arcs = rsp.build_model(problem), problem.network.arcs
    model.visit = pyo.Constraint(expr=sum(model.x[r] for r in arcs.index[arcs["head"] == 22]) == 1)
    result = rsp.solve_model(model, solver)
    assert result.status == "optimal"
    assert 22 in result.path
    assert result.stats["solves"] <= 4


@native
def test_a_users_row_is_not_kept_by_tolerance_alone(solver):
    case = cases.moment([(0, 1, 1, 0), (1, 2, 1, 0), (0, 2, 5, 0)], 0, 2)
    model = rsp.build_model(case.problem)
    model.cap = pyo.Constraint(expr=0.5 * model.x[0] + 0.5000003 * model.x[1] <= 1)
    assert rsp.solve_model(model, solver).arcs == [2]


@native
@every_kind
def test_a_forced_road_of_1e16_is_taken(kind, solver):
    case = cases.of_kind(kind, [(0, 1, 1, 1), (1, 2, 2, 1), (0, 2, 1e16, 0)], 0, 2, limit=1e17)
    model = rsp.build_model(case.problem)
    case.check(rsp.solve_model(model, solver))
    model.x[0].fix(0)
    keep(case, lambda path: 0 not in path).check(rsp.solve_model(model, solver))


@native
def test_an_unbounded_objective_is_an_error(samples, solver):
    model = rsp.build_model(samples["regret"])
    model.gift = pyo.Var(domain=pyo.NonNegativeReals)
    model.objective.expr -= model.gift
    with pytest.raises(rsp.InputError, match="unbounded"):
        rsp.solve_model(model, solver)


@every_kind
def test_clones_and_pickles_are_solved_on_their_own(samples, kind):
    model = rsp.build_model(samples[kind])
    for copy in (model.clone(), pickle.loads(pickle.dumps(model))):
        assert rsp.solve_model(copy).objective == OPTIMA[kind]
        copy.x[1].fix(0)
        assert 1 not in rsp.solve_model(copy).arcs
    assert rsp.solve_model(model).objective == OPTIMA[kind]


def test_components_have_readable_names(samples):
    names = {kind: set(rsp.build_model(each).component_map()) for kind, each in samples.items()}
    shared = {"x", "flow_balance", "objective"}
    assert names["budgeted"] == shared | {"threshold", "excess", "protection", "limit"}
    assert names["regret"] == shared | {"distance", "rival"}
    assert names["moment"] == shared | {"mean", "square", "mean_sum", "square_law", "tangents"}
    textbook, strong = (rsp.build_model(samples["budgeted"], f) for f in ("textbook", "strong"))
    assert (len(textbook.x), len(textbook.protection), len(strong.protection)) == (18, 18, 8)


def test_the_strong_budgeted_model_has_the_tighter_relaxation():
    problem, bounds = rsp.generate("grid", 2, rows=8, alpha=0.25), []
    for formulation in ("textbook", "strong"):
        model = rsp.build_model(problem, formulation)
        model.x.domain = pyo.UnitInterval
        pyo.SolverFactory("highs").solve(model)
        bounds.append(pyo.value(model.objective))
    assert bounds[0] + 1 < bounds[1] <= rsp.solve(problem).objective


NO_NODES = {
    "highs": {"mip_max_nodes": 0, "presolve": "off"},
    "scip": {"limits/nodes": 0, "presolving/maxrounds": 0, "heuristics/trivial/freq": -1},
}
HARDER = {
    "budgeted": ("grid", {"rows": 9}),
    "regret": ("K-62-20-0.9-5", {}),
    "moment": ("moment-random", {"nodes": 80}),
    "route": ("vehicles", {"customers": 9}),
    "scenarios": ("correlated", {"rows": 9, "scenarios": 8}),
}


@native
@cases.every_formulation
def test_the_warm_start_reaches_the_solver(kind, solver, formulation):
    """With no nodes allowed, the solver has an incumbent only if it was given one."""
    problem = rsp.generate(HARDER[kind][0], 3, **HARDER[kind][1])
    if kind == "route":
        pytest.skip("its rounds of cuts come first, and a relaxation takes no start")
    options = {"reduce": False, "formulation": formulation, "solver_options": NO_NODES[solver]}
    cold = rsp.solve(problem, "mip", solver, warm_start=False, **options)
    assert (cold.status, cold.stop_reason) == ("unknown", "solver limit")
    assert cold.stats["solver_objective"] is None
    warm = rsp.solve(problem, "mip", solver, **options)
    assert warm.stats["solver_objective"] == pytest.approx(warm.objective)


@every_kind
def test_mip_ends_in_the_solver_and_auto_need_not(samples, kind):
    reduced = rsp.solve(samples[kind], "mip", "scip")
    assert (reduced.solver, reduced.stats["solves"]) == ("scip", 1 + (kind == "route"))
    assert reduced.stats["arcs_after"] <= reduced.stats["arcs_before"] == 18
    larger = rsp.solve(rsp.generate(HARDER[kind][0], 3, **HARDER[kind][1]), "mip").stats
    assert larger["arcs_after"] < larger["arcs_before"] * (0.9 if kind == "route" else 0.5)
    assert rsp.solve(samples[kind]).solver is None


def test_highs_needs_tangent_cuts_where_scip_takes_the_square(samples):
    highs, scip = (
        rsp.solve(samples["moment"], "mip", s, formulation="textbook", **BARE) for s in SOLVERS
    )
    assert highs.objective == scip.objective == 1093
    assert highs.stats["cuts"] > 0 == scip.stats["cuts"]


@pytest.mark.parametrize("solver", EXECUTABLE_SOLVERS)
@every_kind
@given(draw=st.data())
def test_solvers_that_pyomo_drives_are_exact_too(kind, solver, draw):
    case = draw.draw(cases.cases(kind))
    way = draw.draw(st.sampled_from([{}, BARE, {"reduce": False}]))
    method = draw.draw(st.sampled_from(["mip", "benders"] if kind == "regret" else ["mip"]))
    case.check(rsp.solve(case.problem, method, solver, **way))


@pytest.mark.parametrize("ending", ["lp", "mps"])
@every_kind
def test_exported_files_give_the_optimum_whatever_the_labels(roads, kind, ending, tmp_path):
    odd = ["a b", "x[1]", "Zürich", ("t", 1), 7, "7", "=1+1", "e1", "\\ *"]
    label = dict(zip(roads.nodes, odd, strict=True))
    table = roads.arcs.rename(columns={"time": "Zeit [min] ü"})
    for end in ("tail", "head"):
        table[end] = pd.Series([label[node] for node in table[end]], dtype=object)
    ends = rsp.Network(table, labels="exact"), label["Depot"], label["Port"]
    twins = [
        rsp.Resource("Zeit [min] ü", 45, deviation="delay", gamma=3),
        rsp.Resource("best", 99, deviation="delay", gamma=1, name="Zeit (min) u"),
    ]
    problem = {
        "budgeted": rsp.BudgetedProblem(*ends, "toll", twins),
        "regret": rsp.RegretProblem(*ends, "best", "worst"),
        "moment": rsp.SecondMomentProblem(*ends, "Zeit [min] ü", "time_var"),
        "route": rsp.RouteProblem(*ends, "toll", twins, {label["Harbour"]: 10}),
        "scenarios": rsp.ScenarioProblem(*ends, ["best", "worst"], level=0),
    }[kind]
    rsp.export_model(rsp.build_model(problem), path := tmp_path / f"model.{ending}")
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.optimize()
    chosen = [v.name for v in scip.getVars() if v.name[0] == "x" and scip.getVal(v) > 0.5]
    assert problem.evaluate(int(name[2:-1]) for name in chosen).objective == OPTIMA[kind]
    assert scip.getObjVal() == pytest.approx(OPTIMA[kind])
    if kind != "moment":
        highs = highspy.Highs()
        highs.silent()
        highs.readModel(str(path))
        highs.run()
        assert highs.getObjectiveValue() == pytest.approx(OPTIMA[kind])


@given(case=cases.cases("regret"), draw=st.data())
def test_both_benders_subproblems_equal_the_shortest_path(case, draw):
    if not case.values:
        return
    paths = [draw.draw(st.sampled_from(sorted(case.values))) for _ in range(2)]
    first, second = (np.isin(np.arange(len(case.arcs)), path).astype(float) for path in paths)

    def optima(x):
        models = rsp.build_benders_primal(case.problem, x), rsp.build_benders_dual(case.problem, x)
        return [pyo.SolverFactory("highs").solve(m) and pyo.value(m.objective) for m in models]

    assert optima(first) == pytest.approx([case.problem.evaluate(paths[0]).objective] * 2, abs=1e-7)
    primal, dual = optima((first + second) / 2)
    assert primal == pytest.approx(dual, abs=1e-7)


def test_the_benders_master_with_every_rival_is_the_problem(samples):
    problem = samples["regret"]
    arcs = list(problem.network.arcs[["tail", "head"]].itertuples(index=False))
    rivals = cases.oracle.simple_paths(arcs, "Depot", "Port")
    for given_rivals, value in [([], 0), (rivals, 14)]:
        master = rsp.build_benders_master(problem, given_rivals)
        pyo.SolverFactory("highs").solve(master)
        assert master.regret.value == pytest.approx(value)
        assert rsp.solve_model(master).objective == pytest.approx(value)


def excess_time(script):
    """The share by which the time driven exceeds that of every driver's quickest path."""
    times, _ = script["time_and_integral"](script["roads"].arcs, script["loads"])
    least = 0
    for (source, target), cars in script["demands"].items():
        quickest = rsp.solve(rsp.BudgetedProblem(script["roads"], source, target, times))
        least += cars * quickest.objective
    return times @ script["loads"] / least - 1


EXAMPLES = {
    "column_generation": lambda s: (
        s["outcomes"]["nominal"]["bound"] < s["bound"] <= s["distance"] + 1e-6
        and s["late"] < s["outcomes"]["nominal"]["late"] / 3
        and {stop for route in s["routes"] for stop in route.path} == set(range(21))
    ),
    "weighted_budget": lambda s: s["result"].objective == 37.5,
    "branch_and_price": lambda s: (
        len(rows := [*s["what_gamma_costs_and_buys"](rsp.generate("vehicles", customers=10))]) == 3
        and rows[0][1] <= rows[2][1]
        and rows[0][3] >= rows[2][3]
    ),
    "spare_path": lambda s: (
        s["result"].status == "optimal" and not s["result"].to_frame().index.has_duplicates
    ),
    "shared_capacities": lambda s: (
        0 < s["relaxed"].objective <= s["result"].objective and s["worth"] > 0
    ),
    "network_design": lambda s: (
        set(s["bought"].index) == set(s["result"].to_frame().index)
        and s["bought"]["toll"].sum() == s["result"].objective
    ),
    "prepared_paths": lambda s: (
        rsp.solve(s["problem"]).objective
        > s["result"].objective
        == pytest.approx(rsp.prepared_paths(s["problem"], 2).objective)
    ),
    # At an equilibrium, all drivers together would gain nothing by the quickest paths.
    "equilibrium": lambda s: excess_time(s) == pytest.approx(0, abs=0.02),
    "forbid_a_road": lambda s: (
        s["before"].arcs[1] not in s["after"].arcs and s["after"].objective == 21
    ),
    "visit_a_node": lambda s: s["result"].path == ["Depot", "Market", "Ferry", "Port"],
    "pair_two_arcs": lambda s: (
        (2 in s["result"].arcs) == (15 in s["result"].arcs) and s["result"].objective > 5
    ),
    "own_formulation": lambda s: s["result"].objective == 1000 * 2 + 11 + 9 + 13,
    "another_solver": lambda s: s["result"].objective == s["checked"].objective == 14,
}


@pytest.mark.parametrize(
    "script", sorted((Path(__file__).parents[2] / "models").glob("*.py")), ids=lambda p: p.stem
)
def test_the_example_scripts(script, root, monkeypatch):
    monkeypatch.chdir(root)
    assert EXAMPLES[script.stem](runpy.run_path(str(script)))


def test_tangents_reach_the_published_equilibrium_of_sioux_falls(root, data, monkeypatch):
    monkeypatch.chdir(root)
    equilibrium = runpy.run_path("models/equilibrium.py")["equilibrium"]
    files = [data / f"tntp/SiouxFalls/SiouxFalls_{part}.tntp" for part in ("net", "trips")]
    objective, _ = equilibrium(*map(rsp.read_network, files))
    assert 4231335.287 <= objective <= 4231335.287 * 1.0005
