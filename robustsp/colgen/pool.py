"""All columns that have been generated, and the path columns that the engine adds to the model's.

Each added column is a sum over paths, as a load is. Cuts and branches are rows over those columns,
so their duals reach pricing as reduced costs, like those of the user's rows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from robustsp.arrays import Floats, Ints, Mask, joined, ranges
from robustsp.colgen.model import ArcColumns, Entries, PathModel, Plan, as_lines
from robustsp.kinds.route.subsets import pairs_along
from robustsp.network.paths import Paths


@dataclass(frozen=True)
class Prefix:
    """A column for the amount of one commodity on the paths that start with these rows."""

    column: int
    commodity: int
    rows: Ints


class Pool:
    """Path p is of the commodity `owner[p]`, and a unit on it adds `lines[p]` to the columns.

    Attributes
    ----------
    arc_columns
        The model's x, and those that were added for linking rows.
    holds, remembers, subset_columns
        By node and subset row, as in `Subsets`. Each subset has a column, which counts how often
        a route enters two of its nodes.
    is_complete
        Whether it has every path that a better solution needs, so that no search is called for.
    """

    def __init__(self, model: PathModel, is_complete: bool = False) -> None:
        self._model = model
        self.is_complete = is_complete
        self.owner = joined([])
        self.paths = Paths.of([])
        self.lines = csr_array((0, len(model.matrix.cost)))
        self.arc_columns = model.arc_columns
        routes = np.flatnonzero(model.commodities.is_a_route)
        nodes = model.commodities.core(routes[0]).topology.nodes if len(routes) else []
        self.holds = np.zeros((len(nodes), 0), dtype=bool)
        self.remembers = self.holds
        self.subset_columns = joined([])
        self.prefixes: list[Prefix] = []
        # A simple path is known by its set of arcs, and so by the sum of random codes for those.
        rng = np.random.default_rng(0)
        self._code_of_row = rng.integers(2**63, size=model.commodities.row_count)
        self._code_of_commodity = rng.integers(2**63, size=len(model.commodities))
        self._number_of_code: dict[int, int] = {}

    def __len__(self) -> int:
        return len(self.owner)

    @property
    def width(self) -> int:
        return self.lines.shape[1]

    @property
    def bytes(self) -> int:
        """Roughly: a number and an index an entry, and a path's place in the table of codes."""
        return 16 * (self.lines.nnz + len(self.paths.rows)) + 150 * len(self)

    def add(self, owner: Ints, paths: Paths) -> Ints:
        """The number of each of these paths. Those that are new join the pool."""
        totals = np.r_[0, self._code_of_row[paths.rows].cumsum()]
        codes = np.diff(totals[paths.starts]) + self._code_of_commodity[owner]
        known = self._number_of_code
        count = len(self)
        numbers = np.array([known.setdefault(code, len(known)) for code in codes.tolist()], np.intp)
        distinct, first = np.unique(numbers, return_index=True)
        new = first[distinct >= count]
        if len(new):
            new_paths = paths.take(new)
            self.lines = vstack([self.lines, self.lines_of(owner[new], new_paths)], format="csr")
            self.owner = joined([self.owner, owner[new]])
            self.paths = Paths.joined([self.paths, new_paths])
        return numbers

    def sums(self, amounts: Floats) -> Floats:
        """The values of the path columns, for an amount on each path. Few paths have any."""
        lines = self.lines
        used = np.flatnonzero(amounts)
        counts = lines.indptr[used + 1] - lines.indptr[used]
        entries = ranges(lines.indptr[used], counts)
        terms = lines.data[entries] * amounts[used].repeat(counts)
        return np.bincount(lines.indices[entries], terms, self.width).astype(float)

    def plan(self, amounts: Floats) -> Plan:
        """From an amount for each of the first paths."""
        used = np.flatnonzero(amounts > 0)
        return Plan(self.owner[used], self.paths.take(used), amounts[used])

    def columns_of_arcs(self, keys: Ints) -> Ints:
        """The column of each of these distinct arcs. Those that had none get one."""
        missing = np.sort(keys[self.arc_columns.at(keys) < 0])
        if len(missing):
            new = ArcColumns(missing, np.arange(len(missing)))
            self.arc_columns = self.arc_columns.with_more(missing, self.width + new.columns)
            every_key = self._model.keys_of(self.owner, self.paths)
            self._widen(new.entries(self.paths, every_key), len(missing))
        return self.arc_columns.at(keys)

    def columns_of_subsets(self, holds: Mask, remembers: Mask) -> Ints:
        count = holds.shape[1]
        columns = self.width + np.arange(count)
        self._widen(_pairs_in(self.stops(self.owner, self.paths), holds, remembers), count)
        self.holds = np.hstack([self.holds, holds])
        self.remembers = np.hstack([self.remembers, remembers])
        self.subset_columns = joined([self.subset_columns, columns])
        return columns

    def column_of_prefix(self, commodity: int, rows: Ints) -> int:
        for each in self.prefixes:
            if each.commodity == commodity and np.array_equal(each.rows, rows):
                return each.column
        self.prefixes.append(Prefix(self.width, commodity, rows))
        starting = np.flatnonzero(_start_with(self.prefixes[-1], self.owner, self.paths))
        self._widen(Entries(starting, np.zeros_like(starting), np.ones(len(starting))), 1)
        return self.prefixes[-1].column

    def stops(self, owner: Ints, paths: Paths) -> Paths:
        """The nodes that each path enters, in place of its rows. Only routes have any."""
        commodities = self._model.commodities
        topology = commodities.core(int(commodities.is_a_route.argmax())).topology
        is_a_route = commodities.is_a_route[owner]
        nodes = topology.head[paths.rows[is_a_route[paths.path_of_entry]]]
        return Paths.with_lengths(paths.lengths * is_a_route, nodes)

    def _widen(self, entries: Entries, count: int) -> None:
        self.lines = hstack([self.lines, as_lines([entries], len(self), count)], format="csr")

    def lines_of(self, owner: Ints, paths: Paths) -> csr_array:
        """The `lines` that these paths would have."""
        parts = self._model.entries_of(owner, paths)
        if len(self.arc_columns.keys):
            parts.append(self.arc_columns.entries(paths, self._model.keys_of(owner, paths)))
        if len(self.subset_columns):
            pairs = _pairs_in(self.stops(owner, paths), self.holds, self.remembers)
            parts.append(pairs._replace(column=self.subset_columns[pairs.column]))
        for each in self.prefixes:
            starting = np.flatnonzero(_start_with(each, owner, paths))
            parts.append(
                Entries(starting, np.full(len(starting), each.column), np.ones(len(starting)))
            )
        return as_lines(parts, len(owner), self.width)


def _pairs_in(stops: Paths, holds: Mask, remembers: Mask) -> Entries:
    pairs = pairs_along(stops, holds, remembers)
    path, subset = pairs.nonzero()
    return Entries(path, subset, pairs[path, subset].astype(float))


def _start_with(prefix: Prefix, owner: Ints, paths: Paths) -> Mask:
    starts_so = (owner == prefix.commodity) & (paths.lengths >= len(prefix.rows))
    candidates = np.flatnonzero(starts_so)
    first_rows = paths.rows[paths.starts[candidates, None] + np.arange(len(prefix.rows))]
    starts_so[candidates] = (first_rows == prefix.rows).all(axis=1)
    return starts_so
