"""The ways in which a branch can feed a bus, and what holds on each in every admissible state.

Voltages and currents are squared magnitudes in per unit. What cannot be bounded is infinite.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from feeder_lib.network.grid import Array, Grid

_LONGEST_WALK = 1000  # beyond this many branches, voltages are bounded by their limit alone


class Arcs:
    """Arc a is `branch[a]`, closed, with its `head` fed from its `tail`.

    Directions that no radial state has are left out. `side` is the end at the tail: 0 for from.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        usable = np.flatnonzero(grid.edge & (grid.closed | grid.switchable))
        branch, side = np.repeat(usable, 2), np.tile([0, 1], len(usable))
        tail, head = grid.ends[branch, side], grid.ends[branch, 1 - side]
        self._cuts = _cuts(grid, grid.ends[usable])
        possible = [
            not grid.source[j] and (grid.source[i] or self._cuts[j][i] >= 0)
            for i, j in zip(tail, head, strict=True)
        ]
        self.branch, self.side, self.tail, self.head = (
            part[np.array(possible, bool)] for part in (branch, side, tail, head)
        )
        self.z = grid.z[self.branch]
        per_ratio = 1 / grid.ratio[self.branch] ** 2
        # What turns the voltage of the bus into that at the series impedance.
        self.at_tail = np.where(self.side == 0, per_ratio, 1.0)
        self.at_head = np.where(self.side == 0, 1.0, per_ratio)
        self.into: list[list[int]] = [[] for _ in range(grid.n_buses)]
        self.out_of: list[list[int]] = [[] for _ in range(grid.n_buses)]
        for a in range(len(self)):
            self.into[self.head[a]].append(a)
            self.out_of[self.tail[a]].append(a)
        self.only = np.array([len(self.into[j]) == 1 for j in self.head], bool)  # always in use

    def __len__(self) -> int:
        return len(self.branch)

    def before(self, b: int) -> list[int]:
        """The arcs that can feed the tail of arc b while b is in use."""
        return [a for a in self.into[self.tail[b]] if self.branch[a] != self.branch[b]]

    @cached_property
    def turns(self) -> Array:
        """Rows of (a, b), where arc b can follow arc a."""
        pairs = [(a, b) for b in range(len(self)) for a in self.before(b)]
        return np.array(pairs, int).reshape(-1, 2)

    def least_below(self, by_bus: Array) -> Array:
        """For each arc in use, the least that a quantity can add up to over the buses it feeds."""
        sums = np.empty((len(self), *by_bus.shape[1:]))
        for a, (i, j) in enumerate(zip(self.tail, self.head, strict=True)):
            surely = self._cuts[j] < 0
            perhaps = (self._cuts[i] == self._cuts[i][j]) & ~surely
            sums[a] = by_bus[surely].sum(axis=0) + by_bus[perhaps].clip(max=0).sum(axis=0)
        return sums


def _cuts(grid: Grid, ends: Array) -> list[Array]:
    """For each bus, a label for every piece that is left without it and without the sources.

    The label is negative for the bus itself, and for pieces that then reach no source.
    """
    n, at_source = grid.n_buses, grid.source[ends]
    inner, fed = ends[~at_source.any(axis=1)], ends[at_source[:, ::-1]]
    labels = []
    for bus in range(n):
        kept = inner[(inner != bus).all(axis=1)]
        graph = coo_array((np.ones(len(kept)), (kept[:, 0], kept[:, 1])), (n, n))
        count, label = connected_components(graph, directed=False)
        live = np.zeros(count, bool)
        live[label[fed]] = live[label[grid.source]] = True
        live[label[bus]] = False
        labels.append(np.where(live[label], label, -1 - label).astype(np.min_scalar_type(-n - 1)))
    return labels


class Bounds(NamedTuple):
    """For arcs in use. Powers have a last axis of (active, reactive)."""

    draw: Array  # [bus, level, 2]: the least that a bus takes, with its shunts
    arriving: Array  # [arc, level, 2]: the least that reaches the head
    tail_v: Array  # [arc, level]: the highest voltage at the tail
    head_v: Array  # and at the head
    current: Array  # [arc]: the highest in the series impedance


