"""The backward/forward sweep, compiled.

Time is the inner axis: a block of steps is solved at once, with real and imaginary parts apart,
so every inner loop vectorises. Feeders are solved one at a time, which keeps a block in cache.
Transformer ratios are scaled out of each tree beforehand, so the sweep itself never sees one.
"""

import numpy as np

from feeder_lib.network.grid import Array
from feeder_lib.support.compiling import inner_kernel, kernel

BLOCK = 64
MOST_SWEEPS = 1000
UNSETTLED = 1e3  # the violation of a step that has no solution

# A row of `work` holds one bus over a block. Constant offsets show the compiler that its
# stretches cannot overlap.
P, Q, VR, VI, IR, II = (BLOCK * k for k in range(6))
# Stretches of `lane`, which holds one feeder's totals over a block.
LOSS, LOW, HIGH, LOADING, EXCESS, CHANGE, EARLIER = (BLOCK * k for k in range(7))
# Columns of `line`, a row for each place, after scaling: series impedance; all shunts at the bus;
# their lossy part; the voltage's scale; the feeding branch's half shunt; 1 / rating² at this
# end and at the other; 1 / (allowed loading)²; and the bus's limits on its squared voltage.
R, X, G, B, G_LOSS, SCALE, G_HALF, B_HALF, PER_HERE, PER_ABOVE, PER_LIMIT, FLOOR, CEILING = range(
    13
)


@inner_kernel
def _scale(grid: tuple, tree: Array, state: Array, line: Array, place: Array) -> float:
    """Fill `line` for a tree. Returns the loss in shunts at the sources, which no step changes."""
    v_set, y_bus, ends, z, ratio, y_end, y_open, rating, band, most = grid
    for bus in range(len(place)):
        place[bus] = -1
    for i in range(tree.shape[1]):
        bus, branch, up = tree[0, i], tree[1, i], tree[2, i]
        if bus < 0:  # the other buses are dark
            break
        place[bus], line[i, FLOOR], line[i, CEILING] = i, band[bus, 0], band[bus, 1]
        if up < 0:
            line[i, SCALE], line[i, G_LOSS] = 1.0, 0.0
            continue
        end = 1 if ends[branch, 1] == bus else 0
        above = line[up, SCALE]
        scale = above / ratio[branch] if end else above * ratio[branch]
        to_side = (scale if end else above) ** 2
        y_here, y_above = y_end[branch, end] * scale**2, y_end[branch, 1 - end] * above**2
        line[i, R], line[i, X] = z[branch].real / to_side, z[branch].imag / to_side
        line[i, G] = y_here.real + y_bus[bus].real * scale**2
        line[i, B] = y_here.imag + y_bus[bus].imag * scale**2
        line[i, G_LOSS], line[i, SCALE] = y_here.real, scale
        line[i, G_HALF] = y_end[branch, 1].real * to_side
        line[i, B_HALF] = y_end[branch, 1].imag * to_side
        line[i, PER_HERE] = 1.0 / (rating[branch, end] ** 2 * to_side)
        line[i, PER_ABOVE] = 1.0 / (rating[branch, 1 - end] ** 2 * to_side)
        line[i, PER_LIMIT] = 1.0 / most[branch] ** 2
        line[up, G] += y_above.real
        line[up, B] += y_above.imag
        line[up, G_LOSS] += y_above.real
    for branch in state:
        for end in range(2 if branch >= 0 else 0):
            i = place[ends[branch, end]]
            if i < 0:
                continue
            y = y_open[branch, end] * line[i, SCALE] ** 2
            line[i, G] += y.real
            line[i, B] += y.imag
            line[i, G_LOSS] += y.real
    at_sources = 0.0
    for i in range(tree.shape[1]):
        if tree[2, i] < 0 <= tree[0, i]:
            at_sources += line[i, G_LOSS] * v_set[tree[0, i]] ** 2
    return at_sources


@inner_kernel
def _flat_start(
    loads: tuple,
    tree: Array,
    line: Array,
    a: int,
    b: int,
    v0: float,
    step: int,
    width: int,
    work: Array,
) -> None:
    """Put the loads of places a to b into rows 1 onward, with the source's voltage everywhere."""
    load_start, load_p, load_q, p_row, q_row, factors = loads
    first = np.uint64(step)  # unsigned, so that no index is tested for wrapping around
    for t in range(width):
        work[0, VR + t], work[0, VI + t], work[0, IR + t], work[0, II + t] = v0, 0.0, 0.0, 0.0
    for i in range(a, b):
        row, bus = i - a + 1, tree[0, i]
        for t in range(width):
            work[row, P + t] = work[row, Q + t] = 0.0
        for load in range(load_start[bus], load_start[bus + 1]):
            p, q, of_p, of_q = load_p[load], load_q[load], p_row[load], q_row[load]
            for t in range(width):
                work[row, P + t] += p * factors[of_p, first + np.uint64(t)]
                work[row, Q + t] += q * factors[of_q, first + np.uint64(t)]
        per_v, shunt_r, shunt_i = 1.0 / v0, line[i, G] * v0, line[i, B] * v0
        for t in range(width):
            work[row, VR + t], work[row, VI + t] = v0, 0.0
            work[row, IR + t] = work[row, P + t] * per_v + shunt_r
            work[row, II + t] = shunt_i - work[row, Q + t] * per_v


