"""What a solve returns."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from html import escape
from typing import Any, Generic

import numpy as np
import pandas as pd

from robustsp.network import Network, topology_of
from robustsp.shapes import Stats, Use, Worst

_MOST_NODES_PRINTED = 24


class Status(StrEnum):
    """What is known about the problem."""

    OPTIMAL = "optimal"  # A path, proved best.
    FEASIBLE = "feasible"  # A path, without that proof.
    INFEASIBLE = "infeasible"  # Proved to have no path.
    UNKNOWN = "unknown"


class StopReason(StrEnum):
    """Why the method stopped."""

    FINISHED = "finished"
    TIME_LIMIT = "time limit"
    GAP = "gap"
    MEMORY_GUARD = "memory guard"
    INTERRUPT = "interrupt"
    SOLVER_LIMIT = "solver limit"  # A limit set in `solver_options`, such as one on nodes.
    PRECISION = "precision"  # The solver's arithmetic cannot settle it; `message` says why.


def relative_gap(objective: float | None, bound: float | None) -> float | None:
    """|objective − bound| over the larger of the two in size, or None if either is unknown."""
    if objective is None or bound is None:
        return None
    return 0.0 if objective == bound else abs(objective - bound) / max(abs(objective), abs(bound))


@dataclass(frozen=True)
class Evaluation(Generic[Worst]):
    """The verdict on one path.

    `feasible` is false if it breaks a limit, uses a closed arc or passes through a zone; the
    reasons are in `violations`. The other fields mean what they do in a `Result`.

    Attributes
    ----------
    objective
        The path's value.
    path
        Its nodes' labels.
    arcs
        Its row positions.
    usage
        Each resource's `nominal` and `worst` use and its `limit`.
    worst_case
        What hurts it most; see its problem's class.
    violations
        A sentence for each rule that it breaks.
    """

    objective: float
    path: list[Hashable]
    arcs: list[int]
    usage: dict[str, Use]
    worst_case: Worst
    violations: list[str]

    @property
    def feasible(self) -> bool:
        return not self.violations


@dataclass(frozen=True)
class Result(Generic[Worst]):
    """The outcome of a solve, in the same form for every method.

    Attributes
    ----------
    status
        What is known; see `Status`.
    stop_reason
        Why the method stopped; see `StopReason`.
    objective, bound
        The value of the path, recomputed from the problem's definition, and a proved bound on
        the optimum. None where unknown.
    path, arcs
        The node labels and the row positions in `network.arcs` of a simple path, or None.
    usage
        For each resource, its `nominal` and `worst` use and its `limit`.
    worst_case
        The scenario that hurts the path most; see the problem's `evaluate`.
    message
        The outcome in words; for `infeasible`, the cause.
    method
        The method's name.
    solver
        The solver that was called, or None if the method needed none.
    stats
        Seconds by phase, counts, the incumbent and bound over time, and versions.
    network
        The problem's network.
    paths
        For a solved model, the `Evaluation` of each block's path, by the block's name. Unless there
        is just one, `path` and `arcs` are None.
    """

    status: Status
    stop_reason: StopReason
    objective: float | None
    bound: float | None
    path: list[Hashable] | None
    arcs: list[int] | None
    usage: dict[str, Use]
    worst_case: Worst
    message: str
    method: str
    solver: str | None
    stats: Stats = field(repr=False)
    network: Network = field(repr=False, compare=False)
    paths: dict[str, Evaluation] = field(default_factory=dict, repr=False)
    _networks: dict[str, Network] = field(default_factory=dict, repr=False, compare=False)
    _in_sets: dict[str | None, list[str]] = field(default_factory=dict, repr=False, compare=False)

    @property
    def gap(self) -> float | None:
        """The relative distance between objective and bound."""
        return relative_gap(self.objective, self.bound)

    @property
    def edges(self) -> list[tuple[Hashable, ...]] | None:
        """The path as edges of the caller's graph: (u, v), or (u, v, key) in a multigraph."""
        return None if self.arcs is None else topology_of(self.network).edges(self.arcs)

    def to_dict(self) -> dict[str, Any]:
        """Everything but the network, as plain data that `json.dumps` accepts.

        Returns
        -------
        dict
            The fields by name.
        """
        names = (
            "status stop_reason objective bound gap path arcs edges usage worst_case message "
            "method solver stats"
        )
        data = {name: plain_data(getattr(self, name)) for name in names.split()}
        if self.method == "model":
            data["paths"] = {name: plain_data(vars(each)) for name, each in self.paths.items()}
        return data

    def to_frame(self) -> pd.DataFrame:
        """The rows of `network.arcs` along the path, in order of travel.

        For a route, each resource adds its nominal and its worst value at the arc's head, in
        columns such as `time_nominal` and `time_worst`. A quantity with a `Budget` or an
        `Ellipsoid` adds how far each arc deviates at worst, as in `cost_fraction`. Several paths
        follow each other, and a first column `path` has their names.

        Returns
        -------
        DataFrame
            A row for each arc of the path.
        """
        if len(self.paths) < 2:
            return _rows_along(
                self.network, self.arcs or [], self.worst_case, self._in_sets.get(None, ())
            )
        frames = {
            name: _rows_along(self._networks[name], each.arcs, each.worst_case, self._in_sets[name])
            for name, each in self.paths.items()
        }
        frame = pd.concat(frames.values()).rename(columns={"path": "path_"})
        frame.insert(0, "path", [name for name, own in frames.items() for _ in own.index])
        return frame

    def __str__(self) -> str:
        return aligned(self._lines())

    def _repr_html_(self) -> str:
        told = {"status", *self.usage, *(f"{name} at worst" for name in self.usage)}
        more = [(k, as_text(v)) for k, v in list(figures_of(self).items())[1:] if k not in told]
        return html_table("Result", self._lines()[:-1] + more + self._lines()[-1:])

    def _lines(self) -> list[tuple[str, str]]:
        lines = [("status", f"{self.status} ({self.message})")]
        if self.objective is not None:
            lines.append(("objective", f"{self.objective:.10g}"))
        if self.bound is not None and self.status != Status.OPTIMAL:
            gap = "" if self.gap is None else f" (gap {self.gap:.2%})"
            lines.append(("bound", f"{self.bound:.10g}{gap}"))
        if self.path is not None:
            lines.append(("path", _route(self.path)))
        for name, each in self.paths.items() if self.path is None else ():
            lines.append((name, f"{_route(each.path)} (value {each.objective:.10g})"))
        worst_case: Any = self.worst_case
        if "rival_path" in worst_case:
            lines.append(("rival", _route(worst_case["rival_path"])))
        for name, use in self.usage.items():
            text = "{nominal:.10g} nominal, {worst:.10g} at worst, limit {limit:.10g}"
            lines.append((name, text.format(**use)))
        solver = f" on {self.solver}" if self.solver else ""
        lines.append(("method", f"{self.method}{solver}, {self.stats['seconds']['total']:.3f} s"))
        return lines


