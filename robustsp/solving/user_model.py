"""Solving a model of the user's own, with any number of paths."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyomo.core as pyo

from robustsp.colgen.incumbent import Plans
from robustsp.engine.driver import is_small, solve_paths
from robustsp.errors import InputError, check_flag, warn
from robustsp.files import PathLike
from robustsp.kinds import KINDS
from robustsp.kinds.kind import Kind
from robustsp.modeling.built import built_blocks
from robustsp.modeling.reading import Reading
from robustsp.modeling.record import PathRecord, name_of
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
from robustsp.solving.session import checked_path, result_of, solving
from robustsp.tolerances import BEYOND_TOLERANCE

_LOADING_A_SOLUTION = 0.4  # As a share of the time that reading the model takes.


def solve_model(
    model: pyo.ConcreteModel,
    solver: str | None = None,
    time_limit: float | None = None,
    *,
    gap: float = 0.0,
    threads: int = 1,
    seed: int = 0,
    progress: bool | Callable[[Progress], None] = False,
    solver_options: Mapping[str, Any] | None = None,
    reduce: bool = True,
    warm_start: bool = True,
    memory_limit: float = 2048,
    log: bool | PathLike = False,
) -> Result[AnyWorst]:
    """Solve a linear Pyomo model with any number of paths, from `build_model` or `add_path`.

    The `x` of each is exactly one simple path, so each constraint holds on that path and not on a
    cycle beside it. Each problem's own limits always hold. The result's objective and bound are
    those of the model's active objective, and the solution is left in the model's variables.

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
        Its `paths` has an `Evaluation` for each block, and its `variables` your own values.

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
    with solving(options) as state:
        run = _Run(model, state)
        reason = run_to_the_end(partial(run.solve, options.solver_settings, reduce, warm_start))
        return run.result(reason)


def check_options(options: Options) -> None:
    """Refuse the options that `solve_model` does not take."""
    check_solver(options.solver_settings)
    check_flag("reduce", options.reduce)
    check_flag("warm_start", options.warm_start)


def is_solved_whole(cores: Iterable[Core], state: SolveState) -> bool:
    return is_small(sum(len(core.graph) for core in cores), state)


def read_model(model: pyo.Block) -> Reading:
    """A model as `solve_model` reads it when it is large, with no limit on time."""
    check_model(model)
    return Reading(model, whole=False, checkpoint=lambda: None)


def objective_held(model: pyo.Block) -> float | None:
    """The objective of the solution that the variables hold, if it passes our check."""
    reading, state = read_model(model), SolveState()
    plans = Plans(reading.model, state)
    plans.offer_start(*reading.held_solution(), may_improve=False)
    return None if plans.paths is None else reading.compiled.sign * state.objective


def copy_solution(solved: Any, answer: Any, original: Any) -> None:
    """Give the variables of `original` the values of a result, or else of the solved model."""
    values = {each.name: each.value for each in solved.component_data_objects(pyo.Var)}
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


def searches_of(kind: str) -> Kind[Any]:
    return KINDS[kind].kind


def cores_in(model: pyo.Block) -> dict[str, Core]:
    """The problem of each active path, by the name of its block."""
    return {name_of(block): own.blueprint.core for block, own in built_blocks(model, PathRecord)}


def has_no_path(core: Core, state: SolveState) -> bool:
    """Whether a problem is proved to be infeasible in the time that is left."""
    if not core.has_route or core.sums is None:
        return not core.has_route
    tracker = state.scratch(core)
    with suppress(KeyboardInterrupt):
        searches_of(core.kind).price(tracker, 1)
    return tracker.closed and tracker.rows is None


