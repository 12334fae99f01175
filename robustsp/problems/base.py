"""What users see of every problem: its end points, its arguments and the judging of a path."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Generic, Protocol, Self, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from robustsp.arrays import Ints, Mask
from robustsp.display import as_text, html_table
from robustsp.errors import InputError, check_choice
from robustsp.fields import Field
from robustsp.network import Network, NetworkLike, as_network, topology_of
from robustsp.problems.core import Core
from robustsp.result import Evaluation, Result
from robustsp.shapes import Worst
from robustsp.uncertainty.sets import parts_of, plain_gamma
from robustsp.uncertainty.sums import Cost, Resource, Resources, Sums, as_tuple

_Core_co = TypeVar("_Core_co", bound=Core, covariant=True)
Route: TypeAlias = Result | Evaluation | Iterable[int]
_Problem = TypeVar("_Problem", bound="Problem")


class Problem(Generic[Worst]):
    """The base of all problems. They are frozen, and read their data when they are made.

    An arc with an infinite value in any quantity that the problem uses is closed.

    Parameters
    ----------
    network
        A `Network`, a table of arcs or a networkx graph.
    source, target
        The labels of the nodes where the path starts and ends.
    resources
        A `Resource` or a list of them, whose limits the path must keep.
    """

    kind: ClassVar[str]
    network: Network
    source: Hashable
    target: Hashable
    resources: tuple[Resource, ...] = ()
    _core: Core
    _fields: ClassVar[tuple[Field, ...]]

    def _freeze(self, core: Core, **arguments: object) -> None:
        if len(core.closed) < len(core.topology):
            core = core.with_rows(len(core.topology))
        for name in arguments.keys() & {"cost", "lower", "mean"}:
            measured = getattr(arguments[name], "nominal", arguments[name])
            if (column := measured if isinstance(measured, str) else "") != core.column:
                core = replace(core, column=column)
        nodes = core.topology.nodes
        ends = {"source": nodes[core.source], "target": nodes[core.target]}
        self.__dict__.update(ends | arguments, network=core.network, _core=core)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a problem is frozen; make a new one to change {name!r}.")

    def __repr__(self) -> str:
        return f"<{type(self).__name__} from {self.source!r} to {self.target!r} on {self.network}>"

    def _repr_html_(self) -> str:
        network = self.network
        size = f"{len(network.nodes):,} nodes, {self._core.street_count:,} arcs"
        lines = [("from", str(self.source)), ("to", str(self.target)), ("network", size)]
        for field in self._fields:
            given = getattr(self, field.name) if field.stored else None
            if given is not None and not (isinstance(given, dict) and not given):
                lines.append((field.name, _in_words(given)))
        names = self._core.sums.names[1:] if self._core.sums else []
        lines += zip(names, map(_in_words, self.resources), strict=True)
        return html_table(type(self).__name__, lines)

    def between(self, source: Hashable, target: Hashable) -> Self:
        """The same problem for other end points. It shares this one's data and preparation."""
        topology = self._core.topology
        other = copy.copy(self)
        ends = topology.number(source, "source"), topology.number(target, "target")
        other._freeze(self._core.between(*ends))
        return other

    def evaluate(
        self, arcs: Route | None = None, *, path: Iterable[Hashable] | None = None
    ) -> Evaluation[Worst]:
        """The `Evaluation` of any simple path from source to target.

        Give a result; or `arcs`, which are row positions in `network.arcs` in any order; or `path`,
        the nodes in order of travel. Where parallel arcs join two of them, only `arcs` can tell
        which is meant.
        """
        if path is None:
            return self._core.evaluation(rows_of(self, arcs))
        if arcs is not None:
            raise InputError("give arcs or path, not both.")
        return self._core.evaluate(self._core.topology.streets.rows_along(path))

    def to_frame(self) -> pd.DataFrame:
        """A table with a row for each arc: its `tail`, its `head` and every quantity in use.

        The objective's quantities go by their arguments' names, such as `cost` or `lower`, and a
        resource by its own. Deviations are in columns such as `cost_deviation`.
        """
        core = stated_core(self)
        topology = self._core.topology.streets
        nodes = pd.Series(topology.nodes)
        ends = {"tail": nodes.array.take(topology.tail), "head": nodes.array.take(topology.head)}
        own = ends | core.columns()
        sums = core.sums.columns(is_cost_a_sum=hasattr(self, "cost")) if core.sums else {}
        return pd.DataFrame(own | {f"{k}_" if k in own else k: v for k, v in sums.items()})


