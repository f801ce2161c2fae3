"""Networks as tables: a folder, an archive or a workbook."""

import re
from collections.abc import Collection
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from feeder_lib.errors import InputError, listing
from feeder_lib.io import size_limits
from feeder_lib.io.sources import Source, name_of
from feeder_lib.io.tables.about import about_table, read_about
from feeder_lib.io.tables.cells import NO_VALUE, Table, cut, read_numbers, squash
from feeder_lib.io.tables.headings import Meaning, meaning, name_and_unit
from feeder_lib.io.tables.sheets import Book, Sheet
from feeder_lib.io.tables.writing import write_tables
from feeder_lib.network import Network
from feeder_lib.network.columns import COLUMNS, Column
from feeder_lib.network.grid import Array

_YES = "1 yes y true t x ✓ ja j wahr oui vrai si sí verdadero"
_NO = "0 no n false f nein falsch non faux falso"
_WORDS = dict.fromkeys(_YES.split(), 1) | dict.fromkeys(_NO.split(), 0)
_STATES = {
    "closed": dict.fromkeys(("closed", "close", "c", "nc", "n/c", "normally closed", "on"), 1)
    | dict.fromkeys(("open", "opened", "o", "n/o", "normally open", "off"), 0),
    "source": {"source": 1, "slack": 1, "load": 0, "pq": 0},
    "switchable": {"switchable": 1, "locked": 0, "fixed": 0},
}
_NUMBER = Column("number")


def read_tables(
    path: Path, encoding: str | None, decimal: str | None, doubts: list[str]
) -> Network:
    """The network at a path. What had to be guessed is added to `doubts`."""
    book = Book(path, encoding)
    names = book.pick(*COLUMNS)
    if missing := [kind for kind in ("buses", "branches") if kind not in names]:
        raise InputError(
            f"{path} has no table named {' or '.join(missing)} (it has: "
            f"{listing(book.titles) or 'none'}). Give a folder or .zip with buses.csv and "
            "branches.csv, or a workbook with such sheets; write_template() makes one."
        )
    about, tables = read_about(book), {}
    for kind, name in names.items():
        own = {
            entry.removeprefix(f"{kind}."): item
            for item in ("text column", "number column")
            for entry in about.get(item, ())
            if entry.startswith(f"{kind}.")
        }
        try:
            sheet = book.sheet(name, size_limits.NETWORK_ROWS)
            tables[kind] = _frame(kind, _table(kind, sheet), own, decimal, doubts)
        except InputError as error:  # go on, so that the other tables' faults are reported too
            tables[kind] = pd.DataFrame()
            tables[kind].attrs = {"source": name, "faults": [str(error)], "unread": True}
    if (
        "loads" in tables
        and tables["loads"].shape == (0, 0)
        and not tables["loads"].attrs["faults"]
    ):
        del tables["loads"]
    doubts += book.notes
    name = about.get("name", [name_of(path)])[0]
    return Network(**tables, name=name, assumptions=about.get("assumption", ()))


def write_network(net: Network, path: Source, *, overwrite: bool = False) -> Path:
    """Save a network in format 1, with its name, its assumptions and the user's own columns.

    `path` is a workbook (.xlsx), an archive (.zip) or else a folder for CSV files.
    """
    if not isinstance(net, Network):
        raise InputError(f"Cannot save a {type(net).__name__}. Pass it through read_network().")
    tables, items = net.tables(), [("name", net.name)]
    for kind, table in tables.items():
        for title, cells in table.items():
            if title not in COLUMNS[kind]:
                text = any(isinstance(cell, str) for cell in cells)
                items.append(("text column" if text else "number column", f"{kind}.{title}"))
    tables["about"] = about_table(items, net.assumptions)
    return write_tables(tables, path, overwrite, absent=["loads"])


def _table(kind: str, sheet: Sheet) -> Table:
    """The header is the first row to name the most columns."""
    if not sheet.rows:
        return Table(sheet.source, [], [], np.zeros(0, int))

    def named(row: list[Any]) -> int:
        found = (meaning(kind, cell) for cell in row[:200] if isinstance(cell, str))
        return len({each.column for each in found if each})

    top = sheet.rows[: size_limits.TITLE_ROWS]
    return cut(sheet, max(range(len(top)), key=lambda i: named(top[i])))


def _frame(
    kind: str, table: Table, own: dict[str, str], decimal: str | None, doubts: list[str]
) -> pd.DataFrame:
    chosen, columns = _match(kind, table, own, doubts), COLUMNS[kind]
    if table.cut_off:
        doubts.append(
            f"{table.source}, row {table.rows[-1]}: the last row is shorter than the others, and "
            "its missing cells count as empty. Check that the file is whole."
        )
    kinds = {i: columns.get(found.column, _NUMBER).kind for i, found in chosen.items()}
    numbers = read_numbers(table, [i for i in chosen if kinds[i] == "number"], decimal)
    data: dict[str, Any] = {}
    for i, (title, cells) in enumerate(zip(table.titles, table.columns, strict=True)):
        if i not in chosen:
            if title in data or table.titles.count(title) > 1:
                title = f"{title} (column {i + 1})"
            if title:
                data[title] = cells if own.get(title) == "text column" else _inferred(cells)
            continue
        column, _, factor, assumed = chosen[i]
        if kinds[i] == "number":
            values, unread = numbers[i]
            with np.errstate(over="ignore"):  # rounding makes 0.07 MW exactly 70 kW
                values = values if factor == 1 else _rounded(values * factor)
            if unread.any():
                values = values.astype(object)
                values[unread] = [_Unread(cell) for cell in cells[unread]]
            data[column] = values
            if assumed:
                doubts.append(f"{table.source}: {title} names no unit and is taken as {assumed}.")
        elif kinds[i] == "flag":
            data[column] = _flags(column, cells, opposite=factor < 0)
        elif columns[column].choices:
            data[column] = np.array(
                ["" if str(c).lower() in NO_VALUE else c for c in cells], object
            )
        else:
            data[column] = _ids(cells, table.delimiter)
    frame = pd.DataFrame(data, pd.Index(table.rows))
    _derive(frame, table, [found.column for found in chosen.values()])
    frame.attrs = {"source": table.source, "faults": table.faults}
    return frame


