"""The models of a risk over scenarios."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import LinearExpression

from robustsp.arrays import Floats, Ints
from robustsp.kinds.scenarios import deadline_formulation
from robustsp.kinds.scenarios.problem import ScenarioCore
from robustsp.milp.blueprint import Blueprint, Scope, add_flow
from robustsp.milp.sums import Pairs
from robustsp.milp.terms import constraints, products
from robustsp.uncertainty.risks import CountingRisk, Cvar, MeanStd, Worst


def build(
    model: pyo.Block, core: ScenarioCore, scope: Scope, formulation: str
) -> tuple[Any, Blueprint]:
    """`total_sum` makes total[s] the path's cost in scenario s, which has the probability p[s].

    worst, regret:  minimise worst,  with worst ≥ total[s] − shortest[s]           (`cover`)
    cvar:           minimise quantile + Σ p·overrun / (1 − level),
                    with quantile + overrun[s] ≥ total[s]                          (`cover`)
    mean-std:       minimise mean + z·std,  with mean = Σ p·total                  (`mean_sum`),
                    spread[s] = total[s] − mean (`cover`) and Σ p·spread² ≤ std²   (`cone`)

    For mean-std, each of the scope's weights q gives a row z·std ≥ q·spread in `tangents`.
    """
    if isinstance(core.risk, CountingRisk):
        return deadline_formulation.build(model, core, scope, formulation)
    x = add_flow(model, core, scope)
    kind = next(kind for risk, kind in _BLUEPRINTS.items() if isinstance(core.risk, risk))
    blueprint = kind(core, scope.graph)
    model.total = pyo.Var(blueprint.counted, domain=pyo.NonNegativeReals)

    def sums() -> Pairs:
        for s in blueprint.counted:
            scope.checkpoint()
            terms = products(core.values[scope.graph.rows, s], x)
            yield s, LinearExpression([*terms, -1 * model.total[s]]) == 0

    model.total_sum = constraints(sums(), scope.checkpoint)
    terms, cover = blueprint.add_risk(model, scope.tangents if formulation != "textbook" else ())
    model.cover = constraints(cover, scope.checkpoint)
    blueprint.add_sums(model, x, scope, formulation)
    return LinearExpression(terms), blueprint


class _RiskBlueprint(Blueprint, ABC):
    """A risk's own rows. `variables` are their names, and all are about as large as the risk."""

    core: ScenarioCore
    variables: ClassVar[tuple[str, ...]]

    @cached_property
    def counted(self) -> list[int]:
        """The scenarios that can matter."""
        return np.flatnonzero(self.core.risk.probabilities > 0).tolist()

    @abstractmethod
    def add_risk(self, model: pyo.Block, directions: Sequence[Floats]) -> tuple[list[Any], Pairs]:
        """Add the risk's variables; return the terms of the objective and the rows of `cover`."""

    @abstractmethod
    def risk_completion(self, model: pyo.Block, totals: Floats) -> Pairs:
        """The best values of the risk's variables for these totals in all scenarios."""

    def completion(self, model: pyo.ConcreteModel, rows: Ints) -> Pairs:
        yield from super().completion(model, rows)
        totals = self.core.totals(rows)
        yield model.total, totals[self.counted]
        yield from self.risk_completion(model, totals)

    def sizes(self, model: pyo.ConcreteModel, objective: float) -> Pairs:
        yield from super().sizes(model, objective)
        for name in ("total", *self.variables):
            yield model.component(name), objective


class _WorstBlueprint(_RiskBlueprint):
    variables = ("worst",)

    @cached_property
    def counted(self) -> list[int]:
        return list(range(len(self.core.names)))

    def add_risk(self, model: pyo.Block, directions: Sequence[Floats]) -> tuple[list[Any], Pairs]:
        model.worst = pyo.Var(domain=pyo.NonNegativeReals)
        offsets = self.core.offsets.tolist()
        return [model.worst], (
            (s, model.total[s] - model.worst <= offsets[s]) for s in self.counted
        )

    def risk_completion(self, model: pyo.Block, totals: Floats) -> Pairs:
        yield model.worst, max((totals - self.core.offsets).max(), 0.0)


class _CvarBlueprint(_RiskBlueprint):
    variables = ("quantile", "overrun")

    def add_risk(self, model: pyo.Block, directions: Sequence[Floats]) -> tuple[list[Any], Pairs]:
        assert isinstance(self.core.risk, Cvar)
        model.quantile = pyo.Var(domain=pyo.NonNegativeReals)
        model.overrun = pyo.Var(self.counted, domain=pyo.NonNegativeReals)
        overruns = products(self.core.risk.caps[self.counted], list(model.overrun.values()))
        cover = ((s, model.quantile + model.overrun[s] - model.total[s] >= 0) for s in self.counted)
        return [model.quantile, *overruns], cover

    def risk_completion(self, model: pyo.Block, totals: Floats) -> Pairs:
        quantile = totals[self.core.risk.weights(totals) > 0].min()
        yield model.quantile, quantile
        yield model.overrun, np.maximum(totals[self.counted] - quantile, 0.0)


class _MeanStdBlueprint(_RiskBlueprint):
    variables = ("mean", "std", "spread")

    def add_risk(self, model: pyo.Block, directions: Sequence[Floats]) -> tuple[list[Any], Pairs]:
        risk = self.core.risk
        counted = self.counted
        model.mean = pyo.Var(domain=pyo.NonNegativeReals)
        model.std = pyo.Var(domain=pyo.NonNegativeReals)
        model.spread = pyo.Var(counted)
        spreads = list(model.spread.values())
        chances = risk.probabilities[counted]
        mean = LinearExpression(products(chances, list(model.total.values())))
        model.mean_sum = pyo.Constraint(expr=mean == model.mean)
        squares = sum(chance * d**2 for chance, d in zip(chances.tolist(), spreads, strict=True))
        model.cone = pyo.Constraint(expr=squares - model.std**2 <= 0)
        model.tangents = pyo.ConstraintList()
        for q in directions:
            if lean := products((q - risk.probabilities)[counted], spreads):
                model.tangents.add(LinearExpression(lean) <= risk.z * model.std)
        cover = ((s, model.spread[s] + model.mean - model.total[s] == 0) for s in counted)
        return [model.mean, risk.z * model.std], cover

    def risk_completion(self, model: pyo.Block, totals: Floats) -> Pairs:
        mean, std = self.core.risk.moments(totals)
        yield model.mean, mean
        yield model.std, std
        yield model.spread, totals[self.counted] - mean


_BLUEPRINTS: dict[type, type[_RiskBlueprint]] = {
    Worst: _WorstBlueprint,
    Cvar: _CvarBlueprint,
    MeanStd: _MeanStdBlueprint,
}
