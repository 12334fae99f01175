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


def xml(ways, relations=(), places=PLACES, gates=None):
    def tags(given):
        return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in given.items())

    parts = [
        f'<node id="{n + 100}" lon="{9 + x / 1e3}" lat="{48 + y / 1e3}">'
        f"{tags((gates or {}).get(n, {}))}</node>"
        for n, (x, y) in places.items()
    ]
    for osmid, (nodes, own) in ways.items():
        refs = "".join(f'<nd ref="{node + 100}"/>' for node in nodes)
        parts.append(f'<way id="{osmid}">{refs}{tags({"highway": "residential"} | own)}</way>')
    for osmid, (before, via, after, own) in enumerate(relations, start=1):
        vias = [(via[0], each, "via") for each in via[1:]]
        members = [("way", before, "from"), *vias, ("way", after, "to")]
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
        ({"access": "residents"}, (False, False)),
        ({"access": "no", "motor_vehicle": "unknown"}, (False, False)),
        ({"access": "agricultural;destination"}, (True, True)),
        ({"motor_vehicle:conditional": "no @ (Mo 07:00-19:00; Tu)"}, (False, False)),
        ({"access": "no", "access:conditional": "yes @ (22:00-06:00)"}, (False, False)),
        ({"access:conditional": "no @ (weight>7.5)"}, (True, True)),
        ({"motorcar": "yes", "vehicle:conditional": "no @ Su"}, (True, True)),
        ({"vehicle:backward:conditional": "no @ Su"}, (True, False)),
        ({"oneway:conditional": "-1 @ (07:00-09:00)"}, (False, True)),
        ({"oneway": "reversible"}, (False, False)),
        ({"smoothness": "impassable"}, (False, False)),
        ({"highway": "service", "service": "emergency_access"}, (False, False)),
        ({"highway": "pedestrian", "motor_vehicle": "yes"}, (True, True)),
        ({"highway": "pedestrian", "access": "yes"}, (False, False)),
        ({"route": "ferry", "foot": "yes"}, (False, False)),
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
        ({"restriction:conditional": "no_left_turn @ (07:00-09:00)"}, {3, 4}),
        ({"restriction:conditional": "no_left_turn @ (length>6)"}, {2, 3, 4}),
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


def path_of(network, source, target):
    path = rsp.solve(rsp.BudgetedProblem(network, 100 + source, 100 + target, "length")).path
    return path and [node - 100 for node in path]


@pytest.mark.parametrize(
    ("tags", "is_passed"),
    [
        ({"barrier": "gate"}, True),
        ({"barrier": "toll_booth"}, True),
        ({"barrier": "bollard", "motorcar": "yes"}, True),
        ({"barrier": "bollard"}, False),
        ({"barrier": "stile"}, False),
        ({"barrier": "gate", "locked": "yes"}, False),
        ({"barrier": "lift_gate", "access": "private"}, False),
        ({"barrier": "gate", "access:conditional": "no @ (22:00-06:00)"}, False),
    ],
    ids=str,
)
def test_barriers(tags, is_passed, save):
    network = rsp.read_network(save(xml({1: ([1, 0, 3], {})}, gates={0: tags}), "a.osm"))
    assert path_of(network, 1, 3) == ([1, 3] if is_passed else None)


def test_a_rule_from_a_way_onto_itself_and_a_rule_that_is_void(save):
    ways = {1: ([1, 0, 3], {}), 2: ([0, 2], {}), 3: ([3, 5], {})}
    only = {"restriction": "only_straight_on"}
    network = rsp.read_network(save(xml(ways, [(1, ("node", 100), 1, only)]), "a.osm"))
    assert (path_of(network, 1, 3), path_of(network, 1, 2)) == ([1, 0, 3], None)
    with pytest.warns(rsp.InputWarning, match="1 turn restrictions are void"):
        network = rsp.read_network(save(xml(ways, [(1, ("node", 100), 3, only)]), "a.osm"))
    assert path_of(network, 1, 2) == [1, 0, 2]


def test_coming_back_by_another_street_is_no_u_turn(save):
    ways = {1: ([1, 0], {}), 2: ([0, 3], {}), 3: ([0, 4, 3], {}), 4: ([0, 2], {})}
    ways[5] = [3, 5], {"oneway": "yes"}
    rule = 1, ("node", 100), 4, {"restriction": "no_left_turn"}
    assert path_of(rsp.read_network(save(xml(ways, [rule]), "a.osm")), 1, 2) == [1, 0, 3, 0, 2]


@pytest.mark.parametrize("duration", ["00:10", "10", "0:10:00", "PT10M"])
def test_a_car_ferry_takes_its_duration(duration, save):
    ferry = {"route": "ferry", "motorcar": "yes", "duration": duration}
    track = {"highway": "track", "motor_vehicle": "yes", "maxspeed:type": "DE:zone30"}
    ways = {1: ([1, 0, 3], ferry), 2: ([0, 2], track)}
    timed = rsp.add_travel_times(rsp.read_network(save(xml(ways), "a.osm")))
    assert rsp.solve(rsp.BudgetedProblem(timed, 103, 101, "seconds")).objective == pytest.approx(
        600
    )
    assert set(timed.arcs.query("osmid == 2")["speed_kph"]) == {30}


