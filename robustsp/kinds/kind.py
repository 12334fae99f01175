"""What a method is, and the settings that it runs with."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from robustsp.arrays import Ints
from robustsp.errors import check_choice, check_whole
from robustsp.kinds import KINDS
from robustsp.network.graph import Graph
from robustsp.search.tracker import Tracker
from robustsp.solvers import SolverSettings
from robustsp.solving.diagnosis import explain_infeasibility


@dataclass(frozen=True)
class Settings:
    """Checked settings, with the method's defaults filled in. `reduce` names a reduction."""

    solver: SolverSettings
    reduce: str | None
    warm_start: bool
    options: Mapping[str, Any]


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


def formulation(kind: str) -> dict[str, Option]:
    return {"formulation": choice(*KINDS[kind].formulations)}


@dataclass(frozen=True)
class Method:
    """A recipe for one kind of problem.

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

    run: Callable[[Tracker, Settings], None]
    summary: str
    reductions: tuple[str, ...]
    reduces: bool = False
    exact: bool = True
    warm_starts: bool = True
    uses_solver: bool = False
    takes_resources: bool = False
    takes_sets: bool = True  # Wherever it takes a Γ.
    solvers: tuple[str, ...] = ()
    options: Mapping[str, Option] = field(default_factory=dict)


@dataclass(frozen=True)
class Recipes:
    """How one kind of problem is solved. Each module that is named after a kind has `RECIPES`.

    Attributes
    ----------
    first_look
        A few shortest paths, which give the tracker a first path and a bound.
    list_best
        A search for as many paths as the tracker wants, which may give up.
    rivals
        The arcs that a rival may need when the path keeps to the given rows, if it has a rival.
    rows_below
        The rows that a path below the tracker's cutoff may use, as far as bounds can tell.
    diagnose
        Why a problem that has a route has no feasible one, within the given seconds.
    """

    methods: Mapping[str, Method]
    first_look: Callable[[Tracker], object]
    list_best: Callable[[Tracker, Settings], None] | None = None
    rivals: Callable[[Any, Ints], Graph] | None = None
    diagnose: Callable[[Any, float], str] = explain_infeasibility
    rows_below: Callable[[Tracker], Ints] | None = None
