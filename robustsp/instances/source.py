"""The reader core: a file's bytes, unpacked within limits, and its text, decoded."""

from __future__ import annotations

import codecs
import gzip
import io
import re
import warnings
import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from robustsp.errors import InputError, InputWarning, cause_of
from robustsp.files import PathLike, check_not_an_output

MOST_ARCS = 10_000_000
MOST_BYTES = 2**30
_MOST_EXPANSION = 100
_ALWAYS_UNPACKED = 64 * 2**20

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_OTHER_CODE_PAGES = [
    *("cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp850", "mac_roman"),
    *("cp932", "gb18030", "cp949", "big5"),
]
# What other code pages look like when read as Western: words of accents, or signs within words.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{3}|[£¥¦¨¬¯³¹¼½¾ƒ„†‡ˆ‰‹›˜‚Ÿ](?=[^\W\d])|[^\W\d][£¥¹¼½¾ƒ†‡ˆ‰‹˜‚Ÿ]"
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
    def _most_unpacked(self) -> int:
        return min(MOST_BYTES, max(_ALWAYS_UNPACKED, _MOST_EXPANSION * len(self.content)))

    @cached_property
    def text(self) -> str:
        """The text, with every kind of line end made a line feed."""
        encoding = self.encoding or self._detect_encoding()
        try:
            text = self.content.decode(encoding)
        except (LookupError, TypeError):
            raise self.error(f"there is no text encoding called {encoding!r}.") from None
        except UnicodeError as error:
            raise self.error(
                f"it is not {encoding} text ({error}); set the option encoding."
            ) from None
        if "\0" in text:
            raise self.error(
                "it holds NUL bytes, so it is not text, or it needs the option encoding."
            )
        if not (text := text.lstrip("\ufeff").rstrip("\x1a")).strip():
            raise self.error("the file is empty.")
        return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text

    def _detect_encoding(self) -> str:
        content = self.content
        for mark, encoding in _MARKS:
            if content.startswith(mark):
                return encoding
        if (start := content[:1024]).count(0) > len(start) // 8:
            return "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
        try:
            content.decode("utf-8")
        except UnicodeDecodeError:
            return self.guess_code_page()
        return "utf-8"

    def guess_code_page(self) -> str:
        """No code page can be told for certain, so the guess is always announced."""
        from charset_normalizer import from_bytes

        words = re.findall(rb"[A-Za-z ]{0,20}[\x80-\xff][A-Za-z\x80-\xff]*", self.content[: 2**22])
        sample = b" ".join(dict.fromkeys(words))
        western = sample.decode("cp1252", errors="replace")
        encoding = "cp1252"
        if "\ufffd" in western or _NOT_WESTERN.search(western):
            best = from_bytes(self.content[: 2**22], cp_isolation=_OTHER_CODE_PAGES).best()
            encoding = best.encoding if best else encoding
        example = b"".join(words[:1]).decode(encoding, errors="replace").strip()
        warnings.warn(
            f"{self.name} is not UTF-8. It was read as {encoding}, which gives {example!r}; "
            "if that is wrong, set the option encoding.",
            InputWarning,
            stacklevel=2,
        )
        return encoding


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
