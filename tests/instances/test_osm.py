"""OpenStreetMap's files: which roads a car may use, in which direction, and by which turns."""

import gzip
import itertools
import random
import warnings
from collections import defaultdict

import osmium
import pandas as pd
import pytest

import robustsp as rsp

pytestmark = pytest.mark.filterwarnings("error::robustsp.InputWarning")
# Four arms meet at node 0: 1 is west, 2 north, 3 east and 4 south. Way 10 + n is arm n.
PLACES = {0: (0, 0), 1: (-1, 0), 2: (0, 1), 3: (1, 0), 4: (0, -1), 5: (2, 0)}
ARMS = {10 + node: ([node, 0], {}) for node in (1, 2, 3, 4)}


def xml(ways, relations=(), places=PLACES):
    def tags(given):
        return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in given.items())

    parts = [
        f'<node id="{n + 100}" lon="{9 + x / 1e3}" lat="{48 + y / 1e3}"/>'
        for n, (x, y) in places.items()
    ]
    for osmid, (nodes, own) in ways.items():
        refs = "".join(f'<nd ref="{node + 100}"/>' for node in nodes)
        parts.append(f'<way id="{osmid}">{refs}{tags({"highway": "residential"} | own)}</way>')
    for osmid, (before, via, after, own) in enumerate(relations, start=1):
        members = [("way", before, "from"), (*via, "via"), ("way", after, "to")]
        listed = "".join('<member type="{}" ref="{}" role="{}"/>'.format(*each) for each in members)
        parts.append(
            f'<relation id="{osmid}">{listed}{tags({"type": "restriction"} | own)}</relation>'
        )
    return f'<?xml version="1.0"?><osm version="0.6">{"".join(parts)}</osm>'


def arcs_of(network):
    return sorted((network.arcs[["tail", "head"]] - 100).itertuples(index=False, name=None))


@pytest.mark.parametrize(
    ("tags", "is_open"),
    [
        ({}, (True, True)),
        ({"oneway": "yes"}, (True, False)),
        ({"oneway": "-1"}, (False, True)),
        ({"highway": "motorway"}, (True, False)),
        ({"highway": "motorway", "oneway": "no"}, (True, True)),
        ({"junction": "roundabout"}, (True, False)),
        ({"oneway": "yes", "oneway:bicycle": "no"}, (True, False)),
        ({"motor_vehicle:forward": "no"}, (False, True)),
        ({"access": "private"}, (False, False)),
        ({"access": "no", "motorcar": "yes"}, (True, True)),
        ({"access": "yes", "vehicle": "no"}, (False, False)),
        ({"access": "destination"}, (True, True)),
        ({"highway": "steps"}, (False, False)),
        ({"highway": "construction"}, (False, False)),
        ({"highway": "service", "area": "yes"}, (False, False)),
    ],
    ids=str,
)
def test_the_directions_that_a_car_may_take(tags, is_open, save):
    arcs = arcs_of(rsp.read_network(save(xml({1: ([1, 0], tags), 2: ([0, 3], {})}), "a.osm")))
    assert ((1, 0) in arcs, (0, 1) in arcs) == is_open


@pytest.mark.parametrize(
    ("tags", "ways_on"),
    [
        ({"restriction": "no_left_turn"}, {3, 4}),
        ({"restriction": "only_left_turn"}, {2}),
        ({"restriction:motorcar": "no_left_turn"}, {3, 4}),
        ({"restriction:hgv": "no_left_turn"}, {2, 3, 4}),
        ({"restriction": "no_left_turn", "except": "psv;motorcar"}, {2, 3, 4}),
        ({"restriction": "no_left_turn", "except": "bicycle"}, {3, 4}),
    ],
    ids=str,
)
def test_the_restrictions_that_bind_a_car(tags, ways_on, save):
    network = rsp.read_network(save(xml(ARMS, [(11, ("node", 100), 12, tags)]), "a.osm"))

    def is_allowed(end):
        problem = rsp.BudgetedProblem(network, 101, 100 + end, "length")
        return problem.evaluate(path=[101, 100, 100 + end]).feasible

    assert set(filter(is_allowed, (2, 3, 4))) == ways_on


