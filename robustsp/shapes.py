"""The keys of the dictionaries in a result, for type checkers. At run time they are plain dicts."""

# mypy: disable-error-code="overload-overlap"
from __future__ import annotations

from collections.abc import Hashable, ItemsView, Iterator, KeysView, ValuesView
from typing import Any, Literal, NotRequired, Protocol, TypedDict, overload

from typing_extensions import TypeVar

# The type of a problem's `worst_case`.
Worst = TypeVar("Worst", default=Any, covariant=True)


class Use(TypedDict):
    nominal: float
    worst: float
    limit: float


class Deviations(TypedDict):
    arcs: list[int]
    fractions: list[float]
    value: float


class Rival(TypedDict):
    cost: float
    rival_path: list[Hashable]
    rival_arcs: list[int]
    rival_cost: float


class Spread(TypedDict):
    mean: float
    variance: float
    std: float


class Totals(TypedDict):
    totals: list[float]
    scenarios: list[Hashable]
    weights: list[float]
    worst_arcs: list[int]
    deadline: NotRequired[float]
    mean: float
    std: float


class PreparedSet(TypedDict):
    shares: list[float]
    totals: list[float]
    one_path: float
    free_choice: float | None


class Schedule(Deviations, total=False):
    """A route's cost has only the keys of `Deviations`; each resource has all."""

    stop: Hashable
    slack: float
    nominal: list[float]
    worst: list[float]
    earliest: list[float]
    latest: list[float]


class AnyWorst(Protocol):
    """The `worst_case` of a problem of unknown kind. Any other key is a resource's name."""

    @overload
    def __getitem__(self, key: Literal["cost"], /) -> Any: ...
    @overload
    def __getitem__(
        self,
        key: Literal["rival_path", "rival_arcs", "totals", "scenarios", "weights", "worst_arcs"],
        /,
    ) -> list[Any]: ...
    @overload
    def __getitem__(self, key: Literal["rival_cost", "mean", "variance", "std"], /) -> float: ...
    @overload
    def __getitem__(self, key: str, /) -> Schedule: ...
    def __contains__(self, key: object, /) -> bool: ...
    def __iter__(self) -> Iterator[str]: ...
    def __len__(self) -> int: ...
    def get(self, key: str, default: Any = None, /) -> Any: ...
    def keys(self) -> KeysView[str]: ...
    def values(self) -> ValuesView[Any]: ...
    def items(self) -> ItemsView[str, Any]: ...


class Snapshot(TypedDict):
    seconds: float
    objective: float | None
    bound: float | None


class Iteration(TypedDict):
    iteration: int
    objective: float | None
    bound: float | None


class _MethodStats(TypedDict, total=False):
    iterations: list[Iteration]
    removed_by_resource: int
    removed_by_cost: int
    dominated: int
    fathomed_by_resource: int
    fathomed_by_cost: int
    subproblems: int
    passes: int
    paths: int
    oracle_rounds: int
    rival_arcs: int
    root_bound: float
    corridors: int
    solves: int
    solver_nodes: int
    solver_objective: float | None


class Stats(_MethodStats):
    seconds: dict[str, float]
    arcs_before: int
    arcs_after: int
    labels: int
    nodes: int
    cuts: int
    history: list[Snapshot]
    versions: dict[str, str]


class MethodOptions(TypedDict, total=False):
    """The methods' own options."""

    formulation: str
    variant: str
    representation: str
    preamble: int
    k: int
