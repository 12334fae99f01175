"""Budgeted uncertainty: the cheapest path within limits when up to Γ arcs deviate."""

from typing import Any

from robustsp.fields import Field
from robustsp.kinds.description import Description


def _load() -> Any:
    from robustsp.kinds.budgeted.methods import BudgetedKind

    return BudgetedKind()


DESCRIPTION = Description(
    name="budgeted",
    title="Budgeted uncertainty",
    summary="The cheapest path within limits when up to gamma arcs deviate.",
    example="--cost toll --limit time=45 --deviation time=delay --gamma time=3",
    fields=(Field("cost", "What to minimise.", "cost", required=True),),
    load=_load,
)
