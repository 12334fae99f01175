"""Many trips on one network, and the load that they put on each arc."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyomo.core as pyo
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.util import flatten_tuple
from pyomo.core.base.var import IndexedVar
from pyomo.core.expr.numeric_expr import LinearExpression

from robustsp.arrays import Floats
from robustsp.collector import collector_paused
from robustsp.errors import InputError, check_choice, check_number, check_whole
from robustsp.milp.blueprint import BareBlueprint
from robustsp.milp.terms import constraints, products
from robustsp.modeling.blocks import add_path, check_block, move_components
from robustsp.modeling.building import check_numbering
from robustsp.modeling.optional import check_binary
from robustsp.modeling.record import UNWRITTEN, Record, as_built, leave, name_of, record_path
from robustsp.network import topology_of
from robustsp.network.quantities import LARGEST_VALUE
from robustsp.problems import Core, Problem, checked_problem, core_of

# Other solvers and writers stop at a Param that has no value, and show its name.
_GUARD = "needs_robustsp_solve_model_or_else_add_trips_with_formulation_strong"
GUARD_ROW = "unwritten"


@dataclass(eq=False)
class FleetRecord(Record):
    """`trips` are the blocks, in the order of `demands`. `only_on` has a variable by row."""

    trips: list[Any]
    demands: Floats
    only_on: dict[int, Any]
    is_written: bool


@collector_paused()
def add_trips(
    block: pyo.Block,
    problems: Mapping[Any, Problem] | list[Problem],
    demands: Any = 1,
    *,
    used: Any = None,
    only_on: Any = None,
    formulation: str = "paths",
) -> None:
    """Put many robust paths on a block, with the load that they put on each arc.

    `block.trip[k]` is a path's block as from `add_path`, with `value`, `usage[name]` and `x[row]`.
    `block.load[row]` is the sum of `demands[k] * block.trip[k].x[row]` over the trips. It is exact,
    so a model may push it either way.

    Parameters
    ----------
    block
        One block, which is part of a concrete model or is being made by its rule.
    problems
        A list or a mapping of problems of any kinds, on one network. Its keys name the trips.
    demands
        What each trip carries: one number for all, or one for each trip. None may be negative.
    used
        A binary variable for each trip, which makes it optional as in `add_path`.
    only_on
        Binary variables by row. A trip may use an arc only if its variable is 1. Rows that have
        none are free.
    formulation
        `"paths"` writes no row for a trip, and so suits thousands; only robustsp can solve such a
        model. `"strong"` and `"textbook"` write all rows, as `add_path` does.

    Returns
    -------
    None
        So it serves as the body of a block's rule.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> roads = rsp.read_network("instances/roads.csv")
    >>> trip = rsp.BudgetedProblem(roads, "Depot", "Port", "time")
    >>> model = pyo.ConcreteModel()
    >>> model.fleet = pyo.Block()
    >>> rsp.add_trips(model.fleet, [trip, trip], demands=[3, 2])
    >>> model.cap = pyo.Constraint(range(18), rule=lambda m, row: m.fleet.load[row] <= 4)
    >>> model.goal = pyo.Objective(expr=sum(each.value for each in model.fleet.trip.values()))
    >>> list(rsp.solve_model(model).paths)
    ['fleet.trip[0]', 'fleet.trip[1]']
    """
    check_block(block, "add_trips")
    check_choice("formulation", formulation, (UNWRITTEN, "strong", "textbook"))
    try:
        by_key = _checked_problems(problems)
        keys, size = list(by_key), len(next(iter(by_key.values())).network.arcs)
        if keyed(problems, "problems") is None:
            _check_order(demands=demands, used=used)
        amounts = _checked_demands(demands, keys)
        switches = _checked_switches(used, keys)
        gates = _checked_gates(only_on, size)
    except InputError as error:
        raise InputError(f"{name_of(block)}: {error}") from None
    draft = pyo.Block(concrete=True)
    draft.rows = pyo.RangeSet(0, size - 1)
    draft.trip = pyo.Block(pyo.Set(initialize=keys, dimen=_dimension_of(keys)))
    draft.load = pyo.Var(draft.rows, domain=pyo.NonNegativeReals, bounds=(0, amounts.sum()))
    trips = [draft.trip[key] for key in keys]
    for trip, problem, switch in zip(trips, by_key.values(), switches, strict=True):
        if formulation == UNWRITTEN:
            _add_unwritten(trip, core_of(problem), draft.rows, switch)
        else:
            # A route has only the one formulation.
            add_path(
                trip, problem, "strong" if problem.kind == "route" else formulation, used=switch
            )
    if formulation == UNWRITTEN:
        draft.add_component(_GUARD, guard := pyo.Param(mutable=True))
        # The x are made on demand, so this binary is what shows that a model has been relaxed.
        draft.one_path_each = pyo.Var(domain=pyo.Binary, initialize=0)
        draft.add_component(GUARD_ROW, pyo.Constraint(expr=guard * draft.one_path_each >= guard))
    else:
        write_loads(draft, draft.load, trips, amounts, gates)
    built = as_built(block, move_components(draft, block, "add_trips"), but=["load"])
    is_written = formulation != UNWRITTEN
    leave(
        block,
        FleetRecord(**built, trips=trips, demands=amounts, only_on=gates, is_written=is_written),
    )


def write_loads(
    block: pyo.Block, load: Any, trips: list[Any], demands: Floats, only_on: dict[int, Any]
) -> None:
    """Add the rows `load_sum[row]`, and `only_on[trip's position, row]`."""

    def sums() -> Iterator[tuple[int, Any]]:
        for row in load:
            terms = products(demands, [trip.x[row] for trip in trips])
            yield row, LinearExpression([*terms, -1 * load[row]]) == 0

    def gates() -> Iterator[tuple[tuple[int, int], Any]]:
        for number, trip in enumerate(trips):
            for row, gate in only_on.items():
                yield (number, row), LinearExpression([trip.x[row], -1 * gate]) <= 0

    block.load_sum = constraints(sums(), lambda: None)
    block.only_on = constraints(gates(), lambda: None)


class ArcVariables(IndexedVar):
    """An unwritten trip's `x`, each member of which is made when it is first asked for.

    To a user it has every row, so going through it makes them all. Pyomo's own walks over a model
    pass a sort order, and get only the members that there are.
    """

    def keys(self, *sort: Any, **options: Any) -> Iterator[int]:
        return iter(sorted(self._data) if sort or options else self.index_set())

    def values(self, *sort: Any, **options: Any) -> Iterator[Any]:
        return map(self.__getitem__, self.keys(*sort, **options))

    def items(self, *sort: Any, **options: Any) -> Iterator[tuple[int, Any]]:
        return ((row, self[row]) for row in self.keys(*sort, **options))

    def __len__(self) -> int:
        return len(self.index_set())

    def __contains__(self, row: object) -> bool:
        return row in self.index_set()

    def __getitem__(self, row: Any) -> Any:
        if isinstance(row, slice) or row is Ellipsis:
            list(self.values())
        return super().__getitem__(row)


def _add_unwritten(trip: pyo.Block, core: Core, rows: Any, used: Any) -> None:
    """The variables `worst` stand for the value and the uses, and `tally` for any `path_sum`."""
    resources = core.sums.names[1:] if core.sums else []
    trip.x = ArcVariables(rows, dense=False, domain=pyo.Binary, initialize=0)
    trip.worst = pyo.Var(pyo.Any, dense=False)
    trip.tally = pyo.Var(pyo.NonNegativeIntegers, dense=False)
    trip.value = pyo.Expression(expr=trip.worst["cost"])
    trip.usage = pyo.Expression(
        resources, initialize={name: trip.worst[name] for name in resources}
    )
    names = list(trip.component_map())
    record_path(trip, trip.value.expr, BareBlueprint(core), UNWRITTEN, names, used)


def _dimension_of(keys: list[Hashable]) -> int | None:
    """Pyomo flattens nested tuples, so that ((0, 1), 2) is the index (0, 1, 2)."""
    flat = {flatten_tuple(key) for key in keys}
    if len(flat) < len(keys):
        raise InputError("two keys are the same once their tuples are flattened, as Pyomo does.")
    lengths = set(map(len, flat))
    return lengths.pop() if len(lengths) == 1 else None


def _check_order(**by_role: Any) -> None:
    """A list of problems goes by position and a Series by its index, so the two must agree."""
    for role, given in by_role.items():
        if isinstance(given, pd.Series) and not given.index.equals(pd.RangeIndex(len(given))):
            raise InputError(
                f"the problems are a list, but the index of {role} is not 0, 1, 2 and so on, as "
                "after sorting or filtering. Pass .to_numpy() to go by position, or give the "
                "problems as a mapping with the keys of that index."
            )


def keyed(given: Any, role: str) -> dict[Any, Any] | None:
    """The entries of a mapping, a Series or an indexed component; None for a sequence."""
    if isinstance(given, IndexedComponent) and given.is_indexed():
        return {key: given[key] for key in given}
    if isinstance(given, Mapping | pd.Series):
        if len(found := dict(given.items())) < len(given):
            raise InputError(f"{role} has a key twice.")
        return found
    if not isinstance(given, list | tuple | np.ndarray | range):
        raise InputError(f"{role} must be a list or a mapping, not this {type(given).__name__}.")
    return None


def _checked_problems(problems: Any) -> dict[Hashable, Problem]:
    by_key = keyed(problems, "problems")
    by_key = dict(enumerate(problems)) if by_key is None else by_key
    if not by_key:
        raise InputError("there are no problems, and add_trips needs at least one.")
    first_key, first = next(iter(by_key.items()))
    for key, problem in by_key.items():
        try:
            checked_problem(problem, Problem)
        except InputError as error:
            raise InputError(f"trip {key!r}: {error}") from None
        check_numbering(problem.network)
        own, shared = topology_of(problem.network), topology_of(first.network)
        # A junction with a ban is split unless it is a zone, so there the zones shape the graph.
        if not own.has_the_arcs_of(shared) or (len(own.turns) and own.zones != shared.zones):
            raise InputError(
                f"the trips {first_key!r} and {key!r} are on different networks. Give each "
                "network a block of its own."
            )
    return by_key


def _one_for_each(given: Any, keys: list[Hashable], role: str) -> list[Any]:
    by_key = keyed(given, role)
    if by_key is None:
        if len(given) != len(keys):
            raise InputError(
                f"there are {len(keys):,} trips, but {role} has {len(given):,} entries."
            )
        return list(given)
    if missing := [key for key in keys if key not in by_key]:
        raise InputError(f"{role} has no entry for the trip {missing[0]!r}.")
    if len(by_key) > len(keys):
        known = set(keys)
        extra = next(key for key in by_key if key not in known)
        raise InputError(f"{role} has an entry for {extra!r}, which is no trip.")
    return [by_key[key] for key in keys]


def _checked_demands(demands: Any, keys: list[Hashable]) -> Floats:
    if np.isscalar(demands) or demands is None:
        return np.full(len(keys), check_number("demands", demands, 0, LARGEST_VALUE))
    if getattr(demands, "mutable", False):
        raise InputError("demands cannot follow a mutable Param; pass its extract_values().")
    pairs = zip(keys, _one_for_each(demands, keys, "demands"), strict=True)
    return np.array(
        [check_number(f"the demand of trip {key!r}", each, 0, LARGEST_VALUE) for key, each in pairs]
    )


def _checked_switches(used: Any, keys: list[Hashable]) -> list[Any]:
    if used is None:
        return [None] * len(keys)
    switches = _one_for_each(used, keys, "used")
    for key, switch in zip(keys, switches, strict=True):
        if switch is not None:
            check_binary(switch, f"used, for trip {key!r},")
    return switches


def by_row(given: Any, size: int, role: str) -> dict[int, Any]:
    """Entries for some rows of a network, or a sequence with one for each; without any None."""
    entries = keyed(given, role)
    if entries is None:
        if len(given) != size:
            raise InputError(
                f"{role} has {len(given):,} entries, but the network has {size:,} rows."
            )
        entries = dict(enumerate(given))
    rows = [check_whole(f"a row of {role}", row, 0, size - 1) for row in entries]
    return {row: each for row, each in zip(rows, entries.values(), strict=True) if each is not None}


def _checked_gates(only_on: Any, size: int) -> dict[int, Any]:
    gates = {} if only_on is None else by_row(only_on, size, "only_on")
    for row, gate in gates.items():
        check_binary(gate, f"only_on, for row {row},")
    return gates
