"""An everyday input of any size: a town with delays by district, its files and its fleets."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import robustsp as rsp
from benchmarks.cliffs import grid

ROBUST_TIME = rsp.Cost("time", deviation="delay", gamma=3)
_DISTRICTS_A_SIDE = 4
_ZONES = 20


@dataclass(frozen=True)
class Town:
    """A square grid of two-way streets. `count` is the number of trips, paths, days or the like."""

    side: int
    count: int = 20
    day_count: int = 30

    @cached_property
    def places(self) -> pd.DataFrame:
        node = np.arange(self.side**2)
        north, east = divmod(node, self.side)
        return pd.DataFrame({"node": node, "lon": 11 + 0.0015 * east, "lat": 50 + 0.001 * north})

    @cached_property
    def arcs(self) -> pd.DataFrame:
        arcs = grid(self.side)[0].arcs
        rng = np.random.default_rng(1)
        north, east = np.array(divmod(arcs["tail"], self.side)) * _DISTRICTS_A_SIDE // self.side
        arcs["district"] = north * _DISTRICTS_A_SIDE + east
        arcs["length"] = rng.uniform(80, 140, len(arcs)).round(1)
        arcs["maxspeed"] = rng.choice(["30", "50", "70"], len(arcs), p=[0.6, 0.3, 0.1])
        arcs["time"] = (3.6 * arcs["length"] / arcs["maxspeed"].astype(float)).round(1)
        arcs["delay"] = (arcs["time"] * rng.exponential(0.3, len(arcs))).round(1)
        arcs["worst"] = arcs["time"] + arcs["delay"]
        arcs["variance"] = (10 * arcs["delay"]) ** 2
        return arcs

    @cached_property
    def network(self) -> rsp.Network:
        return rsp.Network(self.arcs, coordinates=self.places)

    @cached_property
    def days(self) -> pd.DataFrame:
        """Each day's times. A district's delays come together."""
        rng = np.random.default_rng(2)
        jams = rng.exponential(1, (_DISTRICTS_A_SIDE**2, self.day_count))[self.arcs["district"]]
        jams *= rng.uniform(0.5, 1.5, jams.shape)
        times = self.arcs[["time"]].to_numpy() + self.arcs[["delay"]].to_numpy() * jams
        return pd.DataFrame(times.round(1)).add_prefix("day")

    @property
    def wide(self) -> pd.DataFrame:
        return pd.concat([self.arcs[["tail", "head"]], self.days], axis=1)

    @cached_property
    def feed(self) -> pd.DataFrame:
        return self.wide.melt(["tail", "head"], var_name="day", value_name="seconds")

    @property
    def trip(self) -> tuple[rsp.Network, int, int]:
        """The network, and two nodes that lie half the town apart in both directions."""
        corner = self.side // 4 * (self.side + 1)
        return self.network, corner, 3 * corner

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """`count` pairs that lead from a few zones to anywhere."""
        rng = np.random.default_rng(3)
        nodes = rng.permutation(self.side**2)
        sources = rng.choice(nodes[:_ZONES], self.count).tolist()
        return list(zip(sources, rng.choice(nodes[_ZONES:], self.count).tolist(), strict=True))

    @cached_property
    def plain(self) -> rsp.BudgetedProblem:
        return rsp.BudgetedProblem(*self.trip, "time")

    @cached_property
    def robust(self) -> rsp.BudgetedProblem:
        return rsp.BudgetedProblem(*self.trip, ROBUST_TIME)

    @cached_property
    def limit(self) -> float:
        """A little more than the least robust time."""
        return 1.05 * (rsp.solve(self.robust).objective or 0)

    @cached_property
    def limited(self) -> rsp.BudgetedProblem:
        in_time = rsp.Resource("time", self.limit, deviation="delay", gamma=3)
        return rsp.BudgetedProblem(*self.trip, "length", in_time)

    @cached_property
    def regret(self) -> rsp.RegretProblem:
        return rsp.RegretProblem(*self.trip, "time", "worst")

    @cached_property
    def moment(self) -> rsp.SecondMomentProblem:
        return rsp.SecondMomentProblem(*self.trip, "time", "variance")

    @cached_property
    def scenarios(self) -> rsp.ScenarioProblem:
        return rsp.ScenarioProblem(*self.trip, self.days)

    @cached_property
    def result(self) -> rsp.Result:
        return rsp.solve(self.limited)

    @cached_property
    def cap(self) -> float:
        """A cap on each arc's load that the quickest paths of the `pairs` break."""
        table = rsp.solve_many(self.plain, self.pairs)
        loads = np.bincount(np.concatenate(table["arcs"].tolist()))
        busiest_source = table["source"].value_counts().max()
        return max(0.5 * loads.max(), 0.6 * busiest_source) // 1 + 1

    def fleet(
        self, add: Callable[..., None], problem: rsp.Problem, **options: Any
    ) -> pyo.ConcreteModel:
        """The least sum of the values of all `pairs`, within the `cap`."""
        model = pyo.ConcreteModel()
        model.fleet = pyo.Block()
        add(model.fleet, [problem.between(*pair) for pair in self.pairs], **options)
        rows = range(len(self.arcs))
        model.cap = pyo.Constraint(rows, rule=lambda _, row: model.fleet.load[row] <= self.cap)
        model.goal = pyo.Objective(expr=model.fleet.value)
        return model

    def one_tree(self) -> None:
        ends = self.arcs["tail"].to_numpy(), self.arcs["head"].to_numpy()
        dijkstra(csr_array((self.arcs["time"].to_numpy(), ends)), indices=self.trip[1])

    def file(self, name: str) -> str:
        """Write one of the town's files into the current folder, unless it is there."""
        writers: dict[str, Callable[[str], object]] = {
            "town.csv": lambda path: self.arcs.to_csv(path, index=False),
            "days.csv": lambda path: self.wide.to_csv(path, index=False),
            "pairs.csv": lambda path: pd.DataFrame(self.pairs, columns=["u", "v"]).to_csv(path),
            "problem.json": lambda path: rsp.write_problem(self.limited, path),
            "runs.toml": lambda path: Path(path).write_text(self._config()),
            "runs": lambda path: rsp.run_experiment(self.file("runs.toml"), path),
        }
        if name in writers and not Path(name).exists():
            writers[name](name)
        return name

    def _config(self) -> str:
        lines = ["version = 1", "[[instances]]", 'generator = "grid"', "parameters = {rows = 5}"]
        lines += [f"seeds = {list(range(self.count))}", "[[methods]]", 'name = "auto"']
        return "\n".join(lines)
