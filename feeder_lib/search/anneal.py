"""Searches by branch exchange that need no list of states."""

import numpy as np

from feeder_lib.costs import Objective
from feeder_lib.network.grid import Array
from feeder_lib.search.estimates import estimate_moves
from feeder_lib.topology import Tree, exchanges

__all__ = ["anneal", "descend", "estimate_moves"]


def descend(objective: Objective, start: Array) -> Array:
    """A local optimum near the start."""
    state, key = start, objective(start).key()
    while True:
        moves, change = estimate_moves(
            objective, state, np.array([objective.start, objective.stop])
        )
        if not len(moves):
            return state
        states = exchanges(state, moves[np.argsort(change[:, 0])[: 200 if key[0] else 8]])
        scores = objective(states)
        best = scores.ranking()[0]
        if not scores.key(best) < key:
            return state
        state, key = states[best], scores.key(best)


def anneal(
    objective: Objective, start: Array, rng: np.random.Generator, effort: float = 1.0
) -> Array:
    """The best state found from the start."""
    best = descend(objective, start)
    for _ in range(int(5 * effort)):
        state = best
        for _ in range(3):
            if len(moves := Tree(objective.grid, state).moves()):
                state = exchanges(state, rng.choice(moves))[0]
        best = min(best, descend(objective, state), key=lambda each: objective(each).key())
    return best
