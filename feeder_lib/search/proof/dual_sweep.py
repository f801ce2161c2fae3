"""A lower bound on the loss from a price of power at each bus, compiled. See docs/proof.md.

Any prices give a valid bound, and the marginal losses of the AC flow give the best one. So the
sweeps that guess the prices need not converge: only `_value`, `_doubt` and `_plain` carry the
proof. Where one of their conditions fails, the result is NaN.

As in the power flow, time is the inner axis: a block of groups of steps is worked on at once.
"""

import numpy as np

from feeder_lib.network.grid import Array
from feeder_lib.support.compiling import inner_kernel, kernel

BLOCK = 64
# What is known of a branch in a set of states. A BRIDGE is on no loop; a SPUR leads to none.
OPEN, UNSURE, CLOSED, BRIDGE, SPUR = range(5)
# A row of `work` is one place, or one tie: its load; the flow at the middle of its branch; its
# squared voltage; the prices of active and reactive power; the bound's slope in that voltage;
# the same at the branch; and half the branch's relative voltage drop.
P, Q, FP, FQ, V, LP, LQ, SLOPE, NU, DROP = (BLOCK * k for k in range(10))
PROBED = (FP, FQ, V, LP, LQ, SLOPE)
# Stretches of `lane`. The first seven are the rows of a table of groups.
WEIGHT, ROOT_P, ROOT_Q, PULL, ROOT_V, LOW, HIGH = (BLOCK * k for k in range(7))
TOTAL, REACH, MISFIT, MOVED, GAIN, BEST_GAIN, ALL, ASTRAY, PLAIN = (BLOCK * k for k in range(7, 16))
# Columns of `line`: impedance; what refers the squared voltages above and here to it; shunts at
# the bus, and their lossy part; whether the branch's voltage equation holds in every state, and
# those of all branches above it. In `link`: rows here and above, bus, branch, role, own row.
R, X, S_ABOVE, S_HERE, G, B, G_LOSS, FIRM, ROOTED = range(9)
# Rows of `work` are looked up here, never counted: the compiler would check a counted row for
# overlaps across the whole outer loop, find some, and fall back to scalar code.
HERE, ABOVE, BUS, BRANCH, ROLE, OWN = range(6)
_DAMPING = 0.17  # marginal losses at 1 pu are this much too high for 1.1 pu
_IDEAL = 1e-30  # the resistance of a branch without impedance


@inner_kernel
def _lay_out(grid: tuple, tree: Array, state: Array, roles: Array, line: Array, link: Array) -> int:
    """A row for each place and then for each tie that may be closed. Returns how many."""
    _, y_bus, g_bus, ends, z, ratio, y_end, y_open, _, place = grid
    n = rows = tree.shape[1]
    for i in range(n):
        bus, root = tree[0, i], tree[2, i] < 0
        place[bus], link[i, HERE], link[i, ABOVE] = i, i, i if root else tree[2, i]
        link[i, BUS], link[i, BRANCH] = bus, max(tree[1, i], 0)
        line[i, G], line[i, B] = (0.0, 0.0) if root else (y_bus[bus].real, y_bus[bus].imag)
        line[i, G_LOSS], line[i, FIRM], line[i, ROOTED] = 0.0 if root else g_bus[bus], 1.0, 1.0
    for branch in state:
        if len(roles) and roles[branch] != OPEN:
            link[rows, HERE], link[rows, ABOVE] = place[ends[branch, 1]], place[ends[branch, 0]]
            link[rows, BUS], link[rows, BRANCH] = ends[branch, 1], branch
            rows += 1
            continue
        for end in range(2):
            _add_shunt(line, place[ends[branch, end]], y_open[branch, end])
    for i in range(rows):
        if i < n and tree[2, i] < 0:
            continue
        branch, up = link[i, BRANCH], link[i, ABOVE]
        link[i, ROLE] = role = roles[branch] if len(roles) else SPUR
        line[i, FIRM] = i < n and (role > CLOSED or (role == CLOSED and line[up, FIRM] > 0))
        line[i, ROOTED] = line[i, FIRM] * line[up, ROOTED]
        line[i, R], line[i, X], turns = z[branch].real, z[branch].imag, 1 / ratio[branch] ** 2
        forward = ends[branch, 1] == link[i, BUS]
        line[i, S_ABOVE], line[i, S_HERE] = (turns, 1.0) if forward else (1.0, turns)
        for end in range(2):
            _add_shunt(line, place[ends[branch, end]], y_end[branch, end])
    return rows


