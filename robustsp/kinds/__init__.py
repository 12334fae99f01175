"""The kinds of problem, each described once.

The problem file, experiments, reports, the registry of methods and the command line all read
these descriptions. A kind's code is in the module of its name in each of `problems`, `methods`
and `models`. This module imports none of those, so that the command line starts at once.
"""

from __future__ import annotations

import importlib
from dataclasses import dataclass
from types import ModuleType
from typing import Literal

from robustsp.errors import check_choice


@dataclass(frozen=True)
class Field:
    """An argument of a problem's class. It is also a key in configs, and a flag of the command.

    Attributes
    ----------
    form
        A `quantity` has a value for each arc, and a `cost` may have a deviation and a Γ too.
        `by node` is a mapping from labels to numbers, `by subset` one from tuples of them, and a
        `table` has a row for each arc. A `setting` is a word or a number, and a `list` is of
        numbers.
    stored
        Whether the problem file holds it. Other arguments are only ways to give those that are.
    """

    name: str
    help: str
    form: Literal["quantity", "cost", "by node", "by subset", "table", "setting", "list"] = (
        "quantity"
    )
    required: bool = False
    stored: bool = True


@dataclass(frozen=True)
class Kind:
    """A kind of problem.

    Attributes
    ----------
    title, summary, example
        The heading in reports, and the command's help with the end of an example call.
    search
        The exact method that uses no solver, against which `cross_check` tests the MILP.
    """

    name: str
    class_name: str
    title: str
    summary: str
    example: str
    fields: tuple[Field, ...]
    search: str
    formulations: tuple[str, ...] = ("strong", "textbook")
    has_windows: bool = False

    def module(self, layer: Literal["problems", "methods", "models"]) -> ModuleType:
        file = {"problems": "problem", "methods": "methods", "models": "formulation"}[layer]
        return importlib.import_module(f"robustsp.kinds.{self.name}.{file}")

    @property
    def problem_class(self) -> type:
        return getattr(self.module("problems"), self.class_name)


_DESCRIBED = [
    Kind(
        "budgeted",
        "BudgetedProblem",
        "Budgeted uncertainty",
        "The cheapest path within limits when up to gamma arcs deviate.",
        "--cost toll --limit time=45 --deviation time=delay --gamma time=3",
        (Field("cost", "What to minimise.", "cost", required=True),),
        search="threshold",
    ),
    Kind(
        "regret",
        "RegretProblem",
        "Minmax regret",
        "The path of least maximum regret under interval costs.",
        "--lower best --upper worst",
        (
            Field("lower", "Each arc's lowest cost.", required=True),
            Field("upper", "Each arc's highest cost.", required=True),
        ),
        search="oracle-branching",
    ),
    Kind(
        "moment",
        "SecondMomentProblem",
        "Second moment",
        "The path of least squared mean plus variance.",
        "--mean time --variance time_var",
        (
            Field("mean", "Each arc's mean."),
            Field("variance", "Each arc's variance."),
            Field("std", "Or its standard deviation.", stored=False),
            Field("second_moment", "Or its second moment.", stored=False),
            Field("distribution", 'Or, with no mean, cells like "1:0.5 3:0.5".', stored=False),
        ),
        search="labeling",
        formulations=("strong", "textbook", "tangents"),
    ),
    Kind(
        "route",
        "RouteProblem",
        "Routes",
        "The cheapest route with prizes, windows and costs of any sign.",
        "--cost toll --prizes prizes.csv --windows time=windows.csv",
        (
            Field("cost", "What to minimise; it may be negative.", "cost", required=True),
            Field("prizes", "A table of nodes with a column prize.", "by node"),
            Field("subsets", "A table with the columns subset, node and fee.", "by subset"),
        ),
        search="labeling",
        formulations=("strong",),
        has_windows=True,
    ),
    Kind(
        "scenarios",
        "ScenarioProblem",
        "Scenarios",
        "The path of least risk when arcs go wrong together.",
        "--scenarios roads-days.csv --risk cvar --level 0.9",
        (
            Field("scenarios", 'Columns, as in a,b or "day*"; or a file.', "table", required=True),
            Field(
                "risk", "cvar (the default), worst, regret, mean-std, quantile or late.", "setting"
            ),
            Field("level", "The share for cvar and quantile.  [default: 0.9]", "setting"),
            Field("z", "mean-std adds this many deviations.  [default: 1.645]", "setting"),
            Field("probabilities", "One for each scenario; else they are equal.", "list"),
            Field("deadline", "A total above this is late.", "setting"),
        ),
        search="labeling",
    ),
]
KINDS = {kind.name: kind for kind in _DESCRIBED}


def kind_called(name: object, what: str = "problem") -> Kind:
    return KINDS[check_choice(what, name, KINDS)]
