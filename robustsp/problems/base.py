"""What users see of every problem: its end points, its arguments and the judging of a path."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any, ClassVar, Generic, Protocol, TypeVar

from robustsp.errors import InputError
from robustsp.network import Network, NetworkLike, as_network, topology_of
from robustsp.problems.core import Core, Evaluation
from robustsp.problems.sums import Resource
from robustsp.shapes import Worst

_Core_co = TypeVar("_Core_co", bound=Core, covariant=True)
_Problem = TypeVar("_Problem", bound="Problem")


class Problem(Generic[Worst]):
    """The base of all problems. They are frozen, and read their data when they are made.

    An arc with an infinite value in any quantity that the problem uses is closed.
    """

    kind: ClassVar[str]
    network: Network
    source: Hashable
    target: Hashable
    resources: tuple[Resource, ...] = ()
    _core: Core

    def _freeze(self, core: Core, **arguments: object) -> None:
        nodes = core.topology.nodes
        ends = {"source": nodes[core.source], "target": nodes[core.target]}
        self.__dict__.update(ends | arguments, network=core.network, _core=core)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a problem is frozen; make a new one to change {name!r}.")

    def __repr__(self) -> str:
        return f"<{type(self).__name__} from {self.source!r} to {self.target!r} on {self.network}>"

    def evaluate(self, arcs: Iterable[int]) -> Evaluation[Worst]:
        """The objective, feasibility and worst case of any simple path from source to target.

        `arcs` are row positions in `network.arcs`, in any order.
        """
        return self._core.evaluate(arcs)


class _HasCore(Protocol[_Core_co]):
    @property
    def _core(self) -> _Core_co: ...


def core_of(problem: _HasCore[_Core_co]) -> _Core_co:
    """The one way from a user's problem to what the inner floors work on."""
    return problem._core


def located(network: NetworkLike, source: Hashable, target: Hashable) -> tuple[Network, int, int]:
    """The network, and the numbers of the end points in it."""
    topology = topology_of(network := as_network(network))
    return network, topology.number(source, "source"), topology.number(target, "target")


def checked_problem(problem: Any, kind: type[_Problem]) -> _Problem:
    """The problem, or an `InputError` for anything but one of this kind."""
    if not isinstance(problem, kind):
        wanted = "a problem" if kind is Problem else f"a {kind.__name__}"
        hint = " Solve a Pyomo model with solve_model." if hasattr(problem, "_robustsp") else ""
        raise InputError(f"this needs {wanted}, not a {type(problem).__name__}.{hint}")
    return problem
