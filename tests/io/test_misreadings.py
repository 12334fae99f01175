"""Tables, layers, feeds and trips that could be misread in silence, each with its right value."""

import warnings

import geopandas
import pandas as pd
import pytest
from shapely import LineString

import robustsp as rsp

pytestmark = pytest.mark.filterwarnings("error::robustsp.InputWarning")
# Two roads of 900 m lead from P by Q to R, and one of 2,400 m goes straight. 54 km/h is 15 m/s.
LINKS = pd.DataFrame(
    {"from": [*"PQP"], "to": [*"QRR"], "link_id": [31, 32, 33], "length": [900, 900, 2400]}
).assign(maxspeed=54)
GMNS = "link_id,from_node_id,to_node_id,directed,length,free_speed,allowed_uses\n"


def told(cause):
    return pytest.warns(rsp.InputWarning, match=cause)


def least(network, source, target, cost="seconds"):
    return rsp.solve(rsp.BudgetedProblem(network, source, target, cost)).objective


def layer(*lines, crs=25832, **columns):
    shapes = [LineString([(4e5 + x, 57e5 + y) for x, y in line]) for line in lines]
    return geopandas.GeoDataFrame(columns, range(len(lines)), geometry=shapes, crs=crs)


def feed(name, values):
    """A long table with two days of the same value for each link."""
    rows = [
        (link, day, value) for link, value in zip([31, 32, 33], values, strict=True) for day in "ab"
    ]
    return pd.DataFrame(rows, columns=["link_id", "day", name])


@pytest.mark.parametrize(
    ("length", "speed", "seconds"),
    [
        ("length_km", "maxspeed", 240),
        ("dist_mi", "speed_mph", 240),
        ("len_ft", "speed_kph", 0.073152),
    ],
)
def test_a_unit_in_a_columns_name_is_followed(length, speed, seconds):
    road = pd.DataFrame({"from": ["P"], "to": "Q", length: 2, speed: 30})
    with warnings.catch_warnings(action="ignore"):
        timed = rsp.add_travel_times(road, length=length, speed=speed)
    assert least(timed, "P", "Q") == pytest.approx(seconds)


def test_gmns_gives_units_zones_modes_and_movements(save):
    save("dataset_name,long_length,speed\nx,mile,mph\n", "config.csv")
    save(
        "node_id,node_type,x_coord,y_coord\n"
        + "".join(f"{n},,0,0\n" for n in "1234")
        + "9,centroid,0,0\n",
        "node.csv",
    )
    save("mvmt_id,node_id,ib_link_id,ob_link_id\n1,2,a,c\n", "movement.csv")
    links = "a,1,2,1,1,60,auto b,2,4,1,1,60,auto c,2,3,1,2,60,auto d,3,4,1,2,60,auto"
    links += " e,1,9,1,0.1,60,auto f,9,4,1,0.1,60,auto g,1,4,1,0.1,60,bike"
    with warnings.catch_warnings(record=True, action="always") as said:
        network = rsp.add_travel_times(
            rsp.read_network(save(GMNS + links.replace(" ", "\n"), "link.csv"))
        )
    assert any("not for cars" in str(each.message) for each in said)
    assert least(network, 1, 4) == pytest.approx(300)


@pytest.mark.parametrize(
    "tags",
    [
        {"highway": ["tertiary", "cycleway"]},
        {"highway": "tertiary", "motor_vehicle": [None, "no"]},
        {"highway": ["tertiary", None], "railway": [None, "tram"]},
    ],
    ids=str,
)
def test_a_short_cut_that_is_not_for_cars_is_closed(tags):
    lines = layer(
        [(0, 0), (0, 200), (50, 200), (50, 0)], [(0, 0), (50, 0)], maxspeed=54, oneway="no", **tags
    )
    with told("not for cars"):
        network = rsp.add_travel_times(rsp.Network(lines, direction=True))
    assert least(network, 0, 1) == pytest.approx(30, rel=0.01)


def test_values_by_direction(tmp_path, save):
    tags = {"highway": "primary", "maxspeed:forward": "54", "maxspeed:backward": "27"}
    layer([(0, 0), (900, 0)], maxspeed="90", **tags).to_file(file := tmp_path / "a.gpkg")
    network = rsp.add_travel_times(rsp.read_network(file))
    assert (least(network, 0, 1), least(network, 1, 0)) == pytest.approx((60, 120), rel=0.01)
    with warnings.catch_warnings(action="ignore"):
        closed = rsp.read_network(save("from,to,oneway,km\nP,Q,FT,1\nQ,R,TF,1\nP,R,N,1\n"))
    assert least(closed, "P", "R", "km") is None


def test_a_feed_of_speeds_is_not_taken_for_times():
    with told("km/h"):
        days = rsp.observed_scenarios(
            LINKS, feed("speed_kmh", [54, 54, 9]), value="speed_kmh", occasion="day"
        )
    assert days["a"].tolist() == pytest.approx([60, 60, 960])


