"""The third step: plans from the master, by diving, rerouting and choosing among its paths."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from robustsp.arrays import Floats, Ints, joined, resized
from robustsp.colgen.bounding import Bounding, Prices
from robustsp.colgen.incumbent import Plans
from robustsp.colgen.master import Master, MasterSolution
from robustsp.colgen.path_model import PathModel
from robustsp.colgen.rerouting import Rerouting
from robustsp.colgen.tuning import EngineTuning
from robustsp.milp.formulation import Paths
from robustsp.search.tracker import SolveState
from robustsp.solvers import Matrix, Rows, SolverSettings, Termination, adapter_for
from robustsp.tolerances import SOLVER_TOLERANCE


@dataclass
class Finding:
    model: PathModel
    state: SolveState
    plans: Plans
    bounding: Bounding
    rerouting: Rerouting

    def from_paths_alone(self, held: dict[int, Ints | None]) -> None:
        """Start from the paths that the variables hold, and from the other trips' own best."""
        trips, alone = self.model.trips, self.bounding.alone
        own = [paths[0] if paths else None for paths in alone]
        if any(trip.used is not None for trip in trips):
            needed = [
                None if trip.used is not None else path
                for trip, path in zip(trips, own, strict=True)
            ]
            self._try(needed, self.bounding.free)
        known = {number: path for number, path in held.items() if trips[number].admits(path)}
        if known and self.plans.paths is None:
            self._try(
                [known.get(number, path) for number, path in enumerate(own)], self.bounding.free
            )
        if not self.state.closed:
            # Many trips are rerouted far sooner from the master's solution.
            is_needed = (
                self.plans.paths is None
                and len(trips) < self.state.tuning[EngineTuning].trips_worth_a_dive
            )
            self._try(own, self.bounding.free, is_needed)

    def by_rounding(self, master: Master, solution: MasterSolution) -> None:
        """Give each trip the path that has most of it, and reroute at the LP's prices."""
        self._try(
            _likeliest(self.model, master, solution), self.bounding.best.prices, master=master
        )

    def by_shaking(self, master: Master) -> None:
        """Put some trips of the incumbent on the paths that the LP gives them, and reroute."""
        solution, rng, failures = self.bounding.solution, np.random.default_rng(0), 0
        if solution is None or not len(self.rerouting.caps):
            return
        wanted = _likeliest(self.model, master, solution)
        while (
            failures < self.state.tuning[EngineTuning].shakes_in_vain
            and self.plans.paths
            and not self.state.closed
        ):
            before, paths = self.state.objective, list(self.plans.paths)
            for number in np.flatnonzero(
                rng.random(len(paths)) < self.state.tuning[EngineTuning].share_shaken
            ).tolist():
                paths[number] = wanted[number]
            self._try(paths, self.bounding.best.prices, master=master)
            failures = 0 if self.state.objective < before else failures + 1

    def by_diving(self, master: Master) -> None:
        """Fix a few of the LP's fractions, price the other trips again, and so on to the last."""
        matrix, caps = self.model.matrix, self.rerouting.caps
        caps.fill([])
        is_free = np.ones(len(self.model.trips), dtype=bool)
        integers = master.user_columns[matrix.integer[master.user_columns]]
        if len(caps) and not len(integers) and self.plans.paths is not None:
            return  # Under plain caps, rerouting gives better plans in far less time.
        barred: list[Ints] = []
        solution = master.solve()
        try:
            while solution is not None:
                values = solution.shares[master.column_of_variable(integers)]
                has_rounded = self._round_integers(master, integers, values)
                if not has_rounded and not self._fix_trips(master, solution, is_free, barred):
                    self.by_rounding(master, solution)
                    return
                solution = self._repriced(master, is_free, barred)
        finally:
            master.set_bounds(joined(barred), 0.0, np.inf)
            own = matrix.lower[integers], matrix.upper[integers]
            master.set_bounds(master.column_of_variable(integers), *own)

    def by_choosing(self, master: Master) -> None:
        """Solve the MILP in which each trip chooses one of the master's paths."""
        model, best, state = self.model, self.bounding.best, self.state
        incumbent = self._columns_of_the_incumbent(master)
        columns = np.flatnonzero(master.trip_of >= 0)
        if np.isfinite(best.value):
            costs = np.r_[best.prices.costs, np.zeros(len(master.cost) - len(best.prices.costs))]
            excess = master.footprints_of(columns) @ costs - best.least[master.trip_of[columns]]
            columns = np.union1d(columns[best.value + excess < state.cutoff], incumbent)
        matrix, start = _choice_among(model, master, columns), None
        if self.plans.values is not None:
            start = np.r_[self.plans.values[master.user_columns], np.isin(columns, incumbent)]
        seconds = min(
            self.state.tuning[EngineTuning].seconds_a_trip_to_choose * len(model.trips),
            state.remaining / 2,
        )

        def take(values: Floats | None, bound: float = 0.0) -> None:
            state.report()
            if values is not None:
                paths: Paths = [None] * len(model.trips)
                for column in columns[values[len(master.user_columns) :] > 0.5].tolist():
                    paths[master.trip_of[column]] = master.paths[column]
                self.plans.complete(paths)

        sizes = resized(model.matrix.sizes[master.user_columns], len(matrix.cost))
        solver = adapter_for("highs")(matrix, SolverSettings(), sizes, None, state.checkpoint)
        outcome = solver.solve(seconds, start=start, watch=take)
        take(outcome.values)
        if outcome.termination is Termination.INTERRUPT:
            raise KeyboardInterrupt

    def _columns_of_the_incumbent(self, master: Master) -> Ints:
        pairs = [(n, path) for n, path in enumerate(self.plans.paths or []) if path is not None]
        master.add_paths(pairs)
        return np.array([master.column_of(*pair) for pair in pairs], dtype=np.intp)

    def _try(
        self, paths: Paths, prices: Prices, is_needed: bool = True, master: Master | None = None
    ) -> None:
        """Offer paths. If they overfill a cap and a plan `is_needed`, reroute them first."""
        pairs = zip(self.model.trips, paths, strict=True)
        if any(path is None and trip.used is None for trip, path in pairs):
            return
        if self.plans.complete(paths) and master is None:
            return
        if not is_needed or not len(self.rerouting.caps):
            return
        if (repaired := self.rerouting.repaired(paths, prices)) is None:
            return
        self.plans.complete(repaired)
        better = self.rerouting.improved(repaired, self.bounding.free, self.bounding.least_alone)
        self.plans.complete(better)
        for each in (repaired, better):
            if master is not None:
                master.add_paths([(n, path) for n, path in enumerate(each) if path is not None])

    def _round_integers(self, master: Master, integers: Ints, values: Floats) -> bool:
        """Round up the user's integers that are nearest to that, if any are fractions."""
        fractions = values - np.floor(values + SOLVER_TOLERANCE)
        places = np.flatnonzero(fractions > SOLVER_TOLERANCE)
        places = places[
            np.argsort(-fractions[places], kind="stable")[: _step(len(places), self.state)]
        ]
        is_up = fractions[places] >= 0.5
        is_up[:1] |= self.model.matrix.cost[integers[places[:1]]] > 0
        places, is_up = (places[is_up], is_up[is_up]) if is_up.any() else (places[-1:], is_up[-1:])
        whole = np.floor(values[places]) + is_up
        master.set_bounds(master.column_of_variable(integers[places]), whole, whole)
        return bool(len(places))

    def _fix_trips(
        self, master: Master, solution: MasterSolution, is_free: np.ndarray, barred: list[Ints]
    ) -> bool:
        """Fix the heaviest of the split trips to paths that fit, and bar their other paths."""
        caps, shares = self.rerouting.caps, solution.shares
        in_use = np.flatnonzero((shares > SOLVER_TOLERANCE) & (master.trip_of[: len(shares)] >= 0))
        is_split = np.bincount(master.trip_of[in_use], minlength=len(is_free)) > 1
        split = sorted(
            np.flatnonzero(is_split & is_free).tolist(), key=lambda n: -self.model.trips[n].demand
        )
        for number in split[: _step(len(split), self.state)]:
            own = in_use[master.trip_of[in_use] == number]
            own = own[np.argsort(-shares[own], kind="stable")]
            chosen = next((column for column in own if self._fits(master, column)), own[0])
            caps.add(number, master.paths[chosen])
            is_free[number] = False
            others = np.flatnonzero(master.trip_of == number)
            barred.append(others[others != chosen])
            master.set_bounds(barred[-1], 0.0, 0.0)
        return bool(split)

    def _fits(self, master: Master, column: int) -> bool:
        caps, path = self.rerouting.caps, master.paths[column]
        assert path is not None
        return not caps.overflow_by(*caps.use_of(int(master.trip_of[column]), path)).any()

    def _repriced(
        self, master: Master, is_free: np.ndarray, barred: list[Ints]
    ) -> MasterSolution | None:
        """The LP's solution once no free trip uses a path that has stopped fitting."""
        solution = master.solve()
        for _ in range(self.state.tuning[EngineTuning].rounds_in_a_dive):
            if solution is None:
                break
            shares, trips = solution.shares, master.trip_of[: len(solution.shares)]
            in_use = np.flatnonzero((shares > SOLVER_TOLERANCE) & (trips >= 0) & is_free[trips])
            misfits = np.array(
                [c for c in in_use.tolist() if not self._fits(master, c)], dtype=np.intp
            )
            prices = self.bounding.prices_of(master, solution.duals)
            found = []
            for number in np.unique(master.trip_of[misfits]).tolist():
                path = self.rerouting.that_fits(number, prices.tolls(self.model, number), np.inf)
                found += [] if path is None else [(number, path)]
            misfits = misfits[np.isin(master.trip_of[misfits], [number for number, _ in found])]
            barred.append(misfits)
            master.set_bounds(misfits, 0.0, 0.0)
            master.add_paths(found)
            prices = self.bounding.prices_of(master, solution.duals)
            answers = self.bounding.answers(prices, master.cheapest(prices.costs), 0.0, is_free)
            is_wanted = self.bounding.add_paths(master, solution, [each.paths for each in answers])
            if not is_wanted and not len(misfits):
                break
            solution = master.solve()
        return solution


