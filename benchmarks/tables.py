"""From the rows that a suite yields to Markdown, and into the suite's place in the manual."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeAlias

from robustsp.files import write_text

Row: TypeAlias = dict[str, object]
Rows: TypeAlias = Iterator[Row]

ROOT = Path(__file__).resolve().parent.parent


def figure(value: float, digits: int = 2) -> str:
    """So many significant digits, but all of those before the point."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    leading = math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))
    return f"{value:,.{max(digits - 1 - leading, 0)}f}"


def times(ratio: float, is_lower_bound: bool = False) -> str:
    return f"{'> ' * bool(is_lower_bound)}{figure(ratio, 3 if ratio < 2 else 2)}×"


def percent(share: float) -> str:
    return f"{100 * share:.1f} %"


def markdown(rows: Iterable[Row]) -> str:
    """Rows in a run that share their first key are one table, with a column for every key."""
    tables = []
    for _, run in itertools.groupby(rows, key=lambda row: next(iter(row))):
        members = list(run)
        columns = list(dict.fromkeys(key for row in members for key in row))
        lines = [columns, ["---", *["---:"] * (len(columns) - 1)]]
        lines += [[_cell(row.get(key, "")) for key in columns] for row in members]
        tables.append("\n".join(f"| {' | '.join(line)} |" for line in lines))
    return "\n\n".join(tables)


def _cell(value: object) -> str:
    return figure(value) if isinstance(value, float) else str(value)


def write(suite: str, tables: str, folder: Path = ROOT / "docs") -> None:
    """Replace what stands between the suite's two marks."""
    place = re.compile(f"(<!-- suite {re.escape(suite)} -->\n).*?(<!-- end -->)", re.DOTALL)
    [page] = [each for each in folder.glob("*.md") if place.search(each.read_text("utf-8"))]
    write_text(page, place.sub(lambda m: f"{m[1]}\n{tables}\n\n{m[2]}", page.read_text("utf-8")))
