"""What the engine borrows from the searches of a kind of problem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from robustsp.arrays import Ints
from robustsp.network.graph import Graph
from robustsp.result import StopReason
from robustsp.search.tracker import Tracker


@dataclass(frozen=True)
class Searches:
    """`exact` ends at any limit, and says which. The others are those of `Recipes`."""

    exact: Callable[[Tracker], StopReason]
    first_look: Callable[[Tracker], object]
    rows_below: Callable[[Tracker], Ints] | None
    rivals: Callable[[Any, Ints], Graph] | None


SearchesOf: TypeAlias = Callable[[str], Searches]  # By the name of a kind.
