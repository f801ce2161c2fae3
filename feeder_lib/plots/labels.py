"""Put each label where it covers least.

Labels are drawn as cached outlines, all in one go: as `Text` they would take most of the time.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D

from feeder_lib.network.grid import Array
from feeder_lib.plots.style import owner

_CELL = 1.5  # points
_PAD = 60  # cells around the axes
_CORNERS = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1)])
# From the best place to the worst: on which side the label lies, and how far off, in gaps.
_SIDES = np.array([(0, 1), (0, -1), *_CORNERS, (1, 0), (-1, 0), *_CORNERS])
_GAPS = np.array([1, 1, *[0.75] * 4, 1, 1, *[1.3] * 4])[:, None]
_LINE, _MARK, _LABEL, _OUTSIDE = 1.0, 3.0, 6.0, 0.5
_LONGEST = 24  # characters
_FACES: dict[str, dict[str, Any]] = {
    "plain": {},
    "bold": {"weight": "bold"},
    "italic": {"style": "italic"},
}


class Names(PathCollection):
    """Drawn labels, and what they say."""

    texts: list[str]


class Labels:
    """A coarse map of the ink on axes that show `low` to `high` at `scale` points to the unit."""

    def __init__(self, ax: Axes, low: Array, high: Array, scale: Array) -> None:
        self.ax, self.low, self.scale = ax, low, scale
        self.ink = np.full(self._cells(high) + _PAD, _OUTSIDE, np.float32)
        self.ink[_PAD:-_PAD, _PAD:-_PAD] = 0
        self.ink[: _PAD - 4], self.ink[4 - _PAD :] = _MARK, _MARK  # off the page

    def _cells(self, points: Array) -> Array:
        return np.rint((points - self.low) * self.scale / _CELL).astype(int) + _PAD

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

    def write(
        self, points: Array, ids: Array, gaps: Any, size: float, face: str, **style: Any
    ) -> None:
        """Name points from `gaps` away, in points. A plain name is left out rather than overlap."""
        glyphs = [_outline(str(name), face) for name in ids]
        halves = np.reshape([(width / 2, 0.4) for *_, width in glyphs], (-1, 1, 2)) * size
        shifts = _SIDES * (halves + np.reshape(gaps, (-1, 1, 1)) * _GAPS)  # [label, side, x/y]
        edges = np.stack([shifts - halves, shifts + halves], axis=2) / _CELL
        edges = np.rint(edges + self._cells(points)[:, None, None]).astype(int).clip(min=0)
        shapes, placed, backs, backed = [], [], [], []
        for i, (outline, codes, _) in enumerate(glyphs):
            side, box = self._emptiest(edges[i].tolist())
            covered = box.max(initial=0)
            if face == "plain" and covered >= _LABEL:
                continue
            if face != "plain" and covered >= _LINE:
                backs.append(Path(_CORNERS[[0, 1, 3, 2]] * (halves[i] + 0.5) + shifts[i, side]))
                backed.append(i)
            box[:] = _LABEL
            shapes.append(Path(outline * size + shifts[i, side], codes))
            placed.append(i)
        if backs:
            self._draw(backs, points[backed], facecolor="white", alpha=0.85, zorder=3.5)
        if shapes:
            self._draw(shapes, points[placed], zorder=6, **style).texts = [*map(str, ids[placed])]

    def _emptiest(self, corners: list[Any]) -> tuple[int, Array]:
        """Which of several boxes holds the least ink, and that ink."""
        boxes = []
        for (x0, y0), (x1, y1) in corners:
            boxes.append(self.ink[x0 : x1 + 1, y0 : y1 + 1])
            if not boxes[-1].any():
                return len(boxes) - 1, boxes[-1]
        best = int(np.argmin([box.sum() + 0.3 * i for i, box in enumerate(boxes)]))
        return best, boxes[best]

    def _draw(self, shapes: list[Path], offsets: Array, **style: Any) -> Names:
        names = Names(shapes, offsets=offsets, offset_transform=self.ax.transData, lw=0, **style)
        names.set_transform(Affine2D().scale(1 / 72) + owner(self.ax).dpi_scale_trans)
        names.set(clip_on=False, in_layout=False, snap=False)
        self.ax.add_collection(names, autolim=False)
        return names


@lru_cache(maxsize=4096)
def _outline(text: str, face: str) -> tuple[Array, Any, float]:
    """The path of a text of size 1 around its centre, and its width. It is never a formula."""
    text = " ".join(text.split())
    if len(text) > _LONGEST:
        text = f"{text[: _LONGEST // 2 - 1]}…{text[-_LONGEST // 2 :]}"
    corners, codes = text_to_path.get_text_path(FontProperties(**_FACES[face]), text, ismath=False)
    points = np.reshape(corners, (-1, 2)) / text_to_path.FONT_SCALE
    width = float(points[:, 0].max(initial=0)) + 0.06
    return points - [width / 2, 0.36], codes, width
