"""The tolerances that proofs rest on, each with its reason."""

# Arithmetic

ROUNDING = 2e-15
"""The relative error of a short sum of floats."""

DOT_ERROR = 1e-14
"""The relative error of an inner product of non-negative vectors over all arcs."""

SAFELY = 1 - 1e-13
"""Shrinks a sum of non-negative floats before something is taken from it, so that rounding cannot
lift a bound above the truth. It is smaller than `TIE`, so it never costs a proof."""

TIE = 1e-12
"""Values that agree to this relative precision are equal; sums along a path can do no better."""

CLEARLY_MORE, CLEARLY_LESS = 1 + TIE, 1 - TIE

REACH = 1 + 1e-9
"""Widens the radius of a shortest-path search, so that it finds a path that lies right on it."""

# The meaning of a limit

INPUT_ERROR = 1e-14
"""The relative error of a use and its limit together, if each was stored with 15 digits."""

ADDITION_ERROR = 2.0**-52
"""What each term adds to the relative error of a sum, both ours and the one that gave the limit."""

LONGEST_SUM_ERROR = 1e-11
"""The most that a sum is allowed. It covers a path of 200,000 equal terms, the worst kind."""

LIMIT_TOLERANCE = 1e-9
"""The relative allowance of a model's row or bound, and of a probability."""

# Solvers

SOLVER_TOLERANCE = 1e-6
"""What solvers allow by default in a row, a whole number or a reduced cost, in their own units."""

STRICT_TOLERANCE = 1e-9
"""What we ask of them instead in a model with a big M."""

BEYOND_TOLERANCE = 5e-5
"""No solver's tolerance explains an error of this relative size, so it refutes the run."""

LAZY_VIOLATION = 3 * SOLVER_TOLERANCE
"""A lazy cut must be broken by more than a solver allows, or it would keep the point."""

OBJECTIVE_NOISE = 1e-10
"""Beyond `SOLVER_TOLERANCE`, a solver's objective is good to this share of its terms."""

AGREEMENT = 1e-8
"""A checked objective confirms a solver's if it is worse by at most this share."""

LP_PROOF = 1e-7
"""Column generation that has run out of paths is done if its bound is within this share."""

CURVE_ERROR = 1e-7
"""The relative error of a square or a norm of amounts that split. Where a row limits it, the
optimum lies on the curve, which the tangents of an LP approach only from outside."""

COARSEST_PROOF = 1e-5
"""No proof is claimed where a solver's noise can exceed this share of the objective."""

ZERO = 1e-13
"""An objective that is this small beside its terms is 0 but for rounding."""

OUT_OF_SCALE = 1e4
"""A value this many times another would drown it in a solver's errors. So such an arc is solved
for apart, and a row with such a range has a big M."""

TRUSTED_RANGE = 2e6
"""The largest big M under which we take the word of a solver at `STRICT_TOLERANCE`."""
