"""Where each bus and branch is drawn. It follows from the network as filed, never from a state."""

from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from feeder_lib.errors import InputError
from feeder_lib.network import Network
from feeder_lib.network.grid import Array
from feeder_lib.plots.arrange import arrange
from feeder_lib.plots.routes import Lanes, corners
from feeder_lib.topology import Tree

_BUSBAR = 8  # a bus next to a source with this many ways out is a substation's busbar
_MOST_ROUTED = 1500  # buses; in a larger network a lane is thinner than a line, so ties go straight
_SITES = np.array([[0.28], [0.5], [0.72]])


@dataclass(frozen=True, eq=False)
class Layout:
    buses: Array  # [bus, x/y]
    paths: list[Array]  # the corners of each branch
    sites: Array  # [branch, from device/switch/to device, x/y]
    station: Array  # by bus: whether feeders start here
    bars: list[Array]  # the busbars
    tie: Array  # by branch: whether it is drawn beneath the others
    to_scale: bool


def layout_of(net: Network, coordinates: bool = True) -> Layout:
    """By the network's `x` and `y` if half of its buses have them, else a schematic."""
    if not isinstance(net, Network):
        raise InputError(f"Expected a Network, not {net!r:.60}. Make one with read_network().")
    tree = Tree(net._grid, net._grid.filed)
    feeding = tree.branch[tree.place].astype(np.int64)
    given = net._buses[["x", "y"]].to_numpy(float)
    known = given[np.isfinite(given).all(axis=1)]
    usable = coordinates and 2 * len(known) >= len(given) and np.ptp(known, axis=0).any()
    ends = net._grid.ends.astype(np.int64)
    arrays = ends, feeding, net._grid.base_kv, given if usable else np.empty(0)
    return _layout(*(array.tobytes() for array in arrays))


@lru_cache(maxsize=16)
def _layout(branch_ends: bytes, feeding_branch: bytes, base_kv: bytes, given: bytes) -> Layout:
    """Cached by content, so that networks which differ only in their loads share a layout."""
    ends = np.frombuffer(branch_ends, np.int64).reshape(-1, 2)
    feeding, kv = np.frombuffer(feeding_branch, np.int64), np.frombuffer(base_kv)
    fed = np.flatnonzero(feeding >= 0)
    parent = np.full(len(feeding), -1)
    parent[fed] = ends[feeding[fed]].sum(axis=1) - fed
    ways_out = np.bincount(parent[fed], minlength=len(parent))
    root = (parent < 0) | (parent[parent] < 0) & (ways_out >= _BUSBAR)
    transformed = (parent[parent] < 0) & (kv < kv[parent]) & (ways_out > 1)
    station = _station(parent, root | transformed, ways_out)
    tie = ~np.isin(np.arange(len(ends)), feeding[~root])
    if given:
        at = _completed(np.frombuffer(given).reshape(-1, 2), ends)
        paths, sites = _straight(at, ends)
        return Layout(at, paths, sites, station, [], tie, True)

    at = arrange(np.where(root, -1, parent), ends[tie]) * [1, -1]
    paths, sites = _straight(at, ends)
    for bus in np.flatnonzero(~root):
        branch, above = feeding[bus], at[parent[bus]]
        way = np.array([above, [above[0], at[bus, 1]], at[bus]])
        paths[branch] = way = way if (above != at[bus]).all() else way[::2]
        own = way[-2] + _SITES * (way[-1] - way[-2])  # the piece that no other branch shares
        sites[branch] = own if ends[branch, 1] == bus else own[::-1]
    if len(at) <= _MOST_ROUTED and tie.any():
        lanes = Lanes(at, [paths[branch] for branch in np.flatnonzero(~tie)])
        # Short ties first, and before them the links within a substation.
        length = abs(at[ends[:, 0]] - at[ends[:, 1]]).sum(axis=1) * ~root[ends].all(axis=1)
        ties = sorted(np.flatnonzero(tie), key=length.__getitem__)
        ways = [lanes.route(*at[ends[branch]]) for branch in ties]
        for branch, way, spot in zip(ties, ways, lanes.clear_spots(ways), strict=True):
            paths[branch] = corners(way)
            near = 0.55 if len(way) < 5 else 1.0
            first, last = (a + near * (b - a) for a, b in (way[:2], way[:-3:-1]))
            sites[branch] = first, spot, last
    bars = []
    for bus in np.flatnonzero(root):
        rows = at[[bus, *np.flatnonzero((parent == bus) & ~root)], 1]
        if np.ptp(rows):
            bars.append(np.array([[at[bus, 0], rows.min() - 0.2], [at[bus, 0], rows.max() + 0.2]]))
    return Layout(at, paths, sites, station, bars, tie, False)


def _station(parent: Array, root: Array, ways_out: Array) -> Array:
    """The roots and, where a single trunk leaves them, that trunk up to its first fork."""
    station = root.copy()
    while len(heads := np.flatnonzero(station[parent] & ~station)) == 1 and ways_out[heads[0]]:
        station[heads] = True
    return station if len(heads) > 1 else root


def _straight(at: Array, ends: Array) -> tuple[list[Array], Array]:
    """Each branch as a straight line; further ones between the same buses bow to either side."""
    start, span = at[ends[:, 0]], at[ends[:, 1]] - at[ends[:, 0]]
    paths, sites = list(at[ends]), start[:, None] + _SITES * span[:, None]
    seen: Counter[frozenset[int]] = Counter()
    for branch, (a, b) in enumerate(ends.tolist()):
        if earlier := seen[pair := frozenset((a, b))]:
            side = (earlier + 1) // 2 * (-1) ** (earlier + (a < b))
            sites[branch] += 0.12 * side * span[branch, ::-1] * [-1, 1]
            paths[branch] = np.array([at[a], *sites[branch], at[b]])
        seen[pair] += 1
    return paths, sites


def _completed(given: Array, ends: Array) -> Array:
    """The coordinates, with each bus that lacks them put among or beside its neighbours."""
    at = np.where(np.isfinite(given).all(axis=1, keepdims=True), given, np.nan)
    step = 0.3 * np.hypot(*(np.nanmax(at, axis=0) - np.nanmin(at, axis=0))) / np.sqrt(len(at))
    bus, neighbour = np.r_[ends, ends[:, ::-1]].T
    while (lacking := np.isnan(at[:, 0])).any():
        reach = lacking[bus] & ~lacking[neighbour]
        if not reach.any():  # a part of the network with no coordinates at all
            at[lacking.argmax()] = np.nanmin(at, axis=0) - step
        for each in np.unique(bus[reach]):
            around, turn = at[neighbour[reach & (bus == each)]], 2.4 * each
            aside = step * np.array([np.cos(turn), np.sin(turn)])
            at[each] = around.mean(axis=0) + aside * (0.2 if np.ptp(around, axis=0).any() else 1)
    return at
