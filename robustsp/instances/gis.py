"""Layers of lines: GeoJSON, GeoPackage and shapefiles."""

from __future__ import annotations

import re
import warnings
from typing import Any

from robustsp.errors import InputError, check_choice, import_extra
from robustsp.instances.source import Source
from robustsp.instances.tables import TableOptions
from robustsp.network import Network
from robustsp.topology import Origin


def gis_format(source: Source) -> str | None:
    content = source.content
    if content.startswith(b"SQLite format 3") and content[68:70] == b"GP":
        return "geopackage"
    is_zipped = content.startswith(b"PK\x03\x04") and re.search(rb"(?i)\.shp", content[-(2**16) :])
    if content.startswith(b"\0\0\x27\x0a") or (is_zipped and b"xl/" not in content[-(2**16) :]):
        return "shapefile"
    start = content[: 2**12].removeprefix(b"\xef\xbb\xbf").lstrip()
    is_json = start.startswith(b"{") and b"robustsp-problem" not in start
    return "geojson" if is_json and re.search(rb'"(FeatureCollection|features)"', start) else None


def read_layer(source: Source, options: TableOptions, layer: str | None) -> Network:
    """The named layer, or the only one that may have lines."""
    import_extra("geopandas", "gis")
    pyogrio = import_extra("pyogrio", "gis")
    # A shapefile's table and reference system are in files beside it.
    file: Any = source.name if source.content.startswith(b"\0\0\x27\x0a") else source.content
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "File /vsimem")
            shapes = dict(pyogrio.list_layers(file).tolist())
            lines = [n for n, kind in shapes.items() if re.search("Line|Unknown", kind or "")]
            if layer is None and len(lines) != 1:
                names = ", ".join(lines) or "none"
                raise source.error(f"its layers of lines are: {names}. Name one with layer.")
            chosen = lines[0] if layer is None else check_choice("layer", layer, shapes)
            frame = pyogrio.read_dataframe(
                file, layer=list(shapes).index(chosen), encoding=source.encoding
            )
    except InputError:
        raise
    except Exception as error:
        raise source.error(f"it is not a readable layer of lines ({error}).") from None
    origin = Origin(source.name, range(1, len(frame) + 1))
    return Network(
        frame, tail=options.tail, head=options.head, direction=options.direction, _origin=origin
    )
