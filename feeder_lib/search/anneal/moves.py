"""Annealing by branch exchange, compiled, on a `Surrogate` of the objective.

There are two ways to price an exchange. The *guide* holds load currents fixed, which prices all
the switches of a loop in one walk along it. The *judge* solves AC flows and counts outages on just
the *units* that changed: a unit is a feeder, or all feeders of a source that a fault can trip.

The judge is a lighter form of the flow and outage kernels, on a tree that changes in place. All is
in one file because a kernel may not call into another.
"""

from typing import NamedTuple

import numpy as np

from feeder_lib.flow.sweep import UNSETTLED
from feeder_lib.network.grid import Array
from feeder_lib.outages.exposure import PROTECTS
from feeder_lib.support.compiling import kernel, strict_inner_kernel

# Columns of `Forest.flow`, each a sum over a bus and all that it feeds. The first four are the
# guide's currents. Then: what outages put at risk; the variance of the load that the scenarios
# leave out; the active and the apparent power at a day's peak.
CURRENTS, WORTH, VARIANCE, PEAK_P, PEAK_S, SUMS = 4, 4, 5, 6, 7, 8
LOSS, OUTAGE, EXCESS = range(3)  # columns of `Forest.tally`
FRESH, NEIGHBOUR, CHANGED = range(3)  # values of `Forest.stale`

_SETTLED = 1e-6  # per unit: the last sweep's largest change of a voltage
_MOST_SWEEPS = 100
_DOUBT = 0.1  # how far the guide may err, relative to the size of its terms
_LARGEST_REGION = 128  # ties
_WARY = 0.2  # the share of work that trusts only the judge, as shunts and ratios mislead the guide


def _record(**fields: str) -> np.dtype:
    names = [(name, kind) for kind, text in fields.items() for name in text.split()]
    return np.dtype(names, align=True)


# `harm` is the guide's share of the outage cost; `unit` is given where a branch leaves a source.
LINE = _record(
    c16="z y_a y_b y_open_a y_open_b",
    f8="ratio rating harm isolation repair transfer capacity reference",
    i4="a b unit device_a device_b switchable",
)
# One bus of the unit that is being judged, in depth-first order after its source.
ROW = _record(c16="z y y_half load v i", f8="scale g_loss per_rating", i4="bus up branch stop")
# A row has two nodes, its branch and then its bus, as in outages/exposure.py.
NODE = _record(f8="tripped relief restored", i4="above zone")
# A switch that could open in place of a tie; `rank` counts the switches between the two.
OPTION = _record(f8="change doubt odds", i4="bus side rank")


class Model(NamedTuple):
    line: Array
    start: Array  # with `edges`, the grid's adjacency
    edges: Array
    v_set: Array
    y_bus: Array
    unit_source: Array
    loads: Array  # [scenario, bus]: the conjugate of the power drawn
    weight: Array  # by scenario: the price of its loss
    limited: Array  # by scenario: whether the limits apply
    sign: Array  # of each of the guide's currents: negative where loss earns money
    floor: float  # the band of squared voltages
    ceiling: float
    light: float  # a light and a heavy day's peak, relative to PEAK_P and PEAK_S
    heavy: float
    loading_share: float
    outages: bool
    transfers: bool
    coupled: bool  # what a unit can transfer depends on its neighbours' load
    rough: bool  # the guide's outage cost is not to be trusted


class Forest(NamedTuple):
    """A radial state that exchanges update in place."""

    ties: Array  # the open switches that can close, in no order
    up: Array  # by bus: the bus and the branch that feed it, or -1 at a source
    via: Array
    flow: Array
    tally: Array  # by unit
    stale: Array


class Scratch(NamedTuple):
    rows: Array
    nodes: Array
    options: Array
    paths: Array  # [side, step]: the buses from each end of a tie up to where they meet
    row_of: Array  # by bus, valid only for those in `rows`
    marks: Array  # by bus
    region: Array  # positions in `Forest.ties`
    tally: Array
    work: Array  # all that was done; cooling by the judge that was needed; and that was wary


