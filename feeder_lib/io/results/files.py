"""Results as files that a spreadsheet opens and that can be read back.

The tables are `summary`, the result's own, `columns` (the type of each column) and `about`.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from feeder_lib.errors import InputError, listing
from feeder_lib.io.results.typed_cells import from_cell, to_cell, type_of
from feeder_lib.io.saving import save_file, target
from feeder_lib.io.sources import Source
from feeder_lib.io.tables.about import about_items, about_table
from feeder_lib.io.tables.sheets import Book, Sheet
from feeder_lib.io.tables.writing import csv_bytes, write_tables
from feeder_lib.support.display import Result, card

_LIST = "list"  # the type of a figure whose items stand in a table of its name
_BOM = b"\xef\xbb\xbf"


@dataclass(frozen=True, repr=False, eq=False)
class StoredResult(Result):
    """A result read from a file. Its figures and tables are attributes, as in the original."""

    kind: str
    assumptions: tuple[str, ...]
    _figures: dict[str, Any]
    _tables: dict[str, pd.DataFrame]

    def _fields(self) -> dict[str, Any]:
        return self._figures | self._tables

    def summary(self) -> pd.Series:
        """The headline figures by name. Lists, such as a schedule's states, are attributes only."""
        return super().summary().drop(list(_lists(self))).rename(self.kind)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._fields():
            raise AttributeError(f"The stored result has no {name!r}. See summary() and tables().")
        return self._tables[name].copy() if name in self._tables else self._figures[name]

    def _repr_html_(self) -> str:
        tables = {"tables": ", ".join(f".{name}" for name in self._tables)} if self._tables else {}
        return card(f"Stored {self.kind}", self.summary().to_dict() | tables, self.assumptions)


def write_result(result: Result, path: Source, *, overwrite: bool = False) -> Path:
    """Save a result, such as a schedule with its switching plan, so that `read_result` reopens it.

    `path` is a workbook (.xlsx), one file with the tables below each other (.csv), an archive
    (.zip) or else a folder with a CSV file for each table.
    """
    if not isinstance(result, Result):
        raise InputError(
            f"Cannot save a {type(result).__name__} as a result. Give what a function such as "
            "schedule() or reconfigure() returns; it brings its tables along."
        )
    summary, own, figures = result.summary(), result.tables(), []
    for name, value in (summary.to_dict() | _lists(result)).items():
        if isinstance(value, tuple | list):
            own[name] = pd.DataFrame({name: pd.Series(list(value), dtype=object)})
            figures.append((name, f"see the table {name}", _LIST))
        else:
            figures.append((name, to_cell(value, kind := type_of([value])), kind))
    tables = {"summary": pd.DataFrame(figures, columns=["figure", "value", "type"], dtype=object)}
    columns = []
    for name, table in own.items():
        titles, cells = [], []
        for role, title, values in _columns(table):
            kind = type_of(values)
            columns.append((name, title, kind, role))
            titles.append(title)
            cells.append(pd.Series([to_cell(value, kind) for value in values], dtype=object))
        tables[name] = pd.DataFrame(dict(enumerate(cells))).set_axis(titles, axis=1)
    tables["columns"] = pd.DataFrame(columns, columns=["table", "column", "type", "role"])
    tables["about"] = about_table([("result", summary.name)], result.assumptions)
    if target(path).suffix.lower() != ".csv":
        return write_tables(tables, path, overwrite)
    parts = [
        f"[{name}]\r\n".encode() + csv_bytes(t).removeprefix(_BOM) for name, t in tables.items()
    ]
    content = b"\r\n".join(parts)
    return save_file(path, content if content.isascii() else _BOM + content, overwrite=overwrite)


def _lists(result: Result) -> dict[str, Any]:
    return {name: v for name, v in result._fields().items() if isinstance(v, tuple | list)}


def _columns(table: pd.DataFrame) -> Iterator[tuple[str, str, list[Any]]]:
    """The index comes first, even a mere count, so that no row is ever empty."""
    for level, title in enumerate(table.index.names):
        role, name = ("unnamed index", "row") if title is None else ("index", str(title))
        yield role, name, table.index.get_level_values(level).tolist()
    for title, values in table.items():
        yield "column", str(title), values.tolist()


