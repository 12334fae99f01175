"""Values as text, as tables for a notebook, and as plain data for JSON."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from html import escape
from typing import Any

import numpy as np

_MOST_NODES_PRINTED = 24
_MOST_LINES_SHOWN = 10


def aligned(lines: list[tuple[str, str]]) -> str:
    width = max(len(name) for name, _ in lines)
    return "\n".join(f"{name:<{width}}  {text}" for name, text in lines)


def html_table(title: str, lines: list[tuple[str, str]]) -> str:
    # The classes keep a notebook from reading dollar signs as mathematics.
    cell = '<{0} style="text-align: left">{1}</{0}>'.format
    rows = (f"<tr>{cell('th', escape(k))}{cell('td', escape(v))}</tr>" for k, v in lines)
    start = f'<table class="tex2jax_ignore mathjax_ignore"><caption>{escape(title)}</caption>'
    return f"{start}{''.join(rows)}</table>"


def brief(lines: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """The first of some lines for a table, and a line that counts the others."""
    if len(lines) <= _MOST_LINES_SHOWN:
        return lines
    return [*lines[:_MOST_LINES_SHOWN], ("...", f"{len(lines) - _MOST_LINES_SHOWN:,} more")]


def as_text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def route_text(nodes: list[Hashable]) -> str:
    names = [str(node) for node in nodes]
    if len(names) > _MOST_NODES_PRINTED:
        names[8:-8] = [f"({len(names) - 16} more)"]
    return " -> ".join(names)


def plain_data(value: Any) -> Any:
    """A value in the types of strict JSON; infinities become None and odd labels text."""
    if type(value) is int or type(value) is str:  # Nearly all are the nodes and arcs of paths.
        return value
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Mapping):
        return {str(key): plain_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_data(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int) else str(value)