@strict_inner_kernel
def _unit(line: Array, up: Array, via: Array, bus: int) -> int:
    """The unit of a bus; -1 at a source."""
    branch = -1
    while up[bus] >= 0:
        branch, bus = via[bus], up[bus]
    return line[branch].unit if branch >= 0 else -1


@strict_inner_kernel
def _lay_out(m: Model, f: Forest, s: Scratch, unit: int) -> int:
    """Fill a unit's rows, with ratios scaled out as in flow/sweep.py. Returns their number."""
    rows, stack, via = s.rows, s.paths, f.via
    stack[0, 0], stack[1, 0], top, count = m.unit_source[unit], -1, 1, 0
    while top:
        top -= 1
        bus, row = stack[0, top], rows[count]
        row.bus, row.up, row.branch, row.stop = bus, stack[1, top], via[bus], count + 1
        s.row_of[bus], row.scale, shunt = count, 1.0, 0j
        if count:
            line, above = m.line[row.branch], rows[row.up]
            forward = line.b == bus
            row.scale = above.scale / line.ratio if forward else above.scale * line.ratio
            to_side = (row.scale if forward else above.scale) ** 2
            row.z, row.y_half = line.z * (1 / to_side), line.y_b * to_side
            row.per_rating = 1 / (line.rating**2 * to_side)
            shunt, far = (line.y_b, line.y_a) if forward else (line.y_a, line.y_b)
            above.y += far * above.scale**2
            above.g_loss += far.real * above.scale**2
        for k in range(m.start[bus], m.start[bus + 1]):
            branch = m.edges[k]
            line = m.line[branch]
            other = line.a + line.b - bus
            if via[other] == branch:
                if count or line.unit == unit:
                    stack[0, top], stack[1, top] = other, count
                    top += 1
            elif count and branch != row.branch:
                shunt += line.y_open_a if line.a == bus else line.y_open_b
                if via[other] < 0:  # what it loses at a source is counted with this unit
                    far = line.y_open_b if line.a == bus else line.y_open_a
                    rows[0].g_loss += far.real * (m.v_set[other] / m.v_set[rows[0].bus]) ** 2
        row.y, row.g_loss = (shunt + m.y_bus[bus]) * row.scale**2, shunt.real * row.scale**2
        count += 1
    s.work[0] += 20 * count + 50
    return count


@strict_inner_kernel
def _square(x: complex) -> float:
    return x.real * x.real + x.imag * x.imag


@strict_inner_kernel
def _judge_flows(m: Model, f: Forest, s: Scratch, count: int) -> tuple[float, float]:
    """The priced loss of the unit in the rows, and its excess over the limits.

    A flow that does not settle gets the loss of its first sweep, and an excess that grows with that
    sweep's voltage drop, so that a search can find its way back.
    """
    rows, cost, excess = s.rows, 0.0, 0.0
    v0 = m.v_set[rows[0].bus]
    for i in range(1, count):
        cost += rows[i].z.real * f.flow[rows[i].bus, VARIANCE]
    for case in range(len(m.weight)):
        rows[0].v, rows[0].i = v0, 0j
        for i in range(1, count):
            row = rows[i]
            row.load, row.v = m.loads[case, row.bus], v0
            row.i = row.load * (1 / v0) + row.y * v0
        change, drop, flat, loss = 1e30, 0.0, 0.0, 0.0
        for sweep in range(_MOST_SWEEPS):
            loss = 0.0
            for i in range(count - 1, 0, -1):
                rows[rows[i].up].i += rows[i].i
                loss += rows[i].z.real * _square(rows[i].i)
            if change < _SETTLED**2:
                break
            earlier, change = change, 0.0
            for i in range(1, count):
                row = rows[i]
                v = rows[row.up].v - row.z * row.i
                moved = _square(v - row.v)
                change = moved if moved > change else change
                row.v, row.i = v, (row.load * (1 / _square(v)) + row.y) * v
            s.work[0] += 8 * count
            if sweep == 0:
                drop, flat = change, loss
            if sweep > 3 and not change < earlier:
                break
        if not change < _SETTLED**2:
            cost, excess = cost + m.weight[case] * flat, excess + UNSETTLED * (1 + drop)
            continue
        loss += rows[0].g_loss * v0**2
        for i in range(1, count):
            row = rows[i]
            v2 = _square(row.v)
            loss += row.g_loss * v2
            if m.limited[case]:
                v2 *= row.scale**2
                excess += max(m.floor - v2, 0.0) + max(v2 - m.ceiling, 0.0)
                if row.per_rating > 0:
                    leaving = _square(row.i - row.y_half * row.v)
                    entering = _square(row.i + row.y_half * rows[row.up].v)
                    excess += max(max(leaving, entering) * row.per_rating - 1, 0.0)
        cost += m.weight[case] * loss
        s.work[0] += 8 * count
    return cost, excess


