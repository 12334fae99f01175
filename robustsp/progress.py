"""One line on standard error that says how a long task stands."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any

_NOTEBOOKS = ("ipykernel", "marimo")


def is_watched() -> bool:
    """Whether standard error is a terminal or a notebook's cell, and so no pipe or file."""
    return _is_a_terminal() or type(sys.stderr).__module__.startswith(_NOTEBOOKS)


def _is_a_terminal() -> bool:
    with suppress(AttributeError, ValueError):  # Standard error may be None, or closed.
        return sys.stderr.isatty()
    return False


@contextmanager
def status_line() -> Iterator[Callable[[str], None]]:
    """A function that shows a text in place of the last. Until it is called, this costs nothing."""
    with ExitStack() as stack:

        @cache
        def line() -> Any:
            # A notebook or a log keeps the last text. On a terminal, the result takes its place.
            return stack.enter_context(_line(bar_format="{desc}", leave=not _is_a_terminal()))

        yield lambda text: line().set_description_str(text)


@contextmanager
def progress_bar(shown: bool, unit: str, total: int, done: int = 0) -> Iterator[Callable[[], Any]]:
    """A bar, and the function that advances it."""
    if not shown:
        yield lambda: None
        return
    with _line(total=total, initial=done, unit=f" {unit}") as bar:
        yield bar.update


def _line(**options: Any) -> Any:
    from tqdm import tqdm  # Only those who are shown progress wait for this import.

    # Left to itself, tqdm shows nothing on a terminal that reports no size, as in a container.
    return tqdm(ncols=79, nrows=24, **options)
