"""Plans from the master's solutions: by rounding, by diving, and by choosing among its paths."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, hstack

from robustsp.arrays import Floats, Ints, joined, resized
from robustsp.colgen.branching import fractional_integers, fractional_paths, is_whole
from robustsp.colgen.caps import Caps
from robustsp.colgen.incumbent import Incumbent
from robustsp.colgen.master import MasterSolution
from robustsp.colgen.master_rows import linked_flows
from robustsp.colgen.model import Plan
from robustsp.colgen.node import ColumnGeneration, Node
from robustsp.colgen.pricing import Effort
from robustsp.colgen.rerouting import Rerouting
from robustsp.colgen.restrictions import Restrictions
from robustsp.colgen.tuning import EngineTuning
from robustsp.search.tracker import SolveState
from robustsp.solvers import Matrix, Rows, SolverSettings, Termination, adapter_for
from robustsp.tolerances import SOLVER_TOLERANCE

_MOST_UNITS_REROUTED = 200_000


class Heuristics:
    """`least_alone` has a bound on what each commodity adds where no row counts."""

    def __init__(
        self,
        generation: ColumnGeneration,
        caps: Caps,
        incumbent: Incumbent,
        least_alone: Floats,
        state: SolveState,
    ) -> None:
        self.generation, self._master = generation, generation.master
        self._model, self._pool = generation.master.model, generation.master.pool
        self._caps, self._incumbent, self._least_alone = caps, incumbent, least_alone
        self._state, self._tuning = state, state.tuning[EngineTuning]
        self._next_rounding = 0
        self._rng = np.random.default_rng(0)
        commodities = self._model.commodities
        # A route that is moved leaves its customers unserved, so rerouting is for other paths.
        self._can_reroute = (
            bool(len(caps)) and commodities.is_whole.all() and not commodities.is_a_route.any()
        )

    def from_paths_alone(self, first: Plan, known: Plan) -> None:
        """Send each commodity's least amount on one path, and then also the optional trips.

        That path is one that is `known`, or else its best where no row counts.
        """
        model, cost = self._model, self._model.matrix.cost
        least = model.most_amounts(model.matrix.lower)
        with_optional = np.where(
            model.takes_one_path, model.most_amounts(model.matrix.upper), least
        )
        # Many trips are rerouted far sooner from the master's solution.
        is_few = len(model.commodities) < self._tuning.trips_worth_a_dive
        for paths in [Plan.joined([known, first]).first_of_each(), first][not len(known.owner) :]:
            for amounts in (least, with_optional):
                plan = replace(paths, amounts=amounts[paths.owner])
                plan = plan.take(np.flatnonzero(plan.amounts))
                if is_few and self._incumbent.plan is None:
                    self.try_plan(plan, cost)
                elif not self._state.closed:
                    self._incumbent.complete(plan)

    def watch(self, node: Node) -> bool:
        """Take what a round's solution is worth, and say whether more rounds would gain little."""
        solution, state, tuning = node.solution, self._state, self._tuning
        if solution is None or not node.is_feasible:
            return False
        gap, left = state.objective - node.bound, solution.objective - node.bound
        if is_whole(self._model, self._pool, solution):
            # Checking a city's plan takes as long as a round, so it must be worth that.
            is_wanted = node.is_converged or 2 * left <= gap or left <= state.gap * abs(node.bound)
            if is_wanted and solution.objective < state.objective:
                self.offer(solution)
            return False
        if gap == math.inf and node.rounds >= self._next_rounding:
            self._next_rounding = 2 * node.rounds
            self.by_rounding(node)
        if (
            len(node.gaps) > tuning.patience
            and left > (1 - tuning.stall) * node.gaps[-tuning.patience]
        ):
            return True
        if state.objective == math.inf:
            return left <= tuning.enough_with_no_plan * abs(solution.objective)
        return left <= tuning.enough_of_the_gap * min(gap, abs(solution.objective))

    def in_the_tree(self, node: Node, count: int) -> None:
        """Seek plans from the node that is the tree's `count`-th."""
        for find in (self.by_rounding, self.by_diving, self.by_choosing):
            if node.bound < self._state.cutoff:
                find(node)

    def plan_of(self, solution: MasterSolution) -> tuple[Plan, Floats]:
        """The paths and values of a solution that has no fractions but for the LP's noise."""
        is_whole = self._model.commodities.is_whole[self._pool.owner[: len(solution.amounts)]]
        plan = self._pool.plan(np.where(is_whole, np.rint(solution.amounts), solution.amounts))
        return plan, self._model.matrix.rounded(solution.point)

    def offer(self, solution: MasterSolution) -> bool:
        plan, values = self.plan_of(solution)
        return self._incumbent.offer(plan, values) or self._incumbent.repair(plan, values)[0]

    def by_rounding(self, node: Node) -> None:
        if node.solution is not None:
            self.try_plan(self._rounded(node.solution), node.solution.prices.costs)

    def try_plan(self, plan: Plan, costs: Floats) -> None:
        """Offer a plan. If it overfills a cap, reroute it first, at these reduced costs."""
        self._incumbent.complete(plan)
        if not self._can_reroute or self._state.closed or plan.amounts.sum() > _MOST_UNITS_REROUTED:
            return
        pricing = self.generation.pricing
        rerouting = Rerouting(self._model, plan, self._caps, pricing, self._state)
        if rerouting.repair(costs, self._rng):
            self._take(rerouting.plan)
            rerouting.improve(self._least_alone)
            self._take(rerouting.plan)

    def by_shaking(self, node: Node) -> None:
        """Put some commodities of the incumbent on the paths that the LP gives them, and reroute."""
        if (solution := node.solution) is None:
            return
        wanted, failures = self._rounded(solution), 0
        while (
            self._can_reroute and failures < self._tuning.shakes_in_vain and not self._state.closed
        ):
            if (plan := self._incumbent.plan) is None:
                return
            before = self._incumbent.objective
            is_shaken = self._rng.random(len(self._model.commodities)) < self._tuning.share_shaken
            staying = plan.take(np.flatnonzero(~is_shaken[plan.owner]))
            moved = wanted.take(np.flatnonzero(is_shaken[wanted.owner]))
            self.try_plan(Plan.joined([staying, moved]), solution.prices.costs)
            failures = 0 if self._incumbent.objective < before else failures + 1

    def by_diving(self, start: Node) -> None:
        """Fix a few of the LP's fractions, generate paths again, and so on to the last."""
        if self._can_reroute and not self._model.has_integers and self._incumbent.plan is not None:
            return  # Under plain caps, rerouting gives better plans in far less time.
        node = start
        with self._master.keeping_the_box():
            while (solution := node.solution) and solution.objective < self._state.cutoff:
                deeper = self._rounding_integers(node.within, solution)
                deeper = deeper or self._fixing_paths(node.within, solution)
                if deeper is None or (node is not start and not node.is_feasible):
                    break
                node = Node(deeper)
                self.generation.improve(node, Effort.SEARCHES, self._is_enough_for_a_dive)
        self.by_rounding(node)

    def by_choosing(self, node: Node) -> None:
        """Solve the MILP on the pool's paths of least reduced cost, and those of the incumbent."""
        solution, pool = node.solution, self._pool
        if solution is None:
            return
        costs = pool.lines @ resized(solution.prices.costs, pool.width)
        excess = costs - solution.worth[pool.owner]
        is_whole = self._model.commodities.is_whole[pool.owner]
        may_gain = ~is_whole | (solution.objective + excess < self._state.cutoff)
        useful = np.flatnonzero(may_gain & node.within.allow(pool.owner, pool.paths))
        paths = useful[
            np.argsort(excess[useful], kind="stable")[: self._tuning.paths_to_choose_from]
        ]
        self.solve_on(paths, self._model.matrix.lower, self._model.matrix.upper)

    def solve_on(self, paths: Ints, lower: Floats, upper: Floats) -> None:
        """The MILP on these paths of the pool and the incumbent's, within these bounds."""
        incumbent, pool, state = self._incumbent, self._pool, self._state
        users, start = np.flatnonzero(~self._model.is_of_paths), None
        if incumbent.plan is not None and incumbent.values is not None:
            own = pool.add(incumbent.plan.owner, incumbent.plan.paths)
            paths = np.union1d(paths, own)
            amounts = np.bincount(own, incumbent.plan.amounts, len(pool))
            start = np.r_[incumbent.values[users], amounts[paths]]
        matrix = self._choice_among(users, paths, lower, upper)

        def take(found: Floats | None, bound: float = 0.0) -> None:
            state.report()
            if found is not None:
                found, values = matrix.rounded(found), np.zeros(len(lower))
                values[users] = found[: len(users)]
                plan = Plan(pool.owner[paths], pool.paths.take(paths), found[len(users) :])
                self._take_from_a_solver(plan, values)

        settings = SolverSettings(nodes=self._tuning.nodes_to_choose)
        solver = adapter_for("highs")(matrix, settings, matrix.sizes, None, state.checkpoint)
        outcome = solver.solve(state.remaining, start=start, watch=take, strict=True)
        take(outcome.values)
        if outcome.termination is Termination.INTERRUPT:
            raise KeyboardInterrupt

    def _take_from_a_solver(self, plan: Plan, values: Floats) -> None:
        is_used = plan.amounts > 1e-9 * self._master.units.amount[plan.owner]
        plan = plan.take(np.flatnonzero(is_used))
        if not self._incumbent.offer(plan, values):
            self._incumbent.complete(plan)

    def _take(self, plan: Plan) -> None:
        self._incumbent.complete(plan)
        self._pool.add(plan.owner, plan.paths)

    def _rounded(self, solution: MasterSolution) -> Plan:
        """Each whole commodity's amounts rounded down, and what is left on its largest remainders."""
        commodities, amounts = self._model.commodities, solution.amounts.copy()
        used = np.flatnonzero(amounts)
        used = used[commodities.is_whole[self._pool.owner[used]]]
        owner, floors = self._pool.owner[used], np.floor(amounts[used] + SOLVER_TOLERANCE)
        wanted = commodities.amount + np.rint(
            np.append(solution.point, 0.0)[commodities.amount_column]
        )
        left = wanted - np.bincount(owner, floors, len(commodities))
        order = np.lexsort((floors - amounts[used], owner))
        rank = np.arange(len(used)) - owner[order].searchsorted(owner[order])
        amounts[used[order]] = floors[order] + (rank < left[owner[order]])
        return self._pool.plan(amounts)

    def _is_enough_for_a_dive(self, node: Node) -> bool:
        return node.rounds >= self._tuning.rounds_in_a_dive * (1 if node.is_feasible else 10)

    def _step(self, count: int) -> int:
        return math.ceil(self._tuning.share_of_a_dive * count)

    def _rounding_integers(
        self, within: Restrictions, solution: MasterSolution
    ) -> Restrictions | None:
        """Round up the user's integers that are nearest to that; or if none is near, round down."""
        columns = fractional_integers(self._model, solution)
        if self._model.commodities.is_a_route.any():  # The size of a fleet follows from its routes.
            columns = np.setdiff1d(columns, self._model.commodities.amount_column)
        if not len(columns):
            return None
        values = solution.point[columns]
        nearest = np.argsort(-(values % 1), kind="stable")[: self._step(len(columns))]
        is_near = values[nearest] % 1 >= 0.5
        is_near[0] |= self._model.matrix.cost[columns[nearest[0]]] > 0
        if is_near.any():
            return within.with_bounds(
                columns[nearest[is_near]], lower=np.ceil(values[nearest[is_near]])
            )
        least = np.argsort(values % 1, kind="stable")[: self._step(len(columns))]
        return within.with_bounds(columns[least], upper=np.floor(values[least]))

    def _fixing_paths(self, within: Restrictions, solution: MasterSolution) -> Restrictions | None:
        """Round up some paths that still fit, the heaviest and fullest first."""
        paths = fractional_paths(self._model, self._pool, solution)
        if not len(paths):
            return None
        pool, caps, commodities = self._pool, self._caps, self._model.commodities
        fixed, width = dict(within.least_amounts), len(within.lower)
        if commodities.is_a_route.any():
            full = np.flatnonzero(solution.amounts > 1 - SOLVER_TOLERANCE)
            fixed |= {int(p): float(np.floor(solution.amounts[p] + SOLVER_TOLERANCE)) for p in full}
        amounts = np.array(list(fixed.values()))
        sums = amounts @ pool.lines[list(fixed)][:, :width] @ caps.by_column
        left = self._model.most_amounts(within.upper)
        np.subtract.at(left, pool.owner[list(fixed)], amounts)
        priority = (
            solution.amounts[paths] % 1 * np.maximum(commodities.weight[pool.owner[paths]], 1e-100)
        )
        count = 1 if commodities.is_a_route.any() else self._step(len(np.unique(pool.owner[paths])))
        wanted = count
        for path in paths[np.argsort(-priority, kind="stable")].tolist():
            more = np.ceil(solution.amounts[path]) - fixed.get(path, 0.0)
            use = more * (pool.lines[[path]][:, :width] @ caps.by_column)
            overflows = caps.overflow(sums, use.indices, use.data)[caps.only_fills[use.indices]]
            if count and more <= left[pool.owner[path]] and not overflows.any():
                fixed[path] = fixed.get(path, 0.0) + more
                sums[use.indices] += use.data
                left[pool.owner[path]] -= more
                count -= 1
            if not count:
                break
        if count == wanted:
            return None
        room = tuple(map(np.minimum, within.room, caps.room(sums)))
        return replace(within, least_amounts=fixed, room=room)

    def _choice_among(self, users: Ints, paths: Ints, lower: Floats, upper: Floats) -> Matrix:
        """The model over the user's columns, and then an amount for each of these paths."""
        model, pool, master = self._model, self._pool, self._master
        given, commodities, owner = model.matrix, model.commodities, pool.owner[paths]
        keys, links, _ = linked_flows(
            model, Plan(owner, pool.paths.take(paths), np.ones(len(paths)))
        )
        master.rows.link(keys[lower[links] < 1], links[lower[links] < 1])
        rows, lines = master.rows.of_all_nodes(), pool.lines[paths]
        coefficients = hstack([rows.coefficients[:, users], rows.coefficients @ lines.T])
        varying = np.flatnonzero(commodities.amount_column >= 0)
        columns = np.r_[
            len(users) + np.arange(len(paths)),
            users.searchsorted(commodities.amount_column[varying]),
        ]
        signs = np.repeat([1.0, -1.0], [len(paths), len(varying)])
        sent = csr_array(
            (signs, (joined([owner, varying]), columns)),
            (len(commodities), len(users) + len(paths)),
        )
        all_rows = [
            replace(rows, coefficients=csr_array(coefficients)),
            Rows(sent, commodities.amount, commodities.amount),
        ]
        is_whole = commodities.is_whole[owner]
        return Matrix(
            cost=np.r_[given.cost[users], lines @ resized(given.cost, pool.width)],
            offset=given.offset,
            lower=np.r_[lower[users], np.zeros(len(paths))],
            upper=np.r_[upper[users], model.most_amounts(upper)[owner]],
            integer=np.r_[given.integer[users], is_whole],
            rows=Rows.stack(all_rows, len(users) + len(paths)),
            sizes=np.r_[
                resized(given.sizes, len(lower))[users], master.units.amount[owner] * ~is_whole
            ],
        )
