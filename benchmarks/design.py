"""Fixed-charge network design with demands that split: the Canad C instances."""

from __future__ import annotations

import statistics
from functools import partial
from typing import Any

import pandas as pd
import pyomo.environ as pyo

import robustsp as rsp
from benchmarks import by_hand, duel
from benchmarks.flows import Demands, numbers_in
from benchmarks.measure import Bench
from benchmarks.queries import DATA
from benchmarks.tables import Rows, percent

COLUMNS = ["tail", "head", "cost", "capacity", "fixed", "unused", "number"]


def canad(name: str) -> tuple[pd.DataFrame, Demands]:
    return numbers_in(DATA / "canad" / f"{name}.dow", COLUMNS, skip=1)


def _add_strong_flows(block: Any, arcs: pd.DataFrame, demands: Demands, is_open: Any) -> None:
    """A flow for each pair, with a row that ties it to each arc's variable."""

    def of_a_pair(own: Any, source: int, target: int) -> None:
        amount = demands[source, target]
        most = arcs["capacity"].clip(upper=amount).tolist()
        own.x = pyo.Var(arcs.index, domain=pyo.NonNegativeReals)
        own.link = pyo.Constraint(
            arcs.index, rule=lambda b, row: b.x[row] <= most[row] * is_open[row]
        )
        by_hand.add_balance(own, arcs, {source: amount, target: -amount})

    block.flow = pyo.Block(list(demands), rule=of_a_pair)
    block.load = pyo.Expression(
        arcs.index, rule=lambda b, row: pyo.quicksum(own.x[row] for own in b.flow.values())
    )
    block.value = pyo.Expression(expr=by_hand.weighted(arcs["cost"], block.load))


def designed(arcs: pd.DataFrame, demands: Demands, is_by_hand: bool = False) -> Any:
    model = pyo.ConcreteModel()
    model.open = pyo.Var(arcs.index, domain=pyo.Binary)
    model.sent = pyo.Block()
    if is_by_hand:
        _add_strong_flows(model.sent, arcs, demands, model.open)
    else:
        problem = rsp.BudgetedProblem(arcs, *next(iter(demands)), "cost")
        rsp.add_flows(model.sent, problem, demands, only_on=model.open)
    caps = arcs["capacity"].tolist()
    model.cap = pyo.Constraint(
        arcs.index, rule=lambda m, row: m.sent.load[row] <= caps[row] * m.open[row]
    )
    model.goal = pyo.Objective(expr=model.sent.value + by_hand.weighted(arcs["fixed"], model.open))
    return model


def design(bench: Bench) -> Rows:
    runs: dict[str, list[duel.Run]] = {"`add_flows`": [], "Strong arc model on HiGHS": []}
    ours, twins = runs.values()
    for path in sorted((DATA / "canad").glob("*.dow")):
        make = partial(designed, *canad(path.stem))
        ours.append(duel.ours(bench, path.stem, make, 2 * bench.cap))
        twin = partial(make, is_by_hand=True)
        twins.append(duel.by_hand(bench, path.stem, twin, 2 * bench.cap, ours[-1]))
    best = [min(run.objective for run in pair) for pair in zip(ours, twins, strict=True)]
    for title, own in runs.items():
        excess = [
            run.objective / least - 1 for run, least in zip(own, best, strict=True) if run.has_plan
        ]
        yield {
            "Model": title,
            "Proved": f"{sum(run.is_proved for run in own)}/{len(own)}",
            "With a plan": len(excess),
            "Mean gap": percent(statistics.mean(run.gap for run in own)),
            "Plan above the better one, mean": percent(statistics.mean(excess)),
            "At worst": percent(max(excess)),
        }
