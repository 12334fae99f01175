"""Tables of arcs: delimited text, Excel and Parquet."""

from __future__ import annotations

import csv
import io
import itertools
import warnings
import zipfile
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustsp.arc_table import check_end_names, find_column, find_ends
from robustsp.arrays import collector_paused
from robustsp.errors import InputError, InputWarning, check_choice, import_extra, unknown_name
from robustsp.files import unguarded
from robustsp.instances.cells import Numbers, labels_of, lookalikes
from robustsp.instances.source import Source
from robustsp.network import Network, Origin

_DELIMITERS = [",", ";", "\t", "|", " "]
_ROWS_SEARCHED_FOR_THE_HEADER = 100
_ROWS_OF_A_SHEET = 1_048_576


@dataclass(frozen=True)
class TableOptions:
    """See `read_network`."""

    tail: str | None = None
    head: str | None = None
    columns: Sequence[str] | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        check_end_names(self.tail, self.head)
        if self.decimal is not None:
            check_choice("decimal mark", self.decimal, (".", ","))
        delimiter = self.delimiter
        if delimiter is not None and (
            not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n'
        ):
            raise InputError(f"the delimiter must be one character, not {delimiter!r}.")
        if isinstance(self.columns, str):
            raise InputError(f"columns must be a list of names, not the text {self.columns!r}.")

    def ends(self, names: Sequence[str]) -> tuple[Hashable, Hashable] | None:
        """The tail and head among these names, or None if they are no header."""
        if self.tail is None:
            return find_ends(names)
        try:
            return find_column(self.tail, names), find_column(self.head, names)
        except InputError:
            return None


def read_delimited(source: Source, options: TableOptions) -> Network:
    start = source.text[: 2**16]
    for delimiter in [options.delimiter] if options.delimiter else _DELIMITERS:
        rows: list[list[str]] = []
        with suppress(csv.Error):
            rows += itertools.islice(_split(start, delimiter), _ROWS_SEARCHED_FOR_THE_HEADER)
        if _has_header(rows, options):
            with collector_paused():
                habit = "," if delimiter == ";" else "."
                return _network(source, _all_rows(source, delimiter), options, habit)
    raise _no_header(source, start.strip().split("\n", 1)[0], options)


def read_excel(source: Source, options: TableOptions) -> Network:
    openpyxl = import_extra("openpyxl", "tables")
    try:
        parts = zipfile.ZipFile(io.BytesIO(source.content)).filelist
        source.check_unpacked(sum(part.file_size for part in parts))
        book = openpyxl.load_workbook(io.BytesIO(source.content), read_only=True, data_only=True)
        if options.sheet is not None and options.sheet not in book.sheetnames:
            raise source.error(str(unknown_name("sheet", options.sheet, book.sheetnames)))
        sheets = book.worksheets if options.sheet is None else [book[options.sheet]]
        starts = {sheet: _cells(sheet, _ROWS_SEARCHED_FOR_THE_HEADER) for sheet in sheets}
        found = [sheet for sheet, rows in starts.items() if _has_header(rows, options)]
        rows = _cells(found[0], _ROWS_OF_A_SHEET) if found else starts[sheets[0]]
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in as many ways as it has parts.
        raise source.error(f"it is not a readable Excel workbook ({error}).") from None
    if len(found) > 1:
        names = ", ".join(sheet.title for sheet in found)
        raise source.error(f"several sheets have arcs ({names}); choose one with the option sheet.")
    if not found:
        raise _no_header(source, ", ".join(map(str, next(filter(any, rows), []))), options)
    return _network(source, rows, options, ".")


def read_parquet(source: Source, options: TableOptions) -> Network:
    parquet = import_extra("pyarrow.parquet", "tables")
    try:
        file = parquet.ParquetFile(io.BytesIO(source.content))
        source.check_size(file.metadata.num_rows, "rows")
        groups = (file.metadata.row_group(each) for each in range(file.num_row_groups))
        source.check_unpacked(sum(group.total_byte_size for group in groups))
        table = file.read().to_pandas()
    except InputError:
        raise
    except Exception as error:
        raise source.error(f"it is not a readable Parquet file ({error}).") from None
    origin = Origin(source.name, range(1, len(table) + 1))
    return Network(table, tail=options.tail, head=options.head, _origin=origin)


