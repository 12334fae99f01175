"""What the user has added to the builders' rows and columns, and what can be recognised in it."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from functools import cached_property

import numpy as np

from robustsp.arrays import Floats, Ints, Mask
from robustsp.milp.blocks import PathBlock
from robustsp.problems import Core, RouteCore
from robustsp.problems.sums import capacity_of
from robustsp.solvers import Matrix, Rows
from robustsp.solvers.compiler import CompiledModel
from robustsp.tolerances import TIE


class Additions:
    """The user's part of a matrix from `on_simple_paths`, whose first rows are the `kept` ones.

    Attributes
    ----------
    user_rows
        The positions in the matrix of the rows that the user added, which `rows` holds.
    is_arc, is_users
        Which columns are some block's x, and which are no block's.
    balance_rows
        The positions of all blocks' flow balances.
    of
        What concerns each block.
    """

    def __init__(
        self, compiled: CompiledModel, matrix: Matrix, kept: Ints, blocks: list[PathBlock]
    ) -> None:
        self.compiled, self.matrix = compiled, matrix
        built = {id(b.block.component(name)) for b in blocks for name in b.blueprint.components}
        self._constraints = [compiled.constraints[row] for row in kept.tolist()]
        is_added = [id(each.parent_component()) not in built for each in self._constraints]
        self.user_rows = np.flatnonzero(is_added)
        self.rows = matrix.rows.take(self.user_rows)
        self.balance_rows = slice(len(kept), len(kept) + sum(b.graph.size for b in blocks))
        self.is_arc = np.zeros(len(matrix.cost), dtype=bool)
        self.is_users = ~self.is_arc
        for block in blocks:
            self.is_arc[block.x] = True
            self.is_users[block.every] = self.is_users[block.auxiliary] = False
        self.of = [BlockAdditions(self, block) for block in blocks]

    @cached_property
    def attention(self) -> Floats:
        """How much the user's changes want each column; a short row says more than a long one."""
        given, matrix = self.rows.coefficients, self.matrix
        weight = ((matrix.lower > 0) | (matrix.cost < 0)).astype(float)
        # A column that a row only holds down gives a cycle nothing to gain.
        np.add.at(weight, given.indices, self.lifts / np.diff(given.indptr)[self.rows.owners()])
        return weight

    @cached_property
    def lifts(self) -> Mask:
        """For each entry of the user's rows, whether a higher value can help to keep its row."""
        owner, is_positive = self.rows.owners(), self.rows.coefficients.data > 0
        has_floor, has_ceiling = self.rows.lower > -np.inf, self.rows.upper < np.inf
        return np.where(is_positive, has_floor[owner], has_ceiling[owner])

    @cached_property
    def is_in_a_row(self) -> Mask:
        """Which columns the user's rows hold."""
        return np.bincount(self.rows.coefficients.indices, minlength=len(self.is_arc)) > 0

    @cached_property
    def places(self) -> dict[int, list[int]]:
        """The positions in the matrix of each component's rows, by the component's id."""
        found = defaultdict(list)
        for row, each in enumerate(self._constraints):
            found[id(each.parent_component())].append(row)
        return found

    def indices(self, rows: list[int]) -> Ints:
        """The indices that these rows have in the model."""
        return np.array([self._constraints[row].index() for row in rows], dtype=np.intp)


