"""Street layers and routing files as people have them."""

import json
import math
import random
import sqlite3
import warnings
from contextlib import closing

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely

import robustsp as rsp

EAST, NORTH, UTM = 500_000, 6_100_000, "EPSG:32632"
pytestmark = pytest.mark.filterwarnings("error::robustsp.InputWarning")


def layer(*lines, crs=UTM, **columns):
    shapes = [
        shapely.LineString([(EAST + x, NORTH + y, *z) for x, y, *z in each]) for each in lines
    ]
    given = {"oneway": "no", "maxspeed": 36} | columns
    return gpd.GeoDataFrame(given, range(len(shapes)), geometry=shapes, crs=UTM).to_crs(crs)


def least(network, start, end, cost="seconds"):
    """Between two points in metres from the corner. The speed is 10 m/s."""
    points = gpd.GeoSeries.from_xy(*(np.add([start, end], (EAST, NORTH))).T, crs=UTM)
    places = network.coordinates
    ends = [
        min(places, key=lambda node, p=point: math.dist(places[node], p.coords[0]))
        for point in points.to_crs(network.crs)
    ]
    timed = rsp.add_travel_times(network)
    return rsp.solve(rsp.BudgetedProblem(timed, *ends, cost)).objective


MAIN, CROSS = [(0, 0), (200, 0)], [(100, -100), (100, 100)]
MEETINGS = {
    "a T": [(100, 0), (100, 100)],
    "a crossing": CROSS,
    "a shared vertex": [(100, -100), (100, 0), (100, 100)],
    "a gap": [(100, 0.3), (100, 100)],
    "an overshoot": [(100, -0.3), (100, 100)],
}


@pytest.mark.parametrize("crs", [UTM, "EPSG:4326", "EPSG:3857", "+proj=utm +zone=32 +units=ft"])
@pytest.mark.parametrize("name", MEETINGS)
def test_lines_that_meet_are_joined_or_refused(name, crs):
    lines = layer(MAIN, MEETINGS[name], crs=crs)
    joined = rsp.Network(lines, direction=True, join=0.5)
    assert least(joined, (0, 0), (100, 100)) == pytest.approx(20, rel=0.01)
    assert len(joined.nodes) == (5 if MEETINGS[name][0][1] < -1 else 4)
    with pytest.raises(rsp.InputError, match="option join"):
        rsp.Network(lines)
    assert len(rsp.Network(lines, join="vertices").nodes) == 4
    apart = rsp.Network(layer(MAIN, [(100, 0.6), (100, 100)], crs=crs), direction=True, join=0.5)
    assert least(apart, (0, 0), (100, 100)) is None


@pytest.mark.parametrize("crs", [UTM, "EPSG:4326"])
@pytest.mark.parametrize("name", ["a T", "a shared vertex"])
def test_lines_join_at_a_common_vertex_unasked(name, crs):
    lines = layer([(0, 0), (100, 0), (200, 0)], MEETINGS[name], crs=crs)
    assert least(rsp.Network(lines), (0, 0), (100, 100)) == pytest.approx(20, rel=0.01)
    assert least(rsp.Network(lines, join="ends"), (0, 0), (100, 100)) is None
    assert least(rsp.Network(lines.assign(bridge=["yes", None])), (0, 0), (100, 100)) is None


def test_a_layer_s_own_tags_keep_cars_off_steps_and_through_traffic_out():
    sides = [(0, 0), (100, 0)], [(0, 0), (50, 9), (100, 0)], [(0, 0), (0, 90), (100, 90), (100, 0)]
    tags = {"highway": ["steps", *["service"] * 4], "access": [None, "destination", *[None] * 3]}
    with pytest.warns(rsp.InputWarning, match="1 of 5 rows are not for cars"):
        network = rsp.Network(layer(*sides, [(-10, 0), (0, 0)], [(100, 0), (110, 0)], **tags))
    assert least(network, (-10, 0), (110, 0)) == pytest.approx(30, rel=0.01)


def test_degrees_that_pass_for_metres_and_lengths_in_no_known_unit_are_refused():
    line = shapely.LineString([(9.1, 48.1), (9.1, 48.11)])
    lines = gpd.GeoDataFrame({"maxspeed": [36]}, geometry=[line], crs=UTM)
    with pytest.raises(rsp.InputError, match="option crs"):
        rsp.Network(lines)
    network = rsp.Network(lines, crs="EPSG:4326")
    assert rsp.add_travel_times(network).arcs["seconds"][0] == pytest.approx(111.2, rel=0.01)
    network.arcs["length"] = 11.0
    with pytest.raises(rsp.InputError, match="option length"):
        rsp.add_travel_times(network)
    assert rsp.add_travel_times(network, length="length").arcs["seconds"][0] == pytest.approx(1.1)


