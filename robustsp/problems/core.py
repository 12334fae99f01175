"""A problem in numbers: all that searches and formulations may use of it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from robustsp.arrays import Floats, Ints, Mask, resized
from robustsp.network import Network, topology_of
from robustsp.network.graph import Graph
from robustsp.network.split import split_of
from robustsp.network.topology import Topology, without_caches
from robustsp.problems.travel_order import in_travel_order
from robustsp.result import About, Evaluation
from robustsp.shapes import Use
from robustsp.uncertainty.sums import Sums
from robustsp.uncertainty.worst_cases import Ball

_Core = TypeVar("_Core", bound="Core")


@dataclass(frozen=True, eq=False)
class Core(ABC):
    """Nodes are numbers, a path is its rows in order of travel, and arrays have an entry a row.

    Where turns are banned, the rows are those of a `SplitTopology`: the user's streets, and then
    arcs for turns, on which every quantity is 0. An `Evaluation` has the streets alone.

    Attributes
    ----------
    closed
        The arcs that the path may not use.
    sums
        The resources, and the cost if it is a sum; None if there are neither.
    given_graph
        The graph whose routes are the paths, if it is not simply that of the open arcs.
    column
        The name of the network's column that the objective is measured in, if there is one.
    """

    kind: ClassVar[str]
    is_searched_backward: ClassVar[bool] = False  # Its methods start with trees to the target.
    arrays_by_row: ClassVar[tuple[str, ...]] = ()  # The fields of a kind that have an entry a row.
    least_objective: ClassVar[float] = 0.0
    network: Network
    source: int
    target: int
    closed: Mask
    sums: Sums | None
    given_graph: Graph | None = field(default=None, kw_only=True)
    column: str = field(default="", kw_only=True)

    def __getstate__(self) -> dict[str, Any]:
        return without_caches(self)

    @abstractmethod
    def objective(self, rows: Ints) -> float:
        """A path's objective, whatever limits it breaks."""

    @abstractmethod
    def assess(self, rows: Ints) -> tuple[float, Any]:
        """A path's objective and its `worst_case`."""

    @property
    @abstractmethod
    def objective_unit(self) -> float:
        """A number that divides every path's objective, so that bounds may be rounded up; or 0."""

    @abstractmethod
    def own_numbers(self) -> list[Floats]:
        """All data besides the graph and `sums`. Stored experiments hold a digest of it."""

    @abstractmethod
    def typical_costs(self) -> Floats:
        """Weights whose shortest path is a good one, limits aside."""

    @abstractmethod
    def arc_sizes(self) -> Floats:
        """A size s for each row, with objective(p) + `size_offset` ≥ s[a] for each arc a of p."""

    @abstractmethod
    def columns(self) -> dict[str, Floats]:
        """The quantities of the objective, by name."""

    @abstractmethod
    def with_tolls(self, tolls: Floats) -> Self:
        """A problem with objective'(p) ≤ objective(p) + Σ tolls over p, for tolls ≥ −`discounts`.

        If it `takes_tolls`, the two sides are equal.
        """

    @abstractmethod
    def tangent(self, rows: Ints, flow: Floats) -> tuple[Floats, float]:
        """Weights w by row and a constant c, with objective(p) ≥ c + Σ w over p for every path p.

        They are the best such for a mixture of paths, which puts this `flow` on these rows.
        """

    @property
    def takes_tolls(self) -> bool:
        return True

    @property
    def is_monotone(self) -> bool:
        """Whether one more arc never lowers the objective or a use. A factor can offset another."""
        sets = self.sums.sets.values() if self.sums else ()
        return not any(isinstance(each, Ball) and each.factors.size for each in sets)

    def discounts(self) -> Floats | float:
        """How far below 0 each toll of `with_tolls` may be."""
        return 0.0

    def certain_costs(self) -> Floats | None:
        """Weights by row that add up to the objective of every path, if there are such."""
        return None

    def certain_use(self, index: int) -> Floats | None:
        """The same for the worst use of the resource with this index in `sums`."""
        assert self.sums is not None
        return self.sums.certain(index)

    def worst_use(self, index: int, rows: Ints) -> float:
        assert self.sums is not None
        return float(self.sums.robust_use(rows)[index])

    def with_rows(self, count: int) -> Self:
        """The same data for so many rows: with zeros for the turns, or without the turns again."""
        sums = self.sums and self.sums.with_rows(count)
        own = {name: resized(getattr(self, name), count) for name in self.arrays_by_row}
        return replace(self, closed=resized(self.closed, count), sums=sums, **own)

    @property
    def street_count(self) -> int:
        return len(self.topology.streets)

    def without_limits(self) -> Self:
        """The same objective, on all paths."""
        if self.sums is None:
            return self
        return replace(self, sums=replace(self.sums, limit=np.full(len(self.sums.limit), np.inf)))

    @property
    @abstractmethod
    def title(self) -> str:
        """What a path's objective is called."""

    @property
    def wording(self) -> str:
        """The title in full, as with a risk's level, for a reader who has not seen the problem."""
        return self.title

    def prepare(self, checkpoint: Callable[[], None]) -> None:  # noqa: B027 (most need nothing)
        """Do any long work that the first evaluation needs; `checkpoint` may raise to stop it."""

    def size_offset(self) -> float:
        """The size of the term that the objective subtracts, if it is a difference."""
        return 0.0

    def least_lengths(self) -> Floats | None:
        """Lengths by row that limit how far a good path can stray, if the kind has any."""
        return None

    def reach(self, rows: Ints) -> float:
        """A length L for which the walks of `least_lengths` ≤ L hold every arc that matters.

        Those are the arcs of each path that is no worse than this one, and of that path's rival.
        """
        return self.score(rows)

    def for_a_solver(self) -> Self:
        """A problem with the same objective on every path, in numbers that suit a solver."""
        return self

    @property
    def is_round_trip(self) -> bool:
        return False

    @property
    def topology(self) -> Topology:
        return split_of(topology_of(self.network))

    @cached_property
    def graph(self) -> Graph:
        """The arcs that a path may use."""
        return self.graph_without(self.closed) if self.given_graph is None else self.given_graph

    @cached_property
    def has_route(self) -> bool:
        """Whether those arcs lead from the source to the target, limits aside."""
        return self.graph.has_route()

    def graph_without(self, closed: Mask) -> Graph:
        topology = self.topology
        graph = Graph(topology.adjacency, self.source, self.target)
        if topology.zones:
            closed = closed | (topology.is_zone[topology.tail] & (topology.tail != self.source))
        return graph.subgraph(np.flatnonzero(~closed[graph.rows])) if closed.any() else graph

    def between(self, source: int, target: int) -> Self:
        return self.on_same_values(replace(self, source=source, target=target, given_graph=None))

    def on_same_values(self, other: _Core) -> _Core:
        """Give this core's `objective_unit` to another whose objective has the same data."""
        vars(other)["objective_unit"] = self.objective_unit
        return other

    def with_limit(self, values: Floats, limit: float) -> Self:
        """The same problem with one more resource."""
        sums = self.sums or Sums.of_cost(np.zeros(len(self.closed)))
        return self.on_same_graph(replace(self, sums=sums.with_limit(values, limit)))

    def on_same_graph(self, other: _Core) -> _Core:
        """Let another core, with the same ends and closed arcs, share this one's graph."""
        if other.given_graph is not self.given_graph:
            return replace(other, given_graph=self.given_graph)
        vars(other)["graph"] = self.graph
        return other

    def on_graph(self, graph: Graph) -> Self:
        """The same problem over the routes of another graph on the network's rows."""
        return replace(self, given_graph=graph)

    @property
    def has_own_graph(self) -> bool:
        """Whether `graph` has been given, or is worked out already."""
        return self.given_graph is not None or "graph" in vars(self)

    def on_rows(self, rows: Ints) -> Self:
        """The same problem on these rows alone."""
        return self.on_graph(
            self.topology.graph_of(rows[~self.closed[rows]], self.source, self.target)
        )

    def closing(self, arcs: Ints | Mask) -> Self:
        """The same problem with further arcs closed to the path."""
        closed = self.closed.copy()
        closed[arcs] = True
        graph = self.given_graph
        if graph is not None:
            graph = graph.subgraph(np.flatnonzero(~closed[graph.rows]))
        return replace(self, closed=closed, given_graph=graph)

    def fits(self, rows: Ints) -> bool:
        """Whether a path keeps the limits."""
        return self.sums is None or bool((self.sums.robust_use(rows) <= self.sums.capacity).all())

    def score(self, rows: Ints) -> float:
        """The objective of a path, or infinity if it breaks a limit."""
        return self.objective(rows) if self.fits(rows) else math.inf

    def usage(self, rows: Ints) -> tuple[dict[str, Use], list[str]]:
        """A path's use of each resource, and the limits that it breaks."""
        return ({}, []) if self.sums is None else self.sums.usage(rows)

    def evaluation(self, rows: Ints) -> Evaluation:
        return self.judged(rows, *self.assess(rows), *self.usage(rows))

    def judged(
        self,
        rows: Ints,
        objective: float,
        worst_case: Any,
        usage: dict[str, Use],
        broken: list[str],
    ) -> Evaluation:
        topology = self.topology.streets
        path = self.labels(rows)
        rows = self.topology.street_rows(rows)
        violations = [f"{topology.place(row)} is closed" for row in rows[self.closed[rows]]]
        violations += [f"{node!r} is a zone" for node in path[1:-1] if node in topology.zones]
        violations += self.topology.banned_along(rows.tolist()) + broken
        arcs = rows.tolist()
        return Evaluation(objective, path, arcs, usage, worst_case, violations, self.about, self)

    @property
    def about(self) -> About:
        in_sets = tuple(self.sums.names[index] for index in self.sums.sets) if self.sums else ()
        return About(self.kind, self.title, in_sets, self.wording, self.column)

    def evaluate(self, arcs: Iterable[int]) -> Evaluation:
        return self.evaluation(self.in_travel_order(arcs))

    def labels(self, rows: Ints) -> list[Hashable]:
        nodes = self.topology.nodes
        rows = self.topology.street_rows(rows)
        return [nodes[node] for node in [self.source, *self.topology.head[rows].tolist()]]

    def in_travel_order(self, arcs: Iterable[int] | None) -> Ints:
        """The rows of a user's path, which must be simple and lead from source to target."""
        return in_travel_order(self.topology, self.source, self.target, arcs, self.is_round_trip)
