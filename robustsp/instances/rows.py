"""Telling a table's arcs from its other rows: comments, the header, units and totals."""

from __future__ import annotations

import itertools
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

from robustsp.errors import InputWarning
from robustsp.files import unguarded
from robustsp.instances.cells import is_missing
from robustsp.instances.source import Source
from robustsp.network.node_labels import SPREADSHEET_ERRORS

Row: TypeAlias = list[Any]

_NO_UNIT = re.compile(r"(?i)#.+[!?]|err:\d+|[-+]?inf(inity)?|closed|unknown|tbd|\?+")
_TOTAL = re.compile(r"(?i)((grand|sub) ?)?(totals?|sum|summe|gesamt|totaal|somme|suma|average)\b:?")
_STARTS_A_NUMBER = re.compile(r"[-+−]?[.,]?[0-9]|(?i:inf)")
_DECLARES_TWO_WAY = re.compile(r"(?i)% ?sym\b|# ?undirected graph")


def is_marked(row: Row) -> bool:
    """Whether a row starts like a comment."""
    first = str(row[0]).lstrip() if row else ""
    return first[:1] in ("#", "%") and first.rstrip() not in SPREADSHEET_ERRORS


def declares_two_way(rows: list[Row]) -> bool:
    """Whether the first comment says, as KONECT's and SNAP's do, that the graph is undirected."""
    return bool(rows and _DECLARES_TWO_WAY.match(" ".join(map(str, rows[0]))))


def names_in(row: Iterable[Any], width: int | None = None) -> list[str]:
    """A row as column names. A comment sign is no name, unless the rows have a cell for it."""
    names = [str(unguarded(" ".join(str(cell).split()))) for cell in row]
    if names[:1] in (["#"], ["%"]) and width is not None and width < len(names):
        return names[1:]
    return [name.lstrip("#% ") for name in names[:1]] + names[1:]


def header_line(rows: list[Row], is_header: Callable[[list[str]], Any], marked: bool) -> int | None:
    """The number of the first header among the plain rows, or of the last among the comments."""
    numbered = [(n, row) for n, row in enumerate(rows, start=1) if is_marked(row) == marked]
    if marked:
        start = next((n for n, row in enumerate(rows, 1) if any(row) and not is_marked(row)), 0)
        numbered.sort(key=lambda pair: (pair[0] > start, abs(start - pair[0])))
    return next((n for n, row in numbered if is_header(names_in(row))), None)


def data_rows(
    source: Source, rows: list[Row], first: int, width: int, ends: Sequence[int]
) -> tuple[list[int], list[Row]]:
    """The numbers of the rows after the `first` that hold data, and their trimmed cells by column.

    `ends` are the positions of the columns of node labels.
    """
    kept: dict[int, Row] = {}
    marked: list[int] = []
    for line, row in enumerate(itertools.islice(rows, first, None), start=first + 1):
        start = str(row[0]).strip() if row else ""
        if len(row) != width or not start or not str(row[-1]).strip() or start[0] in "#%":
            filled = [text for cell in row if (text := str(cell).strip())]
            is_long = any(str(cell).strip() for cell in row[width:])
            if not filled or (is_marked(filled) and (len(filled) == 1 or is_long)):
                continue
            if is_long:
                raise source.error(
                    f"it has {len(row)} cells under {width} column names. Put text or numbers "
                    "that hold the delimiter in quotes, or set the option delimiter.",
                    line,
                )
            if is_marked(row):
                if len(row) <= max(ends, default=0) or re.match(r"[#%]([#%\s]|$)", start):
                    continue
                marked.append(line)
            row = [*row, *[""] * width][:width]
        kept[line] = row
    for line in _commented_out(source, kept, marked, ends):
        del kept[line]
    if ends:
        _drop_units_and_totals(source, kept, ends)
    if not kept:
        raise source.error("there are no arcs below the header.")
    columns = zip(*kept.values(), strict=True)
    return list(kept), [[c.strip() if type(c) is str else c for c in column] for column in columns]


def _commented_out(
    source: Source, rows: dict[int, Row], marked: list[int], ends: Sequence[int]
) -> list[int]:
    """The marked rows that are comments, and do not merely start with a label such as #12."""
    if not marked or len(marked) == len(rows):
        return []
    nodes = {str(row[end]).strip() for row in rows.values() for end in ends if end}
    others = {str(rows[line][0]).strip() for line in rows.keys() - set(marked)}
    comments = [line for line in marked if 0 not in ends or str(rows[line][0]).strip() not in nodes]
    for line in comments:
        bare = str(rows[line][0]).strip()[1:]
        if not (bare in nodes | others or (0 not in ends and bare.isdigit())):
            _warn(source, line, f"it starts with {rows[line][0]!r}, and was skipped as a comment")
            break
    return comments


def _drop_units_and_totals(source: Source, rows: dict[int, Row], ends: Sequence[int]) -> None:
    def labels(row: Row) -> list[str]:
        return [str(row[end]).strip() for end in ends]

    def stands_alone(line: int) -> bool:
        own = set(labels(rows[line]))
        return all(own.isdisjoint(labels(row)) for n, row in rows.items() if n != line)

    lines = list(rows)
    if len(lines) > 1:
        top, below = (
            [str(c).strip() for n, c in enumerate(rows[line]) if n not in ends]
            for line in lines[:2]
        )
        units = [
            cell for cell, under in zip(top, below, strict=True) if _STARTS_A_NUMBER.match(under)
        ]
        is_text = not any(map(_STARTS_A_NUMBER.match, [*units, *labels(rows[lines[0]])]))
        is_no_arc = not (all(map(is_missing, units)) and any(labels(rows[lines[0]])))
        is_no_arc &= not any(re.search(r"(?<![\w^/])[0-9]", cell) for cell in units)
        is_no_arc &= not SPREADSHEET_ERRORS.intersection(units) and not any(
            map(_NO_UNIT.fullmatch, units)
        )
        if is_text and units and is_no_arc and stands_alone(lines[0]):
            _warn(source, lines[0], f"it has units ({', '.join(units)}), and was skipped")
            del rows[lines.pop(0)]
    for line in reversed(lines[1:]):
        is_no_arc = not all(labels(rows[line])) or any(map(_TOTAL.fullmatch, labels(rows[line])))
        is_total = any(_TOTAL.match(str(cell).strip()) for cell in rows[line])
        if not (is_no_arc and (is_total or _sums_up(rows, line, ends))):
            break
        if all(labels(rows[line])) and not stands_alone(line):
            break
        _warn(source, line, "it has totals, and was skipped")
        del rows[line]


def _sums_up(rows: dict[int, Row], line: int, ends: Sequence[int]) -> bool:
    """Whether a row has no ends, and a number that is the sum of those above it."""
    if len(rows) < 3 or any(str(rows[line][end]).strip() for end in ends):
        return False
    for column in zip(*rows.values(), strict=True):
        try:
            *above, last = (float(str(cell).replace(",", ".")) for cell in column)
        except ValueError:
            continue
        if last and abs(sum(above) - last) <= 1e-3 * abs(last):
            return True
    return False


def _warn(source: Source, line: int, message: str) -> None:
    warnings.warn(str(source.error(f"{message}.", line)), InputWarning, stacklevel=2)
