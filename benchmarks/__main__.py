"""The benchmark's command line."""

from __future__ import annotations

import importlib
import sys
from contextlib import suppress

import click
import pandas as pd

import robustsp as rsp
from benchmarks import (
    blocks,
    cliffs,
    deadlines,
    extended,
    limits,
    peers,
    routes,
    scenarios,
    sets,
    suites,
)
from benchmarks.joining import joining
from benchmarks.measure import Bench
from benchmarks.reading import reading
from benchmarks.releases import against_release
from robustsp.experiments.worker import IMPORTED_BEFORE_TIMING

SUITES = suites.SUITES | {
    "reading": reading,
    "joining": joining,
    "extended": extended.extended,
    "blocks": blocks.blocks,
    "sets": sets.sets,
    "sets-on-grids": sets.sets_on_grids,
    "ensta": sets.ensta,
    "several": extended.several,
    "route-peers": routes.route_peers,
    "route-cspy": routes.route_cspy,
    "route-optima": routes.route_optima,
    "column-generation": routes.column_generation,
    "branch-and-price": routes.branch_and_price,
    "scenarios": scenarios.scenarios,
    "scenario-solvers": scenarios.scenario_solvers,
    "independent-scenarios": scenarios.independent_scenarios,
    "deadlines": deadlines.deadlines,
    "promises": deadlines.promises,
    "models": scenarios.models,
    "cliffs": cliffs.cliffs,
    "further-cliffs": cliffs.further_cliffs,
    "short-queries": cliffs.short_queries,
    "against-release": against_release,
    "limits": limits.limits,
    "many-pairs": cliffs.many_pairs,
}
NEED_PEERS = {"deterministic-peers", "rsome", "route-peers", "route-cspy"}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(SUITES)))
@click.option("--cap", default=30.0, show_default=True, help="Seconds after which a run is killed.")
@click.option("--out", type=click.Path(dir_okay=False), help="A CSV file for every single timing.")
def main(names: tuple[str, ...], cap: float, out: str | None) -> None:
    """Run the named suites, or all. ROBUSTSP_DATA names the folder of public networks."""
    names = names or tuple(SUITES)
    # Everything is imported before the runs are forked, so that no import is timed.
    for module in IMPORTED_BEFORE_TIMING:
        importlib.import_module(f"robustsp.{module}")
    for package in peers.PACKAGES if NEED_PEERS & set(names) else []:
        try:
            importlib.import_module(package)
        except ImportError:
            raise click.ClickException("run: pip install -r benchmarks/requirements.txt") from None
    bench = Bench(cap)
    with suppress(KeyboardInterrupt):
        for name in names:
            print(f"\n## {name}", flush=True)
            try:
                SUITES[name](bench)
            except (rsp.InputError, FileNotFoundError) as error:
                print(f"\nCut short: {error} Is ROBUSTSP_DATA set?")
    if out:
        pd.DataFrame(bench.records).to_csv(out, index=False)
    for line in bench.disagreements:
        print(f"DISAGREEMENT {line}")
    sys.exit(1 if bench.disagreements else 0)


main()
