"""Rows against cycles, for a model that is exported.

Flow balance lets a cycle lie beside a path, and a solver that reads the file has no cuts against
that. So each node gets a `position`, which must rise along the arcs that are taken (Miller, Tucker
and Zemlin). A path gets these rows only if the model could gain by a cycle.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from robustsp.arrays import Ints, Mask, joined
from robustsp.errors import InputError
from robustsp.milp.blueprint import TURN
from robustsp.modeling.members import FleetRecord, Member
from robustsp.modeling.record import PathRecord, name_of, records_on
from robustsp.modeling.written_out import WrittenMember, WrittenOut
from robustsp.network.graph import Graph
from robustsp.solvers.compiler import CompiledModel
from robustsp.solvers.components import blocks_in


class Order(NamedTuple):
    """position[tail] − position[head] + count·x ≤ count − 1, for each of these arcs of a path.

    There are `count` positions, each from 0 to count − 1.
    """

    name: str
    count: int  # type: ignore[assignment]
    rows: Ints
    x: Ints
    tail: Ints
    head: Ints


def orders_needed(written: WrittenOut, compiled: CompiledModel) -> Iterator[Order]:
    """The order of each path on whose cycles some row or the objective could gain."""
    columns = compiled.columns
    active = [block for block, is_active in blocks_in(written.model) if is_active]
    paths = [(block, each) for block in active for each in records_on(block, PathRecord)]
    fleets = [(block, each) for block in active for each in records_on(block, FleetRecord)]
    gains = _gains(written, compiled, paths, fleets)
    gaining_fleets = {
        id(block) for block, fleet in fleets if gains[_sums(block, fleet, compiled)].any()
    }
    own = [WrittenMember(block, record.blueprint.core, block, []) for block, record in paths]
    for each in own + written.members:
        core = each.core
        x = columns.of(
            each.block.component(TURN)[row] if row >= core.street_count else each.member.x[row]
            for row in core.graph.rows.tolist()
        )
        may_gain = gains[x].any() or gains[columns.of(each.tied)].any()
        may_gain |= id(each.member.parent_block()) in gaining_fleets
        if isinstance(each.member, Member) and each.member.fleet.is_flow:
            if may_gain and len(_order("", core.graph, x).rows):
                raise InputError(
                    "the model may gain by more load on some arc, which on arcs "
                    f"{each.member.name} could give it by going round a cycle. Only solve_model "
                    "keeps it to paths."
                )
        elif (may_gain or not core.is_monotone) and columns.integer[x].all():
            yield _order(name_of(each.member), core.graph, x)


def _sums(block: Any, fleet: FleetRecord, compiled: CompiledModel) -> Ints:
    """The columns to which all members of a fleet add."""
    totals = [] if fleet.is_written else [block.total]
    return compiled.columns.of([*block.load.values(), *totals])


def _gains(
    written: WrittenOut, compiled: CompiledModel, paths: list[Any], fleets: list[Any]
) -> Mask:
    """The columns whose rise helps the objective or a row, other than their own path's rows."""
    defining = {id(row) for _, record in [*paths, *fleets] for row in record.rows}
    added = {id(block) for block in written.blocks}
    read = compiled.constraints
    is_builders = [id(row) in defining or id(row.parent_block()) in added for row in read.owners]
    rows = read.rows.take(~np.array(is_builders, dtype=bool))
    gains = np.zeros(len(compiled.columns), dtype=bool)
    gains[rows.coefficients.indices[rows.helps_to_rise()]] = True
    goal = compiled.goal.linear
    gains[goal.columns[compiled.sign * goal.factors < 0]] = True
    for each in [*read.quadratics, compiled.goal]:
        if id(each.owner) not in defining and each.products:
            gains[[*each.linear.columns, *np.ravel(list(each.products))]] = True
    switches = [record.used for _, record in paths if record.used is not None]
    switches += [each for _, fleet in fleets for each in fleet.used.values()]
    links = [(block, each) for block, fleet in fleets for each in fleet.only_on.values()]
    gains[joined(compiled.form_of(*pair).columns for pair in links)] = True
    gains[compiled.columns.of(switches)] = True
    return gains


def _order(name: str, graph: Graph, x: Ints) -> Order:
    """Only the arcs within a strongly connected component lie on cycles."""
    component = graph.components()
    arcs = np.flatnonzero(component[graph.tail] == component[graph.head])
    nodes, ends = np.unique([graph.tail[arcs], graph.head[arcs]], return_inverse=True)
    tail, head = ends.reshape(2, -1)
    return Order(name, len(nodes), graph.rows[arcs], x[arcs], tail, head)
