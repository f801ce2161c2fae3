"""The single-line diagram."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path

from feeder_lib.costs.breaches import labels
from feeder_lib.network import Id, Network
from feeder_lib.network.grid import Array
from feeder_lib.plots.colouring import UNFED, Colouring, by_feeder, by_value, span_of, values_of
from feeder_lib.plots.labels import Labels
from feeder_lib.plots.layout import Layout, layout_of
from feeder_lib.plots.style import COLOURS, GREY, INK, Picture, heading, owner, plain, words
from feeder_lib.topology import Tree

_WIDTH, _TALLEST, _TITLE, _KEY, _SCALE = 10.0, 9.0, 0.35, 0.45, 0.95  # inches
_MOST_LABELS = 80
_SCALES = {"unserved_kw": "Unserved after a fault here (kW)"}
_HIGHLIGHT, _LOOP, _FAULT = "#FAF0A0", "#F5B99B", "#C01818"
_WAVE = Path([(-1, 0), (-0.5, 1.1), (0, 0), (0.5, -1.1), (1, 0)], [Path.MOVETO] + [Path.CURVE3] * 4)
_IN_SOURCE: dict[str, Any] = {"marker": _WAVE, "fillstyle": "none", "color": INK, "ls": "none"}
_HOLLOW = {"markerfacecolor": "white", "markeredgecolor": INK}
# Each symbol's look, and its size as a multiple of a bus's dot.
_SYMBOLS: dict[str, tuple[dict[str, Any], float]] = {
    "breaker": ({"marker": "s", "color": INK}, 1.1),
    "fuse": ({"marker": "d", **_HOLLOW}, 1.1),
    "switch": ({"marker": (2, 2, -35), "color": INK}, 2.0),
    "open switch": ({"marker": "s", **_HOLLOW}, 1.45),
    "fault": ({"marker": "X", "markerfacecolor": _FAULT, "markeredgecolor": "white"}, 2.4),
    "generation": ({"marker": "^", **_HOLLOW}, 1.5),
    "source": ({"marker": "o", **_HOLLOW}, 3.0),
}


def diagram(
    net: Network,
    open_switches: Iterable[Id] | None = None,
    colour: str | pd.Series = "feeder",
    *,
    label: str = "",
    span: tuple[float, float] | None = None,
    highlight: Iterable[Id] = (),
    failed: Iterable[Id] = (),
    bus_labels: bool | None = None,
    names: bool = False,
    coordinates: bool = True,
    title: str = "",
    ax: Axes | None = None,
) -> Figure:
    """The network as a single-line diagram. Buses stay where they are when switches move.

    colour: "feeder", "voltage", "loading", "current", "loss", or a Series whose index is named
        `bus` or `branch`, as the tables of results are. `label` and `span` set its scale.
    highlight: branches to mark, such as a loop.
    failed: branches to mark with a cross, as those of a fault.
    bus_labels: whether to name the buses; by default, if there is room.
    names: whether to call buses and branches by their `name`, where they have one, and not by id.
    coordinates: whether to use the network's `x` and `y`, where it has them.

    Buses without supply are grey. A state with loops can be drawn by feeder, and shows them.
    """
    layout, tree = layout_of(net, coordinates), _tree(net, open_switches)
    values = values_of(net, tree, colour)
    colours = by_feeder(tree, layout) if values is None else by_value(tree, values, span)
    marked = net._state(highlight)
    if ax is None:
        (ax,) = _page(layout, 1, bool(title), values is not None)
    heading(ax, title)
    drawing = _Drawing(ax, net, tree, layout, names)
    drawing.draw(colours, marked, bus_labels, net._state(failed))
    drawing.add_key()
    if values is not None:
        _add_scale(ax, colours, label or _SCALES.get(str(values.name)) or words(values.name))
    return owner(ax)


def before_after(
    net: Network,
    after: Iterable[Id],
    before: Iterable[Id] | None = None,
    colour: str = "feeder",
    *,
    titles: tuple[str, str] = ("Before", "After"),
    coordinates: bool = True,
) -> Figure:
    """Two states on one layout and one colour scale, with the switches that move highlighted."""
    layout = layout_of(net, coordinates)
    trees = [_tree(net, state) for state in (before, after)]
    values = [each for tree in trees if (each := values_of(net, tree, colour)) is not None]
    moved = np.setxor1d(trees[0].state, trees[1].state)
    for i, ax in enumerate(_page(layout, 2, True, bool(values))):
        heading(ax, titles[i])
        tree = trees[i]
        colours = by_value(tree, values[i], span_of(*values)) if values else by_feeder(tree, layout)
        drawing = _Drawing(ax, net, tree, layout)
        drawing.draw(colours, moved, None, moved[:0])
        if values:
            _add_scale(ax, colours, words(values[i].name))
    drawing.add_key("moves")
    return owner(ax)


def _tree(net: Network, open_switches: Iterable[Id] | None) -> Tree:
    """A state's tree. Where some of a set of parallel circuits are open, a closed one leads it."""
    grid, state = net._grid, net._state(open_switches)
    lead = grid.lead.copy()
    for twin in np.setdiff1d(np.flatnonzero(~grid.edge), state):
        if lead[twin] in state:
            lead[lead == lead[twin]] = twin
    return Tree(grid if (lead == grid.lead).all() else replace(grid, lead=lead), state)


