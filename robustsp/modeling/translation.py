"""From the blocks of a compiled model to a `PathModel`.

The rows that a builder wrote for a path are not read, if they stand as they were built and the
model uses the builder's variables only through `value` and `usage`. Each of those then becomes one
column, a measure. Any other path *keeps* its rows, which join the matrix.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from robustsp.arrays import Floats, Ints, Mask, joined
from robustsp.colgen import slack
from robustsp.colgen.commodities import NONE, Commodities, Fleet, Measure
from robustsp.colgen.model import PathModel, SharedWorstCase, WorstCase
from robustsp.milp.formulation import Auxiliaries
from robustsp.modeling.adversary import AdversaryRecord
from robustsp.modeling.built import BuiltBlock, PathBlock
from robustsp.modeling.coupling import Coupling
from robustsp.modeling.fleets import FleetBlock
from robustsp.modeling.measures import Recognised, recognised
from robustsp.modeling.senders import Senders
from robustsp.modeling.sizes import typical_sizes
from robustsp.solvers import Matrix, Rows, ranges
from robustsp.solvers.compiler import CompiledModel
from robustsp.solvers.matrix import Form, as_matrix
from robustsp.tolerances import LIMIT_TOLERANCE


class _Candidate(NamedTuple):
    """A worst case of a written path, and the part of it that is in auxiliary variables."""

    block: PathBlock
    index: int  # type: ignore[assignment]
    whole: Form
    worst_case: WorstCase


class Translation:
    """If the model is read `whole`, all written paths keep their rows.

    If it is `relaxed`, no amount and no linking variable need be whole.

    Attributes
    ----------
    owners
        As in `Coupling`.
    spans
        For each path and each fleet with no rows, as in `Senders`.
    is_mentioned
        For each column, whether a row, a bound or the objective has it. The last entry is `NONE`'s.
    """

    def __init__(
        self,
        compiled: CompiledModel,
        built: list[BuiltBlock[Any]],
        whole: bool,
        checkpoint: Callable[[], None],
        relaxed: bool,
    ) -> None:
        self._compiled = compiled
        self._built = built
        self._checkpoint = checkpoint
        self._is_relaxed = relaxed
        self._paths = [each for each in built if isinstance(each, PathBlock)]
        self._fleets = [each for each in built if isinstance(each, FleetBlock)]
        self._adversaries = [each for each in built if isinstance(each.record, AdversaryRecord)]
        self._coupling = Coupling(compiled, built, relaxed)
        self.model = self._path_model(whole)
        self.owners = self._coupling.owners

    def _path_model(self, whole: bool) -> PathModel:
        coupling = self._coupling
        users_curves = coupling.curved_columns()
        loads = self._add_adversaries()
        self._add_switches()

        # The objective and the adversaries' loads are rewritten along with the rows.
        width = len(coupling.matrix.cost)
        first_load = len(coupling.owners) + 1
        parts = [coupling.matrix.rows.coefficients, csr_array(coupling.matrix.cost[None])]
        parts += [csr_array(each, shape=(each.shape[0], width)) for each, _ in loads]
        expressions: Any = csr_array(vstack(parts, format="csr"))
        candidates = self._candidates()
        kept = self._paths if whole else self._blocks_that_keep_rows(expressions, candidates)
        replaced = [each for each in candidates if each.block not in kept]
        measured = dict(enumerate(replaced, width))
        expressions = _recognised(expressions, replaced).side_by_side
        coupling.matrix = _rewritten(coupling.matrix, expressions, len(measured))
        self._checkpoint()

        coupling.add_definitions(pair for block in kept for pair in block.own_rows())
        self._find_mentions(expressions)
        commodities = self._commodities(measured, kept)
        matrix = coupling.matrix
        expressions.resize((expressions.shape[0], len(matrix.cost)))
        shared = self._shared_worst_cases(loads, expressions[first_load:])
        sizes = typical_sizes(matrix, commodities, self._fleets)
        if self._is_relaxed:  # The x of written paths then give the other columns their sizes.
            sizes[(sizes == 0) & (matrix.lower >= 0) & (matrix.upper == 1)] = 1.0
        noise = 0.0 if commodities.is_whole.all() else LIMIT_TOLERANCE
        model = PathModel(
            replace(matrix, sizes=ranges.spread_sizes(matrix, sizes), noise=noise),
            commodities,
            coupling.is_users,
            list(shared.values()),
            has_own_objective=self._has_own_objective(commodities),
            name_of_column=partial(_name_of_a_column, coupling.variables),
        )
        self._set_ranges(model, measured, kept)
        worst_cases = partial(self._worst_cases, candidates, measured, shared, model)
        return slack.with_pushed(model, users_curves, worst_cases)

    def _add_adversaries(self) -> list[tuple[csr_array, Floats]]:
        """Add the rows that define their values. Returns each one's loads and their constants."""
        found = []
        for each in self._adversaries:
            forms = [self._compiled.form_of(each.block, load) for load in each.record.loads]
            constants = np.array([form.constant for form in forms])
            found.append((as_matrix(forms, len(self._compiled.columns)), constants))
            self._coupling.add_definitions(each.relations(range(len(each.record.rows))))
        return found

    def _add_switches(self) -> None:
        """Find or make the columns of every `used`, every `only_on` and every variable demand."""
        coupling = self._coupling
        self._switch = {block: coupling.switch_of(block) for block in self._paths}
        self._switches = {fleet: coupling.switches_of(fleet) for fleet in self._fleets}
        for fleet in self._fleets:
            coupling.restrict_demands(fleet)
        self._links = {fleet: coupling.links_of(fleet) for fleet in self._fleets}

    def _candidates(self) -> list[_Candidate]:
        found = []
        for block in self._paths:
            for index, (name, form) in enumerate(block.worst_cases()):
                worst_case = _in_auxiliaries(name, form, block.auxiliary)
                if len(worst_case.form.columns):
                    found.append(_Candidate(block, index, form, worst_case))
        return found

    def _blocks_that_keep_rows(
        self, expressions: csr_array, candidates: list[_Candidate]
    ) -> list[PathBlock]:
        if not self._paths:
            return []
        is_used_otherwise = _recognised(expressions, candidates).is_left()
        is_used_otherwise[self._coupling.curved_columns()] = True
        matrix = self._coupling.matrix
        gains = slack.gains(matrix.rows.take(self._coupling.is_users), matrix.cost)
        is_pushed = any(
            slack.is_wanted_higher(each.worst_case, *gains).any() for each in candidates
        )
        return [
            block
            for block in self._paths
            if block.record.formulation is None
            or block.row_edits.fallen
            or block.has_other_domains
            or is_used_otherwise[block.auxiliary].any()
            or (block.is_alone and is_pushed)
        ]

    def _find_mentions(self, expressions: csr_array) -> None:
        """Each bound that the user has put on a path column becomes a row."""
        coupling = self._coupling
        lower = coupling.matrix.lower
        bounded = [each.x[lower[each.x] > 0] for each in self._paths]
        bounded += [each.bounded_columns(coupling.matrix) for each in self._fleets]
        columns = joined(bounded)
        self.is_mentioned = np.bincount(expressions.indices, minlength=len(lower) + 1) > 0
        self.is_mentioned[joined([coupling.curved_columns(), columns])] = True
        coupling.add_bounds_as_rows(columns)

    def _commodities(self, measured: dict[int, _Candidate], kept: list[PathBlock]) -> Commodities:
        fleets = [self._fleet_of(block) for block in self._fleets]
        places = self._places_of_written_trips()
        senders = Senders(self._coupling.matrix, self.is_mentioned, fleets, self._is_relaxed)
        measures: dict[PathBlock, list[Measure]] = {block: [] for block in self._paths}
        for column, each in measured.items():
            if self.is_mentioned[column]:
                measures[each.block].append(Measure(column, each.index))
        for block in self._built:
            self._checkpoint()
            if isinstance(block, PathBlock):
                fleet, weight = places.get(id(block.block), (NONE, 1.0))
                is_kept = block in kept
                senders.add_path(
                    block, measures[block], is_kept, self._switch[block], fleet, weight
                )
            elif isinstance(block, FleetBlock) and not block.record.is_written:
                senders.add_fleet(block, self._fleets.index(block), self._switches[block])
        self.spans = senders.spans
        return senders.commodities()

    def _fleet_of(self, block: FleetBlock) -> Fleet:
        """An arc that stands for a turn gets a column for its load too, which no row mentions."""
        matrix = self._coupling.matrix
        turns = len(self._links[block]) - len(block.load)
        self._coupling.matrix = matrix.with_columns(turns)
        load = np.r_[block.load, len(matrix.cost) + np.arange(turns)]
        return Fleet(load, self._links[block], block.total)

    def _places_of_written_trips(self) -> dict[int, tuple[int, float]]:
        """The number of each such trip's fleet and its demand, by the id of its block."""
        places = {}
        for number, fleet in enumerate(self._fleets):
            if fleet.record.is_written:
                demands, _ = fleet.demands
                for trip, demand in zip(fleet.record.members.values(), demands, strict=True):
                    places[id(trip)] = number, float(demand)
        return places

    def _set_ranges(
        self, model: PathModel, measured: dict[int, _Candidate], kept: list[PathBlock]
    ) -> None:
        """Hold the path columns that are of no use at 0, and let the others take any true value."""
        lower = model.matrix.lower
        upper = model.matrix.upper
        commodities = model.commodities
        parts = [np.flatnonzero(self._coupling.is_of_a_path), np.array(list(measured), np.intp)]
        parts += [block.auxiliary for block in self._paths if block not in kept]
        parts += [fleet.auxiliary for fleet in self._fleets]
        unused = joined(parts)
        lower[unused] = upper[unused] = 0.0
        loads = model.most_amounts(upper) * commodities.weight
        lower[model.measure_columns] = -np.inf
        upper[model.measure_columns] = np.inf
        for fleet, is_its in commodities.by_fleet(np.arange(len(commodities))):
            upper[fleet.load] = loads[is_its].sum() * (1 + 2 * model.matrix.noise)
        for number, own in commodities.details.items():
            most = 1.0 if model.matrix.integer[own.x].all() else np.inf
            is_closed = commodities.problems.cores[commodities.problem[number]].closed[own.rows]
            upper[own.x] = np.where(is_closed | np.isin(own.rows, own.closed), 0.0, most)

    def _shared_worst_cases(
        self, loads: list[tuple[csr_array, Floats]], rewritten: csr_array
    ) -> dict[BuiltBlock[Any], SharedWorstCase]:
        """`rewritten` has a row for each load, in turn."""
        found = {}
        first = 0
        for each, (_, constants) in zip(self._adversaries, loads, strict=True):
            own_loads = rewritten[first : first + len(constants)]
            first += len(constants)
            if not each.has_other_domains:
                adversary = each.record.adversary
                completion = partial(_completion, each, Auxiliaries(each.record.auxiliary))
                found[each] = SharedWorstCase(
                    completion, adversary.is_monotone, each.auxiliary, own_loads, constants
                )
        return found

    def _worst_cases(
        self,
        candidates: list[_Candidate],
        measured: dict[int, _Candidate],
        shared: dict[BuiltBlock[Any], SharedWorstCase],
        model: PathModel,
        may_rise: Mask,
    ) -> list[WorstCase]:
        """The worst cases that must be true. Of the measures, only those that `may_rise` count."""
        names: dict[int, str] = {}
        for column, each in measured.items():
            if may_rise[column] and not each.block.is_alone:
                names[column] = each.worst_case.name
        for fleet in self._fleets:
            names |= fleet.worst_cases_among(may_rise)
        found = [
            WorstCase(name, Form(np.array([column]), np.ones(1)), np.array([column]))
            for column, name in names.items()
            if model.is_of_paths[column]
        ]
        for each in candidates:
            details = model.commodities.details_of(self.spans[each.block].numbers.start)
            if details.kept and details.is_strict:
                found.append(each.worst_case)
        for other in shared:
            found += [_in_auxiliaries(*pair, other.auxiliary) for pair in other.worst_cases()]
        return found

    def _has_own_objective(self, commodities: Commodities) -> bool:
        if len(commodities) != 1 or not self._paths or self._compiled.sign < 0:
            return False
        [block] = self._paths
        is_as_built = not block.row_edits.fallen and not block.has_other_domains
        is_the_problems = block.record.formulation is not None and is_as_built
        return is_the_problems and self._compiled.objective.expr is block.record.objective


def _name_of_a_column(variables: list[Any], column: int) -> str:
    return str(variables[column].name) if column < len(variables) else "a variable of a path"


def _completion(block: BuiltBlock[AdversaryRecord], order: Auxiliaries, amounts: Floats) -> Floats:
    return order.spread(block.record.adversary.completion(block.block, amounts))


def _in_auxiliaries(name: str, form: Form, auxiliary: Ints) -> WorstCase:
    is_auxiliary = np.isin(form.columns, auxiliary)
    return WorstCase(name, Form(form.columns[is_auxiliary], form.factors[is_auxiliary]), auxiliary)


def _recognised(expressions: csr_array, candidates: list[_Candidate]) -> Recognised:
    pivots = np.array([each.worst_case.form.columns[0] for each in candidates], dtype=np.intp)
    return recognised(expressions, [each.whole for each in candidates], pivots)


def _rewritten(matrix: Matrix, expressions: csr_array, count: int) -> Matrix:
    """The matrix with so many new columns, whose rows and then objective are these expressions."""
    height = len(matrix.rows)
    rows = Rows(expressions[:height], matrix.rows.lower, matrix.rows.upper)
    return replace(matrix.with_columns(count), rows=rows, cost=expressions[[height]].toarray()[0])
