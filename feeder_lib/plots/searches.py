"""Charts of what searches achieve: methods against their work, and saving against exchanges."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter

from feeder_lib.errors import InputError
from feeder_lib.plots.charts import MARKERS
from feeder_lib.plots.style import (
    COLOURS,
    GREY,
    INK,
    amount,
    axes,
    colour_of,
    figure,
    heading,
    legend,
)

_SAVINGS = {"kW": "Loss saved (kW)", "kWh": "Energy saved (kWh)", "cost": "Saving (currency)"}


def _require(table: Any, columns: set[str], maker: str) -> None:
    if not isinstance(table, pd.DataFrame) or table.empty or not columns <= set(table):
        raise InputError(f"Give the table that {maker}() returns, with at least one row.")


def excess(table: pd.DataFrame, *, title: str = "", ax: Axes | None = None) -> Figure:
    """From `compare`: each run's excess loss against its evaluations. Low and left is better.

    Up to three networks get a panel each. More, or any number on your own `ax`, share one.
    """
    _require(table, {"method", "network", "excess", "evaluations"}, "compare")
    labels, networks = ("Evaluations", "Loss above the best known (%)"), table["network"].unique()
    if apart := ax is None and 1 < len(networks) <= 3:
        picture, panels = figure(*labels, title, columns=len(networks))
    else:
        picture, panel = axes(ax, *labels, title)
        panels = [panel]
    key, done = {}, table.dropna(subset="excess")
    decades = np.log10(done["evaluations"].clip(lower=1)) if len(done) else np.arange(2)
    low, high = np.floor(decades.min()), np.ceil(decades.max())
    top = 108 * done["excess"].to_numpy().max(initial=0.001)
    for network, panel in zip(networks, panels, strict=False):
        for i, (method, runs) in enumerate(table.groupby("method", sort=False)):
            failed = runs["excess"].isna().sum()
            runs = runs[runs["network"] == network] if apart else runs
            (key[f"{method}" + f" ({failed} failed)" * bool(failed)],) = panel.plot(
                runs["evaluations"].clip(lower=1),
                100 * runs["excess"],
                MARKERS[i % len(MARKERS)],
                color=colour_of(i),
                markerfacecolor="none",
                markeredgewidth=1.4,
            )
        heading(panel, str(network) if apart else "")
        panel.set(xscale="log", xlim=(10**low / 1.3, 10**high * 1.3), ylim=(-0.05 * top, top))
        panel.set_xticks(10 ** np.arange(low, high + 1, 1 + (high - low) * len(panels) // 10))
        panel.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        panel.xaxis.set_minor_formatter(NullFormatter())
    legend(panels[-1], list(key.values()), list(key))
    return picture


def savings(moves: pd.DataFrame, *, title: str = "", ax: Axes | None = None) -> Figure:
    """From `best_moves`: what each number of exchanges saves, and its share of all there is."""
    _require(moves, {"exchanges", "saving", "share"}, "best_moves")
    label = _SAVINGS.get(moves.attrs.get("unit", ""), "Saving")
    picture, ax = axes(ax, "Exchanges allowed (each closes one switch and opens one)", label, title)
    saving = moves["saving"].replace(np.inf, np.nan)
    breached = ~moves.get("within_limits", saving.notna()) & saving.notna()
    ax.bar(moves["exchanges"], saving.fillna(0), 0.75, color=[COLOURS[b] for b in breached])
    key: dict[str, Any] = {}
    if breached.any():
        key["a breach stays"] = Patch(color=COLOURS[1])
    if 0 < (most := moves.attrs.get("unrestricted_saving", 0)) < np.inf:
        line = ax.axhline(most, color=GREY, linestyle="--", linewidth=1, zorder=0.9)
        key[f"any number of\nexchanges: {_round(most)}"] = line
    low, high = ax.get_ylim() if saving.fillna(0).any() else (0, 1)
    ax.set_ylim(low if saving.min() < 0 else 0, max(high, 0.15 * -low))
    rows = zip(moves["exchanges"], moves["saving"], moves["share"], breached, strict=True)
    for x, value, share, dark_text in rows if len(moves) <= 10 else ():
        text = _round(value)
        if value > 0 and share > 0:
            text += f"\n{share if share >= 1 else min(share, 0.99):.0%}"
        if not np.isfinite(value):
            text, value = "no state\nin limits" if np.isnan(value) else "unavailable", 0
        inside = value > 0.2 * (high - low) and len(text.split()[0]) * len(moves) <= 42
        look: dict[str, Any] = {"ha": "center", "size": 9, "textcoords": "offset points"}
        offset, edge = (-4, "top") if inside else (3, "bottom")
        colour = "white" if inside and not dark_text else INK
        ax.annotate(text, (x, max(value, 0)), (0, offset), va=edge, color=colour, **look)
    ax.set_xlim(moves["exchanges"].min() - 0.6, moves["exchanges"].max() + 0.6)
    ax.xaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
    ax.grid(False, axis="x")
    legend(ax, list(key.values()), list(key))
    return picture


def _round(value: float) -> str:
    return (f"{value:.3g}" if abs(value) < 100 else amount(np.round(value))).replace("-", "−")
