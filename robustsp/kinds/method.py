"""A named method of `solve`, and the options that it takes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from robustsp.errors import InputError, check_choice, check_flag, check_whole, unknown_name
from robustsp.options import COMMON_OPTIONS, Options
from robustsp.search.tracker import Tracker


@dataclass(frozen=True)
class Option:
    """A method's own option. `check` takes the option's name and a value, and returns the value."""

    default: Any
    check: Callable[[str, Any], Any]


def choice(*choices: str) -> Option:
    """An option that takes one of these words, by default the first."""
    # A word such as 22 arrives as a number from a command line.
    return Option(choices[0], lambda name, value: check_choice(name, str(value), choices))


def whole(default: int, least: int) -> Option:
    return Option(default, partial(check_whole, least=least, most=10**9))


@dataclass(frozen=True)
class Method:
    """One way to solve one kind of problem.

    Attributes
    ----------
    run
        Works on a problem that has a route between distinct end points. It gives what it finds
        to the tracker, whose `Stop` may end it at any checkpoint.
    reductions
        What `reduce` may name; True means the first. `reduces` is whether that is the default.
    solvers
        The solvers that it can use, if not all; the first is then its default.
    """

    run: Callable[[Tracker[Any], Options], None]
    summary: str
    reductions: tuple[str, ...]
    reduces: bool = False
    exact: bool = True
    warm_starts: bool = True
    uses_solver: bool = False
    takes_resources: bool = False
    solvers: tuple[str, ...] = ()
    options: Mapping[str, Option] = field(default_factory=dict)

    @property
    def default_solver(self) -> str:
        return self.solvers[0] if self.solvers else "highs"

    def completed(self, given: Options) -> Options:
        """The options with this method's defaults; or an `InputError` for any that does not fit."""
        warm_start = self.warm_starts if given.warm_start is None else given.warm_start
        return replace(
            given,
            solver=self._solver(given),
            own=self._own_options(given),
            reduce=self._reduction(given),
            warm_start=check_flag("warm_start", warm_start),
        )

    def _solver(self, given: Options) -> str:
        if given.solver is None:
            return self.default_solver
        if self.solvers and given.solver not in self.solvers:
            raise InputError(
                f"{given.method} needs lazy constraints, which {given.solver} does not offer. "
                f"Use solver={self.default_solver!r}, or name no solver."
            )
        return given.solver

    def _own_options(self, given: Options) -> dict[str, Any]:
        for name in given.own:
            if name not in self.options:
                known = [*self.options, *COMMON_OPTIONS]
                raise unknown_name(f"option of {given.method}", name, known)
        return {
            name: option.check(name, given.own.get(name, option.default))
            for name, option in self.options.items()
        }

    def _reduction(self, given: Options) -> str | bool:
        reduce = self.reduces if given.reduce is None else given.reduce
        if isinstance(reduce, bool):
            return self.reductions[0] if reduce else False
        return check_choice(f"reduction for {given.method}", reduce, self.reductions)
