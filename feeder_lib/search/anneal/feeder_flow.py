"""The AC flow of one unit: a lighter form of flow/sweep.py, on a tree that changes in place."""

from feeder_lib.flow.sweep import UNSETTLED
from feeder_lib.search.anneal.forest import VARIANCE, Forest, Model, Scratch
from feeder_lib.support.compiling import strict_inner_kernel

_SETTLED = 1e-6  # per unit: the last sweep's largest change of a voltage
_MOST_SWEEPS = 100


@strict_inner_kernel
def lay_out(m: Model, f: Forest, s: Scratch, unit: int) -> int:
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
            here, there = (line.most_b, line.most_a) if forward else (line.most_a, line.most_b)
            row.per_leaving, row.per_entering = 1 / (here**2 * to_side), 1 / (there**2 * to_side)
            row.floor, row.ceiling = m.band[bus, 0], m.band[bus, 1]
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
def loss_and_excess(m: Model, f: Forest, s: Scratch, count: int) -> tuple[float, float]:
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
                excess += max(row.floor - v2, 0.0) + max(v2 - row.ceiling, 0.0)
                if row.per_leaving + row.per_entering > 0:
                    leaving = _square(row.i - row.y_half * row.v) * row.per_leaving
                    entering = _square(row.i + row.y_half * rows[row.up].v) * row.per_entering
                    excess += max(max(leaving, entering) - 1, 0.0)
        cost += m.weight[case] * loss
        s.work[0] += 8 * count
    return cost, excess
