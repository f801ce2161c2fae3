"""The cheapest path through a table of costs, `[period, state]`, under the operator's rules."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from feeder_lib.errors import TooLargeError
from feeder_lib.network.grid import Array
from feeder_lib.scheduling import recursions
from feeder_lib.scheduling.study import Study, distances

_MOST_LINKS = 60_000_000
_MOST_LABELS = 250_000_000  # 4 GB
_NOISE = 1e-12  # a relative saving that is rounding, and no reason to switch


class Graph(NamedTuple):
    """Ways from state to state. Relaxing the links once, in order, finds the cheapest of each."""

    nodes: int  # the states come first
    source: Array
    target: Array
    price: Array
    exchanges: Array


def pair_graph(study: Study, states: Array) -> Graph:
    """A link from every state to every other."""
    operations, cost = distances(states, states, study.price)
    source, target = np.nonzero(operations)
    return _graph(
        len(states), source, target, cost[source, target], operations[source, target] // 2
    )


def _graph(nodes: int, source: Array, target: Array, price: Array, exchanges: Array) -> Graph:
    source, target, exchanges = (a.astype(np.int32) for a in (source, target, exchanges))
    return Graph(nodes, source, target, price, exchanges)


def subset_graph(study: Study, states: Array, most_links: int = _MOST_LINKS) -> Graph | None:
    """The same distances in far fewer links: close switches one at a time, down to those that two
    states share, then open others. The nodes between are the subsets of the states' open switches.
    States that differ in many switches have many subsets: past `most_links` the answer is None.
    """
    moves = np.bincount(states.ravel()) < len(states)
    level = states[moves[states]].reshape(len(states), -1)
    first = 0
    down: list[tuple[Array, Array, Array]] = []
    while width := level.shape[1]:
        if level.size + sum(len(links[0]) for links in down) > most_links // 2:
            return None
        smaller = np.vstack([np.delete(level, column, axis=1) for column in range(width)])
        name = np.zeros(len(smaller), np.int64)
        for column in smaller.T:
            name = pd.factorize(name * study.grid.n_branches + column)[0]
        above = first + np.tile(np.arange(len(level)), width)
        first += len(level)
        down.append((above, first + name, study.price[level.T.ravel()]))
        level = smaller[np.unique(name, return_index=True)[1]]
    links = [*down, *((below, above, price) for above, below, price in reversed(down))]
    source, target, price = (np.concatenate(part) for part in zip(*links, strict=True))
    return _graph(first + 1, source, target, price, np.arange(len(source)) < len(source) // 2)


def chooser(study: Study, states: Array) -> Callable[[Array], Array | None]:
    """`best_path` among these states, for one table of costs after another."""
    pairs = len(states) ** 2
    graph = subset_graph(study, states, min(pairs, _MOST_LINKS)) if len(states) > 1 else None
    if graph is None and pairs > _MOST_LINKS:
        raise TooLargeError("The states differ in too many switches at once for 'exact'.")
    return partial(best_path, study, states, graph=graph)


def best_path(
    study: Study, states: Array, costs: Array, graph: Graph | None = None
) -> Array | None:
    """The row of `states` for each period, or None if the rules leave no admissible path.

    `states` are distinct, and include the study's start if it has one.
    """
    lowest = costs.min(axis=1)
    if not np.isfinite(lowest).all():
        return None
    if not study.restricted and not study.price.any():
        return at_will(costs, row_of(states, study.start))
    noise = _NOISE * abs(lowest).sum()
    if graph is None and not study.restricted:
        return _plain(study, states, costs, noise)
    graph = graph or pair_graph(study, states)
    graph = graph._replace(price=graph.price + noise * graph.exchanges)
    path = _solve(study, states, costs, graph, layers=1)
    if path is None or study.allows(states[path]):
        return path
    assert study.max_operations is not None
    if study.max_operations < 2:  # no exchange is allowed
        graph = _graph(len(states), *np.empty((4, 0)))
    return _solve(study, states, costs, graph, layers=study.max_operations // 2 + 1)


def _plain(study: Study, states: Array, costs: Array, noise: float) -> Array:
    """The paper's DP, over the full matrix of switching costs."""
    matrix = distances(states, states, study.price + noise)[1]
    start, path = row_of(states, study.start), np.empty(len(costs), np.int64)
    recursions.forward(
        costs, matrix, np.zeros(len(states)) if start is None else matrix[start].copy(), path
    )
    return path


def row_of(states: Array, state: Array | None) -> int | None:
    return None if state is None else int(np.flatnonzero((states == state).all(axis=1))[0])


def _solve(study: Study, states: Array, costs: Array, graph: Graph, layers: int) -> Array | None:
    """One layer counts no operations; with more, layer k has made k exchanges this year."""
    periods, count = costs.shape
    ring = int((study.release - np.arange(periods)).max())
    if count * layers * (ring + 4) > _MOST_LABELS:
        raise TooLargeError("max_operations and min_hold_h need too much memory for 'exact' here.")
    free, start = np.full((count, layers), np.inf), row_of(states, study.start)
    free[slice(None) if start is None else start, 0] = 0
    trail = np.tile(np.array([0, -1], np.int32), (count, layers, 1))
    held, held_trail = (
        np.full((ring, count, layers), np.inf),
        np.zeros((ring, count, layers, 2), np.int32),
    )
    labels = free, trail, held, held_trail, np.zeros(count), np.full(count, -1)
    runs, used, done = np.empty((2 * free.size, 3), np.int32), 0, 0
    stride = max(1, 200_000_000 // ((len(graph.source) + count) * layers))  # to hear an interrupt
    rules = study.year.astype(np.int64), study.release.astype(np.int64)
    while done < periods:
        if used + free.size > len(runs):
            runs = np.vstack([runs, runs])
        stop = min(done + stride, periods)
        done, used = recursions.advance(costs, done, stop, tuple(graph), rules, labels, runs, used)
    state, layer = np.unravel_index(free.argmin(), free.shape)
    if free[state, layer] == np.inf:
        return None
    path, (entered, row) = np.full(periods, state), trail[state, layer]
    while row >= 0:
        left = entered
        state, entered, row = runs[row]
        path[:left] = state
    return path


def at_will(costs: Array, start: int | None = None) -> Array:
    """The cheapest state of each period; on a tie, the one before."""
    path, state = costs.argmin(axis=1), start
    for period, best in enumerate(path.tolist()):
        lowest = costs[period, best]
        if state is None or not costs[period, state] <= lowest + _NOISE * abs(lowest):
            state = best
        path[period] = state
    return path


def best_fixed(study: Study, states: Array, costs: Array) -> int:
    """The cheapest state to hold throughout, with the way to it from the start; failing that, the
    state that is admissible in most periods.
    """
    totals = costs.sum(axis=0)
    if study.start is not None:
        operations, cost = (part[0] for part in distances(study.start[None], states, study.price))
        cap = np.inf if study.max_operations is None else study.max_operations
        totals = np.where(operations <= cap, totals + cost, np.inf)
    return int(totals.argmin() if totals.min() < np.inf else np.isinf(costs).sum(axis=0).argmin())
