"""Time limits, interrupts, the memory guard, progress and threads."""

import _thread
import gc
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache

import cases
import numpy as np
import pandas as pd
import pytest

import robustsp as rsp
from robustsp.collector import collector_paused
from robustsp.errors import NoAnswer
from robustsp.solvers import adapter_for

pytestmark = pytest.mark.usefixtures("undisturbed")


@cache
def hard(kind):
    """A problem that the papers' methods need minutes for, and its optimum or a path's value."""
    if kind == "budgeted":
        problem = rsp.generate("grid", 1, rows=60, gamma=20, alpha=0.25)
    elif kind == "regret":
        problem = rsp.generate("K-4002-200-0.9-5", 1)
    elif kind == "route":
        problem = rsp.generate("vehicles", 1, customers=40, width=150)
    elif kind == "scenarios":
        values = np.random.default_rng(0).integers(1, 101, (len(arcs := cases.grid(11)), 50))
        problem = rsp.ScenarioProblem(arcs, 0, 11**2 - 1, values, "worst")
    else:
        arcs = rsp.generate("grid", 1, rows=150).network.arcs
        problem = rsp.SecondMomentProblem(arcs, 0, 150**2 - 1, "cost", 1e4 * arcs["r1"])
    return problem, rsp.solve(problem).objective


ENDLESS = {
    "budgeted": lambda: rsp.generate("grid", 1, rows=60, resources=6, gamma=6, cost_gamma=6),
    "the papers": lambda: rsp.generate("grid", 1, rows=110, gamma=20, alpha=0.25),
    "regret": lambda: rsp.RegretProblem(*cases.two_way_grid(80), 0.1, 0.2),
    "route": lambda: rsp.generate("vehicles", 1, customers=120, width=300, gamma=3),
    "scenarios": lambda: rsp.generate("correlated", rows=60, correlation=0, risk="worst"),
}


@cache
def bracketed(name):
    """A problem, and two values between which its optimum lies."""
    problem = ENDLESS[name]()
    known = rsp.solve(problem, time_limit=0.5)
    return problem, known.bound, known.objective


def endless(kind, way):
    """The same for a problem that this way does not finish in seconds."""
    rsp.build_model(rsp.generate("grid", rows=2))  # Importing Pyomo cannot be cut short.
    if "solver" in way or kind == "moment":
        problem, optimum = hard(kind)  # It is small enough for its model to be built in time.
        return problem, optimum, optimum
    is_a_papers = kind == "budgeted" and way["method"] in ("mls", "labeling", "sequential")
    return bracketed("the papers" if is_a_papers else kind)


# These end within moments. test_stops.py stops the exact ones at each of their checkpoints.
QUICK = {("regret", "midpoint"), ("regret", "layered")}
QUICK |= {("moment", "auto"), ("moment", "labeling"), ("moment", "mip")}
METHODS = [(kind, name) for kind in cases.KINDS for name in rsp.available_methods(kind)]
BY_DEFAULT = [(kind, {"method": name}) for kind, name in METHODS if (kind, name) not in QUICK]
IN_A_SOLVER = [
    (kind, {"method": "mip", "solver": solver, "reduce": False})
    for kind in cases.KINDS
    for solver in cases.SOLVERS
    if (kind, "mip") not in QUICK
]
# Ctrl-C reaches all searches in the same way, so one of each kind will do.
SEARCHES = [(kind, {"method": "glc" if kind == "moment" else "auto"}) for kind in cases.KINDS]


def each_of(ways):
    ids = [f"{kind}-{cases.name_of(way)}" for kind, way in ways]
    return pytest.mark.parametrize(("kind", "way"), ways, ids=ids)


def check_stopped(result, reason, least, most):
    """The optimum lies from `least` to `most`."""
    assert (result.status, result.stop_reason) == ("feasible", reason)
    slack = 1e-9 * abs(most)
    assert result.bound is None or result.bound <= most + slack
    assert result.objective >= least - slack


@each_of(BY_DEFAULT + IN_A_SOLVER)
def test_the_time_limit_covers_the_whole_solve(kind, way):
    problem, least, most = endless(kind, way)
    start = time.perf_counter()
    result = rsp.solve(problem, time_limit=0.4, **way)
    assert time.perf_counter() - start < 1.9
    check_stopped(result, "time limit", least, most)


