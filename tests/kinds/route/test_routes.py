"""Routes, against listing every route in every scenario, and against published optima."""

import math
import random
import tracemalloc
from types import SimpleNamespace

import cases
import numpy as np
import oracle
import pandas as pd
import pytest
from cases import long_route, random_route
from hypothesis import given, settings, strategies as st
from tuned import LOW, tuned, tuning_of

import robustsp as rsp
from robustsp.cli import run
from robustsp.kinds.route import sweep
from robustsp.kinds.route.completion_bounds import Steps, _not_negative
from robustsp.kinds.route.extension import Direction
from robustsp.kinds.route.methods import RouteKind
from robustsp.kinds.route.ng_memory import NgMemory, first_memory
from robustsp.kinds.route.tuning import RouteTuning
from robustsp.problems import core_of
from robustsp.search.tracker import Tracker

routes = st.integers(0, 2**32).map(lambda seed: random_route(random.Random(seed)))
many = settings(max_examples=4 * cases.DRAWS)


@pytest.mark.parametrize("pauses", [{}, {"first_allowance": 1}], ids=["plain", "pauses"])
@pytest.mark.parametrize("seed", range(8))
def test_long_routes_are_exact_after_many_sweeps(seed, pauses):
    problem, least = long_route(random.Random(seed))
    with tuned(route=LOW["route"] | {"neighbours": 3} | pauses, search=LOW["search"]):
        result = rsp.solve(problem, "labeling")
    assert (result.status, result.objective) == ("optimal", least)
    assert max(each["bound"] or -math.inf for each in result.stats["history"]) <= least


@pytest.mark.parametrize("seed", [2, 24, 36, 47, 53])
def test_the_corridors_of_the_relaxation_lose_no_route(seed, monkeypatch):
    """The best route lies outside the first corridor, or on arcs of high reduced cost."""
    rng = np.random.default_rng(seed)
    points, prize, load = (
        rng.integers(0, 40, (14, 2)),
        rng.integers(5, 36, 14),
        rng.integers(1, 7, 14),
    )
    load[0] = 0
    tail, head = np.nonzero(~np.eye(14, dtype=bool))
    cost = np.hypot(*(points[tail] - points[head]).T).round() - prize[head]
    arcs = pd.DataFrame({"tail": tail, "head": head, "c": cost, "t": load[head]})
    problem = rsp.RouteProblem(arcs, 0, 0, "c", rsp.Resource("t", load.sum() // 2))
    least = rsp.solve(problem, "labeling").objective
    monkeypatch.setattr(
        RouteKind, "search", lambda kind, tracker, *_, **__: kind.first_path(tracker)
    )
    with tuned("kinds.route.visit_cuts:search_corridors", route={"first_width": 1}) as calls:
        result = rsp.solve(problem)
    assert (result.status, result.objective, calls.total()) == ("optimal", least, 1)


@pytest.mark.parametrize("seed", range(4))
def test_leads_spare_extensions_and_lose_no_walk(seed):
    core = long_route(random.Random(seed), 12)[0]._core
    direction = Direction.of(core)
    costs, size = core.costs[direction.graph.rows], direction.graph.size
    memory = first_memory(direction, NgMemory.of_all(size, np.arange(size)), costs, 4)
    completion = Steps.of(direction, RouteTuning()).table(costs, Tracker(core))

    def cheapest_by_node_and_time(fewest_with_leads):
        tracker = Tracker(core, tuning=tuning_of(route={"fewest_with_leads": fewest_with_leads}))
        walks = sweep.Sweep(
            direction, direction.resources, costs, memory, completion, tracker, math.inf
        )
        walks.run()
        labels, cells = walks.labels(), np.full((size, 100), np.inf)
        np.minimum.at(cells, (labels.node, labels.values[0].astype(int)), labels.cost)
        return np.minimum.accumulate(cells, axis=1).tolist(), walks.work

    (cells, work), (all_cells, all_work) = map(cheapest_by_node_and_time, (0, math.inf))
    assert cells == all_cells
    assert work < all_work


@given(case=routes)
def test_the_model_needs_no_cuts(case):
    import pyomo.environ as pyo

    model = rsp.build_model(case.problem)
    case.check(rsp.solve_model(model))
    if case.values:
        pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 0})
        assert pyo.value(model.objective) == pytest.approx(min(case.values.values()), abs=1e-4)


