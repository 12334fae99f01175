"""The effort of the search over scenarios. These numbers affect only speed."""

from dataclasses import dataclass


@dataclass
class Tuning:
    # Cutting planes
    most_rounds: int = 80
    rounds_for_a_label: int = 25
    share_of_the_gap: float = 0.03
    most_scenarios_mixed: int = 2_000
    most_scenarios_of_a_limit: int = 8
    highest_price: float = 1e4

    # Depth-first search
    first_batch: int = 48
    batch: int = 2048
    labels_between_bounds: int = 12_000
    most_bounds: int = 64
    arrivals_judged: int = 20
    totals_at_once: int = 500_000

    # Splitting. Each split deeper gives a part's own search more labels.
    labels_before_a_split: int = 40_000
    labels_of_a_part: int = 10_000
    growth: float = 1.4
    most_splits: int = 12
    stretch: int = 15

    # The hand-over to the MILP
    rounds_of_a_look: int = 6
    labels_for_a_warm_start: int = 20_000
    labels_before_the_milp: int = 200_000_000


TUNING = Tuning()
