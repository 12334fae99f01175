"""Reading a table of observations: which columns hold them, and which arcs each row is about."""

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
from robustsp.instances.side_tables import read_by_arc
from robustsp.network import Network, Table, topology_of, warn_of_another_order
from robustsp.network.arc_table import (
    END_NAMES,
    as_frame,
    find_column,
    find_ends,
    is_identifier,
    plain_name,
)
from robustsp.network.node_labels import spelling
from robustsp.network.quantities import as_numbers

Observations: TypeAlias = Table | ArrayLike | PathLike

_OF_THE_ROAD = re.compile(r"(.*_)?(length|len|distance|dist|lanes|capacity|maxspeed|lat|lon)(_.*)?")
# Beyond so many cells, a table may have at most this many for each observation.
_FEW_CELLS, _MOST_FILLED = 50_000_000, 20
_OTHER_SCALE = 5  # Rush hours are seldom this many times as slow as the usual hour.


@dataclass(frozen=True)
class Observed:
    """The arc row, the occasion and the value of every observation that is not missing."""

    rows: Ints
    occasions: np.ndarray
    values: Floats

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
        if (is_unseen := is_needed & (seen == 0)).any():
            raise InputError(f"{place(int(is_unseen.argmax()))} has no observation.")
        lacking = is_needed.sum() - np.bincount(codes, is_needed[self.rows]).astype(np.intp)
        is_kept = lacking == 0 if gaps == "drop" else np.ones(len(occasions), dtype=bool)
        if (gaps == "refuse" and lacking.any()) or not is_kept.any():
            row = int((is_needed & (seen < len(occasions))).argmax())
            when = occasions[np.setdiff1d(np.arange(len(occasions)), codes[self.rows == row])[0]]
            raise InputError(
                f"{place(row)} has no observation on {when!r}; there are {lacking.sum():,} such "
                f"gaps.{advice}"
            )
        if (cells := count * int(is_kept.sum())) > max(_MOST_FILLED * len(codes), _FEW_CELLS):
            raise InputError(
                f"{len(codes):,} observations are too few for {count:,} arcs on {is_kept.sum():,} "
                f"occasions: {cells - len(codes):,} gaps would be filled. Use fewer, longer "
                "occasions, such as hours."
            )
        table, counts = np.full((count, is_kept.sum()), np.nan), is_kept[codes]
        if gaps == "median" and lacking.any():
            table[:] = pd.Series(self.values).groupby(self.rows).median().to_numpy()[:, None]
        table[self.rows[counts], (is_kept.cumsum() - 1)[codes[counts]]] = self.values[counts]
        columns = pd.Index(occasions[is_kept], tupleize_cols=False)
        return pd.DataFrame(table, network.arcs.index, columns=columns)


def observed(
    network: Network,
    observations: Observations,
    arc: str | None = None,
    value: str | None = None,
    occasion: str | None = None,
    columns: Sequence[Hashable] | None = None,
) -> Observed:
    """Read a wide or a long table. `fit_observations` explains the arguments."""
    is_file = isinstance(observations, str | os.PathLike)
    table = read_by_arc(cast(PathLike, observations), arc) if is_file else _frame(observations)
    if arc is not None and arc in table.index.names:
        table = table.reset_index(level=arc, drop=arc in table)
    elif arc is None and not find_ends(table.columns) and find_ends(table.index.names):
        table = table.reset_index()
    keys = list(
        [find_column(arc, table.columns)] if arc is not None else find_ends(table.columns) or []
    )
    if value is not None and columns is not None:
        raise InputError("value is for a long table and columns for a wide one; give one of them.")
    named = [value] if value is not None else [columns] if isinstance(columns, str) else columns
    if named is None:
        cells = _occasion_columns(network, table.drop(columns=keys))
    else:
        cells = table[[find_column(name, table.columns) for name in named]]
    if keys:
        lines, rows = _matched(network, table[keys], ["tail", "head"] if arc is None else [arc])
    elif value is None and len(table) == len(network.arcs):
        warn_of_another_order(network, table, "the table of observations")
        lines = rows = np.arange(len(table))
    else:
        raise InputError(
            f"cannot tell which of the {len(network.arcs)} arcs the {len(table)} rows observe. "
            "Give them tail and head columns, or name a column of identifiers with arc."
        )
    values = _numbers(cells, lines)
    if named is None:
        _warn_of_strays(cells.columns, values)
    line, column = np.nonzero(~np.isnan(values))
    if value is not None and occasion is not None:
        labels = table[find_column(occasion, table.columns)].to_numpy(dtype=object)[lines[line]]
    else:
        labels = cells.columns.to_numpy(dtype=object)[column]
    return Observed(rows[line], labels, values[line, column])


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
    kept = ~is_key & ~is_own
    stems = [re.sub(r"[0-9]+", "", name) for name in names]
    alike = is_own & ~is_key & np.isin(stems, np.array(stems)[kept])
    if not kept.any() and (kept := ~is_key).any():  # One table serves as network and as data.
        _warn(f"all columns are the network's too; {_listing(table.columns[kept])} was counted")
    elif alike.any():
        _warn(f"{_listing(table.columns[alike])} is in the network too, and was not counted")
    return table.loc[:, kept]


