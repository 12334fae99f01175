"""The arcs that the double-oracle bound removes, from the path's side and from the rival's."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from robustsp.kinds.budgeted.lightest import offer_lightest
from robustsp.kinds.budgeted.tuning import A_LOOK
from robustsp.kinds.regret.corridors import is_vast, play_in_a_corridor
from robustsp.kinds.regret.double_oracle import Play, play_rounds
from robustsp.kinds.regret.problem import RegretCore
from robustsp.kinds.regret.sides import Sides
from robustsp.kinds.regret.tuning import RegretTuning
from robustsp.search.tracker import Tracker
from robustsp.tolerances import DOT_ERROR


def reduce_both_sides(
    sides: Sides, tracker: Tracker[RegretCore], seeks_paths: bool = True, in_haste: bool = False
) -> Play:
    """Bound the problem and remove arcs from both sides, in turns, while that pays.

    Unless it `seeks_paths`, no time goes to good paths that the game does not meet by itself.
    `in_haste` is as in `Play`.
    """
    path, rival = sides.offer_midpoint(tracker)
    tuning = tracker.tuning[RegretTuning]
    rows = sides.graph.rows
    rounds = tuning.first_rounds
    core = tracker.core
    is_plain = core.sums is None and tracker.wanted == 1
    if is_plain:  # Then an optimal path is shortest in some scenario, just as a rival is.
        sides = sides.keep(sides.can_be_shortest(path))
    elif seeks_paths and not tracker.closed:
        offer_lightest(tracker, core.typical_costs(), A_LOOK)
    state = replace(Play.of(sides, tracker.bound), in_haste=in_haste)
    idle_share = tuning.idle_share_in_haste if in_haste else tuning.idle_share
    state = replace(state, paths=[(state.routes.arcs_at(rows[path]), 1.0)], rivals=[rows[rival]])
    if is_vast(state, tracker):
        return state if tracker.closed else play(state, tracker, rounds, publish=True)
    while not tracker.closed:
        before = len(state.routes)
        state = play(state, tracker, rounds, publish=True)
        if seeks_paths and not (is_plain or tracker.closed):
            _reply_within_limits(state, tracker)
        if rounds == tuning.most_rounds and len(state.routes) > idle_share * before:
            break
        rounds = tuning.most_rounds
    return state


def _reply_within_limits(state: Play, tracker: Tracker[RegretCore]) -> None:
    """Offer the best feasible replies to the rivals' mixture, which prices alone may not find."""
    core = tracker.core
    flow = np.zeros(len(core.closed))
    costs = 0.0
    for rival, share in zip(state.rivals, state.shares, strict=True):
        flow[rival] += share
        costs += share * core.lower[rival].sum()
    rows = np.unique(state.routes.rows)
    weights = np.zeros(len(flow))
    width = core.upper[rows] - core.lower[rows]
    share_without = np.maximum(1 - flow[rows], 0)
    weights[rows] = core.lower[rows] + width * share_without
    offer_lightest(tracker, weights, A_LOOK, costs * (1 + DOT_ERROR), rows=rows)


def play(state: Play, tracker: Tracker, rounds: int, publish: bool = False) -> Play:
    """Play on from a state for `rounds`, or in a corridor; then reduce both sides.

    An arc stays a candidate only if the bound on the paths over it is below the cutoff.

    With `publish`, the state covers the whole problem, and the tracker is told each bound.
    """
    if is_vast(state, tracker):
        state, through = play_in_a_corridor(state, tracker, publish)
    else:
        state, rivals_bound = play_rounds(state, tracker, rounds, publish)
        state = replace(state, bound=max(state.bound, rivals_bound.bound))
        through = rivals_bound.through(tracker.cutoff)
    if state.bound >= tracker.cutoff:
        return replace(state, bound=math.inf)
    kept = through < tracker.cutoff
    sides = state.sides
    candidate = np.zeros(len(sides.graph), dtype=bool)
    candidate[sides.graph.arcs_at(state.routes.rows[kept])] = True
    sides = sides.narrowed(candidate)
    tuning = tracker.tuning[RegretTuning]
    if state.corridor is None:
        may_gain = publish or len(sides.graph) > tuning.arcs_worth_fewer_rivals
    else:
        may_gain = publish and candidate.mean() < tuning.few_candidates
    if may_gain:
        sides = sides.without_idle_rivals()
    return replace(state, sides=sides).keep(kept)
