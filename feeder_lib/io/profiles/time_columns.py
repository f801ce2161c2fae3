"""Find the columns of a profile table that tell the time, and read them."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from feeder_lib.errors import InputError
from feeder_lib.io.profiles.timestamps import (
    DAY_S,
    Stamps,
    as_index,
    from_numbers,
    looks_like_time,
    read_stamps,
)
from feeder_lib.io.tables.cells import Table, read_numbers, squash
from feeder_lib.io.tables.headings import name_and_unit
from feeder_lib.network.grid import Array

_ROLES = {
    "time": "time timestamp datetime date localtime start from begin zeit datum uhrzeit t utc",
    "end": "end to until endtime timeend intervalend periodend ending bis",
    "hour": "hour hours hr h hourofday hourending stunde",
    "minute": "minute minutes min",
    "year": "year",
    "month": "month",
    "day": "day",
    "calendar": "week weekday dayofweek dayofyear",
    "count": "step timestep period interval index no unnamed0",
}
_ROLE = {"": "count"} | {name: role for role, names in _ROLES.items() for name in names.split()}
# Row counts that leave little doubt about the step, in minutes: a day, a week or a year.
_MINUTES = {24: 60, 48: 30, 96: 15, 144: 10, 288: 5, 1440: 1, 168: 60, 336: 30, 672: 15} | {
    days * 1440 // minutes: minutes for days in (364, 365, 366) for minutes in (60, 30, 15)
}


@dataclass
class When:
    """The time of each row, as far as the table tells it."""

    used: set[int] = field(default_factory=set)  # the columns that are no profiles
    times: pd.DatetimeIndex | None = None
    seconds: Array | None = None  # without dates: since the first midnight
    count: Array | None = None  # without a unit either
    ends: bool = False  # times mark the ends of steps

    @property
    def moments(self) -> Any:
        """What tells the rows' times apart, if anything does."""
        return next((m for m in (self.times, self.seconds, self.count) if m is not None), None)


def read_when(
    table: Table, dayfirst: bool | None, decimal: str | None, zone: str | None, notes: list[str]
) -> When:
    """Dates and times from one column, from a date and a clock, or from year, month, day, hour."""
    when, stamps = When(), []
    parts: dict[str, Array] = {}
    for i, (title, cells) in enumerate(zip(table.titles, table.columns, strict=True)):
        name, unit = map(squash, name_and_unit(title))
        role = _ROLE.get(unit if unit in ("h", "min") and name in ("time", "t") else name)
        if i and len(name) == 1:  # H and T may well be profiles
            role = None
        if isinstance(cells, pd.DatetimeIndex) or _mostly_times(cells):
            stamps.append((role == "end", i))
        elif role and (values := _numbers(table, i, decimal)) is not None:
            if role in ("time", "end") and (values >= 20_000).all():
                stamps.append((role == "end", i))
            elif role in ("time", "hour") or not (values % 1).any():
                parts.setdefault(role, values)
            else:
                continue
        elif role in ("time", "hour") and not stamps and not parts:
            stamps.append((False, i))  # reading it names the rows at fault
        else:
            continue
        when.used.add(i)

    day = second = None
    offset_s = np.full(len(table.rows), np.nan)
    for is_end, i in sorted(stamps):
        if day is not None and second is not None:
            break
        cells = table.columns[i]
        if isinstance(cells, pd.DatetimeIndex):
            table.report(cells.isna(), "the time is empty. Fill it in.")
            table.raise_faults()
            if cells.tz or (cells != cells.normalize()).any():
                when.times, when.ends = cells if cells.tz else cells.round("s"), is_end
                return when
            cells = cells.strftime("%Y-%m-%d").to_numpy(object)
        read = _stamps(table, i, cells, dayfirst, decimal, zone)
        table.raise_faults()
        dated = not np.isnan(read.day).all()
        if second is None and (np.nan_to_num(read.second).any() or not dated):
            second, offset_s, when.ends = np.nan_to_num(read.second), read.offset_s, is_end
        if day is None and dated:
            day = read.day
            offset_s = read.offset_s if second is None else offset_s
        if "utc" in squash(table.titles[i]) and day is not None:
            offset_s = np.nan_to_num(offset_s)
    if day is None and "month" in parts:
        if not {"year", "day"} <= set(parts):
            raise InputError(
                f"{table.source} has a column of months, but no whole dates. Add the columns year "
                "and day, with a row for every step."
            )
        ymd = zip(parts["year"], parts["month"], parts["day"], strict=True)
        texts = np.array([f"{y:04.0f}-{m:.0f}-{d:.0f}" for y, m, d in ymd], object)
        day = read_stamps(table, texts, None).day
        table.raise_faults()
    if second is None:
        second = _from_parts(table, parts, dated=day is not None)
    if second is not None and second.min() > 0 and not second.max() % DAY_S:
        when.ends = True  # 01:00 to 24:00
    if day is not None:
        seconds = day * DAY_S + (0 if second is None else second)
        when.times = as_index(seconds, offset_s, notes)
    elif second is not None:
        days = parts["day"] - parts["day"].min() if "day" in parts else 0
        when.seconds = second + days * DAY_S
    else:
        when.count = parts.get("time", parts.get("count"))
    return when


