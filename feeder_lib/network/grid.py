"""The network as arrays, per unit on 1 MVA. Internal: buses, branches and loads are indices here.

A *state* is a sorted int32 array of the open branches. Several states stack as rows.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from feeder_lib.network.ids import Switches

Array = NDArray[Any]
BASE_KVA = 1000.0

_BY_BUS = ("bus_ids", "source", "dead", "v_set", "angle", "v_band", "base_kv", "y_bus")
_TO_SIDE_RATINGS = ("i_max_a", "switch_i_max_a")
_BY_LOAD = ("load_bus", "load_p", "load_q")


@dataclass(frozen=True, eq=False)
class Grid:
    bus_ids: Array
    source: Array
    dead: Array  # never fed. Each island of such buses has a dummy source: see as_filed.py
    v_set: Array  # voltage magnitude, read at sources only
    angle: Array  # in radians, likewise
    v_band: Array  # [bus, lowest/highest]: the bus's own limits; 0 and inf where it has none
    base_kv: Array
    y_bus: Array  # capacitors and other shunts; what they draw is load, not loss
    branch_ids: Array
    ends: Array  # [branch, from/to]
    z: Array  # series impedance, on the to side of the ratio
    ratio: Array
    shift: Array  # in radians, by which the to side lags
    y_end: Array  # [branch, from/to]: the shunt that each bus sees of a closed branch
    y_open: Array  # the same for an open branch, which may stay live from one end
    i_max: Array  # on the to side; inf where there is no rating
    i_max_from: Array  # the rating of the from end, referred to the to side
    most_loading: Array  # the branch's own limit, as a fraction of its rating; inf without one
    closed: Array
    switchable: Array
    out_of_phase: Array  # ties that are locked only because their two sides differ in angle
    lead: Array  # locked parallel circuits are merged into the first; others point to themselves
    load_bus: Array  # ascending
    load_p: Array
    load_q: Array

    @property
    def n_buses(self) -> int:
        return len(self.bus_ids)

    @property
    def n_branches(self) -> int:
        return len(self.branch_ids)

    @property
    def bus_index(self) -> pd.Index:
        return pd.Index(self.bus_ids.tolist(), name="bus")

    @property
    def branch_index(self) -> pd.Index:
        return pd.Index(self.branch_ids.tolist(), name="branch")

    @cached_property
    def filed(self) -> Array:
        """The state as filed."""
        return np.flatnonzero(~self.closed).astype(np.int32)

    @cached_property
    def edge(self) -> Array:
        """Which branches are edges of the graph: all but the circuits merged into another."""
        return self.lead == np.arange(self.n_branches)

    @cached_property
    def adjacency(self) -> tuple[Array, Array]:
        """`start, branch`: the edges at bus b are `branch[start[b]:start[b + 1]]`."""
        branch = np.repeat(np.flatnonzero(self.edge), 2)
        bus = self.ends[self.edge].ravel()
        order = np.argsort(bus, kind="stable")
        return self._starts(bus[order]), branch[order].astype(np.int32)

    @cached_property
    def load_start(self) -> Array:
        """The loads at bus b are `load_start[b]` up to `load_start[b + 1]`."""
        return self._starts(self.load_bus)

    def _starts(self, ascending: Array) -> Array:
        return np.searchsorted(ascending, np.arange(self.n_buses + 1)).astype(np.int32)

    def switches(self, state: Array) -> Switches:
        """A state in the user's ids."""
        return Switches(self.branch_ids[state].tolist())

    def opened_at(self, ends: Mapping[int, str] | None) -> "Grid":
        """The grid in which these branches open at another end: "from", "to" or "both"."""
        if not ends:
            return self
        rows, y_open = list(ends), self.y_open.copy()
        y_open[rows] = _hanging(self.z[rows], self.y_end[rows], np.array(list(ends.values())))
        return replace(self, y_open=y_open)

    def take(self, buses: Array, branches: Array) -> "Grid":
        """The grid of these buses and branches alone; both are ascending indices."""
        loads = np.isin(self.load_bus, buses)
        rows = dict.fromkeys(_BY_BUS, buses) | dict.fromkeys(_BY_LOAD, loads)
        part = {f.name: getattr(self, f.name)[rows.get(f.name, branches)] for f in fields(self)}
        for name, kept in (("ends", buses), ("load_bus", buses), ("lead", branches)):
            part[name] = np.searchsorted(kept, part[name]).astype(np.int32)
        return Grid(**part)


def _hanging(z: Array, y_end: Array, open_end: Array) -> Array:
    """What the bus at each end sees of a branch that is open at the other."""
    live = np.column_stack([open_end == "to", open_end == "from"])
    return y_end * (1 + 1 / (1 + z * y_end[:, 1]))[:, None] * live


