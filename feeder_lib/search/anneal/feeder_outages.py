"""The interruption cost of one unit: a lighter form of outages/exposure.py."""

from feeder_lib.outages.exposure import PROTECTS
from feeder_lib.search.anneal.forest import PEAK_P, PEAK_S, WORTH, Forest, Model, Scratch
from feeder_lib.support.compiling import strict_inner_kernel


@strict_inner_kernel
def outage_cost(m: Model, f: Forest, s: Scratch, count: int) -> float:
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
                    chained |= _transfer_by_tie(m, f, s, count, i, m.edges[k])
        if not chained:
            break
    for k in range(2, 2 * count):
        relief = nodes[nodes[nodes[k].above].zone].relief
        cost -= nodes[k].restored * relief * flow[rows[k >> 1].bus, WORTH]
    return cost


@strict_inner_kernel
def _transfer_by_tie(m: Model, f: Forest, s: Scratch, count: int, near: int, branch: int) -> bool:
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
