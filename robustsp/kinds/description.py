"""What can be said of a kind of problem before NumPy is loaded."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from robustsp.fields import Field

if TYPE_CHECKING:
    from robustsp.kinds.kind import Kind


@dataclass(frozen=True)
class Description:
    """The problem file, experiments, reports and the command line follow from this.

    Attributes
    ----------
    title, summary, example
        The heading in reports, and the command's help with the end of an example call.
    load
        Imports the kind's code. That waits until it is needed, so that the command starts at once.
    """

    name: str
    title: str
    summary: str
    example: str
    fields: tuple[Field, ...]
    load: Callable[[], Kind[Any]]
    has_windows: bool = False

    @cached_property
    def kind(self) -> Kind[Any]:
        return self.load()

    @property
    def problem_class(self) -> type:
        return self.kind.problem_class
