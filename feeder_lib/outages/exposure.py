"""Every fault of a tree at once, compiled.

Each place i of a tree has two nodes: 2i is the branch that feeds it, and 2i + 1 its bus. A device
stands between a node and the node above it. A *zone* is a set of nodes with no device between
them, and is named by its top node. A fault darkens all below the nearest breaker or fuse; its zone
waits for the repair; so does each *piece* that hangs from the zone, unless a tie can feed it.
Three subtrees thus describe any fault, and sums over subtrees make the whole count linear.
"""

import numpy as np

from feeder_lib.network.columns import DEVICES
from feeder_lib.network.grid import Array
from feeder_lib.support.compiling import strict_inner_kernel, strict_kernel

PROTECTS = DEVICES.index("fuse")  # this device and those after it clear a fault
ISOLATION, REPAIR, TRANSFER = range(3)
LIVE = -1
_FITS = 1 + 1e-9


@strict_inner_kernel
def _above(tree: Array, node: int) -> int:
    """The node above; negative at a source."""
    up = tree[2, node >> 1]
    return -1 if up < 0 else node - 1 if node & 1 else 2 * up + 1


@strict_inner_kernel
def _zones(tree: Array, ends: Array, devices: Array, zone: Array, trip: Array) -> None:
    """For each node, the top of its zone and the top of what its protection cuts off."""
    for i in range(tree.shape[1]):
        bus, branch, up = tree[0, i], tree[1, i], tree[2, i]
        if up < 0:
            zone[2 * i] = trip[2 * i] = zone[2 * i + 1] = trip[2 * i + 1] = 2 * i + 1
            continue
        lower = 1 if ends[branch, 1] == bus else 0
        for node, parent, end in ((2 * i, 2 * up + 1, 1 - lower), (2 * i + 1, 2 * i, lower)):
            zone[node] = node if devices[branch, end] else zone[parent]
            trip[node] = node if devices[branch, end] >= PROTECTS else trip[parent]


@strict_inner_kernel
def _links(
    tree: Array, state: Array, ends: Array, capacity: Array, place: Array, zone: Array, links: Array
) -> int:
    """List rows of (zone, tie, piece at its from end, piece at its to end) for every tie that would
    join two pieces of a faulted zone, or one piece to what is LIVE. Returns how many there are,
    which may be more than `links` holds.
    """
    count = 0
    for tie in state:
        if capacity[tie] < 0:
            continue
        zone_a, zone_b = zone[2 * place[ends[tie, 0]] + 1], zone[2 * place[ends[tie, 1]] + 1]
        piece_a = piece_b = LIVE  # none yet: the tie's end is in the zone itself
        while zone_a >= 0 or zone_b >= 0:
            met = zone_a == zone_b
            a, b = piece_a if zone_a >= zone_b else LIVE, piece_b if zone_b >= zone_a else LIVE
            top = max(zone_a, zone_b)
            if min(a, b) >= 0 if met else max(a, b) >= 0:
                if count < len(links):
                    links[count, 0], links[count, 1], links[count, 2], links[count, 3] = (
                        top,
                        tie,
                        a,
                        b,
                    )
                count += 1
            if met:
                break
            parent = _above(tree, top)
            if top == zone_a:
                piece_a, zone_a = top, zone[parent] if parent >= 0 else -1
            else:
                piece_b, zone_b = top, zone[parent] if parent >= 0 else -1
    return count


@strict_inner_kernel
def _size(power: complex) -> float:
    """Far quicker than abs(), which guards against overflow."""
    return np.sqrt(power.real**2 + power.imag**2)


@strict_inner_kernel
def _spare(rating: Array, feed: Array, flow: Array, i: int, top: int, load: complex) -> float:
    """The least that any branch has to spare when it also carries `load`, from place i up to the
    source; or, if `top` is a place, when those from i up to it are fed backward.
    """
    spare = np.inf
    while i != top and feed[i, 0] >= 0:
        carried = load - flow[i] if top >= 0 else load + flow[i]
        spare = min(spare, rating[feed[i, 1]] * _FITS - _size(carried))
        i = feed[i, 0]
    return spare


