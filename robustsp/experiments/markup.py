"""The templates of reports, and their filters. What users named stays text in each format."""

from __future__ import annotations

import html
import re

import jinja2
import pandas as pd

from robustsp.display import as_text

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
_LATEX |= {sign: "\\" + sign for sign in "&%$#_{}"}
_LATEX |= {"×": r"$\times$", "−": "$-$", "≤": r"$\le$", "≥": r"$\ge$", "Γ": r"$\Gamma$"}
_LATEX |= {"α": r"$\alpha$", "γ": r"$\gamma$", "θ": r"$\theta$", "λ": r"$\lambda$"}


def rendered(template: str, **content: object) -> str:
    """A file of `templates/`, filled in. Jinja escapes HTML, and our filters the other formats."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=jinja2.select_autoescape(["html"]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    for own in (markdown, markdown_table, latex, cell, name_columns):
        environment.filters[own.__name__] = own
    return environment.get_template(template).render(content)


def markdown(text: object) -> str:
    plain = html.escape(" ".join(str(text).split()), quote=False)
    return re.sub(r"([\\`*_\[\]|$~!])", r"\\\1", plain)


def markdown_table(table: pd.DataFrame) -> str:
    names = name_columns(table)
    rule = ["---"] * names + ["---:"] * (table.shape[1] - names)
    rows = [list(map(markdown, table.columns)), rule, *table.map(markdown).to_numpy().tolist()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def latex(text: object) -> str:
    return "".join(_LATEX.get(sign, sign) for sign in " ".join(str(text).split()))


def cell(value: object) -> str:
    return "-" if value != value else as_text(value)


def name_columns(table: pd.DataFrame) -> int:
    """The columns up to `method` name a row, and the others hold its figures."""
    return min([*table.columns, "method"].index("method") + 1, table.shape[1])
