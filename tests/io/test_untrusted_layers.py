"""Reading a layer makes no request and runs no code, whatever the file holds."""

import http.server
import json
import sqlite3
import threading
import zipfile
from contextlib import closing, suppress

import geopandas
import pytest
import shapely

import robustsp as rsp

LINE = {"type": "LineString", "coordinates": [[0, 0], [1, 1]]}
STREETS = geopandas.GeoDataFrame({"time": [1]}, geometry=[shapely.geometry.shape(LINE)], crs=4326)


@pytest.fixture
def address(monkeypatch):
    """That of a server of the test's own, which must get no request."""
    requests = []

    class Recorder(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_error(404)

        do_HEAD = do_GET

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), Recorder) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/x"
        server.shutdown()
    assert requests == []


def layer(geometry=LINE, properties=(), **members):
    feature = {
        "type": "Feature",
        "properties": {"time": 1, **dict(properties)},
        "geometry": geometry,
    }
    return json.dumps({"type": "FeatureCollection", **members, "features": [feature]})


def test_a_linked_reference_system_is_refused_in_any_place_and_spelling(address, save):
    link = {"type": "link", "properties": {"href": address}}
    for text in [
        layer(crs=link),
        layer(CRS={"Type": "URL", "properties": {"URL": address}}),
        layer(LINE | {"crs": link}),
        layer(crs=link).replace("href", r"\u0068ref").replace('"crs', r'"\u0063rs'),
    ]:
        with pytest.raises(rsp.InputError, match="links are never followed"):
            rsp.read_network(save(text, "roads.geojson"))
    named = layer(
        crs={"type": "name", "properties": {"name": address}}, properties={"url": address}
    )
    assert rsp.read_network(save(named, "roads.geojson")).arcs["url"][0] == address


def test_no_other_driver_of_gdal_is_reached(address, save, tmp_path):
    source = f"<OGRVRTLayer name='a'><SrcDataSource>{address}</SrcDataSource></OGRVRTLayer>"
    virtual = f"<OGRVRTDataSource>{source}</OGRVRTDataSource>"
    command = f"gdal vector pipeline ! read {address} ! write --of stream streamed_dataset"
    pipeline = json.dumps({"type": "gdal_streamed_alg", "command_line": command, "features": []})
    service = f"<OGRWFSDataSource><URL>{address}</URL></OGRWFSDataSource>"
    for text in (virtual, pipeline, service, address):
        with zipfile.ZipFile(tmp_path / "roads.zip", "w") as archive:
            archive.writestr("roads.shp", text)
        for path in (save(text, "roads.geojson"), tmp_path / "roads.zip"):
            for format in (None, "geojson", "geopackage", "shapefile"):
                with pytest.raises(rsp.InputError):
                    rsp.read_network(path, format=format)
    with suppress(rsp.InputError):
        rsp.read_network(save(layer(name=virtual), "roads.geojson"))


@pytest.mark.parametrize(
    ("column", "is_plain"),
    [
        ("time + 1", True),
        ("ST_MinX(geom)", True),
        ("gdal_get_pixel_value('{}', 1, 'pixel', 0, 0)", False),
        (
            "(WITH RECURSIVE n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n) SELECT max(i) FROM n)",
            False,
        ),
    ],
)
def test_a_view_in_a_geopackage_may_only_compute(address, tmp_path, column, is_plain):
    STREETS.to_file(path := tmp_path / "roads.gpkg", layer="roads")
    with closing(sqlite3.connect(path)) as database:
        database.execute(f"CREATE VIEW more AS SELECT {column.format(address)} AS a FROM roads")
    if is_plain:
        assert rsp.read_network(path).arcs["time"][0] == 1
    else:
        with pytest.raises(rsp.InputError, match="view 'more' is a program"):
            rsp.read_network(path)


def test_a_zipped_layer_has_the_limit_of_other_packed_files(tmp_path):
    STREETS.to_file(tmp_path / "roads.shp")
    for padding in (0, 65 * 2**20):
        with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            for part in tmp_path.glob("roads.*"):
                extra = b" " * padding * (part.suffix == ".dbf")
                archive.writestr(f"city/{part.name}", part.read_bytes() + extra)
        if not padding:
            assert rsp.read_network(tmp_path / "a.zip").arcs["time"][0] == 1
    with pytest.raises(rsp.InputError, match="more than its limit of 64 MB"):
        rsp.read_network(tmp_path / "a.zip")
