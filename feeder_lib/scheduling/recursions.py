"""The two dynamic programmes, compiled. Cost tables are `[period, state]`."""

import numpy as np

from feeder_lib.network.grid import Array
from feeder_lib.support.compiling import strict_kernel


@strict_kernel
def forward(costs: Array, switching: Array, first: Array, path: Array) -> float:
    """Shariatkhah and others, eq. (8). Fills `path` and returns its cost."""
    periods, states = costs.shape
    least = np.empty((periods, states))
    least[0] = first + costs[0]
    for p in range(1, periods):
        arriving = np.full(states, np.inf)
        for before in range(states):
            so_far, row = least[p - 1, before], switching[before]
            for after in range(states):
                cost = so_far + row[after]
                arriving[after] = cost if cost < arriving[after] else arriving[after]
        least[p] = arriving + costs[p]
    path[-1] = least[-1].argmin()
    for p in range(periods - 1, 0, -1):
        ways = least[p - 1] + switching[:, path[p]]
        path[p - 1] = path[p] if ways[path[p]] <= ways.min() else ways.argmin()  # stay, on a tie
    return least[-1, path[-1]]


@strict_kernel
def _collapse(cost: Array, trail: Array) -> None:
    """A new year: no operations are spent yet."""
    for state in range(len(cost)):
        best = cost[state].argmin()
        cost[state, 0] = cost[state, best]
        trail[state, 0, 0], trail[state, 0, 1] = trail[state, best, 0], trail[state, best, 1]
        cost[state, 1:] = np.inf


@strict_kernel
def advance(
    costs: Array,
    first: int,
    stop: int,
    graph: tuple,
    rules: tuple,
    labels: tuple,
    runs: Array,
    used: int,
) -> tuple[int, int]:
    """Carry the DP of `dp.best_path` from period `first` toward `stop`.

    Labels are by state and by exchanges spent this year. `free` holds the cheapest way to be in a
    state and free to leave it; `held` holds, in a ring, the ways that entered it too recently.
    A label's trail is the period when it entered and the row of `runs` that it came from; a row
    of `runs` is (state, period entered, previous row). Only labels that others follow get a row,
    so memory does not grow with periods × states.

    Returns the period reached, which is earlier if `runs` may overflow, and the rows now used.
    """
    nodes, source, target, price, exchanges = graph
    year, release = rules
    free, free_trail, held, held_trail, spent, last_barred = labels
    states, layers = free.shape
    reach, origin = np.empty((nodes, layers)), np.empty((nodes, layers), np.int32)
    row_of = np.empty(states * layers, np.int32)
    for p in range(first, stop):
        if used + states * layers > len(runs):
            return p, used
        if p and year[p] != year[p - 1]:
            _collapse(free, free_trail)
            for slot in range(len(held)):
                _collapse(held[slot], held_trail[slot])
        reach[states:], row_of[:] = np.inf, -1
        for s in range(states):
            for k in range(layers):
                reach[s, k], origin[s, k] = free[s, k], s * layers + k
        for e in range(len(source)):
            a, b, shift = source[e], target[e], exchanges[e] if layers > 1 else 0
            for k in range(layers - shift):
                if reach[a, k] + price[e] < reach[b, k + shift]:
                    reach[b, k + shift], origin[b, k + shift] = reach[a, k] + price[e], origin[a, k]
        slot = p % len(held)
        for s in range(states):
            for k in range(layers):
                held[slot, s, k] = np.inf
                if reach[s, k] < free[s, k] and costs[p, s] < np.inf:
                    label = origin[s, k]
                    if row_of[label] < 0:
                        before, layer = label // layers, label % layers
                        runs[used, 0] = before
                        runs[used, 1], runs[used, 2] = (
                            free_trail[before, layer, 0],
                            free_trail[before, layer, 1],
                        )
                        row_of[label], used = used, used + 1
                    held[slot, s, k] = reach[s, k] - spent[s]
                    held_trail[slot, s, k, 0], held_trail[slot, s, k, 1] = p, row_of[label]
        for s in range(states):
            for k in range(layers):
                free[s, k] += costs[p, s]
            if costs[p, s] < np.inf:
                spent[s] += costs[p, s]
            else:
                last_barred[s] = p
        for entered in range(max(0, p + 1 - len(held)), p + 1):
            slot = entered % len(held)
            for s in range(states if release[entered] == p + 1 else 0):
                for k in range(layers if last_barred[s] < entered else 0):
                    if held[slot, s, k] + spent[s] < free[s, k]:
                        free[s, k] = held[slot, s, k] + spent[s]
                        free_trail[s, k, 0], free_trail[s, k, 1] = (
                            entered,
                            held_trail[slot, s, k, 1],
                        )
    return stop, used