@many
@given(case=routes, below=st.sampled_from([-1e-6, 2.501]), exact=st.booleans())
def test_price(case, below, exact):
    priced = rsp.price(case.problem, below=below, columns=5, exact=exact)
    wanted = sorted(value for value in case.values.values() if value < below)
    found = [case.values[tuple(each.arcs)] for each in priced.paths]
    assert len({tuple(each.arcs) for each in priced.paths}) == len(found) <= 5
    assert [each.objective for each in priced.paths] == pytest.approx(sorted(found))
    assert bool(found) == bool(wanted) and all(value < below for value in found)
    assert priced.proved or (found and not exact)
    assert not priced.proved or found[:1] == pytest.approx(wanted[:1])


@given(case=routes)
def test_best_paths_and_the_problem_file(case, tmp_path_factory):
    rsp.write_problem(case.problem, file := tmp_path_factory.mktemp("route") / "p.json")
    found = [result.objective for result in rsp.best_paths(rsp.read_problem(file), 4)]
    assert found == pytest.approx(sorted(case.values.values())[:4])


def test_windows_that_tie_in_large_units_do_not_mislead_scip(monkeypatch):
    monkeypatch.setattr(cases, "PALETTES", [[1e7 * v for v in each] for each in cases.PALETTES])
    case = random_route(random.Random(1205))
    case.check(rsp.solve(case.problem, "mip", "scip", **cases.BARE))


def test_a_missed_stop_is_explained():
    arcs = pd.DataFrame({"tail": [*"abc"], "head": [*"bcd"], "t": 10, "h": [9, 4, 6]})
    time = rsp.Resource("t", windows={"b": (20, 30), "d": (0, 45)}, deviation="h", gamma=1.5)
    verdict = rsp.RouteProblem(arcs, "a", "d", "t", time).evaluate(path=[*"abcd"])
    assert verdict.violations == [
        "t reaches 48 at 'd', 3 above its latest of 45, "
        "with the deviation of b -> c (0.5 of it), c -> d"
    ]
    with pytest.raises(rsp.InputError, match="RouteProblem"):
        rsp.BudgetedProblem(arcs, "a", "d", "t", time)
    result = rsp.solve(rsp.RouteProblem(arcs, "a", "d", "t", [rsp.Resource("h", 99), time]))
    assert result.message == "no route keeps the windows of t"


def test_an_infinite_cost_closes_an_arc_for_one_branch():
    trip = rsp.generate("vehicles", customers=12)
    best, costs = rsp.solve(trip), trip.network.arcs["distance"].to_numpy(copy=True)
    costs[best.arcs[1]] = math.inf
    branch = trip.with_costs(costs)
    assert best.arcs[1] not in rsp.solve(branch).arcs
    assert rsp.solve(branch.with_costs("distance")).objective == best.objective
    assert (best.to_frame()["time_worst"] > best.to_frame()["time_nominal"]).any()
    assert len({result.objective for result in rsp.alternatives(trip, 3)}) == 3


