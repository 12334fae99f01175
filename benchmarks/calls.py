"""Every public function and every command, on a small input, a usual one and ten times that."""

from __future__ import annotations

import contextlib
import io
import signal
import time
import warnings
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import pandas as pd
import pyomo.environ as pyo

import robustsp as rsp
from benchmarks.measure import Bench, in_a_process
from benchmarks.tables import Rows, times
from benchmarks.town import ROBUST_TIME, Town
from robustsp.cli import run

# It prepares a call on a town. Only the call that it returns is timed.
Case = Callable[[Town], Callable[[], object]]

_CAP = 10
_REPEATS = 3
_SECONDS_WORTH_A_REPEAT = 0.05
_LONG = {"value": "seconds", "occasion": "day"}
_ENDS = "town.csv --source {source} --target {target}"


def command(line: str) -> Case:
    """A command, without the start of Python."""

    def prepare(town: Town) -> Callable[[], None]:
        _, source, target = town.trip
        words = line.format(source=source, target=target, town=town).split()
        return partial(_run_quietly, [town.file(word) for word in words])

    return prepare


def _run_quietly(words: list[str]) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        assert run(words) == 0, words


def within(uncertainty: rsp.Budget | rsp.Ellipsoid) -> Case:
    cost = rsp.Cost("time", deviation="delay", within=uncertainty)
    return lambda town: partial(rsp.solve, rsp.BudgetedProblem(*town.trip, cost))


def drawn(plot: Callable[..., Any], *arguments: Any) -> Callable[[], None]:
    return lambda: plot(*arguments).figure.savefig("plot.png")


def on_a_block(add: Callable[..., None], *arguments: Any) -> Callable[[], None]:
    model = pyo.ConcreteModel()
    model.block = pyo.Block()
    return partial(add, model.block, *arguments)


def solved(town: Town, add: Callable[..., None], problem: rsp.Problem, **options: Any) -> Any:
    """Building a fleet's model, and solving it to a gap of 1 %."""
    town.cap  # noqa: B018 (finding it is no part of the call)
    return lambda: rsp.solve_model(town.fleet(add, problem, **options), gap=0.01)


def with_an_adversary(town: Town, add: Callable[..., None], data: Any) -> Callable[[], object]:
    model = town.fleet(rsp.add_flows, town.plain)
    model.cap.deactivate()
    model.bad_day = pyo.Block()

    def add_and_solve() -> rsp.Result:
        add(model.bad_day, town.network, model.fleet.load, data)
        model.goal.expr = model.bad_day.value
        return rsp.solve_model(model, gap=0.01)

    return add_and_solve


def with_a_visit(town: Town) -> pyo.ConcreteModel:
    model = rsp.build_model(town.robust)
    model.stop = pyo.Constraint(expr=rsp.visits(model, town.trip[1] - 1) == 1)
    return model


def with_a_conflict(town: Town) -> pyo.ConcreteModel:
    model = with_a_visit(town)
    model.short = pyo.Constraint(expr=rsp.path_sum(model, 1) <= 2)
    return model


def vehicles(town: Town) -> Any:
    return rsp.generate("vehicles", customers=round(town.count**0.5))


def _flow(town: Town) -> Any:
    return town.arcs.index.isin(town.result.arcs or [])


def _compared(town: Town) -> pd.DataFrame:
    return rsp.compare_models(town.network, town.days, [town.trip[1:]])


def _mean(town: Town) -> rsp.ScenarioProblem:
    return rsp.ScenarioProblem(*town.trip, town.days, risk="mean")


