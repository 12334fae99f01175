"""Reading a table of observations: which columns hold them, and what they mean."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from robustsp.arrays import Floats, Ints
from robustsp.errors import InputError, InputWarning
from robustsp.files import PathLike
from robustsp.instances.feeds.checks import (
    NO_READING,
    OTHER_SCALE,
    check_scale,
    checked_times,
    seconds_at,
    shares_of_segments,
    unit_of_speeds,
)
from robustsp.instances.feeds.matching import (
    Key,
    Matches,
    ids_in,
    ids_in_the_index,
    key_columns,
    matched,
    names_a_road,
    with_index_as_columns,
)
from robustsp.instances.side_tables import read_keyed
from robustsp.instances.tables import origin_of
from robustsp.network import Network, Table, topology_of, values_of
from robustsp.network.arc_table import (
    END_NAMES,
    as_frame,
    find_column,
    find_ends,
    is_identifier,
    plain_name,
    recognised,
)
from robustsp.network.layers import LINE, SHARE
from robustsp.network.lengths import metres_of
from robustsp.network.quantities import Quantity, as_numbers
from robustsp.network.topology import Origin
from robustsp.network.units import names_a_travel_time

Observations: TypeAlias = Table | ArrayLike | PathLike
Occasion: TypeAlias = str | Sequence[str]

_OF_THE_ROAD = re.compile(r"(.*_)?(length|len|distance|dist|lanes|capacity|maxspeed|lat|lon)(_.*)?")
_OF_THE_OCCASION = (
    "day",
    "date",
    "hour",
    "period",
    "week",
    "weekday",
    "month",
    "year",
    "timestamp",
)
# Beyond so many cells, a table may have at most this many for each observation.
_FEW_CELLS, _MOST_FILLED = 50_000_000, 20
_MUCH_FILLED = 1 / 3  # Medians in this share of the cells make the occasions too much alike.
_SUMMARY = re.compile(
    r"(row_)?(mean|avg|average|median|std|stdev|std_dev|stddev|sd|var|variance|min|minimum|max"
    r"|maximum|sum|total|count|[0-9]+%|p[0-9]{2}th)"
)


@dataclass(frozen=True)
class Observed:
    """The arc row, the occasion and the value of every observation that is not missing.

    `fallback` has a value for each arc, which serves those with no observation.
    """

    rows: Ints
    occasions: np.ndarray
    values: Floats
    fallback: Floats | None = None

    def unseen(self, network: Network, needed: Ints | None = None) -> Ints:
        """The arcs, of those needed, that have no observation and take the fallback."""
        every = np.arange(len(network.arcs))
        rows = np.setdiff1d(every if needed is None else needed, self.rows)
        if len(rows) and self.fallback is None:
            raise InputError(
                f"{topology_of(network).place(rows[0])} has no observation. Of {len(every):,} "
                f"arcs, {len(np.unique(self.rows)):,} were matched; name a column for the others "
                "with the option fallback."
            )
        return rows

    def by_occasion(
        self, network: Network, gaps: str = "refuse", needed: Ints | None = None, advice: str = ""
    ) -> pd.DataFrame:
        """A row an arc and a column an occasion; `observed_scenarios` has the rules for `gaps`.

        Only the `needed` arcs, by default all, must have values. The gaps are counted before the
        table is made, since a sparse feed may span far more cells than fit in memory.
        """
        place, count = topology_of(network).place, len(network.arcs)
        codes, occasions = pd.factorize(self.occasions, use_na_sentinel=False)
        if not len(occasions):
            raise InputError("there are no observations.")
        if (twice := pd.Series(self.rows * len(occasions) + codes).duplicated().to_numpy()).any():
            when = self.occasions[twice][0]
            raise InputError(f"{place(self.rows[twice][0])} is observed twice on {when!r}.")
        is_needed = np.ones(count, bool) if needed is None else np.isin(np.arange(count), needed)
        seen = np.bincount(self.rows, minlength=count)
        is_needed[unseen := self.unseen(network, needed)] = False
        lacking = is_needed.sum() - np.bincount(codes, is_needed[self.rows]).astype(np.intp)
        is_kept = lacking == 0 if gaps == "drop" else np.ones(len(occasions), dtype=bool)
        if (gaps == "refuse" and lacking.any()) or not is_kept.any():
            row = int((is_needed & (seen < len(occasions))).argmax())
            when = occasions[np.setdiff1d(np.arange(len(occasions)), codes[self.rows == row])[0]]
            raise InputError(
                f"{place(row)} has no observation on {when!r}; there are {lacking.sum():,} such "
                f"gaps.{advice}"
            )
        if (cells := (count - len(unseen)) * int(is_kept.sum())) > max(
            _MOST_FILLED * len(codes), _FEW_CELLS
        ):
            raise InputError(
                f"{len(codes):,} observations are too few for {count:,} arcs on {is_kept.sum():,} "
                f"occasions: {cells - len(codes):,} gaps would be filled. Use fewer, longer "
                "occasions, such as hours."
            )
        table, counts = np.full((count, is_kept.sum()), np.nan), is_kept[codes]
        if gaps == "median" and lacking.any():
            if (share := lacking.sum() / (is_needed.sum() * len(occasions))) > _MUCH_FILLED:
                _say(
                    f"{share:.0%} of the values are gaps that were filled with medians, "
                    "which hides bad days. Use fewer, longer occasions, such as hours"
                )
            table[seen > 0] = pd.Series(self.values).groupby(self.rows).median().to_numpy()[:, None]
        if self.fallback is not None:
            table[unseen] = self.fallback[unseen, None]
        table[self.rows[counts], (is_kept.cumsum() - 1)[codes[counts]]] = self.values[counts]
        columns = pd.Index(occasions[is_kept], tupleize_cols=False)
        return pd.DataFrame(table, network.arcs.index, columns=columns)


def observed(
    network: Network,
    observations: Observations,
    arc: Key | None = None,
    value: str | None = None,
    occasion: Occasion | None = None,
    columns: Sequence[Hashable] | None = None,
    unit: str | None = None,
    fallback: Quantity | None = None,
) -> Observed:
    """Read a wide or a long table. `fit_observations` explains the arguments."""
    is_file = isinstance(observations, str | os.PathLike)
    table = _read(cast(PathLike, observations), arc) if is_file else _frame(observations)
    origin = origin_of(table)
    if arc is None and (ids := ids_in_the_index(network, table)) is not None:
        table, arc = table.rename_axis(ids), ids
    table = with_index_as_columns(network, table, arc)
    if value is not None and columns is not None:
        raise InputError("value is for a long table and columns for a wide one; give one of them.")
    named = [value] if value is not None else [columns] if isinstance(columns, str) else columns
    matches = matched(network, table, arc, is_long=value is not None)
    lines, rows = matches.lines, matches.rows
    if named is None:
        cells = _occasion_columns(network, table.drop(columns=matches.spent))
        _refuse_if_long(cells, matches, table)
    else:
        cells = table[[find_column(name, table.columns) for name in named]]
    name = None if value is None else cells.columns[0]
    unit = unit_of_speeds(network, name, unit)
    has_marks = unit is not None or (name is not None and names_a_travel_time(name))
    values = _numbers(cells, lines, origin, has_marks, is_named=named is not None)
    if named is None:
        _warn_of_strays(cells.columns, values)
    if unit is not None:
        values = seconds_at(values, metres_of(network)[rows], unit)
    else:
        shares = _shares_of_lines(network, matches)
        if shares is not None:
            values *= shares[rows, None]
        elif (shares := shares_of_segments(network, lines, rows, name)) is not None:
            values *= shares[:, None]
        values = checked_times(network, values, rows, name)
    line, column = np.nonzero(~np.isnan(values))
    if value is not None and occasion is not None:
        labels = _occasions(table, occasion)[lines[line]]
    else:
        labels = cells.columns.to_numpy(dtype=object)[column]
    spare = None if fallback is None else values_of(network, fallback, "fallback")
    seen = Observed(rows[line], labels, values[line, column], spare)
    if len(merged := _merged_roads(network, matches)):
        if unit is None:
            _say(f"{len(merged):,} arcs have several ids, whose values were averaged, not added up")
        seen = _averaged(seen, merged) if value is None or occasion is not None else seen
    count = len(np.unique(seen.rows))
    if spare is not None and count < len(spare):
        check_scale(seen.rows, seen.values, spare)
    if matches.strays or (spare is not None and count < len(spare)):
        rest = ", and the others take the fallback" * (spare is not None and count < len(spare))
        left_out = matches.strays or "no row of observations was left out"
        _say(f"{count:,} of {len(network.arcs):,} arcs were matched{rest}; {left_out}")
    return seen


def _occasions(table: pd.DataFrame, occasion: Occasion) -> np.ndarray:
    """Each row's occasion, which is a tuple if several columns make it up."""
    if not isinstance(occasion, list | tuple):
        return table[find_column(occasion, table.columns)].to_numpy(dtype=object)
    columns = [table[find_column(name, table.columns)].tolist() for name in occasion]
    labels = columns[0] if len(columns) == 1 else zip(*columns, strict=True)
    return np.fromiter(labels, dtype=object, count=len(table))


