"""Sheets of cells: delimited text, and the sheets of Excel workbooks.

A sheet shows its `top` rows, in which the header is sought. `cells(first, width, labels)` then
gives all that follows the `first` rows, trimmed, with columns by position and empty cells missing.
"""

from __future__ import annotations

import csv
import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice, zip_longest
from typing import Any, TypeAlias

import pandas as pd

from robustsp.errors import InputError, cause_of, import_extra, unknown_name
from robustsp.io.cells import INTEGER, MISSING, as_text, evident_mark, readings_of
from robustsp.io.source import Source

Row: TypeAlias = list[Any]

UNCOMPUTED = " (a formula with no saved value)"
_TOP_ROWS = 100
# Spreadsheets of every country write tabs and bars, so those say nothing of the decimal mark.
_HABITS = {";": ",", "\t": None, "|": None}
_ROWS_OF_A_WORKSHEET = 1_048_576
_FORMULA_WITH_NO_VALUE = re.compile(rb"(</f>|<f [^>]*/>)\s*(<v ?/>|<v></v>|</c>)")
_NUMBER = re.compile(r"(?!0[0-9]+$)[-+]?([0-9.,]+([eE][-+]?[0-9]+)?|[iI]nf)")
# Before 3.1, pandas may miss the last bit of a number unless it is told otherwise.
_IS_INEXACT = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACTLY: dict[str, Any] = {"float_precision": "round_trip"} if _IS_INEXACT else {}


class Delimited:
    """A text, cut by one delimiter. `habit` is the decimal mark that is likely in it, if any."""

    name = ""

    def __init__(self, source: Source, delimiter: str, decimal: str | None) -> None:
        self._source = source
        self._delimiter = delimiter
        self._decimal = decimal
        self.habit = decimal or _HABITS.get(delimiter, ".")
        self.top: list[Row] = []
        self._lines = [0]  # Those that so many rows take up, since a cell may have line breaks.
        reader = self._reader(source.text)
        with suppress(csv.Error):
            for row in islice(reader, _TOP_ROWS):
                is_padded = delimiter == " " and row[-1:] == [""]
                self.top.append([cell.strip() for cell in row[: len(row) - is_padded]])
                self._lines.append(reader.line_num)

    def _reader(self, text: str) -> Any:
        lines = (line[0] for line in re.finditer(r".*\n|.+", text))
        return csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)

    def cells(self, first: int, width: int, labels: list[int]) -> pd.DataFrame:
        """pandas makes the numbers if nothing as typed is lost by that; else all cells are text."""
        count = self._lines[first]
        body = "".join(self._source.text.split("\n", count)[count:]).rstrip()
        if not body:
            return _grid([], width)
        columns = list(zip_longest(*self.top[first:], [""] * width, fillvalue=""))
        numeric = [at for at in range(width) if _are_numbers(columns[at], at in labels)]
        mark = self._decimal or evident_mark(c for at in numeric for c in columns[at]) or self.habit
        widest = len(columns) + (self._delimiter == " ")  # Padding makes one more cell.
        try:
            cells = self._parsed(body, widest, numeric, mark)
            if numeric and not self._is_as_typed(cells, body, labels, mark):
                return self._parsed(body, widest, [], mark)
        except pd.errors.ParserError:
            return _grid(self._ragged_rows(body, first), width)
        self.habit = mark
        return cells

    def _parsed(self, body: str, width: int, numeric: list[int], mark: str | None) -> pd.DataFrame:
        cells: Any = pd.read_csv(
            io.BytesIO(body.encode()),
            sep=self._delimiter,
            decimal=mark or ".",
            header=None,
            names=range(width),
            index_col=False,
            dtype={at: str for at in range(width) if at not in numeric},
            na_values=dict.fromkeys(numeric, sorted(MISSING)),  # type: ignore[arg-type]
            keep_default_na=False,
            skipinitialspace=self._delimiter == " " or '"' in body,  # Else it only takes time.
            skip_blank_lines=False,
            low_memory=False,
            **_EXACTLY,
        )
        for at in cells.select_dtypes(exclude=["int64", "float64"]):
            text = (as_text(cells[at]) if at in numeric else cells[at]).str.strip()
            cells[at] = text.mask(text == "")
        return cells

    def _is_as_typed(
        self, cells: pd.DataFrame, body: str, labels: list[int], mark: str | None
    ) -> bool:
        """Whether no label became a float, no 007 became 7, and no number has the other mark."""
        if mark is None and "." in body and not cells.select_dtypes("float64").empty:
            return False  # A point was read as the decimal mark, with no evidence so far.
        edge = f'\n\t "{re.escape(self._delimiter)}'
        codes = len(re.findall(f"0(?<![^{edge}]0)[0-9]+(?![^{edge}])", body))
        for at, column in cells.select_dtypes(exclude=["int64", "float64"]).items():
            has_other = column.str.contains("." if mark == "," else ",", regex=False, na=False)
            if at not in labels and has_other.any() and not readings_of(column[has_other]).empty:
                return False
            codes -= codes and column.str.fullmatch("0[0-9]+", na=False).sum()
        return codes <= 0 and all(cells[at].dtype.kind != "f" for at in labels)

    def _ragged_rows(self, body: str, first: int) -> list[Row]:
        """An open quotation mark swallows all rows after it, and so the empty one added here."""
        rows: list[Row] = []
        try:
            rows.extend([cell.strip() for cell in row] for row in self._reader(body + "\n\n"))
        except csv.Error:
            rows.append(["a cell too long to read"])
        if rows[-1]:
            mention = "a quotation mark is opened and not closed."
            raise self._source.error(mention, first + len(rows))
        return rows


