"""A quick look at many trees under one set of loads, to choose those worth a full power flow.

Two passes of the branch-flow equations (Baran and Wu, 1989, eq. 1) start from no loss. Where no
resistance or reactance is negative, each pass understates the power that flows away from the source
and overstates the voltage, as long as no active power flows back. So such a feeder is certainly
outside the limits if it shows an overload or a low voltage. All other figures are estimates, and
only rank the trees.
"""

from typing import NamedTuple

import numpy as np

from feeder_lib.flow.solver import Solver
from feeder_lib.flow.sweep import (
    B_HALF,
    CEILING,
    FLOOR,
    G_HALF,
    PER_ABOVE,
    PER_HERE,
    PER_LIMIT,
    SCALE,
    B,
    G,
    R,
    X,
    _scale,
)
from feeder_lib.network.grid import Array
from feeder_lib.support.cache_stamp import stamped
from feeder_lib.support.compiling import inner_kernel, kernel

HIGHEST_V2 = 2.25  # no squared voltage is taken to be higher, whatever the limits allow
_LOWEST_V2 = 0.04
_MARGIN = 1e-7  # by which a certain breach passes its limit, so that rounding cannot matter
_PASSES = 2
# Columns of `at`, a row for each place: the power that arrives; the squared current and voltage;
# the impedance from the source; and the load that must leave the subtree to end its overloads.
_P, _Q, _I2, _V2, _R_PATH, _X_PATH, _OVER = range(7)


class Screened(NamedTuple):
    """By tree, and then by tree and place. Powers are in per unit."""

    outside: Array  # certainly outside the limits
    excess: Array  # about how much load or generation must go to keep the limits
    stop: Array  # a subtree is the places from its own up to this one
    carried: Array  # what the subtree draws; negative if it exports
    relief: Array  # how much of the excess goes with the subtree
    room: Array  # [tree, place, load/generation]: how much more could be connected there


def screen(solver: Solver, drawn: Array, trees: Array, states: Array, focus: Array) -> Screened:
    """Look at the feeders that hold a bus of `focus[tree]`. `drawn` is the complex power by bus.

    Other feeders are taken to be within the limits, and their places have a `stop` of 0.
    """
    count, _, n = trees.shape
    found = Screened(
        np.zeros(count, bool),
        np.zeros(count),
        np.zeros((count, n), np.int32),
        np.zeros((count, n), np.float32),
        np.zeros((count, n), np.float32),
        np.full((count, n, 2), np.inf, np.float32),
    )
    _screen(solver._model[0], drawn, trees, states, focus, *found)
    return found


@inner_kernel
def _flow(drawn: Array, tree: Array, line: Array, a: int, b: int, at: Array) -> bool:
    """Power and voltage at places a to b, and whether they are bounds: no power flows back.

    Shunts are taken at the voltage at which they draw least.
    """
    outward = True
    for i in range(a, b):
        at[i, _V2] = min(line[i, CEILING], HIGHEST_V2) / line[i, SCALE] ** 2
    for _ in range(_PASSES):
        for i in range(a, b):
            low, g, c = line[i, FLOOR] / line[i, SCALE] ** 2, line[i, G], line[i, B]
            at[i, _P] = drawn[tree[0, i]].real + g * (low if g > 0 else at[i, _V2])
            at[i, _Q] = drawn[tree[0, i]].imag - c * (low if c < 0 else at[i, _V2])
        for i in range(b - 1, a - 1, -1):
            p, q, up = at[i, _P], at[i, _Q], tree[2, i]
            outward &= p >= 0
            at[i, _I2] = min((p * p + (q * q if q > 0 or p < 0 else 0.0)) / at[i, _V2], 1e12)
            at[up, _P] += p + line[i, R] * at[i, _I2]
            at[up, _Q] += q + line[i, X] * at[i, _I2]
        for i in range(a, b):
            r, x = line[i, R], line[i, X]
            drop = 2 * (r * at[i, _P] + x * at[i, _Q]) + (r * r + x * x) * at[i, _I2]
            at[i, _V2] = max(at[tree[2, i], _V2] - drop, _LOWEST_V2)
    return outward


