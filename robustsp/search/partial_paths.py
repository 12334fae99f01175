"""A label is a partial path: its last node, its last arc, the label before it, and its sums."""

from __future__ import annotations

from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from robustsp.arrays import Ints

State = TypeVar("State")


class Label(NamedTuple, Generic[State]):
    node: int
    arc: int
    before: Any  # A label of the same type, or None at the source.
    state: State


# A label with two numbers as its state, for the tightest loops, which unpack it by name. A plain
# tuple is made five times as fast as a named one.
Pair: TypeAlias = tuple[int, int, "Pair | None", float, float]
_Any: TypeAlias = tuple[int, int, Any, *tuple[Any, ...]]


def arcs_of(label: _Any) -> Ints:
    """The arcs of a label's path, in order of travel."""
    arcs = []
    _, arc, before = label[:3]
    while before is not None:
        arcs.append(arc)
        _, arc, before = before[:3]
    return np.array(arcs[::-1], dtype=np.intp)


def has_visited(label: _Any | None, node: int) -> bool:
    """Whether a label's path passes through `node`."""
    while label is not None:
        last, _, label = label[:3]
        if last == node:
            return True
    return False


class Level(NamedTuple):
    """A beam's labels with equally many arcs: the last arc, and the label of the level before."""

    arc: Ints
    before: Ints


def traced(levels: list[Level], label: int) -> Ints:
    """The arcs of a label of the last level."""
    arcs = []
    for level in reversed(levels):
        arcs.append(level.arc[label])
        label = level.before[label]
    return np.array(arcs[::-1], dtype=np.intp)
