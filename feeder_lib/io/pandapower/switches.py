"""A net's switches: what they are called, which branches can move, and which flags move them."""

from collections import defaultdict
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from feeder_lib.errors import listing
from feeder_lib.io.pandapower.elements import SWITCHED, WINDINGS, Elements
from feeder_lib.io.pandapower.files import Cell

_DEVICES = {"cb": "breaker", "fuse": "fuse"}
_STRENGTH = ("", "switch", "fuse", "breaker")
# An operator opens a load-break switch if there is one, so that the breaker stays in to protect
# the cable. A fuse must be pulled by hand, and a disconnector cannot break load.
_RELUCTANCE = {"cb": 1, "fuse": 2, "ds": 3}


class Handle(NamedTuple):
    """How a branch is moved in the user's net."""

    closed: bool  # as filed
    to_close: tuple[Cell, ...]
    to_open: dict[str, Cell]  # by the end, "from" or "to"; without a switch, under "both"


class _Switch(NamedTuple):
    number: Any
    bus: float
    closed: bool
    type: str
    name: str
    amperes: float

    @property
    def cell(self) -> Cell:
        return "switch", self.number, "closed"

    @property
    def reluctance(self) -> int:
        return _RELUCTANCE.get(self.type, 0)


def _names(elements: Elements, table: pd.DataFrame) -> pd.Series:
    """Each switch's own name. Its number stands in where it has none, and tells namesakes apart."""
    names = elements.names(table)
    numbers = pd.Series([f"switch {number}" for number in table.index], table.index, dtype=object)
    shared = names.duplicated(keep=False) | (names.isin(numbers[names == ""]) & (names != numbers))
    return names.mask(shared, names + " (" + numbers + ")").mask(names == "", numbers)


def _switches(elements: Elements) -> dict[tuple[str, float], list[_Switch]]:
    """The switches of each element. A bus-bus switch is its own."""
    table, found = elements.table("switch"), defaultdict(list)
    kinds = elements.text(table, "et").replace("t3", next(iter(WINDINGS)))
    elements.refuse(table, ~kinds.isin(SWITCHED), "et must be b, l, t or t3.")
    amperes = elements.number(table, "in_ka", np.nan) * 1e3
    columns = (
        table.index,
        elements.number(table, "bus"),
        elements.flag(table, "closed", True),
        elements.text(table, "type").map(str.lower),
        _names(elements, table),
        amperes.where(amperes > 0, np.inf),
    )
    for kind, element, *cells in zip(
        kinds, elements.number(table, "element"), *columns, strict=True
    ):
        if kind in SWITCHED:
            switch = _Switch(*cells)
            found[SWITCHED[kind], switch.number if kind == "b" else element].append(switch)
    return found


def with_switches(
    elements: Elements, branches: pd.DataFrame
) -> tuple[pd.DataFrame, dict[str, Handle]]:
    """The branches with their state and their switches, and the handle of each."""
    switches, handles, rows = _switches(elements), {}, []
    any_switch = bool(switches)
    any_closed = any(switch.closed for own in switches.values() for switch in own)
    for branch in branches.itertuples():
        kind, number = branch.element, branch.number
        own = switches.pop((kind, number), [])
        if stray := [s.number for s in own if s.bus not in (branch.from_bus, branch.to_bus)]:
            elements.faults.append(
                f"switch {listing(stray)}: its bus is no end of {kind} {number}."
            )
        row, handles[branch.branch] = _switched(branch, own)
        if not branch.in_service:
            row["switchable"] = int(not any_switch and kind not in WINDINGS)
        elif kind == "line" and not any_closed:
            row["switchable"] = 1
        rows.append(row)
    for (kind, number), own in switches.items():
        elements.faults.append(
            f"switch {listing(s.number for s in own)}: there is no {kind} {number:g}."
        )
    found = pd.DataFrame(rows)
    if not any_switch:
        found = found[["closed", "switchable", "open_end", "switch_i_max_a"]]
    elif len(out := branches["branch"][~branches["in_service"]]):
        elements.notes.append(
            f"What is out of service stays so: {listing(out)}. "
            "To use one as a tie, put it in service behind an open switch."
        )
    if any_switch and not any_closed:
        elements.notes.append(
            "Stand-in: the net has switches only where it is open, so every line is taken to have "
            "them. A line that has none in the net is opened by setting it out of service."
        )
    return branches.join(found), handles


