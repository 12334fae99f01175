"""Tables in delimited text, Excel and Parquet: finding the header, and reading what is below it."""

from __future__ import annotations

import io
import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from robustsp.errors import InputError, cause_of, check_choice, check_flag, import_extra
from robustsp.files import unguarded
from robustsp.io.cells import labels_of, with_numbers
from robustsp.io.rows import data_rows
from robustsp.io.sheets import UNCOMPUTED, Delimited, Row, Worksheet, worksheets
from robustsp.io.source import Source
from robustsp.network.arc_table import find_column, find_ends, is_matrix
from robustsp.network.topology import Origin

Sheet: TypeAlias = Delimited | Worksheet
# Given a row's cells: None if they are not the header, and else the columns that hold labels.
Finder: TypeAlias = Callable[[list[Any]], Sequence[Hashable] | None]

_SHAPES = re.compile("(?i)geom|wkt|shape$|^line(string)?$")
_UNDIRECTED = re.compile(r"(?i)% ?sym\b|[#%](?!.*\b(not|directed)\b).*\bundirected\b")


class NoHeader(InputError):
    """A table lacks the columns that were looked for."""


@dataclass(frozen=True)
class TableOptions:
    """See `read_network`."""

    columns: Sequence[str] | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    comment: bool | None = None

    def __post_init__(self) -> None:
        check_choice("decimal mark", "." if self.decimal is None else self.decimal, (".", ","))
        check_flag("comment", self.comment is not None and self.comment)
        delimiter = "," if self.delimiter is None else self.delimiter
        if not isinstance(delimiter, str) or not re.fullmatch(r'[^"\r\n]', delimiter):
            raise InputError(f"the delimiter must be one character, not {delimiter!r}.")
        if isinstance(self.columns, str):
            raise InputError(f"columns must be a list of names, not the text {self.columns!r}.")


class _Header(NamedTuple):
    """The data follow the `first` rows of the sheet. `labels` are names of columns."""

    sheet: Sheet
    first: int
    names: list[str]
    labels: Sequence[Hashable]


def read_arcs(
    source: Source, kind: str, options: TableOptions, tail: str | None, head: str | None
) -> tuple[pd.DataFrame, Origin]:
    """A table with the ends of arcs, a matrix, or a layer whose lines are written as text."""

    def ends(names: list[str]) -> Sequence[Hashable] | None:
        try:
            return [find_column(end, names) for end in (tail, head)] if tail else find_ends(names)
        except InputError:
            return None

    if kind == "parquet":
        return read_parquet(source)
    sheets = _sheets(source, kind, options)
    if (header := _header(source, sheets, options.columns, ends)) is not None:
        table, origin = _table(source, header, options)
        if table.empty:
            raise source.error("there are no arcs below the header.")
        if any(_UNDIRECTED.match(" ".join(map(str, row))) for row in header.sheet.top[:5]):
            table["directed"] = table.get("directed", False)
        return table, origin
    if tail is None and options.columns is None:
        for sheet in sheets:
            if (matrix := _matrix(source, sheet, options)) is not None:
                return matrix
        if kind == "csv" and "LINESTRING" in source.text[: 2**16]:
            return _layer_of_text(source, kind, options)
    row = next((row for sheet in sheets for row in sheet.top if any(row)), [])
    start = ",".join(map(str, row))[:80]
    if options.columns is not None:
        raise source.error(
            f"the columns {', '.join(map(str, options.columns))} need a tail and a head, and must "
            f"be as many as the cells of a row, such as {start!r}."
        )
    raise source.error(
        f"no row has the column names {f'{tail} and {head}' if tail else 'tail and head'}; the "
        f"first is {start!r}. Name those two columns with the options tail and head or, if there "
        "is no header, all with columns. A matrix needs the same labels on its rows and columns. "
        "For formats such as GML or Pajek, pass networkx's graph to Network."
    )


def read_table(
    source: Source, kind: str, find: Finder, wanted: str, options: TableOptions | None = None
) -> tuple[pd.DataFrame, Origin]:
    """Any table, which may have no rows. `wanted` describes the columns that `find` looks for."""
    options = options or TableOptions()
    if kind in ("parquet", "geoparquet"):
        table, origin = read_parquet(source)
        if find([*table.columns, *filter(None, table.index.names)]) is not None:
            return table, origin
    elif (header := _header(source, _sheets(source, kind, options), None, find)) is not None:
        return _table(source, header, options)
    raise NoHeader(f"{source.name}: no row has the column names {wanted}.")


def read_parquet(source: Source, read: Any = None) -> tuple[pd.DataFrame, Origin]:
    """The table, once its size is checked; by `read`, if that is given."""
    parquet = import_extra("pyarrow.parquet", "tables")
    try:
        file = parquet.ParquetFile(io.BytesIO(source.content))
        source.check_size(file.metadata.num_rows, "rows")
        groups = (file.metadata.row_group(each) for each in range(file.num_row_groups))
        source.check_unpacked(sum(group.total_byte_size for group in groups))
        table = file.read().to_pandas() if read is None else read(io.BytesIO(source.content))
    except InputError:
        raise
    except Exception as error:
        raise source.error(f"it is not a readable Parquet file ({cause_of(error)}).") from None
    return table, Origin(source.name, range(1, len(table) + 1))


def _sheets(source: Source, kind: str, options: TableOptions) -> Sequence[Sheet]:
    """A workbook's sheets, or a text as each of the usual delimiters would cut it."""
    if kind == "excel":
        return worksheets(source, options.sheet)
    return [Delimited(source, each, options.decimal) for each in options.delimiter or ",;\t| "]


