"""A table of solved pairs that grows on disk, so that a stopped command can go on."""

from __future__ import annotations

import csv
import hashlib
import io
import json
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import IO, Any

import pandas as pd
from filelock import FileLock, Timeout

from robustsp.analysis.pairs import Pair
from robustsp.analysis.promise import Calibration
from robustsp.display import plain_data
from robustsp.errors import InputError
from robustsp.experiments.many import Row, solved, warn_of_errors
from robustsp.experiments.subjects import fingerprint
from robustsp.files import guarded, replacing
from robustsp.problems import Problem

# `pair` is the row's place in the list, and `job` a digest of the problem, pairs and options.
_HEADER = [*Row._fields, "pair", "job"]


def solve_into(
    out: Path,
    problem: Problem,
    pairs: list[Pair],
    jobs: int,
    scheduler: str | None,
    progress: bool,
    options: Mapping[str, Any],
    calibration: Calibration | None = None,
) -> Counter[str]:
    """Add the rows that `out` lacks, put all in order, and count them by status."""
    work = json.dumps([fingerprint(problem), pairs, options], sort_keys=True, default=str).encode()
    header = _HEADER
    promised: list[Any] = []
    if calibration is not None:
        work += calibration.values.tobytes() + str(calibration.rank).encode()
        header = [*Row._fields, "deadline", "level", *_HEADER[-2:]]
    job = "j" + hashlib.sha256(work).hexdigest()[:8]  # No spreadsheet takes it for a number.
    lock = out.with_name(f".{hashlib.sha256(os.fsencode(out.name)).hexdigest()[:16]}.lock")
    try:
        with FileLock(lock).acquire(timeout=0):
            rows = _finished(out, job, header)
            _rewrite(out, [header, *rows.values()])
            left = {n: pair for n, pair in enumerate(pairs) if n not in rows}
            with out.open("a", encoding="utf-8", newline="") as stream:
                for number, row in solved(problem, left, jobs, scheduler, progress, options):
                    if calibration is not None:
                        promised = [calibration.deadline(row.arcs), calibration.level]
                    rows[number] = [*map(_cell, [*row, *promised]), str(number + 1), job]
                    _write(stream, [rows[number]])
            _rewrite(out, [header, *(rows[number] for number in sorted(rows))])
        lock.unlink(missing_ok=True)
    except Timeout:
        raise InputError(f"another command is writing {out}.") from None
    except OSError as error:
        raise InputError(f"cannot write {out}: {error.strerror or error}.") from None
    status, message = map(_HEADER.index, ("status", "message"))
    warn_of_errors([row[message] for _, row in sorted(rows.items()) if row[status] == "error"])
    return Counter(row[status] for row in rows.values())


def _cell(value: Any) -> str:
    if isinstance(value, list):
        return json.dumps(plain_data(value), ensure_ascii=False)
    return "" if value is None else str(guarded(value))


def _finished(out: Path, job: str, wanted: list[str]) -> dict[int, list[str]]:
    text = out.read_bytes().decode("utf-8-sig", "replace") if out.exists() else ""
    # A whole row ends with its job, and the header with that word. A kill may cut the last short.
    ends = [0, *(each.end() for each in re.finditer(r",(job|j[0-9a-f]{8})(\r?\n|\Z)", text))]
    whole = text[: ends[-1]]
    rest = text[ends[-1] :]
    try:
        cells = pd.read_csv(io.StringIO(whole), header=None, dtype=str, keep_default_na=False)
        header, *rows = cells.to_numpy().tolist()
    except (pd.errors.EmptyDataError, pd.errors.ParserError):
        header = [] if text else wanted
        rows = []
    has_other_rows = "\n" in rest and rest.count('"') % 2 == 0
    if header != wanted or has_other_rows or any(row[-1] != job for row in rows):
        raise InputError(
            f"{out} holds something else: the network, the pairs or the flags have changed. "
            "Choose another file, or delete this one to start again."
        )
    return {int(row[-2]) - 1: row for row in rows}


def _write(stream: IO[str], rows: Iterable[list[str]]) -> None:
    csv.writer(stream, lineterminator="\n").writerows(rows)
    stream.flush()


def _rewrite(out: Path, rows: Iterable[list[str]]) -> None:
    with replacing(out) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
        _write(stream, rows)
