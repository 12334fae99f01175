"""Array types, and the few array idioms that every layer uses."""

from __future__ import annotations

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
