"""The network: the user's table of arcs, and the translation of labels and columns to arrays."""

from __future__ import annotations

import unicodedata
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from robustsp.arc_table import coordinates_of_graph, find_column, table_of_graph, with_standard_ends
from robustsp.arrays import Floats, Ints, Mask
from robustsp.errors import InputError, unknown_name
from robustsp.graph import Adjacency

if TYPE_CHECKING:
    import networkx as nx

Quantity: TypeAlias = str | ArrayLike
NetworkLike: TypeAlias = "Network | pd.DataFrame | nx.Graph"

LARGEST_VALUE = 1e100  # Sums and squares of such values are still finite.
_LARGEST_AS_BITS = np.float64(LARGEST_VALUE).view(np.uint64)


@dataclass(frozen=True)
class Origin:
    """Where a table came from, so that errors can point into the file.

    `lines` has each arc's row in the file. `doubts` has, for each column that was ambiguous,
    the error to raise should a problem use it.
    """

    file: str = ""
    lines: Sequence[int] | Ints | None = None
    doubts: Mapping[Any, str] = field(default_factory=dict)


class Network:
    """A directed multigraph with data on its arcs.

    Parameters
    ----------
    arcs
        A DataFrame with a row an arc, or any networkx graph. Neither is changed. The edges of
        an undirected graph become two arcs each: first all of them one way, then all reversed.
    tail, head
        The columns with the ends of the arcs, if they are not called tail and head, from and
        to, source and target, or u and v.
    nodes
        Further nodes, which may have no arcs.
    zones
        Nodes at which a path may start or end, but through which it may not pass.
    coordinates
        An (x, y) position for any of the nodes, used in plots.

    Attributes
    ----------
    arcs
        The table, with the ends in `tail` and `head`. An arc is known by its row position.
        Columns may be added; to change the rows or their ends, make a new `Network`.
    nodes
        The labels of all nodes.
    """

    def __init__(
        self,
        arcs: pd.DataFrame | nx.Graph,
        *,
        tail: str | None = None,
        head: str | None = None,
        nodes: Iterable[Hashable] = (),
        zones: Iterable[Hashable] = (),
        coordinates: Mapping[Any, tuple[float, float]] | None = None,
        _origin: Origin | None = None,
    ) -> None:
        self._origin = _origin or Origin()
        self._keys: list[Hashable] | None = None
        self.coordinates = dict(coordinates or {})
        if not isinstance(arcs, pd.DataFrame):
            graph = arcs
            arcs, self._keys = table_of_graph(graph)
            nodes = [*graph.nodes, *nodes]
            self.coordinates = coordinates_of_graph(graph) | self.coordinates
        self.arcs: pd.DataFrame = with_standard_ends(arcs, tail, head)
        self._tail, self._head, labels = self._number_nodes()
        self._run = labels if isinstance(labels, range) else range(0)  # Labels with no gaps.
        if nodes := list(nodes):
            labels = list(dict.fromkeys([*labels, *nodes]))
        self.nodes: tuple[Hashable, ...] = tuple(labels)
        self.zones = frozenset(self.nodes[self._node_number(zone, "zone")] for zone in zones)

    def __repr__(self) -> str:
        columns = ", ".join(map(str, self.arcs.columns))
        return f"<Network: {len(self.nodes):,} nodes, {len(self._tail):,} arcs; {columns}>"

    def __getstate__(self) -> dict[str, Any]:
        return without_caches(self)

    def _number_nodes(self) -> tuple[Ints, Ints, Sequence[Hashable]]:
        tail, head = self.arcs["tail"].to_numpy(), self.arcs["head"].to_numpy()
        if tail.dtype != head.dtype or tail.dtype.kind in "mM":
            tail, head = (self.arcs[end].to_numpy(dtype=object) for end in ("tail", "head"))
        if tail.dtype.kind == "i" and (dense := _number_densely(tail, head)) is not None:
            return dense
        try:
            codes, labels = pd.factorize(np.concatenate([tail, head]))
        except TypeError as error:
            raise InputError(f"node labels must be hashable ({error}).") from None
        if len(codes) and codes.min() < 0:
            side, row = divmod(int(codes.argmin()), len(tail))
            raise InputError(f"{self._place(row)}: the {('tail', 'head')[side]} is missing.")
        return codes[: len(tail)], codes[len(tail) :], labels.tolist()

    @cached_property
    def _numbers(self) -> dict[Hashable, int]:
        return dict(zip(self.nodes, range(len(self.nodes)), strict=True))

    @cached_property
    def _adjacency(self) -> Adjacency:
        return Adjacency.from_arcs(len(self.nodes), self._tail, self._head)

    @cached_property
    def _is_zone(self) -> Mask:
        is_zone = np.zeros(len(self.nodes), dtype=bool)
        is_zone[[self._numbers[zone] for zone in self.zones]] = True
        return is_zone

    @cached_property
    def _numbers_by_text(self) -> dict[str, list[int]]:
        by_text: dict[str, list[int]] = {}
        for number, label in enumerate(self.nodes):
            by_text.setdefault(_spelling(label), []).append(number)
        return by_text

    def _node_number(self, label: Hashable, role: str) -> int:
        """The number of a node, or of the only node that is written like `label`.

        The second rule lets "7" from a command line find the node 7. It never makes 007 a 7.
        """
        if type(label) is int and label in self._run:  # One query need not index all nodes.
            return self._run.index(label)
        try:
            return self._numbers[label]
        except KeyError:
            alike = self._numbers_by_text.get(_spelling(label), [])
        except TypeError:
            raise InputError(f"{role}: {label!r} cannot be a node label.") from None
        if len(alike) == 1:
            return alike[0]
        raise InputError(f"{role}: {unknown_name('node', label, self.nodes)}")

    def _place(self, row: int) -> str:
        """Where an arc is, in the words of an error message."""
        file, lines = self._origin.file, self._origin.lines
        place = f"arc {row}" if lines is None else f"row {lines[row]}"
        labels = (self.arcs[end].iloc[row] for end in ("tail", "head"))
        ends = " -> ".join("?" if pd.isna(label) is True else str(label) for label in labels)
        return f"{file + ', ' if file else ''}{place} ({ends})"

    def _edges(self, rows: Iterable[int]) -> list[tuple[Hashable, ...]]:
        """The arcs as networkx names them: (tail, head), and the key in a multigraph."""
        nodes, keys = self.nodes, self._keys
        return [
            (nodes[self._tail[row]], nodes[self._head[row]], *([keys[row]] if keys else []))
            for row in rows
        ]

    def _values(self, quantity: Quantity, role: str) -> Floats:
        """A private copy of a quantity, with one checked, non-negative number an arc."""
        if len(self.arcs) != len(self._tail):
            raise InputError("rows of network.arcs were added or removed; make a new Network.")
        if isinstance(quantity, str):
            raw, what = self._column(quantity, role), f"column {quantity!r}"
        else:
            raw, what = _one_value_an_arc(quantity, role, len(self._tail)), role
        if raw.dtype.kind in "fiub":
            values = raw.astype(np.float64)
        else:
            values = np.array([_to_number(cell) for cell in raw], dtype=np.float64)
        # Read as unsigned integers, floats keep their order, and NaN and negatives come last.
        if values.view(np.uint64).max(initial=0) > _LARGEST_AS_BITS:
            bad = ~(values >= 0) | ((values > LARGEST_VALUE) & (values < np.inf))
            if bad.any():
                row = int(bad.argmax())
                raise InputError(f"{self._place(row)}, {what}: {_fault(raw[row], values[row])}.")
        return values

    def _column(self, name: str, role: str) -> np.ndarray:
        try:
            column = find_column(name, self.arcs.columns)
        except InputError as error:
            raise InputError(f"{self._origin.file or role}: {error}") from None
        raw = self.arcs[column].to_numpy()
        if column in self._origin.doubts and raw.dtype.kind not in "fiu":
            raise InputError(self._origin.doubts[column])
        return raw


