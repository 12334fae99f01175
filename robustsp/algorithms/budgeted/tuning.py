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
from dataclasses import dataclass

import numpy as np

from robustsp.algorithms.budgeted.budgets import Budgets
from robustsp.arrays import Floats


@dataclass
class Tuning:
    # Boxes of thresholds
    arcs_of_a_short_path: int = 12
    arcs_for_a_solver: int = 400
    blind_labels_a_quantity: int = 60
    paths_inherited: int = 4  # By a box's halves, and two more for each quantity.
    least_share_of_a_half: float = 1 / 4
    price_of_an_unpriced_resource: float = (
        1 / 4
    )  # For the fan, as a share of the bound over the limit.
    worth_of_an_unpriced_dimension: float = 0.05
    worth_among_many: float = 0.5
    dual_precision: float = 0.05
    fewest_arcs_counted: int = 20
    arcs_in_the_gap: int = 5
    fewest_arcs_of_a_gap: int = 100
    few_arcs_a_path_arc: int = 3
    narrow_share_of_the_gap: float = 0.3
    share_on_few_arcs: float = 1.5
    ordinary_gamma: int = 3
    largest_gamma_for_a_try: int = 6
    fan: tuple[float, ...] = (0.3, 0.6, 0.85, 1.0, 1.2, 1.6, 3.0)
    pairs_a_resource: int = 6  # In the fan of three or more resources.
    spreads: tuple[float, ...] = (0.2, 0.4, 0.8)
    most_dual_rounds: int = 200
    growth_of_multipliers: float = 4.0

    # Expansions of labels, which double with each open dimension: in all, then by arc of the path
    on_short_paths: int = 300
    in_a_narrow_box: int = 60
    for_a_try: int = 6

    # Beams that bound a wide box
    many_dimensions: int = 3
    wide_share_of_the_gap: float = 4.0
    beam_width: int = 5_000
    narrowing_with_no_path: int = 8
    arcs_of_a_middling_path: int = 75
    least_for_a_long_path: float = 0.3

    # Beams that take turns with single labels
    first_width: int = 2_000
    widest: int = 162_000
    widening: int = 3
    ordinary_degree: int = 4
    width_an_expansion: int = 400
    least_turn: int = 10
    first_turn_of_one_resource: int = 80  # There dominance mostly ends the search.

    # Within either beam
    spare_width: float = 1.2  # For labels whose robust sums are not worked out yet.
    share_for_paths: float = 1 / 4
    products_at_once: int = 1 << 18

    # The expansions of each stage of packed labels
    blind_expansions: int = 25
    pooled_expansions_a_lane: int = 20
    last_expansions_a_lane: int = 200

    # One resource. A long search gets a further tree at each of these multiples of its price.
    further_prices: tuple[float, ...] = (0.85, 1.2, 0.95, 1.05, 0.6, 1.6, 0.3, 3.0)
    expansions_a_node_for_a_tree: float = 0.3
    price_precision: float = 0.3  # In units of an average arc's share of the bound.

    # The beam heuristic
    heuristic_width: int = 150
    heuristic_widest: int = 6_000
    heuristic_widening: int = 3
    labels_completed: int = 200
    heuristic_arcs_a_hop: int = 25
    least_price: float = 0.02
    heuristic_precision: float = 1e-5
    changes_to_all_prices: tuple[float, ...] = (0, 0.01, -0.01, 0.1, -0.1)
    changes_to_one_price: tuple[float, ...] = (-0.6, 0.4, 2.0)
    checkpoints_before_the_heuristic: int = 500
    haste: int = 8
    arcs_of_a_large_graph: int = 5_000
    arcs_of_a_huge_graph: int = 100_000
    small_gap: float = 0.01

    # The hand-over to the MILP, in boxes and labels
    before_the_milp: tuple[float, float] = (50_000, 5_000_000)
    rounds_of_a_look: int = 12
    labels_for_one_of_a_set: int = 25
    boxes_for_a_corridor: int = 30
    arcs_worth_a_beam: int = 2_000


TUNING = Tuning()


def is_short(data: Budgets, hops: int) -> bool:
    """Where paths are short, labeling often ends before the dual could pay for itself."""
    return bool(max(hops, data.gamma.max()) <= TUNING.arcs_of_a_short_path)


def is_beyond_paths(gamma: float, hops: int) -> bool:
    """With so large a Γ, a good path has the threshold 0, and a label would be mostly padding."""
    return bool(gamma > max(hops, TUNING.arcs_of_a_short_path))


def dual_precision(hops: int) -> float:
    """The dual is solved to a small part of one average arc's share of the bound."""
    return TUNING.dual_precision / max(hops, TUNING.fewest_arcs_counted)


def wants_fan(data: Budgets, hops: int) -> bool:
    """A fan of multipliers costs a tree each, which pays only where labels have a choice."""
    return bool(data.resources) and len(data.graph) > 2 * hops and not is_short(data, hops)


