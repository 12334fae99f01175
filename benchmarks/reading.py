"""How reading time grows with the number of arcs."""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

import robustsp as rsp
from benchmarks.measure import Bench, seconds_of
from benchmarks.queries import Query, generated
from benchmarks.tables import Rows

FORMATS = {
    "csv": "CSV",
    "european.csv": "With decimal commas",
    "parquet": "Parquet",
    "json": "Problem file",
    "gr": "DIMACS",
    "tntp": "TNTP",
}


def write_formats(query: Query, folder: Path) -> dict[str, Path]:
    table = query.table[["tail", "head", "cost", "r1_dev"]]
    table = table.assign(tail=table["tail"] + 1, head=table["head"] + 1)
    paths = {name: folder / f"arcs.{name}" for name in FORMATS}
    table.to_csv(paths["csv"], index=False)
    table.to_csv(paths["european.csv"], index=False, sep=";", decimal=",")
    table.to_parquet(paths["parquet"])
    rsp.write_problem(query.problem(), paths["json"])
    lines = partial(pd.DataFrame.to_csv, index=False, header=False)
    arcs = lines(table.assign(a="a")[["a", "tail", "head", "cost"]], sep=" ")
    paths["gr"].write_text(f"p sp {query.size} {len(table)}\n{arcs}")
    links = lines(table.assign(**dict.fromkeys("uvwxyz", 1)), sep="\t")
    paths["tntp"].write_text(f"<END OF METADATA>\n{links}")
    return paths


def reading(bench: Bench) -> Rows:
    def read(query: Query, path: Path) -> float:
        return len(rsp.read_network(path).arcs)

    for arcs in (100_000, 1_000_000):
        query = generated("sparse", nodes=arcs // 4, arcs=arcs)
        with tempfile.TemporaryDirectory() as folder:
            paths = write_formats(query, Path(folder))
            readers: dict[str, Callable[..., float]] = {
                name: partial(read, path=path) for name, path in paths.items()
            }
            readers["pandas"] = lambda _, path=paths["csv"]: len(pd.read_csv(path))
            timings = bench.compare(f"{arcs:,} arcs", [query], readers)
        titles = FORMATS | {"pandas": "CSV by `pandas.read_csv` alone"}
        yield {"Arcs": f"{arcs:,}"} | {titles[k]: seconds_of(own) for k, own in timings.items()}
