"""The numbers that set the effort of searches. They affect speed, and never an answer."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

Section = TypeVar("Section")


@dataclass(frozen=True)
class Tuning:
    """The tuning of one solve. A tracker carries it to every search.

    Each folder with a search has a `tuning.py`, whose frozen dataclass is one *section* of it. A
    section is looked up by its class, as in `tracker.tuning[RegretTuning]`, so this module need not
    import the folders above it. The sections that are not among `changed` have their defaults.
    """

    changed: tuple[Any, ...] = ()

    def __getitem__(self, section: type[Section]) -> Section:
        for each in self.changed:
            if isinstance(each, section):
                return each
        return _default(section)  # type: ignore[arg-type]


@cache
def _default(section: type) -> Any:
    return section()


@dataclass(frozen=True)
class SearchTuning:
    """The section for the searches that all kinds share."""

    # The arcs near a query
    arcs_of_a_large_network: int = 65_000
    share_of_a_small_ball: float = 0.25
    most_arcs_a_node: int = 6
    first_radius_in_arcs: int = 80
    widening: float = 1.5

    # The Lagrangian dual of resource limits stops after so many shortest paths in any case.
    most_dual_rounds: int = 200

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

    # Splitting. Each split deeper gives a part's own search `growth` times more labels.
    labels_before_a_split: float = 40_000
    labels_of_a_part: int = 10_000
    growth: float = 1.4
    most_splits: int = 12
    stretch: int = 15

    # Dominance in batches. With fewer labels than this, all are compared in pairs.
    few_labels: int = 400
