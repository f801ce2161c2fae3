"""Networks as tables: a folder, an archive or a workbook."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from feeder_lib.errors import InputError, listing
from feeder_lib.io import size_limits
from feeder_lib.io.sources import Source, name_of, table_kind
from feeder_lib.io.tables.about import about_table, read_about
from feeder_lib.io.tables.cells import Table, cut, is_number, squash
from feeder_lib.io.tables.column_choice import Choice, Named, account_for, choose, loose_key
from feeder_lib.io.tables.headings import meaning
from feeder_lib.io.tables.network_columns import floats, read_columns
from feeder_lib.io.tables.sheets import Book, Sheet
from feeder_lib.io.tables.write_back import TableFiles
from feeder_lib.io.tables.writing import write_tables
from feeder_lib.network import Network
from feeder_lib.network.columns import COLUMNS
from feeder_lib.network.ids import id_key

_BUS_COLUMNS = (("branches", "from_bus"), ("branches", "to_bus"), ("loads", "bus"))


def read_tables(
    path: Path,
    encoding: str | None,
    decimal: str | None,
    doubts: list[str],
    columns: Mapping[Any, Any] | None = None,
) -> Network:
    """The network at a path. What had to be guessed is added to `doubts`."""
    book, named = Book(path, encoding), Named(columns)
    names = book.pick(*COLUMNS)
    if missing := [kind for kind in ("buses", "branches") if kind not in names]:
        raise InputError(
            f"{path} has no table named {' or '.join(missing)} (it has: "
            f"{listing(book.titles) or 'none'}). Give a folder or .zip with buses.csv and "
            "branches.csv, or a workbook with such sheets; write_template() makes one."
        )
    book.measure(names.values(), size_limits.NETWORK_ROWS)
    about, notes = read_about(book), list[str]()
    tables, choices = dict[str, pd.DataFrame](), dict[str, Choice]()
    for kind in sorted(names):  # the branches first: their ends show which column names the buses
        own = {
            entry.removeprefix(f"{kind}."): item
            for item in ("text column", "number column")
            for entry in about.get(item, ())
            if entry.startswith(f"{kind}.")
        }
        try:
            table = _table(kind, book.sheet(names[kind], size_limits.NETWORK_ROWS), named)
            ends = {loose_key(end) for cells in _ends(tables) for end in cells.unique()} - {""}
            choices[kind] = choose(kind, table, own, named, ends if kind == "buses" else ())
            tables[kind] = read_columns(choices[kind], own, decimal, notes, doubts)
        except InputError as error:  # go on, so that the other tables' faults are reported too
            tables[kind] = pd.DataFrame()
            tables[kind].attrs = {"source": names[kind], "faults": [str(error)], "unread": True}
    if len(choices) == len(names):
        named.require_used(path.name)
        account_for(choices, notes, doubts)
    _spell_buses_alike(tables, notes)
    if any(found.column == "s_max_kva" for c in choices.values() for found in c.chosen.values()):
        _ratings_from_kva(tables["buses"], tables["branches"])
    for kind, choice in choices.items():
        tables[kind].attrs = {"source": choice.table.source, "faults": choice.table.faults}
    if (
        "loads" in tables
        and tables["loads"].shape == (0, 0)
        and not tables["loads"].attrs["faults"]
    ):
        del tables["loads"]
    doubts += [*book.notes, *_unread_tables(book, names.values())]
    name = about.get("name", [name_of(path)])[0]
    options = {"encoding": encoding, "decimal": decimal, "columns": columns}
    branches = choices.get("branches")
    origin = branches and TableFiles.of(path, options, names["branches"], branches)
    notes = [*about.get("assumption", ()), *notes]
    return Network(**tables, name=name, assumptions=notes, origin=origin)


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


def _table(kind: str, sheet: Sheet, given: Named) -> Table:
    """The header is the first row to name the most columns."""
    if not sheet.rows:
        return Table(sheet.source, [], [], np.zeros(0, int))

    def named(row: list[Any]) -> int:
        titles = [cell for cell in row[:200] if isinstance(cell, str) and not is_number(cell)]
        found = (meaning(kind, title) for title in titles)
        return len({each.column for each in found if each}) + sum(map(given.mentions, titles))

    top = sheet.rows[: size_limits.TITLE_ROWS]
    return cut(sheet, max(range(len(top)), key=lambda i: named(top[i])))


def _unread_tables(book: Book, read: Collection[str]) -> Iterator[str]:
    """A second table of branches, such as Cables beside Lines, must not be dropped unseen."""
    for name, title in book.titles.items():
        others = re.fullmatch(r"(transformer|trafo|tie|nop)s?|switch(es)?", squash(title))
        if name not in read and (others or table_kind(title, ["branches"])):
            with suppress(InputError):
                table = _table("branches", book.sheet(name, size_limits.NETWORK_ROWS), Named(None))
                found = {m.column for t in table.titles if (m := meaning("branches", t))}
                if {"from_bus", "to_bus"} <= found and len(table.rows):
                    yield (
                        f"{table.source} is not read. If it holds further branches, move its rows "
                        "to the table of branches."
                    )


def _ends(tables: dict[str, pd.DataFrame]) -> list[pd.Series]:
    return [tables[kind][column] for kind, column in _BUS_COLUMNS if column in tables.get(kind, ())]


def _spell_buses_alike(tables: dict[str, pd.DataFrame], notes: list[str]) -> None:
    """NORTH in one table is North in the other, unless that could be either of two buses."""
    known = {id_key(bus) for bus in tables["buses"].get("bus", ())}
    near: dict[str, list[str]] = {}
    for bus in known:
        near.setdefault(loose_key(bus), []).append(bus)
    mended = {
        end: fits[0]
        for cells in _ends(tables)
        for end in cells.unique()
        if id_key(end) not in known and len(fits := near.get(loose_key(end), [])) == 1
    }
    if mended:
        for kind, column in _BUS_COLUMNS:
            if column in tables.get(kind, ()):
                tables[kind][column] = [mended.get(end, end) for end in tables[kind][column]]
        pairs = listing((f"{end!r} is {bus!r}" for end, bus in mended.items()), 5)
        notes.append(f"Bus names that differ only in capitals or spaces are one: {pairs}.")


def _ratings_from_kva(buses: pd.DataFrame, branches: pd.DataFrame) -> None:
    """Ratings in kVA become amperes at the nominal voltage of to_bus."""
    if {"bus", "base_kv"} <= set(buses) and "to_bus" in branches:
        kv = dict(zip(map(id_key, buses["bus"]), floats(buses["base_kv"]), strict=True))
        at_end = branches["to_bus"].map(lambda end: kv.get(id_key(end), np.nan)).astype(float)
        branches["i_max_a"] = floats(branches["s_max_kva"]) / (np.sqrt(3) * at_end)
