"""Budgeted instances: a graph with costs and resources, then deviations and limits on top."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from robustsp.arrays import Floats, Ints
from robustsp.errors import InputError, check_choice, check_number, check_whole
from robustsp.kinds.budgeted.problem import BudgetedProblem
from robustsp.kinds.random_graphs import check_arcs, check_nodes, random_pairs
from robustsp.network import Network
from robustsp.network.topology import MOST_ARCS
from robustsp.problems import Problem, core_of
from robustsp.problems.base import stated_core
from robustsp.uncertainty.sums import Cost, Resource

_MOST_VALUES = 5 * MOST_ARCS


@dataclass(frozen=True)
class Uncertainty:
    """The parameters that all budgeted generators share.

    Parameters
    ----------
    gamma, cost_gamma
        Γ of every resource, and of the cost. None leaves the cost certain.
    deviation
        `"half"` the nominal value, or uniform up to it: `"whole"` or `"real"`.
    alpha
        Each limit is α times the robust use of the cheapest path, plus 1 − α times that of the
        path of least summed resources.
    slack
        In place of `alpha`: each limit is 1 + slack times the robust use of that second path.
    """

    gamma: float = 3
    cost_gamma: float | None = None
    deviation: str = "half"
    alpha: float | None = None
    slack: float | None = None

    def __post_init__(self) -> None:
        check_choice("deviation", self.deviation, ("half", "whole", "real"))
        check_number("gamma", self.gamma)

    def apply(
        self, rng: Generator, base: BudgetedProblem, count: int, keep_limits: bool
    ) -> BudgetedProblem:
        """The base problem with its first `count` resources, made uncertain."""
        names = stated_core(base).sums.names[: count + 1]
        old = base.network
        table = old.arcs[["tail", "head"]].copy()
        for name, nominal in zip(names, stated_core(base).sums.nominal, strict=False):
            table[name] = nominal
            if name != "cost" or self.cost_gamma is not None:
                table[f"{name}_dev"] = self._deviations(
                    rng, np.where(stated_core(base).closed, 0.0, nominal)
                )
        table.loc[stated_core(base).closed, "cost"] = np.inf
        network = Network(
            table, nodes=old.nodes, zones=old.zones, coordinates=old.coordinates, labels="exact"
        )
        network = network.with_turns(old.turns)
        cost = Cost("cost")
        if self.cost_gamma is not None:
            cost = Cost("cost", deviation="cost_dev", gamma=self.cost_gamma)

        def with_limits(limits: list[float]) -> BudgetedProblem:
            resources = [
                Resource(name, limit, deviation=f"{name}_dev", gamma=self.gamma)
                for name, limit in zip(names[1:], limits, strict=False)
            ]
            return BudgetedProblem(network, base.source, base.target, cost, resources)

        problem = with_limits([resource.limit for resource in base.resources])
        if keep_limits and self.alpha is None and self.slack is None:
            return problem
        return with_limits(limits_of(problem, self.alpha, self.slack))

    def _deviations(self, rng: Generator, nominal: Floats) -> Floats:
        if self.deviation == "half":
            return nominal / 2
        share = rng.random(len(nominal))
        return (
            share * nominal
            if self.deviation == "real"
            else np.floor(share * (np.floor(nominal) + 1))
        )


def limits_of(problem: Problem, alpha: float | None, slack: float | None) -> list[float]:
    """The limits that `alpha` or `slack` give, as `Uncertainty` defines them; 0 with no route."""
    if alpha is not None and slack is not None:
        raise InputError("alpha and slack both set the limits; give one of them.")
    core = core_of(problem)
    graph = core.graph
    sums = core.sums
    if sums is None or not graph.has_route():
        return [0.0] * len(problem.resources)
    cheapest, lightest = (
        sums.robust_use(graph.rows[graph.forward(weights[graph.rows]).path()])[1:]
        for weights in (core.typical_costs(), sums.nominal[1:].sum(axis=0))
    )
    if slack is not None:
        return ((1 + check_number("slack", slack)) * lightest).tolist()
    alpha = 0.5 if alpha is None else check_number("alpha", alpha, 0, 1)
    return (alpha * cheapest + (1 - alpha) * lightest).tolist()


def grid(
    rng: Generator, rows: int, columns: int | None = None, resources: int = 1, **shared: Any
) -> BudgetedProblem:
    """A grid with arcs both ways and values uniform in 1..100, from corner to corner."""
    height = check_whole("rows", rows, 1)
    width = height if columns is None else check_whole("columns", columns, 1)
    _check_values(4 * height * width - 2 * (height + width), resources)
    node = np.arange(height * width).reshape(height, width)
    one = np.concatenate([node[:, :-1].ravel(), node[:-1].ravel()])
    other = np.concatenate([node[:, 1:].ravel(), node[1:].ravel()])
    values = rng.integers(1, 101, (resources + 1, 2 * len(one)))
    positions = np.c_[node.ravel() % width, -(node.ravel() // width)]
    return _finish(rng, np.r_[one, other], np.r_[other, one], values, node.size, shared, positions)


def sparse(
    rng: Generator, nodes: int, arcs: int, resources: int = 1, **shared: Any
) -> BudgetedProblem:
    """A random graph around a cycle through all nodes, with values uniform in 1..100."""
    check_nodes(nodes)
    _check_values(check_whole("arcs", arcs, nodes + 1), resources)
    cycle = rng.permutation(nodes)
    tail, head = random_pairs(rng, nodes, arcs - nodes)
    values = rng.integers(1, 101, (resources + 1, arcs))
    return _finish(rng, np.r_[cycle, tail], np.r_[np.roll(cycle, -1), head], values, nodes, shared)


def inverse(
    rng: Generator, nodes: int, arcs: int | None = None, resources: int = 1, **shared: Any
) -> BudgetedProblem:
    """Beasley and Christofides's first family: cost is distance, and use is inverse to it."""
    check_nodes(nodes)
    count = min(10 * nodes, nodes * (nodes - 1)) if arcs is None else check_whole("arcs", arcs, 1)
    _check_values(count, resources)
    points = rng.random((nodes, 2))
    points = points[points.sum(axis=1).argsort()]  # The source and the target lie far apart.
    tail, head = random_pairs(rng, nodes, count)
    cost = np.ceil(100 * np.hypot(*(points[tail] - points[head]).T))
    use = np.ceil(rng.uniform(1, 1000, (resources, count)) / cost)
    return _finish(rng, tail, head, np.vstack([cost, use]), nodes, shared, points)