def _switched(branch: Any, own: list[_Switch]) -> tuple[dict[str, Any], Handle]:
    """One branch's columns of format 1, and its handle."""
    at = {
        "from": [s for s in own if s.bus == branch.from_bus],
        "to": [s for s in own if s.bus == branch.to_bus != branch.from_bus],
    }
    opened = [s for s in own if not s.closed]
    closed = branch.in_service and not opened
    row: dict[str, Any] = {"closed": int(closed), "switchable": int(bool(own))}
    first = {end: min(here, key=lambda s: s.reluctance) for end, here in at.items() if here}
    if closed:  # where the two ends are alike, the network chooses
        least = min((s.reluctance for s in first.values()), default=0)
        ends = [end for end, s in first.items() if s.reluctance == least]
    else:
        ends = [end for end, here in at.items() if any(not s.closed for s in here)]
    row["open_end"] = ends[0] if len(ends) == 1 and branch.in_service else "" if closed else "both"
    for end, here in at.items():
        devices = (_DEVICES.get(s.type, "switch") for s in here)
        row[f"device_{end}"] = max(devices, key=_STRENGTH.index, default="")
    for end, here in at.items():
        moved = [s for s in here if not s.closed] or ([first[end]] if here else [])
        row[f"switch_{end}"] = " and ".join(s.name for s in moved)
    # On a transformer's high-voltage side, a rating counts by the ratio of the windings' ratings.
    turns = branch.i_max_a / branch.i_max_from_a if branch.element.startswith("trafo") else 1.0
    weakest = min((s.amperes * (turns if s in at["from"] else 1.0) for s in own), default=np.inf)
    rated = weakest < np.inf and branch.element != "switch"  # a coupler's is its own rating
    row["switch_i_max_a"] = weakest if rated else np.nan
    table = "trafo3w" if branch.element in WINDINGS else branch.element
    service: Cell = (table, branch.number, "in_service")
    to_open = {end: s.cell for end, s in first.items()}
    to_close = (*(s.cell for s in opened), *([] if branch.in_service else [service]))
    return row, Handle(
        closed, to_close, to_open or ({} if table == "trafo3w" else {"both": service})
    )


def free_fixed_loops(
    elements: Elements, branches: pd.DataFrame, sources: pd.Series
) -> pd.DataFrame:
    """The branches, with those switchable that form a closed loop on which nothing can move.

    Such a loop leaves no radial state. Its lines are freed first, and transformers only if it has
    none. Parallel circuits stay together.
    """
    freed: list[int] = []
    for kinds in (("line",), ("trafo", "impedance")):
        fixed = branches[(branches["closed"] == 1) & (branches["switchable"] == 0)].drop(freed)
        circuits = defaultdict(list)
        for row, a, b in zip(fixed.index, fixed["from_bus"], fixed["to_bus"], strict=True):
            circuits[frozenset((a, b))].append(row)
        pairs = {pair: (*pair, *pair)[:2] for pair in circuits}
        graph = nx.Graph(list(pairs.values()))
        nx.add_star(graph, ["supply", *sources])
        if nx.is_forest(graph):
            break
        looped = set(circuits) - set(map(frozenset, nx.bridges(graph)))
        single = [rows[0] for pair, rows in circuits.items() if pair in looped and len(rows) == 1]
        freed += [row for row in single if fixed.at[row, "element"] in kinds]
    if freed:
        elements.notes.append(
            f"Stand-in: {listing(branches['branch'][freed])} form a closed loop with no switch on "
            "it. To make the grid radial, any of them may be set out of service."
        )
    return branches.assign(switchable=branches["switchable"].mask(branches.index.isin(freed), 1))
