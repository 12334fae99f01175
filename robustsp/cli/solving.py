"""The commands that solve one problem."""

from __future__ import annotations

import json
import sys
from typing import TYPE_CHECKING, Any

import click

import robustsp as rsp
from robustsp.cli.options import (
    READING,
    method_options,
    network_options,
    pairs_option,
    reading_options,
    stacked,
    tuning_options,
    typed,
)
from robustsp.errors import InputError

if TYPE_CHECKING:
    from robustsp.problems import Problem

EXIT_STATUS = {"optimal": 0, "feasible": 0, "infeasible": 3, "unknown": 4}
_on_a_network = stacked(method_options, tuning_options, reading_options)


@click.command()
@network_options
@click.option("--cost", required=True, metavar="COLUMN", help="What to minimise.")
@pairs_option("--limit", metavar="COLUMN=VALUE", help="A resource and its limit; may be repeated.")
@pairs_option(
    "--deviation",
    metavar="COLUMN=COLUMN",
    as_text=True,
    help="What a resource, or the cost, can rise by.",
)
@pairs_option("--gamma", metavar="COLUMN=VALUE", help="On how many arcs it can rise at once.")
@_on_a_network
def budgeted(
    cost: str, limit: dict[str, Any], deviation: dict[str, str], gamma: dict[str, Any], **flags: Any
) -> int:
    """The cheapest path within limits when up to gamma arcs deviate.

    \b
    robustsp budgeted roads.csv --source Depot --target Port --cost toll \\
        --limit time=45 --deviation time=delay --gamma time=3
    """
    from robustsp.arc_table import plain_name

    names = {plain_name(name) for name in (cost, "cost", *limit)}
    for name in (*deviation, *gamma):
        if plain_name(name) not in names:
            raise InputError(
                f"{name!r} has a deviation or gamma, but is not the cost and has no --limit."
            )

    def budget(*aliases: str) -> dict[str, Any]:
        wanted = {plain_name(alias) for alias in aliases}
        given = {"deviation": deviation, "gamma": gamma}
        return {
            key: _quantity(ends, v) if key == "deviation" else v
            for key, pairs in given.items()
            for n, v in pairs.items()
            if plain_name(n) in wanted
        }

    is_a_resource, ends = "cost" in map(plain_name, limit), _ends(flags)
    objective = rsp.Cost(_quantity(ends, cost), **budget(cost, cost if is_a_resource else "cost"))
    resources = [
        rsp.Resource(_quantity(ends, name), value, **budget(name)) for name, value in limit.items()
    ]
    return _answer(rsp.BudgetedProblem(*ends, objective, resources), **flags)


@click.command()
@network_options
@click.option("--lower", required=True, metavar="COLUMN", help="Each arc's lowest cost.")
@click.option("--upper", required=True, metavar="COLUMN", help="Each arc's highest cost.")
@_on_a_network
def regret(lower: str, upper: str, **flags: Any) -> int:
    """The path of least maximum regret under interval costs.

    \b
    robustsp regret roads.csv --source Depot --target Port --lower best --upper worst
    """
    ends = _ends(flags)
    return _answer(
        rsp.RegretProblem(*ends, _quantity(ends, lower), _quantity(ends, upper)), **flags
    )


@click.command()
@network_options
@click.option("--mean", metavar="COLUMN", help="Each arc's mean.")
@click.option("--variance", metavar="COLUMN", help="Each arc's variance.")
@click.option("--std", metavar="COLUMN", help="Or its standard deviation.")
@click.option("--second-moment", metavar="COLUMN", help="Or its second moment.")
@click.option(
    "--distribution", metavar="COLUMN", help='Or, with no mean, cells like "1:0.5 3:0.5".'
)
@_on_a_network
def moment(**flags: Any) -> int:
    """The path of least squared mean plus variance.

    \b
    robustsp moment roads.csv --source Depot --target Port --mean time --variance time_var
    """
    ends, names = _ends(flags), ("mean", "variance", "std", "second_moment", "distribution")
    columns = {name: _quantity(ends, flags.pop(name)) for name in names}
    return _answer(rsp.SecondMomentProblem(*ends, **columns), **flags)


@click.command()
@click.argument("problem_file")
@method_options
@tuning_options
def solve(problem_file: str, **flags: Any) -> int:
    """Solve a JSON problem file or an OR-Library instance."""
    return _answer(rsp.read_problem(problem_file), **flags)


def _ends(flags: dict[str, Any]) -> tuple[Any, str, str]:
    """The network, the source and the target. Their flags are taken out of `flags`."""
    options = {name: flags.pop(name) for name in READING}
    if options["columns"] is not None:
        options["columns"] = [name.strip() for name in options["columns"].split(",")]
    if options["delimiter"] in ("tab", "\\t"):
        options["delimiter"] = "\t"
    if flags.pop("no_direction"):
        if options["direction"] is not None:
            raise InputError("give --direction or --no-direction, not both.")
        options["direction"] = False
    return rsp.read_network(flags.pop("files"), **options), flags.pop("source"), flags.pop("target")


def _quantity(ends: tuple[Any, str, str], text: Any) -> Any:
    """A column's name, or one number for every arc, unless columns are named by numbers."""
    is_number = text is not None and type(typed(text)) in (int, float)
    if is_number and all(isinstance(typed(str(name)), str) for name in ends[0].arcs.columns):
        return float(text)
    return text


def _answer(
    problem: Problem,
    as_json: bool,
    plot: str | None,
    options: dict[str, Any],
    log: str | None,
    save: str | None = None,
    **flags: Any,
) -> int:
    from robustsp.analysis.plots import detached_axes, save_plot

    if clash := {"problem", "progress", "log"} & set(options):
        raise InputError(f"{clash.pop()} is not an option of the method.")
    ax = None if plot is None else detached_axes(plot)
    if save is not None:
        rsp.write_problem(problem, save)
    result = rsp.solve(problem, progress=sys.stderr.isatty(), log=log or False, **(flags | options))
    click.echo(json.dumps(result.to_dict()) if as_json else result)
    if plot is not None and result.arcs is not None:
        save_plot(rsp.plot_path(result, ax), plot)
    elif plot is not None:
        click.echo("warning: there is no path to plot.", err=True)
    return EXIT_STATUS[result.status]


COMMANDS = budgeted, regret, moment, solve
