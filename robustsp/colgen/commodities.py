"""Commodities, as arrays. A *commodity* is a pricing problem with an amount to send.

A trip is a commodity with a whole amount of 1, and an optional trip has a binary column as its
amount. A flow has any amount, and a fleet of like vehicles a whole one.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from robustsp.arrays import Floats, Ints, Mask, joined
from robustsp.kinds.budgeted.lockstep import Pairs
from robustsp.kinds.budgeted.many_pairs import ManyPairs
from robustsp.network.paths import Paths
from robustsp.problems import Core

NONE = -1  # In place of a column, a fleet or a family.


class Problems:
    """Distinct problems, sorted into *families*: those whose pairs can share their trees.

    Attributes
    ----------
    family
        For each of the `cores` the number of its family, or `NONE`.
    """

    def __init__(self, cores: list[Core]) -> None:
        self.cores = cores
        self.families: list[ManyPairs] = []
        self._candidates: dict[Hashable, list[int]] = {}
        # Problems from `between` hold the very same arrays, which spares comparing them.
        by_identity: dict[tuple[int, int], int] = {}
        numbers = []
        for core in cores:
            identity = id(core.sums), id(core.closed)
            if identity not in by_identity:
                by_identity[identity] = self._family_of(core)
            numbers.append(by_identity[identity])
        self.family = np.array(numbers, dtype=np.intp)

    def _family_of(self, core: Any) -> int:
        key = ManyPairs.key_of(core)
        if key is None:
            return NONE
        candidates = self._candidates.setdefault(key, [])
        for number in candidates:
            if self.families[number].shares_data_with(core):
                return number
        candidates.append(len(self.families))
        self.families.append(ManyPairs(core))
        return candidates[-1]

    @cached_property
    def capacity(self) -> Floats:
        """A line of `Sums.capacity` for each problem that has a family, filled up with infinity."""
        width = max((len(each.core.sums.limit) for each in self.families), default=1)
        lines = np.full((len(self.cores), width), np.inf)
        for number in np.flatnonzero(self.family >= 0).tolist() if width > 1 else ():
            own: Any = self.cores[number].sums
            lines[number, : len(own.limit)] = own.capacity
        return lines


class Measure(NamedTuple):
    """A column to which each unit on a path adds `factor` times a number of that path.

    The number is the path's objective if `index` is 0, and else its worst use of the resource with
    that index in `sums`. If there are `weights` by row, it is their plain sum along the path. A
    `path_sum` has weights and no index.
    """

    column: int
    index: int | None  # type: ignore[assignment]
    weights: Floats | None = None
    factor: float = 1.0

    def of(self, core: Core, path: Ints) -> float:
        if self.index is None:
            assert self.weights is not None
            return self.factor * float(self.weights[path].sum())
        return self.factor * (
            core.worst_use(self.index, path) if self.index else core.objective(path)
        )


@dataclass(frozen=True, eq=False)
class Fleet:
    """The columns that the commodities of one block share.

    Attributes
    ----------
    load
        For each row of the network, the column of Σ weight·amount over the paths that use it.
    links
        For each row its *linking variable*, or `NONE`. Where that column is 0, the row is closed.
    value
        The column of Σ weight·amount·objective, or `NONE`.
    """

    load: Ints
    links: Ints
    value: int = NONE


@dataclass(frozen=True, eq=False)
class Details:
    """What a model says of one commodity, beyond its value. Most commodities have none.

    Attributes
    ----------
    rows, x
        The ascending rows of the network whose x the model mentions, and the columns of those.
    forced, closed
        The rows that the bounds on x call for, and those that they rule out.
    measures
        Its uses and its sums.
    formulation
        The one in which its rows are to be written, unless they are `kept`.
    kept, auxiliary
        The builder's variables and their columns, if its rows are in the matrix after all. They are
        for a small model, and for a path whose rows or variables the user has reached into.
    is_strict
        Whether those variables must have their true values. If not, they are plain algebra.
    is_written
        Whether the user's model has rows for it, and so has taken memory to match ours.
    """

    rows: Ints = field(default_factory=lambda: joined([]))
    x: Ints = field(default_factory=lambda: joined([]))
    forced: Ints = field(default_factory=lambda: joined([]))
    closed: Ints = field(default_factory=lambda: joined([]))
    measures: tuple[Measure, ...] = ()
    formulation: str = "strong"
    kept: Any = None
    auxiliary: Ints = field(default_factory=lambda: joined([]))
    is_strict: bool = True
    is_written: bool = False


_NO_DETAILS = Details()


@dataclass(frozen=True, eq=False)
class Commodity:
    """All that is known of one commodity. Its `core` has closed the arcs whose x is held at 0."""

    core: Core
    details: Details
    measures: list[Measure]
    amount_column: int | None
    fleet: Fleet | None
    weight: float


@dataclass(frozen=True, eq=False)
class Commodities:
    """Each array has an entry for each commodity.

    Attributes
    ----------
    problem, source, target
        Its place in `problems.cores`, and the ends that replace that problem's own.
    amount, amount_column
        It sends this number plus the value of this column, which may be `NONE`.
    is_whole
        Whether each of its paths carries a whole amount.
    fleet, weight
        Its place in `fleets` or `NONE`, and what each unit of its amount adds to the fleet's load.
    value_column
        The column of Σ amount·objective over its paths, or `NONE`.
    """

    problems: Problems
    fleets: list[Fleet]
    details: dict[int, Details]
    problem: Ints
    source: Ints
    target: Ints
    amount: Floats
    amount_column: Ints
    is_whole: Mask
    fleet: Ints
    weight: Floats
    value_column: Ints

    def __len__(self) -> int:
        return len(self.problem)

    def take(self, chosen: Ints) -> Commodities:
        """Some of them, numbered afresh."""
        number = np.full(len(self), NONE)
        number[chosen] = np.arange(len(chosen))
        details = {int(number[k]): own for k, own in self.details.items() if number[k] >= 0}
        arrays = {name: getattr(self, name)[chosen] for name in _ARRAYS}
        return replace(self, details=details, **arrays)

    def core(self, number: int) -> Core:
        core = self.problems.cores[self.problem[number]]
        ends = int(self.source[number]), int(self.target[number])
        return core if ends == (core.source, core.target) else core.between(*ends)

    def details_of(self, number: int) -> Details:
        return self.details.get(number, _NO_DETAILS)

    def __getitem__(self, number: int) -> Commodity:
        core = self.core(number)
        details = self.details_of(number)
        fleet = self.fleets[self.fleet[number]] if self.fleet[number] >= 0 else None
        weight = float(self.weight[number])
        values = [(int(self.value_column[number]), 1.0), (fleet.value if fleet else NONE, weight)]
        measures = [Measure(c, 0, core.certain_costs(), factor) for c, factor in values if c >= 0]
        column = int(self.amount_column[number])
        return Commodity(
            core.closing(details.closed) if len(details.closed) else core,
            details,
            [*measures, *details.measures],
            None if column < 0 else column,
            fleet,
            weight,
        )

    @cached_property
    def family(self) -> Ints:
        return self.problems.family[self.problem]

    @cached_property
    def is_a_route(self) -> Mask:
        return np.array([each.kind == "route" for each in self.problems.cores], bool)[self.problem]

    @cached_property
    def row_count(self) -> int:
        """The most rows that any of their networks has. An arc's *key* is commodity·this + row."""
        return max((len(each.closed) for each in self.problems.cores), default=1)

    @cached_property
    def links(self) -> Ints:
        """The columns of all linking variables."""
        return np.setdiff1d(joined(each.links for each in self.fleets), NONE)

    @property
    def has_links(self) -> bool:
        return len(self.links) > 0

    @cached_property
    def fleet_value_column(self) -> Ints:
        return np.array([*(each.value for each in self.fleets), NONE])[self.fleet]

    def pairs(self, chosen: Ints) -> Pairs:
        """For commodities of one family."""
        width = len(self.problems.families[self.family[chosen[0]]].core.sums.limit)
        capacity = self.problems.capacity[self.problem[chosen], :width]
        return Pairs(self.source[chosen], self.target[chosen], capacity)

    def by_fleet(self, owner: Ints) -> Iterator[tuple[Fleet, Mask]]:
        """Each fleet, and which of these commodities belong to it."""
        fleet_of = self.fleet[owner]
        return ((fleet, fleet_of == number) for number, fleet in enumerate(self.fleets))

    def objectives(self, owner: Ints, paths: Paths) -> Floats:
        """The objective of each path, by the problem of the commodity that is its `owner`."""
        values = np.zeros(len(owner))
        for family, places in self._by_family(owner):
            if family is None:
                values[places] = [self.core(owner[p]).objective(paths[p]) for p in places]
            else:
                values[places] = family.worst_sums(0, paths.take(places))
        return values

    def fit(self, owner: Ints, paths: Paths) -> Mask:
        """Whether each path keeps the limits of its owner's problem, and uses no closed arc."""
        fits = np.ones(len(owner), dtype=bool)
        for family, places in self._by_family(owner):
            if family is None:
                for place in places.tolist():
                    core = self.core(owner[place])
                    fits[place] = not core.closed[paths[place]].any() and core.fits(paths[place])
            else:
                own = paths.take(places)
                fits[places] = family.fit(own, self.pairs(owner[places]).capacity)
                fits[places] &= own.sums(family.core.closed.astype(float)) == 0
        return fits

    def have_routes(self) -> Mask:
        """Which of them have a path if their limits do not count."""
        have_routes = np.zeros(len(self), dtype=bool)
        for family, own in self._by_family(np.arange(len(self))):
            if family is None:
                have_routes[own] = [self.core(each).has_route for each in own.tolist()]
            else:
                trees = family.by_trees(
                    self.pairs(own),
                    family.nominal,
                    is_robust=False,
                    worth=np.zeros(len(own)),
                    checkpoint=lambda: None,
                )
                have_routes[own] = trees.bounds < np.inf
        return have_routes

    def _by_family(self, owner: Ints) -> Iterator[tuple[ManyPairs | None, Ints]]:
        families = self.family[owner]
        for number in np.unique(families).tolist():
            family = self.problems.families[number] if number >= 0 else None
            yield family, np.flatnonzero(families == number)


_ARRAYS = [
    *["problem", "source", "target", "amount", "amount_column", "is_whole"],
    *["fleet", "weight", "value_column"],
]
