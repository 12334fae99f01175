"""The models of a risk over scenarios."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import LinearExpression

from robustsp.arrays import Floats, Ints
from robustsp.models import deadlines
from robustsp.models.paths import Blueprint, Scope, add_flow
from robustsp.models.terms import constraints, products
from robustsp.problems import ScenarioCore


def build(
    model: pyo.Block,
    core: ScenarioCore,
    scope: Scope,
    formulation: str,
    directions: Sequence[Floats] = (),
) -> tuple[Any, Blueprint]:
    """`total_sum` makes total[s] the path's cost in scenario s, which has the probability p[s].

    worst, regret:  minimise worst,  with worst ≥ total[s] − shortest[s]           (`cover`)
    cvar:           minimise quantile + Σ p·overrun / (1 − level),
                    with quantile + overrun[s] ≥ total[s]                          (`cover`)
    mean-std:       minimise mean + z·std,  with mean = Σ p·total                  (`mean_sum`),
                    spread[s] = total[s] − mean (`cover`) and Σ p·spread² ≤ std²   (`cone`)

    For mean-std, each of the weights q in `directions` gives a row z·std ≥ q·spread in `tangents`.
    """
    if core.risk.counts:
        return deadlines.build(model, core, scope, formulation)
    x = add_flow(model, core, scope)
    risk, p = core.risk, core.risk.probabilities
    is_largest = risk.name in ("worst", "regret")
    counted = np.flatnonzero(is_largest | (p > 0)).tolist()
    model.total = total = pyo.Var(counted, domain=pyo.NonNegativeReals)

    def sums() -> Iterator[tuple[int, Any]]:
        for s in counted:
            scope.checkpoint()
            terms = products(core.values[scope.graph.rows, s], x)
            yield s, LinearExpression([*terms, -1 * total[s]]) == 0

    model.total_sum = constraints(sums(), scope.checkpoint)
    if is_largest:
        model.worst = pyo.Var(domain=pyo.NonNegativeReals)
        cover = ((s, total[s] - model.worst <= float(core.offsets[s])) for s in counted)
        terms = [model.worst]
    elif risk.name == "cvar":
        model.quantile = pyo.Var(domain=pyo.NonNegativeReals)
        model.overrun = pyo.Var(counted, domain=pyo.NonNegativeReals)
        cover = ((s, model.quantile + model.overrun[s] - total[s] >= 0) for s in counted)
        terms = [model.quantile, *products(risk.caps[counted], list(model.overrun.values()))]
    else:
        model.mean, model.std = (pyo.Var(domain=pyo.NonNegativeReals) for _ in range(2))
        model.spread = pyo.Var(counted)
        spreads, chances = list(model.spread.values()), p[counted]
        mean = LinearExpression(products(chances, list(total.values())))
        model.mean_sum = pyo.Constraint(expr=mean == model.mean)
        cover = ((s, model.spread[s] + model.mean - total[s] == 0) for s in counted)
        squares = sum(chance * d**2 for chance, d in zip(chances.tolist(), spreads, strict=True))
        model.cone = pyo.Constraint(expr=squares - model.std**2 <= 0)
        model.tangents = pyo.ConstraintList()
        for q in directions if formulation != "textbook" else ():
            if lean := products((q - p)[counted], spreads):
                model.tangents.add(LinearExpression(lean) <= risk.z * model.std)
        terms = [model.mean, risk.z * model.std]
    model.cover = constraints(cover, scope.checkpoint)
    blueprint = _ScenarioBlueprint(core, scope.graph)
    blueprint.add_sums(model, x, scope, formulation)
    return LinearExpression(terms), blueprint


class _ScenarioBlueprint(Blueprint):
    core: ScenarioCore

    def completion(self, model: pyo.ConcreteModel, rows: Ints) -> Iterator[tuple[Any, Any]]:
        yield from super().completion(model, rows)
        risk, every = self.core.risk, self.core.totals(rows)
        yield model.total, (totals := every[list(model.total)])
        if risk.name == "cvar":
            yield model.quantile, (quantile := every[risk.weights(every) > 0].min())
            yield model.overrun, np.maximum(totals - quantile, 0.0)
        elif risk.name == "mean-std":
            mean, std = risk.moments(every)
            yield from [(model.mean, mean), (model.std, std), (model.spread, totals - mean)]
        else:
            yield model.worst, self.core.objective(rows)

    def sizes(self, model: pyo.ConcreteModel, objective: float) -> Iterator[tuple[Any, Any]]:
        yield from super().sizes(model, objective)
        for name in ("total", "worst", "quantile", "overrun", "mean", "std", "spread"):
            if name in self.components:
                yield model.component(name), objective
