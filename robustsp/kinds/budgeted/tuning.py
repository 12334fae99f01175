"""Which search does the work in `threshold`, and for how long. Nothing here affects the answer.

    the problem                               first                  if that leaves a gap
    short paths, resources, no deviations     packed.py              the row below that fits
    short paths, deviations                   box_search.py, blind   boxes
    one resource, no deviations               one_resource.py        nothing is left
    three or more uncertain quantities        boxes: the dual, then box_beam.py or halving
    several limits on an overlap              boxes: the dual, then box_parts.py or halving
    anything else                             boxes: the dual, then box_search.py or halving

Where box_search.py or one_resource.py lasts, the beams of box_beam.py take turns with it.
The benchmark's suite `budgeted-parts` has what each of these earns.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robustsp.arrays import Floats
from robustsp.kinds.budgeted.budgets import Budgets


class Effort(NamedTuple):
    """The most boxes and labels of one search."""

    boxes: float
    labels: float


A_LOOK = Effort(12, 3_000)
A_SEARCH = Effort(2_000, 200_000)
UNLIMITED = Effort(math.inf, math.inf)


@dataclass(frozen=True)
class BudgetedTuning:
    """A *hop* is an arc of the best path known, and a *dimension* an uncertain quantity.

    A box's relaxation is exact only if each of its intervals is one value. What the bound can lose
    by their widths, about Σ multiplier·Γ·width, is what the box *hides*.
    """

    # Boxes of thresholds
    # Up to so many hops, labeling starts before the dual, which would cost more than it saves.
    arcs_of_a_short_path: int = 12
    # That first labeling, with no multipliers, gets so many expansions for each quantity.
    blind_labels_a_quantity: int = 60
    # A reduction for the MILP stops halving a box once it has so few arcs.
    arcs_for_a_solver: int = 400
    # A box's halves start their duals from so many of its paths, and two more for each quantity.
    paths_inherited: int = 4
    # Each half keeps at least this share of the interval, so that halving always makes progress.
    least_share_of_a_half: float = 1 / 4
    # The fan prices a resource whose multiplier is 0 at this share of the bound over its limit.
    price_of_an_unpriced_resource: float = 1 / 4
    # In the choice of what to halve, such a dimension counts this share of the bound;
    worth_of_an_unpriced_dimension: float = 0.05
    # or this share where there are many, as then some of them will bind.
    worth_among_many: float = 0.5

    # The dual
    # It stops once it can gain no more than this share of an average hop's part of the bound.
    dual_precision: float = 0.05
    # For that, and for the turns of beams, a path counts as at least so many hops.
    fewest_arcs_counted: int = 20

    # Labeling a box, or halving it
    # The true gap is taken to be at most so many average hops, whatever the incumbent is;
    arcs_in_the_gap: int = 5
    # and for that, a path counts as at least so many.
    fewest_arcs_of_a_gap: int = 100
    # A box is narrow if its width can hide no more than this share of the gap.
    narrow_share_of_the_gap: float = 0.3
    # A larger Γ makes a box count as wider in proportion, since it slows each label.
    ordinary_gamma: int = 3
    # With short paths any box gets so many expansions, doubled for each open dimension.
    on_short_paths: int = 300
    # Otherwise only a narrow box gets any: so many for each hop, doubled likewise.
    in_a_narrow_box: int = 60
    # For a list, a box gets all that again for each so many paths, or its halves would repeat it.
    listed_paths_worth_one: int = 10

    # Splitting a box at nodes
    # A limit is on an *overlap* if it counts at most this share of the arcs;
    share_of_arcs_in_an_overlap: float = 0.1
    # and so many of those call for the split.
    fewest_overlaps: int = 4
    # It gives up after so many labels, and leaves that box and all others to the usual labeling.
    labels_of_a_split: float = 600_000

    # The fan. Each member costs a tree, and bounds the labels that have strayed its way.
    # With one or two resources, it has these multiples of each multiplier.
    fan: tuple[float, ...] = (0.3, 0.6, 0.85, 1.0, 1.2, 1.6, 3.0)
    # With more, it has so many pairs of opposite random directions for each resource,
    pairs_a_resource: int = 6
    # which move the multipliers by these shares in turn.
    spreads: tuple[float, ...] = (0.2, 0.4, 0.8)

    # Beams that bound a wide box
    # From so many dimensions on, narrow boxes would be too many.
    many_dimensions: int = 3
    # A box gets a beam once its width hides no more than this multiple of the gap.
    wide_share_of_the_gap: float = 4.0
    # Beyond so many hops that multiple shrinks, as more labels get through;
    arcs_of_a_middling_path: int = 75
    # but to no less than this share of it.
    least_for_a_long_path: float = 0.3
    # The beam keeps so many labels at each step. A wider one bounds better, and takes longer.
    beam_width: int = 5_000
    # It is so many times narrower while there is no incumbent that its bound could reach.
    narrowing_with_no_path: int = 8

    # Beams that take turns with single labels
    # The first has this width;
    first_width: int = 2_000
    # each further one is so many times wider,
    widening: int = 3
    # up to this width, at which one beam takes seconds.
    widest: int = 162_000
    # On a graph with more arcs a node than this, they are narrower in proportion.
    ordinary_degree: int = 4
    # So many labels of a beam take about the time of one single expansion.
    width_an_expansion: int = 400
    # A turn of single labels has at least so many expansions for each hop;
    least_turn: int = 10
    # and the first has so many with one uncertain resource, where dominance mostly ends the search.
    first_turn_of_one_resource: int = 80

    # Within either beam
    # It takes so many times its width by the quick bound, before it works out the robust sums.
    spare_width: float = 1.2
    # This share of its width goes to labels that cannot raise the bound, but may give a path.
    share_for_paths: float = 1 / 4
    # It multiplies so many numbers at a time, which stay in the processor's cache.
    products_at_once: int = 1 << 18

    # Packed labels. Each stage gets so many expansions before the next pays for more trees.
    # With no look ahead,
    blind_expansions: int = 25
    # with one tree for all resources,
    pooled_expansions_a_lane: int = 20
    # and with a tree for each, after which the boxes take over.
    last_expansions_a_lane: int = 200

    # One resource
    # A long search gets a further tree at each of these multiples of the best multiplier,
    further_prices: tuple[float, ...] = (0.85, 1.2, 0.95, 1.05, 0.6, 1.6, 0.3, 3.0)
    # each time that its labels have cost about as much as a tree: so many for each node.
    expansions_a_node_for_a_tree: float = 0.3
    # Its first dual is rough: it stops within this share of an average hop's part of the bound.
    price_precision: float = 0.3

    # The beam heuristic
    # It first runs once a search has passed so many checkpoints, so quick solves never pay for it.
    checkpoints_before_the_heuristic: int = 500
    # With no path yet it runs up to so many times sooner,
    haste: int = 8
    # and wholly so on a graph with more arcs than this, where checkpoints are far apart.
    arcs_of_a_large_graph: int = 5_000
    # With more arcs than this, it is skipped
    arcs_of_a_huge_graph: int = 100_000
    # if the gap is below this, since it would cost more than the rest of the search.
    small_gap: float = 0.01
    # Its first beam has this width;
    heuristic_width: int = 150
    # each call makes so many times the effort of the last,
    heuristic_widening: int = 3
    # up to this width.
    heuristic_widest: int = 6_000
    # At the first width it keeps so many arcs for each hop, and more in proportion later.
    heuristic_arcs_a_hop: int = 25
    # At each step so many labels are completed by the trees, each to a whole path.
    labels_completed: int = 200
    # Its dual is solved to this relative precision, as small errors there change the ranking.
    heuristic_precision: float = 1e-5
    # Each resource is priced at no less than this share of the cost, so that none is squandered.
    least_price: float = 0.02
    # Its trees are at these relative changes to all multipliers at once,
    changes_to_all_prices: tuple[float, ...] = (0, 0.01, -0.01, 0.1, -0.1)
    # and at these to each one alone.
    changes_to_one_price: tuple[float, ...] = (-0.6, 0.4, 2.0)

    # Labels for uncertainty sets
    # The game first plays so many rounds.
    rounds_before_labels: int = 40
    # So many sets of cells get a completion bound of their own.
    most_completions: int = 400
    # One label takes about the time of so many in a batch of the depth-first search.
    batched_labels_a_label: int = 30

    # A list of paths gets so many more labels for each, before Lawler's partition takes over.
    labels_a_listed_path: int = 5_000

    # From so many arcs on, the queries of one problem share their shortest paths to the target.
    arcs_worth_sharing: int = 5_000

    # The hand-over to the MILP
    # `auto` turns to the MILP after so many boxes or labels.
    before_the_milp: Effort = Effort(50_000, 5_000_000)  # noqa: RUF009 (a tuple is immutable)
    # A first look at a problem with sets plays so many rounds of the game.
    rounds_of_a_look: int = 12
    # A label for a set takes about the time of so many plain ones.
    labels_for_one_of_a_set: int = 25
    # The reduction for a model's corridor expands so many boxes.
    boxes_for_a_corridor: int = 30
    # If a reduction leaves more arcs than this, a beam looks for a better incumbent.
    arcs_worth_a_beam: int = 2_000

    def is_short(self, data: Budgets, hops: int) -> bool:
        """Where paths are short, labeling often ends before the dual could pay for itself."""
        return bool(max(hops, data.gamma.max()) <= self.arcs_of_a_short_path)

    def has_overlaps(self, data: Budgets) -> bool:
        """Whether several limits count only a few arcs each, as those of `alternatives` do."""
        counts = np.count_nonzero(data.nominal[1:], axis=1)
        are_overlaps = counts <= self.share_of_arcs_in_an_overlap * len(data.graph)
        return bool(are_overlaps.sum() >= self.fewest_overlaps)

    def is_beyond_paths(self, gamma: float, hops: int) -> bool:
        """With so large a Γ, a good path has the threshold 0, and a label is mostly padding."""
        return bool(gamma > max(hops, self.arcs_of_a_short_path))

    def precision_of_the_dual(self, hops: int) -> float:
        """The dual is solved to a small part of one average arc's share of the bound."""
        return self.dual_precision / max(hops, self.fewest_arcs_counted)

    def wants_fan(self, data: Budgets, hops: int) -> bool:
        """A fan of multipliers costs a tree each, which pays only where labels have a choice."""
        return bool(data.resources) and len(data.graph) > 2 * hops and not self.is_short(data, hops)

    def label_budget(
        self,
        data: Budgets,
        widths: Floats,
        multipliers: Floats,
        hops: int,
        bound: float,
        incumbent: float,
    ) -> float:
        """The expansions that labeling may spend on a box before halving is the better bet.

        Halving pays while the width of the box hides much of the gap, and it multiplies the work
        with every open dimension. Labeling pays on short paths, and suffers from a large Γ.
        """
        if not widths.any():
            return math.inf
        dimensions = min(int((widths > 0).sum()), 20)
        gamma = data.gamma
        if self.is_beyond_paths(gamma[widths > 0].max(), hops):
            return 0
        if self.is_short(data, hops):
            return self.on_short_paths * 2**dimensions
        gap = self._likely_gap(hops, bound, incumbent)
        is_narrow = self._breadth(data, widths, multipliers) <= self.narrow_share_of_the_gap * gap
        return self.in_a_narrow_box * hops * 2**dimensions if is_narrow else 0

    def width_of_a_beam(
        self,
        data: Budgets,
        widths: Floats,
        multipliers: Floats,
        hops: int,
        bound: float,
        incumbent: float,
    ) -> int | None:
        """The width of a beam to bound this box; 0 to halve it first, or None to label it singly.

        With many dimensions, narrow boxes would be too many, so wide ones are searched.
        """
        is_plain = (
            len(data.uncertain) < self.many_dimensions
            or not widths.any()
            or self.is_short(data, hops)
        )
        if is_plain or data.gamma.max() > self.arcs_of_a_short_path:
            return None
        hidden = self._breadth(data, widths, multipliers)
        gap = self._likely_gap(hops, bound, incumbent)
        worth = self.worth_of_dimensions(data, multipliers, max(bound, 0.0))
        if self._breadth(data, widths, worth) <= self.narrow_share_of_the_gap * gap:
            return None  # Beams have failed, as they do where paths tie.
        width = (
            self.beam_width
            if incumbent < math.inf
            else math.ceil(self.beam_width / self.narrowing_with_no_path)
        )
        # On long paths the same share of the gap lets many more labels through.
        shrinkage = min(max(self.arcs_of_a_middling_path / hops, self.least_for_a_long_path), 1.0)
        return width if hidden <= self.wide_share_of_the_gap * shrinkage * gap else 0

    def turns(self, data: Budgets, hops: int, memory_bytes: float) -> Iterator[tuple[int, int]]:
        """For each turn, its single expansions, and the width of a beam that takes a bit longer."""
        if data.gamma.max() > self.arcs_of_a_short_path or not data.resources:
            return
        width = self.first_width
        hops = max(hops, self.fewest_arcs_counted)
        degree = max(len(data.graph) / data.graph.size, self.ordinary_degree) / self.ordinary_degree
        label_bytes = 32 * hops + 200 * data.gamma.sum()
        has_one_resource = len(data.resources) == 1 and data.uncertain
        least = self.first_turn_of_one_resource if has_one_resource else self.least_turn
        while width <= self.widest and width * label_bytes < memory_bytes / 2:
            yield hops * max(width // self.width_an_expansion, least), math.ceil(width / degree)
            width = width * self.widening
            least = self.least_turn

    def worth_of_dimensions(self, data: Budgets, multipliers: Floats, weight: float) -> Floats:
        """The multipliers, each raised a little, as an unpriced resource may yet break its limit.

        The rise is in proportion to the `weight` of a path.
        """
        share = (
            self.worth_among_many
            if len(data.uncertain) >= self.many_dimensions
            else self.worth_of_an_unpriced_dimension
        )
        return multipliers + share * weight / data.capacity / len(multipliers)

    def _breadth(self, data: Budgets, widths: Floats, multipliers: Floats) -> float:
        """How much of the bound a box can hide. A large Γ counts more, as it slows labels too."""
        slowness = np.maximum(data.gamma / self.ordinary_gamma, 1)
        return float((multipliers * data.gamma * widths) @ slowness)

    def _likely_gap(self, hops: int, bound: float, incumbent: float) -> float:
        """A poor incumbent overstates the gap, which is seldom more than a few arcs."""
        a_few_arcs = self.arcs_in_the_gap * bound / max(hops, self.fewest_arcs_of_a_gap)
        return min(incumbent - bound, a_few_arcs)
