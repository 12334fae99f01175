"""More than one path: the best few, and alternatives that differ."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from robustsp.arrays import Floats, Ints, resized
from robustsp.errors import InputError, check_number, check_whole, warn
from robustsp.kinds import kind_of
from robustsp.kinds.kind import unless_trivial
from robustsp.network import as_network, values_of
from robustsp.network.quantities import Quantity
from robustsp.options import Options
from robustsp.problems import Core, Problem, checked_problem, core_of
from robustsp.result import Result, StopReason, about
from robustsp.search.frontier import Frontier
from robustsp.search.stopping import run_to_the_end, search_to_the_end
from robustsp.search.tracker import Stop, Tracker
from robustsp.shapes import Worst
from robustsp.solving.request import Request
from robustsp.solving.session import conclude, in_time, refuse_an_empty_list, to_keep, tracking

_MOST_PATHS = 1_000_000
_BYTES_A_PART = 400
_ENDS_THE_CALL = StopReason.TIME_LIMIT, StopReason.INTERRUPT


def best_paths(problem: Problem[Worst], count: int, **options: Any) -> list[Result[Worst]]:
    """A list of the `count` best simple paths, best first; fewer if there are no more.

    A result is `optimal` if its rank is proved, and its `bound` is one on the path of that rank.
    `options` are those of `solve`, and `time_limit` covers the whole call. If a limit or Ctrl-C
    cuts the list short, a warning says so, as do the last result's `stop_reason` and `message`.
    An empty list means that there is no path: a search that ends before its first path raises an
    `InputError`, or passes the `KeyboardInterrupt` on.

    Examples
    --------
    >>> roads = rsp.read_network("instances/roads.csv")
    >>> problem = rsp.RegretProblem(roads, "Depot", "Port", "best", "worst")
    >>> [result.objective for result in rsp.best_paths(problem, 3)]
    [14.0, 15.0, 19.0]
    """
    core, request = _checked(problem, count, options)
    with tracking(core, request.options, wanted=count) as tracker:
        reason = StopReason.FINISHED
        if request.options.method == "auto" and count > 1:
            listing = kind_of(core).list_best
            rule = request.options.reduction
            reason = search_to_the_end(partial(unless_trivial, listing, tracker, rule))
        partition = _Partition(request, tracker)
        if not tracker.closed and reason in (StopReason.FINISHED, StopReason.MEMORY_GUARD):
            reason = run_to_the_end(partition.run)
        found = [(rows, value, tracker.bound) for value, rows in tracker.found]
        is_whole = tracker.closed or (reason is StopReason.FINISHED and partition.gave_up is None)
        results = _results(tracker, found, reason, request.options.method, count, is_whole)
    return _ranked(results, "number {} among all paths")


def alternatives(
    problem: Problem[Worst],
    count: int,
    overlap: float = 0.7,
    length: Quantity | None = None,
    **options: Any,
) -> list[Result[Worst]]:
    """A list of up to `count` paths, each the best that is unlike all before it.

    A path may share at most the fraction `overlap` of the `length` of each earlier one. Without
    `length`, arcs are counted. Statuses and `options` are as in `best_paths`.

    Examples
    --------
    >>> roads = rsp.read_network("instances/roads.csv")
    >>> problem = rsp.RegretProblem(roads, "Depot", "Port", "best", "worst")
    >>> [result.path[1] for result in rsp.alternatives(problem, 3, overlap=0)]
    ['Market', 'Mill', 'Quarry']
    """
    core, request = _checked(problem, count, options)
    check_number("overlap", overlap, 0, 1)
    lengths = values_of(as_network(problem.network), 1 if length is None else length, "length")
    lengths = resized(lengths, len(core.closed))
    if count > 1:
        request.check(core.with_limit(lengths, math.inf))
    found: list[tuple[Ints, float, float]] = []
    reason = StopReason.FINISHED
    is_sure = True
    with tracking(core, request.options) as tracker:
        while len(found) < count and reason not in _ENDS_THE_CALL:
            step, reason = _solved(request, tracker, core)
            if step.rows is None:
                break
            # An earlier path that is not the best leaves the later ones without a proof.
            found.append((step.rows, step.objective, step.bound if is_sure else -math.inf))
            is_sure &= step.closed
            core = _unlike(core, step.rows, lengths, overlap)
        is_whole = step.rows is None and step.closed
        results = _results(tracker, found, reason, request.options.method, count, is_whole)
    return _ranked(results, "number {} among paths that differ")


def _ranked(results: list[Result], words: str) -> list[Result]:
    """Only the first is proved best, and so a map must say something else of the others."""
    return results[:1] + [
        replace(each, _about=about(each)._replace(rank=words.format(rank)))
        for rank, each in enumerate(results[1:], start=2)
    ]


def _checked(problem: Problem, count: int, options: dict[str, Any]) -> tuple[Core, Request]:
    core = core_of(checked_problem(problem, Problem))
    check_whole("the number of paths", count, 1, _MOST_PATHS)
    request = Request.of(core.kind, Options.of(options))
    request.check(core)
    return core, request


def _solved(request: Request, tracker: Tracker, core: Core) -> tuple[Tracker, StopReason]:
    """Solve one of the problems of a call, within the call's limits."""
    step = tracker.step(core)
    reason = request.run(step)
    tracker.doubt = step.doubt or tracker.doubt
    tracker.report()
    return step, reason