@inner_kernel
def _add_shunt(line: Array, i: int, y: complex) -> None:
    line[i, G] += y.real
    line[i, B] += y.imag
    line[i, G_LOSS] += y.real


@inner_kernel
def _flat_start(grid: tuple, loads: tuple, block: Array, net: tuple) -> None:
    """Each bus has its load, and the voltage and prices of its root."""
    v_set, (start, load_p, load_q, p_row, q_row) = grid[0], loads
    n, rows, width, line, link, work, lane = net
    for k in range(n):
        i, bus, up = link[k, OWN], link[k, BUS], link[k, ABOVE]
        for t in range(width):
            work[i, P + t] = work[i, Q + t] = 0.0
            work[i, LP + t], work[i, LQ + t] = lane[ROOT_P + t], lane[ROOT_Q + t]
        if up == i:
            for t in range(width):
                work[i, V + t] = lane[ROOT_V + t] * v_set[bus] ** 2
            continue
        scale = line[i, S_ABOVE] / line[i, S_HERE]
        for t in range(width):
            work[i, V + t] = work[up, V + t] * scale
        for load in range(start[bus], start[bus + 1]):
            p, q, of_p, of_q = load_p[load], load_q[load], p_row[load], q_row[load]
            for t in range(width):
                work[i, P + t] += p * block[of_p, t]
                work[i, Q + t] += q * block[of_q, t]
    for i in range(n, rows):
        for t in range(width):
            work[i, P + t] = work[i, Q + t] = 0.0


@inner_kernel
def _draw(net: tuple, probe: tuple, members: Array) -> None:
    """What each bus itself draws, and its own share of the slope."""
    n, rows, width, line, link, work, _ = net
    for i in link[:n, OWN]:
        g, b, g_loss = line[i, G], line[i, B], line[i, G_LOSS]
        for t in range(width):
            work[i, FP + t] = work[i, P + t] + g * work[i, V + t]
            work[i, FQ + t] = work[i, Q + t] - b * work[i, V + t]
            work[i, SLOPE + t] = g_loss + g * work[i, LP + t] - b * work[i, LQ + t]
    for i in range(n, rows):
        _inject(work, link[i, ABOVE], link[i, HERE], i, P, width)
    place, buses, pull, _ = probe
    for k in range(len(buses)):
        for t in range(width):
            work[place[buses[k]], SLOPE + t] -= pull[k, members[t]]


@inner_kernel
def _inject(work: Array, sender: int, receiver: int, tie: int, flow: int, width: int) -> None:
    for t in range(width):
        p, q = work[tie, flow + t], work[tie, flow + BLOCK + t]
        work[sender, FP + t] += p
        work[sender, FQ + t] += q
        work[receiver, FP + t] -= p
        work[receiver, FQ + t] -= q


@inner_kernel
def _sweep(net: tuple) -> None:
    """Flows and slopes up the tree; then voltages and marginal losses down it."""
    n, _, width, line, link, work, _ = net
    for k in range(n - 1, -1, -1):
        i, up, r, x = link[k, HERE], link[k, ABOVE], line[k, R], line[k, X]
        above, here = line[k, S_ABOVE], line[k, S_HERE]
        for t in range(width if up != i else 0):
            p, q, per_v = work[i, FP + t], work[i, FQ + t], 1 / (work[i, V + t] * here)
            half = (p * p + q * q) * per_v / 2
            saved = (r + r * work[i, LP + t] + x * work[i, LQ + t]) * half * per_v
            work[i, FP + t], work[i, FQ + t] = p + r * half, q + x * half
            work[i, NU + t] = nu = work[i, SLOPE + t] / here - saved
            work[up, FP + t] += p + 2 * r * half
            work[up, FQ + t] += q + 2 * x * half
            work[up, SLOPE + t] += (nu - saved) * above
    for k in range(n):
        i, up, r, x = link[k, HERE], link[k, ABOVE], line[k, R], line[k, X]
        above, per_here, firm = line[k, S_ABOVE], 1 / line[k, S_HERE], line[k, FIRM]
        for t in range(width if up != i else 0):
            p, q, nu = work[i, FP + t], work[i, FQ + t], work[i, NU + t] * firm
            v = work[up, V + t] * above - 2 * (r * p + x * q)
            v = v if v > 0.25 else 0.25
            lp, lq = work[up, LP + t], work[up, LQ + t]
            rise = 2 * (r + r * lp + x * lq - nu * (r * r + x * x)) / v
            work[i, V + t] = v * per_here
            work[i, LP + t], work[i, LQ + t] = (
                lp + rise * p - 2 * nu * r,
                lq + rise * q - 2 * nu * x,
            )


