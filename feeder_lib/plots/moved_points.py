"""The diagram of a plan: the new state, with each operation marked by its number."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from feeder_lib.network import Network
from feeder_lib.network.grid import Array
from feeder_lib.network.ids import id_key
from feeder_lib.operations.switching import SwitchingPlan
from feeder_lib.plots.colouring import by_feeder
from feeder_lib.plots.layout import layout_of
from feeder_lib.plots.single_line import _Drawing, _page
from feeder_lib.plots.style import INK, owner
from feeder_lib.topology import Tree

_DISC = 15.0  # points
_LOOKS: dict[str, dict[str, Any]] = {
    "close": {"markerfacecolor": INK, "markeredgecolor": INK},
    "open": {"markerfacecolor": "white", "markeredgecolor": INK},
}
_BREACH: dict[str, Any] = {"markerfacecolor": "none", "markeredgecolor": "#D00000"}
_TURNS = np.exp(2j * np.pi * (np.arange(12) + 1.5) / 12)
_OFFSETS = np.concatenate([reach * _DISC * _TURNS for reach in (1.5, 2.3, 3.2)])


def moved_points(net: Network, plan: SwitchingPlan, breaches: pd.DataFrame | None = None) -> Figure:
    """The state that a plan ends in. A disc by each switch that moves has the step's number.

    Buses and branches have the names that the sheet gives them. The elements in a result's
    `breaches` get a red ring.
    """
    layout, tree = layout_of(net), Tree(net._grid, net._state(plan.open_switches))
    (ax,) = _page(layout, 1, False, False)
    drawing = _Drawing(ax, net, tree, layout, names=True)
    scale, low = drawing.labels.scale, drawing.labels.low
    moved = np.array([net._state([branch])[0] for branch in plan.steps["branch"]], int)
    sites = layout.sites[moved, 1]

    def in_points(places: Array) -> Array:
        return ((places - low) * scale) @ [1, 1j]

    corner = in_points(np.array([ax.get_xlim()[1], ax.get_ylim()[1]]))
    ink = in_points(np.concatenate([layout.buses, layout.sites[:, 1]]))
    spots = _free_spots(in_points(sites), ink, complex(corner))
    discs = np.column_stack([spots.real, spots.imag]) / scale + low
    drawing.labels.avoid_marks(discs, _DISC)
    drawing.draw(by_feeder(tree, layout), np.unique(moved), None, moved[:0])

    disc: dict[str, Any] = {"marker": "o", "linestyle": "none", "markeredgewidth": 1.2}
    steps = plan.steps[["step", "action"]].to_numpy()
    for (step, action), site, place in zip(steps, sites, discs, strict=True):
        ax.plot(*np.column_stack([site, place]), color=INK, linewidth=0.8, zorder=3.5)
        ax.plot(*place, markersize=_DISC, zorder=7, clip_on=False, **disc, **_LOOKS[action])
        label = ax.text(place[0], place[1], str(step), ha="center", va="center_baseline", zorder=8)
        label.set(color="white" if action == "close" else INK, weight="bold", size=8.5, gid="step")
        drawing.key[f"step that {action}s"] = disc | _LOOKS[action] | {"markersize": 9}
    if breaches is not None and len(breaches):
        rings, size = _places(net, breaches), max(3.5 * drawing.dot, 8)
        ax.plot(*rings.T, markersize=size, zorder=6, gid="breaches", **disc, **_BREACH)
        drawing.key["outside its limit"] = disc | _BREACH | {"markersize": 9}
    drawing.add_key()
    return owner(ax)


def _free_spots(sites: Array, ink: Array, corner: complex) -> Array:
    """A spot near each site that covers little. All are in points, written as x + yj."""
    spots = np.empty(0, complex)
    for site in sites:
        tried = site + _OFFSETS
        cost = abs(_OFFSETS) / _DISC
        for others, reach, weight in ((ink, 1.0, 2), (sites, 1.3, 10), (spots, 1.3, 100)):
            cost += weight * (1 - abs(tried[:, None] - others) / (reach * _DISC)).clip(0).sum(1)
        margin = np.min([tried.real, tried.imag, (corner - tried).real, (corner - tried).imag], 0)
        spots = np.append(spots, tried[np.argmin(cost + 1000 * (margin < _DISC / 2))])
    return spots


def _places(net: Network, breaches: pd.DataFrame) -> Array:
    layout, buses = layout_of(net), {id_key(bus): i for i, bus in enumerate(net._grid.bus_ids)}
    return np.array(
        [
            layout.sites[net._state([element])[0], 1]
            if quantity == "loading_percent"
            else layout.buses[buses[id_key(element)]]
            for element, quantity in zip(breaches["element"], breaches["quantity"], strict=True)
        ]
    )