@strict_inner_kernel
def _judge_outages(m: Model, f: Forest, s: Scratch, count: int) -> float:
    """The interruption cost of the unit in the rows, with `outage_weights` for damages."""
    rows, nodes, flow, cost = s.rows, s.nodes, f.flow, 0.0
    root = nodes[1]
    root.above, root.zone, root.tripped, root.relief = -1, 1, flow[rows[0].bus, WORTH], 0.0
    for i in range(1, count):
        row = rows[i]
        line, worth = m.line[row.branch], flow[row.bus, WORTH]
        for k in range(2 * i, 2 * i + 2):
            node = nodes[k]
            device = line.device_a if (line.a == row.bus) == (k & 1) else line.device_b
            node.above = k - 1 if k & 1 else 2 * row.up + 1
            node.zone = k if device else nodes[node.above].zone
            node.tripped = worth if device >= PROTECTS else nodes[node.above].tripped
            node.relief = node.restored = 0.0
        node = nodes[2 * i]
        stress = 1 + m.loading_share * (flow[row.bus, PEAK_S] / line.reference - 1)
        waiting = flow[rows[node.zone >> 1].bus, WORTH]
        cost += stress * (line.isolation * (node.tripped - waiting) + line.repair * waiting)
        nodes[node.zone].relief += stress * (line.repair - line.transfer)
    s.work[0] += 12 * count
    if not m.transfers:
        return cost
    for i in range(count - 1, 0, -1):
        rows[rows[i].up].stop = max(rows[rows[i].up].stop, rows[i].stop)
    for _ in range(2):  # a second time for pieces that are fed through one another
        chained = False
        for i in range(1, count):
            bus = rows[i].bus
            for k in range(m.start[bus], m.start[bus + 1]):
                tie = m.line[m.edges[k]]
                if tie.capacity >= 0 and f.via[tie.a] != m.edges[k] != f.via[tie.b]:
                    chained |= _restore(m, f, s, count, i, m.edges[k])
        if not chained:
            break
    for k in range(2, 2 * count):
        relief = nodes[nodes[nodes[k].above].zone].relief
        cost -= nodes[k].restored * relief * flow[rows[k >> 1].bus, WORTH]
    return cost


