"""From a layer of lines and two points to a map."""

import json
import math

import geopandas
import pandas as pd
import pytest
from shapely import LineString, MultiLineString, Point

import robustsp as rsp
from robustsp.analysis.plots import detached_axes
from robustsp.cli import run

A, B, C = (13.40, 52.50), (13.41, 52.50), (13.41, 52.51)
BEND = (13.40, 52.51)
LINES = [
    LineString([A, B]),
    MultiLineString([[C, (13.411, 52.505)], [(13.411, 52.505), B]]),
    LineString([A, BEND, C]),
]
COLUMNS = {
    "oneway": ["yes", "no", "yes"],
    "maxspeed": ["25 mph", "['30', '50']", None],
    "cost": [1, 1, 5],
}
STREETS = geopandas.GeoDataFrame(COLUMNS, geometry=LINES, crs="EPSG:4326")


def trip(network):
    return rsp.BudgetedProblem(network, network.nearest(*A), network.nearest(*C), "cost")


@pytest.mark.parametrize(
    "name", ["streets.geojson", "streets.gpkg", "streets.shp", "streets.shp.zip"]
)
def test_a_layer_goes_in_and_its_shapes_come_out(name, tmp_path):
    STREETS.to_file(tmp_path / name)
    rsp.write_map(rsp.solve(trip(rsp.read_network(tmp_path / name))), out := tmp_path / "o.geojson")
    [feature] = json.loads(out.read_text())["features"]
    assert feature["geometry"]["coordinates"] == [[*A], [*B], [13.411, 52.505], [*C]]
    assert feature["properties"]["cost"] == 2


def test_a_projected_layer_is_mapped_in_degrees_also_from_a_problem_file(tmp_path):
    network = rsp.Network(STREETS.to_crs(25833), direction=True)
    rsp.write_problem(rsp.BudgetedProblem(network, 0, 1, "cost"), tmp_path / "p.json")
    rsp.write_map(rsp.solve(rsp.read_problem(tmp_path / "p.json")), out := tmp_path / "o.geojson")
    assert (
        geopandas.read_file(out)
        .geometry[0]
        .equals_exact(LineString([A, B, (13.411, 52.505), C]), 1e-6)
    )
    with pytest.raises(rsp.InputError, match="network's units"):
        network.nearest(*A)


def test_what_could_mean_two_things_is_said(tmp_path):
    for layer in ("roads", "paths"):
        STREETS.to_file(tmp_path / "two.gpkg", layer=layer)
    with pytest.raises(rsp.InputError, match="roads, paths"):
        rsp.read_network(tmp_path / "two.gpkg")
    assert len(rsp.read_network(tmp_path / "two.gpkg", layer="paths").arcs) == 4
    with pytest.raises(rsp.InputError, match="option undirected"):
        rsp.Network(STREETS.drop(columns="oneway"))
    with pytest.warns(rsp.InputWarning, match="left out; feature 3 is Point"):
        rsp.Network(STREETS.set_geometry([*LINES[:2], Point(A)]), direction=False)
    with pytest.raises(rsp.InputError, match="feature 1 is Point"):
        rsp.Network(STREETS.set_geometry([Point(A)] * 3))
    with pytest.raises(rsp.InputError, match="swapped"):
        rsp.Network(STREETS, direction=True).nearest(*A[::-1])


def test_nearest_measures_along_the_earth():
    points = {"east": (10.015, 70.0), "north": (10.0, 70.01)}
    network = rsp.Network(pd.DataFrame({"u": ["east"], "v": ["north"]}), coordinates=points)
    assert network.nearest(10, 70) == "east"


def test_speeds_become_seconds():
    network = rsp.Network(STREETS, direction=True)
    with pytest.warns(rsp.InputWarning, match="1 of 4 roads"):
        assert rsp.add_travel_times(network).arcs["speed_is_guessed"].tolist() == [0, 0, 1, 0]
    timed = rsp.add_travel_times(network, default=20).arcs
    assert timed["speed_kph"].tolist() == pytest.approx([40.2336, 40, 20, 40])
    metres = 111_195 * 0.01 * math.cos(math.radians(52.5))
    assert timed["seconds"][0] == pytest.approx(3.6 * metres / 40.2336, rel=1e-4)


def test_two_paths_get_two_colours_on_an_unstretched_map():
    problem = trip(rsp.Network(STREETS, direction=True))
    ax = rsp.plot_path(rsp.best_paths(problem, 2), detached_axes())
    assert [t.get_text() for t in ax.get_legend().get_texts()] == [
        "path 1: cost 2",
        "path 2: cost 5",
    ]
    assert ax.lines[1].get_color() != ax.lines[2].get_color()
    assert ax.lines[2].get_xydata()[1].tolist() == [*BEND]
    assert ax.get_aspect() == pytest.approx(1 / math.cos(math.radians(52.5)), rel=1e-3)


def test_the_whole_way_from_the_shell(tmp_path, capsys):
    STREETS.assign(road=[*"xyz"]).to_file(file := tmp_path / "streets.gpkg")
    (seen := tmp_path / "seen.csv").write_text("road,mon,tue\nx,1,9\ny,1,9\nz,6,7\n")
    fitted, out = str(tmp_path / "fitted.geojson"), tmp_path / "map.html"
    assert (
        run(["fit", str(file), "--observations", str(seen), "--arc", "road", "--out", fitted]) == 0
    )
    assert len(rsp.read_network(fitted).arcs) == 4
    ends = ["--source", "13.4001,52.5", "--target", "13.41,52.5099", "--map", str(out)]
    assert run(["moment", fitted, *ends, "--mean", "mean", "--variance", "variance"]) == 0
    assert "objective  42.75" in capsys.readouterr().out and out.exists()


def test_a_notebook_shows_budgets_and_limits_as_text(samples):
    assert "time; up to 3 arcs add delay; limit 45" in samples["budgeted"]._repr_html_()
    arc = pd.DataFrame({"u": ["<b>"], "v": ["y"]})
    shown = rsp.solve(rsp.BudgetedProblem(arc, "<b>", "y", 1))._repr_html_()
    assert "&lt;b&gt;" in shown and "<b>" not in shown
