"""A matrix together with the paths that its columns stand for."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from robustsp.arrays import Floats, Ints, joined, resized
from robustsp.milp.blueprint import Blueprint
from robustsp.network.graph import Graph
from robustsp.problems import Core
from robustsp.solvers import Matrix, Rows

# For each path of a model its rows of the network in order of travel, or None if it is left out.
Paths: TypeAlias = list[Ints | None]


class Auxiliaries:
    """A builder's auxiliary variables in a fixed order, which turns its pairs into an array."""

    def __init__(self, variables: list[Any]) -> None:
        self._place = {id(each): number for number, each in enumerate(variables)}
        self._places_of_component: dict[int, list[int]] = {}

    def place(self, variable: Any) -> int:
        return self._place[id(variable)]

    def spread(self, pairs: Iterable[tuple[Any, Any]]) -> Floats:
        """From pairs of a variable and a number, or an array if it is indexed. The rest are 0."""
        values = np.zeros(len(self._place))
        for variable, value in pairs:
            if not variable.is_indexed():
                values[self.place(variable)] = value
                continue
            if id(variable) not in self._places_of_component:
                self._places_of_component[id(variable)] = list(map(self.place, variable.values()))
            values[self._places_of_component[id(variable)]] = value
        return values


class Written:
    """The auxiliary variables that a builder has put on a block, to state a path's worst cases."""

    def __init__(self, block: Any, blueprint: Blueprint, variables: list[Any]) -> None:
        self.block = block
        self.blueprint = blueprint
        self.variables = variables

    @cached_property
    def _order(self) -> Auxiliaries:
        return Auxiliaries(self.variables)

    def completion(self, path: Ints | None) -> Floats:
        """Their values at which the worst cases are true."""
        return self._order.spread(
            () if path is None else self.blueprint.completion(self.block, path)
        )

    def sizes(self, scale: float) -> Floats:
        """Their typical values, where the path's objective is about `scale`."""
        return self._order.spread(self.blueprint.sizes(self.block, scale))

    def squares(self, columns: Ints) -> list[tuple[int, int]]:
        """The pairs (y, x) with y ≥ x², given the column of each variable."""
        pairs = self.blueprint.squares(self.block)
        return [(columns[self._order.place(y)], columns[self._order.place(x)]) for y, x in pairs]


@dataclass(frozen=True, eq=False)
class PathColumns:
    """One path's columns in a matrix.

    Attributes
    ----------
    x
        The column of each arc of `graph`.
    used
        That of the binary which says whether there is a path at all, if it is optional.
    auxiliary, written
        The columns of the builder's other variables, and those variables, if it has rows here.
    is_strict
        Whether a solution must have those at their true values. If not, they are plain algebra.
    """

    core: Core
    graph: Graph
    x: Ints
    used: int | None
    auxiliary: Ints
    written: Written | None
    is_strict: bool = True

    def is_left_out(self, values: Floats) -> bool:
        return self.used is not None and values[self.used] < 0.5

    def path(self, values: Floats) -> Ints | None:
        """The rows of the simple path in a solution, which may carry cycles beside it."""
        tree = self.graph.forward(np.where(values[self.x] > 0.5, 1.0, np.inf))
        return self.graph.rows[tree.path()] if tree.length < math.inf else None

    def columns_along(self, path: Ints | None) -> Ints:
        return self.x[:0] if path is None else self.x[self.graph.arcs_at(path)]

    def holds(self, path: Ints | None) -> bool:
        return path is None or bool((self.graph.arcs_at(path) >= 0).all())


@dataclass(frozen=True, eq=False)
class Formulation:
    """What the cut loop solves.

    Attributes
    ----------
    has_own_objective
        Whether this is one path, under the objective of its problem.
    name_of
        The name of a column's variable, for messages.
    """

    matrix: Matrix
    paths: list[PathColumns]
    has_own_objective: bool
    name_of: Callable[[int], str]

    def with_all_squares(self) -> Matrix:
        """The matrix with the squares that a linear formulation only has tangents of."""
        implied = [own.written.squares(own.auxiliary) for own in self.paths if own.written]
        pairs = [(int(y), int(x)) for each in implied for y, x in each]
        return self.matrix.with_squares(pairs)

    def paths_in(self, values: Floats) -> Paths | None:
        """The paths of a solution, or None if one that it needs is broken."""
        found: Paths = []
        for own in self.paths:
            if own.is_left_out(values):
                found.append(None)
            elif (path := own.path(values)) is None:
                return None
            else:
                found.append(path)
        return found

    def completed(self, paths: Paths, others: Floats, only_strict: bool = False) -> Floats:
        """The paths' true values for the builders' variables, and `others` for the rest."""
        values = others[: len(self.matrix.cost)].copy()
        for own, path in zip(self.paths, paths, strict=True):
            values[own.x] = 0.0
            values[own.columns_along(path)] = 1.0
            if own.used is not None:
                values[own.used] = path is not None
            if own.written and (own.is_strict or not only_strict):
                values[own.auxiliary] = own.written.completion(path)
        return values

    def no_good_cut(self, paths: Paths) -> Rows:
        """The row that excludes these paths together, and nothing else.

        With O the columns that are 1 for them, and Z the `used` of those that are left out:
        Σ (O) x − Σ (Z) used ≤ |O| − 1.
        """
        pairs = list(zip(self.paths, paths, strict=True))
        taken = {own.used for own, path in pairs if path is not None and own.used is not None}
        left_out = {own.used for own, path in pairs if path is None and own.used is not None}
        ones = joined([*(own.columns_along(path) for own, path in pairs), np.array([*taken])])
        signs = np.repeat([1.0, -1.0], [len(ones), len(left_out)])
        return Rows.single([*ones, *left_out], signs, upper=len(ones) - 1)

    def sizes(self, scales: tuple[float, ...]) -> Floats:
        """The typical value of each column, or else 0, for paths of these scales."""
        sizes = resized(self.matrix.sizes, len(self.matrix.cost)).copy()
        for own, scale in zip(self.paths, scales, strict=True):
            if own.written:
                sizes[own.auxiliary] = own.written.sizes(scale)
        return sizes
