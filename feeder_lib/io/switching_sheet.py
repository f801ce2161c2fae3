"""A switching sheet as a workbook that prints on A4."""

from dataclasses import dataclass
from io import BytesIO
from textwrap import wrap
from typing import Any, ClassVar

import pandas as pd

from feeder_lib.io.tables.writing import FORMULA, NOT_IN_EXCEL

_WIDTHS = (7, 10, 21, 32, 36, 11, 17, 11, 11)  # in characters
_LINE, _BY_HAND = 14, 32  # points: a line of text, and a row that is written in


@dataclass(frozen=True)
class PrintedSheet:
    """The words above and below the table, and its rows without the columns filled in by hand."""

    HEADINGS: ClassVar = (
        *("Step", "Action", "Switch", "Where", "What happens", "Loading", "Voltage (pu)"),
        *("Time", "Initials"),
    )
    SIGNED: ClassVar = ("Prepared by", "Checked by", "Approved by")

    title: str
    made: str
    before: list[str]
    rows: list[list[Any]]
    after: list[str]


def sheet_workbook(printed: PrintedSheet, steps: pd.DataFrame) -> bytes:
    """The sheet to print and, on a second worksheet, the plan's steps with every digit."""
    from openpyxl import Workbook

    book = Workbook()
    _lay_out(book.active, printed)
    data = book.create_sheet("steps")
    for row in [list(steps), *steps.astype(object).where(steps.notna(), None).to_numpy().tolist()]:
        _append(data, row)
    for cells in data.columns:
        longest = max(9 if cell.data_type == "n" else len(str(cell.value)) for cell in cells)
        data.column_dimensions[cells[0].column_letter].width = min(longest + 2, 60)
    for sheet in book:
        sheet.page_setup.paperSize, sheet.page_setup.orientation = sheet.PAPERSIZE_A4, "landscape"
        sheet.sheet_properties.pageSetUpPr.fitToPage = True
        sheet.page_setup.fitToWidth, sheet.page_setup.fitToHeight = 1, 0
        sheet.oddFooter.right.text = "Page &P of &N"
    packed = BytesIO()
    book.save(packed)
    return packed.getvalue()


def _lay_out(sheet: Any, printed: PrintedSheet) -> None:
    from openpyxl.styles import Alignment, Border, Font, Side

    wrapped, box = (
        Alignment("left", "center", wrap_text=True, indent=1),
        Border(*[Side("thin")] * 4),
    )

    def across(text: str, least: int = 0, **font: Any) -> None:
        (cell,) = _append(sheet, [text])
        cell.alignment, cell.font = wrapped, Font("Calibri", **{"size": 11} | font)
        sheet.merge_cells(None, cell.row, 1, cell.row, len(_WIDTHS))
        sheet.row_dimensions[cell.row].height = max(least, _height(text, sum(_WIDTHS)))

    def boxed(row: list[Any], bold: range, least: int = 0) -> None:
        row = [*row, *[None] * (len(_WIDTHS) - len(row))]
        for i, cell in enumerate(_append(sheet, row)):
            cell.alignment, cell.border = wrapped, box
            cell.font = Font("Calibri", 11, bold=i in bold)
        sheet.row_dimensions[cell.row].height = max(least, *map(_height, row, _WIDTHS))

    sheet.title, sheet.sheet_view.showGridLines = "Switching sheet", False
    sheet.page_margins.left = sheet.page_margins.right = sheet.page_margins.top = 0.5
    for letter, width in zip("ABCDEFGHI", _WIDTHS, strict=True):
        sheet.column_dimensions[letter].width = width
    across(printed.title, 26, size=15, bold=True)
    for text in (printed.made, *printed.before):
        across(text)
    boxed(list(printed.HEADINGS), range(len(_WIDTHS)))
    sheet.print_title_rows = f"{sheet.max_row}:{sheet.max_row}"
    for row in printed.rows:
        boxed(row, range(1, 3), _BY_HAND)
    for text in printed.after:
        across(text)
    if printed.rows:
        across("      ".join(f"{role}: {'_' * 26}" for role in printed.SIGNED), 40)


def _append(sheet: Any, row: list[Any]) -> list[Any]:
    """Add a row in which text stays text, and return its cells."""
    from openpyxl.cell import Cell

    cells = []
    for value in row:
        if isinstance(value, str):
            cells.append(cell := Cell(sheet, value=NOT_IN_EXCEL.sub("\ufffd", value)))
            cell.data_type, cell.quotePrefix = "s", bool(FORMULA.match(value))
        else:
            cells.append(Cell(sheet, value=value))
    sheet.append(cells)
    return cells


def _height(text: object, width: int) -> int:
    """A spreadsheet does not fit a row to merged or wrapped text by itself."""
    return 4 + _LINE * max(1, len(wrap(str(text or ""), width - 3)))
