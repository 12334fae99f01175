"""From a config's sets of instances to named problems."""

from __future__ import annotations

import glob
import inspect
import itertools
import math
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile
from pathlib import Path, PurePath
from typing import Any

from robustsp.analysis.arguments import argument_of
from robustsp.analysis.pairs import random_pairs
from robustsp.errors import InputError, check_choice
from robustsp.experiments.config import InstanceSet, as_list
from robustsp.experiments.own_code import OwnCode
from robustsp.experiments.subjects import is_a_model
from robustsp.io.generate import generate, resolve_generator
from robustsp.io.read import read_network, read_problem
from robustsp.io.side_tables import read_windows
from robustsp.kinds import KINDS, Description
from robustsp.kinds.budgeted.generators import limits_of
from robustsp.kinds.budgeted.problem import BudgetedProblem
from robustsp.network import Network
from robustsp.problems import Problem
from robustsp.problems.base import remade, with_gamma
from robustsp.uncertainty.sets import within_of
from robustsp.uncertainty.sums import Cost, Resource

MOST_RUNS = 1_000_000
_FOR_RESOURCES = "resources", "gamma", "alpha", "slack"
_UNCERTAINTY = "deviation", "gamma", "within"
_BOUNDS = "limit", "windows", "least"


@dataclass(frozen=True)
class Instance:
    """A problem or a model that is made when it is needed. Reports group them by `family`."""

    name: str
    family: str
    parameters: dict[str, Any]
    make: Callable[[], Any]
    code: OwnCode | None = None


def combinations(grid: dict[str, Any]) -> list[dict[str, Any]]:
    """Every choice of one value from each list in the table."""
    values = [as_list(value) for value in grid.values()]
    if not 0 < (count := math.prod(map(len, values))) <= MOST_RUNS:
        raise InputError(f"the lists in {', '.join(grid)} give {count:,} combinations.")
    return [dict(zip(grid, chosen, strict=True)) for chosen in itertools.product(*values)]


def expand(entry: InstanceSet, folder: Path) -> Iterator[Instance]:
    """The instances of one set. Paths count from `folder`."""
    if entry.network is not None and (entry.files or entry.generator):
        raise InputError("network goes with neither files nor generator.")
    if entry.network is None and (entry.pairs or entry.problem or entry.read):
        raise InputError("problem, pairs and read describe a network, but none is named.")
    codes = {name: OwnCode.named(name, folder) for name in entry.generator or [] if ":" in name}
    if entry.network is not None:
        sources = _on_network(entry, folder)
    elif entry.generator is not None:
        sources = _generated(entry, _matches(entry.files or [], folder), codes)
    elif entry.files is not None:
        sources = _from_files(entry, _matches(entry.files, folder))
    else:
        raise InputError("name files, a generator or a network.")
    grid = entry.parameters
    in_names = [key for key in grid if entry.generator or isinstance(grid[key], list)]
    for (family, title, extra, make), values in itertools.product(sources, combinations(grid)):
        shown = {key: values[key] for key in in_names} | extra
        name = " ".join(filter(None, [entry.name, title, *(f"{k}={v}" for k, v in shown.items())]))
        numbers = {k: v for k, v in (values | extra).items() if not isinstance(v, dict)}
        yield Instance(
            name, entry.name or family, numbers, partial(make, values), codes.get(family)
        )


# A family, a title, parameters that are not in the grid, and a maker that takes the grid's.
_Source = tuple[str, str, dict[str, Any], Callable[[dict[str, Any]], Problem]]


def _from_files(entry: InstanceSet, files: dict[str, Path]) -> list[_Source]:
    def make(path: Path, values: dict[str, Any]) -> Problem:
        problem = read_problem(path)
        if not values:
            return problem
        if not (isinstance(problem, BudgetedProblem) or problem.resources):
            raise InputError(f"{path} has no resources, so it takes no gamma or alpha.")
        problem = with_gamma(problem, values["gamma"]) if "gamma" in values else problem
        return _with_limits(problem, values, everywhere=True)

    for key in entry.parameters:
        check_choice("parameter of a problem file", key, ("gamma", "alpha", "slack"))
    return [("files", title, {}, partial(make, path)) for title, path in files.items()]


def _generated(
    entry: InstanceSet, files: dict[str, Path], codes: dict[str, OwnCode]
) -> list[_Source]:
    def make(name: str, seed: int, base: dict[str, Path], values: dict[str, Any]) -> Problem:
        resolve_generator(name, values | base)
        return generate(name, seed, **values, **base)

    def make_own(code: OwnCode, seed: int, base: dict[str, Path], values: dict[str, Any]) -> Any:
        name = f"{code.module}:{code.function}"
        try:
            with code.borrowed() as function:
                problem = function(seed=seed, **values, **base)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(f"{name} failed with {code.described(error)}") from error
        if not isinstance(problem, Problem) and not is_a_model(problem):
            raise InputError(
                f"{name} must return a problem or a Pyomo model, not a {type(problem).__name__}."
            )
        return problem

    makers = {
        name: partial(make_own, codes[name]) if name in codes else partial(make, name)
        for name in entry.generator or []
    }
    bases = {title: {"base": path} for title, path in files.items()} or {"": {}}
    return [
        (name, f"{name} {title}".strip(), {"seed": seed}, partial(maker, seed, base))
        for name, maker in makers.items()
        for title, base in bases.items()
        for seed in entry.seeds
    ]


