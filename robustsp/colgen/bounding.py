"""The second step: a bound by generating paths.

Move the rows into the objective at any duals y of the right signs. Then every solution costs at
least

    L(y) = offset + y·sides + Σ (trips) the least that a path adds + Σ (user's columns) their least,

where paths and columns are priced at the reduced costs c − y·A. That holds whatever y is, so a
stopped run has a bound too, and none rests on the master's arithmetic.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from robustsp.arrays import Floats, Ints, Mask
from robustsp.colgen.master import Master, MasterSolution
from robustsp.colgen.path_model import PathModel
from robustsp.colgen.pricer import Answer, Pricer
from robustsp.colgen.tolls import SharedTrees, Tolls
from robustsp.colgen.tuning import EngineTuning
from robustsp.search.tracker import SolveState
from robustsp.solvers import Rows
from robustsp.tolerances import LIMIT_TOLERANCE, SAFELY, SOLVER_TOLERANCE, TIE


@dataclass(frozen=True)
class Prices:
    """Duals, with the reduced `costs` by column and the `constant` that they give.

    `noise` is the size, for each cost, of a rounding error that the duals may have caused.
    `gates` has for each trip the rows of its gated arcs and their columns.
    """

    duals: Floats
    costs: Floats
    noise: Floats
    constant: float
    gates: list[dict[int, int]]

    @classmethod
    def at(
        cls, duals: Floats, rows: Rows, cost: Floats, offset: float, gates: list[dict[int, int]]
    ) -> Prices:
        side = np.where(duals > 0, rows.lower, rows.upper)
        duals = np.where(np.isfinite(side), duals, 0.0)
        moved = np.flatnonzero(duals)
        entries, refunds = rows.coefficients[moved], duals[moved] * side[moved]
        moved_in = np.abs(duals[moved]) @ abs(entries)
        noise = LIMIT_TOLERANCE * (np.abs(cost) + moved_in) * (moved_in > 0)
        constant = offset + refunds.sum() - (1 - SAFELY) * np.abs(refunds).sum()
        return cls(duals, cost - duals[moved] @ entries, noise, float(constant), gates)

    def tolls(self, model: PathModel, number: int) -> Tolls:
        tolls = Tolls.of(model.trips[number], self.costs)
        if not (gated := self.gates[number]):
            return tolls
        rows, columns = (np.fromiter(each, np.intp, len(gated)) for each in (gated, gated.values()))
        is_priced = columns < len(self.costs)  # The master may have made more since.
        return tolls.plus(rows[is_priced], self.costs[columns[is_priced]])


@dataclass(frozen=True)
class DualBound:
    """L(y) is `value`. `least` has what each trip's path adds to it at least.

    A solution in which trip k has a path that adds t costs at least value + entry[k] + t −
    least[k]. `entry` is 0, unless the bound leaves an optional trip out.
    """

    value: float
    prices: Prices
    least: Floats
    entry: Floats


def bound_at(model: PathModel, prices: Prices, least: Floats) -> DualBound:
    """An optional trip adds its least only if it is used, so that joins the cost of its `used`."""
    matrix, width = model.matrix, len(model.matrix.cost)
    costs, noise, upper = prices.costs[:width].copy(), prices.noise[:width], matrix.upper.copy()
    entry = np.zeros(len(least))
    optional = np.array(
        [n for n, trip in enumerate(model.trips) if trip.used is not None], dtype=np.intp
    )
    used = np.array([model.trips[n].used for n in optional], dtype=np.intp)
    has_no_path = least[optional] == np.inf
    upper[used[has_no_path]] = 0.0
    np.add.at(costs, used[~has_no_path], least[optional][~has_no_path])
    needed = np.delete(least, optional)
    if (needed == np.inf).any() or (matrix.lower > upper).any():
        return DualBound(math.inf, prices, least, entry)
    entry[optional] = np.where(matrix.lower[used] > 0, 0.0, np.maximum(costs[used], 0.0))
    cheap_end = np.where(costs > 0, matrix.lower, upper)
    # A cost that is zero but for rounding does not make an unbounded column worth anything.
    counts = ~model.is_of_paths & (costs != 0) & (cheap_end != 0)
    counts &= np.isfinite(cheap_end) | (np.abs(costs) > noise)
    terms = np.r_[costs[counts] * cheap_end[counts], needed]
    if (costs < -noise)[model.slack_columns].any() or (terms == -np.inf).any():
        return DualBound(-math.inf, prices, least, entry)
    value = prices.constant + terms.sum() - 2 * (1 - SAFELY) * np.abs(terms).sum()
    return DualBound(float(value), prices, least, entry)


class Bounding:
    """Prices the trips in rounds. `best` is the highest bound so far, which the solve is told of.

    Attributes
    ----------
    free, alone, least_alone
        The prices at which no row counts; each trip's good paths there, best first; and its bound.
    solution
        The master's last.
    """

    def __init__(
        self, model: PathModel, pricers: list[Pricer], state: SolveState, is_coupled: bool
    ) -> None:
        self._model, self._pricers, self._state = model, pricers, state
        # Trips from one source follow each other, since they may share a tree.
        self._order = sorted(range(len(pricers)), key=lambda number: pricers[number].core.source)
        matrix, no_gates = model.matrix, [dict[int, int]() for _ in pricers]
        self.free = Prices.at(
            np.zeros(len(matrix.rows)), matrix.rows, matrix.cost, matrix.offset, no_gates
        )
        seconds = (
            self._state.tuning[EngineTuning].seconds_for_a_bound
            if is_coupled
            else self._state.tuning[EngineTuning].seconds_for_the_answer
        )
        self.least_alone = np.full(len(pricers), -np.inf)
        answers = self.answers(self.free, np.full(len(pricers), np.inf), seconds)
        self.alone = [each.paths for each in answers]
        self.least_alone = np.array([each.bound for each in answers])
        self.best = bound_at(model, self.free, self.least_alone)
        self.solution: MasterSolution | None = None
        is_few = len(pricers) < self._state.tuning[EngineTuning].trips_worth_a_dive
        self._searches_left = (
            self._state.tuning[EngineTuning].searches_with_few_trips if is_few else math.inf
        )
        state.raise_bound(self.best.value)

    def answers(
        self, prices: Prices, worth: Floats, seconds: float, among: Mask | None = None
    ) -> list[Answer]:
        """Price each trip by a tree, and for so many seconds by a search if that may do better."""
        trees, found = SharedTrees(), [Answer(-math.inf) for _ in self._pricers]
        floors = self._floors(prices)
        for number in self._order:
            if among is not None and not among[number]:
                continue
            floor = float(floors[number])
            if worth[number] <= floor + TIE * abs(floor):
                found[number] = Answer(floor, [], True)
                continue
            pricer = self._pricers[number]
            if (known := pricer.by_a_known_tree(prices.costs, worth[number], trees)) is not None:
                found[number] = known
                continue
            self._state.checkpoint()
            tolls, key = prices.tolls(self._model, number), pricer.tree_key(prices.costs)
            found[number] = quick = pricer.by_a_tree(
                tolls, worth[number], trees, key, among is None
            )
            if seconds and not quick.is_exact:
                least = min([worth[number], *(pricer.cost(tolls, path) for path in quick.paths)])
                slow = pricer.by_a_search(tolls, least, seconds)
                paths = sorted(slow.paths + quick.paths, key=lambda path: pricer.cost(tolls, path))
                found[number] = Answer(max(quick.bound, slow.bound), paths, slow.is_exact)
        return found

    def _floors(self, prices: Prices) -> Floats:
        """Where the duals only add tolls, no path adds less than the trip's least without them."""
        model, free = self._model, self.free.costs
        added = prices.costs[: len(free)] - free
        if (added[model.is_of_paths] < 0).any() or added[model.measure_columns].any():
            return np.full(len(self._pricers), -np.inf)
        return self.least_alone

    def improve(self, master: Master) -> None:
        """Generate paths until the master's LP can lift the bound little more.

        Searches are called only when trees find no path that the LP wants. Paths are sought
        between the LP's duals and the best ones so far, until that too finds none.
        """
        state, history = self._state, []
        searches, smoothing = False, self._state.tuning[EngineTuning].smoothing
        self.solution = solution = master.solve()
        for _ in range(self._state.tuning[EngineTuning].most_pricing_rounds):
            if solution is None or state.closed or self._is_near(solution):
                return
            self._searches_left -= searches
            if self._searches_left < 0 and state.objective < math.inf:
                return
            is_wanted = self._round(master, solution, smoothing, searches)
            if searches:
                history.append(solution.objective - self.best.value)
            if is_wanted:
                searches, smoothing = False, self._state.tuning[EngineTuning].smoothing
            elif not searches:
                searches = True
                continue
            elif smoothing:
                smoothing = 0.0
                continue
            elif (
                not solution.pays_penalties
                or self._is_infeasible(master, solution)
                or not master.raise_penalty()
            ):
                return
            else:
                searches, smoothing, history = False, self._state.tuning[EngineTuning].smoothing, []
            self.solution = solution = master.solve()
            has_stalled = len(history) > self._state.tuning[EngineTuning].patience
            if (
                has_stalled
                and history[-1]
                > (1 - self._state.tuning[EngineTuning].stall)
                * history[-self._state.tuning[EngineTuning].patience]
            ):
                return

    def prices_of(self, master: Master, duals: Floats, with_objective: bool = True) -> Prices:
        cost, offset = master.cost * with_objective, self._model.matrix.offset * with_objective
        return Prices.at(
            _padded(duals, len(master.rows)), master.rows, cost, offset, master.gate_columns
        )

    def _round(
        self, master: Master, solution: MasterSolution, smoothing: float, searches: bool
    ) -> bool:
        """Price all trips once, and say whether that gave a path that lowers the LP."""
        smoothing *= self.best.value > -math.inf
        own, best = (
            _padded(each, len(master.rows)) for each in (solution.duals, self.best.prices.duals)
        )
        prices = self.prices_of(master, (1 - smoothing) * own + smoothing * best)
        self._state.counts["pricing_rounds"] += 1
        answers = self.answers(
            prices,
            master.cheapest(prices.costs),
            searches * self._state.tuning[EngineTuning].seconds_for_a_bound,
        )
        bound = bound_at(self._model, prices, np.array([each.bound for each in answers]))
        if bound.value > self.best.value:
            self.best = bound
            self._state.raise_bound(bound.value)
        return self.add_paths(master, solution, [each.paths for each in answers])

    def add_paths(self, master: Master, solution: MasterSolution, paths: list[list[Ints]]) -> bool:
        """Give the master these paths of each trip, and say whether any of them lowers its LP."""
        known = len(master.paths)
        if not master.add_paths(
            [(number, path) for number, own in enumerate(paths) for path in own]
        ):
            return False
        costs = self.prices_of(master, solution.duals).costs
        is_old = np.arange(len(master.paths)) < known
        before, after = master.cheapest(costs, is_old), master.cheapest(costs)
        after, before = after[after < np.inf], before[after < np.inf]
        return bool((after < before - LIMIT_TOLERANCE * np.abs(after)).any())

    def _is_near(self, solution: MasterSolution) -> bool:
        gap = min(self._state.objective - self.best.value, abs(solution.objective))
        share = (
            self._state.tuning[EngineTuning].enough_of_the_gap
            if self._state.objective < math.inf
            else self._state.tuning[EngineTuning].enough_with_no_plan
        )
        return not solution.pays_penalties and solution.objective - self.best.value <= share * gap

    def _is_infeasible(self, master: Master, solution: MasterSolution) -> bool:
        """With no objective, every solution costs 0. So L(y) > 0 shows that there is none."""
        if self._state.objective < math.inf:
            return False
        prices = self.prices_of(master, solution.duals, with_objective=False)
        answers = self.answers(
            prices,
            master.cheapest(prices.costs),
            self._state.tuning[EngineTuning].seconds_for_a_bound,
        )
        bound = bound_at(self._model, prices, np.array([each.bound for each in answers]))
        is_priced = prices.duals != 0
        largest = master.rows.per_row(np.maximum, np.abs(master.rows.coefficients.data), 0.0)
        sides = np.abs(np.where(prices.duals > 0, master.rows.lower, master.rows.upper))
        size = np.abs(prices.duals[is_priced]) @ (largest + sides)[is_priced]
        if bound.value > SOLVER_TOLERANCE * size:
            self._state.prove()
        return self._state.closed


def _padded(duals: Floats, count: int) -> Floats:
    """Rows that joined the pool later have no price."""
    return np.r_[duals, np.zeros(count - len(duals))]
