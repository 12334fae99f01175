"""Tables of arcs: finding their columns, and making one from a DataFrame or a networkx graph."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Iterable
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustsp.arrays import Ints
from robustsp.errors import InputError, check_choice, unknown_name

if TYPE_CHECKING:
    import networkx as nx

_PAIRS = "tail/head from/to source/target u/v init_node/term_node from_node/to_node"
_PAIRS += " from_node_id/to_node_id origin/destination a_node/b_node fromnodeid/tonodeid"
_END_NAMES = [pair.split("/") for pair in f"{_PAIRS} start_node/end_node src/dst".split()]
_LETTERS_IN_A_SHAPEFILE = 10
END_NAMES = {name for pair in _END_NAMES for name in pair}
_IDENTIFIER = re.compile(r"(.*_)?(id|fid|gid|osmid|objectid|key|index|no)|unnamed:_\d+|level_\d")


@lru_cache(maxsize=4096, typed=True)
def plain_name(name: Hashable) -> str:
    """A column name without regard to letter case, or to spaces against underscores."""
    return re.sub(r"[\s_-]+", "_", str(name).strip().casefold())


def is_identifier(name: Hashable) -> bool:
    """Whether a column's name says that its numbers are no quantity."""
    return bool(_IDENTIFIER.fullmatch(plain_name(name)) or re.search(r"[a-z]I[dD]$", str(name)))


def listed(columns: Iterable[Hashable]) -> list[Hashable]:
    # Iterating over an Arrow-backed index takes longer than a small solve.
    return np.asarray(columns).tolist() if isinstance(columns, pd.Index) else list(columns)


def _has_once(columns: Iterable[Hashable], name: object) -> bool:
    """A quick test, by the index's hash table, that is false whenever there is any doubt."""
    if not (isinstance(columns, pd.Index) and isinstance(name, str)):
        return False
    # Subclasses, for dates or several levels, also find what merely starts like the name.
    return type(columns) is pd.Index and columns.is_unique and name in columns


def find_column(name: object, columns: Iterable[Hashable]) -> Hashable:
    """The one column called `name`: exactly so, or else apart from case and spaces."""
    if _has_once(columns, name):
        return name
    columns = listed(columns)
    found = [column for column in columns if column == name]
    found = found or [column for column in columns if plain_name(column) == plain_name(str(name))]
    if not found:
        raise unknown_name("column", name, columns)
    if len(found) > 1:
        raise InputError(f"{len(found)} columns are called {name!r}; rename all but one.")
    return found[0]


def recognised(columns: Iterable[Hashable], *names: str) -> Any:
    """The column with the first of these plain names, or with a shapefile's cut of it; or None."""
    columns = listed(columns)
    plain = {plain_name(column): column for column in reversed(columns)}
    for name in names:
        for form in (name, name[:_LETTERS_IN_A_SHAPEFILE]):
            if form in plain:
                return form if form in columns else plain[form]
    return None


def find_ends(columns: Iterable[Hashable]) -> tuple[Hashable, Hashable] | None:
    """The columns of tails and heads, if they have one of the usual pairs of names."""
    if _has_once(columns, "tail") and _has_once(columns, "head"):
        return "tail", "head"
    columns = listed(columns)
    for pair in _END_NAMES:
        if None not in (ends := [recognised(columns, name) for name in pair]):
            return find_column(ends[0], columns), find_column(ends[1], columns)
    return None


def check_end_names(tail: str | None, head: str | None) -> None:
    if (tail is None) != (head is None):
        raise InputError("name both the tail and the head column, or neither.")


