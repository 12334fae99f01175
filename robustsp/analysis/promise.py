"""A time that a path keeps on occasions to come, by split conformal prediction."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Generic

import numpy as np
import pandas as pd

from robustsp.analysis.fitted import fitted_quantity
from robustsp.analysis.observations import observed_scenarios
from robustsp.arrays import Floats
from robustsp.display import html_table, route_text
from robustsp.errors import InputError, check_number, check_whole
from robustsp.io.feeds.table import Observations
from robustsp.kinds.scenarios.problem import ScenarioCore
from robustsp.problems import Problem, checked_problem, core_of
from robustsp.problems.base import remade
from robustsp.result import Result
from robustsp.shapes import Worst
from robustsp.solving.solve import solve


@dataclass(frozen=True)
class Promise(Generic[Worst]):
    """A path with a time that it keeps.

    Attributes
    ----------
    result
        The solve that chose the path. Its objective is no promise.
    deadline
        The total that is promised; None if there is no path.
    level
        The share of like occasions on which such promises are kept. It is at least the one asked.
    occasions
        The number of occasions that set the deadline.
    """

    result: Result[Worst]
    deadline: float | None
    level: float
    occasions: int

    def __str__(self) -> str:
        if self.deadline is None or self.result.path is None:
            return f"Nothing can be promised: {self.result.message}."
        return (
            f"Allow {self.deadline:.6g} from {self.result.path[0]} to {self.result.path[-1]}: this "
            f"path is expected to keep that on {100 * self.level:.3g} % of occasions like the "
            f"{self.occasions:,} on which it was measured."
        )

    def _repr_pretty_(self, printer: Any, is_a_cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        lines = [("promise", str(self))]
        if self.result.path is not None:
            lines.append(("path", route_text(self.result.path)))
        return html_table("Promise", lines)


def promise(
    problem: Problem[Worst],
    level: float = 0.9,
    observations: Observations | None = None,
    seed: int = 0,
    **options: Any,
) -> Promise[Worst]:
    """A path, and a total that it keeps on a share `level` of like occasions to come.

    The deadline is the ⌈level · (n + 1)⌉-th smallest total over n occasions that had no part in
    choosing the path. A new occasion that is like them is equally likely to take any rank among
    them, so the share holds on average over such promises, whatever the distribution.

    Parameters
    ----------
    level
        The share of occasions to be on time, above 0 and below 1.
    observations
        The n occasions, as a wide table such as `observed_scenarios` makes. Without them, a
        `ScenarioProblem` of equal probabilities gives up between a third and half of its own.
        The very occasions that the problem was fitted on are refused.
    seed
        For that random split.
    options
        For `solve`.

    Examples
    --------
    >>> roads = rsp.read_network("instances/roads.csv")
    >>> trip = rsp.BudgetedProblem(roads, "Depot", "Port", "time")
    >>> made = rsp.promise(trip, 0.9, "instances/roads-days.csv")
    >>> made.occasions, round(made.level, 3)
    (60, 0.902)
    """
    chooser, calibration = set_apart(problem, level, observations, seed)
    return calibration.promise(solve(chooser, **options))


@dataclass(frozen=True, eq=False)
class Calibration:
    """Occasions that chose no path, with a row an arc; and the rank of the deadline among them."""

    values: Floats
    rank: int

    @property
    def level(self) -> float:
        return self.rank / (self.values.shape[1] + 1)

    def deadline(self, arcs: list[int] | None) -> float | None:
        return (
            None if arcs is None else float(np.sort(self.values[arcs].sum(axis=0))[self.rank - 1])
        )

    def promise(self, result: Result) -> Promise:
        return Promise(result, self.deadline(result.arcs), self.level, self.values.shape[1])


def set_apart(
    problem: Problem, level: float, observations: Observations | None, seed: int
) -> tuple[Problem, Calibration]:
    """The problem that is to choose the path, and the occasions that are to set the deadline."""
    core = core_of(checked_problem(problem, Problem))
    rng = np.random.default_rng(check_whole("seed", seed))
    if check_number("level", level, 0, 1) in (0, 1):
        raise InputError(
            f"level must lie between 0 and 1; no number of occasions promises {level}."
        )
    share = Fraction(float(level)).limit_denominator(10**12)  # So that 0.9 · 10 is 9.
    needed = math.ceil(share / (1 - share))

    def rank(count: int) -> int:
        return math.ceil(share * (count + 1))

    if observations is not None:
        values = observed_scenarios(problem.network, observations).to_numpy()
        if (count := values.shape[1]) < needed:
            raise InputError(f"a promise at level {level:g} needs {needed} occasions, not {count}.")
        _check_unseen(problem, values)
        return problem, Calibration(values, rank(count))
    if not isinstance(core, ScenarioCore) or not core.risk.are_alike:
        what = "unequal probabilities" if isinstance(core, ScenarioCore) else "no scenarios"
        raise InputError(f"this problem has {what}, so a promise needs observations.")
    if (total := len(core.names)) <= needed:
        raise InputError(
            f"a promise at level {level:g} needs {needed + 1} scenarios, not {total}: {needed} to "
            "set the deadline, and at least one to choose the path."
        )
    sizes = range(max(needed, total // 2), max(needed, total // 3) - 1, -1)
    count = min(sizes, key=lambda count: Fraction(rank(count), count + 1))
    is_held = rng.permutation(total) < count
    names = pd.Index(core.names, tupleize_cols=False)[~is_held]
    chosen_on = pd.DataFrame(core.values[:, ~is_held], columns=names)
    chooser = remade(problem, scenarios=chosen_on, probabilities=None)
    return chooser, Calibration(core.values[:, is_held], rank(count))


def _check_unseen(problem: Problem, values: Floats) -> None:
    core = core_of(problem)
    if isinstance(core, ScenarioCore):
        own, given = (
            Counter(each.tobytes() for each in table.T.astype(np.float32) + 0)
            for table in (core.values, values)
        )
        # Where occasions repeat anyway, two tables may share some by chance.
        is_coarse = max(own.values()) > 1 and max(given.values()) > 1
        if (own <= given or given <= own) if is_coarse else own & given:
            raise InputError(
                f"{(own & given).total():,} of the observations are the problem's own scenarios, "
                "which chose the path. Give other occasions, or none to have these split."
            )
    if (name := fitted_quantity(problem, values)) is not None:
        raise InputError(
            f"the problem's {name!r} was fitted on these very observations, so the path looks too "
            "good on them. Fit on some occasions, and give the other occasions as observations."
        )
