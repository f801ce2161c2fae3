"""The power-flow kernel's uses, on arrays: totals, figures by step, and every voltage."""

from typing import NamedTuple

import numpy as np

from feeder_lib.flow.allowed import SLACK, Allowed
from feeder_lib.flow.sweep import BLOCK, solve_jobs
from feeder_lib.network.grid import BASE_KVA, Array, Grid
from feeder_lib.prices import Limits
from feeder_lib.profiles.demand import Demand
from feeder_lib.support.compiling import spread
from feeder_lib.topology import Tree

# On the last sweep's change of all of a feeder's voltages together, in per unit. What error is
# left is smaller by about the feeder's relative voltage drop.
TOLERANCE = 1e-8
SNAPSHOT_TOLERANCE = 1e-12
_LONGEST_JOB = 4 * BLOCK

_EVERYWHERE = np.empty(0, np.int32)
_NO_STEPS = np.empty((5, 0))
_NO_COMPENSATION = np.empty(0, np.int64), np.empty((1, 0, BLOCK), complex)
_NO_VOLTAGES = np.empty((2, 0, 0), complex)


class Steps(NamedTuple):
    """By step. The loss is NaN where the flow did not settle; the loading, if nothing is rated."""

    loss_kw: Array
    v_min_pu: Array
    v_max_pu: Array
    loading_percent: Array


def _cut(jobs: Array) -> tuple[Array, Array | None]:
    """Long jobs in pieces that threads can share, and the job of each piece if any was cut."""
    pieces = -((jobs[:, 1] - jobs[:, 2]) // _LONGEST_JOB)
    if pieces.max(initial=1) == 1:
        return jobs, None
    owner = np.repeat(np.arange(len(jobs)), pieces)
    cut = jobs[owner]
    cut[:, 1] += _LONGEST_JOB * (np.arange(len(cut)) - (pieces.cumsum() - pieces)[owner])
    cut[:, 2] = np.minimum(cut[:, 2], cut[:, 1] + _LONGEST_JOB)
    return cut, owner


class Solver:
    """AC flows of one grid under one demand."""

    def __init__(self, grid: Grid, demand: Demand, limits: Limits | Allowed | None = None) -> None:
        allowed = limits if isinstance(limits, Allowed) else Allowed.of(grid, limits)
        self.grid, self.demand, self.allowed = grid, demand, allowed
        self._model = (
            (
                grid.v_set,
                grid.y_bus,
                grid.ends,
                grid.z,
                grid.ratio,
                grid.y_end,
                grid.y_open,
                np.column_stack([grid.i_max_from, grid.i_max]),
                np.column_stack([allowed.v_min**2 - SLACK, allowed.v_max**2 + SLACK]),
                allowed.loading,
            ),
            (grid.load_start, grid.load_p, grid.load_q, demand.p_row, demand.q_row, demand.factors),
        )

    def totals(
        self,
        trees: Array,
        states: Array,
        jobs: Array,
        per_kw: Array,
        focus: Array | None = None,
        steps: Array = _NO_STEPS,
    ) -> tuple[Array, Array]:
        """For jobs of (tree, first step, stop): Σ `per_kw` × loss, and the violation.

        The violation adds up, over steps, how far each squared voltage and squared loading is past
        its limit. A flow that does not settle costs infinity. With `focus`, only the feeders that
        hold one of those buses count. A tree may leave buses dark: those count for nothing.
        """
        jobs, owner = _cut(np.ascontiguousarray(jobs, dtype=np.int64))
        focus = _EVERYWHERE if focus is None else np.asarray(focus, dtype=np.int32)
        totals = np.empty((len(jobs), 2))
        tolerance = SNAPSHOT_TOLERANCE if self.demand.n_steps == 1 else TOLERANCE

        def run(rows: slice) -> None:
            work = trees, states, jobs[rows], focus, per_kw, tolerance, _NO_COMPENSATION
            solve_jobs(*self._model, *work, totals[rows], steps, _NO_VOLTAGES)

        spread(run, len(jobs), (jobs[:, 2] - jobs[:, 1] + 8).sum() * self.grid.n_buses)
        if owner is not None:
            totals = np.column_stack([np.bincount(owner, column) for column in totals.T])
        return totals[:, 0] * BASE_KVA, totals[:, 1]

    def _steps(self, trees: Array, states: Array, edges: Array) -> Array:
        jobs = np.column_stack([np.arange(len(trees)), edges[:-1], edges[1:]])
        at_sources = self.grid.v_set[self.grid.source & ~self.grid.dead] ** 2
        steps = np.empty((5, self.demand.n_steps))
        steps.T[:] = 0, at_sources.min(initial=np.inf), at_sources.max(initial=0), 0, 0
        self.totals(trees, states, jobs, np.zeros(self.demand.n_steps), steps=steps)
        return steps[:, edges[0] : edges[-1]]

    def by_step(self, trees: Array, states: Array, edges: Array) -> Steps:
        """Figures for every step, with tree i in force from step `edges[i]` to `edges[i + 1]`."""
        steps = self._steps(trees, states, edges)
        loss, (low, high, loading) = steps[0], np.sqrt(steps[1:4])
        rated = np.isfinite(self.grid.i_max).any()
        return Steps(loss * BASE_KVA, low, high, loading * (100 if rated else np.nan))

    def excess(self, tree: Tree, start: int, stop: int) -> Array:
        """The violation at each of these steps: zero where all limits are kept."""
        return self._steps(tree.stack, tree.state[None].copy(), np.array([start, stop]))[4]

    def voltages(self, tree: Tree, start: int = 0, stop: int | None = None) -> tuple[Array, Array]:
        """As `phasors`, but all NaN unless every step settles. One step unless `stop` is given."""
        voltage, current = self.phasors(tree, start, start + 1 if stop is None else stop)
        if np.isnan(voltage).any():
            voltage[:] = current[:] = np.nan
        return voltage, current

    def phasors(
        self,
        tree: Tree,
        start: int,
        stop: int,
        tolerance: float = SNAPSHOT_TOLERANCE,
        drawn: tuple[Array, Array] | None = None,
    ) -> tuple[Array, Array]:
        """`[bus, step]`, per unit: the voltage, and the series current that the feeding branch
        delivers to the bus. A feeder's voltages are NaN at a step where it does not settle.

        `drawn` is buses, and the currents `[bus, step]` that leave there beside the loads.
        """
        out = np.zeros((2, self.grid.n_buses, stop - start), complex)
        out[0] = self.grid.v_set[:, None]
        compensation = _NO_COMPENSATION
        if drawn is not None:
            buses, currents = drawn
            padded = np.pad(currents, [(0, 0), (0, (start - stop) % BLOCK)])
            blocks = padded.reshape(len(buses), -1, BLOCK).swapaxes(0, 1)
            compensation = tree.place[buses].astype(np.int64), np.ascontiguousarray(blocks)
        job, weight = np.array([[0, start, stop]], np.int64), np.zeros(self.demand.n_steps)
        work = tree.stack, tree.state[None].copy(), job, _EVERYWHERE, weight, tolerance
        solve_jobs(*self._model, *work, compensation, np.empty((1, 2)), _NO_STEPS, out)
        return out[0], out[1]
