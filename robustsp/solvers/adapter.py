"""The contract that every solver keeps, and the part of it that they share."""

from __future__ import annotations

import math
import re
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from pathlib import Path
from typing import Any, ClassVar, TypeAlias

import numpy as np

from robustsp.arrays import Floats
from robustsp.errors import InputError, check_number, check_whole
from robustsp.files import PathLike
from robustsp.solvers.matrix import Matrix, Rows
from robustsp.solvers.presolve import Restriction
from robustsp.solvers.scaling import Scaling
from robustsp.tolerances import (
    BEYOND_TOLERANCE,
    OBJECTIVE_NOISE,
    OUT_OF_SCALE,
    ROUNDING,
    SOLVER_TOLERANCE,
)

_SOLVER_THREAD = "robustsp-solver"
_POLL_SECONDS = 0.05
# How long we wait for a solver: after its time is up, at the least, and after Ctrl-C.
_GRACE_SECONDS = 0.15
_LEAST_SECONDS = 0.4
_SECONDS_TO_STOP = 0.6

Separator: TypeAlias = Callable[[Floats], list[Rows]]
Watch: TypeAlias = Callable[[Floats | None, float], None]


class Termination(Enum):
    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    INFEASIBLE_OR_UNBOUNDED = auto()
    GAP = auto()
    TIME_LIMIT = auto()
    INTERRUPT = auto()
    OTHER_LIMIT = auto()
    NUMERICAL_TROUBLE = auto()
    UNPROVED = auto()  # It has finished, under an option that lets it pass over solutions.


_VERDICTS = (
    *(Termination.OPTIMAL, Termination.GAP, Termination.INFEASIBLE),
    *(Termination.UNBOUNDED, Termination.INFEASIBLE_OR_UNBOUNDED),
)


@dataclass(frozen=True)
class SolverSettings:
    """How to run a solver. `options` are native ones, and override the others.

    HiGHS and SCIP stop after so many `nodes`. The other solvers go on.
    """

    name: str = "highs"
    gap: float = 0.0
    threads: int = 1
    seed: int = 0
    options: Mapping[str, Any] = field(default_factory=dict)
    log: bool | PathLike = False
    nodes: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise InputError(f"solver must be a name such as 'highs', not {self.name!r}.")
        check_number("gap", self.gap)
        check_whole("threads", self.threads, 1, 64)
        check_whole("seed", self.seed, 0, 2**31 - 1)
        if not isinstance(self.options, Mapping):
            raise InputError(f"solver_options must be a mapping, not {self.options!r}.")
        if not isinstance(self.log, bool):
            try:
                Path(self.log).touch()
            except (OSError, TypeError) as error:
                raise InputError(f"cannot write the log to {self.log!r}: {error}.") from None


@dataclass(frozen=True)
class Outcome:
    """What a solver has: its best `values`, if any, their `objective`, and its `bound`."""

    termination: Termination
    values: Floats | None = None
    objective: float | None = None
    bound: float = -math.inf
    nodes: int = 0


@dataclass(frozen=True)
class Attempt:
    """One run of a loaded solver, in its own units. `strict` asks for tighter tolerances."""

    seconds: float
    start: Floats | None
    relax: bool
    lazy: Separator | None
    strict: bool
    with_duals: bool


