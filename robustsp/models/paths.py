"""What every model shares: arc variables, flow balance, and the record that solving needs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from robustsp.arrays import Floats, Ints, Mask, group_starts, order_by
from robustsp.errors import InputError
from robustsp.graph import Graph
from robustsp.problems import Core

# A value this many times larger than the answer would drown the answer in rounding errors.
OUT_OF_SCALE = 1e4
_ROWS_BETWEEN_CHECKPOINTS = 1024


@dataclass(frozen=True)
class Scope:
    """The part of a problem that a model covers.

    `graph` has the arcs that the path may use, and `rivals` those that a regret rival may use
    (by default all that are open). With `all_rows`, every other arc gets a variable too, held
    at 0. Builders call `checkpoint` often, and it may raise to stop them.
    """

    graph: Graph
    rivals: Graph | None = None
    all_rows: bool = False
    checkpoint: Callable[[], None] = lambda: None

    @classmethod
    def everything(cls, core: Core) -> Scope:
        return cls(core.graph, all_rows=True)


class Blueprint:
    """What `solve_model` must know of a model beyond its algebra.

    It holds no Pyomo component, so it serves the model's clones as well.
    """

    def __init__(self, core: Core, graph: Graph) -> None:
        self.core, self.graph = core, graph
        self.components: frozenset[str] = frozenset()  # The names of what the builder made.

    def __deepcopy__(self, memo: dict[int, Any]) -> Blueprint:
        return self

    def completion(self, model: pyo.ConcreteModel, rows: Ints) -> Iterable[tuple[Any, float]]:
        """The best value of each auxiliary variable for the path with these rows."""
        raise NotImplementedError

    def sizes(self, model: pyo.ConcreteModel, objective: float) -> Iterable[tuple[Any, float]]:
        """The typical value of each auxiliary component if `objective` is the objective's."""
        raise NotImplementedError

    def squares(self, model: pyo.ConcreteModel) -> list[tuple[Any, Any]]:
        """Pairs (y, x) for which y ≥ x² must hold, even where the model leaves that out."""
        return []

    def hopeless(self) -> Mask:
        """The arcs of `graph` that alone exceed a limit by orders of magnitude."""
        return np.zeros(len(self.graph), dtype=bool)


def finish(model: pyo.ConcreteModel, objective: Any, blueprint: Blueprint) -> pyo.ConcreteModel:
    """Give the model its objective and its blueprint."""
    model.objective = pyo.Objective(expr=objective)
    blueprint.components = frozenset(model.component_map())
    model._robustsp = blueprint, model.objective.expr
    return model


def blueprint_of(model: pyo.ConcreteModel) -> Blueprint:
    if not hasattr(model, "_robustsp"):
        raise InputError(f"expected a model from build_model, not this {type(model).__name__}.")
    return model._robustsp[0]


def has_own_objective(model: pyo.ConcreteModel) -> bool:
    """Whether the objective is still the one that the builder gave it."""
    active = next(model.component_data_objects(pyo.Objective, active=True))
    return active.expr is model._robustsp[1] and active.sense == pyo.minimize


def path_model(name: str, core: Core, scope: Scope) -> tuple[pyo.ConcreteModel, list[Any]]:
    """A model of a unit flow in binaries `x`, and the binaries of the graph's arcs in order."""
    model = pyo.ConcreteModel(name)
    rows = scope.graph.rows.tolist()
    model.x = pyo.Var(
        range(len(core.closed)) if scope.all_rows else sorted(rows), domain=pyo.Binary
    )
    for row in set(model.x).difference(rows) if scope.all_rows else []:
        model.x[row].setub(0)
    scope.checkpoint()
    x = [model.x[row] for row in rows]
    model.flow_balance = flow_balance(core, scope.graph, x, scope.checkpoint)
    return model, x


def flow_balance(
    core: Core, graph: Graph, flow: list[Any], checkpoint: Callable[[], None]
) -> pyo.Constraint:
    """Net flow out is 1 at the source, −1 at the target and 0 at every other node.

    Counting only the arcs out of the source and into the target would admit a cycle through
    each in place of a path.
    """
    numbers = node_numbers(core, graph).tolist()
    by_head = order_by(graph.head, graph.size).tolist()
    entering = [MonomialTermExpression((-1, flow[arc])) for arc in by_head]
    first_out, first_in = graph.first.tolist(), group_starts(graph.head, graph.size).tolist()

    def rows() -> Iterator[tuple[int, Any]]:
        for node in range(graph.size):
            terms = flow[first_out[node] : first_out[node + 1]]
            terms += entering[first_in[node] : first_in[node + 1]]
            supply = (node == graph.source) - (node == graph.target)
            if terms:
                yield numbers[node], LinearExpression(terms) == supply
            elif supply:  # An end point with no arcs. Pyomo takes no row without variables.
                yield numbers[node], pyo.Constraint.Infeasible

    return constraints(rows(), checkpoint)


def node_numbers(core: Core, graph: Graph) -> Ints:
    """The position in `network.nodes` of each of the graph's nodes that has an arc or a role."""
    numbers = np.full(graph.size, -1)
    numbers[graph.tail] = core.topology.tail[graph.rows]
    numbers[graph.head] = core.topology.head[graph.rows]
    numbers[[graph.source, graph.target]] = core.source, core.target
    return numbers


def constraints(rows: Iterable[tuple[Any, Any]], checkpoint: Callable[[], None]) -> pyo.Constraint:
    """An indexed constraint from pairs of index and expression."""
    expressions: dict[Any, Any] = {}
    for index, expression in rows:
        if len(expressions) % _ROWS_BETWEEN_CHECKPOINTS == 0:
            checkpoint()
        expressions[index] = expression
    return pyo.Constraint(list(expressions), rule=_Lookup(expressions).rule)


class _Lookup:
    """A rule that hands each expression over once, and that can be pickled, unlike a lambda."""

    def __init__(self, expressions: dict[Any, Any]) -> None:
        self.expressions = expressions

    def rule(self, model: pyo.ConcreteModel, *index: Any) -> Any:
        return self.expressions.pop(index if len(index) > 1 else index[0])


def products(coefficients: Floats, variables: Sequence[Any]) -> list[Any]:
    """The terms of a weighted sum, without those that are zero."""
    pairs = zip(coefficients.tolist(), variables, strict=True)
    return [MonomialTermExpression(pair) for pair in pairs if pair[0]]
