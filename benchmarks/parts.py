"""What each part of the budgeted search earns: its time on each family with that part off."""

from __future__ import annotations

import statistics
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import robustsp as rsp
from benchmarks import cliffs, queries
from benchmarks.measure import Bench, in_a_process
from benchmarks.tables import Rows, times
from robustsp.kinds.budgeted import threshold
from robustsp.kinds.budgeted.tuning import BudgetedTuning
from robustsp.options import Options
from robustsp.problems import core_of
from robustsp.search.tuning import Tuning
from robustsp.solving.request import Request

LIMIT = 3.0
# A part is switched off by a tuning, or else by giving one name another value.
PARTS: dict[str, BudgetedTuning | tuple[Any, str, Any]] = {
    "packed labels": (threshold, "label_packed", lambda *_: None),
    "labels before the dual": BudgetedTuning(blind_labels_a_quantity=0),
    "labels for one resource": (threshold, "has_one_resource", lambda _: False),
    "their further trees": BudgetedTuning(further_prices=()),
    "beams that bound a box": (BudgetedTuning, "width_of_a_beam", lambda *_: None),
    "beams in turn with labels": BudgetedTuning(widest=0),
    "the beam heuristic": BudgetedTuning(checkpoints_before_the_heuristic=10**9),
    "the fan of multipliers": (BudgetedTuning, "wants_fan", lambda *_: False),
}


def _families() -> dict[str, list[rsp.Problem]]:
    ten = [number for number in range(1, 25) if number not in queries.ONE_RESOURCE]
    found: dict[str, Iterable[queries.Query]] = {
        "OR-Library, one resource": queries.orlib(queries.ONE_RESOURCE),
        "OR-Library, ten resources": queries.orlib(ten),
        "OR-Library with deviations": queries.lu_gzara(4),
        "100×100, certain": queries.grids(100, [0], 6),
        "25×25": queries.grids(25, [1, 3, 6]),
        "125×125": queries.grids(125, [1, 6, 20]),
    }
    families = {name: [each.problem() for each in own] for name, own in found.items()}
    hard = {name: make for name, make in cliffs.FAMILIES.items() if "regret" not in name}
    return families | {name: [make(seed=n) for n in (0, 1)] for name, make in hard.items()}


def _timed(families: dict[str, list[rsp.Problem]], off: str | None) -> dict[str, tuple[float, int]]:
    """For each family, the geometric mean of its seconds, and how many problems stay open."""
    switch = BudgetedTuning() if off is None else PARTS[off]
    if isinstance(switch, tuple):
        setattr(*switch)
        switch = BudgetedTuning()
    options = Options(method="threshold", time_limit=LIMIT, tuning=Tuning((switch,)))
    request = Request.of("budgeted", options)

    def run(solve: Callable[[], rsp.Result]) -> tuple[float, bool]:
        first = solve()
        again = [solve() for _ in range(4 if first.stats["seconds"]["total"] < 0.05 else 0)]
        seconds = min(each.stats["seconds"]["total"] for each in [first, *again])
        return seconds, first.stop_reason != "finished"

    outcome = {}
    for name, problems in families.items():
        runs = [run(partial(request.answer, core_of(each))) for each in problems]
        outcome[name] = statistics.geometric_mean(s for s, _ in runs), sum(o for _, o in runs)
    return outcome


def budgeted_parts(bench: Bench) -> Rows:
    families = _families()
    whole = in_a_process(partial(_timed, families, None))
    for part in PARTS:
        without = in_a_process(partial(_timed, families, part))
        ratios = {name: without[name][0] / whole[name][0] for name in families}
        bench.records += [{"set": part, "query": name, "ratio": r} for name, r in ratios.items()]
        most = max(ratios, key=ratios.__getitem__)
        yield {
            "Without": part,
            "Slowed most": most,
            "By": times(ratios[most], without[most][1] > whole[most][1]),
            "Proofs lost": sum(without[name][1] - whole[name][1] for name in families),
        }
