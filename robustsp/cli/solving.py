"""The commands that solve one problem."""

from __future__ import annotations

import json
import sys
import warnings
from typing import TYPE_CHECKING, Any

import click

import robustsp as rsp
from robustsp.cli.options import (
    READING,
    Decorator,
    method_options,
    network_options,
    pairs_option,
    reading_options,
    stacked,
    tuning_options,
    typed,
)
from robustsp.errors import InputError
from robustsp.kinds import KINDS, Kind

if TYPE_CHECKING:
    from robustsp.network import Network
    from robustsp.problems import Problem
    from robustsp.result import Result

EXIT_STATUS = {"optimal": 0, "feasible": 0, "infeasible": 3, "unknown": 4}
_METAVARS = {"by node": "FILE"}
_several_options = stacked(
    click.option("--best", type=int, metavar="COUNT", help="List this many best paths."),
    click.option("--alternatives", type=int, metavar="COUNT", help="Or this many that differ."),
    click.option(
        "--overlap", type=float, help="The share that they may have in common.  [default: 0.7]"
    ),
    click.option("--length", metavar="COLUMN", help="What that share is of; else of the arcs."),
)
_on_a_network = stacked(method_options, _several_options, tuning_options, reading_options)


_resource_options = stacked(
    pairs_option(
        "--limit", metavar="COLUMN=VALUE", help="A resource and its limit; may be repeated."
    ),
    pairs_option(
        "--deviation",
        metavar="COLUMN=COLUMN",
        as_text=True,
        help="What a resource, or the cost, can rise by.",
    ),
    pairs_option("--gamma", metavar="COLUMN=VALUE", help="On how many arcs it can rise at once."),
)


_window_options = stacked(
    pairs_option(
        "--windows",
        metavar="COLUMN=FILE",
        as_text=True,
        help="A resource, and a table with the columns node, earliest and latest.",
    ),
    pairs_option("--least", metavar="COLUMN=VALUE", help="A resource and its lower limit."),
)


def command_of(kind: Kind) -> click.Command:
    """The command that makes a problem of this kind on a network file, and solves it."""

    def command(**flags: Any) -> int:
        ends = _ends(flags)
        return _answer(kind.problem_class(*ends, **_arguments(kind, ends[0], flags)), **flags)

    own: list[Decorator] = [
        click.option(
            f"--{f.name.replace('_', '-')}",
            required=f.required,
            metavar=_METAVARS.get(f.form, "COLUMN"),
            help=f.help,
        )
        for f in kind.fields
    ]
    own += [_resource_options, *[_window_options] * kind.has_windows]
    flags = stacked(network_options, *own, _on_a_network)
    example = f"robustsp {kind.name} roads.csv --source Depot --target Port \\\n    {kind.example}"
    return click.command(kind.name, help=f"{kind.summary}\n\n\b\n{example}")(flags(command))


def _arguments(kind: Kind, network: Network, flags: dict[str, Any]) -> dict[str, Any]:
    """The arguments of the kind's class. Their flags are taken out of `flags`."""
    from robustsp.arc_table import plain_name
    from robustsp.instances.side_tables import read_prizes, read_windows

    limits, *budgets = (flags.pop(name) for name in ("limit", "deviation", "gamma"))
    unused = {plain_name(name): name for pairs in budgets for name in pairs}

    def budget(*aliases: str) -> dict[str, Any]:
        wanted, found = {plain_name(alias) for alias in aliases}, dict[str, Any]()
        for key, pairs in zip(("deviation", "gamma"), budgets, strict=True):
            for name in (name for name in pairs if plain_name(name) in wanted):
                found[key] = _quantity(network, pairs[name]) if key == "deviation" else pairs[name]
                unused.pop(plain_name(name), None)
        return found

    arguments: dict[str, Any] = {}
    for field in kind.fields:
        arguments[field.name] = _quantity(network, text := flags.pop(field.name))
        if field.form == "by node":
            arguments[field.name] = None if text is None else read_prizes(text)
        elif field.form == "cost":
            alias = text if field.name in map(plain_name, limits) else field.name
            arguments[field.name] = rsp.Cost(arguments[field.name], **budget(text, alias))
    windows = {name: read_windows(path) for name, path in flags.pop("windows", {}).items()}
    resources, spelled = dict[str, dict[str, Any]](), dict[str, str]()
    for key, pairs in [("limit", limits), ("windows", windows), ("least", flags.pop("least", {}))]:
        for name, value in pairs.items():
            own = resources.setdefault(spelled.setdefault(plain_name(name), name), budget(name))
            if own.setdefault(key, value) is not value:
                raise InputError(f"--{key} is given twice for {name}.")
    for name in unused.values():
        raise InputError(
            f"{name!r} has a deviation or gamma, but is not the cost and has no --limit."
        )
    arguments["resources"] = [
        rsp.Resource(_quantity(network, name), **own) for name, own in resources.items()
    ]
    return arguments


@click.command()
@click.argument("problem_file")
@method_options
@_several_options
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


def _quantity(network: Network, text: Any) -> Any:
    """A column's name, or one number for every arc, unless columns are named by numbers."""
    is_number = text is not None and type(typed(text)) in (int, float)
    if is_number and all(isinstance(typed(str(name)), str) for name in network.arcs.columns):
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
    several = {name: flags.pop(name) for name in ("best", "alternatives", "overlap", "length")}
    options = flags | options | {"progress": sys.stderr.isatty(), "log": log or False}
    if any(value is not None for value in several.values()):
        results, is_whole = _several(problem, options, **several)
        text = "\n\n".join(map(str, results)) or "no path"
        click.echo(json.dumps([each.to_dict() for each in results]) if as_json else text)
        status = "optimal" if results else "infeasible" if is_whole else "unknown"
    else:
        results = [rsp.solve(problem, **options)]
        click.echo(json.dumps(results[0].to_dict()) if as_json else results[0])
        status = results[0].status
    if plot is not None and EXIT_STATUS[status] == 0:
        save_plot(rsp.plot_path(results[0], ax), plot)
    elif plot is not None:
        click.echo("warning: there is no path to plot.", err=True)
    return EXIT_STATUS[status]


def _several(
    problem: Problem,
    options: dict[str, Any],
    best: int | None,
    alternatives: int | None,
    **unlike: Any,
) -> tuple[list[Result], bool]:
    """The paths, and whether nothing cut their list short."""
    unlike = {name: value for name, value in unlike.items() if value is not None}
    if (best is None) == (alternatives is None) or (best is not None and unlike):
        raise InputError("give --best, or --alternatives with any of --overlap and --length.")
    with warnings.catch_warnings(record=True, action="always") as said:
        if alternatives is None:
            results = rsp.best_paths(problem, best or 0, **options)
        else:
            results = rsp.alternatives(problem, alternatives, **unlike, **options)
    for each in said or []:
        click.echo(f"warning: {each.message}", err=True)
    return results, not said


COMMANDS = *map(command_of, KINDS.values()), solve
