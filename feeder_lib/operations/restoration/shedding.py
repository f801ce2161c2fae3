"""How much load a tree must shed at the least, if nothing but shedding may bring it within limits.

Without losses, each limit is linear in the loads. Losses only add to a flow and to a voltage drop,
so the lossless limit must be kept too. Generation and charging are held at their most, as if
shedding never removed any. Shedding the buses that help most for each kW, and a part of the last,
then gives a bound.
"""

from typing import NamedTuple

import numpy as np

from feeder_lib.flow import Solver
from feeder_lib.flow.screen import HIGHEST_V2
from feeder_lib.network.grid import Array


class Forest:
    """Sums over a stack of trees, `[tree, place]`. A place with a `stop` of 0 is left out."""

    def __init__(self, trees: Array, stop: Array) -> None:
        self.bus, self.branch = trees[:, 0], trees[:, 1]
        count, n = stop.shape
        self.rows, self.seen = np.arange(count)[:, None], stop > 0
        self.stop = np.where(self.seen, stop, np.arange(n))
        self._flat_stop = self.stop + self.rows * (n + 1)
        # By bus; -1 where it is dark. The last column stands for no bus at all.
        self.place = np.full((count, n + 1), -1, np.int32)
        self.place[self.rows, self.bus] = np.arange(n)
        self.place[:, -1] = -1

    def below(self, by_place: Array) -> Array:
        """The sum over each subtree."""
        running = np.zeros((len(by_place), by_place.shape[1] + 1), by_place.dtype)
        np.cumsum(by_place, axis=1, out=running[:, 1:])
        return running.take(self._flat_stop) - running[:, :-1]

    def along(self, by_place: Array) -> Array:
        """The sum over the path from the source."""
        count, n = by_place.shape
        ending = np.bincount(self._flat_stop.ravel(), by_place.ravel(), count * (n + 1))
        return np.cumsum(by_place - ending.reshape(count, -1)[:, :-1], axis=1)

    def holds(self, place: Array) -> Array:
        """Whether each subtree holds the tree's `place`."""
        place = place[..., None]
        stop = self.stop if place.ndim == 2 else self.stop[:, None]
        return (np.arange(stop.shape[-1]) <= place) & (place < stop)


class Shortfall(NamedTuple):
    """For each tree's worst lossless limit."""

    least: Array  # the least load to shed; 0 if no such limit is broken
    share: Array  # [tree, place]: the share of the breach that goes with the subtree; 1 if none


def shortfall(solver: Solver, forest: Forest, drawn: Array, load: Array) -> Shortfall:
    """`drawn` is each bus's complex power, and `load` what its customers lose if it is shed."""
    grid, allowed, bus, branch = solver.grid, solver.allowed, forest.bus, forest.branch
    top = _highest_voltage(solver, drawn)
    shunts = np.zeros(grid.n_buses, complex)
    np.add.at(shunts, grid.ends, _least(grid.y_end.conj(), grid.y_open.conj()))
    given = _least(drawn) + (_least(grid.y_bus.conj()) + shunts) * top**2
    own = (drawn - _least(drawn))[bus] * forest.seen
    power = forest.below(own + given[bus] * forest.seen)

    forward, at_source = grid.ends[branch, 1] == bus, (branch < 0) & (bus >= 0)
    turn = np.where(forward, -1, 1) * np.log(grid.ratio)[branch] * forest.seen
    scale = np.exp(forest.along(turn))
    to_side = np.where(forward, scale, scale / grid.ratio[branch])
    z = grid.z[branch] / to_side**2 * forest.seen
    source = np.maximum.accumulate(np.where(at_source, np.arange(bus.shape[1]), 0), axis=1)
    v2 = grid.v_set[bus[forest.rows, source]] ** 2 - 2 * forest.along((z.conj() * power).real)
    # A bus that is shed hands its limit to the bus that it hung from, which may have a lower one.
    floor = np.where(forest.seen, allowed.v_min[bus] / scale, np.inf).min(axis=1, keepdims=True)
    floor = np.minimum(floor, allowed.v_min[grid.source].min())
    low = np.where(forest.seen, floor**2 - v2, -np.inf)
    most = np.minimum(grid.i_max, grid.i_max_from) * allowed.loading + abs(grid.y_end[:, 1]) * top
    outward = power - _least(power)
    over = np.where(forest.seen, abs(outward) - most[branch] * top * to_side / scale, -np.inf)

    j, k = low.argmax(axis=1), over.argmax(axis=1)
    path = z * forest.holds(j)
    by_voltage = 2 * (forest.along(path.real) * own.real + forest.along(path.imag) * own.imag)
    inside = (np.arange(bus.shape[1]) >= k[:, None]) & (
        np.arange(bus.shape[1]) < forest.stop[forest.rows, k[:, None]]
    )
    heading = np.exp(-1j * np.angle(outward[forest.rows, k[:, None]]))
    by_current = (own * heading).real * inside
    found = Shortfall(np.zeros(len(bus)), np.ones(bus.shape))
    for relief, gap in ((by_voltage, low.max(axis=1)), (by_current, over.max(axis=1))):
        if (broken := gap > 1e-7).any():
            share = relief.clip(min=0) / np.where(broken, gap - 1e-8, np.inf)[:, None]
            least = np.where(broken, _cheapest(share, load[bus]), 0)
            better = broken & (least >= found.least)
            found.least[better], found.share[better] = least[better], forest.below(share)[better]
    return found


def _least(*powers: Array) -> Array:
    """The least active and the least reactive part, neither above zero."""
    stack = np.array(powers)
    return stack.real.min(axis=0, initial=0) + 1j * stack.imag.min(axis=0, initial=0)


def _highest_voltage(solver: Solver, drawn: Array) -> float:
    grid = solver.grid
    shunts = (grid.y_bus, grid.y_end, grid.y_open)
    if _least(drawn).any() or (grid.ratio != 1).any() or any(y.any() for y in shunts):
        return min(solver.allowed.v_max[~grid.dead].max(), np.sqrt(HIGHEST_V2))
    return float(grid.v_set[grid.source].max())


def _cheapest(share: Array, load: Array) -> Array:
    """By row, the least load whose shares add up to 1, if a part of a bus could be shed."""
    price = np.divide(load, share, out=np.full(share.shape, np.inf), where=share > 1e-12)
    order = price.argsort(axis=1)
    share, price = (np.take_along_axis(each, order, axis=1) for each in (share, price))
    used = np.clip(1 - (share.cumsum(axis=1) - share), 0, share)
    return (used * np.where(price < np.inf, price, 0)).sum(axis=1)
