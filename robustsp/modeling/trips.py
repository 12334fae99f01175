"""Many trips or flows on one network, and the load that they put on each arc."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pyomo.core as pyo
from pyomo.core.base.util import flatten_tuple
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from robustsp.collector import collector_paused
from robustsp.errors import InputError, check_choice, check_flag
from robustsp.milp.terms import constraints
from robustsp.modeling import demands as given
from robustsp.modeling.blocks import add_core, check_block, move_components
from robustsp.modeling.members import FleetRecord, Journeys, Members, MostLoad
from robustsp.modeling.record import as_built, leave, name_of
from robustsp.problems import Problem

UNWRITTEN = "paths"  # The formulation that writes no rows.
GUARD_ROW = "unwritten"
# Other solvers and writers stop at a Param that has no value, and show its name.
_GUARD_OF_TRIPS = "needs_robustsp_solve_model_or_else_add_trips_with_formulation_strong"
_GUARD_OF_FLOWS = "has_flows_and_so_needs_robustsp_solve_model"

Problems = Problem | Mapping[Any, Problem] | list[Problem]


@collector_paused()
def add_trips(
    block: pyo.Block,
    problems: Problems,
    demands: Any = 1,
    *,
    used: Any = None,
    only_on: Any = None,
    formulation: str = "paths",
) -> None:
    """Put many robust paths on a block, with the load that they put on each arc.

    `block.trip[k]` is a path's block as from `add_path`, with `value`, `usage[name]` and `x[row]`.
    `block.load[row]` is the sum of `demands[k] * block.trip[k].x[row]` over the trips. It is exact,
    so a model may push it either way. `block.value` is the sum of demand times value.

    Parameters
    ----------
    block
        One block, which is part of a concrete model or is being made by its rule.
    problems
        A list or a mapping of problems of any kinds, on one network. Its keys name the trips.
        Or one problem, if `demands` names the ends.
    demands
        What each trip carries: one for all, or one for each trip. Each is a number ≥ 0 or a mutable
        `Param`. With one problem: a mapping or a Series by (source, target), or a network with the
        column `demand`.
    used
        A binary variable for each trip, which makes it optional as in `add_path`.
    only_on
        Variables by row, or linear expressions that take whole values ≥ 0. No trip uses an arc
        where that is 0. Rows that have none are free.
    formulation
        `"paths"` writes no row for a trip, and so suits thousands; only robustsp can solve such a
        model. `"strong"` and `"textbook"` write all rows, as `add_path` does.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> roads = rsp.read_network("instances/roads.csv")
    >>> trip = rsp.BudgetedProblem(roads, "Depot", "Port", "time")
    >>> model = pyo.ConcreteModel()
    >>> model.fleet = pyo.Block()
    >>> rsp.add_trips(model.fleet, [trip, trip], demands=[3, 2])
    >>> model.cap = pyo.Constraint(range(18), rule=lambda m, row: m.fleet.load[row] <= 4)
    >>> model.goal = pyo.Objective(expr=model.fleet.value)
    >>> list(rsp.solve_model(model).paths)
    ['fleet.trip[0]', 'fleet.trip[1]']
    """
    check_block(block, "add_trips")
    check_choice("formulation", formulation, (UNWRITTEN, "strong", "textbook"))
    with _naming(block):
        fleet = _checked(problems, demands, only_on, "trip", is_whole=False)
        if isinstance(problems, list | tuple):
            given.check_order(used, "used")
        fleet["used"] = given.checked_switches(used, fleet["journeys"])
    _add(block, fleet | {"is_flow": False, "is_whole": True}, formulation)


@collector_paused()
def add_flows(
    block: pyo.Block,
    problems: Problems,
    demands: Any = 1,
    *,
    whole: bool = False,
    only_on: Any = None,
) -> None:
    """Put demands on a block, each of which may split over any paths that its problem allows.

    `block.load[row]` is the amount on that row, and `block.value` is Σ amount × objective over all
    paths. `block.flow[k]` is one flow. Its `value`, `usage[name]` and `x[row]` are each a sum of
    amount × the path's own.

    Parameters
    ----------
    block, problems, only_on
        As in `add_trips`.
    demands
        As in `add_trips`. Each may also be a variable.
    whole
        Whether each path carries a whole amount, as of vehicles.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> roads = rsp.read_network("instances/roads.csv")
    >>> lorry = rsp.BudgetedProblem(roads, "Depot", "Port", "time")
    >>> model = pyo.ConcreteModel()
    >>> model.freight = pyo.Block()
    >>> rsp.add_flows(model.freight, lorry, {("Depot", "Port"): 10})
    >>> model.cap = pyo.Constraint(range(18), rule=lambda m, row: m.freight.load[row] <= 6)
    >>> model.goal = pyo.Objective(expr=model.freight.value)
    >>> [amount for amount, _ in rsp.solve_model(model).flows["freight.flow[Depot,Port]"]]
    [6.0, 4.0]
    """
    check_block(block, "add_flows")
    with _naming(block):
        fleet = _checked(problems, demands, only_on, "flow", check_flag("whole", whole))
    _add(block, fleet | {"used": {}, "is_flow": True, "is_whole": whole}, UNWRITTEN)


def write_loads(block: pyo.Block, load: Any, members: dict[int, Any], fleet: FleetRecord) -> None:
    """Add the rows `load_sum[row]` and `only_on[position, row]`, for members by their position."""
    weights = [1.0 if fleet.is_flow else fleet.demand(position) for position in members]

    def sums() -> Iterator[tuple[int, Any]]:
        for row in load:
            pairs = zip(weights, members.values(), strict=True)
            terms = [MonomialTermExpression((weight, each.x[row])) for weight, each in pairs]
            yield row, LinearExpression([*terms, -1 * load[row]]) == 0

    def links() -> Iterator[tuple[tuple[int, int], Any]]:
        for position, member in members.items() if fleet.only_on else ():
            most = fleet.most_demand(position) if fleet.is_flow else 1
            if most == math.inf:
                raise InputError(
                    f"on arcs, only_on needs an upper bound on the demand of {member.name}."
                )
            for row, link in fleet.only_on.items():
                yield (position, row), member.x[row] - most * link <= 0

    block.load_sum = constraints(sums(), lambda: None)
    block.only_on = constraints(links(), lambda: None)


@contextmanager
def _naming(block: pyo.Block) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name_of(block)}: {error}") from None


def _checked(
    problems: Any, demands: Any, only_on: Any, word: str, is_whole: bool
) -> dict[str, Any]:
    """Some fields of a `FleetRecord`."""
    journeys, each_demand = given.journeys_and_demands(problems, demands, word)
    numbers, changing = given.checked_demands(each_demand, journeys.keys, word, is_whole)
    links = given.checked_links(only_on, journeys.cores[0].street_count)
    return {
        "journeys": journeys,
        "demands": numbers,
        "changing_demands": changing,
        "only_on": links,
    }


def _add(block: pyo.Block, fields: dict[str, Any], formulation: str) -> None:
    journeys: Journeys = fields["journeys"]
    word = "flow" if fields["is_flow"] else "trip"
    is_written = formulation != UNWRITTEN
    draft = pyo.Block(concrete=True)
    keys = pyo.Set(initialize=journeys.keys, dimen=_dimension_of(journeys.keys))
    members = pyo.Block(keys) if is_written else Members(keys, dense=False)
    draft.add_component(word, members)
    fleet = FleetRecord(**as_built(draft, []), **fields, members=members, is_written=is_written)
    draft.rows = pyo.RangeSet(0, journeys.cores[0].street_count - 1)
    draft.most_load = MostLoad(fleet)
    draft.load = pyo.Var(draft.rows, domain=pyo.NonNegativeReals, bounds=(0, draft.most_load))
    value = _write_trips(draft, fleet, formulation) if is_written else _add_stand_ins(draft, fleet)
    if not hasattr(block, "value"):
        draft.value = pyo.Expression(expr=value)
    names = move_components(draft, block, f"add_{word}s")
    vars(fleet).update(as_built(block, names, but=["load", "total", "value"]))
    leave(block, fleet)


def _write_trips(draft: pyo.Block, fleet: FleetRecord, formulation: str) -> Any:
    trips = list(fleet.members.values())
    for position, trip in enumerate(trips):
        core = fleet.journeys.core(position)
        # A route has only the one formulation.
        own_formulation = "strong" if core.kind == "route" else formulation
        add_core(trip, core, own_formulation, fleet.used.get(position))
    write_loads(draft, draft.load, dict(enumerate(trips)), fleet)
    return sum(fleet.demand(position) * trip.value for position, trip in enumerate(trips))


def _add_stand_ins(draft: pyo.Block, fleet: FleetRecord) -> Any:
    """`worst` stands for the members' values and uses, and `tally` for their `path_sum`s."""
    draft.worst = pyo.Var(pyo.Any, dense=False)
    draft.tally = pyo.Var(pyo.Any, dense=False)
    draft.total = pyo.Var()
    guard = pyo.Param(mutable=True)
    draft.add_component(_GUARD_OF_FLOWS if fleet.is_flow else _GUARD_OF_TRIPS, guard)
    # The x are made on demand, so this variable is what shows that whole paths have been relaxed.
    domain = pyo.Binary if fleet.is_whole else pyo.UnitInterval
    draft.whole_paths = pyo.Var(domain=domain, initialize=0)
    draft.add_component(GUARD_ROW, pyo.Constraint(expr=guard * draft.whole_paths >= guard))
    return draft.total


def _dimension_of(keys: list[Hashable]) -> int | None:
    """Pyomo flattens nested tuples, so that ((0, 1), 2) is the index (0, 1, 2)."""
    flat = {flatten_tuple(key) for key in keys}
    if len(flat) < len(keys):
        raise InputError("two keys are the same once their tuples are flattened, as Pyomo does.")
    lengths = set(map(len, flat))
    return lengths.pop() if len(lengths) == 1 else None