def without_caches(instance: object) -> dict[str, Any]:
    """An object's state less its cached properties, which a copy can work out again."""
    kind, state = type(instance), vars(instance)
    return {k: v for k, v in state.items() if not isinstance(getattr(kind, k, 0), cached_property)}


def as_network(network: NetworkLike) -> Network:
    """A `Network` as it is; a DataFrame or graph converted."""
    return network if isinstance(network, Network) else Network(network)


def _spelling(label: Hashable) -> str:
    """A label as text, with accents composed, since systems differ in how they store those."""
    return unicodedata.normalize("NFC", str(label))


def _number_densely(tail: Ints, head: Ints) -> tuple[Ints, Ints, Sequence[int]] | None:
    """Number small whole labels in ascending order, by a table, which beats hashing them."""
    if not len(tail) or (bottom := int(min(tail.min(), head.min()))) < 0:
        return None
    if (top := int(max(tail.max(), head.max()))) > 4 * len(tail):
        return None
    used = np.zeros(top + 1, dtype=bool)
    used[tail] = used[head] = True
    if np.count_nonzero(used) == len(run := range(bottom, top + 1)):
        return (
            np.subtract(tail, bottom, dtype=np.intp),
            np.subtract(head, bottom, dtype=np.intp),
            run,
        )
    number = used.cumsum() - 1
    return number[tail], number[head], np.flatnonzero(used).tolist()


def _one_value_an_arc(quantity: ArrayLike, role: str, count: int) -> np.ndarray:
    try:
        raw = np.asarray(quantity)
    except ValueError:
        raw = np.asarray(quantity, dtype=object)
    if raw.shape != (count,):
        found = repr(quantity) if raw.ndim == 0 else f"an array of shape {raw.shape}"
        raise InputError(
            f"{role} must be a column name or have a value for each of the {count} arcs, "
            f"but is {found}."
        )
    return raw


def _to_number(cell: Any) -> float:
    if isinstance(cell, complex | np.datetime64 | np.timedelta64):
        return np.nan
    try:
        return np.nan if isinstance(cell, str) and "_" in cell else float(cell)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def _fault(cell: Any, value: float) -> str:
    if value < 0:
        return f"{value:g} is negative"
    if value > 0:
        return f"{value:g} is above {LARGEST_VALUE:g}; write inf for a closed road"
    if np.isscalar(pd.isna(cell)) and pd.isna(cell):
        return "the value is missing (NaN)"
    return f"{str(cell)!r} is not a number"
