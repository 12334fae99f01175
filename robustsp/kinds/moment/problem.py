"""The path of least squared mean plus variance."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from robustsp.arrays import Floats, Ints, is_whole
from robustsp.errors import InputError, check_number
from robustsp.kinds.moment import DESCRIPTION
from robustsp.network import Network, NetworkLike, column_of, topology_of, values_of
from robustsp.network.quantities import LARGEST_VALUE, Quantity
from robustsp.problems.base import Problem, limited, located
from robustsp.problems.core import Core
from robustsp.shapes import Spread
from robustsp.uncertainty.sums import Resources, as_tuple


class SecondMomentProblem(Problem[Spread]):
    """Minimise E[T²] = μ² + v, where T is the sum of a path's independent arc lengths.

    Give `mean` with one of `variance`, `std` and `second_moment`, or else `distribution` alone.
    That has for each arc a mapping from value to probability, a list of (value, probability)
    pairs, or text such as `"0:0.5 1:0.25 2:0.25"`.

    The attributes `mean` and `variance` are the columns given, or the arrays derived. This
    problem has no worst scenario, so `worst_case` has the path's `mean`, `variance` and `std`.

    The other arguments are as for any `Problem`.
    """

    kind = "moment"
    _fields = DESCRIPTION.fields
    mean: Quantity
    variance: Quantity
    _core: MomentCore

    def __init__(
        self,
        network: NetworkLike,
        source: Hashable,
        target: Hashable,
        mean: Quantity | None = None,
        variance: Quantity | None = None,
        *,
        std: Quantity | None = None,
        second_moment: Quantity | None = None,
        distribution: str | Iterable[Any] | None = None,
        resources: Resources = (),
    ) -> None:
        trip = located(network, source, target)
        network = trip[0]
        spreads = {"variance": variance, "std": std, "second_moment": second_moment}
        given = {name: value for name, value in spreads.items() if value is not None}
        if distribution is not None and mean is None and not given:
            means, variances = _moments_of_distributions(network, distribution)
        elif distribution is None and mean is not None and len(given) == 1:
            means = values_of(network, mean, "mean")
            variances = _variances(network, means, *given.popitem())
        else:
            raise InputError(
                "give mean with exactly one of variance, std and second_moment, "
                "or give distribution alone."
            )
        means.flags.writeable = variances.flags.writeable = False
        resources = as_tuple(resources)
        closed = (means == np.inf) | (variances == np.inf)
        self._freeze(
            MomentCore(*trip, *limited(network, resources, closed), means, variances),
            mean=means if mean is None else mean,
            variance=variances if variance is None else variance,
            resources=resources,
        )


@dataclass(frozen=True, eq=False)
class MomentCore(Core):
    kind = "moment"
    arrays_by_row = ("mean", "variance")
    mean: Floats
    variance: Floats

    def objective(self, rows: Ints) -> float:
        return self.assess(rows)[0]

    def assess(self, rows: Ints) -> tuple[float, Spread]:
        mean, variance = math.fsum(self.mean[rows]), math.fsum(self.variance[rows])
        spread: Spread = {"mean": mean, "variance": variance, "std": math.sqrt(variance)}
        return mean * mean + variance, spread

    @cached_property
    def objective_unit(self) -> float:
        return float(is_whole(self.mean) and is_whole(self.variance))

    def least_lengths(self) -> Floats:
        return self.mean

    def reach(self, rows: Ints) -> float:
        return math.sqrt(self.score(rows))

    def with_tolls(self, tolls: Floats) -> Self:
        return self.on_same_graph(replace(self, variance=self.variance + tolls))

    @property
    def title(self) -> str:
        return "second moment"

    def tangent(self, rows: Ints, flow: Floats) -> tuple[Floats, float]:
        """For any m, mean² ≥ 2m·mean − m²."""
        mean = float(flow @ self.mean[rows])
        return 2 * mean * np.where(self.closed, 0.0, self.mean) + self.variance, -mean * mean

    def own_numbers(self) -> list[Floats]:
        return [self.mean, self.variance]

    def typical_costs(self) -> Floats:
        return self.mean

    def columns(self) -> dict[str, Floats]:
        return {"mean": self.mean, "variance": self.variance}

    def arc_sizes(self) -> Floats:
        return self.mean**2 + self.variance


def _variances(network: Network, means: Floats, form: str, quantity: Quantity) -> Floats:
    values = values_of(network, quantity, form)
    if form != "second_moment":
        return values if form == "variance" else values**2
    squares = np.where(means < np.inf, means, 0.0) ** 2
    short = values < squares * (1 - 1e-9)
    if short.any():
        row = int(short.argmax())
        raise InputError(
            f"{topology_of(network).place(row)}: the second moment {values[row]:g} is below "
            f"the squared mean {squares[row]:g}, which would make the variance negative."
        )
    return np.maximum(values - squares, 0.0)


def _moments_of_distributions(network: Network, given: str | Iterable[Any]) -> Floats:
    if isinstance(given, str):
        given = column_of(network, given, "distribution")
    cells = list(given) if isinstance(given, Iterable) else []
    if len(cells) != len(network.arcs):
        raise InputError(f"distribution must have an entry for each of {len(network.arcs)} arcs.")
    moments = np.empty((2, len(cells)))
    for row, cell in enumerate(cells):
        try:
            moments[:, row] = _moments(cell)
        except InputError as error:
            raise InputError(f"{topology_of(network).place(row)}, distribution: {error}") from None
        except (TypeError, ValueError):
            raise InputError(
                f"{topology_of(network).place(row)}: {cell!r} is not a distribution; "
                'write pairs of value and probability, as in "1:0.5 3:0.5".'
            ) from None
    return moments


def _moments(cell: Any) -> tuple[float, float]:
    if isinstance(cell, str):
        cell = [[float(part) for part in pair.split(":")] for pair in cell.split()]
    pairs = [
        (check_number("a value", value, 0, LARGEST_VALUE), check_number("a probability", p, 0, 1))
        for value, p in (cell.items() if isinstance(cell, Mapping) else cell)
    ]
    total = math.fsum(p for _, p in pairs)
    if abs(total - 1) > 1e-6:
        raise InputError(f"the probabilities add up to {total:g}, not 1.")
    mean = math.fsum(value * p for value, p in pairs) / total
    return mean, math.fsum((value - mean) ** 2 * p for value, p in pairs) / total