def _in_words(given: Any) -> str:
    if isinstance(given, Cost | Resource):
        parts = [_in_words(given.nominal)]
        if given.gamma is not None:
            parts.append(f"up to {given.gamma:g} arcs add {_in_words(given.deviation)}")
        for part in parts_of(given.within):
            terms = (
                f"{k} {v if isinstance(v, Mapping) else _in_words(v)}"
                for k, v in vars(part).items()
                if v is not None
            )
            parts.append(f"within {type(part).__name__} ({', '.join(terms)})")
        if isinstance(given, Resource):
            if given.limit < math.inf:
                parts.append(f"limit {given.limit:g}")
            if given.least is not None:
                parts.append(f"at least {given.least:g}")
            if given.windows is not None:
                parts.append(f"windows {_in_words(given.windows)}")
        return "; ".join(parts)
    if isinstance(given, Mapping):
        return f"at {len(given):,} nodes"
    if not (shape := np.shape(np.asarray(given, dtype=object))):
        return as_text(given)
    is_short = len(shape) == 1 and shape[0] <= 6
    return ", ".join(map(as_text, given)) if is_short else " × ".join(map(str, shape)) + " values"


class _HasCore(Protocol[_Core_co]):
    @property
    def _core(self) -> _Core_co: ...


def core_of(problem: _HasCore[_Core_co]) -> _Core_co:
    """The one way from a user's problem to its numbers, which searches work on."""
    return problem._core


def stated_core(problem: _HasCore[_Core_co]) -> _Core_co:
    """A problem's numbers for the user's rows alone. They are to be read, and not searched."""
    core = problem._core
    return core if len(core.closed) == core.street_count else core.with_rows(core.street_count)


def street_rows_of(problem: Problem, path: Route | None) -> Ints:
    """The same as `rows_of`, for looking up the user's own data."""
    return problem._core.topology.street_rows(rows_of(problem, path))


def rows_of(problem: Problem, path: Route | None) -> Ints:
    """The rows of a result's path, or of a list of arcs, checked and in order of travel."""
    if not isinstance(path, Result | Evaluation):
        return problem._core.in_travel_order(path)
    if path.arcs is None:
        raise InputError("there is no path to judge; the solve found none.")
    rows = problem._core.in_travel_order(path.arcs)
    if problem._core.labels(rows) != path.path:
        raise InputError("this result is from a network with other rows; give its path instead.")
    return rows


def located(network: NetworkLike, source: Hashable, target: Hashable) -> tuple[Network, int, int]:
    """The network, and the numbers of the end points in it."""
    network = as_network(network)
    topology = topology_of(network)
    return network, topology.number(source, "source"), topology.number(target, "target")


def checked_problem(problem: Any, kind: type[_Problem]) -> _Problem:
    """The problem, or an `InputError` for anything but one of this kind."""
    if not isinstance(problem, kind):
        wanted = "a problem" if kind is Problem else f"a {kind.__name__}"
        hint = " Solve a Pyomo model with solve_model." if hasattr(problem, "_robustsp") else ""
        raise InputError(f"this needs {wanted}, not a {type(problem).__name__}.{hint}")
    return problem


def limited(network: Network, resources: Resources, closed: Mask) -> tuple[Mask, Sums | None]:
    """The closed arcs and the sums of a problem whose objective is no sum."""
    sums = Sums.of_resources(network, as_tuple(resources))
    return closed if sums is None else closed | sums.closed(), sums


def remade(problem: _Problem, **changes: Any) -> _Problem:
    """A new problem from the arguments of another, with some of them changed."""
    fields = [field.name for field in problem._fields if field.stored]
    arguments = {name: getattr(problem, name) for name in [*fields, "resources"]} | changes
    make: Any = type(problem)
    return make(problem.network, problem.source, problem.target, **arguments)


def with_gamma(problem: _Problem, gamma: float, names: Iterable[str] | None = None) -> _Problem:
    """A problem with another Γ: by default for the uncertain resources, or else the cost."""
    sums = problem._core.sums
    given = [getattr(problem, "cost", None), *problem.resources]
    parts: dict[str, Any] = dict(zip(sums.names if sums else ["cost"], given, strict=True))
    uncertain = [n for n, p in parts.items() if p and (p.deviation is not None or p.within)]
    if not uncertain:
        raise InputError("nothing in this problem has a deviation, so gamma changes nothing.")
    names = names or [name for name in uncertain if name != "cost"] or uncertain
    varied = [check_choice("uncertain quantity", name, uncertain) for name in names]
    for name in varied:
        if plain_gamma(None, parts[name].within) is None:
            own = type(parts_of(parts[name].within)[0]).__name__
            raise InputError(
                f"{name} has a set of its own ({own}), so there is no one gamma to vary."
            )
        parts[name] = replace(parts[name], gamma=gamma, within=None)
    cost, *resources = parts.values()
    return remade(problem, resources=resources, **({"cost": cost} if cost else {}))
