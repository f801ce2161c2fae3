"""Beam search over the rings of a neighbourhood.

Every state that was priced is kept. In each round the best states of each ring have all their
exchanges priced: outward, inward and within the ring. The best states of a ring tend to differ
only in an open point that is a bus or two away, so the beam takes one state of each *kind*.
"""

import numpy as np

from feeder_lib.costs import Objective, Scores
from feeder_lib.network.grid import Array
from feeder_lib.search.compressed import Compressed
from feeder_lib.search.descent import pricing_work
from feeder_lib.search.exchange_gains import estimate_moves
from feeder_lib.search.neighbourhood import Neighbourhood
from feeder_lib.support.executors import progress
from feeder_lib.topology import Tree, exchanges
from feeder_lib.topology.states import loop_vectors

# Work, in the units of `pricing_work`.
_BUDGET = 1.5e9  # for wide beams; a beam of one state may take three times as much
_GREEDY_STEP = 2e8  # beyond this, only the exchanges with the best estimates are priced
_BEAM_STEP = 1e7  # the same for a state of the beam
_LEAST_STEP = 1e6  # what finding a state's exchanges costs

_WIDTHS = (1, 4, 16, 64)  # kinds in each ring
_FEWEST_PRICED = 24  # of a state's exchanges


class Beam:
    """Priced `states`, with their `scores` (a row for each of `Scores`) and their `ring`."""

    def __init__(
        self,
        objective: Objective | Compressed,
        near: Neighbourhood,
        price: Array | None,
        effort: float,
    ) -> None:
        self.objective, self.near, self.grid, self.effort = objective, near, near.grid, effort
        self.price = np.zeros(self.grid.n_branches) if price is None else price
        if isinstance(objective, Compressed):
            self.work, self._limits = objective.work, objective.limits
            self._estimated = (
                objective.objective if objective.objective.engine else objective.losses
            )
        else:
            self.work, self._limits, self._estimated = pricing_work(objective), objective, objective
        self.states, self.scores = near.centre[None][:0], np.empty((3, 0))
        self.ring, self._names = np.empty(0, int), np.empty(0, np.uint64)
        self._tried: set[bytes] = set()
        self._listed, self._spent = 0, 0.0
        # A state is named by the sum of its switches' random marks. For the name of its kind,
        # closed switches in series share a mark.
        self._mark = np.random.default_rng(0).integers(2**64, size=len(self.price), dtype=np.uint64)
        self._kind_mark, first = self._mark.copy(), dict[int, int]()
        for branch, loops in loop_vectors(self.grid)[0].items():
            if not near.was_open[branch]:
                self._kind_mark[branch] = self._mark[first.setdefault(loops, branch)]

    def switching(self, states: Array) -> Array:
        return self.near.switching(states, self.price)

    def add_rings(self, rings: list[Array]) -> None:
        """Begin with whole rings."""
        self._listed = len(rings)
        self._append(np.vstack(rings or [self.near.centre]))
        self._spent = 0.0

    def add(self, states: Array) -> Scores:
        """The scores of these states. Those that are new are priced and kept."""
        names = self._mark[states].sum(axis=1)
        distinct, first = np.unique(names, return_index=True)
        known = np.flatnonzero(np.isin(self._names, distinct))
        new = first[~np.isin(distinct, self._names[known])]
        rows = np.r_[known, len(self._names) + np.arange(len(new))]
        if len(new):
            self._append(states[new])
        rows = rows[self._names[rows].argsort()]
        return Scores(*self.scores[:, rows[distinct.searchsorted(names)]])

    def _append(self, states: Array) -> None:
        size = max(1, int(2e8 / self.work))
        batches = progress(range(0, len(states), size), "states")
        self.scores = np.hstack(
            [self.scores, *(self.objective(states[i : i + size]) for i in batches)]
        )
        self.states = np.vstack([self.states, states])
        self.ring = np.r_[self.ring, self.near.ring(states)]
        self._names = np.r_[self._names, self._mark[states].sum(axis=1)]
        self._spent += len(states) * self.work

    def best(self, among: Array, count: int) -> Array:
        """The rows of the best states and of the best of as many kinds, best first."""
        rows = self._ranked(np.flatnonzero(among))
        return rows[np.union1d(np.arange(min(count, len(rows))), self._kinds(rows)[:count])]

    def _ranked(self, rows: Array) -> Array:
        """Of states that differ by rounding alone, the nearest comes first."""
        return rows[self._order(self.states[rows], Scores(*self.scores[:, rows]))]

    def _order(self, states: Array, scores: Scores) -> Array:
        cost = scores.total + self.switching(states)
        nudge = 1 + 1e-11 * np.sign(cost) * self.near.ring(states)
        return np.lexsort((cost * nudge, scores.violation))

    def _kinds(self, rows: Array) -> Array:
        """Where each kind first appears among these rows."""
        kinds = self._kind_mark[self.states[rows]].sum(axis=1)
        return np.sort(np.unique(kinds, return_index=True)[1])

    def search(self, optimum: Array | None) -> None:
        """Go greedily out from the start and back from the optimum, then widen the beam."""
        if self._listed == len(self.near.counts):
            return
        if not self._tried:
            self._go_out(self.near.centre)
            if optimum is not None:
                self.add(self.near.nearest(optimum)[None])
                self._go_back(optimum)
            self._spent = 0.0
        budget = self.effort * _BUDGET
        self._spent = min(self._spent, 0.8 * budget)  # a further search gets a little more
        with progress(None, "rounds") as bar:
            for width in _WIDTHS:
                while self._round(width, budget * (3 if width == 1 else 1)):
                    bar.update()

    def _go_out(self, state: Array) -> None:
        for _ in self.near.counts[1:]:
            states = np.vstack([state, self._beside(state, _GREEDY_STEP)])
            state = states[self._order(states, self.add(states))[0]]

    def _go_back(self, state: Array) -> None:
        if (ring := int(self.near.ring(state))) ** 2 * self.work > self.effort * _BUDGET:
            self.add(state[None][: int(ring < len(self.near.counts))])
            return
        self.add(state[None])
        for _ in range(ring):
            states = self._inward(state)
            state = states[self._order(states, self.add(states))[0]]

    def _round(self, width: int, budget: float) -> bool:
        """Price the exchanges of the beam's states. Returns whether any was left to try."""
        beam = []
        for ring in range(max(self._listed - 1, 0), len(self.near.counts)):
            rows = self._ranked(np.flatnonzero(self.ring == ring))
            leaders = self.states[rows[self._kinds(rows)[:width]]]
            beam += list(enumerate(leaders))
            # Taking one exchange back and making another may lead through a poor state.
            for rank, leader in enumerate(leaders[: width // 4]):
                beam += [(4 * rank + 3, state) for state in self._inward(leader)]
        self._spent += 200 * len(self.ring)
        found, due = [], 0.0
        for _, state in sorted(beam, key=lambda entry: entry[0]):
            if state.tobytes() not in self._tried and self._spent + due < budget:
                self._tried.add(state.tobytes())
                found.append(self._beside(state, _BEAM_STEP))
                self._spent += _LEAST_STEP
                due += len(found[-1]) * self.work
        if found:
            self.add(np.vstack(found))
        return bool(found)

    def _inward(self, state: Array) -> Array:
        states = exchanges(state, Tree(self.grid, state).moves())
        return states[self.near.ring(states) < self.near.ring(state)]

    def _beside(self, state: Array, work: float) -> Array:
        """The states one exchange away and within the cap; of many, the most promising."""
        moves, was_open = Tree(self.grid, state).moves(), self.near.was_open.astype(int)
        outward = was_open[moves[:, 0]] - was_open[moves[:, 1]]
        rows = np.flatnonzero(self.near.ring(state) + outward < len(self.near.counts))
        if len(rows) > (most := max(_FEWEST_PRICED, int(work / self.work))):
            rows = self._promising(state, rows, outward, most // 4)
        return exchanges(state, moves[rows])

    def _promising(self, state: Array, rows: Array, outward: Array, count: int) -> Array:
        """In each direction the best estimates of all, and the best of each tie in turn.

        Estimates ignore limits, so ties at a feeder that is outside them have their turns first.
        """
        estimated = self._estimated
        moves, change = estimate_moves(
            estimated, state, np.array([estimated.start, estimated.stop])
        )
        self._spent += 4 * pricing_work(estimated) + 3000 * len(moves)
        price = np.where(self.near.was_open, -self.price, self.price)
        change = change[:, 0] + price[moves[:, 1]] - price[moves[:, 0]]
        calm = np.ones(self.grid.n_branches, bool)
        if self._limits(state).violation[0]:
            for tie in np.unique(moves[:, 0]):
                calm[tie] = not self._limits(state, self.grid.ends[tie]).violation[0]
        chosen = []
        for direction in (-1, 0, 1):
            some = rows[outward[rows] == direction]
            some = some[np.lexsort((change[some], moves[some, 0]))]
            ties = moves[some, 0]
            turn = np.arange(len(some)) - ties.searchsorted(ties)
            for order in (change[some].argsort(), np.lexsort((change[some], turn, calm[ties]))):
                chosen.append(some[order[:count]])
        return np.unique(np.concatenate(chosen))
