"""Our own problem file: versioned JSON that holds any problem with its whole network."""

from __future__ import annotations

import gzip
import json
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from robustsp.arrays import Floats
from robustsp.errors import InputError, cause_of, check_whole
from robustsp.files import PathLike, replacing
from robustsp.io.source import Source
from robustsp.io.tagged import decoded, encoded, encoded_column
from robustsp.kinds import KINDS, kind_called
from robustsp.kinds.route.problem import RouteCore
from robustsp.kinds.scenarios.problem import ScenarioCore
from robustsp.network import Network, topology_of, values_of
from robustsp.network.topology import Origin
from robustsp.problems import Problem
from robustsp.problems.base import stated_core
from robustsp.uncertainty.sets import Within, plain_gamma, within_of
from robustsp.uncertainty.sums import Cost, Resource
from robustsp.uncertainty.worst_cases import Ball, Polytope

FORMAT = "robustsp-problem"
VERSION = 4
_OPTIONAL = {"subsets": None, "deadline": None}  # Files of earlier releases may lack these.


def write_problem(problem: Problem, path: PathLike) -> None:
    """Write a problem, its network and its labels as JSON; gzipped if `path` ends in `.gz`.

    A value of a type that the file cannot hold is an error in a label, and becomes text in a
    column.

    The file is written whole, or not at all.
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
        return _problem(_OPTIONAL | document, _network(document["network"], source.name))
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
        raise source.error(f"it is not a valid problem file ({cause_of(error)}).") from None


def _document(problem: Problem) -> dict[str, Any]:
    network = problem.network
    topology_of(network).check_rows(network.arcs)
    keys = topology_of(network).origin.keys
    number = topology_of(network).numbers
    columns = [
        {"name": encoded(name, strict=False), "values": encoded_column(values)}
        for name, values in network.arcs.items()
        if name not in ("tail", "head")
    ]
    positions = network.coordinates.items()
    turns = topology_of(network).turns
    return {
        "format": FORMAT,
        "version": VERSION,
        "kind": problem.kind,
        "source": encoded(problem.source),
        "target": encoded(problem.target),
        **_quantities(problem),
        "network": {
            "nodes": [encoded(node) for node in network.nodes],
            "tail": topology_of(network).tail.tolist(),
            "head": topology_of(network).head.tolist(),
            "columns": columns,
            "keys": None if keys is None else [encoded(key) for key in keys],
            **({} if network.crs is None else {"crs": network.crs}),
            **({"turns": turns.tolist()} if len(turns) else {}),
            "zones": sorted(number[zone] for zone in network.zones),
            "coordinates": [
                [number[node], *map(encoded, xy)] for node, xy in positions if node in number
            ],
        },
    }


def _quantities(problem: Problem) -> dict[str, Any]:
    def quantity(given: Any, used: Floats) -> str | list[Any]:
        """A column's name if it still holds what the problem read from it, else the values."""
        try:
            if isinstance(given, str) and np.array_equal(
                values_of(problem.network, given, ""), used
            ):
                return given
        except InputError:
            pass
        return encoded_column(pd.Series(used))

    def entry(index: int, given: Cost | Resource) -> dict[str, Any]:
        assert core.sums is not None
        found: dict[str, Any] = {"nominal": quantity(given.nominal, core.sums.nominal[index])}
        if given.deviation is not None:
            found["deviation"] = quantity(given.deviation, core.sums.deviation[index])
        if (own := core.sums.sets.get(index)) is not None:
            found["within"] = _stated(own)
        elif given.deviation is not None:
            found["gamma"] = encoded(plain_gamma(given.gamma, given.within))
        if isinstance(given, Resource):
            found |= {"limit": encoded(float(given.limit)), "name": core.sums.names[index]}
            if given.least is not None:
                found["least"] = float(given.least)
            if given.windows is not None:
                found["windows"] = encoded(
                    cast(RouteCore, core).windows[index - 1].labelled(core.topology)
                )
        return found

    core = stated_core(problem)
    kind = KINDS[problem.kind]
    entries: dict[str, Any] = {}
    for field in (field for field in kind.fields if field.stored):
        given = getattr(problem, field.name)
        if field.form == "cost":
            entries[field.name] = entry(0, given)
        elif field.form in ("by node", "by subset", "setting"):
            entries[field.name] = encoded(given)
        elif field.form == "list":
            entries[field.name] = cast(ScenarioCore, core).risk.probabilities.tolist()
        elif field.form == "table":
            names = cast(ScenarioCore, core).names
            values = cast(ScenarioCore, core).values
            columns = zip(
                map(partial(encoded, strict=False), names),
                map(quantity, names, values.T),
                strict=True,
            )
            entries[field.name] = [{"name": name, "values": own} for name, own in columns]
        else:
            entries[field.name] = quantity(given, getattr(core, field.name))
    if core.sums is not None:
        entries["resources"] = [entry(*pair) for pair in enumerate(problem.resources, start=1)]
    return entries


