"""The frame around every solve: its limits, its progress line, and its checked result."""

from __future__ import annotations

import copy
import platform
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from typing import NoReturn, TypeVar, cast

import numpy
import scipy

from robustsp._version import __version__
from robustsp.arrays import Ints
from robustsp.collector import collector_paused
from robustsp.errors import NoAnswer, SolverError
from robustsp.network import Network
from robustsp.options import Options
from robustsp.problems import Core, Evaluation
from robustsp.progress import is_watched, status_line
from robustsp.result import About, Result, Status, StopReason, about
from robustsp.search.tracker import Progress, SolveState, Tracker
from robustsp.shapes import Stats
from robustsp.solving.diagnosis import cause_of_infeasibility

_Core = TypeVar("_Core", bound=Core)
Item = TypeVar("Item")
Done = TypeVar("Done")
_SECONDS_TO_FINISH = 0.1
# How long a solve runs before it shows its line, by its option `progress`.
_QUIET_SECONDS = {True: 0.5, None: 3.0}


@contextmanager
def tracking(core: _Core, options: Options, wanted: int = 1) -> Iterator[Tracker[_Core]]:
    """A tracker whose clock is running, with its progress line if one is wanted."""
    with ExitStack() as stack:
        report = _report_to(options, stack)
        limits = options.seconds, options.gap, options.memory_bytes
        yield Tracker(core, *limits, report, wanted, options.tuning)


@contextmanager
def solving(options: Options, sign: float = 1.0) -> Iterator[SolveState]:
    """The same for a solve that is not that of one path. `sign` is −1 if a model maximises."""
    with ExitStack() as stack:
        tell = _report_to(options, stack)
        report = tell and (lambda state: tell(_signed(state, sign)))
        yield SolveState(options.seconds, options.gap, options.memory_bytes, report, options.tuning)


def _report_to(options: Options, stack: ExitStack) -> Callable[[Progress], None] | None:
    if callable(options.progress):
        return options.progress
    # A line that nobody asked for would break up a solver's log on the screen.
    is_offered = options.progress is None and options.log is not True and is_watched()
    if not (options.progress or is_offered):
        return None
    show = stack.enter_context(status_line())
    quiet = _QUIET_SECONDS[options.progress]
    return lambda state: show(_in_a_line(state)) if state.seconds >= quiet else None


def _signed(state: Progress, sign: float) -> Progress:
    """A search always minimises. This is its state in the terms of the user's objective."""
    figures = (state.objective, state.bound)
    return Progress(state.seconds, *(each and sign * each for each in figures))


def in_time(
    items: Iterable[Item],
    finish: Callable[[Item], Done],
    tracker: Tracker,
    is_interrupted: bool = False,
) -> tuple[list[Done], StopReason | None]:
    """Finish what a search has found, as far as its limits allow; and name the one that did not.

    The first item is finished whatever it takes.
    """
    now = time.perf_counter()
    done: list[Done] = []
    deadline = now if is_interrupted else max(tracker.deadline, now)
    try:
        with collector_paused():
            for item in items:
                if done and time.perf_counter() > deadline + _SECONDS_TO_FINISH:
                    return done, StopReason.INTERRUPT if is_interrupted else StopReason.TIME_LIMIT
                done.append(finish(item))
    except KeyboardInterrupt:
        return done, StopReason.INTERRUPT
    return done, None


def refuse_an_empty_list(reason: StopReason) -> NoReturn:
    """For a search that ended with neither a path nor a proof that there is none."""
    if reason is StopReason.INTERRUPT:
        raise KeyboardInterrupt
    advice = {
        StopReason.TIME_LIMIT: "Raise time_limit",
        StopReason.MEMORY_GUARD: "Raise memory_limit",
        StopReason.SOLVER_LIMIT: "Change solver_options",
    }.get(reason, "Try another method")
    ending = "the method ended" if reason is StopReason.FINISHED else f"stopped by {reason}"
    raise NoAnswer(f"{ending} before any path was found, though there may be some. {advice}.")


def to_keep(core: Core) -> Core:
    """A problem for results to hold. A copy shares its data, and has none of a search's caches."""
    return copy.copy(core)