def _mostly_times(cells: Array) -> bool:
    if cells.dtype != object:
        return False
    sample = [cell for cell in cells[:: max(len(cells) // 20, 1)] if str(cell) != ""]
    return 2 * sum(map(looks_like_time, sample)) > len(sample)


def _numbers(table: Table, i: int, decimal: str | None) -> Array | None:
    """The column's values, if every cell is a number of a size that a time can have."""
    values, _ = read_numbers(replace(table, faults=[]), [i], decimal)[i]
    return values if ((values >= 0) & (values < 1e15)).all() else None


def _stamps(
    table: Table, i: int, cells: Array, dayfirst: bool | None, decimal: str | None, zone: str | None
) -> Stamps:
    compact = all(len(str(c)) in (8, 12, 14) and str(c)[:2] in ("19", "20") for c in cells[:50])
    if not compact and not _mostly_times(cells):
        values = _numbers(table, i, decimal)
        if values is not None and (read := from_numbers(values)):
            return read
    return read_stamps(table, cells, dayfirst, zone)


def _from_parts(table: Table, parts: dict[str, Array], dated: bool) -> Array | None:
    """Seconds from columns of plain numbers."""
    if "hour" in parts or "minute" in parts:
        seconds = parts.get("hour", 0) * 3600 + parts.get("minute", 0) * 60
    elif "time" in parts and (parts["time"] % 1).any():  # Excel's shares of a day, or hours
        seconds = parts["time"] * (DAY_S if parts["time"].max() <= 1 else 3600)
    elif dated and (counts := parts.get("time", parts.get("count"))) is not None:
        each = len(np.unique(counts))
        if _MINUTES.get(each, 0) * each != 1440 or np.ptp(counts) + 1 != each:
            return None
        seconds = (counts - counts.min()) * DAY_S / each
    else:
        return None
    table.report(np.asarray(seconds) > 100 * 366 * DAY_S, "not a time. Check the number.")
    table.raise_faults()
    return np.round(seconds)


def undated(
    table: Table, when: When, series: Array, start: Any, step_h: float | None, notes: list[str]
) -> pd.DatetimeIndex:
    """Times for a table without dates, counted from `start`."""
    if when.seconds is not None:
        seconds = when.seconds
        if seconds.max() <= DAY_S:  # a clock, which may pass midnight
            passes = pd.Series(seconds).groupby(series).diff() <= -DAY_S / 2
            seconds = seconds + passes.groupby(series).cumsum().to_numpy() * DAY_S
    else:
        count = pd.Series(series).groupby(series).cumcount() if when.count is None else when.count
        steps = np.asarray(count - count.min())
        if step_h is None:
            if (total := int(steps.max()) + 1) not in _MINUTES:
                raise InputError(
                    f"{table.source} has no column of times, and its {total:,} steps make no "
                    "plain day, week or year. Add a time column, or pass step_h=."
                )
            step_h = _MINUTES[total] / 60
            notes.append(f"The {total:,} rows are taken as steps of {step_h:g} h. See step_h=.")
        seconds = steps * step_h * 3600
    table.report(seconds > 100 * 366 * DAY_S, "over a hundred years on. Check the time.")
    table.raise_faults()
    if start is None:
        leap = 365 * DAY_S + 3600 <= seconds.max() <= 366 * DAY_S
        start = datetime(2024 if leap else 2018, 1, 1)  # both are Mondays
        notes.append(f"The profiles have no dates and are taken to start on {start:%Y-%m-%d}.")
    return pd.DatetimeIndex(start + pd.to_timedelta(np.round(seconds), unit="s"))
