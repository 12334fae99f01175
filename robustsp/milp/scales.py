"""The units in which a solver sees a formulation, and the parts that need different ones."""

from __future__ import annotations

import math

import numpy as np

from robustsp.arrays import Floats, joined
from robustsp.milp.formulation import Formulation, PathColumns
from robustsp.milp.proof import Part, Precision
from robustsp.solvers import Matrix, Rows
from robustsp.solvers.scaling import power_of_two, unit_for
from robustsp.tolerances import OUT_OF_SCALE, ZERO

# Rescaled, an objective lies between the first two in the solver's unit, and no term of it is
# above the third.
_SMALLEST_OBJECTIVE = 2.0**7
_LARGEST_OBJECTIVE = 2.0**20
_LARGEST_TERM = 2.0**26


def parts_by_scale(formulation: Formulation, bound: float) -> list[Part]:
    """The solutions, divided by the size of their largest arc. None is better than `bound`.

    An arc that costs orders of magnitude more than a plain shortest path would drown the others in
    rounding errors. So each part allows arcs up to some size, needs one that the part before it did
    not allow, and is scaled to that one.
    """
    matrix = formulation.matrix
    paths = formulation.paths
    sizes = [_arc_sizes(own) for own in paths]
    scales = list(map(_first_scale, paths, sizes))
    parts: list[Part] = []
    needed: list[Rows] = []
    while True:
        too_large = [each > OUT_OF_SCALE * scale for each, scale in zip(sizes, scales, strict=True)]
        barred = joined(own.x[mask] for own, mask in zip(paths, too_large, strict=True))
        upper = matrix.upper.copy()
        upper[barred] = 0.0
        parts.append(Part(matrix.lower, upper, tuple(scales), bound, needed))
        next_sizes = [
            float(each[mask].min(initial=math.inf))
            for each, mask in zip(sizes, too_large, strict=True)
        ]
        if min(next_sizes, default=math.inf) == math.inf:
            return parts
        scales = [
            new if new < math.inf else old for old, new in zip(scales, next_sizes, strict=True)
        ]
        needed = [Rows.single(barred, 1.0, lower=1.0)]
        if formulation.has_own_objective:
            # A path over an arc of size s has objective + size_offset ≥ s.
            bound = max(bound, scales[0] - paths[0].core.size_offset())


def precision_for(
    formulation: Formulation, part: Part, matrix: Matrix, sizes: Floats, incumbent: float
) -> Precision:
    """The objective's unit follows its value, and not its largest coefficient.

    That may be a penalty which no good solution pays.
    """
    if formulation.has_own_objective and part.rescaled_for is None:
        [scale] = part.scales
        return Precision(float(unit_for(scale)), scale, scale)
    terms = np.abs(matrix.cost) * np.where(sizes > 0, sizes, 1.0)
    terms = terms[(matrix.lower < matrix.upper) & (terms > 0)]
    if not len(terms):
        return Precision(1.0, 0.0, math.inf)
    small_term = float(np.quantile(terms, 0.1, method="lower"))
    size = abs(incumbent) if ZERO * small_term < abs(incumbent) < math.inf else small_term
    unit = min(max(1.0, size / _LARGEST_OBJECTIVE), size / _SMALLEST_OBJECTIVE)
    unit = float(power_of_two(max(unit, terms.max() / _LARGEST_TERM)))
    pairs = zip(formulation.paths, part.scales, strict=True)
    costed = [scale for own, scale in pairs if formulation.matrix.cost[own.x].any()]
    expected_terms = max(costed, default=0.0)
    if not formulation.has_own_objective:
        expected_terms = min(expected_terms, size)
    return Precision(unit, expected_terms, small_term, float(terms.max()))


def _arc_sizes(own: PathColumns) -> Floats:
    if own.written is None:
        return np.zeros(len(own.graph))
    is_hopeless = own.written.blueprint.hopeless(own.graph)
    return np.where(is_hopeless, np.inf, own.core.arc_sizes()[own.graph.rows])


def _first_scale(own: PathColumns, sizes: Floats) -> float:
    """The size of a plain shortest path, or else of the smallest arc that has any."""
    scale = own.graph.forward(sizes).length
    if not 0 < scale < math.inf:
        scale = float(sizes[sizes > 0].min(initial=math.inf))
    return scale if scale < math.inf else 1.0
