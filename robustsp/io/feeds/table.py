"""Reading a wide or a long table of observations into a value for an arc on an occasion."""

from __future__ import annotations

import os
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from robustsp.arrays import Floats, Ints, Mask
from robustsp.errors import InputError, check_flag, check_number, warn
from robustsp.files import PathLike
from robustsp.io.feeds import checks, columns as chosen, matching
from robustsp.io.feeds.checks import Reading
from robustsp.io.feeds.matching import Key
from robustsp.io.side_tables import read_keyed
from robustsp.network import Network, Table, topology_of, values_of
from robustsp.network.arc_table import as_frame, find_column, find_ends, plain_name, recognised
from robustsp.network.distinct import groups_of
from robustsp.network.quantities import as_numbers
from robustsp.network.topology import Origin
from robustsp.network.units import KILOMETRES_AN_HOUR, SECONDS

Observations: TypeAlias = Table | ArrayLike | PathLike
Occasion: TypeAlias = str | Sequence[str]

_IS_READ = "robustsp_observed"  # In a table's attrs: its cells are plain values already.
# Beyond so many cells, a table may have at most this many for each observation.
_FEW_CELLS = 50_000_000
_MOST_FILLED = 20
_MUCH_FILLED = 1 / 3  # Medians in this share of the cells make the occasions too much alike.


@dataclass(frozen=True)
class Observed:
    """The arc row, the occasion and the value of every observation that is not missing.

    An occasion is a position in `names`. `fallback` has a value for each arc, which serves those
    with no observation. `lines` has each observation's row in the feed, which `file` names.
    """

    rows: Ints
    occasions: Ints
    names: pd.Index
    values: Floats
    file: str
    lines: Ints
    fallback: Floats | None = None

    def unseen(self, network: Network, needed: Ints | None = None) -> Ints:
        """The arcs, of those needed, that have no observation and take the fallback."""
        is_unseen = np.bincount(self.rows, minlength=len(network.arcs)) == 0
        rows = np.flatnonzero(is_unseen) if needed is None else np.unique(needed[is_unseen[needed]])
        if len(rows) and self.fallback is None:
            raise InputError(
                f"{topology_of(network).place(rows[0])} has no observation. Of {len(is_unseen):,} "
                f"arcs, {np.count_nonzero(~is_unseen):,} were matched; name a column for the "
                "others with the option fallback."
            )
        return rows

    def by_occasion(self, network: Network, gaps: str, needed: Ints | None = None) -> pd.DataFrame:
        """A row an arc and a column an occasion; `observed_scenarios` has the rules for `gaps`.

        Only the `needed` arcs, by default all, must have values. The gaps are counted before the
        table is made, since a sparse feed may span far more cells than fit in memory.
        """
        place = topology_of(network).place
        count = len(network.arcs)
        rows = self.rows
        values = self.values
        codes, used = pd.factorize(self.occasions)
        occasions = self.names[used].tolist()
        if not len(occasions):
            raise InputError("there are no observations.")
        cells = pd.Index(rows * len(occasions) + codes)
        if not cells.is_unique:
            is_new = ~pd.DataFrame({"cell": cells, "value": values}).duplicated().to_numpy()
            rows, codes, values = rows[is_new], codes[is_new], values[is_new]
            twice = cells[is_new].duplicated()
            if twice.any():
                when = occasions[codes[twice][0]]
                tail, head = topology_of(network).edges(rows[twice][:1])[0][:2]
                raise InputError(
                    f"{self.file}, row {self.lines[is_new][twice][0]}: the arc {tail} -> {head} "
                    f"is observed twice on {when!r}."
                )
        is_needed = np.ones(count, bool) if needed is None else np.isin(np.arange(count), needed)
        seen = np.bincount(rows, minlength=count)
        unseen = self.unseen(network, needed)
        is_needed[unseen] = False
        lacking = is_needed.sum() - np.bincount(codes, is_needed[rows]).astype(np.intp)
        is_kept = (lacking == 0) | (gaps != "drop")
        if (gaps == "refuse" and lacking.any()) or not is_kept.any():
            row = int((is_needed & (seen < len(occasions))).argmax())
            when = occasions[np.setdiff1d(np.arange(len(occasions)), codes[rows == row])[0]]
            other = "every occasion has a gap" if gaps == "drop" else "or drop, to leave those out"
            raise InputError(
                f"{place(row)} has no observation on {when!r}; there are {lacking.sum():,} such "
                f"gaps. Set the option gaps to median, to fill them; {other}."
            )
        size = (count - len(unseen)) * int(is_kept.sum())
        if size > max(_MOST_FILLED * len(codes), _FEW_CELLS):
            raise InputError(
                f"{len(codes):,} observations are too few for {count:,} arcs on {is_kept.sum():,} "
                f"occasions: {size - len(codes):,} gaps would be filled. Use fewer, longer "
                "occasions, such as hours."
            )
        table = np.full((count, is_kept.sum()), np.nan)
        if gaps == "median" and lacking.any():
            if (share := lacking.sum() / (is_needed.sum() * len(occasions))) > _MUCH_FILLED:
                warn(
                    f"{share:.0%} of the values are gaps that were filled with medians, "
                    "which hides bad days. Use fewer, longer occasions, such as hours."
                )
            table[seen > 0] = pd.Series(values).groupby(rows).median().to_numpy()[:, None]
        if self.fallback is not None:
            table[unseen] = self.fallback[unseen, None]
        counts = slice(None) if is_kept.all() else is_kept[codes]
        table[rows[counts], (is_kept.cumsum() - 1)[codes[counts]]] = values[counts]
        frame = pd.DataFrame(table, network.arcs.index, self.names[used[is_kept]], copy=False)
        frame.attrs[_IS_READ] = True
        return frame


