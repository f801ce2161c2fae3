"""Lead ties through the lanes between rows and columns, around buses and other lines."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from feeder_lib.network.grid import Array

_CELLS = np.array([4, 2])  # to a column and to a row
_MARGIN = np.array([4, 2])
_ACROSS, _DOWN = 0, 1
# Costs, in columns of length:
_BEND, _CROSSING, _BESIDE, _ON_TIE, _ON_LINE = 0.8, 0.9, 0.06, 4.0, 20.0


class Lanes:
    """A fine grid with one layer for each direction, and what it costs to pass each cell."""

    def __init__(self, buses: Array, lines: list[Array]) -> None:
        self.origin = buses.min(axis=0) * _CELLS - _MARGIN
        shape = (2, *(self._cells(buses.max(axis=0)) + _MARGIN + 1))
        self.cost, self.taken = np.zeros(shape), np.zeros(shape[1:], int)
        self.cost[_ACROSS, :, ::2] = self.cost[_DOWN, ::4] = _BESIDE / 3  # prefer the lanes
        self.bars: dict[tuple[int, int], tuple[int, int]] = {}  # the rows that a bus reaches
        for line in map(self._cells, lines):
            self._occupy(line, _ON_LINE)
            if len(line) == 3:
                (x, y), row = line[0], line[1, 1]
                first, last = self.bars.get((x, y), (y, y))
                self.bars[x, y] = min(first, row), max(last, row)
            x, y = (line[-2] + line[-1]) // 2
            self.cost[:, x, y] += _ON_TIE  # the place of its switch
        x, y = self._cells(buses).T
        self.cost[:, x, y], self.taken[x, y] = 2 * _ON_LINE, 2
        self.node = node = np.arange(self.cost.size, dtype=np.int32).reshape(shape)
        steps: tuple[tuple[Any, Any, float], ...] = (
            (node[_ACROSS, :-1], node[_ACROSS, 1:], 1 / _CELLS[0]),
            (node[_DOWN, :, :-1], node[_DOWN, :, 1:], 1 / _CELLS[1]),
            (node[_ACROSS], node[_DOWN], _BEND),
        )
        self.tails = np.concatenate([tail.ravel() for tail, _, _ in steps])
        self.heads = np.concatenate([head.ravel() for _, head, _ in steps])
        self.lengths = np.concatenate([np.full(a.size, length) for a, _, length in steps])

    def _cells(self, points: Array) -> Array:
        return np.rint(points * _CELLS - self.origin).astype(int)

    def _points(self, cells: Array) -> Array:
        return (cells + self.origin) / _CELLS

    def _occupy(self, corners: Array, along: float) -> None:
        for a, b in pairwise(corners):
            (x0, y0), (x1, y1) = np.minimum(a, b), np.maximum(a, b) + 1
            way = _DOWN if a[0] == b[0] else _ACROSS
            for layer, cost in ((way, along), (1 - way, _CROSSING)):
                run = self.cost[layer, x0:x1, y0:y1]
                np.maximum(run, cost, out=run)
            if way == _DOWN:
                self.cost[way, max(x0 - 1, 0) : x1 + 1, y0:y1] += _BESIDE
            self.taken[x0:x1, y0:y1] += 1
        self.taken[tuple(corners[1:-1].T)] -= 1  # a corner is in two pieces of one line

    def route(self, start: Array, end: Array) -> Array:
        """Every point of the cheapest way between two buses, which later ways then avoid."""
        cost, ends = self.cost.ravel().copy(), []
        for x, y in self._cells(np.array([start, end])):
            first, last = self.bars.get((x, y), (y, y))
            ends.append(self.node[:, x, first : last + 1].ravel())
            cost[ends[-1]] = 2 * _BEND  # a tie may join a bus's riser, but the bus is better
            cost[self.node[:, x, y]] = 0
        weights = self.lengths + (cost[self.tails] + cost[self.heads]) / 2
        graph = csr_array((weights, (self.tails, self.heads)), (cost.size, cost.size))
        far, previous, _ = dijkstra(graph, False, ends[0], True, min_only=True)
        way = [ends[1][far[ends[1]].argmin()]]
        while previous[way[-1]] >= 0:
            way.append(previous[way[-1]])
        cells = np.column_stack(np.unravel_index(way[::-1], self.cost.shape)[1:])
        cells = cells[np.r_[True, np.diff(cells, axis=0).any(axis=1)]]
        self._occupy(corners(cells), _ON_TIE)
        if len(cells) <= 5:  # its switch has only the middle to stand on
            x, y = cells[len(cells) // 2]
            self.cost[:, x, y] += _ON_LINE
        return self._points(cells)

    def clear_spots(self, ways: list[Array]) -> list[Array]:
        """On each way, a point for its switch: near the middle, and away from everything else."""
        spots: list[Array] = []
        for way in ways:
            cells = self._cells(way)
            low, high = np.maximum(cells.min(axis=0) - 4, 0), cells.max(axis=0) + 5
            others = self.taken[low[0] : high[0], low[1] : high[1]].copy()
            x, y = (cells - low).T
            others[x, y] -= 1
            room = distance_transform_edt(others == 0, 1 / _CELLS)[x, y].clip(max=0.75)
            for spot in spots:
                room = np.minimum(room, np.hypot(*(way - spot).T) / 2)
            between = way[:, 0] % 1 == 0.5  # two columns, and so clear of the buses' names
            best = np.argmax(room + 0.08 * between - 0.2 * abs(np.linspace(-1, 1, len(way))))
            spots.append(way[best])
        return spots


def corners(way: Array) -> Array:
    """A way's two ends and the points where it turns."""
    steps = np.sign(np.diff(way, axis=0))
    return way[np.r_[True, np.diff(steps, axis=0).any(axis=1), True]]
