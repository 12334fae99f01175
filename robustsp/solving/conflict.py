"""Why a model is infeasible: a few of its constraints and paths that cannot hold together."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pyomo.core as pyo

from robustsp.colgen.commodities import Problems
from robustsp.colgen.incumbent import Incumbent
from robustsp.colgen.model import PathModel
from robustsp.colgen.tuning import EngineTuning
from robustsp.engine.driver import Engine
from robustsp.errors import InputError
from robustsp.modeling.built import LIMIT_ROWS
from robustsp.modeling.expressions import is_a_definition
from robustsp.modeling.reading import Reading
from robustsp.options import Options
from robustsp.result import StopReason
from robustsp.search.stopping import run_to_the_end
from robustsp.search.tracker import SolveState
from robustsp.solvers import SolverSettings, check_solver
from robustsp.solvers.components import check_model
from robustsp.solving.session import solving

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
    with solving(Options(time_limit=time_limit, progress=False)) as state:
        # Reading is not cut short, since even a list that is too long needs the names.
        most_arcs = state.tuning[EngineTuning].smallest_reduced
        reading = Reading(model, most_arcs, lambda: None, with_objective=False)
        trials = _Trials(reading, state, settings)
        conflict = trials.members
        try:
            if trials.can_hold(conflict):
                return []
            _shrink(conflict, lambda some: not trials.can_hold(some))
            if not conflict:
                conflict = trials.blame_bounds()
                _shrink(conflict, lambda some: not trials.can_hold(some))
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
        self._reading = reading
        self._model = model = reading.model
        self._state = state
        self._settings = settings
        self.has_refuted = False
        blocks = {id(each.block): each for each in reading.paths}
        self._owners = {id(each): each for each in reading.owners}
        self._names = reading.names()
        self._has_no_route = ~model.commodities.have_routes()
        self._member_of_row: list[Hashable] = []
        for owner, is_users in zip(reading.owners, model.is_users, strict=True):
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
        has_limits = [
            bool(core.sums and len(core.sums.names) > 1)
            for core in model.commodities.problems.cores
        ]
        may_clash = self._has_no_route | np.array(has_limits, dtype=bool)[model.commodities.problem]
        paths = [self._names[each] for each in np.flatnonzero(may_clash).tolist()]
        self.members: list[Hashable] = list(dict.fromkeys([*rows, *self._curves, *paths]))

    def name_of(self, member: Hashable) -> str:
        return str(self._owners[member].name if isinstance(member, int) else member)

    def blame_bounds(self) -> list[Hashable]:
        """Make members of the bounds on the paths' variables, and return those."""
        bounds: list[Hashable] = []
        for row, owner in enumerate(self._reading.owners):
            if owner.ctype is pyo.Var and self._model.is_users[row]:
                self._member_of_row[row] = id(owner)
                bounds.append(id(owner))
        return bounds

    def names_at_fault(self) -> list[str]:
        """What makes a model infeasible whatever its rows: crossed bounds, or x fixed to 0."""
        model = self._model
        crossed = np.flatnonzero(model.matrix.lower > model.matrix.upper)
        if len(crossed):
            return [model.name_of_column(crossed[0])]
        needed = np.flatnonzero(model.most_amounts(model.matrix.lower) > 0).tolist()
        cut_off = (self._names[k] for k in needed if not model.commodities[k].core.has_route)
        return list(islice(cut_off, 1)) or [self._names[k] for k in needed] or self._names

    def can_hold(self, members: list[Hashable]) -> bool:
        """Whether there is a solution with only these members."""
        model = self._with_only({*members, None})
        state = self._state.part_of_the_solve()
        incumbent = Incumbent(model, state)
        engine = Engine(incumbent, state, self._settings)

        def solve() -> None:
            state.checkpoint()
            engine.solve(self._reading.is_whole)

        try:
            reason = run_to_the_end(solve)
        except InputError as error:
            raise _Unsettled(f"with some rows left out, {str(error).rstrip('.')}") from None
        if reason is StopReason.INTERRUPT:
            raise KeyboardInterrupt
        if incumbent.plan is not None:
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
        given = model.commodities
        is_a_member = np.array([each in members for each in self._names], dtype=bool)
        cores = given.problems.cores
        # A commodity that has no route is excused: its amount becomes a new column, which is 0.
        is_excused = ~is_a_member & self._has_no_route
        matrix = matrix.with_columns(1)
        matrix.upper[-1] = 0.0
        commodities = replace(
            given,
            problems=Problems([*cores, *(each.without_limits() for each in cores)]),
            problem=given.problem + len(cores) * ~is_a_member,
            amount=given.amount * ~is_excused,
            amount_column=np.where(is_excused, len(matrix.cost) - 1, given.amount_column),
            details={
                k: replace(own, kept=None) if is_excused[k] else own
                for k, own in given.details.items()
            },
        )
        shared = [each.widened(len(matrix.cost)) for each in model.shared]
        return replace(
            model,
            matrix=matrix,
            commodities=commodities,
            shared=shared,
            is_users=model.is_users[stays],
        )


def _is_among(curve: Any, curves: list[Any]) -> bool:
    return any(repr(curve) == repr(each) for each in curves)