def bounds_of(
    arcs: Arcs, loads: Array, largest: Array, low: Array, high: Array, rated: Array
) -> Bounds:
    """Bounds for `loads[bus, level]`, within each bus's voltage limits `low` and `high`.

    `largest` is the most apparent power that each bus has at any step, and `rated[branch, end]`
    the current that is allowed (in per unit, and not squared).
    """
    top = high  # of the levels, which are means of steps and so bound no single step's current
    if np.isinf(high).any():
        # Capacitors raise the voltage by a share of the highest voltage, which may bound it.
        zero, free = np.zeros(len(high)), np.full(len(high), np.inf)
        share = _voltages(arcs, _draw(arcs.grid, 0 * loads, zero, zero + 1), free, 0)[2].max()
        if share < 1:
            most = _voltages(arcs, _draw(arcs.grid, loads, zero, zero), free)[2].max() / (1 - share)
            top = high.clip(max=max(most, arcs.grid.v_set[arcs.grid.source].max() ** 2))
    draw = _draw(arcs.grid, loads, low, top)
    return Bounds(draw, *_voltages(arcs, draw, top), _currents(arcs, largest, low, high, rated))


def times(factor: Array | float, bound: Array | float) -> Array:
    """A product in which zero times infinity is zero."""
    return np.multiply(factor, np.where(np.equal(factor, 0), 0.0, bound))


def largest_shunts(grid: Grid) -> Array:
    """The most admittance that each bus can see."""
    shunt = abs(grid.y_bus)
    np.add.at(shunt, grid.ends, np.maximum(abs(grid.y_end), abs(grid.y_open)))
    return shunt


def _draw(grid: Grid, loads: Array, low: Array, high: Array) -> Array:
    def taken(y: Array) -> Array:
        return np.stack([y.real, -y.imag], axis=-1)

    shunt = taken(grid.y_bus)
    least = np.minimum(taken(grid.y_end), taken(grid.y_open))
    np.add.at(shunt, grid.ends[grid.edge], least[grid.edge])
    shunt = times(shunt, np.where(shunt > 0, low[:, None], high[:, None]))
    # A series capacitor gives power too, and so may a leg of a three-winding transformer's star.
    for k, part in enumerate((grid.z.real, grid.z.imag)):
        shunt[grid.ends[grid.edge & (part < 0)], k] = -np.inf
    return np.stack([loads.real, loads.imag], axis=-1) + shunt[:, None]


def _voltages(
    arcs: Arcs, draw: Array, high: Array, sources: float = 1
) -> tuple[Array, Array, Array]:
    """The least flows, and the highest voltages that any walk from a source gives with them."""
    grid, arriving = arcs.grid, arcs.least_below(draw)
    z = np.stack([arcs.z.real, arcs.z.imag], axis=-1)[:, None]
    rise = -2 * np.where(z < 0, -np.inf, times(abs(z), arriving)).sum(axis=-1)
    tail_v, first = np.zeros(rise.shape), grid.source[arcs.tail]
    tail_v[first] = sources * grid.v_set[arcs.tail[first], None] ** 2
    for length in range(grid.n_buses):
        head_v = (arcs.at_tail[:, None] * tail_v + rise) / arcs.at_head[:, None]
        head_v = head_v.clip(0, high[arcs.head, None])
        earlier = tail_v.copy()
        np.maximum.at(tail_v, arcs.turns[:, 1], head_v[arcs.turns[:, 0]])
        if (tail_v == earlier).all():
            break
        if length == _LONGEST_WALK:
            tail_v[~first] = high[arcs.tail[~first], None]
    return arriving, tail_v, head_v


def _currents(arcs: Arcs, largest: Array, low: Array, high: Array, rated: Array) -> Array:
    """The least of three bounds: from the loads below, from the impedance and from the rating."""
    grid = arcs.grid
    with np.errstate(divide="ignore", over="ignore"):
        drawn = times(largest, 1 / np.sqrt(low)) + times(largest_shunts(grid), np.sqrt(high))
        ratios = np.maximum(grid.ratio, 1 / grid.ratio).prod()
        below = times(-arcs.least_below(-drawn), ratios)
        v = np.sqrt([high[arcs.tail] * arcs.at_tail, high[arcs.head] * arcs.at_head])
        charging = times(abs(grid.y_end[arcs.branch, 1]), v)
        at_ends = rated[arcs.branch, [arcs.side, 1 - arcs.side]] + charging
        return np.minimum.reduce([below, v.sum(axis=0) / abs(arcs.z), *at_ends]) ** 2
