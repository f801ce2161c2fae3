"""The optimum over every radial state in every period.

The table of costs starts as lower bounds. The DP runs on it; the bounds on and near the best path
are replaced by AC costs; and so on until the best path holds AC costs only. No other path can then
be cheaper, since none costs less than the table says.
"""

from collections.abc import Callable
from functools import partial
from itertools import count

import numpy as np

from feeder_lib.flow.bounds import bounds_hold, condense, loss_bounds
from feeder_lib.network.grid import Array
from feeder_lib.scheduling import dp
from feeder_lib.scheduling.study import Found, NoStateError, Study
from feeder_lib.search.exhaustive import score_all
from feeder_lib.support.executors import progress
from feeder_lib.topology import grow, list_states

Chooser = Callable[[Array], Array | None]  # from a table of costs to a state for each period

MOST_CELLS = 500_000_000  # 4.5 GB
_FEW_STATES = 100  # up to here, links between all pairs are fewer than those through subsets


def solve(study: Study) -> Found:
    return study.by_parts(solve_whole)


def solve_whole(study: Study) -> Found:
    states = list_states(study.grid)
    if len(states) * study.n_periods > MOST_CELLS:
        raise dp.TooLargeError(
            f"{len(states):,} states in {study.n_periods:,} periods are too many for 'exact'. "
            "Use longer periods, lock some switches, or use method 'auto'."
        )
    table = _Table(study, states)
    at_will = table.settle(dp.at_will)
    assert at_will is not None
    if (barred := np.isinf(table.costs[np.arange(study.n_periods), at_will])).any():
        period = int(barred.argmax())
        nearest = score_all(study.over(period, period + 1), states).ranking()[0]
        raise NoStateError(states[nearest], period, proved=True)
    fixed = table.settle(lambda costs: np.full(len(costs), dp.best_fixed(study, states, costs)))
    path = table.settle(_chooser(study, states), table.rehearse)
    if path is None or fixed is None:
        raise study.too_restricted("there is no schedule")
    proof = (
        f"Optimal over all {len(states):,} radial states in every period: "
        f"{table.exact.mean():.1%} of their costs come from AC flows, and bounds rule out the rest."
    )
    optimum = table.costs[np.arange(len(path)), path].sum() + study.switching(states[path])[1].sum()
    return Found("exact", states[path], states[fixed[0]], states[at_will], proof, optimum, True)


def _chooser(study: Study, states: Array) -> Chooser:
    graph = dp.subset_graph(study, states) if len(states) > _FEW_STATES else None
    return partial(dp.best_path, study, states, graph=graph)


class _Table:
    """`costs[period, state]`: the true cost where `exact`, else a lower bound."""

    def __init__(self, study: Study, states: Array) -> None:
        self.study, self.states = study, states
        objective, edges = study.objective, study.edges
        self.costs = np.zeros((study.n_periods, len(states)))
        self.exact = np.zeros(self.costs.shape, bool)
        bounded = np.minimum.reduceat(objective.per_kw, edges[:-1]) >= 0
        bounded &= bounds_hold(study.grid, objective.allowed)
        if bounded.any():
            loads = condense(study.grid, objective.demand, objective.per_kw.clip(min=0), edges)
            for rows in progress(objective.batches(len(states), study.n_periods), "bounds"):
                trees = grow(study.grid, states[rows])[0]
                bounds = loss_bounds(study.grid, objective.allowed, loads, trees, states[rows])
                if objective.engine:
                    bounds += objective.engine.costs(trees, states[rows], edges, bounds < np.inf)
                self.costs[:, rows] = bounds.T
        for rows in progress(objective.batches(len(states), objective.stop), "states"):
            if not bounded.all():
                self._price(*np.meshgrid(np.flatnonzero(~bounded), np.arange(len(states))[rows]))

    def _price(self, periods: Array, states: Array) -> None:
        """Make these cells exact."""
        due = ~self.exact[periods, states] & (self.costs[periods, states] < np.inf)
        periods, (rows, which) = periods[due], np.unique(states[due], return_inverse=True)
        wanted = np.zeros((len(rows), self.study.n_periods), bool)
        wanted[which, periods] = True
        for batch in self.study.objective.batches(*wanted.shape):
            scores = self.study.objective.table(
                self.states[rows[batch]], self.study.edges, wanted[batch]
            )
            state, period = np.nonzero(wanted[batch])
            self.costs[period, rows[batch][state]] = scores.admissible_total[state, period]
            self.exact[period, rows[batch][state]] = True

    def settle(self, choose: Chooser, prepare: Callable[[], object] = lambda: None) -> Array | None:
        """What `choose` would pick from the true costs."""
        periods = np.arange(self.study.n_periods)
        margin, most = 0.0, 64
        for _ in progress(count(), "rounds of the proof"):
            prepare()
            path = choose(self.costs)
            if (
                path is None
                or (self.exact[periods, path] | np.isinf(self.costs[periods, path])).all()
            ):
                break
            self._price(periods, path)
            rivals = [self._rivals(p, path[p], margin, most) for p in range(len(path))]
            self._price(np.repeat(periods, [len(r) for r in rivals]), np.concatenate(rivals))
            margin, most = 2 * margin + 0.002, min(4 * most, len(self.states))
        return path

    def rehearse(self) -> None:
        """Settle the DP among the states that have looked good so far, which is quick. The DP over
        all states then seldom has to run twice.
        """
        seen = np.array(self.exact.any(axis=0))
        if self.study.start is not None:
            seen[dp.row_of(self.states, self.study.start)] = True
        if seen.mean() < 0.25:
            rows, choose = np.flatnonzero(seen), _chooser(self.study, self.states[seen])
            self.settle(
                lambda costs: (
                    None if (path := choose(costs.take(rows, axis=1))) is None else rows[path]
                )
            )

    def _rivals(self, period: int, chosen: int, margin: float, most: int) -> Array:
        """The states whose bound is lowest, and below or near the chosen state's cost."""
        costs = self.costs[period]
        ceiling = costs[chosen] + margin * abs(costs[chosen]) if margin else costs[chosen]
        rivals = np.flatnonzero((costs < ceiling) & ~self.exact[period])
        return rivals[np.argpartition(costs[rivals], most)[:most]] if len(rivals) > most else rivals
