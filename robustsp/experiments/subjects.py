"""What an instance can be, a problem or a Pyomo model: its kind, its digest and its methods."""

from __future__ import annotations

import hashlib
import inspect
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np

from robustsp.errors import check_choice
from robustsp.kinds import kind_called
from robustsp.network import topology_of
from robustsp.options import Options
from robustsp.problems import Core, Problem, core_of

MODEL = "model"
SOLVE_MODEL = "solve_model"


def is_a_model(subject: object) -> bool:
    # Whoever has made a model has imported Pyomo, and nobody else need wait for that.
    blocks = sys.modules.get("pyomo.core.base.block")
    return blocks is not None and isinstance(subject, blocks.BlockData)


def kind_of(subject: Any) -> str:
    return MODEL if is_a_model(subject) else subject.kind


def checked_kind(name: str) -> str:
    return name if name == MODEL else kind_called(name).name


def title_of(kind: str) -> str:
    return "Models" if kind == MODEL else kind_called(kind).title


def check_arguments_for_a_model(arguments: dict[str, Any]) -> None:
    from robustsp.solving.user_model import check_options, solve_model

    parameters = inspect.signature(solve_model).parameters
    given = {name: value for name, value in arguments.items() if name != "method"}
    for name in given:
        check_choice(f"option of {SOLVE_MODEL}", name, list(parameters)[1:])
    defaults = {name: each.default for name, each in parameters.items() if name != "model"}
    check_options(Options.of(defaults | given))


def fingerprint(subject: Any) -> str:
    """A digest of all the data that decide the answer. Stored results rely on it."""
    if is_a_model(subject):
        return _of_a_model(subject)
    problem: Problem = subject
    network = problem.network
    digest = hashlib.sha256(repr((problem.kind, problem.source, problem.target)).encode())
    # Labels and rows, not node numbers, so that the digest does not depend on our numbering.
    edges = topology_of(network).edges(range(len(network.arcs)))
    digest.update(repr((edges, sorted(map(repr, network.zones)))).encode())
    _add(digest, [*_numbers_of(core_of(problem)), topology_of(network).turns])
    return digest.hexdigest()


def _of_a_model(model: Any) -> str:
    """Reading the model also refuses all that `solve_model` would."""
    from robustsp.solving.user_model import read_model

    reading = read_model(model)
    matrix = reading.model.matrix
    commodities = reading.model.commodities
    rows = matrix.rows.coefficients
    digest = hashlib.sha256(repr((reading.compiled.sign, matrix.squares, matrix.cones)).encode())
    _add(digest, [matrix.cost, matrix.offset, matrix.lower, matrix.upper, matrix.integer])
    _add(digest, [rows.indptr, rows.indices, rows.data, matrix.rows.lower, matrix.rows.upper])
    digest.update(repr(reading.names()).encode())
    _add(
        digest, [commodities.problem, commodities.source, commodities.target, commodities.is_whole]
    )
    _add(digest, [commodities.amount, commodities.amount_column, commodities.weight])
    for core in commodities.problems.cores:
        digest.update(core.kind.encode())
        _add(digest, [core.topology.tail, core.topology.head, core.closed, *_numbers_of(core)])
    for own in commodities.details.values():
        digest.update(own.formulation.encode())
        _add(
            digest,
            [own.closed, *(each.weights for each in own.measures if each.weights is not None)],
        )
    _add(digest, [fleet.links for fleet in commodities.fleets])
    return digest.hexdigest()


def _numbers_of(core: Core) -> list[Any]:
    return core.own_numbers() + (core.sums.all_numbers() if core.sums else [])


def _add(digest: Any, numbers: Iterable[Any]) -> None:
    for values in numbers:
        digest.update(np.ascontiguousarray(values, dtype="<f8").tobytes())
