"""Dominance among many labels at once."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from robustsp.arrays import Floats, Ints, Mask
from robustsp.search.tuning import SearchTuning

_CELLS = 16
_INDEX_BITS = 30
_FIRST_WINDOW = 16
_PAIRS_AT_ONCE = 1 << 17  # So few stay in the processor's cache.
_CELLS_OF_A_LONG_ROW = 250  # From there on, a loop over the rows beats NumPy's accumulation.
_MIXERS = np.array([0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93], dtype=np.uint64)
Words = NDArray[np.uint64]


class Subsets(Protocol):
    """Sets of nodes, each with a fee that is due at every second node of it on a route."""

    @property
    def bits(self) -> Words:
        """For each node, in its column, the bits of the subsets that hold it."""

    def fees_of(self, words: Words) -> Floats:
        """For each column of bits, the sum of those subsets' fees."""


def undominated(
    node: Ints,
    cost: Floats,
    values: Floats,
    words: Words,
    first_new: int,
    checkpoint: Callable[[], None],
    subsets: Subsets | None = None,
    few_labels: int = SearchTuning.few_labels,
) -> Ints:
    """The labels from `first_new` on that no other at their node dominates.

    Label i is column i of `values`, its resources, and of `words`, whose bits are the nodes that it
    remembers. Label A dominates label B at the same node if

        cost(A) ≤ cost(B),  values(A) ≤ values(B)  and  bits(A) ⊆ bits(B).

    Of equal labels the first stays. With `subsets`, the last words say which subsets a label has
    entered an odd number of times. Those bits need not be contained in B's. Instead,

        cost(A) + the fees of the subsets that are odd for A and even for B ≤ cost(B).

    Most labels are dominated by one likely label, their *challenger*, which a table finds without
    sorting. The rest are compared in pairs, and so are all if there are only `few_labels`.
    """
    if len(node) - first_new < few_labels or not len(values):
        return _by_pairs(node, cost, values, words, first_new, checkpoint, subsets)
    left = _by_challengers(node, cost, values, words, first_new, few_labels)
    parts = node[left], cost[left], values.take(left, axis=1), words.take(left, axis=1)
    return left[first_new:][_by_pairs(*parts, first_new, checkpoint, subsets)] - first_new


def without_twins(node: Ints, cost: Floats, values: Floats, words: Words) -> Ints:
    """The labels that the next cheaper one with the same node and bits does not dominate.

    That finds most of the dominated, and quickly, if all labels have equally many bits.
    """
    mixed = node.astype(np.uint64)
    for word in words:
        mixed = (mixed ^ mixed >> np.uint64(32)) * _MIXERS[0] + word
    order = np.lexsort((cost, (mixed * _MIXERS[1] >> np.uint64(48)).astype(np.uint16)))
    twins = np.flatnonzero(mixed.take(order[:-1]) == mixed.take(order[1:]))
    other, mine = order.take(twins), order.take(twins + 1)
    loses = (values.take(other, axis=1) <= values.take(mine, axis=1)).all(axis=0)
    loses &= (words.take(other, axis=1) == words.take(mine, axis=1)).all(axis=0)
    stays = np.ones(len(node), dtype=bool)
    stays[mine[loses & (node.take(other) == node.take(mine))]] = False
    return np.flatnonzero(stays)


def leads_of(node: Ints, cost: Floats, values: Floats, words: Words, first_new: int) -> Words:
    """For each new label B, its *leads*: bits(A) − bits(B) for a label A that nearly dominates it.

    A is at the same node, with cost(A) ≤ cost(B) and values(A) ≤ values(B). So after a step to a
    node that is no lead and forgets all leads, A's extension dominates B's. A label with no such A
    has no leads.
    """
    leads = np.zeros_like(words[:, first_new:])
    everyone = np.arange(len(node))
    for mine, other, loses in _Challengers(node, cost, values).of(everyone, node, first_new):
        mine, other = mine[loses], other[loses]
        leads[:, mine - first_new] = words.take(other, axis=1) & ~words.take(mine, axis=1)
    return leads