def _bounds(layout: Layout) -> tuple[Array, Array]:
    points = np.concatenate([layout.buses, *(layout.paths[i] for i in np.flatnonzero(layout.tie))])
    low, high = points.min(axis=0), points.max(axis=0)
    margin = 0.04 * (high - low).max() if layout.to_scale else 0.6 + 0.008 * (high - low)
    return low - margin, high + margin


def _page(layout: Layout, count: int, titled: bool, scaled: bool) -> list[Axes]:
    """Axes in the shape of the layout. They are placed by hand: a layout engine draws twice."""
    low, high = _bounds(layout)
    columns, rows = high - low
    width = _WIDTH - _SCALE * scaled
    if layout.to_scale:
        height = float(np.clip(width * rows / columns, 2, 7))
    else:
        width = min(width, max(1.1 * columns, 6.5))
        pitch = np.clip(min(1.3 * width / columns, 6.2 / rows), 0.19, 0.7)
        height = min(rows * pitch, _TALLEST)
    each = height + _TITLE * titled
    size = np.array([width + _SCALE * scaled + 0.2, count * each + _KEY + 0.05])
    picture = Picture(tuple(size), facecolor="white")
    picture.set_layout_engine("none")
    boxes = [np.array([(0.1, _KEY + i * each), (width, height)]) / size for i in range(count)]
    return [picture.add_axes(tuple(box.ravel())) for box in reversed(boxes)]


def _add_scale(ax: Axes, colours: Colouring, label: str) -> None:
    assert colours.scale is not None
    width, height = ax.get_position().size * owner(ax).get_size_inches()
    share = min(0.85, 3 / height)
    place = ax.inset_axes((1 + 0.08 / width, (1 - share) / 2, 0.12 / width, share))
    bar = owner(ax).colorbar(colours.scale, cax=place)
    bar.set_label(plain(label), size=9, color=INK)
    place.tick_params(labelsize=8, color=GREY, labelcolor=INK, length=2)
    place.locator_params(nbins=5)
    place.spines["outline"].set_visible(False)