@each_of([*SEARCHES, *IN_A_SOLVER, ("regret", {"method": "branch-and-cut"})])
def test_ctrl_c_returns_the_best_path_so_far(kind, way):
    problem, least, most = endless(kind, way)
    pressed = []

    def press(progress):
        if progress.seconds > 0.15 and not pressed:
            pressed.append(time.perf_counter())
            _thread.interrupt_main()

    result = rsp.solve(problem, progress=press, time_limit=20, **way)
    assert time.perf_counter() - pressed[0] < 2
    check_stopped(result, "interrupt", least, most)


@pytest.mark.parametrize("solver", cases.SOLVERS)
def test_building_a_large_model_stops_at_the_limit(solver):
    problem = rsp.generate("grid", rows=250)
    start = time.perf_counter()
    result = rsp.solve(problem, "mip", solver, time_limit=0.5, **cases.BARE)
    assert time.perf_counter() - start < 2
    assert (result.status, result.stop_reason, result.objective) == ("unknown", "time limit", None)


@pytest.mark.parametrize("kind", cases.KINDS)
def test_a_search_leaves_nothing_for_the_paused_collector(kind):
    def garbage(method):
        gc.collect()
        with collector_paused():
            rsp.solve(hard(kind)[0], method, time_limit=0.1)
            return gc.collect()

    for method, info in rsp.available_methods(kind).items():
        # Imports and other threads leave cycles too, but not every time.
        assert info.uses_solver or any(garbage(method) == 0 for _ in range(5)), method
    assert gc.isenabled()


@pytest.mark.parametrize("risk", ["cvar", "regret", "mean-std"])
def test_the_time_limit_holds_with_very_many_scenarios(risk):
    scenarios = np.random.default_rng(0).uniform(1, 100, (48, 100_000))
    problem = rsp.ScenarioProblem(cases.grid(4), 0, 15, scenarios, risk)
    assert rsp.solve(problem, time_limit=0.3).stats["seconds"]["total"] < 1.5


