"""Best-first search: the one loop behind every labeling and branch-and-bound method."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from heapq import heappop, heappush
from typing import Generic, Literal, TypeVar

from robustsp.search.tracker import SolveState

Item = TypeVar("Item")

_LABELS_BETWEEN_CHECKPOINTS = 32


class GiveUp(Exception):
    """Raised by an expansion to end the search. The bound stays that of the item in hand."""


class Frontier(Generic[Item]):
    """Open items, each with a lower bound on the objective of every path that it stands for.

    Parameters
    ----------
    counter
        `"labels"`, `"nodes"` or `"parts"`: the statistic that counts the items. Labels are cheap
        to expand and stay in memory, as their successors refer to them; the others are neither.
        A part is a whole problem, whose own search counts its labels and nodes.
    item_bytes
        The memory that one item takes, for the memory guard.
    elsewhere
        A lower bound on all paths that this search does not cover.
    proves
        Whether its bounds go to the tracker. If not, it only looks for paths.
    """

    def __init__(
        self,
        tracker: SolveState,
        counter: Literal["labels", "nodes", "parts"],
        item_bytes: float,
        elsewhere: float = math.inf,
        *,
        proves: bool = True,
    ) -> None:
        self._tracker = tracker
        self._counter = counter
        self._proves = proves
        self.item_bytes = item_bytes
        self.elsewhere = elsewhere
        self._heap: list[tuple[float, int, Item]] = []
        self.made = 0

    @property
    def bound(self) -> float:
        """The least bound of an open item."""
        return self._heap[0][0] if self._heap else math.inf

    def push(self, bound: float, item: Item) -> None:
        self.made += 1
        self._tracker.counts[self._counter] += 1
        heappush(self._heap, (bound, -self.made, item))

    def open_items(self) -> list[Item]:
        """The items that may still hold a better path."""
        return [item for bound, _, item in self._heap if bound < self._tracker.cutoff]

    def explore(
        self, expand: Callable[[Item], Iterable[tuple[float, Item]]], budget: float = math.inf
    ) -> bool:
        """Replace the item of least bound by its children, until none can beat the incumbent.

        Ties go to the newest item, which leads to a complete path soonest. `expand` offers the
        paths that it completes to the tracker. Returns false if `budget` expansions were too few,
        or if `expand` has raised `GiveUp`.
        """
        tracker = self._tracker
        heap = self._heap
        are_labels = self._counter == "labels"
        stride = _LABELS_BETWEEN_CHECKPOINTS if are_labels else 1
        made = self.made
        expanded = 0
        try:
            while heap and heap[0][0] < tracker.cutoff and expanded < budget:
                if expanded % stride == 0:
                    self.publish(self.bound)
                    held = made if are_labels else len(heap)
                    tracker.checkpoint(held * self.item_bytes, are_objects=are_labels)
                expanded += 1
                for bound, child in expand(heappop(heap)[2]):
                    made += 1
                    heappush(heap, (bound, -made, child))
        except GiveUp:
            return False
        finally:
            tracker.counts[self._counter] += made - self.made
            self.made = made
        self.publish(self.bound)
        return self.bound >= tracker.cutoff

    def publish(self, bound: float) -> None:
        """Tell the tracker of a bound on all paths that this search covers."""
        if self._proves:
            self._tracker.raise_bound(min(bound, self.elsewhere))
