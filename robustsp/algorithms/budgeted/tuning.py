"""Which search does the work in `threshold`, and for how long. Nothing here affects the answer.

    the problem                               first                  if that leaves a gap
    short paths, resources, no deviations     packed.py              the row below that fits
    short paths, deviations                   box_search.py, blind   boxes
    one resource, no deviations               one_resource.py        nothing is left
    three or more uncertain quantities        boxes: the dual, then box_beam.py or halving
    anything else                             boxes: the dual, then box_search.py or halving

Where box_search.py or one_resource.py lasts, the beams of box_beam.py take turns with it.
The numbers were tuned on the benchmark.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from robustsp.algorithms.budgeted.budgets import Budgets
from robustsp.arrays import Floats

ARCS_OF_A_SHORT_PATH = 12
ARCS_FOR_A_SOLVER = 400
BLIND_LABELS_A_QUANTITY = 60
PATHS_INHERITED = 4  # By a box's halves, and two more for each quantity.
LEAST_SHARE_OF_A_HALF = 1 / 4
PRICE_OF_AN_UNPRICED_RESOURCE = 1 / 4  # For the fan, as a share of the bound over the limit.

_WORTH_OF_AN_UNPRICED_SIDE, _WORTH_AMONG_MANY = 0.05, 0.5
_DUAL_PRECISION, _FEWEST_ARCS_COUNTED = 0.05, 20
_ARCS_IN_THE_GAP, _FEWEST_ARCS_OF_A_GAP = 5, 100
_FEW_ARCS_A_PATH_ARC = 3
_NARROW_SHARE_OF_THE_GAP, _SHARE_ON_FEW_ARCS = 0.3, 1.5
_MANY_SIDES, _WIDE_SHARE_OF_THE_GAP, _BEAM_WIDTH = 3, 4.0, 5_000
_NARROWING_WITH_NO_PATH = 8
_ARCS_OF_A_MIDDLING_PATH, _LEAST_FOR_A_LONG_PATH = 75, 0.3
_FIRST_WIDTH, _WIDEST, _WIDENING, _ORDINARY_DEGREE = 2_000, 128_000, 4, 4
_WIDTH_AN_EXPANSION, _LEAST_TURN = 400, 10
_ORDINARY_GAMMA, _LARGEST_GAMMA_FOR_A_TRY = 3, 6
# Expansions, which double with each open side: in all, then for each arc of the path.
_ON_SHORT_PATHS, _IN_A_NARROW_BOX, _FOR_A_TRY = 300, 60, 6


def is_short(data: Budgets, hops: int) -> bool:
    """Where paths are short, labeling often ends before the dual could pay for itself."""
    return bool(max(hops, data.gamma.max()) <= ARCS_OF_A_SHORT_PATH)


def is_beyond_paths(gamma: float, hops: int) -> bool:
    """With so large a Γ, a good path has the threshold 0, and a label would be mostly padding."""
    return bool(gamma > max(hops, ARCS_OF_A_SHORT_PATH))


def dual_precision(hops: int) -> float:
    """The dual is solved to a small part of one average arc's share of the bound."""
    return _DUAL_PRECISION / max(hops, _FEWEST_ARCS_COUNTED)


def wants_fan(data: Budgets, hops: int) -> bool:
    """A fan of multipliers costs a tree each, which pays only where labels have a choice."""
    return bool(data.resources) and len(data.graph) > 2 * hops and not is_short(data, hops)


