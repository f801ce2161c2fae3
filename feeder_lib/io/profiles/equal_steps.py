"""Put rows on equal steps: order, daylight saving, repeated times and gaps."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from feeder_lib.errors import InputError, listing
from feeder_lib.io import size_limits
from feeder_lib.io.profiles.timestamps import ZONES
from feeder_lib.io.tables.cells import Table
from feeder_lib.network.grid import Array

HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
_SHORT_GAP = 3 * HOUR  # longer ones would lose the shape of the day under a straight line
_ZONE_CURE = "If the clock changed for daylight saving, pass timezone=, such as 'Europe/Berlin'."


def usual_step(times: pd.DatetimeIndex) -> pd.Timedelta:
    """The most common distance between neighbouring times."""
    distinct = times.unique().sort_values()
    return pd.Series(distinct[1:] - distinct[:-1]).mode().iloc[0] if len(distinct) > 1 else HOUR


def place(
    table: Table, times: pd.DatetimeIndex, series: Array, zone: str | None, ends: bool
) -> tuple[pd.DatetimeIndex, Array]:
    """The start of every step from the first to the last, and the step of each row.

    Rows with the same `series` belong to one profile. With `ends`, times mark the ends of steps.
    """
    step = usual_step(times)
    if not ends:
        return _place(table, times, step, series, zone)
    # Where the clock jumps, meters differ on whether a step ends at the old time or the new.
    with suppress(InputError):
        steps, position = _place(replace(table, faults=[]), times, step, series, zone)
        if len(np.unique(position)) == len(steps):
            return (steps[:1] - step).append(steps[:-1]), position
    return _place(table, times - step, step, series, zone)


def _place(
    table: Table, times: pd.DatetimeIndex, step: pd.Timedelta, series: Array, zone: str | None
) -> tuple[pd.DatetimeIndex, Array]:
    if zone and times.tz:
        times = times.tz_convert(zone)
    if times.tz and step > HOUR and _even(times.tz_localize(None), step) and not _even(times, step):
        times = times.tz_localize(None)  # long steps that follow the local clock
    backward = times[0] > times[-1]
    keys = pd.DataFrame({"time": times, "series": series})
    turn = keys.groupby(["time", "series"]).cumcount(ascending=not backward).to_numpy()
    if zone and not times.tz and step <= HOUR:
        clock, times = times, times.tz_localize(zone, ambiguous=turn == 0, nonexistent="NaT")
        table.report(times.isna(), f"the clocks of {zone} skip this time. Check timezone=.", clock)
        table.raise_faults()
        turn = keys.assign(time=times).groupby(["time", "series"]).cumcount().to_numpy()
    since = times - times.min()
    phase = since % step
    table.report(
        phase != pd.Series(phase).mode().iloc[0],
        f"not on the steps of {step / HOUR:g} h that the other rows follow. Steps must be equal.",
        times,
    )
    table.raise_faults()
    slot = (since // step).to_numpy()
    if slot.max() >= max(10 * len(slot), 10_000):
        raise InputError(
            f"{table.source}: its {len(slot):,} rows run from {times.min()} (row "
            f"{table.rows[slot.argmin()]}) to {times.max()} (row {table.rows[slot.argmax()]}), so "
            f"most steps of {step / HOUR:g} h are gaps. Correct the dates."
        )
    size_limits.require_within(table.source, slot.max() + 1, size_limits.STEPS, "steps")
    grid = pd.date_range(times.min(), periods=slot.max() + 1, freq=step.to_pytimedelta())
    count = np.zeros(len(grid), int)
    np.maximum.at(count, slot, turn + 1)
    shown = np.ones(len(grid), int) if times.tz or zone else _clock_shows(grid, count, step)
    table.report(
        turn >= shown[slot],
        "the time stands more than once. Remove the repeated rows. " + _ZONE_CURE * (not times.tz),
        times,
    )
    table.raise_faults()
    # A doubled hour runs through once, and then again.
    slots = np.r_[np.flatnonzero(shown > 0), np.flatnonzero(shown == 2)]
    turns = (np.arange(len(slots)) >= np.count_nonzero(shown)).astype(int)
    run = np.cumsum(np.r_[True, (shown[1:] != 2) | (shown[:-1] != 2)])
    order = np.lexsort((slots, turns, run[slots]))
    position = np.zeros((len(grid), 2), int)
    position[slots[order], turns[order]] = np.arange(len(order))
    return pd.DatetimeIndex(grid[slots[order]], freq=None), position[slot, turn]


def _even(times: pd.DatetimeIndex, step: pd.Timedelta) -> bool:
    return not ((times - times[0]) % step).to_numpy().any()


def _clock_shows(grid: pd.DatetimeIndex, count: Array, step: pd.Timedelta) -> Array:
    """How often a local clock shows each time, by the rule that explains most of the odd ones."""
    best, odd = np.ones(len(grid), int), np.flatnonzero(count != 1)
    if not len(odd) or step > HOUR:
        return best
    days = grid.normalize()
    near = np.flatnonzero(days.isin(days[odd]))
    for zone in ZONES:
        early, late = (
            grid[near].tz_localize(zone, np.full(len(near), summer), nonexistent="NaT")
            for summer in (True, False)
        )
        shown = np.ones(len(grid), int)
        shown[near] = np.where(early.isna(), 0, np.where(early != late, 2, 1))
        for day in days[shown != 1].unique():  # a change counts only where the file shows it
            hour = (days == day) & (shown != 1)
            if count[hour].any() if shown[hour][0] == 0 else count[hour].max() < 2:
                shown[hour] = 1
        if (shown == count).sum() > (best == count).sum():
            best = shown
    return best


def without_gaps(frame: pd.DataFrame, where: str, fill: bool, notes: list[str]) -> pd.DataFrame:
    """The frame with its gaps filled, if that was asked for. Otherwise gaps are an error."""
    holes = frame.isna()
    if not holes.to_numpy().any():
        return frame
    whole = holes.all(axis=1).to_numpy()
    gaps = [f"every profile at {_spans(frame.index, whole)}"] if whole.any() else []
    for name in frame.columns[(holes.to_numpy() & ~whole[:, None]).any(axis=0)]:
        gaps.append(f"{name} at {_spans(frame.index, holes[name].to_numpy() & ~whole)}")
    found = "; ".join(gaps[:8]) + (f"; and in {len(gaps) - 8} more profiles" if gaps[8:] else "")
    if not fill:
        lengths = np.diff(_edges(whole)).ravel()
        an_hour = not frame.index.tz and (lengths == HOUR / usual_step(frame.index)).any()
        cure = " " + _ZONE_CURE if an_hour else ""
        raise InputError(
            f"{where} has gaps: values are missing for {found}. "
            f"Add them, or pass fill_gaps=True.{cure}"
        )
    if (empty := holes.all()).any():
        raise InputError(f"{where}: {listing(frame.columns[empty])} has no value. Remove it.")
    step, values = usual_step(frame.index), frame.reset_index(drop=True)
    holes = values.isna()
    lengths = holes.apply(lambda hole: hole.groupby((~hole).cumsum()).transform("sum"))
    long, known = holes & (lengths > _SHORT_GAP / step), values
    for days in (7, -7, 1, -1):
        if not (days * DAY) % step:
            values = values.mask(long & values.isna(), known.shift(days * DAY // step))
    notes.append(
        f"Gaps filled ({holes.to_numpy().sum():,} values; up to 3 h by a straight line, "
        f"longer ones from a week or a day away where there is one): {found}."
    )
    return values.interpolate(limit_direction="both").set_axis(frame.index)


def _edges(holes: Array) -> Array:
    """For each gap its first step, and the first after it."""
    return np.flatnonzero(np.diff(np.r_[False, holes, False])).reshape(-1, 2)


def _spans(times: pd.DatetimeIndex, holes: Array) -> str:
    edges = _edges(holes)
    spans = [
        f"{times[a]:%Y-%m-%d %H:%M}" + (f" to {times[b - 1]:%Y-%m-%d %H:%M}" if b - a > 1 else "")
        for a, b in edges[:5]
    ]
    return listing(spans + [""] * len(edges[5:]), 5)
