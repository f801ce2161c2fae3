"""What each listed state costs in each period: bounds, refined only where they decide something.

A choice is made on the table as it stands; the cells on and near it are refined; and so on until
the choice holds finished cells only. No other choice can then be cheaper, since none costs less
than the table says.
"""

from collections.abc import Callable
from itertools import count, pairwise

import numpy as np

from feeder_lib.network.grid import Array
from feeder_lib.search.descent import pricing_work
from feeder_lib.search.proof.detours import Fares, detours, fare
from feeder_lib.search.proof.piece import Piece
from feeder_lib.support.executors import progress

Chooser = Callable[[Array], Array | None]  # from a table of costs to a state for each period

_WATCHED = 4  # steps of a period at which a limit was broken, and at which others are tried first
_AT_ONCE = 10_000_000  # cells
_FIRST_MARGIN = 5e-4
_BLIND_TURNS, _WIDEST_TURN = 1, 14
_REHEARSALS = 12
_MUCH_WORK = 2e9
_BLIND_MARGIN = 0.2  # above the lowest bound, while no admissible state is known


class Table:
    """`costs[period, state]`, infinite where a limit is certainly broken.

    A finished cell holds the piece's finest bound or, if the table is `exact`, the true cost.
    Refining stops once the piece's work has reached `allowance`.
    """

    def __init__(
        self,
        piece: Piece,
        states: Array,
        exact: bool = False,
        allowance: float = np.inf,
        slack: float = 0,
    ) -> None:
        self.piece, self.states = piece, states
        self.exact, self.allowance, self.slack = exact, allowance, slack
        self.finest, self.periods = len(piece.depths), np.arange(piece.n_periods)
        self.costs = np.empty((piece.n_periods, len(states)))
        self.level = np.zeros(self.costs.shape, np.int8)  # one beyond the finest once finished
        self.best = np.full(piece.n_periods, np.inf)  # of the finished cells
        self.leader = np.inf, self.periods
        self.watched = np.full((piece.n_periods, _WATCHED), -1)
        for rows in progress(piece.batches(len(states)), "bounds"):
            bounds = piece.losses(states[rows], 0) + piece.outages(
                states[rows], exact=not self.finest
            )
            self.costs[:, rows] = bounds.T
        self._without_bound(*np.nonzero(self.costs == -np.inf))

    def _without_bound(self, periods: Array, states: Array) -> None:
        """Most such cells are near voltage collapse, and break a limit at their peak load."""
        if not len(periods):
            return
        piece, size = self.piece, abs(self.piece.demand.total(self.piece.grid.load_p))
        peaks = np.array([a + size[a:b].argmax() for a, b in pairwise(piece.edges)])
        self._try_steps(periods, states, peaks[periods])
        self._refine(periods, states, self.finest + 1 if piece.objective else self.finest)

    @property
    def finished(self) -> Array:
        return self.level > self.finest

    @property
    def seen(self) -> Array:
        """The states that have looked good enough, in some period, for the finest level."""
        return np.array((self.level >= max(self.finest, 1)).any(axis=0))

    @property
    def spent(self) -> bool:
        return bool(self.piece.work[0] >= self.allowance)

    def narrow(self) -> None:
        """Refine, short of the finest level, all that might be the cheapest of its period."""
        for level in range(1, self.finest):
            lowest = self.costs.argmin(axis=1)
            self.finish(lowest)
            blind = self.costs.min(axis=1) * (1 + _BLIND_MARGIN)
            ceiling = np.where(self.best < np.inf, self.best, blind)
            periods, states = np.nonzero(self.costs < ceiling[:, None])
            self._refine(periods, states, level)

    def settle(
        self,
        choose: Chooser,
        prepare: Callable[[], object] = lambda: None,
        fares: Fares | None = None,
        patience: int = 1,
    ) -> Array | None:
        """What `choose` would pick from finished cells, unless the allowance runs out.

        With `fares`, cells are left alone where the way to them would cost more than they save.
        The search for rivals widens after every `patience` choices.
        """
        for attempt in progress(count(), "rounds of the proof"):
            prepare()
            if (path := choose(self.costs)) is None or self.spent:
                break
            chosen = self.periods, path
            if ((self.level[chosen] > self.finest) | np.isinf(self.costs[chosen])).all():
                break
            if patience == 1 and fares and self._close_enough(path, fares):
                break
            self.finish(path)
            leading, turn = self._leading(path, fares), min(attempt // patience, _WIDEST_TURN)
            if leading is path or attempt % patience == 0 < turn or patience == 1:
                self._refine_rivals(leading, turn, fares)
        return path

    def settle_path(self, chooser: Callable[[Array], Chooser], fares: Fares) -> Array | None:
        """As `settle`, for a choice that is slow among many states. `chooser` is given rows of
        `states`. Each round is first rehearsed among those that have looked good so far.
        """

        def rehearse() -> None:
            seen = self.seen
            if fares.start is not None:
                seen[fares.start] = True
            if 0 < seen.mean() < 0.25:
                rows = np.flatnonzero(seen)
                choose = chooser(rows)
                self.settle(
                    lambda costs: None if (p := choose(costs[:, rows])) is None else rows[p],
                    fares=fares,
                    patience=_REHEARSALS,
                )

        return self.settle(chooser(np.arange(len(self.states))), rehearse, fares)

    def accept(self, path: Array, fares: Fares) -> None:
        """Begin with a path that is known to be admissible."""
        self._refine(self.periods, path, self._last, forced=True)
        self.level[self.periods, path] = self.finest + 1
        self.best = np.minimum(self.best, self.costs[self.periods, path])
        self._refine_rivals(self._leading(path, fares), 0, fares)

    def _close_enough(self, path: Array, fares: Fares) -> bool:
        """Whether much work is done, and no path can save more than the `slack` on the leader."""
        least = self.costs[self.periods, path].sum() + fare(fares, self.states, path)
        return bool(self.piece.work[0] > _MUCH_WORK and least > self.leader[0] - self.slack)

    def _leading(self, path: Array, fares: Fares | None) -> Array:
        """The cheapest finished path so far. A poorer one would have far more rivals."""
        if not fares:
            return path
        cost = self.costs[self.periods, path].sum() + fare(fares, self.states, path)
        if cost <= self.leader[0]:
            self.leader = cost, path
        return self.leader[1]

    def _refine_rivals(self, path: Array, turn: int, fares: Fares | None) -> None:
        """Refine, level by level, the cells that might replace the path's, or nearly.

        With each turn the margin widens, and more cells of a period may reach the last level.
        """
        own, lowest = self.costs[self.periods, path], self.costs.min(axis=1)
        price = fares.price[self.states[0]].sum() / max(self.states.shape[1], 1) if fares else 0
        fares = fares if price and np.isfinite(own).all() else None
        blind = np.where(self.best < np.inf, self.best, lowest + _BLIND_MARGIN * abs(lowest))
        ceiling = np.where((own < np.inf) | (turn > _BLIND_TURNS), own, blind)[:, None]
        size = np.nan_to_num(abs(ceiling), posinf=0)
        margin, most = _FIRST_MARGIN * size * (2**turn - 1), 64 * 4**turn
        rivals = np.arange(len(self.states))
        for level in range(1, self._last + 1):
            cells = np.zeros((len(path), len(rivals)), bool)
            for batch in self.piece.batches(0 if self.spent else len(rivals), cells=_AT_ONCE):
                rows = rivals[batch]
                if fares:  # two detours can share their switching, so the coarse levels go further
                    extra = detours(fares, self.states, self.costs, path, rows)
                    near = extra < margin + price * 2.0 ** (turn + 2 - 2 * level)
                else:
                    near = self.costs[:, rows] < ceiling + margin
                cells[:, batch] = near & (self.level[:, rows] < self._last)
            for period in np.flatnonzero((cells.sum(axis=1) > most) & (level == self._last)):
                among = np.flatnonzero(cells[period])
                cells[period, among[self.costs[period, rivals[among]].argsort()[most:]]] = False
            periods, which = np.nonzero(cells)
            self._refine(periods, rivals[which], level)
            rivals = rivals[cells.any(axis=0)]

    @property
    def _last(self) -> int:
        """The level to which rivals are refined."""
        return self.finest + 1 if self.exact else self.finest

    def finish(self, path: Array) -> None:
        """Finish one cell of each period, and learn at which steps limits are broken."""
        due = (self.level[self.periods, path] <= self.finest) & (
            self.costs[self.periods, path] < np.inf
        )
        periods, states, edges = self.periods[due], path[due], self.piece.edges
        self._refine(periods, states, self._last, forced=True)
        self.level[periods, states] = self.finest + 1
        suspect = np.isinf(self.costs[periods, states]) == self.exact
        for period, state in zip(periods[suspect], states[suspect], strict=True):
            steps = np.arange(edges[period], edges[period + 1])
            excess = self.piece.excess(self.states[[state]], 0 * steps, steps)
            if excess.max() > 0:
                self.costs[period, state] = np.inf
                if (step := steps[excess.argmax()]) not in self.watched[period]:
                    self.watched[period] = step, *self.watched[period, :-1]
                    rivals = np.flatnonzero(self.level[period] > 0)
                    self._try_watched(np.full(len(rivals), period), rivals)
        np.minimum.at(self.best, periods, self.costs[periods, states])

    def _try_watched(self, periods: Array, states: Array) -> None:
        for slot in range(_WATCHED):
            self._try_steps(periods, states, self.watched[periods, slot])

    def _try_steps(self, periods: Array, states: Array, steps: Array) -> None:
        """Rule out the cells that certainly break a limit at their step, if it is not negative."""
        due = np.flatnonzero((steps >= 0) & (self.costs[periods, states] < np.inf))
        for batch in self.piece.batches(len(due)):
            cells = due[batch]
            rows, which = np.unique(states[cells], return_inverse=True)
            broken = cells[self.piece.excess(self.states[rows], which, steps[cells]) > 0]
            self.costs[periods[broken], states[broken]] = np.inf

    def _refine(self, periods: Array, states: Array, level: int, forced: bool = False) -> None:
        """Take these cells to a level."""
        if self.exact and level == self.finest:
            return  # the true cost takes little longer
        due = (self.level[periods, states] < level) & (self.costs[periods, states] < np.inf)
        periods, (rows, which) = periods[due], np.unique(states[due], return_inverse=True)
        cells = np.zeros((len(rows), len(self.periods)), bool)
        cells[which, periods] = True
        groups = self.piece.n_groups(min(level, self.finest)) * len(periods) / max(cells.size, 1)
        for batch in progress(self.piece.batches(len(rows), groups), "bounds"):
            if self.spent and not forced:
                return
            some, wanted = rows[batch], cells[batch]
            state, period = np.nonzero(wanted)
            self._try_watched(period, some[state])
            wanted &= (self.costs[:, some] < np.inf).T
            state, period = np.nonzero(wanted)
            found = self._price(self.states[some], wanted, level)[state, period]
            at = period, some[state]
            self.costs[at] = found if level > self.finest else np.maximum(self.costs[at], found)
            self.level[at] = level

    def _price(self, states: Array, wanted: Array, level: int) -> Array:
        if (objective := self.piece.objective) and level > self.finest:
            self.piece.work[0] += pricing_work(objective) * wanted.mean(axis=1).sum()
            return objective.table(states, self.piece.edges, wanted).admissible_total
        outages = self.piece.outages(states, wanted, exact=level == self.finest)
        return self.piece.losses(states, level, wanted) + outages