def _split(text: str, delimiter: str) -> Iterator[list[str]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    # Padding would count as empty cells where spaces delimit.
    return ([cell for cell in row if cell] for row in reader) if delimiter == " " else reader


def _all_rows(source: Source, delimiter: str) -> list[list[str]]:
    """An open quotation mark swallows all rows after it, as it then does the empty ones added."""
    rows: list[list[str]] = []
    try:
        rows.extend(_split(source.text + "\n\n", delimiter))
    except csv.Error:
        rows.append(["a cell too long to read"])
    if rows[-1]:
        raise source.error("a quotation mark is opened and not closed.", len(rows))
    return rows


def _cells(sheet: Any, most_rows: int) -> list[list[Any]]:
    sheet.reset_dimensions()  # The declared size is often wrong.
    rows = itertools.islice(sheet.iter_rows(values_only=True), most_rows)
    return [[_cell(value) for value in row] for row in rows]


def _cell(value: Any) -> Any:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return int(value)
    return "" if value is None else value if type(value) in (int, float) else str(value)


def _names(row: Iterable[Any]) -> list[str]:
    names = [str(unguarded(" ".join(str(cell).split()))) for cell in row]
    return [name.lstrip("# ") for name in names[:1]] + names[1:]


def _has_header(rows: list[list[Any]], options: TableOptions) -> bool:
    if options.columns is not None:
        return any(len(row) == len(options.columns) for row in rows)
    return any(options.ends(_names(row)) for row in rows)


def _no_header(source: Source, first_row: str, options: TableOptions) -> InputError:
    if options.columns is not None:
        count = len(options.columns)
        return source.error(f"{count} columns are named, but it starts with {first_row[:80]!r}.")
    wanted = (
        f"{options.tail} and {options.head}" if options.tail else "tail and head, or from and to"
    )
    return source.error(
        f"no row has the column names {wanted}; the first is {first_row[:80]!r}. Name those two "
        "columns with the options tail and head or, if there is no header, all with columns."
    )


def _network(source: Source, rows: list[list[Any]], options: TableOptions, habit: str) -> Network:
    if options.columns is None:
        first = next(n for n, row in enumerate(rows, start=1) if options.ends(_names(row)))
        names = _names(rows[first - 1])
    else:
        first, names = 0, list(options.columns)
    if (ends := options.ends(names)) is None:
        raise source.error(f"the columns {', '.join(names)} include no tail and head.")
    lines, columns = _columns(source, rows, first, len(names))
    at_ends = [names.index(str(end)) for end in ends]
    labels = labels_of([str(cell) for index in at_ends for cell in columns[index]])
    others = [i for i in range(len(names)) if i not in at_ends and (names[i] or any(columns[i]))]
    numbers = Numbers([columns[index] for index in others], options.decimal, habit)
    values, doubts = dict(zip(at_ends, np.split(labels, 2), strict=True)), {}
    for position, index in enumerate(others):
        names[index] = names[index] or f"column{index + 1}"
        values[index], doubtful = numbers.column(position)
        if doubtful is not None:
            doubt = (
                f"in column {names[index]!r}, {columns[index][doubtful]!r} may have a decimal mark "
                "or a thousands separator. Set the option decimal to '.' or ','."
            )
            doubts[names[index]] = str(source.error(doubt, lines[doubtful]))
    table = pd.DataFrame(dict(sorted(values.items())))
    table.columns = [names[index] for index in table.columns]
    origin = Origin(source.name, np.array(lines, dtype=np.intp), doubts)
    network = Network(table, tail=str(ends[0]), head=str(ends[1]), _origin=origin)
    if (pair := lookalikes(network.nodes)) is not None:
        message = f"{source.name}: {pair[0]!a} and {pair[1]!a} look alike, but are two nodes."
        warnings.warn(message, InputWarning, stacklevel=2)
    return network


def _columns(
    source: Source, rows: list[list[Any]], first: int, width: int
) -> tuple[list[int], list[list[Any]]]:
    """The numbers of the rows that hold arcs, and their trimmed cells by column."""
    lines, kept = [], []
    for line, row in enumerate(itertools.islice(rows, first, None), start=first + 1):
        if len(row) != width or not str(row[0]).strip() or not str(row[-1]).strip():
            filled = [text for cell in row if (text := str(cell).strip())]
            is_comment = len(filled) == 1 and filled[0].startswith("#")
            if not filled or is_comment:
                continue
            if any(str(cell).strip() for cell in row[width:]):
                raise source.error(
                    f"it has {len(row)} cells under {width} column names. Put text or numbers "
                    "that hold the delimiter in quotes, or set the option delimiter.",
                    line,
                )
            row = [*row, *[""] * width][:width]
        lines.append(line)
        kept.append(row)
    if not kept:
        raise source.error("there are no arcs below the header.")
    columns = zip(*kept, strict=True)
    return lines, [[c.strip() if type(c) is str else c for c in column] for column in columns]
