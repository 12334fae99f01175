"""Writing a network's arcs, so that a command can read them again."""

from __future__ import annotations

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from robustsp.arrays import Floats
from robustsp.display import plain_data
from robustsp.errors import InputError, InputWarning, check_choice
from robustsp.files import PathLike, write_csv, write_text
from robustsp.network import Network, lines_of
from robustsp.network.directions import without_directions
from robustsp.network.geography import in_degrees


def line_feature(line: Floats, properties: Any) -> dict[str, Any]:
    geometry = {"type": "LineString", "coordinates": line.round(7).tolist()}
    return {"type": "Feature", "properties": plain_data(properties), "geometry": geometry}


def write_features(path: PathLike, features: list[dict[str, Any]]) -> None:
    write_text(path, json.dumps({"type": "FeatureCollection", "features": features}) + "\n")


def mapped_lines(network: Network, rows: Any) -> list[Floats]:
    """The arcs' lines, in degrees if the reference system is known."""
    if not (lines := lines_of(network, rows)):
        return []
    points = in_degrees(np.concatenate(lines), network.crs)
    return np.split(points, np.cumsum([len(line) for line in lines])[:-1])


def write_arcs(network: Network, path: PathLike) -> None:
    """A row or a feature for each arc. Columns of directions go, as both ways are listed."""
    ending = check_choice("file ending", Path(path).suffix.lower(), (".csv", ".geojson"))
    table = without_directions(network.arcs)
    if network.zones:
        message = f"{path} cannot say which nodes are zones, so paths may pass through them."
        warnings.warn(message, InputWarning, stacklevel=2)
    if ending == ".csv":
        return write_csv(path, table)
    lines = mapped_lines(network, np.arange(len(table)))
    if not all(np.isfinite(line).all() for line in lines):
        raise InputError("some nodes have no coordinates, so write a .csv.")
    records = table.drop(columns="geometry", errors="ignore").to_dict("records")
    return write_features(path, list(map(line_feature, lines, records)))
