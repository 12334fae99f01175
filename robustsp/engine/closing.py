"""The last step: the optimum on the corridors, by the cut loop."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.colgen.incumbent import Incumbent
from robustsp.colgen.model import Plan
from robustsp.colgen.own_rows import OwnRows, own_rows
from robustsp.colgen.tuning import EngineTuning
from robustsp.engine.assembly import Assembly, assembled
from robustsp.errors import InputError
from robustsp.milp.anchors import Anchors
from robustsp.milp.cut_loop import CutLoop
from robustsp.milp.formulation import Paths
from robustsp.milp.judge import ModelJudge
from robustsp.milp.proof import Proof
from robustsp.milp.tuning import MilpTuning
from robustsp.result import StopReason
from robustsp.search.tracker import SolveState, Stop
from robustsp.solvers import SolverSettings


@dataclass
class Closing:
    """All corridors share one `proof`, so that a doubt on narrow ones is not forgotten."""

    incumbent: Incumbent
    state: SolveState
    settings: SolverSettings
    warm_start: bool

    def __post_init__(self) -> None:
        self.model = self.incumbent.model
        self.trips = [self.model.commodities[k] for k in range(len(self.model.commodities))]
        self.proof = Proof(self.state)

    def solve(
        self,
        corridors: list[Ints],
        bound: float = -math.inf,
        outside: float = math.inf,
        nodes: int | None = None,
    ) -> bool:
        """`bound` holds for all solutions, and `outside` for those that leave these corridors.

        Returns false if the solver's `nodes` were too few.
        """
        pairs = zip(self.trips, corridors, strict=True)
        arcs = sum(len(rows) for trip, rows in pairs if not trip.details.is_written)
        self.state.checkpoint(self.state.tuning[EngineTuning].bytes_an_arc * arcs)
        assembly = assembled(self.model, self.trips, corridors, self.state)
        solutions = _OnCorridors(assembly, self.incumbent)
        settings = replace(self.settings, nodes=nodes)
        judge = ModelJudge(
            assembly.formulation, solutions, self._anchors(assembly), self.state, settings
        )
        try:
            CutLoop(judge, self.state, self.proof, settings, self.warm_start).run(bound, outside)
        except Stop as stop:
            if nodes is None or stop.reason is not StopReason.SOLVER_LIMIT:
                raise
            self.proof.abandon()
            return False
        return True

    def _anchors(self, assembly: Assembly) -> Anchors:
        """A column attracts cycles if the objective or a row gains by it, a short row the more."""
        rows = self.model.user_rows
        paths = assembly.formulation.paths
        lengths = np.diff(rows.coefficients.indptr)[rows.owners()]
        in_rows = np.bincount(
            rows.coefficients.indices,
            rows.helps_to_rise() / lengths,
            len(self.model.matrix.cost),
        )
        attraction = (assembly.formulation.matrix.cost < 0) + in_rows @ abs(assembly.to_model)
        stops = []
        rows_of_trips = own_rows(self.model)
        for number, (trip, own) in enumerate(zip(self.trips, paths, strict=True)):
            known = rows_of_trips.get(number, OwnRows())
            if trip.fleet is not None:
                load = trip.fleet.load[own.graph.rows]
                attraction[own.x] += in_rows[load] + (self.model.matrix.cost[load] < 0)
            heads = trip.core.topology.head[own.graph.rows]
            stops.append(np.unique(own.graph.head[np.isin(heads, known.stops)]).tolist())
        return Anchors(paths, stops, attraction, self.state.tuning[MilpTuning].most_anchors)


@dataclass
class _OnCorridors:
    """The model's plans, in the columns of one assembly."""

    assembly: Assembly
    incumbent: Incumbent

    def start(self) -> Floats | None:
        formulation = self.assembly.formulation
        plan = self.incumbent.plan
        values = self.incumbent.values
        if plan is None or values is None:
            return None
        paths = plan.as_trips(len(formulation.paths))
        if not all(own.holds(path) for own, path in zip(formulation.paths, paths, strict=True)):
            return None
        start = np.zeros(len(formulation.matrix.cost))
        start[: len(self.assembly.carried)] = values[self.assembly.carried]
        return formulation.completed(paths, start, only_strict=True)

    def offer(self, paths: Paths, values: Floats, is_last: bool) -> bool:
        # The user's variables may have leant on slack, or on a cycle.
        plan = Plan.of_trips(paths)
        is_a_solution = self.incumbent.offer(plan, self._in_model(values))
        return is_a_solution or (is_last and self.incumbent.complete(plan))

    def repair(self, paths: Paths, values: Floats) -> tuple[bool, bool]:
        return self.incumbent.repair(Plan.of_trips(paths), self._in_model(values))

    def complaint_of_slack(self, paths: Paths, values: Floats) -> str:
        return self.incumbent.complaint_of_slack(Plan.of_trips(paths), self._in_model(values))

    def unbounded(self) -> InputError:
        return self.incumbent.unbounded()

    def _in_model(self, values: Floats) -> Floats:
        return self.assembly.to_model @ values
