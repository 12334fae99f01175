"""Writing a model as an LP or MPS file."""

from __future__ import annotations

import math
import re
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.opt import WriterFactory

from robustsp.errors import InputError, InputWarning, cause_of, check_choice
from robustsp.files import PathLike, replacing
from robustsp.solvers.compiler import PYOMO_LOCK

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
    if not isinstance(model, pyo.Block):
        raise InputError(f"expected a model from build_model, not this {type(model).__name__}.")
    kind = check_choice("model file ending", Path(path).suffix.lower(), (".lp", ".mps"))[1:]
    options: dict[str, Any] = {"labeler": _AsciiNames()}
    if kind == "mps":
        # GLPK reads no sense section, and minimising is the default anyway.
        objectives = model.component_data_objects(pyo.Objective, active=True)
        options["skip_objective_sense"] = all(each.sense == pyo.minimize for each in objectives)
    with PYOMO_LOCK, _whole_bounds(model), replacing(path) as scratch:
        try:
            WriterFactory(kind, **({"int_marker": True} if kind == "mps" else {}))(
                model, str(scratch), lambda capability: True, options
            )
        except OSError:
            raise
        except Exception as error:  # Pyomo's writers have no one type for a model they refuse.
            raise InputError(
                f"the model cannot be written as {kind.upper()}: {cause_of(error)}"
            ) from error
        text = scratch.read_text(encoding="utf-8", errors="replace")
        for pattern, mended in _MENDS[kind].items():
            text = re.sub(pattern, mended, text, flags=re.MULTILINE)
        scratch.write_text(text, encoding="utf-8", newline="\n")
    for pattern, limit in _LIMITS.items():
        if re.search(pattern, text, re.MULTILINE):
            warnings.warn(f"{path}: {limit}", InputWarning, stacklevel=2)


@contextmanager
def _whole_bounds(model: pyo.ConcreteModel) -> Iterator[None]:
    """Round the bounds of integer variables inward for a while, as GLPK demands."""
    changed = []
    try:
        for variable in model.component_data_objects(pyo.Var):
            lower, upper = variable.bounds
            if ((lower or 0) % 1 or (upper or 0) % 1) and variable.is_integer():
                changed.append((variable, (variable.lower, variable.upper)))
                variable.bounds = (
                    lower and math.ceil(lower - 1e-9),
                    upper and math.floor(upper + 1e-9),
                )
        yield
    finally:
        for variable, bounds in changed:
            variable.bounds = bounds


class _AsciiNames:
    """Distinct names in the few characters that every reader of both formats accepts."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def __call__(self, component: Any) -> str:
        name = unicodedata.normalize("NFKD", component.name).encode("ascii", "ignore").decode()
        name = re.sub(r"[^\w()]", "_", name.replace("[", "(").replace("]", ")"))[:_LONGEST_NAME]
        if _MISREAD.match(name):
            name = f"v_{name}"
        while name in self._taken:
            name = f"{name}_{len(self._taken)}"
        self._taken.add(name)
        return name
