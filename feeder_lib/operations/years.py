"""Other years made from the one that is given, to see whether an answer rests on hindsight."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from feeder_lib.errors import InputError, require_number
from feeder_lib.network.grid import Array
from feeder_lib.profiles import Profiles

_SHIFTS = (1, -1, 2, -2)  # in weeks


def made_years(profiles: Profiles, resampled: int = 3, seed: int = 0) -> Iterator[Profiles]:
    """Profiles on the same dates, with the same loads at other times. Each is named as made.

    First the loads come one and two weeks later and earlier; what falls off one end returns at
    the other. Then `resampled` times over, each day is drawn at random from the working days or
    weekend days of its own season (calendar quarter). All profiles move together, so no made
    year holds a peak that the given one lacks. A kind for which the profiles are too short is
    left out.
    """
    if not isinstance(profiles, Profiles):
        raise InputError(
            f"profiles is a {type(profiles).__name__}. Pass it through read_profiles()."
        )
    count = int(require_number("resampled", resampled, whole=True))
    return _made(profiles, count, np.random.default_rng(int(require_number("seed", seed))))


def _made(profiles: Profiles, resampled: int, rng: np.random.Generator) -> Iterator[Profiles]:
    steps = np.arange(len(profiles))
    for weeks in _SHIFTS:
        if 0 < 2 * abs(shift := round(weeks * 168 / profiles.step_h)) <= len(profiles):
            span = "1 week" if abs(weeks) == 1 else f"{abs(weeks)} weeks"
            label = f"loads {span} {'later' if weeks > 0 else 'earlier'}"
            yield _taken(profiles, np.roll(steps, shift), label)
    first, length = profiles._days[:-1], np.diff(profiles._days)
    dates = profiles._clock()[first]
    kinds = pd.Series(first).groupby([dates.year, dates.quarter, dates.day_of_week >= 5, length])
    for number in range(1, 1 + resampled * (kinds.size().max() > 1)):
        drawn = kinds.transform(lambda days: rng.choice(days.to_numpy(), len(days))).to_numpy()
        label = f"days drawn at random within their season, draw {number}"
        yield _taken(profiles, steps + np.repeat(drawn - first, length), label)


def _taken(profiles: Profiles, steps: Array, label: str) -> Profiles:
    table = pd.DataFrame(profiles._factors[:, steps].T, profiles.times, list(profiles.names))
    note = f"This year was made from {profiles.name}, not measured: {label}."
    return Profiles(table, name=f"made: {label}", assumptions=(*profiles.assumptions, note))
