"""The effort of the cut loop. These numbers affect only speed."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MilpTuning:
    # A path gets flows to at most so many anchors, as each doubles its columns.
    most_anchors: int = 12
    # Up to so many rows with a big M, we branch on their switches ourselves.
    few_big_ms: int = 4
    # After so many such branches the proof is given up.
    most_parts: int = 400
    # If the solver's best pushes a worst case up, so many others of its value are tried.
    most_ties: int = 30
