"""Pricing by a MILP, for the tolls that no search of a kind takes exactly."""

from __future__ import annotations

import math

import numpy as np

from robustsp.colgen.commodities import NONE, Commodities, Details, Measure, Problems
from robustsp.colgen.incumbent import Incumbent
from robustsp.colgen.model import PathModel
from robustsp.colgen.pricer import Answer
from robustsp.colgen.tolls import Tolls
from robustsp.engine.closing import Closing
from robustsp.problems import Core
from robustsp.result import StopReason
from robustsp.search.tracker import SolveState, Stop
from robustsp.solvers import Matrix, Rows, SolverSettings


def by_milp(state: SolveState, core: Core, tolls: Tolls) -> Answer:
    """Solve the model of one trip, whose objective is what a unit on its path adds."""
    if not core.has_route:
        return Answer(math.inf)
    measures = [Measure(column, index) for column, index in enumerate(tolls.weights)]
    measures.append(Measure(len(measures), None, tolls.by_row))
    width = len(measures)
    free = np.full(width, np.inf)
    cost = np.array([*tolls.weights.values(), 1.0])
    matrix = Matrix(cost, 0.0, -free, free, np.zeros(width, dtype=bool), Rows.none(width))
    trip = Commodities(
        Problems([core]),
        fleets=[],
        details={0: Details(measures=tuple(measures))},
        problem=np.zeros(1, dtype=np.intp),
        source=np.array([core.source]),
        target=np.array([core.target]),
        amount=np.ones(1),
        amount_column=np.array([NONE]),
        is_whole=np.ones(1, dtype=bool),
        fleet=np.array([NONE]),
        weight=np.ones(1),
        value_column=np.array([NONE]),
    )
    own = state.part_of_the_solve()
    incumbent = Incumbent(PathModel(matrix, trip, np.zeros(0, dtype=bool)), own)
    closing = Closing(incumbent, own, SolverSettings(), warm_start=False)
    try:
        closing.solve([core.graph.rows])
        closing.proof.conclude()
    except Stop as stop:
        if stop.reason is not StopReason.PRECISION:
            raise
    return Answer(
        tolls.scale * own.bound, [] if incumbent.plan is None else [incumbent.plan.paths[0]]
    )