@strict_inner_kernel
def _restore_within_capacity(
    tree: Array,
    links: Array,
    limits: tuple,
    carried: Array,
    scratch: tuple,
    restored: Array,
) -> None:
    """Pick up a faulted zone's pieces: the heaviest that fits first, by the roomiest way.

    `feed` (the place and branch that feed each place), `flow` and `room` (what a tie can still
    take) follow each transfer, so that later ones see it. They are put back at the end.
    """
    ends, capacity, rating, rank, place = limits
    feed, flow, room = scratch
    top = links[0, 0]
    shed = carried[top >> 1]
    i = tree[2, top >> 1]
    while i >= 0:
        flow[i] -= shed
        i = tree[2, i]
    while True:
        best, best_end, best_key = -1, 0, (-1.0, 0.0, 0)
        for k in range(len(links)):
            for end in range(2):
                tie, piece, other = links[k, 1], links[k, 2 + end], links[k, 3 - end]
                if piece == LIVE or restored[piece] or not (other == LIVE or restored[other]):
                    continue
                load, near, far = (
                    carried[piece >> 1],
                    place[ends[tie, end]],
                    place[ends[tie, 1 - end]],
                )
                spare = min(capacity[tie] * _FITS - load.real, rating[tie] * _FITS - _size(load))
                spare = min(spare, _spare(rating, feed, flow, near, piece >> 1, load))
                spare = min(spare, _spare(rating, feed, flow, far, np.int64(-1), load))
                while other != LIVE and far >= 0:
                    spare, far = min(spare, room[far] - load.real), feed[far, 0]
                key = (np.rint(load.real * 1e9), np.rint(spare * 1e9), -rank[tie])
                if spare >= 0 and key > best_key:
                    best, best_end, best_key = k, end, key
        if best < 0:
            break
        tie, piece = links[best, 1], links[best, 2 + best_end]
        load, restored[piece] = carried[piece >> 1], True
        i = up = place[ends[tie, 1 - best_end]]
        while i >= 0:
            flow[i] += load
            room[i] -= load.real
            i = feed[i, 0]
        i, branch, through = place[ends[tie, best_end]], tie, load
        room[i] = capacity[tie] * _FITS - load.real
        while True:  # turn the piece around, to hang from the tie
            feed[i, 0], feed[i, 1], flow[i] = up, branch, through
            if i == piece >> 1:
                break
            up, branch, through, i = i, tree[1, i], load - carried[i], tree[2, i]
    for k in range(2 * len(links)):
        i = place[ends[links[k >> 1, 1], k & 1]]
        while i >= 0:
            feed[i, 0], feed[i, 1], flow[i], room[i] = tree[2, i], tree[1, i], carried[i], np.inf
            i = tree[2, i]


@strict_inner_kernel
def _restore_zones(
    tree: Array, links: Array, limits: tuple, carried: Array, scratch: tuple, restored: Array
) -> None:
    """Try every zone of these links, which are in order of their zones."""
    feed, flow, room = scratch
    for i in range(len(carried) if len(links) else 0):
        feed[i, 0], feed[i, 1], flow[i], room[i] = tree[2, i], tree[1, i], carried[i], np.inf
    first = 0
    for k in range(1, len(links) + 1):
        if k == len(links) or links[k, 0] != links[first, 0]:
            _restore_within_capacity(tree, links[first:k], limits, carried, scratch, restored)
            first = k


@strict_inner_kernel
def _undecided(links: Array, always: Array, ever: Array) -> int:
    """Move to the front the links of the zones that must be tried day by day, and count them.

    A zone with one piece need not: if that is picked up at the heaviest loads it `always` is, and
    if not at the lightest it is not `ever`. With several, their order can change the outcome.
    """
    kept = first = 0
    for k in range(1, len(links) + 1):
        if k < len(links) and links[k, 0] == links[first, 0]:
            continue
        piece, alone = max(links[first, 2], links[first, 3]), True
        for j in range(first, k):
            alone &= (
                min(links[j, 2], links[j, 3]) == LIVE and max(links[j, 2], links[j, 3]) == piece
            )
        for j in range(first, first if alone and always[piece] == ever[piece] else k):
            for column in range(4):
                links[kept, column] = links[j, column]
                if column >= 2 and links[j, column] != LIVE:
                    always[links[j, column]] = False
            kept += 1
        first = k
    return kept


@strict_inner_kernel
def _restore_freely(links: Array, restored: Array) -> None:
    """Without limits, a piece is restored if any chain of ties joins it to what is live."""
    spreading = True
    while spreading:
        spreading = False
        for k in range(len(links)):
            a, b = links[k, 2], links[k, 3]
            a_fed, b_fed = a == LIVE or restored[a], b == LIVE or restored[b]
            if a_fed != b_fed:
                restored[b if a_fed else a] = spreading = True


@strict_inner_kernel
def _carry(tree: Array, place: Array, by_bus: Array, carried: Array) -> None:
    """The load behind each place."""
    for bus in range(len(by_bus)):
        carried[place[bus]] = by_bus[bus]
    for i in range(len(carried) - 1, -1, -1):
        if tree[2, i] >= 0:
            carried[tree[2, i]] += carried[i]


@strict_inner_kernel
def _suffer(tree: Array, outcome: tuple, harm: Array, suffered: Array, relief: Array) -> None:
    """For each node, the sum of `harm` over the faults that darken it."""
    _, zone, trip, restored, stress = outcome
    suffered[:], relief[:] = 0.0, 0.0
    for i in range(tree.shape[1]):
        branch, top = tree[1, i], zone[2 * i]
        for m in range(harm.shape[2] if branch >= 0 else 0):
            brief, full = harm[branch, ISOLATION, m], harm[branch, REPAIR, m]
            suffered[trip[2 * i], m] += stress[i] * brief
            suffered[top, m] += stress[i] * (full - brief)
            relief[top, m] += stress[i] * (full - harm[branch, TRANSFER, m])
    for node in range(len(zone)):
        parent = _above(tree, node)
        for m in range(harm.shape[2] if parent >= 0 else 0):
            suffered[node, m] += suffered[parent, m] - restored[node] * relief[zone[parent], m]


