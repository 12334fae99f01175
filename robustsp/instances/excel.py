"""The cells of Excel workbooks."""

from __future__ import annotations

import io
import itertools
import re
import zipfile
from collections.abc import Callable
from typing import Any

from robustsp.errors import InputError, cause_of, import_extra, unknown_name
from robustsp.instances.rows import Row
from robustsp.instances.source import Source

_ROWS_OF_A_SHEET = 1_048_576
_FORMULA_WITH_NO_VALUE = re.compile(rb"(</f>|<f [^>]*/>)\s*(<v ?/>|<v></v>|</c>)")


class Uncomputed(str):
    """A formula that was saved without its value."""


def sheet_rows(
    source: Source, name: str | None, is_wanted: Callable[[list[Row]], Any], searched: int
) -> list[Row]:
    """The rows of the one sheet whose first `searched` rows are wanted, or else of the first."""
    openpyxl = import_extra("openpyxl", "tables")

    def book(data_only: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(source.content), True, data_only=data_only)

    try:
        archive = zipfile.ZipFile(io.BytesIO(source.content))
        source.check_unpacked(sum(part.file_size for part in archive.filelist))
        values = book(data_only=True)
        if name is not None and name not in values.sheetnames:
            raise source.error(str(unknown_name("sheet", name, values.sheetnames)))
        sheets = values.worksheets if name is None else [values[name]]
        found = [sheet for sheet in sheets if is_wanted(_cells(sheet, searched))]
        if len(found) > 1:
            names = ", ".join(sheet.title for sheet in found)
            raise source.error(
                f"several sheets have arcs ({names}); choose one with the option sheet."
            )
        if not found:
            return next((rows for sheet in sheets if (rows := _cells(sheet, searched))), [])
        parts = (archive.read(part) for part in archive.namelist() if "worksheets/" in part)
        has_gaps = any(_FORMULA_WITH_NO_VALUE.search(part) for part in parts)
        return _cells(found[0], _ROWS_OF_A_SHEET, book(False)[found[0].title] if has_gaps else None)
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in as many ways as it has parts.
        raise source.error(f"it is not a readable Excel workbook ({cause_of(error)}).") from None


def _cells(sheet: Any, most_rows: int, formulas: Any = None) -> list[Row]:
    sheet.reset_dimensions()  # The declared size is often wrong.
    if formulas is None:
        rows = itertools.islice(sheet.iter_rows(values_only=True), most_rows)
        return [[_cell(value) for value in row] for row in rows]
    formulas.reset_dimensions()
    pairs = itertools.islice(zip(sheet.iter_rows(), formulas.iter_rows(), strict=True), most_rows)
    return [list(map(_cell_or_formula, *pair)) for pair in pairs]


def _cell_or_formula(saved: Any, typed: Any) -> Any:
    # A formula that gave empty text has no value either, but has the type of text.
    if saved.value is None and typed.data_type == "f" and saved.data_type != "str":
        return Uncomputed(f"{typed.value} (a formula with no saved value)")
    return _cell(saved.value)


def _cell(value: Any) -> Any:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return int(value)
    return "" if value is None else value if type(value) in (int, float) else str(value)
