"""The matrix of a model's coupling rows as it grows, and the columns that switch paths on."""

from __future__ import annotations

from typing import Any

import numpy as np

from robustsp.arrays import Ints, Mask, is_whole, joined
from robustsp.colgen.commodities import NONE
from robustsp.errors import InputError
from robustsp.modeling.built import BuiltBlock, PathBlock
from robustsp.modeling.fleets import FleetBlock
from robustsp.solvers import Matrix, Rows
from robustsp.solvers.compiler import CompiledModel
from robustsp.solvers.matrix import Form, as_matrix
from robustsp.solvers.presolve import activity_range
from robustsp.tolerances import LIMIT_TOLERANCE


class Coupling:
    """It starts with the user's rows. If it is `relaxed`, no amount and no link need be whole.

    Attributes
    ----------
    owners
        For each row, the constraint that it is, or else the component that it was made for.
    is_users
        For each row, whether the user wrote it.
    variables
        For each column, the variable that it is, or else the component that it was made for.
    is_of_a_path
        For each of the model's own columns, whether it is an x, a load or a member's measure.
    """

    def __init__(
        self, compiled: CompiledModel, built: list[BuiltBlock[Any]], relaxed: bool
    ) -> None:
        self._compiled = compiled
        self._is_relaxed = relaxed
        standing = set[int]().union(*(each.row_edits.standing for each in built))
        users = compiled.constraints.without(standing)
        self.matrix = compiled.extended(compiled.without_rows(), users)
        self.owners: list[Any] = users.owners
        self.is_users = np.ones(len(users.owners), dtype=bool)
        self.variables = list(compiled.columns.variables)
        self.is_of_a_path: Mask = np.zeros(len(self.matrix.cost), dtype=bool)
        for block in built:
            if isinstance(block, PathBlock):
                self.is_of_a_path[block.x] = True
            elif isinstance(block, FleetBlock):
                self.is_of_a_path[block.path_columns] = True

    def add_definitions(self, relations: Any) -> None:
        """Add some of a builder's rows, each given as a constraint with its relation."""
        read = self._compiled.read(relations)
        self._grow_to(self._compiled.extended(self.matrix, read), read.owners, is_users=False)

    def add_bounds_as_rows(self, columns: Ints) -> None:
        matrix = self.matrix.with_rows([Rows.of_bounds(self.matrix, columns)])
        self._grow_to(matrix, [self.variables[column] for column in columns], is_users=True)

    def curved_columns(self) -> Ints:
        return joined(map(np.array, self.matrix.curved))

    def switch_of(self, block: PathBlock) -> int:
        """The column of a path's `used`, or `NONE`."""
        return NONE if block.used is None else self._own_column(block.used)

    def switches_of(self, fleet: FleetBlock) -> Ints:
        """The column of each member's `used`, or `NONE`."""
        record = fleet.record
        columns = np.full(len(record.demands), NONE)
        if not record.is_written:
            used = self._compiled.columns.listed(list(record.used.values()))
            columns[list(record.used)] = list(map(self._own_column, used))
        return columns

    def restrict_demands(self, fleet: FleetBlock) -> None:
        """A variable that is a demand is never negative, and is whole if its paths' amounts are."""
        _, columns = fleet.demands
        columns = columns[columns >= 0]
        if len(misused := columns[self.is_of_a_path[columns]]):
            raise InputError(
                f"{self.variables[misused[0]].name} cannot be a demand. Give a variable, and a "
                "row that makes the two equal."
            )
        matrix = self.matrix
        matrix.lower[columns] = np.maximum(matrix.lower[columns], 0.0)
        if fleet.record.is_whole and not self._is_relaxed:
            matrix.integer[columns] = True
            matrix.lower[columns] = np.ceil(matrix.lower[columns] - LIMIT_TOLERANCE)
            matrix.upper[columns] = np.floor(matrix.upper[columns] + LIMIT_TOLERANCE)

    def links_of(self, fleet: FleetBlock) -> Ints:
        """The linking variable of each row of the network, or `NONE`."""
        links = np.full(len(fleet.record.journeys.cores[0].closed), NONE)
        copied: dict[int, Form] = {}
        for row, expression in fleet.record.only_on.items():
            form = self._compiled.form_of(fleet.block, expression)
            if not self._is_relaxed and not self._takes_whole_values(form):
                raise InputError(
                    f"{fleet.name}: only_on, for row {row}, must take whole values, which "
                    f"{expression} need not. If its variables were relaxed, call solve_relaxation."
                )
            is_one_column = form.factors.tolist() == [1] and not form.constant
            if is_one_column and not self.is_of_a_path[form.columns[0]]:
                links[row] = form.columns[0]
            else:
                copied[row] = form
        links[list(copied)] = self._copies(list(copied.values()), fleet.block)
        columns = links[links >= 0]
        self.matrix.lower[columns] = np.maximum(self.matrix.lower[columns], 0.0)
        return links

    def _takes_whole_values(self, form: Form) -> bool:
        lower = self.matrix.lower[form.columns]
        is_fixed = (lower == self.matrix.upper[form.columns]) & ~self.is_of_a_path[form.columns]
        constant = form.constant + form.factors[is_fixed] @ lower[is_fixed]
        are_integers = self.matrix.integer[form.columns[~is_fixed]].all()
        return bool(are_integers and is_whole(np.r_[form.factors[~is_fixed], constant]))

    def _own_column(self, switch: int) -> int:
        """The engine sets a switch to suit the paths, which it may not do to another path's x."""
        if not self.is_of_a_path[switch]:
            return switch
        [copy] = self._copies([Form(np.array([switch]), np.ones(1))], self.variables[switch])
        return copy

    def _copies(self, forms: list[Form], owner: Any) -> Ints:
        """New integer columns, each of which a row makes equal to one of these expressions."""
        count = len(forms)
        width = len(self.matrix.cost)
        copies = width + np.arange(count)
        if not count:
            return copies
        constants = np.array([form.constant for form in forms])
        given = Rows(as_matrix(forms, width), constants, constants)
        _, most = activity_range(given, self.matrix.lower, self.matrix.upper)
        matrix = self.matrix.with_columns(count)
        matrix.integer[copies] = not self._is_relaxed
        matrix.upper[copies] = np.maximum(most + constants, 0.0)
        differences = [
            Form(np.r_[form.columns, copy], np.r_[-form.factors, 1.0])
            for form, copy in zip(forms, copies, strict=True)
        ]
        ties = Rows(as_matrix(differences, width + count), constants, constants)
        self._grow_to(matrix.with_rows([ties]), [owner] * count, is_users=False)
        self.variables += [owner] * count
        return copies

    def _grow_to(self, matrix: Matrix, owners: list[Any], is_users: bool) -> None:
        self.matrix = matrix
        self.owners = self.owners + owners
        self.is_users = np.r_[self.is_users, np.full(len(owners), is_users)]
