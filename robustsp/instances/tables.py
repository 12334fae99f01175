"""Tables of arcs: delimited text, Excel and Parquet."""

from __future__ import annotations

import csv
import io
import itertools
import re
import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustsp.errors import InputError, InputWarning, cause_of, check_choice, import_extra
from robustsp.instances.cells import Numbers, labels_of, lookalikes
from robustsp.instances.excel import Uncomputed, sheet_rows
from robustsp.instances.rows import (
    Row,
    data_rows,
    declares_two_way,
    header_line,
    is_marked,
    names_in,
)
from robustsp.instances.source import Source
from robustsp.network import Network
from robustsp.network.arc_table import (
    check_end_names,
    find_column,
    find_ends,
    is_matrix,
    table_of_matrix,
    with_standard_ends,
)
from robustsp.network.node_labels import with_one_type_of_label
from robustsp.network.topology import Origin

_ORIGIN = "robustsp"  # The key in a table's attrs.
_SHAPES = re.compile("(?i)geom|wkt|shape$|^line(string)?$")
_DELIMITERS = [",", ";", "\t", "|", " "]
_ROWS_SEARCHED_FOR_THE_HEADER, _MOST_ROWS_OF_A_MATRIX = 100, 3200
# Given a row's cells, the two columns that make it the header, or None.
Finder = Callable[[list[str]], tuple[Hashable, Hashable] | None]


@dataclass(frozen=True)
class TableOptions:
    """See `read_network`."""

    tail: str | None = None
    head: str | None = None
    columns: Sequence[str] | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    direction: str | bool = True
    join: float | None = None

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


@dataclass(frozen=True)
class _Sheet:
    """The rows of a file, and the decimal mark that is usual with its delimiter."""

    rows: list[Row]
    habit: str


def read_table(source: Source, kind: str, options: TableOptions) -> Network:
    """The arcs in a csv, excel or parquet file."""
    if kind == "parquet":
        table = with_standard_ends(read_parquet(source), options.tail, options.head)
        origin = Origin(source.name, range(1, len(table) + 1))
        return Network(with_one_type_of_label(table), direction=options.direction, _origin=origin)
    sheet = _sheet(source, kind, options, options.ends)
    if options.columns is None and _header(sheet.rows, options.ends) is None:
        if options.tail is None and (matrix := _matrix(source, kind, options)) is not None:
            return matrix
        if options.tail is None and kind == "csv" and "LINESTRING" in source.text[: 2**16]:
            return _layer_of_text(source, kind, options)
        raise _no_header(source, kind, sheet, options)
    table, ends, origin = _table(source, sheet, options, options.ends)
    tail, head = (str(end) for end in ends)
    if options.direction is True and declares_two_way(sheet.rows):
        message = f"{source.name} says that it is undirected; if so, set the option undirected."
        warnings.warn(message, InputWarning, stacklevel=2)
    is_aequilibrae = tail.casefold() == "a_node" and "direction" in table
    direction = "direction" if is_aequilibrae and options.direction is True else options.direction
    network = Network(table, tail=tail, head=head, direction=direction, _origin=origin)
    if (pair := lookalikes(network.nodes)) is not None:
        message = f"{source.name}: {pair[0]!a} and {pair[1]!a} look alike, but are two nodes."
        warnings.warn(message, InputWarning, stacklevel=2)
    return network


def read_beside(
    source: Source,
    kind: str,
    find: Finder,
    wanted: str,
    has_labels: bool = False,
    decimal: str | None = None,
) -> pd.DataFrame:
    """A table other than the arcs'. With `has_labels`, the columns found are read as labels."""
    if kind in ("parquet", "geoparquet"):
        table = read_parquet(source)
        table.attrs[_ORIGIN] = Origin(source.name, range(1, len(table) + 1))
        return table
    options = TableOptions(decimal=decimal)
    sheet = _sheet(source, kind, options, find)
    if _header(sheet.rows, find) is None:
        raise source.error(f"no row has the column names {wanted}.")
    table, found, origin = _table(source, sheet, options, find, has_labels)
    for name in origin.doubts.keys() & set(table.columns if has_labels else found):
        raise InputError(origin.doubts[name])
    table.attrs[_ORIGIN] = origin
    return table


def origin_of(table: pd.DataFrame) -> Origin:
    """The file and the rows of a table from `read_beside`; none for any other."""
    return table.attrs.get(_ORIGIN) or Origin()


