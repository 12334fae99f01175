"""One adversary for a whole model: the worst case, or a risk, of a load on the arcs."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike
from pyomo.core.expr.numeric_expr import LinearExpression, SumExpression

from robustsp.arrays import Floats, Ints
from robustsp.collector import collector_paused
from robustsp.errors import InputError, check_choice
from robustsp.kinds.scenarios.problem import Scenarios, probabilities_of, scenario_values
from robustsp.milp.sums import Pairs
from robustsp.milp.terms import constraints, products, variables
from robustsp.modeling.blocks import check_block, move_components
from robustsp.modeling.building import check_numbering
from robustsp.modeling.demands import by_row
from robustsp.modeling.record import Record, as_built, leave, name_of
from robustsp.network import Network, NetworkLike, as_network, values_of
from robustsp.network.quantities import Quantity
from robustsp.solvers.expressions import weighted_sum
from robustsp.uncertainty.risks import RISKS, Cvar, MeanStd, Risk, Worst, risk_called
from robustsp.uncertainty.sets import Budget, read_set
from robustsp.uncertainty.sums import Cost
from robustsp.uncertainty.worst_cases import Ball, Polytope


@collector_paused()
def add_worst_case(
    block: pyo.Block, network: NetworkLike, load: Any, cost: Cost | Quantity
) -> None:
    """Give a block a `value`: the most that a load on the arcs can cost.

    That is the largest Σ (nominal + deviation · ξ) · load over the cost's uncertainty set, so all
    that adds to the load meets the same bad day. Like a path's `value`, it only goes down.

    Parameters
    ----------
    block
        One block, which is part of a concrete model or is being made by its rule.
    network
        A `Network`, a table of arcs or a networkx graph.
    load
        A linear expression for each row of the network, or a mapping for some rows.
    cost
        A `Cost` with any uncertainty set. An arc on which it is infinite can carry no load.

    Returns
    -------
    None
        So it serves as the body of a block's rule.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> roads = rsp.read_network("instances/roads.csv")
    >>> trip = rsp.BudgetedProblem(roads, "Depot", "Port", "time")
    >>> model = pyo.ConcreteModel()
    >>> model.fleet, model.bad_day = pyo.Block(), pyo.Block()
    >>> rsp.add_trips(model.fleet, [trip, trip])
    >>> slow = rsp.Cost("time", deviation="delay", gamma=1)
    >>> rsp.add_worst_case(model.bad_day, roads, model.fleet.load, slow)
    >>> model.goal = pyo.Objective(expr=model.bad_day.value)
    >>> print(rsp.solve_model(model).status)
    optimal
    """
    check_block(block, "add_worst_case")
    network = as_network(network)
    cost = cost if isinstance(cost, Cost) else Cost(cost)
    nominal = values_of(network, cost.nominal, "cost")
    given = 0 if cost.deviation is None else cost.deviation
    deviation = values_of(network, given, "deviation of cost")
    if cost.within is None:
        deviation = deviation if cost.gamma else np.zeros(len(deviation))
        own = read_set(network, "cost", deviation, None, Budget(min(cost.gamma or 0, len(nominal))))
    else:
        own = read_set(network, "cost", deviation, cost.gamma, cost.within)
    rows, loads, closed = _loads(block, network, load, np.isinf(nominal + deviation))
    kind = _WithinBall if isinstance(own, Ball) else _WithinBudgets
    _add(block, "add_worst_case", kind(nominal[rows], own, rows), loads, closed)


@collector_paused()
def add_risk(
    block: pyo.Block,
    network: NetworkLike,
    load: Any,
    scenarios: Scenarios,
    risk: str = "cvar",
    level: float = 0.9,
    z: float = 1.645,
    probabilities: ArrayLike | None = None,
) -> None:
    """Give a block a `value`: a risk of the totals Σ scenario · load, one for each scenario.

    Like a path's `value`, it only goes down.

    Parameters
    ----------
    block, network, load
        As in `add_worst_case`.
    scenarios, level, z, probabilities
        As in `ScenarioProblem`. An arc that is infinite in any scenario can carry no load.
    risk
        `"mean"`, `"worst"`, `"cvar"` or `"mean-std"`.

    Returns
    -------
    None
        So it serves as the body of a block's rule.
    """
    check_block(block, "add_risk")
    taken = ("mean", "worst", "cvar", "mean-std")
    if isinstance(risk, str) and risk in RISKS and risk not in taken:
        raise InputError(
            f"add_risk does not take the risk {risk}. Choose from: {', '.join(taken)}."
        )
    check_choice("risk", risk, taken)
    network = as_network(network)
    values, names = scenario_values(network, scenarios)
    measure = risk_called(risk, probabilities_of(probabilities, names), level, z)
    rows, loads, closed = _loads(block, network, load, np.asarray(np.isinf(values).any(axis=1)))
    is_mean = isinstance(measure, Cvar) and not measure.level
    kind = _Mean if is_mean else _BY_RISK[type(measure)]
    _add(block, "add_risk", kind(values[rows], measure), loads, closed)


class Adversary(ABC):
    """The rows that hold a block's `value` above a convex function of the loads."""

    # Whether more load never lowers the value. A spread can fall when a load rises.
    is_monotone: ClassVar[bool] = True

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    @abstractmethod
    def write(self, block: pyo.Block, loads: list[Any]) -> Any:
        """Add the variables and rows, and return the expression of the value."""

    @abstractmethod
    def completion(self, block: pyo.Block, amounts: Floats) -> Pairs:
        """The values of those variables at which the value is true, for loads of these amounts."""


