"""A bound from a rival that watches the path, and chooses each arc once it has seen the path's.

A mixture of rivals meets every path on some arcs by chance. Where many paths tie, as with equal
intervals, that is all of the gap, and a rival that watches can nearly always step aside.

A node's *level* is its least number of arcs from the source, and a *step* is an arc to the next
level. The rival takes only steps. For each level the path has a first step into it, which the rival
answers. Every other step of the path counts as shared with the rival, and so at its lower cost.
"""

from __future__ import annotations

import numpy as np

from robustsp.arrays import Floats, Ints, Mask
from robustsp.kinds.regret.problem import RegretCore
from robustsp.kinds.regret.sides import Sides
from robustsp.kinds.regret.tuning import RegretTuning
from robustsp.network.graph import Graph
from robustsp.search.tracker import Tracker
from robustsp.tolerances import DOT_ERROR


def bound_by_pursuit(sides: Sides, tracker: Tracker[RegretCore]) -> None:
    """Raise the bound, unless the graph is too large or such a rival cannot hurt the incumbent."""
    graph = sides.graph
    is_small = graph.size * len(graph) <= tracker.tuning[RegretTuning].arc_visits_of_a_pursuit
    if tracker.closed or tracker.rows is None or not is_small:
        return
    if _regret_against_steps(sides, tracker.core, tracker.rows) > tracker.bound:
        tracker.raise_bound(value_of_the_pursuit(sides, tracker))


def _levels(graph: Graph) -> tuple[Floats, Mask, Mask]:
    """The level of each node; the steps; and those on which the rival can reach the target."""
    level = graph.forward(np.ones(len(graph))).distance
    arcs_to_go = graph.backward(np.ones(len(graph))).distance
    is_a_step = level[graph.head] == level[graph.tail] + 1
    is_on_the_way = (level + arcs_to_go == level[graph.target])[graph.head]
    return level, is_a_step, is_a_step & is_on_the_way


def _regret_against_steps(sides: Sides, core: RegretCore, rows: Ints) -> float:
    graph = sides.graph
    _, _, is_for_the_rival = _levels(graph)
    scenario = np.where(graph.mask_of(rows), sides.upper, sides.lower)
    rival = graph.forward(np.where(is_for_the_rival, scenario, np.inf))
    return float(core.upper[rows].sum() - rival.length)


def value_of_the_pursuit(sides: Sides, tracker: Tracker) -> float:
    """No candidate path has less regret. It is worked out from the last level backwards."""
    graph = sides.graph
    level, is_a_step, is_for_the_rival = _levels(graph)
    last = int(level[graph.target])
    of_a_detour = sides.for_path(np.where(is_a_step, sides.lower, sides.upper))

    def distances_from(node: int) -> Floats:
        tracker.checkpoint()
        return graph.forward(of_a_detour, node).distance

    # The regret still to come, by the path's node and the rival's, both at one level.
    nodes = np.flatnonzero(level == last)
    rival_nodes = np.array([graph.target])
    to_come = graph.backward(of_a_detour).distance[nodes, None]
    for earlier in reversed(range(last)):
        leaves_it = level[graph.tail] == earlier
        own = np.flatnonzero(leaves_it & is_a_step & sides.candidate)
        answers = np.flatnonzero(leaves_it & is_for_the_rival)
        own_heads = nodes.searchsorted(graph.head[own])
        rival_heads = rival_nodes.searchsorted(graph.head[answers])
        outcomes = sides.upper[own, None] - sides.lower[answers]
        outcomes[own[:, None] == answers] = 0.0
        outcomes += to_come[np.ix_(own_heads, rival_heads)]
        # The rival takes the best answer from its node, and the path the best way to a step.
        rival_nodes, firsts = np.unique(graph.tail[answers], return_index=True)
        answered = np.maximum.reduceat(outcomes, firsts, axis=1)
        nodes = np.flatnonzero(level == earlier)
        detours = [distances_from(node)[graph.tail[own], None] for node in nodes.tolist()]
        to_come = np.array([(each + answered).min(axis=0, initial=np.inf) for each in detours])
    rounding = DOT_ERROR * last * sides.lower[is_for_the_rival].max()
    return float(to_come[0, 0] * (1 - DOT_ERROR) - rounding)
