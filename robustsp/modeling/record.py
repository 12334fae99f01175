"""What a builder leaves on its block, so that the model can be read again after any edit.

A record is copied with its block, so that a clone's record holds the clone's own components.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pyomo.core as pyo
from pyomo.core.base.block import BlockData

import robustsp.solvers.plugin  # noqa: F401 (it registers our solver with Pyomo)
from robustsp.arrays import Floats
from robustsp.colgen.model import Plan
from robustsp.errors import InputError
from robustsp.milp.blueprint import TURN, Blueprint
from robustsp.solvers.components import members

Kind = TypeVar("Kind", bound="Record")


@dataclass(eq=False)
class Record:
    """A builder's components as it left them.

    Attributes
    ----------
    variables
        Its variables, by the name of their component.
    auxiliary, domains
        The single variables that only serve to state a worst case or a limit; and for each its
        lower bound, its upper bound and whether it is an integer.
    rows, relations
        Its single constraints, and what each states.
    spans
        The places in `rows` of each component's constraints, by its name.
    expressions
        Its named expressions, such as `value`, each with what it stands for.
    """

    variables: dict[str, Any]
    auxiliary: list[Any]
    domains: Floats
    rows: list[Any]
    relations: list[Any]
    spans: dict[str, range]
    expressions: list[tuple[Any, Any]]


def as_built(block: pyo.Block, names: Iterable[str], but: Collection[str] = ()) -> dict[str, Any]:
    """The fields of a `Record` of these components. The variables `but` are not auxiliary."""
    own = {name: block.component(name) for name in names}
    variables = {name: each for name, each in own.items() if each.ctype is pyo.Var}

    def singles(kind: type) -> list[Any]:
        components = (each for name, each in own.items() if each.ctype is kind and name not in but)
        return [single for each in components for single in members(each)]

    auxiliary = singles(pyo.Var)
    rows = singles(pyo.Constraint)
    spans = {}
    start = 0
    for name, each in own.items():
        if each.ctype is pyo.Constraint:
            spans[name] = range(start, start + len(each))
            start += len(each)
    domains = np.array([(*each.bounds, each.is_integer()) for each in auxiliary], dtype=float)
    domains = domains.reshape(-1, 3)
    return {
        "variables": variables,
        "auxiliary": auxiliary,
        "domains": np.where(np.isnan(domains), [-np.inf, np.inf, 0.0], domains),
        "rows": rows,
        "relations": [row.expr for row in rows],
        "spans": spans,
        "expressions": [(each, each.expr) for each in singles(pyo.Expression)],
    }


@dataclass(eq=False)
class PathRecord(Record):
    """The record of a block with a path.

    Attributes
    ----------
    formulation
        The one that builds these rows again, or None if they are not the problem's own.
    objective
        The expression of the problem's objective, if the block has one.
    used
        The binary variable of an optional path.
    pool
        The paths that the last solve generated for it, from which the next one starts.
    """

    blueprint: Blueprint
    formulation: str | None
    objective: Any
    used: Any
    pool: Plan | None = None


def record_path(
    block: pyo.Block,
    objective: Any,
    blueprint: Blueprint,
    formulation: str | None,
    names: Iterable[str],
    used: Any = None,
) -> None:
    """Mark a block as holding a path. `names` are those of the components that the builder made."""
    own = {"blueprint": blueprint, "formulation": formulation, "objective": objective, "used": used}
    leave(block, PathRecord(**as_built(block, names, but=("x", TURN)), **own))


def finish(
    model: pyo.ConcreteModel, objective: Any, blueprint: Blueprint, formulation: str | None
) -> pyo.ConcreteModel:
    """Give a model of one path its objective, if it has one, and its record."""
    if objective is not None:
        model.objective = pyo.Objective(expr=objective)
        objective = model.objective.expr
    record_path(model, objective, blueprint, formulation, model.component_map())
    return model


def leave(block: pyo.Block, record: Record) -> None:
    block._robustsp = [*records_on(block, Record), record]


def records_on(block: pyo.Block, kind: type[Kind]) -> list[Kind]:
    records = getattr(block, "__dict__", {}).get("_robustsp", ())
    return [each for each in records if isinstance(each, kind)]


def has_a_path(block: pyo.Block) -> bool:
    return bool(records_on(block, PathRecord))


def name_of(block: pyo.Block) -> str:
    return block.local_name if block.parent_block() is None else block.name


def record_of(block: pyo.Block) -> PathRecord:
    if found := records_on(block, PathRecord):
        return found[0]
    if not isinstance(block, pyo.Block | BlockData):
        raise InputError(f"expected a block that has a path, not this {type(block).__name__}.")
    advice = "name one of its values()" if block.is_indexed() else "give it one with add_path"
    raise InputError(f"{name_of(block)} has no path; {advice}.")
