"""The textbook rows that a practitioner writes in plain Pyomo. Nothing here uses robustsp."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd
import pyomo.environ as pyo


def add_balance(block: Any, arcs: pd.DataFrame, supply: Mapping[int, Any]) -> None:
    """At each node, `block.x` out less `block.x` in is the node's supply."""
    leaving = arcs.groupby("tail").indices
    entering = arcs.groupby("head").indices

    def balance(block: Any, node: int) -> Any:
        out = pyo.quicksum(block.x[row] for row in leaving.get(node, ()))
        into = pyo.quicksum(block.x[row] for row in entering.get(node, ()))
        return out - into == supply.get(node, 0)

    block.balance = pyo.Constraint(sorted({*leaving, *entering}), rule=balance)


def close_zones(block: Any, arcs: pd.DataFrame, zones: Collection[int], source: int) -> None:
    """Nothing leaves a zone but the source."""
    for row in arcs.index[arcs["tail"].isin(zones) & (arcs["tail"] != source)]:
        block.x[row].setub(0)


def add_flows_by_source(
    block: Any,
    arcs: pd.DataFrame,
    demands: Mapping[tuple[int, int], Any],
    zones: Collection[int] = (),
) -> None:
    """One flow on the arcs for all demands of a source, and `block.load` as their sum."""
    supplies: dict[int, dict[int, Any]] = defaultdict(lambda: defaultdict(float))
    for (source, target), amount in demands.items():
        supplies[source][source] += amount
        supplies[source][target] -= amount

    def from_a_source(own: Any, source: int) -> None:
        own.x = pyo.Var(arcs.index, domain=pyo.NonNegativeReals)
        close_zones(own, arcs, zones, source)
        add_balance(own, arcs, supplies[source])

    def total(block: Any, row: int) -> Any:
        return block.load[row] == pyo.quicksum(own.x[row] for own in block.flow.values())

    block.flow = pyo.Block(list(supplies), rule=from_a_source)
    block.load = pyo.Var(arcs.index, domain=pyo.NonNegativeReals)
    block.total = pyo.Constraint(arcs.index, rule=total)


def add_path(
    block: Any, arcs: pd.DataFrame, source: int, target: int, zones: Collection[int], used: Any = 1
) -> None:
    block.x = pyo.Var(arcs.index, domain=pyo.Binary)
    close_zones(block, arcs, zones, source)
    add_balance(block, arcs, {source: used, target: -used})


def worst_time(block: Any, arcs: pd.DataFrame, gamma: float) -> Any:
    """Bertsimas and Sim's dual of the `time` of `block.x`, where Γ arcs add their `delay`."""
    delay = arcs["delay"].tolist()
    block.threshold = pyo.Var(domain=pyo.NonNegativeReals)
    block.excess = pyo.Var(arcs.index, domain=pyo.NonNegativeReals)
    block.covered = pyo.Constraint(
        arcs.index, rule=lambda b, row: b.threshold + b.excess[row] >= delay[row] * b.x[row]
    )
    return weighted(arcs["time"], block.x) + gamma * block.threshold + sum(block.excess.values())


def weighted(weights: pd.Series, by_row: Any) -> Any:
    return pyo.quicksum(weight * by_row[row] for row, weight in weights.items())
