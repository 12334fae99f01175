"""Text and tables as Markdown, LaTeX and HTML. What users named stays text in each."""

from __future__ import annotations

import html
import re
from collections.abc import Iterable

import pandas as pd

from robustsp.display import as_text

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
_LATEX |= {sign: "\\" + sign for sign in "&%$#_{}"}
_LATEX |= {"×": r"$\times$", "−": "$-$", "≤": r"$\le$", "≥": r"$\ge$", "Γ": r"$\Gamma$"}
_LATEX |= {"α": r"$\alpha$", "γ": r"$\gamma$", "θ": r"$\theta$", "λ": r"$\lambda$"}
_STYLE = """
:root { color-scheme: light dark; }
body { font: 15px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
li, p { overflow-wrap: anywhere; }
.best { font-weight: 700; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #8884; }
th { border-bottom: 2px solid; }
.name, details :is(th, td) { text-align: left; }
dt { font-weight: 600; }
dd { margin: 0 0 .4rem 1rem; }
figure { margin: 1.5rem 0; }
details { margin-top: 2rem; font-size: 13px; }
div { overflow-x: auto; }
img { max-width: 100%; margin-top: 1rem; background: white; }
.note { opacity: .75; }
.alarm { background: #c6282822; border-left: 4px solid #c62828; padding: .5rem 1rem; }
"""


def markdown(text: object) -> str:
    plain = html.escape(" ".join(str(text).split()), quote=False)
    return re.sub(r"([\\`*_\[\]|$~!])", r"\\\1", plain)


def markdown_table(table: pd.DataFrame) -> str:
    rule = ["---" if is_name else "---:" for is_name in _are_names(table)]
    rows = [list(map(markdown, table.columns)), rule, *table.map(markdown).to_numpy().tolist()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def latex(text: object) -> str:
    return "".join(_LATEX.get(sign, sign) for sign in " ".join(str(text).split()))


def latex_table(table: pd.DataFrame, caption: str) -> str:
    header, *rows = (
        " & ".join(map(latex, row)) + r" \\" for row in [table.columns, *table.to_numpy()]
    )
    columns = "".join("l" if is_name else "r" for is_name in _are_names(table))
    body = [
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        header,
        r"\midrule",
        *rows,
        r"\bottomrule",
    ]
    start = [
        r"\begin{table}",
        r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
        rf"\caption{{{latex(caption)}}}",
    ]
    return "\n".join([*start, r"\makebox[\linewidth]{", *body, r"\end{tabular}}", r"\end{table}"])


def html_table(table: pd.DataFrame) -> str:
    def row(tag: str, cells: Iterable[object]) -> str:
        starts = (
            f'<{tag} class="name">' if is_name else f"<{tag}>" for is_name in _are_names(table)
        )
        texts = (html.escape("-" if cell != cell else as_text(cell)) for cell in cells)
        inner = "".join(f"{s}{t}</{tag}>" for s, t in zip(starts, texts, strict=True))
        is_best = dict(zip(table.columns, cells, strict=True)).get("against the best") == "best"
        return f'<tr class="best">{inner}</tr>' if is_best else f"<tr>{inner}</tr>"

    rows = [row("th", table.columns), *(row("td", cells) for cells in table.to_numpy())]
    return "\n".join(['<div tabindex="0"><table>', *rows, "</table></div>"])


def html_page(title: str, parts: list[str]) -> list[str]:
    head = '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">\n'
    head += '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
    head += f"<title>{html.escape(title)}</title>\n<style>{_STYLE}</style>"
    return [head, f"<h1>{html.escape(title)}</h1>", *parts, "</html>"]


def _are_names(table: pd.DataFrame) -> list[bool]:
    """The columns up to `method` name a row, and the others hold its figures."""
    last = [*table.columns, "method"].index("method")
    return [number <= last for number in range(table.shape[1])]
