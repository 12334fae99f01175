"""Putting the arcs of a user's path in their order of travel."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from robustsp.arrays import Ints
from robustsp.errors import InputError, check_whole
from robustsp.network.split import SplitTopology
from robustsp.network.topology import Topology

_MOST_STEPS = 100_000


def in_travel_order(
    topology: Topology, source: int, target: int, arcs: Iterable[int] | None, is_round_trip: bool
) -> Ints:
    """The rows of a path from source to target, with those of its turns if `topology` has any."""
    streets = topology.streets
    if not isinstance(arcs, Iterable):
        raise InputError(f"a path must be a list of row positions, not {arcs!r}.")
    last = len(streets) - 1
    given = [
        arc if type(arc) is int and 0 <= arc <= last else check_whole("an arc", arc, 0, last)
        for arc in arcs
    ]
    if isinstance(topology, SplitTopology) and source != target:
        for needs_legal_turns in (True, False):
            if order := _trail(topology, source, target, given, needs_legal_turns):
                return topology.joined_up(order, source, target)

    steps = zip(given, streets.head[given].tolist(), strict=True)
    leaving = dict(zip(streets.tail[given].tolist(), steps, strict=True))
    rows: list[int] = []
    node = source
    while node in leaving and (node != target or (is_round_trip and not rows)):
        row, node = leaving.pop(node)
        rows.append(row)
    if is_round_trip and len(given) < 2:
        raise InputError("a round trip has at least two arcs.")
    if node != target or len(rows) != len(given):
        fault = "has other arcs too" if node == target else "breaks off"
        first, final, end = (streets.nodes[n] for n in (source, target, node))
        raise InputError(
            f"the arcs are not a simple path from {first!r} to {final!r}: "
            f"the route {fault} at {end!r}."
        )
    return np.array(rows, dtype=np.intp)


def _trail(
    topology: SplitTopology, source: int, target: int, given: list[int], needs_legal_turns: bool
) -> list[int] | None:
    """An order that takes each arc once, and passes a node twice only if that has a ban.

    If the given order is such a trail, it stands even with a banned turn. Any other is sought
    depth first, since only the junctions that are passed twice offer a choice.
    """
    tails, heads = (ends[given].tolist() for ends in (topology.streets.tail, topology.streets.head))
    entered = [source, *topology.head[given].tolist()]
    if len(set(given)) < len(given) or len(set(entered)) < len(entered):
        return None
    if [source, *heads] == [*tails, target]:
        return given
    head_of = dict(zip(given, heads, strict=True))
    leaving = defaultdict(list)
    for arc, tail in zip(given, tails, strict=True):
        leaving[tail].append(arc)
    order: list[int] = []
    choices = [iter(leaving[source])]
    for _ in range(_MOST_STEPS + 2 * len(given)):
        row = next(choices[-1], None)
        if row is None:
            if not order:
                break
            order.pop()
            choices.pop()
        elif row not in order and not (
            needs_legal_turns and order and not topology.allows(order[-1], row)
        ):
            order.append(row)
            choices.append(iter(leaving[head_of[row]]))
            if len(order) == len(given) and head_of[row] == target:
                return order
    return None
