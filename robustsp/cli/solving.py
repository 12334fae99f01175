"""The commands that solve one problem."""

from __future__ import annotations

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import robustsp as rsp
from robustsp.cli.options import (
    FEED,
    Decorator,
    feed_of,
    feed_options,
    method_options,
    network_of,
    network_options,
    pairs_option,
    reading_options,
    stacked,
    tuning_options,
)
from robustsp.cli.pairs import answer_pairs, ends_of, pair_options
from robustsp.cli.quantities import Uncertainties, quantity_of, uncertainty_options
from robustsp.errors import InputError, check_choice, warn
from robustsp.kinds import KINDS, Description

if TYPE_CHECKING:
    from robustsp.analysis.promise import Calibration
    from robustsp.network import Network
    from robustsp.problems import Problem
    from robustsp.result import Result

EXIT_STATUS = {"optimal": 0, "feasible": 0, "infeasible": 3, "unknown": 4}
_METAVARS = {
    "by node": "FILE",
    "by subset": "FILE",
    "table": "COLUMNS|FILE",
    "setting": "VALUE",
    "list": "A,B,...",
}
_several_options = stacked(
    click.option("--best", type=int, metavar="COUNT", help="List this many best paths."),
    click.option("--alternatives", type=int, metavar="COUNT", help="Or this many that differ."),
    click.option(
        "--overlap", type=float, help="The share that they may have in common.  [default: 0.7]"
    ),
    click.option("--length", metavar="COLUMN", help="What that share is of; else of the arcs."),
)
_prepared_option = click.option(
    "--prepared", type=int, metavar="COUNT", help="Find this many paths to choose among on the day."
)
_save = click.option(
    "--save", metavar="FILE", help="Also write the problem as a JSON problem file."
)
_map = stacked(
    click.option("--map", "map_file", metavar="FILE", help="Write an .html or a .geojson map."),
    click.option("--map-unit", metavar="UNIT", help="That of the objective on the map, such as s."),
)
_promising = stacked(
    click.option("--promise", type=float, metavar="LEVEL", help="Also a time kept this often."),
    click.option("--observations", metavar="FILE", help="Other occasions, to set that time."),
    feed_options,
)
_answering = stacked(
    method_options, _map, _several_options, _promising, pair_options, tuning_options
)
_on_a_network = stacked(_answering, reading_options, _save)


