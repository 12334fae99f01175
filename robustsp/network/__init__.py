"""A network: the user's table of arcs, and the same in numbers for the inner floors."""

from robustsp.network.network import (
    Network,
    NetworkLike,
    Table,
    as_network,
    by_its_ends,
    column_of,
    lines_of,
    points_of,
    topology_of,
    values_of,
    warn_of_another_order,
)

__all__ = [
    "Network",
    "NetworkLike",
    "Table",
    "as_network",
    "by_its_ends",
    "column_of",
    "lines_of",
    "points_of",
    "topology_of",
    "values_of",
    "warn_of_another_order",
]