@dataclass(eq=False)
class AdversaryRecord(Record):
    adversary: Adversary
    loads: list[Any]


class _WithinBudgets(Adversary):
    """The dual of the adversary's LP, with a price for each group k of each budget:

    value = Σ nominal·load + Σ limit[k]·price[k] + Σ excess,
    Σ (k of a) weight[k, a]·price[k] + excess[a] ≥ deviation[a]·load[a]      (`protection`).
    """

    def __init__(self, nominal: Floats, own: Any, rows: Ints) -> None:
        self._nominal, self._rows = nominal, rows
        self._set: Polytope = own
        self._deviation = own.deviation[rows]
        self._deviating = np.flatnonzero(self._deviation)
        starts = np.cumsum([0, *(len(each.limit) for each in own.budgets)])
        self._group = np.array(
            [n + b.group[rows] for n, b in zip(starts, own.budgets, strict=False)]
        ).T
        self._weight = np.array([each.weight[rows] for each in own.budgets]).T
        # No group can spend more than all its arcs weigh, which makes an infinite limit finite.
        most = np.bincount(self._group.ravel(), self._weight.ravel(), starts[-1])
        self._limit = np.minimum(np.concatenate([each.limit for each in own.budgets]), most)

    def write(self, block: pyo.Block, loads: list[Any]) -> Any:
        if not len(self._deviating):
            return _weighted(self._nominal, loads)
        block.price = variables(range(len(self._limit)), 1, domain=pyo.NonNegativeReals)
        block.excess = variables(
            self._rows[self._deviating].tolist(), 1, domain=pyo.NonNegativeReals
        )

        def protection() -> Pairs:
            for place in self._deviating.tolist():
                row = int(self._rows[place])
                prices = [block.price[group] for group in self._group[place].tolist()]
                cover = LinearExpression(
                    [*products(self._weight[place], prices), block.excess[row]]
                )
                yield row, cover - float(self._deviation[place]) * loads[place] >= 0

        block.protection = constraints(protection(), lambda: None)
        dual = [*products(self._limit, list(block.price.values())), *block.excess.values()]
        return _weighted(self._nominal, loads, *dual)

    def completion(self, block: pyo.Block, amounts: Floats) -> Pairs:
        if not len(self._deviating):
            return
        gains = np.maximum(self._deviation * amounts, 0.0)
        loaded = np.flatnonzero(gains)
        prices = np.concatenate(self._set.solution(self._rows[loaded], gains[loaded])[1])
        covered = (prices[self._group] * self._weight).sum(axis=1)
        yield block.price, prices
        yield block.excess, np.maximum(gains - covered, 0.0)[self._deviating]