def _match(kind: str, table: Table, own: Collection[str], doubts: list[str]) -> dict[int, Meaning]:
    """Which of the table's columns are those of format 1."""
    best: dict[str, tuple[int, Meaning]] = {}
    found = [None if title in own else meaning(kind, title) for title in table.titles]
    for i, each in sorted(((i, m) for i, m in enumerate(found) if m), key=lambda p: p[1].rank):
        j, other = best.setdefault(each.column, (i, each))
        if i != j and each.rank == other.rank:
            table.faults.append(
                f"{table.source}: the columns {table.titles[j]!r} and {table.titles[i]!r} both "
                f"stand for {each.column}. Keep one."
            )
    absent = {squash(column): column for column in COLUMNS[kind] if column not in best}
    for title, known in zip(table.titles, found, strict=True):
        if known or title in own:
            continue
        name, unit = name_and_unit(title)
        if unit and (bare := meaning(kind, name)) and bare.column not in best:
            table.faults.append(
                f"{table.source}: the unit of {title!r} is not one that can be converted. "
                f"Give the column as {bare.column}."
            )
        elif close := get_close_matches(squash(title)[:50], absent, 1, 0.85):
            doubts.append(
                f"{table.source}: the column {title!r} is not used. "
                f"If it means {absent[close[0]]}, name it so."
            )
    if "q_kvar" in best and ("p_kw" in best or "s_kva" not in best):
        best.pop("power_factor", None)
    for column, replaced in (
        ("p_kw", "s_kva"),
        ("r_ohm", "r_ohm_per_km"),
        ("x_ohm", "x_ohm_per_km"),
    ):
        if column in best:
            best.pop(replaced, None)
    return dict(best.values())


def _derive(frame: pd.DataFrame, table: Table, read: list[str]) -> None:
    """Add the columns that follow from others: ohms from ohms per km, kvar from a power factor."""

    def given(column: str, purpose: str) -> pd.Series:
        if column not in frame:
            table.faults.append(f"{table.source}: add the column {column}, to go with {purpose}.")
            return pd.Series(1.0, frame.index)
        values = pd.to_numeric(frame[column], errors="coerce").astype(float)
        if column not in ("length_km", "p_kw"):  # those are checked with the rest
            cells = frame[column].to_numpy()
            table.report(values.isna() & pd.notna(cells), f"{column} must be a number.", cells)
        return values

    for column in ("r_ohm", "x_ohm"):
        if (per_km := f"{column}_per_km") in read:
            frame[column] = given(per_km, column) * given("length_km", per_km)
    if "s_kva" in read or "power_factor" in read:
        factor = given("power_factor", "kVA")
        size = given("s_kva" if "s_kva" in read else "p_kw", "a power factor")
        fits = (factor > 0) & (factor <= 1)
        table.report(~fits & (size.fillna(0) != 0), "give a power factor above 0 and up to 1.")
        if "s_kva" in read:
            frame["p_kw"] = size = (size * factor).fillna(0.0)
        if "q_kvar" not in frame:
            frame["q_kvar"] = (size * np.tan(np.arccos(factor.where(fits)))).fillna(0.0)


def _rounded(values: Array) -> Array:
    return np.array([float(f"{value:.15g}") for value in values])


class _Unread:
    """A cell that is no number. As text, pandas might still read it, by another decimal mark."""

    def __init__(self, cell: object) -> None:
        self.cell = cell

    def __str__(self) -> str:
        return str(self.cell)


def _flags(column: str, cells: Array, opposite: bool) -> Array:
    codes, distinct = pd.factorize(cells)
    words = [re.sub(r"[.,]0*$", "", str(cell).lower()) for cell in distinct]
    known: dict[str, Any] = {word: 1 - v if opposite else v for word, v in _WORDS.items()}
    known |= _STATES[column] | dict.fromkeys(NO_VALUE, "")
    if column == "closed" and "nc" in words:
        known["no"] = 0  # normally open
    if (opposite or column == "source") and not set(words) & set(_NO.split()):
        known |= dict.fromkeys(NO_VALUE, int(opposite))  # only the exceptions are marked
    return np.array([known.get(w, c) for w, c in zip(words, distinct, strict=True)], object)[codes]


def _ids(cells: Array, delimiter: str) -> Array:
    """Where decimals take a comma, 7,0 is the id 7."""
    whole = re.compile(r"[0-9]+,0{1,2}")
    if delimiter == "," or not all(whole.fullmatch(str(cell)) for cell in cells if cell != ""):
        return cells
    return np.array([cell.partition(",")[0] for cell in cells], object)


def _inferred(cells: Array) -> Any:
    """A column of the user's own: numbers or truth values if all cells are, else as it stands."""
    texts = [str(cell) for cell in cells]
    if texts and set(texts) <= {"True", "False"}:
        return np.array(texts) == "True"
    whole = re.compile(r"0|-?[1-9][0-9]{0,17}")
    if texts and all(map(whole.fullmatch, texts)):
        return np.array([int(text) for text in texts])
    number = re.compile(r"(-?(0|[1-9][0-9]{0,15})(\.[0-9]+)?(e[-+]?[0-9]+)?|-?inf)?")
    if all(map(number.fullmatch, texts)):
        return np.array([float(text or "nan") for text in texts])
    return cells