def _step(count: int, state: SolveState) -> int:
    return int(np.ceil(state.tuning[EngineTuning].share_of_a_dive * count))


def _likeliest(model: PathModel, master: Master, solution: MasterSolution) -> Paths:
    paths: Paths = [None] * len(model.trips)
    for column in np.argsort(solution.shares, kind="stable").tolist():
        if (number := master.trip_of[column]) >= 0:
            used = model.trips[number].used
            paths[number] = (
                master.paths[column] if used is None or solution.point[used] > 0.5 else None
            )
    return paths


def _choice_among(model: PathModel, master: Master, columns: Ints) -> Matrix:
    """The model over the user's columns, and then a binary for each of these paths."""
    given, users, count = model.matrix, master.user_columns, len(columns)
    footprints = master.footprints_of(np.r_[np.arange(len(users)), columns])
    rows = replace(master.rows, coefficients=csr_array(master.rows.coefficients @ footprints.T))
    optional = [(n, trip.used) for n, trip in enumerate(model.trips) if trip.used is not None]
    trips = joined([master.trip_of[columns], np.array([n for n, _ in optional])])
    places = joined(
        [len(users) + np.arange(count), users.searchsorted([used for _, used in optional])]
    )
    signs = np.repeat([1.0, -1.0], [count, len(optional)])
    is_needed = np.array([trip.used is None for trip in model.trips], dtype=float)
    one_each = Rows(
        csr_array((signs, (trips, places)), (len(is_needed), len(users) + count)),
        is_needed,
        is_needed,
    )
    return Matrix(
        cost=footprints @ master.cost,
        offset=given.offset,
        lower=np.r_[given.lower[users], np.zeros(count)],
        upper=np.r_[given.upper[users], np.ones(count)],
        integer=np.r_[given.integer[users], np.ones(count, dtype=bool)],
        rows=Rows.stack([rows, one_each], len(users) + count),
    )
