"""A piece of the grid that is bounded on its own, and what can be said of its states."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from feeder_lib.costs import Objective
from feeder_lib.flow.allowed import Allowed
from feeder_lib.network.grid import BASE_KVA, Array, Grid
from feeder_lib.outages import Engine
from feeder_lib.outages.floors import at_best
from feeder_lib.profiles.demand import Demand
from feeder_lib.search.proof.dual_sweep import PROBED, bound_cells
from feeder_lib.search.proof.enclosure import enclose
from feeder_lib.search.proof.groups import halvings, load_matrices
from feeder_lib.support.compiling import spread
from feeder_lib.topology import grow

MARGIN = 1e-7  # covers the tolerance of the AC flow, and that of its test of the limits
_FEWEST_GROUPS = 16  # in all periods together; fewer would be no quicker
_AT_ONCE = 2_000_000  # buses of trees, or cells of a table
_NO_PROBE = np.empty(0, np.int32), np.empty((0, 0)), np.empty((0, 0, 0))


class Busbar(NamedTuple):
    """By step, how the rest of the grid meets a piece. Voltages are squared."""

    price_p: Array  # the loss that one more unit of active power causes upstream
    price_q: Array
    pull: Array  # the loss that one more unit of voltage is expected to save in the piece
    voltage: Array  # under the answer at hand
    low: Array  # under any states
    high: Array
    least_p: Array  # that the piece draws beyond its loads, in any state
    least_q: Array

    @classmethod
    def stiff(cls, steps: int) -> "Busbar":
        """A source: its voltage is set, and its power causes no loss."""
        return cls(*np.repeat([[0.0], [0], [0], [1], [1], [1], [0], [0]], steps, axis=1))


@dataclass(frozen=True, eq=False)
class Piece:
    """Its branch i is the whole grid's `branches[i]`. Its roots count as the sources of `grid`.

    A *level* says how finely the periods are cut into groups; at the last, each step is a group.
    """

    grid: Grid
    branches: Array
    demand: Demand
    allowed: Allowed
    g_bus: Array  # the part of `grid.y_bus` that counts as loss
    per_kw: Array
    edges: Array
    busbar: Busbar
    engine: Engine | None = None  # on the whole grid, with only this piece's branches failing
    objective: Objective | None = None  # if the piece is all of it, and can be priced exactly
    halved: list[Array] = field(default_factory=list)  # each step's group, by level
    work: Array = field(default_factory=lambda: np.zeros(1))  # so far; roughly nanoseconds

    @classmethod
    def whole(cls, objective: Objective, edges: Array) -> "Piece":
        """All of an objective's grid. The edges span all of its steps."""
        grid, demand = objective.grid, objective.demand
        given = objective.allowed, np.zeros(grid.n_buses), objective.per_kw, edges
        stiff = Busbar.stiff(demand.n_steps)
        return cls(
            grid, np.arange(grid.n_branches), demand, *given, stiff, objective.engine, objective
        )

    @property
    def n_periods(self) -> int:
        return len(self.edges) - 1

    def local(self, states: Array) -> Array:
        """This piece's share of a stack of the whole grid's states."""
        own = states[np.isin(states, self.branches)].reshape(len(states), len(self.grid.filed))
        return self.branches.searchsorted(own).astype(np.int32)

    def batches(self, states: int, groups: float = 0, cells: int = _AT_ONCE) -> list[slice]:
        """Slices of a stack of states that are small enough, and quick at so many groups each."""
        size = max(1, int(cells / max(self.grid.n_buses * max(1, groups / 50), self.n_periods)))
        return [slice(first, first + size) for first in range(0, states, size)]

    @cached_property
    def depths(self) -> list[int]:
        """For each level but the last, how often the periods are halved."""
        most = np.log2(np.median(np.diff(self.edges)) / 5)
        first = 2 if most >= 4 else 0  # the mean of a long period says too little
        return [
            d for d in range(first, 11, 2) if self.n_periods << d >= _FEWEST_GROUPS and d <= most
        ]

    @cached_property
    def _known(self) -> dict[int, tuple[tuple[Array, ...], Array]]:
        return {}

    def _groups(self, level: int) -> tuple[tuple[Array, ...], Array]:
        """What the kernel needs of a level's groups, and what each period's bound lacks then."""
        if level not in self._known:
            if level < len(self.depths) and not self.halved:
                self.halved.extend(halvings(self.grid, self.demand, self.edges, self.depths))
            coarse = level < len(self.depths)
            group = self.halved[level] if coarse else np.arange(self.demand.n_steps)
            self._known[level] = self._condense(group)
        return self._known[level]

    def as_expected(self) -> "Piece":
        """The piece if its busbar kept the voltage that it has now: an estimate, and no bound."""
        voltage = self.busbar.voltage
        return replace(self, busbar=self.busbar._replace(low=voltage, high=voltage))

    def n_groups(self, level: int) -> int:
        return (
            self.demand.n_steps
            if level == len(self.depths)
            else self.n_periods << self.depths[level]
        )

    def _condense(self, group: Array) -> tuple[tuple[Array, ...], Array]:
        bar, weight = self.busbar, self.per_kw.clip(min=0) * BASE_KVA
        total, steps = np.bincount(group, weight), np.arange(len(group))
        share = np.where(total[group] > 0, weight, 1)
        mean = csr_array((share / np.bincount(group, share)[group], (group, steps)))
        table = np.vstack([total, np.full((2, len(total)), np.inf), (mean @ np.c_[bar[2:6]]).T])
        np.minimum.at(table[1], group, bar.price_p)
        np.minimum.at(table[2], group, bar.price_q)
        # A group has one set of prices. Each step's difference from them is counted at its worst.
        more_p, more_q, pull = np.array(bar[:3]) - table[1:4, group]
        rest = more_p * bar.least_p + more_q * bar.least_q
        rest += np.minimum(pull * bar.low, pull * bar.high)
        period = np.empty(len(total), np.int64)
        period[group] = self.edges.searchsorted(steps, "right") - 1
        factors = self.demand.factors
        if len(total) < len(group) or (group != steps).any():
            factors = np.ascontiguousarray(factors @ mean.T)
        first = period.searchsorted(np.arange(len(self.edges)))
        groups = factors, np.ascontiguousarray(table), first, period
        return groups, np.add.reduceat(rest * weight, self.edges[:-1])

    @cached_property
    def _band(self) -> Array:
        """`[bus, lowest/highest]`: the limits on the squared voltage, finite and above zero."""
        low, high = self.allowed.v_min**2 - MARGIN, self.allowed.v_max**2 + MARGIN
        return np.column_stack([low, high]).clip(1e-12, 1e12)

    def losses(
        self,
        states: Array,
        level: int,
        wanted: Array | None = None,
        *,
        sets: tuple[Array, Array, Array, Array] | None = None,
        probe: tuple[Array, Array, Array] = _NO_PROBE,
    ) -> Array:
        """`[state, period]`: no more than the loss cost and the charges at the busbar.

        It is minus infinity where it is not wanted, or where the argument's conditions fail.
        `sets` are trees, roles, inverse loop resistances, and a table for the squared flows.
        """
        grid, demand, (groups, rest) = self.grid, self.demand, self._groups(level)
        bounds = np.zeros((len(states), self.n_periods))
        wanted = np.ones(bounds.shape, bool) if wanted is None else np.ascontiguousarray(wanted)
        blank = np.empty((len(states), 0))
        trees, *more = sets or (grow(grid, states)[0], blank.astype(np.int8), blank[:, None], blank)
        shunts = grid.y_end, grid.y_open, self._band
        model = grid.v_set, grid.y_bus, self.g_bus, grid.ends, grid.z, grid.ratio, *shunts
        loads = grid.load_start, grid.load_p, grid.load_q, demand.p_row, demand.q_row
        sweeps = 2 if level == len(self.depths) else 1

        def run(rows: slice) -> None:
            cells = trees[rows], states[rows], wanted[rows], sweeps, tuple(a[rows] for a in more)
            bound_cells(model, loads, groups, *cells, probe, bounds[rows])

        size = (wanted.sum(axis=0) @ np.diff(groups[2]) + 16 * len(states)) * grid.n_buses
        spread(run, len(states), size / 2)
        self.work[0] += size * (10 if sets else 2 + 2 * sweeps)
        holds = wanted & np.isfinite(bounds) & self.priced
        return np.where(holds, bounds + rest - MARGIN * abs(bounds), -np.inf)

    @cached_property
    def priced(self) -> Array:
        """The periods without a negative price of energy. Only those can be bounded."""
        return np.minimum.reduceat(self.per_kw, self.edges[:-1]) >= 0

    def along(self, path: Array, buses: Array, pull: Array) -> tuple[Array, Array]:
        """A path's finest bound by period, when these buses' voltages save `pull[bus, step]`; and
        their figures `[as in PROBED, bus, step]`.
        """
        states, which = np.unique(path, axis=0, return_inverse=True)
        wanted = which.ravel() == np.arange(len(states))[:, None]
        figures = np.zeros((len(PROBED), len(buses), self.demand.n_steps))
        probe = buses.astype(np.int32), np.ascontiguousarray(pull), figures
        return self.losses(states, len(self.depths), wanted, probe=probe).max(axis=0), figures

    @cached_property
    def _hopeful(self) -> Engine | None:
        return at_best(self.engine) if self.engine else None

    def outages(self, states: Array, wanted: Array | None = None, exact: bool = True) -> Array:
        """`[state, period]`: the cost of this piece's faults; unless `exact`, perhaps less."""
        if not (engine := self.engine if exact else self._hopeful):
            return np.zeros((len(states), self.n_periods))
        others = np.setdiff1d(engine.grid.filed, self.branches)
        whole = np.hstack([self.branches[states], np.tile(others, (len(states), 1))])
        whole = np.sort(whole, axis=1).astype(np.int32)
        regimes = engine.n_regimes * (1 if wanted is None else wanted.mean())
        self.work[0] += len(states) * engine.grid.n_buses * 60 * (1 + regimes)
        return engine.costs(grow(engine.grid, whole)[0], whole, self.edges, wanted)

    def loads(self, steps: Array | slice) -> Array:
        """`[step, bus]`, as complex power."""
        factors, (p, q) = np.ascontiguousarray(self.demand.factors[:, steps]), self._matrices
        return (p @ factors + 1j * (q @ factors)).T

    @cached_property
    def _matrices(self) -> tuple[csr_array, csr_array]:
        return load_matrices(self.grid, self.demand)

    @cached_property
    def _current_limit(self) -> Array:
        """`[branch, from/to]`, squared and on the to side."""
        grid = self.grid
        limit = np.column_stack([grid.i_max_from, grid.i_max]) * self.allowed.loading[:, None]
        return np.where(np.isfinite(limit).all(axis=1)[:, None], limit**2 * (1 + MARGIN), np.inf)

    def excess(self, states: Array, which: Array, steps: Array) -> Array:
        """For each pair of a row of `states` and a step: above zero only if a limit is certainly
        broken, whatever the rest of the grid does.
        """
        cases, case = np.unique(steps, return_inverse=True)
        drawn = self.loads(cases)[:, :, None]
        return self.enclosed(states, np.column_stack([which, case]), drawn, cases)[0]

    def enclosed(
        self, states: Array, jobs: Array, drawn: Array, steps: Array, bands: bool = False
    ) -> tuple[Array, Array]:
        """The two results of `enclose`, for loads `[step, bus, lowest/highest or the one]`."""
        grid, trees = self.grid, grow(self.grid, states)[0]
        branches = grid.ends, grid.z, grid.ratio, grid.y_end, grid.y_open
        model = grid.v_set, grid.y_bus, *branches, self._band, self._current_limit
        at_root = np.column_stack([self.busbar.low[steps], self.busbar.high[steps]])
        loads = np.ascontiguousarray(drawn), at_root
        excess, band = np.empty(len(jobs)), np.empty((len(jobs), grid.n_buses * bands, 2))
        spread(
            lambda rows: enclose(model, loads, trees, states, jobs[rows], excess[rows], band[rows]),
            len(jobs),
            len(jobs) * grid.n_buses * 10,
        )
        self.work[0] += len(jobs) * grid.n_buses * 100
        return excess, band

    def beyond_loads(self) -> Array:
        """`[step, lowest/highest]`: what shunts and losses draw, in any admissible state."""
        grid, band = self.grid, self._band
        at_buses = np.conj(grid.y_bus * ~grid.source)[:, None] * band
        at_ends = np.conj([grid.y_end, grid.y_open])[..., None] * band[grid.ends]
        at_ends = at_ends.transpose(1, 2, 0, 3).reshape(-1, 4)
        shunts = np.vstack([np.tile(at_buses, 2), at_ends])
        # No branch carries more than all loads and shunts together, or much more than its rating.
        p, q = self._matrices
        power = (abs(p).sum(axis=0) + abs(q).sum(axis=0)) @ abs(self.demand.factors)
        current = (power + abs(shunts).max(axis=1).sum()) / np.sqrt(band[:, 0].min())
        current *= np.maximum(grid.ratio, 1 / grid.ratio).prod()
        charging = abs(grid.y_end[:, 1]) * np.sqrt(band[grid.ends[:, 1], 1])
        rated = np.sqrt(self._current_limit[:, 1]) + charging
        drawn = np.zeros((len(power), 2), complex)
        for unit, part in ((1, np.real), (1j, np.imag)):
            drawn += unit * np.array(
                [part(shunts).min(axis=1).sum(), part(shunts).max(axis=1).sum()]
            )
            for size, most in zip(part(grid.z), rated, strict=True):
                drawn[:, int(size > 0)] += unit * size * np.minimum(current, most) ** 2
        return drawn