class _Run:
    """One solve. `_reading` and `_plans` are None if a limit stops it while the model is read."""

    def __init__(self, model: pyo.Block, state: SolveState) -> None:
        self._model, self._state, self._cores = model, state, cores_in(model)
        self._reading: Reading | None = None
        self._plans: Plans | None = None
        objectives = list(active_in(model, pyo.Objective))
        self._sign = -1.0 if any(each.sense == pyo.maximize for each in objectives) else 1.0
        if self._cores and not objectives:
            first = built_blocks(model, PathRecord)[0][0]
            example = f", such as one on {first.value.name}" if hasattr(first, "value") else ""
            raise InputError(f"the model needs one active objective but has 0; add one{example}.")
        state.counts["solves"] = 0

    def solve(self, settings: SolverSettings, reduce: bool, warm_start: bool) -> None:
        state, held = self._state, dict[int, Any]()
        whole = not reduce or is_solved_whole(self._cores.values(), state)
        for core in self._cores.values():
            core.prepare(state.checkpoint)
        with state.phase("compile", _LOADING_A_SOLUTION):
            self._reading = reading = Reading(self._model, whole, state.checkpoint)
        self._plans = plans = Plans(reading.model, state)
        if warm_start:
            with state.phase("warm start"):
                held, values = reading.held_solution()
                plans.offer_start(held, values)
        solve_paths(
            reading.model,
            plans,
            state,
            settings,
            searches_of,
            whole=whole,
            warm_start=warm_start,
            held=held,
            pools=[block.record.pool if warm_start else [] for block in reading.blocks],
        )

    def result(self, reason: StopReason) -> Result:
        """Load the best plan, and evaluate each of its paths again by its own problem."""
        state, cores, reading, plans = self._state, self._cores, self._reading, self._plans
        network = next((core.network for core in cores.values()), None) or _no_network()
        arcs = sum(core.street_count for core in cores.values())
        outcome = partial(result_of, state, reason, "model", network, arcs, sign=self._sign)
        if reading is None or plans is None or plans.paths is None or plans.values is None:
            return outcome(None, None, self._cause_of_infeasibility)
        reading.load(plans.paths, plans.values)
        pairs = zip(reading.model.trips, plans.paths, strict=True)
        taken = [(trip, path) for trip, path in pairs if path is not None]
        paths = {trip.name: checked_path(cores[trip.name], path, trip.name) for trip, path in taken}
        _warn_of_untrue_values(reading, plans)
        columns = np.flatnonzero(reading.is_users & (plans.values[: len(reading.is_users)] != 0))
        names = (reading.model.names[column].name for column in columns.tolist())
        return replace(
            outcome(state.objective, next(iter(paths.values())) if len(paths) == 1 else None),
            paths=paths,
            variables=dict(zip(names, plans.values[columns].tolist(), strict=True)),
            _networks={name: cores[name].network for name in paths},
            _demands={trip.name: trip.demand for trip, _ in taken if trip.fleet is not None},
        )

    def _cause_of_infeasibility(self) -> str:
        cores, state = self._cores, self._state
        for block, record in built_blocks(self._model, PathRecord):
            core = record.blueprint.core
            may_be_left_out = record.used is not None and not (
                record.used.fixed and record.used.value
            )
            if not may_be_left_out and state.remaining > 0 and has_no_path(core, state):
                is_the_model = block is self._model and len(cores) == 1
                return f"{name_of(block)}: " * (not is_the_model) + cause_of_infeasibility(
                    core, state
                )
        what = {0: "no solution keeps", 1: "no simple path keeps"}.get(
            len(cores), "no simple paths keep"
        )
        return f"{what} all the constraints of the model; find_conflict names some that clash"


def _warn_of_untrue_values(reading: Reading, plans: Plans) -> None:
    """A path whose own variables were fixed or bounded may have a `value` above its worst case."""
    assert plans.paths is not None and plans.values is not None
    for block, trip, path in zip(reading.blocks, reading.model.trips, plans.paths, strict=True):
        if trip.is_strict or block.is_alone or path is None:
            continue
        for index, (name, form) in enumerate(block.worst_cases()):
            true = trip.core.worst_use(index, path) if index else trip.core.objective(path)
            size = float(np.abs(form.factors * plans.values[form.columns]).sum())
            if abs(form.at(plans.values) - true) > BEYOND_TOLERANCE * size:
                warn(
                    f"{name} is {form.at(plans.values):.10g}, though the path's own is "
                    f"{true:.10g}, since variables of {trip.name} are fixed or bounded. "
                    "To keep a path, fix only x."
                )
                return


def _no_network() -> Network:
    """A result has a network, even that of a model with no path."""
    return Network(pd.DataFrame({"tail": [], "head": []}), nodes=[0])
