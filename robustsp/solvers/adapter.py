"""The contract that every solver keeps, and the part of it that they share."""

from __future__ import annotations

import math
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
from robustsp.solvers.scaling import Scaling

_SOLVER_THREAD = "robustsp-solver"
_POLL_SECONDS = 0.05
_GRACE_SECONDS = 0.6

Separator: TypeAlias = Callable[[Floats], list[Rows]]


class Termination(Enum):
    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    INFEASIBLE_OR_UNBOUNDED = auto()
    GAP = auto()
    TIME_LIMIT = auto()
    INTERRUPT = auto()
    OTHER_LIMIT = auto()


@dataclass(frozen=True)
class SolverSettings:
    """How to run a solver. `options` are native ones, and override the others."""

    name: str = "highs"
    gap: float = 0.0
    threads: int = 1
    seed: int = 0
    options: Mapping[str, Any] = field(default_factory=dict)
    log: bool | PathLike = False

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
class Request:
    """One run of a loaded solver, in its own units."""

    seconds: float
    start: Floats | None
    relax: bool
    lazy: Separator | None


class Adapter(ABC):
    """A solver with a matrix loaded, which can be solved, extended and solved again.

    Callers speak in the model's units; subclasses see only the scaled matrix. See `Scaling`
    for `sizes` and `objective_size`.
    """

    takes_lazy_rows: ClassVar[bool] = False

    def __init__(
        self,
        matrix: Matrix,
        settings: SolverSettings,
        sizes: Floats | None = None,
        objective_size: float | None = None,
        checkpoint: Callable[[], None] = lambda: None,
    ) -> None:
        self.settings = settings
        self._scaling = Scaling(matrix, sizes, objective_size)
        self._checkpoint = checkpoint
        self._stopping = False
        # Written by the solver's thread as it goes, and read by the caller's.
        self._best: Floats | None = None
        self._bound = -math.inf
        self._load(self._scaling.matrix)

    @classmethod
    @abstractmethod
    def check(cls, settings: SolverSettings) -> None:
        """Raise `InputError` if the solver is missing or refuses the settings."""

    @abstractmethod
    def version(self) -> str: ...

    @abstractmethod
    def _load(self, matrix: Matrix) -> None: ...

    @abstractmethod
    def _add_rows(self, rows: Rows) -> None: ...

    @abstractmethod
    def _add_columns(self, count: int) -> None: ...

    @abstractmethod
    def _run(self, request: Request) -> Outcome:
        """Solve, on a thread of its own, and end soon after `_stopping` is set."""

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self._scaling.units)

    def add_rows(self, rows: list[Rows]) -> None:
        """Add constraints to the loaded model."""
        self._add_rows(self._scaling.rows(Rows.stack(rows, self.width)))

    def add_columns(self, count: int) -> None:
        """Add continuous columns between 0 and 1, with no cost."""
        self._scaling.add_columns(count)
        self._add_columns(count)

    def solve(
        self,
        seconds: float = math.inf,
        *,
        start: Floats | None = None,
        relax: bool = False,
        lazy: Separator | None = None,
        watch: Callable[[Floats | None, float], None] = lambda values, bound: None,
    ) -> Outcome:
        """Solve within `seconds`.

        Parameters
        ----------
        start
            A value for every column, to be the first incumbent.
        relax
            Solve the linear relaxation.
        lazy
            Gives the rows that a candidate solution breaks; needs `takes_lazy_rows`.
        watch
            Called during long solves with the incumbent, if it is new, and the bound. A
            relaxation has no incumbents.
        """
        if lazy is not None and not self.takes_lazy_rows:
            raise InputError(f"{self.settings.name} has no lazy constraints; use solver='scip'.")
        units = self._scaling.units
        scaled_start = None if start is None else start / units
        request = Request(max(seconds, 0.0), scaled_start, relax, lazy and self._scaled(lazy))
        outcome = self._supervise(request, watch)
        if outcome.values is None:
            return replace(outcome, bound=outcome.bound * self._scaling.objective_unit)
        matrix = self._scaling.matrix
        objective = float(matrix.cost @ outcome.values[: len(matrix.cost)]) + matrix.offset
        termination, bound = outcome.termination, min(outcome.bound, objective)
        # Solvers say "optimal" at any gap that they were allowed.
        if termination is Termination.OPTIMAL and objective - bound > 1e-5 + 1e-7 * abs(objective):
            termination = Termination.GAP
        unit = self._scaling.objective_unit
        values = outcome.values * units
        return Outcome(termination, values, objective * unit, bound * unit, outcome.nodes)

    def _scaled(self, separate: Separator) -> Separator:
        scaling = self._scaling
        return lambda values: [scaling.rows(rows) for rows in separate(values * scaling.units)]

    def _supervise(
        self, request: Request, watch: Callable[[Floats | None, float], None]
    ) -> Outcome:
        """Run the solver on a thread, so that this one stays awake to Ctrl-C and the clock.

        Solvers look at neither during presolve or a long LP. One that does not stop in time is
        left to stop by itself, and what it had reported stands as the outcome.
        """
        self._best, self._bound = None, -math.inf
        future: Future[Outcome] = Future()
        done = threading.Event()

        def work() -> None:
            try:
                future.set_result(self._run(request))
            except BaseException as error:
                future.set_exception(error)
            done.set()

        thread = threading.Thread(target=work, name=_SOLVER_THREAD)
        deadline = time.perf_counter() + request.seconds + _GRACE_SECONDS
        termination, seen = Termination.TIME_LIMIT, None
        try:
            thread.start()
            while not done.wait(_POLL_SECONDS) and time.perf_counter() < deadline:
                best = None if request.relax else self._best
                fresh = None if best is None or best is seen else best * self._scaling.units
                seen = best
                watch(fresh, self._bound * self._scaling.objective_unit)
        except KeyboardInterrupt:
            termination, self._stopping = Termination.INTERRUPT, True
            done.wait(_GRACE_SECONDS)
        finally:
            self._stopping = not done.is_set()
        if not done.is_set():
            return Outcome(termination, self._best, bound=self._bound)
        thread.join()
        if termination is Termination.INTERRUPT:
            return replace(future.result(), termination=termination)
        return future.result()


def has_running_solver() -> bool:
    """Whether a solver is at work in this process, perhaps one that was left to stop by itself."""
    return any(thread.name == _SOLVER_THREAD for thread in threading.enumerate())


def finite_or(bound: float | None, default: float = -math.inf) -> float:
    """A solver's bound, or `default` for each of the ways in which solvers write "none"."""
    return default if bound is None or not np.abs(bound) < 1e20 else float(bound)
