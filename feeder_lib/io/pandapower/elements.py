"""The tables of a pandapower net, read cell by cell with care."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from feeder_lib.errors import listing
from feeder_lib.network.ids import id_key

# Tables that the reader adds: the legs of each three-winding transformer's star, and as loads
# the elements that are held at one power.
WINDINGS = {f"trafo3w_{side}": side for side in ("hv", "mv", "lv")}
HELD = "held"

ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    **dict.fromkeys(WINDINGS, ("hv_bus", "lv_bus")),
    "impedance": ("from_bus", "to_bus"),
    "switch": ("bus", "element"),
}
INJECTIONS = ("load", "sgen", "storage", "motor", "ward", HELD)
SWITCHED = {"l": "line", "t": "trafo", "b": "switch", **{kind: kind for kind in WINDINGS}}
_NO = ("false", "0", "0.0", "no")


class Elements:
    """A net's tables. What is wrong with them gathers in `faults`, and assumptions in `notes`."""

    def __init__(self, net: Mapping[str, Any]) -> None:
        self.net = {key: value for key, value in net.items() if key not in (*WINDINGS, HELD)}
        self.faults: list[str] = []
        self.notes: list[str] = []
        options = net.get("user_pf_options")
        self.options = options if isinstance(options, Mapping) else {}
        self.free_bus = int(max(pd.to_numeric(self.table("bus").index), default=-1)) + 1
        self.replace()

    def replace(self, **tables: pd.DataFrame) -> None:
        """Go on with these tables in place of the net's, which stays as it is."""
        self.net |= tables
        bus = self.table("bus")
        self.kv = self.number(bus, "vn_kv").groupby(level=0).first()
        self.dead = bus.index[~self.flag(bus, "in_service", True)]

    def new_bus(self) -> int:
        """A number that no bus of the net has."""
        self.free_bus += 1
        return self.free_bus - 1

    def table(self, kind: str) -> pd.DataFrame:
        given = self.net.get(kind)
        table = given.copy(deep=False) if isinstance(given, pd.DataFrame) else pd.DataFrame()
        table.attrs = {"kind": kind}
        return table

    def live(self, kind: str) -> pd.DataFrame:
        """The elements that are in service, on a bus that is."""
        table = self.table(kind)
        on_dead = table["bus"].isin(self.dead) if "bus" in table else False
        return table[self.flag(table, "in_service", True) & ~pd.Series(on_dead, table.index)]

    def branches(self, kind: str) -> pd.DataFrame:
        """The table of a kind of branch. Of the switches, only those between buses are branches."""
        table = self.table(kind)
        return table[self.text(table, "et") == "b"] if kind == "switch" else table

    def refuse(self, table: pd.DataFrame, wrong: Any, text: str) -> None:
        if len(rows := table.index[np.asarray(wrong, bool)]):
            self.faults.append(f"{table.attrs['kind']} {listing(rows)}: {text}")

    def number(self, table: pd.DataFrame, column: str, default: float | None = None) -> pd.Series:
        """A column of numbers. Without a default, every cell must have one."""
        cells = table[column] if column in table else pd.Series(np.nan, table.index)
        values = pd.to_numeric(cells, errors="coerce").astype(float)
        wrong = ~np.isfinite(values) if default is None else values.isna() & cells.notna()
        self.refuse(table, wrong, f"{column} must be a number.")
        values = values.mask(wrong, 1.0)  # so that one fault does not cause others
        return values if default is None else values.fillna(default)

    def flag(self, table: pd.DataFrame, column: str, default: bool) -> pd.Series:
        cells = table[column] if column in table else [default] * len(table)
        flags = [default if pd.isna(cell) is True else is_set(cell) for cell in cells]
        return pd.Series(flags, table.index, dtype=bool)

    def text(self, table: pd.DataFrame, column: str) -> pd.Series:
        cells = table[column] if column in table else [None] * len(table)
        texts = ["" if pd.isna(cell) is True else str(cell) for cell in cells]
        return pd.Series(texts, table.index, dtype=object)

    def names(self, table: pd.DataFrame) -> pd.Series:
        """The user's names. A net that `to_pandapower` built has ids in `name`."""
        cells = table.get("own_name", table.get("name", [None] * len(table)))
        return pd.Series([id_key(cell) for cell in cells], table.index, dtype=object)

    def kv_at(self, buses: pd.Series) -> pd.Series:
        return buses.map(self.kv).fillna(1.0)  # an unknown bus is reported with the other faults

    def sources(self) -> dict[float, tuple[float, float]]:
        """The voltage and the angle at each bus with an external grid or a slack generator."""
        gen, held = self.live("gen"), dict[float, tuple[float, float]]()
        for table in (self.live("ext_grid"), gen[self.flag(gen, "slack", False)]):
            at, vm_pu = self.number(table, "bus"), self.number(table, "vm_pu")
            voltages = zip(vm_pu, self.number(table, "va_degree", np.nan), strict=True)
            clash = [held.setdefault(b, v)[0] != v[0] for b, v in zip(at, voltages, strict=True)]
            self.refuse(table, clash, "another source holds this bus at another voltage.")
            self.refuse(table, ~at.isin(self.kv.index), "unknown bus. Correct it.")
        return held


def is_set(cell: Any) -> bool:
    """A flag's value. A spreadsheet or a database may hold it as text."""
    return cell.strip().lower() not in _NO if isinstance(cell, str) else bool(cell)


def joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Tables one under the other. A column that one lacks is empty there."""
    columns = list(dict.fromkeys(column for part in parts for column in part))
    cells = {
        column: [
            cell
            for part in parts
            for cell in (part[column].tolist() if column in part else [np.nan] * len(part))
        ]
        for column in columns
    }
    return pd.DataFrame(cells, [row for part in parts for row in part.index])
