"""The effort of the MILP engine. These numbers affect only speed."""

from dataclasses import dataclass


@dataclass
class Tuning:
    # Corridors. A model with no more arcs than the first is solved whole.
    smallest_reduced: int = 400
    first_arcs_a_hop: int = 3
    widening: int = 3
    most_pricing_rounds: int = 25
    arcs_priced_a_hop: int = 3
    enough_of_the_gap: float = 0.1

    # The problem's own search, with the user's rows as resources
    most_limits: int = 8
    most_layers: int = 3
    seconds_for_a_bound: float = 0.3
    seconds_for_the_answer: float = 30.0

    # Cuts against cycles. `patience` rounds must close the share `stall` of the gap.
    most_cut_rounds: int = 200
    least_violation: float = 0.01
    pairs_a_node: int = 3
    patience: int = 10
    stall: float = 0.01

    # The user's own variables
    seconds_to_complete: float = 0.1
    few_big_ms: int = 4  # Up to so many rows with a big M, we branch on their switches.
    most_parts: int = 400


TUNING = Tuning()
