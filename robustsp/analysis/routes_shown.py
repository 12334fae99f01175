"""The paths that a picture or a map is given, on one network, and the loads that they make."""

from __future__ import annotations

import colorsys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from robustsp.analysis.promise import Promise
from robustsp.arrays import Floats, Ints, joined
from robustsp.errors import InputError, check_whole
from robustsp.network import Network, topology_of
from robustsp.problems import Evaluation
from robustsp.result import Result, about, figures_of, sent_by, solved_core
from robustsp.sent import Sent

Shown: TypeAlias = Result | Evaluation | Promise | Iterable[int] | list[tuple[float, Evaluation]]
Results: TypeAlias = Shown | Iterable[Shown] | Mapping[Any, Shown]

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#7a7a00"]
MOST_JUDGED = 2_000  # Of one model's paths. Each has to be evaluated, and a city has too many.
_MOST_TRIPS_APART = 10
_MOST_PATHS_APART = 30


@dataclass(frozen=True)
class Drawn:
    """One path. Its `arcs` are rows of the network that is drawn, which are its own plus `shift`.

    Attributes
    ----------
    sender
        The name of the path, or of the trip or the flow that takes it.
    whole, prefix
        The result of the model or the prepared set that it is one of, and the words that tell that
        from other results.
    share
        How often it is the best of its set.
    amount, part
        What a trip or a flow sends along it. `part` numbers the paths of a flow from 0.
    """

    sender: str
    arcs: Ints
    ends: tuple[Any, Any]
    network: Network
    judged: Result | Evaluation | None = None
    shift: int = 0
    whole: Result | None = None
    prefix: str = ""
    share: float | None = None
    amount: float | None = None
    part: int | None = None
    promise: Promise | None = None

    @property
    def name(self) -> str:
        return self.sender if self.part is None else f"{self.sender}, path {self.part + 1}"

    @property
    def kind(self) -> str:
        return "" if self.judged is None else about(self.judged).kind

    @property
    def worst_case(self) -> Any:
        return {} if self.judged is None else self.judged.worst_case

    @property
    def model(self) -> Result | None:
        return self.whole if self.whole is not None and self.whole.method == "model" else None

    @property
    def figures(self) -> dict[str, Any]:
        """The only path of a model has the model's objective and status."""
        if self.model is not None and self.model.arcs is not None:
            return figures_of(self.model)
        return {} if self.judged is None else figures_of(self.judged)

    @property
    def rival(self) -> list[int]:
        """The arcs of regret's rival, if that is another path."""
        arcs = self.worst_case["rival_arcs"] if self.kind == "regret" else []
        arcs = [self.shift + arc for arc in arcs]
        return [] if arcs == self.arcs.tolist() else arcs


@dataclass(frozen=True)
class Loads:
    """What some paths put on each arc together. A *crowd* has too many to tell apart."""

    name: str
    routes: list[Drawn]
    by_row: Floats
    is_a_crowd: bool

    @property
    def rows(self) -> Ints:
        """The arcs that have a load, the busiest first."""
        return np.argsort(-self.by_row, kind="stable")[: np.count_nonzero(self.by_row > 0)]


def colour_of(number: int) -> str:
    """After the fixed colours, each hue is a golden angle from the last, so that none repeats."""
    if number < len(COLOURS):
        return COLOURS[number]
    parts = colorsys.hls_to_rgb((0.76 + 0.382 * (number - len(COLOURS))) % 1, 0.45, 0.6)
    return "#" + "".join(f"{round(255 * part):02x}" for part in parts)


def loads_of(network: Network, routes: list[Drawn]) -> list[Loads]:
    """The loads of each model's trips and flows, and of any other crowd of paths."""
    groups = defaultdict(list)
    for route in routes:
        groups[id(route.model), route.amount is None].append(route)
    found = []
    for group in groups.values():
        first = group[0]
        # Outside a model, paths with the same ends are alternatives, and do not add up.
        trips = {route.ends if first.model is None else route.sender for route in group}
        is_a_fleet = first.model is not None and first.amount is not None
        is_a_crowd = len(trips) > _MOST_TRIPS_APART or (
            is_a_fleet and len(group) > _MOST_PATHS_APART
        )
        if is_a_fleet or is_a_crowd:
            amounts = [1.0 if route.amount is None else route.amount for route in group]
            weights = np.repeat(amounts, [len(route.arcs) for route in group])
            by_row = np.bincount(joined(route.arcs for route in group), weights, len(network.arcs))
            found.append(Loads(first.prefix, group, by_row.astype(float), is_a_crowd))
    return found


def outside_crowds(routes: list[Drawn], loads: list[Loads]) -> list[Drawn]:
    crowded = {id(route) for each in loads if each.is_a_crowd for route in each.routes}
    return [route for route in routes if id(route) not in crowded]