@cases.every_kind
@pytest.mark.parametrize("reason", ["time limit", "memory guard", "interrupt"])
def test_a_long_list_of_paths_keeps_its_limits(kind, reason):
    values = np.random.default_rng(0).integers(1, 100, (50, 2)).tolist()
    arcs = pd.DataFrame([(n // 2, n // 2 + 1, a, a + b) for n, (a, b) in enumerate(values)])
    problem = cases.problem_on(kind, arcs.set_axis(["tail", "head", "a", "b"], axis=1), 0, 25)
    limits = {
        "time limit": {"time_limit": 0.5},
        "memory guard": {"memory_limit": 0.04 if kind == "route" else 0.1},
        "interrupt": {"progress": lambda state: state.seconds > 0.5 and _thread.interrupt_main()},
    }
    start = time.perf_counter()
    with pytest.warns(rsp.InputWarning, match=f"stopped by {reason} after"):
        found = [each.objective for each in rsp.best_paths(problem, 10**6, **limits[reason])]
    assert found == sorted(found) != []
    assert len(found) < 1000 if reason == "memory guard" else time.perf_counter() - start < 2


def test_price_proves_nothing_at_a_limit():
    trip = rsp.generate("vehicles", customers=40, width=150)
    for limit in ({"time_limit": 0}, {"memory_limit": 0.01}):
        assert not rsp.price(trip, exact=True, **limit).proved


def test_a_users_model_stops_at_the_limit_with_a_path():
    problem, optimum = hard("budgeted")
    result = rsp.solve_model(rsp.build_model(problem), time_limit=3, reduce=False)
    assert (result.status, result.stop_reason) == ("feasible", "time limit")
    assert result.objective >= optimum
    assert result.stats["seconds"]["total"] < 4.5


@pytest.mark.parametrize(
    ("kind", "method"),
    [
        *[("budgeted", method) for method in ("threshold", "mls", "labeling", "sequential")],
        *[("regret", m) for m in ("branch-and-bound", "ranking", "oracle-branching", "layered")],
        *[("moment", method) for method in ("ebf", "glc", "ebf-fc", "ebf-si", "ebf-rv")],
        *[(kind, "labeling") for kind in ("route", "scenarios")],
    ],
)
def test_the_memory_guard_stops_a_search_with_its_best_path(kind, method):
    problem, optimum = hard(kind)
    result = rsp.solve(problem, method, memory_limit=0.05, time_limit=30)
    check_stopped(result, "memory guard", optimum, optimum)


def test_the_memory_guard_counts_the_labels_of_a_depth_first_search():
    values = np.random.default_rng(0).integers(1, 101, (len(arcs := cases.grid(14)), 50))
    problem = rsp.ScenarioProblem(arcs, 0, 195, values, level=0.98)
    result = rsp.solve(problem, "labeling", memory_limit=0.05, time_limit=4)
    assert result.stop_reason == "memory guard" and result.stats["labels"] < 5000


HARD_SETS = {
    "factors": lambda: rsp.generate("districts", rows=30, within="factors"),
    "overlapping": lambda: rsp.generate("districts", rows=30, within="overlapping"),
    "quantile": lambda: rsp.generate("correlated", rows=60, correlation=0, risk="quantile"),
}


@pytest.mark.parametrize("name", HARD_SETS)
def test_sets_and_deadlines_keep_the_limits(name):
    problem = HARD_SETS[name]()
    timed = rsp.solve(problem, time_limit=0.5)
    assert (timed.status, timed.stop_reason) == ("feasible", "time limit")
    assert timed.stats["seconds"]["total"] < 2
    search = "labeling" if name == "quantile" else "threshold"
    cramped = rsp.solve(problem, search, memory_limit=0.02, time_limit=20)
    assert (cramped.status, cramped.stop_reason) == ("feasible", "memory guard")


def test_the_memory_guard_on_the_exponential_family():
    problem = rsp.generate("moment-exponential", stages=25)
    result = rsp.solve(problem, "glc", representation="variance", memory_limit=0.5)
    assert (result.stop_reason, result.arcs is not None) == ("memory guard", True)
    front = rsp.pareto_front(problem, memory_limit=0.5)
    assert not front.attrs["complete"]
    assert len(front) > 0


def test_progress_and_history_only_ever_improve():
    seen = []
    result = rsp.solve(hard("budgeted")[0], "mls", time_limit=1, progress=seen.append)
    assert len(seen) >= 3
    assert seen[-1].gap == pytest.approx(1 - seen[-1].bound / seen[-1].objective)
    history = [each for each in result.stats["history"] if each["objective"] is not None]
    assert (np.diff([each["objective"] for each in history]) <= 0).all()
    assert (np.diff([each["bound"] for each in history]) >= 0).all()
    assert (history[-1]["objective"], history[-1]["bound"]) == (result.objective, result.bound)


@pytest.mark.parametrize("solver", cases.SOLVERS)
@pytest.mark.parametrize("method", ["benders", "mip"])
def test_looking_at_a_running_solver_never_takes_a_fractional_point(method, solver, monkeypatch):
    """SCIP announces the optimum of Benders's linear preamble as an incumbent."""
    run = adapter_for(solver)._run

    def lingering(self, request):
        outcome = run(self, request)
        time.sleep(0.06)  # Longer than the caller's pause between looks.
        return outcome

    monkeypatch.setattr(adapter_for(solver), "_run", lingering)
    problem = rsp.generate("K-42-20-0.9-5", 3)
    options = {"preamble": 15} if method == "benders" else cases.BARE
    result = rsp.solve(problem, method, solver, **options)
    assert result.objective == pytest.approx(rsp.solve(problem).objective)


def test_solves_from_several_threads_do_not_disturb_each_other(samples):
    work = [(kind, way) for kind in cases.KINDS for way in cases.configurations(kind)] * 2

    def solve(number):
        kind, way = work[number]
        return rsp.solve(samples[kind], threads=1 + number % 2, **way).objective

    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(solve, range(len(work)))) == [cases.OPTIMA[kind] for kind, _ in work]


def test_auto_goes_on_to_the_milp_at_the_memory_guard():
    problem = rsp.generate("grid", 1, rows=8, resources=5, gamma=2, alpha=0.4)
    assert rsp.solve(problem, "threshold", memory_limit=0.001).stop_reason == "memory guard"
    result = rsp.solve(problem, memory_limit=0.001)
    assert (result.status, result.solver) == ("optimal", "highs")
    assert result.objective == rsp.solve(problem).objective


def test_a_stopped_front_holds_only_rows_of_the_whole_front():
    arcs, rng = rsp.generate("grid", rows=30).network.arcs, np.random.default_rng(0)
    moments = rng.integers(1, 3, len(arcs)), rng.random(len(arcs))
    problem = rsp.SecondMomentProblem(arcs, 0, 899, *moments)
    whole = rsp.pareto_front(problem)["variance"].tolist()
    parts = []
    for tenths in range(1, 40):
        with suppress(NoAnswer):
            parts.append(rsp.pareto_front(problem, memory_limit=tenths / 10)["variance"])
    assert any(0 < len(part) < len(whole) for part in parts)
    assert all(part.tolist() == whole[: len(part)] for part in parts)


def test_the_collector_resumes_only_after_the_last_of_overlapping_pauses():
    first, second = collector_paused(), collector_paused()
    first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
    assert not gc.isenabled()
    second.__exit__(None, None, None)
    assert gc.isenabled()
