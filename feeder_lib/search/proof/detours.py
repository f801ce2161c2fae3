"""What it would cost to leave a path for another state, and come back.

This only guides which cells of a table are refined first. No proof rests on it.
"""

from typing import NamedTuple

import numpy as np

from feeder_lib.network.grid import Array


class Fares(NamedTuple):
    price: Array  # of one operation, by branch
    start: int | None  # a row of the states


def fare(fares: Fares, states: Array, path: Array) -> float:
    """What a path pays for switching."""
    rows = np.r_[path[0] if fares.start is None else fares.start, path]
    changes = np.flatnonzero(np.diff(rows))
    return sum(fares.price[np.setxor1d(*states[rows[i : i + 2]])].sum() for i in changes)


def detours(fares: Fares, states: Array, costs: Array, path: Array, rows: Array) -> Array:
    """`[period, row]`: the least that the path's cost rises if it holds that state in a run of
    periods that includes this one. `costs` are `[period, state]`.
    """
    visited, turn = np.unique(
        np.r_[path[0] if fares.start is None else fares.start, path], return_inverse=True
    )
    apart, among = (
        _distances(states[visited], states[some], fares.price) for some in (rows, visited)
    )
    paid = among[turn[:-1], turn[1:]]  # by the path, as each period begins
    extra = costs[:, rows] - (costs[np.arange(len(path)), path] + paid)[:, None]
    until, onward = np.empty(extra.shape), np.zeros(len(rows))
    until[0] = extra[0] + (0 if fares.start is None else apart[turn[0]])
    for period in range(1, len(path)):
        until[period] = extra[period] + np.minimum(until[period - 1], apart[turn[period]])
    for period in range(len(path) - 1, 0, -1):
        onward = np.minimum(onward + extra[period], apart[turn[period + 1]] - paid[period])
        until[period - 1] += onward
    return until


def _distances(few: Array, many: Array, price: Array) -> Array:
    """`[one of the few, one of the many]`: the cost of switching between two states."""
    signed = np.tile(price, (len(few), 1))
    signed[np.arange(len(few))[:, None], few] *= -1
    return price[few].sum(axis=1)[:, None] + sum(signed[:, column] for column in many.T)