def running_least(table: np.ndarray) -> None:
    """Replace each row by the least of the rows up to it."""
    if table[0].size < _CELLS_OF_A_LONG_ROW:
        np.minimum.accumulate(table, axis=0, out=table)
    else:
        for before, row in pairwise(table):
            np.minimum(row, before, out=row)


class _Challengers:
    """The range of one resource is cut into cells, and labels are put into groups.

    A label's challenger is the cheapest label of its group whose cell is no higher than its own.
    """

    def __init__(self, node: Ints, cost: Floats, values: Floats) -> None:
        self._node = node
        self._rows = (cost, *values)
        self._rank = _cells(cost, 2**32) << _INDEX_BITS | np.arange(len(node))
        self._cell = _cells(_telling_row(values), _CELLS)

    def of(
        self, labels: Ints, group: Ints, first_new: int, entrants: Ints | slice = slice(None)
    ) -> Iterator[tuple[Ints, Ints, Mask]]:
        """Yield the new labels, each one's challenger among the entrants, and whether it loses.

        A label loses if its challenger's cost and values are all no larger. The labels that have
        not lost are then yielded again, with challengers from the cells below their own. The caller
        may clear entries of the mask in between, as for a challenger that remembers more nodes.
        """
        width = int(group.max()) + 1
        node = self._node
        rank = self._rank
        place = self._cell.take(labels) * width + group
        table = np.full((_CELLS, width), 2**63 - 1)
        np.minimum.at(table.ravel(), place[entrants], rank.take(labels)[entrants])
        running_least(table)
        mine = labels[first_new:]
        place = place[first_new:]
        for back in (0, width):
            found = table.take(place - back, mode="clip")
            other = np.minimum(found & (2**_INDEX_BITS - 1), len(node) - 1)
            loses = (found < rank.take(mine)) & (node.take(other) == node.take(mine))
            for row in self._rows:
                loses &= row.take(other) <= row.take(mine)
            yield mine, other, loses
            if not back:
                stays = (~loses).nonzero()[0]
                mine, place = mine.take(stays), place.take(stays)


