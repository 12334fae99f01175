"""The path of least risk over scenarios, in each of which all arcs have a cost."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from robustsp.arrays import Floats, Ints
from robustsp.errors import InputError, check_number
from robustsp.kinds.scenarios import DESCRIPTION
from robustsp.network import (
    Network,
    NetworkLike,
    Table,
    in_order_of_arcs,
    topology_of,
    values_of,
)
from robustsp.network.arc_table import as_frame, find_column, find_ends
from robustsp.network.node_labels import spelling
from robustsp.network.quantities import LARGEST_VALUE, checked
from robustsp.problems.base import Problem, limited, located
from robustsp.problems.core import Core
from robustsp.shapes import Totals
from robustsp.uncertainty.risks import (
    RISKS,
    ConvexRisk,
    CountingRisk,
    Late,
    MeanStd,
    Regret,
    Risk,
    risk_called,
)
from robustsp.uncertainty.sums import Resources, as_tuple

Scenarios: TypeAlias = Sequence[Hashable] | Table | ArrayLike
_ARCS_NAMED = 5


class ScenarioProblem(Problem[Totals]):
    """Minimise a risk of the path's totals, one for each scenario.

    `scenarios` is a list of column names, or a table or array with a row an arc and a column a
    scenario. `probabilities` are equal unless given, and the first two risks ignore them:

    - `"worst"`: the largest total.
    - `"regret"`: the most by which a total exceeds that of the scenario's shortest path.
    - `"cvar"`: the mean of the worst 1 − `level` of the probability.
    - `"mean"`: the mean, which is `"cvar"` at level 0.
    - `"mean-std"`: the mean plus `z` standard deviations.
    - `"quantile"`: the least t with P(total ≤ t) ≥ `level`.
    - `"late"`: P(total > `deadline`). Among equally late paths, `auto` keeps the one of least mean
      that it meets, which is not proved to be the least.

    An arc that is infinite in any scenario is closed to the path. The `worst_case` of a path has
    its `totals`, with their `mean` and `std`, and the names of the `scenarios` that decide its
    risk, worst first, with their `weights`. `worst_arcs` are the five that exceed their mean by
    most in the first of those. For `quantile` and `late` it has the `deadline` too.

    `probabilities` are in the scenarios' order, or by name. The other arguments are as for any
    `Problem`.
    """

    kind = "scenarios"
    _fields = DESCRIPTION.fields
    scenarios: Scenarios
    risk: str
    level: float
    z: float
    probabilities: ArrayLike | None
    deadline: float | None
    _core: ScenarioCore

    def __init__(
        self,
        network: NetworkLike,
        source: Hashable,
        target: Hashable,
        scenarios: Scenarios,
        risk: str = "cvar",
        level: float = 0.9,
        z: float = 1.645,
        probabilities: ArrayLike | None = None,
        resources: Resources = (),
        deadline: float | None = None,
    ) -> None:
        trip = located(network, source, target)
        resources = as_tuple(resources)
        values, names = scenario_values(trip[0], scenarios)
        chances = probabilities_of(probabilities, names)
        measure = risk_called(risk, chances, level, z, deadline, len(values))
        closed = np.zeros(len(values), dtype=bool)
        closed[np.flatnonzero(values == np.inf) // len(names)] = True  # Quicker than a row's max.
        limits = limited(trip[0], resources, closed)
        given = {"scenarios": scenarios, "risk": risk, "level": level, "z": z, "deadline": deadline}
        core = ScenarioCore(*trip, *limits, values, names, measure)
        self._freeze(core, **given, probabilities=probabilities, resources=resources)


def scenario_values(network: Network, given: Any) -> tuple[Floats, list[Hashable]]:
    """A private copy of the scenarios, with a row an arc; and their names."""
    topology = topology_of(network)
    table = as_frame(given)
    names: list[Hashable]
    if table is not None:
        if find_ends(table.columns):
            raise InputError(
                "scenarios are taken by position, and must not have the arcs' ends among them. "
                "observed_scenarios matches such a table to the network."
            )
        table = in_order_of_arcs(network, table, "the table of scenarios")
        raw = table.to_numpy()
        names = list(table.columns)
    elif (raw := np.asarray(given, dtype=getattr(given, "dtype", object))).ndim == 2:
        names = list(range(raw.shape[1]))
    elif raw.ndim == 1 and len(raw) and _are_names(raw, network):
        names = [find_column(name, network.arcs.columns) for name in raw]
        if len(set(names)) < len(names):
            raise InputError("a scenario is named twice; to count it twice, give probabilities.")
        columns = [name if isinstance(name, str) else network.arcs[name] for name in names]
        return np.stack([values_of(network, each, "scenarios") for each in columns], 1), names
    if raw.ndim != 2 or len(raw) != len(topology) or not raw.shape[1]:
        raise InputError(
            f"scenarios must be a list of column names, or have a row for each of the "
            f"{len(topology)} arcs and a column for each scenario, but have the shape {raw.shape}."
        )

    def place(cell: int) -> str:
        return f"{topology.place(cell // len(names))}, scenario {names[cell % len(names)]!r}"

    return checked(raw, place), names


def _are_names(entries: np.ndarray, network: Network) -> bool:
    own = network.arcs.columns
    return all(isinstance(e, str) or (isinstance(e, Hashable) and e in own) for e in entries)


def probabilities_of(given: Any, names: list[Hashable]) -> Floats:
    if given is None:
        return np.full(len(names), 1 / len(names))
    if isinstance(given, dict | pd.Series):
        by_name = {spelling(name): value for name, value in given.items()}
        if by_name.keys() == set(map(spelling, names)):
            given = [by_name[spelling(name)] for name in names]
        elif isinstance(given, dict) or list(given.index) != list(range(len(given))):
            raise InputError("the probabilities are labelled, but not with the scenarios' names.")
    raw = np.asarray(given, dtype=object)
    if np.shape(raw) != (len(names),):
        raise InputError(f"there are {len(names)} scenarios, and each needs one probability.")
    chances = np.array([check_number("a probability", each, 0, LARGEST_VALUE) for each in raw])
    if abs(chances.sum() - 1) > 1e-6:
        raise InputError(f"the probabilities add up to {chances.sum():.7g}, and must add up to 1.")
    return chances / chances.sum()


@dataclass(frozen=True, eq=False)
class ScenarioCore(Core):
    kind = "scenarios"
    is_searched_backward = True
    arrays_by_row = ("values",)
    values: Floats
    names: list[Hashable]
    risk: Risk
    # The scenarios' shortest paths by pair of ends, as they were before any tolls or closings.
    shortest: dict[tuple[int, int], Floats] = field(default_factory=dict)

    def between(self, source: int, target: int) -> Self:
        other = super().between(source, target)
        return self.on_same_values(replace(other, shortest={}))

    @property
    def title(self) -> str:
        return self.risk.title

    @property
    def wording(self) -> str:
        return self.risk.wording

    @property
    def is_monotone(self) -> bool:
        return super().is_monotone and not isinstance(self.risk, MeanStd)

    @property
    def takes_tolls(self) -> bool:
        return not isinstance(self.risk, Late)

    @property
    def offsets(self) -> Floats:
        """What is taken from each total: for regret the scenario's shortest path, and else 0."""
        if not isinstance(self.risk, Regret):
            return np.zeros(len(self.names))
        self.prepare(lambda: None)
        return self.shortest[self.source, self.target]

    def prepare(self, checkpoint: Callable[[], None]) -> None:
        ends = self.source, self.target
        if isinstance(self.risk, Regret) and ends not in self.shortest:
            graph = self.graph_without(np.zeros(len(self.closed), dtype=bool))
            lengths = graph.lengths(self.values.take(graph.rows, axis=0), checkpoint)
            self.shortest[ends] = np.where(lengths < math.inf, lengths, 0.0)

    def totals(self, rows: Ints) -> Floats:
        return self.values.take(rows, axis=0).sum(axis=0)

    def objective(self, rows: Ints) -> float:
        return max(self.risk.of(self.totals(rows) - self.offsets), 0.0)

    def assess(self, rows: Ints) -> tuple[float, Totals]:
        totals = self.totals(rows)
        excess = totals - self.offsets
        is_open = totals.max() < math.inf
        if is_open:
            weights = self.risk.deciding_weights(excess)
        else:
            weights = (totals == math.inf) / np.count_nonzero(totals == math.inf)
        weighed = np.flatnonzero(np.abs(weights) > 1e-12)
        deciding = weighed[np.argsort(-excess[weighed], kind="stable")].tolist()
        mean, std = self.risk.moments(totals) if is_open else (math.inf, math.inf)
        objective = self.objective(rows)
        worst = deciding[0] if deciding else int(totals.argmax())
        worst_case: Totals = {
            "totals": totals.tolist(),
            "scenarios": [self.names[number] for number in deciding],
            "weights": weights[deciding].tolist(),
            "worst_arcs": self._most_delayed(rows, worst) if is_open else [],
            "mean": mean,
            "std": std,
        }
        if isinstance(self.risk, CountingRisk):
            worst_case["deadline"] = self.risk.deadline_of(objective)
        return objective, worst_case

    def _most_delayed(self, rows: Ints, scenario: int) -> list[int]:
        values = self.values.take(rows, axis=0)
        delays = values[:, scenario] - values @ self.risk.probabilities
        order = np.argsort(-delays, kind="stable")[:_ARCS_NAMED]
        return rows[order[delays[order] > 0]].tolist()

    @cached_property
    def objective_unit(self) -> float:
        return self.risk.unit(self.values)

    def tangent(self, rows: Ints, flow: Floats) -> tuple[Floats, float]:
        """A convex risk is at least q·totals, and a quantile at least the least total."""
        values = (
            np.where(self.closed[:, None], 0.0, self.values) if self.closed.any() else self.values
        )
        if isinstance(self.risk, ConvexRisk):
            q = self.risk.weights(flow @ values[rows] - self.offsets)
            q, weights = self.risk.by_arc(q, values)
            return weights, float(-q @ self.offsets)
        return values.min(axis=1) * self.takes_tolls, 0.0

    def with_tolls(self, tolls: Floats) -> Self:
        """A toll in every scenario raises a time by as much. Regret's shortest paths pay none."""
        if not self.takes_tolls:
            return self
        self.prepare(lambda: None)
        return self.on_same_graph(replace(self, values=self.values + tolls[:, None]))

    def own_numbers(self) -> list[Floats]:
        risk = self.risk
        place = list(RISKS).index(risk.name)
        numbers = [self.values, risk.probabilities, np.array([place, risk.level, risk.z])]
        if isinstance(risk, Late):
            numbers.append(np.array([risk.deadline]))
        return numbers

    def typical_costs(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.where(self.closed, np.inf, self.values @ self.risk.probabilities)

    def arc_sizes(self) -> Floats:
        return np.where(self.closed, np.inf, self.risk.arc_floors(self.values))

    def size_offset(self) -> float:
        return float(self.offsets.max())

    def columns(self) -> dict[str, Floats]:
        return dict(zip(map(str, self.names), self.values.T, strict=True))
