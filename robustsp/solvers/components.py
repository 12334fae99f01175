"""Which of Pyomo's components a model may have, and how to write the others instead."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from typing import Any

import pyomo.core as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.enums import SortComponents

from robustsp.errors import InputError

# These either are read, or state nothing about a solution. They go by name, since some belong to
# parts of Pyomo that are slow to import.
_UNDERSTOOD = {"Var", "Constraint", "Objective", "Block", "Piecewise", "Expression", "Param"}
_UNDERSTOOD |= {"Set", "RangeSet", "SetOf", "ContinuousSet", "Suffix", "BooleanVar", "Port"}
_UNDERSTOOD |= {"Connector", "BuildAction", "BuildCheck", "ExternalFunction"}


def _transform(name: str) -> str:
    return f'Apply pyo.TransformationFactory("{name}") to the model first'


_ADVICE = {
    "SOSConstraint": 'For a Piecewise, pass pw_repn="INC". For a set of your own, give each '
    "variable v a binary b with v <= v.ub * b, and limit the sum of those binaries",
    "Disjunction": f"{_transform('gdp.bigm')}. To put a path under a condition, keep it outside "
    "the Disjunct and pass that one's binary_indicator_var to add_path as used",
    "Disjunct": _transform("gdp.bigm"),
    "LogicalConstraint": _transform("core.logical_to_linear"),
    "Arc": _transform("network.expand_arcs"),
    "Complementarity": f"{_transform('mpec.simple_disjunction')}, and then gdp.bigm",
    "DerivativeVar": _transform("dae.finite_difference"),
    "Integral": _transform("dae.finite_difference"),
}


def check_model(model: Any) -> None:
    if not isinstance(model, BlockData):
        raise InputError(
            f"expected a Pyomo model, as from build_model, not this {type(model).__name__}."
        )
    if not model.parent_component().is_constructed():
        raise InputError("the model is abstract; use one from its create_instance.")


def blocks_in(model: pyo.Block) -> Iterator[tuple[Any, bool]]:
    """The model and all blocks in it, each with whether its variables count.

    They do not in a deactivated block. A Disjunct is another matter: a transformation deactivates
    it and goes on using its variables.
    """
    pending = [(model, True)]
    while pending:
        block, counts = pending.pop()
        yield block, counts
        inside: list[Any] = []
        for kind in block.collect_ctypes(descend_into=False):
            if issubclass(kind, pyo.Block):
                for component in block.component_map(kind).values():
                    if not component.is_reference():
                        inside += members(component)
        for each in reversed(inside):
            is_on = each.active and each.parent_component().active
            pending.append((each, counts and (is_on or is_disjunct(each))))


def members(component: Any) -> Iterable[Any]:
    """The single variables, rows or blocks that a component has now. It gains none by this."""
    return component.values(SortComponents.UNSORTED)


def is_disjunct(block: Any) -> bool:
    """Whether a block is a Disjunct, and was not made a plain block by fixing its choice."""
    return block.ctype.__name__ == "Disjunct" or (
        getattr(block, "transformation_block", None) is not None
    )


def active_in(model: pyo.Block, kind: type) -> Iterator[Any]:
    """The active constraints, objectives or the like, each once."""
    return model.component_data_objects(kind, active=True)


def check_components(model: pyo.Block, also: Collection[str] = ()) -> None:
    """Refuse each active component that would otherwise be passed over."""
    kinds = {kind.__name__: kind for kind in model.collect_ctypes(active=True)}
    foreign = kinds.keys() - _UNDERSTOOD - set(also)
    for name in sorted(foreign, key=lambda name: (name != "Disjunction", name)):
        if (first := next(active_in(model, kinds[name]), None)) is not None:
            advice = _ADVICE.get(name, "State it with linear constraints")
            raise InputError(f"the model has the {name} {first.name}, which is not read. {advice}.")
    for suffix in model.component_objects(pyo.Suffix, active=True):
        if suffix.local_name == "sosno" and len(suffix):
            raise InputError(f"{suffix.name} states SOS sets. {_ADVICE['SOSConstraint']}.")
    for boolean in active_in(model, pyo.BooleanVar):
        binary = boolean.get_associated_binary()
        if boolean.fixed and binary is not None and not binary.fixed:
            raise InputError(
                f"{boolean.name} was fixed after it was replaced by {binary.name}; fix that."
            )


def only_objective(model: pyo.Block) -> Any:
    objectives = list(active_in(model, pyo.Objective))
    if len(objectives) != 1:
        names = ", ".join(each.name for each in objectives[:5])
        advice = f"of {names}, deactivate all but one" if objectives else "add an Objective"
        raise InputError(
            f"the model needs one active objective but has {len(objectives)}; {advice}."
        )
    return objectives[0]
