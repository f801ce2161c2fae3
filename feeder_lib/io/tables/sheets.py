"""Folders, archives, workbooks and text files, all seen as named sheets of cells."""

import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from copy import copy
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from io import BytesIO
from pathlib import Path, PurePosixPath
from typing import IO, Any
from zipfile import ZipFile

from feeder_lib.errors import InputError, listing
from feeder_lib.io import size_limits
from feeder_lib.io.size_limits import require_within
from feeder_lib.io.sources import is_table, opened, pick_tables, read_bytes, tables_in
from feeder_lib.io.tables.delimited import decode, split
from feeder_lib.io.tables.measuring import (
    EMPTY_ROW_CELLS,
    Extent,
    measure_archive,
    measure_part,
    measure_sheet,
    measure_text,
    measure_texts,
    require_rows,
)
from feeder_lib.io.tables.writing import FORMULA

_ZIP, _OLD_OFFICE = b"PK\3\4", b"\xd0\xcf\x11\xe0"
_BLANKS = " \t\r\n\xa0\u2009\u200b\u200e\u200f\u202f\u3000"
_Opener = Callable[[], AbstractContextManager[IO[bytes]]]


@dataclass
class Sheet:
    """The rows that are not empty. Text is trimmed, and an empty cell is ""."""

    source: str
    delimiter: str = ""  # none in a workbook
    rows: list[list[Any]] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)  # of the rows, as a spreadsheet counts them


class Book:
    """The sheets at a path, each read when it is asked for."""

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self.path, self.encoding = path, encoding
        self.notes: list[str] = []  # what had to be assumed
        self.titles: dict[str, str] = {}
        self._readers: dict[str, Callable[[int], Sheet]] = {}
        self._measures: dict[str, Callable[[int], object]] = {}
        if path.is_dir():
            for file in tables_in(path):
                self._add_file(file.name, file.name, partial(opened, file))
            return
        with opened(path) as stream:
            packed = stream.read(len(_ZIP)) == _ZIP
        if not packed:
            self._add_file(path.name, path.name, partial(opened, path))
        elif _is_workbook(archive := _archive(content := read_bytes(path), path.name)):
            book = Workbook(content, path.name)
            for title in book.titles:
                self.titles[title], self._readers[title] = title, partial(book.sheet, title)
                self._measures[title] = partial(book.measure, title)
        else:
            for name in filter(is_table, archive.namelist()):
                where = f"{name} in {path.name}"
                self._add_file(name, where, partial(_member, archive, name, where))

    def pick(self, *kinds: str) -> dict[str, str]:
        """The name of the sheet for each of these tables that the book has."""
        return pick_tables(self.path, self.titles, kinds)

    def measure(self, names: Iterable[str], most_rows: int = size_limits.STEPS) -> None:
        """Refuse the book if one of these sheets is too large, before time goes on the others."""
        for name in names:
            self._measures[name](most_rows + size_limits.TITLE_ROWS)

    def sheet(self, name: str, most_rows: int = size_limits.STEPS) -> Sheet:
        try:
            return self._readers[name](most_rows + size_limits.TITLE_ROWS)
        except MemoryError:
            pass  # leaving the handler frees what was read
        raise size_limits.out_of_memory(f"{name} of {self.path.name}")

    def _add_file(self, name: str, where: str, source: _Opener) -> None:
        @cache
        def measure(most_rows: int) -> None:
            with source() as stream:
                if stream.read(len(_ZIP)) not in (_ZIP, _OLD_OFFICE):
                    stream.seek(0)
                    measure_text(stream, where, most_rows)

        def read(most_rows: int) -> Sheet:
            measure(most_rows)
            with source() as stream:
                return self._file(stream.read(), where, self.titles[name], most_rows)

        self.titles[name] = PurePosixPath(name.replace("\\", "/")).stem
        self._readers[name], self._measures[name] = read, measure

    def _file(self, content: bytes, where: str, title: str, most_rows: int) -> Sheet:
        if content.startswith(_OLD_OFFICE):
            raise InputError(
                f"{where} is an old (.xls) or a password-protected workbook. "
                "Save it as .xlsx, without a password."
            )
        if content.startswith(_ZIP):
            book = Workbook(content, where)
            fits = [t for t in book.titles if t.casefold() == title.casefold()] or book.titles
            sheets = [sheet for t in fits if (sheet := book.sheet(t, most_rows)).rows]
            if len(sheets) > 1:
                raise InputError(f"{where} has sheets {listing(fits)}. Name one of them {title}.")
            return sheets[0] if sheets else Sheet(where)
        text = decode(content, where, self.encoding, self.notes)
        delimiter, rows = split(text, where)
        plain = "'" not in text and '="' not in text
        return _collect(Sheet(where, delimiter), rows, _trimmed if plain else _unguarded, most_rows)


def _collect(
    sheet: Sheet, rows: Iterable[Iterable[Any]], clean: Callable[[Any], Any], most_rows: int
) -> Sheet:
    cells = 0
    for number, given in enumerate(rows, 1):
        row = list(map(clean, given))
        cells += len(row) or EMPTY_ROW_CELLS
        if cells > size_limits.CELLS or len(row) > size_limits.COLUMNS:
            require_within(sheet.source, len(row), size_limits.COLUMNS, "columns")
            require_within(sheet.source, cells, size_limits.CELLS, "cells or more")
        if row.count("") < len(row):
            sheet.rows.append(row)
            sheet.numbers.append(number)
            require_rows(sheet.source, len(sheet.rows), most_rows)
    return sheet


