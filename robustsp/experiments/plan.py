"""The list of runs that a config asks for, with everything checked."""

from __future__ import annotations

import hashlib
import json
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from robustsp.display import plain_data
from robustsp.errors import InputError, check_choice
from robustsp.experiments.config import Config, MethodSet, Profile, RunLimits, read_toml
from robustsp.experiments.instances import MOST_RUNS, Instance, combinations, expand
from robustsp.experiments.own_code import OwnCode
from robustsp.experiments.subjects import (
    MODEL,
    SOLVE_MODEL,
    check_arguments_for_a_model,
    fingerprint,
    kind_of,
)
from robustsp.files import PathLike
from robustsp.kinds import KINDS
from robustsp.options import Options
from robustsp.problems import core_of
from robustsp.solving.request import Request

_WITH_A_MODEL = "mip", "auto", SOLVE_MODEL
_STATISTICS = "nodes", "arcs"
_SET_ELSEWHERE = {
    "solver": "solvers",
    "time_limit": "time in [limits]",
    "method": "name",
    "progress": "the progress bar",
    "log": "a solve of your own",
}


@dataclass(frozen=True)
class Contender:
    """A method with its solver and options. `arguments` are those of `solve`."""

    label: str
    solver: str
    arguments: dict[str, Any]
    code: OwnCode | None = None
    lp_bound: bool = False


@dataclass(frozen=True)
class Run:
    instance: Instance
    kind: str
    digest: str
    contender: Contender
    repeat: int
    limits: RunLimits

    @property
    def arguments(self) -> dict[str, Any]:
        return {"time_limit": self.limits.time, "seed": self.repeat} | self.contender.arguments

    @property
    def id(self) -> str:
        """The same for two runs only if they are the same work. Stored results rely on it."""
        return self.id_under(self.instance.name, self.contender.label)

    def id_under(self, instance: str, label: str) -> str:
        """The id that it had, or would have, under other names."""
        code = [each.code.digest for each in (self.contender, self.instance) if each.code]
        code += ["lp_bound"] * self.contender.lp_bound
        work = instance, self.digest, label, self.arguments, *code
        limits = self.limits.deadline, self.limits.memory
        text = json.dumps((*work, self.repeat, limits), sort_keys=True, default=str)
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    def description(self) -> dict[str, Any]:
        """The columns that are known before the run."""
        options = {
            k: v for k, v in self.contender.arguments.items() if k not in ("method", "solver")
        }
        columns = {
            "run": self.id,
            "instance": self.instance.name,
            "family": self.instance.family,
            "problem": self.kind,
            "method": self.contender.arguments["method"],
            "solver": self.contender.solver,
            "contender": self.contender.label,
            "options": json.dumps(options, sort_keys=True, default=str),
            "repeat": self.repeat,
            "time_limit": self.limits.time,
        }
        if self.instance.code:
            columns["generator_code"] = self.instance.code.digest
        if self.kind == MODEL:
            columns["model_digest"] = self.digest[:12]
        return columns

    def parameters(self) -> dict[str, Any]:
        """The instance's parameters as columns, which must not take the name of a statistic."""
        taken = {*_STATISTICS, "sense"} if self.kind == MODEL else _STATISTICS
        given = plain_data(self.instance.parameters)
        return {f"instance_{key}" if key in taken else key: each for key, each in given.items()}


@dataclass(frozen=True)
class Plan:
    name: str
    runs: list[Run]


def make_plan(path: PathLike) -> Plan:
    """Read a config, make each of its instances once, and check each method against it."""
    config = read_toml(path, Config)
    folder = Path(path).parent
    instances = []
    with_resources = {}
    for number, entry in enumerate(config.instances, start=1):
        with _blaming(f"{path}: instances #{number}"):
            for instance in expand(entry, folder):
                with _blaming(instance.name):
                    problem = instance.make()
                    digest = fingerprint(problem)
                instances.append((instance, kind_of(problem), digest))
                if kind_of(problem) != MODEL and problem.resources:
                    with_resources[problem.kind] = core_of(problem)
    contenders: dict[str, list[Contender]] = {kind: [] for _, kind, _ in instances}
    for number, methods in enumerate(config.methods, start=1):
        with _blaming(f"{path}: methods #{number}"):
            for kind, contender in _contenders(methods, list(contenders), folder):
                contenders[kind].append(contender)
    with _blaming(str(path)):
        for kind, core in with_resources.items():
            for contender in (each for each in contenders[kind] if each.code is None):
                Request.of(kind, Options.of(contender.arguments)).check(core)
        _check_distinct("instances", [each.name for each, _, _ in instances], "name")
        for kind, found in contenders.items():
            _check_distinct("methods", [each.label for each in found], "label")
            if not found:
                raise InputError(f"there are {kind} instances, but no method for them.")
        if config.repeats * sum(len(contenders[kind]) for _, kind, _ in instances) > MOST_RUNS:
            raise InputError(f"an experiment may have at most {MOST_RUNS:,} runs.")
    runs = [
        Run(instance, kind, digest, contender, repeat, config.limits)
        for instance, kind, digest in instances
        for contender in contenders[kind]
        for repeat in range(config.repeats)
    ]
    return Plan(config.name or Path(path).stem, runs)


