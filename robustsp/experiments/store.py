"""The folder of an experiment's results.

`runs.jsonl` is the record: a line is appended and flushed to disk as each run finishes.
`results.csv` is derived from it, and `experiment.json` says which runs belong there.
"""

from __future__ import annotations

import io
import json
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock, Timeout

from robustsp.errors import InputError, warn
from robustsp.files import PathLike, unguarded, write_csv, write_text
from robustsp.io.source import read_bytes
from robustsp.solving.cross_check import Claim, contradictions

FORMAT = "robustsp-experiment"
VERSION = 1
MANIFEST = "experiment.json"
RECORD = "runs.jsonl"
TABLE = "results.csv"
REPLACED = "replaced.jsonl"
FILES = MANIFEST, RECORD, TABLE, REPLACED
Renamer = Callable[[dict[str, Any]], dict[str, Any] | None]

_TEXT = (
    "instance method solver status stop_reason problem family contender options message run arcs"
)
_NUMBERS = "objective bound seconds gap repeat time_limit arcs_before arcs_after"
_CLAIM = ["instance", "contender", "repeat", "status", "objective", "bound"]
_FIRST = "instance method solver status objective bound seconds gap stop_reason problem contender"


class Store:
    """The rows of one plan, held by one process at a time."""

    def __init__(
        self, folder: Path, name: str, runs: dict[str, str], renamed: Renamer, replace: bool
    ) -> None:
        """`runs` has a few words on each run, by its id. Stored rows must be among them."""
        self._folder = folder
        self._order = {run: n for n, run in enumerate(runs)}
        self._next_table = 0.0
        if (folder / MANIFEST).exists():
            read_manifest(folder)
        elif (folder / RECORD).exists() or (folder / TABLE).exists():
            raise InputError(f"{folder} holds results but no {MANIFEST}; choose another folder.")
        stored, whole = _read_record(folder)
        kept = {row["run"]: row for row in stored if row["run"] in runs}
        others = []
        for row in (row for row in stored if row["run"] not in runs):
            if (new := renamed(row)) is None or kept.setdefault(new["run"], new) is not new:
                others.append(row)
        if others and not replace:
            raise InputError(
                f"{folder} holds runs that this config does not ask for: an instance, a limit, a "
                f"method or its code has changed, as for {others[0].get('contender')}, "
                f"{others[0].get('instance')}. Choose another folder, or use the option replace "
                f"to set those {len(others)} aside."
            )
        manifest = {"format": FORMAT, "version": VERSION, "name": name, "runs": runs}
        write_text(folder / MANIFEST, json.dumps(manifest, indent=1) + "\n")
        with (folder / RECORD).open("ab") as record:
            record.truncate(whole)  # A line that a crash cut short is a run that did not finish.
        self.rows = list(kept.values())
        if others:
            _append(folder / REPLACED, others)
        if [row["run"] for row in stored] != list(kept):
            write_text(folder / RECORD, "".join(json.dumps(row) + "\n" for row in self.rows))

    def add(self, row: dict[str, Any]) -> None:
        row = row | {"format_version": VERSION}
        _append(self._folder / RECORD, [row])
        self.rows.append(row)
        if (start := time.perf_counter()) >= self._next_table:
            self.write_table(is_last=False)
            # Rewriting a long table after every short run would take most of the time.
            self._next_table = start + 5 * (time.perf_counter() - start) * (len(self.rows) > 200)

    def write_table(self, is_last: bool = True) -> pd.DataFrame:
        """Derive the table again. Windows refuses that while a spreadsheet has it open."""
        table = _table(sorted(self.rows, key=lambda row: self._order[row["run"]]))
        try:
            write_csv(self._folder / TABLE, table)
        except InputError as error:
            if is_last:
                advice = "If it is open, close it and repeat the command."
                warn(f"{error} All runs are kept in {RECORD}. {advice}")
        return table


