"""The cut loop for a model whose paths, rows, variables and objective may be anything."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyomo.core as pyo

from robustsp.algorithms.tracker import Stop, Tracker
from robustsp.arrays import Floats, Ints, Mask
from robustsp.errors import InputError
from robustsp.milp import slack, subtours
from robustsp.milp.additions import Additions
from robustsp.milp.anchors import Anchors
from robustsp.milp.blocks import PathBlock, Paths, blocks_with_paths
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
    """Here paths are a solution only together with values for all the other variables.

    Nothing counts until `Matrix.admits` it, in the user's own units. A row whose big M is beyond
    the solver's tolerance is left out, which keeps the solver's bound true. If the solution then
    breaks it, the part is split on the row's switch, and with that fixed the M is gone.
    """

    most_anchors = 12  # For each block.

    def __init__(
        self,
        model: pyo.ConcreteModel,
        tracker: Tracker,
        settings: SolverSettings,
        searches: Callable[[str], Searches],
    ):
        super().__init__(model, tracker, settings)
        self.searches = searches
        self.best: Floats | None = None
        self.matrix, kept = subtours.on_simple_paths(self._without_idle_paths(), self.blocks)
        self.additions = Additions(self.compiled, self.matrix, kept, self.blocks)
        self.anchors = [Anchors(each, self.most_anchors) for each in self.additions.of]
        self._pushed = slack.pushed_up(self.additions)
        if certain := [each for each in self._pushed if each.is_certain]:
            raise InputError(slack.complaint(certain))
        self._pattern = abs(self.matrix.rows.coefficients)
        self._tried: set[bytes] = set()
        self._sizes: dict[tuple[float, ...], Floats] = {}
        self._forbidden: list[Rows] = []
        self._tangents: list[Rows] = []
        self._has_scouted = self._has_far_tangents = False

    def try_paths(self, paths: Paths, is_urgent: bool = False) -> bool:
        """Offer paths with the best values of the user's variables; say if any fit.

        Unless it `is_urgent`, that is tried once and briefly.
        """
        matrix, key = self.matrix, self.columns_of(paths).tobytes()
        if (key in self._tried and not is_urgent) or not all(
            map(PathBlock.fits, self.blocks, paths)
        ):
            return False
        self._tried.add(key)
        values = self.completed(paths, matrix.rounded(np.zeros(len(matrix.cost))))
        if (is_open := self.additions.is_users & (matrix.lower < matrix.upper)).any():
            lower, upper = (
                np.where(is_open, side, values) for side in (matrix.lower, matrix.upper)
            )
            own = replace(matrix, lower=lower, upper=upper, rows=self.additions.rows, squares=[])
            seconds = max(is_urgent * self.tracker.remaining / 2, TUNING.seconds_to_complete)
            outcome = adapter_for("highs")(own, SolverSettings()).solve(seconds, strict=True)
            if outcome.termination is Termination.INTERRUPT:
                raise KeyboardInterrupt
            values = values if outcome.values is None else matrix.rounded(outcome.values)
        return self._offer(paths, values)

    def sizes(self, scales: tuple[float, ...]) -> Floats:
        if scales not in self._sizes:
            self._sizes[scales] = ranges.guessed_sizes(self.matrix, super().sizes(scales))
        return self._sizes[scales]

    def matrix_of(self, part: Part) -> Matrix:
        sizes, forbidden = self.sizes(part.scales), [] if part.has_fixed_paths else self._forbidden
        matrix = self.narrowed(part)[0].with_rows(part.rows + forbidden + self._tangents)
        if part.seeks_any:
            matrix = replace(matrix, cost=0 * matrix.cost)
        if (ranges.row_ranges(matrix, sizes) > OUT_OF_SCALE).any():
            matrix = propagated(matrix, 1e3 * np.maximum(sizes, 1.0))
        matrix = self._without_big_ms(with_least_big_ms(matrix), part)
        if self.best is not None and not part.seeks_any:
            best, seconds = self.tracker.objective, self.tracker.remaining
            matrix = ranges.without_heavy_costs(matrix, sizes, best, seconds)
        for anchors in self.anchors:
            matrix = anchors.connected(matrix, anchors.nodes)
        return matrix

    def narrowed(self, part: Part) -> tuple[Matrix, Mask]:
        """The matrix of a part without the rows and columns that are idle there; and its rows."""
        rows, kept = self.matrix.rows, np.ones(len(self.matrix.rows), dtype=bool)
        for block, added in zip(self.blocks, self.additions.of, strict=True):
            arcs, needed_rows = part.upper[block.x] > 0, self.searches(block.core.kind).needed_rows
            if needed_rows and 2 * arcs.sum() < len(arcs) and added.is_used_through_its_value:
                name, needed = needed_rows(block.core, block.graph.rows[arcs])
                places, indices = added.rows_of(name)
                kept[places] = np.isin(indices, needed)
        is_live = (part.lower != 0) | (part.upper != 0)
        is_broken_by_zero = (rows.lower > 0) | (rows.upper < 0)
        kept &= (self._pattern @ is_live > 0) | is_broken_by_zero
        matrix = replace(self.matrix, lower=part.lower, upper=part.upper, rows=rows.take(kept))
        return without_idle_columns(matrix), kept

    def start(self) -> Floats | None:
        if self.best is None or (paths := self.paths(self.best)) is None:
            return None
        start = np.r_[self.best, np.zeros(self.adapter.width - len(self.best))]
        for anchors, arcs in zip(self.anchors, paths, strict=True):
            anchors.fill(arcs, start)
        return start

    def take(self, values: Floats, is_last: bool = False) -> None:
        values = self.matrix.rounded(values)
        if (paths := self.paths(values)) is None:
            return
        is_solution = self._offer(paths, self.completed(paths, values))
        if not all(block.is_strict for block in self.blocks):
            as_solved = self.completed(paths, values, only_strict=True)
            is_solution |= self._offer(paths, as_solved, is_noisy=True)
        if is_last and not is_solution:  # The user's variables may have leant on slack.
            is_solution = self.try_paths(paths)
        if self.part.seeks_any and is_solution:
            raise self._unbounded()

    def move_on(self, values: Floats, paths: Paths, outcome: Outcome) -> list[Rows]:
        part, values = self.part, self.matrix.rounded(values)
        assert outcome.objective is not None
        if cuts := self._against_limits(paths):
            return [] if part.has_fixed_paths else cuts + self.matrix.tangents(values)
        if cuts := self.against_cycles(values, paths):
            return cuts
        is_exact = self._repair(values, paths)
        if self.is_confirmed(outcome.objective):
            return []
        # A tangent that is there already is broken only within the solver's tolerance.
        point = values[self.matrix.curved[1]].tobytes()
        if point not in self._seen and (tangents := self.matrix.tangents(values)):
            self._seen.add(point)
            self._tangents += tangents
            return tangents
        broken = self._left_out.take(self._left_out.violated(values, self.matrix.integer))
        switch = ranges.switch_of(self._bounded(), broken)
        if switch is None and self._leans_on_slack(values, paths, outcome.objective):
            return []
        if switch is None and not part.has_fixed_paths:
            self._split_off(paths)
            self._forbidden.append(self.forbid(paths))
            return self._forbidden[-1:]
        if switch is None:
            switch = ranges.switch_of(self._bounded(), self.matrix.rows)
        if switch is not None:
            self._split_at(switch, values[switch])
        elif not is_exact:
            self.proof.doubt(part.bound, "no values for the continuous variables pass the check")
        return []

    def against_cycles(self, values: Floats, paths: Paths) -> list[Rows]:
        return [
            cut
            for anchors, arcs in zip(self.anchors, paths, strict=True)
            for cut in anchors.against_cycles(values, arcs, self.part.upper, self.adapter)
        ]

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

    def _without_idle_paths(self) -> Matrix:
        """A deactivated block has no path and no value, even where an active row mentions it."""
        lower, upper = self.matrix.lower.copy(), self.matrix.upper.copy()
        active = {id(each.block) for each in self.blocks}
        for block in blocks_with_paths(self.model, active=None):
            if id(block) not in active:
                idle = PathBlock(block, self.model, self.compiled)
                columns = np.r_[idle.every, idle.auxiliary]
                lower[columns] = upper[columns] = 0.0
        return replace(self.matrix, lower=lower, upper=upper)

    def _unbounded(self) -> InputError:
        message = "the model is unbounded; bound the variables in its objective."
        return InputError(
            f"{message} Or {slack.complaint(self._pushed)}" if self._pushed else message
        )

    def _leans_on_slack(self, values: Floats, paths: Paths, claimed: float) -> bool:
        """Whether the solution pushes a worst case up. If so, that settles the part."""
        true_values = self.completed(paths, values)
        inflated = [each for each in self._pushed if each.is_inflated(values, true_values)]
        if not inflated:
            return False
        if self.part.seeks_any:
            raise self._unbounded()
        self.try_paths(paths, is_urgent=True)
        if not self.is_confirmed(claimed):
            self.proof.doubt(self.part.bound, slack.complaint(inflated), reason=None)
            # Only a solution that is as good as this one can still spare us the error.
            self.tracker.discard_from(claimed + self.precision.noise)
        return True

    def _bounded(self) -> Matrix:
        return replace(self.matrix, lower=self.part.lower, upper=self.part.upper)

    def _without_big_ms(self, matrix: Matrix, part: Part) -> Matrix:
        spans = ranges.row_ranges(matrix, self.sizes(part.scales))
        is_beyond_trust = spans > adapter_for(self.settings.name).trusted_range
        has_few_switches = ranges.count_of_switches(matrix) <= TUNING.few_big_ms
        is_wide = is_beyond_trust | ((spans > OUT_OF_SCALE) & has_few_switches)
        if is_wide.sum() > TUNING.few_big_ms:
            is_wide = is_beyond_trust
            if is_wide.sum() > TUNING.few_big_ms and not (self._has_scouted or part.seeks_any):
                self._scout(matrix, part)
        self.strict = bool((spans[~is_wide] > OUT_OF_SCALE).any())
        self._left_out = matrix.rows.take(is_wide)
        return replace(matrix, rows=matrix.rows.take(~is_wide)) if is_wide.any() else matrix

    def _scout(self, matrix: Matrix, part: Part) -> None:
        """With many big Ms our own branching may never end; let the solver find a solution."""
        self._has_scouted = True
        self.load(part, matrix)
        outcome = self.adapter.solve(self.tracker.remaining / 2, strict=True)
        if outcome.termination is Termination.INTERRUPT:
            raise KeyboardInterrupt
        if outcome.values is not None and (paths := self.paths(outcome.values)) is not None:
            self._repair(self.completed(paths, self.matrix.rounded(outcome.values)), paths)

    def _repair(self, values: Floats, paths: Paths) -> bool:
        """Offer the best solution with these integers; say if it is certain that none is better."""
        matrix = self._holding(paths)
        with self.tracker.phase("repair"):
            best = repaired(matrix, values, self.sizes(self.part.scales), self.tracker.remaining)
        if best.termination in STOP_REASONS:
            raise Stop(STOP_REASONS[best.termination])
        if best.values is None:
            return best.termination is Termination.INFEASIBLE
        is_solution = self._offer(paths, best.values)
        if is_solution and self.part.seeks_any:
            raise self._unbounded()
        return is_solution

    def _holding(self, paths: Paths) -> Matrix:
        """The matrix with these paths fixed, and with the strict blocks at their true values."""
        lower, upper = self.matrix.lower.copy(), self.matrix.upper.copy()
        true_values = self.completed(paths, lower, only_strict=True)
        for block in self.blocks:
            held = np.r_[block.x, block.auxiliary] if block.is_strict else block.x
            lower[held] = upper[held] = true_values[held]
        return replace(self.matrix, lower=lower, upper=upper)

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

    def _split_off(self, paths: Paths) -> None:
        """Open the part with these paths alone, where the other variables are easy to get right."""
        held, bound = self._holding(paths), self.tracker.bound
        # It holds more than the part in hand has of these paths, since they are forbidden to all.
        alone = Part(held.lower, held.upper, self.part.scales, bound, has_fixed_paths=True)
        cause = "the solver's tolerance lets many paths seem better than they are"
        self.proof.split([alone], cause)

    def _offer(self, paths: Paths, values: Floats, is_noisy: bool = False) -> bool:
        """Keep a solution if it is the best yet; say whether it is a solution at all."""
        chosen = np.flatnonzero(self.additions.is_arc & (values > 0))
        if not np.array_equal(chosen, np.sort(self.columns_of(paths))):
            return False
        if not (self.matrix.admits(values) and all(map(PathBlock.fits, self.blocks, paths))):
            return False
        objective, rows = self.matrix.value(values), self.rows_of(paths)
        noise = LIMIT_TOLERANCE * float(np.abs(self.matrix.cost * values).sum())
        if self.has_own_objective:
            defined = self.blocks[0].score(paths[0])
            objective = defined if abs(objective - defined) <= noise else objective
        is_same_path = self.tracker.rows is not None and np.array_equal(rows, self.tracker.rows)
        if objective < self.tracker.objective - (noise if is_noisy and is_same_path else 0.0):
            self.best = values
            self.tracker.accept(rows, objective)
        return True

    def _against_limits(self, paths: Paths) -> list[Rows]:
        """Rows against each path that breaks its problem's limits; the model may lack those."""
        cuts = []
        for block, arcs in zip(self.blocks, paths, strict=True):
            if not block.fits(arcs):
                cuts.append(Rows.single(block.x[arcs], 1.0, upper=len(arcs) - 1))
                cuts += _limits_in_the_worst_case(block, arcs)
        self._forbidden += cuts
        return cuts


def _limits_in_the_worst_case(block: PathBlock, arcs: Ints) -> list[Rows]:
    """Each limit that a path breaks, as it holds for all paths in this one's worst scenario."""
    sums, rows, cuts = block.blueprint.sums, block.graph.rows, []
    if sums is None:
        return []
    for index in np.flatnonzero(sums.robust_use(rows[arcs]) > sums.capacity).tolist():
        shares = sums.use_in_worst_scenario(index, rows[arcs])[rows] / sums.capacity[index]
        cuts.append(Rows.single(block.x, np.minimum(shares, 2), upper=1))
    return cuts