def label_budget(
    data: Budgets, widths: Floats, multipliers: Floats, hops: int, bound: float, incumbent: float
) -> float:
    """The expansions that labeling may spend on a box before halving is the better bet.

    Halving pays while the width of the box hides much of the gap, and it multiplies the work
    with every open side. Labeling pays on short paths and few arcs, and suffers from a large Γ.
    """
    if not widths.any():
        return math.inf
    sides, gamma = min(int((widths > 0).sum()), 20), data.gamma
    if is_beyond_paths(gamma[widths > 0].max(), hops):
        return 0
    if is_short(data, hops):
        return _ON_SHORT_PATHS * 2**sides
    gap, hidden = _likely_gap(hops, bound, incumbent), multipliers * gamma * widths
    has_few_arcs = len(data.graph) <= _FEW_ARCS_A_PATH_ARC * hops
    is_narrow = _breadth(data, widths, multipliers) <= _NARROW_SHARE_OF_THE_GAP * gap
    if is_narrow or (has_few_arcs and sides == 1 and hidden.sum() <= _SHARE_ON_FEW_ARCS * gap):
        return _IN_A_NARROW_BOX * hops * 2**sides
    is_worth_a_try = has_few_arcs and gamma.max() <= _LARGEST_GAMMA_FOR_A_TRY
    return _FOR_A_TRY * hops * 2**sides if is_worth_a_try else 0


def beam_width(
    data: Budgets, widths: Floats, multipliers: Floats, hops: int, bound: float, incumbent: float
) -> int | None:
    """The width of a beam that bounds this box, 0 to halve it first, or None to label it singly.

    With many sides, narrow boxes would be too many, so wide ones are searched.
    """
    is_plain = len(data.uncertain) < _MANY_SIDES or not widths.any() or is_short(data, hops)
    if is_plain or data.gamma.max() > ARCS_OF_A_SHORT_PATH:
        return None
    hidden = _breadth(data, widths, multipliers)
    gap = _likely_gap(hops, bound, incumbent)
    worth = worth_of_sides(data, multipliers, max(bound, 0.0))
    if _breadth(data, widths, worth) <= _NARROW_SHARE_OF_THE_GAP * gap:
        return None  # Beams have failed, as they do where paths tie.
    width = (
        _BEAM_WIDTH if incumbent < math.inf else math.ceil(_BEAM_WIDTH / _NARROWING_WITH_NO_PATH)
    )
    # On long paths the same share of the gap lets many more labels through.
    share = _WIDE_SHARE_OF_THE_GAP * min(
        max(_ARCS_OF_A_MIDDLING_PATH / hops, _LEAST_FOR_A_LONG_PATH), 1.0
    )
    return width if hidden <= share * gap else 0


def turns(data: Budgets, hops: int, memory_bytes: float) -> Iterator[tuple[int, int]]:
    """Each a number of single expansions, and the width of a beam that takes somewhat longer."""
    if data.gamma.max() > ARCS_OF_A_SHORT_PATH or not data.resources:
        return
    width, hops = _FIRST_WIDTH, max(hops, _FEWEST_ARCS_COUNTED)
    degree = max(len(data.graph) / data.graph.size, _ORDINARY_DEGREE) / _ORDINARY_DEGREE
    label_bytes = 32 * hops + 200 * data.gamma.sum()
    while width <= _WIDEST and width * label_bytes < memory_bytes / 2:
        yield hops * max(width // _WIDTH_AN_EXPANSION, _LEAST_TURN), math.ceil(width / degree)
        width *= _WIDENING


def worth_of_sides(data: Budgets, multipliers: Floats, weight: float) -> Floats:
    """The multipliers, for paths of this weight. An unpriced side can still hide a broken limit."""
    share = _WORTH_AMONG_MANY if len(data.uncertain) >= _MANY_SIDES else _WORTH_OF_AN_UNPRICED_SIDE
    return multipliers + share * weight / data.capacity / len(multipliers)


def _breadth(data: Budgets, widths: Floats, multipliers: Floats) -> float:
    """How much of the bound a box can hide. A large Γ counts more, as it slows labels too."""
    return float((multipliers * data.gamma * widths) @ np.maximum(data.gamma / _ORDINARY_GAMMA, 1))


def _likely_gap(hops: int, bound: float, incumbent: float) -> float:
    """A poor incumbent overstates the gap, which is seldom more than a few arcs."""
    return min(incumbent - bound, _ARCS_IN_THE_GAP * bound / max(hops, _FEWEST_ARCS_OF_A_GAP))
