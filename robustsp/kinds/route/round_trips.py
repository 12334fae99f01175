"""A depot and its customers as a route problem, for the generator and the readers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from robustsp.arrays import Floats
from robustsp.kinds.route.problem import RouteProblem
from robustsp.network import Network
from robustsp.network.topology import Origin
from robustsp.uncertainty.sums import Resource


def round_trip(
    labels: Sequence[int],
    distance: Floats,
    at_nodes: dict[str, Any],
    capacity: float,
    file: str = "",
    longest: Mapping[str, float] | None = None,
    is_open: bool = False,
) -> RouteProblem:
    """The round trip from the first node, over an arc between every two.

    `at_nodes` may have `demand`, `windows`, `service`, `points` and `prize`. An arc's `time` is
    the service at its tail and then its distance, and its `demand` is that of its head. `longest`
    limits the `distance`, or the `duration`, which is the time less any waiting. The way home of an
    open route is free.
    """
    tail, head = np.nonzero(~np.eye(len(labels), dtype=bool))
    names = np.array(labels)
    resources = []
    table = {"tail": names[tail], "head": names[head], "distance": distance[tail, head]}
    table["distance"][is_open & (head == 0)] = 0
    time = table["distance"] + at_nodes.get("service", np.zeros(len(labels)))[tail]

    def by_label(key: str) -> dict[int, Any]:
        values = at_nodes[key].tolist() if key in at_nodes else []
        cells = (tuple(each) if isinstance(each, list) else each for each in values)
        return dict(zip(labels, cells, strict=False))

    if "demand" in at_nodes:
        table["demand"] = at_nodes["demand"][head]
        resources.append(Resource("demand", capacity))
    if "windows" in at_nodes:
        table["time"] = time
        resources.append(Resource("time", windows=by_label("windows")))
    for name, limit in (longest or {}).items():
        table.setdefault(name, time)
        resources.append(Resource(name, limit))
    network = Network(pd.DataFrame(table), coordinates=by_label("points"), _origin=Origin(file))
    return RouteProblem(network, labels[0], labels[0], "distance", resources, by_label("prize"))


def distances(points: Floats) -> Floats:
    return np.hypot(*(points[:, None] - points).transpose(2, 0, 1))