@strict_inner_kernel
def _restore(m: Model, f: Forest, s: Scratch, count: int, near: int, branch: int) -> bool:
    """Note on what share of days a tie can feed each piece above its end, which is in row `near`.

    Pieces do not compete for room here. Returns whether one of them hangs on another piece.
    """
    rows, nodes, flow, tie = s.rows, s.nodes, f.flow, m.line[branch]
    bus = tie.a + tie.b - rows[near].bus
    far = s.row_of[bus] if s.row_of[bus] < count and rows[s.row_of[bus]].bus == bus else -1
    light, heavy = tie.rating / m.light, tie.rating / m.heavy  # room on the way, on such days
    while m.coupled and f.up[bus] >= 0:
        if far >= 0 and s.row_of[bus] <= near < rows[s.row_of[bus]].stop:
            break  # from here up, the load was carried before
        rating = m.line[f.via[bus]].rating
        light = min(light, rating / m.light - flow[bus, PEAK_S])
        heavy = min(heavy, rating / m.heavy - flow[bus, PEAK_S])
        bus = f.up[bus]
        s.work[0] += 4
    k = 2 * near + 1
    while k > 1:
        node, row = nodes[k], rows[k >> 1]
        s.work[0] += 6
        if node.zone == k:
            p, load = flow[row.bus, PEAK_P], flow[row.bus, PEAK_S]
            most = min(light - load, tie.capacity / m.light - p)
            least = min(heavy - load, tie.capacity / m.heavy - p)
            if most < 0:
                return False
            share, zone = 1.0 if least >= 0 else most / (most - least), nodes[node.above].zone
            if zone >> 1 <= far < rows[zone >> 1].stop:
                other = nodes[2 * far + 1].zone
                while other > zone and nodes[nodes[other].above].zone != zone:
                    other = nodes[nodes[other].above].zone
                if other <= zone or other == k:
                    return False
                node.restored = max(node.restored, min(share, nodes[other].restored))
                return True
            node.restored = max(node.restored, share)
        if not k & 1:
            rating = m.line[row.branch].rating
            light = min(light, rating / m.light + flow[row.bus, PEAK_S])
            heavy = min(heavy, rating / m.heavy + flow[row.bus, PEAK_S])
        k = node.above
    return False


@kernel
def judge(m: Model, f: Forest, s: Scratch) -> tuple[float, float]:
    """Bring the tally up to date. Returns the whole excess and cost."""
    for level in range(CHANGED, FRESH if m.coupled else NEIGHBOUR, -1):
        for unit in range(len(f.stale)):
            if f.stale[unit] != level:
                continue
            f.stale[unit], count = FRESH, _lay_out(m, f, s, unit)
            if m.outages:
                f.tally[unit, OUTAGE] = _judge_outages(m, f, s, count)
            if level == NEIGHBOUR:
                continue
            f.tally[unit, LOSS], f.tally[unit, EXCESS] = _judge_flows(m, f, s, count)
            for i in range(1, count if m.coupled else 0):
                bus = s.rows[i].bus
                for k in range(m.start[bus], m.start[bus + 1]):
                    tie = m.line[m.edges[k]]
                    if f.via[tie.a] != m.edges[k] != f.via[tie.b]:
                        other = _unit(m.line, f.up, f.via, tie.a + tie.b - bus)
                        if 0 <= other != unit:
                            f.stale[other] = max(f.stale[other], NEIGHBOUR)
    excess = cost = 0.0
    for unit in range(len(f.stale)):
        excess += f.tally[unit, EXCESS]
        cost += f.tally[unit, LOSS] + f.tally[unit, OUTAGE]
    s.work[0] += 4 * len(f.stale)
    return excess, cost


@strict_inner_kernel
def _climb(up: Array, a: int, b: int, paths: Array) -> tuple[int, int]:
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
def _survey(m: Model, f: Forest, s: Scratch, slot: int) -> int:
    """List the switches that could open in place of a tie, with the guide's change in cost.

    The closed forms are in exchange_gains.py. `doubt` is the square of the error to allow for.
    """
    lines, flow, via, paths, sign = m.line, f.flow, f.via, s.paths, m.sign
    tie = lines[f.ties[slot]]
    lengths = _climb(f.up, tie.a, tie.b, paths)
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
def _exchange(lines: Array, f: Forest, slot: int, cut: int, near: int) -> None:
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


@strict_inner_kernel
def _draw(options: Array, count: int, heat: float, stay: float, chance: float) -> int:
    """An option by Boltzmann's odds, or -1 to stay, which changes the cost by `stay`."""
    least = stay
    for i in range(count):
        least = options[i].change if options[i].change < least else least
    total = np.exp((least - stay) / heat)
    for i in range(count):
        worse = (options[i].change - least) / heat
        options[i].odds = np.exp(-worse) if worse < 12 else 0.0
        total += options[i].odds
    chance *= total
    for i in range(count):
        chance -= options[i].odds
        if chance < 0:
            return i
    return -1


