"""Why no path keeps a problem's limits."""

from __future__ import annotations

import numpy as np

from robustsp.kinds.budgeted.lightest import least_use, search_sums
from robustsp.problems import Core
from robustsp.search.nearby import nearby
from robustsp.search.tracker import Tracker


def explain_infeasibility(core: Core, seconds: float) -> str:
    """Name a resource whose least robust use exceeds its limit, or else blame the limits jointly.

    The problem must have a route. Raises `Stop` if `seconds` are too few to tell.
    """
    graph, sums = core.graph, core.sums
    assert sums is not None
    can_be_kept = np.zeros(len(sums.names), dtype=bool)
    for index, name in list(enumerate(sums.names))[1:]:
        if not can_be_kept[index]:
            lightest = graph.rows[graph.backward(sums.nominal[index, graph.rows]).path()]
            can_be_kept |= sums.robust_use(lightest) <= sums.capacity
        if can_be_kept[index]:
            continue
        tracker = Tracker(alone := nearby(least_use(core, index)), seconds)
        search_sums(alone, tracker)
        seconds = tracker.remaining
        if tracker.objective > sums.capacity[index]:
            return (
                f"the least robust use of {name} is {tracker.objective:.15g}, "
                f"above its limit of {sums.limit[index]:.15g}"
            )
    return "each limit can be kept alone, but no path keeps the limits jointly"
