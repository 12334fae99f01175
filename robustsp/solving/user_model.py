"""Solving a model of the user's own, with any number of paths."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyomo.core as pyo

from robustsp.arrays import Ints
from robustsp.colgen.commodities import Commodities
from robustsp.colgen.incumbent import Incumbent
from robustsp.colgen.model import Plan
from robustsp.colgen.tuning import EngineTuning
from robustsp.engine.driver import Engine
from robustsp.errors import InputError, check_flag
from robustsp.files import PathLike
from robustsp.kinds import kind_of
from robustsp.modeling.built import built_blocks
from robustsp.modeling.members import FleetRecord
from robustsp.modeling.reading import Reading, hold_paths
from robustsp.modeling.record import PathRecord
from robustsp.modeling.written_out import unwritten_fleets
from robustsp.network import Network
from robustsp.options import Options
from robustsp.problems import Core
from robustsp.result import Result, StopReason
from robustsp.search.stopping import run_to_the_end
from robustsp.search.tracker import Progress, SolveState
from robustsp.shapes import AnyWorst
from robustsp.solvers import SolverSettings, check_solver
from robustsp.solvers.components import active_in, check_model
from robustsp.solving.diagnosis import cause_of_infeasibility
from robustsp.solving.session import result_of, solving

_LOADING_A_SOLUTION = 0.4  # As a share of the time that reading the model takes.


def solve_model(
    model: pyo.ConcreteModel,
    solver: str | None = None,
    time_limit: float | None = None,
    *,
    gap: float = 0.0,
    threads: int = 1,
    seed: int = 0,
    progress: bool | Callable[[Progress], None] | None = None,
    solver_options: Mapping[str, Any] | None = None,
    reduce: bool = True,
    warm_start: bool = True,
    memory_limit: float = 2048,
    log: bool | PathLike = False,
) -> Result[AnyWorst]:
    """Solve a linear Pyomo model with any number of paths, trips and flows.

    Only simple paths count, so each constraint holds on those and not on a cycle beside them. Each
    problem's own limits always hold. The result's objective and bound are those of the model's
    active objective, and the solution is left in the model's variables.

    With `reduce`, a large model is solved on corridors of promising arcs, which are widened until
    bounds show that no better solution lies outside. The other arguments are those of `solve`.

    Parameters
    ----------
    model
        A Pyomo model.
    solver, time_limit, gap, threads, seed, progress, solver_options, memory_limit, log
        As in `solve`.
    warm_start
        Whether to start from the solution that the variables hold, if it passes our check. The
        paths' `x` are enough. A large model also starts from the paths that its last solve found.
    reduce
        Whether to start on corridors; by default where that pays.

    Returns
    -------
    Result
        Its `paths` has an `Evaluation` for each path and trip, its `flows` has the amounts on each
        flow's paths, and its `variables` has your own values.

    Examples
    --------
    >>> roads = rsp.read_network("instances/roads.csv")
    >>> problem = rsp.RegretProblem(roads, "Depot", "Port", "best", "worst")
    >>> model = rsp.build_model(problem)
    >>> model.x[rsp.solve(problem).arcs[-1]].fix(0)
    >>> rsp.solve_model(model).objective
    15.0
    """
    check_model(model)
    options = Options(
        solver=solver,
        time_limit=time_limit,
        gap=gap,
        threads=threads,
        seed=seed,
        progress=progress,
        solver_options=solver_options,
        reduce=reduce,
        warm_start=warm_start,
        memory_limit=memory_limit,
        log=log,
    )
    check_options(options)
    with solving(options, _sign_of(model)) as state:
        run = _Run(model, state)
        reason = run_to_the_end(partial(run.solve, options.solver_settings, reduce, warm_start))
        return run.result(reason)


def check_options(options: Options) -> None:
    """Refuse the options that `solve_model` does not take."""
    check_solver(options.solver_settings)
    check_flag("reduce", options.reduce)
    check_flag("warm_start", options.warm_start)


def read_model(model: pyo.Block) -> Reading:
    """A model as `solve_model` reads it when it is large, with no limit on time."""
    check_model(model)
    return Reading(model, most_arcs=-1, checkpoint=lambda: None)


def objective_held(model: pyo.Block) -> float | None:
    """The objective of the solution that the variables hold, if it passes our check."""
    reading = read_model(model)
    state = SolveState()
    incumbent = Incumbent(reading.model, state)
    incumbent.offer_held(*reading.held_solution(), may_improve=False)
    return None if incumbent.plan is None else reading.compiled.sign * state.objective


def copy_solution(solved: Any, answer: Any, original: Any) -> None:
    """Give the variables of `original` the values of a result, or else of the solved model."""
    values = {each.name: each.value for each in solved.component_data_objects(pyo.Var)}
    _copy_paths_of_fleets(solved, answer, original)
    if isinstance(answer, Result):
        values = dict.fromkeys(values, 0.0) | answer.variables
        for name, path in answer.paths.items():
            prefix = f"{name}." if original.find_component(name) is not None else ""
            values |= {f"{prefix}x[{row}]": 1.0 for row in path.arcs}
    for variable in original.component_data_objects(pyo.Var):
        if not variable.fixed:
            variable.set_value(values.pop(variable.name, None), skip_validation=True)
    # A trip's x are made as they are asked for.
    for name in (name for name, value in values.items() if value):
        if (variable := original.find_component(name)) is not None and not variable.fixed:
            variable.set_value(values[name], skip_validation=True)


def _copy_paths_of_fleets(solved: Any, answer: Any, original: Any) -> None:
    """A fleet with no rows has its paths in its record, and not in variables."""
    plans = {block.name: own.plan for block, own in unwritten_fleets(solved)}
    sent = {}
    if isinstance(answer, Result):
        sent = {name: [(1.0, each.arcs)] for name, each in answer.paths.items()}
        for name, parts in answer.flows.items():
            sent[name] = [(amount, each.arcs) for amount, each in parts]
    for block, record in unwritten_fleets(original):
        if isinstance(answer, Result):
            hold_paths(record, sent)
        else:
            record.plan = plans.get(block.name)


def first_without_a_path(commodities: Commodities, chosen: Ints, state: SolveState) -> int | None:
    """One of these commodities whose problem is proved to be infeasible in the time left."""
    cut_off = chosen[~commodities.have_routes()[chosen]]
    if len(cut_off):
        return int(cut_off[0])
    for number in chosen.tolist():
        core = commodities.core(number)
        if core.sums is not None and len(core.sums.names) > 1 and state.remaining > 0:
            tracker = state.scratch(core)
            with suppress(KeyboardInterrupt):
                kind_of(core).price(tracker, 1)
            if tracker.closed and tracker.rows is None:
                return number
    return None


def _cores_in(model: pyo.Block) -> list[tuple[Core, int]]:
    """A problem of each path and of each fleet with no rows, with its number of members."""
    found = [(own.blueprint.core, 1) for _, own in built_blocks(model, PathRecord)]
    fleets = [own for _, own in built_blocks(model, FleetRecord) if not own.is_written]
    return found + [(own.journeys.cores[0], len(own.demands)) for own in fleets]


def _first_columns(model: pyo.Block) -> tuple[str, ...]:
    """The columns that `to_frame` would put first if the model had a solution."""
    fleets = [own for _, own in built_blocks(model, FleetRecord)]
    if any(own.is_flow for own in fleets):
        return "path", "part", "amount"
    if sum(count for _, count in _cores_in(model)) <= 1:
        return ()
    return ("path", "amount") if fleets else ("path",)


def _sign_of(model: pyo.Block) -> float:
    maximises = any(each.sense == pyo.maximize for each in active_in(model, pyo.Objective))
    return -1.0 if maximises else 1.0


class _Run:
    """One solve. `_reading` and `_incumbent` stay None if a limit stops the reading."""

    def __init__(self, model: pyo.Block, state: SolveState) -> None:
        self._model = model
        self._state = state
        self._cores = _cores_in(model)
        self._reading: Reading | None = None
        self._incumbent: Incumbent | None = None
        objectives = list(active_in(model, pyo.Objective))
        self._sign = _sign_of(model)
        if self._cores and not objectives:
            first = [*built_blocks(model, FleetRecord), *built_blocks(model, PathRecord)][0][0]
            example = f", such as one on {first.value.name}" if hasattr(first, "value") else ""
            raise InputError(f"the model needs one active objective but has 0; add one{example}.")
        state.counts["solves"] = 0

    def solve(self, settings: SolverSettings, reduce: bool, warm_start: bool) -> None:
        state = self._state
        known = Plan.joined([])
        tuning = state.tuning[EngineTuning]
        with state.phase("compile", _LOADING_A_SOLUTION):
            most_arcs = tuning.smallest_reduced if reduce else math.inf
            self._reading = reading = Reading(self._model, most_arcs, state.checkpoint)
        self._incumbent = incumbent = Incumbent(reading.model, state)
        if warm_start:
            with state.phase("warm start"):
                held, values = reading.held_solution()
                incumbent.offer_held(held, values)
                known = Plan.joined([held, reading.known_paths()])
        engine = Engine(incumbent, state, settings, warm_start, known)
        try:
            engine.solve(reading.is_whole)
        finally:
            reading.keep_paths(engine.known)

    def result(self, reason: StopReason) -> Result:
        """Load the best plan, and evaluate each of its paths again by its own problem."""
        state = self._state
        reading = self._reading
        incumbent = self._incumbent
        network = self._cores[0][0].network if self._cores else _no_network()
        arcs = sum(core.street_count * count for core, count in self._cores)
        outcome = partial(result_of, state, reason, "model", network, arcs, sign=self._sign)
        if reading is None or incumbent is None or incumbent.plan is None:
            unsolved = outcome(None, None, self._cause_of_infeasibility)
            return replace(unsolved, _first_columns=_first_columns(self._model))
        assert incumbent.values is not None
        reading.load(incumbent.plan, incumbent.values)
        for path in reading.paths:
            path.warn_of_untrue_values(incumbent.values)
        sent = reading.sent(incumbent.plan)
        sent.check()
        paths = sent.trips()
        flows = sent.flows()
        only_path = next(iter(paths.values())) if len(paths) == 1 and not flows else None
        return replace(
            outcome(incumbent.objective, only_path),
            paths=paths,
            flows=flows,
            variables=reading.own_values(incumbent.values),
            _sent=sent,
        )

    def _cause_of_infeasibility(self) -> str:
        reading = self._reading
        state = self._state
        assert reading is not None
        model = reading.model
        needed = np.flatnonzero(model.most_amounts(model.matrix.lower) > 0)
        number = first_without_a_path(model.commodities, needed, state)
        if number is not None:
            blocks = [each.block for each in reading.paths]
            is_the_model = len(model.commodities) == 1 and blocks == [self._model]
            cause = cause_of_infeasibility(model.commodities.core(number), state)
            return cause if is_the_model else f"{reading.names()[number]}: {cause}"
        what = {0: "no solution keeps", 1: "no simple path keeps"}.get(len(model.commodities))
        if what is None or not model.takes_one_path.all():
            what = "no simple paths keep"
        return f"{what} all the constraints of the model; find_conflict names some that clash"


def _no_network() -> Network:
    """A result has a network, even that of a model with no path."""
    return Network(pd.DataFrame({"tail": [], "head": []}), nodes=[0])
