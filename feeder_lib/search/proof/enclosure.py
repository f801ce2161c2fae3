"""The power flow in intervals, compiled: it encloses every solution that is within the limits.

The voltages start as their limits, and each sweep can only narrow them. If nothing is left, or a
current is certainly above its rating, the state has no admissible solution at those loads.
"""

import numpy as np

from feeder_lib.network.grid import Array
from feeder_lib.support.compiling import strict_inner_kernel, strict_kernel

_SWEEPS = 5
# Columns of `row`. Each of the first four is a lowest value, and the next column the highest.
V, P, Q, CURRENT = 0, 2, 4, 6


@strict_inner_kernel
def _times(factor: float, low: float, high: float) -> tuple[float, float]:
    return (factor * low, factor * high) if factor >= 0 else (factor * high, factor * low)


@strict_inner_kernel
def _add(row: Array, i: int, y: complex, low: float, high: float) -> None:
    """Add `y` times an interval to the power of a row."""
    for column, factor in ((P, y.real), (Q, y.imag)):
        least, most = _times(factor, low, high)
        row[i, column] += least
        row[i, column + 1] += most


@strict_inner_kernel
def _squared(row: Array, i: int) -> tuple[float, float]:
    """The least and the greatest square of a row's apparent power."""
    least = most = 0.0
    for column in (P, Q):
        low, high = row[i, column], row[i, column + 1]
        least += max(low, -high, 0.0) ** 2
        most += max(-low, high) ** 2
    return least, most


@strict_inner_kernel
def _overload(row: Array, i: int, y: complex, low: float, high: float, limit: float) -> float:
    """How far a row's power, with a shunt's, certainly passes a limit on the squared current."""
    for column in range(P, CURRENT):
        row[-1, column] = row[i, column]
    _add(row, len(row) - 1, y, low, high)
    return _squared(row, len(row) - 1)[0] / (high * limit) - 1


@strict_kernel
def enclose(
    model: tuple,
    loads: tuple,
    trees: Array,
    states: Array,
    jobs: Array,
    excess: Array,
    bands: Array,
) -> None:
    """For each job of (tree, case): a positive `excess` if it is certainly outside the limits.

    `loads` are `[case, bus, lowest/highest]`, with a factor on the roots' squared voltage by case.
    Unless it is empty, `bands[job, bus]` gets the range of the squared voltage.
    """
    v_set, y_bus, ends, z, ratio, y_end, y_open, band, limit = model
    drawn, at_root = loads
    n = trees.shape[2]
    row, shunt, place = np.empty((n + 1, 8)), np.empty(n, np.complex128), np.empty(n, np.int32)
    for job in range(len(jobs)):
        tree, case, worst = trees[jobs[job, 0]], jobs[job, 1], 0.0
        for i in range(n):
            bus = tree[0, i]
            place[bus], shunt[i] = i, y_bus[bus]
            for k in range(2):
                row[i, V + k] = (
                    band[bus, k] if tree[2, i] >= 0 else at_root[case, k] * v_set[bus] ** 2
                )
        for end in range(2):
            for branch in tree[1]:
                if branch >= 0:
                    shunt[place[ends[branch, end]]] += y_end[branch, end]
            for branch in states[jobs[job, 0]]:
                shunt[place[ends[branch, end]]] += y_open[branch, end]
        for _ in range(_SWEEPS):
            near = bands.size > 0  # to a limit, so that another sweep may tell more
            for i in range(n):
                for k in range(2):
                    power = drawn[case, tree[0, i], -k]
                    row[i, P + k], row[i, Q + k] = power.real, power.imag
                _add(row, i, shunt[i].conjugate(), row[i, V], row[i, V + 1])
            for i in range(n - 1, -1, -1):
                branch, up = tree[1, i], tree[2, i]
                if up < 0:
                    continue
                end = 1 if ends[branch, 1] == tree[0, i] else 0
                turns, half = 1 / ratio[branch] ** 2, y_end[branch, 1].conjugate()
                low, high = _times(1.0 if end else turns, row[i, V], row[i, V + 1])
                least, most = _squared(row, i)
                row[i, CURRENT], row[i, CURRENT + 1] = least / high, min(most / low, 1e30)
                worst = max(worst, _overload(row, i, -half, low, high, limit[branch, end]))
                near |= 1.1 * row[i, CURRENT + 1] > min(limit[branch, 0], limit[branch, 1])
                _add(row, i, z[branch], row[i, CURRENT], row[i, CURRENT + 1])
                low, high = _times(turns if end else 1.0, row[up, V], row[up, V + 1])
                worst = max(worst, _overload(row, i, half, low, high, limit[branch, 1 - end]))
                for column in range(P, CURRENT):
                    row[up, column] += row[i, column]
            for i in range(n if worst <= 0 else 0):
                branch, up = tree[1, i], tree[2, i]
                if up < 0:
                    continue
                forward, turns = ends[branch, 1] == tree[0, i], ratio[branch] ** 2
                r, x = z[branch].real, z[branch].imag
                p, q = _times(r, row[i, P], row[i, P + 1]), _times(x, row[i, Q], row[i, Q + 1])
                before, after = (1 / turns, 1.0) if forward else (1.0, turns)
                low = row[up, V] * before - 2 * (p[1] + q[1]) + (r * r + x * x) * row[i, CURRENT]
                high = row[up, V + 1] * before - 2 * (p[0] + q[0])
                high += (r * r + x * x) * row[i, CURRENT + 1]
                row[i, V] = max(row[i, V], low * after - 1e-12)
                row[i, V + 1] = min(row[i, V + 1], high * after + 1e-12)
                near |= row[i, V] == band[tree[0, i], 0] or row[i, V + 1] == band[tree[0, i], 1]
                if row[i, V] > row[i, V + 1]:
                    worst = row[i, V] - row[i, V + 1]
                    break
            if worst > 0 or not near:
                break
        excess[job] = worst
        for i in range(n if bands.size else 0):
            bands[job, tree[0, i], 0], bands[job, tree[0, i], 1] = row[i, V], row[i, V + 1]
