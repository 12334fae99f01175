"""The end points of a solving command: nodes, points, or a file of pairs."""

from __future__ import annotations

import re
from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from robustsp.cli.options import stacked
from robustsp.errors import InputError

if TYPE_CHECKING:
    from robustsp.analysis.pairs import Pair
    from robustsp.analysis.promise import Calibration
    from robustsp.network import Network
    from robustsp.problems import Problem

_POINT = re.compile(r"\s*\(?({0})\s*,\s*({0})\)?\s*".format(r"[-+]?[0-9]+\.?[0-9]*"))

pair_options = stacked(
    click.option("--pairs", metavar="FILE", help="Solve for each source and target in this table."),
    click.option("--out", metavar="FILE", help="The .csv for their rows; one begun is resumed."),
    click.option("--jobs", default=1, show_default=True, help="Processes for the pairs."),
    click.option("--scheduler", metavar="ADDRESS", help="Or a Dask cluster for them."),
)


def ends_of(network: Network, flags: dict[str, Any]) -> list[Hashable]:
    """The source and the target, whose flags are taken out. Any node will do with --pairs."""
    given = [flags.pop("source"), flags.pop("target")]
    if given.count(None) != (0 if flags["pairs"] is None else 2):
        raise InputError("give --source and --target, or else --pairs.")
    if not network.nodes:
        raise InputError("the network has no nodes.")
    ends = [network.nodes[0] if text is None else _node(network, text) for text in given]
    if ends[0] == ends[1] and given[0] != given[1]:
        raise InputError(f"both points are nearest to node {ends[0]!r}, so there is no path.")
    return ends


def _node(network: Network, text: str) -> Hashable:
    if (point := _POINT.fullmatch(text)) and text not in map(str, network.nodes):
        return network.nearest(float(point[1]), float(point[2]))
    return text


def answer_pairs(
    problem: Problem,
    options: dict[str, Any],
    calibration: Calibration | None,
    shown: bool,
    pairs: list[Pair],
    out: str | None,
    jobs: int,
    scheduler: str | None,
) -> int:
    from robustsp.experiments.pair_file import solve_into

    if out is None or not out.lower().endswith(".csv"):
        raise InputError("say which .csv file the rows go to, with --out.")
    counts = solve_into(Path(out), problem, pairs, jobs, scheduler, shown, options, calibration)
    words = ", ".join(f"{count:,} {status}" for status, count in counts.most_common())
    click.echo(f"{len(pairs):,} pairs in {out}: {words}")
    return 2 if counts.keys() == {"error"} else 0
