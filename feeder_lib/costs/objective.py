"""The one objective: what states cost over time, and how far they are outside the limits."""

from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from feeder_lib.errors import InputError, listing
from feeder_lib.flow import Solver
from feeder_lib.flow.allowed import SLACK, Allowed
from feeder_lib.flow.circuit import Circuit
from feeder_lib.network import Network
from feeder_lib.network.grid import Array, Grid
from feeder_lib.outages import Engine, OutageModel, has_failure_data
from feeder_lib.outages.variation import vary
from feeder_lib.prices import Limits, Prices
from feeder_lib.profiles import Profiles
from feeder_lib.profiles.demand import HOURS_A_YEAR, Demand, demand_of
from feeder_lib.profiles.meters import with_meters
from feeder_lib.topology import Tree, grow

_AT_ONCE = 2_000_000  # buses of trees, or cells of a table, that are held at one time


class Scores(NamedTuple):
    """By state, or by state and period.

    The violation is 0 within the limits and grows with the excess, so it can steer a search.
    A flow that does not settle has infinite loss; a state that is not radial has infinite
    violation too.
    """

    loss: Array
    interruption: Array
    violation: Array

    @property
    def total(self) -> Array:
        return self.loss + self.interruption

    @property
    def admissible_total(self) -> Array:
        """The total, or infinity outside the limits."""
        return np.where(self.violation == 0, self.total, np.inf)

    def ranking(self) -> Array:
        """States from best to worst: the admissible by cost, then the others by violation."""
        return np.lexsort((self.total, self.violation))

    def key(self, i: int = 0) -> tuple[float, float]:
        """What orders states in the same way."""
        return float(self.violation[i]), float(self.loss[i] + self.interruption[i])


