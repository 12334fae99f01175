"""OpenStreetMap's own files: the roads for cars, cut at junctions, with their turn restrictions."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustsp.arrays import Floats, Ints, ranges
from robustsp.errors import InputError, cause_of, import_extra, warn
from robustsp.instances.cars import MODES, access_of, is_a_road, is_barred
from robustsp.instances.source import Source
from robustsp.network import Network, topology_of
from robustsp.network.geography import LONGITUDE_AND_LATITUDE, distances_between
from robustsp.network.topology import Origin
from robustsp.network.turns import all_but, as_pairs, u_turns_of

_XML = re.compile(rb"(?s)[^<]{0,9}(?:<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^>]*>|\s)*+<osm[\s>]")
_BY_THE_HOUR = {"hour_on", "day_on", "date_on", "time"}
_CONDITIONS = {f"{key}:conditional" for key in (*MODES, "access", "oneway")}
_BARRIERS = {"bollard", "block", "jersey_barrier", "bus_trap", "cycle_barrier", "kissing_gate"}


class _Way(NamedTuple):
    osmid: int
    highway: str
    name: str | None
    is_open: tuple[bool, bool]  # Forward, and backward.
    maxspeed: tuple[str | None, str | None]


class _Restriction(NamedTuple):
    is_only: bool
    from_ways: list[int]
    via: int
    to_ways: list[int]


@dataclass
class _Extract:
    """`nodes` has the nodes of all ways in turn, and `counts` how many each way has."""

    ways: list[_Way] = field(default_factory=list)
    nodes: list[int] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)
    restrictions: list[_Restriction] = field(default_factory=list)
    places: dict[int, tuple[float, float]] = field(default_factory=dict)
    left_out: Counter[str] = field(default_factory=Counter)


def osm_format(source: Source) -> str | None:
    """The file's format as pyosmium calls it, if it is one of OpenStreetMap's."""
    if source.content[4:15] == b"\x0a\x09OSMHeader":
        return "pbf"
    return "osm" if _XML.match(source.content[:20_000]) else None


def read_osm(source: Source) -> Network:
    extract = _extract_of(source)
    if not len(arcs := _arcs(extract)):
        raise source.error("it has no road for cars with two nodes that it gives the places of.")
    source.check_size(len(arcs), "arcs")
    ends = pd.unique(np.r_[arcs["tail"], arcs["head"]]).tolist()
    coordinates = {node: extract.places[node] for node in ends}
    network = Network(arcs, coordinates=coordinates, direction=False, _origin=Origin(source.name))
    network.crs = LONGITUDE_AND_LATITUDE
    bans = pd.DataFrame(_bans(network, extract.restrictions), columns=["from_arc", "to_arc"])
    if extract.left_out:
        counts = "; ".join(f"{count:,} {what}" for what, count in extract.left_out.items())
        warn(f"{source.name} has rules that a path may break, or that were simplified: {counts}.")
    return network.with_turns(bans)


def _extract_of(source: Source) -> _Extract:
    """Two passes, so that the objects may come in any order and have negative ids."""
    osmium, extract = import_extra("osmium", "osm"), _Extract()

    def objects(kinds: Any) -> Any:
        # pyosmium is handed the bytes, since it would fetch a name that looks like an address.
        buffer = osmium.io.FileBuffer(source.content, osm_format(source) or "osm")
        return osmium.FileProcessor(buffer, kinds)

    try:
        tagged = osmium.filter.KeyFilter("highway", "type")
        for each in objects(osmium.osm.WAY | osmium.osm.RELATION).with_filter(tagged):
            if each.deleted:
                continue
            if each.is_way():
                _add_way(extract, each.id, dict(each.tags), each.nodes)
                source.check_size(len(extract.nodes) / 10, "tens of points on roads")
            elif each.tags.get("type", "").startswith("restriction"):
                members = [(member.role, member.type, member.ref) for member in each.members]
                _add_restriction(extract, dict(each.tags), members)
        needed = set(extract.nodes)
        for node in objects(osmium.osm.NODE):
            if node.id in needed and (place := node.location).valid():
                extract.places[node.id] = place.lon, place.lat
                if node.tags and _is_a_barrier(dict(node.tags)):
                    extract.left_out["barriers on roads, which were not taken"] += 1
    except InputError:
        raise
    except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
        raise source.error(f"it is not readable OpenStreetMap data ({cause_of(error)}).") from None
    if len({way.osmid for way in extract.ways}) < len(extract.ways):
        raise source.error("it has a way twice, as a file of history or of joined extracts has.")
    return extract


def _is_a_barrier(tags: dict[str, str]) -> bool:
    access = access_of(tags)
    return "barrier" in tags and (is_barred(access) if access else tags["barrier"] in _BARRIERS)


def _add_way(extract: _Extract, osmid: int, tags: dict[str, str], nodes: Any) -> None:
    if not is_a_road(tags):
        return
    oneway = next((tags[key] for m in MODES if (key := f"oneway:{m}") in tags), tags.get("oneway"))
    if oneway is None:
        is_implied = tags["highway"] == "motorway" or tags.get("junction") in (
            "roundabout",
            "circular",
        )
        oneway = "yes" if is_implied else "no"
    if oneway == "reversible":
        extract.left_out["reversible roads, which were left out"] += 1
        return
    forward = oneway not in ("-1", "reverse") and not is_barred(access_of(tags, "forward"))
    backward = oneway not in ("yes", "true", "1") and not is_barred(access_of(tags, "backward"))
    if not (forward or backward):
        return
    if _CONDITIONS & tags.keys():
        extract.left_out["roads with access or direction by the hour, which was not taken"] += 1
    usual = tags.get("maxspeed")
    speeds = tags.get("maxspeed:forward", usual), tags.get("maxspeed:backward", usual)
    extract.ways.append(_Way(osmid, tags["highway"], tags.get("name"), (forward, backward), speeds))
    extract.nodes += [node.ref for node in nodes]
    extract.counts.append(len(nodes))


def _add_restriction(
    extract: _Extract, tags: dict[str, str], members: list[tuple[str, str, int]]
) -> None:
    keys = [*(f"restriction:{mode}" for mode in MODES), "restriction"]
    exempt = {part.strip() for part in re.split("[;,]", tags.get("except", ""))}
    if tags["type"] not in keys or exempt & set(MODES):
        return
    rule = next((tags[key] for key in keys if key in tags), "")
    if any(f"{key}:conditional" in tags for key in keys):
        extract.left_out["turn restrictions by the hour, which were not taken"] += 1
    if not rule.startswith(("no_", "only_")) or rule.endswith("_on_red"):
        return

    def refs(role: str, kind: str) -> list[int]:
        return [ref for own, of_kind, ref in members if (own, of_kind) == (role, kind)]

    if refs("via", "w"):
        extract.left_out["turn restrictions by way of a street, which were not taken"] += 1
    elif len(refs("via", "n")) != 1 or not refs("from", "w") or not refs("to", "w"):
        extract.left_out["turn restrictions that lack a member, which were not taken"] += 1
    else:
        if _BY_THE_HOUR & tags.keys():
            extract.left_out["turn restrictions with hours, which hold here at all hours"] += 1
        parts = refs("from", "w"), refs("via", "n")[0], refs("to", "w")
        extract.restrictions.append(_Restriction(rule.startswith("only_"), *parts))


def _pieces(extract: _Extract) -> tuple[Ints, Floats, Ints, Ints, Ints]:
    """The nodes and their points; and each piece's way and the places of its first and last node.

    A way is cut at junctions, and where the extract lacks a node, as at its border.
    """
    nodes = np.array(extract.nodes, dtype=np.int64)
    way = np.repeat(np.arange(len(extract.ways)), extract.counts)
    is_new = np.r_[True, (nodes[1:] != nodes[:-1]) | (way[1:] != way[:-1])][: len(nodes)]
    nodes, way, nowhere = nodes[is_new], way[is_new], (np.nan, np.nan)
    points = np.array([extract.places.get(node, nowhere) for node in nodes.tolist()]).reshape(-1, 2)
    is_placed = ~np.isnan(points[:, 0])
    steps = np.flatnonzero(is_placed[:-1] & is_placed[1:] & (way[:-1] == way[1:]))
    is_junction = pd.Series(nodes).duplicated(keep=False).to_numpy()
    starts = is_junction[steps] | (np.diff(steps, prepend=-2) > 1)
    first = steps[starts]
    return nodes, points, way[first], first, steps[np.roll(starts, -1)] + 1


def _arcs(extract: _Extract) -> pd.DataFrame:
    """Each piece in each direction that is open, the forward ones first."""
    nodes, points, way, first, last = _pieces(extract)
    if not len(way):
        return pd.DataFrame()
    shapely, ways = import_extra("shapely", "osm"), pd.DataFrame(extract.ways)
    counts = last - first + 1
    along = points[ranges(first, counts)]
    lines = shapely.linestrings(along, indices=np.repeat(np.arange(len(way)), counts))
    steps = np.r_[distances_between(along[:-1], along[1:], True), 0.0]
    steps[counts.cumsum() - 1] = 0.0
    metres = np.add.reduceat(steps, counts.cumsum() - counts)

    def directions() -> Iterator[pd.DataFrame]:
        for side, (tail, head) in enumerate([(first, last), (last, first)]):
            arcs = pd.DataFrame(
                {
                    "tail": nodes[tail],
                    "head": nodes[head],
                    "osmid": ways["osmid"].to_numpy()[way],
                    "length": metres,
                    "highway": ways["highway"].to_numpy()[way],
                    "name": ways["name"].to_numpy()[way],
                    "maxspeed": np.array([each.maxspeed[side] for each in extract.ways])[way],
                    "geometry": shapely.reverse(lines) if side else lines,
                }
            )
            yield arcs[np.array([each.is_open[side] for each in extract.ways])[way]]

    return pd.concat(directions(), ignore_index=True)


def _bans(network: Network, restrictions: list[_Restriction]) -> Ints:
    """A rule `only` whose way on is not in the network leaves none. U-turns are banned too."""
    topology, arcs = topology_of(network), network.arcs
    vias = [each.via for each in restrictions]
    entering, leaving = defaultdict[Any, list[int]](list), defaultdict[Any, list[int]](list)
    for by_end, end in [(entering, "head"), (leaving, "tail")]:
        for row, node, way in arcs.loc[arcs[end].isin(vias), [end, "osmid"]].itertuples():
            by_end[node, way].append(row)
    banned, allowed = list[tuple[int, int]](), dict[int, set[int]]()
    for is_only, from_ways, via, to_ways in restrictions:
        for before in (row for way in from_ways for row in entering[via, way]):
            afters = {row for way in to_ways for row in leaving[via, way]}
            if from_ways == to_ways:
                # From a way onto itself is the U-turn, and not going straight on along it.
                afters = {row for row in afters if topology.head[row] == topology.tail[before]}
            if is_only:
                allowed[before] = allowed.get(before, afters) & afters
            else:
                banned += [(before, after) for after in afters]
    u_turns = u_turns_of(topology)
    u_turns = u_turns[~np.isin(u_turns[:, 0], list(allowed))]
    return np.r_[as_pairs(banned), all_but(topology, allowed), u_turns]
