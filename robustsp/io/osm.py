"""OpenStreetMap's own files: the roads for cars, cut at junctions, with their banned turns."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustsp.arrays import Floats, Ints, ranges
from robustsp.errors import InputError, cause_of, import_extra, warn
from robustsp.io.source import Source
from robustsp.network import Network, cars
from robustsp.network.cars import CLOSED, LOCAL, MODES, Tags, values_at_any_hour
from robustsp.network.geography import LONGITUDE_AND_LATITUDE, distances_between
from robustsp.network.rules import Rule, with_rules
from robustsp.network.topology import Origin

_DELETED = re.compile(rb"""<(node|way|relation)\b[^>]*\saction=["']delete["'][^>]*>""")
_REMARK = re.compile(rb"<remark>\s*(runtime error[^<]*?)\s*</remark>")
_ZONES = ("maxspeed:type", "source:maxspeed", "zone:maxspeed", "zone:traffic")
_AGAINST = {"forward": {"-1", "reverse", "reversible"}}  # The values of oneway that close a side.
_AGAINST |= {"backward": {"yes", "true", "1", "reversible"}}
_CLOCK = re.compile(r"(?:([0-9]+):(?=[0-5][0-9]))?([0-9]+)(?::([0-9]+))?")
_PERIOD = re.compile(r"PT(?:([0-9]+)H)?(?:([0-9]+)M)?(?:([0-9]+)S)?")


class Way(NamedTuple):
    """`access` and `maxspeed` are for forward and backward. Only a ferry may have `seconds`."""

    nodes: list[int]
    highway: str
    name: str | None
    access: tuple[int, ...]
    maxspeed: tuple[str | None, ...]
    seconds: float


class Restriction(NamedTuple):
    """`rule` is a word such as no_left_turn. It leads by way of one node, or else of ways."""

    rule: str
    from_ways: list[int]
    via_nodes: list[int]
    via_ways: list[int]
    to_ways: list[int]


class Extract:
    """Read in two passes, so that the objects may come in any order and have negative ids."""

    def __init__(self, source: Source) -> None:
        self.ways: dict[int, Way] = {}
        self.restrictions: list[Restriction] = []
        self.places: dict[int, tuple[float, float]] = {}
        self.barriers: dict[int, int] = {}  # The access past each node that limits it.
        self._source = source
        self._osmium = import_extra("osmium", "osm")
        self._format = "pbf" if source.is_pbf else "osm"
        self._content = source.content if source.is_pbf else _plain_xml(source)
        try:
            self._read_ways_and_relations()
            needed = {node for way in self.ways.values() for node in way.nodes}
            for node in self._objects(self._osmium.osm.NODE, needed):
                place = node.location
                if place.valid():
                    self.places[node.id] = place.lon, place.lat
                    if "barrier" in node.tags:
                        self.barriers[node.id] = cars.access_past_barrier(dict(node.tags))
        except InputError:
            raise
        except (RuntimeError, ValueError, self._osmium.InvalidLocationError) as error:
            cause = cause_of(error)
            raise source.error(f"it is not readable OpenStreetMap data ({cause}).") from None

    def _objects(self, kind: Any, wanted: set[int] | None = None) -> Iterator[Any]:
        # pyosmium is handed the bytes, since it would fetch a name that looks like an address.
        buffer = self._osmium.io.FileBuffer(self._content, self._format)
        versions: dict[tuple[type, int], int] = {}
        for each in self._osmium.FileProcessor(buffer, kind):
            if wanted is not None and each.id not in wanted:
                continue
            version = each.version  # Overpass may repeat an object with none.
            if version and versions.setdefault((type(each), each.id), version) != version:
                raise self._twice(each.id)
            if each.deleted and each.is_way() and each.id in self.ways:
                raise self._twice(each.id)
            if not each.deleted:
                yield each

    def _twice(self, osmid: int) -> InputError:
        return self._source.error(
            f"it has two versions of the object {osmid}, as a history or joined extracts have. "
            "Keep the present ones, as `osmium time-filter` does."
        )

    def _read_ways_and_relations(self) -> None:
        has_places = re.search(rb"<nd [^>]*lat=", self._content[: 2**16])  # Overpass's `out geom`.
        points = 0
        for each in self._objects(self._osmium.osm.WAY | self._osmium.osm.RELATION):
            if each.is_relation():
                if each.tags.get("type", "").startswith("restriction"):
                    self.restrictions += _restrictions(dict(each.tags), each.members)
            elif "highway" in each.tags or "route" in each.tags:
                if (way := _way(dict(each.tags), each.nodes)) is None:
                    continue
                if self.ways.setdefault(each.id, way) != way:
                    raise self._twice(each.id)
                points += len(way.nodes)
                self._source.check_size(points / 10, "tens of points on roads")
                if has_places:
                    for node in each.nodes:
                        if node.location.valid():
                            self.places[node.ref] = node.lon, node.lat


def _plain_xml(source: Source) -> bytes:
    """The file with JOSM's mark for a deleted object turned into the usual one."""

    def hidden(tag: re.Match[bytes]) -> bytes:
        plain = re.sub(rb"""\svisible=["']\w+["']""", b"", tag[0])
        return re.sub(rb"""action=["']delete["']""", b'visible="false"', plain)

    if remark := _REMARK.search(source.content):
        raise source.error(f"it is incomplete: {remark[1].decode(errors='replace')!r:.200}")
    return _DELETED.sub(hidden, source.content) if b"action=" in source.content else source.content


def _way(tags: Tags, nodes: Any) -> Way | None:
    """None unless cars may use it in some direction."""
    is_ferry = tags.get("route") in ("ferry", "shuttle_train")
    kind = "ferry" if is_ferry else tags.get("highway", "")
    if kind not in cars.ROADS and kind not in cars.BY_LEAVE:
        return None
    usual, at_times = values_at_any_hour(tags, [*(f"oneway:{mode}" for mode in MODES), "oneway"])
    if usual is None and (kind == "motorway" or tags.get("junction") in ("roundabout", "circular")):
        usual = "yes"
    access = tuple(
        cars.access_to_way(tags, kind, side) if {usual, *at_times}.isdisjoint(against) else CLOSED
        for side, against in _AGAINST.items()
    )
    if min(access) == CLOSED:
        return None
    zone = next((tags[key] for key in _ZONES if ":" in tags.get(key, "")), None)
    limits = tuple(tags.get(f"maxspeed:{side}", tags.get("maxspeed", zone)) for side in _AGAINST)
    seconds = _seconds(tags.get("duration", "")) if is_ferry else 0.0
    return Way([node.ref for node in nodes], kind, tags.get("name"), access, limits, seconds)


def _seconds(duration: str) -> float:
    """A duration is written as mm, hh:mm, hh:mm:ss or PT1H30M. Any other counts as 0."""
    found = _CLOCK.fullmatch(duration) or _PERIOD.fullmatch(duration)
    hours, minutes, seconds = map(float, found.groups("0") if found else "000")
    return 3600 * hours + 60 * minutes + seconds


def _restrictions(tags: Tags, members: Any) -> list[Restriction]:
    """The rules of a relation that bind a car at some hour."""
    keys = [*(f"restriction:{mode}" for mode in MODES), "restriction"]
    if tags["type"] not in keys or set(re.findall(r"\w+", tags.get("except", ""))) & set(MODES):
        return []
    usual, at_times = values_at_any_hour(tags, keys)
    listed = [(member.role, member.type, member.ref) for member in members]
    roles = [("from", "w"), ("via", "n"), ("via", "w"), ("to", "w")]
    parts = [[ref for role, kind, ref in listed if (role, kind) == wanted] for wanted in roles]
    rules = [rule for rule in [usual or "", *at_times] if rule.startswith(("no_", "only_"))]
    return [Restriction(rule, *parts) for rule in rules if not rule.endswith("_on_red")]


def read_osm(source: Source) -> Network:
    extract = Extract(source)
    arcs = _arcs(extract)
    if not len(arcs):
        raise source.error("it has no road for cars with two nodes that it gives the places of.")
    source.check_size(len(arcs), "arcs")
    street = arcs.pop("street").to_numpy()
    origin = Origin(source.name, turned=arcs.pop("is_turned").to_numpy(), has_only_junctions=True)
    turns = _Turns(extract, arcs, street)
    if faulty := sum(not turns.add(each) for each in extract.restrictions):
        warn(origin.about(f"{faulty:,} turn restrictions are void, as their members do not meet."))
    is_local = (arcs["motorcar"] == "destination").to_numpy()
    arcs, origin = with_rules(arcs, origin, turns.rules, is_local, street)
    ends = pd.unique(np.r_[arcs["tail"], arcs["head"]]).tolist()
    places = {node: extract.places[node] for node in ends}
    return Network(arcs, coordinates=places, crs=LONGITUDE_AND_LATITUDE, _origin=origin)


def _pieces(extract: Extract) -> tuple[Ints, Floats, Ints, Ints, Ints]:
    """The nodes and their points; and each piece's way and the places of its first and last node.

    A way is cut at junctions and barriers, and where the extract lacks a node, as at its border.
    """
    ways = extract.ways.values()
    nodes = np.array([node for way in ways for node in way.nodes], dtype=np.int64)
    way = np.repeat(np.arange(len(ways)), [len(way.nodes) for way in ways])
    is_new = np.r_[True, (nodes[1:] != nodes[:-1]) | (way[1:] != way[:-1])][: len(nodes)]
    nodes, way = nodes[is_new], way[is_new]
    points = [extract.places.get(node, (np.nan, np.nan)) for node in nodes.tolist()]
    places = np.array(points).reshape(-1, 2)
    is_placed = ~np.isnan(places[:, 0])
    steps = np.flatnonzero(is_placed[:-1] & is_placed[1:] & (way[:-1] == way[1:]))
    is_cut = np.isin(nodes, [node for node, access in extract.barriers.items() if access])
    is_cut |= pd.Index(nodes).duplicated(keep=False)
    starts = is_cut[steps] | (np.diff(steps, prepend=-2) > 1)
    first = steps[starts]
    return nodes, places, way[first], first, steps[np.roll(starts, -1)] + 1


def _arcs(extract: Extract) -> pd.DataFrame:
    """Each piece in each direction that is open, the forward ones first."""
    nodes, points, way, first, last = _pieces(extract)
    if not len(way):
        return pd.DataFrame()
    shapely = import_extra("shapely", "osm")
    ways = pd.DataFrame(list(extract.ways.values()), list(extract.ways)).take(way)
    counts = last - first + 1
    along = points[ranges(first, counts)]
    lines = shapely.linestrings(along, indices=np.repeat(np.arange(len(way)), counts))
    steps = np.r_[distances_between(along[:-1], along[1:], True), 0.0]
    steps[counts.cumsum() - 1] = 0.0
    metres = np.add.reduceat(steps, counts.cumsum() - counts)
    limits = np.array(ways["maxspeed"].tolist(), dtype=object)
    for piece in np.flatnonzero(ways["seconds"]):
        pace = 3.6 * metres[way == way[piece]].sum() / ways["seconds"].iloc[piece]
        limits[piece] = f"{pace:.9f} km/h"  # So the crossing takes its duration.
    gates = [node for node, access in extract.barriers.items() if access == LOCAL]
    is_gated = np.isin(nodes[first], gates) | np.isin(nodes[last], gates)
    access = np.maximum(ways["access"].tolist(), LOCAL * is_gated[:, None]).T.ravel()
    arcs = {
        "tail": nodes[np.r_[first, last]],
        "head": nodes[np.r_[last, first]],
        "osmid": np.tile(ways.index, 2),
        "length": np.tile(metres, 2),
        "highway": np.tile(ways["highway"], 2),
        "name": np.tile(ways["name"], 2),
        "maxspeed": limits.T.ravel(),
        "motorcar": np.where(access == LOCAL, "destination", "yes"),
        "geometry": np.r_[lines, shapely.reverse(lines)],
        "street": np.tile(np.arange(len(way)), 2),
        "is_turned": np.repeat([False, True], len(way)),
    }
    return pd.DataFrame(arcs)[access != CLOSED].reset_index(drop=True)


class _Turns:
    """Collects the `rules` that hold after each arc: those of barriers, and of restrictions."""

    def __init__(self, extract: Extract, arcs: pd.DataFrame, street: Ints) -> None:
        self.rules = defaultdict[int, list[Rule]](list)
        self._ways = extract.ways
        self._street = street
        self._head = arcs["head"].tolist()
        self._of_way = arcs.groupby("osmid").indices
        self._tail = arcs["tail"].to_numpy()
        blocked = [node for node, access in extract.barriers.items() if access == CLOSED]
        for before in np.flatnonzero(arcs["head"].isin(blocked)).tolist():
            own = self._leaving(self._head[before], [arcs["osmid"].iloc[before]])
            back = frozenset(arc for arc in own if street[arc] == street[before] and arc != before)
            self.rules[before].append(Rule(True, (back,)))

    def _arcs_of(self, ways: list[int]) -> list[int]:
        return [int(arc) for way in ways for arc in self._of_way.get(way, ())]

    def _leaving(self, node: int, ways: list[int]) -> frozenset[int]:
        return frozenset(arc for arc in self._arcs_of(ways) if self._tail[arc] == node)

    def add(self, restriction: Restriction) -> bool:
        """False if it is faulty. A rule `only` onto a way that we lack leaves no way on."""
        rule, from_ways, via_nodes, via_ways, to_ways = restriction
        if not (from_ways and to_ways and (via_ways or len(via_nodes) == 1)):
            return False
        known = [self._ways[way].nodes for way in to_ways if way in self._ways]
        is_sound = bool(via_ways) or not known or any(via_nodes[0] in nodes for nodes in known)
        if not is_sound:
            return False
        for before in self._arcs_of(from_ways):
            if not via_ways and self._head[before] != via_nodes[0]:
                continue
            for via in self._walks(before, via_ways):
                end = self._head[via[-1] if via else before]
                afters = self._leaving(end, to_ways)
                if from_ways == to_ways and not via:
                    # From a way onto itself, only the rule's name tells turning from going on.
                    back = {arc for arc in afters if self._street[arc] == self._street[before]}
                    afters = afters & back if rule.endswith("u_turn") else afters - back
                    if not afters:
                        continue
                if not known or any(end in nodes for nodes in known):
                    steps = (*(frozenset([arc]) for arc in via), afters)
                    self.rules[before].append(Rule(rule.startswith("only_"), steps))
                    break
        return True

    def _walks(self, before: int, ways: list[int]) -> Iterator[tuple[int, ...]]:
        """The walks from an arc's head that use all of these ways and no others, shortest first."""
        walks: list[tuple[int, ...]] = [()]
        seen = {self._head[before]}
        for walk in walks:
            if all(set(self._arcs_of([way])).intersection(walk) for way in ways):
                yield walk
            for arc in sorted(self._leaving(self._head[walk[-1] if walk else before], ways)):
                if self._head[arc] not in seen:
                    seen.add(self._head[arc])
                    walks.append((*walk, arc))
