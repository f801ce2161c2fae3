"""What several test files need: reference data, random networks and plain counts."""

from itertools import combinations
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import feeder_lib as fl

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"
OUTAGE_PRICES = {"residential": 0.482, "commercial": 8.552, "industrial": 9.085}
CLASSES = list(OUTAGE_PRICES)


def study_prices(switching=50.75, **more):
    return fl.Prices(0.065625, switching, OUTAGE_PRICES, **more)


def external(name):
    """The folder of a network that may not be passed on, or a skip where it is absent."""
    folder = SHARED / "external" / name
    if not folder.is_dir():
        pytest.skip(f"{name} is not licensed for the project, and no copy lies beside it")
    return folder


def random_network(
    seed,
    buses=9,
    ties=3,
    sources=1,
    *,
    generation=False,
    shunts=False,
    transformers=False,
    ratings=False,
    devices=False,
    locked=False,
):
    """A small feeder with failure data. Some buses are unloaded, and ties may be parallel."""
    rng = np.random.default_rng(seed)
    ends = [(int(rng.integers(max(0, bus - 4), bus)), bus) for bus in range(sources, buses)]
    ends += [tuple(rng.choice(buses, 2, replace=False).tolist()) for _ in range(ties)]
    ends = [pair if rng.random() < 0.5 else pair[::-1] for pair in ends]
    m, source = len(ends), np.arange(buses) < sources
    p_kw = rng.uniform(50, 600, buses) * (rng.random(buses) < 0.85) * ~source
    bus = pd.DataFrame(
        {
            "bus": np.arange(buses),
            "source": source.astype(int),
            "base_kv": 11.0,
            "p_kw": p_kw,
            "q_kvar": p_kw * rng.uniform(0.1, 0.6, buses),
            "customer_class": rng.choice(CLASSES, buses),
            "customers": rng.integers(1, 50, buses) * (p_kw > 0),
            "vm_pu": np.where(source, rng.uniform(0.99, 1.03, buses), 1.0),
        }
    )
    branch = pd.DataFrame(
        {
            "branch": np.arange(1, m + 1),
            "from_bus": [a for a, _ in ends],
            "to_bus": [b for _, b in ends],
            "r_ohm": rng.uniform(0.1, 1.2, m),
            "x_ohm": rng.uniform(0.1, 1.0, m),
            "closed": (np.arange(m) < m - ties).astype(int),
            "length_km": rng.uniform(0.2, 3, m),
            "failures_per_km_year": rng.uniform(0.02, 0.2, m),
            "repair_h": rng.uniform(3, 9, m),
            "switching_h": rng.uniform(0.3, 2, m),
        }
    )
    if generation:
        solar = rng.choice(np.arange(sources, buses), 2, replace=False)
        bus.loc[solar, ["p_kw", "q_kvar", "customers"]] = [
            [-rng.uniform(400, 2000), 0, 0] for _ in solar
        ]
        bus["profile"] = np.where(bus.index.isin(solar), "solar", "")
    if shunts:
        bus["q_cap_kvar"] = rng.uniform(100, 900, buses) * (rng.random(buses) < 0.3)
        branch["b_us"], branch["g_us"] = rng.uniform(0, 300, m), rng.uniform(0, 5, m)
    if transformers:
        bus["base_kv"] = rng.choice([11.0, 20.0], buses)
        branch["ratio"] = np.where(rng.random(m) < 0.4, rng.uniform(0.97, 1.03, m), 1.0)
    if ratings:
        branch["i_max_a"] = np.where(rng.random(m) < 0.7, rng.uniform(60, 260, m), np.nan)
    if devices:
        for end in ("device_from", "device_to"):
            branch[end] = rng.choice(["", "switch", "fuse", "breaker"], m, p=[0.45, 0.3, 0.1, 0.15])
    if locked:
        branch["switchable"] = (rng.random(m) < 0.75).astype(int)
    return fl.Network(bus, branch, name=f"random{seed}")


