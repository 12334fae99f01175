"""Round trips from a depot, as they arise in pricing for vehicle routing."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from robustsp.errors import check_number, check_whole
from robustsp.kinds.route.problem import RouteProblem
from robustsp.kinds.route.round_trips import distances, round_trip

_SIDE = 70
_HORIZON = 300
_SERVICE = 10
_CAPACITY = 120


def vehicles(
    rng: Generator, customers: int = 25, width: float = 60, gamma: float = 2, spread: float = 0.3
) -> RouteProblem:
    """A depot and customers with demands, windows of a `width`, prizes, and uncertain travel.

    A trip may take longer by `spread` times its distance. Each customer can be served alone
    whatever happens, and its prize is about what that would cost.
    """
    size = 1 + check_whole("customers", customers, 1, 2000)
    check_number("width", width, 0, 1e6)
    check_number("spread", spread, 0, 1)
    points = np.vstack([[_SIDE / 2] * 2, rng.integers(0, _SIDE + 1, (customers, 2))])
    distance = distances(points).round(1)
    is_customer = np.arange(size) > 0
    slowest = np.ceil((1 + spread) * distance[0])
    latest = rng.uniform(slowest, _HORIZON - _SERVICE - slowest).round()
    windows = np.c_[np.maximum(latest - width, 0), latest]
    windows[0] = 0, _HORIZON
    at_nodes = {
        "points": points,
        "demand": rng.integers(5, 31, size) * is_customer,
        "windows": windows,
        "service": _SERVICE * is_customer,
        "prize": (distance[0] * rng.uniform(0.5, 1.5, size)).round(1),
    }
    plain = round_trip(range(size), distance, at_nodes, _CAPACITY)
    network = plain.network
    (demand, time) = plain.resources
    network.arcs["delay"] = spread * network.arcs["distance"]
    time = replace(time, deviation="delay", gamma=gamma)
    return RouteProblem(network, 0, 0, "distance", [demand, time], plain.prizes)
