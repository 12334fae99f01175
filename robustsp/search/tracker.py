"""The one object that carries a solve's deadline, incumbent, bound and progress."""

from __future__ import annotations

import math
import time
from bisect import insort
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any, Generic

from typing_extensions import TypeVar

from robustsp.arrays import Ints
from robustsp.problems import Core, Evaluation
from robustsp.result import StopReason, relative_gap
from robustsp.search.tuning import Tuning
from robustsp.tolerances import TIE

_Core = TypeVar("_Core", bound=Core, default=Core, covariant=True)
_Other = TypeVar("_Other", bound=Core)

# A search that wants so many paths never lowers its cutoff, and drops none for being dominated.
ALL_PATHS = 10**9

_SECONDS_BETWEEN_REPORTS = 0.2
_HISTORY_KEPT_WHOLE = 200
_GROWTH_OF_A_HELPERS_PAUSE = 4
_BYTES_FREED_A_SECOND = 8e8
_SECONDS_A_RESULT = 3e-5
_BYTES_A_RESULT = 2_000
_PATHS_OF_A_LONG_LIST = 12


class Stop(Exception):
    """Unwinds a method when a limit is reached. The tracker keeps all that was found."""

    def __init__(self, reason: StopReason) -> None:
        self.reason = reason


@dataclass(frozen=True)
class Progress:
    """The state of a solve after so many `seconds`.

    The best `objective` and the best `bound` so far are None until they are known.
    """

    seconds: float
    objective: float | None
    bound: float | None

    @property
    def gap(self) -> float | None:
        return relative_gap(self.objective, self.bound)


@dataclass
class Upkeep:
    """What it will take to turn a long list of paths into results, so that limits cover that."""

    seconds_a_path: float = 0.0
    bytes_a_path: float = 0.0

    def measure(self, core: Core, rows: Ints) -> None:
        """The quickest of a few evaluations counts, since the machine may be busy during one."""
        quickest = math.inf
        for _ in range(3):
            start = time.perf_counter()
            evaluation = core.evaluate(rows.tolist())
            quickest = min(quickest, time.perf_counter() - start)
        self.seconds_a_path = 1.1 * quickest + _SECONDS_A_RESULT
        self.bytes_a_path = bytes_of(evaluation)


@dataclass
class _Allowance:
    """The checkpoints that a tracker and its scratches may still pass."""

    left: float


def bytes_of(evaluation: Evaluation) -> int:
    """About the memory of a result with this evaluation."""
    parts = [evaluation.path, evaluation.arcs, *evaluation.worst_case.values()]
    parts += [each for part in parts if isinstance(part, dict) for each in part.values()]
    return _BYTES_A_RESULT + 32 * sum(len(part) for part in parts if isinstance(part, list))


