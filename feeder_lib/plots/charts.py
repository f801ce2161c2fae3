"""Charts of results: voltages, searches, strategies and trade-offs."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from feeder_lib.errors import InputError, require_choice
from feeder_lib.flow import power_flow
from feeder_lib.network import Id, Network
from feeder_lib.plots.style import (
    COLOURS,
    GREY,
    INK,
    amount,
    axes,
    colour_of,
    legend,
    line_style,
    plain,
    words,
)
from feeder_lib.prices import Limits
from feeder_lib.search import Reconfiguration
from feeder_lib.topology import feeders

OBJECTIVES = {"kW": "Loss (kW)", "kWh": "Energy lost (kWh)", "cost": "Cost (currency)"}
MARKERS = "osD^vP*X"


def voltage_profile(
    net: Network,
    states: Mapping[str, Iterable[Id] | None] | Iterable[Id] | None = None,
    limits: Limits | None = None,
    *,
    title: str = "",
    ax: Axes | None = None,
) -> Figure:
    """The voltage along every path from a source, for one state or for `{label: state}`."""
    named = states if isinstance(states, Mapping) else {"": states}
    picture, ax = axes(ax, "Distance from the source (branches)", "Voltage (pu)", title)
    size = float(np.clip(30 / np.sqrt(net._grid.n_buses), 0.5, 4))
    handles, labels = [], []
    for i, (name, state) in enumerate(named.items()):
        flow = power_flow(net, state)
        tree, vm_pu = feeders(net, flow.open_switches), flow.buses["vm_pu"]
        points = np.column_stack([tree["depth"], vm_pu])
        above = tree.index.get_indexer(tree["parent"])
        steps = np.stack([points[above], points], axis=1)[above >= 0]
        look: dict[str, Any] = {"color": colour_of(i), "linewidth": max(size / 3, 0.5)}
        ax.add_collection(LineCollection(list(steps), **look))
        look["marker"] = MARKERS[i % len(MARKERS)]
        ax.plot(*points.T, linestyle="none", markersize=size, **look)
        handles.append(Line2D([], [], markersize=4, **look))
        labels.append(f"{name}\nlowest {vm_pu.min():.4f} at bus {vm_pu.idxmin()}".strip())
    if limits is not None:
        near = limits.v_max_pu < ax.get_ylim()[1] + 0.02
        for limit in (limits.v_min_pu, limits.v_max_pu)[: 1 + near]:
            line = ax.axhline(limit, color=GREY, linestyle="--", linewidth=1)
        handles.append(line)
        labels.append("limit")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(ax, handles, labels)
    return picture


def trace(
    results: Reconfiguration | Mapping[str, Reconfiguration],
    *,
    title: str = "",
    ax: Axes | None = None,
) -> Figure:
    """The objective at each step of a search, or of `{label: search}`, run with `trace=True`."""
    named = results if isinstance(results, Mapping) else {results.method: results}
    units = {result.unit for result in named.values()}
    if len(units) != 1:
        raise InputError("Give one search, or several that minimise the same thing.")
    picture, ax = axes(ax, "Step of the search", OBJECTIVES[units.pop()], title)
    key: dict[str, Any] = {}
    hollow: dict[str, Any] = {"marker": "o", "ls": "none", "ms": 4.5, "markerfacecolor": "white"}
    for i, (name, result) in enumerate(named.items()):
        steps = steps_of(result)
        values, outside = steps["objective"].replace(np.inf, np.nan), ~steps["admissible"]
        (line,) = ax.plot(values, marker="o", ms=4.5 * (len(steps) < 60), **line_style(i))
        key[f"{name}: {amount(result.objective)}"] = line
        ax.plot(values[outside], color=colour_of(i), **hollow)
    if not all(steps_of(result)["admissible"].all() for result in named.values()):
        key["outside the limits"] = Line2D([], [], color=GREY, **hollow)
    if bounds := [r.lower_bound for r in named.values() if r.lower_bound is not None]:
        line = ax.axhline(max(bounds), color=GREY, linestyle="--", linewidth=1, zorder=1)
        key[f"lower bound: {amount(max(bounds))}"] = line
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(ax, list(key.values()), list(key))
    return picture


def steps_of(result: Reconfiguration) -> pd.DataFrame:
    if result.trace is None:
        raise InputError("This search kept no trace. Run reconfigure() with trace=True.")
    return result.trace


def comparison(
    table: pd.DataFrame | pd.Series,
    label: str = "",
    *,
    title: str = "",
    ax: Axes | None = None,
) -> Figure:
    """A bar for each row, stacked from the columns, with its total and its change from the first.

    Of a table with columns such as `loss_cost`, only those are drawn, and not `total_cost`.
    A row whose `admissible` is false says so.
    """
    parts = pd.DataFrame(table)
    admissible = np.broadcast_to(parts.get("admissible", True), len(parts))
    costs = [name for name in parts if str(name).endswith("_cost") and name != "total_cost"]
    parts = parts[costs] if costs else parts.infer_objects().select_dtypes("number")
    if parts.empty:
        raise InputError("There is nothing to compare. Give a table with a column of numbers.")
    parts = parts.astype(float).replace([np.inf, -np.inf], np.nan)
    alone = words(parts.columns[0]) if parts.shape[1] == 1 else ""
    label = label or (OBJECTIVES["cost"] if costs else alone)
    picture, ax = axes(ax, label, "", title, (8.0, 1.0 + 0.3 * bool(title) + 0.4 * len(parts)))
    rows, bars = np.arange(len(parts)), []
    left, right = np.zeros((2, len(parts)))
    for i, values in enumerate(parts.fillna(0).to_numpy().T):
        start = np.where(values < 0, left, right)
        bars.append(ax.barh(rows, values, 0.62, start, color=colour_of(i)))
        left, right = left + values.clip(max=0), right + values.clip(min=0)
    totals = parts.dropna(axis=1, how="all").sum(axis=1, skipna=False).to_numpy()
    for row, total in enumerate(totals):
        text = "unavailable" if np.isnan(total) else amount(total)
        if row and totals[0] > 0 and not np.isnan(total):
            text += f" ({total / totals[0] - 1:+.2%})".replace("-", "−")
        text += "" if admissible[row] else "\nnot admissible"
        ax.annotate(
            text, (right[row], row), (4, 0), textcoords="offset points", va="center", size=9
        )
    ax.set_yticks(rows, [plain(name) for name in parts.index])
    ax.set(ylim=(len(parts) - 0.4, -0.6), xlim=(left.min(), 1.4 * right.max() or 1))
    ax.grid(False, axis="y")
    ax.tick_params(axis="y", length=0)
    if parts.shape[1] > 1:
        legend(ax, bars, [str(name).removesuffix("_cost") for name in parts])  # type: ignore[arg-type]
    return picture


def trade_off(
    front: pd.DataFrame,
    x: str,
    y: str,
    *,
    others: pd.DataFrame | None = None,
    marked: Mapping[str, tuple[float, float]] | None = None,
    x_label: str = "",
    y_label: str = "",
    title: str = "",
    ax: Axes | None = None,
) -> Figure:
    """The states that no other beats in both of the columns `x` and `y`, as a staircase.

    `others` are drawn behind them as far as they fall in view; `marked` names points `(x, y)`.
    """
    for table in (front, front if others is None else others):
        for column in (x, y):
            require_choice("column", column, map(str, table.columns))
    picture, ax = axes(ax, x_label or words(x), y_label or words(y), title, (8.0, 4.0))
    front = front.sort_values(x)
    look: dict[str, Any] = {"marker": "o", "markersize": 4.5, "color": COLOURS[0], "zorder": 3}
    key: dict[str, Any] = {"front": ax.step(front[x], front[y], where="post", **look)[0]}
    for i, (name, point) in enumerate((marked or {}).items(), 1):
        look = {"marker": MARKERS[i % len(MARKERS)], "color": colour_of(i), "zorder": 4}
        (key[name],) = ax.plot(*point, linestyle="none", markersize=8, mec=INK, mew=0.6, **look)
    if others is not None:
        if len(front) + len(marked or ()) > 1:
            ax.margins(0.15)
            ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
        look = {"color": "#BBBBBB", "linewidths": 0, "rasterized": True}
        key["other states"] = ax.scatter(others[x], others[y], 7, **look)
    legend(ax, list(key.values()), list(key))
    return picture