def _trimmed(cell: str) -> str:
    return cell.strip(_BLANKS)


def _unguarded(cell: str) -> str:
    """Without what keeps a spreadsheet from reading text as a formula or a number."""
    cell = _trimmed(cell)
    if cell.startswith("'") and FORMULA.match(cell):
        return cell[1:]
    return cell[2:-1] if re.fullmatch(r'="[^"]*"', cell) else cell


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return unicodedata.normalize("NFC", _trimmed(value))
    return "" if value is None else value


@contextmanager
def _damage(where: str) -> Iterator[None]:
    """zipfile, the XML parsers and openpyxl meet a broken file with errors of every kind."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which are not read
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{where} is damaged or of another kind ({type(error).__name__}: {str(error)[:80]}). "
            "Save it again as .xlsx or CSV."
        ) from error


def _archive(content: bytes, where: str) -> ZipFile:
    """zipfile never unpacks more than a member declares, so the declared sizes can be trusted."""
    measure_archive(BytesIO(content), where)
    with _damage(where):
        archive = ZipFile(BytesIO(content))
    most = min(
        size_limits.FILE_BYTES, max(size_limits.SMALL_BYTES, size_limits.PACKING * len(content))
    )
    unpacked = sum(member.file_size for member in archive.infolist())
    require_within(where, unpacked, most, "bytes once unpacked")
    if "content.xml" in archive.namelist() or "xl/workbook.bin" in archive.namelist():
        raise InputError(f"{where} is an .ods or .xlsb workbook. Save it as .xlsx or CSV.")
    return archive


def _is_workbook(archive: ZipFile) -> bool:
    return "[Content_Types].xml" in archive.namelist()


@contextmanager
def _member(archive: ZipFile, name: str, where: str) -> Iterator[IO[bytes]]:
    with _damage(where), archive.open(name) as member:
        yield member


class Workbook:
    """Cells as last calculated. Neither formulas nor macros are run.

    openpyxl's `load_workbook` may parse every sheet just to open the file. So its steps are taken
    here one by one, each after the part that it reads has been measured.
    """

    def __init__(self, content: bytes, where: str) -> None:
        from openpyxl.reader.excel import ExcelReader

        self.where, self.archive = where, _archive(content, where)
        self._extents: dict[str, Extent] = {}
        with _damage(where):
            self._reader = reader = ExcelReader(BytesIO(content), read_only=True, keep_links=False)
            for name in self.archive.namelist():
                if re.search(r"(Content_Types\]|workbook|styles)[^/]*\.(xml|rels)$", name):
                    with self.archive.open(name) as part:
                        measure_part(part, f"{name} in {where}")
            reader.read_manifest()
            reader.read_workbook()
            require_within(where, len(reader.parser.sheets), size_limits.MEMBERS, "sheets")
            members = set(self.archive.namelist())
            self._paths = {
                sheet.name: link.target
                for sheet, link in reader.parser.find_sheets()
                if link.target in members and "chartsheet" not in link.Type
            }
        self.titles = list(self._paths)

    @cached_property
    def _texts(self) -> list[str]:
        """The shared strings. The styles, which tell dates from numbers, are loaded with them."""
        from openpyxl.styles.stylesheet import apply_stylesheet
        from openpyxl.xml.constants import SHARED_STRINGS

        if entry := self._reader.package.find(SHARED_STRINGS):
            with self.archive.open(entry.PartName[1:]) as part:
                measure_texts(part, self.where)
        self._reader.read_strings()
        apply_stylesheet(self.archive, self._reader.wb)
        return self._reader.shared_strings

    def measure(self, title: str, most_rows: int) -> Extent:
        if title not in self._extents:
            where = f"{self.where}, sheet {title}"
            with _member(self.archive, self._paths[title], self.where) as part:
                self._extents[title] = measure_sheet(part, where, most_rows)
            cells = sum(extent.cells for extent in self._extents.values())
            require_within(self.where, cells, size_limits.CELLS, "cells or more")
        return self._extents[title]

    def _rows(self, title: str, formulas: bool) -> Iterator[tuple[Any, ...]]:
        from openpyxl.worksheet._read_only import ReadOnlyWorksheet

        texts, book = self._texts, copy(self._reader.wb)
        book._data_only = not formulas
        sheet = ReadOnlyWorksheet(book, title, self._paths[title], texts)
        sheet.reset_dimensions()  # the declared size is often wrong
        return sheet.iter_rows(values_only=True)

    def sheet(self, title: str, most_rows: int) -> Sheet:
        extent = self.measure(title, most_rows)
        with _damage(self.where):
            cells: Iterable[Iterable[Any]] = self._rows(title, formulas=False)
            if extent.uncalculated:  # formulas with no stored value must not pass for empty cells
                cells = (
                    [
                        formula if value is None else value
                        for value, formula in zip(*pair, strict=True)
                    ]
                    for pair in zip(cells, self._rows(title, formulas=True), strict=True)
                )
            return _collect(Sheet(f"{self.where}, sheet {title}"), cells, _cell, most_rows)
