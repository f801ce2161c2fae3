"""Which phases of which buses have supply in a state.

This follows the conductors, not the voltages: a dead phase can pick up a voltage from its
neighbours, and the engine then reports a lower loss without complaint.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from feeder_lib.io.opendss import allowed
from feeder_lib.io.opendss.elements import PHASES, TRANSFORMERS, Element
from feeder_lib.io.opendss.equivalent import LOW_KV, Equivalent
from feeder_lib.network.grid import Array


class Phases:
    """Phase p of bus b is node `3 * b + p - 1`. `wanted` is `[bus, phase]`: where a load is."""

    def __init__(self, equivalent: Equivalent) -> None:
        place = {bus: 3 * i - 1 for i, bus in enumerate(equivalent.buses)}

        def nodes(element: Element, terminal: int) -> list[int]:
            return [place[element.buses[terminal]] + n for n in element.phase_nodes(terminal)]

        self.fed, wanted = np.zeros((2, 3 * len(place)), bool)
        for each in equivalent.elements:
            if each.kind == "vsource":
                self.fed[nodes(each, 0)] = True
            elif each.kind in allowed.INJECTING and not each.open_end:
                wanted[nodes(each, 0)] = True
        self.wanted = wanted.reshape(-1, 3)
        low = {bus for bus, kv in equivalent.base_kv.items() if kv < LOW_KV}
        if any(each.buses[0] in low for each in equivalent.elements if each.kind == "vsource"):
            low = set()
        wires, windings = [], []  # (branch, node, node), and (branch, three nodes, node they feed)
        for i, branch in enumerate(equivalent.branches):
            for each, near, far in branch.members:
                if each.kind not in TRANSFORMERS or _phase_by_phase(each):
                    ends = [place[each.buses[t[0]]] for t in (near, far)]
                    pairs = each.nodes[[near[0], far[0]], : each.phases].T[each.conducts].tolist()
                    pairs = [pair for pair in pairs if {*pair} <= {*PHASES}]
                    wires += [(i, ends[0] + a, ends[1] + b) for a, b in pairs]
                    continue
                for a, b in ((near, far), (far, near)):
                    if each.buses[a[0]] in low and each.buses[b[0]] not in low:
                        continue  # what comes back through a service transformer is no supply
                    if needs := ([n for t in a for n in nodes(each, t)] * 3)[:3]:
                        windings += [(i, *needs, n) for t in b for n in nodes(each, t)]
        self.wires = np.array(wires, np.int32).reshape(-1, 3)
        self.windings = np.array(windings, np.int32).reshape(-1, 5)

    def live(self, closed: Array) -> Array:
        """`[bus, phase]`, with these branches closed."""
        a, b = self.wires[closed[self.wires[:, 0]], 1:].T
        graph = coo_array((np.ones(len(a)), (a, b)), (len(self.fed),) * 2)
        piece = connected_components(graph, directed=False)[1]
        windings = piece[self.windings[closed[self.windings[:, 0]], 1:]]
        live = np.bincount(piece, self.fed) > 0
        while (fresh := live[windings[:, :3]].all(axis=1) & ~live[windings[:, 3]]).any():
            live[windings[fresh, 3]] = True
        return live[piece].reshape(-1, 3)


def _phase_by_phase(transformer: Element) -> bool:
    return transformer.phases > 1 and not any(transformer.figures["delta"])
