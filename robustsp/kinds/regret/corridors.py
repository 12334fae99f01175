"""The game on a vast graph: played in a corridor, and checked by a search of the whole.

The bound of `double_oracle.py` holds for any flow w of rivals, so the rivals may be confined to the
corridor. The shortest path under the weights u − (u − l)·w must be sought in the whole graph. But
those weights are below u only on the rivals' arcs, so that path seldom leaves the corridor, and the
check mostly confirms the bound. Where it does not, the corridor takes in the paths that escaped and
the game is played again, which costs far less than splitting the node.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from robustsp.arrays import Floats, Ints, Mask, among_the_least
from robustsp.kinds.regret.double_oracle import Play, RivalBound, play_rounds
from robustsp.kinds.regret.tuning import RegretTuning
from robustsp.search.tracker import Tracker


def is_vast(state: Play, tracker: Tracker) -> bool:
    if tracker.rows is None or tracker.core.sums is not None or tracker.wanted > 1:
        return False
    tuning = tracker.tuning[RegretTuning]
    arcs = len(state.sides.graph)
    return arcs > tuning.arcs_of_a_vast_graph and arcs > tuning.vast_arcs_a_hop * len(tracker.rows)


def play_in_a_corridor(state: Play, tracker: Tracker, is_root: bool) -> tuple[Play, Floats]:
    """The state with new strategies, bound and corridor; and the bound over each of its routes."""
    graph = state.sides.graph
    tuning = tracker.tuning[RegretTuning]
    assert tracker.rows is not None
    count = tuning.added_arcs_a_hop * len(tracker.rows)
    arc_of = graph.arcs_at(state.routes.rows)
    inside = _first_corridor(state, arc_of)
    through = np.full(len(arc_of), -math.inf)
    rounds = tuning.corridor_rounds_at_the_root if is_root else tuning.corridor_rounds_at_a_node
    for _ in range(tuning.turns_at_the_root if is_root else tuning.turns_at_a_node):
        kept = through < tracker.cutoff
        if kept.mean() < tuning.worth_a_subgraph:
            state = state.keep(kept)
            arc_of = arc_of[kept]
            through = through[kept]
        state, flow, bound_inside = _play_inside(state, inside, arc_of, tracker, rounds)
        tracker.checkpoint()
        rivals_bound = RivalBound.of(state, arc_of, flow)
        state = replace(state, bound=max(state.bound, rivals_bound.bound))
        if is_root:
            tracker.raise_bound(rivals_bound.bound)
        if state.bound >= tracker.cutoff:
            break
        tracker.checkpoint()
        latest = rivals_bound.through(tracker.cutoff)
        through = np.maximum(through, latest)
        inside[arc_of[among_the_least(latest, count)]] = True
        gap = tracker.cutoff - rivals_bound.bound
        if is_root:
            inside |= _near_the_best_rival(state, arc_of, count, tracker)
        elif tracker.cutoff - bound_inside > tuning.share_confirmed * gap:
            break  # The corridor itself leaves most of the gap, so a wider one would gain little.
    return replace(state, corridor=graph.rows[inside]), through


def _first_corridor(state: Play, arc_of: Ints) -> Mask:
    """The arcs of the paths and rivals in play and of the last corridor, with a route for sure."""
    graph = state.sides.graph
    inside = np.zeros(len(graph) + 1, dtype=bool)  # The last place takes the rows that have no arc.
    for rows in state.rivals:
        inside[graph.arcs_at(rows)] = True
    if state.corridor is not None:
        inside[graph.arcs_at(state.corridor)] = True
    inside = inside[:-1]
    for walk, _ in state.paths:
        inside[arc_of[walk]] = True
    if not graph.subgraph(np.flatnonzero(inside)).has_route():
        inside[graph.forward(state.sides.lower).path()] = True
    return inside


def _near_the_best_rival(state: Play, arc_of: Ints, count: int, tracker: Tracker) -> Mask:
    """About so many arcs of the whole graph that serve a rival best against the paths' mixture."""
    sides = state.sides
    path_flow = np.zeros(len(state.sides.graph))
    for walk, share in state.paths:
        path_flow[arc_of[walk]] += share
    tracker.checkpoint()
    reply = sides.graph.forward(sides.lower + sides.width * path_flow)
    tracker.checkpoint()
    longest = reply.length + tracker.tuning[RegretTuning].rivals_excess * tracker.cutoff
    return among_the_least(reply.through(longest), count)


def _play_inside(
    state: Play, inside: Mask, arc_of: Ints, tracker: Tracker, rounds: int
) -> tuple[Play, Floats, float]:
    """The strategies, rivals' flow and value of the game on these arcs. May add a rival to them."""
    sides = state.sides
    kept = inside[arc_of]
    narrow = replace(state, sides=sides.keep(inside)).keep(kept)
    flow = np.zeros(len(inside))
    # A regret against the corridor's rivals alone is at most the true one. So paths that are found
    # there go to a tracker of their own, and are judged again on the whole graph.
    own = tracker.scratch(tracker.core)
    assert tracker.rows is not None
    own.accept(tracker.rows, tracker.objective)
    narrow, rivals_bound = play_rounds(narrow, own, rounds, publish=False)
    flow[inside] = rivals_bound.flow
    rivals = narrow.rivals
    arcs = np.flatnonzero(kept)
    if own.rows is not None and own.objective < tracker.objective:
        rival = sides.judge(sides.graph.arcs_at(own.rows), tracker)[1]
        inside[rival] = True
        rivals = [*rivals, sides.graph.rows[rival]]
    paths = [(arcs[walk], share) for walk, share in narrow.paths]
    return replace(state, paths=paths, rivals=rivals, shares=()), flow, rivals_bound.bound
