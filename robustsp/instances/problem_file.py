"""Our own problem file: versioned JSON that holds any problem with its whole network."""

from __future__ import annotations

import datetime
import gzip
import json
import math
from decimal import Decimal
from fractions import Fraction
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

from robustsp.arrays import Floats
from robustsp.errors import InputError, check_choice, check_whole
from robustsp.files import PathLike, replacing
from robustsp.instances.source import Source
from robustsp.network import Network, topology_of, values_of
from robustsp.problems import (
    PROBLEMS,
    BudgetedProblem,
    Cost,
    Problem,
    RegretProblem,
    Resource,
    SecondMomentProblem,
)
from robustsp.quantities import Quantity
from robustsp.topology import Origin

FORMAT, VERSION = "robustsp-problem", 1

# Types that JSON lacks, written as {tag: text}: the type, and how to read the text.
_TEXT_TYPES: dict[str, tuple[type, Any]] = {
    "float": (float, float),
    "datetime": (datetime.datetime, pd.Timestamp),
    "date": (datetime.date, datetime.date.fromisoformat),
    "decimal": (Decimal, Decimal),
    "uuid": (UUID, UUID),
}
_COLLECTIONS: dict[str, type] = {"tuple": tuple, "frozenset": frozenset, "list": list}


def write_problem(problem: Problem, path: PathLike) -> None:
    """Write a problem, its network and its labels as JSON; gzipped if `path` ends in `.gz`.

    A value of a type that the file cannot hold is an error in a label, and becomes text in a
    column.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"expected a problem and then a path, not {type(problem).__name__} first.")
    content = json.dumps(_document(problem), allow_nan=False).encode() + b"\n"
    with replacing(path) as scratch:
        scratch.write_bytes(
            gzip.compress(content, mtime=0) if str(path).endswith(".gz") else content
        )


def read_problem_file(source: Source) -> Problem:
    try:
        document = json.loads(source.text)
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise InputError(f'it is JSON, but lacks "format": "{FORMAT}".')
        if check_whole("the version", document.get("version"), 1) > VERSION:
            raise InputError(
                f"it has format version {document['version']}, and this robustsp reads up to "
                f"{VERSION}. Upgrade robustsp."
            )
        return _problem(document, _network(document["network"], source.name))
    except InputError as error:
        raise error if str(error).startswith(source.name) else source.error(str(error)) from None
    except KeyError as error:
        raise source.error(f"the entry {error} is missing or unknown.") from None
    except (
        ValueError,
        TypeError,
        AttributeError,
        IndexError,
        ArithmeticError,
        RecursionError,
    ) as error:
        raise source.error(f"it is not a valid problem file ({error}).") from None


def _document(problem: Problem) -> dict[str, Any]:
    network = problem.network
    topology_of(network).check_rows(network.arcs)
    keys = topology_of(network).origin.keys
    number = topology_of(network).numbers
    columns = [
        {"name": _encoded(name, strict=False), "values": _column(values)}
        for name, values in network.arcs.items()
        if name not in ("tail", "head")
    ]
    positions = network.coordinates.items()
    return {
        "format": FORMAT,
        "version": VERSION,
        "kind": problem.kind,
        "source": _encoded(problem.source),
        "target": _encoded(problem.target),
        **_quantities(problem),
        "network": {
            "nodes": [_encoded(node) for node in network.nodes],
            "tail": topology_of(network).tail.tolist(),
            "head": topology_of(network).head.tolist(),
            "columns": columns,
            "keys": None if keys is None else [_encoded(key) for key in keys],
            "zones": sorted(number[zone] for zone in network.zones),
            "coordinates": [
                [number[node], *map(_encoded, xy)] for node, xy in positions if node in number
            ],
        },
    }


def _quantities(problem: Problem) -> dict[str, Any]:
    def quantity(given: Quantity, used: Floats) -> str | list[Any]:
        """A column's name if it still holds what the problem read from it, else the values."""
        try:
            if isinstance(given, str) and np.array_equal(
                values_of(problem.network, given, ""), used
            ):
                return given
        except InputError:
            pass
        return _column(pd.Series(used))

    if isinstance(problem, RegretProblem):
        return {
            "lower": quantity(problem.lower, problem._lower),
            "upper": quantity(problem.upper, problem._upper),
        }
    if isinstance(problem, SecondMomentProblem):
        mean, variance = (
            quantity(problem.mean, problem._mean),
            quantity(problem.variance, problem._variance),
        )
        return {"mean": mean, "variance": variance}
    assert isinstance(problem, BudgetedProblem)
    entries: list[dict[str, Any]] = []
    given: list[Cost | Resource] = [problem.cost, *problem.resources]
    for index, each in enumerate(given):
        entry: dict[str, Any] = {"nominal": quantity(each.nominal, problem._nominal[index])}
        if each.deviation is not None:
            entry["deviation"] = quantity(each.deviation, problem._deviation[index])
            entry["gamma"] = _encoded(float(each.gamma or 0))
        if isinstance(each, Resource):
            entry |= {"limit": _encoded(float(each.limit)), "name": problem._names[index]}
        entries.append(entry)
    return {"cost": entries[0], "resources": entries[1:]}


