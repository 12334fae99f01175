"""The effort of the searches that all kinds share. These numbers affect only speed."""

from dataclasses import dataclass


@dataclass
class Tuning:
    # The arcs near a query
    arcs_of_a_large_network: int = 65_000
    arcs_worth_sharing: int = 5_000
    share_of_a_small_ball: float = 0.1
    most_arcs_a_node: int = 6
    first_radius_in_arcs: int = 80
    widening: int = 2

    # Dominance in batches
    few_labels: int = 400
    first_window: int = 16
    pairs_at_once: int = 1 << 17
    cells_of_a_long_row: int = 250


TUNING = Tuning()
