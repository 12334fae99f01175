"""Writing a network's arcs, so that a command can read them again."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np

from robustsp.arrays import Floats
from robustsp.display import plain_data
from robustsp.errors import InputError, check_choice
from robustsp.files import PathLike, write_csv, write_text
from robustsp.io.problem_file import write_problem
from robustsp.kinds.budgeted.problem import BudgetedProblem
from robustsp.network import Network, lines_of, points_of, topology_of
from robustsp.network.directions import without_directions
from robustsp.network.geography import in_degrees, is_geographic, is_on_earth


def line_feature(line: Floats, properties: Any) -> dict[str, Any]:
    geometry = {"type": "LineString", "coordinates": line.round(7).tolist()}
    return {"type": "Feature", "properties": plain_data(properties), "geometry": geometry}


def write_features(path: PathLike, features: list[dict[str, Any]]) -> None:
    write_text(path, json.dumps({"type": "FeatureCollection", "features": features}) + "\n")


def check_on_earth(network: Network, need: str, other_way: str) -> None:
    """Refuse coordinates that cannot be made longitudes and latitudes, for what has that `need`."""
    points = points_of(network)
    is_astray = is_geographic(network.crs, points) and (np.abs(points) > [360, 90]).any()
    if is_astray or not is_on_earth(network.crs, points):
        raise InputError(
            f"{need} needs degrees, and these coordinates are in no known reference system of the "
            f'earth. Set network.crs, as to "EPSG:32632", or {other_way}.'
        )


def mapped_lines(network: Network, rows: Any) -> list[Floats]:
    """The arcs' lines, in degrees if the reference system is known."""
    if not (lines := lines_of(network, rows)):
        return []
    points = in_degrees(np.concatenate(lines), network.crs)
    return np.split(points, np.cumsum([len(line) for line in lines])[:-1])


def checked_ending(network: Network, path: PathLike) -> str:
    """The ending of a file for `write_arcs`, unless that format would lose rules of the network."""
    ending = check_choice("file ending", Path(path).suffix.lower(), (".csv", ".geojson", ".json"))
    rules = {"banned turns": len(topology_of(network).turns), "zones": len(network.zones)}
    lost = [name for name, count in rules.items() if count]
    if lost and ending != ".json":
        raise InputError(
            f"{path} cannot hold the network's {' and '.join(lost)}, so paths would ignore them. "
            "Write a .json, which every command reads as a network."
        )
    return ending


def write_arcs(network: Network, path: PathLike) -> None:
    """A row or a feature for each arc. Columns of directions go, as both ways are listed.

    A `.json` is a problem file, for its whole network; its trip only stays at the first node.
    """
    if (ending := checked_ending(network, path)) == ".json":
        return write_problem(BudgetedProblem(network, network.nodes[0], network.nodes[0], 0), path)
    table = without_directions(network.arcs)
    if ending == ".csv":
        return write_csv(path, table)
    lines = mapped_lines(network, np.arange(len(table)))
    if not all(np.isfinite(line).all() for line in lines):
        raise InputError("some nodes have no coordinates, so write a .csv.")
    check_on_earth(network, "GeoJSON", "write a .csv or a .json")
    records = table.drop(columns="geometry", errors="ignore").to_dict("records")
    return write_features(path, list(map(line_feature, lines, records)))
