"""One line on standard error that says how a long task stands."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def is_in_a_notebook() -> bool:
    return type(sys.stderr).__module__.startswith("ipykernel")


@contextmanager
def status_line() -> Iterator[Callable[[str], None]]:
    """A function that shows a text in place of the last. A log file gets a line for each."""
    width = 0

    def show(text: str) -> None:
        nonlocal width
        if is_in_a_notebook() or sys.stderr.isatty():
            width = max(width, len(text))
            print(f"\r{text:<{width}}", end="", file=sys.stderr, flush=True)
        else:
            print(text, file=sys.stderr)

    try:
        yield show
    finally:
        if width:
            # A notebook keeps the last state; on a terminal, the result takes its place.
            ending = "\n" if is_in_a_notebook() else f"\r{'':<{width}}\r"
            print(end=ending, file=sys.stderr, flush=True)
