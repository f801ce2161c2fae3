"""A pandapower net as a network: its buses and sources, and the steps of the reading in order."""

import json
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from feeder_lib.errors import InputError, listing
from feeder_lib.io.pandapower.beyond import Results, hold_or_refuse, leave_out_transmission
from feeder_lib.io.pandapower.branches import branch_tables
from feeder_lib.io.pandapower.elements import Elements, joined
from feeder_lib.io.pandapower.loads import carried_profiles, load_tables, shunts
from feeder_lib.io.pandapower.saved import SavedNet, saved_net
from feeder_lib.io.pandapower.switches import free_fixed_loops, with_switches
from feeder_lib.io.pandapower.three_windings import add_stars, unrate_star_ends
from feeder_lib.io.pandapower.write_back import Origin
from feeder_lib.io.parallel_circuits import lock_parallel
from feeder_lib.io.voltage_limits import own_voltage_limits
from feeder_lib.network import Network

_IF_GIVEN = ["i_max_from_a", "max_loading_percent", "switch_i_max_a"]


def read_pandapower(
    source: Any,
    encoding: str | None,
    doubts: list[str],
    hold_power: bool,
    transmission_kv: float | None,
) -> Network:
    """The network of a net, or of the path of its JSON, Excel or SQLite file."""
    saved = saved_net(source, encoding, doubts)
    try:
        with np.errstate(all="ignore"):  # what is not finite is reported by the checks
            elements, results = Elements(saved.tables()), Results(saved)
            stars = add_stars(elements)
            leave_out_transmission(elements, stars, results, transmission_kv)
            hold_or_refuse(elements, results, hold_power)
            return _network(elements, saved)
    except InputError:
        raise
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{saved.name} has a table that is not as pandapower makes it ({str(error)[:100]}). "
            "Check the net with pandapower.diagnostic()."
        ) from error


def pandapower_profiles(
    source: Any, encoding: str | None, doubts: list[str]
) -> tuple[str, pd.DataFrame]:
    """The name of a SimBench net, and its profiles as one table."""
    saved = saved_net(source, encoding, doubts)
    return saved.name, carried_profiles(saved.tables(profiles=True), saved.where)


def _network(elements: Elements, saved: SavedNet) -> Network:
    branches, loads = joined(list(branch_tables(elements))), joined(list(load_tables(elements)))
    buses = _buses(elements)
    if branches.empty:
        raise InputError(
            f"{saved.name} has no line, transformer or bus-bus switch. Add its branches."
        )
    if count := len(elements.live("controller")):
        elements.notes.append(f"The net's {count} controllers are not run; taps stay as filed.")
    if elements.options.get("trafo_loading") == "power":
        elements.notes.append("A transformer's loading is counted by its current, not its power.")
    branches, handles = with_switches(elements, branches.reset_index(drop=True))
    buses, branches = _out_of_service(elements, buses, unrate_star_ends(branches), loads)
    couplers = (branches["element"] == "switch") & (branches["r_ohm"] == 0)
    shifts = branches.get("shift_degree", pd.Series(0.0, branches.index)).fillna(0.0)
    twins = _merge_sources(elements, buses, branches, couplers)
    branches = lock_parallel(branches, couplers, shifts, twins, elements.notes, elements.faults)
    branches = free_fixed_loops(elements, branches, buses["bus"][buses["source"] == 1])
    unused = [c for c in _IF_GIVEN if c in branches and branches[c].isna().all()]
    branches = branches.set_axis(branches["number"].tolist())
    branches = branches.drop(columns=["element", "number", "in_service", *unused])
    buses.attrs = {"source": "bus", "faults": list(dict.fromkeys(elements.faults))}
    branches.attrs, loads.attrs = {"source": "line, trafo or switch"}, {"source": "load or sgen"}
    filed = zip(branches["branch"], branches["closed"] == 1, strict=True)
    handles = {branch: handles[branch]._replace(closed=closed) for branch, closed in filed}
    return Network(
        buses,
        branches,
        loads if len(loads) else None,
        name=saved.name,
        assumptions=elements.notes,
        origin=Origin(saved.kept(), handles),
    )


