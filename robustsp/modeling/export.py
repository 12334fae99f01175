"""Writing a model as an LP or MPS file."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import LinearExpression
from pyomo.opt import WriterFactory

from robustsp.collector import collector_paused
from robustsp.errors import InputError, cause_of, check_choice, warn
from robustsp.files import PathLike, replacing
from robustsp.milp.terms import constraints, products
from robustsp.modeling.cycles import Order, orders_needed
from robustsp.modeling.written_out import WrittenOut
from robustsp.solvers.compiler import CompiledModel, Products
from robustsp.solvers.components import active_in, check_model
from robustsp.solvers.expressions import PYOMO_LOCK
from robustsp.solvers.matrix import Form

_LONGEST_NAME = 80  # CBC takes 100 characters, and Pyomo adds some to a row's name.
# What some reader takes for a keyword or for the start of a number.
_MISREAD = re.compile(
    r"(?i)(?![a-z])|inf|nan|e(?![a-z])|(min|max)(imi[sz]e|imum)?$|(s_?t_?|s|subject|such|that|to"
    r"|bounds?|free|gen(erals?)?|int(egers?)?|bin(ary|aries)?|semi\w*|sos\d?|s[12]|end|endata|name"
    r"|rows|columns|rhs|ranges|marker|objsense|lazy|user|one_var_constant)$"
)
_MENDS = {
    "lp": {r" \^ 2$": "^2"},  # SCIP reads no space there.
    # GLPK takes 10E20 at its word, and loses the digits that matter.
    "mps": {r"^ LI (\S+ \S+) -10E20$": r" MI \1", r"^ UI (\S+ \S+) 10E20$": r" PL \1"},
}
# What marks a file that only some readers can take, and the warning for it.
_LIMITS = {
    r"^OBJSENSE\s+MAX": "it maximises, which in an MPS file CBC ignores and GLPK refuses. "
    "Export to .lp for those two, or minimise the negated objective.",
    r"^\+ \[$|^(QCMATRIX|QUADOBJ|QMATRIX)": "it has a square or a product, which SCIP reads; CBC "
    "and GLPK do not, nor does HiGHS beside integers. solve_model takes x**2 <= y on any solver.",
    r"^SOS$": "it has SOS constraints, which HiGHS and GLPK do not read.",
}


def export_model(model: pyo.ConcreteModel, path: PathLike) -> None:
    """Write a model to a file ending in `.lp` or `.mps`, whole or not at all.

    The file means the same to HiGHS, SCIP, CBC and GLPK, or an `InputWarning` says which of them
    cannot take it. Names stay readable: `x(7)` is the binary of arc row 7, and a name that a
    reader could mistake gets `v_` in front. Nodes appear by their position in `network.nodes`.

    Parameters
    ----------
    model
        A Pyomo model.
    path
        The file, ending in `.lp` or `.mps`.

    Returns
    -------
    None
        The file is written whole, or not at all.
    """
    check_model(model)
    kind = check_choice("model file ending", Path(path).suffix.lower(), (".lp", ".mps"))[1:]
    flat = _FlatModel(WrittenOut(model))
    options: dict[str, Any] = {"labeler": _AsciiNames(flat.names)}
    if kind == "mps":
        # GLPK reads no sense section, and minimising is the default anyway.
        options["skip_objective_sense"] = flat.model.goal.sense == pyo.minimize
    with PYOMO_LOCK, replacing(path) as scratch:
        try:
            WriterFactory(kind, **({"int_marker": True} if kind == "mps" else {}))(
                flat.model, str(scratch), lambda capability: True, options
            )
        except OSError:
            raise
        except Exception as error:  # Pyomo's writers have no one type for a model they refuse.
            raise InputError(
                f"the model cannot be written as {kind.upper()}: {cause_of(error)}"
            ) from error
        text = scratch.read_text(encoding="ascii")
        for pattern, mended in _MENDS[kind].items():
            text = re.sub(pattern, mended, text, flags=re.MULTILINE)
        scratch.write_text(text, encoding="ascii", newline="\n")
    for pattern, limit in _LIMITS.items():
        if re.search(pattern, text, re.MULTILINE):
            warn(f"{path}: {limit}")


class _FlatModel:
    """A new model of just what our reader finds, so that a writer can drop nothing.

    `names` has the name that each of its components has in the given model, by id.
    """

    @collector_paused()
    def __init__(self, written: WrittenOut) -> None:
        given = written.model
        self._compiled = compiled = CompiledModel(given, also=["SOSConstraint"])
        self.model = model = pyo.ConcreteModel(_in_ascii(given.name) or "model")
        self.names: dict[int, str] = {}
        self._add_variables()
        named = list(self._rows())
        model.position = pyo.VarList()
        for order in orders_needed(written, compiled):
            named += self._rows_against_cycles(order)
        model.row = constraints(enumerate(relation for _, relation in named), lambda: None)
        for row, (name, _) in zip(model.row.values(), named, strict=True):
            self.names[id(row)] = name
        goal = self._polynomial(compiled.goal.linear, compiled.goal.products)
        model.goal = pyo.Objective(expr=goal, sense=compiled.objective.sense)
        self.names[id(model.goal)] = compiled.objective.name
        for number, each in enumerate(active_in(given, pyo.SOSConstraint)):
            self._add_sos(number, each)

    def _add_variables(self) -> None:
        columns = self._compiled.columns
        self.model.column = pyo.Var(range(len(columns)))
        self.model.zero = pyo.Var(bounds=(0, 0))
        self._columns = list(self.model.column.values())
        is_binary = columns.integer & (columns.lower == 0) & (columns.upper == 1)
        # Readers refuse bounds that cross, so the lower one of those becomes a row.
        lower = np.where(columns.lower > columns.upper, -np.inf, columns.lower)
        for number, variable in enumerate(self._columns):
            if columns.integer[number]:
                variable.domain = pyo.Binary if is_binary[number] else pyo.Integers
            variable.bounds = float(lower[number]), float(columns.upper[number])
            self.names[id(variable)] = columns.variables[number].name

    def _rows(self) -> Iterator[tuple[str, Any]]:
        read, columns = self._compiled.constraints, self._compiled.columns
        rows = read.rows.coefficients
        for number, owner in enumerate(read.owners):
            own = slice(rows.indptr[number], rows.indptr[number + 1])
            body = self._polynomial(Form(rows.indices[own], rows.data[own]), {})
            if own.start == own.stop:  # A writer may drop a row with no variable, even a false one.
                body = self.model.zero
            yield from self._row(owner, read.rows.lower[number], body, read.rows.upper[number])
        for each in read.quadratics:
            body = self._polynomial(each.linear, each.products)
            yield from self._row(each.owner, each.lower, body, each.upper)
        for column in np.flatnonzero(columns.lower > columns.upper).tolist():
            name = f"bounds of {columns.variables[column].name}"
            yield name, self._columns[column] >= float(columns.lower[column])

    def _rows_against_cycles(self, order: Order) -> Iterator[tuple[str, Any]]:
        positions = [self.model.position.add() for _ in range(order.count)]
        for number, position in enumerate(positions):
            position.bounds = 0, order.count - 1
            self.names[id(position)] = f"{order.name}.position[{number}]"
        for row, x, tail, head in np.c_[order.rows, order.x, order.tail, order.head].tolist():
            rise = positions[tail] - positions[head] + order.count * self._columns[x]
            yield f"{order.name}.no_cycle[{row}]", rise <= order.count - 1

    def _row(self, owner: Any, lower: float, body: Any, upper: float) -> Iterator[tuple[str, Any]]:
        if lower == upper:
            yield owner.name, body == float(upper)
        elif lower > -np.inf or upper < np.inf:
            sides = [float(side) if np.isfinite(side) else None for side in (lower, upper)]
            yield owner.name, (sides[0], body, sides[1])

    def _polynomial(self, linear: Form, quadratic: Products) -> Any:
        columns = self._columns
        terms = products(linear.factors, [columns[each] for each in linear.columns.tolist()])
        if linear.constant or not terms:
            terms.append(linear.constant)
        squares = (
            factor * columns[one] * columns[other] for (one, other), factor in quadratic.items()
        )
        return sum(squares, LinearExpression(terms))

    def _add_sos(self, number: int, given: Any) -> None:
        members, weights = zip(*given.get_items(), strict=True)
        own = dict(zip(self._compiled.columns.listed(list(members)), weights, strict=True))
        sos = pyo.SOSConstraint(
            var=self.model.column, index=list(own), weights=own, sos=given.level
        )
        self.model.add_component(f"sos{number}", sos)
        self.names[id(sos)] = given.name


def _in_ascii(name: str) -> str:
    name = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return re.sub(r"[^\w()]", "_", name.replace("[", "(").replace("]", ")"))[:_LONGEST_NAME]


class _AsciiNames:
    """Distinct names in the few characters that every reader of both formats accepts."""

    def __init__(self, names: dict[int, str]) -> None:
        self._names = names
        self._taken: set[str] = set()

    def __call__(self, component: Any) -> str:
        name = _in_ascii(self._names.get(id(component)) or component.name)
        if _MISREAD.match(name):
            name = f"v_{name}"
        while name in self._taken:
            name = f"{name}_{len(self._taken)}"
        self._taken.add(name)
        return name