def with_standard_ends(table: pd.DataFrame, tail: str | None, head: str | None) -> pd.DataFrame:
    """A table of our own, indexed by position, with its ends called tail and head."""
    check_end_names(tail, head)
    if tail is not None:
        ends = find_column(tail, table.columns), find_column(head, table.columns)
    elif (found := find_ends(table.columns)) is not None:
        ends = found
    elif find_ends(table.index.names):  # OSMnx keeps u, v and key in the index.
        return with_standard_ends(table.reset_index(), None, None)
    else:
        raise InputError(
            f"found no tail and head among the columns ({', '.join(map(str, table.columns))}). "
            "Call them tail and head, or name them with the options tail and head."
        )
    if ends[0] == ends[1]:
        raise InputError(f"the tail and the head are the same column, {ends[0]!r}.")
    table = table.reset_index(drop=True)
    if ends != ("tail", "head"):
        names: dict[Hashable, str] = {"tail": "tail_", "head": "head_"}
        table = table.rename(columns=names | {ends[0]: "tail", ends[1]: "head"})
    return table


def as_frame(table: Any) -> pd.DataFrame | None:
    """A pandas, polars or Arrow table as a DataFrame; None for anything else."""
    if isinstance(table, pd.DataFrame):
        return table
    library = type(table).__module__.partition(".")[0]
    if library == "polars" and hasattr(table, "lazy"):  # Its to_pandas would need pyarrow.
        return pd.DataFrame(table.lazy().collect().to_dict(as_series=False))
    return table.to_pandas() if library == "pyarrow" and hasattr(table, "column_names") else None


def is_matrix(rows: Collection[Any], columns: Collection[Any]) -> bool:
    """Whether the rows and the columns bear the same labels, once each."""
    if not 1 < len(rows) == len(columns):
        return False
    labels = set(map(str, rows))
    return len(labels) == len(rows) and labels == set(map(str, columns))


def table_of_matrix(matrix: pd.DataFrame, zeros: str | None) -> tuple[pd.DataFrame, Ints]:
    """An arc from each row to each other column, with its cell as `weight`; and each arc's row.

    An empty or infinite cell is no arc. If there is none, a zero may be meant as one.
    """
    position = {str(label): number for number, label in enumerate(matrix.index)}
    tail, column = np.indices(matrix.shape).reshape(2, -1)
    head = np.array([position[str(label)] for label in matrix.columns])[column]
    cells = matrix.to_numpy().ravel()
    is_arc = (tail != head) & pd.notna(cells)
    is_arc[is_arc] = cells[is_arc] != np.inf
    is_zero = is_arc & pd.Series(cells).isin([0]).to_numpy()
    if zeros is None and is_zero.any() and (is_arc == (tail != head)).all():
        if not pd.Series(cells).isin([0, 1]).all():
            raise InputError(
                f"the matrix has {is_zero.sum():,} zeros off its diagonal. Set the option zeros "
                "to 'free' if they are arcs that cost nothing, or to 'absent' if they are no arcs."
            )
        zeros = "absent"  # It is a matrix of adjacency.
    if check_choice("meaning of zeros", zeros or "free", ("free", "absent")) == "absent":
        is_arc &= ~is_zero
    ends = {"tail": matrix.index[tail[is_arc]], "head": matrix.index[head[is_arc]]}
    return pd.DataFrame(ends | {"weight": cells[is_arc]}).infer_objects(), tail[is_arc]


def table_of_graph(graph: nx.Graph) -> tuple[pd.DataFrame, list[Hashable] | None]:
    """The arcs of a graph, and their keys if it is a multigraph."""
    import networkx as nx

    if not isinstance(graph, nx.Graph):
        hint = " Read a file with read_network." if isinstance(graph, str) else ""
        raise InputError(
            "a network must be a Network, a table of arcs or a networkx graph, "
            f"not {type(graph).__name__}.{hint}"
        )
    if graph.is_multigraph():
        edges = list(graph.edges(keys=True, data=True))
    else:
        edges = [(tail, head, None, data) for tail, head, data in graph.edges(data=True)]
    if not graph.is_directed():
        edges += [(head, tail, key, data) for tail, head, key, data in edges]
    own = ["tail", "head", "key"] if graph.is_multigraph() else ["tail", "head"]
    table = pd.DataFrame([edge[3] for edge in edges], index=range(len(edges)))
    table = table.rename(columns={name: f"{name}_" for name in own})
    for position, name in enumerate(own):
        table.insert(position, name, pd.Series([edge[position] for edge in edges], dtype=object))
    return table, [edge[2] for edge in edges] if graph.is_multigraph() else None
