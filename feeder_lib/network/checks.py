"""Turn users' tables into typed ones, and report every fault in them at once.

A reader marks a table with `attrs["source"]` (its file or sheet) and indexes it by the row
numbers of that file, so that a fault can be found again. The faults that it has found itself are
in `attrs["faults"]`, and `attrs["unread"]` marks a table that it could not read at all.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from networkx.utils import UnionFind

from feeder_lib.errors import InputError, listing
from feeder_lib.network.columns import COLUMNS, Column
from feeder_lib.network.ids import id_key, typed_ids

_CEILINGS = ("i_max_a", "i_max_from_a", "switch_i_max_a", "max_loading_percent", "v_max_pu")


class _Table:
    """One table while it is checked. Ids are look-up keys until the checks are over."""

    def __init__(self, kind: str, given: pd.DataFrame, faults: list[str]) -> None:
        if not isinstance(given, pd.DataFrame):
            raise InputError(f"The {kind} table is a {type(given).__name__}. Give a DataFrame.")
        self.kind, self.faults = kind, faults
        self.source = given.attrs.get("source", kind)
        self.rows = given.index if "source" in given.attrs else range(1, len(given) + 1)
        self.unread = given.attrs.get("unread", False)
        faults += given.attrs.get("faults", ())
        self.id = next(iter(COLUMNS[kind]))
        by_index = self.id not in given.columns and given.index.name == self.id
        doubled = given.columns[given.columns.duplicated()]
        if len(doubled):
            faults.append(f"{self.source}: column {listing(doubled)} stands twice. Keep one.")
        self.data = given.loc[:, ~given.columns.duplicated()].reset_index(drop=not by_index)
        self.data.attrs = {}
        for name, column in COLUMNS[kind].items():
            if name in self.data:
                self.data[name] = self._typed(name, column)
        absent = [name for name, c in COLUMNS[kind].items() if c.required and not self.has(name)]
        if absent and not self.unread:
            found = listing(str(title)[:40] for title in given.columns) or "none"
            faults.append(f"{self.source}: add the column {listing(absent)} (it has: {found}).")

    def has(self, *names: str) -> bool:
        return all(name in self.data for name in names)

    def report(self, wrong: Iterable[bool], text: str, show: str | None = None) -> None:
        """Note one fault for all rows that share it, with the value of column `show` in each."""
        rows = np.flatnonzero(np.asarray(wrong))
        if rows.size:
            places = [self._place(int(i), show) for i in rows[:20]] + [""] * len(rows[20:])
            self.faults.append(f"{self.source}, {listing(places, 20)}: {text}")

    def _place(self, i: int, show: str | None) -> str:
        own = id_key(self.data[self.id].iat[i]) if self.has(self.id) else ""
        details = [f"{self.id} {own[:60]}"] if own else []
        if show and show != self.id:
            details.append(f"{show} {str(self.data[show].iat[i])[:40]!r}")
        return f"row {self.rows[i]}" + (f" ({', '.join(details)})" if details else "")

    def _typed(self, name: str, column: Column) -> pd.Series:
        cells = self.data[name]
        if column.kind in ("id", "text"):
            texts = pd.Series([id_key(cell) for cell in cells], dtype=object)
            if column.required:
                self.report(texts == "", f"{name} is empty. Fill it in.")
            if column.choices:
                texts = texts.map(str.lower).astype(object)
                cure = f"Use {', '.join(column.choices[1:])} or leave it empty."
                self.report(~texts.isin(column.choices), f"unknown {name}. {cure}", name)
            return texts
        empty = cells.isna()
        if not pd.api.types.is_numeric_dtype(cells):
            empty |= cells.astype(str).str.strip() == ""
            cells = cells.astype(object).where(~empty)
        numbers = pd.to_numeric(cells, errors="coerce").astype(float)
        if name in _CEILINGS:  # both spellings of "no limit"
            empty |= numbers.isin((0, np.inf))
            numbers = numbers.where(~empty)
        if name == "vm_pu" and self.has("source"):  # only sources hold a voltage
            numbers = numbers.where((self.data["source"] == 1) | numbers.isna(), 1.0)
        if column.required:
            self.report(empty, f"{name} is empty. Fill it in.")
        if column.kind == "flag":
            self.report(~empty & ~numbers.isin((0, 1)), f"{name} must be 1 or 0.", name)
            return numbers.where(~empty, column.default).map({0: 0, 1: 1})
        finite = np.isfinite(numbers)
        self.report(~empty & ~finite, f"{name} must be a finite number.", name)
        outside = finite & ~numbers.between(column.low, column.high)
        if name == "r_ohm" and self.has("winding"):  # a leg of a star equivalent can be negative
            outside &= self.data["winding"].map(id_key) == ""
        self.report(outside, _range(name, column), name)
        return numbers.fillna(column.default)


def _range(name: str, column: Column) -> str:
    if column.high == np.inf:
        return f"{name} cannot be negative. Give {column.low:g} or more."
    return f"{name} must be from {column.low:g} to {column.high:g}. Check its unit."


def checked_tables(
    name: str, buses: pd.DataFrame, branches: pd.DataFrame, loads: pd.DataFrame | None
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame | None]:
    """Typed copies of the tables, or an `InputError` that lists all that is wrong with them."""
    faults: list[str] = []
    bus, branch = _Table("buses", buses, faults), _Table("branches", branches, faults)
    load = None if loads is None else _Table("loads", loads, faults)
    ends = [(branch, "from_bus"), (branch, "to_bus"), *([(load, "bus")] if load else [])]
    for table in (bus, branch):
        if table.data.empty and not table.unread:
            faults.append(f"{table.source}: has no rows. Add the network's {table.kind}.")
        if table.has(table.id):
            ids = table.data[table.id]
            table.report(
                ids.duplicated(keep=False) & (ids != ""), "duplicate id. Make each unique."
            )
    if bus.has("bus"):
        for table, column in ends:
            if table.has(column):
                unknown = ~table.data[column].isin([*bus.data["bus"], ""])
                cure = f"Add it to {bus.source} or correct the id."
                if unknown.any() and _loosely(table.data[column][unknown]) & _loosely(
                    bus.data["bus"]
                ):
                    cure += " Letter case and leading zeros count: 007 is not 7."
                table.report(unknown, f"unknown bus. {cure}", column)
    if bus.has("bus", "source") and branch.has("branch", "from_bus", "to_bus", "closed"):
        _check_connected(bus, branch, load)
    if bus.has("v_min_pu", "v_max_pu"):
        crossed = bus.data["v_min_pu"] > bus.data["v_max_pu"]
        bus.report(crossed, "v_min_pu is above v_max_pu. Swap or correct them.")
    if faults:
        count = "1 fault" if len(faults) == 1 else f"{len(faults)} faults"
        raise InputError(f"{name} has {count}:\n" + "\n".join(f"- {fault}" for fault in faults))

    keys = bus.data["bus"].tolist()
    typed = dict(zip(keys, typed_ids(keys), strict=True))
    for table, column in [(bus, "bus"), *ends]:
        table.data[column] = [typed[key] for key in table.data[column]]
    branch.data["branch"] = typed_ids(branch.data["branch"].tolist())
    return bus.data, branch.data, load.data if load else None


def _loosely(ids: Iterable[str]) -> set[str]:
    return {key.casefold().lstrip("0") for key in ids}


def _check_connected(bus: _Table, branch: _Table, load: _Table | None) -> None:
    """A load needs some way to a source, open or closed. Without one, a branch is missing."""
    lines = branch.data
    sources = bus.data["bus"][bus.data["source"] == 1].tolist()
    if not sources:
        bus.faults.append(f"{bus.source}: no bus is a source. Set source to 1 where power enters.")
        return
    to_itself = (lines["from_bus"] == lines["to_bus"]) & (lines["to_bus"] != "")
    branch.report(to_itself, "both ends are on one bus. Correct from_bus or to_bus.")
    joined = UnionFind()
    joined.union(*sources)
    for a, b in zip(lines["from_bus"], lines["to_bus"], strict=True):
        joined.union(a, b)
    fed, loaded = joined[sources[0]], set()
    for table in (bus, load):
        if table and table.has("bus", "p_kw"):
            loaded.update(table.data["bus"][table.data["p_kw"] > 0])
    bus.report(
        [key != "" and key in loaded and joined[key] != fed for key in bus.data["bus"]],
        "an island: it has load, but no branches lead to it from a source. Add the missing "
        "branch, or remove the bus.",
    )


def filled(kind: str, table: pd.DataFrame) -> pd.DataFrame:
    """A checked table with every optional column present."""
    absent = {name: c.default for name, c in COLUMNS[kind].items() if name not in table}
    return table.assign(**absent)
