"""The typical size of each path column, by which the solvers scale it."""

from __future__ import annotations

import numpy as np

from robustsp.arrays import Floats, Ints, joined
from robustsp.colgen.commodities import NONE, Commodities, Measure
from robustsp.modeling.fleets import FleetBlock
from robustsp.problems import Core
from robustsp.solvers import Matrix

_OBJECTIVE = Measure(NONE, 0)


def typical_sizes(matrix: Matrix, commodities: Commodities, blocks: list[FleetBlock]) -> Floats:
    """The typical value of each continuous path column and amount, or else 0."""
    sizes = np.zeros(len(matrix.cost) + 1)  # The last entry takes what is written to `NONE`.
    amounts = _typical_amounts(matrix, commodities)
    terms = _typical_terms_of_objectives(commodities)
    sizes[commodities.amount_column] = amounts
    sizes[commodities.value_column] = amounts * terms
    for fleet, is_its in commodities.by_fleet(np.arange(len(commodities))):
        loads = (amounts * commodities.weight)[is_its]
        sizes[fleet.load] = loads.max(initial=0.0)
        sizes[fleet.value] = (loads * terms[is_its]).max(initial=0.0)
    for number, details in commodities.details.items():
        core = commodities.problems.cores[commodities.problem[number]]
        sizes[details.x] = amounts[number]
        for each in details.measures:
            sizes[each.column] = amounts[number] * _typical_term(each, core)
        if details.kept:
            sizes[details.auxiliary] = details.kept.sizes(_typical_term(_OBJECTIVE, core))
    for block in blocks:
        if block.record.is_flow:
            _size_idle_flows(block, sizes)
    return sizes[:-1] * ~matrix.integer


def _size_idle_flows(block: FleetBlock, sizes: Floats) -> None:
    """A flow with no demand is no commodity. Yet its rows are in the units of the others' rows."""
    load = sizes[block.load].max(initial=0.0)
    values = block.value_columns
    sizes[values[sizes[values] == 0]] = sizes[block.total]
    columns = block.path_columns
    sizes[columns[sizes[columns] == 0]] = load


def _typical_amounts(matrix: Matrix, commodities: Commodities) -> Floats:
    """A variable demand is about as large as its fleet's other demands, its bound or its caps."""
    amounts = np.where(commodities.is_whole & (commodities.amount == 0), 1.0, commodities.amount)
    for fleet, is_its in commodities.by_fleet(np.arange(len(commodities))):
        is_unknown = is_its & (amounts == 0)
        if is_unknown.any():
            variables = commodities.amount_column[is_unknown]
            caps = _values_that_fill_rows(matrix, joined([fleet.load, variables]))
            guesses = np.r_[amounts[is_its], matrix.upper[variables], caps]
            amounts[is_unknown] = _median(guesses) or 1.0
    return amounts


def _values_that_fill_rows(matrix: Matrix, columns: Ints) -> Floats:
    """For each entry of these columns, the values at which it alone reaches its row's sides."""
    entries = matrix.rows.coefficients[:, columns].tocoo()
    sides = np.abs([matrix.rows.lower, matrix.rows.upper])
    return (sides[:, entries.row] / np.abs(entries.data)).ravel()


def _typical_terms_of_objectives(commodities: Commodities) -> Floats:
    """One for each commodity whose value counts. It is worked out once for each family."""
    terms = np.zeros(len(commodities))
    is_valued = (commodities.value_column >= 0) | (commodities.fleet_value_column >= 0)
    groups = np.where(commodities.family >= 0, -1 - commodities.family, commodities.problem)
    for group in np.unique(groups[is_valued]).tolist():
        own = np.flatnonzero(groups == group)
        terms[own] = _typical_term(_OBJECTIVE, commodities.core(own[0]))
    return terms


def _typical_term(measure: Measure, core: Core) -> float:
    """What one arc typically adds to a measure."""
    if measure.weights is not None:
        by_row = measure.weights
    elif measure.index and core.sums is not None:
        by_row = core.sums.use_alone()[measure.index]
    else:
        by_row = core.arc_sizes()
    return _median(np.abs(by_row[:: 1 + len(by_row) // 200]))


def _median(values: Floats) -> float:
    """The median of the values that are positive and finite, or 0 if there are none."""
    values = values[(values > 0) & (values < np.inf)]
    return float(np.quantile(values, 0.5, method="lower")) if len(values) else 0.0