def with_own_limits(net, seed):
    """Some buses and branches get tighter limits of their own."""
    rng, buses, branches = np.random.default_rng(seed), net.buses, net.branches

    def some(table, low, high):
        return np.where(rng.random(len(table)) < 0.3, rng.uniform(low, high, len(table)), np.nan)

    buses["v_min_pu"], buses["v_max_pu"] = some(buses, 0.94, 0.99), some(buses, 1.02, 1.06)
    branches["max_loading_percent"] = some(branches, 40, 100)
    return net.replace(buses=buses, branches=branches)


def newton(net, open_switches=None):
    """Voltages and flows by pandapower, each closed branch entered as its plain two-port."""
    import pandapower as pp

    buses, branches = net.buses.set_index("bus"), net.branches
    opened = net.open_switches if open_switches is None else open_switches
    peer = pp.create_empty_network(sn_mva=1)
    at = dict(zip(buses.index, pp.create_buses(peer, len(buses), buses["base_kv"]), strict=True))
    angles = buses.get("va_degree", pd.Series(0.0, buses.index)).fillna(0)
    for bus, row in buses.iterrows():
        if row["source"]:
            pp.create_ext_grid(peer, at[bus], row.get("vm_pu", 1.0), angles[bus])
        if row.get("q_cap_kvar", 0):
            pp.create_shunt(peer, at[bus], q_mvar=-row["q_cap_kvar"] / 1e3)
    loads = net.loads
    pp.create_loads(peer, loads["bus"].map(at), loads["p_kw"] / 1e3, loads["q_kvar"] / 1e3)
    for row in branches[~branches["branch"].isin(opened)].to_dict("records"):
        base, t = buses["base_kv"][row["to_bus"]] ** 2, row.get("ratio", 1.0)
        y = base / complex(row["r_ohm"], row["x_ohm"])
        half = complex(row.get("g_us", 0), row.get("b_us", 0)) * base / 2e6
        turned = t * np.exp(1j * np.radians(row.get("shift_degree", 0)))
        out, back = turned.conjugate() / y, turned / y
        near, far = (y + half) / t**2 - 1 / out, y + half - 1 / back
        ends = at[row["from_bus"]], at[row["to_bus"]]
        shunts = {"gf_pu": near.real, "bf_pu": near.imag, "gt_pu": far.real, "bt_pu": far.imag}
        pp.create_impedance(peer, *ends, out.real, out.imag, 1, back.real, back.imag, **shunts)
    start = {"init_vm_pu": "flat", "init_va_degree": angles.to_numpy()}
    pp.runpp(peer, tolerance_mva=1e-10, numba=False, calculate_voltage_angles=True, **start)
    flows = peer.res_impedance[["p_from_mw", "q_from_mvar", "pl_mw"]] * 1e3
    return peer.res_bus, flows.set_axis(["p_kw", "q_kvar", "loss_kw"], axis=1)


def random_profiles(seed, days=4, step_h=6):
    """The three classes and `solar`, each with its own level from day to day."""
    rng = np.random.default_rng(seed)
    each = 24 // step_h
    times = pd.date_range("2030-01-01", periods=days * each, freq=f"{step_h}h")
    level = np.repeat(rng.uniform(0.1, 1.3, (days, 4)), each, axis=0)
    table = pd.DataFrame(level * rng.uniform(0.6, 1, level.shape), times, [*CLASSES, "solar"])
    return fl.Profiles(table)


def brute_force_states(net):
    """Every radial state, by trying each set of switches on networkx."""
    buses, branches = net.buses, net.branches
    node = {b: "source" if s else b for b, s in zip(buses["bus"], buses["source"], strict=True)}
    free = branches["switchable"] == 1 if "switchable" in branches else branches["closed"] >= 0
    held_open = set(branches["branch"][~free & (branches["closed"] == 0)])
    edges = {r.branch: (node[r.from_bus], node[r.to_bus]) for r in branches.itertuples()}
    states = []
    for chosen in combinations(branches["branch"][free], len(net.open_switches) - len(held_open)):
        opened = held_open | set(chosen)
        graph = nx.MultiGraph([pair for branch, pair in edges.items() if branch not in opened])
        graph.add_nodes_from(node.values())
        if nx.is_tree(graph):
            states.append(frozenset(opened))
    return states