class _Drawing:
    """One state on one pair of axes, with symbols sized to the room that there is."""

    def __init__(
        self, ax: Axes, net: Network, tree: Tree, layout: Layout, names: bool = False
    ) -> None:
        self.ax, self.net, self.tree, self.layout = ax, net, tree, layout
        self.buses, self.branches = (
            np.array(labels(net, kind, placed=False), object) if names else ids
            for kind, ids in (("buses", net._grid.bus_ids), ("branches", net._grid.branch_ids))
        )
        self.key: dict[str, dict[str, Any]] = {}
        low, high = _bounds(layout)
        points = ax.get_position().size * owner(ax).get_size_inches() * 72
        scale = points / (high - low)
        self.room = float(min(scale[0], 1.5 * scale[1]))  # points from one bus to the next
        if layout.to_scale:
            scale[:] = scale.min()
            spare = (points / scale - (high - low)) / 2
            low, high = low - spare, high + spare
            lengths = np.hypot(*np.diff(layout.buses[net._grid.ends], axis=1)[:, 0].T)
            self.room = float(np.median(lengths) * scale[0])
            ax.set_aspect("equal")
        ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        ax.set_axis_off()
        self.dot = float(np.clip(0.24 * self.room, 0.5, 5.5))
        self.line = float(np.clip(0.4 * self.dot, 0.45, 1.9))
        self.labels = Labels(ax, low, high, scale)
        self.labels.avoid_lines(layout.paths)

    def draw(
        self, colours: Colouring, marked: Array, bus_labels: bool | None, failed: Array
    ) -> None:
        self._branches(colours, marked)
        self._buses(colours)
        if colours.captions:
            sites = self.layout.sites[list(colours.captions), 1]
            texts = np.array(
                [f"{self.branches[b]}: {t}" for b, t in colours.captions.items()], object
            )
            self.labels.write(sites, texts, 9.0, 8.5, "bold", facecolor=_FAULT, gid="captions")
        self._names(marked, bus_labels, failed)
        self.key |= colours.key
        grid = self.net._grid
        if 1 < len(colours.feeders) <= len(COLOURS):
            for branch, colour in colours.feeders.items():
                kind = "feeder" if grid.source[grid.ends[branch]].any() else "via branch"
                self.key[f"{kind} {self.branches[branch]}"] = {"color": colour, "linewidth": 2.5}

    def _lines(self, branches: Array, **style: Any) -> None:
        paths = [self.layout.paths[branch] for branch in branches]
        self.ax.add_collection(LineCollection(paths, joinstyle="round", **style), autolim=False)

    def _branches(self, colours: Colouring, marked: Array) -> None:
        tree, tie, width = self.tree, self.layout.tie, self.line * colours.weight
        closed = np.ones(len(tie), bool)
        closed[tree.state] = False
        if len(marked):
            self._lines(marked, color=_HIGHLIGHT, linewidth=3 + 3 * self.line, gid="highlight")
        self._lines(
            tree.state, color=GREY, linewidth=0.55 * self.line, linestyle=(0, (3, 2)), gid="open"
        )
        lengths = np.array([abs(path[-1, 1] - path[0, 1]) for path in self.layout.paths])
        order = np.lexsort((-lengths, width))  # where risers overlap, the nearest or heaviest shows
        ties, others = order[(closed & tie)[order]], order[(closed & ~tie)[order]]
        self._lines(ties, colors=colours.branches[ties], linewidths=width[ties], gid="closed ties")
        if self.room > 8 and tree.radial and not len(marked):  # white edges: a crossing is no joint
            self._lines(others, color="white", linewidths=width[others] + self.line)
        self._lines(others, colors=colours.branches[others], linewidths=width[others], gid="closed")
        if not tree.radial or tree.grid.dead.any():
            self._faults()

    def _faults(self) -> None:
        """What keeps a state from being radial."""
        tree = self.tree
        if loops := [each for b in tree.chords.tolist() for each in (b, *tree.loop(b))]:
            self._lines(np.array(loops), color=_LOOP, linewidth=3 + 3 * self.line, zorder=1)
            self.key["loop"] = {"color": _LOOP, "linewidth": 4}
        if (tree.place < 0).any() or tree.grid.dead.any():
            self.key["unfed"] = {"color": UNFED, "linewidth": 2.5}

    def _symbol(self, name: str, points: Array, least: float = 0.0) -> None:
        look, multiple = _SYMBOLS[name]
        if len(points):
            size = max(multiple * self.dot, least)
            edge = float(np.clip(size / 6, 0.5, 1.2))
            style = {"linestyle": "none", "markeredgewidth": edge, **look}
            self.ax.plot(*points.T, markersize=size, zorder=4, clip_on=False, gid=name, **style)
            self.labels.avoid_marks(points, size)
            self.key[name] = style | {"markersize": min(5 * multiple, 10), "markeredgewidth": 1}

    def _buses(self, colours: Colouring) -> None:
        grid, layout, ax = self.net._grid, self.layout, self.ax
        bars = LineCollection(layout.bars, color=INK, linewidth=2.2 * self.line, zorder=2.5)
        ax.add_collection(bars, autolim=False)
        x, y = layout.buses.T
        ax.scatter(x, y, self.dot**2, colours.buses, linewidths=0, zorder=3, gid="buses")
        self.labels.avoid_marks(layout.buses, self.dot)
        least = 11 if self.room > 4 else 5
        self._symbol("source", sources := layout.buses[grid.source & ~grid.dead], least)
        ax.plot(*sources.T, markersize=0.6 * max(3 * self.dot, least), zorder=5, **_IN_SOURCE)
        if self.room > 8:
            self._symbol("generation", layout.buses[np.unique(grid.load_bus[grid.load_p < 0])])
            devices = self.net._branches[["device_from", "device_to"]].to_numpy()
            # Real grids have a switch at nearly every end, which would bury a crowded drawing.
            for name in ("breaker", "fuse", "switch")[: 3 if self.room > 28 else 2]:
                self._symbol(name, layout.sites[:, ::2][devices == name])

    def _names(self, marked: Array, bus_labels: bool | None, failed: Array) -> None:
        grid, layout, state = self.net._grid, self.layout, self.tree.state
        size = float(np.clip(0.3 * self.room + 2.5, 6.5, 9))
        sound = np.setdiff1d(state, failed)
        self._symbol("open switch", layout.sites[sound, 1], 5 if self.room > 4 else 2.5)
        self._symbol("fault", layout.sites[failed, 1], 10)
        marked = np.union1d(marked, failed)
        opened = state if len(state) <= _MOST_LABELS else np.intersect1d(state, marked)
        gap = max(0.75 * self.dot, 2.5) + 2
        for branches, face, kind in (
            (opened, "bold", "open labels"),
            (np.setdiff1d(marked, state), "italic", "branch labels"),
        ):
            if len(branches) <= _MOST_LABELS:
                points, ids = layout.sites[branches, 1], self.branches[branches]
                self.labels.write(points, ids, gap, size, face, facecolor=INK, gid=kind)
        if bus_labels is None:
            bus_labels = self.room >= 18 and grid.n_buses <= 150
        if bus_labels:
            gaps = self.dot * np.where(grid.source, 1.5, 0.5) + 2
            style = {"facecolor": "#666666", "gid": "bus labels"}
            self.labels.write(layout.buses, self.buses, gaps, size - 2, "plain", **style)

    def add_key(self, highlight: str = "") -> None:
        """A row of symbols under the axes."""
        key = self.key | ({highlight: {"color": _HIGHLIGHT, "linewidth": 4}} if highlight else {})
        width = self.ax.get_position().width * owner(self.ax).get_figwidth()
        needed = sum(0.42 + 0.065 * len(name) for name in key)
        if needed > 1.8 * width:  # long names: the feeders are plain to see without a key
            key = {
                name: look
                for name, look in key.items()
                if not name.startswith(("feeder ", "via branch "))
            }
        handles: dict[str, Any] = {name: Line2D([], [], **look) for name, look in key.items()}
        handles["source"] = handles["source"], Line2D([], [], markersize=6, **_IN_SOURCE)
        self.ax.legend(
            list(handles.values()),
            [plain(name) for name in key],
            ncols=len(key) if needed <= width else (len(key) + 1) // 2,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            frameon=False,
            fontsize=8,
            labelcolor=INK,
            borderaxespad=0,
            borderpad=0.2,
            labelspacing=0.3,
            handlelength=1.4,
            handletextpad=0.5,
            columnspacing=1.4,
        )
