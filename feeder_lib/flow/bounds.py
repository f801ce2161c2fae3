"""Lower bounds on the loss cost, at a small part of the price of AC flows.

Without the losses beyond it, a branch delivers less P and Q than it really does, and every voltage
is higher than it really is (the branch-flow equations of Baran and Wu, with r, x ≥ 0). So
r (P₊² + Q₊²) / V² from lossless flows is below its true loss, with generation too: flows toward the
source just count as zero. Shunts are taken at whichever voltage limit makes flows least. That
expression is convex in the loads, so by Jensen's inequality it stays a bound when similar steps are
replaced by their mean.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from feeder_lib.flow.allowed import Allowed
from feeder_lib.network.grid import BASE_KVA, Array, Grid
from feeder_lib.profiles.demand import Demand
from feeder_lib.support.compiling import kernel, spread

_BLOCK = 64
_P, _Q, _V = (_BLOCK * k for k in range(3))
_MARGIN = 1e-7  # covers the AC flow's own tolerance


class Condensed(NamedTuple):
    """Groups of similar steps, each within one period."""

    p: Array  # [bus, group], mean loads in per unit
    q: Array
    per_kw: Array  # the sum over the group
    period: Array


def condense(grid: Grid, demand: Demand, per_kw: Array, edges: Array) -> Condensed:
    """Split each period's n steps, where they vary most, into about √n groups. `per_kw` ≥ 0."""
    rows = len(demand.factors)
    size = np.bincount(demand.p_row, abs(grid.load_p), rows) + np.bincount(
        demand.q_row, abs(grid.load_q), rows
    )
    means, weights, periods = [], [], []
    for period in range(len(edges) - 1):
        groups = [np.arange(edges[period], edges[period + 1])]
        for _ in range(int(np.log2(len(groups[0])) / 2)):
            groups = [half for steps in groups for half in _halves(demand.factors, size, steps)]
        for steps in groups:
            weight = per_kw[steps] if per_kw[steps].any() else np.ones(len(steps))
            means.append(demand.factors[:, steps] @ weight / weight.sum())
            weights.append(per_kw[steps].sum())
            periods.append(period)
    p, q = (
        coo_array((load, (grid.load_bus, row)), (grid.n_buses, rows)).tocsr() @ np.array(means).T
        for load, row in ((grid.load_p, demand.p_row), (grid.load_q, demand.q_row))
    )
    return Condensed(
        np.ascontiguousarray(p), np.ascontiguousarray(q), np.array(weights), np.array(periods)
    )


def _halves(factors: Array, size: Array, steps: Array) -> list[Array]:
    widest = factors[(factors[:, steps].std(axis=1) * size).argmax(), steps]
    high = widest > widest.mean()
    return [half for half in (steps[~high], steps[high]) if len(half)]


def bounds_hold(grid: Grid, limits: Allowed) -> bool:
    """Not with a series capacitor, nor with shunts whose voltage has no ceiling."""
    shunts = grid.y_bus.any() or grid.y_end.any()
    passive = (grid.z.real >= 0).all() and (grid.z.imag >= 0).all()
    return bool(passive and (np.isfinite(limits.v_max[~grid.dead]).all() or not shunts))


def loss_bounds(
    grid: Grid, limits: Allowed, loads: Condensed, trees: Array, states: Array
) -> Array:
    """`[state, period]`: no more than the loss cost of a state that is within the limits, and
    infinite only where it is certainly not.
    """
    bounds = np.zeros((len(trees), loads.period[-1] + 1))
    model = grid.v_set, grid.y_bus, grid.ends, grid.z, grid.ratio, grid.y_end, grid.y_open
    low, high = limits.v_min.min(), limits.v_max[~grid.dead].max()
    band = max(low**2 - _MARGIN, 0.0), min(high, 1e100) ** 2 + _MARGIN
    spread(
        lambda rows: _bound(model, band, tuple(loads), trees[rows], states[rows], bounds[rows]),
        len(trees),
        len(trees) * loads.p.size / 8,
    )
    return bounds * BASE_KVA * np.where(bounds > 0, 1 - _MARGIN, 1 + _MARGIN)


@kernel
def _bound(
    model: tuple, band: tuple, loads: tuple, trees: Array, states: Array, bounds: Array
) -> None:
    v_set, y_bus, ends, z, ratio, y_end, y_open = model
    p, q, per_kw, period = loads
    (floor, ceiling), (n, groups) = band, p.shape
    work, lane = np.empty((n, 3 * _BLOCK)), np.empty(_BLOCK)
    lossy = np.empty(n, np.complex128)
    for s in range(len(trees)):
        tree = trees[s]
        lossy[:] = 0
        for end in range(2):
            for branch in tree[1]:
                if branch >= 0:
                    lossy[ends[branch, end]] += y_end[branch, end]
            for branch in states[s]:
                lossy[ends[branch, end]] += y_open[branch, end]
        in_shunts = np.minimum(lossy.real * floor, lossy.real * ceiling).sum()
        for first in range(0, groups, _BLOCK):
            width = min(_BLOCK, groups - first)
            for bus in tree[0]:
                y = y_bus[bus] + lossy[bus]
                least_p = min(y.real * floor, y.real * ceiling)
                least_q = min(-y.imag * floor, -y.imag * ceiling)
                for t in range(width):
                    work[bus, _P + t] = p[bus, np.uint64(first + t)] + least_p
                    work[bus, _Q + t] = q[bus, np.uint64(first + t)] + least_q
            for i in range(n - 1, -1, -1):
                bus, up = tree[0, i], tree[0, tree[2, i]]
                for t in range(width if tree[2, i] >= 0 else 0):
                    work[up, _P + t] += work[bus, _P + t]
                    work[up, _Q + t] += work[bus, _Q + t]
            lane[:] = in_shunts
            for i in range(n):
                bus, branch, up = tree[0, i], tree[1, i], tree[0, tree[2, i]]
                if branch < 0:
                    work[bus, _V:] = v_set[bus] ** 2
                    continue
                r, x, forward = z[branch].real, z[branch].imag, ends[branch, 1] == bus
                before, after = (ratio[branch] ** -2, 1.0) if forward else (1.0, ratio[branch] ** 2)
                for t in range(width):
                    flow_p, flow_q = work[bus, _P + t], work[bus, _Q + t]
                    v = work[up, _V + t] * before - 2 * (r * flow_p + x * flow_q)
                    squared = (flow_p * flow_p if flow_p > 0 else 0.0) + (
                        flow_q * flow_q if flow_q > 0 else 0.0
                    )
                    work[bus, _V + t] = v * after
                    lane[t] += r * squared / v if v * after > floor else np.inf
            for t in range(width):
                cost = lane[t] * per_kw[first + t] if lane[t] < np.inf else np.inf
                bounds[s, period[first + t]] += cost