@contextmanager
def open_store(
    out: PathLike, name: str, runs: dict[str, str], renamed: Renamer, replace: bool
) -> Iterator[Store]:
    folder = Path(out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / ".lock").acquire(timeout=0)
    except Timeout:
        raise InputError(f"another experiment is running in {folder}.") from None
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror or error}.") from None
    with lock:
        yield Store(folder, name, runs, renamed, replace)


def read_results(folder: PathLike) -> pd.DataFrame:
    """The finished runs of an experiment, a row each, as in its `results.csv`."""
    folder = Path(folder)
    if (folder / RECORD).exists():
        order = {run: n for n, run in enumerate(read_manifest(folder)["runs"])}
        return _table(sorted(_read_record(folder)[0], key=lambda row: order.get(row["run"], -1)))
    content = io.BytesIO(read_bytes(folder / TABLE))
    try:
        types = dict.fromkeys(_TEXT.split(), str)
        table = pd.read_csv(content, dtype=types, keep_default_na=False, na_values=[""])
        _check_version(folder / TABLE, int(table["format_version"].max()))
    except (ValueError, KeyError) as error:
        raise InputError(f"{folder / TABLE} is not a table of results: {error}") from None
    return _table(table.map(unguarded).to_dict("records"))


def read_manifest(folder: Path) -> dict[str, Any]:
    content = read_bytes(folder / MANIFEST)
    try:
        manifest = json.loads(content)
        version = int(manifest["version"])
        manifest["runs"] = dict(manifest["runs"])
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{folder / MANIFEST} is damaged, or is not from robustsp.") from None
    _check_version(folder / MANIFEST, version)
    return manifest


def disagreements(table: pd.DataFrame) -> list[str]:
    """Each contradiction between runs on the same instance, once."""
    found = table[table["disagreement"] != ""].drop_duplicates("instance")
    return (found["instance"] + ": " + found["disagreement"]).tolist()


def _table(rows: list[dict[Any, Any]]) -> pd.DataFrame:
    table = pd.DataFrame(rows)
    table = table.reindex(
        columns=list(dict.fromkeys([*f"{_FIRST} {_TEXT} {_NUMBERS}".split(), *table.columns]))
    )
    table[_TEXT.split()] = table[_TEXT.split()].astype(object).fillna("").astype(str)
    table[_NUMBERS.split()] = table[_NUMBERS.split()].apply(pd.to_numeric)
    claims: dict[str, dict[str, Claim]] = {}
    for row in table[_CLAIM].to_dict("records"):
        name = row["contender"] + (f" (repeat {row['repeat']})" if row["repeat"] else "")
        values = (None if pd.isna(row[key]) else row[key] for key in ("objective", "bound"))
        claims.setdefault(row["instance"], {})[name] = Claim(row["status"], *values)
    maximised = set(table.loc[table["sense"] == "max", "instance"]) if "sense" in table else set()
    found = {
        instance: "; ".join(contradictions(each, instance in maximised)[:3])
        for instance, each in claims.items()
    }
    return table.assign(disagreement=[found[instance] for instance in table["instance"]])


def _read_record(folder: Path) -> tuple[list[dict[str, Any]], int]:
    """The rows, and the length in bytes of the lines that are whole."""
    content = (folder / RECORD).read_bytes() if (folder / RECORD).exists() else b""
    whole = content.rfind(b"\n") + 1
    rows = []
    for number, line in enumerate(content[:whole].splitlines(), start=1):
        try:
            rows.append(json.loads(line))
            rows[-1]["run"] = str(rows[-1]["run"])
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{folder / RECORD}, line {number} is damaged. Delete it to repeat that run."
            ) from None
    return rows, whole


def _check_version(path: Path, version: int) -> None:
    if version > VERSION:
        raise InputError(
            f"{path} has format version {version}; this robustsp reads up to {VERSION}."
        )


def _append(path: Path, rows: list[dict[str, Any]]) -> None:
    with path.open("a", encoding="utf-8", newline="\n") as record:
        record.writelines(json.dumps(row) + "\n" for row in rows)
        record.flush()
        os.fsync(record.fileno())
