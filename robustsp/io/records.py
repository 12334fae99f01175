"""Rows of numbers, as the plain-text formats of the research community have them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from robustsp.io.source import Source


def numbers(source: Source, lines: Sequence[int], cells: Sequence[str], what: str) -> np.ndarray:
    """A column of floats, in which an empty cell is missing."""
    return _parsed(source, lines, [cell or "nan" for cell in cells], what, np.float64, "a number")


def node_ids(source: Source, lines: Sequence[int], cells: Sequence[str], what: str) -> np.ndarray:
    """A column of whole numbers."""
    return _parsed(source, lines, cells, what, np.int64, "a whole number")


def coordinates(source: Source, lines: list[int], rows: list[list[str]]) -> dict:
    """The position of each node, from rows of node, x and y."""
    nodes, xs, ys = columns_of(source, lines, rows, 3)[:3]
    points = np.c_[numbers(source, lines, xs, "x"), numbers(source, lines, ys, "y")].tolist()
    labels = node_ids(source, lines, nodes, "node").tolist()
    return dict(zip(labels, map(tuple, points), strict=True))


def columns_of(
    source: Source, lines: list[int], rows: list[list[str]], least: int
) -> list[Sequence[str]]:
    """Rows of equal length, at least `least`, turned into columns."""
    if not rows:
        raise source.error("it has no rows of data.")
    width = max(len(rows[0]), least)
    for line, row in zip(lines, rows, strict=True):
        if len(row) != width:
            raise source.error(f"it has {len(row)} fields where {width} are expected.", line)
    return list(zip(*rows, strict=True))


def _parsed(
    source: Source, lines: Sequence[int], cells: Sequence[str], what: str, dtype: type, kind: str
) -> np.ndarray:
    try:
        return np.array(cells, dtype=dtype)
    except (ValueError, OverflowError):
        for line, cell in zip(lines, cells, strict=True):
            try:
                np.array([cell], dtype=dtype)
            except (ValueError, OverflowError):
                raise source.error(f"{what} is {cell[:40]!r}, which is not {kind}.", line) from None
        raise
