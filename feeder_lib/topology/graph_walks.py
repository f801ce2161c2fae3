"""Compiled graph walks."""

import numpy as np

from feeder_lib.network.grid import Array
from feeder_lib.support.compiling import kernel


@kernel
def grow_trees(
    source: Array,
    ends: Array,
    start: Array,
    edges: Array,
    states: Array,
    trees: Array,
    radial: Array,
) -> None:
    """Walk each state depth first from the sources. Unreached places keep bus -1.

    States of unequal length may be stacked by filling them up with -1.
    """
    n = len(source)
    is_open = np.zeros(len(ends) + 1, np.bool_)
    seen = np.empty(n, np.bool_)
    stack = np.empty((n, 3), np.int32)
    for s in range(len(states)):
        for branch in states[s]:
            is_open[branch] = True
        top, placed, looped = 0, 0, False
        for bus in range(n - 1, -1, -1):
            seen[bus] = source[bus]
            if source[bus]:
                stack[top, 0], stack[top, 1], stack[top, 2] = bus, -1, -1
                top += 1
        while top:
            top -= 1
            bus, via = stack[top, 0], stack[top, 1]
            trees[s, 0, placed], trees[s, 1, placed], trees[s, 2, placed] = bus, via, stack[top, 2]
            for k in range(start[bus + 1] - 1, start[bus] - 1, -1):
                branch = edges[k]
                if is_open[branch] or branch == via:
                    continue
                other = ends[branch, 0] + ends[branch, 1] - bus
                if seen[other]:
                    looped = True
                else:
                    seen[other] = True
                    stack[top, 0], stack[top, 1], stack[top, 2] = other, branch, placed
                    top += 1
            placed += 1
        for place in range(placed, n):
            trees[s, 0, place] = trees[s, 1, place] = trees[s, 2, place] = -1
        radial[s] = placed == n and not looped
        for branch in states[s]:
            is_open[branch] = False


@kernel
def close_in_order(source: Array, ends: Array, orders: Array, states: Array) -> None:
    """Kruskal's algorithm: close branches in each order, and list those that would make a loop."""
    n, first = len(source), np.argmax(source)
    group = np.empty(n, np.int32)
    for s in range(len(orders)):
        for bus in range(n):
            group[bus] = first if source[bus] else bus
        left_open = 0
        for branch in orders[s]:
            a, b = ends[branch, 0], ends[branch, 1]
            while group[a] != a:
                group[a] = group[group[a]]
                a = group[a]
            while group[b] != b:
                group[b] = group[group[b]]
                b = group[b]
            if a == b:
                states[s, left_open] = branch
                left_open += 1
            else:
                group[a] = b