def _buses(elements: Elements) -> pd.DataFrame:
    bus, held = elements.table("bus"), elements.sources()
    vm_pu, va_degree = np.array([held.get(b, (1.0, np.nan)) for b in bus.index]).reshape(-1, 2).T
    limits = (elements.number(bus, f"{end}_vm_pu", np.nan) for end in ("min", "max"))
    buses = pd.DataFrame(
        {
            "bus": bus.index,
            "source": bus.index.isin(list(held)).astype(int),
            "base_kv": elements.number(bus, "vn_kv").to_numpy(),
            "vm_pu": vm_pu,
            "va_degree": va_degree,
            **own_voltage_limits(*limits),
            "name": elements.names(bus).to_numpy(),
        },
        bus.index,
    )
    for column, values in shunts(elements).items():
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
        for _ in range(2):  # workbooks and databases wrap it in text once more
            geo = json.loads(geo) if isinstance(geo, str) else geo
        x, y, *_ = geo["coordinates"]
        return float(x), float(y)
    except (LookupError, RecursionError, TypeError, ValueError):
        return np.nan, np.nan


def _out_of_service(
    elements: Elements, buses: pd.DataFrame, branches: pd.DataFrame, loads: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Leave out the buses that are out of service, unless others can be reached only through them.

    As in pandapower, a line to such a bus stays charged from its other end.
    """
    if not len(elements.dead):
        return buses, branches
    dead = {end: branches[f"{end}_bus"].isin(elements.dead) for end in ("from", "to")}
    keep, ends = ~(dead["from"] | dead["to"]), branches[["from_bus", "to_bus"]]
    charged = {
        end: dead[end]
        & ~dead[other]
        & (branches["element"] == "line")
        & ((branches["closed"] == 1) | (branches["open_end"] == end))
        for end, other in (("from", "to"), ("to", "from"))
    }
    graph = nx.Graph(ends[keep].to_numpy().tolist())
    nx.add_star(graph, ["supply", *buses["bus"][buses["source"] == 1]])
    if not set(loads.get("bus", ())) <= nx.node_connected_component(graph, "supply"):
        elements.notes.append(
            f"These buses are out of service, so their loads are left out and their branches stay "
            f"open: {listing(elements.dead)}."
        )
        open_end = np.select(list(charged.values()), list(charged), "both")
        branches.loc[~keep, ["closed", "switchable"]] = 0
        return buses, branches.assign(open_end=branches["open_end"].where(keep, open_end))
    elements.notes.append(
        f"Buses out of service are left out, with what is on them: {listing(elements.dead)}."
    )
    stubs: list[dict[str, Any]] = []
    for end, rows in charged.items():
        for row in branches.index[rows]:
            kv = elements.kv[branches.at[row, f"{end}_bus"]]
            name = f"open end of {branches.at[row, 'branch']}"
            stubs.append({"bus": elements.new_bus(), "source": 0, "base_kv": kv, "name": name})
            branches.loc[row, [f"{end}_bus", "closed", "switchable"]] = stubs[-1]["bus"], 1, 0
            keep[row] = True
    added = pd.DataFrame(stubs, [stub["bus"] for stub in stubs])
    return joined([buses[~buses.index.isin(elements.dead)], added]), branches[keep].copy()


def _merge_sources(
    elements: Elements, buses: pd.DataFrame, branches: pd.DataFrame, couplers: pd.Series
) -> list[list[int]]:
    """The sets of sources that hold one voltage. Of those that couplers join, one is kept."""
    sources = buses[buses["source"] == 1]
    alike = sources.fillna({"va_degree": 0.0}).groupby(["base_kv", "vm_pu", "va_degree"])
    sets = [group.tolist() for _, group in alike["bus"]]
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