def _are_numbers(cells: Iterable[str], are_labels: bool) -> bool:
    if are_labels:
        return all(re.fullmatch(INTEGER, cell) for cell in cells if cell)
    return all(cell in MISSING or _NUMBER.fullmatch(cell) for cell in cells)


def _grid(rows: Iterable[Row], width: int) -> pd.DataFrame:
    """All that lies beyond the width is put into one more column."""
    even = [(*(row + [""] * width)[:width], "".join(map(str, row[width:]))) for row in rows]
    cells = pd.DataFrame(even, columns=range(width + 1), dtype=object)
    return cells.mask(cells == "")


class Worksheet:
    habit = "."

    def __init__(self, source: Source, sheet: Any) -> None:
        self._source = source
        self._sheet = sheet
        self.name: str = sheet.title
        sheet.reset_dimensions()  # The declared size is often wrong.
        rows = islice(sheet.iter_rows(values_only=True), _TOP_ROWS)
        self.top: list[Row] = [list(map(_cell, row)) for row in rows]

    def cells(self, first: int, width: int, labels: list[int]) -> pd.DataFrame:
        with _reading_a_workbook(self._source) as archive:
            parts = (archive.read(part) for part in archive.namelist() if "worksheets/" in part)
            rows = (map(_cell, row) for row in self._sheet.iter_rows(values_only=True))
            if any(_FORMULA_WITH_NO_VALUE.search(part) for part in parts):
                formulas = _workbook(self._source, data_only=False)[self.name]
                formulas.reset_dimensions()
                pairs = zip(self._sheet.iter_rows(), formulas.iter_rows(), strict=True)
                rows = (map(_cell_or_formula, *pair) for pair in pairs)
            return _grid(map(list, islice(rows, first, _ROWS_OF_A_WORKSHEET)), width)


def worksheets(source: Source, name: str | None) -> list[Worksheet]:
    """All sheets of a workbook, or the named one."""
    with _reading_a_workbook(source):
        book = _workbook(source, data_only=True)
        if name is not None and name not in book.sheetnames:
            raise source.error(str(unknown_name("sheet", name, book.sheetnames)))
        return [Worksheet(source, each) for each in book.worksheets if name in (None, each.title)]


def _workbook(source: Source, data_only: bool) -> Any:
    openpyxl = import_extra("openpyxl", "tables")
    return openpyxl.load_workbook(io.BytesIO(source.content), read_only=True, data_only=data_only)


@contextmanager
def _reading_a_workbook(source: Source) -> Iterator[zipfile.ZipFile]:
    try:
        archive = zipfile.ZipFile(io.BytesIO(source.content))
        source.check_unpacked(sum(part.file_size for part in archive.filelist))
        yield archive
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in as many ways as it has parts.
        raise source.error(f"it is not a readable Excel workbook ({cause_of(error)}).") from None


def _cell_or_formula(saved: Any, typed: Any) -> Any:
    # A formula that gave empty text has no value either, but has the type of text.
    if saved.value is None and typed.data_type == "f" and saved.data_type != "str":
        return f"{typed.value}{UNCOMPUTED}"
    return _cell(saved.value)


def _cell(value: Any) -> Any:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return int(value)
    return "" if value is None else value if type(value) in (int, float) else str(value).strip()
