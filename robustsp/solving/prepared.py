"""A few paths prepared in advance, the best of which is driven on the day."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from robustsp.arrays import Floats, Ints, common_unit
from robustsp.errors import InputError, check_whole
from robustsp.kinds.scenarios.prepared.gains import ShortestWays
from robustsp.kinds.scenarios.prepared.pool import Pool
from robustsp.kinds.scenarios.prepared.search import SetSearch
from robustsp.kinds.scenarios.problem import ScenarioCore, ScenarioProblem
from robustsp.options import Options
from robustsp.problems import core_of
from robustsp.problems.base import checked_problem
from robustsp.result import About, Result, StopReason
from robustsp.search.stopping import search_to_the_end
from robustsp.search.tracker import Progress, SolveState, Stop
from robustsp.shapes import PreparedSet
from robustsp.solving.diagnosis import cause_of_infeasibility
from robustsp.solving.request import Request
from robustsp.solving.session import checked_path, result_of, solving
from robustsp.tolerances import TIE
from robustsp.uncertainty.risks import Cvar

_MOST_PATHS = 100


def prepared_paths(
    problem: ScenarioProblem,
    count: int,
    *,
    time_limit: float | None = None,
    gap: float = 0.0,
    memory_limit: float = 2048,
    progress: bool | Callable[[Progress], None] | None = None,
) -> Result[PreparedSet]:
    """At most `count` paths, fixed in advance, of which the best is driven in each scenario.

    The objective is the mean of that best total, so the day's times must be known at departure.
    Each path keeps the problem's resources. If fewer paths do as well, there are fewer.

    The result's `worst_case` has the `shares`, which say how often each path is the best, with ties
    shared; the best `totals` by scenario; the least mean of `one_path`; and the mean under a
    `free_choice` of route in each scenario, limits aside. The last is None if time ran out first.

    The problem must have `risk="mean"`, and the limits are as in `solve`. The result's `paths` are
    called "1", "2" and so on, the most often best first.

    Examples
    --------
    >>> roads = rsp.read_network("instances/roads.csv")
    >>> problem = rsp.ScenarioProblem(roads, "Depot", "Port", ["best", "worst"], risk="mean")
    >>> ready = rsp.prepared_paths(problem, 3)
    >>> len(ready.paths), ready.worst_case["shares"]
    (2, [0.5, 0.5])
    """
    core = core_of(checked_problem(problem, ScenarioProblem))
    if not isinstance(core.risk, Cvar) or core.risk.level:
        raise InputError(
            f"prepared paths have the least mean, and the risk here is {problem.risk!r}. Give the "
            'problem risk="mean".'
        )
    check_whole("count", count, 1, _MOST_PATHS)
    options = Options(time_limit=time_limit, gap=gap, memory_limit=memory_limit, progress=progress)
    with solving(options) as state:
        run = _Run(core, count, state)
        return run.result(search_to_the_end(run.solve))


class _Run:
    def __init__(self, core: ScenarioCore, count: int, state: SolveState) -> None:
        self._core = core
        self._count = count
        self._state = state
        self._pool = Pool(core, count, state)
        self._free_choice: float | None = None

    def solve(self) -> None:
        core = self._core
        state = self._state
        pool = self._pool
        state.bound = 0.0
        if core.risk.are_alike:
            state.unit = common_unit(core.values) / len(core.names)
        alone = state.scratch(core)
        reason = Request.of(core.kind, Options(method="labeling")).run(alone)
        if alone.rows is not None:
            pool.add([alone.rows])
            pool.offer([0])
        # A set can beat the best single path, unless there is none or it has no arcs.
        if self._count == 1 or alone.bound == math.inf or core.source == core.target:
            state.raise_bound(alone.bound)
        if not alone.closed or reason is StopReason.INTERRUPT:
            raise Stop(reason)
        if not pool.paths:
            return
        with state.phase("reduction"):
            ways = ShortestWays(core.graph, core.values, state)
        self._free_choice = float(pool.probabilities @ [tree.length for tree in ways.trees])
        state.raise_bound(self._free_choice)
        if not state.closed:
            SetSearch(core, self._count, state, pool, ways).run()
        self._do_with_fewer(ways)

    def _do_with_fewer(self, ways: ShortestWays) -> None:
        """Replace the optimal set by a smaller one of the same value, for as long as there is one.

        With no limits, a smaller set that is worse than the free choice gains by one more path. So
        it can tie with the optimum only if the optimum equals the free choice.
        """
        core = self._core
        pool = self._pool
        state = self._state
        ceiling = state.objective * (1 + TIE)
        may_tie = core.sums is not None or state.cutoff <= (self._free_choice or 0.0)
        while may_tie and (count := len(_needed(pool)) - 1):
            own = SolveState(state.remaining, 0.0, state.memory_bytes, tuning=state.tuning)
            own.discard_from(ceiling)
            smaller = Pool(core, count, own)
            smaller.add(pool.paths)
            SetSearch(core, count, own, smaller, ways).run()
            may_tie = own.objective <= ceiling
            if may_tie:
                self._pool = pool = smaller

    def result(self, reason: StopReason) -> Result:
        """Evaluate each path again by the problem, and the set from those totals."""
        core = self._core
        state = self._state
        pool = self._pool
        known = state, reason, "prepared", core.network, core.street_count
        if not pool.chosen:
            return result_of(*known, None, None, lambda: cause_of_infeasibility(core, state))
        paths: list[Ints] = [pool.paths[place] for place in _needed(pool)]
        judged = [checked_path(core, path, "prepared_paths") for path in paths]
        totals = np.array([each.worst_case["totals"] for each in judged])
        shares = _shares(totals, pool.probabilities)
        order = np.lexsort((totals @ pool.probabilities, -shares.round(12))).tolist()
        figures: PreparedSet = {
            "shares": shares[order].tolist(),
            "totals": totals.min(axis=0).tolist(),
            "one_path": float((pool.totals @ pool.probabilities).min()),
            "free_choice": self._free_choice,
        }
        named = {str(rank): judged[place] for rank, place in enumerate(order, start=1)}
        objective = float(totals.min(axis=0) @ pool.probabilities)
        return replace(
            result_of(*known, objective, judged[0] if len(judged) == 1 else None),
            paths=named,
            worst_case=figures,
            _about=About("prepared", "mean of the best path"),
        )


def _needed(pool: Pool) -> list[int]:
    """The best set, less the paths that it does as well without."""
    places = list(dict.fromkeys(pool.chosen))
    value = pool.value(pool.chosen)
    for place in places[::-1]:
        rest = [each for each in places if each != place]
        if rest and pool.value(rest) <= value * (1 + TIE):
            places = rest
    return places


def _shares(totals: Floats, probabilities: Floats) -> Floats:
    is_best = totals <= totals.min(axis=0) * (1 + TIE)
    return (is_best / is_best.sum(axis=0)) @ probabilities
