"""Writing a model as an LP or MPS file."""

from __future__ import annotations

import re
import unicodedata
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.opt import WriterFactory

from robustsp.errors import InputError, check_choice
from robustsp.files import PathLike, replacing
from robustsp.solvers.compiler import PYOMO_LOCK


def export_model(model: pyo.ConcreteModel, path: PathLike) -> None:
    """Write a model to a file ending in `.lp` or `.mps`, whole or not at all.

    Names stay readable: `x(7)` is the binary of arc row 7. Nodes appear by their position in
    `network.nodes`, so no label can break the file.
    """
    if not isinstance(model, pyo.Block):
        raise InputError(f"expected a model from build_model, not this {type(model).__name__}.")
    kind = check_choice("model file ending", Path(path).suffix.lower(), (".lp", ".mps"))[1:]
    options: dict[str, Any] = {"labeler": _AsciiNames()}
    if kind == "mps":
        # GLPK reads no sense section, and minimising is the default anyway.
        objectives = model.component_data_objects(pyo.Objective, active=True)
        options["skip_objective_sense"] = all(each.sense == pyo.minimize for each in objectives)
    with PYOMO_LOCK, replacing(path) as scratch:
        WriterFactory(kind)(model, str(scratch), lambda capability: True, options)
        if kind == "lp" and " ^ 2\n" in (text := scratch.read_text(encoding="utf-8")):
            # SCIP reads no space there.
            scratch.write_text(text.replace(" ^ 2\n", "^2\n"), encoding="utf-8")


class _AsciiNames:
    """Distinct names in the few characters that every reader of both formats accepts."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def __call__(self, component: Any) -> str:
        name = unicodedata.normalize("NFKD", component.name).encode("ascii", "ignore").decode()
        name = re.sub(r"[^\w()]", "_", name.replace("[", "(").replace("]", ")"))[:200]
        if name in self._taken:
            name = f"{name}_{len(self._taken)}"
        self._taken.add(name)
        return name
