"""The cut loop for a model whose rows, variables and objective may be anything."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyomo.core as pyo

from robustsp.algorithms.tracker import Stop, Tracker
from robustsp.arrays import Floats, Ints, Mask
from robustsp.errors import InputError
from robustsp.milp import subtours
from robustsp.milp.additions import Additions
from robustsp.milp.program import STOP_REASONS, Program
from robustsp.milp.proof import Part
from robustsp.milp.searches import Searches
from robustsp.milp.tuning import TUNING
from robustsp.solvers import Matrix, Outcome, Rows, SolverSettings, Termination, adapter_for, ranges
from robustsp.solvers.matrix import tangent
from robustsp.solvers.presolve import propagated, with_least_big_ms, without_idle_columns
from robustsp.solvers.repair import repaired
from robustsp.tolerances import LIMIT_TOLERANCE, OUT_OF_SCALE

_FAR_TANGENTS = [sign * 10.0**power for power in range(0, 7, 2) for sign in (1, -1)]


class UserProgram(Program):
    """Here a path is a solution only together with values for all the other variables.

    Nothing counts until `Matrix.admits` it, in the user's own units. A row whose big M is beyond
    the solver's tolerance is left out, which keeps the solver's bound true. If the solution then
    breaks it, the part is split on the row's switch, and with that fixed the M is gone.
    """

    most_anchors = 12  # Nodes that get a flow of their own; see `subtours.connection`.

    def __init__(
        self,
        model: pyo.ConcreteModel,
        tracker: Tracker,
        settings: SolverSettings,
        searches: Searches,
    ):
        super().__init__(model, tracker, settings)
        self.searches = searches
        self.best: Floats | None = None
        every = self.compiled.columns(model.x.values())
        self.matrix, kept = subtours.on_simple_paths(self.matrix, self.graph, self.x, every)
        self.additions = Additions(model, self.compiled, self.matrix, kept, self.x)
        self.is_built = self.additions.is_built
        self._anchors = self.additions.stops[0][: self.most_anchors]
        self._flows: list[tuple[int, Ints]] = []  # Each loaded anchor, and the arcs of its flow.
        self._pattern = abs(self.matrix.rows.coefficients)
        self._tried: set[bytes] = set()
        self._rows_by_arc: tuple[Ints, Ints] | None = None
        self._sizes: dict[float, Floats] = {}
        self._forbidden: list[Rows] = []
        self._tangents: list[Rows] = []
        self._has_scouted = self._has_far_tangents = False

    def try_heuristic_path(self) -> None:
        """Take the problem's own first path if it happens to keep the user's constraints."""
        scratch = Tracker(
            self.blueprint.core, self.tracker.remaining / 4, 0.0, self.tracker.memory_bytes
        )
        with suppress(Stop), self.tracker.phase("warm start"):
            self.searches.first_look(scratch)
        if scratch.rows is not None:
            self.try_path(scratch.rows)

    def try_path(self, rows: Ints) -> None:
        """Offer a path with the best values of the user's variables, if it has any that fit."""
        matrix, core = self.matrix, self.blueprint.core
        if rows.tobytes() in self._tried or not core.fits(rows):
            return
        self._tried.add(rows.tobytes())
        values = self.completed(rows, matrix.rounded(np.zeros(len(matrix.cost))))
        is_open = ~self.is_built & (self.additions.arc_of < 0) & (matrix.lower < matrix.upper)
        if is_open.any():
            lower, upper = (
                np.where(is_open, side, values) for side in (matrix.lower, matrix.upper)
            )
            own = replace(matrix, lower=lower, upper=upper, rows=self.additions.rows, squares=[])
            seconds = min(self.tracker.remaining, TUNING.seconds_to_complete)
            outcome = adapter_for("highs")(own, SolverSettings()).solve(seconds, strict=True)
            if outcome.termination is Termination.INTERRUPT:
                raise KeyboardInterrupt
            values = values if outcome.values is None else matrix.rounded(outcome.values)
        self._offer(rows, values)

    def sizes(self, size: float) -> Floats:
        if size not in self._sizes:
            self._sizes[size] = ranges.guessed_sizes(self.matrix, super().sizes(size))
        return self._sizes[size]

    def matrix_of(self, part: Part) -> Matrix:
        sizes, forbidden = self.sizes(part.size), [] if part.is_one_path else self._forbidden
        matrix = self.narrowed(part)[0].with_rows(part.rows + forbidden + self._tangents)
        if part.seeks_any:
            matrix = replace(matrix, cost=0 * matrix.cost)
        if (ranges.row_ranges(matrix, sizes) > OUT_OF_SCALE).any():
            matrix = propagated(matrix, 1e3 * np.maximum(sizes, 1.0))
        matrix = self._without_big_ms(with_least_big_ms(matrix), part)
        if self.best is not None and not part.seeks_any:
            best, seconds = self.tracker.objective, self.tracker.remaining
            matrix = ranges.without_heavy_costs(matrix, sizes, best, seconds)
        return self.connected(matrix, self._anchors)

    def narrowed(self, part: Part) -> tuple[Matrix, Mask]:
        """The matrix of a part without the rows and columns that are idle there; and its rows."""
        core, kept = self.blueprint.core, np.ones(len(self.matrix.rows), dtype=bool)
        arcs, needed_rows = part.upper[self.x] > 0, self.searches.needed_rows
        if needed_rows and 2 * arcs.sum() < len(arcs) and self.additions.speaks_only_of_the_path:
            name, needed = needed_rows(core, self.graph.rows[arcs])
            places, indices = self._rows_by_arc = self._rows_by_arc or self.additions.rows_of(name)
            kept[places] = np.isin(indices, needed)
        is_live = (part.lower != 0) | (part.upper != 0)
        rows = self.matrix.rows
        kept &= (self._pattern @ is_live > 0) | (rows.lower > 0) | (rows.upper < 0)
        matrix = replace(self.matrix, lower=part.lower, upper=part.upper, rows=rows.take(kept))
        return without_idle_columns(matrix), kept

    def connected(self, matrix: Matrix, anchors: list[int]) -> Matrix:
        """The matrix with a flow to each anchor, so that no detached cycle can visit one."""
        arcs, self._flows = np.flatnonzero(matrix.upper[self.x] > 0), []
        for anchor in anchors:
            rows = subtours.connection(self.graph, self.x, arcs, len(matrix.cost), anchor)
            matrix = matrix.with_columns(len(arcs)).with_rows(rows)
            self._flows.append((anchor, arcs))
        return matrix

    def start(self) -> Floats | None:
        if self.best is None or (path := self.path(self.best)) is None:
            return None
        flows = [
            np.isin(arcs, path[: 1 + np.r_[np.flatnonzero(self.graph.head[path] == anchor), -1][0]])
            for anchor, arcs in self._flows
        ]
        return np.concatenate([self.best, *flows])

    def take(self, values: Floats) -> None:
        values = self.matrix.rounded(values)
        if (arcs := self.path(values)) is not None:
            rows = self.graph.rows[arcs]
            is_solution = self._offer(rows, self.completed(rows, values))
            if (self._offer(rows, values, is_noisy=True) or is_solution) and self.part.seeks_any:
                raise InputError("the model is unbounded; bound the variables in its objective.")

    def move_on(self, values: Floats, arcs: Ints, outcome: Outcome) -> list[Rows]:
        part, values = self.part, self.matrix.rounded(values)
        if self.blueprint.core.score(self.graph.rows[arcs]) == math.inf:
            return (
                []
                if part.is_one_path
                else [self._forbid_for_good(arcs), *self._against_limits(arcs)]
            )
        if cuts := self.against_cycles(values, arcs):
            return cuts
        exact = self._repair(values, arcs)
        if outcome.objective is not None and self.is_confirmed(outcome.objective):
            return []
        # A tangent that is there already is broken only within the solver's tolerance.
        point = values[self.matrix.curved[1]].tobytes()
        if point not in self._seen and (tangents := self.matrix.tangents(values)):
            self._seen.add(point)
            self._tangents += tangents
            return tangents
        broken = self._left_out.take(self._left_out.violated(values, self.matrix.integer))
        switch = ranges.switch_of(self._bounded(), broken)
        if switch is None and not part.is_one_path:
            self._split_off_path(arcs)
            return [self._forbid_for_good(arcs)]
        if switch is None:
            switch = ranges.switch_of(self._bounded(), self.matrix.rows)
        if switch is not None:
            self._split_at(switch, values[switch])
        elif not exact:
            self.proof.doubt(part.bound, "no values for the continuous variables pass the check")
        return []

    def on_unbounded(self) -> None:
        part = self.part
        if (switch := ranges.switch_of(self._bounded(), self._left_out)) is not None:
            self._split_at(switch, float(np.clip(0.0, part.lower[switch], part.upper[switch])))
        elif len(self._left_out):
            self.proof.doubt(part.bound, "a row's coefficients lie too far apart")
        elif self.matrix.squares and not self._has_far_tangents:
            self._has_far_tangents = True
            self._tangents += [
                tangent(*pair, at) for pair in self.matrix.squares for at in _FAR_TANGENTS
            ]
            self.proof.open(part)
        elif not part.seeks_any:
            self.proof.open(replace(part, seeks_any=True))

    def _bounded(self) -> Matrix:
        return replace(self.matrix, lower=self.part.lower, upper=self.part.upper)

    def _without_big_ms(self, matrix: Matrix, part: Part) -> Matrix:
        spans = ranges.row_ranges(matrix, self.sizes(part.size))
        is_wide = spans > OUT_OF_SCALE
        if is_wide.sum() > TUNING.few_big_ms:
            is_wide = spans > adapter_for(self.settings.name).trusted_range
            if is_wide.sum() > TUNING.few_big_ms and not (self._has_scouted or part.seeks_any):
                self._scout(matrix, part)
        self.strict = bool((spans[~is_wide] > OUT_OF_SCALE).any())
        self._left_out = matrix.rows.take(is_wide)
        return replace(matrix, rows=matrix.rows.take(~is_wide)) if is_wide.any() else matrix

    def _scout(self, matrix: Matrix, part: Part) -> None:
        """With many big Ms our own branching may never end; let the solver find a solution."""
        self._has_scouted, self._flows = True, []
        self.load(part, matrix)
        outcome = self.adapter.solve(self.tracker.remaining / 2, strict=True)
        if outcome.termination is Termination.INTERRUPT:
            raise KeyboardInterrupt
        if outcome.values is not None and (arcs := self.path(outcome.values)) is not None:
            self._repair(
                self.completed(self.graph.rows[arcs], self.matrix.rounded(outcome.values)), arcs
            )

    def _repair(self, values: Floats, arcs: Ints) -> bool:
        """Offer the best solution with these integers; say if it is certain that none is better."""
        with self.tracker.phase("repair"):
            best = repaired(self.matrix, values, self.sizes(self.part.size), self.tracker.remaining)
        if best.termination in STOP_REASONS:
            raise Stop(STOP_REASONS[best.termination])
        if best.values is None:
            return best.termination is Termination.INFEASIBLE
        is_solution = self._offer(self.graph.rows[arcs], best.values)
        if is_solution and self.part.seeks_any:
            self.take(best.values)
        return is_solution

    def _split_at(self, column: int, value: float) -> None:
        """Replace the part by those in which an integer is at `value`, above it and below it."""
        part, parts = self.part, []
        for low, high in [(value, value), (value + 1, math.inf), (-math.inf, value - 1)]:
            lower, upper = part.lower.copy(), part.upper.copy()
            lower[column], upper[column] = max(low, lower[column]), min(high, upper[column])
            if lower[column] <= upper[column]:
                parts.append(replace(part, lower=lower, upper=upper))
        name = self.compiled.variables[column].name
        self.proof.split(parts, f"{name} and others have a big M beyond the solver's tolerance")

    def _split_off_path(self, arcs: Ints) -> None:
        """Open the part with this path alone, where the other variables are easy to get right."""
        lower, upper = self.matrix.lower.copy(), self.matrix.upper.copy()
        upper[self.x] = 0.0
        lower[self.x[arcs]] = upper[self.x[arcs]] = 1.0
        # It holds more than the part in hand has of this path, since the path is forbidden to all.
        alone = Part(lower, upper, self.part.size, self.tracker.bound, is_one_path=True)
        self.proof.split(
            [alone], "the solver's tolerance lets many paths seem better than they are"
        )

    def _forbid_for_good(self, arcs: Ints) -> Rows:
        self._forbidden.append(self.forbid(arcs))
        return self._forbidden[-1]

    def _offer(self, rows: Ints, values: Floats, is_noisy: bool = False) -> bool:
        """Keep a solution if it is the best yet; say whether it is a solution at all."""
        if not np.array_equal(values[self.x] > 0, self.graph.mask_of(rows)):
            return False
        if (
            not self.matrix.admits(values)
            or (defined := self.blueprint.core.score(rows)) == math.inf
        ):
            return False
        objective = self.matrix.value(values)
        noise = LIMIT_TOLERANCE * float(np.abs(self.matrix.cost * values).sum())
        if self.has_own_objective and abs(objective - defined) <= noise:
            objective = defined
        is_same_path = self.tracker.rows is not None and np.array_equal(rows, self.tracker.rows)
        if objective < self.tracker.objective - (noise if is_noisy and is_same_path else 0.0):
            self.best = values
            self.tracker.accept(rows, objective)
        return True

    def against_cycles(self, values: Floats, path: Ints) -> list[Rows]:
        cuts = []
        for nodes in subtours.detached_cycles(self.graph, values[self.x] > 0.5, path):
            interest = self.additions.interest
            anchor = int(nodes[interest[nodes].argmax()])
            cuts.append(subtours.entry_cut(self.graph, self.x, nodes, anchor))
            # A node that the user's rows speak of would draw one cycle after another.
            is_wanted = interest[anchor] > 0 and anchor not in self._anchors
            if is_wanted and len(self._anchors) < self.most_anchors:
                arcs = np.flatnonzero(self.part.upper[self.x] > 0)
                rows = subtours.connection(self.graph, self.x, arcs, self.adapter.width, anchor)
                self._anchors.append(anchor)
                self._flows.append((anchor, arcs))
                self.adapter.add_columns(len(arcs))
                self.adapter.add_rows(rows)
        return cuts

    def _against_limits(self, arcs: Ints) -> list[Rows]:
        """Each limit that a path breaks, in its worst scenario; the model may lack that row."""
        sums, rows, cuts = self.blueprint.sums, self.graph.rows, []
        for index in (
            np.flatnonzero(sums.robust_use(rows[arcs]) > sums.capacity).tolist() if sums else []
        ):
            assert sums is not None
            use = sums.use_in_worst_scenario(index, rows[arcs])
            cuts.append(
                Rows.single(self.x, np.minimum(use[rows] / sums.capacity[index], 2), upper=1)
            )
        self._forbidden += cuts
        return cuts
