"""Fixed costs against an earlier release, which is taken from git and run in turn with this one."""

from __future__ import annotations

import json
import os
import statistics
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import robustsp as rsp

RELEASE, TURNS = "065f55e", 2
HERE = Path(__file__).resolve()


def _calls(data: Path) -> dict[str, list[Callable[[], Any]]]:
    """This runs under either release, so it uses public names alone."""
    rng, calls = np.random.default_rng(0), {}
    calls["a round of `price`"] = [
        partial(rsp.price, trip.with_costs(prizes=dict(enumerate(row[1:] / 1000, start=1))))
        for path in sorted((data / "routes/pricing").glob("*-50.csv"))
        for trip in [rsp.read_problem(data / f"routes/solomon/{path.stem[:-3]}.txt", customers=50)]
        for row in pd.read_csv(path, header=None, index_col=0).to_numpy()
    ]
    table = pd.read_csv(data / "manhattan/edges.csv", names=["id", "tail", "head"])
    hours = pd.read_csv(data / "manhattan/week.csv", header=None, index_col=0).to_numpy()
    city = rsp.fit_observations(table, hours * 1.0)
    pairs = rng.choice(city.nodes, (40, 2)).tolist()

    def within_a_limit(source: int, target: int) -> rsp.BudgetedProblem:
        time = rsp.Resource("nominal", 1200, deviation="deviation", gamma=3)
        return rsp.BudgetedProblem(city, source, target, 1, time)

    calls["a budgeted query"] = [lambda p=p: rsp.solve(within_a_limit(*p)) for p in pairs[:20]]
    calls["`solve_many`"] = [partial(rsp.solve_many, within_a_limit(*pairs[0]), pairs)]
    calls["a regret query"] = [
        lambda p=p: rsp.solve(rsp.RegretProblem(city, *p, "lower", "upper")) for p in pairs[:8]
    ]
    ends = [(v, v + 1) for v in range(256) if v % 16 < 15] + [(v, v + 16) for v in range(240)]
    grid = pd.DataFrame(ends + [pair[::-1] for pair in ends], columns=["tail", "head"])
    mean = rng.integers(1, 3, len(grid))
    calls["five best second moments, with ties"] = [
        partial(rsp.best_paths, rsp.SecondMomentProblem(grid, 0, 255, *moments), 5, time_limit=10)
        for moments in [(np.pi, np.e), (mean, 75 * (2 - mean))]
    ]
    return calls


def _seconds(call: Callable[[], Any]) -> float:
    first = timeit.timeit(call, number=1)
    return first if first > 0.2 else min(timeit.repeat(call, number=1, repeat=2))


def against_release(bench: Any) -> None:
    def timed(root: Path | str) -> dict[str, float]:
        environment = os.environ | {"PYTHONPATH": str(root)}
        return json.loads(subprocess.check_output([sys.executable, "-P", HERE], env=environment))

    with tempfile.TemporaryDirectory() as old:
        files = subprocess.check_output(
            ["git", "archive", RELEASE, "robustsp"], cwd=HERE.parents[1]
        )
        subprocess.run(["tar", "-x", "-C", old], input=files, check=True)
        turns = [(timed(old), timed(HERE.parents[1])) for _ in range(TURNS)]
    before, now = (pd.DataFrame(each).min() for each in zip(*turns, strict=True))
    print(f"\n| call | {RELEASE}, ms | now | faster |\n| --- | ---: | ---: | ---: |")
    for name, then in before.items():
        print(f"| {name} | {1000 * then:.1f} | {1000 * now[name]:.1f} | {then / now[name]:.2f}× |")


if __name__ == "__main__":
    work = _calls(Path(os.environ["ROBUSTSP_DATA"])).items()
    print(json.dumps({k: statistics.geometric_mean(map(_seconds, own)) for k, own in work}))