def _read(path: PathLike, arc: Key | None) -> pd.DataFrame:
    wanted = list(key_columns(arc).values())

    def find(header: Sequence[Hashable]) -> tuple[Hashable, Hashable] | None:
        if not wanted:
            return find_ends(header) or next(((n, n) for n in header if names_a_road(n)), None)
        found = [recognised(header, plain_name(name)) for name in wanted]
        return None if None in found else (found[0], found[-1])

    words = " and ".join(map(str, wanted)) or "tail and head; or name its column of arcs with arc"
    return read_keyed(path, find, words)


def _refuse_if_long(cells: pd.DataFrame, matches: Matches, table: pd.DataFrame) -> None:
    """A wide table has one row for each arc; parallel arcs may have one each."""
    arcs_a_line = np.bincount(matches.lines, minlength=1)[matches.lines]
    distinct = table.iloc[matches.lines][matches.spent].astype(str).assign(_row=matches.rows)
    repeats = distinct.groupby(list(distinct)).transform("size").to_numpy() > arcs_a_line
    when = recognised(cells.columns, *_OF_THE_OCCASION)
    if cells.shape[1] > 1 and (repeats.any() or when is not None):
        sign = "has several rows for an arc" if repeats.any() else f"has a column {when!r}"
        raise InputError(
            f"the table of observations {sign}, so it seems to be long. Name its column of values "
            "with the option value; or, if it is wide, its columns of them with columns."
        )


