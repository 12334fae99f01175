"""Work on a column that is done once for each distinct cell."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from robustsp.arrays import Ints
from robustsp.network.arc_table import plain_name


def distinct(cells: Any) -> tuple[Ints, list[Any]]:
    """Each cell's number among the distinct cells, and those. A missing cell has the number −1."""
    try:
        numbers, found = pd.factorize(cells)
    except TypeError:  # OSMnx keeps lists in cells.
        numbers, found = pd.factorize(pd.Series(cells).map(_hashable))
    return numbers, found.tolist()


def _hashable(cell: Any) -> Any:
    if isinstance(cell, list | set | np.ndarray):
        return f"[{', '.join(map(str, cell))}]"
    return cell if isinstance(cell, Hashable) else str(cell)


def by_distinct(cells: Any, function: Callable[[Any], Any], missing: Any) -> np.ndarray:
    """The function of each cell, which is called only once for equal cells."""
    numbers, found = distinct(cells)
    return pd.Series([*map(function, found), missing]).to_numpy()[numbers]


def groups_of(table: pd.DataFrame, columns: Iterable[Hashable]) -> tuple[Ints, pd.DataFrame]:
    """A number for each row, shared by those that agree in these columns; and each first row."""
    group: Any = None
    for name in columns:
        numbers, found = distinct(table[name])
        if group is not None or numbers.min(initial=0) < 0:
            numbers = pd.factorize((0 if group is None else group) * (len(found) + 1) + numbers)[0]
        group = numbers
    # The groups are numbered in the order in which they first occur.
    return group, table[np.diff(np.maximum.accumulate(group), prepend=-1) > 0]


def words_of(cells: pd.Series) -> pd.Series:
    """Each cell as a plain name, with 1.0 as 1, and empty if it is missing."""

    def word(cell: Any) -> str:
        return re.sub(r"\.0+$", "", plain_name(cell).replace("−", "_"))

    return pd.Series(by_distinct(cells, word, ""), cells.index, dtype=object)
