"""Searches by branch exchange that need no list of states.

All budgets are in *work*: a count of operations that is near to nanoseconds, but is the same on any
machine and with any number of threads. So a seed always gives the same answer.
"""

import math

import numpy as np

from feeder_lib.costs import Objective
from feeder_lib.network.grid import Array
from feeder_lib.search.anneal.cooling import improve
from feeder_lib.search.anneal.forest import Forest
from feeder_lib.search.anneal.pricing import descend, price
from feeder_lib.search.anneal.surrogate import Surrogate
from feeder_lib.search.descent import (
    is_better,
    local_descent,
    pricing_work,
    restart_nearby,
    tidy,
)
from feeder_lib.support.compiling import spread
from feeder_lib.support.executors import progress
from feeder_lib.topology import Tree

_CHAINS = 2
_LONGEST_CALL = 3e8  # so that an interrupt is heard within a second
_MOST_REPAIRS = 12  # further rounds, while limits turn out to bind at further steps
_LEAST_SHARE = 1e9  # with less, part of the profiles would not get far from its start
_HARD = 3  # times as many rounds where the estimate cannot see all that matters


def anneal(
    objective: Objective, start: Array, rng: np.random.Generator, effort: float = 1.0
) -> Array:
    """The best state that annealing finds, which is never worse than the start."""
    trail = improvements(objective, start, rng, effort)
    return trail[-1][0] if trail else start


def improvements(
    objective: Objective, start: Array, rng: np.random.Generator, effort: float = 1.0
) -> list[tuple[Array, str]]:
    """Ever better states by the objective itself, each with the name of the stage that found it."""
    if not len(Tree(objective.grid, start).moves()):
        return []
    run = _Run(objective, start)
    run.anneal(rng, effort * run.budget)
    work = effort * (run.budget / 2 + 30 * pricing_work(objective))
    state, work = local_descent(objective, run.best, work)
    if state is not run.best:  # so the surrogate misses something
        run.offer(state, "exchange")
        run.offer(restart_nearby(objective, state, rng, work), "exchange")
    if run.trail:
        run.trail[-1] = tidy(objective, run.best, start), run.trail[-1][1]
    # The kernels value single feeders and estimates. That counts as the states of equal work.
    objective.evaluations += sum(each.work[0] for each in run.scratches) / pricing_work(objective)
    return run.trail


class _Run:
    """A search on a surrogate, and the best state so far by the objective itself."""

    def __init__(self, objective: Objective, start: Array) -> None:
        self.objective, self.surrogate = objective, Surrogate(objective, start)
        self.best, self.keys = start, {start.tobytes(): objective(start).key()}
        self.trail: list[tuple[Array, str]] = []
        self.scratches = [self.surrogate.scratch() for _ in range(_CHAINS)]
        self.offer(start, "start")
        # The work of each chain at effort 1. Part of the profiles gets its share, within reason.
        ties = len(self.surrogate.ties)
        share = (objective.stop - objective.start) / len(objective.per_kw)
        whole = 3e6 * ties**1.3 * max(1, self.surrogate.moves / ties / 60)
        self.budget = max(whole * max(0.02, share), min(whole, _LEAST_SHARE))

    def offer(self, state: Array, stage: str, watch: bool = True) -> bool:
        """Keep a state if it is the best. Returns whether it broke limits at unwatched steps."""
        if state.tobytes() not in self.keys:
            self.keys[state.tobytes()] = self.objective(state).key()
        key = self.keys[state.tobytes()]
        if is_better(key, self.keys[self.best.tobytes()]):
            self.best = state
            self.trail.append((state, stage))
        return bool(watch and key[0] and self.surrogate.watch(state))

    def local_optimum(self, state: Array) -> Array:
        """The surrogate's local optimum, with the estimate aimed anew on the way."""
        surrogate, scratch = self.surrogate, self.scratches[0]
        for _ in range(20):
            surrogate.aim(state)
            forest, until = surrogate.forest(state), scratch.work[0] + _LONGEST_CALL
            done = descend(surrogate.model, forest, scratch, len(forest.ties), 3, until)
            before, state = state, surrogate.state(forest)
            if done and len(np.setdiff1d(state, before)) < 8:
                break
        return state

    def anneal(self, rng: np.random.Generator, work: float) -> None:
        """In each round one chain improves the leader, the others set out afresh, and the leader
        takes over what they did better.
        """
        surrogate, generators = self.surrogate, rng.spawn(_CHAINS)
        rounds = max(1, math.ceil(work / _LONGEST_CALL), min(8, int(work / 5e6)))
        price_all = 10 * pricing_work(self.objective) < work / rounds
        can_restart = work / rounds > 1000 * surrogate.moves  # enough for some tens of sweeps
        leader = self.local_optimum(self.best)
        doubts = self.offer(leader, "exchange")
        states, turn = [leader] * _CHAINS, 0
        with progress(None, "annealing", rounds) as bar:
            planned = rounds
            while turn < planned + doubts * _MOST_REPAIRS:
                surrogate.aim(leader)
                ahead = self._priced(leader)
                forests = [self._priced(state) for state in (leader, *states[1:])]
                afresh = [can_restart and (i > 0 or turn == 0) for i in range(_CHAINS)]
                self._improve(forests, generators, afresh, work / rounds)
                states = [surrogate.state(forest) for forest in forests]
                for forest in forests:
                    child = self._priced(surrogate.cross(ahead, forest))
                    ahead = min(ahead, forest, child, key=_key)
                leader = surrogate.state(ahead)
                doubts = self.offer(leader, "annealing")
                for state in states if price_all else ():
                    self.offer(state, "annealing", watch=False)
                spent, pricing, _ = np.sum([scratch.work for scratch in self.scratches], axis=0)
                planned = round(rounds * (1 + (_HARD - 1) * min(1, 2 * pricing / spent)))
                turn += 1
                bar.total = max(planned, turn)
                bar.update()

    def _priced(self, state: Array) -> Forest:
        forest = self.surrogate.forest(state)
        price(self.surrogate.model, forest, self.scratches[0])
        return forest

    def _improve(
        self,
        forests: list[Forest],
        rngs: list[np.random.Generator],
        afresh: list[bool],
        work: float,
    ) -> None:
        def run(chains: slice) -> None:
            for i in range(_CHAINS)[chains]:
                trial = Forest(*(part.copy() for part in forests[i]))
                chain = trial, forests[i], self.scratches[i], rngs[i]
                improve(self.surrogate.model, *chain, afresh[i], work)

        spread(run, _CHAINS, work / 10)


def _key(forest: Forest) -> tuple[float, float]:
    loss, outage, excess = forest.tally.sum(axis=0)
    return excess, loss + outage