def _shares_of_lines(network: Network, matches: Matches) -> Floats | None:
    """A time that was observed for a whole line is shared out among its pieces."""
    arcs = network.arcs
    if SHARE not in arcs or LINE not in arcs or not matches.keys or "tail" in matches.keys:
        return None
    keys = arcs[list(matches.keys)].astype(str).groupby(arcs[LINE].to_numpy())
    return np.where((keys.transform("nunique") <= 1).all(axis=1), arcs[SHARE], 1.0)


def _merged_roads(network: Network, matches: Matches) -> Ints:
    keys = network.arcs[list(matches.keys)].select_dtypes(exclude="number")
    return np.flatnonzero(keys.map(lambda cell: isinstance(ids_in(cell), list)).any(axis=1))


def _averaged(seen: Observed, rows: Ints) -> Observed:
    """With one value for each of these arcs on each occasion."""
    alone = np.where(np.isin(seen.rows, rows), -1, np.arange(len(seen.rows)))
    groups = pd.Series(seen.values).groupby([seen.rows, pd.factorize(seen.occasions)[0], alone])
    first = (groups.cumcount() == 0).to_numpy()
    means = groups.transform("mean").to_numpy()
    return Observed(seen.rows[first], seen.occasions[first], means[first], seen.fallback)


def _frame(observations: Any) -> pd.DataFrame:
    try:
        table = as_frame(observations)
        return pd.DataFrame(observations) if table is None else table
    except ValueError:
        raise InputError("observations must be a table or a two-dimensional array.") from None