def unmerged_grid(buses: pd.DataFrame, branches: pd.DataFrame, loads: pd.DataFrame) -> Grid:
    """Arrays from checked and filled tables, with each parallel circuit still on its own."""

    def numbers(table: pd.DataFrame, name: str) -> Array:
        return np.array(table[name], dtype=float)

    index = pd.Index(buses["bus"])
    ends = np.column_stack([index.get_indexer(branches[end]) for end in ("from_bus", "to_bus")])
    base_kv = numbers(buses, "base_kv")
    kv, ratio = base_kv[ends[:, 1]], numbers(branches, "ratio")
    z = (numbers(branches, "r_ohm") + 1j * numbers(branches, "x_ohm")) / kv**2
    half = (numbers(branches, "g_us") + 1j * numbers(branches, "b_us")) * 0.5e-6 * kv**2
    y_end = half[:, None] * np.column_stack([1 / ratio**2, np.ones(len(ratio))])
    at_to, of_switch = (numbers(branches, c) / base_amperes(kv) for c in _TO_SIDE_RATINGS)
    at_from = numbers(branches, "i_max_from_a") / base_amperes(base_kv[ends[:, 0]]) * ratio
    i_max = np.where(np.isnan(at_to), np.where(np.isnan(at_from), of_switch, at_from), at_to)
    own_limit = np.fmin(numbers(branches, "max_loading_percent") / 100, of_switch / i_max)
    low, high = numbers(buses, "v_min_pu"), numbers(buses, "v_max_pu")
    return Grid(
        bus_ids=np.array(buses["bus"].tolist(), dtype=object),
        source=numbers(buses, "source") == 1,
        dead=np.zeros(len(buses), bool),
        v_set=numbers(buses, "vm_pu"),
        angle=np.radians(np.nan_to_num(numbers(buses, "va_degree") * numbers(buses, "source"))),
        v_band=np.column_stack([np.fmax(low, 0), np.fmin(high, np.inf)]),
        base_kv=base_kv,
        y_bus=(numbers(buses, "p_shunt_kw") + 1j * numbers(buses, "q_cap_kvar")) / BASE_KVA,
        branch_ids=np.array(branches["branch"].tolist(), dtype=object),
        ends=ends.astype(np.int32),
        z=z,
        ratio=ratio,
        shift=np.radians(numbers(branches, "shift_degree")),
        y_end=y_end,
        y_open=_hanging(z, y_end, branches["open_end"].to_numpy()),
        i_max=np.fmin(i_max, np.inf),
        i_max_from=np.fmin(np.where(np.isnan(at_from), i_max, at_from), np.inf),
        most_loading=np.fmin(own_limit, np.inf),
        closed=numbers(branches, "closed") == 1,
        switchable=numbers(branches, "switchable") == 1,
        out_of_phase=np.zeros(len(branches), bool),
        lead=np.arange(len(branches), dtype=np.int32),
        load_bus=index.get_indexer(loads["bus"]).astype(np.int32),
        load_p=numbers(loads, "p_kw") / BASE_KVA,
        load_q=numbers(loads, "q_kvar") / BASE_KVA,
    )


def base_amperes(kv: Array) -> Array:
    return BASE_KVA / (np.sqrt(3) * kv)


def merge_parallel(grid: Grid) -> Grid:
    """Give the first of each set of locked, closed parallel circuits the two-port of them all."""
    groups: dict[frozenset[int], list[int]] = {}
    for branch in np.flatnonzero(grid.closed & ~grid.switchable):
        groups.setdefault(frozenset(grid.ends[branch].tolist()), []).append(int(branch))
    z, y_end, i_max, lead = grid.z.copy(), grid.y_end.copy(), grid.i_max.copy(), grid.lead.copy()
    i_max_from, most_loading = grid.i_max_from.copy(), grid.most_loading.copy()
    for group in (group for group in groups.values() if len(group) > 1):
        along = np.where(grid.ends[group, 0] == grid.ends[group[0], 0], 1, -1)
        turn = np.exp(1j * along * grid.shift[group])
        group = np.array(group)[abs(turn - turn[0]) < 1e-9].tolist()  # the others close a loop
        first, t = group[0], grid.ratio[group]
        lead[group] = first
        flipped = (grid.ends[group, 0] != grid.ends[first, 0])[:, None]
        y = 1 / np.where(grid.z[group] == 0, 1e-12, grid.z[group])  # ideal ones share alike
        total = t[0] * (y / t).sum()
        # Where ratios differ, the current that circulates shows as a shunt at each end.
        own = np.column_stack([y / t**2, y])
        as_first = (t[0] * y / t)[:, None] * [1 / t[0] ** 2, 1]
        shunts = np.where(flipped, grid.y_end[group, ::-1], grid.y_end[group])
        y_end[first] = (shunts + (np.where(flipped, own[:, ::-1], own) - as_first)).sum(axis=0)
        z[first] = 1 / total
        # Each end is rated by the circuit that reaches its rating first, and likewise the limit.
        rated = np.column_stack([grid.i_max_from[group], grid.i_max[group]])
        rated = np.where(flipped, rated[:, ::-1], rated) * abs(total / y)[:, None]
        i_max_from[first], i_max[first] = rated.min(axis=0)
        if np.isfinite(i_max[first]):
            most_loading[first] = (grid.most_loading[group] * rated[:, 1]).min() / i_max[first]
    ratings = {"i_max": i_max, "i_max_from": i_max_from, "most_loading": most_loading}
    return replace(grid, z=z, y_end=y_end, lead=lead, **ratings)
