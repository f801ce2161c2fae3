"""One factor that stands in for a load curve (Mahdavi and others, eqs. 4 to 6)."""

from typing import Any

import numpy as np
import pandas as pd

from feeder_lib.errors import InputError, require_choice
from feeder_lib.network.grid import Array

RULES = ("profile", "duration", "steps", "mean", "rms")


def equivalent_load_factor(levels: Any, rule: str = "steps", *, hours: Any = None) -> float:
    """The factor K with which `duration × K² × peak loss` estimates the energy lost (eq. 24).

    levels: one column of loads in any unit. They are divided by their peak.
    hours: when each level is reached, as rising numbers or times; by default evenly spaced.
    rule:
        "profile", eq. (4): the mean of straight lines from each level to the next.
        "duration", eq. (5): the same on the duration curve. The levels are sorted, unless `hours`
            says for how long each is exceeded.
        "steps", eq. (6) as printed: each level holds until the next, and the last as long as the
            one before. Their area is divided by the time from the first level to the last, which
            is one step too short: 24 hourly levels give 24/23 of their mean.
        "mean": the true mean of those steps.
        "rms": their root mean square, which is exact where loss is the square of load.
    """
    require_choice("load factor rule", rule, RULES)
    load = _column("levels", levels)
    if len(load) < 2 or load.max() <= 0:
        raise InputError("A load factor needs two levels or more, with a peak above zero.")
    load = load / load.max()
    widths = np.ones(len(load) - 1) if hours is None else _widths(hours, len(load))
    if rule == "duration":
        if hours is not None and (np.diff(load) > 0).any():
            raise InputError(
                "The levels of a duration curve never rise. Sort them from the peak down, with "
                "the hours for which each is exceeded, or use the rule 'profile'."
            )
        load = np.sort(load)[::-1]
    if rule in ("profile", "duration"):
        return float(np.average((load[1:] + load[:-1]) / 2, weights=widths))
    held = np.r_[widths, widths[-1]]
    if rule == "rms":
        return float(np.sqrt(np.average(load**2, weights=held)))
    return float(load @ held / (widths if rule == "steps" else held).sum())


def _widths(hours: Any, count: int) -> Array:
    if np.ndim(hours) == 1 and pd.Index(hours).dtype.kind in "mM" and len(hours):
        times = pd.Index(hours)
        hours = (times - times[0]) / pd.Timedelta(hours=1)
    widths = np.diff(_column("hours", hours))
    if len(widths) != count - 1 or (widths <= 0).any():
        raise InputError(f"Give {count:,} hours, one for each level and each later than the last.")
    return widths


def _column(name: str, given: Any) -> Array:
    cure = "Give one column of numbers, such as profiles.table['residential']."
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is {given!r:.60}. {cure}") from error
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        raise InputError(f"{name} has the shape {values.shape}. {cure}")
    if (gaps := np.flatnonzero(~np.isfinite(values))).size:
        raise InputError(f"{name} has no number at position {gaps[0]}. Fill the gap.")
    return values