def _on_network(entry: InstanceSet, folder: Path) -> list[_Source]:
    paths = [_located(each, folder) for each in entry.network or []]
    if entry.problem is None or entry.pairs is None:
        raise InputError("a network needs a problem, and pairs: a number or a list of them.")
    kind = KINDS[entry.problem]
    for key in entry.parameters:
        check_choice(f"parameter of a {kind.name} problem", key, _parameters_of(kind))
    for field in kind.fields:
        if field.required and field.name not in entry.parameters:
            raise InputError(f"a {kind.name} problem needs the parameter {field.name}.")
    for key in entry.read:
        check_choice("read option", key, list(inspect.signature(read_network).parameters)[2:])
    network = read_network(paths, **entry.read)
    make = partial(_query, kind, network, folder)
    pairs: list[Any] = entry.pairs if isinstance(entry.pairs, list) else []
    if isinstance(entry.pairs, int):
        first = combinations(entry.parameters)[0]
        some = make(network.nodes[0], network.nodes[0], first)
        for seed in entry.seeds:
            pairs += random_pairs(some, entry.pairs, seed)
    if not pairs or any(len(pair) != 2 for pair in pairs):
        raise InputError("each of the pairs must be a source and a target.")
    title = paths[0].name
    return [
        (title, f"{title} {kind.name}", {"source": s, "target": t}, partial(make, s, t))
        for s, t in dict.fromkeys(map(tuple, pairs))
    ]


def _parameters_of(kind: Description) -> list[str]:
    keys = [field.name for field in kind.fields]
    for field in (field for field in kind.fields if field.form == "cost"):
        keys += [f"{field.name}_deviation", f"{field.name}_gamma", f"{field.name}_within"]
    return [*keys, *_FOR_RESOURCES]


def _query(
    kind: Description,
    network: Network,
    folder: Path,
    source: Any,
    target: Any,
    values: dict[str, Any],
) -> Problem:
    arguments = {}
    for field in (field for field in kind.fields if field.name in values):
        name = field.name
        locate = partial(_located, folder=folder)
        arguments[name] = argument_of(field, values[name], network, locate)
        if field.form == "cost":
            budget = {key: values.get(f"{name}_{key}") for key in _UNCERTAINTY}
            arguments[name] = Cost(values[name], **_with_its_set(budget))
    if resources := _resources(values, folder):
        arguments["resources"] = resources
    return _with_limits(kind.problem_class(network, source, target, **arguments), values, False)


def _resources(values: dict[str, Any], folder: Path) -> list[Resource]:
    tables = values.get("resources", {})
    if not isinstance(tables, dict) or not all(isinstance(each, dict) for each in tables.values()):
        raise InputError('resources must read like { time = { deviation = "delay", limit = 45 } }.')
    resources = []
    for column, table in tables.items():
        for key in table:
            check_choice(f"key of resource {column}", key, (*_UNCERTAINTY, *_BOUNDS))
        if isinstance(table.get("windows"), str):
            table = table | {"windows": read_windows(_located(table["windows"], folder))}
        if table.keys().isdisjoint(_BOUNDS) and not {"alpha", "slack"} & set(values):
            raise InputError(f"resource {column} needs a limit, or the parameter alpha or slack.")
        shared = {"gamma": values.get("gamma")} if "deviation" in table else {}
        resources.append(Resource(column, **_with_its_set({"limit": math.inf} | shared | table)))
    if "gamma" in values and not any(
        "deviation" in t and "gamma" not in t for t in tables.values()
    ):
        raise InputError("no resource takes the parameter gamma; for the cost, use cost_gamma.")
    return resources


def _with_its_set(table: dict[str, Any]) -> dict[str, Any]:
    return table if table.get("within") is None else table | {"within": within_of(table["within"])}


def _with_limits(problem: Problem, values: dict[str, Any], everywhere: bool) -> Problem:
    """The problem with limits from alpha or slack: for all resources, or those that have none."""
    alpha, slack = values.get("alpha"), values.get("slack")
    if alpha is None and slack is None:
        return problem
    if KINDS[problem.kind].has_windows:
        raise InputError("alpha and slack do not apply to routes; give each resource a limit.")
    resources = [
        replace(resource, limit=limit) if everywhere or resource.limit == math.inf else resource
        for resource, limit in zip(problem.resources, limits_of(problem, alpha, slack), strict=True)
    ]
    return remade(problem, resources=resources)


def _located(text: str, folder: Path) -> Path:
    if "$" in (expanded := os.path.expandvars(text)):
        raise InputError(f"{text} names an environment variable that is not set.")
    return folder / Path(expanded).expanduser()


def _matches(patterns: list[str], folder: Path) -> dict[str, Path]:
    """The files that match, by the shortest names that tell them apart."""
    paths: list[Path] = []
    for pattern in patterns:
        located = _located(pattern, Path())
        found = sorted(glob.glob(str(located), root_dir=folder, recursive=True))  # noqa: PTH207
        if not (found := found or [str(located)] * (folder / located).is_file()):
            raise InputError(f"no file matches {pattern}, counting from {folder}.")
        paths += [(folder / each).resolve() for each in found]
    return dict(zip(shortest_names(paths), paths, strict=True))


def shortest_names(paths: Sequence[PurePath]) -> list[str]:
    """Each path without the folders that all share. On two drives of Windows they share none."""
    folders = zip(*(path.parent.parts for path in paths), strict=False)
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, folders)))
    return [type(path)(*path.parts[shared:]).as_posix() for path in paths]
