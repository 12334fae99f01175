"""Telling a table's data from its other rows: empty ones, comments, units and totals."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from robustsp.errors import warn
from robustsp.io.cells import MISSING
from robustsp.io.source import Source
from robustsp.network.node_labels import SPREADSHEET_ERRORS

_TOTAL = re.compile(r"(?i)((grand|sub) ?)?(totals?|sum|summe|gesamt|totaal|somme|suma|average)\b:?")
_STARTS_A_NUMBER = re.compile(r"[-+−]?[.,]?[0-9]|(?i:inf)")
_NO_UNIT = re.compile(r"(?i)(?<![\w^/])[0-9]|^(#.+|[-+]?inf(inity)?|closed|unknown|tbd|\?+)$")


def data_rows(
    source: Source, cells: pd.DataFrame, width: int, ends: list[int], comment: bool | None
) -> tuple[pd.DataFrame, dict[int, str]]:
    """The rows that hold data, and the units by column. `ends` are the columns of labels."""
    is_filled = np.array(cells.notna())
    is_long: Any = is_filled[:, width:].any(axis=1)
    is_kept: Any = is_filled.any(axis=1)
    if cells[0].dtype.kind != "i":
        is_kept &= ~_comments(source, cells, is_long, ends, comment).to_numpy(bool)
    is_long = is_long & is_kept
    if is_long.any():
        row = int(is_long.argmax())
        raise source.error(
            f"it has {np.flatnonzero(is_filled[row])[-1] + 1} cells under {width} column names. "
            "Put text or numbers that hold the delimiter in quotes, or set the option delimiter.",
            cells.index[row],
        )
    cells = cells.iloc[:, :width] if is_kept.all() else cells.iloc[is_kept, :width]
    if units := _units(cells, ends):
        cells = cells.iloc[1:]
    while ends and len(cells) > 1 and _ends_with_totals(cells, ends):
        warn(str(source.error("it has totals, and was skipped.", cells.index[-1])))
        cells = cells.iloc[:-1]
    return cells, units


def _comments(
    source: Source, cells: pd.DataFrame, is_long: Any, ends: list[int], comment: bool | None
) -> Any:
    """A row that starts with # or % is a comment, unless it is whole: then it may be road #7."""
    counts = np.count_nonzero(cells.notna(), axis=1)
    first: Any = cells[0].astype(str)
    is_lone = (counts == 1) & cells[0].isna()
    if is_lone.any():
        first[is_lone] = [str(row[pd.notna(row)][0]) for row in cells[is_lone].to_numpy(object)]
    is_marked = first.str.startswith(("#", "%"), na=False) & ~first.isin(SPREADSHEET_ERRORS)
    if comment or not is_marked.any():
        return is_marked
    is_whole = is_marked & (counts > 1) & ~is_long & cells[ends].notna().all(axis=1)
    if comment is False:
        return is_marked & ~is_whole
    is_whole &= ~first.str.match(r"[#%]([#%\s]|$)", na=False)
    plain = first[~is_marked & (counts > 0)]
    heads = {str(cell) for end in ends if end for cell in cells.loc[~is_marked | is_whole, end]}
    is_data = is_whole & (plain.empty or (0 in ends and first.isin(heads)))
    bare = first.str[1:]
    is_struck_out = bare.isin({*plain, *(heads if 0 in ends else ())})
    if 0 not in ends and plain.str.isdigit().all():
        is_struck_out |= bare.str.isdigit()
    is_unclear = is_whole & ~is_data & ~is_struck_out
    if is_unclear.any():
        raise source.error(
            f"it starts with {first[is_unclear].iloc[0]!r}, so it may be a comment. Set the "
            "option comment to True if it is, or to False if it is data.",
            cells.index[is_unclear][0],
        )
    return is_marked & ~is_data


def _units(cells: pd.DataFrame, ends: list[int]) -> dict[int, str]:
    """The cells of the first row, if it has words above the numbers and joins no other row."""
    if len(cells) < 2:
        return {}
    first, second = (_words(row) for row in cells.iloc[:2].to_numpy(object))
    others = [at for at in range(len(first)) if at not in ends]
    above = [first[at] for at in others if _STARTS_A_NUMBER.match(second[at])]
    if MISSING.issuperset(above) or any(map(_NO_UNIT.search, above)):
        return {}
    if any(_STARTS_A_NUMBER.match(first[end]) for end in ends) or not _is_alone(cells, 0, ends):
        return {}
    return {at: first[at] for at in others if first[at] not in MISSING}


def _ends_with_totals(cells: pd.DataFrame, ends: list[int]) -> bool:
    """Whether the last row is no arc, and says that it has totals or has a column's sum."""
    last = _words(cells.iloc[-1:].to_numpy(object)[0])
    labels = [last[end] for end in ends]
    if all(labels):
        return any(map(_TOTAL.fullmatch, labels)) and _is_alone(cells, -1, ends)
    if any(map(_TOTAL.match, last)):
        return True
    if any(labels) or len(cells) < 3:
        return False
    numbers = cells.astype(str).replace(",", ".", regex=True).apply(pd.to_numeric, errors="coerce")
    total = numbers.iloc[-1]
    return bool(((numbers.iloc[:-1].sum() - total).abs() < 1e-3 * total.abs()).any())


def _words(row: Any) -> list[str]:
    return ["" if pd.isna(cell) else str(cell) for cell in row]


def _is_alone(cells: pd.DataFrame, row: int, ends: list[int]) -> bool:
    """Whether no other row has one of this row's labels."""
    own = cells[ends].iloc[row].dropna().tolist()
    return bool(cells[ends].isin(own).any(axis=1).sum() <= 1)
