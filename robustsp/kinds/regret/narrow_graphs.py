"""When `auto` labels by layers, which is quickest by far on a narrow acyclic graph."""

from __future__ import annotations

from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache, partial

from robustsp.kinds.regret.double_oracle import Play
from robustsp.kinds.regret.layered import Layers, label_layers
from robustsp.kinds.regret.problem import RegretCore
from robustsp.kinds.regret.pursuit import bound_by_pursuit
from robustsp.kinds.regret.reduction import play
from robustsp.kinds.regret.sides import Sides
from robustsp.kinds.regret.tuning import RegretTuning
from robustsp.search.tracker import Tracker


def label_if_narrow(tracker: Tracker[RegretCore]) -> None:
    """Label by layers if the whole graph is narrow and acyclic."""
    core = tracker.core
    tuning = tracker.tuning[RegretTuning]
    is_sparse = len(core.graph) <= tuning.widest_for_layers * core.graph.size
    if core.sums is None and is_sparse and core.graph.is_acyclic():
        sides = Sides.of(core)
        sides.offer_midpoint(tracker)
        if (layers := _narrow_layers(sides, tracker)) is not None:
            label_layers(layers, tracker, tuning.most_labels_in_a_layer)


def helped_by_layers(root: Play, tracker: Tracker[RegretCore]) -> AbstractContextManager[None]:
    """Where many paths tie, branching is slow. But the candidates may be narrow and acyclic.

    So branching that lasts is interrupted to label the candidates, with more labels each time.
    The first time, it also tries the bound of a rival that watches the path.
    """
    tuning = tracker.tuning[RegretTuning]
    hops = 0 if tracker.rows is None else len(tracker.rows)
    is_small = root.sides.candidate.sum() <= tuning.most_candidates_a_hop * hops
    may_be_narrow = is_small and tracker.core.sums is None and root.corridor is None
    efforts = list(tuning.labels_in_a_layer_of_candidates) if may_be_narrow else []

    @cache
    def candidates() -> Sides:
        """A root that was played in haste has kept more arcs than it needs."""
        sides = play(replace(root, in_haste=False), tracker, tuning.most_rounds, publish=True).sides
        return sides.keep(sides.candidate)

    pursue_once = cache(partial(bound_by_pursuit, root.sides, tracker))

    def label() -> None:
        pursue_once()
        if not efforts or tracker.closed:
            return
        layers = _narrow_layers(candidates(), tracker)
        if layers is None or label_layers(layers, tracker, efforts.pop(0), lacks_rivals=True):
            efforts.clear()

    return tracker.helped_by(label, tuning.rounds_before_layers, haste=1)


def _narrow_layers(sides: Sides, tracker: Tracker) -> Layers | None:
    layers = None if tracker.closed else Layers.find(sides, tracker)
    if layers is None or layers.width > tracker.tuning[RegretTuning].widest_for_layers:
        return None
    return layers
