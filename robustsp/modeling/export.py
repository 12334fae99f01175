"""Writing a model as an LP or MPS file."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterator
from functools import cache
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component_namer import index_repr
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
_PLAIN = {code: "_" for code in range(128) if not chr(code).isalnum()} | str.maketrans(
    "[]()", "()()"
)


@collector_paused()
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
    for limit in flat.limits_of_readers(kind):
        warn(f"{path}: {limit}")


class _FlatModel:
    """A new model of just what our reader finds, so that a writer can drop nothing.

    `names` has the name that each of its components has in the given model, by id.
    """

    def __init__(self, written: WrittenOut) -> None:
        given = written.model
        self._compiled = compiled = CompiledModel(given, also=["SOSConstraint"])
        self.model = model = pyo.ConcreteModel(_in_ascii(given.name) or "model")
        self.names: dict[int, str] = {}
        self._name_of_a_parent = cache(attrgetter("name"))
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

    def limits_of_readers(self, kind: str) -> Iterator[str]:
        """What only some readers can take in a file of this kind."""
        compiled = self._compiled
        if kind == "mps" and compiled.sign < 0:
            yield (
                "it maximises, which in an MPS file CBC ignores and GLPK refuses. "
                "Export to .lp for those two, or minimise the negated objective."
            )
        if compiled.constraints.quadratics or compiled.goal.products:
            yield (
                "it has a square or a product, which SCIP reads; CBC and GLPK do not, nor does "
                "HiGHS beside integers. solve_model takes x**2 <= y on any solver."
            )
        if self.model.component_map(pyo.SOSConstraint):
            yield "it has SOS constraints, which HiGHS and GLPK do not read."

    def _name_of(self, single: Any) -> str:
        """The same as its `name`, for which Pyomo would name all blocks above it each time."""
        parent = single.parent_component()
        if parent is single:
            return single.name
        return self._name_of_a_parent(parent) + index_repr(single.index())

    def _add_variables(self) -> None:
        columns = self._compiled.columns
        self.model.column = pyo.Var(range(len(columns)))
        self.model.zero = pyo.Var(bounds=(0, 0))
        self._columns = list(self.model.column.values())
        is_binary = columns.integer & (columns.lower == 0) & (columns.upper == 1)
        # Readers refuse bounds that cross, so the lower one of those becomes a row.
        lower = np.where(columns.lower > columns.upper, -np.inf, columns.lower)
        for number in np.flatnonzero(columns.integer).tolist():
            self._columns[number].domain = pyo.Binary if is_binary[number] else pyo.Integers
        for number in np.flatnonzero(~is_binary).tolist():
            self._columns[number].bounds = lower.item(number), columns.upper.item(number)
        for variable, given in zip(self._columns, columns.variables, strict=True):
            self.names[id(variable)] = self._name_of(given)

    def _rows(self) -> Iterator[tuple[str, Any]]:
        read, columns = self._compiled.constraints, self._compiled.columns
        rows = read.rows.coefficients
        terms = products(rows.data, [self._columns[each] for each in rows.indices.tolist()])
        starts = rows.indptr.tolist()
        sides = zip(read.owners, read.rows.lower.tolist(), read.rows.upper.tolist(), strict=True)
        for number, (owner, lower, upper) in enumerate(sides):
            # A writer may drop a row with no variable, even a false one.
            own = terms[starts[number] : starts[number + 1]] or [self.model.zero]
            yield from self._row(owner, lower, LinearExpression(own), upper)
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
            yield self._name_of(owner), body == float(upper)
        elif lower > -np.inf or upper < np.inf:
            sides = [float(side) if math.isfinite(side) else None for side in (lower, upper)]
            yield self._name_of(owner), (sides[0], body, sides[1])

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
    return name.translate(_PLAIN)[:_LONGEST_NAME]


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