def _layer_of_text(source: Source, kind: str, options: TableOptions) -> Network:
    """A table with no ends, in which each row has its line as well-known text."""

    def find(header: Sequence[Hashable]) -> tuple[Hashable, Hashable] | None:
        name = next((each for each in header if _SHAPES.search(str(each))), None)
        return None if name is None else (name, name)

    wanted = "geometry or WKT, for its lines in well-known text (LINESTRING)"
    table = read_beside(source, kind, find, wanted, decimal=options.decimal)
    origin, geopandas = table.attrs.pop(_ORIGIN), import_extra("geopandas", "gis")
    name = max(table, key=lambda each: table[each].map(str).str.contains("LINESTRING").sum())
    text = table.pop(str(name)).map(str).str.replace(r"^SRID=\d+;", "", regex=True)
    shapes = import_extra("shapely", "gis").from_wkt(text.to_numpy(object), on_invalid="ignore")
    frame = geopandas.GeoDataFrame(table, geometry=shapes)
    return Network(frame, direction=options.direction, join=options.join, _origin=origin)


def _header(rows: list[Row], find: Finder) -> int | None:
    rows = rows[:_ROWS_SEARCHED_FOR_THE_HEADER]
    return header_line(rows, find, marked=False) or header_line(rows, find, marked=True)


def _sheet(source: Source, kind: str, options: TableOptions, find: Finder) -> _Sheet:
    """The rows, split by the delimiter or from the sheet that shows a header."""

    def fits(rows: list[Row], marked: bool) -> bool:
        if options.columns is None:
            return header_line(rows, find, marked) is not None
        return any(len(row) == len(options.columns) and is_marked(row) == marked for row in rows)

    if kind == "excel":
        searched = _ROWS_SEARCHED_FOR_THE_HEADER
        rows = sheet_rows(
            source, options.sheet, lambda r: fits(r, False) or fits(r, True), searched
        )
        return _Sheet(rows, ".")
    starts = {each: _first_rows(source, each) for each in _delimiters(options)}
    for marked, (delimiter, rows) in itertools.product((False, True), starts.items()):
        if fits(rows, marked):
            return _Sheet(_all_rows(source, delimiter), "," if delimiter == ";" else ".")
    if options.columns is not None:
        raise _no_header(source, kind, _Sheet([], "."), options)
    return _Sheet([], ".")


def _delimiters(options: TableOptions) -> list[str]:
    return [options.delimiter] if options.delimiter else _DELIMITERS


def _first_rows(source: Source, delimiter: str) -> list[Row]:
    rows: list[Row] = []
    with suppress(csv.Error):
        start = source.text[: 2**16]
        rows += itertools.islice(_split(start, delimiter), _ROWS_SEARCHED_FOR_THE_HEADER)
    return rows


def read_parquet(source: Source, read: Callable[[], pd.DataFrame] | None = None) -> pd.DataFrame:
    """The table, once its size is checked; by `read`, if that is given."""
    parquet = import_extra("pyarrow.parquet", "tables")
    try:
        file = parquet.ParquetFile(io.BytesIO(source.content))
        source.check_size(file.metadata.num_rows, "rows")
        groups = (file.metadata.row_group(each) for each in range(file.num_row_groups))
        source.check_unpacked(sum(group.total_byte_size for group in groups))
        return file.read().to_pandas() if read is None else read()
    except InputError:
        raise
    except Exception as error:
        raise source.error(f"it is not a readable Parquet file ({cause_of(error)}).") from None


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


def _no_header(source: Source, kind: str, sheet: _Sheet, options: TableOptions) -> InputError:
    if kind == "excel":
        first_row = ", ".join(map(str, next(filter(any, sheet.rows), [])))
    else:
        first_row = source.text[: 2**16].strip().split("\n", 1)[0]
    hint = ""
    if options.columns is not None:
        count = len(options.columns)
        return source.error(f"{count} columns are named, but it starts with {first_row[:80]!r}.")
    if options.tail is None and re.match(r"(\"\")?[,;\t]", first_row):
        hint = " If it is a matrix, its rows and its columns must bear the same labels."
    wanted = (
        f"{options.tail} and {options.head}" if options.tail else "tail and head, or from and to"
    )
    return source.error(
        f"no row has the column names {wanted}; the first is {first_row[:80]!r}. Name those two "
        "columns with the options tail and head or, if there is no header, all with columns."
        f"{hint}"
    )