class _WithinBall(Adversary):
    """value = Σ nominal·load + radius·norm, with Σ exposure² ≤ norm² (`ball`).

    There is an exposure deviation[a]·load[a] for each arc that deviates, and then one
    Σ factor[a, f]·load[a] for each factor f (`exposure_sum`).
    """

    is_monotone = False

    def __init__(self, nominal: Floats, own: Any, rows: Ints) -> None:
        self._nominal, self._radius = nominal, own.radius
        self._deviation, self._factors = own.deviation[rows], own.factors[rows]
        self._deviating = np.flatnonzero(self._deviation)
        self._count = (len(self._deviating) + self._factors.shape[1]) * bool(own.radius)

    def write(self, block: pyo.Block, loads: list[Any]) -> Any:
        if not self._count:
            return _weighted(self._nominal, loads)
        block.norm = pyo.Var(domain=pyo.NonNegativeReals)
        block.exposure = variables(range(self._count), 1)
        sums = [float(self._deviation[place]) * loads[place] for place in self._deviating.tolist()]
        sums += [_weighted(factor, loads) for factor in self._factors.T]
        equalities = ((n, block.exposure[n] - each == 0) for n, each in enumerate(sums))
        block.exposure_sum = constraints(equalities, lambda: None)
        squares = sum(each**2 for each in block.exposure.values())
        block.ball = pyo.Constraint(expr=squares - block.norm**2 <= 0)
        return _weighted(self._nominal, loads, self._radius * block.norm)

    def completion(self, block: pyo.Block, amounts: Floats) -> Pairs:
        if self._count:
            exposures = np.r_[(self._deviation * amounts)[self._deviating], amounts @ self._factors]
            yield block.exposure, exposures
            yield block.norm, math.hypot(*exposures.tolist())


class _OfScenarios(Adversary):
    """`values` has a row for each load. Scenario s has the total y[s] = Σ values[a, s]·load[a]."""

    def __init__(self, values: Floats, risk: Risk) -> None:
        self._values = np.asfortranarray(values)  # A scenario's values are read together.
        self._risk = risk
        self._likely = np.flatnonzero(risk.probabilities > 0).tolist()

    def _total(self, scenario: int, loads: list[Any], *others: Any) -> Any:
        return _weighted(self._values[:, scenario], loads, *others)

    def _mean(self, loads: list[Any]) -> Any:
        return _weighted(self._values @ self._risk.probabilities, loads)


class _Mean(_OfScenarios):
    def write(self, block: pyo.Block, loads: list[Any]) -> Any:
        return self._mean(loads)

    def completion(self, block: pyo.Block, amounts: Floats) -> Pairs:
        return iter(())


class _Worst(_OfScenarios):
    """value = worst, with worst ≥ y[s] (`cover`)."""

    def write(self, block: pyo.Block, loads: list[Any]) -> Any:
        block.worst = pyo.Var()
        every = range(self._values.shape[1])
        cover = ((s, self._total(s, loads, -block.worst) <= 0) for s in every)
        block.cover = constraints(cover, lambda: None)
        return LinearExpression([block.worst])

    def completion(self, block: pyo.Block, amounts: Floats) -> Pairs:
        yield block.worst, (amounts @ self._values).max()