def observed(network: Network, observations: Observations, reading: Reading) -> Observed:
    """Read a wide or a long table."""
    arc, value, occasion, columns = reading[:4]
    if value is not None and columns is not None:
        raise InputError("value is for a long table and columns for a wide one; give one of them.")
    check_flag("totals", reading.totals is not None and reading.totals)
    table, origin, is_plain = _table(observations, arc)
    table = matching.with_index_as_columns(network, table, arc)
    table, origin, bases = chosen.with_sides_as_rows(table, origin)
    matches = matching.matched(network, table, arc, is_long=value is not None)
    named = [value] if value is not None else [columns] if isinstance(columns, str) else columns
    if named is not None:
        names = chosen.named_columns(table, [bases.get(name, name) for name in named])
    else:
        names = (
            list(table.columns.unique())
            if is_plain
            else chosen.occasion_columns(network, table, matches)
        )
    cells = table[names]
    names = list(cells)  # A name may occur twice.
    lines, pairs = matches.expanded()
    when = np.zeros(len(table), dtype=np.intp)
    labels = pd.Index(names, tupleize_cols=False)
    if value is not None:
        is_read = (matches.counts > 0) & cells.iloc[:, 0].notna().to_numpy()
        when, labels = _occasions(table, occasion, [*matches.spent, *names], is_read)
        pairs = pairs[when[lines] >= 0]
        lines = lines[when[lines] >= 0]
    rows, parts = (matches.pairs[name].to_numpy()[pairs] for name in ("row", "parts"))
    unit = checks.unit_of([""] if is_plain else list(map(origin.described, names)), reading.unit)
    values = _numbers(cells, lines, origin, unit is not None, reading)
    if named is None and not is_plain:
        chosen.refuse_strays(names, values)
    if unit in KILOMETRES_AN_HOUR:
        values = checks.seconds_at(network, values, rows, unit, reading)
    else:
        shares = checks.shares_of(network, matches, unit is not None, reading.totals)[pairs, None]
        if not is_plain and (value is None or unit is not None):
            values = checks.checked_times(network, values, rows, shares, unit, reading)
        values *= shares * SECONDS.get(reading.unit or "", 1.0)
    line, column = np.nonzero(~np.isnan(values))
    in_the_file = lines if origin.lines is None else np.asarray(origin.lines)[lines]
    occasions = when[lines[line]] + column
    file = origin.file or "observations"
    seen = Observed(rows[line], occasions, labels, values[line, column], file, in_the_file[line])
    if (parts > 1).any():
        is_a_sum = unit not in KILOMETRES_AN_HOUR and reading.totals is not False
        if value is None or occasion is not None:
            seen = _merged(seen, parts[line], is_a_sum)
        elif is_a_sum:
            raise InputError("some arcs have several ids, whose values add up; name the occasion.")
    count = np.count_nonzero(np.bincount(seen.rows))
    said = f"{count:,} of {len(network.arcs):,} arcs were matched"
    spare = None if reading.fallback is None else values_of(network, reading.fallback, "fallback")
    if spare is not None and count < len(spare):
        some = pd.Series(seen.values, seen.rows)[:: len(seen.rows) // checks.SAMPLE + 1]
        seen = replace(seen, fallback=checks.fallback_of(network, spare, some, unit, reading))
        said += ", and the others take the fallback"
    left = np.flatnonzero(matches.counts == 0)
    if len(left):
        key = table[matches.spent].take(left[:1]).to_numpy(object)[0].tolist()
        share = f"{len(left):,} of {len(table):,} rows of observations"
        warn(f"{said}; {share} were left out, as row {left[0]}: there is no arc {key}.")
    elif seen.fallback is not None:
        warn(f"{said}; no row of observations was left out.")
    return seen


def _table(observations: Any, arc: Key | None) -> tuple[pd.DataFrame, Origin, bool]:
    """The table and its origin; and whether it has plain values, as an array has."""
    wanted = list(matching.key_columns(arc).values())

    def find(header: list[Any]) -> Sequence[Hashable] | None:
        if not wanted:
            return find_ends(header) or list(filter(matching.names_a_road, header))[:1] or None
        found = [recognised(header, plain_name(name)) for name in wanted]
        return None if None in found else found

    if isinstance(observations, str | os.PathLike):
        words = " and ".join(map(str, wanted)) or "tail and head; or name its arcs' column with arc"
        return *read_keyed(observations, find, words), False
    if (table := as_frame(observations)) is not None:
        return table, Origin(), _IS_READ in table.attrs and find(list(table)) is None
    try:
        return pd.DataFrame(observations), Origin(), isinstance(observations, np.ndarray)
    except ValueError:
        raise InputError("observations must be a table or a two-dimensional array.") from None


def _occasions(
    table: pd.DataFrame, occasion: Occasion | None, spent: list[Hashable], is_read: Mask
) -> tuple[Ints, pd.Index]:
    """Each row's occasion, or −1 for totals; and their names, as tuples if of several columns."""
    given = occasion if isinstance(occasion, list | tuple) else [occasion] * (occasion is not None)
    names = [find_column(name, table.columns) for name in given]
    for name in names or [each for each in table if plain_name(each) in chosen.OF_THE_OCCASION]:
        if (table[name].isna() & is_read).any() and (names or table[name].count()):
            raise InputError(f"some observations have no {name}; are they totals?")
    if not names:
        return -1 * chosen.rows_of_totals(table.drop(columns=spent)), pd.Index([0])
    when, firsts = groups_of(table, names)
    labels = [firsts[name].tolist() for name in names]
    listed = labels[0] if len(names) == 1 else list(zip(*labels, strict=True))
    is_a_total = chosen.rows_of_totals(firsts[names])
    return np.where(is_a_total[when], -1, when), pd.Index(listed, tupleize_cols=False)


def _numbers(
    cells: pd.DataFrame, lines: Ints, origin: Origin, has_marks: bool, reading: Reading
) -> Floats:
    """If the values are speeds or times, and so `has_marks`, −1 and its like are no reading."""
    raw = cells.to_numpy()[lines]
    values = as_numbers(raw)
    is_given = pd.notna(raw)
    if reading.missing is not None:
        marks = np.array(reading.missing, dtype=object).ravel()
        is_given &= ~np.isin(values, [check_number("missing", each, -np.inf) for each in marks])
    is_bad = is_given & ~(values >= 0)
    if has_marks and is_bad.any() and (is_a_mark := np.isin(values, checks.NO_READING)).any():
        warn(f"{(is_a_mark & is_bad).sum():,} values such as -1 were taken as missing.")
        is_given &= ~is_a_mark
    is_bad = is_bad & is_given
    if is_bad.any():
        line, column = np.argwhere(is_bad)[0]
        advice = " Name a wide table's columns with columns, or a long one's with value."
        raise InputError(
            f"{origin.cell(lines[line], cells.columns[column], 'observations')}: "
            f"{str(raw[line, column])!r} is negative or not a number. A cell with no reading must "
            f"be empty, or a number in the option missing.{advice * (reading.value is None)}"
        )
    return np.where(is_given, values, np.nan)


def _merged(seen: Observed, parts: Ints, is_a_sum: bool) -> Observed:
    """With one value an occasion for each arc of several ids. A sum needs all of its parts."""
    alone = np.where(parts > 1, -1, np.arange(len(parts)))
    groups = pd.Series(seen.values).groupby([seen.rows, seen.occasions, alone])
    values = groups.transform("mean").to_numpy() * (parts if is_a_sum else 1)
    is_kept = (groups.cumcount() == (parts - 1 if is_a_sum else 0)).to_numpy()
    return replace(
        seen,
        rows=seen.rows[is_kept],
        occasions=seen.occasions[is_kept],
        values=values[is_kept],
        lines=seen.lines[is_kept],
    )
