"""The interface that each kind of problem offers. All that is above the kinds works through it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeAlias, TypeVar

import numpy as np

from robustsp.arrays import Ints
from robustsp.kinds.method import Method
from robustsp.network.graph import Graph
from robustsp.options import Options
from robustsp.problems import Core, Problem
from robustsp.search.nearby import rows_nearby
from robustsp.search.stopping import search_quietly
from robustsp.search.tracker import SolveState, Tracker

if TYPE_CHECKING:
    from robustsp.milp.blueprint import Blueprint, Scope
    from robustsp.milp.judge import ModelJudge

CoreOfKind = TypeVar("CoreOfKind", bound=Core)
# By name. Each takes a random generator, and then its parameters by keyword.
Generators: TypeAlias = Mapping[str, Callable[..., Problem]]
FORMULATIONS = ("strong", "textbook")


@dataclass(frozen=True)
class Reduction:
    """What is left for a MILP.

    Attributes
    ----------
    rows
        The arcs that a path better than the incumbent may use.
    tangents
        Where the MILP's first cuts should touch the objective, in the kind's own terms: slopes for
        the second moment, weights on the scenarios, or rivals for regret.
    """

    rows: Ints
    tangents: Sequence[Any] = ()


class Kind(ABC, Generic[CoreOfKind]):
    """How one kind of problem is solved. It keeps nothing from one call to the next.

    A step takes a tracker, whose `core` is the problem. It offers its paths to the tracker, raises
    the tracker's bound, and may be ended by the tracker's `Stop`. All steps but `price` need a
    problem that has a route between distinct end points; see `unless_trivial`.

    Pyomo takes a second to import. So the steps that need it import it when they are called.

    Attributes
    ----------
    exact_search
        The name under which `search` is among the `methods`.
    """

    problem_class: ClassVar[type[Problem]]
    generators: ClassVar[Generators]
    methods: ClassVar[Mapping[str, Method]]
    exact_search: ClassVar[str] = "labeling"
    formulations: ClassVar[tuple[str, ...]] = FORMULATIONS

    @abstractmethod
    def first_path(self, tracker: Tracker[CoreOfKind]) -> None:
        """Get a path and a bound from a few shortest paths."""

    @abstractmethod
    def reduce(self, tracker: Tracker[CoreOfKind], rule: str) -> Reduction:
        """Remove arcs by one of the `reductions` of `mip`. The proof is left to the solver."""

    @abstractmethod
    def search(
        self, tracker: Tracker[CoreOfKind], rule: str | None, gives_up: bool = False
    ) -> Reduction | None:
        """Close the tracker with no solver, after removing arcs by `rule` if there is one.

        If it `gives_up`, the search ends once the MILP has become the better bet. It may then
        return what it has left open, which spares the MILP a reduction of its own.
        """

    def price(self, tracker: Tracker[CoreOfKind], count: int) -> list[Ints]:
        """Up to `count` feasible paths below the tracker's cutoff, best first.

        This is the exact search, so the paths are the `tracker.wanted` best. It ends quietly at a
        limit, and passes Ctrl-C on. Afterwards no path is below the lesser of `tracker.bound` and
        the cutoff that the tracker came with.
        """
        cutoff = tracker.cutoff
        rule = self.methods[self.exact_search].reductions[0]
        search_quietly(partial(unless_trivial, self.search, tracker, rule))
        return [rows for objective, rows in tracker.found[:count] if objective < cutoff]

    @abstractmethod
    def formulate(
        self, block: Any, core: CoreOfKind, scope: Scope, formulation: str
    ) -> tuple[Any, Blueprint]:
        """Put the variables and rows on a Pyomo block; return the objective and the blueprint."""

    # A kind overrides the rest only where it can do better.

    def check(self, core: CoreOfKind, options: Options) -> None:
        """Refuse options that do not suit this problem."""

    def rows_nearby(self, tracker: Tracker[CoreOfKind]) -> Ints | None:
        """A few rows of a large network that hold an optimal path, if those are soon found."""
        return rows_nearby(tracker)

    def rows_below(self, tracker: Tracker[CoreOfKind]) -> Ints:
        """The rows that a path below the cutoff may use, but for the paths in `tracker.found`.

        Unlike `reduce`, it spends little time, and none on the search for good paths.
        """
        return tracker.core.graph.rows

    def rivals(self, core: CoreOfKind, rows: Ints) -> Graph | None:
        """If paths have rivals: the arcs that a rival may need when the path keeps to `rows`."""
        return None

    def warm_start(self, tracker: Tracker[CoreOfKind]) -> Sequence[Any]:
        """Find a path for the solver to start from, and return any `tangents` met on the way."""
        self.first_path(tracker)
        return ()

    def judge(self, tracker: Tracker[CoreOfKind], scope: Scope, options: Options) -> ModelJudge:
        """The judge of the MILP on a scope, with its formulation built and compiled."""
        from robustsp.milp.one_path import formulated, judge_of

        build = partial(self.formulate, formulation=options.own["formulation"])
        return judge_of(formulated(tracker, build, scope), tracker, options)

    def list_best(self, tracker: Tracker[CoreOfKind], rule: str | None) -> None:
        """Search for as many paths as the tracker wants. It may give up, even at once."""

    def diagnose(self, core: CoreOfKind, state: SolveState) -> str | None:
        """Why no route is feasible, if that takes more than looking at each limit on a sum."""
        return None


def unless_trivial(step: Callable[..., object], tracker: Tracker, *arguments: object) -> None:
    """Call `step(tracker, *arguments)`, unless the problem has no route, or only the empty one."""
    core = tracker.core
    if core.source == core.target and not core.is_round_trip:
        tracker.offer(np.empty(0, dtype=np.intp))
        tracker.prove()
    elif not core.graph.has_route(core.is_searched_backward):
        tracker.prove()
    else:
        tracker.checkpoint()
        core.prepare(tracker.checkpoint)
        step(tracker, *arguments)
