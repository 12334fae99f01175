"""From the cells of a column to one checked number an arc."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from robustsp.arrays import Floats
from robustsp.errors import InputError
from robustsp.network.distinct import by_distinct

Quantity: TypeAlias = str | float | ArrayLike

LARGEST_VALUE = 1e100  # Sums and squares of such values are still finite.
_LARGEST_AS_BITS = np.float64(LARGEST_VALUE).view(np.uint64)
_CLOCK = re.compile(r"(?:([0-9]+) days?,? )?([0-9]+):([0-5][0-9]):([0-5][0-9](?:[.,][0-9]+)?)")


def one_value_an_arc(quantity: Any, role: str, count: int) -> np.ndarray:
    """An array as it is, or one number repeated."""
    if isinstance(quantity, Real | datetime.timedelta) and not isinstance(quantity, bool):
        return np.full(count, quantity)
    try:
        raw = np.asarray(quantity)
    except ValueError:
        raw = np.asarray(quantity, dtype=object)
    if raw.shape != (count,):
        found = repr(quantity) if raw.ndim == 0 else f"an array of shape {raw.shape}"
        raise InputError(
            f"{role} must be a column name or a number, or have a value for each of the {count} "
            f"arcs, but is {found}."
        )
    return raw


def as_numbers(raw: np.ndarray) -> Floats:
    """A copy of the cells as floats: durations in seconds, and NaN for what is no number."""
    if raw.dtype.kind in "fiub":
        return raw.astype(np.float64, order="C")
    if raw.ndim > 1:
        return as_numbers(raw.ravel()).reshape(raw.shape)
    if raw.dtype.kind == "m":
        return np.asarray(raw / np.timedelta64(1, "s"), dtype=np.float64)
    if raw.dtype.kind in "Mc":
        return np.full(len(raw), np.nan)
    values = by_distinct(raw, _number, np.nan)
    others = np.flatnonzero(np.isnan(values))
    if others.size:
        seconds = by_distinct(raw[others], _seconds, np.nan)
        if not np.isnan(seconds).all():  # Beside durations, a bare number has no known unit.
            values[(values != 0) & (values != np.inf)] = np.nan
            values[others] = seconds
    return values


def checked(raw: np.ndarray, place: Callable[[int], str], signed: bool = False) -> Floats:
    """The cells as numbers that are not negative, unless `signed`. `place` words a flat index."""
    values = as_numbers(raw)
    # Read as unsigned integers, floats keep their order, and NaN and negatives come last.
    if values.view(np.uint64).max(initial=0) > _LARGEST_AS_BITS:
        least = -LARGEST_VALUE if signed else 0
        bad = ~(values >= least) | ((values > LARGEST_VALUE) & (values < np.inf))
        if bad.any():
            row = int(bad.argmax())
            raise InputError(f"{place(row)}: {_fault(raw.flat[row], values.flat[row], signed)}.")
    return values


def _number(cell: Any) -> float:
    if isinstance(cell, complex | np.datetime64 | np.timedelta64):
        return np.nan
    try:
        return np.nan if isinstance(cell, str) and "_" in cell else float(cell)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def _seconds(cell: Any) -> float:
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    if isinstance(cell, np.timedelta64):
        return float(cell / np.timedelta64(1, "s"))
    if not (clock := _CLOCK.fullmatch(str(cell).strip())):
        return np.nan
    days, hours, minutes, seconds = (float(part.replace(",", ".")) for part in clock.groups("0"))
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def _fault(cell: Any, value: float, signed: bool) -> str:
    if value < 0:
        negative = f"{value:g} is negative, which only a cost or a use in a RouteProblem may be"
        return f"{value:g} is below {-LARGEST_VALUE:g}" if signed else negative
    if value > 0:
        return f"{value:g} is above {LARGEST_VALUE:g}; write inf for a closed road"
    if np.isscalar(pd.isna(cell)) and pd.isna(cell):
        return "the value is missing (NaN)"
    if not np.isnan(_number(cell)):
        return f"{cell} has no unit, while other cells are durations"
    if re.fullmatch(r"[0-9]+:[0-9]{2}", str(cell)):
        return f"{cell!r} may be hours or minutes; write a duration as 00:01:30"
    return f"{str(cell)!r} is not a number"
