"""What can be recognised in a user's changes to a model. It only ever serves speed."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pyomo.core as pyo

from robustsp.arrays import Floats, Ints, Mask
from robustsp.models.paths import blueprint_of, built_objective, has_own_objective, is_intact
from robustsp.network.graph import Graph
from robustsp.solvers import Matrix, Rows
from robustsp.solvers.compiler import CompiledModel


class Additions:
    """The user's rows and columns in a matrix from `on_simple_paths`.

    Attributes
    ----------
    user_rows
        The positions in the matrix of the rows that the user added, which `rows` holds.
    is_built
        Which columns are the builder's, other than x.
    """

    def __init__(
        self, model: pyo.ConcreteModel, compiled: CompiledModel, matrix: Matrix, kept: Ints, x: Ints
    ) -> None:
        self._model, self._compiled, self._matrix, self._x = model, compiled, matrix, x
        self._kept, blueprint = kept, blueprint_of(model)
        self._graph: Graph = blueprint.graph
        own = {id(c) for name, c in model.component_map().items() if name in blueprint.components}
        is_added = [id(each.parent_component()) not in own for each in compiled.constraints]
        self.user_rows = np.flatnonzero(np.array(is_added, dtype=bool)[kept])
        self.rows = matrix.rows.take(self.user_rows)
        self.first_balance_row = len(kept)
        others = own - {id(model.x)}
        self.is_built = np.array(
            [id(each.parent_component()) in others for each in compiled.variables]
        )
        self.arc_of = np.full(len(matrix.cost), -1)
        self.arc_of[x] = np.arange(len(x))

    @cached_property
    def interest(self) -> Floats:
        """How much the user's changes speak of each node; a short row says more than a long one."""
        given, matrix, graph = self.rows.coefficients, self._matrix, self._graph
        weight = ((matrix.lower > 0) | (matrix.cost < 0)).astype(float)
        np.add.at(weight, given.indices, 1 / np.diff(given.indptr)[self.rows.owners()])
        ends = np.r_[graph.tail, graph.head]
        return np.bincount(ends, np.tile(weight[self._x], 2), graph.size).astype(float)

    @cached_property
    def stops(self) -> tuple[list[int], Ints]:
        """The nodes that every solution visits, and the rows of the matrix that say so."""
        graph, (rows, places) = self._graph, self._on_arcs_alone
        forced = self._matrix.lower[self._x] > 0
        nodes, said = graph.head[forced].tolist(), []
        owner, arcs = rows.owners(), rows.coefficients.indices
        for row in np.flatnonzero((rows.lower > 0) | (rows.upper < 0)).tolist():
            own = arcs[owner == row]
            for ends in (graph.head[own], graph.tail[own]):
                if len(own) and (ends == ends[0]).all():
                    nodes.append(int(ends[0]))
                    said.append(places[row])
                    break
        inner = [node for node in dict.fromkeys(nodes) if node not in (graph.source, graph.target)]
        return inner, np.array(said, dtype=np.intp)

    @cached_property
    def limits(self) -> Rows:
        """The user's rows that are resources, by arc: no negative use, and an upper limit."""
        rows, _ = self._on_arcs_alone
        least, most = (
            rows.per_row(f, rows.coefficients.data, 0.0) for f in (np.minimum, np.maximum)
        )
        flipped = Rows(-rows.coefficients, -rows.upper, -rows.lower)
        parts = [rows.take(least > 0), flipped.take(most < 0)]
        found = Rows.stack(parts, len(self._x))
        return found.take((found.upper >= 0) & (found.upper < np.inf))

    @cached_property
    def are_all_limits(self) -> bool:
        """Whether the model is the problem with more resources, and perhaps with stops."""
        extra, _ = self._extra_costs
        is_known = len(self.limits) + len(self.stops[1]) >= len(self.rows)
        return is_known and extra is not None and not extra.any()

    @cached_property
    def least_extra(self) -> float:
        """The least that the model's objective adds to the problem's; −inf if that is unknown."""
        extra, constant = self._extra_costs
        if extra is None:
            return -np.inf
        matrix, used = self._matrix, extra != 0
        return constant + float(extra[used] @ np.where(extra > 0, matrix.lower, matrix.upper)[used])

    @cached_property
    def speaks_only_of_the_path(self) -> bool:
        """Whether the builder's other variables serve only to state the problem's objective."""
        extra, _ = self._extra_costs
        is_fixed = (
            self.is_built & (self._matrix.lower == self._matrix.upper) & (self._matrix.upper != 0)
        )
        is_used = self.is_built[self.rows.coefficients.indices].any() or is_fixed.any()
        return extra is not None and not (is_used or extra[self.is_built].any())

    def rows_of(self, name: str) -> tuple[Ints, Ints]:
        """The positions in the matrix of a component's rows, and their indices in the model."""
        rows, indices = self._compiled.rows_of(self._model.component(name))
        is_kept: Mask = np.isin(rows, self._kept)
        return np.searchsorted(self._kept, rows[is_kept]), np.array(indices, dtype=np.intp)[is_kept]

    @cached_property
    def _extra_costs(self) -> tuple[Floats | None, float]:
        model, matrix = self._model, self._matrix
        if not is_intact(model):
            return None, 0.0
        if has_own_objective(model):
            return 0 * matrix.cost, 0.0
        cost, constant = self._compiled.costs_of(built_objective(model))
        return matrix.cost - cost, matrix.offset - constant

    @cached_property
    def _on_arcs_alone(self) -> tuple[Rows, Ints]:
        """The user's rows with no variable but x, by arc; and their positions in the matrix."""
        matrix, rows = self._matrix, self.rows
        is_other = (self.arc_of < 0) & ((matrix.lower != 0) | (matrix.upper != 0))
        alone = abs(rows.coefficients) @ is_other == 0
        rows = rows.take(alone)
        return Rows(rows.coefficients[:, self._x], rows.lower, rows.upper), self.user_rows[alone]
