"""The second moment: the path of least squared mean plus variance."""

from typing import Any

from robustsp.fields import Field
from robustsp.kinds.description import Description


def _load() -> Any:
    from robustsp.kinds.moment.methods import MomentKind

    return MomentKind()


DESCRIPTION = Description(
    name="moment",
    title="Second moment",
    summary="The path of least squared mean plus variance.",
    example="--mean time --variance time_var",
    fields=(
        Field("mean", "Each arc's mean."),
        Field("variance", "Each arc's variance."),
        Field("std", "Or its standard deviation.", stored=False),
        Field("second_moment", "Or its second moment.", stored=False),
        Field("distribution", 'Or, with no mean, cells like "1:0.5 3:0.5".', stored=False),
    ),
    load=_load,
)