@pytest.mark.parametrize(
    "tags", [{"bridge": [None, "yes"]}, {"TUNNEL": ["F", "T"]}, {"layer": ["0", "-1"]}, {}]
)
def test_other_levels_join_only_at_their_ends(tags):
    def network(other, height):
        lines = [[(*p, z) if not tags else p for p in ps] for ps, z in [(MAIN, 0), (other, height)]]
        return rsp.Network(layer(*lines, **tags), direction=True, join=0.5)

    assert least(network(CROSS, 7), (0, 0), (100, 100)) is None
    assert least(network(MEETINGS["a T"], 1), (0, 0), (100, 100)) == pytest.approx(20, rel=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_joined_lines_are_as_far_apart_as_in_shapely_s_own_noding(seed):
    rng = random.Random(seed)
    lines = layer(*([(rng.uniform(0, 900), rng.uniform(0, 900)) for _ in "abcd"] for _ in range(5)))
    lines["metres"], graph = lines.length, nx.MultiGraph()
    for part in shapely.union_all(lines.geometry).geoms:
        graph.add_edge(part.coords[0], part.coords[-1], weight=part.length)
    network = rsp.Network(lines, direction=True, join=0)
    assert (len(network.nodes), len(network.arcs)) == (
        len(graph),
        2 * graph.size() - nx.number_of_selfloops(graph),
    )
    assert network.arcs["metres"].tolist() == pytest.approx(
        shapely.length(network.arcs["geometry"])
    )
    start, end = lines.geometry[0].coords[0], lines.geometry[4].coords[-1]
    found = least(network, *(np.array([start, end]) - (EAST, NORTH)), "metres")
    assert found == pytest.approx(nx.shortest_path_length(graph, start, end, "weight"))


def test_a_piece_has_its_share_of_a_sum_and_never_a_copy():
    lines = layer(MAIN, [(50, 0), (50, 100)], toll=[8, 1], fee=[8, 1], lanes=2, road=["a", "b"])
    network = rsp.Network(lines, direction=True, join=0.5)
    assert network.arcs[["line", "toll", "lanes"]][:3].to_numpy().round(6).tolist() == [
        [0, 2, 2],
        [0, 6, 2],
        [1, 1, 2],
    ]
    for fee in ("Fee", network.arcs["fee"]):
        with pytest.raises(rsp.InputError, match="line_share"):
            least(network.connected(), (0, 0), (50, 100), fee)
    network.arcs["fee"] *= network.arcs["line_share"]
    assert least(network, (0, 0), (50, 100), "fee") == pytest.approx(3)
    seen = pd.DataFrame({"road": ["a", "b"], "mon": [40, 7]})
    assert rsp.observed_scenarios(network, seen)["mon"][:3].tolist() == pytest.approx([10, 30, 7])


def test_a_finely_drawn_bend_and_a_street_drawn_twice_stay_as_they_are():
    steps = [[(x / 4, 0), (x / 4 + 0.25, 0)] for x in range(40)]
    fine = rsp.Network(layer(*steps), direction=True, join=0.5)
    assert least(fine, (0, 0), (10, 0)) == pytest.approx(1, rel=0.01)
    bend = [(0, 0), (50, 9), (100, 0), (150, 9), (200, 0)]
    assert len(rsp.Network(layer(bend, bend[::-1], oneway="yes"), direction=True, join=1).arcs) == 2


def test_connected_leaves_out_scraps_and_dead_ends():
    street = [[(x, 0), (x + 100, 0)] for x in range(0, 900, 100)]
    lines = layer(*street, [(0, 8), (0, 30)], [(900, 0), (900, 50)], oneway=["no"] * 10 + ["yes"])
    network = rsp.Network(lines, direction=True)
    for point in [(EAST, NORTH + 5), (EAST + 900, NORTH + 40)]:
        with pytest.raises(rsp.InputError, match="connected"):
            network.nearest(*point)
        assert network.coordinates[network.nearest(*point, within=20)][1] > NORTH
        assert network.coordinates[network.connected().nearest(*point)] == (point[0], NORTH)
    assert (len(network.connected().arcs), len(network.arcs)) == (18, 21)


@pytest.mark.parametrize("length", [3280.84, 1.0, 0.621371, "degrees", "mercator"])
def test_a_length_in_another_unit_is_noticed(length):
    crs = {"degrees": "EPSG:4326", "mercator": "EPSG:3857"}.get(length, UTM)
    lines = layer([(0, 0), (1000, 0)], crs=crs)
    lines["LENGTH"] = lines.geometry[0].length if crs != UTM else length
    with pytest.warns(rsp.InputWarning, match="not in metres"):
        seconds = least(rsp.Network(lines, direction=True), (0, 0), (1000, 0))
    assert seconds == pytest.approx(100, rel=0.01)


def test_nearest_follows_a_change_of_coordinates():
    network = rsp.Network(layer(MAIN))
    assert network.nearest(EAST + 10, NORTH) == 0
    network.coordinates[1] = EAST + 11, NORTH
    assert network.nearest(EAST + 10, NORTH) == 1


def test_a_road_with_no_limit_gets_a_speed_of_its_own_kind():
    kinds = ["service", "service", "primary", *["residential"] * 6]
    limits = [10, None, None, 5, *[None] * 5]
    roads = pd.DataFrame({"u": 1, "v": 2, "length": 1, "highway": kinds, "maxspeed": limits})
    with pytest.warns(rsp.InputWarning, match="7 of 9 roads"):
        assert rsp.add_travel_times(roads).arcs["speed_kph"].tolist() == [10, 10, 60, 5, *[30] * 5]
    with pytest.raises(rsp.InputError, match="option default"):
        rsp.add_travel_times(roads.replace("primary", "class 1"))


def test_speed_zones():
    zones = {"DE:urban": 50, "RU:urban": 60, "DE:zone30": 30, "FR:zone:20": 20, "walk": 7}
    zones |= {"none": 130, "GB:nsl_single": 96.56, "GB:zone20": 32.19, "AT:rural;70 km/h": 85}
    roads = pd.DataFrame({"u": 1, "v": 2, "length": 1, "maxspeed": list(zones)})
    speeds = rsp.add_travel_times(roads, unit="mph").arcs["speed_kph"]
    assert speeds.round(2).tolist() == list(zones.values())


def test_speed_limits_in_mph():
    road = pd.DataFrame({"u": 1, "v": 2, "length": 1609.344, "MAXSPEED": [30, "60 km/h", None]})
    seconds = rsp.add_travel_times(road, unit="mph", default=20).arcs["seconds"]
    assert seconds.tolist() == pytest.approx([120, 96.56064, 180])


def test_a_site_s_own_grid_and_the_antimeridian():
    grid = (
        'LOCAL_CS["Site",LOCAL_DATUM["Site",0],UNIT["foot",0.3048],AXIS["X",EAST],AXIS["Y",NORTH]]'
    )
    halves = [[(179.99, 0), (180, 0)], [(-180, 0), (-179.99, 0)]]
    for lines, crs, seconds in [([[(0, 0), (600, 800)]], grid, 30.48), (halves, 4326, 222.39)]:
        shapes = list(map(shapely.LineString, lines))
        frame = gpd.GeoDataFrame(geometry=shapes, crs=crs).assign(maxspeed=36, oneway="no")
        timed = rsp.add_travel_times(rsp.Network(frame, direction=True))
        trip = timed, timed.nearest(*lines[0][0]), timed.nearest(*lines[-1][-1])
        assert rsp.solve(rsp.BudgetedProblem(*trip, "seconds")).objective == pytest.approx(
            seconds, 1e-3
        )


def test_names_of_cross_streets_are_no_nodes_and_parts_make_one_line():
    a, b, c, d = (0, 0), (200, 0), (200, 100), (0, 100)
    names = {"From": ["1st", "1st", "Main", "Main"], "To": ["2nd", "2nd", "Oak", "Oak"]}
    with pytest.warns(rsp.InputWarning, match="cross streets"):
        block = rsp.Network(layer([a, b], [d, c], [a, d], [b, c], **names), direction=True)
    assert least(block, b, d) == pytest.approx(30, rel=0.01)
    bend = layer([a, b], [c, b], u="A", v="B").dissolve()
    assert least(rsp.Network(bend, direction=True), a, c) == pytest.approx(30, rel=0.01)


@pytest.mark.parametrize(
    ("tags", "back"),
    [
        ({"junction": "roundabout"}, None),
        ({"Highway": "motorway"}, None),
        ({"other_tags": '"lanes"=>"2","junction"=>"circular"'}, None),
        ({"highway": "motorway", "oneway": "no"}, 20),
    ],
)
def test_what_openstreetmap_implies(tags, back):
    network = rsp.Network(layer(MAIN, **{"oneway": None} | tags), direction=True)
    assert least(network, (200, 0), (0, 0)) == (back and pytest.approx(back, rel=0.01))


def test_two_streets_between_the_same_nodes_both_go_both_ways():
    sides = [(0, 0), (100, 0), (100, 100)], [(100, 100), (0, 100), (0, 0)]
    assert len(rsp.Network(layer(*sides), direction=True).arcs) == 4
    table = pd.DataFrame({"u": [1, 2], "v": [2, 1], "oneway": "no"})
    for more, count in [
        ({"length": [9, 50]}, 4),
        ({"name": [*"ab"]}, 4),
        ({"length": [50, 51]}, 2),
    ]:
        assert len(rsp.Network(table.assign(**more), direction=True).arcs) == count


@pytest.mark.parametrize("ending", ["shp", "fgb", "parquet", "gpkg"])
def test_each_format_keeps_names_ends_and_the_way_back(tmp_path, ending):
    ends = {"from_node_id": [7], "to_node_id": [5], "cost": [1.0], "reverse_cost": [4.0]}
    lines, path = layer(MAIN, name="Mühlenstraße", **ends), tmp_path / f"roads.{ending}"
    with warnings.catch_warnings(action="ignore"):
        lines.to_parquet(path) if ending == "parquet" else lines.to_file(path)
    path.with_suffix(".cpg").unlink(missing_ok=True)
    result = rsp.solve(rsp.BudgetedProblem(rsp.read_network(path), 5, 7, "cost"))
    assert (result.objective, result.to_frame()["name"].item()) == (4, "Mühlenstraße")
    assert result.network.coordinates[7] == (EAST, NORTH)


def test_a_shapefile_s_code_page_is_never_guessed(tmp_path):
    layer(MAIN, name="Győr").to_file(path := tmp_path / "roads.shp", encoding="cp1250")
    path.with_suffix(".cpg").unlink()
    with pytest.raises(rsp.InputError, match="encoding"):
        rsp.read_network(path)
    assert rsp.read_network(path, encoding="cp1250").arcs["name"][0] == "Győr"


def test_a_geopackage_that_is_open_in_an_editor(tmp_path):
    layer(MAIN, cost=5).to_file(path := tmp_path / "roads.gpkg", spatial_index="NO")
    with closing(sqlite3.connect(path, isolation_level=None)) as editor:
        editor.execute("PRAGMA journal_mode = WAL")
        editor.execute("UPDATE roads SET cost = 50")
        assert rsp.read_network(path).arcs["cost"].tolist() == [50, 50]


def test_no_feature_is_lost_in_silence(save):
    whole = json.loads(layer(MAIN, [(200, 0), (300, 0)], crs=4326).to_json())
    whole["features"][0]["geometry"] = None
    with pytest.warns(rsp.InputWarning, match="1 features have no line"):
        assert len(rsp.read_network(save(json.dumps(whole), "a.geojson")).arcs) == 2
    whole["features"][0]["type"] = "Featur"
    with pytest.raises(rsp.InputError, match="'Featur'"):
        rsp.read_network(save(json.dumps(whole), "a.geojson"))
    assert len(rsp.read_network(save("from,to,minutes\nPier,Isle,#DIV/0!\nA,B,3\n")).arcs) == 2


def three(key):
    """Two prizes of 100, on a triangle with sides 30, 40 and 50."""
    return (
        f"{key}\nDIMENSION : 3\nEDGE_WEIGHT_TYPE : EUC_2D\nNODE_COORD_SECTION\n1 0 0\n2 30 0\n"
        "3 0 40\nPRIZE_SECTION\n1 0\n2 100\n3 100\n"
    )


@pytest.mark.parametrize(
    ("key", "outcome"),
    [
        ("VEHICLES : 4", -80),
        ("VEHICLES_MAX_DISTANCE : 130\nSERVICE_TIME : 10", -80),
        ("VEHICLES_MAX_DISTANCE : 100", -40),
        ("DISTANCE : 130\nSERVICE_TIME : 10", -40),
        ("TYPE : OVRP", -120),
        ("TYPE : VRPB", "TYPE VRPB"),
        ("SCALE : 10", "SCALE"),
        ("CAPACITY : 1\nCAPACITY : 2", "second CAPACITY"),
        ("DISTANCE : 99\nTIME_WINDOW_SECTION\n1 0 99\n2 50 99\n3 0 99", "waiting"),
    ],
)
def test_each_key_of_a_routing_file_is_read_or_refused(save, key, outcome):
    if isinstance(outcome, str):
        with pytest.raises(rsp.InputError, match=outcome):
            rsp.read_problem(save(three(key)))
    else:
        assert rsp.solve(rsp.read_problem(save(three(key)))).objective == outcome


def test_distances_are_rounded_as_asked(save):
    path = save("DIMENSION : 2\nEDGE_WEIGHT_TYPE : FLOOR_2D\nNODE_COORD_SECTION\n1 0 0\n2 2 2\n")
    wanted = {None: 2, "exact": 8**0.5, "nearest": 3, "up": 3, "tenths": 2.8}
    found = {
        way: rsp.read_problem(path, rounding=way).network.arcs["distance"][0] for way in wanted
    }
    assert found == pytest.approx(wanted)
    with pytest.raises(rsp.InputError, match="numbers, but it has"):
        rsp.read_problem(save("2 9 1\n" + "".join(f"{n} 4 5 0 0 9 0 0 0\n" for n in range(3))))
