"""A model's arc formulation on some corridors. Only here are a trip's rows written."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.core as pyo
from scipy.sparse import csr_array

from robustsp.arrays import Ints, joined, resized
from robustsp.colgen.commodities import Commodity, Measure
from robustsp.colgen.model import PathModel
from robustsp.collector import collector_paused
from robustsp.kinds import kind_of
from robustsp.milp import subtours
from robustsp.milp.blueprint import Scope, arc_variables
from robustsp.milp.formulation import Formulation, PathColumns, Written
from robustsp.milp.one_path import FREEING_A_MODEL
from robustsp.modeling.blocks import write_path
from robustsp.network.graph import Graph
from robustsp.search.tracker import SolveState
from robustsp.solvers import Matrix, Rows
from robustsp.solvers.compiler import CompiledModel
from robustsp.solvers.matrix import Cone, Form, as_matrix, ones_at


@dataclass(frozen=True)
class Assembly:
    """`to_model @ values` turns a solution of the formulation into the columns of the model.

    The formulation's first columns are these `carried` ones of the model, in that order.
    """

    formulation: Formulation
    to_model: csr_array
    carried: Ints


def assembled(
    model: PathModel, trips: list[Commodity], corridors: list[Ints], state: SolveState
) -> Assembly:
    """The formulation in which each trip keeps to these rows of the network."""
    pairs = zip(trips, corridors, strict=True)
    graphs = [_graph_of(trip, rows) for trip, rows in pairs]
    with state.phase("model", FREEING_A_MODEL), collector_paused():
        draft = _Draft(trips, graphs, state)
    with state.phase("compile"):
        return _Assembler(model, trips, graphs, draft, state).assembly()


def _graph_of(trip: Commodity, rows: Ints) -> Graph:
    whole = trip.core.graph
    if whole.source == whole.target and not trip.details.kept:
        rows = rows[:0]  # Its only simple path is the empty one.
    arcs = whole.arcs_at(rows)
    return whole.subgraph(np.sort(arcs[arcs >= 0]))


def _only_path(graph: Graph) -> Ints | None:
    """The rows of a graph's path, if it is one path and nothing else."""
    if len(graph) != graph.size - 1:
        return None
    tree = graph.forward(np.ones(len(graph)))
    return graph.rows[tree.path()] if tree.length == len(graph) else None


class _Draft:
    """A Pyomo model with the builder's rows for each trip that has a choice and keeps none."""

    def __init__(self, trips: list[Commodity], graphs: list[Graph], state: SolveState) -> None:
        model = pyo.ConcreteModel()
        self.model = model
        model.goal = pyo.Objective(expr=0)
        model.used = pyo.Var(pyo.NonNegativeIntegers, dense=False, domain=pyo.Binary)
        model.trip = pyo.Block(pyo.NonNegativeIntegers)
        self.written: dict[int, Written] = {}
        for number, (trip, graph) in enumerate(zip(trips, graphs, strict=True)):
            state.checkpoint()
            if trip.details.kept or _only_path(graph) is not None or not graph.has_route():
                continue
            rivals = kind_of(trip.core).rivals(trip.core, graph.rows)
            scope = Scope(graph, rivals, checkpoint=state.checkpoint, balance=False)
            scope = replace(scope, all_uses=any(each.index for each in trip.measures))
            block = model.trip[number]
            used = None if trip.amount_column is None else model.used[trip.amount_column]
            _, blueprint = write_path(block, trip.core, scope, trip.details.formulation, used)
            components = (own for name, own in block.component_map(pyo.Var).items() if name != "x")
            auxiliary = [each for own in components for each in own.values()]
            self.written[number] = Written(block, blueprint, auxiliary)

    def expression_of(self, number: int, trip: Commodity, measure: Measure) -> Any:
        block = self.model.trip[number]
        sums = trip.core.sums
        return block.usage[sums.names[measure.index]] if sums and measure.index else block.value

    def forget_rows(self) -> None:
        """Only the variables are needed once the rows have been read."""
        for block in self.model.trip.values():
            for component in [*block.component_map(pyo.Constraint).values()]:
                block.del_component(component)