@pytest.mark.parametrize(
    ("name", "values", "options", "cause"),
    [
        ("travel_time_s", [1, 1, 2], {}, "speed of"),
        ("tt", [1.0, 1.0, None], {"fallback": "seconds"}, "times their arcs' fallback"),
        ("minutes", [1.0, 1.0, None], {"fallback": "seconds"}, "fallback in seconds"),
    ],
)
def test_times_on_another_scale_are_refused_until_their_unit_is_named(name, values, options, cause):
    network, table = rsp.add_travel_times(LINKS), feed(name, values).dropna()
    options = options | {"value": name, "occasion": "day"}
    with pytest.raises(rsp.InputError, match=f"{cause}.*option unit"):
        rsp.observed_scenarios(network, table, **options)
    with warnings.catch_warnings(action="ignore"):
        days = rsp.observed_scenarios(network, table, unit="minutes", **options)
    assert days["a"].tolist() == pytest.approx([60, 60, 160 if "fallback" in options else 120])


@pytest.mark.parametrize(
    ("name", "usual", "nothing", "options"),
    [("seconds", 60, 0, {}), ("speed", 54, -1, {"unit": "km/h"})],
)
def test_a_code_for_no_reading_is_missing(name, usual, nothing, options):
    table = feed(name, [usual] * 3)
    table.loc[0, name] = nothing
    with told("missing"):
        assert rsp.fit_observations(LINKS, table, value=name, **options).arcs["mean"][
            0
        ] == pytest.approx(60)


def test_a_segments_time_is_shared_among_its_links():
    table = pd.DataFrame({"code": ["x", "y"], "day": "a", "seconds": [130, 170]})
    with told("shared out"):
        days = rsp.observed_scenarios(
            LINKS.assign(code=[*"xxy"]), table, arc="code", value="seconds", occasion="day"
        )
    assert days["a"].tolist() == [65, 65, 170]


def test_ids_in_the_index_are_matched_and_summaries_are_no_occasions():
    wide = pd.DataFrame(
        {"mon": [170, 60, 70], "tue": [180, 62, 72]}, pd.Index([33, 31, 32], name="road")
    )
    with warnings.catch_warnings(action="ignore"):
        assert rsp.observed_scenarios(LINKS, wide)["mon"].tolist() == [60, 70, 170]
    wide = wide.rename_axis("link_id").reset_index().assign(std=[7, 1.4, 1.4])
    with told("std"):
        assert list(rsp.observed_scenarios(LINKS, wide)) == ["mon", "tue"]


def test_an_occasion_may_be_two_columns_and_a_bad_cell_is_located(save):
    table = pd.concat([feed("seconds", [60, 60, 160]).assign(hour=hour) for hour in (7, 8)])
    assert (
        rsp.observed_scenarios(LINKS, table, value="seconds", occasion=["day", "hour"]).shape[1]
        == 4
    )
    file = save(table.to_csv(index=False).replace("32,b,60", "32,b,#REF!", 1), "speeds.csv")
    with pytest.raises(rsp.InputError, match=r"speeds\.csv.*row 5.*seconds"):
        rsp.fit_observations(LINKS, file, value="seconds")


def test_a_trip_that_cannot_be_placed_is_a_row_and_degrees_are_converted():
    lines = layer([(0, 0), (450, 0)], [(450, 0), (900, 0)], maxspeed=54, oneway="no")
    problem = rsp.BudgetedProblem(
        rsp.add_travel_times(rsp.Network(lines, direction=True)), 0, 1, "seconds"
    )
    start, end = (lines.to_crs(4326).geometry[n].coords[n] for n in (0, 1))
    columns = ["from_lon", "from_lat", "to_lon", "to_lat"]
    with told("1 of the pairs"):
        rows = rsp.solve_many(
            problem, pd.DataFrame([start + end, (*start, None, None)], columns=columns)
        )
    assert rows["status"].tolist() == ["optimal", "error"]
    assert rows["objective"][0] == pytest.approx(60, rel=0.01)


def test_lines_as_text_in_a_csv_file(save):
    file = save(
        'shape,oneway\n"LINESTRING (7 51, 7 51.01)",yes\n"LINESTRING (7 51.01, 7.01 51.01)",yes\n'
    )
    assert least(rsp.read_network(file), 0, 2, 1) == 2


def test_a_flatgeobuf_that_is_cut_anywhere_is_refused_or_whole(tmp_path):
    layer(*([(n, 0), (n + 1, 0)] for n in range(6)), oneway="yes").to_file(
        file := tmp_path / "a.fgb"
    )
    whole = file.read_bytes()
    for cut in range(8, 400, 8):
        file.write_bytes(whole[:-cut])
        with pytest.raises(rsp.InputError, match=r"a\.fgb"):
            rsp.read_network(file)


