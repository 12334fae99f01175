"""The commands that run experiments and report on them."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import click

import robustsp as rsp
from robustsp.cli.options import pairs_option, typed
from robustsp.errors import InputError, warn


@click.command()
@click.argument("config")
@click.option("--out", metavar="DIR", help="Where the results go; an earlier run there is resumed.")
@click.option("--jobs", default=1, show_default=True, help="Runs at a time on this machine.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
@click.option("--replace", is_flag=True, help="Set aside stored runs that are no longer asked for.")
@click.option("--dry-run", is_flag=True, help="Check the config and list the runs.")
def run(
    config: str, out: str | None, jobs: int, scheduler: str | None, replace: bool, dry_run: bool
) -> None:
    """Run the experiment in a TOML file. Fails if exact methods disagree, or if every run does."""
    if dry_run:
        plan = rsp.plan_experiment(config)
        click.echo(
            f"{plan[['instance', 'contender', 'repeat']].to_string(index=False)}\n{len(plan)} runs"
        )
        return
    if out is None:
        raise InputError("say where the results go with --out.")
    results = rsp.run_experiment(
        config, out, jobs=jobs, scheduler=scheduler, progress=sys.stderr.isatty(), replace=replace
    )
    counts = ", ".join(
        f"{count} {status}" for status, count in results["status"].value_counts().items()
    )
    click.echo(f"{len(results)} runs in {Path(out) / 'results.csv'}: {counts}")
    failed = results[results["status"] == "error"]
    if len(failed) == len(results):
        raise rsp.SolverError(f"every run failed; the first with {failed['message'].iloc[0]}")
    if len(failed):
        warn(f"a run failed with {failed['message'].iloc[0]}")


@click.command()
@click.argument("folder", metavar="DIR")
@click.option("--shift", default=0.1, show_default=True, help="Of the geometric mean, in seconds.")
@click.option(
    "--group", multiple=True, metavar="NAME", help="A block of rows for each value of it."
)
@pairs_option("--where", metavar="NAME=A,B", as_text=True, help="Only the runs with these values.")
@click.option("--against", multiple=True, metavar="NAME", help="Plot the time against it.")
def report(
    folder: str,
    shift: float,
    group: tuple[str, ...],
    where: dict[str, str],
    against: tuple[str, ...],
) -> None:
    """Write tables, performance profiles and a web page on the results in DIR."""
    from robustsp.experiments.store import disagreements

    wanted = {
        name: [form(v) for v in text.split(",") for form in (str, typed)]
        for name, text in where.items()
    }
    chosen: dict[str, Any] = {
        "group": group or "family",
        "where": wanted,
        "against": against or None,
    }
    for path in rsp.write_report(folder, shift=shift, **chosen):
        click.echo(path)
    results = rsp.read_results(folder)
    if found := disagreements(results):
        raise rsp.DisagreementError(found, results)


COMMANDS = run, report
