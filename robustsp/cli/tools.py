"""The commands around a solve: listing methods, making and exporting problems, and risk."""

from __future__ import annotations

import json
from typing import Any

import click

import robustsp as rsp
from robustsp.cli.options import method_options, typed, typed_assignments
from robustsp.cli.solving import EXIT_STATUS
from robustsp.errors import InputError
from robustsp.kinds import KINDS


@click.command()
@click.argument("problem", required=False, type=click.Choice(list(KINDS)))
def methods(problem: str | None) -> None:
    """List the methods, with their options' defaults."""
    for kind in [problem] if problem else KINDS:
        click.echo(kind)
        for name, info in rsp.available_methods(kind).items():
            options = "".join(f" [{key}={value}]" for key, value in info.options.items())
            click.echo(
                f"  {name:<18}{'exact' if info.exact else 'heuristic':<11}{info.summary}{options}"
            )


@click.command()
@click.argument("name", required=False)
@click.argument("parameters", nargs=-1, metavar="[NAME=VALUE]...", callback=typed_assignments)
@click.option("--seed", default=0, show_default=True, help="The same seed gives the same problem.")
@click.option("--out", metavar="FILE", help="A problem file; or a .csv, for the arcs alone.")
def generate(name: str | None, parameters: dict[str, Any], seed: int, out: str | None) -> None:
    """Write a generated problem. With no name, list the generators.

    \b
    robustsp generate grid rows=25 gamma=3 alpha=0.5 --out grid.json
    robustsp generate R-500-100-0.01 --seed 1 --out random.json
    """
    from robustsp.files import write_csv
    from robustsp.io.generate import describe_generators

    if name is None:
        click.echo(describe_generators())
        return
    if out is None:
        raise InputError("say where to write the problem with --out.")
    if "name" in parameters:
        raise InputError("no generator has a parameter called 'name'.")
    problem = rsp.generate(name, **({"seed": seed} | parameters))
    if out.lower().endswith(".csv"):
        write_csv(out, problem.network.arcs)
    else:
        rsp.write_problem(problem, out)
    size = f"{len(problem.network.arcs):,} arcs"
    click.echo(f"{out}: {problem.kind}, {size}, from {problem.source} to {problem.target}")


@click.command()
@click.argument("problem_file")
@click.option("--out", required=True, metavar="FILE", help="The model file, .lp or .mps.")
@click.option(
    "--formulation",
    default="strong",
    show_default=True,
    help="Or textbook; for a second moment also tangents.",
)
def export(problem_file: str, out: str, formulation: str) -> None:
    """Write a problem's MILP as an LP or MPS file.

    To get a problem file from a network, add --save FILE to a command such as budgeted.
    """
    rsp.export_model(rsp.build_model(rsp.read_problem(problem_file), formulation), out)


@click.command()
@click.argument("problem_file")
@click.option("--gammas", metavar="A,B,...", help="The values to sweep.  [default: 0,1,2,3,4,5]")
@click.option(
    "--probability", type=float, help="Or find the least gamma that fails at most so often."
)
@click.option("--step", default=1.0, show_default=True, help="The step of that search.")
@click.option("--q", default=0.5, show_default=True, help="The chance that an arc is nominal.")
@click.option("--samples", default=100_000, show_default=True, help="The scenarios to simulate.")
@click.option("--seed", default=0, show_default=True, help="The seed of the simulation.")
@click.option("--observations", metavar="FILE", help="Judge on these occasions instead.")
@click.option("--deadline", type=float, help="A cost above this counts as a failure too.")
@method_options
def risk(
    problem_file: str,
    gammas: str | None,
    probability: float | None,
    step: float,
    as_json: bool,
    plot: str | None,
    **options: Any,
) -> int:
    """Weigh a budgeted problem's cost against its risk as gamma grows.

    To get a problem file from a network, add --save FILE to budgeted.
    """
    from robustsp.analysis.plots import detached_axes, save_plot
    from robustsp.display import plain_data

    problem: Any = rsp.read_problem(problem_file)
    ax = None if plot is None else detached_axes(plot)
    if probability is None:
        values = [typed(each) for each in (gammas or "0,1,2,3,4,5").split(",")]
        sweep = rsp.sweep_gamma(problem, values, **options)
        text = sweep.drop(columns=["path", "arcs"]).to_string(index=False, na_rep="-")
        click.echo(json.dumps(plain_data(sweep.to_dict("records"))) if as_json else text)
        if plot is not None:
            save_plot(rsp.plot_sweep(sweep, ax), plot)
        return min(EXIT_STATUS[status] for status in sweep["status"])
    if gammas is not None:
        raise InputError("give --gammas or --probability, not both.")
    found = rsp.least_gamma(problem, probability, step=step, **options)
    if found is None:
        click.echo(
            "null"
            if as_json
            else f"no gamma gives a path that fails at most {probability:g} of the time"
        )
        return EXIT_STATUS["infeasible"]
    summary = {"gamma": found.gamma, "failure_probability": found.failure_probability}
    text = f"gamma {found.gamma:g} fails with probability {found.failure_probability:g}\n"
    text += str(found.result)
    click.echo(json.dumps(summary | {"result": found.result.to_dict()}) if as_json else text)
    if plot is not None:
        save_plot(rsp.plot_path(found.result, ax), plot)
    return 0


COMMANDS = methods, generate, export, risk
