"""Pausing Python's cyclic garbage collector, for the few steps in which that pays.

The collector walks all live objects again and again while many are being made. The pause holds
for the whole process, so it is kept to reading a text file, building and compiling a model, and
searching with labels. Building a large model is about twice as quick for it.
"""

from __future__ import annotations

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_LOCK = threading.Lock()
_pauses = 0
_was_enabled = False


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the collector until the last of all overlapping pauses, on any thread, has ended."""
    global _pauses, _was_enabled
    with _LOCK:
        _was_enabled = _was_enabled if _pauses else gc.isenabled()
        _pauses += 1
        gc.disable()
    try:
        yield
    finally:
        with _LOCK:
            _pauses -= 1
            if not _pauses and _was_enabled:
                gc.enable()