@strict_inner_kernel
def _copy_table(source: Array, target: Array) -> None:
    for i in range(source.shape[0]):
        for k in range(source.shape[1]):
            target[i, k] = source[i, k]


@strict_inner_kernel
def _copy(source: Forest, target: Forest, s: Scratch) -> None:
    """Make one forest like another, which is judged."""
    for i in range(len(source.ties)):
        target.ties[i] = source.ties[i]
    for i in range(len(source.up)):
        target.up[i], target.via[i] = source.up[i], source.via[i]
    for i in range(len(source.stale)):
        target.stale[i] = FRESH
    _copy_table(source.flow, target.flow)
    _copy_table(source.tally, target.tally)
    s.work[0] += 6 * len(source.up)


@strict_inner_kernel
def _better(new: tuple[float, float], old: tuple[float, float]) -> bool:
    """Whether (excess, cost) is lower, by more than rounding."""
    if abs(new[0] - old[0]) > 1e-12 * old[0]:
        return new[0] < old[0]
    return new[1] < old[1] - 1e-11 * abs(old[1])


@strict_inner_kernel
def _try(
    m: Model, f: Forest, s: Scratch, slot: int, pick: int, now: tuple, fine: float, allowed: float
) -> tuple[float, float]:
    """Judge an option, and keep it if cost plus `fine` × excess rises by less than is allowed.

    With no fine, keep it if it is better. Returns (excess, cost) after that.
    """
    option, tie = s.options[pick], m.line[f.ties[slot]]
    cut, near = np.int64(option.bus), np.int64(tie.b if option.side else tie.a)
    _copy_table(f.tally, s.tally)
    _exchange(m.line, f, slot, cut, near)
    new = judge(m, f, s)
    s.work[0] += 400
    if new[1] - now[1] + fine * (new[0] - now[0]) < allowed if fine else _better(new, now):
        return new
    _exchange(m.line, f, slot, near, cut)
    _copy_table(s.tally, f.tally)
    for unit in range(len(f.stale)):
        f.stale[unit] = FRESH
    return now


@strict_inner_kernel
def _outside(m: Model, f: Forest, slot: int) -> bool:
    """Whether a unit at either end of a tie is outside the limits."""
    tie = m.line[f.ties[slot]]
    a, b = _unit(m.line, f.up, f.via, tie.a), _unit(m.line, f.up, f.via, tie.b)
    return (a >= 0 and f.tally[a, EXCESS] > 0) or (b >= 0 and f.tally[b, EXCESS] > 0)


@kernel
def descend(m: Model, f: Forest, s: Scratch, size: int, reach: int, until: float) -> bool:
    """Make exchanges at the first ties of the region while the judge finds them better.

    Where the guide is blind, `reach` switches to each side are tried whatever it says. Returns
    whether a local optimum was reached before the work ran out.
    """
    now, idle, turn = judge(m, f, s), 0, 0
    while idle < size and s.work[0] < until:
        slot, turn, idle = np.int64(s.region[turn % size]), turn + 1, idle + 1
        count, tie = _survey(m, f, s, slot), f.ties[slot]
        blind = m.rough or (now[0] > 0 and _outside(m, f, slot))
        while f.ties[slot] == tie:
            pick = np.int64(-1)  # a literal would compile `_try` twice
            for i in range(count):
                option = s.options[i]
                hopeful = option.change * abs(option.change) < option.doubt
                if (hopeful or (blind and option.rank < reach)) and option.change < (
                    s.options[pick].change if pick >= 0 else np.inf
                ):
                    pick = np.int64(i)
            if pick < 0:
                break
            now = _try(m, f, s, slot, pick, now, 0.0, 0.0)
            s.options[pick].change = np.inf
        idle = idle if f.ties[slot] == tie else 0
    return idle >= size


