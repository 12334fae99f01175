"""The commands that work on observations."""

from __future__ import annotations

import json
from typing import Any

import click

import robustsp as rsp
from robustsp.cli.options import (
    feed_options,
    files_argument,
    network_of,
    reading_options,
    stacked,
    typed,
)

_observed = stacked(
    files_argument,
    click.option("--observations", required=True, metavar="FILE", help="A wide or a long table."),
    feed_options,
)


@click.command()
@_observed
@click.option("--out", required=True, metavar="FILE", help="A .csv, a .geojson or a .json.")
@click.option("--quantiles", default="0.25,0.75", show_default=True, help="For lower and upper.")
@click.option(
    "--peak", default=0.95, show_default=True, help="The quantile that deviation reaches."
)
@click.option("--factors", default=0, help="So many columns factor1 and on, for an ellipsoid.")
@click.option("--prefix", default="", help="Put before the new columns' names.")
@reading_options
def fit(out: str, quantiles: str, **flags: Any) -> None:
    """Add the columns lower, upper, nominal, deviation, mean and variance to a network."""
    from robustsp.io.write import checked_ending, write_arcs

    levels = [typed(each) for each in quantiles.split(",")]
    network = network_of(flags)
    checked_ending(network, out)
    flags["columns"] = flags.pop("observed_columns")
    fitted = rsp.fit_observations(network, quantiles=levels, **flags)
    write_arcs(fitted, out)
    click.echo(f"{out}: {len(fitted.arcs):,} arcs")


@click.command()
@_observed
@click.option(
    "--pairs", default="20", show_default=True, help="A number of random ones, or a file."
)
@click.option("--models", metavar="A,B,...", help="The candidates, if not the usual ones.")
@click.option("--fit", default=2 / 3, help="The share of occasions to fit on.  [default: 2/3]")
@click.option("--level", default=0.9, show_default=True, help="The tail is beyond this share.")
@click.option("--z", default=1.645, show_default=True, help="Standard deviations in a promise.")
@click.option("--gamma", default=3.0, show_default=True, help="For the budgeted model.")
@click.option("--seed", default=0, show_default=True, help="For the occasions and the pairs.")
@click.option("--time-limit", default=10.0, show_default=True, help="Seconds for each solve.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON and nothing else.")
@click.option("--plot", metavar="FILE", help="Draw mean against tail.")
@reading_options
def compare(pairs: str, models: str | None, as_json: bool, plot: str | None, **flags: Any) -> None:
    """Find which model to trust: fit each on some occasions, and judge it on the others."""
    from robustsp.analysis.plots import detached_axes, save_plot
    from robustsp.display import plain_data

    ax = None if plot is None else detached_axes(plot)
    network = network_of(flags)
    flags["columns"] = flags.pop("observed_columns")
    flags |= {"models": [name.strip() for name in models.split(",")]} if models else {}
    table = rsp.compare_models(network, pairs=int(pairs) if pairs.isdecimal() else pairs, **flags)
    records = plain_data(table.reset_index().to_dict("records"))
    click.echo(json.dumps(records) if as_json else table.round(3).to_string(na_rep="-"))
    if plot is not None:
        save_plot(rsp.plot_models(table, ax), plot)


COMMANDS = fit, compare
