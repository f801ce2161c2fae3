"""Loads, or anything else that changes over time."""

from typing import TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from feeder_lib.errors import InputError
from feeder_lib.plots.style import axes, date_axis, figure, legend, line_style, plain, words
from feeder_lib.profiles import Profiles

OverTime: TypeAlias = Profiles | pd.DataFrame | pd.Series
_MOST_CURVES = 8
_SEASONS = ("Dec to Feb", "Mar to May", "Jun to Aug", "Sep to Nov")


def load_year(
    profiles: OverTime, *, label: str = "", title: str = "", ax: Axes | None = None
) -> Figure:
    """Each column over time; past a month, as daily or weekly means in a band from low to peak."""
    table, label, note = _table(profiles, label)
    day = (table.index - table.index[0].normalize()).days
    length, each = (7, "weekly") if day.max() > 180 else (1, "daily")
    middles = table.index.to_series().groupby(day // length).transform("mean")
    days = table.groupby(middles.to_numpy())
    banded = day.max() > 31 and days.ngroups < len(table)
    x_label = f"Date (line: {each} mean; band: {each} range)" if banded else "Date"
    picture, ax = axes(ax, x_label + note, label, title)
    lines, shown = [], days.mean() if banded else table
    for i, name in enumerate(table):
        style = line_style(i)
        if banded:
            low, high = days[name].min(), days[name].max()
            ax.fill_between(low.index, low, high, color=style["color"], alpha=0.14, linewidth=0)
        lines += ax.plot(shown.index, shown[name], linewidth=1.6, **style)
    _finish(ax, lines, table)
    if len(table) > 1:
        ax.set_xlim(table.index.min(), table.index.max())
    date_axis(ax)
    return picture


def typical_days(profiles: OverTime, *, label: str = "", title: str = "") -> Figure:
    """The mean day of each season: working days solid, weekends dotted."""
    table, label, note = _table(profiles, label)
    seasons = table.groupby(table.index.month % 12 // 3)
    size = (min(9.5, 4 + 2 * seasons.ngroups), 3.0)
    picture, panels = figure("", label, title, columns=seasons.ngroups, size=size)
    panels = list(np.atleast_1d(panels))
    for ax, (season, part) in zip(panels, seasons, strict=True):
        for weekend, days in part.groupby(part.index.day_of_week >= 5):
            mean = days.groupby(days.index.hour + days.index.minute / 60).mean()
            mean.loc[24.0] = mean.iloc[0]
            style = {"linestyle": ":", "linewidth": 1.2} if weekend else {"linewidth": 1.6}
            for i, name in enumerate(table):
                ax.plot(mean.index, mean[name], **line_style(i) | style)
        ax.set(xticks=range(0, 25, 6), xlim=(0, 24))
        ax.set_title(_SEASONS[season], size=10)
        if ax is not panels[0]:
            ax.sharey(panels[0])
            ax.tick_params(labelleft=False)
    panels[0].autoscale(axis="y")
    picture.supxlabel(plain(f"Time of day (h); dotted: weekends{note}"), size=10)
    _finish(ax, ax.lines[: table.shape[1]], table)
    return picture


def duration_curve(
    profiles: OverTime, *, label: str = "", title: str = "", ax: Axes | None = None
) -> Figure:
    """Each column from its highest value to its lowest, against the hours that reach it."""
    table, label, note = _table(profiles, label)
    steps = table.index.to_series().diff()
    step_h = steps.median() / pd.Timedelta(hours=1) if len(table) > 1 else 1
    picture, ax = axes(ax, f"Time at or above the level (h){note}", label, title)
    hours, lines = np.arange(len(table) + 1) * step_h, []
    for i, name in enumerate(table):
        levels = -np.sort(-table[name].to_numpy(float))
        lines += ax.step(hours, np.r_[levels[0], levels], linewidth=1.6, **line_style(i))
    _finish(ax, lines, table)
    return picture


def _table(given: OverTime, label: str) -> tuple[pd.DataFrame, str, str]:
    """The columns to draw by local time, the label of their axis, and a word on any left out."""
    if isinstance(given, Profiles):
        table, label = given.table, label or "Load (× filed load)"
    elif isinstance(getattr(given, "index", None), pd.DatetimeIndex) and not given.empty:
        table = pd.DataFrame(given)
        label = label or (words(given.name) if isinstance(given, pd.Series) else "")
    else:
        raise InputError("Give Profiles, or a Series or DataFrame that is indexed by time.")
    count = table.shape[1]
    note = f"; the first {_MOST_CURVES} of {count:,} columns" if count > _MOST_CURVES else ""
    return table.iloc[:, :_MOST_CURVES].tz_localize(None), label, note


def _finish(ax: Axes, lines: list, table: pd.DataFrame) -> None:
    ax.margins(x=0)
    if 0 <= table.min().min() < 0.7 * table.max().max():
        ax.set_ylim(bottom=0)
    if table.shape[1] > 1:
        legend(ax, lines, list(table))
