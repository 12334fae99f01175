"""What a solve returns."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from itertools import islice
from typing import Any, Generic, NamedTuple

import numpy as np
import pandas as pd

from robustsp.display import aligned, as_text, html_table, plain_data, route_text
from robustsp.frames import rows_along, rows_of_a_model, rows_of_several, with_first_columns
from robustsp.network import Network, topology_of
from robustsp.sent import Sent
from robustsp.shapes import Stats, Use, Worst

_MOST_PATHS_PRINTED = 10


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


class About(NamedTuple):
    """What a path's problem is, so that nobody need guess that from the keys of `worst_case`.

    `title` names its objective, and `wording` does so in full, as with a risk's level. `column` is
    the network's column that the objective is measured in, if it has one. `in_sets` has the
    quantities with a `Budget` or an `Ellipsoid`. `rank` is what `optimal` proves of the path.
    """

    kind: str = ""
    title: str = "objective"
    in_sets: tuple[str, ...] = ()
    wording: str = ""
    column: str = ""
    rank: str = "best"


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
    _about: About = field(default=About(), repr=False, compare=False)
    _solved: Any = field(default=None, repr=False, compare=False)

    @property
    def feasible(self) -> bool:
        return not self.violations

    def _repr_html_(self) -> str:
        lines = [("path", route_text(self.path))]
        lines += [(name, as_text(value)) for name, value in figures_of(self).items()]
        return html_table("Evaluation", lines + [("violation", each) for each in self.violations])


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
    flows
        For a solved model, each flow's list of (amount, `Evaluation`), the largest amount first.
    variables
        For a solved model, the values of your own variables that are not 0, by name.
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
    paths: Mapping[str, Evaluation] = field(default_factory=dict, repr=False)
    variables: dict[str, float] = field(default_factory=dict, repr=False)
    flows: Mapping[str, list[tuple[float, Evaluation]]] = field(default_factory=dict, repr=False)
    _about: About = field(default=About(), repr=False, compare=False)
    _first_columns: tuple[str, ...] = field(default=(), repr=False, compare=False)
    _sent: Sent | None = field(default=None, repr=False, compare=False)
    _solved: Any = field(default=None, repr=False, compare=False)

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
        if self.method == "model" or self.paths:
            data["paths"] = {name: _plain_fields(each) for name, each in self.paths.items()}
        if self.method == "model":
            data["variables"] = dict(self.variables)
        if self.flows:
            data["flows"] = {
                name: [{"amount": amount} | _plain_fields(each) for amount, each in parts]
                for name, parts in self.flows.items()
            }
        return data

    def to_frame(self) -> pd.DataFrame:
        """The rows of `network.arcs` along the path, in order of travel.

        For a route, each resource adds its nominal and its worst value at the arc's head, in
        columns such as `time_nominal` and `time_worst`. A quantity with a `Budget` or an
        `Ellipsoid` adds how far each arc deviates at worst, as in `cost_fraction`. Several paths
        follow each other, and a first column `path` has their names. Trips and flows add the
        `amount` on each path, and `part` numbers the paths of each flow from 0.

        Returns
        -------
        DataFrame
            A row for each arc of the path.
        """
        if self._sent is not None and (len(self.paths) > 1 or self.flows):
            return rows_of_a_model(self.network, self._sent)
        if len(self.paths) > 1:
            return rows_of_several(self.network, self.paths)
        empty = {name: np.empty(0) for name in self._first_columns}  # Of a model with no solution.
        return with_first_columns(rows_along(self.network, self), empty)

    def __str__(self) -> str:
        return aligned(self._lines())

    def _repr_pretty_(self, printer: Any, is_a_cycle: bool) -> None:
        """IPython shows this, also for the results in a list."""
        printer.text(str(self))

    def _repr_html_(self) -> str:
        names = FIGURES.get(self._about.kind, {}) if self.arcs is not None else {}
        worst_case: Any = self.worst_case
        more = [(name, as_text(worst_case[key])) for name, key in names.items()]
        return html_table("Result", self._lines()[:-1] + more + self._lines()[-1:])

    def _lines(self) -> list[tuple[str, str]]:
        lines = [("status", f"{self.status} ({self.message})")]
        if self.objective is not None:
            lines.append(("objective", f"{self.objective:.10g}"))
        if self.bound is not None and self.status != Status.OPTIMAL:
            gap = "" if self.gap is None else f" (gap {self.gap:.2%})"
            lines.append(("bound", f"{self.bound:.10g}{gap}"))
        if self.path is not None and self._about.kind != "prepared":
            lines.append(("path", route_text(self.path)))
        if self._about.kind == "prepared":
            lines += self._lines_of_a_set()
        elif self.path is None:
            lines += self._lines_of_paths()
        lines += self._lines_of_flows()
        worst_case: Any = self.worst_case
        if self._about.kind == "regret" and self.path is not None:
            lines.append(("rival", route_text(worst_case["rival_path"])))
        for name, use in self.usage.items():
            text = "{nominal:.10g} nominal, {worst:.10g} at worst, limit {limit:.10g}"
            lines.append((name, text.format(**use)))
        solver = f" on {self.solver}" if self.solver else ""
        lines.append(("method", f"{self.method}{solver}, {self.stats['seconds']['total']:.3f} s"))
        return lines

    def _lines_of_a_set(self) -> list[tuple[str, str]]:
        figures: Any = self.worst_case
        pairs = zip(self.paths.items(), figures["shares"], strict=True)
        lines = [
            (f"path {name}", f"{route_text(each.path)} (best {share:.0%} of the time)")
            for (name, each), share in pairs
        ]
        own = self.objective or 0.0
        one = figures["one_path"]
        free = figures["free_choice"]
        lines.append(("one path", f"{one:.10g}; the set saves {1 - own / one if one else 0:.2%}"))
        if free is not None:
            loss = f"{max(own / free - 1, 0):.2%}" if free else f"{own:.10g}"
            lines.append(("free choice", f"{free:.10g}; the set loses {loss}"))
        return lines

    def _lines_of_paths(self) -> list[tuple[str, str]]:
        count = len(self.paths)
        shown = _printed_of(count)
        lines = [(name, _path_text(each)) for name, each in islice(self.paths.items(), shown)]
        if shown < count:
            lines.append(("...", f"{count - shown:,} more paths; to_frame() has them all"))
        return lines

    def _lines_of_flows(self) -> list[tuple[str, str]]:
        if self._sent is None:
            return []
        sent = self._sent
        paths = np.flatnonzero(sent.is_a_flow[sent.sender])
        shown = _printed_of(len(paths))
        lines = []
        for path in paths[:shown].tolist():
            text = f"{sent.amounts[path]:.10g} on {_path_text(sent.evaluation(path))}"
            lines.append((sent.names[sent.sender[path]], text))
        if left_out := len(paths) - shown:
            lines.append(("...", f"{left_out:,} more paths of flows; to_frame() has them all"))
        return lines


def _printed_of(count: int) -> int:
    return count if count <= _MOST_PATHS_PRINTED else _MOST_PATHS_PRINTED // 2


def _path_text(judged: Evaluation) -> str:
    return f"{route_text(judged.path)} (value {judged.objective:.10g})"


def about(judged: Result | Evaluation) -> About:
    return judged._about


def paths_in(given: Any) -> list[Any]:
    """The paths of a prepared set, among which one chooses; or anything else on its own."""
    is_a_set = isinstance(given, Result) and given._about.kind == "prepared"
    return list(given.paths.values()) if is_a_set else [given]


def sent_by(judged: object) -> Sent | None:
    """All the paths of a solved model; for anything else, None."""
    return judged._sent if isinstance(judged, Result) else None


def solved_core(judged: object) -> Any:
    """The `Core` of an evaluation, or of the result of one problem; for anything else, None."""
    return judged._solved if isinstance(judged, Result | Evaluation) else None


def _plain_fields(evaluation: Evaluation) -> dict[str, Any]:
    return {name: plain_data(each) for name, each in vars(evaluation).items() if name[0] != "_"}


def figures_of(judged: Result | Evaluation) -> dict[str, Any]:
    """A path's figures, the objective first. Their names are stored in GeoJSON, and so stay."""
    is_of_a_model = isinstance(judged, Result) and judged.method == "model"
    figures: dict[str, Any] = {
        "objective" if is_of_a_model else judged._about.title: judged.objective
    }
    if judged.arcs is not None:
        for name, key in FIGURES.get(judged._about.kind, {}).items():
            figures[name] = judged.worst_case[key]
    status = {"status": str(judged.status)} if isinstance(judged, Result) else {}
    for resource, use in judged.usage.items():
        name = f"{resource} (resource)" if resource in figures | status else resource
        figures[name] = use["nominal"]
        if use["worst"] != use["nominal"]:
            figures[f"{name} at worst"] = use["worst"]
    return figures | status


# For each kind, the further figures of a path, with their keys in its `worst_case`.
_SPREAD = {"mean": "mean", "standard deviation": "std"}
FIGURES = {"regret": {"highest cost": "cost"}, "moment": _SPREAD, "scenarios": _SPREAD}
