"""A new state written into the user's own tables, in their words and under their headings."""

import codecs
import csv
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from io import BytesIO, StringIO
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from feeder_lib.io.sources import input_files, read_bytes
from feeder_lib.io.tables.column_choice import Choice
from feeder_lib.io.tables.writing import zip_bytes
from feeder_lib.network import Network
from feeder_lib.network.grid import Array

Cell = tuple[int, int]  # its row as a spreadsheet counts them, and its column from 0
_MARKS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


@dataclass(frozen=True, eq=False, repr=False)
class TableFiles:
    """Where a network's tables were read, and which of their cells hold its state."""

    path: Path
    suffix: str  # empty for a folder
    options: Mapping[str, Any]  # of `read_tables`
    sheet: str  # of the branches: a worksheet, or a file of the folder or archive
    delimiter: str
    header: int
    rows: list[int]
    width: int
    statuses: dict[int, bool]  # the columns that tell the state, and whether 1 there means closed
    open_end: int | None

    @classmethod
    def of(cls, path: Path, options: Mapping[str, Any], sheet: str, choice: Choice) -> "TableFiles":
        table, meanings = choice.table, (choice.chosen | choice.passed_over).items()
        ends = (table.places[i] for i, m in choice.chosen.items() if m.column == "open_end")
        return cls(
            path=path.absolute(),
            suffix="" if path.is_dir() else ".zip" if path.suffix.lower() == ".zip" else ".xlsx",
            options=options,
            sheet=sheet,
            delimiter=table.delimiter,
            header=table.header,
            rows=table.rows.tolist(),
            width=max(table.places, default=0) + 1,
            statuses={table.places[i]: m.factor > 0 for i, m in meanings if m.column == "closed"},
            open_end=next(ends, None),
        )

    def edited(self, net: Network, closed: Array) -> dict[str, bytes]:
        """The files of a folder by name, or a single file under "", with just these closed."""
        if self.suffix == ".xlsx":
            return {"": self._workbook(read_bytes(self.path), net, closed)}
        if self.suffix:
            with ZipFile(BytesIO(read_bytes(self.path))) as archive:
                files = {name: archive.read(name) for name in archive.namelist()}
        else:
            files = {file.name: read_bytes(file) for file in input_files("network", self.path)}
        edit = self._text if self.delimiter else self._workbook
        files[self.sheet] = edit(files[self.sheet], net, closed)
        return {"": zip_bytes(files)} if self.suffix else files

    def _changes(self, net: Network, closed: Array, cell: Callable[[Cell], Any]) -> dict[Cell, Any]:
        """A branch that moves takes the word that the switches in its new state mostly have."""
        filed, changes = net._circuits.closed, dict[Cell, Any]()
        for state in (False, True):
            like = (filed == state) & net._circuits.switchable
            for column, one_is_closed in self.statuses.items():
                words = Counter(cell((self.rows[i], column)) for i in like.nonzero()[0])
                word = words.most_common(1)[0][0] if words else int(state == one_is_closed)
                for i in ((filed != state) & (closed == state)).nonzero()[0]:
                    changes[self.rows[i], column] = word
        column = self.width if self.open_end is None else self.open_end
        for i in (filed & ~closed).nonzero()[0]:
            if (end := net._branches["open_end"].iat[i]) in ("from", "to"):
                changes[self.rows[i], column] = end
                changes |= {(self.header, column): "open_end"} if self.open_end is None else {}
        return changes

    def _workbook(self, content: bytes, net: Network, closed: Array) -> bytes:
        from openpyxl import load_workbook

        if (closed == net._circuits.closed).all():
            return content
        book, packed = load_workbook(BytesIO(content)), BytesIO()
        sheet = book[self.sheet] if self.suffix == ".xlsx" else book.worksheets[0]
        changes = self._changes(net, closed, lambda at: sheet.cell(at[0], at[1] + 1).value)
        for (row, column), value in changes.items():
            sheet.cell(row, column + 1).value = value
        book.save(packed)
        return packed.getvalue()

    def _text(self, content: bytes, net: Network, closed: Array) -> bytes:
        """Rows that do not change keep every byte. Latin-1 carries any code page through."""
        codec = _MARKS.get(content[:2], "latin-1")
        lines = StringIO(content.decode(codec), newline="").readlines()
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        rows, texts, done = [], [], 0
        for row in reader:
            rows.append(row + [""] * (self.width - len(row)))
            texts.append("".join(lines[done : reader.line_num]))
            done = reader.line_num
        changes = self._changes(net, closed, lambda at: rows[at[0] - 1][at[1]])
        if (self.header, self.width) in changes:
            changes = {(number, self.width): "" for number in self.rows} | changes
        for (number, column), value in changes.items():
            row, old, new = rows[number - 1], texts[number - 1], StringIO()
            row[column : column + 1] = [value]
            csv.writer(new, delimiter=self.delimiter).writerow(row)
            text = new.getvalue().removesuffix("\r\n") + old[len(old.rstrip("\r\n")) :]
            texts[number - 1] = text
        return "".join(texts).encode(codec)