@inner_kernel
def _respond(net: tuple) -> None:
    """Add to the prices the marginal losses of what FP and FQ draw, in resistances alone."""
    n, _, width, line, link, work, _ = net
    for k in range(n - 1, -1, -1):
        i, up = link[k, HERE], link[k, ABOVE]
        for t in range(width if up != i else 0):
            work[up, FP + t] += work[i, FP + t]
            work[up, FQ + t] += work[i, FQ + t]
    for k in range(n):
        i, up, r = link[k, HERE], link[k, ABOVE], line[k, R]
        if up == i:
            for t in range(width):
                work[i, FP + t] = work[i, FQ + t] = 0.0
            continue
        for t in range(width):
            work[i, FP + t] = p = work[up, FP + t] + 2 * r * work[i, FP + t]
            work[i, FQ + t] = q = work[up, FQ + t] + 2 * r * work[i, FQ + t]
            work[i, LP + t] += p
            work[i, LQ + t] += q


@inner_kernel
def _close_ties(net: tuple, inverse: Array, solved: float) -> None:
    """Move the ties' flows, and the prices, to where the price across each tie fits its flow.

    `inverse` is that of the loops' resistances. Until the voltages are `solved`, they count as 1.
    """
    n, rows, width, line, link, work, _ = net
    for i in link[:n, OWN]:
        for t in range(width):
            work[i, FP + t] = work[i, FQ + t] = 0.0
    for i in link[n:rows, OWN]:
        here, up = link[i, HERE], link[i, ABOVE]
        for t in range(width):
            work[i, V + t] = v = 1 + solved * (work[here, V + t] - 1)
            r = line[i, R] / v
            work[i, LP + t] = (work[here, LP + t] - work[up, LP + t]) / 2 - r * work[i, P + t]
            work[i, LQ + t] = (work[here, LQ + t] - work[up, LQ + t]) / 2 - r * work[i, Q + t]
            work[i, FP + t] = work[i, FQ + t] = 0.0
    for i in link[n:rows, OWN]:
        for j in link[n:rows, OWN]:
            share = inverse[i - n, j - n]
            for t in range(width):
                work[i, FP + t] += share * work[j, LP + t]
                work[i, FQ + t] += share * work[j, LQ + t]
        for t in range(width):
            work[i, P + t] += work[i, FP + t] * work[i, V + t]
            work[i, Q + t] += work[i, FQ + t] * work[i, V + t]
        _inject(work, link[i, ABOVE], link[i, HERE], i, FP, width)
    _respond(net)


@inner_kernel
def _across(r: float, x: float, lp: float, lq: float, up: float, uq: float) -> tuple:
    """From the prices here and above: one over a branch's priced resistance, the loss that one
    more unit of voltage at either end saves in it, and half its relative voltage drop.
    """
    priced = r + (r * (lp + up) + x * (lq + uq)) / 2 + (_IDEAL if r == 0 and x == 0 else 0.0)
    per_r, dp, dq = 1 / (priced if priced > 0 else np.nan), lp - up, lq - uq
    return per_r, (dp * dp + dq * dq) * per_r / 8, (r * dp + x * dq) * per_r / 2


