"""Scenarios: the path of least risk when arcs go wrong together."""

from typing import Any

from robustsp.fields import Field
from robustsp.kinds.description import Description


def _load() -> Any:
    from robustsp.kinds.scenarios.methods import ScenariosKind

    return ScenariosKind()


DESCRIPTION = Description(
    name="scenarios",
    title="Scenarios",
    summary="The path of least risk when arcs go wrong together.",
    example="--scenarios roads-days.csv --risk cvar --level 0.9",
    fields=(
        Field("scenarios", 'Columns, as in a,b or "day*"; or a file.', "table", required=True),
        Field(
            "risk",
            "cvar (the default), mean, worst, regret, mean-std, quantile or late.",
            "setting",
        ),
        Field("level", "The share for cvar and quantile.  [default: 0.9]", "setting"),
        Field("z", "mean-std adds this many deviations.  [default: 1.645]", "setting"),
        Field("probabilities", "One for each scenario; else they are equal.", "list"),
        Field("deadline", "A total above this is late.", "setting"),
    ),
    load=_load,
)
