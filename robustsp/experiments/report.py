"""An experiment's report, as Markdown, LaTeX and one self-contained web page."""

from __future__ import annotations

import base64
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from robustsp.analysis.plots import detached_axes, save_plot
from robustsp.errors import InputError, check_number
from robustsp.experiments import curves, markup, summary, verdict
from robustsp.experiments.folders import table_without_folders, without_folders
from robustsp.experiments.store import MANIFEST, disagreements, read_manifest, read_results
from robustsp.experiments.subjects import title_of
from robustsp.files import PathLike, write_text

_RUN_COLUMNS = "instance contender status stop_reason objective bound seconds message"
_MOST_PARAMETERS_PLOTTED = 3


class _Plot(NamedTuple):
    name: str
    caption: str
    file: Path

    def encoded(self) -> str:
        return base64.b64encode(self.file.read_bytes()).decode()


class _Section(NamedTuple):
    """What the report says of one kind of problem."""

    heading: str
    table: pd.DataFrame
    remarks: list[str]
    plots: list[_Plot]


def write_report(
    folder: PathLike,
    *,
    shift: float = 0.1,
    group: str | Sequence[str] = "family",
    where: Mapping[str, Any] | None = None,
    against: str | Sequence[str] | None = None,
) -> list[Path]:
    """Write `report.md`, `report.tex`, `report.html` and the plots into a results folder.

    The names below are columns of the results, such as a parameter, or `size` for the number of
    arcs. Of any path in the results, the reports show only the file's name.

    Parameters
    ----------
    shift
        That of the shifted geometric mean, in seconds.
    group
        The tables get a block of rows for each value of these.
    where
        Only the runs with this value, or one of a list, under each name.
    against
        The time is plotted against these; by default, against the parameters that vary.

    Returns
    -------
    list of Path
        The three reports and the plots, each of which also has a PDF beside it.
    """
    stored = read_results(folder)
    folder = Path(folder)
    check_number("shift", shift, 0, 1e6)
    if stored.empty:
        raise InputError(f"{folder} has no finished run to report on.")
    manifest = read_manifest(folder) if (folder / MANIFEST).exists() else {}
    title = without_folders(str(manifest.get("name", "Experiment")))
    stored = summary.judged(stored)
    chosen = summary.selected(stored, where or {}).index
    stored = table_without_folders(stored)
    runs = stored.loc[chosen]
    alarms = [f"DISAGREEMENT on {each}" for each in disagreements(stored)]
    planned = len(manifest.get("runs", stored))
    if len(stored) < planned:
        alarms.append(f"Unfinished: {planned - len(stored)} of {planned} runs have not been made.")
    sections = []
    for kind, members in runs.groupby("problem", sort=False):
        own, remarks = summary.with_short_labels(members)
        remarks += summary.settled_early(own)
        table = summary.summarise(own, shift, _listed(group))
        plots = [
            _Plot(name, caption, _saved(draw, own, folder / f"{name}-{kind}.svg"))
            for name, caption, draw in _plots(own, against, shift)
        ]
        sections.append(_Section(title_of(str(kind)), table, remarks, plots))
    shown = {name.removeprefix("solver's ") for each in sections for name in each.table.columns}
    meanings = {
        name: words.format(shift=shift) for name, words in summary.MEANINGS.items() if name in shown
    }
    content = {
        "title": title,
        "alarms": alarms,
        "outcome": _outcome(runs, shift),
        "note": _note(stored, planned, runs, where or {}),
        "sections": sections,
        "meanings": meanings,
        "runs": runs[_RUN_COLUMNS.split()],
    }
    reports = [folder / f"report.{ending}" for ending in ("md", "tex", "html")]
    for report in reports:
        write_text(report, markup.rendered(report.name, **content))
    return [plot.file for each in sections for plot in each.plots] + reports


def _saved(draw: Callable[..., None], runs: pd.DataFrame, file: Path) -> Path:
    axes = detached_axes()
    draw(runs, axes)
    save_plot(axes, file)
    save_plot(axes, file.with_suffix(".pdf"))
    return file


def _outcome(runs: pd.DataFrame, shift: float) -> list[str]:
    kinds = {
        title_of(str(kind)): summary.with_short_labels(members)[0]
        for kind, members in runs.groupby("problem", sort=False)
    }
    winners = [f"{title}: {verdict.winner(own, shift)}" for title, own in kinds.items()]
    failures = verdict.failures(pd.concat(kinds.values()))
    return winners + (failures or ["No run timed out, was killed or failed."])


def _listed(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(names))


def _plots(
    runs: pd.DataFrame, against: str | Sequence[str] | None, shift: float
) -> Iterator[tuple[str, str, Callable[..., None]]]:
    caption = "The share of its instances that each method proves within a multiple of the fastest"
    yield "profile", f"{caption} one's time. Higher is better.", curves.plot_profile
    varied = summary.varied_parameters(runs)[:_MOST_PARAMETERS_PLOTTED]
    for name in varied if against is None else _listed(against):
        if runs[summary.column_called(runs, name)].notna().any():
            draw = partial(curves.plot_seconds, parameter=name, shift=shift)
            safe = re.sub(r"\W", "_", name)
            yield f"time-by-{safe}", f"The typical time at each value of {name}.", draw
    if "gaps" in runs:
        caption = "The gap over time. A run counts as 100 % until it has a path and a bound."
        yield "gap", caption, curves.plot_gaps


def _note(stored: pd.DataFrame, planned: int, runs: pd.DataFrame, where: Mapping[str, Any]) -> str:
    def distinct(column: str) -> str:
        values = stored[column].dropna().unique() if column in stored else ["unknown"]
        return " and ".join(map(str, values))

    versions = [
        f"{c.removeprefix('version_')} {distinct(c)}"
        for c in stored.columns
        if c.startswith("version_")
    ]
    chosen = " and ".join(without_folders(f"{name} = {value}") for name, value in where.items())
    shown = f" Shown are the {len(runs)} with {chosen}." if where else ""
    return (
        f"{len(stored)} of {planned} runs were made.{shown} "
        f"Machine: {distinct('machine')}. Versions: {', '.join(versions)}."
    )