@inner_kernel
def _value(v_set: Array, net: tuple) -> None:
    """The bound that the prices give: the loads at their prices, and the slope at the roots."""
    n, rows, width, line, link, work, lane = net
    for t in range(width):
        lane[TOTAL + t], lane[ALL + t] = 0.0, lane[PULL + t]
    for k in range(rows - 1, -1, -1):
        i, up, r, x = link[k, HERE], link[k, ABOVE], line[k, R], line[k, X]
        if k < n and up == i:
            for t in range(width):
                lane[ALL + t] += work[i, SLOPE + t] * v_set[link[k, BUS]] ** 2
            continue
        above, here, firm = line[k, S_ABOVE], line[k, S_HERE], line[k, FIRM] * (r * r + x * x)
        own = link[k, OWN]
        for t in range(width if k >= n else 0):
            _, saved, work[own, DROP + t] = _across(
                r, x, work[i, LP + t], work[i, LQ + t], work[up, LP + t], work[up, LQ + t]
            )
            work[i, SLOPE + t] -= saved * here
            work[up, SLOPE + t] -= saved * above
        for t in range(width if k < n else 0):
            per_r, saved, drop = _across(
                r, x, work[i, LP + t], work[i, LQ + t], work[up, LP + t], work[up, LQ + t]
            )
            left = work[i, SLOPE + t] / here - saved
            nu = 2 * left / (1 + drop + np.sqrt((1 + drop) ** 2 + 2 * firm * per_r * left))
            work[i, NU + t], work[i, DROP + t] = left, drop + firm * per_r * nu
            work[up, SLOPE + t] += (2 * nu - left - saved) * above
        for t in range(width if k < n else 0):
            lane[TOTAL + t] += (work[i, LP + t] - lane[ROOT_P + t]) * work[i, P + t]
            lane[TOTAL + t] += (work[i, LQ + t] - lane[ROOT_Q + t]) * work[i, Q + t]
    for t in range(width):
        slope = lane[ALL + t]
        lane[TOTAL + t] += slope * (lane[LOW + t] if slope > 0 else lane[HIGH + t])


@inner_kernel
def _doubt(grid: tuple, net: tuple, squares: Array) -> None:
    """Take off what the value can be too high by, where the way to a bus is not yet known.

    Keep the plain bound instead if that is higher.
    """
    _, _, _, ends, _, _, y_end, y_open, band, _ = grid
    n, rows, width, line, link, work, lane = net
    for t in range(width):
        lane[REACH + t] = lane[MOVED + t] = lane[GAIN + t] = lane[BEST_GAIN + t] = 0.0
        lane[MISFIT + t], lane[ALL + t], lane[ASTRAY + t] = 1.0, 0.0, 0.0
    for k in range(rows):  # FP gathers the slopes that were passed over branches that may open
        i, up, r, x = link[k, HERE], link[k, ABOVE], line[k, R], line[k, X]
        for t in range(width if k < n else 0):
            work[i, FP + t] = 0.0
        if (k < n and up == i) or link[k, ROLE] == SPUR:
            continue
        above, here, branch = line[k, S_ABOVE], line[k, S_HERE], link[k, BRANCH]
        highest = (band[link[up, BUS], 1] * above + band[link[i, BUS], 1] * here) / 2
        size, ideal = (r * r + x * x) * highest, _IDEAL if r == 0 and x == 0 else 0.0
        loose, row = 1 - line[k, FIRM], link[k, OWN]
        for t in range(width if k < n else 0):
            drop = work[i, DROP + t]
            v = work[up, V + t] * above * (1 - drop) / (1 + drop)
            work[i, V + t], work[i, FP + t] = v / here, loose * work[i, NU + t] * v
            work[up, FP + t] -= loose * work[i, NU + t] * v
        for t in range(width):
            drop = work[row, DROP + t]
            a, b = (1 - drop) * work[up, V + t] * above, (1 + drop) * work[i, V + t] * here
            least = a if a < b else b
            lp, lq = work[i, LP + t] + work[up, LP + t], work[i, LQ + t] + work[up, LQ + t]
            per_least = 1 / least if abs(drop) < 1 else np.nan
            lane[REACH + t] += size * per_least**2 / (r + (r * lp + x * lq) / 2 + ideal)
            lane[MISFIT + t] *= (a + b - least) * per_least
        end = 1 if ends[branch, 1] == link[k, BUS] else 0
        near = y_open[branch, end] - y_end[branch, end]
        far = y_open[branch, 1 - end] - y_end[branch, 1 - end]
        for t in range(width if link[k, ROLE] == UNSURE else 0):  # opening moves its shunts
            a = (near.real * (1 + work[i, LP + t]) - near.imag * work[i, LQ + t]) * work[i, V + t]
            b = (far.real * (1 + work[up, LP + t]) - far.imag * work[up, LQ + t]) * work[up, V + t]
            lane[MOVED + t] += abs(a) + abs(b)
            lane[GAIN + t] -= a + b if a + b < 0 else 0.0
            lane[BEST_GAIN + t] = -a - b if -a - b > lane[BEST_GAIN + t] else lane[BEST_GAIN + t]
    for i in link[:n, OWN]:
        rooted = line[i, ROOTED]
        for t in range(width):
            lane[ALL + t] += abs(work[i, FP + t])
            lane[ASTRAY + t] += abs(work[i, FP + t]) * (1 - rooted)
    for t in range(width):
        misfit, moved, gain = lane[MISFIT + t], lane[MOVED + t], (rows - n) * lane[BEST_GAIN + t]
        shift = min(gain, lane[GAIN + t]) + (misfit - 1) * (lane[ASTRAY + t] + moved)
        doubt = shift * lane[HIGH + t] / lane[ROOT_V + t]
        doubt += (misfit * (lane[ALL + t] / 2 + moved)) ** 2 * lane[REACH + t]
        value = lane[TOTAL + t] - doubt
        plain = lane[PLAIN + t] if lane[PLAIN + t] > -np.inf else -np.inf
        lane[TOTAL + t] = value if value > plain else plain
        squares[-1] += lane[WEIGHT + t] * doubt


