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

from robustsp.arrays import Floats, Ints, Mask, is_whole, joined
from robustsp.colgen import slack
from robustsp.colgen.commodities import NONE, Commodities, Fleet, Measure
from robustsp.colgen.model import PathModel, SharedWorstCase, WorstCase
from robustsp.errors import InputError
from robustsp.milp.formulation import Auxiliaries
from robustsp.modeling.adversary import AdversaryRecord
from robustsp.modeling.built import BuiltBlock, PathBlock
from robustsp.modeling.fleets import FleetBlock
from robustsp.modeling.measures import Recognised, recognised
from robustsp.modeling.senders import Senders, typical_sizes
from robustsp.solvers import Matrix, Rows, ranges
from robustsp.solvers.compiler import CompiledModel
from robustsp.solvers.matrix import Form, as_matrix
from robustsp.solvers.presolve import activity_range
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
        For each row, the constraint that it is, or else the component that it was made for.
    spans
        For each path and each fleet with no rows, as in `Senders`.
    """

    def __init__(
        self,
        compiled: CompiledModel,
        built: list[BuiltBlock[Any]],
        whole: bool,
        checkpoint: Callable[[], None],
        relaxed: bool,
    ) -> None:
        self._is_relaxed = relaxed
        self._compiled, self._built, self._checkpoint = compiled, built, checkpoint
        self._paths = [each for each in built if isinstance(each, PathBlock)]
        self._fleets = [each for each in built if isinstance(each, FleetBlock)]
        self._adversaries = [each for each in built if isinstance(each.record, AdversaryRecord)]
        standing = set[int]().union(*(each.row_edits.standing for each in built))
        users = compiled.constraints.without(standing)
        self._matrix = compiled.extended(compiled.without_rows(), users)
        self.owners: list[Any] = users.owners
        self._is_users = np.ones(len(users.owners), dtype=bool)
        self._names = list(compiled.columns.variables)
        self.model = self._path_model(whole)

    def _path_model(self, whole: bool) -> PathModel:
        users_curves = self._curved_columns()
        loads = self._add_adversaries()
        self._is_of_a_path = self._columns_of_paths()
        used = {block: self._switches(block) for block in [*self._paths, *self._fleets]}
        links = [self._links(each) for each in self._fleets]

        # The objective and the adversaries' loads are rewritten along with the rows.
        width, first_load = len(self._matrix.cost), len(self.owners) + 1
        parts = [self._matrix.rows.coefficients, csr_array(self._matrix.cost[None])]
        parts += [csr_array(each, shape=(each.shape[0], width)) for each, _ in loads]
        expressions: Any = csr_array(vstack(parts, format="csr"))
        candidates = self._candidates()
        kept = self._paths if whole else self._blocks_that_keep_rows(expressions, candidates)
        measured = [each for each in candidates if each.block not in kept]
        expressions = _recognised(expressions, measured).side_by_side
        self._matrix = _rewritten(self._matrix, expressions, len(measured))
        self._checkpoint()

        own = self._compiled.read(pair for block in kept for pair in block.own_rows())
        self._grow_to(self._compiled.extended(self._matrix, own), own.owners, is_users=False)
        self._find_mentions(expressions)
        commodities = self._commodities(dict(enumerate(measured, width)), kept, used, links)
        expressions.resize((expressions.shape[0], len(self._matrix.cost)))
        shared = self._shared_worst_cases(loads, expressions[first_load:])
        sizes = ranges.spread_sizes(self._matrix, typical_sizes(self._matrix, commodities))
        noise = 0.0 if commodities.is_whole.all() else LIMIT_TOLERANCE
        model = PathModel(
            replace(self._matrix, sizes=sizes, noise=noise),
            commodities,
            self._is_users,
            list(shared.values()),
            has_own_objective=self._has_own_objective(commodities),
            name_of_column=partial(_name_of_a_column, self._names),
        )
        model = self._with_ranges(model, kept)
        return slack.with_pushed(
            model,
            users_curves,
            partial(self._worst_cases, candidates, width, measured, shared, model),
        )

    def _grow_to(self, matrix: Matrix, owners: list[Any], is_users: bool) -> None:
        self._matrix = matrix
        self.owners = self.owners + owners
        self._is_users = np.r_[self._is_users, np.full(len(owners), is_users)]

    def _curved_columns(self) -> Ints:
        return joined(map(np.array, self._matrix.curved))

    def _add_adversaries(self) -> list[tuple[csr_array, Floats]]:
        """Add the rows that define the adversaries' values. Returns each one's loads and constants."""
        compiled, found = self._compiled, []
        for each in self._adversaries:
            forms = [compiled.form_of(each.block, load) for load in each.record.loads]
            found.append(
                (
                    as_matrix(forms, len(compiled.columns)),
                    np.array([form.constant for form in forms]),
                )
            )
            definitions = compiled.read(each.relations(range(len(each.record.rows))))
            self._grow_to(compiled.extended(self._matrix, definitions), definitions.owners, False)
        return found

    def _columns_of_paths(self) -> Mask:
        is_of_a_path = np.zeros(len(self._matrix.cost), dtype=bool)
        is_of_a_path[joined(each.x for each in self._paths)] = True
        for each in self._fleets:
            is_of_a_path[joined([each.x, each.load, each.measure_columns])] = True
        return is_of_a_path

    def _switches(self, block: PathBlock | FleetBlock) -> Ints:
        """The column of the `used` of a path or of each trip of a fleet, or `NONE`."""
        if isinstance(block, PathBlock):
            return np.array([NONE if block.used is None else self._own_column(block.used)])
        record, columns = block.record, np.full(len(block.record.demands), NONE)
        if not record.is_written:
            used = self._compiled.columns.listed(list(record.used.values()))
            columns[list(record.used)] = list(map(self._own_column, used))
        variables = block.demands[1][block.demands[1] >= 0]
        if self._is_of_a_path[variables].any():
            name = self._names[variables[self._is_of_a_path[variables].argmax()]].name
            raise InputError(
                f"{name} cannot be a demand. Give a variable, and a row that makes the two equal."
            )
        matrix = self._matrix
        matrix.lower[variables] = np.maximum(matrix.lower[variables], 0.0)
        if record.is_whole and not self._is_relaxed:
            matrix.integer[variables] = True
            matrix.lower[variables] = np.ceil(matrix.lower[variables] - LIMIT_TOLERANCE)
            matrix.upper[variables] = np.floor(matrix.upper[variables] + LIMIT_TOLERANCE)
        return columns

    def _links(self, fleet: FleetBlock) -> Ints:
        """The linking variable of each row of the network, or `NONE`."""
        links, matrix = np.full(len(fleet.record.journeys.cores[0].closed), NONE), self._matrix
        copies: list[tuple[int, Form]] = []
        for row, expression in fleet.record.only_on.items():
            form = self._compiled.form_of(fleet.block, expression)
            is_fixed = (matrix.lower == matrix.upper)[form.columns] & ~self._is_of_a_path[
                form.columns
            ]
            constant = form.constant + form.factors[is_fixed] @ matrix.lower[form.columns[is_fixed]]
            is_integer = matrix.integer[form.columns[~is_fixed]].all()
            is_integer &= is_whole(np.r_[form.factors[~is_fixed], constant])
            if not is_integer and not self._is_relaxed:
                raise InputError(
                    f"{fleet.name}: only_on, for row {row}, must take whole values, which {expression} "
                    "need not. If its variables were relaxed, call solve_relaxation."
                )
            is_one_column = form.factors.tolist() == [1] and not form.constant
            if is_one_column and not self._is_of_a_path[form.columns[0]]:
                links[row] = form.columns[0]
            else:
                copies.append((row, form))
        links[[row for row, _ in copies]] = self._copies([form for _, form in copies], fleet.block)
        self._matrix.lower[links[links >= 0]] = np.maximum(
            self._matrix.lower[links[links >= 0]], 0.0
        )
        return links

    def _own_column(self, switch: int) -> int:
        """The engine sets a switch to suit the paths, which it may not do to another path's x."""
        if not self._is_of_a_path[switch]:
            return switch
        [copy] = self._copies([Form(np.array([switch]), np.ones(1))], self._names[switch])
        return copy

    def _copies(self, forms: list[Form], owner: Any) -> Ints:
        """New integer columns, each of which a row makes equal to one of these expressions."""
        if not (count := len(forms)):
            return joined([])
        width, constants = len(self._matrix.cost), np.array([form.constant for form in forms])
        given = Rows(as_matrix(forms, width), constants, constants)
        _, most = activity_range(given, self._matrix.lower, self._matrix.upper)
        matrix, copies = self._matrix.with_columns(count), width + np.arange(count)
        matrix.integer[copies] = not self._is_relaxed
        matrix.upper[copies] = np.maximum(most + constants, 0.0)
        ties = [
            Form(np.r_[form.columns, copy], np.r_[-form.factors, 1.0])
            for form, copy in zip(forms, copies, strict=True)
        ]
        self._grow_to(
            matrix.with_rows([Rows(as_matrix(ties, width + count), constants, constants)]),
            [owner] * count,
            False,
        )
        self._names += [owner] * count
        return copies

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
        is_used_otherwise[self._curved_columns()] = True
        gains = slack.gains(self._matrix.rows.take(self._is_users), self._matrix.cost)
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
        lower, upper = self._matrix.lower, self._matrix.upper
        bounded = [each.x[lower[each.x] > 0] for each in self._paths]
        for fleet in self._fleets:
            x, load, measures = fleet.x, fleet.load, fleet.measure_columns
            has_a_ceiling = (upper[x] > 0) & (upper[x] < np.inf) & fleet.record.is_flow
            bounded.append(x[(lower[x] > 0) | has_a_ceiling])
            bounded.append(load[(lower[load] > 0) | (upper[load] < fleet.block.most_load.value)])
            bounded.append(measures[(lower[measures] > -np.inf) | (upper[measures] < np.inf)])
        columns = joined(bounded)
        self.is_mentioned = np.bincount(expressions.indices, minlength=len(lower) + 1) > 0
        self.is_mentioned[joined([self._curved_columns(), columns])] = True
        matrix = self._matrix.with_rows([Rows.of_bounds(self._matrix, columns)])
        self._grow_to(matrix, [self._names[column] for column in columns], is_users=True)

    def _commodities(
        self,
        measured: dict[int, _Candidate],
        kept: list[PathBlock],
        used: dict[Any, Ints],
        links: list[Ints],
    ) -> Commodities:
        fleets, fleet_of = [], {}
        for number, (block, own_links) in enumerate(zip(self._fleets, links, strict=True)):
            # An arc that stands for a turn gets a column for its load too, which no row mentions.
            turns = len(own_links) - len(block.load)
            load = np.r_[block.load, len(self._matrix.cost) + np.arange(turns)]
            self._matrix = self._matrix.with_columns(turns)
            fleets.append(Fleet(load, own_links, block.total))
            if block.record.is_written:
                pairs = zip(block.record.members.values(), block.demands[0].tolist(), strict=True)
                fleet_of |= {id(trip): (number, demand) for trip, demand in pairs}
        senders = Senders(self._matrix, self.is_mentioned, fleets, self._is_relaxed)
        measures: dict[PathBlock, list[Measure]] = {block: [] for block in self._paths}
        for column, each in measured.items():
            measures[each.block] += [Measure(column, each.index)] * int(self.is_mentioned[column])
        for block in self._built:
            self._checkpoint()
            if isinstance(block, PathBlock):
                fleet, weight = fleet_of.get(id(block.block), (NONE, 1.0))
                senders.add_path(
                    block, measures[block], block in kept, used[block][0], fleet, weight
                )
            elif isinstance(block, FleetBlock) and not block.record.is_written:
                senders.add_fleet(block, self._fleets.index(block), used[block])
        self.spans = senders.spans
        self._measured_columns = np.array(list(measured), dtype=np.intp)
        return senders.commodities()

    def _with_ranges(self, model: PathModel, kept: list[PathBlock]) -> PathModel:
        """Hold the paths' columns that are of no use at 0, and let the others take any true value."""
        lower, upper, commodities = model.matrix.lower, model.matrix.upper, model.commodities
        unused = [np.flatnonzero(self._is_of_a_path), self._measured_columns]
        unused += [block.auxiliary for block in self._paths if block not in kept]
        unused += [fleet.auxiliary for fleet in self._fleets]
        lower[joined(unused)] = upper[joined(unused)] = 0.0
        loads = model.most_amounts(upper) * commodities.weight
        lower[model.measure_columns], upper[model.measure_columns] = -np.inf, np.inf
        for fleet, is_its in commodities.by_fleet(np.arange(len(commodities))):
            upper[fleet.load] = loads[is_its].sum() * (1 + 2 * model.matrix.noise)
        for number, own in commodities.details.items():
            most = 1.0 if model.matrix.integer[own.x].all() else np.inf
            is_closed = commodities.problems.cores[commodities.problem[number]].closed[own.rows]
            upper[own.x] = np.where(is_closed | np.isin(own.rows, own.closed), 0.0, most)
        return model

    def _shared_worst_cases(
        self, loads: list[tuple[csr_array, Floats]], rewritten: csr_array
    ) -> dict[BuiltBlock[Any], SharedWorstCase]:
        """`rewritten` has a row for each load, in turn."""
        found, first = {}, 0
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
        first_measured: int,
        measured: list[_Candidate],
        shared: dict[BuiltBlock[Any], SharedWorstCase],
        model: PathModel,
        may_rise: Mask,
    ) -> list[WorstCase]:
        """Those that must hold their true values. Of the measures, only those that `may_rise`."""
        commodities, names = model.commodities, dict[int, str]()
        for column, each in enumerate(measured, first_measured):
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
            details = commodities.details_of(self.spans[each.block][0].start)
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
