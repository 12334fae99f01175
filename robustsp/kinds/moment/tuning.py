"""The effort of the searches for the second moment. These numbers affect only speed."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MomentTuning:
    # Tangents, without and with resources
    most_slopes: int = 12
    labels_a_path_and_slope: int = 500
    slopes_for_a_list: int = 3
    most_slopes_within_limits: int = 4

    # The hand-over to the MILP
    labels_for_a_warm_start: int = 2_000
    labels_before_the_milp: int = 200_000
    labels_a_box: int = 100
