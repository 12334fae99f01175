"""Layers of lines: GeoJSON, GeoPackage, shapefiles, FlatGeobuf and GeoParquet."""

from __future__ import annotations

import io
import json
import re
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from robustsp.errors import InputError, cause_of, check_choice, import_extra
from robustsp.instances.source import Source
from robustsp.instances.staging import FLATGEOBUF_MARK, SHAPEFILE_MARK, staged
from robustsp.instances.tables import TableOptions, read_parquet
from robustsp.network import Network
from robustsp.network.topology import Origin


def gis_format(source: Source) -> str | None:
    content = source.content
    if content.startswith(b"SQLite format 3") and content[68:70] == b"GP":
        return "geopackage"
    if content.startswith(FLATGEOBUF_MARK):
        return "flatgeobuf"
    if content.startswith(b"PAR1") and b'"primary_column"' in content and find_spec("geopandas"):
        return "geoparquet"
    is_zipped = content.startswith(b"PK\x03\x04") and re.search(rb"(?i)\.shp", content[-(2**16) :])
    if content.startswith(SHAPEFILE_MARK) or (is_zipped and b"xl/" not in content[-(2**16) :]):
        return "shapefile"
    start = content[: 2**12].removeprefix(b"\xef\xbb\xbf").lstrip()
    is_json = start.startswith(b"{") and b"robustsp-problem" not in start
    return "geojson" if is_json and re.search(rb'"(FeatureCollection|features)"', start) else None


def read_layer(source: Source, kind: str, options: TableOptions, layer: str | None) -> Network:
    geopandas = import_extra("geopandas", "gis")
    if kind == "geoparquet":
        frame = read_parquet(source, lambda: geopandas.read_parquet(io.BytesIO(source.content)))
    else:
        frame = _features(source, kind, layer)
    if kind == "geojson" and source.content.count(b'"geometry"') > len(frame):
        _refuse_skipped(source)
    given: dict[str, Any] = {
        name: getattr(options, name) for name in ("tail", "head", "direction", "join")
    }
    return Network(frame, **given, _origin=Origin(source.name, range(1, len(frame) + 1)))


def _refuse_skipped(source: Source) -> None:
    """GDAL passes over whatever in the list of features is not called one."""
    try:
        features = list(json.loads(source.content)["features"])
    except (ValueError, KeyError, TypeError):
        return
    for number, each in enumerate(features, start=1):
        if (kind := each.get("type") if isinstance(each, dict) else each) != "Feature":
            raise source.error(f'feature {number} has the type {kind!r:.40}, not "Feature".')


def _features(source: Source, kind: str, layer: str | None) -> Any:
    """The named layer, or the only one that may have lines."""
    pyogrio = import_extra("pyogrio", "gis")
    try:
        with tempfile.TemporaryDirectory() as folder:
            layers = {
                name: (file, number, shape or "")
                for file in staged(source, kind, Path(folder))
                for number, (name, shape) in enumerate(pyogrio.list_layers(file).tolist())
            }
            lines = [name for name, each in layers.items() if re.search("Line|Unknown", each[2])]
            if layer is None and len(lines) != 1:
                names = ", ".join(lines) or "none"
                raise source.error(f"its layers of lines are: {names}. Name one with layer.")
            chosen = lines[0] if layer is None else check_choice("layer", layer, layers)
            file, number, _ = layers[chosen]
            frame = pyogrio.read_dataframe(file, layer=number, encoding=source.encoding)
            declared = (
                pyogrio.read_info(file, layer=number)["features"] if kind == "flatgeobuf" else 0
            )
            if len(frame) < declared:
                raise source.error(
                    f"it declares {declared:,} features but has {len(frame):,}; it is cut short."
                )
            return frame
    except InputError:
        raise
    except Exception as error:
        cause = cause_of(error).replace(folder, "").partition("; It might help")[0]
        raise source.error(f"it is not a readable layer of lines ({cause}).") from None
