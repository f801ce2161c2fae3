"""A tie's loop: the switches that could open instead, what each would gain, and the exchange."""

import numpy as np

from feeder_lib.network.grid import Array
from feeder_lib.search.anneal.forest import (
    CHANGED,
    SUMS,
    WORTH,
    Forest,
    Model,
    Scratch,
)
from feeder_lib.support.compiling import strict_inner_kernel

_DOUBT = 0.1  # how far the estimate may err, relative to the size of its terms


@strict_inner_kernel
def trace_loop(up: Array, a: int, b: int, paths: Array) -> tuple[int, int]:
    """Fill the two sides of a tie's loop, and return their lengths."""
    i = j = 0
    while up[a] >= 0:
        paths[0, i], a, i = a, up[a], i + 1
    while up[b] >= 0:
        paths[1, j], b, j = b, up[b], j + 1
    while i and j and paths[0, i - 1] == paths[1, j - 1]:
        i, j = i - 1, j - 1
    return i, j


@strict_inner_kernel
def list_options(m: Model, f: Forest, s: Scratch, slot: int) -> int:
    """List the switches that could open in place of a tie, with the estimate's change in cost.

    The closed forms are in exchange_gains.py. `doubt` is the square of the error to allow for.
    """
    lines, flow, via, paths, sign = m.line, f.flow, f.via, s.paths, m.sign
    tie = lines[f.ties[slot]]
    lengths = trace_loop(f.up, tie.a, tie.b, paths)
    around, harm, size, e0, e1, e2, e3 = tie.z.real, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for side in range(2):
        harm, e0, e1, e2, e3 = -harm, -e0, -e1, -e2, -e3
        for i in range(lengths[side]):
            bus = paths[side, i]
            r, f0, f1 = lines[via[bus]].z.real, flow[bus, 0], flow[bus, 1]
            e0, e1, e2, e3 = e0 + r * f0, e1 + r * f1, e2 + r * flow[bus, 2], e3 + r * flow[bus, 3]
            around, harm = around + r, harm + lines[via[bus]].harm
            size += r * (f0 * f0 + f1 * f1)
    count = 0
    for side in range(2):
        rank, turned, carried = 0, 0.0, 0.0
        for i in range(lengths[side]):
            bus = paths[side, i]
            line, worth = lines[via[bus]], flow[bus, WORTH]
            if line.switchable:
                f0, f1, f2, f3 = flow[bus, 0], flow[bus, 1], flow[bus, 2], flow[bus, 3]
                option = s.options[count]
                option.bus, option.side, option.rank = bus, side, rank
                option.change = (
                    sign[0] * f0 * (around * f0 + 2 * e0)
                    + sign[1] * f1 * (around * f1 + 2 * e1)
                    + sign[2] * f2 * (around * f2 + 2 * e2)
                    + sign[3] * f3 * (around * f3 + 2 * e3)
                    + (worth * (harm + tie.harm + 2 * turned) - 2 * carried)
                )
                option.doubt = _DOUBT**2 * size * around * (f0 * f0 + f1 * f1 + f2 * f2 + f3 * f3)
                count, rank = count + 1, rank + 1
            turned, carried = turned + line.harm, carried + line.harm * worth
        harm, e0, e1, e2, e3 = -harm, -e0, -e1, -e2, -e3
    s.work[0] += 10 * (lengths[0] + lengths[1]) + 60
    return count


@strict_inner_kernel
def exchange(lines: Array, f: Forest, slot: int, cut: int, near: int) -> None:
    """Close a tie and open the branch that feeds bus `cut`, at or above the tie's end `near`."""
    up, via, flow = f.up, f.via, f.flow
    tie, opened = f.ties[slot], via[cut]
    far = lines[tie].a + lines[tie].b - near
    for bus, branch, sign in ((np.int64(up[cut]), opened, -1.0), (np.int64(far), tie, 1.0)):
        while bus >= 0:
            for k in range(SUMS):
                flow[bus, k] += sign * flow[cut, k]
            branch, bus = via[bus] if up[bus] >= 0 else branch, up[bus]
        f.stale[lines[branch].unit] = CHANGED
    whole = len(flow) - 2  # two spare rows: all that moves, and what the previous bus carried
    for k in range(SUMS):
        flow[whole, k], flow[whole + 1, k] = flow[cut, k], 0.0
    at, above, branch = near, far, tie
    while branch != opened:
        for k in range(SUMS):
            flow[at, k], flow[whole + 1, k] = flow[whole, k] - flow[whole + 1, k], flow[at, k]
        onward, through = up[at], via[at]
        up[at], via[at] = above, branch
        at, above, branch = onward, at, through
    f.ties[slot] = opened
