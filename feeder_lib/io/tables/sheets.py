"""Folders, archives, workbooks and text files, all seen as named sheets of cells."""

import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from io import BytesIO
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any
from zipfile import ZipFile

from feeder_lib.errors import InputError, listing
from feeder_lib.io import size_limits
from feeder_lib.io.sources import is_table, pick_tables, read_bytes, tables_in
from feeder_lib.io.tables.delimited import decode, split
from feeder_lib.io.tables.writing import FORMULA

_ZIP, _OLD_OFFICE = b"PK\3\4", b"\xd0\xcf\x11\xe0"
_BLANKS = " \t\r\n\xa0\u2009\u200b\u200e\u200f\u202f\u3000"
_UNCALCULATED = re.compile(rb"(</f>|<f\b[^<>]*/>)\s*(<v\s*/>|<v></v>)?\s*</c>")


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
        if path.is_dir():
            for file in tables_in(path):
                self._add_file(file.name, file.name, partial(read_bytes, file))
        elif not (content := read_bytes(path)).startswith(_ZIP):
            self._add_file(path.name, path.name, lambda: content)
        elif _is_workbook(archive := _archive(content, path.name)):
            book = _Workbook(content, path.name)
            for title in book.titles:
                self.titles[title], self._readers[title] = title, partial(book.sheet, title)
        else:
            for name in filter(is_table, archive.namelist()):
                where = f"{name} in {path.name}"
                self._add_file(name, where, partial(_unpacked, archive, name, where))

    def pick(self, *kinds: str) -> dict[str, str]:
        """The name of the sheet for each of these tables that the book has."""
        return pick_tables(self.path, self.titles, kinds)

    def sheet(self, name: str, most_rows: int = size_limits.STEPS) -> Sheet:
        return self._readers[name](most_rows + size_limits.TITLE_ROWS)

    def _add_file(self, name: str, where: str, content: Callable[[], bytes]) -> None:
        self.titles[name] = PurePosixPath(name.replace("\\", "/")).stem
        self._readers[name] = lambda most: self._file(content(), where, self.titles[name], most)

    def _file(self, content: bytes, where: str, title: str, most_rows: int) -> Sheet:
        if content.startswith(_OLD_OFFICE):
            raise InputError(
                f"{where} is an old (.xls) or a password-protected workbook. "
                "Save it as .xlsx, without a password."
            )
        if content.startswith(_ZIP):
            book = _Workbook(content, where)
            fits = [t for t in book.titles if t.casefold() == title.casefold()] or book.titles
            sheets = [sheet for t in fits if (sheet := book.sheet(t, most_rows)).rows]
            if len(sheets) > 1:
                raise InputError(f"{where} has sheets {listing(fits)}. Name one of them {title}.")
            return sheets[0] if sheets else Sheet(where)
        text = decode(content, where, self.encoding, self.notes)
        if max(text.count("\n"), text.count("\r")) > most_rows:
            filled = islice(re.finditer(r"\w[^\r\n]*", text), most_rows + 1)
            _require_rows(where, sum(1 for _ in filled), most_rows)
        delimiter, rows = split(text, where)
        size_limits.require_within(where, text.count(delimiter), size_limits.CELLS, "cells")
        plain = "'" not in text and '="' not in text
        return _collect(Sheet(where, delimiter), rows, _trimmed if plain else _unguarded, most_rows)


def _require_rows(where: str, count: int, most: int) -> None:
    if count > most:
        raise InputError(
            f"{where} is too large: it has more rows than the limit of "
            f"{most - size_limits.TITLE_ROWS:,}. Check the file, or split the study."
        )


def _collect(
    sheet: Sheet, rows: Iterable[Iterable[Any]], clean: Callable[[Any], Any], most_rows: int
) -> Sheet:
    cells = 0
    for number, given in enumerate(rows, 1):
        row = list(map(clean, given))
        cells += len(row) or 10  # empty rows take time too
        if cells > size_limits.CELLS or len(row) > size_limits.COLUMNS:
            size_limits.require_within(sheet.source, len(row), size_limits.COLUMNS, "columns")
            size_limits.require_within(sheet.source, cells, size_limits.CELLS, "cells or more")
        if row.count("") < len(row):
            sheet.rows.append(row)
            sheet.numbers.append(number)
            _require_rows(sheet.source, len(sheet.rows), most_rows)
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
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{where} is damaged or of another kind ({type(error).__name__}: {str(error)[:80]}). "
            "Save it again as .xlsx or CSV."
        ) from error


def _archive(content: bytes, where: str) -> ZipFile:
    """zipfile never unpacks more than a member declares, so the declared sizes can be trusted."""
    with _damage(where):
        archive = ZipFile(BytesIO(content))
    size_limits.require_within(where, len(archive.infolist()), size_limits.MEMBERS, "files")
    most = min(
        size_limits.FILE_BYTES, max(size_limits.SMALL_BYTES, size_limits.PACKING * len(content))
    )
    unpacked = sum(member.file_size for member in archive.infolist())
    size_limits.require_within(where, unpacked, most, "bytes once unpacked")
    if "content.xml" in archive.namelist() or "xl/workbook.bin" in archive.namelist():
        raise InputError(f"{where} is an .ods or .xlsb workbook. Save it as .xlsx or CSV.")
    return archive


def _is_workbook(archive: ZipFile) -> bool:
    return "[Content_Types].xml" in archive.namelist()


def _unpacked(archive: ZipFile, name: str, where: str) -> bytes:
    with _damage(where), archive.open(name) as member:
        return member.read(archive.getinfo(name).file_size)


class _Workbook:
    """Cells as last calculated. Neither formulas nor macros are run."""

    def __init__(self, content: bytes, where: str) -> None:
        self.content, self.where, self.archive = content, where, _archive(content, where)
        self.values = self._load(data_only=True)
        self.titles = [sheet.title for sheet in self.values.worksheets]

    def _load(self, data_only: bool) -> Any:
        from openpyxl import load_workbook

        with _damage(self.where):
            stream = BytesIO(self.content)
            return load_workbook(stream, read_only=True, data_only=data_only, keep_links=False)

    @cached_property
    def formulas(self) -> Any:
        """The formulas, if some have no stored value: those must not pass for empty cells."""
        for name in self.archive.namelist():
            if "worksheets/" in name and name.endswith(".xml"):
                xml = _unpacked(self.archive, name, self.where)
                for hit in _UNCALCULATED.finditer(xml):
                    if b't="str"' not in xml[xml.rfind(b"<c ", 0, hit.start()) : hit.start()]:
                        return self._load(data_only=False)
        return None

    def sheet(self, title: str, most_rows: int) -> Sheet:
        def rows(book: Any) -> Iterator[tuple[Any, ...]]:
            book[title].reset_dimensions()  # the declared size is often wrong
            return book[title].iter_rows(values_only=True)

        with _damage(self.where):
            cells: Iterable[Iterable[Any]] = rows(self.values)
            if self.formulas is not None:
                cells = (
                    [
                        formula if value is None else value
                        for value, formula in zip(*pair, strict=True)
                    ]
                    for pair in zip(cells, rows(self.formulas), strict=True)
                )
            return _collect(Sheet(f"{self.where}, sheet {title}"), cells, _cell, most_rows)
