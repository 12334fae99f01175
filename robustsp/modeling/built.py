"""The blocks that robustsp's builders made in a model, each as the user has left it."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
import pyomo.core as pyo

from robustsp.arrays import Floats, Ints
from robustsp.colgen.model import Plan
from robustsp.errors import warn
from robustsp.milp.blueprint import TURN
from robustsp.milp.formulation import Written
from robustsp.modeling import edits
from robustsp.modeling.record import PathRecord, Record, name_of, records_on
from robustsp.modeling.trips import GUARD_ROW
from robustsp.solvers.columns import Columns
from robustsp.solvers.compiler import CompiledModel
from robustsp.solvers.components import blocks_in, members
from robustsp.solvers.matrix import Form
from robustsp.tolerances import BEYOND_TOLERANCE

Kind = TypeVar("Kind", bound=Record)

# The rows that make x a path and keep it within its limits. A model cannot loosen those.
LIMIT_ROWS = {"limit", "on_time", "no_sooner", "waited"}
_ALWAYS_HOLD = LIMIT_ROWS | {"flow_balance", "leave_once"}


def built_blocks(model: pyo.Block, kind: type[Kind]) -> list[tuple[Any, Kind]]:
    """The active blocks with a record of this kind. Those that we cannot honour are refused."""
    found = []
    for block, is_active in blocks_in(model):
        for record in records_on(block, kind) if is_active else ():
            edits.check_not_in_a_disjunct(block)
            edits.check_own_variables(block, record)
            found.append((block, record))
    return found


class BuiltBlock(Generic[Kind]):
    """A builder's block, with the columns that its variables have in the compiled model."""

    def __init__(
        self, block: Any, record: Kind, rows: edits.RowEdits, compiled: CompiledModel
    ) -> None:
        edits.check_expressions(record, compiled)
        self.block = block
        self.record = record
        self.row_edits = rows
        self._compiled = compiled
        self.name = name_of(block)
        self.auxiliary = compiled.columns.of(record.auxiliary)

    @cached_property
    def has_other_domains(self) -> bool:
        """Whether an auxiliary variable was fixed, or got other bounds or another domain."""
        columns = self._compiled.columns
        own = self.auxiliary
        now = np.c_[columns.lower[own], columns.upper[own], columns.integer[own]]
        return not np.array_equal(now, self.record.domains)

    def loosened(self) -> list[str]:
        """The components whose rows were edited or deactivated, or whose domains were widened."""
        columns = self._compiled.columns
        own = self.auxiliary
        lower, upper, integer = self.record.domains.T
        is_wider = (columns.lower[own] < lower) | (columns.upper[own] > upper)
        is_wider |= columns.integer[own] < integer
        widened = own[is_wider & (columns.lower[own] < columns.upper[own])]
        names = [columns.variables[each].parent_component().local_name for each in widened[:1]]
        return names + [name for name in self.row_edits.fallen_components() if name != GUARD_ROW]

    def worst_cases(self) -> list[tuple[str, Form]]:
        """The name and the whole expression of its `value`, and of each `usage`."""
        pairs = self.record.expressions
        return [(named.name, self._compiled.form_of(named, built)) for named, built in pairs]

    def relations(self, places: Any) -> list[tuple[Any, Any]]:
        return [(self.record.rows[place], self.record.relations[place]) for place in places]


class PathBlock(BuiltBlock[PathRecord]):
    """A block with a path.

    Attributes
    ----------
    rows, x
        The rows of the network that have an x, in ascending order, and the columns of those.
    is_alone
        Whether it is a built model that is solved on its own, whose variables are plain algebra.
    """

    def __init__(
        self,
        block: Any,
        record: PathRecord,
        rows: edits.RowEdits,
        compiled: CompiledModel,
        model: Any,
    ) -> None:
        super().__init__(block, record, rows, compiled)
        self.core = record.blueprint.core
        self.is_alone = block is model and not record.expressions
        arcs = list(members(block.x))
        if TURN in record.variables:
            arcs += members(block.component(TURN))
        given_rows = np.array([each.index() for each in arcs], dtype=np.intp)
        order = given_rows.argsort(kind="stable")
        self.rows = given_rows[order]
        self.x = compiled.columns.of(arcs)[order]
        self.used = None if record.used is None else compiled.columns.listed([record.used])[0]
        self.written = Written(block, record.blueprint, record.auxiliary)

    def worst_cases(self) -> list[tuple[str, Form]]:
        if self.record.expressions or self.record.objective is None:
            return super().worst_cases()
        return [
            (f"{self.name}.objective", self._compiled.form_of(self.block, self.record.objective))
        ]

    def loosened(self) -> list[str]:
        """A built model that is solved on its own may change the rows of its objective."""
        names = ["x"] * bool(len(not_binary(self._compiled.columns, self.x)))
        if not self.is_alone:
            return names + super().loosened()
        of_resources = {"protection", "ball", "exposure_sum"} if self._has_limits else set()
        always_hold = _ALWAYS_HOLD | of_resources | {"square_law"}
        return names + [name for name in self.row_edits.fallen_components() if name in always_hold]

    @property
    def _has_limits(self) -> bool:
        return self.core.sums is not None and len(self.core.sums.counted()) > 1

    def own_rows(self) -> list[tuple[Any, Any]]:
        """The builder's rows that a solution must keep, but for the flow balance."""
        fallen = set(self.row_edits.fallen) if self.is_alone else set()
        spans = (span for name, span in self.record.spans.items() if name != "flow_balance")
        return self.relations(place for span in spans for place in span if place not in fallen)

    def warn_of_untrue_values(self, values: Floats) -> None:
        """If its own variables are fixed or bounded, its `value` may lie above its worst case."""
        taken = self.rows[values[self.x] > 0.5]
        if self.is_alone or not self.has_other_domains or not len(taken):
            return
        path = self.core.in_travel_order(self.core.topology.street_rows(taken).tolist())
        for index, (name, form) in enumerate(self.worst_cases()):
            true = self.core.worst_use(index, path) if index else self.core.objective(path)
            size = float(np.abs(form.factors * values[form.columns]).sum())
            if abs(form.at(values) - true) > BEYOND_TOLERANCE * size:
                warn(
                    f"{name} is {form.at(values):.10g}, though the path's own is {true:.10g}, "
                    f"since variables of {self.name} are fixed or bounded. To keep a path, fix "
                    "only x."
                )
                return

    def fill_in(self, plan: Plan, values: Floats, has_its_rows: bool) -> None:
        """Give all its columns the values of its plan, also where the model has no use for them."""
        values[self.x] = np.isin(self.rows, plan.paths.rows)
        if not has_its_rows:
            values[self.auxiliary] = self.written.completion(plan.as_trips(1)[0])


def not_binary(columns: Columns, chosen: Ints) -> Ints:
    """Those of these columns that can take a value other than 0 and 1."""
    lower = columns.lower[chosen]
    upper = columns.upper[chosen]
    is_whole = columns.integer[chosen] | ((lower == upper) & (lower == np.rint(lower)))
    return chosen[(lower <= upper) & (~is_whole | (lower < 0) | (upper > 1))]
