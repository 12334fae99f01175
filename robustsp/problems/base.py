"""What the three problems share: end points, usable arcs and the check that arcs form a path."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from robustsp.arrays import Floats, Ints, Mask
from robustsp.errors import InputError, check_whole
from robustsp.graph import Graph
from robustsp.network import Network, NetworkLike, as_network, topology_of
from robustsp.topology import without_caches

# Named here so that options can be checked without importing Pyomo.
FORMULATIONS = {
    "budgeted": ("strong", "textbook"),
    "regret": ("strong", "textbook"),
    "moment": ("strong", "textbook", "tangents"),
}


@dataclass(frozen=True)
class Evaluation:
    """The verdict on one path.

    `feasible` is false if it breaks a limit, uses a closed arc or passes through a zone; the
    reasons are in `violations`. The other fields mean what they do in a `Result`.
    """

    objective: float
    path: list[Hashable]
    arcs: list[int]
    usage: dict[str, dict[str, float]]
    worst_case: dict[str, Any]
    violations: list[str]

    @property
    def feasible(self) -> bool:
        return not self.violations


@dataclass
class Assessment:
    """The part of an evaluation that differs between problems."""

    objective: float
    worst_case: dict[str, Any]
    usage: dict[str, dict[str, float]] = field(default_factory=dict)
    violations: list[str] = field(default_factory=list)


class Problem(ABC):
    """The base of the three problems. They are frozen, and read their data when they are made.

    An arc with an infinite value in any quantity that the problem uses is closed.
    """

    kind: ClassVar[str]
    _is_searched_backward: ClassVar[bool] = False  # Its methods start with trees to the target.
    network: Network
    source: Hashable
    target: Hashable
    _source: int
    _target: int
    _closed: Mask

    def _locate(self, network: NetworkLike, source: Hashable, target: Hashable) -> None:
        network = as_network(network)
        start, end = (
            topology_of(network).number(source, "source"),
            topology_of(network).number(target, "target"),
        )
        self._set(network=network, source=network.nodes[start], target=network.nodes[end])
        self._set(_source=start, _target=end)

    def _set(self, **fields: object) -> None:
        for value in fields.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self.__dict__.update(fields)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a problem is frozen; make a new one to change {name!r}.")

    def __getstate__(self) -> dict[str, Any]:
        return without_caches(self)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} from {self.source!r} to {self.target!r} on {self.network}>"

    def evaluate(self, arcs: Iterable[int]) -> Evaluation:
        """The objective, feasibility and worst case of any simple path from source to target.

        `arcs` are row positions in `network.arcs`, in any order.
        """
        rows = self._in_travel_order(arcs)
        network = self.network
        assessment = self._assess(rows)
        violations = [
            f"{topology_of(network).place(row)} is closed" for row in rows[self._closed[rows]]
        ]
        path = self._labels(rows)
        violations += [f"{node!r} is a zone" for node in path[1:-1] if node in network.zones]
        violations += assessment.violations
        return Evaluation(
            assessment.objective,
            path,
            rows.tolist(),
            assessment.usage,
            assessment.worst_case,
            violations,
        )

    @abstractmethod
    def _assess(self, rows: Ints) -> Assessment:
        """Evaluate a path that is given in order of travel."""

    @abstractmethod
    def _score(self, rows: Ints) -> float:
        """The objective of a path, or infinity if it breaks a limit."""

    @property
    @abstractmethod
    def _has_whole_objective(self) -> bool:
        """Whether every path's objective is a whole number, so that bounds may be rounded up."""

    @abstractmethod
    def _all_numbers(self) -> list[Floats]:
        """All data besides the graph. Stored experiments hold a digest of it, in this order."""

    @abstractmethod
    def _arc_sizes(self) -> Floats:
        """For each row, a value that the objective, plus `_size_offset`, reaches on its paths."""

    def _for_a_solver(self) -> Self:
        """A problem with the same objective on every path, in numbers that suit a solver."""
        return self

    def _size_offset(self) -> float:
        """The size of the term that the objective subtracts, if it is a difference."""
        return 0.0

    @cached_property
    def _graph(self) -> Graph:
        """The arcs that a path may use."""
        return self._graph_without(self._closed)

    def _graph_without(self, closed: Mask) -> Graph:
        network = self.network
        graph = Graph(topology_of(network).adjacency, self._source, self._target)
        if network.zones:
            closed = closed | (
                topology_of(network).is_zone[topology_of(network).tail]
                & (topology_of(network).tail != self._source)
            )
        return graph.subgraph(np.flatnonzero(~closed[graph.rows])) if closed.any() else graph

    def _labels(self, rows: Ints) -> list[Hashable]:
        nodes = self.network.nodes
        return [
            self.source,
            *(nodes[node] for node in topology_of(self.network).head[rows].tolist()),
        ]

    def _in_travel_order(self, arcs: Iterable[int]) -> Ints:
        network = self.network
        if not isinstance(arcs, Iterable):
            raise InputError(f"a path must be a list of row positions, not {arcs!r}.")
        last = len(network.arcs) - 1
        given = [
            arc if type(arc) is int and 0 <= arc <= last else check_whole("an arc", arc, 0, last)
            for arc in arcs
        ]
        steps = zip(given, topology_of(network).head[given].tolist(), strict=True)
        leaving = dict(zip(topology_of(network).tail[given].tolist(), steps, strict=True))
        rows, node = [], self._source
        while node != self._target and node in leaving:
            row, node = leaving.pop(node)
            rows.append(row)
        if node != self._target or len(rows) != len(given):
            fault = "has other arcs too" if node == self._target else "breaks off"
            raise InputError(
                f"the arcs are not a simple path from {self.source!r} to {self.target!r}: "
                f"the route {fault} at {network.nodes[node]!r}."
            )
        return np.array(rows, dtype=np.intp)


def check_problem(problem: object, kind: type[Problem] = Problem) -> None:
    """Raise `InputError` for anything but a problem of this kind."""
    if not isinstance(problem, kind):
        wanted = "one of the three problems" if kind is Problem else f"a {kind.__name__}"
        hint = " Solve a Pyomo model with solve_model." if hasattr(problem, "_robustsp") else ""
        raise InputError(f"this needs {wanted}, not a {type(problem).__name__}.{hint}")