def read_result(path: Source) -> StoredResult:
    """What `write_result` saved, with the same `summary()`, `tables()` and `assumptions`."""
    if not isinstance(path, str | Path) or not target(path).exists():
        raise InputError(f"There is no {str(path)[:200]!r}. Give the path of a saved result.")
    book = Book(target(path))
    names = {title: name for name, title in book.titles.items()}
    stacked = _sections(book.sheet(next(iter(book.titles)))) if len(names) == 1 else {}

    def sheet(title: str) -> Sheet:
        if title not in (stacked or names):
            raise InputError(
                f"{path} is no whole result: it has no table {title} (it has: "
                f"{listing(stacked or names) or 'none'}). Give what write_result() saved."
            )
        return stacked[title] if stacked else book.sheet(names[title])

    about = about_items(sheet("about"))
    if "result" not in about:
        raise InputError(f"{path} is no result. Give what write_result() saved.")
    layout: dict[str, list[list[str]]] = {}
    for _, (name, *column) in _rows(sheet("columns"), ["table", "column", "type", "role"]):
        layout.setdefault(str(name), []).append([str(cell) for cell in column])
    tables = {name: _table(sheet(name), columns) for name, columns in layout.items()}
    summary, figures = sheet("summary"), {}
    for number, (name, cell, kind) in _rows(summary, ["figure", "value", "type"]):
        if kind == _LIST and name in tables and name in tables[name]:
            figures[name] = tuple(tables.pop(name)[name].tolist())
        else:
            figures[str(name)] = _value(summary, number, cell, str(kind))
    return StoredResult(about["result"][0], tuple(about.get("assumption", ())), figures, tables)


def _sections(sheet: Sheet) -> dict[str, Sheet]:
    """The tables of one file, each under its `[name]` after an empty row."""
    sections, current, previous = {}, Sheet(""), -1
    for number, row in zip(sheet.numbers, sheet.rows, strict=True):
        title = re.fullmatch(r"\[(\w+)\]", str(row[0]))
        if title and number > previous + 1 and not any(row[1:]):
            current = sections[title[1]] = Sheet(sheet.source, sheet.delimiter)
        else:
            current.rows.append(row)
            current.numbers.append(number)
        previous = number
    return sections


def _rows(sheet: Sheet, titles: list[str]) -> list[tuple[int, list[Any]]]:
    """The numbered rows under a header that must be as it was saved."""
    rows = [(row + [""] * len(titles))[: len(titles)] for row in sheet.rows]
    if not rows or [str(cell) for cell in rows[0]] != [title.strip() for title in titles]:
        raise InputError(f"{sheet.source}: the header must be {listing(titles)}. Put it back.")
    return list(zip(sheet.numbers, rows, strict=True))[1:]


def _value(sheet: Sheet, number: int, cell: Any, kind: str) -> Any:
    try:
        return from_cell(cell, kind, decimal_comma=sheet.delimiter == ";")
    except (OverflowError, ValueError):
        raise InputError(
            f"{sheet.source}, row {number}: {str(cell)[:40]!r} is not of the type {kind[:40]}. "
            "Correct it, or save the result again. Times are written as 2024-01-31 13:00."
        ) from None


def _table(sheet: Sheet, columns: list[list[str]]) -> pd.DataFrame:
    rows = _rows(sheet, [title for title, _, _ in columns])
    levels: list[pd.Series] = []
    data: list[pd.Series] = []
    for i, (title, kind, role) in enumerate(columns):
        values = [_value(sheet, number, row[i], kind) for number, row in rows]
        series = pd.Series(values, dtype=float if kind == "number" else None)
        series.name = None if role == "unnamed index" else title
        (data if role == "column" else levels).append(series)
    table = pd.concat(data, axis=1) if data else pd.DataFrame(index=range(len(rows)))
    return table.set_index([pd.Index(level) for level in levels]) if levels else table
