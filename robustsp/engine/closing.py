"""The last step: the optimum on the corridors, by the cut loop."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.colgen.incumbent import Plans
from robustsp.colgen.own_rows import OwnRows
from robustsp.colgen.path_model import PathModel
from robustsp.colgen.searches import SearchesOf
from robustsp.colgen.tuning import EngineTuning
from robustsp.engine.assembly import Assembly, assembled
from robustsp.errors import InputError
from robustsp.milp.anchors import Anchors
from robustsp.milp.cut_loop import CutLoop
from robustsp.milp.formulation import Paths
from robustsp.milp.judge import ModelJudge
from robustsp.milp.proof import Proof
from robustsp.milp.tuning import MilpTuning
from robustsp.search.tracker import SolveState
from robustsp.solvers import SolverSettings


@dataclass
class Closing:
    """All corridors share one `proof`, so that a doubt on narrow ones is not forgotten."""

    model: PathModel
    own_rows: list[OwnRows]
    plans: Plans
    state: SolveState
    proof: Proof
    settings: SolverSettings
    searches: SearchesOf
    warm_start: bool

    def solve(
        self, corridors: list[Ints], bound: float = -math.inf, outside: float = math.inf
    ) -> None:
        """`bound` holds for all solutions, and `outside` for those that leave these corridors."""
        pairs = zip(self.model.trips, corridors, strict=True)
        self.state.checkpoint(
            self.state.tuning[EngineTuning].bytes_an_arc
            * sum(len(rows) for trip, rows in pairs if trip.is_unwritten)
        )
        assembly = assembled(self.model, corridors, self.state, self.searches)
        solutions = _OnCorridors(assembly, self.plans)
        judge = ModelJudge(
            assembly.formulation, solutions, self._anchors(assembly), self.state, self.settings
        )
        CutLoop(judge, self.state, self.proof, self.settings, self.warm_start).run(bound, outside)

    def _anchors(self, assembly: Assembly) -> Anchors:
        """A column attracts cycles if the objective or a row gains by it, a short row the more."""
        rows, paths = self.model.user_rows, assembly.formulation.paths
        lengths = np.diff(rows.coefficients.indptr)[rows.owners()]
        in_rows = np.bincount(
            rows.coefficients.indices,
            rows.helps_to_rise() / lengths,
            len(self.model.matrix.cost),
        )
        attraction = (assembly.formulation.matrix.cost < 0) + in_rows @ abs(assembly.to_model)
        stops = []
        for trip, own, known in zip(self.model.trips, paths, self.own_rows, strict=True):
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
    plans: Plans

    def start(self) -> Floats | None:
        formulation, paths, values = self.assembly.formulation, self.plans.paths, self.plans.values
        if paths is None or values is None:
            return None
        if not all(own.holds(path) for own, path in zip(formulation.paths, paths, strict=True)):
            return None
        start = np.zeros(len(formulation.matrix.cost))
        start[: len(self.assembly.carried)] = values[self.assembly.carried]
        return formulation.completed(paths, start, only_strict=True)

    def offer(self, paths: Paths, values: Floats, is_last: bool) -> bool:
        # The user's variables may have leant on slack, or on a cycle.
        return self.plans.offer(paths, self._in_model(values)) or (
            is_last and self.plans.complete(paths)
        )

    def repair(self, paths: Paths, values: Floats) -> tuple[bool, bool]:
        return self.plans.repair(paths, self._in_model(values))

    def complaint_of_slack(self, paths: Paths, values: Floats) -> str:
        return self.plans.complaint_of_slack(paths, self._in_model(values))

    def unbounded(self) -> InputError:
        return self.plans.unbounded()

    def _in_model(self, values: Floats) -> Floats:
        return self.assembly.to_model @ values
