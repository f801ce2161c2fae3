"""A pandapower net as a network: its switches, its sources, and the way back."""

import json
from collections import defaultdict
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from feeder_lib.errors import InputError, listing
from feeder_lib.io import size_limits
from feeder_lib.io.pandapower.elements import PROFILE_SUFFIXES, Elements
from feeder_lib.io.parallel_circuits import lock_parallel
from feeder_lib.network import Network

_DEVICES = {"cb": "breaker", "fuse": "fuse"}
_STRENGTH = ("", "switch", "fuse", "breaker")
_KINDS = {"l": "line", "t": "trafo", "b": "switch"}

Cell = tuple[str, Any, str]  # the table, row and column of a flag in the user's net


class Handle(NamedTuple):
    """How a branch is moved in the user's net."""

    closed: bool  # as filed
    cells: tuple[Cell, ...]  # the flags to turn for the other state


@dataclass(frozen=True, eq=False, repr=False)
class Origin:
    """The user's own net, as an object or as the text of its file."""

    net: Any
    where: str
    handles: dict[str, Handle]


class _Switch(NamedTuple):
    number: Any
    bus: float
    closed: bool
    device: str


def from_pandapower(net: Mapping[str, Any], name: str, text: str | None = None) -> Network:
    """The network of a net. `text` is its file, if it was read from one."""
    for kind, table in net.items():
        if isinstance(table, pd.DataFrame) and kind in ("bus", "line", "trafo", "switch", "load"):
            size_limits.require_within(
                f"{name}, {kind}", len(table), 2 * size_limits.NETWORK_ROWS, "rows"
            )
    try:
        return _converted(net, name, text)
    except InputError:
        raise
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{name} has a table that is not as pandapower makes it ({str(error)[:100]}). "
            "Check the net with pandapower.diagnostic()."
        ) from error


def _converted(net: Mapping[str, Any], name: str, text: str | None) -> Network:
    elements = Elements(net)
    elements.refuse_the_rest()
    with np.errstate(all="ignore"):  # what is not finite is reported by the checks
        branches, loads = _joined(list(elements.branches())), _joined(list(elements.loads()))
        buses = _buses(elements)
    if branches.empty:
        raise InputError(f"{name} has no line, transformer or bus-bus switch. Add its branches.")
    branches, handles = _switched(elements, branches)
    buses, branches = _without_dead_buses(elements, buses, branches)
    couplers = (branches["element"] == "switch") & (branches["r_ohm"] == 0)
    shifts = branches.get("shift_degree", pd.Series(0.0, branches.index)).fillna(0.0)
    if shifts.any():
        elements.notes.append(
            "Phase shifts are left out: in a radial network they only turn angles."
        )
    twins = _merge_sources(elements, buses, branches, couplers)
    branches = lock_parallel(branches, couplers, shifts, twins, elements.notes, elements.faults)
    if not (branches["switchable"] & branches["closed"]).any():
        elements.notes.append(
            "Only switches move, and no closed branch has one: there is nothing to reconfigure. "
            "Add the switches to the net (in SimBench, take a code that ends in -sw)."
        )
    branches = branches.set_axis(branches["number"].tolist()).drop(
        columns=["element", "number", "in_service", "shift_degree"], errors="ignore"
    )
    buses = buses.drop(columns="va_degree")
    buses.attrs = {"source": "bus", "faults": list(dict.fromkeys(elements.faults))}
    branches.attrs, loads.attrs = {"source": "line, trafo or switch"}, {"source": "load or sgen"}
    handles = {branch: handles[branch] for branch in branches["branch"]}
    return Network(
        buses,
        branches,
        loads if len(loads) else None,
        name=name,
        assumptions=elements.notes,
        origin=Origin(deepcopy(net) if text is None else text, name, handles),
    )


def carried_profiles(net: Mapping[str, Any], name: str) -> pd.DataFrame:
    """SimBench's profiles as one table, under the names that the network's loads follow."""
    tables = Elements(net).profile_tables()
    times = [table.get("time") for table in tables.values()]
    if not tables or any(own is None or own.tolist() != times[0].tolist() for own in times):
        raise InputError(
            f"{name} carries no profiles as SimBench's nets do: tables in net.profiles that share "
            "a time column. Give the profiles as a file or a DataFrame."
        )
    parts = [
        table.drop(columns="time").add_suffix(PROFILE_SUFFIXES[kind]).reset_index(drop=True)
        for kind, table in tables.items()
    ]
    return pd.concat([times[0].reset_index(drop=True), *parts], axis=1)


