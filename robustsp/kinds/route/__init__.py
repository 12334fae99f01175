"""Routes: the elementary shortest path problem with resource constraints (ESPPRC)."""

from typing import Any

from robustsp.fields import Field
from robustsp.kinds.description import Description


def _load() -> Any:
    from robustsp.kinds.route.methods import RouteKind

    return RouteKind()


DESCRIPTION = Description(
    name="route",
    title="Routes",
    summary="The cheapest route with prizes, windows and costs of any sign.",
    example="--cost toll --prizes prizes.csv --windows time=windows.csv",
    fields=(
        Field("cost", "What to minimise; it may be negative.", "cost", required=True),
        Field("prizes", "A table of nodes with a column prize.", "by node"),
        Field("subsets", "A table with the columns subset, node and fee.", "by subset"),
    ),
    load=_load,
    has_windows=True,
)
