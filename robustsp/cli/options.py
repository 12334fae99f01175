"""Flags that several commands share."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import click

import robustsp as rsp
from robustsp.errors import InputError

if TYPE_CHECKING:
    from robustsp.network import Network

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def stacked(*decorators: Decorator) -> Decorator:
    def apply(command: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def assignments(
    context: click.Context, flag: click.Parameter, items: Iterable[str]
) -> dict[str, str]:
    """NAME=VALUE pairs as a dictionary of text."""
    pairs: dict[str, str] = {}
    for item in items:
        name, _, value = (part.strip() for part in item.rpartition("="))
        if not name or not value:
            raise click.BadParameter(f"expected {flag.metavar}, not {item!r}.")
        if pairs.setdefault(name, value) != value:
            raise click.BadParameter(f"{name} is given twice.")
    return pairs


def typed_assignments(
    context: click.Context, flag: click.Parameter, items: Iterable[str]
) -> dict[str, Any]:
    """NAME=VALUE pairs, with numbers, true and false as what they are."""
    return {name: typed(text) for name, text in assignments(context, flag, items).items()}


def typed(text: str) -> Any:
    for parse in (int, float, lambda text: json.loads(text.lower())):
        try:
            return parse(text)
        except ValueError:
            continue
    return text


def pairs_option(*names: str, metavar: str, help: str, as_text: bool = False) -> Decorator:
    callback = assignments if as_text else typed_assignments
    return click.option(*names, multiple=True, metavar=metavar, callback=callback, help=help)


def _names(context: click.Context, flag: click.Parameter, text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",")]


files_argument = click.argument("files", metavar="NETWORK...", nargs=-1, required=True)
network_options = stacked(
    files_argument,
    click.option("--source", metavar="NODE|X,Y", help="Where the path starts."),
    click.option("--target", metavar="NODE|X,Y", help="Where it ends; X is the longitude."),
)

reading_options = stacked(
    click.option("--undirected", is_flag=True, help="Let every row go both ways."),
    click.option(
        "--direction", metavar="COLUMN", help="The column that says which rows are two-way."
    ),
    click.option(
        "--no-direction", is_flag=True, help="Take each row as one arc, whatever it says."
    ),
    click.option("--coordinates", metavar="FILE", help="A table of nodes with x and y."),
    click.option("--turns", metavar="FILE", help="A table of banned turns, or of movements."),
    click.option("--no-turns", is_flag=True, help="Ban no turn, whatever the files say."),
    click.option("--tail", metavar="COLUMN", help="The column of the arcs' tails."),
    click.option("--head", metavar="COLUMN", help="The column of the arcs' heads."),
    click.option(
        "--columns", metavar="A,B,...", callback=_names, help="For a file with no header."
    ),
    click.option("--format", help="csv, excel, geojson, tntp and so on; else it is detected."),
    click.option("--encoding", help="The code page of text that is not Unicode, such as cp1252."),
    click.option("--delimiter", metavar="CHAR", help="What separates the cells; tab for a tab."),
    click.option("--decimal", metavar="CHAR", help="The decimal mark: a point or a comma."),
    click.option("--comment/--no-comment", default=None, help="Are rows like #7,A,B comments?"),
    click.option("--labels", metavar="RULE", help="Are Mill and mill one node? loose, or exact."),
    click.option("--zeros", metavar="MEANING", help="Those of a matrix: free, or absent."),
    click.option("--crs", help="The reference system, such as EPSG:4326."),
    click.option("--sheet", help="The Excel sheet with the arcs."),
    click.option("--layer", help="The GeoPackage's layer with the roads."),
    click.option("--travel-times", is_flag=True, help="Add a column seconds, from speeds."),
    click.option("--speed-unit", metavar="UNIT", help="That of maxspeed, if it is not km/h: mph."),
    click.option("--default-speed", type=float, help="For roads that have no speed limit."),
    click.option("--join", metavar="METRES", help="Join lines, and such gaps; or vertices, ends."),
    click.option("--connected", is_flag=True, help="Keep the part where all nodes reach all."),
)
READING = (
    *("undirected", "direction", "coordinates", "tail", "head", "columns"),
    *("format", "encoding", "delimiter", "decimal", "sheet", "layer", "join", "turns"),
    *("comment", "labels", "zeros", "crs"),
)


def network_of(flags: dict[str, Any]) -> Network:
    """The network that these flags describe, which are taken out."""
    options = {name: flags.pop(name) for name in READING}
    if options["delimiter"] in ("tab", "\\t"):
        options["delimiter"] = "\t"
    if options["join"] is not None:
        options["join"] = typed(options["join"])
    for name in ("direction", "turns"):
        if flags.pop(f"no_{name}"):
            if options[name] is not None:
                raise InputError(f"give --{name} or --no-{name}, not both.")
            options[name] = False
    network = rsp.read_network(flags.pop("files"), **options)
    if flags.pop("connected"):
        network = network.connected()
    speeds = {"unit": flags.pop("speed_unit"), "default": flags.pop("default_speed")}
    if flags.pop("travel_times"):
        return rsp.add_travel_times(network, **speeds)
    if any(speeds.values()):
        raise InputError(
            "--speed-unit and --default-speed are for --travel-times; that of a feed is --unit."
        )
    return network


def _marks(context: click.Context, flag: click.Parameter, text: str | None) -> list[Any] | None:
    return None if text is None else [typed(each) for each in text.split(",") if each != "none"]


def _key(context: click.Context, flag: click.Parameter, text: str | None) -> dict[str, str] | None:
    parts = [part.partition("=") for part in text.split(",")] if text else []
    return {ours.strip(): (theirs or ours).strip() for ours, _, theirs in parts} or None


feed_options = stacked(
    click.option(
        "--arc",
        metavar="COLUMN",
        callback=_key,
        help="What identifies arcs, if not their ends: id, or id,side, or OURS=THEIRS.",
    ),
    click.option("--value", metavar="COLUMN", help="The values of a long table."),
    click.option(
        "--occasion", metavar="A,B,...", callback=_names, help="The occasions of a long table."
    ),
    click.option(
        "--observed-columns",
        metavar="A,B,...",
        callback=_names,
        help="Those of a wide table; * stands for any letters.",
    ),
    click.option("--gaps", default="refuse", show_default=True, help="Or drop, or median."),
    click.option("--unit", help="That of the values: km/h, mph, m/s, seconds, minutes or hours."),
    click.option(
        "--missing",
        metavar="A,B,...",
        callback=_marks,
        help="The values that stand for no reading, or none.",
    ),
    click.option("--totals/--no-totals", default=None, help="Is a value the total of its arcs?"),
    click.option("--fallback", metavar="COLUMN", help="For arcs that were never observed."),
)
FEED = (
    "arc",
    "value",
    "occasion",
    "observed_columns",
    "gaps",
    "unit",
    "missing",
    "totals",
    "fallback",
)


def feed_of(flags: dict[str, Any]) -> dict[str, Any]:
    """The arguments for reading observations that these flags give."""
    given = {name: flags[name] for name in FEED if flags[name] not in (None, "refuse")}
    return {name.removeprefix("observed_"): value for name, value in given.items()}


method_options = stacked(
    click.option("--method", default="auto", show_default=True, help="See: robustsp methods."),
    click.option("--solver", help="highs (the default), scip, gurobi, cplex, xpress, cbc or glpk."),
    click.option("--time-limit", type=float, metavar="SECONDS", help="For each whole solve."),
    click.option("--json", "as_json", is_flag=True, help="Print JSON and nothing else."),
    click.option("--plot", metavar="FILE", help="Draw the answer into a .png, .svg or .pdf."),
)

tuning_options = stacked(
    click.option("--gap", default=0.0, help="Stop within this fraction of the optimum."),
    click.option("--reduce/--no-reduce", default=None, help="Remove arcs first, or do not."),
    click.option(
        "--warm-start/--no-warm-start", default=None, help="Give the solver a first path."
    ),
    pairs_option(
        "--option", "-o", "options", metavar="NAME=VALUE", help="An option of the method."
    ),
    pairs_option(
        "--solver-option", "solver_options", metavar="NAME=VALUE", help="A native option."
    ),
    click.option("--threads", default=1, help="The solver's threads."),
    click.option("--seed", default=0, help="The solver's random seed."),
    click.option(
        "--memory-limit",
        default=2048.0,
        metavar="MB",
        show_default=True,
        help="For labels and search nodes.",
    ),
    click.option("--log", metavar="FILE", help="Write the solver's log there."),
    click.option("--no-progress", is_flag=True, help="Show no line of progress on a terminal."),
)