def _numbers(cells: pd.DataFrame, lines: Ints) -> Floats:
    values = np.empty((len(lines), cells.shape[1]))
    for column, (name, series) in enumerate(cells.items()):
        raw = series.to_numpy()[lines]
        values[:, column] = as_numbers(raw)
        if (bad := ~(values[:, column] >= 0) & pd.notna(raw)).any():
            raise InputError(
                f"observations, row {lines[bad.argmax()]}, column {name!r}: "
                f"{str(raw[bad.argmax()])!r} is negative or not a number. Name the columns of a "
                "wide table with columns, or the one of a long table with value."
            )
    return values


def _warn_of_strays(names: pd.Index, values: Floats) -> None:
    """Warn of a counted column that numbers the rows, or whose size is unlike the others'."""
    if values.shape[1] < 2 or not len(values):
        return
    table = pd.DataFrame(np.where((values > 0) & (values < np.inf), values, np.nan))
    ratios = table.div(table.median(axis=1), axis=0).median().to_numpy()
    is_stray = (ratios > _OTHER_SCALE) | (ratios < 1 / _OTHER_SCALE)
    if len(values) >= 5:
        is_stray |= (np.diff(np.sort(values, axis=0), axis=0) == 1).all(axis=0)
    if is_stray.any():
        _warn(
            f"{_listing(names[is_stray])} was counted, but looks like an id or is on another scale"
        )


def _matched(network: Network, keys: pd.DataFrame, columns: list[str]) -> tuple[Ints, Ints]:
    """Pairs of a row of the observations and a row of the network that have the same keys."""
    own = network.arcs[[find_column(name, network.arcs.columns) for name in columns]]
    on = [f"key{number}" for number in range(len(columns))]
    left, right = pd.DataFrame({"line": range(len(keys))}), pd.DataFrame({"row": range(len(own))})
    for key, (_, theirs), (_, ours) in zip(on, keys.items(), own.items(), strict=True):
        codes, labels = pd.factorize(np.r_[theirs.to_numpy(object), ours.to_numpy(object)])
        if len({spelling(label) for label in ours.unique()}) == ours.nunique(dropna=False):
            alike = pd.factorize(np.array([spelling(label) for label in labels], object))[0]
            codes = np.append(alike, -1)[codes]  # 2, 2.0 and "2" are one key.
        left[key], right[key] = np.split(codes, [len(keys)])
    pairs = left[(left[on] >= 0).all(axis=1)].merge(right, on=on)
    if len(strays := left["line"][~left["line"].isin(pairs["line"])]):
        example = f"row {strays.iloc[0]}: there is no arc {keys.iloc[strays.iloc[0]].tolist()}"
        if pairs.empty:
            raise InputError(f"observations, {example}, nor for any other row.")
        message = (
            f"{len(strays):,} of {len(keys):,} rows of observations were left out, as {example}."
        )
        warnings.warn(message, InputWarning, stacklevel=4)
    if len(columns) == 2 and (shared := pairs["line"].duplicated()).any():
        place = topology_of(network).place(int(pairs["row"][shared].iloc[0]))
        message = (
            f"{place} and {pairs['row'][shared].nunique() - 1:,} more arcs have a parallel one, "
            "and share its observations. To tell them apart, name a column of identifiers with arc."
        )
        warnings.warn(message, InputWarning, stacklevel=4)
    return pairs["line"].to_numpy(), pairs["row"].to_numpy()


def _listing(names: pd.Index) -> str:
    shown = ", ".join(map(repr, names[:6].tolist())) + ", ..." * (len(names) > 6)
    return f"the column {shown}" if len(names) == 1 else f"each of the columns {shown}"


def _warn(message: str) -> None:
    advice = "Name the columns of observations with the option columns."
    warnings.warn(f"observations: {message}. {advice}", InputWarning, stacklevel=5)
