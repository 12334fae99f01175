"""Layers of lines: GeoJSON, GeoPackage, shapefiles, FlatGeobuf and GeoParquet.

GDAL picks a driver by a file's content, and some drivers follow addresses or run commands that
they find there. So it gets only checked copies, under names that settle the driver.
"""

from __future__ import annotations

import io
import json
import re
import sqlite3
import tempfile
import zipfile
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path, PurePosixPath
from typing import Any

from robustsp.errors import InputError, cause_of, check_choice, import_extra
from robustsp.io.source import ADVICE_ON_CODE_PAGES, Source, read_bytes
from robustsp.io.tables import read_parquet
from robustsp.network.topology import Origin

_SHAPEFILE_MARK = b"\0\0\x27\x0a"
_FLATGEOBUF_MARK = b"fgb\x03fgb"
_ENDINGS = {"geopackage": "gpkg", "flatgeobuf": "fgb", "geojson": "json"}
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
# A link needs one of these keys, which may be written with escapes.
_MAY_HAVE_A_LINK = re.compile(rb"""(?i)["'](href|url)|\\u00[4-7]""")


def gis_format(source: Source) -> str | None:
    content = source.content
    if content.startswith(b"SQLite format 3") and content[68:70] == b"GP":
        return "geopackage"
    if content.startswith(_FLATGEOBUF_MARK):
        return "flatgeobuf"
    if content.startswith(b"PAR1") and b'"primary_column"' in content and find_spec("geopandas"):
        return "geoparquet"
    is_zipped = content.startswith(b"PK\x03\x04") and re.search(rb"(?i)\.shp", content[-(2**16) :])
    if content.startswith(_SHAPEFILE_MARK) or (is_zipped and b"xl/" not in content[-(2**16) :]):
        return "shapefile"
    start = content[: 2**12].removeprefix(b"\xef\xbb\xbf").lstrip()
    is_json = start.startswith(b"{") and b"robustsp-problem" not in start
    return "geojson" if is_json and re.search(rb'"(FeatureCollection|features)"', start) else None


def read_layer(source: Source, kind: str, layer: str | None) -> tuple[Any, Origin]:
    geopandas = import_extra("geopandas", "gis")
    if kind == "geoparquet":
        return read_parquet(source, geopandas.read_parquet)
    frame = _features(source, kind, layer)
    if kind == "geojson" and source.content.count(b'"geometry"') > len(frame):
        _refuse_skipped(source)
    return frame, Origin(source.name, range(1, len(frame) + 1))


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
                for file in _staged(source, kind, Path(folder))
                for number, (name, shape) in enumerate(pyogrio.list_layers(file).tolist())
            }
            lines = [name for name, each in layers.items() if re.search("Line|Unknown", each[2])]
            if layer is None and len(lines) != 1:
                names = ", ".join(lines) or "none"
                raise source.error(f"its layers of lines are: {names}. Name one with layer.")
            chosen = lines[0] if layer is None else check_choice("layer", layer, layers)
            file, number, _ = layers[chosen]
            frame = pyogrio.read_dataframe(file, layer=number, encoding=source.encoding)
            if kind == "flatgeobuf" and len(frame) < pyogrio.read_info(file)["features"]:
                raise source.error("it has fewer features than it declares; it is cut short.")
            return frame
    except InputError:
        raise
    except Exception as error:
        cause = cause_of(error).replace(folder, "").partition("; It might help")[0]
        raise source.error(f"it is not a readable layer of lines ({cause}).") from None


def _staged(source: Source, kind: str, folder: Path) -> list[str]:
    """Put a layer's files into `folder`, and return the names by which GDAL is to open them."""
    if kind == "shapefile":
        return _shapefiles(source, folder)
    copy = folder / f"layer.{_ENDINGS[kind]}"
    copy.write_bytes(source.content)
    if kind == "flatgeobuf":
        # Other drivers look for their marks only up to the first NUL.
        if not (source.content.startswith(_FLATGEOBUF_MARK) and 0 in source.content[:12]):
            raise source.error("it is not FlatGeobuf.")
        return [str(copy)]
    if kind == "geopackage":
        # While a GeoPackage is open in an editor, its latest changes are beside it.
        for ending in ("-wal", "-journal"):
            if Path(source.name + ending).is_file():
                Path(f"{copy}{ending}").write_bytes(read_bytes(source.name + ending))
        _refuse_programs(source, copy)
        return [str(copy)]
    _refuse_links(source)
    return [f"GeoJSON:{copy}"]


