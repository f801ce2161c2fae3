"""Signs that a network's numbers are in the wrong unit. They are likely, never certain."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from feeder_lib.errors import listing
from feeder_lib.network import Network
from feeder_lib.network.grid import BASE_KVA, Array, Grid

_HEAVY_DROP_PU = 0.25  # where a resistive line delivers the most that it can
_LIGHT_DROP_PU, _LIGHT_LOAD_KW = 5e-4, 10.0
_OVERLOAD = 30.0  # a rating in kA shows as 1000 times the loading
_LONG_KM = 100.0


def likely_unit_errors(net: Network) -> list[str]:
    """A sentence for each sign."""
    grid, found = net._grid, []
    with np.errstate(all="ignore"):
        drop, power = _lossless_flow(grid)
        overloaded = abs(power) > _OVERLOAD * grid.i_max
    at_medium_voltage = grid.load_p[(grid.load_p > 0) & (grid.base_kv[grid.load_bus] > 1)]
    if not (grid.load_p.any() or grid.load_q.any() or net._loads["customers"].any()):
        found.append(f"{net.name} has no load. Give it in the columns p_kw and q_kvar.")
    elif (worst := np.nan_to_num(abs(drop), nan=np.inf)).max() > _HEAVY_DROP_PU:
        found.append(
            f"Likely unit slip: as filed, the loads would move the voltage at bus "
            f"{grid.bus_ids[worst.argmax()]} by {worst.max():.3g} pu or more. Check that powers "
            "are in kW (not W), impedances in ohms and voltages in kV."
        )
    elif overloaded.any():
        found.append(
            f"Likely unit slip: branch {listing(grid.branch_ids[overloaded], 5)} would carry over "
            f"{_OVERLOAD:g} times its rating. Check that i_max_a is in A (not kA)."
        )
    elif (
        len(at_medium_voltage)
        and 0 < worst.max() < _LIGHT_DROP_PU
        and (typical := np.median(at_medium_voltage) * BASE_KVA) < _LIGHT_LOAD_KW
    ):
        found.append(
            f"Likely unit slip: a typical load is {typical:.3g} kW, and the voltage hardly drops. "
            "Check that powers are in kW (not MW)."
        )
    lengths = net._branches["length_km"]
    if (lengths > 0).any() and (typical := lengths[lengths > 0].median()) >= _LONG_KM:
        found.append(
            f"Likely unit slip: a typical branch is {typical:g} km long. "
            "Check that length_km is in km (not m)."
        )
    return found


def _lossless_flow(grid: Grid) -> tuple[Array, Array]:
    """The voltage drop to each bus and the power in each branch, as filed and per unit."""
    root, live = grid.n_buses, np.flatnonzero(grid.closed & grid.edge)
    sources = np.flatnonzero(grid.source)
    a, b = np.vstack([grid.ends[live], np.c_[sources, np.full(len(sources), root)]]).T
    graph = coo_array((np.ones(len(a)), (a.astype(np.int32), b.astype(np.int32))), (root + 1,) * 2)
    order, parent = breadth_first_order(graph.tocsr(), root, directed=False)
    fed = np.where(parent[a] == b, a, b)[: len(live)]
    power, z = np.zeros(root + 1, complex), np.zeros(root + 1, complex)
    np.add.at(power, grid.load_bus, grid.load_p + 1j * grid.load_q)
    z[fed] = grid.z[live]
    for bus in order[:0:-1]:
        power[parent[bus]] += power[bus]
    drop = (z * power.conj()).real
    for bus in order[1:]:
        drop[bus] += drop[parent[bus]]
    through = np.zeros(grid.n_branches, complex)
    through[live] = power[fed]
    return drop[:root], through
