"""Steps 1, 2 and 6 to 8 of Shariatkhah and others, in the user's ids and tables."""

from collections.abc import Iterable
from concurrent.futures import Executor
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from feeder_lib.costs import Objective, Scores
from feeder_lib.errors import InfeasibleError, InputError, require_number
from feeder_lib.network import Id, Network, Switches
from feeder_lib.network.grid import Array
from feeder_lib.network.ids import id_key, id_keys
from feeder_lib.outages import OutageModel
from feeder_lib.prices import Limits, Prices
from feeder_lib.profiles import Period, Profiles
from feeder_lib.scheduling import recursions
from feeder_lib.scheduling.methods import answer
from feeder_lib.scheduling.published.shariatkhah import daily_states
from feeder_lib.scheduling.result import Schedule
from feeder_lib.scheduling.shortlist import Shortlist
from feeder_lib.scheduling.study import NoStateError, Study, distances, distinct, switch_prices
from feeder_lib.search.excuses import excusing
from feeder_lib.support.display import Result
from feeder_lib.topology import starting_state


def daily_optima(
    net: Network,
    profiles: Profiles,
    prices: Prices,
    *,
    seed: int = 0,
    limits: Limits | None = None,
    transfer: bool = False,
    outages: OutageModel | None = None,
    executor: Executor | None = None,
    particles: int = 50,
    generations: int = 50,
    every: int = 1,
) -> pd.Series:
    """Steps 1 and 2: for each day, the open switches that the binary swarm finds best (eq. 9).

    A day on which it finds nothing within the limits gets the nearest state. With `every`, only
    each such day from the first is searched, and gets the same answer as among all days.
    """
    every = int(require_number("every", every, 1, whole=True))
    objective = Objective(net, profiles, prices, limits, transfer=transfer, outages=outages)
    objective = excusing(objective, net._state(None), lambda excused: excused)
    study = Study.of(objective, "day", seed=seed, executor=executor)
    states = daily_states(study, particles, generations, every)
    days = profiles.times[study.edges[:-1:every]].rename("day")
    return pd.Series([study.grid.switches(state) for state in states], days, name="open_switches")


@dataclass(frozen=True, repr=False, eq=False)
class CostTable(Result):
    """What each configuration costs in each period.

    The tables have a row for each period and a column for each position in `configurations`.
    `total` is infinite where a configuration breaks a limit.
    """

    loss: pd.DataFrame
    interruption: pd.DataFrame
    total: pd.DataFrame
    configurations: tuple[Switches, ...]
    assumptions: tuple[str, ...]
    _pool: Shortlist = field(repr=False)

    def schedule(
        self,
        switching: float | None = None,
        *,
        loss_factor: float = 1.0,
        interruption_factor: float = 1.0,
    ) -> Schedule:
        """The best schedule through these configurations, from the costs already computed.

        `switching` replaces the price of an operation; the factors multiply the other two prices.
        """
        shortlist, old = copy(self._pool), self._pool.study.objective
        a = require_number("loss_factor", loss_factor)
        b = require_number("interruption_factor", interruption_factor)
        assert old.prices
        prices = replace(
            old.prices,
            switching=old.prices.switching if switching is None else switching,
            loss_weight=old.prices.loss_weight * a,
            interruption_weight=old.prices.interruption_weight * b,
        )
        objective = old.with_prices(prices)
        shortlist.study = replace(
            shortlist.study, objective=objective, price=switch_prices(old.net, prices)
        )
        loss, interruption, violation = shortlist.scores
        shortlist.scores = Scores(
            np.where(violation == 0, loss, 0) * a, interruption * b, violation
        )
        proof = f"Not proved optimal: the best path through {len(shortlist.states):,} candidates."
        return answer(
            shortlist.study,
            "the DP",
            lambda: shortlist.found("paper", shortlist.best_path(), proof),
        )


