"""From cells of text to labels and numbers."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from robustsp.files import unguarded
from robustsp.network.node_labels import WHOLE_WITH_A_POINT, spelling

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–"}
_PLAIN_INTEGERS = re.compile(r"(?:(?:0|-?[1-9][0-9]{0,17})\n)*+")
_LEADING_ZERO = re.compile(r"^0[0-9]+$", re.MULTILINE)
_SPACED_THOUSANDS = re.compile(r"(?<=[0-9])[ '’\u00a0\u202f](?=[0-9]{3}(?![0-9]))")
_TO_ASCII = str.maketrans("０１２３４５６７８９．，−‘’“”–\u00a0", "0123456789.,-''\"\"- ")
_FORMS = {
    point: re.compile(
        rf"[+-]?(?=[{point}]?[0-9])([1-9][0-9]{{0,2}}([{group}][0-9]{{3}})+|[0-9]*)"
        rf"([{point}][0-9]*)?([eE][+-]?[0-9]+)?"
    )
    for point, group in (".,", ",.")
}


def labels_of(cells: Sequence[str]) -> np.ndarray:
    """Whole numbers if all are written as such, and else the text as typed; empty is missing.

    Where both 2 and 2.0 occur, as when pandas wrote one column as floats, both mean 2.
    """
    if re.search(r"[.,]00?(\n|$)", "\n".join(cells)):
        distinct = set(cells)
        whole = {c: found[1] for c in distinct if (found := WHOLE_WITH_A_POINT.fullmatch(c))}
        has_fractions = any(re.fullmatch(r"[0-9]+[.,][0-9]+", c) for c in distinct - whole.keys())
        if not has_fractions and not distinct.isdisjoint(whole.values()):
            cells = [whole.get(cell, cell) for cell in cells]
    if _PLAIN_INTEGERS.fullmatch("\n".join(cells) + "\n"):
        try:
            return np.array(cells, dtype=np.int64)
        except ValueError:  # A line break inside a cell.
            pass
    return np.array([unguarded(cell) or None for cell in cells], dtype=object)


def lookalikes(labels: Sequence[Any]) -> tuple[str, str] | None:
    """Two labels that differ only in how a person, a word processor or a system wrote one text."""
    seen: dict[str, str] = {}
    for label in labels if labels and isinstance(labels[0], str) else []:
        plain = unicodedata.normalize("NFKC", spelling(label)).translate(_TO_ASCII)
        plain = (
            plain.casefold().rstrip(".")
            if len(plain) > 3 and not re.search(r"\d", plain)
            else plain
        )
        if seen.setdefault(plain, label) != label:
            return seen[plain], label
    return None


def is_missing(cell: Any) -> bool:
    return str(cell).casefold() in _MISSING


class Numbers:
    """Reads columns of numbers that may be written with a decimal point or a decimal comma.

    Most cells can be read only one way. A cell such as 1,234 follows the other cells of its
    column, or else those of the file, or else the habit that goes with the file's delimiter.
    Against that habit, and with no other evidence, its column is in doubt.
    """

    def __init__(self, columns: Sequence[Sequence[Any]], decimal: str | None, habit: str) -> None:
        self._columns, self._decimal, self._habit = columns, decimal, habit
        self._readings: dict[int, dict[str, dict[str, float]]] = {}

    def column(self, index: int) -> tuple[Any, int | None]:
        """A column's values, and the position of a cell whose meaning is in doubt, if any."""
        cells = self._columns[index]
        plain = _plain_numbers(cells) if self._decimal != "," else None
        if plain is not None and (self._decimal or plain.dtype.kind == "i"):
            return plain, None
        if plain is not None and not _has_grouping_points(cells):
            return plain, None
        readings = self._readings_of(index)
        if not readings and not any(isinstance(cell, int | float) for cell in cells):
            return pd.array([cell or None for cell in cells], dtype=object), None
        mark = self._mark(index)
        values = []
        for position, cell in enumerate(cells):
            options = readings.get(cell, {})
            if len(set(options.values())) > 1 and mark is None and self._habit not in cell:
                return pd.array(cells, dtype=object), position
            if options:
                values.append(options.get(mark or self._habit, next(iter(options.values()))))
            else:
                values.append(math.nan if is_missing(cell) else cell)
        if all(isinstance(value, int | float) for value in values) and not _are_codes(cells):
            return np.array(values, dtype=float), None
        # Text, or numbers with a bad cell: only what a later `float` would misread is changed.
        pairs = zip(cells, values, strict=True)
        mixed = [v if set(str(c)) & {",", "."} else None if c == "" else c for c, v in pairs]
        return pd.array(mixed, dtype=object), None

    def _readings_of(self, index: int) -> dict[str, dict[str, float]]:
        """For each distinct cell that is a number, its value under each decimal mark."""
        if index not in self._readings:
            texts = {cell for cell in self._columns[index] if isinstance(cell, str)}
            pairs = ((cell, _readings(cell, self._decimal or ".,")) for cell in texts)
            self._readings[index] = {cell: options for cell, options in pairs if options}
        return self._readings[index]

    def _mark(self, index: int) -> str | None:
        readings = self._readings_of(index).values()
        if self._decimal or all(len(set(options.values())) == 1 for options in readings):
            return self._decimal
        for columns in ([index], range(len(self._columns))):
            readings_there = (o for each in columns for o in self._readings_of(each).values())
            marks = {mark for options in readings_there if len(options) == 1 for mark in options}
            if len(marks) == 1:
                return marks.pop()
        return None


def _plain_numbers(cells: Sequence[Any]) -> np.ndarray | None:
    """The column as an array if NumPy can read it as it stands, which is the common case."""
    try:
        text = "\n".join(cells)
    except TypeError:
        whole = all(type(cell) is int and abs(cell) < 2**63 for cell in cells)
        return np.array(cells, dtype=np.int64) if whole else None
    if "_" in text or _LEADING_ZERO.search(text):
        return None
    for dtype in (np.int64, np.float64):
        try:
            return np.array(cells, dtype=dtype)
        except (ValueError, OverflowError):
            continue
    return None


def _has_grouping_points(cells: Sequence[str]) -> bool:
    """Whether every point in the column could separate thousands."""
    return all(_FORMS[","].fullmatch(cell) for cell in cells if "." in cell)


def _are_codes(cells: Sequence[Any]) -> bool:
    return any(isinstance(cell, str) and _LEADING_ZERO.match(cell) for cell in cells)


def _readings(cell: str, marks: str) -> dict[str, float]:
    if cell.casefold() in ("inf", "+inf", "infinity", "∞"):
        return dict.fromkeys(marks, math.inf)
    cell = _SPACED_THOUSANDS.sub("", cell.translate(_TO_ASCII))
    return {
        mark: float(cell.replace("." if mark == "," else ",", "").replace(",", "."))
        for mark in marks
        if _FORMS[mark].fullmatch(cell)
    }