def drawn(results: Results, network: Network | None = None) -> tuple[Network, list[Drawn]]:
    """The network, and the paths in one result, a list of them, or a dictionary by name."""
    if isinstance(results, Mapping):
        named: dict[str, Any] = {str(name): each for name, each in results.items()}
    else:
        items: list[Any] = list(results) if isinstance(results, Iterable) else [results]
        is_one = bool(items) and (isinstance(items[0], Integral) or _is_a_flow(items))
        items = [items] if is_one else items
        word = "result" if any(getattr(each, "arcs", ()) is None for each in items) else "path"
        named = {f"{word} {n}" if len(items) > 1 else "path": e for n, e in enumerate(items, 1)}
    network = network or next(filter(None, map(_network_of, named.values())), None)
    routes: list[Drawn] = []
    for name, each in named.items() if network is not None else []:
        routes += _paths_in(name, each, network, len(named) > 1)
    if network is None or not routes:
        raise InputError("there is no path to plot; expected results, or paths with their network.")
    shifts = {id(network): 0}
    ends = network.arcs[["tail", "head"]]
    for place, route in enumerate(routes):
        if id(route.network) not in shifts:
            shifts[id(route.network)] = 0
            if not route.network.arcs[["tail", "head"]].equals(ends):
                shifts[id(route.network)] = len(network.arcs)
                network = _with_arcs_of(route.network, network)
        if shift := shifts[id(route.network)]:
            routes[place] = replace(route, arcs=route.arcs + shift, shift=shift)
    return network, routes


def _is_a_flow(given: Any) -> bool:
    """Whether this is an entry of `result.flows`."""
    return isinstance(given, list) and all(
        isinstance(each, tuple) and len(each) == 2 and isinstance(each[1], Evaluation)
        for each in given
    )


def _network_of(given: Any) -> Network | None:
    if isinstance(given, Promise):
        given = given.result
    elif _is_a_flow(given) and given:
        given = given[0][1]
    return getattr(solved_core(given) or given, "network", None)


def _paths_in(name: str, given: Any, network: Any, is_named: bool) -> Iterator[Drawn]:
    prefix = f"{name}: " * is_named
    if isinstance(given, Promise):
        yield replace(_one(name, given.result, network), promise=given)
    elif _is_a_flow(given):
        name = "flow" if name == "path" else name
        for part, (amount, path) in enumerate(given):
            yield replace(_one(name, path, network), amount=amount, part=part)
    elif (sent := sent_by(given)) is not None:
        names = [prefix + each if given.arcs is None else name for each in sent.names]
        yield from _paths_of_a_model(given, sent, names, prefix)
    elif isinstance(given, Result) and about(given).kind == "prepared":
        for rank, share in zip(given.paths, given.worst_case["shares"], strict=True):
            path = _one(f"{prefix}path {rank}", given.paths[rank], network)
            yield replace(path, whole=given, prefix=prefix, share=share)
    else:
        yield _one(name, given, network)


def _paths_of_a_model(whole: Result, sent: Sent, names: list[str], prefix: str) -> Iterator[Drawn]:
    """Only plain paths, and those of the largest trips and flows, are judged."""
    sizes = np.where(sent.in_a_fleet, np.bincount(sent.sender, sent.amounts, len(names)), np.inf)
    judged = set(np.argsort(-sizes[sent.sender], kind="stable")[:MOST_JUDGED].tolist())
    parts = np.arange(len(sent.sender)) - sent.sender.searchsorted(sent.sender)
    for path, (sender, arcs) in enumerate(zip(sent.sender.tolist(), sent.streets(), strict=True)):
        core = sent.ends.cores[sent.ends.problem[sender]]
        nodes = core.topology.nodes
        yield Drawn(
            names[sender],
            arcs,
            (nodes[sent.ends.source[sender]], nodes[sent.ends.target[sender]]),
            core.network,
            judged=sent.evaluation(path) if path in judged else None,
            whole=whole,
            prefix=prefix,
            amount=float(sent.amounts[path]) if sent.in_a_fleet[sender] else None,
            part=int(parts[path]) if sent.is_a_flow[sender] else None,
        )


def _with_arcs_of(other: Network, network: Network) -> Network:
    both = Network(
        pd.concat([network.arcs, other.arcs], ignore_index=True),
        nodes=[*network.nodes, *other.nodes],
        coordinates=other.coordinates | network.coordinates,
        direction=False,
        labels="exact",
    )
    if len({network.crs, other.crs} - {None}) > 1:
        raise InputError(f"the paths lie in two reference systems, {network.crs} and {other.crs}.")
    both.crs = network.crs or other.crs
    return both


def _one(name: str, given: Any, network: Network) -> Drawn:
    topology = topology_of(network)
    is_judged = isinstance(given, Result | Evaluation)
    arcs = given.arcs if is_judged else given
    if not isinstance(arcs, Iterable):
        raise InputError(f"there is no path to plot for {name!r}; expected a result that has one.")
    arcs = [check_whole(f"an arc of {name}", arc, 0, len(topology) - 1) for arc in arcs]
    edges = topology.edges(arcs)
    if is_judged and [edge[1] for edge in edges] != given.path[1:]:
        raise InputError(f"{name} is on a network with other rows than the first path's.")
    if not (is_judged or arcs):
        raise InputError(f"{name} has no arcs.")
    ends = (given.path[0], given.path[-1]) if is_judged else (edges[0][0], edges[-1][1])
    return Drawn(name, np.array(arcs, np.intp), ends, network, given if is_judged else None)
