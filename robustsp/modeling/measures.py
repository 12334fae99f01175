"""Recognising a path's `value` and `usage` in rows that Pyomo has multiplied out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack

from robustsp.arrays import Ints, Mask
from robustsp.solvers.matrix import Form, as_matrix
from robustsp.tolerances import ROUNDING


@dataclass(frozen=True)
class Recognised:
    """given = rest + multiples @ forms, for a matrix `given` with a row for each expression."""

    rest: csr_array
    multiples: csr_array

    @property
    def side_by_side(self) -> csr_array:
        """The same rows with a new column for each form."""
        return csr_array(hstack([self.rest, self.multiples], format="csr"))

    def is_left(self) -> Mask:
        """Which columns still stand in the rest."""
        return np.bincount(self.rest.indices, minlength=self.rest.shape[1]) > 0


def recognised(given: csr_array, forms: list[Form], pivots: Ints) -> Recognised:
    """Take from each row the multiple of each form that clears that form's pivot.

    A pivot is a column that no other form has. What is left of a term is 0 if it is no more than
    the rounding error of the subtraction.
    """
    stacked = as_matrix(forms, given.shape[1])
    at_pivots = [
        form.factors[form.columns == pivot][0] for form, pivot in zip(forms, pivots, strict=True)
    ]
    multiples = csr_array(given[:, pivots])
    if not multiples.nnz:
        return Recognised(given, multiples)
    multiples = csr_array(multiples @ diags_array(1 / np.array(at_pivots)))
    taken = multiples @ stacked
    rest = csr_array(given - taken)
    rest = csr_array(rest.multiply(abs(rest) > 4 * ROUNDING * abs(taken)))
    rest.eliminate_zeros()
    return Recognised(rest, multiples)