@inner_kernel
def _judge(
    tree: Array, line: Array, a: int, b: int, at: Array, carried: Array, room: Array
) -> tuple[bool, int, int, float]:
    """Whether the feeder is certainly outside the limits, the place of its worst overload, and the
    place and size of its worst breach of squared voltage: positive if low. A place is -1 for none.
    """
    outside, overloaded, most, worst, gap = False, -1, 0.0, -1, 0.0
    for i in range(a, b):
        up, p, q, v2 = tree[2, i], at[i, _P], at[i, _Q], at[i, _V2]
        at[i, _R_PATH] = at[up, _R_PATH] + line[i, R]
        at[i, _X_PATH] = at[up, _X_PATH] + line[i, X]
        per_scale = 1.0 / line[i, SCALE] ** 2
        low, high = line[i, FLOOR] * per_scale - v2, v2 - line[i, CEILING] * per_scale
        outside |= low > _MARGIN
        if max(low, high) > abs(gap):
            worst, gap = i, low if low > 0 else -high
        size, spare = np.sqrt(p * p + q * q), 1e9
        carried[i], at[i, _OVER] = size if p >= 0 else -size, 0.0
        per = max(line[i, PER_HERE], line[i, PER_ABOVE]) * line[i, PER_LIMIT]
        if per > 0:
            spare = np.sqrt(v2 / per) - size
            if spare < 0:
                shunt = (abs(line[i, G_HALF]) + abs(line[i, B_HALF])) * HIGHEST_V2 * per_scale
                outside |= at[i, _I2] > (1 + _MARGIN) * (1 / np.sqrt(per) + shunt) ** 2
                at[i, _OVER] = -spare
                if -spare > most:
                    overloaded, most = i, -spare
        per_z = 0.5 / (abs(at[i, _R_PATH] + 0.3 * at[i, _X_PATH]) + 1e-9)
        room[i, 0] = min(room[up, 0], spare + size - carried[i], -low * per_z)
        room[i, 1] = min(room[up, 1], spare + size + carried[i], -high * per_z)
    return outside, overloaded, worst, gap


@inner_kernel
def _voltage_excess(tree: Array, a: int, worst: int, gap: float, at: Array) -> float:
    """The power that must go to close a gap in voltage, if that nearest to the bus goes first."""
    excess, p, q, left, i = 0.0, 0.0, 0.0, abs(gap), worst
    while i >= a:
        gain = at[i, _R_PATH] * (at[i, _P] - p) + at[i, _X_PATH] * (at[i, _Q] - q)
        gain, size = 2 * gain * np.sign(gap), abs(at[i, _P] - p)
        if gain >= left:
            return excess + size * left / gain + 1e-9
        if gain > 0:
            excess, left = excess + size, left - gain
        p, q, i = at[i, _P], at[i, _Q], tree[2, i]
    return excess + left


@kernel
@stamped
def _screen(
    grid: tuple,
    drawn: Array,
    trees: Array,
    states: Array,
    focus: Array,
    outside: Array,
    excess: Array,
    stops: Array,
    carried: Array,
    relief: Array,
    room: Array,
) -> None:
    n = trees.shape[2]
    line, place, at = np.zeros((n, 13)), np.empty(n, np.int32), np.zeros((n, 7))
    under, shared = np.empty(n), np.empty(n, np.int32)
    for s in range(len(trees)):
        tree, stop = trees[s], stops[s]
        _scale(grid, tree, states[s], line, place)
        b = root = np.int64(0)
        while b < n and tree[0, b] >= 0:
            a, b = b, b + 1
            if tree[2, a] < 0:
                root, at[a, _V2] = a, grid[0][tree[0, a]] ** 2
                at[a, _R_PATH] = at[a, _X_PATH] = 0.0
                continue
            while b < n and tree[2, b] > root:
                b += 1
            wanted = False
            for bus in focus[s]:
                wanted |= bus >= 0 and a <= place[bus] < b
            if not wanted:
                continue
            outward = _flow(drawn, tree, line, a, b, at)
            certain, overloaded, worst, gap = _judge(tree, line, a, b, at, carried[s], room[s])
            outside[s] |= certain and outward
            for i in range(a, b):
                stop[i], under[i] = i + 1, 0.0
            for i in range(b - 1, a, -1):
                up = tree[2, i]
                stop[up] = max(stop[up], stop[i])
                under[up] += max(under[i], at[i, _OVER])
            by_current = max(under[a], at[a, _OVER])
            by_voltage = _voltage_excess(tree, a, worst, gap, at) if worst >= 0 else 0.0
            own = max(by_current, by_voltage) + 0.1 * min(by_current, by_voltage)
            excess[s] += own
            target = worst if by_voltage > by_current else overloaded
            for i in range(a, b if own else a):
                # `shared` is the last place that the paths to this one and to the target share.
                shared[i] = i if i <= target < stop[i] else shared[tree[2, i]]
                if by_voltage > by_current:
                    gain = at[shared[i], _R_PATH] * at[i, _P] + at[shared[i], _X_PATH] * at[i, _Q]
                    relief[s, i] = own * (1.0 if shared[i] == i else min(2 * gain / gap, 1.0))
                elif shared[i] == i or shared[i] == target:
                    eased = carried[s, i] * np.sign(carried[s, target])
                    relief[s, i] = min(own, eased)
                else:
                    relief[s, i] = max(under[i], at[i, _OVER])