class _Assembler:
    """Lays out the columns: those carried over, then each trip's x and auxiliary ones.

    A trip's x and its measures in the model are replaced by expressions in its new columns. One
    that must stay a column, as in a cone, is carried over and tied to that expression by a row.
    """

    def __init__(
        self,
        model: PathModel,
        trips: list[Commodity],
        graphs: list[Graph],
        draft: _Draft,
        state: SolveState,
    ) -> None:
        self._model = model
        self._trips = trips
        self._graphs = graphs
        self._draft = draft
        self._state = state
        fleets = model.commodities.fleets
        self._fleets = [each for each in fleets if any(trip.fleet is each for trip in trips)]
        self._compiled = CompiledModel(draft.model, state.checkpoint)
        matrix = model.matrix
        is_replaced = model.is_of_paths.copy()
        for fleet in self._fleets:
            is_replaced[fleet.load] = False
        self._is_tied = np.zeros(len(matrix.cost), dtype=bool)
        self._is_tied[joined(map(np.array, matrix.curved))] = True
        for trip in self._trips:
            measures = [each.column for each in trip.measures]
            self._is_tied[measures] |= matrix.integer[measures]
        self._is_tied &= is_replaced
        is_carried = ~is_replaced & ((matrix.lower != 0) | (matrix.upper != 0))
        is_carried[joined(map(np.array, matrix.curved))] = True
        is_carried[joined(trip.details.auxiliary for trip in self._trips)] = True
        is_carried[[trip.amount_column for trip in trips if trip.amount_column is not None]] = True
        for fleet in self._fleets:
            is_carried[fleet.load] = True
            is_carried[fleet.links[fleet.links >= 0]] = True
        self._carried = np.flatnonzero(is_carried | self._is_tied)
        self._place = np.full(len(matrix.cost), -1)
        self._place[self._carried] = np.arange(len(self._carried))
        self._width = len(self._carried)
        self._place_of_draft = np.full(len(self._compiled.columns), -1)
        used = draft.model.used
        self._place_of_draft[self._compiled.columns.of(used.values())] = self._place[list(used)]

    def assembly(self) -> Assembly:
        given_width = len(self._model.matrix.cost)
        paths = [self._path_columns(number) for number in range(len(self._trips))]
        shape = given_width, self._width
        replacements = [
            pair for number, own in enumerate(paths) for pair in self._replacements(number, own)
        ]
        measures = np.array([column for column, _ in replacements], dtype=np.intp)
        expressions = as_matrix([form for _, form in replacements], self._width)
        in_arcs = [
            self._arcs_in_model(trip, own) for trip, own in zip(self._trips, paths, strict=True)
        ]
        # For each x and each measure of the model, its expression in the new columns.
        of_x = ones_at(joined(old for old, _ in in_arcs), joined(new for _, new in in_arcs), shape)
        to_measures = ones_at(measures, np.arange(len(measures)), (given_width, len(measures)))
        exact = of_x + to_measures @ expressions

        carried = ones_at(self._carried, np.arange(len(self._carried)), shape)
        untied = np.flatnonzero(~self._is_tied)
        to_model = csr_array(carried + ones_at(untied, untied, (given_width, given_width)) @ exact)
        tied = np.flatnonzero(self._is_tied)
        zeros = np.zeros(len(tied))
        ties = Rows(csr_array(to_model[tied] - exact[tied]), zeros, zeros)
        matrix = self._matrix(to_model, paths).with_rows([ties, *self._rows_of_fleets(paths)])
        self._draft.forget_rows()
        matrix = subtours.on_simple_paths(matrix, paths)
        formulation = Formulation(matrix, paths, self._model.has_own_objective, self._name_of)
        return Assembly(formulation, to_model, self._carried)

    def _name_of(self, column: int) -> str:
        if column < len(self._carried):
            return self._model.name_of_column(self._carried[column])
        return "a variable of a path"

    def _new_columns(self, count: int) -> Ints:
        self._width += count
        return np.arange(self._width - count, self._width)

    def _path_columns(self, number: int) -> PathColumns:
        self._state.checkpoint()
        trip = self._trips[number]
        graph = self._graphs[number]
        x = self._new_columns(len(graph))
        used = None if trip.amount_column is None else int(self._place[trip.amount_column])
        written = self._draft.written.get(number)
        if written is None:
            auxiliary = self._place[trip.details.auxiliary]
            return PathColumns(
                trip.core, graph, x, used, auxiliary, trip.details.kept, trip.details.is_strict
            )
        columns = self._compiled.columns
        auxiliary = self._new_columns(len(written.variables))
        self._place_of_draft[
            columns.of(arc_variables(written.block, trip.core, graph.rows.tolist()))
        ] = x
        self._place_of_draft[columns.of(written.variables)] = auxiliary
        return PathColumns(trip.core, graph, x, used, auxiliary, written)

    def _arcs_in_model(self, trip: Commodity, own: PathColumns) -> tuple[Ints, Ints]:
        """The model's columns of the trip's arcs in the corridor, and their new columns."""
        arcs = own.graph.arcs_at(trip.details.rows)
        return trip.details.x[arcs >= 0], own.x[arcs[arcs >= 0]]

    def _replacements(self, number: int, own: PathColumns) -> list[tuple[int, Form]]:
        """The column of each of a trip's measures, and the expression that takes its place."""
        trip = self._trips[number]
        found = []
        only_path = None if own.written else _only_path(own.graph)
        for each in trip.measures:
            if each.weights is not None:
                form = Form(own.x, each.factor * each.weights[own.graph.rows])
            elif own.written:
                expression = self._draft.expression_of(number, trip, each)
                form = self._compiled.form_of(expression, expression)
                form = Form(self._place_of_draft[form.columns], each.factor * form.factors)
            elif only_path is not None and len(only_path):
                form = Form(own.x[:1], np.array([each.of(trip.core, only_path)]))
            else:
                form = Form(own.x[:0], np.empty(0))
            found.append((each.column, form))
        return found

    def _matrix(self, to_model: csr_array, paths: list[PathColumns]) -> Matrix:
        """The model's rows and the draft's, over the new columns."""
        given = self._model.matrix
        drafted = self._compiled.matrix
        lower = np.zeros(self._width)
        upper = np.ones(self._width)
        integer = np.ones(self._width, dtype=bool)
        squares = []
        cones = []
        rows = []
        count = len(drafted.cost)
        to_draft = ones_at(np.arange(count), self._place_of_draft, (count, self._width))
        # The model comes last, since it has the true bounds of each `used`.
        for matrix, place, to_own in [
            (drafted, self._place_of_draft, to_draft),
            (given, self._place, to_model),
        ]:
            is_there = place >= 0
            lower[place[is_there]] = matrix.lower[is_there]
            upper[place[is_there]] = matrix.upper[is_there]
            integer[place[is_there]] = matrix.integer[is_there]
            squares += [(int(place[y]), int(place[x])) for y, x in matrix.squares]
            cones += [
                Cone(int(place[c.top]), place[c.columns], c.weights, c.constant)
                for c in matrix.cones
            ]
            own = replace(matrix.rows, coefficients=csr_array(matrix.rows.coefficients @ to_own))
            is_empty = np.diff(own.coefficients.indptr) == 0
            rows.append(own.take(~is_empty | (own.lower > 0) | (own.upper < 0)))
        for trip, own_path in zip(self._trips, paths, strict=True):
            arcs = own_path.graph.arcs_at(trip.details.forced)
            lower[own_path.x[arcs[arcs >= 0]]] = 1.0
        stacked = Rows.stack(rows[::-1], self._width)
        cost = given.cost @ to_model
        sizes = resized(given.sizes, len(given.cost))[self._carried]
        return Matrix(cost, given.offset, lower, upper, integer, stacked, squares, cones, sizes)

    def _rows_of_fleets(self, paths: list[PathColumns]) -> list[Rows]:
        """For each arc, load = Σ demand·x; and x ≤ its linking variable, if it has one."""
        found = []
        for fleet in self._fleets:
            own = [
                (t.weight, p) for t, p in zip(self._trips, paths, strict=True) if t.fleet is fleet
            ]
            rows = joined(path.graph.rows for _, path in own)
            x = joined(path.x for _, path in own)
            demands = np.repeat([demand for demand, _ in own], [len(path.x) for _, path in own])
            count = len(fleet.load)
            sums = csr_array((demands, (rows, x)), (count, self._width))
            sums = sums - self._picking(self._place[fleet.load])
            found.append(Rows(csr_array(sums), np.zeros(count), np.zeros(count)))
            is_linked = fleet.links[rows] >= 0
            links = self._place[fleet.links[rows[is_linked]]]
            within = self._picking(x[is_linked]) - self._picking(links)
            found.append(
                Rows(csr_array(within), np.full(len(links), -np.inf), np.zeros(len(links)))
            )
        return found

    def _picking(self, columns: Ints) -> csr_array:
        """A line for each of these new columns, with a 1 there."""
        return ones_at(np.arange(len(columns)), columns, (len(columns), self._width))
