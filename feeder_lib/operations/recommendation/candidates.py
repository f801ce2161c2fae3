"""The states that are worth recommending, in the order of what they cost from the start."""

from collections.abc import Callable, Iterator
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

import numpy as np
import pandas as pd

from feeder_lib.costs import Objective
from feeder_lib.network.grid import Array
from feeder_lib.operations.moves import moves_table
from feeder_lib.search import auto
from feeder_lib.search.capped import Shortlist, best_within
from feeder_lib.search.compressed import Compressed
from feeder_lib.search.neighbourhood import Neighbourhood
from feeder_lib.search.problem import Problem, as_proved
from feeder_lib.topology import Tree, exchanges

LEAST_SHARE = 0.02  # without prices, of the saving that an exchange must add
_PROOF = 0.25  # of the work that `reconfigure` gives to its proof: a plan has more to do
_RANKED_EXCHANGES = 6
_MOST_TRIED = 150  # exchanges, for each further one that is sought within the limits
_KEPT = 6  # states for each number of exchanges, in case the best is turned down


class Candidate(NamedTuple):
    state: Array
    running: float  # the objective
    switching: float
    operations: int

    @property
    def total(self) -> float:
        return self.running + self.switching


class Candidates:
    """A queue of admissible states, the cheapest first once their switching is counted.

    `price` is that of operating each branch. Without it, an exchange is charged a fixed share of
    all that can be saved, which drops the moves that add less.
    """

    def __init__(self, objective: Objective, start: Array, price: Array | None, seed: int) -> None:
        self.objective, self.start, grid = objective, start, objective.grid
        problem = Problem(objective, grid.filed, np.random.default_rng(seed))
        self.best = as_proved(auto.search(problem, budget=0), objective.net)
        fewest = len(np.setxor1d(start, grid.filed))
        self.near = Neighbourhood(grid, start, fewest + 2 * _RANKED_EXCHANGES)
        uneven = price if price is not None and np.ptp(price) else None
        self.shortlists = self._shortlists(objective, self.best.state, uneven)
        if price is None:
            first, least = objective(np.array([self.near.centre, self.best.state])).total
            saving = abs(first - least) if np.isfinite(first + least) else 0.0
            price = np.full(grid.n_branches, LEAST_SHARE / 2 * saving)
        self.price, self._seen, self._tickets = price, set[bytes](), count()
        self._queue: list[tuple[float, int, Candidate]] = []
        loss, interruption, violation = (part[0] for part in objective.of_any(start))
        if not violation and not (objective.net._dark & ~grid.dead).any():
            self._seen.add(start.tobytes())
            self.put(Candidate(start, float(loss + interruption), 0.0, 0))
        self.add(np.vstack([each.states for each in self.shortlists]))
        self.add(self._trimmed(self.best.state))

    def prove(self, budget: float) -> None:
        """Give the best state a lower bound, if it lacks one and profiles allow it."""
        objective = self.objective
        if self.best.lower_bound is None and objective.profiles:
            problem = Problem(objective, self.best.state, np.random.default_rng(0))
            found = auto.search(problem, effort=0.01, budget=_PROOF * budget)
            self.best = as_proved(found, objective.net)

    def _shortlists(
        self, objective: Objective, best: Array, price: Array | None
    ) -> list[Shortlist]:
        cap = self.near.max_operations
        return best_within(objective, self.start, cap, keep=_KEPT, price=price, optimum=best)

    def moves(self) -> pd.DataFrame:
        """What each number of exchanges could save, as far as more exchanges are possible."""
        answers = {each.operations: (self.objective, each) for each in self.shortlists}
        up_to = max(1, (max(answers) + 1) // 2)
        best = self.objective, self.best.state
        return moves_table(self.objective, self.near, answers, best, up_to)

    def __iter__(self) -> Iterator[Candidate]:
        while self._queue:
            yield heappop(self._queue)[-1]

    def beats_the_rest(self, candidate: Candidate) -> bool:
        return not self._queue or candidate.total <= self._queue[0][-1].total

    def put(self, candidate: Candidate) -> None:
        """Of two that cost the same to within rounding, the one with fewer operations is first."""
        rank = candidate.total + 1e-9 * abs(candidate.total) * candidate.operations
        heappush(self._queue, (rank, next(self._tickets), candidate))

    def add(self, states: Array) -> None:
        fresh = {s.tobytes(): s for s in states.astype(np.int32) if s.tobytes() not in self._seen}
        self._seen.update(fresh)
        if fresh:
            states = np.array(list(fresh.values()))
            costs = self.objective(states).admissible_total, self.near.switching(states, self.price)
            for state, running, switching in zip(states, *costs, strict=True):
                if running < np.inf:
                    moved = int(self.near.operations(state))
                    self.put(Candidate(state, float(running), max(float(switching), 0.0), moved))

    def add_best_for(self, other: Objective, seed: int) -> None:
        """Add the states that do best under other loads."""
        problem = Problem(other, other.grid.filed, np.random.default_rng(seed))
        best = auto.search(problem, budget=0).state
        self.add(np.vstack([best, *(each.states for each in self._shortlists(other, best, None))]))

    def add_reachable(self, is_within: Callable[[frozenset[int]], bool]) -> None:
        """Add good states that exchanges reach if each loop and state `is_within` the limits."""
        objective, near, beam = self.objective, self.near, [self.near.centre]
        estimate = Compressed(objective, near.centre) if objective.profiles else objective
        for _ in range(_RANKED_EXCHANGES):
            onward = [(state, self._moves(state, back=False)) for state in beam]
            states = np.vstack([exchanges(state, moves) for state, moves in onward])
            opened, beam = np.concatenate([moves[:, 1] for _, moves in onward]), []
            if not len(states):
                break
            kept: set[frozenset[int]] = set()
            for i in estimate(states).ranking()[:_MOST_TRIED]:
                after = frozenset(states[i].tolist())
                if after not in kept and is_within(after - {opened[i]}) and is_within(after):
                    kept.add(after)
                    beam.append(states[i])
                    if len(beam) == _KEPT:
                        break
            if not beam:
                break
            self.add(np.array(beam))

    def add_lesser(self, state: Array) -> None:
        """Add what is left of a state when one of its moves is taken back."""
        self.add(exchanges(state, self._moves(state, back=True)))

    def _moves(self, state: Array, back: bool) -> Array:
        """The exchanges that lead away from the start, or back toward it."""
        moves = Tree(self.objective.grid, state).moves()
        return moves[(self.near.was_open[moves] == [not back, back]).all(axis=1)]

    def _trimmed(self, state: Array) -> Array:
        """A state, and what becomes of it as the moves that do not pay are taken back."""

        def cost(states: Array) -> Array:
            running = self.objective(states).admissible_total
            return running + self.near.switching(states, self.price)

        chain, least, length = [state], cost(state[None])[0], 0
        while length < len(chain) and len(moves := self._moves(chain[-1], back=True)):
            length, costs = len(chain), cost(exchanges(chain[-1], moves))
            for move in moves[np.argsort(costs)[: (costs <= least).sum()]]:
                if move[0] in chain[-1] and move[1] not in chain[-1]:
                    trial = exchanges(chain[-1], move)
                    if (own := cost(trial)[0]) <= least and own < np.inf:
                        chain, least = [*chain, trial[0]], own
        return np.array([state, chain[-1]])
