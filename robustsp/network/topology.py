"""A network in numbers: what the inner floors may use of it."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from robustsp.arrays import Ints, Mask
from robustsp.errors import InputError, unknown_name
from robustsp.network.graph import Adjacency, Graph
from robustsp.network.node_labels import SPREADSHEET_ERRORS, spelling
from robustsp.network.paths import Paths

MOST_ARCS = 10_000_000  # That a file may declare, or a generator make.
IS_COPY = "is_copy"  # The column that marks the second rows of streets; see `rules.py`.


@dataclass(frozen=True, eq=False)
class Origin:
    """What a reader knows of a table beyond its cells.

    Attributes
    ----------
    lines
        Each arc's row in the file, so that errors can point there.
    doubts
        For each column that was ambiguous, the error to raise should a problem use it.
    aliases
        Other names by which a node may be asked for.
    keys
        Each arc's key, if the arcs are those of a multigraph.
    turned
        Which arcs run against their row of the file.
    copied
        The columns that the pieces of a line each took over whole, and that are thus no sums.
    units
        The words for a column's unit, from a row of units or a file beside the table.
    index, rows
        The index of the user's DataFrame, if a value for a row holds for its arcs; and each
        arc's row in the table as it was given, unless that is the arc's own position.
    turns
        The banned turns, each as the row of an arc and that of the arc that may not follow it.
    is_renumbered
        Whether the index of the user's table gives some row the position of another.
    has_only_junctions
        Whether the file's nodes in the middle of a street were left out.
    """

    file: str = ""
    lines: Sequence[int] | Ints | None = None
    doubts: Mapping[Any, str] = field(default_factory=dict)
    aliases: Mapping[str, Hashable] = field(default_factory=dict)
    keys: list[Hashable] | None = None
    turned: Mask | None = None
    copied: Mapping[Any, pd.Series] = field(default_factory=dict)
    units: Mapping[Any, str] = field(default_factory=dict)
    index: pd.Index | None = None
    rows: Ints | None = None
    turns: Ints = field(default_factory=lambda: np.empty((0, 2), dtype=np.intp))
    is_renumbered: bool = False
    has_only_junctions: bool = False

    def about(self, message: str) -> str:
        return f"{self.file}: {message}" if self.file else message

    def described(self, column: Any) -> str:
        """A column's name, followed by its unit if that is stated apart."""
        return f"{column} {self.units.get(column, '')}".strip()

    def cell(self, row: int, column: Any, role: str) -> str:
        """Where a cell is, in the words of an error message. `role` names a table with no file."""
        line = row if self.lines is None else self.lines[row]
        return f"{self.file or role}, row {line}, column {column!r}"

    def of_rows(self, rows: Ints, turned: Mask | None = None) -> Origin:
        """The same for a table made of these rows, some of which may be `turned` round."""
        turns = self._turns_among(rows, turned)
        if self.turned is not None:
            turned = self.turned[rows] if turned is None else self.turned[rows] ^ turned
        return replace(
            self,
            lines=None if self.lines is None else np.asarray(self.lines)[rows],
            keys=self.keys and [self.keys[row] for row in rows],
            turned=turned,
            rows=rows if self.rows is None else self.rows[rows],
            copied={name: cells.take(rows) for name, cells in self.copied.items()},
            turns=turns,
        )

    def _turns_among(self, rows: Ints, turned: Mask | None) -> Ints:
        """A ban stays if both of its arcs do, in their own direction."""
        if not len(self.turns):
            return self.turns
        kept = np.arange(len(rows)) if turned is None else np.flatnonzero(~turned)
        new_row = np.full(max(self.turns.max(), rows.max(initial=0)) + 1, -1)
        new_row[rows[kept]] = kept
        turns = new_row[self.turns]
        return turns[(turns >= 0).all(axis=1)]