BY_ARCS: dict[str, Case] = {
    "*SciPy's Dijkstra*": lambda t: t.one_tree,
    "*pandas.read_csv*": lambda t: partial(pd.read_csv, t.file("town.csv")),
    "`read_network`": lambda t: partial(rsp.read_network, t.file("town.csv")),
    "`Network`": lambda t: partial(rsp.Network, t.arcs, coordinates=t.places),
    "its `connected`": lambda t: t.network.connected,
    "its `with_turns`": lambda t: partial(t.network.with_turns, u_turns=False),
    "its `nearest`": lambda t: partial(t.network.connected().nearest, 11.001, 50.001),
    "`add_travel_times`": lambda t: partial(rsp.add_travel_times, t.network),
    "`generate`": lambda t: partial(rsp.generate, "grid", rows=t.side),
    "`write_problem`": lambda t: partial(rsp.write_problem, t.limited, "written.json"),
    "`read_problem`": lambda t: partial(rsp.read_problem, t.file("problem.json")),
    "`available_methods`": lambda t: partial(rsp.available_methods, t.plain),
    "`solve`: `BudgetedProblem` with a `Cost`": lambda t: partial(rsp.solve, t.robust),
    "with a `Resource`": lambda t: partial(rsp.solve, t.limited),
    "with a `Budget`": within(rsp.Budget(1, by="district")),
    "with an `Ellipsoid`": within(rsp.Ellipsoid(2)),
    "`RegretProblem`": lambda t: partial(rsp.solve, t.regret),
    "`SecondMomentProblem`": lambda t: partial(rsp.solve, t.moment),
    "`ScenarioProblem`": lambda t: partial(rsp.solve, t.scenarios),
    "`RouteProblem`": lambda t: partial(rsp.solve, rsp.RouteProblem(*t.trip, ROBUST_TIME)),
    "`cross_check`": lambda t: partial(rsp.cross_check, t.limited),
    "`prepared_paths`, 2 to 1 %": lambda t: partial(rsp.prepared_paths, _mean(t), 2, gap=0.01),
    "`pareto_front`": lambda t: partial(rsp.pareto_front, t.moment),
    "`build_model`": lambda t: partial(rsp.build_model, t.limited),
    "`add_path`": lambda t: on_a_block(rsp.add_path, t.limited),
    "`path_sum`": lambda t: partial(rsp.path_sum, rsp.build_model(t.plain), "length"),
    "`solve_model`, with `visits`": lambda t: partial(rsp.solve_model, with_a_visit(t)),
    "`solve_relaxation`": lambda t: partial(rsp.solve_relaxation, rsp.build_model(t.plain)),
    "`find_conflict`": lambda t: partial(rsp.find_conflict, with_a_conflict(t)),
    "`export_model`": lambda t: partial(rsp.export_model, rsp.build_model(t.plain), "model.lp"),
    "`build_benders_master`": lambda t: partial(rsp.build_benders_master, t.regret),
    "`build_benders_primal`": lambda t: partial(rsp.build_benders_primal, t.regret, _flow(t)),
    "`build_benders_dual`": lambda t: partial(rsp.build_benders_dual, t.regret, _flow(t)),
    "`failure_probability`": lambda t: partial(rsp.failure_probability, t.limited, t.result),
    "`bertsimas_sim_bound`": lambda t: partial(rsp.bertsimas_sim_bound, t.limited, t.result),
    "`sweep_gamma`": lambda t: partial(rsp.sweep_gamma, t.limited, range(4)),
    "`least_gamma`": lambda t: partial(rsp.least_gamma, t.limited, 0.01),
    "`write_map`": lambda t: partial(rsp.write_map, t.result, "map.html"),
    "`plot_path`": lambda t: drawn(rsp.plot_path, t.result),
    "`plot_bounds`": lambda t: drawn(rsp.plot_bounds, t.result),
    "`plot_sweep`": lambda t: drawn(rsp.plot_sweep, rsp.sweep_gamma(t.limited, [1, 3], samples=99)),
    "`plot_pareto`": lambda t: drawn(rsp.plot_pareto, rsp.pareto_front(t.moment)),
    "`robustsp budgeted`": command(f"budgeted {_ENDS} --cost length --limit time={{town.limit}}"),
    "`robustsp regret`": command(f"regret {_ENDS} --lower time --upper worst"),
    "`robustsp moment`": command(f"moment {_ENDS} --mean time --std delay"),
    "`robustsp route`": command(f"route {_ENDS} --cost time"),
    "`robustsp solve`": command("solve problem.json"),
    "`robustsp risk`": command("risk problem.json --gammas 0,1,2,3"),
    "`robustsp generate`": command("generate grid rows={town.side} --out grid.json"),
    "`robustsp export`": command("export problem.json --out model.mps"),
    "`robustsp methods`": command("methods"),
}
BY_DAYS: dict[str, Case] = {
    "*pandas.pivot*": lambda t: partial(t.feed.pivot, index=["tail", "head"], columns="day"),
    "`observed_scenarios`": lambda t: partial(rsp.observed_scenarios, t.network, t.feed, **_LONG),
    "`fit_observations`": lambda t: partial(rsp.fit_observations, t.network, t.feed, **_LONG),
    "`judge_paths`": lambda t: partial(rsp.judge_paths, t.plain, {"best": t.result}, t.days),
    "`compare_models`": lambda t: partial(_compared, t),
    "`promise`": lambda t: partial(rsp.promise, t.scenarios, 0.8),
    "`add_risk`, solved": lambda t: with_an_adversary(t, rsp.add_risk, t.days),
    "`plot_totals`": lambda t: drawn(rsp.plot_totals, rsp.solve(t.scenarios)),
    "`plot_models`": lambda t: drawn(rsp.plot_models, _compared(t)),
    "`robustsp scenarios`": command(f"scenarios {_ENDS} --scenarios days.csv"),
    "`robustsp fit`": command("fit town.csv --observations days.csv --out fitted.csv"),
    "`robustsp compare`": command("compare town.csv --observations days.csv --pairs 2"),
}
BY_PAIRS: dict[str, Case] = {
    "`solve_many`, plain": lambda t: partial(rsp.solve_many, t.plain, t.pairs),
    "with Γ = 3": lambda t: partial(rsp.solve_many, t.robust, t.pairs),
    "`robustsp budgeted --pairs`": command(
        "budgeted town.csv --cost 1 --pairs pairs.csv --out a.csv"
    ),
    "`add_trips` under caps, solved": lambda t: solved(t, rsp.add_trips, t.plain),
    "`add_flows` under caps, solved": lambda t: solved(t, rsp.add_flows, t.plain),
    "in whole amounts": lambda t: solved(t, rsp.add_flows, t.plain, whole=True),
    "with Γ = 3 on each path": lambda t: solved(t, rsp.add_flows, t.robust),
    "with `add_worst_case`": lambda t: with_an_adversary(t, rsp.add_worst_case, ROBUST_TIME),
    "`solve_relaxation` of flows": lambda t: partial(
        rsp.solve_relaxation, t.fleet(rsp.add_flows, t.plain)
    ),
    "their `to_frame`": lambda t: solved(t, rsp.add_flows, t.plain)().to_frame,
    "their `to_dict`": lambda t: solved(t, rsp.add_flows, t.plain)().to_dict,
    "their `write_map`": lambda t: partial(
        rsp.write_map, solved(t, rsp.add_flows, t.plain)(), "map.html"
    ),
}
BY_PATHS: dict[str, Case] = {
    "`best_paths`, budgeted": lambda t: partial(rsp.best_paths, t.robust, t.count),
    "regret": lambda t: partial(rsp.best_paths, t.regret, t.count),
    "second moment": lambda t: partial(rsp.best_paths, t.moment, t.count),
    "scenarios": lambda t: partial(rsp.best_paths, t.scenarios, t.count),
}
BY_ALTERNATIVES: dict[str, Case] = {
    "`alternatives`, plain": lambda t: partial(rsp.alternatives, t.plain, t.count),
    "with Γ = 3": lambda t: partial(rsp.alternatives, t.robust, t.count),
}
BY_LEGS: dict[str, Case] = {
    "`price`": lambda t: partial(rsp.price, vehicles(t)),
    "`plot_schedule`": lambda t: drawn(rsp.plot_schedule, rsp.solve(vehicles(t))),
}
BY_RUNS: dict[str, Case] = {
    "`plan_experiment`": lambda t: partial(rsp.plan_experiment, t.file("runs.toml")),
    "`run_experiment`": lambda t: partial(rsp.run_experiment, t.file("runs.toml"), "new"),
    "`read_results`": lambda t: partial(rsp.read_results, t.file("runs")),
    "`write_report`": lambda t: partial(rsp.write_report, t.file("runs")),
    "`robustsp run`": command("run runs.toml --out new"),
    "`robustsp report`": command("report runs"),
}
# What grows, its three sizes, the town of each size, and the calls.
TABLES: list[tuple[str, tuple[int, ...], Callable[[int], Town], dict[str, Case]]] = [
    ("Arcs", (360, 5_040, 50_624), lambda arcs: Town(round(arcs**0.5 / 2 + 0.5)), BY_ARCS),
    ("Days", (15, 50, 500), lambda days: Town(25, day_count=days), BY_DAYS),
    ("Pairs", (20, 500, 5_000), partial(Town, 25), BY_PAIRS),
    ("Paths", (3, 30, 300), partial(Town, 36), BY_PATHS),
    ("Alternatives", (1, 2, 20), partial(Town, 25), BY_ALTERNATIVES),
    ("Legs of a tour", (100, 1_000, 10_000), partial(Town, 5), BY_LEGS),
    ("Runs", (1, 4, 40), partial(Town, 5), BY_RUNS),
]