class _Cvar(_OfScenarios):
    """value = quantile + Σ p·overrun / (1 − level), with quantile + overrun[s] ≥ y[s] (`cover`)."""

    _risk: Cvar

    def write(self, block: pyo.Block, loads: list[Any]) -> Any:
        block.quantile = pyo.Var()
        block.overrun = pyo.Var(self._likely, domain=pyo.NonNegativeReals)
        cover = (
            (s, self._total(s, loads, -block.quantile, -block.overrun[s]) <= 0)
            for s in self._likely
        )
        block.cover = constraints(cover, lambda: None)
        overruns = products(self._risk.caps[self._likely], list(block.overrun.values()))
        return LinearExpression([block.quantile, *overruns])

    def completion(self, block: pyo.Block, amounts: Floats) -> Pairs:
        totals = amounts @ self._values
        quantile = totals[self._risk.weights(totals) > 0].min()
        yield block.quantile, quantile
        yield block.overrun, np.maximum(totals[self._likely] - quantile, 0.0)


class _MeanStd(_OfScenarios):
    """value = mean + z·std, with spread[s] = y[s] − mean (`cover`), Σ p·spread² ≤ std² (`cone`)."""

    is_monotone = False

    @property
    def _centred(self) -> Floats:
        return self._values - (self._values @ self._risk.probabilities)[:, None]

    def write(self, block: pyo.Block, loads: list[Any]) -> Any:
        block.std = pyo.Var(domain=pyo.NonNegativeReals)
        block.spread = pyo.Var(self._likely)
        centred, chances = self._centred, self._risk.probabilities.tolist()
        cover = ((s, _weighted(centred[:, s], loads, -block.spread[s]) == 0) for s in self._likely)
        block.cover = constraints(cover, lambda: None)
        squares = sum(chances[s] * block.spread[s] ** 2 for s in self._likely)
        block.cone = pyo.Constraint(expr=squares - block.std**2 <= 0)
        return self._mean(loads) + self._risk.z * block.std

    def completion(self, block: pyo.Block, amounts: Floats) -> Pairs:
        spreads = amounts @ self._centred
        yield block.spread, spreads[self._likely]
        yield block.std, math.sqrt(self._risk.probabilities @ spreads**2)


_BY_RISK: dict[type, type[_OfScenarios]] = {Worst: _Worst, Cvar: _Cvar, MeanStd: _MeanStd}


def _weighted(weights: Floats, loads: list[Any], *others: Any) -> Any:
    """Σ weight·load, and any further terms. Pyomo's own + would make a term for every load."""
    return SumExpression([weighted_sum(weights, loads), LinearExpression([0, *others])])


def _loads(
    block: pyo.Block, network: Network, given: Any, is_closed: np.ndarray
) -> tuple[Ints, list[Any], dict[int, Any]]:
    """The open rows that have a load, those loads, and the loads of the closed rows."""
    try:
        check_numbering(network)
        loads = by_row(given, len(network.arcs), "load")
        for row, each in loads.items():
            _check_linear(each, row)
    except InputError as error:
        raise InputError(f"{name_of(block)}: {error}") from None
    rows = [row for row in sorted(loads) if not is_closed[row]]
    closed = {row: each for row, each in loads.items() if is_closed[row]}
    return np.array(rows, dtype=np.intp), [loads[row] for row in rows], closed


def _check_linear(load: Any, row: int) -> None:
    if isinstance(load, int | float | np.number) and math.isfinite(load):
        return
    is_numeric = hasattr(load, "polynomial_degree") and load.is_numeric_type()
    if not is_numeric or load.polynomial_degree() not in (0, 1):
        raise InputError(f"the load of row {row} must be a linear expression, not {load}.")


def _add(
    block: pyo.Block, caller: str, adversary: Adversary, loads: list[Any], closed: dict[int, Any]
) -> None:
    draft = pyo.ConcreteModel()
    draft.value = pyo.Expression(expr=adversary.write(draft, loads))
    if closed:
        unloaded = ((row, LinearExpression([0]) + each == 0) for row, each in closed.items())
        draft.closed = constraints(unloaded, lambda: None)
    names = [name for name in move_components(draft, block, caller) if name != "closed"]
    leave(block, AdversaryRecord(**as_built(block, names), adversary=adversary, loads=loads))
