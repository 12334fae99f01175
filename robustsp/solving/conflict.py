"""Why a model is infeasible: a few of its constraints and paths that cannot hold together."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from robustsp.colgen.incumbent import Plans
from robustsp.colgen.path_model import PathModel, Trip
from robustsp.engine.driver import solve_paths
from robustsp.errors import InputError
from robustsp.modeling.blocks import is_a_definition
from robustsp.modeling.built import LIMIT_ROWS
from robustsp.modeling.reading import Reading
from robustsp.options import Options
from robustsp.result import StopReason
from robustsp.search.stopping import run_to_the_end
from robustsp.search.tracker import SolveState
from robustsp.solvers import SolverSettings, check_solver
from robustsp.solvers.components import check_model
from robustsp.solving.session import solving
from robustsp.solving.user_model import cores_in, is_solved_whole, searches_of

_MOST_NAMES = 20


def find_conflict(
    model: pyo.ConcreteModel, solver: str | None = None, time_limit: float | None = None
) -> list[str]:
    """Name constraints and paths that cannot hold together, but can without any one of them.

    A path in the list stands for its problem's own limits, or for having no route at all. That it
    is a path always holds, and so do the variables' bounds and fixed values. If those alone cannot
    hold, the list names the variables. The model is left as it was, and needs no objective.

    Parameters
    ----------
    model
        A Pyomo model, as for `solve_model`.
    solver
        As in `solve`.
    time_limit
        Seconds for all the solves. If they run out, that is an `InputError`.

    Returns
    -------
    list of str
        The names of the constraints and of the paths' blocks. It is empty for a feasible model.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> roads = rsp.read_network("instances/roads.csv")
    >>> model = rsp.build_model(rsp.BudgetedProblem(roads, "Depot", "Port", "toll"))
    >>> model.short = pyo.Constraint(expr=rsp.path_sum(model, 1) <= 1)
    >>> model.cheap = pyo.Constraint(expr=rsp.path_sum(model, "toll") <= 1000)
    >>> rsp.find_conflict(model)
    ['short']
    """
    check_model(model)
    settings = SolverSettings("highs" if solver is None else solver)
    check_solver(settings)
    with solving(Options(time_limit=time_limit)) as state:
        whole = is_solved_whole(cores_in(model).values(), state)
        # Reading is not cut short, since even a list that is too long needs the names.
        trials = _Trials(Reading(model, whole, lambda: None, with_objective=False), state, settings)
        conflict = trials.members
        try:
            if trials.can_hold(conflict, whole):
                return []
            _shrink(conflict, lambda some: not trials.can_hold(some, whole))
            if not conflict:
                conflict = trials.blame_bounds()
                _shrink(conflict, lambda some: not trials.can_hold(some, whole))
        except _Unsettled as doubt:
            names = [trials.name_of(member) for member in conflict[:_MOST_NAMES]]
            listed = ", ".join(names) + ", ..." * (len(conflict) > _MOST_NAMES)
            known = f" One lies among these {len(conflict):,}: {listed}." * trials.has_refuted
            raise InputError(f"no conflict was singled out, since {doubt}.{known}") from None
    return [trials.name_of(member) for member in conflict] or trials.names_at_fault()


class _Unsettled(Exception):
    """A trial ended without a proof, so the list that is left may name innocent rows."""


def _shrink(conflict: list[Any], clashes: Callable[[list[Any]], bool]) -> None:
    """Delete all that the conflict can do without, by halves, as in Junker's QuickXplain.

    k members that stay among n take at most 2k·log₂(n/k) + 2k trials. The list is a conflict
    throughout, so a search that is stopped leaves a true one.
    """

    def delete(some: list[Any], is_needed: bool) -> bool:
        """Say whether all of them went. If `is_needed`, it is known that they cannot."""
        if not is_needed:
            gone = set(some)
            rest = [each for each in conflict if each not in gone]
            if clashes(rest):
                conflict[:] = rest
                return True
        if len(some) > 1:
            half = len(some) // 2
            delete(some[half:], is_needed=delete(some[:half], is_needed=False))
        return False

    if conflict:
        delete(list(conflict), is_needed=False)


class _Trials:
    """Solves of one model with some of its *members*: the ids of constraints, and trips' names."""

    def __init__(self, reading: Reading, state: SolveState, settings: SolverSettings) -> None:
        self._reading, self._model = reading, reading.model
        self._state, self._settings = state, settings
        self.has_refuted = False
        model, blocks = reading.model, {id(each.block): each for each in reading.blocks}
        self._owners = {id(each): each for each in model.owners}
        self._member_of_row: list[Hashable] = []
        for owner, is_users in zip(model.owners, model.is_users, strict=True):
            if is_users:
                is_a_rule = owner.ctype is pyo.Constraint and not is_a_definition(owner)
                self._member_of_row.append(id(owner) if is_a_rule else None)
            else:
                block = blocks.get(id(owner.parent_block()))
                is_a_limit = owner.parent_component().local_name in LIMIT_ROWS
                self._member_of_row.append(block.name if block and is_a_limit else None)
        self._curves = {
            id(each.owner): reading.compiled.curve_of(each) for each in reading.users_quadratics
        }
        self._owners |= {id(each.owner): each.owner for each in reading.users_quadratics}
        rows = [each for each in self._member_of_row if isinstance(each, int)]
        paths = [
            block.name
            for block in reading.blocks
            if not block.core.has_route or (block.core.sums and len(block.core.sums.names) > 1)
        ]
        self.members: list[Hashable] = list(dict.fromkeys([*rows, *self._curves, *paths]))

    def name_of(self, member: Hashable) -> str:
        return str(self._owners[member].name if isinstance(member, int) else member)

    def blame_bounds(self) -> list[Hashable]:
        """Make members of the bounds on the paths' variables, and return those."""
        bounds: list[Hashable] = []
        for row, owner in enumerate(self._model.owners):
            if owner.ctype is pyo.Var and self._model.is_users[row]:
                self._member_of_row[row] = id(owner)
                bounds.append(id(owner))
        return bounds

    def names_at_fault(self) -> list[str]:
        """What makes a model infeasible whatever its rows: crossed bounds, or x fixed to 0."""
        model = self._model
        crossed = np.flatnonzero(model.matrix.lower > model.matrix.upper)
        names = [model.names[column].name for column in crossed.tolist()]
        needed = [
            trip for trip in model.trips if trip.used is None or model.matrix.lower[trip.used] > 0
        ]
        names += [trip.name for trip in needed if not trip.core.has_route]
        return names[:1] or [trip.name for trip in needed or model.trips]

    def can_hold(self, members: list[Hashable], whole: bool) -> bool:
        """Whether there is a solution with only these members."""
        model = self._with_only({*members, None})
        outer = self._state
        state = SolveState(outer.remaining, 0.0, outer.memory_bytes, tuning=outer.tuning)
        plans = Plans(model, state)

        def solve() -> None:
            state.checkpoint()
            solve_paths(
                model,
                plans,
                state,
                self._settings,
                searches_of,
                whole=whole,
                warm_start=True,
                held={},
                pools=[[] for _ in model.trips],
            )

        try:
            reason = run_to_the_end(solve)
        except InputError as error:
            raise _Unsettled(f"with some rows left out, {str(error).rstrip('.')}") from None
        if reason is StopReason.INTERRUPT:
            raise KeyboardInterrupt
        if plans.paths is not None:
            return True
        if reason is StopReason.TIME_LIMIT and not state.closed:
            raise _Unsettled("time ran out; give a longer time_limit")
        if not state.closed:
            raise _Unsettled(f"a solve was stopped by {reason}: {state.doubt}".rstrip(": "))
        self.has_refuted = True
        return False

    def _with_only(self, members: set[Hashable]) -> PathModel:
        model = self._model
        stays = np.array([each in members for each in self._member_of_row], dtype=bool)
        gone = [curve for member, curve in self._curves.items() if member not in members]
        matrix = replace(
            model.matrix,
            rows=model.matrix.rows.take(stays),
            squares=[each for each in model.matrix.squares if not _is_among(each, gone)],
            cones=[each for each in model.matrix.cones if not _is_among(each, gone)],
        )
        trips: list[Trip] = []
        for trip, block in zip(model.trips, self._reading.blocks, strict=True):
            if trip.name in members:
                trips.append(replace(trip))
            elif block.core.has_route:
                trips.append(replace(trip, core=trip.core.without_limits()))
            else:
                # A trip that has no route is excused: it gets a switch of its own, which is off.
                trips.append(replace(trip, used=len(matrix.cost), kept=None))
                matrix = matrix.with_columns(1)
                matrix.lower[-1] = matrix.upper[-1] = 0.0
        owners = [each for each, is_kept in zip(model.owners, stays, strict=True) if is_kept]
        is_users = model.is_users[stays]
        return replace(model, matrix=matrix, trips=trips, owners=owners, is_users=is_users)


def _is_among(curve: Any, curves: list[Any]) -> bool:
    return any(repr(curve) == repr(each) for each in curves)
