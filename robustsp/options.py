"""All that a caller can say about a solve, in one object."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

from robustsp.errors import InputError, check_number
from robustsp.files import PathLike
from robustsp.search.tracker import Progress
from robustsp.search.tuning import Tuning
from robustsp.solvers import SolverSettings


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `solve`, which explains them. The other front doors take some of them.

    `solver`, `reduce` and `warm_start` are None where the method is to choose. The options that a
    method runs with have those choices filled in; see `Method.completed`.

    Attributes
    ----------
    own
        The method's own options, by name.
    tuning
        The numbers that set the effort of each search. Only tests and benchmarks change them.
    """

    method: str = "auto"
    solver: str | None = None
    time_limit: float | None = None
    gap: float = 0.0
    threads: int = 1
    seed: int = 0
    progress: bool | Callable[[Progress], None] | None = None
    solver_options: Mapping[str, Any] | None = None
    reduce: bool | str | None = None
    warm_start: bool | None = None
    memory_limit: float = 2048
    log: bool | PathLike = False
    own: Mapping[str, Any] = field(default_factory=dict)
    tuning: Tuning = field(default_factory=Tuning)

    def __post_init__(self) -> None:
        check_number("time_limit", self.seconds)
        check_number("gap", self.gap)
        check_number("memory_limit", self.memory_limit)
        if not (callable(self.progress) or isinstance(self.progress, bool | None)):
            raise InputError(f"progress must be True, False or a function, not {self.progress!r}.")

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> Options:
        """From the keyword arguments of `solve`."""
        common = {name: value for name, value in arguments.items() if name in COMMON_OPTIONS}
        own = {name: value for name, value in arguments.items() if name not in COMMON_OPTIONS}
        return cls(**common, own=own)

    @property
    def seconds(self) -> float:
        return math.inf if self.time_limit is None else self.time_limit

    @property
    def memory_bytes(self) -> float:
        return self.memory_limit * 2**20

    @property
    def reduction(self) -> str | None:
        """The rule that `reduce` names, if it names one."""
        return self.reduce if isinstance(self.reduce, str) else None

    @cached_property
    def solver_settings(self) -> SolverSettings:
        name = "highs" if self.solver is None else self.solver
        native = self.solver_options or {}
        return SolverSettings(name, self.gap, self.threads, self.seed, native, self.log)


COMMON_OPTIONS = [each.name for each in fields(Options) if each.name not in ("own", "tuning")]