@strict_inner_kernel
def _choose_region(m: Model, f: Forest, s: Scratch, rng: np.random.Generator, wanted: int) -> int:
    """Put ties whose loops overlap first in the region, and return how many there are.

    The region grows from a random tie; by preference, one that is outside the limits.
    """
    region, marks, paths, total = s.region, s.marks, s.paths, len(f.ties)
    for bus in range(len(marks)):
        marks[bus] = False
    for _ in range(1 + int(rng.random() * total)):
        i = int(rng.random() * total)
        region[0], region[i] = region[i], region[0]
        if _outside(m, f, np.int64(region[0])):
            break
    size, untried = 0, 0  # the ties from `size` up to `untried` do not touch the region as it is
    while untried < total and size < wanted:
        i = untried + int(rng.random() * (total - untried)) if size else 0
        region[untried], region[i] = region[i], region[untried]
        tie = m.line[f.ties[region[untried]]]
        lengths, touches = _climb(f.up, tie.a, tie.b, paths), size == 0
        for side in range(2):
            for k in range(lengths[side]):
                touches |= marks[paths[side, k]]
        s.work[0] += 4 * (lengths[0] + lengths[1]) + 40
        untried += 1
        if touches:
            for side in range(2):
                for k in range(lengths[side]):
                    marks[paths[side, k]] = True
            region[size], region[untried - 1] = region[untried - 1], region[size]
            size = untried = size + 1
    return size


@strict_inner_kernel
def _cost_of_a_tie(m: Model, f: Forest, s: Scratch, size: int) -> float:
    """The scale of a region's costs: its units' cost, shared among the ties that end on them."""
    ends, cost = s.tally, 0.0
    for unit in range(len(ends)):
        ends[unit, 0] = ends[unit, 1] = 0
    for i in range(len(f.ties)):
        tie = m.line[f.ties[s.region[i]]]
        for bus in (tie.a, tie.b):
            unit = _unit(m.line, f.up, f.via, bus)
            if unit >= 0:
                ends[unit, 0] += 0.5
                ends[unit, 1] += 0.5 if i < size else 0.0
    for unit in range(len(ends)):
        if ends[unit, 1]:
            cost += (
                (abs(f.tally[unit, LOSS]) + f.tally[unit, OUTAGE]) * ends[unit, 1] / ends[unit, 0]
            )
    s.work[0] += 150 * len(f.ties)
    return cost / size if cost > 0 else 1.0


@strict_inner_kernel
def _between(rng: np.random.Generator, low: float, high: float) -> float:
    return low * (high / low) ** rng.random()


@strict_inner_kernel
def _cool_by_guide(
    m: Model,
    f: Forest,
    s: Scratch,
    rng: np.random.Generator,
    size: int,
    hot: float,
    cold: float,
    sweeps: int,
    until: float,
) -> None:
    """Draw each tie of the region anew from its loop, at falling temperatures."""
    began = s.work[0]
    for sweep in range(sweeps + 1):
        done = max(sweep / sweeps, (s.work[0] - began) / (until - began))
        heat = hot * (cold / hot) ** done
        for i in range(size):
            slot = np.int64(s.region[i])
            pick = _draw(s.options, _survey(m, f, s, slot), heat, 0.0, rng.random())
            if pick >= 0:
                option, tie = s.options[pick], m.line[f.ties[slot]]
                near = tie.b if option.side else tie.a
                _exchange(m.line, f, slot, np.int64(option.bus), np.int64(near))
                s.work[0] += 200
        if done >= 1:
            break


