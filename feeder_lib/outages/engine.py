"""The outage engine over time: what states cost in interruptions, period by period.

Days on which the faults are alike form one *regime*, and a state is assessed once for each. That
is one for the year, or a few with seasonal weights; it is one a day when a transfer capacity or
a failure rate depends on the day's load.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from feeder_lib.demand import HOURS_A_YEAR, Demand
from feeder_lib.errors import InputError, listing
from feeder_lib.kernels import spread
from feeder_lib.network import Network
from feeder_lib.network.grid import BASE_KVA, Array, Grid
from feeder_lib.network.ids import natural_order
from feeder_lib.outages.faults import Faults, OutageModel, faults_of
from feeder_lib.outages.kernels import PROTECTS, expose
from feeder_lib.prices import Prices
from feeder_lib.variation import Variation

Terms = tuple[Array, Array, Array, Array]  # bus, measure, size, column: see `expose`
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
    def _follows_load(self) -> bool:
        ties = self.faults.capacity[self.faults.capacity >= 0]
        limited = ties.size and (np.isfinite(ties).any() or np.isfinite(self.grid.i_max).any())
        return bool(self.loading_share or limited)

    @cached_property
    def _regimes(self) -> tuple[Array, Array]:
        """A day of each regime, and the regime of each day."""
        by_day = [self.variation.failure_rate, self.variation.repair_time]
        by_day += [self.daily_peak] if self._follows_load else []
        _, first, regime = np.unique(
            np.vstack(by_day), axis=1, return_index=True, return_inverse=True
        )
        return first, regime.ravel()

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
        assert self.prices
        if day not in self._damage:
            rate, hours = self.failures(day)
            per_kw = np.stack(
                [self.prices.damage_per_kw(name, hours) for name in self.classes], axis=2
            )
            if len(self._damage) * per_kw.size > 1e7:
                self._damage.clear()
            self._damage[day] = damage = (
                per_kw * (rate * self.prices.interruption_weight)[:, None, None]
            )
            return damage
        return self._damage[day]

    @cached_property
    def _damage(self) -> dict[int, Array]:
        return {}

    @cached_property
    def load_kw(self) -> Array:
        """What each load can lose at a factor of 1. Generation loses nothing."""
        return self.grid.load_p.clip(min=0) * BASE_KVA

    @cached_property
    def _network(self) -> tuple[Array, ...]:
        grid, faults, ids = self.grid, self.faults, self.grid.branch_ids.tolist()
        by_id = sorted(range(grid.n_branches), key=lambda b: natural_order(ids[b]))
        return (
            grid.ends,
            faults.devices,
            faults.capacity,
            grid.i_max,
            faults.reference,
            np.argsort(by_id),
        )

    def _peak(self, day: int) -> Array:
        """Each bus's load at its peak of the day. Generation is taken to trip with the fault."""
        if not self._follows_load:
            return np.empty(0, complex)
        grid = self.grid
        factor = self.daily_peak[self.demand.p_row, day] * (grid.load_p > 0)
        p, q = (
            np.bincount(grid.load_bus, part * factor, grid.n_buses)
            for part in (grid.load_p, grid.load_q)
        )
        return p + 1j * q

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
        """`expose` on the trees as they would fare on one day."""
        totals, peak, network = np.zeros((len(trees), columns)), self._peak(day), self._network

        def part(rows: slice) -> None:
            expose(
                network,
                trees[rows],
                states[rows],
                peak,
                self.loading_share,
                harm,
                terms,
                totals[rows],
                causes,
            )

        spread(part, len(trees), 4 * trees.shape[0] * trees.shape[2])
        return totals

    def costs(
        self, trees: Array, states: Array, edges: Array, wanted: Array | None = None
    ) -> Array:
        """`[state, period]`: interruption costs between the edges, at least where `wanted`."""
        costs = np.zeros((len(trees), len(edges) - 1))
        terms = self.grid.load_bus, self.load_class, self.load_kw, self.demand.p_row
        bounds = self.demand.days
        for day, days in self.regimes(edges[0], edges[-1]):
            periods = slice(
                max(edges.searchsorted(bounds[days[0]], "right") - 1, 0),
                min(edges.searchsorted(bounds[days[-1] + 1]), len(edges) - 1),
            )
            starts, stops = edges[:-1][periods], edges[1:][periods]
            steps = np.minimum(bounds[days + 1, None], stops) - np.maximum(
                bounds[days, None], starts
            )
            at_risk = self.exposed[:, days] @ steps.clip(min=0)
            rows = slice(None) if wanted is None else wanted[:, periods].any(axis=1)
            per_row = self.run(
                trees[rows], states[rows], day, self.damage(day), terms, len(at_risk)
            )
            costs[rows, periods] += per_row @ at_risk
        return costs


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
