"""Load factors over time, and the periods that they are cut into."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from feeder_lib.errors import InputError, listing, require_choice
from feeder_lib.network.grid import Array
from feeder_lib.network.ids import id_key
from feeder_lib.profiles.meter_names import NORMALISED, as_factors
from feeder_lib.support.display import card

PERIODS = ("hour", "day", "week", "month", "season")
Period = str | Iterable[Any]
_HOUR = pd.Timedelta(hours=1)


class Profiles:
    """Factors that multiply loads: a column for each profile, a row for each of equal steps.

    A column that is named after a bus or a load is its meter, and may hold power: "7 (kW)".

    `table` is indexed by the start of each step. Days are those of the local clock, so the index
    may carry a time zone, or show the missing and the doubled hour of daylight saving.
    """

    name: str
    assumptions: tuple[str, ...]
    names: tuple[str, ...]
    times: pd.DatetimeIndex
    step_h: float
    _factors: Array  # [profile, step]
    _days: Array  # as from _edges("day")

    def __init__(
        self, table: pd.DataFrame, *, name: str = "profiles", assumptions: Iterable[str] = ()
    ) -> None:
        if not isinstance(table, pd.DataFrame) or not isinstance(table.index, pd.DatetimeIndex):
            raise InputError(f"{name} needs a table indexed by time. Use read_profiles() on it.")
        if table.empty or table.index.hasnans:
            raise InputError(f"{name} needs a time in every row and at least one profile column.")
        names = pd.Index([id_key(column) for column in table.columns])
        if names.has_duplicates:
            doubled = listing(names[names.duplicated()])
            raise InputError(f"{name}: column {doubled} stands twice. Keep one.")
        step, notes = _step(name, table.index)
        vars(self).update(
            name=name,
            assumptions=tuple(dict.fromkeys((*assumptions, *notes))),
            names=tuple(names),
            times=table.index.rename("time"),
            step_h=step / _HOUR,
            _factors=_factors(name, table),
        )
        vars(self)["_days"] = self._edges("day")

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("Profiles cannot change. Build others from a changed .table.")

    def __len__(self) -> int:
        return len(self.times)

    @property
    def table(self) -> pd.DataFrame:
        """A copy of the factors, indexed by time."""
        return pd.DataFrame(self._factors.T, self.times, list(self.names), copy=True)

    def normalised(self) -> "Profiles":
        """Each profile divided by its peak, so that a load's `p_kw` is its highest."""
        peaks = self.table.abs().max().replace(0, 1)
        table = (self.table / peaks).set_axis(as_factors(self.names), axis=1)
        return Profiles(table, name=self.name, assumptions=(*self.assumptions, NORMALISED))

    def between(self, start: Any, stop: Any) -> "Profiles":
        """The steps from the date `start` up to, but without, `stop`."""
        first, last = self._steps_at([start, stop])
        if first >= last:
            raise InputError(f"{self.name} has no step from {start} to {stop}. {self._span()}")
        return Profiles(self.table.iloc[first:last], name=self.name, assumptions=self.assumptions)

    def _clock(self) -> pd.DatetimeIndex:
        """Local times that never run backward."""
        return pd.DatetimeIndex(np.maximum.accumulate(self.times.tz_localize(None).to_numpy()))

    def _span(self) -> str:
        return f"Give dates from {self.times[0]:%Y-%m-%d} to {self.times[-1]:%Y-%m-%d}."

    def _steps_at(self, dates: Iterable[Any], shift: pd.Timedelta = 0 * _HOUR) -> Array:
        """The first step at or after each date, once that is shifted."""
        try:
            stamps = [pd.Timestamp(date) for date in dates]
        except (TypeError, ValueError) as error:
            raise InputError(f"Not a list of dates: {dates!r}. {self._span()}") from error
        zone = self.times.tz
        local = [(s.tz_convert(zone) if s.tz and zone else s).tz_localize(None) for s in stamps]
        clock = self._clock().to_numpy()
        return clock.searchsorted((pd.DatetimeIndex(local) + shift).to_numpy())

    def _step_at(self, time: Any) -> int:
        """The step that holds a moment."""
        step_length = pd.Timedelta(hours=self.step_h)
        step = int(self._steps_at([time], pd.Timedelta(microseconds=1) - step_length)[0])
        if step == len(self) or not self._steps_at([time], pd.Timedelta(microseconds=1))[0]:
            raise InputError(f"{self.name} has no step at {time}. {self._span()}")
        return step

    def _edges(self, period: Period) -> Array:
        """The first step of each period, and last the number of steps."""
        if not isinstance(period, str):
            dates = list(period) if isinstance(period, Iterable) else [period]
            steps = self._steps_at(dates)
            first_day = self._clock()[0].normalize()
            for date, step in zip(dates, steps, strict=True):
                if step == len(self) or pd.Timestamp(date).tz_localize(None) < first_day:
                    raise InputError(f"No period can start on {date}. {self._span()}")
            return np.unique([0, *steps, len(self)])
        require_choice("period (or give a list of dates)", period, PERIODS)
        clock = self._clock()
        if period == "hour":
            label = np.floor(np.arange(len(self)) * self.step_h + clock[0].minute / 60 + 1e-9)
        elif period in ("day", "week"):
            label = (clock.normalize() - clock[0].normalize()).days.to_numpy()
            if period == "week":
                label = np.minimum(label // 7, max((label[-1] + 1) // 7 - 1, 0))
        else:
            months = (clock.year * 12 + clock.month - 1).to_numpy()
            label = months if period == "month" else months // 3
        return np.r_[0, np.flatnonzero(np.diff(label)) + 1, len(self)]

    def __repr__(self) -> str:
        steps = f"{len(self)} steps of {self.step_h:g} h"
        return f"Profiles({self.name!r}, {steps}: {listing(self.names)})"

    def _repr_html_(self) -> str:
        rows = {
            "profiles": listing(self.names),
            "from": self.times[0],
            "to": self.times[-1],
            "steps": len(self),
            "step_h": self.step_h,
        }
        return card(f"Profiles {self.name}", rows, self.assumptions)


def _factors(name: str, table: pd.DataFrame) -> Array:
    factors = np.array([pd.to_numeric(c, errors="coerce") for _, c in table.items()], dtype=float)
    faults = [
        f"{column} has no number at {listing(table.index[~np.isfinite(row)], 5)}"
        for column, row in zip(table.columns, factors, strict=True)
        if not np.isfinite(row).all()
    ]
    if faults:
        raise InputError(f"{name}: {listing(faults)}. Fill the gaps or correct the values.")
    return factors


def _clock_changes(times: pd.DatetimeIndex, step: pd.Timedelta) -> Array:
    """For each pair of neighbouring local times, whether daylight saving explains their distance.

    Clocks move by an hour, on a Saturday night, in March, April, or September to November.
    """
    after = times[1:]
    saturday, sunday = after.day_of_week == 5, after.day_of_week == 6
    night = (saturday & (after.hour == 23)) | (sunday & (after.hour <= 4))
    jumps = abs((after - times[:-1]) - step) == _HOUR
    return np.asarray(jumps & night & after.month.isin((3, 4, 9, 10, 11)) & (step <= _HOUR))


def _step(name: str, times: pd.DatetimeIndex) -> tuple[pd.Timedelta, list[str]]:
    if len(times) == 1:
        return _HOUR, ["The only step of the profiles is taken to last one hour."]
    gaps = pd.Series(times[1:] - times[:-1])
    forward = gaps[gaps > pd.Timedelta(0)]
    step = forward.mode().iloc[0] if len(forward) else _HOUR
    odd, notes = (gaps != step).to_numpy(), []
    if times.tz is None:
        changes = _clock_changes(times, step)
    else:  # whole local days are 23 to 25 hours long
        local = times.tz_localize(None)
        changes = odd & np.asarray(local[1:] - local[:-1] == step) & (step >= 24 * _HOUR)
    if changes.any():
        days = listing(times[1:][changes].strftime("%Y-%m-%d"))
        notes.append(f"The clock's jump on {days} is taken as daylight saving.")
    if (wrong := np.flatnonzero(odd & ~changes)).size:
        places = listing((f"{times[i]} is followed by {times[i + 1]}" for i in wrong), 5)
        raise InputError(
            f"{name}: steps must be equal, here {step / _HOUR:g} h, but {places}. "
            "Sort the rows, remove repeated times and fill the gaps."
        )
    return step, notes
