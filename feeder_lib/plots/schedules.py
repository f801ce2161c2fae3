"""A schedule as a timeline."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.figure import Figure

from feeder_lib.errors import InputError, listing
from feeder_lib.network import Switches
from feeder_lib.plots.style import GREY, axes, colour_of, date_axis, plain

_MOST_ROWS = 40


def timeline(schedule: Any, *, title: str = "", ax: Axes | None = None) -> Figure:
    """When each switch stands open, with a colour for each state.

    Takes a `Schedule`, or a table with its columns `start`, `end` and `open_switches`. In a large
    network, switches that never move are named under the axis rather than drawn.
    """
    periods = getattr(schedule, "periods", schedule)
    if not {"start", "end", "open_switches"} <= set(getattr(periods, "columns", ())):
        raise InputError("Give a Schedule, or a table with start, end and open_switches.")
    states = [Switches(state) for state in periods["open_switches"]]
    start, end = (
        date2num(pd.DatetimeIndex(periods[edge]).tz_localize(None)) for edge in ("start", "end")
    )
    firsts = [i for i, state in enumerate(states) if i == 0 or state != states[i - 1]]
    stops = np.r_[start[firsts[1:]], end[-1]]
    runs = [(states[i], start[i], stop - start[i]) for i, stop in zip(firsts, stops, strict=True)]
    number = {state: i for i, state in enumerate(dict.fromkeys(states))}
    rows, x_label = _rows(list(number))
    height = 1.3 + 0.3 * bool(title) + (0.26 if len(rows) < 20 else 0.17) * len(rows)
    picture, ax = axes(ax, x_label, "Open switch", title, (8.0, height))
    for row, switch in enumerate(rows):
        held = [run for run in runs if switch is None or switch in run[0]]
        colours = [colour_of(number[state]) for state, *_ in held]
        ax.broken_barh([run[1:] for run in held], (row - 0.34, 0.68), facecolors=colours, lw=0)
    if len(firsts) <= 60:
        ax.vlines(start[firsts[1:]], -0.6, len(rows), color=GREY, linewidth=0.6, zorder=0.8)
    ax.set_yticks(range(len(rows)), ["as below" if s is None else plain(s) for s in rows])
    ax.set(xlim=(start[0], end[-1]), ylim=(len(rows) - 0.4, -0.6))
    ax.grid(False, axis="x")
    ax.tick_params(axis="y", length=0)
    date_axis(ax)
    return picture


def _rows(states: list[Switches]) -> tuple[list[Any], str]:
    """The switches that get a row (None for all that stay open), and the label of the time axis."""
    ever = Switches(frozenset().union(*states))
    always = Switches(ever.intersection(*states))
    if 0 < len(ever) <= 16:
        return list(ever), "Date"
    moving, label = list(Switches(ever - always)), "Date"
    if always or not moving:
        label += f"\nOpen throughout: {listing(always, 10) or 'none'}"
    if len(moving) > _MOST_ROWS:
        label += f"\nThe first {_MOST_ROWS} of {len(moving)} switches that move are shown"
    return moving[:_MOST_ROWS] or [None], label
