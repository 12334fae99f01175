"""The effort of the search over scenarios. These numbers affect only speed."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ScenarioTuning:
    most_scenarios_mixed: int = 2_000
    arrivals_judged: int = 3
    totals_at_once: int = 500_000

    # Quantile and late
    hardest_beyond_the_late: int = 8
    own_paths_offered: int = 16
    share_worth_another_sweep: float = 0.8

    # Prepared paths. Before an exact search, the scenarios of so many known paths each get a tree.
    paths_tried_again: int = 12
    # That search returns with a better path after so many labels, and else gets this many times
    # more.
    labels_for_a_gain: float = 50_000
    growth_of_labels: float = 1e9

    # The hand-over to the MILP
    rounds_of_a_look: int = 6
    labels_for_a_warm_start: int = 20_000
    tangents_for_the_milp: int = 5
    labels_before_the_milp: int = 200_000_000
