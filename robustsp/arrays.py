"""Array types, and the few array idioms that every layer uses."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[Any]  # NumPy's stubs cannot follow which integer type an operation gives.
Mask = NDArray[np.bool_]


def is_whole(values: Floats) -> bool:
    """Whether every value is a whole number."""
    sample = values[:32]  # Real-valued data shows itself at once, which spares a full pass.
    return bool((sample == np.rint(sample)).all() and (values == np.rint(values)).all())


def common_unit(*parts: Floats) -> float:
    """The largest number of at most three decimals that divides all finite values; else 0.

    Values such as 0.1 + 0.2 count as multiples, since they differ from one only by rounding.
    """
    sample = np.concatenate([part.ravel()[:32] for part in parts])
    for scale in (1, 10, 100, 1000):
        if (divisor := _divisor(sample * scale)) is not None:
            if divisor == 1 == scale and all(is_whole(part.ravel()) for part in parts):
                return 1.0
            divisors = [_divisor(part.ravel() * scale) for part in parts]
            if None not in divisors:
                return math.gcd(*(each or 0 for each in divisors)) / scale
    return 0.0


def _divisor(values: Floats) -> int | None:
    values = np.abs(values[np.isfinite(values)])
    whole = np.rint(values)
    if whole.max(initial=0) > 2**53 or (np.abs(values - whole) > 1e-15 * whole).any():
        return None
    divisor = int(np.gcd.reduce(whole[:32].astype(np.int64)))
    return divisor if divisor == 1 else int(np.gcd.reduce(whole.astype(np.int64)))


def joined(parts: Iterable[Ints]) -> Ints:
    """Arrays of indices, one after another. There may be none."""
    return np.concatenate([np.empty(0, dtype=np.intp), *parts]).astype(np.intp, copy=False)


def dot(one: Floats, other: Floats) -> float:
    """The inner product. BLAS would wake threads for it, which takes far longer on a busy core."""
    return float(np.einsum("i,i", one, other))


def among_the_least(values: Floats, count: int) -> Mask:
    """About so many of the least finite values, with all that tie with the last up to rounding."""
    finite = values[values < math.inf]
    last = np.partition(finite, count)[count] if count < len(finite) else finite.max(initial=0)
    return values <= last + 1e-9 * abs(last)


def order_by(keys: Ints, size: int) -> Ints:
    """The stable order of keys in `range(size)`, in linear time.

    NumPy sorts 16-bit keys by radix, so larger keys take two passes.
    """
    order = keys.astype(np.uint16).argsort(kind="stable")
    if size > 1 << 16:
        order = order[np.argsort((keys[order] >> 16).astype(np.uint16), kind="stable")]
    return order


def group_starts(keys: Ints, size: int) -> Ints:
    """Where each key's run begins once `keys` are sorted, with the total as last entry."""
    starts = np.zeros(size + 1, dtype=np.intp)
    np.bincount(keys, minlength=size).cumsum(out=starts[1:])
    return starts


def ranges(starts: Ints, counts: Ints) -> Ints:
    """The ranges `start .. start + count - 1`, one after another."""
    ends = counts.cumsum()
    shifts = (starts - ends + counts).repeat(counts)
    return shifts + np.arange(len(shifts))


def resized(values: Any, rows: int, axis: int = 0, filler: float = 0) -> Any:
    """The values with just so many entries along an axis: cut off, or filled up."""
    if values.shape[axis] >= rows:
        return values[(slice(None),) * axis + (slice(rows),)]
    widths = [(0, rows - size if each == axis else 0) for each, size in enumerate(values.shape)]
    return np.pad(values, widths, constant_values=filler)


def groups_of(keys: np.ndarray) -> Ints:
    """A number for each column, which equal columns share. `np.unique` by axis is far slower."""
    order = np.lexsort(keys)
    in_order = keys[:, order]
    group = np.zeros(len(order), dtype=np.intp)
    group[order[1:]] = (in_order[:, 1:] != in_order[:, :-1]).any(axis=0).cumsum()
    return group


def ranks(ascending: Ints) -> Ints:
    """For each entry, how many equal ones come before it."""
    return np.arange(len(ascending)) - ascending.searchsorted(ascending)