class BlockAdditions:
    """What the additions say of one path. Recognising it only ever serves speed."""

    def __init__(self, additions: Additions, block: PathBlock) -> None:
        self._all, self._matrix, self.block = additions, additions.matrix, block
        self._rows_by_name: dict[str, tuple[Ints, Ints]] = {}

    @cached_property
    def interest(self) -> Floats:
        """How much the user's changes draw the path to each node."""
        graph, weight = self.block.graph, self._all.attention[self.block.x]
        ends = np.r_[graph.tail, graph.head]
        return np.bincount(ends, np.tile(weight, 2), graph.size).astype(float)

    @cached_property
    def stops(self) -> tuple[list[int], Ints]:
        """The nodes that every solution visits, and the rows of the matrix that say so."""
        graph, (rows, places) = self.block.graph, self._on_arcs_alone
        forced = self._matrix.lower[self.block.x] > 0
        nodes, said = graph.head[forced].tolist(), []
        starts, arcs = rows.coefficients.indptr, rows.coefficients.indices
        for row in np.flatnonzero((rows.lower > 0) | (rows.upper < 0)).tolist():
            own = arcs[starts[row] : starts[row + 1]]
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
        least = rows.per_row(np.minimum, rows.coefficients.data, 0.0)
        most = rows.per_row(np.maximum, rows.coefficients.data, 0.0)
        flipped = Rows(-rows.coefficients, -rows.upper, -rows.lower)
        found = Rows.stack([rows.take(least > 0), flipped.take(most < 0)], len(self.block.x))
        return found.take((found.upper >= 0) & (found.upper < np.inf))

    @property
    def recognised_rows(self) -> Ints:
        """The positions in the matrix of the user's rows that are stops or resources."""
        rows, places = self._on_arcs_alone
        data = rows.coefficients.data
        is_limit = (rows.per_row(np.minimum, data, 0.0) > 0) & (rows.lower <= 0)
        is_limit |= (rows.per_row(np.maximum, data, 0.0) < 0) & (rows.upper >= 0)
        return np.union1d(places[is_limit], self.stops[1])

    @cached_property
    def ceilings(self) -> dict[int, float]:
        """The upper limits that rows put on the value, as entry 0, and on each resource's use."""
        found: dict[int, float] = {}
        rows, lengths = self._all.rows, np.diff(self._all.rows.coefficients.indptr)
        worst_cases = self.block.worst_cases() if self.block.value is not None else ()
        for index, (_, expression) in enumerate(worst_cases):
            factors, constant = self._all.compiled.costs_of(expression)
            columns = np.flatnonzero(factors)
            for row in np.flatnonzero(lengths == (len(columns) or -1)).tolist():
                own = rows.coefficients[[row]]
                times = own.data[0] / factors[columns[0]]
                is_multiple = np.allclose(own.data, times * factors[columns], rtol=TIE, atol=0)
                side = rows.upper[row] if times > 0 else rows.lower[row]
                if is_multiple and np.array_equal(own.indices, columns) and np.isfinite(side):
                    found[index] = min(found.get(index, np.inf), side / times + constant)
        return found

    @cached_property
    def core(self) -> Core:
        """The block's problem, with its limits lowered to the `ceilings`."""
        core = self.block.core
        if core.sums is None or isinstance(core, RouteCore) or not self.ceilings.keys() - {0}:
            return core
        limit = core.sums.limit.copy()
        for index in self.ceilings.keys() - {0}:
            limit[index] = min(limit[index], capacity_of(max(self.ceilings[index], 0.0)))
        return core.on_same_graph(replace(core, sums=replace(core.sums, limit=limit)))

    @cached_property
    def is_used_through_its_value(self) -> bool:
        """Whether the auxiliary columns serve only to state the path's value and its uses."""
        block, matrix, compiled = self.block, self._matrix, self._all.compiled
        if block.value is None:
            return False
        is_fixed = (matrix.lower == matrix.upper) & (matrix.upper != 0)
        is_used = self._all.is_in_a_row | (matrix.cost != 0)
        for _, expression in block.worst_cases():
            is_used &= compiled.costs_of(expression)[0] == 0
        return not (is_used | is_fixed)[block.auxiliary].any()

    def rows_of(self, name: str) -> tuple[Ints, Ints]:
        """The positions in the matrix of a component's rows, and their indices in the model."""
        if name not in self._rows_by_name:
            rows = self._all.places[id(self.block.block.component(name))]
            self._rows_by_name[name] = np.array(rows, dtype=np.intp), self._all.indices(rows)
        return self._rows_by_name[name]

    @cached_property
    def _on_arcs_alone(self) -> tuple[Rows, Ints]:
        """The user's rows with no variable but this x, by arc; and their positions."""
        matrix, rows = self._matrix, self._all.rows
        is_other = (matrix.lower != 0) | (matrix.upper != 0)
        is_other[self.block.x] = False
        alone = abs(rows.coefficients) @ is_other == 0
        rows = rows.take(alone)
        by_arc = Rows(rows.coefficients[:, self.block.x], rows.lower, rows.upper)
        return by_arc, self._all.user_rows[alone]
