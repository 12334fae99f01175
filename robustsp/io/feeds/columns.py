"""Which columns and rows of a table hold observations."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from robustsp.arrays import Floats, Mask
from robustsp.errors import InputError, warn
from robustsp.io.feeds.checks import OTHER_SCALE
from robustsp.io.feeds.matching import Matches
from robustsp.network import Network
from robustsp.network.arc_table import END_NAMES, find_column, find_ends, is_identifier, plain_name
from robustsp.network.directions import sides_in
from robustsp.network.distinct import by_distinct
from robustsp.network.topology import Origin

_FEATURES = "length|len|distance|dist|lanes|capacity|maxspeed|limit|lat|lon"
_OF_THE_ROAD = re.compile(f"(.*_)?({_FEATURES})(_.*)?")
_WEEKDAY = re.compile(r"^(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?$")
OF_THE_OCCASION = ("day", "date", "hour", "period", "week", "month", "year", "timestamp")
_SUMMARY = re.compile(
    r"(row_|grand_|overall_)?(mean|avg|average|median|std|stdev|std_dev|stddev|sd|var|variance|min"
    r"|minimum|max|maximum|sum|totals?|all|count|gesamt\w*|[0-9]+%|p[0-9]{2}th)"
)
_OF_TOTALS = re.compile(rf"{_SUMMARY.pattern}|(.*_)?(sub)?(totals?|summe)(_.*|:)?")
_NAME_THEM = "Name the columns of observations with the option columns."


def with_sides_as_rows(table: pd.DataFrame, origin: Origin) -> tuple[pd.DataFrame, Origin, Any]:
    """Columns such as mon_ab and mon_ba become mon, with a row for each way; and the new names."""
    if not (sides := sides_in(table.columns)):
        return table, origin, {}
    names = {column: base for base, pair in sides.items() for column in pair}
    halves = []
    for side, word in enumerate(["AB", "BA"]):
        half = table.assign(**{base: table[pair[side]] for base, pair in sides.items()})
        if (ends := find_ends(table.columns)) is None:
            half["direction"] = word
        elif side:
            half[ends[0]], half[ends[1]] = table[ends[1]], table[ends[0]]
        halves.append(half.drop(columns=list(names)))
    both = pd.concat(halves)
    rows = np.flatnonzero(both[list(sides)].notna().any(axis=1))  # A one-way road has no BA.
    return both.take(rows), origin.of_rows(rows % len(table)), names


def named_columns(table: pd.DataFrame, names: Sequence[Hashable]) -> list[Hashable]:
    """In a name, * stands for any letters."""
    found: list[Hashable] = []
    for name in names:
        fitting = [each for each in table if "*" in str(name) and fnmatchcase(str(each), str(name))]
        found += fitting or [find_column(name, table.columns)]
    return list(dict.fromkeys(found))


def occasion_columns(network: Network, table: pd.DataFrame, matches: Matches) -> list[Any]:
    """A wide table's columns, without those that describe a road or sum up the others."""
    own = {plain_name(name) for name in network.arcs.columns}
    names = {c: plain_name(c) for c in table.columns.drop(matches.spent)}
    names = {column: name for column, name in names.items() if name not in END_NAMES}
    of_roads = [c for c, name in names.items() if is_identifier(c) or _OF_THE_ROAD.fullmatch(name)]
    kept = [c for c, name in names.items() if name not in own and c not in of_roads]
    if unknown := [column for column in of_roads if names[column] not in own]:
        warn(f"{_listing(unknown)} seems to describe the road, and was not counted. {_NAME_THEM}")
    sums = [column for column in kept if _OF_TOTALS.fullmatch(names[column])]
    if 0 < len(sums) < len(kept):
        warn(f"{_listing(sums)} seems to sum up the others, and was not counted. {_NAME_THEM}")
        kept = [column for column in kept if column not in sums]
    stems = set(map(_stem, kept))
    alike = [c for c, name in names.items() if name in own and (not kept or _stem(c) in stems)]
    if alike or not kept:
        fault = f"{_listing(alike)} is in the network too" if alike else "none is left to count"
        raise InputError(f"of the observations' columns, {fault}. {_NAME_THEM}")
    # A wide table has one row for each arc; parallel arcs may have one each.
    counts = matches.counts
    repeats = ((np.bincount(matches.key)[matches.key] > counts) & (counts > 0)).any()
    when = next((column for column in kept if names[column] in OF_THE_OCCASION), None)
    if len(kept) > 1 and (repeats or when is not None):
        sign = "has several rows for an arc" if repeats else f"has a column {when!r}"
        raise InputError(
            f"the table of observations {sign}, so it seems to be long. Name its column of values "
            "with the option value; or, if it is wide, its columns of them with columns."
        )
    return kept


def refuse_strays(names: list[Hashable], values: Floats) -> None:
    """Refuse a column that is outside the others' series of names, or looks unlike them."""
    stem, count = Counter(map(_stem, names)).most_common(1)[0]
    is_stray = np.array([_stem(name) != stem for name in names])
    if count < 2 or 2 * count <= len(names):  # The names are no series, such as day1, day2.
        table = pd.DataFrame(np.where((values > 0) & (values < np.inf), values, np.nan))
        ratios = table.div(table.median(axis=1), axis=0).median().to_numpy()
        is_stray = (ratios > OTHER_SCALE) | (ratios < 1 / OTHER_SCALE)
        if len(values) >= 5 and len(names) > 1:
            is_stray |= (np.diff(np.sort(values, axis=0), axis=0) == 1).all(axis=0)
    else:
        is_stray &= [not re.search("[0-9]", str(name)) for name in names]
    if strays := [name for name, is_one in zip(names, is_stray, strict=True) if is_one]:
        raise InputError(f"{_listing(strays)} is unlike the other observations. {_NAME_THEM}")


def rows_of_totals(table: pd.DataFrame) -> Mask:
    """The rows of a long table that have a word such as Total where others have their occasion."""
    found = np.zeros(len(table), dtype=bool)
    for _, cells in table.select_dtypes(exclude="number").items():
        own = by_distinct(cells, lambda cell: bool(_OF_TOTALS.fullmatch(plain_name(cell))), False)
        found |= own & ~own.all()
    if found.any():
        warn("some rows of observations have totals, and were skipped.")
    return found


def _stem(name: Hashable) -> str:
    return re.sub(r"[0-9]+", "", _WEEKDAY.sub("weekday", plain_name(name)))


def _listing(names: list[Any]) -> str:
    shown = ", ".join(map(repr, names[:6])) + ", ..." * (len(names) > 6)
    return f"the column {shown}" if len(names) == 1 else f"each of the columns {shown}"
