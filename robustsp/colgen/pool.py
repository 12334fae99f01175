"""All columns that have been generated, and the path columns that the engine adds to the model's.

Each added column is a sum over paths, as a load is. Cuts and branches are rows over those columns,
so their duals reach pricing as reduced costs, like those of the user's rows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from robustsp.arrays import Floats, Ints, Mask, joined
from robustsp.colgen.model import ArcColumns, Entries, PathModel, Plan, as_lines
from robustsp.network.paths import Paths


@dataclass(frozen=True)
class Prefix:
    """A column for the amount of one commodity on the paths that start with these rows."""

    column: int
    commodity: int
    rows: Ints


class Pool:
    """Path p belongs to the commodity `owner[p]`, and one unit on it adds `lines[p]` to the columns.

    Attributes
    ----------
    arc_columns
        The model's x, and those that were added for linking rows.
    subsets, subset_columns
        A line of nodes for each subset row. Its column counts, over all routes, every second node
        of the subset that a route enters.
    """

    def __init__(self, model: PathModel) -> None:
        self._model = model
        self.owner = joined([])
        self.paths = Paths.of([])
        self.lines = csr_array((0, len(model.matrix.cost)))
        self.arc_columns = model.arc_columns
        self.subsets = np.zeros((0, 3), dtype=np.intp)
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
        return 16 * (self.lines.nnz + len(self.paths.rows)) + 150 * len(self)

    def add(self, owner: Ints, paths: Paths) -> Ints:
        """The number of each of these paths. Those that are new join the pool."""
        totals = np.r_[0, self._code_of_row[paths.rows].cumsum()]
        codes = np.diff(totals[paths.starts]) + self._code_of_commodity[owner]
        known, count = self._number_of_code, len(self)
        numbers = np.array([known.setdefault(code, len(known)) for code in codes.tolist()], np.intp)
        distinct, first = np.unique(numbers, return_index=True)
        if len(new := first[distinct >= count]):
            new_paths = paths.take(new)
            self.lines = vstack([self.lines, self._lines_of(owner[new], new_paths)], format="csr")
            self.owner = joined([self.owner, owner[new]])
            self.paths = Paths.joined([self.paths, new_paths])
        return numbers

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

    def columns_of_subsets(self, subsets: Ints) -> Ints:
        columns = self.width + np.arange(len(subsets))
        self._widen(self._pairs_in(subsets, self.owner, self.paths), len(subsets))
        self.subsets = np.vstack([self.subsets, subsets])
        self.subset_columns = joined([self.subset_columns, columns])
        return columns

    def column_of_prefix(self, commodity: int, rows: Ints) -> int:
        for each in self.prefixes:
            if each.commodity == commodity and np.array_equal(each.rows, rows):
                return each.column
        self.prefixes.append(Prefix(self.width, commodity, rows))
        starting = np.flatnonzero(_start_with(self.prefixes[-1], self.owner, self.paths))
        self._widen(Entries(starting, 0 * starting, np.ones(len(starting))), 1)
        return self.prefixes[-1].column

    def visits(self, owner: Ints, paths: Paths) -> csr_array:
        """A line for each path that is a route, with a 1 at each node that it enters."""
        commodities = self._model.commodities
        is_a_route = commodities.is_a_route
        topology = commodities.core(int(is_a_route.argmax())).topology
        entries = np.flatnonzero(is_a_route[owner][paths.path_of_entry])
        places = paths.path_of_entry[entries], topology.head[paths.rows[entries]]
        return csr_array((np.ones(len(entries)), places), (len(owner), len(topology.nodes)))

    def _widen(self, entries: Entries, count: int) -> None:
        self.lines = hstack([self.lines, as_lines([entries], len(self), count)], format="csr")

    def _lines_of(self, owner: Ints, paths: Paths) -> csr_array:
        parts = self._model.entries_of(owner, paths)
        if len(self.arc_columns.keys):
            parts.append(self.arc_columns.entries(paths, self._model.keys_of(owner, paths)))
        if len(self.subsets):
            pairs = self._pairs_in(self.subsets, owner, paths)
            parts.append(pairs._replace(column=self.subset_columns[pairs.column]))
        for each in self.prefixes:
            starting = np.flatnonzero(_start_with(each, owner, paths))
            parts.append(
                Entries(starting, np.full(len(starting), each.column), np.ones(len(starting)))
            )
        return as_lines(parts, len(owner), self.width)

    def _pairs_in(self, subsets: Ints, owner: Ints, paths: Paths) -> Entries:
        visits = self.visits(owner, paths)
        places = subsets.ravel(), np.arange(len(subsets)).repeat(subsets.shape[1])
        members = csr_array((np.ones(subsets.size), places), (visits.shape[1], len(subsets)))
        counts = (visits @ members).tocoo()
        has_a_pair = counts.data > 1
        return Entries(counts.row[has_a_pair], counts.col[has_a_pair], counts.data[has_a_pair] // 2)


def _start_with(prefix: Prefix, owner: Ints, paths: Paths) -> Mask:
    starts_so = (owner == prefix.commodity) & (paths.lengths >= len(prefix.rows))
    candidates = np.flatnonzero(starts_so)
    first_rows = paths.rows[paths.starts[candidates, None] + np.arange(len(prefix.rows))]
    starts_so[candidates] = (first_rows == prefix.rows).all(axis=1)
    return starts_so