def label_budget(
    data: Budgets, widths: Floats, multipliers: Floats, hops: int, bound: float, incumbent: float
) -> float:
    """The expansions that labeling may spend on a box before halving is the better bet.

    Halving pays while the width of the box hides much of the gap, and it multiplies the work
    with every open dimension. Labeling pays on short paths and few arcs, and suffers from a large
    Γ.
    """
    if not widths.any():
        return math.inf
    dimensions, gamma = min(int((widths > 0).sum()), 20), data.gamma
    if is_beyond_paths(gamma[widths > 0].max(), hops):
        return 0
    if is_short(data, hops):
        return TUNING.on_short_paths * 2**dimensions
    gap, hidden = _likely_gap(hops, bound, incumbent), multipliers * gamma * widths
    has_few_arcs = len(data.graph) <= TUNING.few_arcs_a_path_arc * hops
    is_narrow = _breadth(data, widths, multipliers) <= TUNING.narrow_share_of_the_gap * gap
    if is_narrow or (
        has_few_arcs and dimensions == 1 and hidden.sum() <= TUNING.share_on_few_arcs * gap
    ):
        return TUNING.in_a_narrow_box * hops * 2**dimensions
    is_worth_a_try = has_few_arcs and gamma.max() <= TUNING.largest_gamma_for_a_try
    return TUNING.for_a_try * hops * 2**dimensions if is_worth_a_try else 0


def beam_width(
    data: Budgets, widths: Floats, multipliers: Floats, hops: int, bound: float, incumbent: float
) -> int | None:
    """The width of a beam that bounds this box, 0 to halve it first, or None to label it singly.

    With many dimensions, narrow boxes would be too many, so wide ones are searched.
    """
    is_plain = (
        len(data.uncertain) < TUNING.many_dimensions or not widths.any() or is_short(data, hops)
    )
    if is_plain or data.gamma.max() > TUNING.arcs_of_a_short_path:
        return None
    hidden = _breadth(data, widths, multipliers)
    gap = _likely_gap(hops, bound, incumbent)
    worth = worth_of_dimensions(data, multipliers, max(bound, 0.0))
    if _breadth(data, widths, worth) <= TUNING.narrow_share_of_the_gap * gap:
        return None  # Beams have failed, as they do where paths tie.
    width = (
        TUNING.beam_width
        if incumbent < math.inf
        else math.ceil(TUNING.beam_width / TUNING.narrowing_with_no_path)
    )
    # On long paths the same share of the gap lets many more labels through.
    share = TUNING.wide_share_of_the_gap * min(
        max(TUNING.arcs_of_a_middling_path / hops, TUNING.least_for_a_long_path), 1.0
    )
    return width if hidden <= share * gap else 0


def turns(data: Budgets, hops: int, memory_bytes: float) -> Iterator[tuple[int, int]]:
    """Each a number of single expansions, and the width of a beam that takes somewhat longer."""
    if data.gamma.max() > TUNING.arcs_of_a_short_path or not data.resources:
        return
    width, hops = TUNING.first_width, max(hops, TUNING.fewest_arcs_counted)
    degree = max(len(data.graph) / data.graph.size, TUNING.ordinary_degree) / TUNING.ordinary_degree
    label_bytes = 32 * hops + 200 * data.gamma.sum()
    has_one_resource = len(data.resources) == 1 and data.uncertain
    least = TUNING.first_turn_of_one_resource if has_one_resource else TUNING.least_turn
    while width <= TUNING.widest and width * label_bytes < memory_bytes / 2:
        yield hops * max(width // TUNING.width_an_expansion, least), math.ceil(width / degree)
        width, least = width * TUNING.widening, TUNING.least_turn


def worth_of_dimensions(data: Budgets, multipliers: Floats, weight: float) -> Floats:
    """The multipliers, for paths of this weight. An unpriced dimension may yet break a limit."""
    share = (
        TUNING.worth_among_many
        if len(data.uncertain) >= TUNING.many_dimensions
        else TUNING.worth_of_an_unpriced_dimension
    )
    return multipliers + share * weight / data.capacity / len(multipliers)


def _breadth(data: Budgets, widths: Floats, multipliers: Floats) -> float:
    """How much of the bound a box can hide. A large Γ counts more, as it slows labels too."""
    return float(
        (multipliers * data.gamma * widths) @ np.maximum(data.gamma / TUNING.ordinary_gamma, 1)
    )


def _likely_gap(hops: int, bound: float, incumbent: float) -> float:
    """A poor incumbent overstates the gap, which is seldom more than a few arcs."""
    return min(
        incumbent - bound, TUNING.arcs_in_the_gap * bound / max(hops, TUNING.fewest_arcs_of_a_gap)
    )
