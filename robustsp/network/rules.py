"""Rules that look further back than one arc, as copies of arcs with banned turns between them.

What a car may do next can depend on how it came: by a restriction by way of a street, or because
it has entered a zone that is not for through traffic. So an arc gets a copy for each *memory* with
which a car can be on it, and each turn leads only to the copy with the memory that it gives. No
path starts on a copy, so each legal route is exactly one path.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from robustsp.arrays import Ints, Mask
from robustsp.network.graph import parts_joined_by, reached_from
from robustsp.network.topology import IS_COPY, Origin, Topology
from robustsp.network.turns import all_but, as_pairs, every_turn, u_turns_of


class Rule(NamedTuple):
    """Going on by one arc of each of the `steps` in turn is banned, or else is the only way."""

    is_only: bool
    steps: tuple[frozenset[int], ...]


class _Memory(NamedTuple):
    """What is left of the rules that a car has begun, and whether it has entered a local zone."""

    rules: frozenset[Rule] = frozenset()
    has_entered: bool = False


def with_rules(
    table: pd.DataFrame,
    origin: Origin,
    rules: Mapping[int, Sequence[Rule]],
    is_local: Mask,
    street: Ints | None = None,
) -> tuple[pd.DataFrame, Origin]:
    """The table followed by the copies, with the bans in its origin.

    `rules` are by the row after which they hold. Local arcs are only for the start and the end of
    a trip. With `street`, as in `u_turns_of`, U-turns are banned too.
    """
    topology = Topology(table, (), (), origin)
    count = len(table)
    is_local = _with_enclosed(topology, is_local)
    u_turns = as_pairs([]) if street is None else u_turns_of(topology, street)
    banned = set(map(tuple, u_turns.tolist()))
    ways_on = pd.Series(topology.tail).groupby(topology.tail).indices
    first = {*rules, *np.flatnonzero(np.isin(topology.head, topology.tail[is_local])).tolist()}
    waiting = [(arc, arc, _Memory()) for arc in sorted(first)]
    copies: dict[tuple[int, _Memory], int] = {}
    allowed: dict[int, set[int]] = {}
    for row, arc, memory in waiting:
        active = [*memory.rules, *rules.get(arc, ())]
        allowed[row] = set()
        for after in map(int, ways_on.get(topology.head[arc], ())):
            rest = _rest_of(active, after)
            is_ordered = any(rule.is_only for rule in active)
            if rest is None or ((arc, after) in banned and not is_ordered):
                continue
            if memory.has_entered and not is_local[after]:
                continue
            has_entered = bool(is_local[after] and (memory.has_entered or not is_local[arc]))
            state = after, _Memory(rest, has_entered)
            if (rest or has_entered) and state not in copies:
                copies[state] = count + len(copies)
                waiting.append((copies[state], *state))
            allowed[row].add(copies.get(state, after))
    rows = np.array([*range(count), *(arc for arc, _ in copies)], dtype=np.intp)
    if copies:
        table = table.take(rows).reset_index(drop=True)
        table[IS_COPY] = np.arange(len(rows)) >= count
        origin = origin.of_rows(rows)
        topology = Topology(table, (), (), origin)
    entering = every_turn(topology, np.flatnonzero(np.isin(topology.head, topology.tail[count:])))
    others = np.r_[u_turns, entering[entering[:, 1] >= count]]
    others = others[~np.isin(others[:, 0], list(allowed))]
    turns = np.unique(np.r_[others, all_but(topology, allowed)], axis=0)
    return table, replace(origin, turns=turns)


def _rest_of(rules: Sequence[Rule], arc: int) -> frozenset[Rule] | None:
    """What is left of the rules once this arc is taken; None if they forbid it."""
    rest = set()
    for is_only, steps in rules:
        if arc in steps[0] and len(steps) > 1:
            rest.add(Rule(is_only, steps[1:]))
        elif (arc in steps[0]) != is_only:
            return None
    return frozenset(rest)


def _with_enclosed(topology: Topology, is_local: Mask) -> Mask:
    """Add the arcs that only local ones lead to, or from. Whoever uses them has business there."""
    if is_local.all() or not is_local.any():
        return is_local
    count = len(topology.nodes)
    is_public = ~is_local
    part = parts_joined_by(count, topology.tail[is_public], topology.head[is_public], "strong")
    tails = topology.tail[is_public]
    root = int(tails[np.bincount(part)[part[tails]].argmax()])
    for near, far in [(topology.tail, topology.head), (topology.head, topology.tail)]:
        in_public = reached_from(root, count, near[is_public], far[is_public])
        is_local = is_local | (reached_from(root, count, near, far) & ~in_public)[near]
    return is_local
