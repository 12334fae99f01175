"""A method with its checked options, which can be put to any problem of one kind."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

from robustsp.errors import InputError, check_choice
from robustsp.kinds import KINDS, kind_of
from robustsp.kinds.kind import unless_trivial
from robustsp.kinds.method import Method
from robustsp.options import Options
from robustsp.problems import Core
from robustsp.result import Result, StopReason
from robustsp.search.nearby import confined_to
from robustsp.search.stopping import run_to_the_end, search_to_the_end
from robustsp.search.tracker import Tracker
from robustsp.solvers import check_solver
from robustsp.solving.session import conclude, to_keep, tracking

_FALLBACK_SECONDS = 0.25


@dataclass(frozen=True)
class Request:
    """If it `falls_back`, a method that is stopped with no path gets one from `first_path`."""

    method: Method
    options: Options
    falls_back: bool

    @classmethod
    def of(cls, kind: str, given: Options) -> Request:
        """Raises an `InputError` for any option that the method or its solver does not take."""
        methods = KINDS[kind].kind.methods
        method = methods[check_choice(f"{kind} method", given.method, methods)]
        options = method.completed(given)
        check_solver(options.solver_settings)
        return cls(method, options, falls_back=given.warm_start is not False)

    def check(self, core: Core) -> None:
        """Refuse a problem that this method cannot take."""
        kind = kind_of(core)
        if core.sums is not None and not self.method.takes_resources:
            able = ", ".join(name for name, each in kind.methods.items() if each.takes_resources)
            raise InputError(f"{self.options.method} takes no resources. Choose from: {able}.")
        kind.check(core, self.options)

    def answer(self, core: Core, explains: bool = True) -> Result:
        self.check(core)
        with tracking(core, self.options) as tracker:
            reason = self.run(tracker)
            return conclude(tracker, reason, self.options.method, to_keep(core), explains)

    def run(self, tracker: Tracker) -> StopReason:
        """Give the tracker what the method finds, and say what ended it."""
        to_the_end = run_to_the_end if self.method.uses_solver else search_to_the_end
        reason = to_the_end(partial(self._work, tracker))
        if reason is not StopReason.FINISHED and tracker.rows is None and self.falls_back:
            _fall_back(tracker, self.options.seconds)
        return reason

    def _work(self, tracker: Tracker[Any]) -> None:
        core = tracker.core
        wants_one_by_auto = self.options.method == "auto" and tracker.wanted == 1
        is_untouched = not core.has_own_graph and core.source != core.target
        if wants_one_by_auto and is_untouched and self.options.reduce:
            tracker.core = confined_to(core, kind_of(core).rows_nearby(tracker))
        unless_trivial(self.method.run, tracker, self.options)


def _fall_back(tracker: Tracker, time_limit: float) -> None:
    """Find some path for a method that was stopped with none. The bound stays the method's own."""
    overrun = min(max(-tracker.remaining, 0.0), _FALLBACK_SECONDS / 2)
    seconds = min(_FALLBACK_SECONDS - overrun, time_limit / 5)
    look = Tracker(tracker.core, seconds, tuning=tracker.tuning)

    def find() -> None:
        look.checkpoint()
        unless_trivial(kind_of(look.core).first_path, look)

    with tracker.phase("fallback"):
        search_to_the_end(find)
    if look.rows is not None:
        tracker.accept(look.rows, look.objective)