def test_a_large_acyclic_graph_needs_no_square_array():
    rng, size = np.random.default_rng(0), 20_000
    tail = np.arange(size - 1).repeat(5)
    head = np.minimum(tail + rng.integers(100, 600, len(tail)), size - 1)
    arcs = pd.DataFrame({"tail": tail, "head": head, "c": rng.normal(size=len(tail))})
    tracemalloc.start()
    result = rsp.solve(rsp.RouteProblem(arcs, 0, size - 1, "c", rsp.Resource(1, 50)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    cheapest = np.where(np.arange(size) == 0, 0.0, np.inf)
    for _ in range(50):
        np.minimum.at(cheapest, head, cheapest[tail] + arcs["c"].to_numpy())
    assert (result.status, result.objective) == ("optimal", pytest.approx(cheapest[-1]))
    assert peak < size**2 / 4


def test_the_command_and_a_config(save, capsys):
    arcs = save("from,to,km,min\nD,007,1,5\n007,B,1,5\nB,D,1,5\n007,D,1,5\nD,B,1,5\nB,007,2,5\n")
    prizes = save("Node;Prize\n007;5,5\nB;4\n", "prizes.csv")
    windows = save("node,earliest,latest\nB,0,6\n", "windows.csv")
    flags = f"--source D --target D --cost km --prizes {prizes} --windows min={windows}"
    assert run(["route", str(arcs), *flags.split(), "--least", "min=11"]) == 0
    assert "-5.5\npath       D -> B -> 007 -> D" in capsys.readouterr().out
    config = save(
        'version = 1\n[[instances]]\nnetwork = "arcs.csv"\nproblem = "route"\n'
        'pairs = [["D", "D"]]\n[instances.parameters]\ncost = "km"\nprizes = "prizes.csv"\n'
        'resources = { min = { windows = "windows.csv" } }\n[[methods]]\nname = "labeling"\n',
        "routes.toml",
    )
    assert rsp.run_experiment(config, config.parent / "out")["objective"].tolist() == [-5.5]


def test_published_optima(data):
    folder = data / "routes"
    optima = pd.read_csv(folder / "spprclib" / "optimal.csv", comment="#", index_col=0).iloc[:, 0]
    for name in ["A-n54-k7-149", "B-n45-k6-54", "P-n50-k10-24", "P-n55-k10-44"]:
        result = rsp.solve(rsp.read_problem(folder / "spprclib" / f"{name}.sppcc"))
        assert (result.status, result.objective) == ("optimal", optima[name])
    duals = pd.read_csv(folder / "pulse" / "duals.csv", header=None, index_col=0)
    optima = pd.read_csv(folder / "pulse" / "optimal.csv", index_col=0).iloc[:, 0]
    for name in ["R201", "R205"]:
        trip = rsp.read_problem(folder / "solomon" / f"{name}.txt")
        result = rsp.solve(trip.with_costs(prizes=duals.loc[name]))
        assert result.objective == pytest.approx(optima[name], abs=1e-5)


TSPLIB = """NAME : three
DIMENSION : 3
EDGE_WEIGHT_TYPE : EUC_2D
CAPACITY : 5
NODE_COORD_SECTION
1 0 0
2 3 4
3 6 8.2
DEMAND_SECTION
1 0
2 3
3 3
PROFIT_SECTION
1 0
2 12
3 25
EOF
"""


def test_a_tsplib_file_is_read_or_refused(save):
    result = rsp.solve(rsp.read_problem(save(TSPLIB, "three.vrp")))
    assert (result.objective, result.path) == (-5, [1, 3, 1])
    for old, new, cause in [
        ("EUC_2D", "GEO", "GEO"),
        ("PROFIT", "PICKUP", "PICKUP"),
        ("3 3\n", "", "DEMAND"),
    ]:
        with pytest.raises(rsp.InputError, match=cause):
            rsp.read_problem(save(TSPLIB.replace(old, new), "three.vrp"))


@pytest.mark.parametrize("is_acyclic", [False, True])
def test_costs_made_not_negative_bound_every_way_on(is_acyclic):
    ends = [(0, 1), (1, 2), (2, 3), (0, 2), (1, 3), (0, 3), *[(2, 1)] * (not is_acyclic)]
    graph = core_of(rsp.BudgetedProblem(cases.network(ends, [], 0, 3), 0, 3, 1)).graph
    direction = SimpleNamespace(graph=graph, depth=graph.depths())
    arcs = list(zip(graph.tail.tolist(), graph.head.tolist(), strict=True))
    for seed in range(cases.DRAWS):
        costs = np.random.default_rng(seed).integers(-9, 5, len(graph)).astype(float)
        lifted, extra = _not_negative(direction, costs)
        assert lifted.min() >= 0
        for node in range(4):
            for path in map(list, oracle.simple_paths(arcs, node, graph.target)):
                assert lifted[path].sum() + extra[node] <= costs[path].sum() + 1e-9


def test_price_finds_a_route_just_below_its_threshold():
    for case in (cases.varied("route", seed) for seed in range(cases.DRAWS // 2)):
        if best := float(min(case.values.values(), default=0)):
            with tuned(**LOW):
                priced = rsp.price(case.problem, below=best + 1e-4 * abs(best), exact=True)
            assert priced.proved and priced.paths[0].objective == pytest.approx(best)


@pytest.mark.parametrize("seed", range(40))
def test_a_route_with_only_limits_is_searched_as_a_budgeted_path(seed):
    case = cases.random_case("budgeted", random.Random(seed))
    path = case.problem
    route = rsp.RouteProblem(path.network, path.source, path.target, path.cost, path.resources)
    spied = "kinds.route.methods:search_routes"
    with tuned(spied) as calls:
        result = rsp.solve(route)
    case.check(result)
    assert not calls[spied] or not case.values  # The cause of infeasibility takes a search.
