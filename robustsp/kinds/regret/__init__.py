"""Minmax regret under interval costs."""

from typing import Any

from robustsp.fields import Field
from robustsp.kinds.description import Description


def _load() -> Any:
    from robustsp.kinds.regret.methods import RegretKind

    return RegretKind()


DESCRIPTION = Description(
    name="regret",
    title="Minmax regret",
    summary="The path of least maximum regret under interval costs.",
    example="--lower best --upper worst",
    fields=(
        Field("lower", "Each arc's lowest cost.", required=True),
        Field("upper", "Each arc's highest cost.", required=True),
    ),
    load=_load,
)
