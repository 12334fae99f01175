"""What the engine borrows from the searches of a kind of problem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from robustsp.algorithms.tracker import Tracker
from robustsp.arrays import Ints
from robustsp.result import StopReason


@dataclass(frozen=True)
class Searches:
    """`first_look` and `needed_rows` are those of `Recipes`. `exact` ends at any limit."""

    first_look: Callable[[Tracker], object]
    exact: Callable[[Tracker], StopReason]
    needed_rows: Callable[[Any, Ints], tuple[str, Ints]] | None
