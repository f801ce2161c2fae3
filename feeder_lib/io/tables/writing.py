"""Tables as CSV and as workbooks, in which text stays text and numbers keep every digit."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping
from datetime import date, datetime
from io import BytesIO, StringIO
from math import isfinite
from numbers import Integral, Real
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import numpy as np
import pandas as pd

from feeder_lib.errors import InputError
from feeder_lib.io.saving import save_file, save_folder, target
from feeder_lib.io.sources import Source

# What a spreadsheet would run as a formula, behind any apostrophes that already guard it.
FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
_NUMBER = re.compile(r"-([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?|-inf")
NOT_IN_EXCEL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_EXCEL_ROWS, _EXCEL_COLUMNS, _EXCEL_CHARACTERS = 1_048_576, 16_384, 32_767


def csv_bytes(table: pd.DataFrame, *, index: bool = False) -> bytes:
    """The table as UTF-8 CSV. Text that looks like a formula gets an apostrophe in front.

    The readers take the apostrophe off again. Excel needs a byte-order mark to show text beyond
    ASCII, so such a file has one.
    """
    text = StringIO()
    csv.writer(text).writerows(map(_guarded, row) for row in _rows(table, index))
    content = text.getvalue()
    return content.encode("ascii" if content.isascii() else "utf-8-sig", "backslashreplace")


def write_tables(
    tables: Mapping[str, pd.DataFrame], path: Source, overwrite: bool, absent: Iterable[str] = ()
) -> Path:
    """Save tables as a workbook (.xlsx), an archive of CSV files (.zip) or a folder of them."""
    goal = target(path)
    suffix = "" if goal.is_dir() else goal.suffix.lower()
    if suffix == ".xlsx":
        return save_file(goal, workbook_bytes(tables), overwrite=overwrite)
    if suffix in (".csv", ".tsv", ".txt", ".xls", ".xlsm", ".ods", ".m", ".json"):
        raise InputError(
            f"Cannot write {goal}: there are several tables. "
            "Give a name that ends in .xlsx or .zip, or that of a folder for CSV files."
        )
    files = {f"{name}.csv": csv_bytes(table) for name, table in tables.items()}
    if suffix != ".zip":
        stale = [f"{name}.csv" for name in absent if name not in tables]
        return save_folder(goal, files, overwrite=overwrite, absent=stale)
    return save_file(goal, zip_bytes(files), overwrite=overwrite)


def zip_bytes(files: Mapping[str, bytes]) -> bytes:
    packed = BytesIO()
    with ZipFile(packed, "w") as archive:
        for name, content in files.items():
            archive.writestr(ZipInfo(name), content, ZIP_DEFLATED)
    return packed.getvalue()


def workbook_bytes(tables: Mapping[str, pd.DataFrame]) -> bytes:
    """A workbook with a sheet for each table."""
    from openpyxl import Workbook
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    sheets = {name: _fitting(name, table) for name, table in tables.items()}
    book = Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for i, column in enumerate(zip(*rows[:100], strict=True), 1):
            longest = max(10 if isinstance(value, float) else len(str(value)) for value in column)
            sheet.column_dimensions[get_column_letter(i)].width = min(longest + 3, 110)
        header = [_cell(sheet, str(title)) for title in rows[0]]
        for cell in header:
            cell.font = Font(bold=True)
        sheet.append(header)
        for row in rows[1:]:
            sheet.append([_cell(sheet, value) for value in row])
    packed = BytesIO()
    book.save(packed)
    return packed.getvalue()


def _fitting(name: str, table: pd.DataFrame) -> list[list[Any]]:
    """The table's rows, if a sheet can hold them unchanged."""
    if len(table) >= _EXCEL_ROWS or table.shape[1] > _EXCEL_COLUMNS:
        raise InputError(f"The {name} table is larger than a sheet. Save it as CSV.")
    rows = list(_rows(table, index=False))
    for number, row in enumerate(rows, 1):
        for text in (value for value in row if isinstance(value, str)):
            if len(text) > _EXCEL_CHARACTERS or NOT_IN_EXCEL.search(text):
                raise InputError(
                    f"{name}, row {number}: a cell cannot hold {text[:40]!r}, which is too long "
                    "or has a control character. Save as CSV."
                )
    return rows


def _cell(sheet: Any, value: Any) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if isinstance(value, float) and isfinite(value):
        if float(f"{value:.16g}") == value:
            return value
        kind, value = "n", repr(value)  # openpyxl itself would drop the 17th digit
    elif (
        isinstance(value, str | float)
        or (isinstance(value, int) and abs(value) >= 10**15)
        or (isinstance(value, datetime) and value.tzinfo)
    ):
        kind, value = "s", str(value)
    else:
        return value
    cell = WriteOnlyCell(sheet, value)
    cell.data_type = kind
    if kind == "s" and FORMULA.match(value):
        cell.quotePrefix = True  # so that it stays text when somebody edits it
    return cell


def _rows(table: pd.DataFrame, index: bool) -> Iterator[list[Any]]:
    """The header and the rows, in plain Python values."""
    titles = [*(table.index.names if index else ()), *table.columns]
    flat = (" ".join(map(str, t)).strip() if isinstance(t, tuple) else t for t in titles)
    yield ["" if title is None else _plain(title) for title in flat]
    levels = [table.index.get_level_values(i) for i in range(table.index.nlevels * index)]
    for row in zip(*levels, *(column for _, column in table.items()), strict=True):
        yield [_plain(value) for value in row]


def _plain(value: Any) -> Any:
    if type(value) in (str, int, bool):
        return value
    if isinstance(value, float):
        return None if value != value else float(value)
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, np.bool_):
        return bool(value)
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else _plain(float(value))
    return value if isinstance(value, date) else str(value)


def _guarded(value: Any) -> Any:
    if isinstance(value, str) and FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return "'" + value
    return value
