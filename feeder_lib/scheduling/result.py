"""The result of every method of `schedule`."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from feeder_lib.costs.breaches import Breaches, remaining
from feeder_lib.network import Switches
from feeder_lib.network.grid import Array
from feeder_lib.scheduling.exchanges import plan_of
from feeder_lib.scheduling.study import Found, Study, distinct
from feeder_lib.search.problem import as_proved
from feeder_lib.support.display import Result, bound_and_gap
from feeder_lib.topology import grow

_COSTS = ["loss_cost", "interruption_cost", "switching_cost", "total_cost"]


@dataclass(frozen=True, repr=False, eq=False)
class Schedule(Result):
    """Which switches stand open in each period, and what that costs.

    method: the method that ran. operations: changes of status in all; an exchange is two.
    lower_bound, gap: no admissible schedule costs less than the bound; the gap is a fraction of
        the total cost. Both are None unless `proof` gives a reason.
    periods: for each, its `start` and `end`, `open_switches`, `operations` at its start, costs,
        `loss_kwh`, extreme voltages and highest `loading_percent`.
    strategies: the costs of four ways to run the network: "as filed", the "best fixed" state,
        "switching at will" (each period's best state, with the switching then paid for) and this
        "schedule". `admissible` says whether each keeps to the limits and rules; `proved`,
        whether it is the best of its kind over all states.
    plan: one row for each exchange, in order. At `time`, first `close` one switch and then `open`
        another on the loop that it makes, so that nobody loses supply. `v_min_pu` and
        `loading_percent` are the period's worst in the state after that exchange, and the `loop_`
        columns those while the loop is closed. A row is `safe` if both states keep the limits.
    breaches: as in `Reconfiguration`.
    """

    method: str
    total_cost: float
    loss_cost: float
    interruption_cost: float
    switching_cost: float
    operations: int
    lower_bound: float | None
    gap: float | None
    proof: str
    periods: pd.DataFrame
    strategies: pd.DataFrame
    plan: pd.DataFrame
    open_switches: tuple[Switches, ...]
    assumptions: tuple[str, ...]
    breaches: pd.DataFrame

    def summary(self) -> pd.Series:
        """The headline figures by name. The open switches are in `periods`."""
        return super().summary().drop("open_switches")


def result_of(study: Study, found: Found) -> Schedule:
    periods = _periods(study, found.path).assign(**found.columns)
    paths = {
        "as filed": study.holding(study.grid.filed),
        "best fixed": study.holding(found.fixed),
        "switching at will": found.at_will,
        "schedule": found.path,
    }
    strategies = pd.DataFrame(
        [_strategy(study, path) for path in paths.values()], pd.Index(paths, name="strategy")
    )
    net = study.objective.net
    if not np.array_equal(net._filed, study.grid.filed):  # it is priced as it stands
        loss, interruption, _ = (part[0] for part in study.objective.of_any(net._filed))
        strategies.loc["as filed", _COSTS] = loss, interruption, 0.0, loss + interruption
        strategies.loc["as filed", ["operations", "admissible"]] = 0, False
        strategies.at["as filed", "open_switches"] = net.open_switches
    strategies["proved"] = (
        found.proved & strategies["admissible"] & (strategies.index != "as filed")
    )
    costs = {name: float(periods[name].sum()) for name in _COSTS}
    found = as_proved(found, study.objective.net)
    bound, gap = bound_and_gap(costs["total_cost"], found.lower_bound)
    outside = Breaches.as_stated(study.objective)
    if not outside.allowed.same(study.objective.allowed):
        runs = np.flatnonzero(np.diff(distinct(found.path)[1], prepend=-1, append=-1))
        for first, stop in pairwise(runs):
            outside.add(found.path[first], study.edges[first], study.edges[stop])
    breaches, (plan, on_plan) = outside.table(), plan_of(study, found.path, periods["start"])
    notes = [*study.objective.notes, *found.notes, *on_plan, *remaining(breaches)]
    if study.start is None:
        notes.append("No starting state is given: reaching the first period's state costs nothing.")
    return Schedule(
        method=found.method,
        **costs,
        operations=int(periods["operations"].sum()),
        lower_bound=bound,
        gap=gap,
        proof=found.proof,
        periods=periods,
        strategies=strategies,
        plan=plan,
        open_switches=tuple(periods["open_switches"]),
        assumptions=tuple(dict.fromkeys(notes)),
        breaches=breaches,
    )


def _costs(study: Study, path: Array) -> pd.DataFrame:
    scores, (operations, switching) = study.along(path), study.switching(path)
    loss = np.where(np.isfinite(scores.loss), scores.loss, np.nan)
    costs = loss, scores.interruption, switching, loss + scores.interruption + switching
    columns = dict(zip(_COSTS, costs, strict=True))
    return pd.DataFrame({"operations": operations, **columns, "admissible": scores.violation == 0})


def _periods(study: Study, path: Array) -> pd.DataFrame:
    states, which = distinct(path)
    edges, profiles = study.edges, study.profiles
    runs = np.r_[0, np.flatnonzero(np.diff(which)) + 1]
    trees = grow(study.grid, path[runs])[0]
    steps = study.objective.solver.by_step(trees, path[runs], np.r_[edges[runs], edges[-1]])
    names = [study.grid.switches(state) for state in states]
    times = profiles.times.append(profiles.times[-1:] + pd.Timedelta(hours=profiles.step_h))
    when = {
        "start": times[edges[:-1]],
        "end": times[edges[1:]],
        "open_switches": [names[i] for i in which],
    }
    return (
        pd.DataFrame(when)
        .join(_costs(study, path).drop(columns="admissible"))
        .assign(
            loss_kwh=np.add.reduceat(steps.loss_kw, edges[:-1]) * profiles.step_h,
            v_min_pu=np.minimum.reduceat(steps.v_min_pu, edges[:-1]),
            v_max_pu=np.maximum.reduceat(steps.v_max_pu, edges[:-1]),
            loading_percent=np.maximum.reduceat(steps.loading_percent, edges[:-1]),
        )
        .rename_axis("period")
    )


def _strategy(study: Study, path: Array) -> dict[str, Any]:
    costs = _costs(study, path)
    return {
        **costs[_COSTS].sum(skipna=False),
        "operations": costs["operations"].sum(),
        "admissible": bool(costs["admissible"].all()) and study.allows(path),
        "open_switches": study.grid.switches(path[0]) if (path == path[0]).all() else None,
    }
