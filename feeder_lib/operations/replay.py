"""`replay`: what an answer costs, and whether it keeps the limits, on other loads."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from feeder_lib.costs import Objective
from feeder_lib.costs.breaches import Breaches
from feeder_lib.errors import InputError, require_number
from feeder_lib.flow.circuit import Circuit
from feeder_lib.flow.results import circuit_of
from feeder_lib.network import Id, Network
from feeder_lib.network.grid import Array
from feeder_lib.outages import OutageModel
from feeder_lib.prices import Limits, Prices
from feeder_lib.profiles import Profiles
from feeder_lib.scheduling.study import switch_prices
from feeder_lib.support.display import Result
from feeder_lib.topology import starting_state

_COSTS = ("loss_cost", "interruption_cost", "switching_cost", "total_cost")


@dataclass(frozen=True, repr=False, eq=False)
class Replay(Result):
    """An answer carried out unchanged under given loads.

    The costs are those of `Schedule`. They are None without prices, and infinite if a power flow
    has no solution.

    hours_outside: the time in which any bus or branch is outside its limits. Nothing is excused.
    v_min_pu, v_max_pu, loading_percent: the extremes over all steps.
    periods: the same figures for each stretch of time in which one state holds.
    breaches: as in `Reconfiguration`.
    """

    total_cost: float | None
    loss_cost: float | None
    interruption_cost: float | None
    switching_cost: float | None
    operations: int
    loss_kwh: float
    hours_outside: float
    v_min_pu: float
    v_max_pu: float
    loading_percent: float | None
    periods: pd.DataFrame
    breaches: pd.DataFrame
    assumptions: tuple[str, ...]


class Stretch(NamedTuple):
    """A state, and the steps over which it holds."""

    state: Array
    start: int
    stop: int


def replay(
    net: Network,
    answer: Any,
    profiles: Profiles,
    prices: Prices | None = None,
    start: Iterable[Id] | None = None,
    limits: Limits | None = None,
    *,
    load_growth_percent: float = 0.0,
    generation_growth_percent: float = 0.0,
    transfer: bool = False,
    outages: OutageModel | None = None,
) -> Replay:
    """Price a `Schedule`, a `Reconfiguration` or a set of open switches. Nothing is optimised.

    A schedule meets another year by the calendar: it switches on the same dates.

    start: the open switches before the first step. By default a schedule sets out from the start
        that it was made for, and any other first state is reached for free.
    load_growth_percent, generation_growth_percent: raise all loads, or all generation, by so much.
    transfer, outages: as in `assess_reliability`. Give what the answer was found with.
    """
    if profiles is None:
        raise InputError("A replay needs profiles. For the loads as filed, use power_flow().")
    growth = growth_factors(load_growth_percent, generation_growth_percent)
    objective = Objective(
        net, profiles, prices, limits, transfer=transfer, outages=outages, growth=growth
    )
    first = None if start is None else net._state(start)
    if _is_schedule(answer):
        first = _own_start(net, answer) if first is None else first
        first = None if first is None else starting_state(net._grid, first, net._filed)
        stretches, notes = stretches_of(net, answer, profiles)
    else:
        state = circuit_of(net, getattr(answer, "open_switches", answer), False).opened
        stretches, notes = [Stretch(state, 0, len(profiles))], []
    if first is None:
        notes.append("No starting state is given: reaching the first state costs nothing.")
    return replayed(objective, stretches, first, notes)


def growth_factors(load_percent: float, generation_percent: float) -> tuple[float, float]:
    return (
        1 + require_number("load_growth_percent", load_percent, -100) / 100,
        1 + require_number("generation_growth_percent", generation_percent, -100) / 100,
    )


def _is_schedule(answer: Any) -> bool:
    """One that was read back from a file counts too."""
    return isinstance(getattr(answer, "open_switches", None), tuple) and hasattr(answer, "plan")


def _own_start(net: Network, schedule: Any) -> Array | None:
    """The state before a schedule's first period, if it paid for leaving that."""
    if not schedule.periods["operations"].iloc[0]:
        return None
    state = set(net._state(schedule.open_switches[0]).tolist())
    for pair in schedule.plan.loc[schedule.plan["period"] == 0, ["close", "open"]].to_numpy():
        state ^= set(net._state(pair).tolist())
    return np.array(sorted(state), np.int32)