class SolveState:
    """The limits of a solve, the objective of its incumbent, its bound and its statistics.

    Anything whose lower bound reaches `cutoff` cannot improve on the incumbent and may be
    discarded. So a bound need only hold for what has not been discarded.

    Attributes
    ----------
    unit
        A number that divides every objective, or 0. The cutoff is nearly that far below the
        incumbent.
    doubt
        Why the solver's word was not taken as a proof, if it was not.
    """

    def __init__(
        self,
        time_limit: float = math.inf,
        gap: float = 0.0,
        memory_bytes: float = math.inf,
        report: Callable[[Progress], None] | None = None,
        tuning: Tuning | None = None,
    ) -> None:
        self.tuning = tuning or Tuning()
        self.started = time.perf_counter()
        self.deadline = self.started + time_limit
        self.gap = gap
        self.memory_bytes = memory_bytes
        self.objective = self.cutoff = math.inf
        self.bound = -math.inf
        self.unit = 0.0
        self.doubt = ""
        self.counts: Counter[str] = Counter()
        self.seconds: dict[str, float] = {}
        self.notes: dict[str, Any] = {}
        self.history: list[Progress] = []
        self.upkeep = Upkeep()
        self._allowances: list[_Allowance] = []
        self._report = report
        self._next_report = self.started

    @property
    def closed(self) -> bool:
        """Whether the incumbent is proved optimal, or the absence of one proved final."""
        return self.bound >= self.objective

    @property
    def remaining(self) -> float:
        return self.deadline - time.perf_counter()

    @property
    def free_bytes(self) -> float:
        """The memory that a search may still take."""
        return self.memory_bytes

    def improve(self, objective: float) -> None:
        """Record a new incumbent."""
        self.objective = objective
        tie = TIE * abs(objective)
        least_gain = max(tie, 0.999 * self.unit - 1e3 * tie)
        self.cutoff = min(self.cutoff, objective - least_gain)
        if self.bound >= self.cutoff:
            self.bound = objective
        self.history.append(self.state())

    def scratch(
        self, core: _Other, share: float = 1.0, wanted: int = 1, work: float = math.inf
    ) -> Tracker[_Other]:
        """A tracker for a side problem, with a share of the time that is left.

        It and its own scratches may pass `work` checkpoints together. At the next one it stops as
        at a time limit. That measures effort in a way that does not depend on the machine.
        """
        seconds = share * self.remaining
        scratch = Tracker(core, seconds, 0.0, self.free_bytes, wanted=wanted, tuning=self.tuning)
        scratch.counts = self.counts
        scratch.upkeep = self.upkeep
        scratch._allowances = self._allowances
        if work < math.inf:
            scratch._allowances = [_Allowance(work), *self._allowances]
        scratch._report = self._report and (lambda state: self.report())
        return scratch

    def part_of_the_solve(self, work: float = math.inf) -> SolveState:
        """The state of a side model, within the limits of this solve. `work` is as in `scratch`."""
        part = SolveState(self.remaining, 0.0, self.free_bytes, tuning=self.tuning)
        part.counts = self.counts
        part._allowances = [_Allowance(work), *self._allowances]
        part._report = self._report and (lambda state: self.report())
        return part

    def raise_bound(self, bound: float) -> None:
        """Record that nothing still in the running is better than `bound`."""
        if bound >= self.cutoff:
            bound = self.objective
        if bound > self.bound:
            self.bound = float(bound)
            state = self.state()
            history = self.history
            if len(history) < _HISTORY_KEPT_WHOLE or state.seconds > 1.02 * history[-1].seconds:
                history.append(state)

    def retract(self, bound: float) -> None:
        """Take back all bounds above an earlier one, since their source has proved wrong."""
        self.bound = -math.inf
        self.history = [
            state
            if state.bound is None or state.bound <= bound
            else replace(state, bound=bound if bound > -math.inf else None)
            for state in self.history
        ]
        self.raise_bound(bound)

    def discard_from(self, ceiling: float) -> None:
        """Record that no path reaches `ceiling`, so that a bound there proves infeasibility."""
        self.cutoff = min(self.cutoff, ceiling)

    def prove(self) -> None:
        """Record that nothing is left in the running."""
        self.raise_bound(math.inf)

    def state(self) -> Progress:
        objective, bound = (v if math.isfinite(v) else None for v in (self.objective, self.bound))
        return Progress(time.perf_counter() - self.started, objective, bound)

    def report(self) -> None:
        """Tell the caller how things stand, unless that was done a moment ago."""
        if self._report is not None and (now := time.perf_counter()) >= self._next_report:
            self._next_report = now + _SECONDS_BETWEEN_REPORTS
            self._report(self.state())

    def checkpoint(self, held_bytes: float = 0, are_objects: bool = False) -> None:
        """Raise `Stop` if a limit is reached; `held_bytes` is what the search has stored.

        If those `are_objects` and not arrays, it stops early by the time that freeing them takes.
        """
        self.report()
        for allowance in self._allowances:
            if allowance.left < 1:
                raise Stop(StopReason.TIME_LIMIT)
            allowance.left -= 1
        seconds_to_free = held_bytes / _BYTES_FREED_A_SECOND if are_objects else 0.0
        if self.remaining <= seconds_to_free:
            raise Stop(StopReason.TIME_LIMIT)
        if held_bytes > self.free_bytes:
            raise Stop(StopReason.MEMORY_GUARD)
        if self.gap and (gap := self.state().gap) is not None and gap <= self.gap:
            raise Stop(StopReason.GAP)

    @contextmanager
    def phase(self, name: str, cleanup: float = 0.0) -> Iterator[None]:
        """Add the time spent in the block to the phase of this name.

        Freeing what the block makes will take the share `cleanup` of that time, which is set aside.
        """
        start = time.perf_counter()
        if cleanup:
            self.deadline = start + (self.deadline - start) / (1 + cleanup)
        try:
            yield
        finally:
            now = time.perf_counter()
            self.seconds[name] = self.seconds.get(name, 0.0) + now - start
            if cleanup:
                self.deadline = now + (self.deadline - now) * (1 + cleanup)


