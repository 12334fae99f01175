"""Many pairs of one budgeted problem at once, as far as the trees that they share settle them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from robustsp.arrays import Ints, Mask
from robustsp.kinds.budgeted.lockstep import Pairs
from robustsp.kinds.budgeted.many_pairs import Cheapest, ManyPairs
from robustsp.kinds.budgeted.problem import BudgetedCore
from robustsp.options import Options
from robustsp.problems import Core
from robustsp.search.tracker import SolveState, Stop
from robustsp.tolerances import CLEARLY_LESS

# A batch is lost if it is interrupted, so it has at most so many pairs, and trees times arcs.
_PAIRS_OF_A_BATCH = 10_000
_CELLS_OF_A_BATCH = 1_000_000
# An uncertain cost and labels take a dozen trees or more, which fewer pairs do not repay.
_PAIRS_WORTH_MANY_TREES = 8
# Beyond so many labels, a solve of the pair's own is quicker, since it has better bounds.
_LABELS_A_PAIR = 1_000
# A batch may take this share of its pairs' time limits. It then leaves them to single solves.
_SHARE_OF_THE_TIME = 0.1
_Answer = tuple[int, float, Ints]


class Settled(NamedTuple):
    """The pair at this `place` has an optimal path, or none if its `objective` is infinite."""

    place: int
    objective: float
    rows: Ints
    seconds: float


def settled_together(core: Core, ends: Ints, options: Options) -> Iterator[Settled]:
    """`ends` has a line for each pair, with the numbers of its source and its target."""
    if options.method != "auto" or ManyPairs.key_of(core) is None or len(ends) < 2:
        return
    assert isinstance(core, BudgetedCore)
    family = ManyPairs(core)
    capacity = np.broadcast_to(core.sums.capacity, (len(ends), len(core.sums.capacity)))
    pairs = Pairs(ends[:, 0], ends[:, 1], capacity)
    for batch in _batches(family, pairs):
        state = SolveState(_SHARE_OF_THE_TIME * len(batch) * options.seconds)
        settled: list[_Answer] = []
        with suppress(Stop):
            settled += _by_trees(family, pairs.take(batch), state)
            left = np.setdiff1d(np.arange(len(batch)), [place for place, _, _ in settled])
            settled += _by_labels(family, pairs.take(batch), left, state)
        seconds = state.state().seconds / len(batch)
        for place, objective, rows in settled:
            yield Settled(int(batch[place]), objective, rows, seconds)


def _batches(family: ManyPairs, pairs: Pairs) -> Iterator[Ints]:
    """The places of the pairs, grouped by the end that has fewer nodes."""
    roots = min(pairs.target, pairs.source, key=lambda nodes: len(np.unique(nodes)))
    tree = np.unique(roots, return_inverse=True)[1]
    order = np.argsort(tree, kind="stable")
    if family.gamma:
        order = order[_is_common(roots[order])]
    forest = tree[order] * len(family.nominal) // _CELLS_OF_A_BATCH
    for group in np.split(order, np.flatnonzero(np.diff(forest)) + 1):
        for start in range(0, len(group), _PAIRS_OF_A_BATCH):
            yield group[start : start + _PAIRS_OF_A_BATCH]


def _is_common(nodes: Ints) -> Mask:
    return np.bincount(nodes)[nodes] >= _PAIRS_WORTH_MANY_TREES


def _by_trees(family: ManyPairs, pairs: Pairs, state: SolveState) -> Iterator[_Answer]:
    """The pairs whose cheapest path keeps the limits, and those with no path at all."""
    any_cost = np.full(len(pairs.source), math.inf)
    cheapest = family.by_trees(pairs, family.nominal, True, any_cost, state.checkpoint)
    return _proved(family, cheapest, np.arange(len(any_cost)))


def _by_labels(
    family: ManyPairs, pairs: Pairs, places: Ints, state: SolveState
) -> Iterable[_Answer]:
    """Of the pairs at these places, those whose limits take only a few labels."""
    places = places[_is_common(pairs.target[places])]
    if family.gamma or not len(places):
        return ()
    any_cost = np.full(len(places), math.inf)
    some = pairs.take(places)
    cheapest = family.by_labels(some, family.nominal, any_cost, _LABELS_A_PAIR, state.checkpoint)
    return _proved(family, cheapest, places)


def _proved(family: ManyPairs, cheapest: Cheapest, places: Ints) -> Iterator[_Answer]:
    is_best = cheapest.bounds[cheapest.found] >= cheapest.costs * CLEARLY_LESS
    paths = cheapest.paths.take(np.flatnonzero(is_best))
    objectives = family.worst_sums(0, paths).tolist()
    yield from zip(places[cheapest.found[is_best]].tolist(), objectives, paths, strict=True)
    for place in places[cheapest.bounds == math.inf].tolist():
        yield place, math.inf, places[:0]
