"""A model on robustsp beside its twin in plain Pyomo on HiGHS. Building counts for both."""

from __future__ import annotations

import math
import resource
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import highspy

import robustsp as rsp
from benchmarks.measure import Bench, in_a_process
from benchmarks.tables import figure

Make = Callable[[], Any]


class Run(NamedTuple):
    """Of a model that minimises. With no plan, the objective is infinite."""

    seconds: float
    objective: float
    bound: float
    is_proved: bool
    gigabytes: float

    @property
    def gap(self) -> float:
        if self.is_proved:
            return 0.0
        return (
            min((self.objective - self.bound) / abs(self.objective), 1.0) if self.has_plan else 1.0
        )

    @property
    def has_plan(self) -> bool:
        return self.objective < math.inf

    def __str__(self) -> str:
        if self.is_proved:
            return f"{figure(self.seconds)} s"
        return f"gap {figure(100 * self.gap)} %" if self.has_plan else "no plan"


def _peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def _by_robustsp(make: Make, cap: float, gap: float) -> Run:
    start = time.perf_counter()
    model = make()
    left = max(cap - (time.perf_counter() - start), 0.0)
    result = rsp.solve_model(model, time_limit=left, gap=gap)
    objective = math.inf if result.objective is None else result.objective
    bound = -math.inf if result.bound is None else result.bound
    is_proved = result.status in ("optimal", "infeasible") or result.stop_reason == "gap"
    return Run(time.perf_counter() - start, objective, bound, is_proved, _peak_gigabytes())


def _by_highs(make: Make, cap: float) -> Run:
    """An LP file is Pyomo's quickest way to HiGHS."""
    start = time.perf_counter()
    make().write("twin.lp")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel("twin.lp")
    left = max(cap - (time.perf_counter() - start), 1.0)
    for name, value in {"mip_rel_gap": 0.0, "threads": 1, "time_limit": left}.items():
        highs.setOptionValue(name, value)
    highs.run()
    info = highs.getInfo()
    is_proved = highs.getModelStatus().name in ("kOptimal", "kInfeasible")
    objective = info.objective_function_value if info.primal_solution_status == 2 else math.inf
    bound = info.mip_dual_bound if info.mip_node_count >= 0 else -math.inf
    bound = objective if is_proved else bound
    return Run(time.perf_counter() - start, objective, bound, is_proved, _peak_gigabytes())


def ours(bench: Bench, name: str, make: Make, cap: float, gap: float = 0.0) -> Run:
    run = in_a_process(partial(_by_robustsp, make, cap, gap))
    bench.records.append({"query": name, "contender": "robustsp"} | run._asdict())
    return run


def by_hand(bench: Bench, name: str, make: Make, cap: float, other: Run) -> Run:
    """The twin's run. Neither may have a plan below the `other`'s bound."""
    run = in_a_process(partial(_by_highs, make, cap))
    bench.records.append({"query": name, "contender": "by hand"} | run._asdict())
    check(bench, name, other, run.objective)
    check(bench, name, run, other.objective)
    return run


def check(bench: Bench, name: str, run: Run, attained: float, share: float = 1e-5) -> None:
    """Record a disagreement if a run's bound is above an objective that some plan attains."""
    if run.bound > attained + share * abs(attained):
        bench.disagreements.append(f"{name}: a bound of {run.bound}, but a plan of {attained}")