class _Overdue(BaseException):
    """No handler of the package takes it for a failure of its own."""


def _give_up(*_: object) -> None:
    raise _Overdue


def _once(case: Case, town: Town) -> float:
    warnings.simplefilter("ignore", rsp.InputWarning)
    call = case(town)
    signal.signal(signal.SIGALRM, _give_up)
    signal.alarm(_CAP)
    start = time.perf_counter()
    with contextlib.suppress(_Overdue):
        call()
    return time.perf_counter() - start


def _seconds(case: Case, town: Town) -> float:
    """The least of a few runs. Each has a new process, so that none gains by another's caches."""
    spans: list[float] = []
    while len(spans) < _REPEATS and sum(spans) < _SECONDS_WORTH_A_REPEAT:
        spans.append(in_a_process(partial(_once, case, town)))
    return min(spans)


def _with_its_data(town: Town) -> Town:
    """The tables are made before the processes are forked, so that no call is timed for them."""
    for name in ("network", "days", "pairs"):
        getattr(town, name)
    return town


def calls(bench: Bench) -> Rows:
    for name in rsp.__all__:  # The package imports a name when it is first used.
        getattr(rsp, name)
    import_module("matplotlib.pyplot")
    for what, sizes, town_of, cases in TABLES:
        towns = [_with_its_data(town_of(size)) for size in sizes]
        for title, case in cases.items():
            spans = [_seconds(case, town) for town in towns]
            cells = {f"{size:,}": span for size, span in zip(sizes, spans, strict=True)}
            bench.records.append({"set": what, "query": title} | cells)
            growth = times(spans[2] / spans[1], is_lower_bound=spans[2] >= _CAP)
            yield {what: title} | cells | {"Growth": growth}
