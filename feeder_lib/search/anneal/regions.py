"""A region is a set of ties whose loops overlap. The annealer reheats one region at a time."""

import numpy as np

from feeder_lib.search.anneal.forest import (
    LOSS,
    OUTAGE,
    Forest,
    Model,
    Scratch,
    unit_of,
)
from feeder_lib.search.anneal.loops import trace_loop
from feeder_lib.search.anneal.pricing import breaks_limits
from feeder_lib.support.compiling import strict_inner_kernel


@strict_inner_kernel
def choose_region(m: Model, f: Forest, s: Scratch, rng: np.random.Generator, wanted: int) -> int:
    """Put ties whose loops overlap first in the region, and return how many there are.

    The region grows from a random tie; by preference, one that is outside the limits.
    """
    region, marks, paths, total = s.region, s.marks, s.paths, len(f.ties)
    for bus in range(len(marks)):
        marks[bus] = False
    for _ in range(1 + int(rng.random() * total)):
        i = int(rng.random() * total)
        region[0], region[i] = region[i], region[0]
        if breaks_limits(m, f, np.int64(region[0])):
            break
    size, untried = 0, 0  # the ties from `size` up to `untried` do not touch the region as it is
    while untried < total and size < wanted:
        i = untried + int(rng.random() * (total - untried)) if size else 0
        region[untried], region[i] = region[i], region[untried]
        tie = m.line[f.ties[region[untried]]]
        lengths, touches = trace_loop(f.up, tie.a, tie.b, paths), size == 0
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
def cost_of_a_tie(m: Model, f: Forest, s: Scratch, size: int) -> float:
    """The scale of a region's costs: its units' cost, shared among the ties that end on them."""
    ends, cost = s.tally, 0.0
    for unit in range(len(ends)):
        ends[unit, 0] = ends[unit, 1] = 0
    for i in range(len(f.ties)):
        tie = m.line[f.ties[s.region[i]]]
        for bus in (tie.a, tie.b):
            unit = unit_of(m.line, f.up, f.via, bus)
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