class Adapter(ABC):
    """A solver with a matrix loaded, which can be solved, extended and solved again.

    Callers speak of the model's columns in the model's units; subclasses see only the free
    columns, scaled. See `Scaling` for `sizes` and `objective_unit`.
    """

    takes_lazy_rows: ClassVar[bool] = False
    # The largest big M, as a multiple of the other terms of its row, under which we take the
    # solver's word. It must stay well below the inverse of the solver's strict tolerance.
    trusted_range: ClassVar[float] = OUT_OF_SCALE
    # The share of its time after which the solver may give up and call that a verdict.
    _TRUSTED_TIME: ClassVar[float] = 1.0
    # The share of its time that a solver must leave, if we learn nothing from it until it ends.
    _TIME_TO_REPORT: ClassVar[float] = 0.0

    def __init__(
        self,
        matrix: Matrix,
        settings: SolverSettings,
        sizes: Floats | None = None,
        objective_unit: float | None = None,
        checkpoint: Callable[[], None] = lambda: None,
    ) -> None:
        self.settings = settings
        self._restriction = restriction = Restriction(matrix)
        sizes = None if sizes is None else sizes[restriction.free]
        self._scaling = Scaling(restriction.matrix, sizes, objective_unit)
        self._checkpoint = checkpoint
        self._stopping = False
        # Written by the solver's thread as it goes, and read by the caller's.
        self._best: Floats | None = None
        self._bound = -math.inf
        self._presolves = True  # Until a run has been refuted.
        scaled = self._scaling.matrix
        self._rows = [scaled.rows]
        self._load(replace(scaled, upper=np.maximum(scaled.lower, scaled.upper)))
        self.unsafe_options = self._unsafe_options()

    @classmethod
    @abstractmethod
    def check(cls, settings: SolverSettings) -> None:
        """Raise `InputError` if the solver is missing or refuses the settings."""

    @abstractmethod
    def version(self) -> str: ...

    @abstractmethod
    def _load(self, matrix: Matrix) -> None: ...

    @abstractmethod
    def _unsafe_options(self) -> list[str]:
        """The options that let the loaded solver pass over solutions; see `options.py`."""

    @abstractmethod
    def _add_rows(self, rows: Rows) -> None: ...

    @abstractmethod
    def _add_columns(self, count: int) -> None: ...

    @abstractmethod
    def _run(self, request: Attempt) -> Outcome:
        """Solve, on a thread of its own, and end soon after `_stopping` is set."""

    def _interrupt(self) -> None:  # noqa: B027 (most solvers look at `_stopping` themselves)
        """Tell the running solver to stop."""

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self._restriction.free)

    def duals(self) -> Floats:
        """After a relaxation with no added rows: the price of each row, in the model's units."""
        scaling = self._scaling
        duals = np.zeros(len(self._restriction.kept))
        duals[self._restriction.kept] = self._duals() * scaling.objective_unit / scaling.divisors
        return duals

    def _duals(self) -> Floats:
        raise NotImplementedError(f"the duals of {self.settings.name} are not read.")

    def reduced_costs(self) -> Floats | None:
        """After a relaxation: each column's reduced cost, if this solver's are read."""
        return None

    def add_rows(self, rows: list[Rows]) -> None:
        """Add constraints to the loaded model."""
        self._rows.append(self._for_the_solver(rows))
        self._add_rows(self._rows[-1])

    def add_columns(self, count: int) -> None:
        """Add continuous columns between 0 and 1, with no cost."""
        self._restriction.add_columns(count)
        self._scaling.add_columns(count)
        self._add_columns(count)

    def solve(
        self,
        seconds: float = math.inf,
        *,
        start: Floats | None = None,
        relax: bool = False,
        strict: bool = False,
        with_duals: bool = False,
        lazy: Separator | None = None,
        watch: Watch = lambda values, bound: None,
        retract: Callable[[], None] = lambda: None,
    ) -> Outcome:
        """Solve within `seconds`.

        A run is refuted if its solution breaks a row that it was given, or if it denies a start
        that keeps them all. Nothing of such a run is believed. Presolve is the usual culprit, so
        the solver gets a second try without it.

        Parameters
        ----------
        start
            A value for every column, to be the first incumbent.
        relax
            Solve the linear relaxation.
        strict
            Tighten the solver's tolerances, for a model with a big M.
        with_duals
            Solve the relaxation so that `duals` can be read.
        lazy
            Gives the rows that a candidate solution breaks; needs `takes_lazy_rows`.
        watch
            Called during long solves with the incumbent, if it is new, and the bound. A
            relaxation has no incumbents.
        retract
            Called if the bounds that `watch` was given came from a refuted run.
        """
        if lazy is not None and not self.takes_lazy_rows:
            raise InputError(f"{self.settings.name} has no lazy constraints; use solver='scip'.")
        if self._restriction.is_contradicted:
            return Outcome(Termination.INFEASIBLE)
        if start is not None:
            start = start[self._restriction.free] / self._scaling.units
        deadline = time.perf_counter() + seconds
        request = Attempt(seconds, start, relax, lazy and self._scaled(lazy), strict, with_duals)
        outcome = self._checked_run(request, deadline, watch, retract)
        if outcome.termination is Termination.NUMERICAL_TROUBLE and self._presolves:
            self._presolves = False
            outcome = self._checked_run(request, deadline, watch, retract)
        matrix = self._scaling.matrix
        unit = self._scaling.objective_unit
        if outcome.values is None:
            return replace(outcome, bound=outcome.bound * unit)
        objective = matrix.value(outcome.values[: len(matrix.cost)])
        termination = outcome.termination
        bound = min(outcome.bound, objective)
        # Solvers say "optimal" at any gap that they were allowed.
        noise = 10 * (SOLVER_TOLERANCE + OBJECTIVE_NOISE * abs(objective))
        if termination is Termination.OPTIMAL and objective - bound > noise:
            termination = Termination.GAP
        values = self._for_the_caller(outcome.values)
        return Outcome(termination, values, objective * unit, bound * unit, outcome.nodes)

    def _checked_run(
        self, request: Attempt, deadline: float, watch: Watch, retract: Callable[[], None]
    ) -> Outcome:
        """One run, less any verdict that is refuted, is too late, or rests on an unsafe option."""
        began = time.perf_counter()
        seconds = max(deadline - began, 0.0)
        allowed = max((1 - self._TIME_TO_REPORT) * seconds, seconds - _LEAST_SECONDS)
        request = replace(request, seconds=allowed)
        outcome = self._supervise(request, watch, max(seconds + _GRACE_SECONDS, _LEAST_SECONDS))
        is_verdict = outcome.termination in _VERDICTS
        if self.unsafe_options:
            instead = Termination.UNPROVED
        elif self._is_refuted(outcome, None if request.lazy else request.start):
            retract()
            instead = Termination.NUMERICAL_TROUBLE
        elif is_verdict and time.perf_counter() - began >= self._TRUSTED_TIME * request.seconds:
            instead = Termination.TIME_LIMIT
        else:
            return outcome
        termination = instead if is_verdict else outcome.termination
        return replace(outcome, termination=termination, bound=-math.inf)

    def _is_refuted(self, outcome: Outcome, start: Floats | None) -> bool:
        if outcome.termination in (Termination.UNBOUNDED, Termination.INFEASIBLE_OR_UNBOUNDED):
            return False
        if outcome.values is not None and self._breaks_a_row(outcome.values, BEYOND_TOLERANCE):
            return True
        if start is None:
            return False
        matrix = self._scaling.matrix
        own = start[: len(matrix.cost)]
        ceiling = matrix.value(own) + BEYOND_TOLERANCE * (1 + np.abs(matrix.cost) @ np.abs(own))
        is_denied = (
            outcome.termination is Termination.INFEASIBLE or ceiling < outcome.bound < np.inf
        )
        return is_denied and matrix.admits(own) and not self._breaks_a_row(start, ROUNDING)

    def _breaks_a_row(self, values: Floats, tolerance: float) -> bool:
        return any(rows.are_broken_beyond(tolerance, values) for rows in self._rows)

    def _for_the_solver(self, rows: list[Rows]) -> Rows:
        return self._scaling.rows(self._restriction.rows(Rows.stack(rows, self.width)))

    def _for_the_caller(self, values: Floats) -> Floats:
        return self._restriction.expanded(values * self._scaling.units)

    def _scaled(self, separate: Separator) -> Separator:
        def scaled(values: Floats) -> list[Rows]:
            return [self._for_the_solver([rows]) for rows in separate(self._for_the_caller(values))]

        return scaled

    def _supervise(self, request: Attempt, watch: Watch, patience: float) -> Outcome:
        """Run the solver on a thread, so that this one stays awake to Ctrl-C and the clock.

        Solvers look at neither during presolve or a long LP. One that does not stop in time is
        left to stop by itself, and what it had reported stands as the outcome.
        """
        self._best = None
        self._bound = -math.inf
        future: Future[Outcome] = Future()
        done = threading.Event()

        def work() -> None:
            try:
                future.set_result(self._run(request))
            except BaseException as error:
                future.set_exception(error)
            done.set()

        thread = threading.Thread(target=work, name=_SOLVER_THREAD)
        deadline = time.perf_counter() + patience
        termination = Termination.TIME_LIMIT
        seen = None
        is_sound = not self.unsafe_options
        try:
            thread.start()
            while not done.wait(_POLL_SECONDS) and time.perf_counter() < deadline:
                bound = self._bound
                best = None if request.relax else self._best
                fresh = None
                if best is not None and best is not seen:
                    seen = best
                    fresh = self._for_the_caller(best)
                    is_sound = is_sound and not self._breaks_a_row(best, BEYOND_TOLERANCE)
                watch(fresh, bound * self._scaling.objective_unit if is_sound else -math.inf)
        except KeyboardInterrupt:
            termination = Termination.INTERRUPT
            self._stopping = True
            self._interrupt()
            done.wait(_SECONDS_TO_STOP)
        finally:
            self._stopping = not done.is_set()
            if self._stopping:
                self._interrupt()
        if not done.is_set():
            return Outcome(termination, self._best, bound=self._bound)
        thread.join()
        if termination is Termination.INTERRUPT:
            return replace(future.result(), termination=termination)
        return future.result()


def has_running_solver() -> bool:
    """Whether a solver is at work in this process, perhaps one that was left to stop by itself."""
    return any(thread.name == _SOLVER_THREAD for thread in threading.enumerate())


def reported_bound(bound: float | None) -> float:
    """A solver's bound, or −∞ for each of the ways in which solvers write "none"."""
    return -math.inf if bound is None or not np.abs(bound) < 1e20 else float(bound)


def family_of(name: str) -> str:
    """The solver behind a name, without Pyomo's word for the interface to it."""
    return re.sub(r"^appsi_|_(direct|persistent)?(_?v2|_minlp)?$", "", name)