def test_a_crossing_beside_the_antimeridian_stays_there():
    shapes = [
        LineString([(-179.998, 60), (179.998, 60)]),
        LineString([(-179.999, 59.999), (-179.999, 60.001)]),
    ]
    network = rsp.Network(
        geopandas.GeoDataFrame(geometry=shapes, crs=4326), join=1, direction=False
    )
    assert len(network.arcs) == 4
    assert min(abs(x) for x, _ in network.coordinates.values()) > 179.99


@pytest.mark.parametrize(("rise", "nodes"), [(5, 3), (8, 4)])
def test_heights_in_feet_part_two_ends_only_beyond_two_metres(rise, nodes):
    shapes = [
        LineString([(99e4, 2e5, 0), (991e3, 2e5, 0)]),
        LineString([(991e3, 2e5, rise), (992e3, 2e5, rise)]),
    ]
    with warnings.catch_warnings(action="ignore"):
        network = rsp.Network(
            geopandas.GeoDataFrame(geometry=shapes, crs="EPSG:2263+6360"), direction=False
        )
    assert len(network.nodes) == nodes


FORK = pd.DataFrame({"from": [*"ABBD"], "to": [*"BCDC"], "m": [10, 5, 5, 5]})


def written(tmp_path, text, encoding="utf-8"):
    (tmp_path / "table.csv").write_text(text, encoding)
    return tmp_path / "table.csv"


@pytest.mark.parametrize(
    ("names", "cells", "metres"),
    [
        ("type", "only_right_turn", 20),
        ("kind", "Only", 20),
        ("sign", "mandatory", 20),
        ("only", "yes", 20),
        ("only", "no", 15),
        ("type", "no_right_turn", 15),
        ("rule,note", "no,buses only", 15),
        ("note", "buses only", None),
        ("sign", "right turn only", None),
    ],
)
def test_a_prescribed_turn_is_followed_or_refused_under_any_name(tmp_path, names, cells, metres):
    FORK.to_csv(tmp_path / "fork.csv", index=False)
    turns = written(tmp_path, f"from,via,to,{names}\nA,B,D,{cells}\n")
    if metres is None:
        with pytest.raises(rsp.InputError, match=f"row 2, column '{names}': this may prescribe"):
            rsp.read_network(tmp_path / "fork.csv", turns=turns)
    else:
        assert least(rsp.read_network(tmp_path / "fork.csv", turns=turns), "A", "C", "m") == metres


@pytest.mark.parametrize("delimiter", "\t|")
@pytest.mark.parametrize("rows_before", [0, 150])
def test_a_point_between_tabs_needs_evidence(tmp_path, delimiter, rows_before):
    def cost(other, **options):
        text = "from to cost\n" + "X Y 7\n" * rows_before + f"A B 1.250\nB C {other}\n"
        file = written(tmp_path, text.replace(" ", delimiter))
        return least(rsp.read_network(file, **options), "A", "B", "cost")

    with pytest.raises(rsp.InputError, match=r"'1.250' may have .* option decimal"):
        cost("980")
    assert cost("980", decimal=",") == cost("0,5") == 1250
    assert cost("980", decimal=".") == cost("0.5") == cost("12.75") == 1.25


def test_a_wrong_encoding_is_blamed(tmp_path):
    with pytest.raises(rsp.InputError, match="looks like utf-16 text, not cp1252"):
        rsp.read_network(written(tmp_path, "from,to\nA,B\n", "utf-16"), encoding="cp1252")


def test_a_second_reading_is_named_by_its_row_of_the_feed(tmp_path):
    file = written(tmp_path, "link_id,day,load\n31,a,1\n31,a,1\n32,a,2\n33,a,3\n32,a,4\n")
    with pytest.raises(rsp.InputError, match=r"table.csv, row 6: the arc Q -> R is observed twice"):
        rsp.observed_scenarios(rsp.Network(LINKS), file, value="load", occasion="day")


def test_a_node_in_the_middle_of_a_way_is_explained(tmp_path):
    nodes = "".join(f'<node id="{n}" lon="8.00{n}" lat="50"/>' for n in (1, 2, 3))
    way = '<way id="9"><nd ref="1"/><nd ref="2"/><nd ref="3"/><tag k="highway" v="primary"/></way>'
    (tmp_path / "way.osm").write_text(f'<osm version="0.6">{nodes}{way}</osm>')
    with pytest.raises(rsp.InputError, match=r"only junctions .* network.nearest"):
        least(rsp.read_network(tmp_path / "way.osm"), 1, 2, "length")


def test_banned_turns_are_blamed_only_if_there_is_a_route_without_them(tmp_path):
    FORK.to_csv(tmp_path / "fork.csv", index=False)
    turns = written(tmp_path, "from,via,to\nA,B,D\n")
    network = rsp.read_network(tmp_path / "fork.csv", turns=turns)
    banned, cut = (rsp.solve(rsp.BudgetedProblem(network, *ends, "m")) for ends in ("AD", "DA"))
    assert banned.message == "no route from 'A' to 'D' that avoids banned turns"
    assert cut.message == "no route from 'D' to 'A'"
