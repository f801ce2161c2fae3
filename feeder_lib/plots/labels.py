"""Put each label where it covers least."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import offset_copy

from feeder_lib.network.grid import Array
from feeder_lib.plots.style import owner, plain

_CELL = 1.5  # points
_PAD = 40  # cells around the axes
_SIDES = ((0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0))
_LINE, _MARK, _LABEL, _OUTSIDE = 1.0, 3.0, 6.0, 0.5
_LONGEST = 24  # characters


class Labels:
    """A coarse map of the ink on axes that show `low` to `high` at `scale` points to the unit."""

    def __init__(self, ax: Axes, low: Array, high: Array, scale: Array) -> None:
        self.ax, self.low, self.scale = ax, low, scale
        self.ink = np.full(self._cells(high) + _PAD, _OUTSIDE)
        self.ink[_PAD:-_PAD, _PAD:-_PAD] = 0

    def _cells(self, points: Array) -> Array:
        return np.rint((points - self.low) * self.scale / _CELL).astype(int) + _PAD

    def _box(self, centre: Array, half: Array) -> Array:
        (x0, y0), (x1, y1) = np.rint([centre - half, centre + half]).astype(int).clip(min=0)
        return self.ink[x0 : x1 + 1, y0 : y1 + 1]

    def avoid_lines(self, paths: list[Array]) -> None:
        starts = self._cells(np.concatenate([path[:-1] for path in paths]))
        spans = self._cells(np.concatenate([path[1:] for path in paths])) - starts
        counts = abs(spans).max(axis=1) + 1
        line = np.repeat(np.arange(len(counts)), counts)
        share = (np.arange(len(line)) - (counts.cumsum() - counts)[line]) / counts[line]
        x, y = np.rint(starts[line] + share[:, None] * spans[line]).astype(int).T
        self.ink[x, y] = _LINE

    def avoid_marks(self, points: Array, size: float) -> None:
        reach = int(size / 2 / _CELL)
        x, y = self._cells(points).T
        for dx, dy in np.ndindex(2 * reach + 1, 2 * reach + 1):
            self.ink[x + dx - reach, y + dy - reach] = _MARK

    def add(
        self, point: Array, text: object, size: float, gap: float, must: bool, **style: Any
    ) -> None:
        """Write beside a point, `gap` points away. Unless it `must`, not over another label."""
        text = str(text) if len(str(text)) <= _LONGEST else f"{str(text)[:11]}…{str(text)[-12:]}"
        half = np.array([0.33 * size * len(text), 0.4 * size])
        sides = np.array(_SIDES)
        shifts = sides * (half + gap * np.where(sides.all(axis=1, keepdims=True), 0.75, 1))
        boxes = [self._box(self._cells(point) + shift / _CELL, half / _CELL) for shift in shifts]
        best = int(np.argmin([box.sum() + 0.3 * i for i, box in enumerate(boxes)]))
        if not must and boxes[best].max() >= _LABEL:
            return
        if must and boxes[best].max() >= _LINE:
            style["bbox"] = {"facecolor": "white", "edgecolor": "none", "pad": 0.3, "alpha": 0.85}
        boxes[best][:] = _LABEL
        dx, dy = shifts[best]
        beside = offset_copy(self.ax.transData, owner(self.ax), dx, dy - 0.36 * size, "points")
        label = self.ax.text(*point, plain(text), size=size, ha="center", transform=beside, **style)
        label.set_in_layout(False)