class Tracker(SolveState, Generic[_Core]):
    """The state of a search for the paths of one problem, with the best path so far.

    If several paths are `wanted`, `found` has the best ones, and the incumbent is the last of
    them once there are enough. Searches must then not discard a path for being dominated.
    """

    def __init__(
        self,
        core: _Core,
        time_limit: float = math.inf,
        gap: float = 0.0,
        memory_bytes: float = math.inf,
        report: Callable[[Progress], None] | None = None,
        wanted: int = 1,
        tuning: Tuning | None = None,
    ) -> None:
        super().__init__(time_limit, gap, memory_bytes, report, tuning)
        self.core = core
        self.wanted = wanted
        self.bound = core.least_objective
        self.unit = core.objective_unit
        self.rows: Ints | None = None
        self.found: list[tuple[float, Ints]] = []
        self._met: set[bytes] = set()
        self._helper: Callable[[], None] | None = None
        self._checkpoints = self._help_due = self._haste = 0.0

    @property
    def remaining(self) -> float:
        return self.deadline - time.perf_counter() - len(self.found) * self.upkeep.seconds_a_path

    @property
    def free_bytes(self) -> float:
        return self.memory_bytes - len(self.found) * self.upkeep.bytes_a_path

    def offer(self, rows: Ints) -> float:
        """Evaluate a simple path, keep it if it is the best yet, and return its objective."""
        objective = self.core.score(rows)
        self.accept(rows, objective)
        return objective

    def accept(self, rows: Ints, objective: float) -> None:
        """Keep a path whose objective is already known, if it is the best yet."""
        if objective < self.objective and self._is_last_wanted(rows, objective):
            objective, self.rows = self.found[-1]
            self.improve(objective)

    def prefer(self, rows: Ints) -> None:
        """Put a path in the place of the incumbent, which is no better."""
        self.rows = rows
        self.found[-1] = self.objective, rows

    def _is_last_wanted(self, rows: Ints, objective: float) -> bool:
        """Add a path to `found`, unless it is there; say whether that changes the incumbent."""
        if self.wanted > 1:
            if (key := rows.astype("i8").tobytes()) in self._met:
                return False
            self._met.add(key)
            is_a_long_list = len(self.found) == _PATHS_OF_A_LONG_LIST and self.wanted < ALL_PATHS
            if is_a_long_list and not self.upkeep.bytes_a_path:
                self.upkeep.measure(self.core, rows)
        insort(self.found, (objective, rows), key=itemgetter(0))
        del self.found[self.wanted :]
        return len(self.found) == self.wanted

    def step(self, core: _Other) -> Tracker[_Other]:
        """A tracker for one of several solves of a call, which share its gap and its statistics."""
        step = self.scratch(core)
        step.started = self.started
        step.gap = self.gap
        step.seconds = self.seconds
        step.notes = self.notes
        return step

    @contextmanager
    def part(self, core: _Other) -> Iterator[Tracker[_Other]]:
        """A tracker for some of the paths. Its bound is its own; its paths come to this one."""
        self.checkpoint()
        own = self.scratch(core, wanted=self.wanted)
        own.discard_from(self.cutoff)
        try:
            yield own
        finally:
            for objective, rows in own.found:
                self.accept(rows, objective)

    def checkpoint(self, held_bytes: float = 0, are_objects: bool = False) -> None:
        """The same as for any solve. Within `helped_by`, it may also lower the cutoff."""
        SolveState.checkpoint(self, held_bytes, are_objects)
        if (helper := self._helper) is not None:
            self._checkpoints += self._haste if self.rows is None else 1
            if self._checkpoints >= self._help_due and not self.closed:
                self._helper = None  # The helper's own checkpoints must not call it again.
                self._help_due *= _GROWTH_OF_A_HELPERS_PAUSE
                helper()
                self._helper = helper

    @contextmanager
    def helped_by(
        self, helper: Callable[[], None], checkpoints: float, haste: float
    ) -> Iterator[None]:
        """Call a heuristic once the block has passed so many checkpoints, and ever more rarely.

        Checkpoints measure the work, so that the outcome does not depend on the clock. While there
        is no path, each counts `haste` times.
        """
        self._helper = helper
        self._checkpoints = 0
        self._help_due = checkpoints
        self._haste = haste
        try:
            yield
        finally:
            self._helper = None