def stretches_of(
    net: Network, schedule: Any, profiles: Profiles
) -> tuple[list[Stretch], list[str]]:
    """A schedule laid over the steps of some profiles, and what that took for granted."""
    period, notes = _periods_by_step(schedule.periods, profiles)
    which, different = pd.factorize(pd.Series(list(schedule.open_switches), dtype=object))
    states = [circuit_of(net, each, False).opened for each in different]
    edges = np.flatnonzero(np.diff(which[period], prepend=-1, append=-1)).tolist()
    return [Stretch(states[which[period[a]]], a, b) for a, b in pairwise(edges)], notes


def _periods_by_step(periods: pd.DataFrame, profiles: Profiles) -> tuple[Array, list[str]]:
    """The period in force at each step: by the date itself, and else by the day of the year."""
    starts, end = pd.DatetimeIndex(periods["start"]), periods["end"].iloc[-1].tz_localize(None)
    times, clock = profiles.times.tz_localize(None), profiles._clock()
    starts = starts.tz_localize(None)
    # The hour that daylight saving doubles is told apart by counting.
    steps, firsts = (
        pd.MultiIndex.from_arrays([each, each.to_series().groupby(level=0).cumcount()])
        for each in (times, starts)
    )
    if ((found := steps.get_indexer(firsts)) >= 0).all():
        period = found.searchsorted(np.arange(len(times)), "right") - 1
    else:
        period = np.maximum.accumulate(starts.to_numpy()).searchsorted(clock, "right") - 1
    if not (outside := (clock < starts[0]) | (clock >= end)).any():
        return period, []
    first_year = np.flatnonzero(starts < starts[0] + pd.DateOffset(years=1))
    order = first_year[np.argsort(_in_year(starts[first_year]), kind="stable")]
    period[outside] = order[_in_year(starts[order]).searchsorted(_in_year(clock), "right") - 1][
        outside
    ]
    return period, [
        f"The schedule is for {starts[0]:%Y-%m-%d} to {end:%Y-%m-%d}. At other times it switches "
        "on the same day of the year, and on dates that it does not cover its last state holds."
    ]


def _in_year(times: pd.DatetimeIndex) -> Array:
    """A number that grows through the year, and is the same for the same date in any year."""
    return np.asarray(((times.month * 32 + times.day) * 24 + times.hour) * 60 + times.minute)


def replayed(
    objective: Objective, stretches: list[Stretch], start: Array | None, notes: Iterable[str] = ()
) -> Replay:
    """The replay of some states, one after the other, under an objective that has profiles."""
    net, profiles, prices = objective.net, objective.profiles, objective.prices
    assert profiles
    price = switch_prices(net, prices or Prices())
    times = profiles.times.append(profiles.times[-1:] + pd.Timedelta(hours=profiles.step_h))
    breaches, rows = Breaches.as_stated(objective), []
    before = stretches[0].state if start is None else start
    for state, first, stop in stretches:
        moved, before = np.setxor1d(before, state), state
        loss, interruption, _ = (part[0] for part in objective.over(first, stop).of_any(state))
        costs = loss, interruption, price[moved].sum(), loss + interruption + price[moved].sum()
        steps = Circuit(net, state).by_step(objective.demand.at(np.arange(first, stop)))
        breaches.add(state, first, stop)
        rows.append(
            {
                "start": times[first],
                "end": times[stop],
                "open_switches": objective.grid.switches(state),
                "operations": len(moved),
                **(dict(zip(_COSTS, costs, strict=True)) if prices else {}),
                "loss_kwh": np.nan_to_num(steps.loss_kw, nan=np.inf).sum() * profiles.step_h,
                "hours_outside": breaches.outside[first:stop].sum() * profiles.step_h,
                "v_min_pu": np.fmin.reduce(steps.v_min_pu),
                "v_max_pu": np.fmax.reduce(steps.v_max_pu),
                "loading_percent": np.fmax.reduce(steps.loading_percent),
            }
        )
    periods = pd.DataFrame(rows).rename_axis("period")
    totals: dict[str, Any] = {
        name: float(periods[name].sum()) if prices else None for name in _COSTS
    }
    loading = periods["loading_percent"].max()
    return Replay(
        **totals,
        operations=int(periods["operations"].sum()),
        loss_kwh=float(periods["loss_kwh"].sum()),
        hours_outside=float(periods["hours_outside"].sum()),
        v_min_pu=float(periods["v_min_pu"].min()),
        v_max_pu=float(periods["v_max_pu"].max()),
        loading_percent=None if np.isnan(loading) else float(loading),
        periods=periods,
        breaches=breaches.table(),
        assumptions=tuple(dict.fromkeys((*objective.notes, *notes))),
    )
