"""The oracle of models: a MILP with a variable for every path. It shares no code with the product.

An expression is a dictionary of factors by variable, with its constant under the key None.
"""

import math
from collections import defaultdict

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp


def combined(pairs):
    """Σ factor · expression."""
    total = defaultdict(float)
    for factor, expression in pairs:
        for variable, own in expression.items():
            total[variable] += factor * own
    return dict(total)


def at(expression, values):
    return sum(own * (1 if key is None else values[key]) for key, own in expression.items())


class PathMilp:
    """`convex` has triples (variable, expressions, function), for variable ≥ function(expressions).

    Each function returns its value and a subgradient, and is enforced by tangents.
    """

    def __init__(self):
        self.domains = []
        self.convex = []
        self.solution = None
        self._tangents = []

    def variable(self, lower=0.0, upper=math.inf, is_whole=False):
        self.domains.append((lower, upper, is_whole))
        return {len(self.domains) - 1: 1.0}

    def minimum(self, objective, rows, relaxed=False):
        """The least objective within rows of (lower, expression, upper), or infinity."""
        lower, upper, whole = np.array(self.domains, dtype=float).T
        while True:
            every = [*rows, *self._tangents, (0, {}, 0)]
            sides = [(low - own.get(None, 0), high - own.get(None, 0)) for low, own, high in every]
            found = milp(
                self._dense(objective),
                integrality=whole * (not relaxed),
                bounds=Bounds(lower, upper),
                constraints=LinearConstraint(
                    [self._dense(r[1]) for r in every], *np.array(sides).T
                ),
                options={"mip_rel_gap": 0, "presolve": False},
            )
            assert found.status in (0, 2), found.message
            if found.status == 2:
                return math.inf
            if not self._add_tangents(found.x):
                self.solution = np.where(whole * (not relaxed), found.x.round(), found.x)
                return at(objective, self.solution)

    def _dense(self, expression):
        factors = np.zeros(len(self.domains))
        for key, own in expression.items():
            if key is not None:
                factors[key] = own
        return factors

    def _add_tangents(self, values):
        known = len(self._tangents)
        for variable, expressions, function in self.convex:
            point = np.array([at(each, values) for each in expressions])
            value, slopes = function(point)
            if at(variable, values) < value - 2e-6:
                terms = [(1, variable), *zip(-slopes, expressions, strict=True)]
                self._tangents.append((value - slopes @ point, combined(terms), math.inf))
        return len(self._tangents) > known