def _joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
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


def _buses(elements: Elements) -> pd.DataFrame:
    bus, gen = elements.table("bus"), elements.live("gen")
    slack = elements.flag(gen, "slack", False)
    elements.refuse(
        gen,
        ~slack,
        "voltage-controlled generators are not modelled. Replace them by static generators "
        "(pandapower.toolbox.replace_gen_by_sgen), or set them out of service.",
    )
    held: dict[float, tuple[float, float]] = {}
    for table in (elements.live("ext_grid"), gen[slack]):
        at, vm_pu = elements.number(table, "bus"), elements.number(table, "vm_pu")
        voltages = zip(vm_pu, elements.number(table, "va_degree", 0.0), strict=True)
        clash = [held.setdefault(b, v)[0] != v[0] for b, v in zip(at, voltages, strict=True)]
        elements.refuse(table, clash, "another source holds this bus at another voltage.")
        elements.refuse(table, ~at.isin(bus.index), "unknown bus. Correct it.")
    vm_pu, va_degree = np.array([held.get(b, (1.0, 0.0)) for b in bus.index]).reshape(-1, 2).T
    buses = pd.DataFrame(
        {
            "bus": bus.index,
            "source": bus.index.isin(list(held)).astype(int),
            "base_kv": elements.number(bus, "vn_kv").to_numpy(),
            "vm_pu": vm_pu,
            "va_degree": va_degree,
            "name": elements.text(bus, "name").to_numpy(),
        },
        bus.index,
    )
    for column, values in elements.shunts().items():
        if values.any():
            buses[column] = buses["bus"].map(values).fillna(0.0)
    places = np.array([_point(cell) for cell in bus.get("geo", [None] * len(bus))]).reshape(-1, 2)
    if {"x", "y"} <= set(older := elements.table("bus_geodata")) and older.index.is_unique:
        places = older[["x", "y"]].reindex(bus.index).to_numpy()
    if not pd.isna(places).all():
        buses["x"], buses["y"] = places.T
    return buses


def _point(geo: Any) -> tuple[float, float]:
    try:
        x, y, *_ = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"]
        return float(x), float(y)
    except (LookupError, TypeError, ValueError):
        return np.nan, np.nan


def _switches(elements: Elements) -> dict[tuple[str, float], list[_Switch]]:
    """The switches of each element. A bus-bus switch is its own."""
    table, found = elements.table("switch"), defaultdict(list)
    kinds = elements.text(table, "et")
    elements.refuse(table, ~kinds.isin((*_KINDS, "t3")), "et must be b, l, t or t3.")
    for number, kind, element, bus, closed, device in zip(
        table.index,
        kinds,
        elements.number(table, "element"),
        elements.number(table, "bus"),
        elements.flag(table, "closed", True),
        elements.text(table, "type"),
        strict=True,
    ):
        if kind in _KINDS:
            switch = _Switch(number, bus, closed, _DEVICES.get(device.lower(), "switch"))
            found[_KINDS[kind], number if kind == "b" else element].append(switch)
    return found


