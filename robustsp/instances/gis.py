"""Layers of lines: GeoJSON, GeoPackage and shapefiles."""

from __future__ import annotations

import re
import tempfile
from pathlib import Path

from robustsp.errors import InputError, cause_of, check_choice, import_extra
from robustsp.instances.source import Source
from robustsp.instances.staging import SHAPEFILE_MARK, staged
from robustsp.instances.tables import TableOptions
from robustsp.network import Network
from robustsp.network.topology import Origin


def gis_format(source: Source) -> str | None:
    content = source.content
    if content.startswith(b"SQLite format 3") and content[68:70] == b"GP":
        return "geopackage"
    is_zipped = content.startswith(b"PK\x03\x04") and re.search(rb"(?i)\.shp", content[-(2**16) :])
    if content.startswith(SHAPEFILE_MARK) or (is_zipped and b"xl/" not in content[-(2**16) :]):
        return "shapefile"
    start = content[: 2**12].removeprefix(b"\xef\xbb\xbf").lstrip()
    is_json = start.startswith(b"{") and b"robustsp-problem" not in start
    return "geojson" if is_json and re.search(rb'"(FeatureCollection|features)"', start) else None


def read_layer(source: Source, kind: str, options: TableOptions, layer: str | None) -> Network:
    """The named layer, or the only one that may have lines."""
    import_extra("geopandas", "gis")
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
    except InputError:
        raise
    except Exception as error:
        cause = cause_of(error).replace(folder, "").partition("; It might help")[0]
        raise source.error(f"it is not a readable layer of lines ({cause}).") from None
    origin = Origin(source.name, range(1, len(frame) + 1))
    return Network(
        frame, tail=options.tail, head=options.head, direction=options.direction, _origin=origin
    )
