"""Short calls against an earlier release, which is taken from git.

Each version waits in a process of its own, and the two take turns at every single call. So a
change in the machine's speed meets both alike.
"""

from __future__ import annotations

import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from benchmarks.measure import Bench
from benchmarks.tables import ROOT, Rows, times

RELEASE, ITS_VERSION, TURNS = "065f55e", "0.2.1", 4


@contextmanager
def _version_in(folder: Path | str) -> Iterator[Callable[..., Any]]:
    """A function that puts a question to short_calls.py, under the robustsp of this folder."""
    command = [sys.executable, "-P", "-m", "benchmarks.short_calls"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(ROOT)])}
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=environment, text=True, **pipes) as process:

        def ask(*question: object) -> Any:
            assert process.stdin is not None
            assert process.stdout is not None
            print(json.dumps(question), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield ask


def against_release(bench: Bench) -> Rows:
    with tempfile.TemporaryDirectory() as old:
        files = subprocess.check_output(["git", "archive", RELEASE, "robustsp"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", old], input=files, check=True)
        with _version_in(old) as then, _version_in(ROOT) as now:
            for name, count in now().items():
                least = [_least_seconds([then, now], name, number) for number in range(count)]
                before, after = map(statistics.geometric_mean, zip(*least, strict=True))
                yield {
                    "Call": name,
                    "Queries": count,
                    f"{ITS_VERSION}, ms": 1000 * before,
                    "Now, ms": 1000 * after,
                    "Faster": times(before / after),
                }


def _least_seconds(versions: list[Callable[..., Any]], name: str, number: int) -> list[float]:
    least = [math.inf] * len(versions)
    for _ in range(TURNS):
        least = [min(best, ask(name, number)) for best, ask in zip(least, versions, strict=True)]
    return least