class Topology:
    """Arc `row` runs from node `tail[row]` to node `head[row]`; node `n` is called `nodes[n]`."""

    split: Topology | None = None  # Where `split_of` keeps its work.
    locator: Any = None  # The same for `locator_of`.

    def __init__(
        self, table: pd.DataFrame, nodes: Iterable[Any], zones: Iterable[Any], origin: Origin
    ) -> None:
        self.origin = origin
        self.is_copy = table[IS_COPY].eq(True).to_numpy(bool) if IS_COPY in table else None
        self._ends = table["tail"].array.copy(), table["head"].array.copy()
        self.tail, self.head, labels = self._numbered()
        self._run = labels if isinstance(labels, range) else range(0)  # Labels with no gaps.
        if nodes := list(nodes):
            labels = list(dict.fromkeys([*labels, *nodes]))
        self.nodes: tuple[Hashable, ...] = tuple(labels)
        self.zones = frozenset(self.nodes[self.number(zone, "zone")] for zone in zones)

    def __len__(self) -> int:
        return len(self.tail)

    def __getstate__(self) -> dict[str, Any]:
        return without_caches(self) | {"split": None, "locator": None}

    @property
    def turns(self) -> Ints:
        return self.origin.turns

    @property
    def streets(self) -> Topology:
        """The user's own arcs and nodes, without those that stand for turns."""
        return self

    def street_rows(self, rows: Ints) -> Ints:
        """Those of these rows that are the user's own."""
        return rows

    def banned_along(self, streets: list[int]) -> list[str]:
        """A sentence for each banned turn of a path."""
        return []

    def has_the_arcs_of(self, other: Topology) -> bool:
        """Whether each row joins the same two labels in both, and the same turns are banned."""
        return self is other or (
            len(self) == len(other)
            and all(map(_is_same, self._ends, other._ends))
            and np.array_equal(self.turns, other.turns)
        )

    @cached_property
    def numbers(self) -> dict[Hashable, int]:
        return dict(zip(self.nodes, range(len(self.nodes)), strict=True))

    @cached_property
    def adjacency(self) -> Adjacency:
        return Adjacency.from_arcs(len(self.nodes), self.tail, self.head)

    @property
    def has_been_searched(self) -> bool:
        return "adjacency" in vars(self)

    @cached_property
    def is_zone(self) -> Mask:
        is_zone = np.zeros(len(self.nodes), dtype=bool)
        is_zone[[self.numbers[zone] for zone in self.zones]] = True
        return is_zone

    @cached_property
    def without_thoroughfare(self) -> tuple[Adjacency, Ints]:
        """The arcs, with those out of each zone leaving a copy of it; and each node's start."""
        start = np.arange(len(self.nodes))
        if not self.zones:
            return self.adjacency, start
        start[self.is_zone] = len(start) + np.arange(len(self.zones))
        return Adjacency.from_arcs(len(start) + len(self.zones), start[self.tail], self.head), start

    def are_simple(self, paths: Paths, source: Ints, target: Ints) -> Mask:
        """Which paths lead from their source to their target, past no zone and no node twice."""
        path = paths.path_of_entry
        tail = self.tail[paths.rows]
        head = self.head[paths.rows]
        is_first = np.arange(len(path)) == paths.starts[path]
        is_wrong = tail != np.where(is_first, source[path], np.roll(head, 1))
        is_wrong |= (self.is_zone[tail] & ~is_first) | (head == source[path])
        visits = np.sort(path * len(self.nodes) + head)
        is_wrong[1:] |= visits[1:] == visits[:-1]
        last = np.where(paths.lengths > 0, np.r_[0, head][paths.starts[1:]], source)
        return (paths.totals(is_wrong) == 0) & (last == target)

    def graph(self, source: int, target: int) -> Graph:
        """All arcs, on a structure that all queries share. No path passes through a zone."""
        adjacency, start = self.without_thoroughfare
        return Graph(adjacency, int(start[source]), target)

    def graph_of(self, rows: Ints, source: int, target: int) -> Graph:
        """The graph of some rows, at a cost that does not grow with the others."""
        rows = rows[~self.is_zone[self.tail[rows]] | (self.tail[rows] == source)]
        named = np.r_[self.tail[rows], self.head[rows], source, target]
        nodes, ends = np.unique(named, return_inverse=True)
        arcs = Adjacency.from_arcs(len(nodes), ends[: len(rows)], ends[len(rows) : -2])
        adjacency = Adjacency(arcs.size, arcs.tail, arcs.head, rows[arcs.rows])
        return Graph(adjacency, int(ends[-2]), int(ends[-1]))

    def number(self, label: Hashable, role: str) -> int:
        """The number of a node, or of the only node that is written like `label`.

        The second rule lets "7" from a command line find the node 7. It never makes 007 a 7.
        """
        if type(label) is int and label in self._run:  # One query need not index all nodes.
            return self._run.index(label)
        try:
            return self.numbers[label]
        except KeyError:
            alike = self._numbers_by_text.get(spelling(label), [])
        except TypeError:
            raise InputError(f"{role}: {label!r} cannot be a node label.") from None
        if len(alike) == 1:
            return alike[0]
        if str(label) in self.origin.aliases:
            return self.numbers[self.origin.aliases[str(label)]]
        if self.origin.has_only_junctions:
            raise InputError(
                f"{role}: no node called {label!r}. Of OpenStreetMap's nodes, only junctions and "
                "the ends of ways are kept; network.nearest finds the one closest to a point."
            )
        raise InputError(f"{role}: {unknown_name('node', label, self.nodes)}")

    def place(self, row: int) -> str:
        """Where an arc is, in the words of an error message."""
        file = self.origin.file
        lines = self.origin.lines
        place = f"arc {row}" if lines is None else f"row {lines[row]}"
        tail, head = ("?" if pd.isna(end[row]) is True else end[row] for end in self._ends)
        return f"{file + ', ' if file else ''}{place} ({tail} -> {head})"

    def edges(self, rows: Iterable[int]) -> list[tuple[Hashable, ...]]:
        """The arcs as networkx names them: (tail, head), and the key in a multigraph."""
        nodes = self.nodes
        keys = self.origin.keys
        return [
            (nodes[self.tail[row]], nodes[self.head[row]], *([keys[row]] if keys else []))
            for row in rows
        ]

    def rows_along(self, path: Iterable[Hashable]) -> list[int]:
        """The arcs between each of these labels and the next."""
        if isinstance(path, str) or not isinstance(path, Iterable):
            raise InputError(f"path must be a list of nodes, not {path!r}.")
        arcs = self.adjacency
        rows: list[int] = []
        for tail, head in itertools.pairwise([self.number(label, "path") for label in path]):
            out = slice(arcs.first[tail], arcs.first[tail + 1])
            joining = arcs.rows[out][arcs.head[out] == head].tolist()
            if self.is_copy is not None and self.is_copy[joining].any():
                banned = self.turns[self.turns[:, 0] == rows[-1], 1] if rows else joining
                legal = [row for row in joining if row not in banned]
                joining = legal or [row for row in joining if not self.is_copy[row]]
            if len(joining) != 1:
                ends = f"from {self.nodes[tail]!r} to {self.nodes[head]!r}"
                several = f"the arcs {joining} all lead {ends}; say which is meant with arcs."
                raise InputError(several if joining else f"no arc leads {ends}.")
            rows += joining
        return rows

    def check_rows(self, table: pd.DataFrame) -> None:
        """Refuse a table whose rows are no longer these arcs, in this order."""
        if len(table) != len(self):
            raise InputError("rows of network.arcs were added or removed; make a new Network.")
        for name, end in zip(("tail", "head"), self._ends, strict=True):
            if name in table and not _is_same(table[name].array, end):
                raise InputError(
                    "the rows of network.arcs were sorted, or their ends changed; make a new "
                    "Network from them."
                )

    @cached_property
    def _numbers_by_text(self) -> dict[str, list[int]]:
        by_text: dict[str, list[int]] = {}
        for number, label in enumerate(self.nodes):
            by_text.setdefault(spelling(label), []).append(number)
        return by_text

    def _numbered(self) -> tuple[Ints, Ints, Sequence[Hashable]]:
        tail, head = self._ends
        both: Any
        if len(tail) > 1000 and isinstance(tail.dtype, pd.StringDtype) and tail.dtype == head.dtype:
            both = pd.Index(tail).append(pd.Index(head))  # This spares a Python object a cell.
        else:
            both = [np.asarray(tail), np.asarray(head)]
            if both[0].dtype != both[1].dtype or both[0].dtype.kind in "mM":
                both = [np.asarray(end.astype(object)) for end in self._ends]
            if both[0].dtype.kind == "i" and (dense := _number_densely(*both)) is not None:
                return dense
            both = np.concatenate(both)
        try:
            codes, labels = pd.factorize(both)
        except TypeError as error:
            raise InputError(f"node labels must be hashable ({error}).") from None
        nodes = labels.tolist()
        errors = [nodes.index(label) for label in SPREADSHEET_ERRORS.intersection(nodes)]
        bad = (codes < 0) | np.isin(codes, errors)
        if bad.any():
            side, row = divmod(int(bad.argmax()), len(tail))
            fault = "missing" if codes[bad.argmax()] < 0 else "a spreadsheet's error, and no node"
            raise InputError(f"{self.place(row)}: the {('tail', 'head')[side]} is {fault}.")
        return codes[: len(tail)], codes[len(tail) :], nodes


