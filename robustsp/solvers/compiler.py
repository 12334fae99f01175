"""From a Pyomo model to a `Matrix`. This is the one reader of models.

Pyomo's own solver interfaces ignore HiGHS's return status, and so can lose rows, and take
quadratic time to reach SCIP. Its standard-form compiler drops the variables that only later
cuts mention, refuses squares and cannot be interrupted. So the rows are collected here.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo
from pyomo.core.base.var import VarData
from pyomo.core.expr.relational_expr import EqualityExpression, RangedExpression
from scipy.sparse import csr_array

from robustsp.arrays import Floats, Ints
from robustsp.collector import collector_paused
from robustsp.errors import InputError
from robustsp.solvers.columns import Columns
from robustsp.solvers.components import active_in, check_components, only_objective
from robustsp.solvers.expressions import ExpressionReader, Terms
from robustsp.solvers.matrix import Cone, Form, Matrix, Rows, as_matrix
from robustsp.tolerances import LIMIT_TOLERANCE

Products = dict[tuple[int, int], float]  # A factor for each pair of columns.

_PRODUCT_ADVICE = (
    "has the product {} * {}. For two binaries u and v, use a variable both >= 0 in its place, "
    "with both >= u + v - 1, both <= u and both <= v"
)


class Quadratic(NamedTuple):
    """The constraint lower ≤ linear + products ≤ upper, or an objective with no sides."""

    owner: Any
    linear: Form
    products: Products
    lower: float = -math.inf
    upper: float = math.inf


@dataclass
class Constraints:
    """Some constraints, as read. `owners` has the constraint of each of the linear `rows`."""

    rows: Rows
    owners: list[Any]
    quadratics: list[Quadratic] = field(default_factory=list)

    def without(self, ids: Collection[int]) -> Constraints:
        stays = np.array([id(each) not in ids for each in self.owners], dtype=bool)
        quadratics = [each for each in self.quadratics if id(each.owner) not in ids]
        if stays.all():
            return Constraints(self.rows, self.owners, quadratics)
        return Constraints(self.rows.take(stays), list(compress(self.owners, stays)), quadratics)


class CompiledModel:
    """A model's columns, rows and objective. A maximised objective is negated.

    Parameters
    ----------
    relaxed
        Make no column an integer.
    skipped
        The ids of constraints to leave out.
    also
        The names of further types of component, which the caller takes care of.
    with_objective
        If not, the objective is 0, whatever the model's own.

    Attributes
    ----------
    folded
        Pairs of a constraint or the objective, and its fixed variables that were read as numbers.
    """

    @collector_paused()
    def __init__(
        self,
        model: pyo.Block,
        checkpoint: Callable[[], None] = lambda: None,
        relaxed: bool = False,
        skipped: Collection[int] = (),
        also: Collection[str] = (),
        with_objective: bool = True,
    ) -> None:
        check_components(model, also)
        self.objective = only_objective(model) if with_objective else _no_objective()
        self.sign = -1.0 if self.objective.sense == pyo.maximize else 1.0
        self.columns = Columns(model, checkpoint, relaxed)
        self.folded: list[tuple[Any, list[Any]]] = []
        self._parts: dict[int, tuple[csr_array, Floats, list[Any]]] = {}
        self._reader = ExpressionReader(self.columns.counts_as_zero, checkpoint)
        active = (row for row in active_in(model, pyo.Constraint) if id(row) not in skipped)
        self.constraints = self.read((row, row.expr) for row in active)
        self.goal = self._objective()

    @property
    def matrix(self) -> Matrix:
        """The model as a solver takes it, or an `InputError` for what none does."""
        return self.extended(self.without_rows(), self.constraints)

    def load(self, values: Floats) -> None:
        """Store a solution. Of a deactivated block, only what the model mentions is set, to 0."""
        is_set = ~self.columns.is_idle
        is_set[self.goal.linear.columns] = is_set[self.constraints.rows.coefficients.indices] = True
        self.columns.load(values, np.flatnonzero(is_set))

    def without_rows(self) -> Matrix:
        if self.goal.products:
            advice = self._advice_on_products(self.goal.products) or (
                "is not linear. For a square, minimise a variable y under the constraint "
                "x**2 <= y, where x is a variable that an equality ties to your sum"
            )
            raise InputError(f"{self.objective.name} {advice}.")
        columns = self.columns
        linear = self.goal.linear
        cost = self.sign * np.bincount(linear.columns, linear.factors, len(columns))
        offset = self.sign * linear.constant
        no_rows = Rows.none(len(columns))
        return Matrix(cost + 0.0, offset, columns.lower, columns.upper, columns.integer, no_rows)

    def extended(self, matrix: Matrix, constraints: Constraints) -> Matrix:
        """A matrix with these constraints after its own."""
        squares = list(matrix.squares)
        cones = list(matrix.cones)
        lower = matrix.lower.copy()
        for each in constraints.quadratics:
            if isinstance(curve := self.curve_of(each), Cone):
                cones.append(curve)
            else:
                squares.append(curve)
                lower[curve[0]] = max(lower[curve[0]], 0.0)
        curved = replace(matrix, lower=lower, squares=squares, cones=cones)
        return curved.with_rows([constraints.rows])

    def form_of(self, owner: Any, expression: Any) -> Form:
        """A linear expression in this model's variables. Errors name its `owner`."""
        if isinstance(expression, VarData):  # As the loads of thousands of arcs are.
            return Form(self.columns.of([expression]), np.ones(1))
        linear, products, _ = self._polynomial(owner, self._reader.read(owner, expression))
        if products:
            raise InputError(f"{owner.name} is not linear.")
        return linear

    def _forms_of(self, owner: Any, parts: list[Any]) -> tuple[csr_array, Floats]:
        """The factors by column and the constants of the parts that weighted sums share."""
        if id(parts) not in self._parts:
            known = len(self.folded)
            forms = [self.form_of(owner, part) for part in parts]
            by_column = csr_array(as_matrix(forms, len(self.columns)).T)
            constants = np.array([form.constant for form in forms])
            folded = [each for _, variables in self.folded[known:] for each in variables]
            self._parts[id(parts)] = by_column, constants, folded
        by_column, constants, folded = self._parts[id(parts)]
        if folded:
            self.folded.append((owner, folded))
        return by_column, constants

    def _weighted_form(self, owner: Any, terms: Terms) -> Form:
        """What the `weighted` sums of these terms add up to."""
        total = np.zeros(len(self.columns))
        constant = 0.0
        for times, each in terms.weighted:
            by_column, constants = self._forms_of(owner, each.parts)
            weights = times * each.weights
            total += by_column @ weights
            constant += float(weights @ constants)
        columns = np.flatnonzero(total)
        return Form(columns, total[columns], constant)

    @collector_paused()
    def read(self, relations: Iterable[tuple[Any, Any]]) -> Constraints:
        """Read pairs of a constraint and the relation that it states."""
        owners = list[Any]()
        quadratics = list[Quadratic]()
        factors = list[float]()
        columns = list[int]()
        starts = [0]
        sides = list[tuple[float, float]]()
        weighted: dict[int, Form] = {}
        for owner, relation in relations:
            lower, terms, upper = self._sides_and_terms(owner, relation)
            if terms.products:
                linear, products, size = self._polynomial(owner, terms)
                if products:
                    quadratics.append(Quadratic(owner, linear, products, lower, upper))
                    continue
                # A solution that passed our check keeps its squares only so closely.
                if (self.columns.lower == self.columns.upper)[linear.columns].all():
                    lower, upper = lower - LIMIT_TOLERANCE * size, upper + LIMIT_TOLERANCE * size
                variables = [self.columns.variables[each] for each in linear.columns]
                terms = Terms(linear.constant, linear.factors.tolist(), variables)
            elif terms.folded:
                self.folded.append((owner, terms.folded))
            if terms.weighted:
                weighted[len(owners)] = self._weighted_form(owner, terms)
                terms.constant += weighted[len(owners)].constant
            factors += terms.factors
            columns += self.columns.listed(terms.variables)
            starts.append(len(factors))
            sides.append((_less(lower, terms.constant), _less(upper, terms.constant)))
            owners.append(owner)
        shape = len(owners), len(self.columns)
        matrix = csr_array((np.array(factors, dtype=float), columns, starts), shape=shape)
        if weighted:
            nothing = Form(np.empty(0, dtype=np.intp), np.empty(0))
            matrix.sum_duplicates()  # SciPy then adds the two in one pass.
            forms = [weighted.get(row, nothing) for row in range(len(owners))]
            matrix = matrix + as_matrix(forms, len(self.columns))
        lowers, uppers = np.array(sides, dtype=float).reshape(-1, 2).T
        is_broken = ~(lowers < np.inf) | ~(uppers > -np.inf)
        entries = np.flatnonzero(~np.isfinite(matrix.data))
        is_broken[matrix.indptr.searchsorted(entries, "right") - 1] = True
        if is_broken.any():
            raise InputError(f"{owners[is_broken.argmax()].name} has a NaN or an infinite term.")
        return Constraints(Rows(matrix, lowers, uppers), owners, quadratics)

    def _sides_and_terms(self, owner: Any, relation: Any) -> tuple[float, Terms, float]:
        if relation is None:
            return -math.inf, Terms(), math.inf
        if isinstance(relation, RangedExpression):
            lower, body, upper = relation.args
            return (
                -math.inf if lower is None else self._side(owner, lower),
                self._reader.read(owner, body),
                math.inf if upper is None else self._side(owner, upper),
            )
        left, right = relation.args
        is_equality = isinstance(relation, EqualityExpression)
        if not _may_vary(right):
            side = self._side(owner, right)
            return side if is_equality else -math.inf, self._reader.read(owner, left), side
        if not _may_vary(left):
            side = self._side(owner, left)
            return side, self._reader.read(owner, right), side if is_equality else math.inf
        return 0.0 if is_equality else -math.inf, self._reader.read(owner, left - right), 0.0

    def _side(self, owner: Any, side: Any) -> float:
        if type(side) is float or type(side) is int:
            return side
        if not _may_vary(side):  # It may be infinite, as a NumPy number or a Param.
            return self._reader.read(owner, side).constant
        form = self.form_of(owner, side)
        if (self.columns.lower != self.columns.upper)[form.columns].any():
            raise InputError(f"{owner.name} has a variable as a side; write it as two constraints.")
        if len(form.columns):
            self.folded.append((owner, [self.columns.variables[each] for each in form.columns]))
        return form.at(self.columns.lower)

    def _objective(self) -> Quadratic:
        if self.objective.expr is None:
            raise InputError(f"{self.objective.name} has no expression.")
        terms = self._reader.read(self.objective, self.objective.expr)
        return Quadratic(self.objective, *self._polynomial(self.objective, terms)[:2])

    def _polynomial(self, owner: Any, terms: Terms) -> tuple[Form, Products, float]:
        """The linear part and the products; and the size of the products that became numbers.

        If each product has a fixed variable, those are read as numbers and no product is left.
        """
        columns = self.columns.listed(terms.variables)
        factors = list(terms.factors)
        constant = terms.constant
        size = 0.0
        folded = list(terms.folded)
        if terms.weighted:
            more = self._weighted_form(owner, terms)
            columns += more.columns.tolist()
            factors += more.factors.tolist()
            constant += more.constant
        lower, upper = self.columns.lower, self.columns.upper
        products: Products = defaultdict(float)
        for factor, *pair in terms.products:
            one, other = sorted(self.columns.listed(pair))
            products[one, other] += factor
        products = {pair: factor for pair, factor in products.items() if factor != 0}
        if all(lower[one] == upper[one] or lower[other] == upper[other] for one, other in products):
            for (one, other), factor in products.items():
                fixed, free = (one, other) if lower[one] == upper[one] else (other, one)
                folded.append(self.columns.variables[fixed])
                if fixed == free:
                    constant += factor * lower[fixed] ** 2
                    size += abs(factor) * lower[fixed] ** 2
                else:
                    columns.append(free)
                    factors.append(factor * lower[fixed])
            products = {}
        if folded:
            self.folded.append((owner, folded))
        if not np.isfinite([constant, *factors, *products.values()]).all():
            raise InputError(f"{owner.name} has a NaN or an infinite term.")
        distinct, entry = np.unique(np.array(columns, dtype=np.intp), return_inverse=True)
        totals = np.bincount(entry, factors, len(distinct)).astype(float)
        return Form(distinct[totals != 0], totals[totals != 0], constant), products, size

    def curve_of(self, given: Quadratic) -> Cone | tuple[int, int]:
        """A cone, or the columns (y, x) of x² ≤ y. No other nonlinear constraint is understood."""
        sign, side = (1.0, given.upper) if given.lower == -math.inf else (-1.0, -given.lower)
        is_one_sided = given.lower == -math.inf or given.upper == math.inf
        if is_one_sided and all(one == other for one, other in given.products):
            squared = np.array([one for one, _ in given.products], dtype=np.intp)
            weights = sign * np.array(list(given.products.values()))
            linear = given.linear
            side = side - sign * given.linear.constant
            is_square = weights.tolist() == [1] and (sign * linear.factors).tolist() == [-1]
            if is_square and side == 0:
                return int(linear.columns[0]), int(squared[0])
            if (cone := self._cone(squared, weights, sign, linear, side)) is not None:
                return cone
        advice = self._advice_on_products(given.products) or (
            "is not linear; only x**2 <= y and sum(w[i] * u[i]**2) <= y**2, with y >= 0, are "
            "understood. For squares of sums, give each sum a variable u[i] by an equality, and "
            "square those"
        )
        raise InputError(f"{given.owner.name} {advice}.")

    def _cone(
        self, squared: Ints, weights: Floats, sign: float, linear: Form, side: float
    ) -> Cone | None:
        """The cone of Σ w·x² − y² ≤ side, if y ≥ 0, side ≤ 0 and all else in it is fixed."""
        lower, upper = self.columns.lower, self.columns.upper
        if (lower != upper)[linear.columns].any():
            return None
        side -= sign * float(linear.factors @ lower[linear.columns])
        top = int(weights.argmin())
        if (weights < 0).sum() != 1 or side > 0 or lower[squared[top]] < 0:
            return None
        scale = -weights[top]
        others = np.arange(len(squared)) != top
        return Cone(int(squared[top]), squared[others], weights[others] / scale, -side / scale)

    def _advice_on_products(self, products: Products) -> str:
        """What to do about products of two variables, unless they come from a squared sum."""
        for one, other in products:
            if one != other and not {(one, one), (other, other)} <= products.keys():
                names = (self.columns.variables[each].name for each in (one, other))
                return _PRODUCT_ADVICE.format(*names)
        return ""


def _less(side: float, constant: float) -> float:
    """A row has no side where that is infinite, whatever its constant."""
    return side if math.isinf(side) and not math.isnan(constant) else side - constant


def _may_vary(node: Any) -> bool:
    return hasattr(node, "is_potentially_variable") and node.is_potentially_variable()


def _no_objective() -> Any:
    objective = pyo.Objective(expr=0)
    objective.construct()
    return objective