def _switched(elements: Elements, branches: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Handle]]:
    """The branches with their state, the end that opens and their devices; and their handles."""
    switches, handles, rows = _switches(elements), {}, []
    has_switches = bool(switches)
    columns = ("branch", "element", "number", "from_bus", "to_bus", "in_service")
    for branch, kind, number, a, b, in_service in zip(*(branches[c] for c in columns), strict=True):
        own = switches.pop((kind, number), [])
        if stray := [s.number for s in own if s.bus not in (a, b)]:
            elements.faults.append(
                f"switch {listing(stray)}: its bus is no end of {kind} {number}."
            )
        opened = [s for s in own if not s.closed]
        closed = in_service and not opened
        # To open a branch takes one switch: the least protective, so that the breaker stays in.
        moved = opened or sorted(own, key=lambda s: (_STRENGTH.index(s.device), s.bus != b))[:1]
        ends = {"from" if s.bus == a else "to" for s in moved}
        one_end = len(ends) == 1 and in_service and kind != "switch"
        by_switch = bool(own) and in_service
        cells = [("switch", s.number, "closed") for s in moved]
        if not in_service:
            cells = [("switch", s.number, "closed") for s in opened]
        handles[branch] = Handle(
            closed, (*cells, *([] if by_switch else [(kind, number, "in_service")]))
        )
        devices = (
            max((s.device for s in own if s.bus == end), key=_STRENGTH.index, default="")
            for end in (a, b)
        )
        free = by_switch if has_switches else kind == "line" or not in_service
        rows.append((int(closed), int(free), ends.pop() if one_end else "", *devices))
    for (kind, number), own in switches.items():
        elements.faults.append(
            f"switch {listing(s.number for s in own)}: there is no {kind} {number:g}."
        )
    names = ("closed", "switchable", "open_end", "device_from", "device_to")[
        : 5 if has_switches else 2
    ]
    branches = branches.assign(**dict(zip(names, map(list, zip(*rows, strict=True)), strict=False)))
    if has_switches and len(out := branches["branch"][~branches["in_service"]]):
        elements.notes.append(
            f"Only switches move, so what is out of service stays so: {listing(out)}. "
            "To use one as a tie, put it in service behind an open switch."
        )
    return branches.reset_index(drop=True), handles


def _without_dead_buses(
    elements: Elements, buses: pd.DataFrame, branches: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """As in pandapower, a line to a bus out of service stays charged from its other end."""
    if not len(elements.dead):
        return buses, branches
    elements.notes.append(
        f"Buses out of service are left out, with what is on them: {listing(elements.dead)}."
    )
    dead = {end: branches[f"{end}_bus"].isin(elements.dead) for end in ("from", "to")}
    keep = ~(dead["from"] | dead["to"])
    stubs: list[dict[str, Any]] = []
    first_free = int(pd.to_numeric(buses["bus"], errors="coerce").fillna(0).max()) + 1
    for end, other in (("from", "to"), ("to", "from")):
        fed = (branches["closed"] == 1) | (branches.get("open_end", "") == end)
        for row in branches.index[dead[end] & ~dead[other] & fed & (branches["element"] == "line")]:
            kv = elements.kv[branches.at[row, f"{end}_bus"]]
            name = f"open end of {branches.at[row, 'branch']}"
            stubs.append({"bus": first_free + len(stubs), "source": 0, "base_kv": kv, "name": name})
            branches.loc[row, [f"{end}_bus", "closed", "switchable"]] = stubs[-1]["bus"], 1, 0
            keep[row] = True
    ends = pd.DataFrame(stubs, [stub["bus"] for stub in stubs])
    return _joined([buses[~buses.index.isin(elements.dead)], ends]), branches[keep].copy()


def _merge_sources(
    elements: Elements, buses: pd.DataFrame, branches: pd.DataFrame, couplers: pd.Series
) -> list[list[int]]:
    """The sets of sources that hold one voltage. Of those that couplers join, one is kept."""
    sources = buses[buses["source"] == 1]
    sets = [
        group.tolist() for _, group in sources.groupby(["base_kv", "vm_pu", "va_degree"])["bus"]
    ]
    closed = branches[couplers & (branches["closed"] == 1)]
    graph = nx.Graph()
    for row, a, b in zip(closed.index, closed["from_bus"], closed["to_bus"], strict=True):
        graph.add_edge(a, b, row=row)
    node = {bus: i for i, part in enumerate(nx.connected_components(graph)) for bus in part}
    for twins in sets:
        first: dict[int, int] = {}
        for bus in twins:
            if bus in node and (kept := first.setdefault(node[bus], bus)) != bus:
                path = nx.utils.pairwise(nx.shortest_path(graph, kept, bus))
                branches.loc[[graph.edges[pair]["row"] for pair in path], "switchable"] = 0
                buses.loc[buses["bus"] == bus, "source"] = 0
                elements.notes.append(
                    f"The sources at bus {kept} and bus {bus} are coupled and count as one; "
                    "the couplers between them are held closed."
                )
    return sets
