"""Running an experiment."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import cloudpickle
import pandas as pd

from robustsp.errors import InputError, SolverError
from robustsp.experiments.executors import check_workers, on_cluster, on_this_machine
from robustsp.experiments.plan import Run, make_plan
from robustsp.experiments.sandbox import Job
from robustsp.experiments.store import FILES, disagreements, open_store
from robustsp.experiments.subjects import MODEL, fingerprint
from robustsp.files import PathLike, sparing_inputs
from robustsp.progress import progress_bar


class DisagreementError(SolverError):
    """Runs on the same instance contradict each other. `results` has all rows, which are stored."""

    def __init__(self, found: list[str], results: pd.DataFrame) -> None:
        super().__init__("\n".join(f"DISAGREEMENT on {each}" for each in found))
        self.results = results
        self._found = found

    def __reduce__(self) -> tuple[type, tuple[list[str], pd.DataFrame]]:
        return type(self), (self._found, self.results)


def plan_experiment(config: PathLike) -> pd.DataFrame:
    """Check a config and list its runs, without doing any.

    The config is the path of a TOML file.
    """
    return pd.DataFrame([run.description() for run in make_plan(config).runs])


def run_experiment(
    config: PathLike,
    out: PathLike,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
    replace: bool = False,
) -> pd.DataFrame:
    """Do the runs of a config that the folder `out` does not hold yet, and return all rows.

    Raises `DisagreementError` at the end if a run's path disproves another's bound.

    Parameters
    ----------
    config
        The path of a TOML file.
    jobs
        The runs at a time on this machine.
    scheduler
        The address of a Dask scheduler, whose workers then do the runs.
    progress
        Show a progress bar on standard error.
    replace
        If `out` holds runs that the config no longer asks for, move them to `replaced.jsonl`.
        Otherwise that is an error.
    """
    check_workers(jobs, scheduler)
    with sparing_inputs(Path(out, name) for name in FILES):
        plan = make_plan(config)
    words = {run.id: f"{run.contender.label}, {run.instance.name}" for run in plan.runs}
    with open_store(out, plan.name, words, _renamer(plan.runs), replace) as store:
        finished = {row["run"] for row in store.rows}
        work = _jobs([run for run in plan.runs if run.id not in finished])
        outcomes = on_this_machine(work, jobs) if scheduler is None else on_cluster(work, scheduler)
        bar = progress_bar(progress, "runs", len(plan.runs), len(finished))
        try:
            with bar as advance, closing(outcomes):
                for run, outcome in outcomes:
                    store.add(run.description() | outcome | run.parameters())
                    advance()
        finally:
            results = store.write_table()
    if found := disagreements(results):
        raise DisagreementError(found, results)
    return results


def _renamer(runs: list[Run]) -> Callable[[dict[str, Any]], dict[str, Any] | None]:
    """Names can change as a config grows. This finds a stored row's run, and gives it its names."""
    alike = defaultdict(list)
    keys = ("method", "options", "repeat", "problem")
    for run in runs:
        alike[tuple(map(run.description().get, keys))].append(run)

    def renamed(row: dict[str, Any]) -> dict[str, Any] | None:
        names = row.get("instance", ""), row.get("contender", "")
        candidates = alike[tuple(map(row.get, keys))]
        if row.get("problem") == MODEL and "model_digest" not in row:
            found = [run for run in candidates if _is_described_by(row, run)]
        else:
            found = [run for run in candidates if run.id_under(*names) == row["run"]]
        found.sort(key=lambda run: (run.instance.name != names[0], run.contender.label != names[1]))
        return row | found[0].description() if found else None

    return renamed


def _is_described_by(row: dict[str, Any], run: Run) -> bool:
    """Release 0.4.0 took a model's digest from a matrix that is no longer built.

    So the id of its row cannot be worked out again, and all else that the row says must agree.
    """
    expected = run.description() | run.parameters()
    for name in ("run", "model_digest", "contender"):
        del expected[name]
    if any(row.get(name) != value for name, value in expected.items()):
        return False
    code = run.contender.code and run.contender.code.digest
    has_ended = row.get("status") != "error" and "sense" in row
    return not has_ended or (row.get("code"), "lp_bound" in row) == (code, run.contender.lp_bound)


def _jobs(runs: list[Run]) -> Iterator[tuple[Run, Job]]:
    for _, group in itertools.groupby(runs, key=lambda run: run.instance.name):
        same = list(group)
        problem = same[0].instance.make()
        if fingerprint(problem) != same[0].digest:
            raise InputError(f"{same[0].instance.name} has changed while the experiment ran.")
        # A model's rules may be functions of the generator's, which no worker could import.
        pickled = cloudpickle.dumps(problem)
        for run in same:
            limits = (run.limits.deadline, run.limits.memory)
            own = run.contender
            yield run, Job(pickled, run.arguments, *limits, own.code, own.lp_bound)