def _shapefiles(source: Source, folder: Path) -> list[str]:
    parts = _unzipped(source) if source.content.startswith(b"PK") else _beside(source)
    found: list[str] = []
    for number, (name, content) in enumerate(parts.items()):
        if name.suffix.lower() != ".shp":
            continue
        if not content.startswith(_SHAPEFILE_MARK):
            raise source.error(f"{name} is not a shapefile.")
        own = folder / str(number)
        own.mkdir()
        stem = re.sub(r'[!:\\*?"<>|]', "_", name.stem)  # It becomes the layer's name.
        if any(Path(each).stem == stem for each in found):  # In another folder of the archive.
            stem = f"{stem}_{number}"
        for other, data in parts.items():
            if str(other.with_suffix("")).lower() == str(name.with_suffix("")).lower():
                (own / f"{stem}{other.suffix.lower()}").write_bytes(data)
        table, code_page = (own / f"{stem}{ending}" for ending in (".dbf", ".cpg"))
        if source.encoding is None and table.is_file() and not code_page.is_file():
            _name_the_encoding(Source(source.name, table.read_bytes()), code_page)
        found.append(str(own / f"{stem}.shp"))
    return found


def _name_the_encoding(table: Source, code_page: Path) -> None:
    """With no .cpg file, GDAL takes text as Western unless the table's header says otherwise."""
    records = table.content[int.from_bytes(table.content[8:10], "little") :]
    names_a_page = table.content[29:30] not in (b"\0", b"\x57")
    if not records.isascii():
        text = records.decode(errors="replace")  # A cell that is full may end amid a letter.
        if len(re.findall(r"[^\x00-\x7f]", text)) > 2 * text.count("\ufffd"):
            code_page.write_text("UTF-8")
        elif not names_a_page:
            raise table.error(f"its text is not UTF-8, and it has no .cpg. {ADVICE_ON_CODE_PAGES}")


def _beside(source: Source) -> dict[PurePosixPath, bytes]:
    """A shapefile's table and reference system are in files beside it."""
    path = Path(source.name.removesuffix(".gz"))
    parts = {PurePosixPath(f"{path.stem}.shp"): source.content}
    for ending in _SHAPEFILE_PARTS[1:]:
        for other in (path.with_suffix(ending.upper()), path.with_suffix(ending)):
            if other.is_file():
                parts[PurePosixPath(path.stem + ending)] = read_bytes(other)
    return parts


def _unzipped(source: Source) -> dict[PurePosixPath, bytes]:
    with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
        members = {
            name: each
            for each in archive.infolist()
            if (name := PurePosixPath(each.filename)).suffix.lower() in _SHAPEFILE_PARTS
            and not name.name.startswith("._")  # What macOS adds to an archive.
        }
        source.check_unpacked(sum(each.file_size for each in members.values()))
        parts = {}
        for name, each in members.items():
            if each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise source.error(f"{name} is packed in an unusual way; unpack the archive first.")
            with archive.open(each) as stream:  # A member may be larger than it says.
                parts[name] = stream.read(each.file_size)
        return parts


def _refuse_links(source: Source) -> None:
    """GeoJSON of 2008 may give a reference system by its address, even for a single geometry."""
    link = object()

    def judged(pairs: list[tuple[str, Any]]) -> Any:
        # GDAL ignores case, and ends a text at its first NUL.
        members = [(key.partition("\0")[0].lower(), value) for key, value in pairs]
        if any(key == "crs" and value is link for key, value in members):
            raise source.error(
                'its "crs" is a link, and links are never followed. Name the system instead, as '
                'in {"type": "name", "properties": {"name": "EPSG:27700"}}.'
            )
        kinds = [str(value).lower() for key, value in members if key == "type"]
        return link if any(kind.startswith(("link", "url")) for kind in kinds) else None

    if _MAY_HAVE_A_LINK.search(source.content):
        text = source.content.decode("utf-8-sig", errors="replace")
        json.loads(text, object_pairs_hook=judged, strict=False)


def _refuse_programs(source: Source, path: Path) -> None:
    """A GeoPackage is a database, whose views and virtual tables are programs.

    Each must make do with plain SQLite and the functions of geometry, and must come to an end.
    """
    if not source.content.startswith(b"SQLite format 3\0"):
        raise source.error("it is not a GeoPackage.")
    with closing(sqlite3.connect(path)) as database:
        database.set_authorizer(lambda action, *_: int(action == sqlite3.SQLITE_RECURSIVE))
        listing = "SELECT type, name, sql FROM sqlite_master WHERE type IN ('table', 'view')"
        for kind, name, definition in database.execute(listing).fetchall():
            for function in re.findall(r"(?i)\bST_\w+", definition or ""):
                database.create_function(function, -1, lambda *_: None, deterministic=True)
            try:
                database.execute('EXPLAIN SELECT * FROM "{}"'.format(name.replace('"', '""')))
            except sqlite3.Error as error:
                if not re.search("no such (table|column)|no such module: rtree$", str(error)):
                    raise source.error(
                        f"its {kind} {name!r} is a program that will not be run "
                        f"({cause_of(error)}). Save the layer to a file of its own."
                    ) from None