@inner_kernel
def _plain(grid: tuple, net: tuple, probe: tuple, members: Array) -> None:
    """A bound with each voltage at whichever limit is worse. It is loose, but it rules out the
    sets that are so heavily loaded that the doubt swallows their value.
    """
    _, _, _, ends, _, _, y_end, y_open, band, _ = grid
    n, rows, width, line, link, work, lane = net
    for i in link[:n, OWN]:
        for t in range(width):
            work[i, LP + t] += (lane[ROOT_P + t] - work[i, LP + t]) * _DAMPING
            work[i, LQ + t] += (lane[ROOT_Q + t] - work[i, LQ + t]) * _DAMPING
    _draw(net, probe, members)
    for t in range(width):
        lane[PLAIN + t] = min(lane[PULL + t] * lane[LOW + t], lane[PULL + t] * lane[HIGH + t])
        lane[BEST_GAIN + t] = 0.0
    for k in range(rows):
        i, up, r, x = link[k, HERE], link[k, ABOVE], line[k, R], line[k, X]
        low, high, higher = band[link[i, BUS], 0], band[link[i, BUS], 1], band[link[up, BUS], 1]
        for t in range(width if k < n else 0):
            lane[PLAIN + t] += work[i, SLOPE + t] * (low if work[i, SLOPE + t] > 0 else high)
            lane[PLAIN + t] += (work[i, LP + t] - lane[ROOT_P + t]) * work[i, P + t]
            lane[PLAIN + t] += (work[i, LQ + t] - lane[ROOT_Q + t]) * work[i, Q + t]
        branch, both = link[k, BRANCH], high * line[k, S_HERE] + higher * line[k, S_ABOVE]
        end, unsure = 1 if ends[branch, 1] == link[k, BUS] else 0, 1.0 * (link[k, ROLE] == UNSURE)
        near = (y_open[branch, end] - y_end[branch, end]) * high * unsure
        far = (y_open[branch, 1 - end] - y_end[branch, 1 - end]) * higher * unsure
        for t in range(width if up != i else 0):
            lp, lq, up_p, up_q = (
                work[i, LP + t],
                work[i, LQ + t],
                work[up, LP + t],
                work[up, LQ + t],
            )
            lane[PLAIN + t] -= _across(r, x, lp, lq, up_p, up_q)[1] * both
            a, b = near.imag * lq - near.real * (1 + lp), far.imag * up_q - far.real * (1 + up_p)
            gain = (a if a > 0 else 0.0) + (b if b > 0 else 0.0)
            lane[BEST_GAIN + t] = gain if gain > lane[BEST_GAIN + t] else lane[BEST_GAIN + t]
    for t in range(width):
        lane[PLAIN + t] -= (rows - n) * lane[BEST_GAIN + t]