def _occasion_columns(network: Network, table: pd.DataFrame) -> pd.DataFrame:
    """A wide table without the columns that describe a road."""
    own = {plain_name(name) for name in network.arcs.columns}
    names = [plain_name(name) for name in table.columns]
    is_key = np.array(
        [n in END_NAMES or is_identifier(c) for n, c in zip(names, table, strict=True)], bool
    )
    is_key |= np.array([bool(_OF_THE_ROAD.fullmatch(name)) for name in names], bool)
    is_own = np.array([name in own for name in names], bool)
    is_end = np.array([name in END_NAMES for name in names], bool)
    if (unknown := is_key & ~is_own & ~is_end).any():
        _warn(f"{_listing(table.columns[unknown])} seems to describe the road, and was not counted")
    is_summary = np.array([bool(_SUMMARY.fullmatch(name)) for name in names], bool) & ~is_own
    if is_summary.any() and (~is_key & ~is_own & ~is_summary).any():
        _warn(
            f"{_listing(table.columns[is_summary])} seems to sum up the others, and was not counted"
        )
        is_key |= is_summary
    kept = ~is_key & ~is_own
    stems = [re.sub(r"[0-9]+", "", name) for name in names]
    alike = is_own & ~is_key & np.isin(stems, np.array(stems)[kept])
    if not kept.any() and (kept := ~is_key).any():  # One table serves as network and as data.
        _warn(f"all columns are the network's too; {_listing(table.columns[kept])} was counted")
    elif alike.any():
        _warn(f"{_listing(table.columns[alike])} is in the network too, and was not counted")
    return table.loc[:, kept]


def _numbers(
    cells: pd.DataFrame, lines: Ints, origin: Origin, has_marks: bool, is_named: bool
) -> Floats:
    """If the values are speeds or times, and so `has_marks`, −1 and its like are no reading."""
    values, marks = np.empty((len(lines), cells.shape[1])), 0
    for column, (name, series) in enumerate(cells.items()):
        raw = series.to_numpy()[lines]
        numbers = as_numbers(raw)
        is_a_mark = np.isin(numbers, NO_READING) & has_marks
        if (bad := ~(numbers >= 0) & pd.notna(raw) & ~is_a_mark).any():
            advice = " Name a wide table's columns with columns, or a long one's with value."
            raise InputError(
                f"{origin.cell(int(lines[bad.argmax()]), name, 'observations')}: "
                f"{str(raw[bad.argmax()])!r} is negative or not a number. A cell with no reading "
                f"must be missing.{advice * (not is_named)}"
            )
        values[:, column], marks = np.where(is_a_mark, np.nan, numbers), marks + is_a_mark.sum()
    if marks:
        _say(f"{marks:,} values such as -1 stand for no reading, and were taken as missing")
    return values


def _warn_of_strays(names: pd.Index, values: Floats) -> None:
    """Warn of a counted column that numbers the rows, or whose size is unlike the others'."""
    if values.shape[1] < 2 or not len(values):
        return
    table = pd.DataFrame(np.where((values > 0) & (values < np.inf), values, np.nan))
    ratios = table.div(table.median(axis=1), axis=0).median().to_numpy()
    is_stray = (ratios > OTHER_SCALE) | (ratios < 1 / OTHER_SCALE)
    if len(values) >= 5:
        is_stray |= (np.diff(np.sort(values, axis=0), axis=0) == 1).all(axis=0)
    if is_stray.any():
        _warn(
            f"{_listing(names[is_stray])} was counted, but looks like an id or is on another scale"
        )


def _listing(names: pd.Index) -> str:
    shown = ", ".join(map(repr, names[:6].tolist())) + ", ..." * (len(names) > 6)
    return f"the column {shown}" if len(names) == 1 else f"each of the columns {shown}"


def _say(message: str) -> None:
    warnings.warn(f"{message}.", InputWarning, stacklevel=4)


def _warn(message: str) -> None:
    advice = "Name the columns of observations with the option columns."
    warnings.warn(f"observations: {message}. {advice}", InputWarning, stacklevel=5)
