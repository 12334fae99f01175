"""What a user or a transformation has done to the components that a builder made."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.core as pyo

from robustsp.errors import InputError
from robustsp.modeling.record import Record, name_of
from robustsp.solvers.compiler import CompiledModel
from robustsp.solvers.components import is_disjunct
from robustsp.tolerances import TIE


def check_own_variables(block: pyo.Block, record: Record) -> None:
    """Refuse a block whose variables are no longer those that its builder knows."""
    scaling = getattr(block.model(), "component_scaling_factor_map", None)
    for name, component in record.variables.items():
        is_in_place = block.component(name) is component
        if scaling is not None and not (is_in_place and _is_unscaled(component, scaling)):
            raise InputError(
                f"{name_of(block)} was scaled or renamed by core.scale_model, so its {name} is no "
                "longer what robustsp wrote. Solve the model as it was: solve_model scales it."
            )
        if not is_in_place:
            raise InputError(
                f"{name_of(block)} has lost the variable {name} that robustsp gave it. "
                "Build that block anew."
            )


def refuse_loosening(name: str, components: list[str]) -> None:
    """A path is one simple path within its limits, so the rows that say so must stand."""
    if components:
        raise InputError(
            f"{name}: {', '.join(components)} was relaxed, edited or deactivated, which "
            "solve_model cannot honour. For fractions, call solve_relaxation. For another limit, "
            "make another problem or limit its usage. To leave a path out, pass a binary as used."
        )


def _is_unscaled(component: Any, scaling: Any) -> bool:
    return all(scaling.get(each, 1) == 1 for each in component._data.values())


def check_not_in_a_disjunct(block: pyo.Block) -> None:
    outer = block
    while outer is not None:
        if is_disjunct(outer):
            raise InputError(
                f"{name_of(block)} lies in the Disjunct {outer.name}, where robustsp cannot keep "
                "its meaning. Put it outside, and make a path optional with "
                f"used={outer.name}.binary_indicator_var."
            )
        outer = outer.parent_block()


def check_expressions(record: Record, compiled: CompiledModel) -> None:
    """Refuse a `value` or a `usage` that no longer stands for what it did."""
    for named, built in record.expressions:
        if named.expr is not built:
            now, before = (compiled.form_of(named, each) for each in (named.expr, built))
            is_same = (
                np.array_equal(now.columns, before.columns) and now.constant == before.constant
            )
            if not (is_same and np.allclose(now.factors, before.factors, TIE, 0)):
                raise InputError(
                    f"{named.name} was edited, and robustsp knows only what it was built as. "
                    "Leave it, and give what you need an Expression of your own."
                )


class RowEdits:
    """Which of a builder's rows stand as they were built.

    Attributes
    ----------
    standing
        The ids of those rows. Any other active row of the block is the user's.
    fallen
        The places in the record of the rows that were changed, deactivated or deleted.
    """

    def __init__(self, block: pyo.Block, record: Record) -> None:
        own_rows = block.component_data_objects(pyo.Constraint, active=True, descend_into=False)
        self._record = record
        self._active = set(map(id, own_rows))
        self.standing: set[int] = set()
        self.fallen: list[int] = []
        for place, (row, relation) in enumerate(zip(record.rows, record.relations, strict=True)):
            if id(row) in self._active and row.expr is relation:
                self.standing.add(id(row))
            else:
                self.fallen.append(place)

    def fallen_components(self) -> list[str]:
        spans = self._record.spans.items()
        return [name for name, span in spans if any(place in span for place in self.fallen)]
