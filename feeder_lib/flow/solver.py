"""The power-flow kernel's three uses, on arrays: totals, figures by step, and every voltage."""

from typing import NamedTuple

import numpy as np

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
_SLACK = 1e-9  # a voltage this close to a limit is within it

_EVERYWHERE = np.empty(0, np.int32)
_NO_STEPS = np.empty((4, 0))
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

    def __init__(self, grid: Grid, demand: Demand, limits: Limits | None = None) -> None:
        limits = limits or Limits()
        self.grid, self.demand = grid, demand
        self._band = np.array([limits.v_min_pu**2 - _SLACK, limits.v_max_pu**2 + _SLACK])
        self._model = (
            (
                grid.v_set,
                grid.y_bus,
                grid.ends,
                grid.z,
                grid.ratio,
                grid.y_end,
                grid.y_open,
                grid.i_max,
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
        hold one of those buses count.
        """
        jobs, owner = _cut(np.ascontiguousarray(jobs, dtype=np.int64))
        focus = _EVERYWHERE if focus is None else np.asarray(focus, dtype=np.int32)
        totals = np.empty((len(jobs), 2))
        tolerance = SNAPSHOT_TOLERANCE if self.demand.n_steps == 1 else TOLERANCE

        def run(rows: slice) -> None:
            work = trees, states, jobs[rows], focus, per_kw, self._band, tolerance
            solve_jobs(*self._model, *work, totals[rows], steps, _NO_VOLTAGES)

        spread(run, len(jobs), (jobs[:, 2] - jobs[:, 1] + 8).sum() * self.grid.n_buses)
        if owner is not None:
            totals = np.column_stack([np.bincount(owner, column) for column in totals.T])
        return totals[:, 0] * BASE_KVA, totals[:, 1]

    def by_step(self, trees: Array, states: Array, edges: Array) -> Steps:
        """Figures for every step, with tree i in force from step `edges[i]` to `edges[i + 1]`."""
        jobs = np.column_stack([np.arange(len(trees)), edges[:-1], edges[1:]])
        at_sources = self.grid.v_set[self.grid.source] ** 2
        steps = np.empty((4, self.demand.n_steps))
        steps.T[:] = 0, at_sources.min(), at_sources.max(), 0
        self.totals(trees, states, jobs, np.zeros(self.demand.n_steps), steps=steps)
        loss, (low, high, loading) = steps[0], np.sqrt(steps[1:])
        rated = np.isfinite(self.grid.i_max).any()
        figures = loss * BASE_KVA, low, high, loading * (100 if rated else np.nan)
        return Steps(*(figure[edges[0] : edges[-1]] for figure in figures))

    def voltages(self, tree: Tree, start: int = 0, stop: int | None = None) -> tuple[Array, Array]:
        """`[bus, step]`, per unit: the voltage, and the series current that the feeding branch
        delivers to the bus. All are NaN unless every step settles. One step unless `stop` is given.
        """
        stop = start + 1 if stop is None else stop
        out = np.zeros((2, self.grid.n_buses, stop - start), complex)
        out[0] = self.grid.v_set[:, None]
        totals, weight = np.empty((1, 2)), np.zeros(self.demand.n_steps)
        job = np.array([[0, start, stop]], np.int64)
        work = tree.stack, tree.state[None].copy(), job, _EVERYWHERE, weight, self._band
        solve_jobs(*self._model, *work, SNAPSHOT_TOLERANCE, totals, _NO_STEPS, out)
        if not np.isfinite(totals[0, 0]):
            out[:] = np.nan
        return out[0], out[1]
