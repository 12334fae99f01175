"""Dominance among many labels at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from robustsp.arrays import Floats, Ints, Mask

_FIRST_WINDOW, _PAIRS_AT_ONCE = 16, 1 << 17
_FEW, _CELLS, _INDEX_BITS = 400, 32, 30
_MIXERS = np.array([0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93], dtype=np.uint64)
Words = NDArray[np.uint64]


def undominated(
    node: Ints,
    cost: Floats,
    values: Floats,
    words: NDArray[np.uint64],
    first_new: int,
    checkpoint: Callable[[], None],
) -> Ints:
    """The labels from `first_new` on that no other at their node dominates.

    Label i is column i of `values` and `words`. It dominates another if it is no dearer, has no
    larger value, and has no bit that the other lacks. Of equal labels the first stays.

    Most labels fall to one likely rival, which a table finds without sorting. The rest are compared
    in pairs.
    """
    if len(node) - first_new < _FEW or not len(values) or not np.ptp(cost):
        return _by_pairs(node, cost, values, words, first_new, checkpoint)
    left = _by_rivals(node, cost, values, words, first_new)
    parts = node[left], cost[left], values.take(left, axis=1), words.take(left, axis=1)
    return left[first_new:][_by_pairs(*parts, first_new, checkpoint)] - first_new


def _by_rivals(node: Ints, cost: Floats, values: Floats, words: Words, first_new: int) -> Ints:
    """The old labels, and the new that their rivals do not dominate.

    A rival is the cheapest label of a group that is in no later cell of the first value. The groups
    are a node's labels with at most one bit, those with the same bits, and all of them.
    """
    left, key = np.arange(len(node)), values[len(values) // 2 if len(values) > 2 else 0]
    rank = ((cost - cost.min()) * (2.0**32 / np.ptp(cost))).astype(np.int64) << _INDEX_BITS | left
    cell = ((key - key.min()) * ((_CELLS - 1e-6) / (np.ptp(key) or 1.0))).astype(np.intp)
    fold, size = np.bitwise_or.reduce(words, axis=0), int(node.max()) + 1
    for groups in ("plain", "all", "same", "same") if len(words) else ("all",):
        group = node.take(left)
        entrants: Ints | slice = slice(None)
        if groups == "same" or size > len(left):
            bits = (len(left) // 8 + 2).bit_length()
            mixed = group.astype(np.uint64) * _MIXERS[0]
            mixed ^= fold.take(left) if groups == "same" else np.uint64(0)
            mixed *= _MIXERS[1] + np.uint64(2 * len(left))
            group = (mixed >> np.uint64(64 - bits)).astype(np.intp)
        if groups == "plain":
            entrants = np.flatnonzero(fold & (fold - np.uint64(1)) == 0)
        width = int(group.max()) + 1
        place, table = cell.take(left) * width + group, np.full((_CELLS, width), 2**63 - 1)
        np.minimum.at(table.ravel(), place[entrants], rank.take(left)[entrants])
        for row in range(1, _CELLS):
            np.minimum(table[row], table[row - 1], out=table[row])
        mine, place = left[first_new:], place[first_new:]
        for back in (0, 1):
            found = table.take(place - back * width, mode="clip")
            other = np.minimum(found & (2**_INDEX_BITS - 1), len(node) - 1)
            loses = (found < rank.take(mine)) & (node.take(other) == node.take(mine))
            for value in (cost, *values):
                loses &= value.take(other) <= value.take(mine)
            for word in words:
                loses &= word.take(other) & ~word.take(mine) == 0
            stays = np.flatnonzero(~loses)
            mine, place = mine.take(stays), place.take(stays)
        left = np.r_[left[:first_new], mine]
        if len(mine) < _FEW:
            break
    return left


def _by_pairs(
    node: Ints,
    cost: Floats,
    values: Floats,
    words: Words,
    first_new: int,
    checkpoint: Callable[[], None],
) -> Ints:
    """In order of cost, a label's likeliest dominators are those just before it.

    So each is compared with a few of those first, and only the survivors with ever more.
    """
    order = np.lexsort((*values[:1], cost, node))
    if len(values) + len(words) == 0:
        is_first = np.r_[True, np.diff(node[order]) != 0]
        return order[is_first & (order >= first_new)] - first_new
    # One row, and all the words folded into one, rule out most pairs.
    key = (
        values[len(values) // 2 if len(values) > 2 else 0].take(order)
        if len(values)
        else np.zeros(len(order))
    )
    fold = np.bitwise_or.reduce(words, axis=0).take(order) if len(words) else None
    nodes, done, window = node[order], 0, _FIRST_WINDOW
    while True:
        earlier = np.arange(len(order)) - nodes.searchsorted(nodes)
        open_ = np.flatnonzero((earlier > done) & (order >= first_new))
        if not len(open_):
            return order[order >= first_new] - first_new
        most = int(earlier[open_].max()) - done
        window = most if most * len(open_) < _PAIRS_AT_ONCE // 16 else min(window, most)
        keys, folds = _windows(key, window), None if fold is None else _windows(fold, window)
        is_beaten: Mask = np.zeros(len(order), dtype=bool)
        for start in range(0, len(open_), step := max(_PAIRS_AT_ONCE // window, 1)):
            checkpoint()
            some = open_[start : start + step]
            hit = keys[some - done] <= key[some, None]
            if fold is not None and folds is not None:
                hit &= (folds[some - done] & ~fold[some, None]) == 0
            which, offset = np.divmod(np.flatnonzero(hit), window)
            place, back = some[which], done + window - offset
            is_near = back <= earlier[place]
            place, back = place[is_near], back[is_near]
            mine, other = order[place], order[place - back]
            for rows in (values if len(values) > 1 else (), words if len(words) > 1 else ()):
                for row in rows:
                    a, b = row[other], row[mine]
                    still = np.flatnonzero(a <= b if rows is values else (a & ~b) == 0)
                    place, mine, other = place[still], mine[still], other[still]
            is_beaten[place] = True
        if window >= most:
            order = order[~is_beaten]
            return order[order >= first_new] - first_new
        # Dropping the beaten shifts the windows, so the next one starts anew.
        if is_beaten.sum() > len(open_) // 4:
            order, key, nodes = order[~is_beaten], key[~is_beaten], nodes[~is_beaten]
            fold, done = None if fold is None else fold[~is_beaten], 0
        else:
            order[is_beaten & (order >= first_new)] -= len(
                node
            )  # Negative, it is the same label but not new.
            done += window
        window *= 4


def _windows(row: np.ndarray, width: int) -> np.ndarray:
    """A view whose row i has the `width` entries before entry i."""
    padded = np.concatenate([np.zeros(width, dtype=row.dtype), row])
    return np.ndarray((len(row) + 1, width), row.dtype, padded, strides=padded.strides * 2)