class Objective:
    """A network under its loads, prices and limits, between the steps `start` and `stop`.

    With prices it counts money: over the profiles or, without them, for a year at the loads as
    filed. Without prices it counts loss alone: kWh over the profiles, else kW. `growth`
    multiplies all loads and all generation. If the network has a judge and there are no profiles,
    the judge gives every loss and every violation.
    """

    def __init__(
        self,
        net: Network,
        profiles: Profiles | None = None,
        prices: Prices | None = None,
        limits: Limits | None = None,
        *,
        transfer: bool = False,
        outages: OutageModel | None = None,
        growth: tuple[float, float] = (1.0, 1.0),
    ) -> None:
        for given, kind in (
            (net, Network),
            (prices, Prices),
            (limits, Limits),
            (outages, OutageModel),
        ):
            if not isinstance(given, kind) and (given is not None or kind is Network):
                cure = "read_network()" if kind is Network else f"{kind.__name__}()"
                raise InputError(
                    f"Expected {kind.__name__}, not {given!r:.60}. Make one with {cure}."
                )
        grid = net._grid
        if (stuck := net._merged.closed & ~grid.closed & ~net._merged.switchable).any():
            raise InputError(
                f"{net.name} has no radial state: the loop through branch "
                f"{listing(grid.branch_ids[stuck])} has no switch that may open. Make one of its "
                "branches switchable, or file one as open."
            )
        net, model = with_meters(net, profiles), outages or OutageModel()
        self._outage_options: dict[str, Any] = {"transfer": transfer, "outages": outages}
        self.net, self.profiles, self.prices, self.limits = (
            net,
            profiles,
            prices,
            limits or Limits(),
        )
        demand = demand_of(net, profiles)
        if growth != (1, 1):
            note = f"Loads are multiplied by {growth[0]:g}, and generation by {growth[1]:g}."
            demand = replace(
                demand.grown(net._circuits.load_p, *growth), notes=(*demand.notes, note)
            )
        demand, variation = vary(net, profiles, demand, model.variation)
        self.solver = Solver(net._grid, demand, self.limits)
        self.start, self.stop = 0, demand.n_steps
        self.per_kw = _loss_prices(net._grid, demand, profiles, prices)  # by step
        self.engine: Engine | None = None
        self.evaluations = np.zeros(1)  # the states priced so far, by copies and parts too
        self.judged: dict[bytes, Array] = {}  # the radial states that a judge has priced, likewise
        self._verdicts: dict[tuple[Solver, bytes, int, int], tuple[float, float]] = {}
        self.notes = (*net.assumptions, *demand.notes)
        if prices is None:
            return
        if not prices._prices_outages:
            self.notes += ("No outage price is given: interruptions cost nothing.",)
        elif not has_failure_data(net, model):
            self.notes += ("The network has no failure data: interruptions cost nothing.",)
        else:
            self.engine = Engine.of(net, demand, variation, prices, model, transfer)
            self.notes += self.engine.notes
        weights = prices.loss_weight, prices.interruption_weight, prices.switching_weight
        if weights != (1, 1, 1):
            self.notes += (
                "Costs include weights: loss {:g}, interruption {:g}, switching {:g}.".format(
                    *weights
                ),
            )

    @property
    def grid(self) -> Grid:
        return self.solver.grid

    @property
    def demand(self) -> Demand:
        return self.solver.demand

    @property
    def allowed(self) -> Allowed:
        """The limits in force at each bus and branch. Excused breaches make them looser."""
        return self.solver.allowed

    def with_allowed(self, allowed: Allowed) -> "Objective":
        """The same objective under other limits."""
        other = copy(self)
        other.solver = Solver(self.grid, self.demand, allowed)
        return other

    def with_prices(self, prices: Prices) -> "Objective":
        """The whole network's objective under other prices."""
        other = Objective(self.net, self.profiles, prices, self.limits, **self._outage_options)
        return other.with_allowed(self.allowed)

    def under(
        self, profiles: Profiles | None, growth: tuple[float, float] = (1.0, 1.0)
    ) -> "Objective":
        """The whole network's objective under other loads, with nothing excused."""
        options = {"growth": growth, **self._outage_options}
        return Objective(self.net, profiles, self.prices, self.limits, **options)

    def with_growth(self, load: float, generation: float) -> "Objective":
        """The flows of the whole network after growth. Quick, as interruptions are left out."""
        other, demand = copy(self), self.demand.grown(self.net._circuits.load_p, load, generation)
        other.solver, other.engine = Solver(self.grid, demand, self.allowed), None
        return other

    def balanced(self) -> "Objective":
        """The same objective on the balanced equivalent, without the network's judge."""
        other = copy(self)
        other.net, other.evaluations = self.net._equivalent, np.zeros(1)
        return other

    def on_equivalent(self, opened: Array) -> "Objective":
        """As `balanced`, for work that sets out from this state and that no judge will check."""
        if not self.net._judge:
            return self
        self.net._require_phases(opened)
        net = self.net.with_open(self.grid.switches(opened))._equivalent
        return Objective(net, None, None, self.limits).with_allowed(self.allowed)

    def with_grid(self, grid: Grid) -> "Objective":
        """The same objective where other switches are locked, or filed as open."""
        other = copy(self)
        other.solver = Solver(grid, self.demand, self.allowed)
        return other

    def at(self, steps: Array) -> "Objective":
        """The loss and the limits at these steps alone, without outages and without a calendar."""
        other = self.over(0, len(steps))
        other.solver = Solver(self.grid, self.demand.at(steps), self.allowed)
        other.per_kw, other.engine, other.profiles = self.per_kw[steps], None, None
        return other

    def of_any(self, opened: Array) -> Scores:
        """The scores of one state of the whole network that may be meshed or leave buses dark.

        The outage model needs a radial state: any other has the interruptions of the nearest.
        """
        if Tree(self.grid, opened).radial:
            return self(opened)
        loss, violation = self._solved(opened, self.start, self.stop)
        return Scores(np.array([loss]), self(self.grid.filed).interruption, np.array([violation]))

    def _solved(self, opened: Array, start: int, stop: int) -> tuple[float, float]:
        """The cost of the loss and the violation, from every figure of the state."""
        steps = np.arange(start, stop)
        worst = Circuit(self.net, opened).extremes(self.demand.at(steps))
        loss = np.nan_to_num(worst.steps.loss_kw @ self.per_kw[steps], nan=np.inf)
        over = np.concatenate(self.allowed.excess(worst.v_low, worst.v_high, worst.loading))
        return (loss, over[over > SLACK].sum()) if worst.settled else (np.inf, np.inf)

    def _judge(self, state: Array, start: int, stop: int) -> tuple[float, float]:
        self.judged.setdefault(state.tobytes(), state)
        if (key := (self.solver, state.tobytes(), start, stop)) not in self._verdicts:
            self._verdicts[key] = self._solved(state, start, stop)
        return self._verdicts[key]

    def over(self, start: int, stop: int) -> "Objective":
        """The same objective for other steps."""
        other = copy(self)
        other.start, other.stop = int(start), int(stop)
        return other

    def __call__(self, states: Array, focus: Array | None = None) -> Scores:
        """The scores of one state or of a stack of them, by state."""
        table = self.table(np.atleast_2d(states), np.array([self.start, self.stop]), focus=focus)
        return Scores(*(part[:, 0] for part in table))

    def table(
        self, states: Array, edges: Array, wanted: Array | None = None, focus: Array | None = None
    ) -> Scores:
        """`[state, period]`, between the edges. Cells that are not `wanted` are infinite.

        With `focus`, loss and violation cover only the feeders that hold one of those buses. An
        exchange changes no other feeders than those at the ends of its two branches.
        """
        states = np.ascontiguousarray(states, dtype=np.int32)
        self.evaluations += len(states)
        shape = len(states), len(edges) - 1
        scores = Scores(np.full(shape, np.inf), np.zeros(shape), np.full(shape, np.inf))
        for rows in self.batches(*shape):
            trees, radial = grow(self.grid, states[rows])
            cells = np.tile(radial[:, None], shape[1]) & (True if wanted is None else wanted[rows])
            which, period = np.nonzero(cells)
            jobs = np.column_stack([which, edges[period], edges[period + 1]])
            if self.net._judge:
                verdicts = [self._judge(states[rows][i].copy(), *span) for i, *span in jobs]
                flows = tuple(np.reshape(verdicts, (-1, 2)).T)
            else:
                flows = self.solver.totals(trees, states[rows], jobs, self.per_kw, focus)
            scores.loss[rows][cells], scores.violation[rows][cells] = flows
            if self.engine:
                scores.interruption[rows] = self.engine.costs(trees, states[rows], edges, cells)
        return scores

    def batches(self, states: int, periods: int = 1) -> list[slice]:
        """Slices of a stack of states that are small enough to work on at once."""
        size = max(1, _AT_ONCE // max(self.grid.n_buses, periods))
        return [slice(first, first + size) for first in range(0, states, size)]

    def parts(self) -> list["Part"]:
        """The pieces of the grid that meet only at sources, and so can be optimised apart.

        Their scores add up to the whole's. Pieces that have no switch to move are gathered in one.
        """
        grid, n = self.grid, self.grid.n_buses
        cut = grid.source.copy()
        if self.engine:
            cut[self.engine.tripping_sources] = False
        matters = grid.closed | grid.switchable | grid.out_of_phase | grid.y_open.any(axis=1)
        branch, end = np.nonzero(~cut[grid.ends] & matters[:, None])
        size = n + grid.n_branches
        graph = coo_array(
            (np.ones(len(branch)), (grid.ends[branch, end], n + branch)), (size, size)
        )
        label = connected_components(graph, directed=False)[1][n:]
        movable = np.unique(label[Tree(grid, grid.filed).moves()[:, 0]])
        label = np.where(np.isin(label, movable), label, -1)
        groups = [np.flatnonzero(matters & (label == each)) for each in np.unique(label[matters])]
        if len(groups) < 2 or self.net._judge:
            return [Part(self, np.arange(grid.n_branches))]
        lone = np.setdiff1d(np.arange(n), grid.ends[matters])  # sources that feed nothing
        return [Part(self._take(branches, lone), branches) for branches in groups]

    def _take(self, branches: Array, more_buses: Array) -> "Objective":
        buses = np.union1d(self.grid.ends[branches], more_buses)
        grid, loads = self.grid.take(buses, branches), np.isin(self.grid.load_bus, buses)
        part = copy(self)
        part.solver = Solver(grid, self.demand.take(loads), self.allowed.take(buses, branches))
        part.engine = self.engine.take(grid, branches, loads) if self.engine else None
        return part


class Part(NamedTuple):
    """An objective on part of a grid. Its branch i is the whole grid's `branches[i]`."""

    objective: Objective
    branches: Array

    def local(self, state: Array) -> Array:
        """This part's share of a state of the whole grid."""
        return np.flatnonzero(np.isin(self.branches, state)).astype(np.int32)

    def put(self, state: Array, local: Array) -> Array:
        """A state of the whole grid, with this part's share replaced."""
        others = state[~np.isin(state, self.branches)]
        return np.sort(np.r_[others, self.branches[local]]).astype(np.int32)


def _loss_prices(
    grid: Grid, demand: Demand, profiles: Profiles | None, prices: Prices | None
) -> Array:
    """What one kW of loss counts for at each step."""
    if prices is None:
        return np.full(demand.n_steps, 1.0 if profiles is None else demand.step_h)
    per_kw = _energy_prices(prices, profiles, demand.n_steps) * demand.step_h
    years = demand.n_steps * demand.step_h / HOURS_A_YEAR
    per_kw[demand.total(grid.load_p.clip(min=0)).argmax()] += prices.demand_per_kw_year * years
    return per_kw * prices.loss_weight


def _energy_prices(prices: Prices, profiles: Profiles | None, steps: int) -> Array:
    given = prices.energy_per_kwh
    if isinstance(given, float):
        return np.full(steps, given)
    if profiles is None:
        raise InputError("Energy prices that vary need profiles. Give them, or one price.")
    if not isinstance(given, pd.Series):
        if len(given) != steps:
            raise InputError(
                f"energy_per_kwh has {len(given):,} prices, and {profiles.name} {steps:,} steps. "
                "Give one for each step, or a Series indexed by time."
            )
        return np.array(given)
    if given.index.equals(profiles.times):
        return np.array(given)
    times, since = profiles.times, given.index
    if times.tz is None or since.tz is None:
        times, since = times.tz_localize(None), since.tz_localize(None)
    known = pd.Series(given.to_numpy(), since).groupby(level=0).mean()
    longest = known.index.to_series().diff().max() if len(known) > 1 else times[-1] - times[0]
    if times[0] < known.index[0] or times[-1] > known.index[-1] + longest:
        raise InputError(
            f"energy_per_kwh runs from {known.index[0]} to {known.index[-1]}, and {profiles.name} "
            f"from {times[0]} to {times[-1]}. Give prices for all of that time."
        )
    # Where several prices start within one step, the step takes their mean.
    first = known.index.searchsorted(times, "right") - 1
    last = known.index.searchsorted(times + pd.Timedelta(hours=profiles.step_h))
    running = np.r_[0, known.to_numpy().cumsum()]
    return (running[last] - running[first]) / (last - first)
