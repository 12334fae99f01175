"""The R and K families of the regret papers. Nodes are numbered from 1."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.random import Generator

from robustsp.errors import check_number, check_whole
from robustsp.kinds.random_graphs import check_arcs, check_nodes, random_pairs
from robustsp.kinds.regret.problem import RegretProblem
from robustsp.network import Network, topology_of
from robustsp.network.graph import Graph


def random_graph(rng: Generator, nodes: int, cost: int, density: float) -> RegretProblem:
    """R-n-c-δ: δ·n·(n − 1) random arcs with whole costs 0 ≤ l ≤ u ≤ c, and connected ends."""
    check_whole("cost", cost, 1, 10**15)
    count = round(check_number("density", density, 0, 1) * check_nodes(nodes) * (nodes - 1))
    tail, head = random_pairs(rng, nodes, max(count, 1))
    upper = rng.integers(1, cost, len(tail), endpoint=True)
    lower = rng.integers(0, upper, endpoint=True)
    network = Network(
        pd.DataFrame({"tail": tail + 1, "head": head + 1, "lower": lower, "upper": upper})
    )
    source = int(rng.choice(np.unique(topology_of(network).tail)))
    distance = (
        Graph(topology_of(network).adjacency, source, source).forward(np.ones(len(tail))).distance
    )
    target = int(rng.choice(np.flatnonzero((distance > 0) & (distance < np.inf))))
    return RegretProblem(network, network.nodes[source], network.nodes[target], "lower", "upper")


def layered_graph(
    rng: Generator, nodes: int, cost: float, spread: float, width: int
) -> RegretProblem:
    """K-n-c-d-w: complete layers of width w; each interval lies within a factor 1 ± d of 1..c."""
    check_number("cost", cost, 1, 1e15)
    check_number("spread", spread, 0, 1)
    check_arcs(check_nodes(nodes, 3) * check_whole("width", width, 1, nodes))
    layer = np.r_[0, 1 + np.arange(nodes - 2) // width, 2 + (nodes - 3) // width]
    first = np.searchsorted(layer, np.arange(layer[-1] + 3))
    tail = np.arange(nodes).repeat(width)
    head = first[layer[tail] + 1] + np.tile(np.arange(width), nodes)
    tail, head = np.array([tail, head])[:, head < first[layer[tail] + 2]]
    centre = rng.uniform(1, cost, len(tail))
    lower = rng.uniform((1 - spread) * centre, (1 + spread) * centre)
    upper = rng.uniform(lower, (1 + spread) * centre)
    table = pd.DataFrame({"tail": tail + 1, "head": head + 1, "lower": lower, "upper": upper})
    height = np.arange(nodes) - (first[layer] + first[layer + 1] - 1) / 2
    points = dict(enumerate(zip(layer.tolist(), height.tolist(), strict=True), start=1))
    return RegretProblem(Network(table, coordinates=points), 1, nodes, "lower", "upper")
