"""A network: the user's table of arcs, and the same in numbers for the inner floors."""

from robustsp.network.network import (
    Network,
    NetworkLike,
    Table,
    as_network,
    lines_of,
    points_of,
    topology_of,
)
from robustsp.network.values import column_of, in_order_of_arcs, values_of

__all__ = [
    "Network",
    "NetworkLike",
    "Table",
    "as_network",
    "column_of",
    "in_order_of_arcs",
    "lines_of",
    "points_of",
    "topology_of",
    "values_of",
]
