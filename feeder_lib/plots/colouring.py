"""What colour each bus and branch of a diagram has: its feeder's, or that of a value."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, to_rgba, to_rgba_array

from feeder_lib.errors import InputError, listing, require_choice
from feeder_lib.flow import FlowResult, power_flow
from feeder_lib.network import Network
from feeder_lib.network.grid import Array
from feeder_lib.network.ids import id_key
from feeder_lib.plots.layout import Layout
from feeder_lib.plots.style import COLOURS, GREY, INK
from feeder_lib.topology import Tree

UNFED = "#BBBBBB"
FLOW_COLUMNS = {
    "voltage": "vm_pu",
    "loading": "loading_percent",
    "current": "i_a",
    "loss": "loss_kw",
}
# Light to dark, without the yellow that is lost on white. Dark is always the worse end.
_SHADES = ListedColormap(colormaps["viridis"](np.linspace(0.88, 0, 256))).with_extremes(bad=UNFED)
_REVERSED = _SHADES.reversed()
_WARM = ListedColormap(colormaps["inferno"](np.linspace(0.8, 0.12, 256))).with_extremes(bad=UNFED)
_RESTORED = "#8DBBDB"


class Colouring(NamedTuple):
    buses: Array  # [bus, rgba]
    branches: Array
    weight: Array  # of each branch's line; heavier lines lie on top
    feeders: dict[int, str]  # the colour of each branch that starts a feeder
    scale: ScalarMappable | None = None
    key: Mapping[str, dict[str, Any]] = {}  # the look of lines that the scale does not explain
    captions: Mapping[int, str] = {}  # by branch, to follow its name


def by_feeder(tree: Tree, layout: Layout) -> Colouring:
    """Feeders keep their colours from state to state, and neighbours differ."""
    grid = tree.grid
    palette, head = _palette(tree, layout), _heads(tree, layout)
    colours = np.tile(to_rgba(INK), (grid.n_branches + 1, 1))
    colours[list(palette)] = to_rgba_array(list(palette.values()))
    buses = np.where(((tree.place < 0) | grid.dead)[:, None], to_rgba(UNFED), colours[head])
    outer = np.where(layout.station[grid.ends[:, 0]], grid.ends[:, 1], grid.ends[:, 0])
    live = {branch: colour for branch, colour in palette.items() if branch in head}
    return Colouring(buses, buses[outer], np.ones(grid.n_branches), live)


def _heads(tree: Tree, layout: Layout) -> Array:
    """For each bus, the branch by which its supply last left a substation; -1 inside one."""
    head, station = [-1] * tree.grid.n_buses, layout.station.tolist()
    buses = tree.bus.tolist()
    for bus, branch, up in zip(buses, tree.branch.tolist(), tree.up.tolist(), strict=True):
        if bus >= 0 and not station[bus]:
            head[bus] = branch if station[buses[up]] else head[buses[up]]
    return np.array(head)


def _palette(tree: Tree, layout: Layout) -> dict[int, str]:
    grid = tree.grid
    filed = _heads(Tree(grid, grid.filed), layout)
    tied = {frozenset(pair) for pair in filed[grid.ends[grid.filed]].tolist()}
    starts = np.flatnonzero(layout.station[grid.ends].sum(axis=1) == 1)
    x, y = layout.sites[starts, 1].T
    waiting, palette = list(COLOURS), dict[int, str]()
    for branch in starts[np.lexsort((-y, x, ~grid.closed[starts]))].tolist():
        here = layout.sites[branch, 1]
        taken = {
            colour
            for other, colour in palette.items()
            if {branch, other} in tied or math.dist(here, layout.sites[other, 1]) < 2.5
        }
        palette[branch] = next((c for c in waiting if c not in taken), waiting[0])
        waiting.sort(key=palette[branch].__eq__)
    if len(palette) <= len(COLOURS):
        return dict(zip(sorted(palette), COLOURS, strict=False))
    return palette


def values_of(net: Network, tree: Tree, colour: str | pd.Series) -> pd.Series | None:
    """The values that `colour` asks for, in the order of the buses or branches; None by feeder."""
    grid = net._grid
    if not isinstance(colour, pd.Series):
        require_choice("colour (or give a Series)", colour, ("feeder", *FLOW_COLUMNS))
        if colour == "feeder":
            return None
        opened = grid.switches(tree.state)
        if (tree.place < 0).any() or (np.bincount(grid.lead)[grid.lead[tree.state]] > 1).any():
            net = net.with_open(opened)  # as after a fault: `power_flow` takes that only as filed
        values = flow_values(power_flow(net, opened), colour)
        if values.isna().all():
            raise InputError(f'{net.name} has no ratings (i_max_a). Use colour="current".')
        return values
    if colour.index.name not in ("bus", "branch"):
        raise InputError(
            "Say whether the colours are by bus or by branch: values.rename_axis('bus')."
        )
    index = grid.bus_index if colour.index.name == "bus" else grid.branch_index
    given, keys = colour.index.map(id_key), index.map(id_key)
    if len(wrong := given[~given.isin(keys) | given.duplicated()]):
        raise InputError(
            f"The colours name {index.name} {listing(wrong)} twice, or {net.name} has none such."
        )
    if not pd.api.types.is_numeric_dtype(colour := colour.infer_objects()):
        raise InputError(f"The colours are of type {colour.dtype}. Give numbers.")
    return colour.astype(float).set_axis(given).reindex(keys).set_axis(index)


def flow_values(flow: FlowResult, colour: str) -> pd.Series:
    return (flow.buses if colour == "voltage" else flow.branches)[FLOW_COLUMNS[colour]]


def span_of(*values: pd.Series) -> tuple[float, float]:
    """The range of a colour scale that holds all these values."""
    numbers = np.concatenate(values)
    numbers = numbers[np.isfinite(numbers)]
    low, high = (float(numbers.min()), float(numbers.max())) if len(numbers) else (0.0, 1.0)
    return (low, high) if high > low else (low, low + (0.01 * abs(low) or 1))


def by_value(tree: Tree, values: pd.Series, span: tuple[float, float] | None) -> Colouring:
    """A branch takes the value of the bus that it feeds, or a bus that of its feeding branch."""
    grid, numbers = tree.grid, values.to_numpy(float)
    if span is not None and not (np.shape(span) == (2,) and span[0] <= span[1]):
        raise InputError(f"span is {span!r}. Give the lowest and the highest value of the scale.")
    norm = Normalize(*span_of(values if span is None else pd.Series(span, dtype=float)))
    if values.name == "unserved_kw" and values.index.name == "branch":
        return _by_unserved(tree, numbers, norm)
    scale = ScalarMappable(norm, _REVERSED if values.name == "vm_pu" else _SHADES)
    if values.index.name == "bus":
        fed = grid.ends[np.arange(grid.n_branches), tree.place[grid.ends].argmax(axis=1)]
        buses = scale.to_rgba(numbers)
        return Colouring(buses, buses[fed], np.full(grid.n_branches, 1.2), {}, scale)
    branches = scale.to_rgba(numbers)
    weight = 0.8 + 1.6 * np.nan_to_num(np.asarray(norm(numbers))).clip(0, 1)
    buses = np.where(grid.source[:, None], to_rgba(INK), branches[tree.branch[tree.place]])
    buses[(tree.place < 0) | grid.dead] = to_rgba(UNFED)
    return Colouring(buses, branches, weight, {}, scale)


def _by_unserved(tree: Tree, unserved_kw: Array, norm: Normalize) -> Colouring:
    """Faults that leave nothing unserved recede, so that even a small loss of load stands out."""
    scale, fine = ScalarMappable(norm, _WARM), unserved_kw == 0
    branches = np.where(fine[:, None], to_rgba(_RESTORED), scale.to_rgba(unserved_kw))
    weight = np.where(unserved_kw > 0, 1.6 + 1.2 * np.asarray(norm(unserved_kw)).clip(0, 1), 0.8)
    unfed = ((tree.place < 0) | tree.grid.dead)[:, None]
    buses = np.where(unfed, to_rgba(UNFED), to_rgba(GREY))
    key = {"a fault here leaves no load unserved": {"color": _RESTORED, "linewidth": 1.5}}
    # The worst are named: a transformer or a coupler may be too short to show its colour.
    worst = [b for b in np.argsort(-unserved_kw, kind="stable")[:3].tolist() if unserved_kw[b] > 0]
    captions = {b: f"{unserved_kw[b]:,.0f} kW" for b in worst}
    return Colouring(buses, branches, weight, {}, scale, key if fine.any() else {}, captions)
