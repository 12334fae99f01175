"""Pricing for column generation: many cheap routes a call, and a proof only where it is needed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

from robustsp.arrays import Ints
from robustsp.display import as_text, brief, html_table, route_text
from robustsp.errors import check_flag, check_number, check_whole
from robustsp.kinds.route.problem import RouteCore, RouteProblem
from robustsp.kinds.route.search import WantedRoutes, search_routes
from robustsp.options import Options
from robustsp.problems import Evaluation, Problem, checked_problem, core_of
from robustsp.result import StopReason
from robustsp.search.stopping import search_quietly
from robustsp.shapes import Schedule
from robustsp.solving.session import in_time, tracking


@dataclass(frozen=True)
class Priced:
    """What `price` found.

    `paths` are the evaluations of distinct feasible routes below the threshold, best first.
    `proved` says that the first is optimal or, if there is none, that nothing lies below it.
    """

    paths: list[Evaluation[dict[str, Schedule]]]
    proved: bool

    def _repr_html_(self) -> str:
        lines = [(as_text(each.objective), route_text(each.path)) for each in self.paths]
        return html_table("Priced", [("proved", str(self.proved)), *brief(lines)])


class _Column(Evaluation):
    """An evaluation that works out its schedules once they are read, which most never are."""

    @classmethod
    def of(cls, core: RouteCore, rows: Ints) -> _Column | None:
        if not core.fits(rows):
            return None
        column = cls.__new__(cls)
        vars(column).update(
            objective=core.objective(rows),
            path=core.labels(rows),
            arcs=rows.tolist(),
            violations=[],
            _about=core.about,
            _solved=core,
            _in_full=partial(core.evaluation, rows),
        )
        return column

    def __getattr__(self, name: str) -> Any:
        if name not in ("usage", "worst_case"):
            raise AttributeError(name)
        whole = self._plain()
        vars(self).update(usage=whole.usage, worst_case=whole.worst_case)
        return vars(self)[name]

    def _plain(self) -> Evaluation:
        return vars(self)["_in_full"]() if "_in_full" in vars(self) else Evaluation(**vars(self))

    def __eq__(self, other: object) -> bool:
        return self._plain() == (other._plain() if isinstance(other, _Column) else other)

    def __repr__(self) -> str:
        return repr(self._plain())

    def __reduce__(self) -> tuple[Any, ...]:
        return Evaluation, tuple(vars(self._plain()).values())


def price(
    problem: Problem,
    below: float = -1e-6,
    columns: int = 100,
    exact: bool = False,
    time_limit: float | None = None,
    *,
    memory_limit: float = 8192,
) -> Priced:
    """Find up to `columns` routes of a `RouteProblem` that cost less than `below`.

    They are routes that the search meets, and need not be the cheapest so many. Unless `exact`, the
    search may stop as soon as it has some. With none, it goes on to the proof or to `time_limit`
    or `memory_limit`, which are as in `solve`.

    Examples
    --------
    >>> trip = rsp.generate("vehicles", customers=8)
    >>> priced = rsp.price(trip.with_costs(prizes={}))
    >>> priced.paths, priced.proved
    ([], True)
    """
    core = core_of(checked_problem(problem, RouteProblem))
    check_flag("exact", exact)
    below = check_number("below", below, -1e100)
    wanted = WantedRoutes(below, check_whole("columns", columns, 1), exact)
    options = Options(time_limit=time_limit, memory_limit=memory_limit, progress=False)
    with tracking(core, options) as tracker:
        tracker.discard_from(below)
        search_quietly(partial(search_routes, tracker, columns=wanted))
    paths, cut_by = in_time(wanted.with_the_best(tracker), partial(_Column.of, core), tracker)
    if cut_by is StopReason.INTERRUPT:
        raise KeyboardInterrupt
    kept = [each for each in paths if each is not None and each.objective < below]
    return Priced([*sorted(kept, key=lambda each: each.objective)[:columns]], tracker.closed)
