"""Small problems with uncertainty sets, together with the oracle's answers."""

import random
from functools import cache, partial

import cases
import numpy as np
import oracle

import robustsp as rsp
from robustsp.problems.base import remade

SETS = ["cap", "knapsack", "groups", "several", "ellipsoid", "factors"]


def random_quantity(name, count, rng):
    """The arguments of a `Cost` or a `Resource`, and the oracle's worst total of a path."""
    palette = rng.choice(cases.PALETTES)
    nominal, deviation = (rng.choices(palette, k=count) for _ in "ab")
    if rng.random() < 0.6:
        deviation = [2 * (max(palette) - each) + rng.choice(palette) for each in nominal]
    given = {"nominal": nominal, "deviation": deviation}
    if name in ("ellipsoid", "factors"):
        radius = rng.choice([0, 0.5, 1.645, 1.645, 7])
        factors = [
            [rng.choice(palette) * rng.choice([-2, 0, 1]) for _ in range(count)]
            for _ in range(rng.randint(1, 3) * (name == "factors"))
        ]
        given["within"] = rsp.Ellipsoid(radius, np.array(factors).T if factors else None)
        if factors and rng.random() < 0.3:
            given["deviation"], deviation = None, [0] * count
        worst = partial(oracle.within_ellipsoid, radius=radius, factors=factors)
        return given, partial(worst, nominal=nominal, deviation=deviation)

    def budget(kind):
        weights = {"cap": deviation, "groups": [1] * count}.get(kind)
        if weights is None or (kind == "groups" and rng.random() < 0.4):
            weights = rng.choice([rng.choices([0, 0.5, 1, 1, 2.3], k=count), deviation])
        groups = rng.choices("abc" if kind == "groups" else "a", k=count)
        size = max(weights, default=1)
        limits = {group: rng.choice([0, 0.4, 1, 1, 1.5, 2, 50]) * size for group in "abc"}
        stated = (limits, weights, groups) if kind == "groups" else (limits["a"], weights)
        return rsp.Budget(*stated), (limits, weights, groups)

    kinds = rng.choices(["cap", "knapsack", "groups"], k=2) if name == "several" else [name]
    stated, budgets = map(list, zip(*map(budget, kinds), strict=True))
    given["within"] = stated if name == "several" else stated[0]
    if name == "several" and rng.random() < 0.5:
        given["gamma"] = rng.choice([1, 2.5])
        budgets.append(({0: given["gamma"]}, [1] * count, [0] * count))
    worst = partial(oracle.within_budgets, nominal=nominal, deviation=deviation, budgets=budgets)
    return given, worst


@cache
def case(name, on, seed):
    """The set is on the `cost`, on a `resource`, on `both`, or on a resource of another kind."""
    rng, kind = random.Random(f"{name}{on}{seed}"), on if on in cases.KINDS else "budgeted"
    base = rng.choice([cases.random_case, cases.grid_case])(kind, rng)
    problem, values, count = base.problem, base.values, len(base.arcs)
    if kind == "budgeted" and rng.random() < 0.7:
        problem = remade(problem, resources=[])
        plain = [arc[:4] for arc in base.arcs]
        values = oracle.budgeted(plain, 0, problem.target, [problem.cost.gamma], [])
    if on in ("cost", "both"):
        given, worst = random_quantity(name, count, rng)
        problem, values = remade(problem, cost=rsp.Cost(**given)), {p: worst(p) for p in values}
    if on != "cost":
        given, worst = random_quantity(rng.choice(SETS) if on == "both" else name, count, rng)
        uses = {path: worst(path) for path in values}
        limit = rng.choice(sorted(uses.values())[:12] or [1]) * rng.choice([0.95, 1, 1, 1.1])
        resources = [*problem.resources, rsp.Resource(limit=limit, **given)]
        fits = [path for path, use in uses.items() if oracle.keeps(use, limit)]
        problem, values = remade(problem, resources=resources), {p: values[p] for p in fits}
    return cases.Case(problem, values, base.arcs)