def test_files_from_editors_and_from_overpass(save):
    def read(old, new):
        return rsp.read_network(save(xml(ARMS).replace(old, new), "a.osm"))

    deleted = read('<way id="11"', "<way id='11' action='delete' visible='true'")
    assert set(deleted.arcs["osmid"]) == {12, 13, 14}
    assert len(read("</osm>", '<way id="11"><nd ref="101"/></way></osm>').arcs) == 8
    assert 7 in read('<nd ref="101"/>', '<nd ref="7" lon="9.1" lat="48"/>').nodes
    with pytest.raises(rsp.InputError, match="two versions"):
        read("</osm>", '<way id="11" version="2" visible="false"/></osm>')
    with pytest.raises(rsp.InputError, match="timed out"):
        read("</osm>", "<remark> runtime error: Query timed out. </remark></osm>")


def random_town(rng):
    """A ring of open streets with some chords, and rules along random walks."""
    ring = [(n, (n + 1) % 6) for n in range(6)]
    chords = rng.sample([(a, b) for a in range(6) for b in range(a + 2, 6) if b - a < 5], 3)
    ways = {n: (list(ends), {}) for n, ends in enumerate(ring, start=1)}
    for n, (a, b) in enumerate(chords, start=4):
        tags = {"access": "destination"} if rng.random() < 0.6 else {}
        ways |= {2 * n: ([a, n + 2], tags), 2 * n + 1: ([n + 2, b], tags)}
    arcs = [(way, *nodes[::step]) for way, (nodes, _) in ways.items() for step in (1, -1)]
    rules = []
    while len(rules) < 4:
        walk = [rng.choice(arcs)]
        for _ in range(rng.randint(1, 3)):
            walk.append(
                rng.choice([a for a in arcs if a[1] == walk[-1][2] and a[0] != walk[-1][0]])
            )
        if len({walk[0][1], *(arc[2] for arc in walk)}) > len(walk):
            rules.append((rng.choice(["no_u_turn", "no_u_turn", "only_left_turn"]), walk))
    return ways, arcs, rules


def is_legal(walk, ways, rules):
    kinds = "".join("d" if ways[arc[0]][1] else "p" for arc in walk)
    if "d" in kinds.strip("d") or any(a[0] == b[0] for a, b in itertools.pairwise(walk)):
        return False
    for (rule, steps), at in itertools.product(rules, range(len(walk))):
        taken = walk[at : at + len(steps)]
        if rule.startswith("no") and taken == steps:
            return False
        if rule.startswith("only") and taken[0] == steps[0] and taken != steps[: len(taken)]:
            return False
    return True


@pytest.mark.parametrize("seed", range(12))
def test_routes_under_rules_by_way_of_streets_and_local_roads_are_the_legal_walks(seed, save):
    ways, arcs, rules = random_town(rng := random.Random(seed))
    relations = [
        (
            walk[0][0],
            ("way", *(arc[0] for arc in walk[1:-1])) if walk[2:] else ("node", 100 + walk[0][2]),
            walk[-1][0],
            {"restriction": rule},
        )
        for rule, walk in rules
    ]
    places = {n: (rng.random(), rng.random()) for n in range(9)}
    network = rsp.read_network(save(xml(ways, relations, places), "a.osm"))
    fewest, walks = {}, [[arc] for arc in arcs]
    for walk in walks:
        fewest.setdefault((walk[0][1], walk[-1][2]), len(walk))
        longer = ([*walk, arc] for arc in arcs if arc[1] == walk[-1][2] and len(walk) < 8)
        walks += [each for each in longer if is_legal(each, ways, rules)]
    rsp.write_problem(rsp.BudgetedProblem(network, 100, 101, 1), file := save("", "p.json"))
    problem = rsp.read_problem(file)
    for source, target in rng.sample(list(itertools.permutations(range(9), 2)), 20):
        trip = problem.between(100 + source, 100 + target)
        result = rsp.solve(trip)
        assert min(result.objective or 9, 9) == fewest.get((source, target), 9)
        assert result.path is None or trip.evaluate(path=result.path).arcs == result.arcs


def test_copies_of_streets_make_no_second_route_and_share_a_feed(save):
    local = {"access": "destination"}
    ways = {1: ([1, 0], {}), 2: ([0, 3], local), 3: ([3, 5], local), 4: ([5, 2], {})}
    network = rsp.read_network(save(xml(ways), "a.osm"))
    assert network.arcs["is_copy"].any() and len(network.connected().nodes) == 5
    assert path_of(network, 1, 2) == [1, 0, 3, 5, 2]  # Its street lies behind the local ones.
    best = rsp.best_paths(rsp.BudgetedProblem(network, 100, 105, "length"), 3)
    assert len({tuple(each.path) for each in best}) == len(best)
    streets = rsp.read_network(save(xml(ways), "a.osm"), turns=False).arcs
    for keys in (["tail", "head"], ["osmid"]):
        feed = streets[keys].assign(mon=10 * streets["osmid"]).drop_duplicates()
        days = rsp.observed_scenarios(network, feed)
        assert days["mon"].tolist() == (10 * network.arcs["osmid"]).tolist()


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
            if tags["highway"] in ("footway", "steps", "pedestrian", "cycleway", "path"):
                assert tags.get("motor_vehicle", tags.get("motorcar")) in ("yes", "destination")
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
