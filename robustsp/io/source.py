"""The reader core: a file's bytes, unpacked within limits, and its text, decoded."""

from __future__ import annotations

import gzip
import io
import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from robustsp.errors import InputError, cause_of
from robustsp.files import PathLike, check_not_an_output
from robustsp.network.topology import MOST_ARCS

MOST_BYTES = 2**30
_MOST_EXPANSION = 100
_ALWAYS_UNPACKED = 64 * 2**20
ADVICE_ON_CODE_PAGES = (
    'Save it as UTF-8, or name its code page: encoding="cp1252" is that of Western Windows.'
)


@dataclass(frozen=True)
class Source:
    """The unpacked content of a file."""

    name: str
    content: bytes
    encoding: str | None = None

    @classmethod
    def open(cls, path: PathLike, encoding: str | None = None) -> Source:
        stored = cls(str(path), read_bytes(path), encoding)
        if not stored.content.startswith(b"\x1f\x8b"):
            return stored
        try:
            archive = gzip.GzipFile(fileobj=io.BytesIO(stored.content))
            content = archive.read(stored._most_unpacked + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise stored.error(f"the gzip archive is damaged ({cause_of(error)}).") from None
        stored.check_unpacked(len(content))
        return cls(stored.name, content, encoding)

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(f"{self.name}{'' if line is None else f', row {line}'}: {message}")

    @contextmanager
    def named_in_errors(self, advice: str = "") -> Iterator[None]:
        try:
            yield
        except InputError as error:
            place = "" if str(error).startswith(self.name) else f"{self.name}: "
            raise InputError(f"{place}{error} {advice}".strip()) from None

    def check_size(self, count: float, what: str) -> None:
        """Refuse a declared number of arcs or nodes before any memory is spent on it."""
        if count > MOST_ARCS:
            raise self.error(f"it declares {count:,} {what}; the limit is {MOST_ARCS:,}.")

    def check_unpacked(self, size: int) -> None:
        """Refuse this content as an archive that unpacks to `size` bytes, if those are too many."""
        if size > (most := self._most_unpacked):
            raise InputError(
                f"{self.name} unpacks to more than its limit of {most >> 20} MB ({_MOST_EXPANSION} "
                f"times its size, from {_ALWAYS_UNPACKED >> 20} to {MOST_BYTES >> 20} MB)."
            )

    @property
    def is_pbf(self) -> bool:
        """Whether this is OpenStreetMap's binary format."""
        return self.content[4:15] == b"\x0a\x09OSMHeader"

    @property
    def _most_unpacked(self) -> int:
        return min(MOST_BYTES, max(_ALWAYS_UNPACKED, _MOST_EXPANSION * len(self.content)))

    @cached_property
    def text(self) -> str:
        """The text, with every kind of line end made a line feed."""
        try:
            # Despite its home, this call serves any text: it tells UTF-8, 16 and 32 apart.
            text = self.content.decode(self.encoding or json.detect_encoding(self.content))
        except (LookupError, TypeError):
            raise self.error(f"there is no text encoding called {self.encoding!r}.") from None
        except UnicodeError as error:
            self._check_encoding()
            if b"\0" in self.content:
                raise self.error("it is not text, nor in any format that is read.") from None
            raise self.error(
                f"it is not {self.encoding or 'Unicode'} text ({error}). {ADVICE_ON_CODE_PAGES} "
                "Give that to read_network, or to pandas.read_csv for any other table."
            ) from None
        if "\0" in text:
            self._check_encoding()
            raise self.error("it holds NUL bytes, so it is not text.")
        text = text.lstrip("\ufeff").rstrip("\x1a")
        if not text or text.isspace():
            raise self.error("the file is empty.")
        return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text

    def _check_encoding(self) -> None:
        """Blame the option, if the first bytes show an encoding of their own."""
        own = json.detect_encoding(self.content)
        if self.encoding and own != "utf-8":
            raise self.error(
                f"it looks like {own} text, not {self.encoding}. Leave out the option encoding."
            )


def read_bytes(path: PathLike) -> bytes:
    """A file's content as it is stored."""
    try:
        with Path(path).open("rb") as stream:
            too_large = Path(path).stat().st_size > MOST_BYTES
            content = b"" if too_large else stream.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}.") from None
    except (TypeError, ValueError):
        raise InputError(f"expected the path of a file, not {path!r:.60}.") from None
    check_not_an_output(path)
    if too_large or len(content) > MOST_BYTES:
        raise InputError(f"{path} is larger than the limit of {MOST_BYTES >> 20} MB.")
    return content
