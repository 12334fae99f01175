"""An experiment's report, as Markdown, LaTeX and one self-contained web page."""

from __future__ import annotations

import base64
import html
import re
from pathlib import Path

import pandas as pd

from robustsp.analysis.plots import detached_axes, save_plot
from robustsp.errors import InputError, check_number
from robustsp.experiments.store import MANIFEST, disagreements, read_manifest, read_results
from robustsp.experiments.summary import plot_profile, summarise
from robustsp.files import PathLike, write_text
from robustsp.kinds import kind_called

_RUN_COLUMNS = "instance contender status stop_reason objective bound seconds message"
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
_LATEX |= {sign: "\\" + sign for sign in "&%$#_{}"}
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2024; max-width: 62rem; margin: 2rem auto;
       padding: 0 1rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #e2e5e9; }
th { border-bottom: 2px solid #1c2024; }
tr > :nth-child(-n + 2), details tr > :last-child { text-align: left; }
details { margin-top: 2rem; font-size: 13px; }
div { overflow-x: auto; }
img { max-width: 100%; margin-top: 1rem; }
.note { color: #59626b; }
.alarm { background: #fde7e7; border-left: 4px solid #c62828; padding: .5rem 1rem; }
"""


def write_report(folder: PathLike, *, shift: float = 0.1) -> list[Path]:
    """Write `report.md`, `report.tex`, `report.html` and the profiles into a results folder.

    `shift` is that of the shifted geometric mean, in seconds. Returns the paths written.
    """
    folder, runs = Path(folder), read_results(folder)
    check_number("shift", shift, 0, 1e6)
    if runs.empty:
        raise InputError(f"{folder} has no finished run to report on.")
    manifest = read_manifest(folder) if (folder / MANIFEST).exists() else {}
    title = str(manifest.get("name", folder.resolve().name))
    alarms = [f"DISAGREEMENT on {each}" for each in disagreements(runs)]
    notes = _notes(runs, len(manifest.get("runs", runs)), shift)
    markdown = [
        f"# {_markdown(title)}",
        *(f"**{_markdown(each)}**" for each in alarms),
        *map(_markdown, notes),
    ]
    latex = [r"% Needs \usepackage{booktabs}.", *(rf"\textbf{{{_latex(each)}}}" for each in alarms)]
    page = [f"<h1>{html.escape(title)}</h1>"]
    page += [f'<p class="alarm">{html.escape(each)}</p>' for each in alarms]
    page += [f'<p class="note">{html.escape(each)}</p>' for each in notes]
    written = []
    for kind, own in runs.groupby("problem", sort=False):
        heading, table = kind_called(kind).title, summarise(own, shift)
        written.append(picture := folder / f"profile-{kind}.svg")
        plot_profile(own, ax := detached_axes())
        save_plot(ax, picture)
        markdown += [
            f"## {heading}",
            _markdown_table(table),
            f"![Performance profile]({picture.name})",
        ]
        latex.append(_latex_table(table, f"{title}: {heading.lower()}"))
        inline = base64.b64encode(picture.read_bytes()).decode()
        page += [f"<h2>{heading}</h2>", _html_table(table)]
        page.append(f'<img alt="Performance profile" src="data:image/svg+xml;base64,{inline}">')
    page += [
        "<details><summary>All runs</summary>",
        _html_table(runs[_RUN_COLUMNS.split()]),
        "</details>",
    ]
    head = '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">\n'
    head += '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
    head += f"<title>{html.escape(title)}</title>\n<style>{_STYLE}</style>"
    for ending, parts in {"md": markdown, "tex": latex, "html": [head, *page, "</html>"]}.items():
        written.append(folder / f"report.{ending}")
        write_text(written[-1], "\n\n".join(parts) + "\n")
    return written


def _notes(runs: pd.DataFrame, planned: int, shift: float) -> list[str]:
    def distinct(column: str) -> str:
        return (
            " and ".join(map(str, runs[column].dropna().unique())) if column in runs else "unknown"
        )

    versions = [
        f"{c.removeprefix('version_')} {distinct(c)}"
        for c in runs.columns
        if c.startswith("version_")
    ]
    errors = (runs["status"] == "error").sum()
    return [
        f"{len(runs)} of {planned} runs finished, {errors} of them with an error. "
        f"Machine: {distinct('machine')}. Versions: {', '.join(versions)}.",
        f"Solved: proved optimal or infeasible. Seconds: geometric mean shifted by {shift:g} s, "
        "with a stopped run counted at no less than its time limit. Gap: mean over the unproved "
        "runs that have a path. Excess: mean over the best path that any run found. Removed: mean "
        "share of the arcs that the reduction took out.",
    ]


def _markdown(text: object) -> str:
    return re.sub(
        r"([\\`*_\[\]|$~!])", r"\\\1", html.escape(" ".join(str(text).split()), quote=False)
    )


def _markdown_table(table: pd.DataFrame) -> str:
    rule = ["---"] * 2 + ["---:"] * (table.shape[1] - 2)
    rows = [list(table.columns), rule, *table.map(_markdown).to_numpy().tolist()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _latex(text: object) -> str:
    return "".join(_LATEX.get(sign, sign) for sign in " ".join(str(text).split()))


def _latex_table(table: pd.DataFrame, caption: str) -> str:
    header, *rows = (
        " & ".join(map(_latex, row)) + r" \\" for row in [table.columns, *table.to_numpy()]
    )
    begin = rf"\begin{{tabular}}{{ll{'r' * (table.shape[1] - 2)}}}"
    body = [begin, r"\toprule", header, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}"]
    return "\n".join(
        [r"\begin{table}", r"\centering", rf"\caption{{{_latex(caption)}}}", *body, r"\end{table}"]
    )


def _html_table(table: pd.DataFrame) -> str:
    text = table.to_html(index=False, border=0, na_rep="-", float_format="{:.6g}".format)
    return f"<div>{text}</div>"
