"""The outage engine over time: what states cost in interruptions, period by period.

Days on which the faults are alike form one *regime*, and a state is assessed once for each. That
is one for the year, or a few with seasonal weights; it is one a day when a transfer capacity or
a failure rate depends on the day's load.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from feeder_lib.errors import InputError, listing
from feeder_lib.network import Network
from feeder_lib.network.grid import BASE_KVA, Array, Grid
from feeder_lib.network.ids import natural_order
from feeder_lib.outages.exposure import PROTECTS, expose
from feeder_lib.outages.faults import Faults, OutageModel, faults_of
from feeder_lib.outages.variation import Variation
from feeder_lib.prices import Prices
from feeder_lib.profiles.demand import HOURS_A_YEAR, Demand
from feeder_lib.support.compiling import spread

Terms = tuple[Array, Array, Array, Array]  # bus, measure, size, column: see `expose`
Cases = tuple[Array, Array, Array]  # days, the harm of each, and the harms
_AT_ONCE = 2_000_000  # states × regimes × rows of factors
_ROUGH_LEVELS = 32
_NO_CAUSES = np.empty((0, 0))


@dataclass(frozen=True, eq=False)
class Engine:
    grid: Grid
    demand: Demand
    faults: Faults
    variation: Variation
    loading_share: float
    prices: Prices | None
    classes: tuple[str, ...]
    load_class: Array
    notes: tuple[str, ...]
    load_levels: int = 0  # if given, days of similar peak load count as alike, at so many levels

    @classmethod
    def of(
        cls,
        net: Network,
        demand: Demand,
        variation: Variation,
        prices: Prices | None,
        model: OutageModel,
        transfer: bool,
    ) -> "Engine":
        faults, notes = faults_of(net, model, transfer)
        loads = net._loads
        draws = (loads["p_kw"] > 0).to_numpy()
        load_class = np.zeros(len(loads), np.int32)
        load_class[draws], classes = pd.factorize(loads["customer_class"][draws])
        if prices and (unpriced := [name for name in classes if not prices._has_damage(name)]):
            raise InputError(_unpriced(net, unpriced))
        names = tuple(classes) or ("",)
        return cls(
            net._grid,
            demand,
            faults,
            variation,
            model.loading_share,
            prices,
            names,
            load_class,
            tuple(notes),
        )

    def take(self, grid: Grid, branches: Array, loads: Array) -> "Engine":
        """The engine for a part of the grid."""
        return replace(
            self,
            grid=grid,
            demand=self.demand.take(loads),
            faults=self.faults.take(branches),
            variation=replace(self.variation, branch_groups=self.variation.branch_groups[branches]),
            load_class=self.load_class[loads],
        )

    @property
    def tripping_sources(self) -> Array:
        """The sources that a fault can trip, because a branch leaves them unprotected."""
        bare = self.grid.source[self.grid.ends] & (self.faults.devices < PROTECTS)
        return np.unique(self.grid.ends[bare & (self.grid.closed | self.grid.switchable)[:, None]])

    @cached_property
    def daily_peak(self) -> Array:
        """`[row of factors, day]`."""
        return np.maximum.reduceat(self.demand.factors, self.demand.days[:-1], axis=1).clip(min=0)

    @cached_property
    def exposed(self) -> Array:
        """`[row of factors, day]`: the kW-years at risk in one step, for each kW filed."""
        return self.daily_peak * self.variation.damage * (self.demand.step_h / HOURS_A_YEAR)

    @cached_property
    def _limited(self) -> bool:
        """Whether a capacity or a rating can stop a transfer."""
        ties = self.faults.capacity[self.faults.capacity >= 0]
        return bool(ties.size and (np.isfinite(ties).any() or np.isfinite(self.grid.i_max).any()))

    @property
    def _follows_load(self) -> bool:
        """Whether what a fault does depends on the day's load."""
        return bool(self.loading_share or self._limited)

    @cached_property
    def _weather(self) -> tuple[Array, Array]:
        """As `_regimes`, by the weights on failure rate and repair time alone."""
        return _alike(self.variation.failure_rate, self.variation.repair_time)

    @property
    def weather(self) -> Array:
        """For each day, its row of `damages`."""
        return self._weather[1]

    @property
    def n_regimes(self) -> int:
        return len(self._regimes[0])

    @cached_property
    def _regimes(self) -> tuple[Array, Array]:
        """A day of each regime, and the regime of each day."""
        if not self._follows_load:
            return self._weather
        if not self.load_levels:
            return _alike(self._weather[1], self.daily_peak)
        rank = (self.load_kw @ self.daily_peak[self.demand.p_row]).argsort(kind="stable").argsort()
        return _alike(self._weather[1], rank * self.load_levels // len(rank))

    @cached_property
    def rough(self) -> "Engine":
        """For estimates: an engine that assesses one day for all those of a similar peak load."""
        return replace(self, load_levels=_ROUGH_LEVELS) if self.n_regimes > _ROUGH_LEVELS else self

    def regimes(self, start: int, stop: int) -> Iterator[tuple[int, Array]]:
        """For each regime between two steps, a day that stands for it and its own days there."""
        first, regime = self._regimes
        days = self.demand.days
        inside = np.arange(days.searchsorted(start, "right") - 1, days.searchsorted(stop))
        for each in dict.fromkeys(regime[inside].tolist()):
            yield int(first[each]), inside[regime[inside] == each]

    def failures(self, day: int) -> tuple[Array, Array]:
        """Each branch's yearly rate on a day, and its hours to isolate, repair and transfer."""
        faults, weights = self.faults, self.variation
        often, slow = (
            w[weights.branch_groups, day].mean(axis=1)
            for w in (weights.failure_rate, weights.repair_time)
        )
        rate = faults.rate * often**faults.order * slow ** (faults.order - 1)
        return rate, np.column_stack(
            [faults.switching_h, faults.repair_h * slow, faults.transfer_h]
        )

    def damage(self, day: int) -> Array:
        """`[branch, isolation/repair/transfer, class]`: the yearly cost of each kW that waits."""
        return self.damages[self._weather[1][day]]

    @cached_property
    def damages(self) -> Array:
        """As `damage`, for each kind of weather."""
        assert self.prices
        damages = []
        for rate, hours in map(self.failures, self._weather[0]):
            per_kw = np.stack([self.prices.damage_per_kw(c, hours) for c in self.classes], axis=2)
            damages.append(per_kw * (rate * self.prices.interruption_weight)[:, None, None])
        return np.array(damages)

    @cached_property
    def load_kw(self) -> Array:
        """What each load can lose at a factor of 1. Generation loses nothing."""
        return self.grid.load_p.clip(min=0) * BASE_KVA

    @cached_property
    def _model(self) -> tuple[tuple[Any, ...], Array]:
        """The first two arguments of `expose`. Generation is taken to trip with the fault."""
        grid, faults, ids = self.grid, self.faults, self.grid.branch_ids.tolist()
        rank = np.argsort(sorted(range(len(ids)), key=lambda b: natural_order(ids[b])))
        branches = grid.ends, faults.devices, faults.capacity, grid.i_max, faults.reference, rank
        power = (grid.load_p + 1j * grid.load_q) * (grid.load_p > 0)
        peaks = np.empty((0, grid.n_buses), complex)
        if self._follows_load:
            shape = grid.n_buses, len(self.daily_peak)
            peaks = (
                csr_array((power, (grid.load_bus, self.demand.p_row)), shape) @ self.daily_peak
            ).T
            peaks = np.vstack([peaks, peaks.real.min(axis=0), abs(peaks).max(axis=0)])
        return (*branches, self.loading_share, self._limited), np.ascontiguousarray(peaks)

    def _expose(
        self,
        trees: Array,
        states: Array,
        cases: Cases,
        wanted: Array,
        terms: Terms,
        columns: int,
        causes: Array,
    ) -> Array:
        totals, model = np.zeros((*wanted.shape, columns)), self._model
        spread(
            lambda rows: expose(
                *model, trees[rows], states[rows], cases, wanted[rows], terms, totals[rows], causes
            ),
            len(trees),
            (20 if self._limited else 4) * np.count_nonzero(wanted) * trees.shape[2],
        )
        return totals

    def run(
        self,
        trees: Array,
        states: Array,
        day: int,
        harm: Array,
        terms: Terms,
        columns: int,
        causes: Array = _NO_CAUSES,
    ) -> Array:
        """`[tree, column]`: `expose` on the trees as they would fare on one day."""
        cases, wanted = (np.array([day]), np.array([0]), harm[None]), np.ones((len(trees), 1), bool)
        return self._expose(trees, states, cases, wanted, terms, columns, causes)[:, 0]

    def costs(
        self, trees: Array, states: Array, edges: Array, wanted: Array | None = None
    ) -> Array:
        """`[state, period]`: interruption costs between the edges, at least where `wanted`."""
        days, overlap, at_risk = self._exposure(edges)
        cases, rows = (days, self._weather[1][days], self.damages), len(self.exposed)
        terms = self.grid.load_bus, self.load_class, self.load_kw, self.demand.p_row
        costs, size = np.empty((len(trees), len(edges) - 1)), max(1, _AT_ONCE // at_risk.shape[0])
        for first in range(0, len(trees), size):
            some = slice(first, first + size)
            due = np.ones((len(costs[some]), len(days)), bool)
            if wanted is not None:
                due[:] = wanted[some] @ overlap > 0
            totals = self._expose(trees[some], states[some], cases, due, terms, rows, _NO_CAUSES)
            costs[some] = totals.reshape(len(due), -1) @ at_risk
        return costs

    def _exposure(self, edges: Array) -> tuple[Array, Any, Any]:
        """A day for each regime between the edges; `[period, regime]`, the steps that they share;
        and `[regime × row of factors, period]`, the kW-years at risk for each kW filed.
        """
        if (known := self._last.get(key := tuple(edges.tolist()))) is not None:
            return known
        bounds, rows, periods = self.demand.days, len(self.exposed), len(edges) - 1
        cuts = np.union1d(edges, bounds[(bounds > edges[0]) & (bounds < edges[-1])])
        day, period = (marks.searchsorted(cuts[:-1], "right") - 1 for marks in (bounds, edges))
        present, regime = np.unique(self._regimes[1][day], return_inverse=True)
        overlap = csr_array((np.diff(cuts), (period, regime)), (periods, len(present)))
        cells = (regime * rows + np.arange(rows)[:, None]).ravel(), np.tile(period, rows)
        at_risk = csr_array(
            ((self.exposed[:, day] * np.diff(cuts)).ravel(), cells), (len(present) * rows, periods)
        )
        if len(present) == 1:
            overlap, at_risk = overlap.toarray(), at_risk.toarray()
        self._last.clear()
        self._last[key] = known = self._regimes[0][present], overlap, at_risk
        return known

    @cached_property
    def _last(self) -> dict[tuple[int, ...], tuple[Array, Any, Any]]:
        """A search asks about the same edges over and over."""
        return {}


def _alike(*by_day: Array) -> tuple[Array, Array]:
    """The first of each group of days that have equal values, and the group of each day."""
    _, first, group = np.unique(np.vstack(by_day), axis=1, return_index=True, return_inverse=True)
    return first, group.ravel()


def _unpriced(net: Network, classes: list[str]) -> str:
    loads = net._loads[net._loads["p_kw"] > 0]
    faults = (
        (f"class {name!r}" if name else "loads without a customer_class")
        + f" (bus {listing(loads['bus'][loads['customer_class'] == name].unique(), 8)})"
        for name in classes
    )
    return (
        f"{net.name}: no outage price for {listing(faults)}. Add each class to outage_per_kwh, "
        "give one number for all loads, or give loads without a class stand-ins with "
        "net.with_stand_ins()."
    )