@inner_kernel
def _settle(
    rows: Array,
    line: Array,
    a: int,
    b: int,
    width: int,
    tolerance: float,
    work: Array,
    lane: Array,
    places: Array,
    drawn: Array,
) -> None:
    """Sweep until no step's voltages move by more than the tolerance, or will ever stop moving.

    Leaves voltages and branch currents in `work`, and each step's last squared change in `lane`.
    Beside the loads, the constant currents `drawn[k]` leave at `places[k]`.
    """
    for t in range(width):
        lane[CHANGE + t] = lane[EARLIER + t] = 1e30
    for sweep in range(1, MOST_SWEEPS + 1):
        for k in range(len(places)):
            at = places[k]
            for t in range(width if a <= at < b else 0):
                work[at - a + 1, IR + t] += drawn[k, t].real * line[at, SCALE]
                work[at - a + 1, II + t] += drawn[k, t].imag * line[at, SCALE]
        for i in range(b - 1, a, -1):
            row, up = rows[i, 0], rows[i, 1]
            for t in range(width):
                work[up, IR + t] += work[row, IR + t]
                work[up, II + t] += work[row, II + t]
        moving = 0
        for t in range(width):
            moving += tolerance**2 < lane[CHANGE + t] <= lane[EARLIER + t]
        if not moving or sweep == MOST_SWEEPS:
            return
        for t in range(width):
            if sweep % 8 == 0:  # a step that gained nothing over eight sweeps is given up
                given_up = not lane[CHANGE + t] <= lane[EARLIER + t]
                lane[EARLIER + t] = -1.0 if given_up else lane[CHANGE + t]
            lane[CHANGE + t] = 0.0
        for i in range(a, b):
            row, up = rows[i, 0], rows[i, 1]
            r, x, g, c = line[i, R], line[i, X], line[i, G], line[i, B]
            for t in range(width):
                ir, ii = work[row, IR + t], work[row, II + t]
                vr = work[up, VR + t] - r * ir + x * ii
                vi = work[up, VI + t] - r * ii - x * ir
                lane[CHANGE + t] += (vr - work[row, VR + t]) ** 2 + (vi - work[row, VI + t]) ** 2
                per_v2 = 1.0 / (vr * vr + vi * vi)
                real, imag = work[row, P + t] * per_v2 + g, work[row, Q + t] * per_v2 - c
                work[row, VR + t], work[row, VI + t] = vr, vi
                work[row, IR + t] = real * vr + imag * vi
                work[row, II + t] = real * vi - imag * vr


@inner_kernel
def _measure(
    rows: Array, line: Array, a: int, b: int, width: int, work: Array, lane: Array
) -> None:
    """Each step's loss, extreme squared voltages and loading, and excess over the limits."""
    for t in range(width):
        lane[LOSS + t] = lane[HIGH + t] = lane[LOADING + t] = lane[EXCESS + t] = 0.0
        lane[LOW + t] = np.inf
    for i in range(a, b):
        row, up = rows[i, 0], rows[i, 1]
        r, g_loss, scale2 = line[i, R], line[i, G_LOSS], line[i, SCALE] ** 2
        floor, ceiling = line[i, FLOOR], line[i, CEILING]
        for t in range(width):
            v2 = work[row, VR + t] ** 2 + work[row, VI + t] ** 2
            lane[LOSS + t] += r * (work[row, IR + t] ** 2 + work[row, II + t] ** 2) + g_loss * v2
            v2 *= scale2
            lane[LOW + t] = v2 if v2 < lane[LOW + t] else lane[LOW + t]
            lane[HIGH + t] = v2 if v2 > lane[HIGH + t] else lane[HIGH + t]
            lane[EXCESS + t] += (floor - v2 if v2 < floor else 0.0) + (
                v2 - ceiling if v2 > ceiling else 0.0
            )
        g, c, per_limit = line[i, G_HALF], line[i, B_HALF], line[i, PER_LIMIT]
        per_here, per_above = line[i, PER_HERE], line[i, PER_ABOVE]
        if per_here > 0:
            for t in range(width):
                ir, ii = work[row, IR + t], work[row, II + t]
                vr, vi, ur, ui = (
                    work[row, VR + t],
                    work[row, VI + t],
                    work[up, VR + t],
                    work[up, VI + t],
                )
                leaving = (ir - g * vr + c * vi) ** 2 + (ii - g * vi - c * vr) ** 2
                entering = (ir + g * ur - c * ui) ** 2 + (ii + g * ui + c * ur) ** 2
                leaving, entering = leaving * per_here, entering * per_above
                used = leaving if leaving > entering else entering
                lane[LOADING + t] = used if used > lane[LOADING + t] else lane[LOADING + t]
                used *= per_limit
                lane[EXCESS + t] += used - 1.0 if used > 1.0 else 0.0