def _table(
    source: Source, sheet: _Sheet, options: TableOptions, find: Finder, has_ends: bool = True
) -> tuple[pd.DataFrame, tuple[Hashable, Hashable], Origin]:
    """The table below the header, and the two columns by which that was found."""
    rows, first, names = sheet.rows, 0, list(options.columns or [])
    if options.columns is None:
        first = _header(rows, find) or 1
        below = (
            len(row) for row in itertools.islice(rows, first, None) if row and not is_marked(row)
        )
        names = names_in(rows[first - 1], next(below, None))
    if (found := find(names)) is None:
        raise source.error(f"the columns {', '.join(names)} include no tail and head.")
    at_ends = [names.index(str(end)) for end in found] if has_ends else []
    lines, columns = data_rows(source, rows, first, len(names), at_ends)
    cells = [cell for index in at_ends for cell in columns[index]]
    if Uncomputed in (types := list(map(type, cells))):
        raise source.error(
            "an end of this arc is a formula with no saved value. Open the workbook in a "
            "spreadsheet and save it.",
            lines[types.index(Uncomputed) % len(lines)],
        )
    values = dict(zip(at_ends, np.split(labels_of(list(map(str, cells))), 2), strict=False))
    others = [i for i in range(len(names)) if i not in at_ends and (names[i] or any(columns[i]))]
    numbers, doubts = (
        Numbers([columns[index] for index in others], options.decimal, sheet.habit),
        {},
    )
    for position, index in enumerate(others):
        names[index] = names[index] or f"column{index + 1}"
        values[index], doubtful = numbers.column(position)
        if doubtful is not None:
            cell = columns[index][doubtful]
            doubts[names[index]] = _doubt(source, names[index], cell, lines[doubtful])
    table = pd.DataFrame(dict(sorted(values.items())))
    table.columns = pd.Index([names[index] for index in sorted(values)])
    return table, found, Origin(source.name, np.array(lines, dtype=np.intp), doubts)


def _doubt(source: Source, column: str, cell: Any, line: int) -> str:
    doubt = (
        f"in column {column!r}, {cell!r} may have a decimal mark or a thousands separator. "
        "Set the option decimal to '.' or ','."
    )
    return str(source.error(doubt, line))


def _matrix(source: Source, kind: str, options: TableOptions) -> Network | None:
    """The arcs of a square table whose rows and columns bear the nodes' labels, if it is one."""
    if kind == "excel":
        found = sheet_rows(source, options.sheet, _square, _MOST_ROWS_OF_A_MATRIX)
        return _matrix_network(source, _Sheet(found, "."), options)
    for delimiter in _delimiters(options):
        with suppress(csv.Error):
            rows = list(itertools.islice(_split(source.text, delimiter), _MOST_ROWS_OF_A_MATRIX))
            sheet = _Sheet(rows, "," if delimiter == ";" else ".")
            if (network := _matrix_network(source, sheet, options)) is not None:
                return network
    return None


def _square(rows: list[Row]) -> tuple[int, list[str], list[int]] | None:
    """Where a matrix's header is, the labels in it, and where its other rows are."""
    filled = [
        n
        for n, row in enumerate(rows)
        if any(str(cell).strip() for cell in row) and not is_marked(row)
    ]
    for skipped, top in enumerate(filled[:5]):
        names, below = names_in(rows[top]), filled[skipped + 1 :]
        while not names[-1]:
            names.pop()
        labels = [str(rows[n][0]).strip() for n in below]
        has_corner = not below or len(rows[below[0]]) <= len(rows[top])  # R leaves it out.
        # With a number in the corner, this is a list of arcs that has no header.
        if not (has_corner and names[0][:1].isdigit()) and is_matrix(labels, names[has_corner:]):
            return top, names[has_corner:], below
    return None


def _matrix_network(source: Source, sheet: _Sheet, options: TableOptions) -> Network | None:
    if (square := _square(sheet.rows)) is None:
        return None
    top, names, _ = square
    lines, (labels, *columns) = data_rows(source, sheet.rows, top + 1, len(names) + 1, [])
    cells = [cell for row in zip(*columns, strict=True) for cell in row]
    values, doubtful = Numbers([cells], options.decimal, sheet.habit).column(0)
    if doubtful is not None:
        row, column = divmod(doubtful, len(names))
        raise InputError(_doubt(source, names[column], cells[doubtful], lines[row]))
    nodes, heads = np.split(labels_of([*map(str, labels), *names]), 2)
    matrix = pd.DataFrame(np.asarray(values).reshape(len(names), -1), nodes, heads)
    table = table_of_matrix(matrix, source.name)
    at = np.array(lines)[matrix.index.get_indexer(pd.Index(table["tail"]))]
    return Network(table, nodes=nodes.tolist(), _origin=Origin(source.name, at))