def conclude(
    tracker: Tracker, reason: StopReason, method: str, kept: Core, explains: bool = True
) -> Result:
    """Evaluate the tracker's path again, from the problem's definition, and word the outcome.

    The result holds the problem `kept`. Unless it `explains`, no time is spent on the cause of
    infeasibility.
    """
    core = tracker.core
    outcome = partial(result_of, tracker, reason, method, core.network, core.street_count)
    if tracker.rows is None:
        explain = partial(cause_of_infeasibility, core, tracker) if explains else None
        return outcome(None, None, explain)
    evaluation = checked_path(core, tracker.rows, method)
    return outcome(evaluation.objective, evaluation, kept=kept)


def checked_path(core: Core, rows: Ints, culprit: str) -> Evaluation:
    evaluation = core.evaluate(core.topology.street_rows(rows).tolist())
    if not evaluation.feasible:
        raise SolverError(f"{culprit} gave a path on which {evaluation.violations[0]}.")
    return evaluation


def result_of(
    state: SolveState,
    reason: StopReason,
    method: str,
    network: Network,
    arcs: int,
    objective: float | None,
    evaluation: Evaluation | None,
    explain: Callable[[], str] | None = None,
    sign: float = 1.0,
    kept: Core | None = None,
) -> Result:
    """Word the outcome of a solve on so many arcs. `sign` is −1 if a model maximises."""
    bound = state.state().bound
    if state.closed and reason is not StopReason.INTERRUPT:
        reason = StopReason.FINISHED
    if objective is None and state.closed:
        status, message = Status.INFEASIBLE, explain() if explain else "no feasible path"
    elif objective is None:
        status, message = Status.UNKNOWN, f"stopped by {reason} before any path was found"
    elif state.closed:
        status = Status.OPTIMAL
        message = "proved"
        bound = objective
    else:
        ending = "a heuristic path" if reason is StopReason.FINISHED else f"stopped by {reason}"
        status, message = Status.FEASIBLE, f"{ending}, not proved optimal"
    if state.doubt and not state.closed:
        message += f": {state.doubt}"
    stats = _statistics(state, arcs, sign)
    return Result(
        status=status,
        stop_reason=reason,
        objective=None if objective is None else sign * objective + 0.0,
        bound=None if bound is None else sign * bound + 0.0,
        path=evaluation.path if evaluation else None,
        arcs=evaluation.arcs if evaluation else None,
        usage=evaluation.usage if evaluation else {},
        worst_case=evaluation.worst_case if evaluation else {},
        message=message,
        method=method,
        solver=state.notes.get("solver"),
        stats=stats,
        network=network,
        _about=about(evaluation) if evaluation else About(),
        _solved=kept,
    )


def _statistics(tracker: SolveState, arcs: int, sign: float) -> Stats:
    final = tracker.state()
    history = [dict(vars(_signed(state, sign))) for state in [*tracker.history, final]]
    stats = {
        "seconds": {"total": final.seconds, **tracker.seconds},
        "arcs_before": arcs,
        "arcs_after": arcs,
        "labels": 0,
        "nodes": 0,
        "cuts": 0,
        **tracker.counts,
        **{name: note for name, note in tracker.notes.items() if name != "solver"},
        "history": history,
        "versions": _versions() | tracker.notes.get("versions", {}),
    }
    # A search counts the arcs that stand for turns too.
    return cast(Stats, stats | {"arcs_after": min(arcs, tracker.notes.get("arcs_after", arcs))})


@cache
def _versions() -> dict[str, str]:
    return {
        "robustsp": __version__,
        "python": platform.python_version(),
        "numpy": numpy.__version__,
        "scipy": scipy.__version__,
    }


def _in_a_line(state: Progress) -> str:
    incumbent = "-" if state.objective is None else f"{state.objective:.8g}"
    bound = "-" if state.bound is None else f"{state.bound:.8g}"
    gap = "-" if state.gap is None else f"{state.gap:.2%}"
    return (
        f"time {state.seconds:7.1f} s   incumbent {incumbent:>12}   "
        f"bound {bound:>12}   gap {gap:>7}"
    )