def _column(values: pd.Series) -> list[Any]:
    plain = isinstance(values.dtype, np.dtype) and values.dtype.kind in "iubf"
    if plain and np.isfinite(values).all():
        return values.tolist()
    return [_encoded(value, strict=False) for value in values.tolist()]


def _encoded(value: Any, strict: bool = True) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if (
        value is None
        or value is pd.NA
        or value is pd.NaT
        or (isinstance(value, float) and math.isnan(value))
    ):
        return None
    if isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    for tag, kind in _COLLECTIONS.items():
        if isinstance(value, kind):
            return {tag: [_encoded(item, strict) for item in value]}  # type: ignore[attr-defined]
    if isinstance(value, dict):
        return {"dict": [[_encoded(part, strict) for part in pair] for pair in value.items()]}
    if isinstance(value, bytes):
        return {"bytes": value.hex()}
    if isinstance(value, Fraction):
        return {"fraction": [value.numerator, value.denominator]}
    for tag, (kind, _) in _TEXT_TYPES.items():
        if isinstance(value, kind):
            return {tag: str(value)}
    if strict:
        raise InputError(
            f"a problem file cannot hold the label {value!r}, a {type(value).__name__}."
        )
    return str(value)


def _decoded(value: Any) -> Any:
    if isinstance(value, list):
        return [_decoded(item) if isinstance(item, dict | list) else item for item in value]
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    if tag in _TEXT_TYPES:
        return _TEXT_TYPES[tag][1](content)
    if tag == "fraction":
        return Fraction(*map(int, content))
    return (
        bytes.fromhex(content)
        if tag == "bytes"
        else (_COLLECTIONS | {"dict": dict})[tag](_decoded(content))
    )


def _network(entry: dict[str, Any], name: str) -> Network:
    nodes = _decoded(entry["nodes"])
    if len(set(nodes)) != len(nodes):
        raise InputError("a node is listed twice.")
    labels = pd.Series(nodes, dtype=None if all(type(node) is int for node in nodes) else object)

    def at(numbers: list[int]) -> pd.Series:
        if not all(type(number) is int and 0 <= number < len(nodes) for number in numbers):
            raise InputError(f"nodes are referred to by position, from 0 to {len(nodes) - 1}.")
        return labels.take(numbers).reset_index(drop=True)

    names = ["tail", "head", *(_decoded(column["name"]) for column in entry["columns"])]
    series = [at(entry["tail"]), at(entry["head"])]
    series += [pd.Series(list(_decoded(column["values"]))) for column in entry["columns"]]
    keys = _decoded(entry.get("keys"))
    if len({len(each) for each in [*series, series[0] if keys is None else keys]}) > 1:
        raise InputError("the columns of the network differ in length.")
    table = pd.concat(series, axis=1)
    table.columns = names
    points = _decoded(entry.get("coordinates", []))
    positions = [
        (float("nan" if x is None else x), float("nan" if y is None else y)) for _, x, y in points
    ]
    return Network(
        table,
        nodes=nodes,
        zones=at(entry.get("zones", [])).tolist(),
        coordinates=dict(zip(at([point[0] for point in points]).tolist(), positions, strict=True)),
        _origin=Origin(name, keys=keys),
    )


def _problem(document: dict[str, Any], network: Network) -> Problem:
    kind = check_choice("problem kind", document["kind"], PROBLEMS)
    ends = network, _decoded(document["source"]), _decoded(document["target"])
    if kind == "regret":
        return RegretProblem(*ends, _decoded(document["lower"]), _decoded(document["upper"]))
    if kind == "moment":
        return SecondMomentProblem(
            *ends, _decoded(document["mean"]), _decoded(document["variance"])
        )
    cost, *resources = (
        {key: _decoded(value) for key, value in entry.items()}
        for entry in [document["cost"], *document["resources"]]
    )
    return BudgetedProblem(*ends, Cost(**cost), [Resource(**each) for each in resources])