@strict_kernel
def expose(
    network: tuple,
    peaks: Array,
    trees: Array,
    states: Array,
    cases: tuple,
    wanted: Array,
    terms: tuple,
    totals: Array,
    causes: Array,
) -> None:
    """Sum `harm[branch, ISOLATION/REPAIR/TRANSFER, measure]` over the faults that each bus suffers.

    `peaks[day, bus]` are the loads at each day's peak; two more rows hold their least real power
    and their greatest size.

    A case is a day and one of `harms`. Where it is `wanted[tree, case]`, each term (bus, measure,
    size, column) adds its size times that sum to `totals[tree, case, column]`. Unless it is empty,
    `causes[branch, measure]` gets what each branch's faults add to all the terms.
    """
    ends, devices, capacity, rating, reference, rank, loading_share, limited = network
    days, harm_of, harms = cases
    term_bus, term_measure, term_size, term_column = terms
    n, measures, transfers = trees.shape[2], harms.shape[3], (capacity >= 0).any()
    place, zone, trip = np.empty(n, np.int32), np.empty(2 * n, np.int32), np.empty(2 * n, np.int32)
    spare_links, restored = np.empty((4 * n, 4), np.int32), np.empty(2 * n, np.bool_)
    carried, stress = np.zeros(n, np.complex128), np.ones(n)
    feed, flow, room = np.empty((n, 2), np.int32), np.empty(n, np.complex128), np.empty(n)
    suffered, relief = np.empty((2 * n, measures)), np.empty((2 * n, measures))
    always, ever = np.empty(2 * n, np.bool_), np.empty(2 * n, np.bool_)
    scratch = feed, flow, room
    limits, outcome = (ends, capacity, rating, rank, place), (place, zone, trip, restored, stress)
    for s in range(len(trees)):
        if not wanted[s].any():
            continue
        tree = trees[s]
        _zones(tree, ends, devices, zone, trip)
        for i in range(n):
            place[tree[0, i]] = i
        count = (
            _links(tree, states[s], ends, capacity, place, zone, spare_links) if transfers else 0
        )
        if count > len(spare_links):
            spare_links = np.empty((2 * count, 4), np.int32)
            _links(tree, states[s], ends, capacity, place, zone, spare_links)
        links = spare_links[:count]
        if limited:
            links = links[np.argsort(links[:, 0])]
            always[:] = ever[:] = False
            if wanted[s].sum() > 4:
                for row, outcomes in ((-1, always), (-2, ever)):
                    _carry(tree, place, peaks[row], carried)
                    _restore_zones(tree, links, limits, carried, scratch, outcomes)
                links = links[: _undecided(links, always, ever)]
        else:
            restored[:] = False
            _restore_freely(links, restored)
        for case in range(len(days)):
            if not wanted[s, case]:
                continue
            if limited or loading_share:
                _carry(tree, place, peaks[days[case]], carried)
            for i in range(n if loading_share else 0):
                stress[i] = 1 + loading_share * (_size(carried[i]) / reference[tree[1, i]] - 1)
            if limited:
                for node in range(2 * n):
                    restored[node] = always[node]
                _restore_zones(tree, links, limits, carried, scratch, restored)
            _suffer(tree, outcome, harms[harm_of[case]], suffered, relief)
            for k in range(len(term_bus)):
                node = 2 * place[term_bus[k]] + 1
                totals[s, case, term_column[k]] += term_size[k] * suffered[node, term_measure[k]]
            if len(causes):
                _blame(tree, outcome, harms[harm_of[case]], terms, causes)


@strict_kernel
def _blame(tree: Array, outcome: tuple, harm: Array, terms: tuple, causes: Array) -> None:
    """The same sum as in `expose`, gathered by the branch that fails."""
    place, zone, trip, restored, stress = outcome
    below, saved = np.zeros((len(zone), harm.shape[2])), np.zeros((len(zone), harm.shape[2]))
    for k in range(len(terms[0])):
        below[2 * place[terms[0][k]] + 1, terms[1][k]] += terms[2][k]
    for node in range(len(zone) - 1, -1, -1):
        parent = _above(tree, node)
        for m in range(harm.shape[2] if parent >= 0 else 0):
            below[parent, m] += below[node, m]
            saved[zone[parent], m] += restored[node] * below[node, m]
    for i in range(tree.shape[1]):
        branch, top = tree[1, i], zone[2 * i]
        for m in range(harm.shape[2] if branch >= 0 else 0):
            causes[branch, m] += stress[i] * (
                harm[branch, ISOLATION, m] * (below[trip[2 * i], m] - below[top, m])
                + harm[branch, REPAIR, m] * (below[top, m] - saved[top, m])
                + harm[branch, TRANSFER, m] * saved[top, m]
            )