def _stated(own: Polytope | Ball) -> Any:
    """A set as the arguments of its class, in the numbers that the problem read."""
    if isinstance(own, Ball):
        return {"radius": own.radius, "factors": own.factors.tolist() if own.factors.size else None}
    budgets = []
    for group, weights, limits, labels in own.budgets:
        stated = {"weights": 1 if (weights == 1).all() else weights.tolist()}
        if labels == [None]:
            budgets.append({"limit": encoded(float(limits[0])), **stated})
            continue
        by_label = encoded(dict(zip(labels, limits.tolist(), strict=True)))
        budgets.append({"limit": by_label, "by": encoded([labels[n] for n in group]), **stated})
    return budgets


def _network(entry: dict[str, Any], name: str) -> Network:
    nodes = decoded(entry["nodes"])
    if len(set(nodes)) != len(nodes):
        raise InputError("a node is listed twice.")
    labels = pd.Series(nodes, dtype=None if all(type(node) is int for node in nodes) else object)

    def at(numbers: list[int]) -> pd.Series:
        if not all(type(number) is int and 0 <= number < len(nodes) for number in numbers):
            raise InputError(f"nodes are referred to by position, from 0 to {len(nodes) - 1}.")
        return labels.take(numbers).reset_index(drop=True)

    names = ["tail", "head", *(decoded(column["name"]) for column in entry["columns"])]
    series = [at(entry["tail"]), at(entry["head"])]
    series += [pd.Series(list(decoded(column["values"]))) for column in entry["columns"]]
    keys = decoded(entry.get("keys"))
    if len({len(each) for each in [*series, series[0] if keys is None else keys]}) > 1:
        raise InputError("the columns of the network differ in length.")
    table = pd.concat(series, axis=1)
    table.columns = names
    points = decoded(entry.get("coordinates", []))
    positions = [
        (float("nan" if x is None else x), float("nan" if y is None else y)) for _, x, y in points
    ]
    network = Network(
        table,
        nodes=nodes,
        zones=at(entry.get("zones", [])).tolist(),
        coordinates=dict(zip(at([point[0] for point in points]).tolist(), positions, strict=True)),
        _origin=Origin(name, keys=keys),
    )
    network.crs = str(entry["crs"]) if entry.get("crs") else None
    return network.with_turns(entry["turns"]) if entry.get("turns") else network


def _problem(document: dict[str, Any], network: Network) -> Problem:
    def entry(given: dict[str, Any]) -> dict[str, Any]:
        return {key: (within if key == "within" else decoded)(own) for key, own in given.items()}

    def within(given: Any) -> Within:
        return within_of([*map(entry, given)] if isinstance(given, list) else entry(given))

    kind = kind_called(document["kind"], "problem kind")
    arguments: dict[str, Any] = {}
    for field in (field for field in kind.fields if field.stored):
        given: Any = document[field.name]
        if field.form == "table":
            columns = [values_of(network, decoded(each["values"]), field.name) for each in given]
            names = pd.Index([decoded(each["name"]) for each in given], tupleize_cols=False)
            arguments[field.name] = pd.DataFrame(np.array(columns).T, columns=names)
        else:
            arguments[field.name] = Cost(**entry(given)) if field.form == "cost" else decoded(given)
    if "resources" in document or any(field.form == "cost" for field in kind.fields):
        arguments["resources"] = [Resource(**entry(each)) for each in document["resources"]]
    ends = decoded(document["source"]), decoded(document["target"])
    return kind.problem_class(network, *ends, **arguments)
