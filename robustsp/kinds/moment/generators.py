"""Czekaj and Socha's instances."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.random import Generator

from robustsp.errors import check_choice, check_whole
from robustsp.kinds.moment.problem import SecondMomentProblem
from robustsp.kinds.random_graphs import check_arcs, check_nodes
from robustsp.network import Network


def random_graph(rng: Generator, nodes: int, successors: int = 10) -> SecondMomentProblem:
    """Random successors for each node but the target; means to 10 and second moments to 5100."""
    count = check_arcs(
        (check_nodes(nodes) - 1) * check_whole("successors", successors, 1, nodes - 1)
    )
    tail = np.arange(nodes - 1).repeat(successors)
    # Sorted draws, spread by one each, are distinct steps of 1 to n − 1 around the ring of nodes.
    draws = np.sort(rng.integers(nodes - successors, size=(nodes - 1, successors)), axis=1)
    head = (tail + 1 + (draws + np.arange(successors)).ravel()) % nodes
    moments = {"mean": rng.uniform(0, 10, count), "variance": rng.uniform(0, 5000, count)}
    network = Network(pd.DataFrame({"tail": tail, "head": head} | moments), nodes=[nodes - 1])
    return SecondMomentProblem(network, 0, nodes - 1, "mean", "variance")


def exponential(
    rng: Generator, stages: int, representation: str = "variance"
) -> SecondMomentProblem:
    """Example 4: a chain of diamonds whose 2ⁿ paths are all undominated in that representation."""
    check_whole("stages", stages, 1, 50)
    by_variance = (
        check_choice("representation", representation, ("variance", "second-moment")) == "variance"
    )
    arcs = []
    for stage in range(1, stages + 1):
        for side, power in enumerate([stage, 2 * stages + 1 - stage]):
            middle = stages + 2 * stage - 1 + side
            mean = 2.0**power
            spread = 2.0 ** ((2 if by_variance else 6) * stages + 1 - power)
            variance = spread if by_variance else spread - mean**2
            arcs += [(stage - 1, middle, 0.0, 0.0), (middle, stage, mean, variance)]
    return _problem(arcs, stages)


def example(rng: Generator) -> SecondMomentProblem:
    """Figure 1, whose best path does not start with the best path to its node 3."""
    return _problem(
        [(0, 1, 0, 0), (0, 2, 0, 0), (1, 3, 3 / 4, 11 / 16), (2, 3, 1, 0), (3, 4, 1, 0)], 4
    )


def _problem(arcs: list[tuple[int, int, float, float]], target: int) -> SecondMomentProblem:
    table = pd.DataFrame(arcs, columns=["tail", "head", "mean", "variance"])
    return SecondMomentProblem(table, 0, target, "mean", "variance")