def uniform(
    rng: Generator, nodes: int, arcs: int | None = None, resources: int = 1, **shared: Any
) -> BudgetedProblem:
    """Their second family: arcs go forward by at most n/4, and values are uniform in 0..5."""
    check_nodes(nodes)
    count = 10 * nodes if arcs is None else check_whole("arcs", arcs, 1)
    _check_values(count, resources)
    tail = np.sort(rng.integers(nodes - 1, size=count))
    head = rng.integers(tail + 1, np.minimum(nodes - 1, tail + max(nodes // 4, 1)), endpoint=True)
    return _finish(rng, tail, head, rng.integers(0, 6, (resources + 1, count)), nodes, shared)


def lu_gzara(
    rng: Generator,
    base: Problem,
    resources: int | None = None,
    deviation: str = "whole",
    **shared: Any,
) -> BudgetedProblem:
    """Lu and Gzara's changes to a base: its first resources, and random deviations in cost too."""
    shared.setdefault("cost_gamma", shared.get("gamma", Uncertainty.gamma))
    return _on_base(rng, base, resources, Uncertainty(deviation=deviation, **shared), True)


def pugliese(
    rng: Generator, base: Problem, resources: int | None = None, **shared: Any
) -> BudgetedProblem:
    """The changes of Di Puglia Pugliese et al. to a base: half deviations, and limits by α."""
    return _on_base(rng, base, resources, Uncertainty(**shared), False)


def _on_base(
    rng: Generator, base: Problem, count: int | None, uncertainty: Uncertainty, keep_limits: bool
) -> BudgetedProblem:
    if not isinstance(base, BudgetedProblem):
        raise InputError(f"the base must be a budgeted problem, but is a {base.kind} problem.")
    most = len(base.resources)
    count = most if count is None else check_whole("resources", count, 0, most)
    return uncertainty.apply(rng, base, count, keep_limits)


def _check_values(arcs: int, resources: int) -> None:
    if check_arcs(arcs) * (check_whole("resources", resources, 0, 1000) + 1) > _MOST_VALUES:
        raise InputError(f"generators make at most {_MOST_VALUES:,} values of cost and resources.")


def _finish(
    rng: Generator,
    tail: Ints,
    head: Ints,
    values: np.ndarray,
    nodes: int,
    shared: dict[str, Any],
    positions: np.ndarray | None = None,
) -> BudgetedProblem:
    names = ["cost", *(f"r{number}" for number in range(1, len(values)))]
    table = pd.DataFrame({"tail": tail, "head": head} | dict(zip(names, values, strict=True)))
    points: dict[int, Any] = (
        {} if positions is None else dict(enumerate(map(tuple, positions.tolist())))
    )
    network = Network(table, nodes=[0, nodes - 1], coordinates=points)
    base = BudgetedProblem(network, 0, nodes - 1, "cost", [Resource(name, 0) for name in names[1:]])
    return Uncertainty(**shared).apply(rng, base, len(names) - 1, keep_limits=False)