def _header(
    source: Source, sheets: Sequence[Sheet], columns: Sequence[str] | None, find: Finder
) -> _Header | None:
    """The first plain row that `find` accepts, or else the last comment above the data."""
    for in_a_comment in (False, True):
        found = filter(None, (_header_of(each, columns, find, in_a_comment) for each in sheets))
        if (header := next(found, None)) is not None:
            if header.sheet.name and (other := next(found, None)):
                both = f"{header.sheet.name!r} and {other.sheet.name!r}"
                raise source.error(f"the sheets {both} both fit; choose one with the option sheet.")
            return header
    return None


def _header_of(
    sheet: Sheet, columns: Sequence[str] | None, find: Finder, in_a_comment: bool
) -> _Header | None:
    plain = [at for at, row in enumerate(sheet.top) if any(row) and not _is_marked(row)]
    places = range(min(plain, default=len(sheet.top)))[::-1] if in_a_comment else plain
    if columns is not None:
        labels = find(list(columns))
        fits = any(len(sheet.top[at]) == len(columns) for at in places)
        return _Header(sheet, 0, list(columns), labels) if fits and labels else None
    for at in places:
        names = _names(sheet.top[at])
        if (labels := find(names)) is not None:
            # A comment sign is no name, unless the rows have a cell for it.
            is_sign = in_a_comment and not names[0]
            is_sign = is_sign and any(len(sheet.top[row]) < len(names) for row in plain[:1])
            return _Header(sheet, at + 1, names[is_sign:], labels)
    return None


def _is_marked(row: Row) -> bool:
    return str(row[0]).startswith(("#", "%"))


def _names(row: Row) -> list[str]:
    names = [str(unguarded(" ".join(str(cell).split()))) for cell in row]
    return [name.lstrip("#% ") for name in names[:1]] + names[1:]


def _table(source: Source, header: _Header, options: TableOptions) -> tuple[pd.DataFrame, Origin]:
    sheet, first, names, labels = header
    ends = list(dict.fromkeys(names.index(str(label)) for label in labels))
    cells = sheet.cells(first, len(names), ends)
    cells.index += first + 1
    cells, units = data_rows(source, cells, len(names), ends, options.comment)
    unnamed = [at for at, name in enumerate(names) if not name and cells[at].isna().all()]
    others = cells.drop(columns=[*ends, *unnamed])
    table, doubts = with_numbers(others, options.decimal, sheet.habit)
    if ends:
        # The columns are read together, so that all their labels have one type.
        nodes = labels_of(pd.concat([cells[end] for end in ends]))
        if sheet.name and (is_formula := nodes.astype(str).str.endswith(UNCOMPUTED)).any():
            advice = "Open the workbook in a spreadsheet and save it."
            message = f"an end of this arc is a formula with no saved value. {advice}"
            raise source.error(message, nodes.index[is_formula][0])
        size = len(cells)
        by_end = {end: nodes.iloc[n * size : (n + 1) * size] for n, end in enumerate(ends)}
        # pandas would warn of a column that is inserted into a wide table.
        table = pd.concat([table, pd.DataFrame(by_end)], axis=1)
    names = [name or f"column{at + 1}" for at, name in enumerate(names)]
    messages = {
        names[at]: f"{source.name}, row {row}: in column {names[at]!r}, {cells.loc[row, at]!r} may "
        "have a decimal mark or a thousands separator. Set the option decimal to '.' or ','."
        for at, row in doubts.items()
    }
    stated = {names[at]: unit for at, unit in units.items()}
    table = table.sort_index(axis=1).rename(columns=dict(enumerate(names)))
    origin = Origin(source.name, cells.index.to_numpy(), messages, units=stated)
    return table.reset_index(drop=True), origin


def _matrix(
    source: Source, sheet: Sheet, options: TableOptions
) -> tuple[pd.DataFrame, Origin] | None:
    """The square table whose rows and columns bear the nodes' labels, if the sheet has one."""
    plain = [at for at, row in enumerate(sheet.top) if any(row) and not _is_marked(row)]
    for skipped, at in enumerate(plain[:-1][:5]):
        names = _names(sheet.top[at])
        below = [sheet.top[row] for row in plain[skipped + 1 :]]
        has_corner = len(below[0]) <= len(names)  # R leaves it out.
        heads = [name for name in names[has_corner:] if name]
        # With a number in the corner, this is a list of arcs that has no header.
        if (has_corner and names[0][:1].isdigit()) or {str(row[0]) for row in below} - {*heads}:
            continue
        source.check_size(len(heads) * (len(heads) - 1), "arcs")
        table, origin = _table(source, _Header(sheet, at + 1, ["\n", *heads], ["\n"]), options)
        matrix = table.set_index("\n").rename_axis(None)
        if is_matrix(matrix.index.tolist(), heads):
            for doubt in origin.doubts.values():
                raise InputError(doubt)
            return matrix, origin
    return None


def _layer_of_text(source: Source, kind: str, options: TableOptions) -> tuple[pd.DataFrame, Origin]:
    """A table with no ends, in which each row has its line as well-known text."""

    def find(names: list[str]) -> list[str] | None:
        return [] if any(map(_SHAPES.search, names)) else None

    wanted = "geometry or WKT, for its lines in well-known text (LINESTRING)"
    table, origin = read_table(source, kind, find, wanted, options)
    name = max(table, key=lambda each: table[each].map(str).str.contains("LINESTRING").sum())
    text = table.pop(str(name)).map(str).str.replace(r"^SRID=\d+;", "", regex=True)
    shapes = import_extra("shapely", "gis").from_wkt(text.to_numpy(object), on_invalid="ignore")
    return import_extra("geopandas", "gis").GeoDataFrame(table, geometry=shapes), origin