_resource_options = stacked(
    pairs_option(
        "--limit", metavar="COLUMN=VALUE", help="A resource and its limit; may be repeated."
    ),
    uncertainty_options,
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


def command_of(kind: Description) -> click.Command:
    """The command that makes a problem of this kind on a network file, and solves it."""

    def command(**flags: Any) -> int:
        network = network_of(flags)
        trip = network, *ends_of(network, flags)
        return _answer(kind.problem_class(*trip, **_arguments(kind, network, flags)), **flags)

    own: list[Decorator] = [
        click.option(
            f"--{f.name.replace('_', '-')}",
            required=f.required,
            metavar=_METAVARS.get(f.form, "COLUMN"),
            help=f.help,
        )
        for f in kind.fields
    ]
    if kind.name == "scenarios":
        own.append(_prepared_option)
    own.append(_resource_options)
    if kind.has_windows:
        own.append(_window_options)
    flags = stacked(network_options, *own, _on_a_network)
    example = f"robustsp {kind.name} roads.csv --source Depot --target Port \\\n    {kind.example}"
    return click.command(kind.name, help=f"{kind.summary}\n\n\b\n{example}")(flags(command))


def _arguments(kind: Description, network: Network, flags: dict[str, Any]) -> dict[str, Any]:
    """The arguments of the kind's class. Their flags are taken out of `flags`."""
    from robustsp.analysis.arguments import argument_of
    from robustsp.io.side_tables import read_windows
    from robustsp.network.arc_table import plain_name

    limits = flags.pop("limit")
    uncertain = Uncertainties(network, flags)
    arguments: dict[str, Any] = {}
    # How to read observations is said of the promise's, unless the scenarios are a file.
    is_a_file = Path(flags.get("scenarios") or "").is_file()
    feed = feed_of(flags) if is_a_file else {}
    if is_a_file and flags["observations"] is None:
        flags |= dict.fromkeys(FEED)
    for field in kind.fields:
        if (text := flags.pop(field.name)) is None:
            continue
        given = quantity_of(network, text) if field.form in ("quantity", "cost") else text
        arguments[field.name] = argument_of(field, given, network, Path, **feed)
        if field.form == "cost":
            alias = text if field.name in map(plain_name, limits) else field.name
            arguments[field.name] = rsp.Cost(arguments[field.name], **uncertain.of(text, alias))
    windows = {name: read_windows(path) for name, path in flags.pop("windows", {}).items()}
    resources: dict[str, dict[str, Any]] = {}
    spelled: dict[str, str] = {}
    for key, pairs in [("limit", limits), ("windows", windows), ("least", flags.pop("least", {}))]:
        for name, value in pairs.items():
            first = spelled.setdefault(plain_name(name), name)
            own = resources.setdefault(first, uncertain.of(name))
            if own.setdefault(key, value) is not value:
                raise InputError(f"--{key} is given twice for {name}.")
    uncertain.check_all_used()
    arguments["resources"] = [
        rsp.Resource(quantity_of(network, name), **own) for name, own in resources.items()
    ]
    return arguments


def _set_apart(problem: Problem, flags: dict[str, Any]) -> tuple[Problem, Calibration | None]:
    """The problem that chooses the path, and what sets its promise. Those flags are taken out."""
    feed = feed_of(flags)
    level = flags.pop("promise")
    file = flags.pop("observations")
    for name in FEED:
        del flags[name]
    if feed and file is None:
        raise InputError(f"--{next(iter(feed))} is for a file of scenarios or of --observations.")
    if level is None and file is not None:
        raise InputError("--observations is for --promise.")
    if level is None:
        return problem, None
    from robustsp.analysis.promise import set_apart

    seen = None if file is None else rsp.observed_scenarios(problem.network, file, **feed)
    return set_apart(problem, level, seen, flags["seed"])


@click.command()
@click.argument("problem_file")
@_answering
@_prepared_option
@click.option("--customers", type=int, help="Keep so many of a routing instance.")
@click.option("--rounding", help="Of its distances: exact, nearest, down, up or tenths.")
def solve(problem_file: str, customers: int | None, rounding: str | None, **flags: Any) -> int:
    """Solve a problem file, or an OR-Library, Solomon or TSPLIB instance."""
    return _answer(rsp.read_problem(problem_file, customers=customers, rounding=rounding), **flags)


def _answer(
    problem: Problem,
    as_json: bool,
    plot: str | None,
    map_file: str | None,
    options: dict[str, Any],
    log: str | None,
    map_unit: str | None,
    no_progress: bool,
    save: str | None = None,
    prepared: int | None = None,
    **flags: Any,
) -> int:
    from robustsp.analysis.pairs import listed_pairs
    from robustsp.analysis.plots import detached_axes, save_plot
    from robustsp.display import plain_data

    if clash := {"problem", "progress", "log"} & set(options):
        raise InputError(f"{clash.pop()} is not an option of the method.")
    progress = sys.stderr.isatty() and not no_progress
    ax = None if plot is None else detached_axes(plot)
    stated = problem
    problem, calibration = _set_apart(stated, flags)
    if flags["pairs"] is not None:
        flags["pairs"] = listed_pairs(flags["pairs"], problem.network)
    if save is not None:  # Only now have all inputs been read.
        rsp.write_problem(stated, save)
    several = {name: flags.pop(name) for name in ("best", "alternatives", "overlap", "length")}
    given = [name for name, value in several.items() if value is not None]
    wants_several = bool(given) or prepared is not None
    many = {name: flags.pop(name) for name in ("pairs", "out", "jobs", "scheduler")}
    if many["pairs"] is not None:
        if as_json or plot or map_file or log or wants_several:
            raise InputError("--pairs gives a table of best paths, and goes with no other output.")
        return answer_pairs(problem, flags | options, calibration, progress, **many)
    if many["out"] or many["scheduler"] or many["jobs"] != 1:
        raise InputError("--out, --jobs and --scheduler are for --pairs.")
    if map_file is not None:
        check_choice("map file ending", Path(map_file).suffix.lower(), (".html", ".geojson"))
    options = flags | options | {"progress": progress, "log": log or False}
    if wants_several and calibration is not None:
        raise InputError("--promise is for one path.")
    if given and prepared is not None:
        raise InputError(f"--prepared does not go with --{given[0]}.")
    if given:
        results = _several(problem, options, **several)
        text = "\n\n".join(map(str, results)) or "no path"
        click.echo(json.dumps([each.to_dict() for each in results]) if as_json else text)
        status = "optimal" if results else "infeasible"
    else:
        results = [
            rsp.solve(problem, **options)
            if prepared is None
            else _prepared(problem, prepared, options)
        ]
        text = str(results[0])
        data = results[0].to_dict() if as_json else {}
        if calibration is not None:
            made = calibration.promise(results[0])
            text += f"\n{made}"
            kept = {"deadline": made.deadline, "level": made.level, "occasions": made.occasions}
            data["promise"] = plain_data(kept)
        click.echo(json.dumps(data) if as_json else text)
        status = results[0].status
    if EXIT_STATUS[status] and (plot or map_file):
        warn("there is no path to plot.")
        return EXIT_STATUS[status]
    if plot is not None:
        save_plot(rsp.plot_path(results, ax), plot)
    if map_file is not None:
        rsp.write_map(results if calibration is None else made, map_file, unit=map_unit or "")
    return EXIT_STATUS[status]


def _prepared(problem: Any, count: int, options: dict[str, Any]) -> Result:
    """Prepared paths have one method, which takes only the limits."""
    if options.get("method") not in (None, "auto") or options.get("solver") is not None:
        raise InputError("--prepared has a method of its own, and calls no solver.")
    names = "time_limit", "gap", "memory_limit", "progress"
    return rsp.prepared_paths(problem, count, **{n: options[n] for n in names if n in options})


def _several(
    problem: Problem,
    options: dict[str, Any],
    best: int | None,
    alternatives: int | None,
    **unlike: Any,
) -> list[Result]:
    unlike = {name: value for name, value in unlike.items() if value is not None}
    if (best is None) == (alternatives is None) or (best is not None and unlike):
        raise InputError("give --best, or --alternatives with any of --overlap and --length.")
    if alternatives is None:
        return rsp.best_paths(problem, best or 0, **options)
    return rsp.alternatives(problem, alternatives, **unlike, **options)


COMMANDS = *map(command_of, KINDS.values()), solve