def without_caches(instance: object) -> dict[str, Any]:
    """An object's state less its cached properties, which a copy can work out again."""
    kind = type(instance)
    state = vars(instance)
    return {k: v for k, v in state.items() if not isinstance(getattr(kind, k, 0), cached_property)}


def _is_same(now: Any, before: Any) -> bool:
    if now.dtype == before.dtype and isinstance(now, pd.arrays.NumpyExtensionArray):
        if np.asarray(now).dtype.kind in "iu":
            return np.array_equal(np.asarray(now), np.asarray(before))
        # Equal bytes are equal numbers, or the very same objects.
        if np.asarray(now).tobytes() == np.asarray(before).tobytes():
            return True
    elif now.dtype == before.dtype:
        return bool(now.equals(before))
    pairs = zip(now.tolist(), before.tolist(), strict=True)
    return all(spelling(one) == spelling(other) for one, other in pairs)


def _number_densely(tail: Ints, head: Ints) -> tuple[Ints, Ints, Sequence[int]] | None:
    """Number small whole labels in ascending order, by a table, which beats hashing them."""
    if not len(tail) or (bottom := int(min(tail.min(), head.min()))) < 0:
        return None
    if (top := int(max(tail.max(), head.max()))) > 4 * len(tail):
        return None
    used = np.zeros(top + 1, dtype=bool)
    used[tail] = used[head] = True
    run = range(bottom, top + 1)
    if np.count_nonzero(used) == len(run):
        return tail.astype(np.intp) - bottom, head.astype(np.intp) - bottom, run
    number = used.cumsum() - 1
    return number[tail], number[head], np.flatnonzero(used).tolist()