def _unlike(core: Core, rows: Ints, lengths: Floats, overlap: float) -> Core:
    if not len(rows):
        return core.with_limit(lengths, -1.0)  # The empty path is the only one.
    if (total := lengths[rows].sum()) == math.inf:
        raise InputError(f"{core.topology.place(rows[lengths[rows].argmax()])}: its length is inf.")
    shared = np.zeros(len(lengths))
    if total > 0 and overlap < 1:
        shared[rows] = lengths[rows] / total
        core = core.with_limit(shared, overlap)
    if core.fits(rows):  # It must at least be another path.
        shared[rows] = 1.0
        core = core.with_limit(shared, len(rows) - 1)
    return core


def _results(
    tracker: Tracker,
    found: list[tuple[Ints, float, float]],
    reason: StopReason,
    method: str,
    count: int,
    is_whole: bool,
) -> list[Result]:
    """A result for each path, given with its objective and a bound on the path of its rank."""
    kept = to_keep(tracker.core)

    def result_of(path: tuple[Ints, float, float]) -> Result:
        rows, objective, bound = path
        own = tracker.step(tracker.core)
        own.doubt = tracker.doubt
        own.accept(rows, objective)
        own.raise_bound(bound)
        return conclude(own, reason, method, kept)

    results, cut = in_time(found, result_of, tracker, reason is StopReason.INTERRUPT)
    reason = cut or reason
    is_short = len(found) < count and not is_whole
    if not results and (is_short or reason is StopReason.INTERRUPT):
        refuse_an_empty_list(reason)
    if cut or is_short:
        is_stopped = reason is not StopReason.FINISHED
        cause = f"stopped by {reason}" if is_stopped else "the method found no more"
        note = f"{cause} after {len(results)} of {count} paths; there may be more"
        message = f"{results[-1].message}. The list is cut short: {note}"
        results[-1] = replace(results[-1], stop_reason=reason, message=message)
        warn(f"{note}.")
    return results


@dataclass(frozen=True)
class _Branch:
    """The paths that start with `prefix` and use no `banned` arc. None is below `bound`.

    It first gets a bound of its own, then its `best` path, and is then split.
    """

    prefix: Ints
    banned: tuple[int, ...]
    bound: float
    is_bounded: bool = False
    best: Ints | None = None


class _Partition:
    """Lawler's partition. A part only closes arcs to the path, so any method can solve it.

    `gave_up` is why the solve of some part ended with neither a path nor a proof, if one did.
    """

    def __init__(self, request: Request, tracker: Tracker) -> None:
        self._request = request
        self._tracker = tracker
        # Its `elsewhere` is the least bound of a part that was solved without a proof.
        self._frontier: Frontier[_Branch] = Frontier(tracker, "parts", _BYTES_A_PART)
        self.gave_up: StopReason | None = None

    def run(self) -> None:
        tracker = self._tracker
        everything = _Branch(np.empty(0, dtype=np.intp), (), -math.inf, is_bounded=True)
        for bound, part in self._expand(everything):
            self._frontier.push(bound, part)
        self._frontier.explore(self._expand)
        if not tracker.closed and self.gave_up is not None:
            raise Stop(self.gave_up)
        if not tracker.closed and tracker.gap:
            raise Stop(StopReason.GAP)

    def _expand(self, part: _Branch) -> list[tuple[float, _Branch]]:
        if part.best is not None:
            children = _children(part, part.best)
        elif part.is_bounded:
            children = self._solve(part)
        else:
            children = self._bound(part)
        return [(child.bound, child) for child in children if child.bound < math.inf]

    def _core(self, part: _Branch) -> Core:
        core = self._tracker.core
        tail = self._tracker.core.topology.tail
        closed = np.isin(tail, tail[part.prefix])
        closed[part.prefix] = False
        closed[list(part.banned)] = True
        return core.closing(closed) if closed.any() else core

    def _bound(self, part: _Branch) -> Iterator[_Branch]:
        """A few shortest paths show that most parts need never be solved."""
        core = self._core(part)
        if core.graph.has_route():
            look = self._tracker.scratch(core)
            reason = search_to_the_end(partial(kind_of(core).first_path, look))
            if reason in _ENDS_THE_CALL:
                raise Stop(reason)
            yield replace(part, bound=max(part.bound, look.bound), is_bounded=True)

    def _solve(self, part: _Branch) -> Iterator[_Branch]:
        frontier = self._frontier
        step, reason = _solved(self._request, self._tracker, self._core(part))
        if step.rows is not None:
            self._tracker.accept(step.rows, step.objective)
        elif not step.closed:
            self.gave_up = reason
        if not step.closed:
            frontier.elsewhere = min(frontier.elsewhere, max(part.bound, step.bound))
        if reason in _ENDS_THE_CALL:
            frontier.publish(min(step.objective, frontier.bound))
            raise Stop(reason)
        yield replace(part, bound=step.objective, best=step.rows)


def _children(part: _Branch, best: Ints) -> Iterator[_Branch]:
    """The other paths of a part, by the arc of its best path at which they turn off."""
    for fixed in range(len(part.prefix), len(best)):
        banned = part.banned if fixed == len(part.prefix) else ()
        yield _Branch(best[:fixed], (*banned, int(best[fixed])), part.bound)
