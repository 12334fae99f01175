"""The benchmark's command line."""

from __future__ import annotations

import importlib
import sys

import click
import pandas as pd

import robustsp as rsp
from benchmarks import peers, tables
from benchmarks.measure import Bench
from benchmarks.suites import NEED_PEERS, SUITES
from robustsp.experiments.worker import import_all_that_solves


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(SUITES)))
@click.option("--cap", default=30.0, show_default=True, help="Seconds after which a run is killed.")
@click.option("--out", type=click.Path(dir_okay=False), help="A CSV file for every single timing.")
@click.option("--write", is_flag=True, help="Put each suite's tables into the manual.")
def main(names: tuple[str, ...], cap: float, out: str | None, write: bool) -> None:
    """Run the named suites, or all. ROBUSTSP_DATA names the folder of public networks."""
    names = names or tuple(SUITES)
    # Everything is imported before the runs are forked, so that no import is timed.
    import_all_that_solves()
    for package in peers.PACKAGES if NEED_PEERS & set(names) else []:
        try:
            importlib.import_module(package)
        except ImportError:
            raise click.ClickException("run: pip install -r benchmarks/requirements.txt") from None
    bench, faults = Bench(cap), []
    for name in names:
        print(f"\n## {name}\n", flush=True)
        try:
            text = tables.markdown(SUITES[name](bench))
        except (rsp.InputError, FileNotFoundError) as error:
            faults.append(f"{name} was cut short: {error} Is ROBUSTSP_DATA set?")
            continue
        except KeyboardInterrupt:
            break
        print(text, flush=True)
        if write and not bench.disagreements:
            tables.write(name, text)
    if out:
        pd.DataFrame(bench.records).to_csv(out, index=False)
    faults += [f"DISAGREEMENT {line}" for line in bench.disagreements]
    sys.exit("\n".join(faults) or 0)


main()
