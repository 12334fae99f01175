"""From columns of text to labels and numbers."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from robustsp.files import unguarded
from robustsp.network.distinct import distinct
from robustsp.network.node_labels import WHOLE_WITH_A_POINT

# In lower case, "none" is a speed limit.
MISSING = {f(word) for word in ("na", "n/a", "#n/a", "nan", "null") for f in (str.upper, str.title)}
MISSING |= {"na", "n/a", "nan", "NaN", "null", "None", "NONE", "-", "–", ""}
INTEGER = r"0|-?[1-9][0-9]{0,17}"
_MAY_BE_A_NUMBER = (
    "[-+−]?([0-9０-９.,．，][-+−0-9０-９.,．，eE '’\u00a0\u202f]*|(?i:inf(inity)?)|∞)"
)
_SPACED_THOUSANDS = re.compile(r"(?<=[0-9])[ '’\u00a0\u202f](?=[0-9]{3}(?![0-9]))")
_TO_ASCII = str.maketrans("０１２３４５６７８９．，−", "0123456789.,-")
_FORMS = {
    point: re.compile(
        rf"[+-]?(?=[{point}]?[0-9])([1-9][0-9]{{0,2}}([{group}][0-9]{{3}})+|[0-9]*)"
        rf"([{point}][0-9]*)?([eE][+-]?[0-9]+)?"
    )
    for point, group in (".,", ",.")
}


def as_text(cells: pd.Series) -> pd.Series:
    """Missing cells stay missing."""
    return cells.astype(str).where(cells.notna())


def labels_of(cells: pd.Series) -> pd.Series:
    """Whole numbers if all are written as such, and else the text as typed.

    Where both 2 and 2.0 occur, as when pandas wrote one column as floats, both mean 2.
    """
    if cells.dtype.kind == "i" or cells.isna().all():
        return cells
    cells = as_text(cells)
    typed = pd.Series(cells.dropna().unique())
    if typed.str.contains("[.,]00?$").any():
        bare = typed.str.replace(WHOLE_WITH_A_POINT, r"\1", regex=True)
        if bare.duplicated().any() and not bare.str.fullmatch("[0-9]+[.,][0-9]+").any():
            cells = cells.map(bare.set_axis(typed))
            typed = bare
    if typed.str.fullmatch(f"(?:{INTEGER})").all() and cells.notna().all():
        return cells.astype(np.int64)
    return cells.map(unguarded) if typed.str.startswith("'").any() else cells


def readings_of(cells: pd.Series, marks: str = ".,") -> pd.DataFrame:
    """A row for each distinct cell that is a number, with its value under each decimal mark."""
    found = pd.Series(cells.dropna().unique())
    likely = found[found.astype(str).str.fullmatch(_MAY_BE_A_NUMBER).to_numpy(bool)].tolist()
    values = {mark: [_number(cell, mark) for cell in likely] for mark in marks}
    return pd.DataFrame(values, pd.Index(likely, dtype=object), dtype=float).dropna(how="all")


def _number(cell: Any, mark: str) -> float:
    if not isinstance(cell, str):
        return float(cell)
    if cell.casefold() in ("inf", "+inf", "infinity", "∞"):
        return math.inf
    cell = _SPACED_THOUSANDS.sub("", cell.translate(_TO_ASCII))
    if not _FORMS[mark].fullmatch(cell):
        return math.nan
    return float(cell.replace("." if mark == "," else ",", "").replace(",", "."))


def evident_mark(cells: Iterable[Any]) -> str | None:
    """The decimal mark that some of these cells need, if no cell needs the other."""
    fitting = {"".join(m for m in ".," if not math.isnan(_number(cell, m))) for cell in cells}
    needed = fitting & {".", ","}
    return needed.pop() if len(needed) == 1 else None


def with_numbers(
    table: pd.DataFrame, decimal: str | None, habit: str | None
) -> tuple[pd.DataFrame, dict[Any, Any]]:
    """The table with numbers for their text; and for each column in doubt, the row to blame.

    Most cells can be read only one way. A cell such as 1,234 follows the other cells of its
    column, or else those of the table, or else the `habit` that goes with the file's delimiter.
    Without such a habit or against it, and with no evidence, its column is in doubt and stays text.
    """
    table = table.copy(deep=False)
    readings = {}
    for name in table.select_dtypes(exclude=["int64", "float64"]):
        typed = table[name].drop_duplicates()
        if as_text(typed).fillna("").str.fullmatch("-?[0-9]+").all():
            table[name] = labels_of(table[name])
        elif len(own := readings_of(typed, decimal or ".,")) or set(typed.dropna()[:99]) <= MISSING:
            readings[name] = own
    doubts = {}
    for name, own in readings.items():
        mark = decimal
        two_ways = own.index[own.max(axis=1) > own.min(axis=1)]
        if len(two_ways):
            everywhere = (cell for other in readings.values() for cell in other.index)
            mark = evident_mark(own.index) or evident_mark(everywhere)
        doubtful = [c for c in two_ways if habit is None or habit not in c.translate(_TO_ASCII)]
        if mark is None and doubtful:
            doubts[name] = table[name].isin(doubtful).idxmax()
        else:
            table[name] = _converted(table[name], own[mark or habit or "."].fillna(own.max(axis=1)))
    return table, doubts


def _converted(cells: pd.Series, values: pd.Series) -> Any:
    """`values` are those of the cells that are numbers. Codes such as 007 stay text."""
    written = values.index.astype(str)
    is_plain = (cells.isna() | cells.isin(MISSING) | cells.isin(values.index)).all()
    if is_plain and not written.str.fullmatch("0[0-9]+").any():
        return cells.map(values).astype(float)
    # Among other text, only the cells that a later `float` could misread are changed.
    changed = values[written.str.contains("[.,]")].to_dict()
    numbers, found = distinct(cells)
    return np.array([*(changed.get(cell, cell) for cell in found), None], dtype=object)[numbers]
