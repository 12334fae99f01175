"""All that a solved model sends. A path becomes an `Evaluation` only when someone asks for it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from robustsp.arrays import Floats, Ints, Mask
from robustsp.errors import SolverError
from robustsp.network.paths import Paths

Entry = TypeVar("Entry")
_MOST_AT_ONCE = 2_000


@dataclass(frozen=True, eq=False)
class Ends:
    """Number k is the problem `cores[problem[k]]`, from the node `source[k]` to `target[k]`."""

    cores: list[Any]
    problem: Ints
    source: Ints
    target: Ints

    def template(self, number: int) -> Any:
        """The problem with its own ends, which is enough for all but its graph."""
        return self.cores[self.problem[number]]

    def core(self, number: int) -> Any:
        core = self.template(number)
        ends = int(self.source[number]), int(self.target[number])
        return core if ends == (core.source, core.target) else core.between(*ends)


@dataclass(frozen=True, eq=False)
class Sent:
    """The *senders* are the model's trips, paths and flows. A city has too many for objects.

    Attributes
    ----------
    make_names, ends
        They give the senders' names, and their problems.
    is_a_flow, in_a_fleet
        For each sender, whether it is a flow; and whether it is a flow or a trip of `add_trips`.
    sender, paths, amounts
        The paths in order of their senders, and within each the fullest first. A trip's amount is
        its demand. The rows are those of the senders' problems, and so include turns.
    """

    make_names: Callable[[], list[str]]
    ends: Ends
    is_a_flow: Mask
    in_a_fleet: Mask
    sender: Ints
    paths: Paths
    amounts: Floats
    _evaluations: dict[int, Any] = field(default_factory=dict)

    @cached_property
    def names(self) -> list[str]:
        return self.make_names()

    def paths_of(self, sender: int) -> range:
        return range(*self.sender.searchsorted([sender, sender + 1]).tolist())

    def evaluation(self, path: int) -> Any:
        """A path as its own problem judges it."""
        if path not in self._evaluations:
            core = self.ends.core(int(self.sender[path]))
            found = core.evaluate(core.topology.street_rows(self.paths[path]).tolist())
            if not found.feasible:
                name = self.names[self.sender[path]]
                raise SolverError(f"{name} got a path on which {found.violations[0]}.")
            self._evaluations[path] = found
        return self._evaluations[path]

    def check(self) -> None:
        """Evaluate all paths. Of very many, only those that are not plainly simple paths."""
        doubtful = np.ones(len(self.sender), dtype=bool)
        if len(doubtful) > _MOST_AT_ONCE:
            for core, own in self.grouped(lambda core: id(core.topology)):
                source = self.ends.source[self.sender[own]]
                target = self.ends.target[self.sender[own]]
                doubtful[own] = ~core.topology.are_simple(self.paths.take(own), source, target)
        for path in np.flatnonzero(doubtful).tolist():
            self.evaluation(path)

    def trips(self) -> Mapping[str, Any]:
        return self._by_name(self.sender[~self.is_a_flow[self.sender]], _only_path)

    def flows(self) -> Mapping[str, list[tuple[float, Any]]]:
        return self._by_name(np.flatnonzero(self.is_a_flow), _all_paths)

    def streets(self) -> Paths:
        """The paths as rows of their networks' tables."""
        counts = np.array([core.street_count for core in self.ends.cores], dtype=np.intp)
        path = self.paths.path_of_entry
        is_a_street = self.paths.rows < counts[self.ends.problem[self.sender]][path]
        lengths = np.bincount(path[is_a_street], minlength=len(self.paths))
        return Paths.with_lengths(lengths, self.paths.rows[is_a_street])

    def grouped(self, key: Callable[[Any], Hashable]) -> list[tuple[Any, Ints]]:
        """The paths in groups by a key of their problems, each with one of those problems."""
        first: dict[Hashable, int] = {}
        group = np.array([first.setdefault(key(core), n) for n, core in enumerate(self.ends.cores)])
        of_path = group[self.ends.problem[self.sender]]
        return [(self.ends.cores[n], np.flatnonzero(of_path == n)) for n in np.unique(of_path)]

    def _by_name(self, senders: Ints, entry: Callable[[Sent, int], Entry]) -> Mapping[str, Entry]:
        by_name = _ByName(self, senders, entry)
        return dict(by_name) if len(self.sender) + len(senders) <= 2 * _MOST_AT_ONCE else by_name


def _only_path(sent: Sent, sender: int) -> Any:
    return sent.evaluation(sent.paths_of(sender)[0])


def _all_paths(sent: Sent, sender: int) -> list[tuple[float, Any]]:
    return [(float(sent.amounts[path]), sent.evaluation(path)) for path in sent.paths_of(sender)]


class _ByName(Mapping[str, Entry], Generic[Entry]):
    def __init__(self, sent: Sent, senders: Ints, entry: Callable[[Sent, int], Entry]) -> None:
        self._sent = sent
        self._senders = senders
        self._entry = entry

    @cached_property
    def _sender_of(self) -> dict[str, int]:
        return {self._sent.names[each]: each for each in self._senders.tolist()}

    def __getitem__(self, name: str) -> Entry:
        return self._entry(self._sent, self._sender_of[name])

    def __contains__(self, name: object) -> bool:
        return name in self._sender_of

    def __iter__(self) -> Iterator[str]:
        return iter(self._sender_of)

    def __len__(self) -> int:
        return len(self._senders)

    def __repr__(self) -> str:
        return repr(dict(self))