def period_costs(
    net: Network,
    profiles: Profiles,
    prices: Prices,
    configurations: Iterable[Iterable[Id]],
    period: Period = "week",
    *,
    limits: Limits | None = None,
    transfer: bool = False,
    outages: OutageModel | None = None,
    start: Iterable[Id] | None = None,
    max_operations: int | None = None,
    min_hold_h: float = 0.0,
) -> CostTable:
    """Step 6: loss cost (eq. 2, from an AC flow at every step) and interruption cost (eq. 3).

    `start`, `max_operations` and `min_hold_h` are as in `schedule`, and bind the table's schedules.
    """
    objective = Objective(net, profiles, prices, limits, transfer=transfer, outages=outages)
    study = Study.of(objective, period, start, max_operations, min_hold_h)
    states = np.array([starting_state(study.grid, net._state(each)) for each in configurations])
    if not len(states):
        raise InputError("There are no configurations. Give at least one set of open switches.")
    shortlist, which = _excused_shortlist(study, states, net._state(start)), distinct(states)[1]
    index = profiles.times[study.edges[:-1]].rename("start")
    columns = pd.RangeIndex(len(states), name="configuration")
    loss, interruption, total = (
        pd.DataFrame(costs[which].T, index, columns)
        for costs in (
            shortlist.scores.loss,
            shortlist.scores.interruption,
            shortlist.scores.admissible_total,
        )
    )
    names = tuple(study.grid.switches(state) for state in states)
    return CostTable(loss, interruption, total, names, shortlist.study.objective.notes, shortlist)


def _excused_shortlist(study: Study, states: Array, opened: Array) -> Shortlist:
    """The states priced with the start's breaches excused, as `schedule` would excuse them."""
    tried: list[Shortlist] = []

    def price(excused: Objective) -> None:
        tried.append(Shortlist(replace(study, objective=excused), states))
        if excused is not study.objective:  # if these states hold no cure, more is excused
            try:
                tried[-1].best_path()
            except NoStateError:
                raise InfeasibleError from None

    with suppress(InfeasibleError):  # a table without an admissible path is still a table
        excusing(study.objective, opened, price)
    return tried[-1]


def switching_matrix(configurations: Iterable[Iterable[Id]], prices: Prices) -> pd.DataFrame:
    """Step 7: the cost of going from the row's configuration to the column's (eq. 5)."""
    keys = [sorted(set(id_keys(each))) for each in configurations]
    if len({len(each) for each in keys}) != 1:
        raise InputError("Give at least one configuration, each with the same number of switches.")
    names, states = np.unique(np.array(keys, str), return_inverse=True)
    price = np.array([prices.switching_by_switch.get(id_key(n), prices.switching) for n in names])
    states = states.reshape(len(keys), len(keys[0]))
    matrix = distances(states, states, price * prices.switching_weight)[1]
    return pd.DataFrame(matrix).rename_axis(index="from", columns="to")


def forward_dp(costs: Any, switching: Any, first: Any = None) -> tuple[list[int], float]:
    """Step 8 (eq. 8): the cheapest configuration for each period, by position, and the total cost.

    `costs` has a row for each period; infinity bars a configuration. `first` is the cost of
    reaching each configuration at the outset, by default nothing.
    """
    table, matrix = (np.array(given, dtype=float, order="C") for given in (costs, switching))
    count = table.shape[-1] if table.ndim else 0
    entry = np.zeros(count) if first is None else np.array(first, dtype=float)
    if (
        table.ndim != 2
        or not table.size
        or matrix.shape != (count, count)
        or entry.shape != (count,)
    ):
        raise InputError(
            f"costs has shape {table.shape} and switching {matrix.shape}. Give periods × "
            "configurations, configurations × configurations, and for first one cost each."
        )
    if not all((part > -np.inf).all() for part in (table, matrix, entry)):
        raise InputError("A cost is missing or minus infinity. Use infinity to bar a choice.")
    path = np.empty(len(table), np.int64)
    if (total := recursions.forward(table, matrix, entry, path)) == np.inf:
        raise InfeasibleError(
            "Every path has an infinite cost. Add configurations or widen the limits."
        )
    return path.tolist(), float(total)
