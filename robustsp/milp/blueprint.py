"""What every model of a path shares: its arc variables, its flow balance and its blueprint."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from robustsp.arrays import Ints, Mask, group_starts, order_by
from robustsp.milp.sums import RobustSums
from robustsp.milp.terms import constraints, variables
from robustsp.network.graph import Graph
from robustsp.problems import Core
from robustsp.tolerances import OUT_OF_SCALE
from robustsp.uncertainty.sums import Sums

TURN = "turn"


@dataclass(frozen=True)
class Scope:
    """The part of a problem that a model covers.

    `graph` has the arcs that the path may use, and `rivals` those that a regret rival may use
    (by default all that are open). With `all_rows`, every other arc gets a variable too, held
    at 0. With `all_uses`, so do the resources that have no limit. Builders call `checkpoint`
    often, and it may raise to stop them.

    `x` is the variable by row to build on, if there is one already. Without `balance`, the flow
    balance is left to the caller. `tangents` are those of a `Reduction`.
    """

    graph: Graph
    rivals: Graph | None = None
    all_rows: bool = False
    checkpoint: Callable[[], None] = lambda: None
    all_uses: bool = False
    x: Any = None
    balance: bool = True
    tangents: Sequence[Any] = ()

    @classmethod
    def everything(cls, core: Core) -> Scope:
        return cls(core.graph, all_rows=True)


class Blueprint:
    """What `solve_model` must know of a model beyond its algebra.

    Once that is built, it holds no Pyomo component, so it serves the model's clones as well.
    Until then, `uses` has each resource's worst use if the scope asks for all.
    """

    def __init__(self, core: Core, graph: Graph | None = None) -> None:
        self.core = core
        self._graph = graph
        self.uses: dict[str, Any] = {}
        self._sums: RobustSums | None = None

    def __deepcopy__(self, memo: dict[int, Any]) -> Blueprint:
        return self

    @property
    def graph(self) -> Graph:
        """The arcs that have rows. A trip with no rows does not ask for its graph until needed."""
        return self.core.graph if self._graph is None else self._graph

    @property
    def sums(self) -> Sums | None:
        """The sums that every solution keeps within their limits."""
        return self.core.sums

    def add_sums(
        self, model: pyo.ConcreteModel, x: list[Any], scope: Scope, formulation: str
    ) -> list[Any]:
        """Add the problem's resources, if it has any; return the terms of a cost that is a sum."""
        if self.sums is None:
            return []
        by_node = formulation != "textbook"
        self._sums = RobustSums(self.core, self.sums, self.graph, by_node, scope.all_uses)
        terms = self._sums.add_to(model, x, scope.checkpoint)
        if scope.all_uses:
            for name in self.sums.names[1:]:
                self.uses[name] = LinearExpression(terms[name] or [0])
        return terms["cost"]

    def completion(self, model: pyo.ConcreteModel, rows: Ints) -> Iterator[tuple[Any, Any]]:
        """The best value of each auxiliary variable for the path with these rows, unless 0."""
        return self._sums.completion(model, rows) if self._sums else iter(())

    def sizes(self, model: pyo.ConcreteModel, objective: float) -> Iterator[tuple[Any, Any]]:
        """The typical value of each auxiliary component if `objective` is the objective's."""
        return self._sums.sizes(model, objective) if self._sums else iter(())

    def squares(self, model: pyo.ConcreteModel) -> list[tuple[Any, Any]]:
        """Pairs (y, x) for which y ≥ x² must hold, even where the model leaves that out."""
        return []

    def hopeless(self, graph: Graph) -> Mask:
        """The arcs that alone exceed a limit by orders of magnitude."""
        if (sums := self.sums) is None:
            return np.zeros(len(graph), dtype=bool)
        alone = sums.use_alone()[:, graph.rows]
        return np.logical_or.reduce(alone > OUT_OF_SCALE * sums.capacity[:, None])


class BareBlueprint(Blueprint):
    """That of a block with nothing but a flow, or with no rows at all."""


def add_flow(model: pyo.Block, core: Core, scope: Scope) -> list[Any]:
    """Add a unit flow in binaries `x`, and return those of the graph's arcs in order."""
    rows = scope.graph.rows.tolist()
    turns = sorted(row for row in rows if row >= core.street_count)
    if scope.x is not None:
        model.x = pyo.Reference(dict(scope.x.items()))
    else:
        indices = range(core.street_count) if scope.all_rows else sorted(set(rows) - set(turns))
        model.x = variables(indices, 1, domain=pyo.Binary)
    if scope.all_rows:
        for row in set(model.x).difference(rows):
            model.x[row].setub(0)
    if turns:
        model.add_component(TURN, variables(turns, 1, domain=pyo.Binary))
    scope.checkpoint()
    x = arc_variables(model, core, rows)
    if scope.balance:
        model.flow_balance = flow_balance(core, scope.graph, x, scope.checkpoint)
    return x


def arc_variables(model: pyo.Block, core: Core, rows: list[int]) -> list[Any]:
    """`x` is for the user's own rows alone. The arcs that stand for turns have theirs apart."""
    x = model.x
    turn = model.component(TURN)
    count = core.street_count
    return [x[row] if row < count else turn[row] for row in rows]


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
    if core.is_round_trip:  # The return is a node of its own.
        numbers[graph.target] = len(core.topology.nodes)
    return numbers
