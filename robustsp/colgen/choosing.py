"""The restricted master as a MILP: the best plan that the known paths can make."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, hstack

from robustsp.arrays import Floats, Ints, joined, resized
from robustsp.colgen.incumbent import Incumbent
from robustsp.colgen.master import Master
from robustsp.colgen.master_rows import linked_flows
from robustsp.colgen.model import Plan
from robustsp.colgen.node import Node
from robustsp.colgen.tuning import EngineTuning
from robustsp.search.tracker import SolveState
from robustsp.solvers import Matrix, Rows, SolverSettings, Termination, adapter_for
from robustsp.tolerances import LIMIT_TOLERANCE


def choose(node: Node, master: Master, incumbent: Incumbent, state: SolveState) -> None:
    """Solve it for a few nodes, on the paths of least reduced cost and those of the incumbent."""
    pool = master.pool
    paths = _promising(node, master, state)
    users = np.flatnonzero(~master.model.is_of_paths)
    start = None
    if incumbent.plan is not None and incumbent.values is not None:
        own = pool.add(incumbent.plan.owner, incumbent.plan.paths)
        paths = np.union1d(paths, own)
        amounts = np.bincount(own, incumbent.plan.amounts, len(pool))
        start = np.r_[incumbent.values[users], amounts[paths]]
    matrix = _choice_among(master, users, paths)

    def take(found: Floats | None, bound: float = 0.0) -> None:
        state.report()
        if found is None:
            return
        of_users, amounts = np.split(matrix.rounded(found), [len(users)])
        values = np.zeros(len(master.model.matrix.cost))
        values[users] = of_users
        is_used = amounts > LIMIT_TOLERANCE * master.units.amount[pool.owner[paths]]
        plan = Plan(pool.owner[paths[is_used]], pool.paths.take(paths[is_used]), amounts[is_used])
        if not incumbent.offer(plan, values):
            incumbent.complete(plan)

    settings = SolverSettings(nodes=state.tuning[EngineTuning].nodes_to_choose)
    solver = adapter_for("highs")(matrix, settings, matrix.sizes, None, state.checkpoint)
    outcome = solver.solve(state.remaining, start=start, watch=take, strict=True)
    take(outcome.values)
    if outcome.termination is Termination.INTERRUPT:
        raise KeyboardInterrupt


def _promising(node: Node, master: Master, state: SolveState) -> Ints:
    pool = master.pool
    solution = node.solution
    assert solution is not None
    excess = pool.lines @ resized(solution.prices.costs, pool.width) - solution.worth[pool.owner]
    is_whole = master.model.commodities.is_whole[pool.owner]
    may_gain = ~is_whole | (solution.objective + excess < state.cutoff)
    useful = np.flatnonzero(may_gain & node.within.allow(pool.owner, pool.paths))
    most = state.tuning[EngineTuning].paths_to_choose_from
    return useful[np.argsort(excess[useful], kind="stable")[:most]]


def _choice_among(master: Master, users: Ints, paths: Ints) -> Matrix:
    """The model over the user's columns, and then an amount for each of these paths."""
    model = master.model
    given = model.matrix
    pool = master.pool
    owner = pool.owner[paths]
    width = len(users) + len(paths)
    keys, links, _ = linked_flows(model, Plan(owner, pool.paths.take(paths), np.ones(len(paths))))
    may_close = given.lower[links] < 1
    master.rows.link(keys[may_close], links[may_close])
    rows = master.rows.of_all_nodes()
    lines = pool.lines[paths]
    entries = csr_array(hstack([rows.coefficients[:, users], rows.coefficients @ lines.T]))
    is_whole = model.commodities.is_whole[owner]
    sizes = resized(given.sizes, len(given.cost))
    return Matrix(
        cost=np.r_[given.cost[users], lines @ resized(given.cost, pool.width)],
        offset=given.offset,
        lower=np.r_[given.lower[users], np.zeros(len(paths))],
        upper=np.r_[given.upper[users], model.most_amounts(given.upper)[owner]],
        integer=np.r_[given.integer[users], is_whole],
        rows=Rows.stack(
            [replace(rows, coefficients=entries), _sending(master, users, owner)], width
        ),
        sizes=np.r_[sizes[users], master.units.amount[owner] * ~is_whole],
    )


def _sending(master: Master, users: Ints, owner: Ints) -> Rows:
    """For each commodity, Σ its paths − the column of its amount = its fixed amount."""
    commodities = master.model.commodities
    varying = np.flatnonzero(commodities.amount_column >= 0)
    of_paths = len(users) + np.arange(len(owner))
    of_amounts = users.searchsorted(commodities.amount_column[varying])
    signs = np.repeat([1.0, -1.0], [len(owner), len(varying)])
    places = joined([owner, varying]), joined([of_paths, of_amounts])
    entries = csr_array((signs, places), (len(commodities), len(users) + len(owner)))
    return Rows(entries, commodities.amount, commodities.amount)
