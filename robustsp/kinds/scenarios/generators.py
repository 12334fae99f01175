"""Grids whose arcs go wrong together."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.random import Generator

from robustsp.errors import InputError, check_number, check_whole
from robustsp.kinds.scenarios.problem import ScenarioProblem
from robustsp.network import Network

_DISTRICTS = 8
_MOST_VALUES = 10**8


def correlated(
    rng: Generator,
    rows: int = 10,
    scenarios: int = 20,
    correlation: float = 0.7,
    risk: str = "cvar",
) -> ScenarioProblem:
    """A two-way grid with log-normal delays; `correlation` is the share that districts cause.

    Each scenario has a shock for the whole grid and one for each of a few districts. With a
    correlation of 0 all arcs are independent.
    """
    check_whole("rows", rows, 2, 1500)
    if 4 * rows**2 * check_whole("scenarios", scenarios, 1) > _MOST_VALUES:
        raise InputError(f"rows and scenarios would make over {_MOST_VALUES:,} values.")
    check_number("correlation", correlation, 0, 1)
    node = np.arange(rows**2).reshape(rows, rows)
    a, b = (
        np.r_[node[:, :-1].ravel(), node[:-1].ravel()],
        np.r_[node[:, 1:].ravel(), node[1:].ravel()],
    )
    tail, head = np.r_[a, b], np.r_[b, a]
    points = np.c_[node.ravel() % rows, node.ravel() // rows]
    away = (points[tail] + points[head])[:, None] / 2 - rng.uniform(0, rows, (_DISTRICTS, 2))
    loads = np.c_[np.exp(-(away**2).sum(axis=2) * (4 / rows) ** 2), np.full(len(tail), 0.5)]
    shared = (
        loads
        / np.linalg.norm(loads, axis=1)[:, None]
        @ rng.normal(size=(_DISTRICTS + 1, scenarios))
    )
    shocks = correlation**0.5 * shared + (1 - correlation) ** 0.5 * rng.normal(size=shared.shape)
    values = (rng.uniform(20, 60, (len(tail), 1)) * np.exp(0.4 * shocks)).round(1)
    names = [f"s{number + 1}" for number in range(scenarios)]
    table = pd.DataFrame({"tail": tail, "head": head}).join(pd.DataFrame(values, columns=names))
    network = Network(table, coordinates=dict(enumerate(map(tuple, points.tolist()))))
    return ScenarioProblem(network, 0, rows**2 - 1, names, risk)