@strict_inner_kernel
def _cool_by_judge(
    m: Model,
    f: Forest,
    best: Forest,
    s: Scratch,
    rng: np.random.Generator,
    size: int,
    scale: float,
    wary: bool,
    until: float,
) -> None:
    """Metropolis on the judge's cost, with a fine on the excess that rises as the heat falls.

    Unless it is `wary`, it spares the judge what the guide finds hopeless.
    """
    now, record, began = judge(m, f, s), judge(m, best, s), s.work[0]
    hot, cold = scale * _between(rng, 0.01, 0.6), scale * 0.002
    first_fine, sweeps = scale * _between(rng, 0.03, 10.0), int(_between(rng, 10.0, 100.0))
    for sweep in range(sweeps + 1):
        done = max(sweep / sweeps, (s.work[0] - began) / (until - began))
        heat, fine = hot * (cold / hot) ** done, first_fine * 30.0**done
        for i in range(size):
            slot = np.int64(s.region[i])
            count, way = _survey(m, f, s, slot), rng.random()
            pick = int(rng.random() * count)
            if way < 0.4:
                pick = max(_draw(s.options, count, 2 * heat, np.inf, rng.random()), 0)
            elif way < 0.85:  # one of the nearest switches on a side
                pick -= s.options[pick].rank
                while pick + 1 < count and s.options[pick + 1].rank and rng.random() < 0.35:
                    pick += 1
            allowed = -heat * np.log(1 - rng.random())
            over = s.options[pick].change - allowed
            blind = m.rough or wary or (now[0] > 0 and _outside(m, f, slot))
            if blind or over * abs(over) <= s.options[pick].doubt:
                now = _try(m, f, s, slot, pick, now, fine, allowed)
                if _better(now, record):
                    record = now
                    _copy(f, best, s)
        if done >= 1:
            break
    s.work[2 if wary else 1] += s.work[0] - began


@kernel
def improve(
    m: Model,
    f: Forest,
    best: Forest,
    s: Scratch,
    rng: np.random.Generator,
    afresh: bool,
    work: float,
) -> None:
    """Reheat one region of the best forest after another, cool it, and keep what is better.

    `afresh` first reheats all ties, and keeps whatever comes of that. `f` is for trials.
    """
    total, until, longest = len(f.ties), s.work[0] + work, work / 2
    while s.work[0] < until:
        record = judge(m, best, s)
        _copy(best, f, s)
        wary = not (afresh or m.rough) and s.work[2] < _WARY * s.work[0]
        wanted = int(_between(rng, 3.0, 1.5 * min(total + 2, 12 if wary else _LARGEST_REGION)))
        size = total if afresh else _choose_region(m, f, s, rng, wanted)
        scale = _cost_of_a_tie(m, f, s, size)
        was_outside = is_outside = False
        for i in range(size if record[0] else 0):
            was_outside |= _outside(m, f, np.int64(s.region[i]))
        hot = scale * (0.3 if afresh else _between(rng, 0.02, 1.5))
        sweeps = 1000 if afresh else int(_between(rng, 10.0, 150.0))
        if afresh or not (m.rough or wary) or rng.random() < 0.5:
            _cool_by_guide(m, f, s, rng, size, hot, scale * 0.001, sweeps, s.work[0] + longest)
        now = judge(m, f, s)
        if afresh:
            record = now
            _copy(f, best, s)
        for i in range(size if now[0] else 0):
            is_outside |= _outside(m, f, np.int64(s.region[i]))
        hopeful = was_outside or now[1] < record[1] + 0.02 * scale
        if m.rough or wary or (is_outside and hopeful):
            if _better(now, record):
                _copy(f, best, s)
            elif not m.rough and rng.random() < 0.5:
                _copy(best, f, s)
            _cool_by_judge(m, f, best, s, rng, size, scale, wary, s.work[0] + longest)
            now, record = judge(m, f, s), judge(m, best, s)
            hopeful = was_outside or now[1] < record[1] + 0.1 * scale
        if hopeful and (afresh or _better(now, record) or _better(record, now)):
            descend(m, f, s, size, np.int64(3), s.work[0] + longest)
        if _better(judge(m, f, s), record):
            _copy(f, best, s)
        afresh = False


@kernel
def sum_below(by_place: Array, up: Array) -> Array:
    """`Tree.below` for the columns of `Forest.flow`, in place and quickly."""
    for place in range(len(up) - 1, 0, -1):
        for k in range(SUMS if up[place] >= 0 else 0):
            by_place[up[place], k] += by_place[place, k]
    return by_place
