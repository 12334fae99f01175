"""The paths of a model, each with its columns in the compiled matrix."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pyomo.core as pyo

from robustsp.arrays import Floats, Ints
from robustsp.models.paths import (
    blueprint_of,
    built_objective,
    has_a_path,
    is_intact,
    name_of,
    own_components,
)
from robustsp.solvers.compiler import CompiledModel

# One path for each block, as arcs of that block's graph.
Paths: TypeAlias = list[Ints]


def blocks_with_paths(model: pyo.Block, active: bool | None = True) -> list[Any]:
    """The model itself and the blocks in it, at any depth, that have a path."""
    return [each for each in model.block_data_objects(active=active) if has_a_path(each)]


class PathBlock:
    """One path of a model.

    Attributes
    ----------
    x
        The column of each arc of `graph`.
    every
        The columns of all arcs, those outside the graph too.
    auxiliary
        The builder's other columns, which state the path's value and its limits.
    is_strict
        Whether a solution must have those at their true values. Only in a built model that is
        solved on its own are they the user's to do with as they like.
    """

    def __init__(self, block: Any, model: pyo.Block, compiled: CompiledModel) -> None:
        self.block, self.name, self._compiled = block, name_of(block), compiled
        self.blueprint = blueprint = blueprint_of(block)
        self.core, self.graph = blueprint.core, blueprint.graph
        self.every = compiled.columns(block.x.values())
        self.x = compiled.columns(block.x[row] for row in self.graph.rows.tolist())
        self.auxiliary = compiled.columns(own_components(block, blueprint, pyo.Var, but="x"))
        self.is_strict = block is not model or "value" in blueprint.components

    def path(self, values: Floats) -> Ints | None:
        """The simple path in a solution, which may carry cycles beside it."""
        tree = self.graph.forward(np.where(values[self.x] > 0.5, 1.0, np.inf))
        return tree.path() if tree.length < math.inf else None

    def place(self, arcs: Ints, values: Floats) -> None:
        """Set x to this path alone."""
        values[self.x] = 0.0
        values[self.x[arcs]] = 1.0

    def complete(self, arcs: Ints, values: Floats) -> None:
        """Set the auxiliary columns to their true values for this path."""
        values[self.auxiliary] = 0.0
        self._compiled.spread(self.blueprint.completion(self.block, self.graph.rows[arcs]), values)

    def score(self, arcs: Ints) -> float:
        return self.core.score(self.graph.rows[arcs])

    def fits(self, arcs: Ints) -> bool:
        return self.core.fits(self.graph.rows[arcs])

    @cached_property
    def value(self) -> tuple[Floats, float] | None:
        """The problem's objective, by column and as a constant, if the builder's rows all stand."""
        return (
            self._compiled.costs_of(built_objective(self.block)) if is_intact(self.block) else None
        )

    def worst_cases(self) -> Iterator[tuple[str, Any]]:
        """The name and the expression of the path's value, and of each resource's use."""
        if "value" in self.blueprint.components:
            yield from (
                (each.name, each) for each in [self.block.value, *self.block.usage.values()]
            )
        elif (objective := built_objective(self.block)) is not None:
            yield f"{self.name}.objective", objective