def test_one_warning_counts_what_is_not_taken(save):
    relations = [
        (11, ("way", 13), 12, {"restriction": "no_u_turn"}),
        (11, ("node", 100), 12, {"restriction:conditional": "no_left_turn @ (07:00-09:00)"}),
    ]
    with pytest.warns(rsp.InputWarning, match="1 turn .* of a street.*1 turn .* hour") as said:
        rsp.read_network(save(xml(ARMS, relations), "a.osm"))
    assert len(said) == 1


def test_ways_are_cut_at_junctions_and_at_the_border_with_speeds_by_direction(save):
    speeds = {"maxspeed": "72", "maxspeed:backward": "36"}
    ways = {1: ([1, 0, 3, 5, 99], speeds), 2: ([2, 0], {"oneway": "yes", "maxspeed": "20 mph"})}
    network = rsp.add_travel_times(
        rsp.read_network(save(gzip.compress(xml(ways).encode()), "a.osm.gz"))
    )
    assert arcs_of(network) == [(0, 1), (0, 5), (1, 0), (2, 0), (5, 0)]
    there, back = (
        rsp.solve(rsp.BudgetedProblem(network, *ends, "seconds")).objective
        for ends in [(101, 105), (105, 101)]
    )
    assert (there, back) == pytest.approx((223.2 / 20, 223.2 / 10), rel=0.01)


@pytest.mark.parametrize("content", [xml(ARMS)[:-40], xml({1: ([1, 0], {"highway": "path"})})])
def test_a_broken_or_roadless_file_is_named(content, save):
    with pytest.raises(rsp.InputError, match=r"a\.osm"):
        rsp.read_network(save(content, "a.osm"))


def hundred_routes(path):
    with warnings.catch_warnings(action="ignore"):
        network, rng = rsp.read_network(path).connected(), random.Random(0)
    problem = rsp.BudgetedProblem(network, *network.nodes[:2], "length")
    results = [rsp.solve(problem.between(*rng.sample(network.nodes, 2))) for _ in range(100)]
    routes = [each.to_frame() for each in results if each.arcs]
    assert len(routes) >= 90
    return routes


@pytest.mark.parametrize("name", ["helsinki.osm.pbf", "moscow.osm.gz"])
def test_no_route_breaks_a_published_restriction_or_one_way_street(name, data):
    ways, rules = {}, defaultdict(list)
    for each in osmium.FileProcessor(data / "osm" / name):
        tags = dict(each.tags)
        if each.is_way():
            ways[each.id] = tags, [node.ref for node in each.nodes]
        elif (
            each.is_relation()
            and "restriction" in tags
            and "motorcar" not in tags.get("except", "")
        ):
            members = {(member.role, member.type): member.ref for member in each.members}
            if {("from", "w"), ("via", "n"), ("to", "w")} <= members.keys():
                rule = tags["restriction"].startswith("only"), members["to", "w"]
                rules[members["from", "w"], members["via", "n"]].append(rule)
    met = 0
    for route in hundred_routes(data / "osm" / name):
        for arc in route.itertuples():
            tags, nodes = ways[arc.osmid]
            assert tags["highway"] not in ("footway", "steps", "pedestrian", "cycleway", "path")
            if tags.get("oneway") == "yes" and len(set(nodes)) == len(nodes):
                assert nodes.index(arc.tail) < nodes.index(arc.head)
        for before, after in itertools.pairwise(route.itertuples()):
            for is_only, way in rules[before.osmid, before.head]:
                is_that_turn = after.osmid == way and (
                    way != before.osmid or after.head == before.tail
                )
                assert is_that_turn == is_only
                met += 1
    assert met > 20


def test_no_route_in_lima_makes_a_turn_that_is_no_movement(data):
    movements = pd.read_csv(data / "gmns/lima/movement.csv")
    allowed = set(zip(movements["ib_link_id"], movements["ob_link_id"], strict=True))
    junctions = set(movements["node_id"])
    for route in hundred_routes(data / "gmns/lima/link.csv"):
        for before, after in itertools.pairwise(route.itertuples()):
            assert before.head not in junctions or (before.link_id, after.link_id) in allowed