def _telling_row(values: Floats) -> Floats:
    """The row that is compared first. Of many levels of a budget, the middle one says most."""
    return values[len(values) // 2 if len(values) > 2 else 0]


def _cells(values: Floats, count: int) -> Ints:
    least = values.min()
    return ((values - least) / (values.max() - least or 1.0) * (count - 0.01)).astype(np.int64)


def _by_challengers(
    node: Ints, cost: Floats, values: Floats, words: Words, first_new: int, few_labels: int
) -> Ints:
    """The old labels, and the new ones that their challengers do not dominate.

    The challengers first come from a node's labels with at most one bit (`plain`), and then from
    its labels with the `same` bits. Groups are hashed where a table by node would be too large.
    """
    challengers = _Challengers(node, cost, values)
    left = np.arange(len(node))
    fold = np.bitwise_or.reduce(words, axis=0)
    size = int(node.max()) + 1
    for groups in ("plain", "same") if len(words) else ("all",):
        group = node.take(left)
        entrants: Ints | slice = slice(None)
        if groups == "same" or size > len(left):
            bits = (len(left) // 8 + 2).bit_length()
            mixed = group.astype(np.uint64) * _MIXERS[0]
            mixed ^= fold.take(left) if groups == "same" else np.uint64(0)
            mixed *= _MIXERS[1] + np.uint64(2 * len(left))
            group = (mixed >> np.uint64(64 - bits)).astype(np.intp)
        if groups == "plain":
            entrants = (fold & (fold - np.uint64(1)) == 0).nonzero()[0]
        for mine, other, loses in challengers.of(left, group, first_new, entrants):
            for word in words:
                loses &= word.take(other) & ~word.take(mine) == 0
        left = np.concatenate([left[:first_new], mine[~loses]])
        if len(left) - first_new < few_labels:
            break
    return left


def _by_pairs(
    node: Ints,
    cost: Floats,
    values: Floats,
    words: Words,
    first_new: int,
    checkpoint: Callable[[], None],
    subsets: Subsets | None,
) -> Ints:
    """In order of cost, a label's likeliest dominators are those just before it.

    So each is compared with a few of those first, and only the survivors with ever more.
    """
    order = np.lexsort((*values[:1], cost, node))
    if len(values) + len(words) == 0:
        is_first = np.r_[True, np.diff(node[order]) != 0]
        return order[is_first & (order >= first_new)] - first_new
    if subsets is not None:
        words, odd = np.split(words, [len(words) - len(subsets.bits)])
    # One row, and all the words folded into one, rule out most pairs.
    key = _telling_row(values).take(order) if len(values) else np.zeros(len(order))
    fold = np.bitwise_or.reduce(words, axis=0).take(order) if len(words) else None
    nodes = node[order]
    done = 0
    window = _FIRST_WINDOW
    while True:
        earlier = np.arange(len(order)) - nodes.searchsorted(nodes)
        open_ = np.flatnonzero((earlier > done) & (order >= first_new))
        if not len(open_):
            return order[order >= first_new] - first_new
        most = int(earlier[open_].max()) - done
        window = most if most * len(open_) < _PAIRS_AT_ONCE // 16 else min(window, most)
        keys = _windows(key, window)
        folds = None if fold is None else _windows(fold, window)
        is_beaten: Mask = np.zeros(len(order), dtype=bool)
        step = max(_PAIRS_AT_ONCE // window, 1)
        for start in range(0, len(open_), step):
            checkpoint()
            some = open_[start : start + step]
            hit = keys[some - done] <= key[some, None]
            if fold is not None and folds is not None:
                hit &= (folds[some - done] & ~fold[some, None]) == 0
            which, offset = np.divmod(np.flatnonzero(hit), window)
            place = some[which]
            back = done + window - offset
            is_near = back <= earlier[place]
            place, back = place[is_near], back[is_near]
            mine, other = order[place], order[place - back]
            if len(values) > 1:  # A single row is the key, which has been compared.
                for row in values:
                    still = np.flatnonzero(row[other] <= row[mine])
                    place, mine, other = place[still], mine[still], other[still]
            if len(words) > 1:  # A single word is the fold, likewise.
                for word in words:
                    still = np.flatnonzero((word[other] & ~word[mine]) == 0)
                    place, mine, other = place[still], mine[still], other[still]
            if subsets is not None:
                owed = subsets.fees_of(odd.take(other, axis=1) & ~odd.take(mine, axis=1))
                place = place[cost[other] + owed <= cost[mine]]
            is_beaten[place] = True
        if window >= most:
            order = order[~is_beaten]
            return order[order >= first_new] - first_new
        if is_beaten.sum() > len(open_) // 4:
            # Dropping the beaten labels shifts the windows, so the next one starts anew.
            order, key, nodes = order[~is_beaten], key[~is_beaten], nodes[~is_beaten]
            fold = None if fold is None else fold[~is_beaten]
            done = 0
        else:
            # A few beaten labels keep their places, so that the windows stay valid. Label i is
            # marked as i − len(node). NumPy reads that as the same index, so it can still dominate
            # others; but it is below `first_new`, so it is neither tested again nor returned.
            order[is_beaten & (order >= first_new)] -= len(node)
            done += window
        window *= 4


def _windows(row: np.ndarray, width: int) -> np.ndarray:
    """A view whose row i has the `width` entries before entry i."""
    padded = np.concatenate([np.zeros(width, dtype=row.dtype), row])
    return np.ndarray((len(row) + 1, width), row.dtype, padded, strides=padded.strides * 2)