def networks_of(result: Result) -> dict[str, Network]:
    """The network of each of a model's paths."""
    return result._networks


def _rows_along(
    network: Network, arcs: list[int], worst_case: Any, in_sets: Iterable[str]
) -> pd.DataFrame:
    topology_of(network).check_rows(network.arcs)
    frame = network.arcs.iloc[arcs].copy()
    for name, own in worst_case.items():
        for key in ("nominal", "worst") if isinstance(own, dict) and "stop" in own else ():
            frame[f"{name}_{key}"] = own[key][1:]
        if name in in_sets:
            shares = dict(zip(own["arcs"], own["fractions"], strict=True))
            frame[f"{name}_fraction"] = [shares.get(arc, 0.0) for arc in arcs]
    return frame


def aligned(lines: list[tuple[str, str]]) -> str:
    width = max(len(name) for name, _ in lines)
    return "\n".join(f"{name:<{width}}  {text}" for name, text in lines)


def html_table(title: str, lines: list[tuple[str, str]]) -> str:
    # The classes keep a notebook from reading dollar signs as mathematics.
    cell = '<{0} style="text-align: left">{1}</{0}>'.format
    rows = (f"<tr>{cell('th', escape(k))}{cell('td', escape(v))}</tr>" for k, v in lines)
    start = f'<table class="tex2jax_ignore mathjax_ignore"><caption>{escape(title)}</caption>'
    return f"{start}{''.join(rows)}</table>"


def as_text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def figures_of(judged: Any) -> dict[str, Any]:
    """The figures of a result or an evaluation, in plain words. The objective comes first."""
    worst_case, name = judged.worst_case, "objective"
    if "rival_cost" in worst_case:
        name, more = "largest regret", {"highest cost": worst_case["cost"]}
    elif "mean" in worst_case:
        name = "risk" if "totals" in worst_case else "second moment"
        if "deadline" in worst_case and worst_case["deadline"] != judged.objective:
            name = "chance of being late"
        more = {"mean": worst_case["mean"], "standard deviation": worst_case["std"]}
    else:
        name, more = "cost at worst" if worst_case.get("cost", {}).get("arcs") else "cost", {}
    figures = {"objective" if getattr(judged, "method", "") == "model" else name: judged.objective}
    for resource, use in judged.usage.items():
        more |= {resource: use["nominal"]} if resource not in figures else {}
        more |= {f"{resource} at worst": use["worst"]} if use["worst"] != use["nominal"] else {}
    return figures | more | ({"status": str(judged.status)} if isinstance(judged, Result) else {})


def _route(nodes: list[Hashable]) -> str:
    names = [str(node) for node in nodes]
    if len(names) > _MOST_NODES_PRINTED:
        names[8:-8] = [f"({len(names) - 16} more)"]
    return " -> ".join(names)


def plain_data(value: Any) -> Any:
    """A value in the types of strict JSON; infinities become None and odd labels text."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Mapping):
        return {str(key): plain_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_data(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int) else str(value)
