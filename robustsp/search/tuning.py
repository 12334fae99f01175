"""The effort of the searches that all kinds share. These numbers affect only speed."""

from dataclasses import dataclass


@dataclass
class Tuning:
    # The arcs near a query
    arcs_of_a_large_network: int = 65_000
    arcs_worth_sharing: int = 5_000
    share_of_a_small_ball: float = 0.25
    most_arcs_a_node: int = 6
    first_radius_in_arcs: int = 80
    widening: float = 1.5

    # The cutting planes of mixtures.py
    replies_a_round: int = 4
    most_points_of_a_set: int = 40
    most_rounds: int = 80
    rounds_for_a_label: int = 25
    share_of_the_gap: float = 0.03
    most_scenarios_of_a_limit: int = 16
    highest_price: float = 1e4

    # Depth-first search
    arcs_worth_a_dive: int = 1_000
    first_batch: int = 48
    batch: int = 2048
    labels_between_bounds: int = 12_000
    most_bounds: int = 64

    # Splitting. Each split deeper gives a part's own search more labels.
    labels_before_a_split: int = 40_000
    labels_of_a_part: int = 10_000
    growth: float = 1.4
    most_splits: int = 12
    stretch: int = 15

    # Labels for uncertainty sets
    rounds_before_labels: int = 40
    most_completions: int = 400
    batched_labels_a_label: int = 30

    # Dominance in batches
    few_labels: int = 400
    first_window: int = 16
    pairs_at_once: int = 1 << 17
    cells_of_a_long_row: int = 250


TUNING = Tuning()
