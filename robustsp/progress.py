"""One line on standard error that says how a long task stands."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_QUIET_SECONDS = 0.5


@contextmanager
def status_line() -> Iterator[Callable[[str], None]]:
    """A function that shows a text in place of the last. Short tasks never show any."""
    # A notebook or a log keeps the last text. On a terminal, the result takes its place.
    stays = not sys.stderr.isatty()
    with _line(bar_format="{desc}", delay=_QUIET_SECONDS, miniters=0, leave=stays) as line:

        def show(text: str) -> None:
            line.desc = text
            line.update()

        yield show


@contextmanager
def progress_bar(shown: bool, unit: str, total: int, done: int = 0) -> Iterator[Callable[[], Any]]:
    """A bar, and the function that advances it."""
    if not shown:
        yield lambda: None
        return
    with _line(total=total, initial=done, unit=f" {unit}") as bar:
        yield bar.update


def _line(**options: Any) -> Any:
    from tqdm import tqdm  # Only those who ask for progress wait for this import.

    # Left to itself, tqdm shows nothing on a terminal that reports no size, as in a container.
    return tqdm(ncols=79, nrows=24, **options)
