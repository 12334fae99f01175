"""Writing files: whole or not at all, and safe to open in a spreadsheet."""

from __future__ import annotations

import os
import re
import secrets
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from robustsp.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

_NEEDS_GUARD = re.compile(r"'*[=+\-@\t\r]")
_LETTERS_OF_AN_ENDING = 20
_OUTPUTS: ContextVar[tuple[Path, ...]] = ContextVar("outputs", default=())


class _InputAtRisk(Exception):
    """It is no `InputError`, so that a reader that can do without a file does not pass over it."""


@contextmanager
def sparing_inputs(outputs: Iterable[PathLike]) -> Iterator[None]:
    """Refuse to read any of these files within the block, which is going to write them.

    Only the readers know all inputs, such as the files beside a network. So the check is theirs,
    and the block must read everything before it writes.
    """
    token = _OUTPUTS.set((*_OUTPUTS.get(), *map(Path, outputs)))
    try:
        yield
    except _InputAtRisk as error:
        raise InputError(f"{error} Choose another name for the output.") from None
    finally:
        _OUTPUTS.reset(token)


def check_not_an_output(path: PathLike) -> None:
    """For every file that is read; see `sparing_inputs`."""
    for output in _OUTPUTS.get():
        with suppress(OSError):  # What is not there cannot be lost.
            if output.is_file() and output.samefile(path):
                raise _InputAtRisk(f"writing {output} would overwrite the input {path}.")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch file that takes the place of `path` once the block has succeeded.

    It gets the permissions and the owner of the file that it replaces, as writing in place would.
    """
    final = Path(os.path.realpath(path))
    # Writers go by the ending, and the whole name may be as long as a name can be.
    scratch = final.parent / f".{secrets.token_hex(4)}-{final.name[-_LETTERS_OF_AN_ENDING:]}"
    try:
        old = final.stat() if final.exists() else None
        if old is not None and not stat.S_ISREG(old.st_mode):
            raise InputError(f"cannot write {path}: it is a folder or a device, and no plain file.")
        if old is not None and not os.access(final, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only.")
        if old is not None:  # What is private must not be readable on the way either.
            scratch.touch(0o600, exist_ok=False)
        yield scratch
        with scratch.open("rb+") as stream:
            os.fsync(stream.fileno())
        if old is not None:
            _take_over(scratch, old)
        scratch.replace(final)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}.") from error
    finally:
        if scratch.exists():
            scratch.unlink()


def _take_over(scratch: Path, old: os.stat_result) -> None:
    # Only root may give a file away, and some file systems have neither owners nor modes.
    if hasattr(os, "chown"):
        for owner in (old.st_uid, -1):
            with suppress(OSError):
                os.chown(scratch, owner, old.st_gid)
    with suppress(OSError):
        scratch.chmod(stat.S_IMODE(old.st_mode))


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text, whole or not at all."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_csv(path: PathLike, table: pd.DataFrame) -> None:
    """Write a table in which no text can be taken for a formula.

    Text that starts with =, +, - or @ gets an apostrophe in front; `unguarded` removes it.
    """
    safe = table.copy()
    for name in safe.select_dtypes(exclude=["number", "bool"]).columns:
        safe[name] = pd.Series([guarded(cell) for cell in safe[name]], safe.index, dtype=object)
    with replacing(path) as scratch:
        safe.rename(columns=guarded).to_csv(scratch, index=False, lineterminator="\n")


def unguarded(cell: object) -> object:
    """The text that `write_csv` was given for this cell."""
    if isinstance(cell, str) and cell.startswith("'") and _NEEDS_GUARD.match(cell):
        return cell[1:]
    return cell


def guarded(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _NEEDS_GUARD.match(cell) else cell
