"""Closing a box of thresholds by splitting its paths at nodes, for limits on an overlap.

Such a limit counts the few arcs of another path. A mixture of far-apart paths keeps many of them
at once, far more cheaply than one path can. So the dual is weak until a split parts those paths.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from robustsp.arrays import Floats
from robustsp.kinds.budgeted.budgets import Budgets
from robustsp.kinds.budgeted.problem import BudgetedCore
from robustsp.kinds.budgeted.sets.bounds import SetBounds
from robustsp.kinds.budgeted.tuning import BudgetedTuning
from robustsp.search.games.splitting import search_in_parts
from robustsp.search.tracker import Tracker
from robustsp.uncertainty.sums import Sums


def split_box(box: Budgets, relaxed: Floats, tracker: Tracker) -> bool:
    """Play the game on a box's `relaxed` weights; say whether no better path is left in it."""
    core = tracker.core
    assert isinstance(core, BudgetedCore)
    weights = np.zeros((len(relaxed), len(core.closed)))
    weights[:, box.graph.rows] = relaxed
    names = [core.sums.names[index] for index in core.sums.counted()]
    sums = Sums(names, weights, 0 * weights, 0 * box.gamma, box.capacity - box.fixed)
    relaxation = core.on_same_graph(replace(core, sums=sums))
    with tracker.part(core) as own:
        game = SetBounds(relaxation, own, box.graph, constant=box.fixed[0])
        game.start(reduces=True)
        if not own.closed:
            search_in_parts(game, own, tracker.tuning[BudgetedTuning].labels_of_a_split)
    return own.closed
