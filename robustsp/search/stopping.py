"""Running a search until it is done or a limit stops it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from robustsp.collector import collector_paused
from robustsp.result import StopReason
from robustsp.search.tracker import Stop


def run_to_the_end(work: Callable[[], object]) -> StopReason:
    """Do the work, and say what ended it."""
    try:
        work()
    except Stop as stop:
        return stop.reason
    except KeyboardInterrupt:
        return StopReason.INTERRUPT
    except MemoryError:
        return StopReason.MEMORY_GUARD
    return StopReason.FINISHED


@collector_paused()
def search_to_the_end(search: Callable[[], object]) -> StopReason:
    """The same for a search. Its labels are freed before the collector can spend time on them."""
    return run_to_the_end(search)


def search_quietly(search: Callable[[], object]) -> None:
    """Run a search that ends quietly at any limit, but passes Ctrl-C on."""
    if search_to_the_end(search) is StopReason.INTERRUPT:
        raise KeyboardInterrupt


@contextmanager
def within_memory() -> Iterator[None]:
    """Let the memory guard end a step that the method can do without."""
    try:
        yield
    except Stop as stop:
        if stop.reason is not StopReason.MEMORY_GUARD:
            raise
