"""An experiment's report, as Markdown, LaTeX and one self-contained web page."""

from __future__ import annotations

import base64
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from robustsp.analysis.plots import detached_axes, save_plot
from robustsp.errors import InputError, check_number
from robustsp.experiments import curves, markup, summary, verdict
from robustsp.experiments.folders import table_without_folders, without_folders
from robustsp.experiments.markup import latex, markdown
from robustsp.experiments.store import MANIFEST, disagreements, read_manifest, read_results
from robustsp.experiments.subjects import title_of
from robustsp.files import PathLike, write_text

_RUN_COLUMNS = "instance contender status stop_reason objective bound seconds message"
_MOST_PARAMETERS_PLOTTED = 3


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
    folder
        The folder of an experiment's results.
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
    folder, stored = Path(folder), read_results(folder)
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
    outcome = _outcome(runs, shift)
    note = _note(stored, planned, runs, where or {})
    text = [f"# {markdown(title)}", *(f"**{markdown(each)}**" for each in alarms)]
    text += ["\n".join(f"- {markdown(each)}" for each in outcome), markdown(note)]
    tex = [r"% Needs \usepackage{booktabs}.", *(rf"\textbf{{{latex(each)}}}" for each in alarms)]
    tex += map(latex, outcome)
    page = [f'<p class="alarm">{escape(each)}</p>' for each in alarms]
    page.append(f"<ul>{''.join(f'<li>{escape(each)}</li>' for each in outcome)}</ul>")
    page.append(f'<p class="note">{escape(note)}</p>')
    written, shown = [], set[str]()
    for kind, members in runs.groupby("problem", sort=False):
        own, remarks = summary.with_short_labels(members)
        remarks += summary.settled_early(own)
        heading, table = title_of(str(kind)), summary.summarise(own, shift, _listed(group))
        shown.update(name.removeprefix("solver's ") for name in table.columns)
        text += [f"## {heading}", markup.markdown_table(table), *map(markdown, remarks)]
        tex.append(markup.latex_table(table, " ".join([f"{title}: {heading.lower()}.", *remarks])))
        page += [f"<h2>{heading}</h2>", markup.html_table(table)]
        page += [f'<p class="note">{escape(each)}</p>' for each in remarks]
        for name, caption, draw in _plots(own, against, shift):
            written.append(picture := folder / f"{name}-{kind}.svg")
            draw(own, ax := detached_axes())
            for path in (picture, picture.with_suffix(".pdf")):
                save_plot(ax, path)
            text += [f"![{name}]({picture.name})", markdown(caption)]
            inline = f"data:image/svg+xml;base64,{base64.b64encode(picture.read_bytes()).decode()}"
            image = f'<img alt="{name}" src="{inline}">'
            page.append(f'<figure>{image}<p class="note">{escape(caption)}</p></figure>')
    meanings = {
        name: words.format(shift=shift) for name, words in summary.MEANINGS.items() if name in shown
    }
    text += ["## The columns", "\n".join(f"- **{k}**: {v}" for k, v in meanings.items())]
    tex.append("\n".join(f"% {name}: {words}" for name, words in meanings.items()))
    page += ["<h2>The columns</h2><dl>", *(f"<dt>{k}<dd>{v}" for k, v in meanings.items()), "</dl>"]
    every = markup.html_table(runs[_RUN_COLUMNS.split()])
    page.append(f"<details><summary>All runs</summary>{every}</details>")
    for ending, parts in {"md": text, "tex": tex, "html": markup.html_page(title, page)}.items():
        written.append(folder / f"report.{ending}")
        write_text(written[-1], "\n\n".join(parts) + "\n")
    return written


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
