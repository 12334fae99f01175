"""Seeded generators of the papers' instances."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable
from typing import Any, Literal, overload

import numpy as np

from robustsp.errors import InputError, check_choice, check_whole, unknown_name
from robustsp.io.read import read_problem
from robustsp.kinds import KINDS
from robustsp.kinds.budgeted.generators import Uncertainty
from robustsp.kinds.route.problem import RouteProblem
from robustsp.problems import Problem
from robustsp.shapes import AnyWorst

GENERATORS = {
    name: generator for each in KINDS.values() for name, generator in each.kind.generators.items()
}


@overload
def generate(name: Literal["vehicles"], seed: int = 0, **parameters: Any) -> RouteProblem: ...
@overload
def generate(name: str, seed: int = 0, **parameters: Any) -> Problem[AnyWorst]: ...
def generate(name: str, seed: int = 0, **parameters: Any) -> Problem:
    """Make a problem. The same name, seed and parameters always give the same one.

    `name` is a generator, or a regret instance as the papers name it: `R-500-100-0.01` or
    `K-122-20-0.9-5`.

    `parameters` are the generator's own.

    Examples
    --------
    >>> rsp.generate("grid", rows=3).target
    8
    """
    generator, parameters = resolve_generator(name, parameters)
    rng = np.random.default_rng(check_whole("seed", seed))
    if "base" in parameters and not isinstance(parameters["base"], Problem):
        parameters["base"] = read_problem(parameters["base"])
    return generator(rng, **parameters)


def resolve_generator(
    name: str, parameters: dict[str, Any]
) -> tuple[Callable[..., Problem], dict[str, Any]]:
    """The generator, and its parameters with those in the name added and all names checked."""
    if "seed" in parameters:
        raise InputError("the seed is not among the parameters; a config lists it under seeds.")
    if isinstance(name, str) and re.match(r"[RK]-", name):
        family, *fields = name.split("-")
        keys = list(parameters_of(family))
        if len(fields) != len(keys) or not all(
            re.fullmatch(r"[0-9]{0,20}\.?[0-9]{1,20}", f) for f in fields
        ):
            raise InputError(f"{name!r} must read {'-'.join([family, *keys])}.")
        if repeated := set(keys) & set(parameters):
            raise InputError(f"{name} already gives {', '.join(sorted(repeated))}.")
        values = [float(each) if "." in each else int(each) for each in fields]
        name = family
        parameters = dict(zip(keys, values, strict=True)) | parameters
    known = parameters_of(check_choice("generator", name, GENERATORS))
    for key in parameters:
        if key not in known:
            raise unknown_name(f"parameter of {name}", key, known)
    for key, default in known.items():
        if default is inspect.Parameter.empty and key not in parameters:
            raise InputError(f"the generator {name} needs the parameter {key}.")
    return GENERATORS[name], parameters


def describe_generators() -> str:
    """Each generator with its parameters and their defaults, and what it makes."""
    lines = []
    for name, generator in GENERATORS.items():
        pairs = parameters_of(name).items()
        words = (
            key if value is inspect.Parameter.empty else f"{key}={value}" for key, value in pairs
        )
        lines += [" ".join([name, *words]), f"    {(generator.__doc__ or '').splitlines()[0]}"]
    return "\n".join(lines)


def parameters_of(name: str) -> dict[str, Any]:
    """A generator's parameters with their defaults."""
    found = list(inspect.signature(GENERATORS[name]).parameters.values())[1:]
    if found and found[-1].kind is inspect.Parameter.VAR_KEYWORD:
        found[-1:] = inspect.signature(Uncertainty).parameters.values()
    defaults: dict[str, Any] = {}
    for parameter in found:
        defaults.setdefault(parameter.name, parameter.default)
    return defaults
