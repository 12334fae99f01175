"""What the engine borrows from the searches of a kind of problem."""

from collections.abc import Callable
from typing import Any, TypeAlias

from robustsp.kinds.kind import Kind

SearchesOf: TypeAlias = Callable[[str], Kind[Any]]  # By the name of a kind.