def _contenders(
    entry: MethodSet, kinds: list[str], folder: Path
) -> Iterator[tuple[str, Contender]]:
    """A method runs on each kind of problem that has it, unless `problems` narrows that."""
    if not (kinds := [kind for kind in kinds if kind in (entry.problems or kinds)]):
        raise InputError(f"no instance is of the problems {', '.join(entry.problems or [])}.")
    for key in set(entry.options) & set(_SET_ELSEWHERE):
        raise InputError(f"{key} is not among the options; use {_SET_ELSEWHERE[key]}.")
    solvers = {name: _solver_arguments(name, folder) for name in entry.solvers or []}
    known = list(dict.fromkeys(name for kind in kinds for name in _methods_of(kind)))
    if entry.lp_bound and not set(_WITH_A_MODEL) & set(entry.name):
        raise InputError(
            f"lp_bound is for the methods with a whole model: {', '.join(_WITH_A_MODEL)}."
        )
    for name in entry.name:
        if ":" in name:
            code = OwnCode.named(name, folder)
            for (solver, chosen), options in product(
                solvers.items() or [("", {})], combinations(entry.options)
            ):
                own = replace(_contender(entry, name, solver, chosen, options), code=code)
                yield from ((kind, own) for kind in kinds)
            continue
        check_choice("method", name, known)
        for kind in (kind for kind in kinds if name in _methods_of(kind)):
            choices = _solver_choices(kind, name, solvers)
            for (solver, chosen), options in product(choices.items(), combinations(entry.options)):
                contender = _contender(entry, name, solver, chosen, options)
                if kind == MODEL:
                    check_arguments_for_a_model(contender.arguments)
                else:
                    Request.of(kind, Options.of(contender.arguments))
                yield kind, contender


def _methods_of(kind: str) -> list[str]:
    return [SOLVE_MODEL] if kind == MODEL else list(KINDS[kind].kind.methods)


def _solver_choices(
    kind: str, name: str, given: dict[str, dict[str, Any]]
) -> dict[str, dict[str, Any]]:
    """The arguments that choose each solver on which a method is to run."""
    default = "highs"
    if kind != MODEL:
        method = KINDS[kind].kind.methods[name]
        if not method.uses_solver:
            return {"": {}}
        default = method.default_solver
    return given or {default: {"solver": default}}


def _contender(
    entry: MethodSet, name: str, solver: str, chosen: dict[str, Any], options: dict[str, Any]
) -> Contender:
    """`chosen` has the solver's arguments; native options in `options` add to those."""
    arguments = {"method": name} | chosen | options
    if "solver_options" in chosen and isinstance(options.get("solver_options"), dict):
        arguments["solver_options"] = chosen["solver_options"] | options["solver_options"]
    has_a_bound = entry.lp_bound and name in _WITH_A_MODEL
    solver = Path(solver).stem if solver.endswith(".toml") else solver
    return Contender(_label(entry, name, solver, options), solver, arguments, None, has_a_bound)


def _label(entry: MethodSet, name: str, solver: str, options: dict[str, Any]) -> str:
    """The given label or the method's name, and whatever else tells its variants apart."""
    words = [entry.label] if entry.label else []
    if len(entry.name) > 1 or not entry.label:
        words.append(name)
    words += [
        f"{k}={v}"
        for k, v in options.items()
        if isinstance(entry.options[k], list) or not entry.label
    ]
    return " ".join([*words, f"on {solver}"] if solver else words)


def _solver_arguments(name: str, folder: Path) -> dict[str, Any]:
    """A solver by name, or a profile: a TOML file, or its name in a folder called solvers."""
    places = [place / "solvers" / f"{name}.toml" for place in (folder, folder / "..", Path())]
    found = (
        [folder / name] if name.endswith(".toml") else [each for each in places if each.is_file()]
    )
    if not found:
        return {"solver": name}
    profile = read_toml(found[0], Profile)
    return {"solver": profile.solver, "solver_options": profile.options}


def _check_distinct(what: str, names: list[str], key: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{count} {what} are called {name!r}; set {key} to tell them apart.")


@contextmanager
def _blaming(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