@inner_kernel
def _report(net: tuple, probe: tuple, members: Array, squares: Array) -> None:
    """The figures of the probed buses, and each branch's weighted squared flow."""
    n, rows, width, _, link, work, lane = net
    place, buses, _, figures = probe
    for k in range(len(buses)):
        for field in range(len(PROBED)):
            for t in range(width):
                figures[field, k, members[t]] = work[place[buses[k]], PROBED[field] + t]
    for i in link[: rows if len(squares) else 0, OWN]:
        total, flow = 0.0, FP if i < n else P
        for t in range(width if i >= n or link[i, ABOVE] != i else 0):
            total += lane[WEIGHT + t] * (work[i, flow + t] ** 2 + work[i, flow + BLOCK + t] ** 2)
        squares[link[i, BRANCH]] += total


@kernel
def bound_cells(
    model: tuple,
    loads: tuple,
    groups: tuple,
    trees: Array,
    states: Array,
    wanted: Array,
    sweeps: int,
    sets: tuple,
    probed: tuple,
    bounds: Array,
) -> None:
    """Add each group's weighted bound to `bounds[tree, period]`, where that is `wanted`.

    With `sets`, a tree stands for all states that have its roles, and the squared flows are put
    out, followed by the doubt. `probed` names buses, a price on their voltages by group, and a
    table for their figures.
    """
    factors, table, first, period_of = groups
    roles, inverses, squares = sets
    n, size = trees.shape[2], trees.shape[2] + states.shape[1]
    place = np.empty(n, np.int32)
    grid, probe = (*model, place), (place, *probed)
    line, link = np.zeros((size, 9)), np.zeros((size, 6), np.uint32)
    link[:, OWN] = np.arange(size)
    spare = np.zeros(size * 10 * BLOCK + 8)
    skip = (-spare.ctypes.data % 64) // 8  # start on a cache line
    work, lane = spare[skip : skip + size * 10 * BLOCK].reshape(size, -1), np.empty(16 * BLOCK)
    block, due = np.empty((len(factors), BLOCK)), np.empty(len(period_of) + 8, np.uint32)
    for s in range(len(trees)):
        count = 0
        for period in range(wanted.shape[1]):
            for group in range(first[period], first[period + 1] if wanted[s, period] else 0):
                due[count] = group
                count += table[0, group] != 0 or len(probed[0]) > 0
        rows = _lay_out(grid, trees[s], states[s], roles[s], line, link) if count else n
        for done in range(0, count, BLOCK):
            members, used = due[done:], min(BLOCK, count - done)
            width = (used + 7) // 8 * 8  # whole vectors
            for t in range(used, width):
                members[t] = members[0]
            for row in range(len(factors)):
                for t in range(width):
                    block[row, t] = factors[row, members[t]]
            for row in range(len(table)):
                for t in range(width):
                    lane[BLOCK * row + t] = table[row, members[t]] if row or t < used else 0.0
            net = n, rows, width, line, link, work, lane
            _flat_start(grid, loads, block, net)
            for sweep in range(-1 if rows > n else 0, sweeps):
                _draw(net, probe, members)
                if sweep < 0:
                    _respond(net)
                else:
                    _sweep(net)
                if sweep == sweeps - 1:
                    _report(net, probe, members, squares[s])
                if rows > n:
                    _close_ties(net, inverses[s], 1.0 * (sweep >= 0))
                if sweep < 0:
                    _plain(grid, net, probe, members)
            _draw(net, probe, members)
            _value(model[0], net)
            if rows > n:
                _doubt(grid, net, squares[s])
            for t in range(used):
                if lane[WEIGHT + t]:
                    bounds[s, period_of[members[t]]] += lane[WEIGHT + t] * lane[TOTAL + t]