@kernel
def solve_jobs(
    grid: tuple,
    loads: tuple,
    trees: Array,
    states: Array,
    jobs: Array,
    focus: Array,
    weight: Array,
    tolerance: float,
    compensation: tuple,
    totals: Array,
    steps: Array,
    voltages: Array,
) -> None:
    """Solve each job of (tree, first step, stop), over the feeders that hold a bus of `focus`.

    `totals[job]` gets the weighted loss and the violation. Unless they are empty, `steps` gathers
    loss, lowest and highest squared voltage, squared loading and the violation, and `voltages`
    each bus's voltage and the current that its feeding branch delivers. An empty `focus` is all
    feeders. Buses that a tree does not reach are dark, and count for nothing. `compensation` is
    places, and the currents drawn there at each step, in blocks: see circuit.py.
    """
    n, v_set, (places, drawn) = trees.shape[2], grid[0], compensation
    line, place = np.zeros((n, 13)), np.empty(n, np.int32)
    # Each place's row of `work` and its parent's. Were they computed in the loops, the compiler
    # would test all rows for overlap at once, find some, and fall back to scalar code.
    rows = np.empty((n, 2), np.uint32)
    spare = np.empty((n + 1) * 6 * BLOCK + 8)
    skip = (-spare.ctypes.data % 64) // 8  # start on a cache line
    work = spare[skip : skip + (n + 1) * 6 * BLOCK].reshape(n + 1, 6 * BLOCK)
    lane = np.empty(7 * BLOCK)
    scaled, at_sources = -1, 0.0
    for job in range(len(jobs)):
        which, start, stop = jobs[job, 0], jobs[job, 1], jobs[job, 2]
        tree = trees[which]
        if which != scaled:
            scaled, at_sources = which, _scale(grid, tree, states[which], line, place)
        cost, violation, v0 = 0.0, 0.0, 1.0
        b = root = np.int64(0)  # a plain 0 would have the inner kernels compiled twice
        for step in range(start, stop if at_sources else start):
            cost += at_sources * weight[step]
            if steps.size:
                steps[0, step] = at_sources
        while b < n and tree[0, b] >= 0:
            a, b = b, b + 1
            if tree[2, a] < 0:
                root, v0 = a, v_set[tree[0, a]]
                outside = max(line[a, FLOOR] - v0**2, 0) + max(v0**2 - line[a, CEILING], 0)
                violation += outside * (stop - start)
                for step in range(start, stop if steps.size and outside else start):
                    steps[4, step] += outside
                continue
            while b < n and tree[2, b] > root:
                b += 1
            for i in range(a, b):
                rows[i, 0], rows[i, 1] = i - a + 1, max(tree[2, i] - a + 1, 0)
            wanted = len(focus) == 0
            for bus in focus:
                wanted |= a <= place[bus] < b
            for step in range(start, stop if wanted else start, BLOCK):
                width = min(BLOCK, stop - step)
                _flat_start(loads, tree, line, a, b, v0, step, width, work)
                block = drawn[(step - start) // BLOCK if len(places) else 0]
                _settle(rows, line, a, b, width, tolerance, work, lane, places, block)
                _measure(rows, line, a, b, width, work, lane)
                for t in range(width):
                    if lane[CHANGE + t] <= tolerance**2:
                        cost += weight[step + t] * lane[LOSS + t]
                    else:
                        cost, lane[LOSS + t], lane[EXCESS + t] = np.inf, np.nan, UNSETTLED
                    violation += lane[EXCESS + t]
                for t in range(width if steps.size else 0):
                    steps[0, step + t] += lane[LOSS + t]
                    steps[1, step + t] = min(steps[1, step + t], lane[LOW + t])
                    steps[2, step + t] = max(steps[2, step + t], lane[HIGH + t])
                    steps[3, step + t] = max(steps[3, step + t], lane[LOADING + t])
                    steps[4, step + t] += lane[EXCESS + t]
                for i in range(a, b if voltages.size else a):
                    row, bus, up, down = i - a + 1, tree[0, i], line[i, SCALE], 1 / line[i, SCALE]
                    for t in range(width):
                        at = step + t - jobs[0, 1]
                        v = up if lane[CHANGE + t] <= tolerance**2 else np.nan
                        voltages[0, bus, at] = complex(work[row, VR + t], work[row, VI + t]) * v
                        voltages[1, bus, at] = complex(work[row, IR + t], work[row, II + t]) * down
        totals[job, 0], totals[job, 1] = cost, violation
