"""The recommendation, and a schedule beside it, in years that neither was fitted to."""

from collections.abc import Iterator, Sequence
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from feeder_lib.costs import Objective
from feeder_lib.costs.breaches import Breaches
from feeder_lib.network.grid import Array
from feeder_lib.operations.replay import Stretch, stretches_of
from feeder_lib.operations.years import made_years
from feeder_lib.profiles import Profiles
from feeder_lib.scheduling import Schedule


class Year(NamedTuple):
    label: str
    kind: str  # "given", "other" (the user's), "made" or "growth" (made too)
    objective: Objective


def new_years(
    objective: Objective, others: Sequence[Profiles], growth: tuple[float, float]
) -> list[Year]:
    """The years that hold loads which the given one lacks."""
    years = [Year(other.name, "other", objective.under(other)) for other in others]
    kinds = zip(("load", "generation"), growth, strict=True)
    if grown := [f"{kind} {factor - 1:+.0%}" for kind, factor in kinds if factor != 1]:
        label = f"made: {', '.join(grown)}"
        years.append(Year(label, "growth", objective.under(objective.profiles, growth)))
    return years


def all_years(objective: Objective, new: list[Year], seed: int) -> Iterator[Year]:
    """One at a time, as each is as large as the profiles. The user's own replace made ones."""
    profiles = objective.profiles
    made = made_years(profiles, seed=seed) if profiles else ()
    if any(year.kind == "other" for year in new):
        made = ()
    given = Year(profiles.name if profiles else "loads as filed", "given", objective)
    return chain([given], (Year(p.name, "made", objective.under(p)) for p in made), new)


def years_table(
    years: Iterator[Year],
    excused: Objective,
    start: Array,
    state: Array,
    switching: float,
    schedule: Schedule | None,
    price: Array,
) -> pd.DataFrame:
    """By year: the `saving` of the state, and the hours outside the limits before and after.

    With a schedule: its lead over the fixed state, and its hours beyond what is excused today.
    """
    rows = {}
    for label, kind, year in years:
        filed, fixed = (float(year.of_any(each).total[0]) for each in (start, state))
        row = {"kind": kind, "saving": filed - fixed - switching}
        for column, each in (("hours_outside_as_filed", start), ("hours_outside", state)):
            row[column] = _hours(Breaches.as_stated(year), [Stretch(each, 0, year.stop)])
        row["keeps_limits"] = not year.with_allowed(excused.allowed).of_any(state).violation[0]
        if schedule and year.profiles:
            stretches = stretches_of(year.net, schedule, year.profiles)[0]
            path = [start, *(each.state for each in stretches)]
            cost = sum(year.over(a, b).of_any(each).total[0] for each, a, b in stretches)
            cost += sum(price[np.setxor1d(a, b)].sum() for a, b in pairwise(path))
            row["schedule_lead"] = fixed + switching - cost
            row["schedule_hours_outside"] = _hours(Breaches(year, excused.allowed), stretches)
        rows[label + " (2)" * (label in rows)] = row
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("year")


def _hours(breaches: Breaches, stretches: list[Stretch]) -> float:
    for each in stretches:
        breaches.add(*each)
    profiles = breaches.objective.profiles
    return float(breaches.outside.sum() * profiles.step_h) if profiles else np.nan
