"""What a picture or a map says of each path."""

from __future__ import annotations

import colorsys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, TypeAlias

import pandas as pd

from robustsp.analysis.promise import Promise
from robustsp.errors import InputError, check_whole
from robustsp.network import Network, topology_of
from robustsp.problems import Evaluation
from robustsp.result import Result, about, figures_of, sent_by

Shown: TypeAlias = Result | Evaluation | Promise | Iterable[int]
Results: TypeAlias = Shown | Iterable[Shown] | Mapping[Any, Shown]

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#7a7a00"]
_MOST_PATHS_APART = 10


@dataclass(frozen=True)
class Drawn:
    """`hurts` has the arcs that go wrong in the path's worst case, each with a few words.

    Rows are those of the network that is drawn, which are the path's own plus `shift`. `whole` is
    the result of the model or of the prepared set that the path is one of, and `share` how often it
    is the best of that set. A trip of a fleet has a `demand`.
    """

    name: str
    kind: str
    arcs: list[int]
    ends: tuple[Any, Any]
    figures: dict[str, Any]
    worst_case: Mapping[str, Any]
    hurts: dict[int, str]
    shift: int = 0
    judged: Result | Evaluation | None = None
    whole: Result | None = None
    share: float | None = None
    demand: float | None = None
    promise: Any = None

    @property
    def is_in_a_model(self) -> bool:
        return self.whole is not None and self.whole.method == "model"

    @property
    def rival(self) -> list[int]:
        """The arcs of regret's rival, if that is another path."""
        arcs = self.worst_case["rival_arcs"] if self.kind == "regret" else []
        arcs = [self.shift + arc for arc in arcs]
        return [] if arcs == self.arcs else arcs


def colour_of(number: int) -> str:
    """After the fixed colours, each hue is a golden angle from the last, so that none repeats."""
    if number < len(COLOURS):
        return COLOURS[number]
    parts = colorsys.hls_to_rgb((0.76 + 0.382 * (number - len(COLOURS))) % 1, 0.45, 0.6)
    return "#" + "".join(f"{round(255 * part):02x}" for part in parts)


def loads_of(routes: list[Drawn]) -> dict[int, float] | None:
    """The load on each arc, if these are too many paths of one model to tell apart."""
    first = routes[0]
    if len(routes) <= _MOST_PATHS_APART or not first.is_in_a_model:
        return None
    if any(route.whole is not first.whole for route in routes):
        return None
    loads: dict[int, float] = {}
    for route in routes:
        for arc in route.arcs:
            loads[arc] = loads.get(arc, 0.0) + (1.0 if route.demand is None else route.demand)
    return {arc: load for arc, load in sorted(loads.items()) if load > 0}


def drawn(results: Results, network: Network | None = None) -> tuple[Network, list[Drawn]]:
    """The network, and the paths in one result, a list of them, or a dictionary by name."""
    if isinstance(results, Mapping):
        named: dict[str, Any] = {str(name): each for name, each in results.items()}
    else:
        items: list[Any] = list(results) if isinstance(results, Iterable) else [results]
        items = [items] if items and isinstance(items[0], Integral) else items
        named = {f"path {n}" if len(items) > 1 else "path": e for n, e in enumerate(items, 1)}
    more: dict[str, dict[str, Any]] = {
        name: {"promise": each} for name, each in named.items() if isinstance(each, Promise)
    }
    named |= {name: own["promise"].result for name, own in more.items()}
    paths: dict[str, Any] = {}
    networks: dict[str, Network] = {}
    for name, each in named.items():
        if not isinstance(each, Result) or not each.paths:
            paths[name] = each
            continue
        is_a_set, sent = about(each).kind == "prepared", sent_by(each)
        prefix = f"{name}: " if len(named) > 1 else "path " * is_a_set
        for place, (block, path) in enumerate(each.paths.items()):
            is_alone = len(each.paths) == 1 and not is_a_set
            key = name if is_alone else prefix + block
            paths[key] = each if is_alone else path
            networks[key] = (
                each.network if sent is None else sent.ends.core(sent.sender[place]).network
            )
            own: dict[str, Any] = {"whole": each, "judged": path}
            own["share"] = each.worst_case["shares"][place] if is_a_set else None
            more[key] = own | {
                "demand": sent.amounts[place]
                if sent and sent.in_a_fleet[sent.sender[place]]
                else None
            }
    first = next((each.network for each in named.values() if isinstance(each, Result)), None)
    if not named or (network := network or first) is None:
        raise InputError("there is no path to plot; expected results, or paths with their network.")
    routes = {name: _one(name, each, networks.get(name, network)) for name, each in paths.items()}
    routes = {name: replace(route, **more.get(name, {})) for name, route in routes.items()}
    shifts = {id(network): 0}
    ends = network.arcs[["tail", "head"]]
    for name, other in networks.items():
        if id(other) not in shifts:
            shifts[id(other)] = 0
            if not other.arcs[["tail", "head"]].equals(ends):
                shifts[id(other)], network = _place_of(other, network)
        if shift := shifts[id(other)]:
            route = routes[name]
            hurts = {shift + arc: why for arc, why in route.hurts.items()}
            routes[name] = replace(
                route, arcs=[shift + arc for arc in route.arcs], hurts=hurts, shift=shift
            )
    return network, list(routes.values())


def _place_of(other: Network, network: Network) -> tuple[int, Network]:
    """The first row of another network's arcs in one that has the arcs of both; and that one."""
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
    return len(network.arcs), both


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
    if not is_judged:
        return Drawn(name, "", arcs, ends, {}, {}, {})
    kind = about(given).kind
    hurts = _hurts(kind, arcs, given.worst_case)
    return Drawn(name, kind, arcs, ends, figures_of(given), given.worst_case, hurts, judged=given)


def _hurts(kind: str, arcs: list[int], worst_case: Any) -> dict[int, str]:
    if kind == "regret":
        return {arc: "the rival avoids it" for arc in arcs if arc not in worst_case["rival_arcs"]}
    if kind == "scenarios":
        return dict.fromkeys(worst_case["worst_arcs"], "among the most delayed")
    hurts: dict[int, str] = {}
    if kind in ("budgeted", "route"):
        for quantity, own in worst_case.items():
            for arc in own["arcs"]:
                before = f"{hurts[arc]} and" if arc in hurts else "deviates in"
                hurts[arc] = f"{before} {quantity}"
    return hurts
