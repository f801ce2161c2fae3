"""Branch exchange on the objective itself, for what a surrogate of it leaves out."""

import numpy as np

from feeder_lib.costs import Objective
from feeder_lib.network.grid import Array
from feeder_lib.search.exchange_gains import estimate_moves
from feeder_lib.topology import Tree, exchanges

Key = tuple[float, float]  # as `Scores.key`

_CALL = 3e5  # the work of calling the objective at all
_JUDGES_TIME = 15  # a search with a judge may take so many times as long as one without


def pricing_work(objective: Objective, share: float = 1.0) -> float:
    """The work (roughly nanoseconds) of pricing a state, with flows on a share of its buses."""
    if objective.net._judge:
        return objective.net._judge.work / _JUDGES_TIME
    span = objective.start, objective.stop
    regimes = len(list(objective.engine.regimes(*span))) if objective.engine else 0
    return objective.grid.n_buses * (share * 12 * (span[1] - span[0] + 12) + 100 * regimes + 20)


def is_better(new: Key, old: Key) -> bool:
    """Whether a key is lower by more than rounding."""
    if abs(new[0] - old[0]) > 1e-12 * old[0]:
        return new[0] < old[0]
    return bool(new[1] + 1e-11 * abs(new[1]) < old[1])


def local_descent(objective: Objective, state: Array, work: float) -> tuple[Array, float]:
    """Try exchanges, the most promising first, until none is better. Returns the work left too."""
    grid, span = objective.grid, np.array([objective.start, objective.stop])
    whole = pricing_work(objective)
    while work > 0:
        moves, change = estimate_moves(objective, state, span)
        head = Tree(grid, state).head
        feeder = np.bincount(head + 1)[head + 1] * (head >= 0) / grid.n_buses
        each = pricing_work(objective, min(1, 2 * feeder[grid.ends[state]].mean()))
        moves = moves[np.argsort(change[:, 0], kind="stable")[: max(4, int(work / each / 4))]]
        work -= 3 * whole + 4 * _CALL
        size = max(1, int(4 * _CALL / whole))
        before = state
        for first in range(0, len(moves), size):
            some = moves[first : first + size]
            states = np.vstack([state, exchanges(state, some)])  # those out of date are not radial
            scores = objective(states, focus=np.unique(grid.ends[some]))
            best = scores.ranking()[0]
            if is_better(scores.key(best), scores.key(0)):
                state = states[best]
            work -= _CALL + len(states) * each
        if state is before:
            break
    return state, work


def restart_nearby(
    objective: Objective, state: Array, rng: np.random.Generator, work: float
) -> Array:
    """Descend after a few random exchanges, over and over, and keep what is better."""
    key = objective(state).key()
    while work > 0:
        other = state
        for _ in range(rng.integers(2, 5)):
            other = exchanges(other, rng.choice(Tree(objective.grid, other).moves()))[0]
        other, work = local_descent(objective, other, work)
        if is_better(found := objective(other).key(), key):
            state, key = other, found
    return state


def tidy(objective: Objective, state: Array, start: Array) -> Array:
    """Take back the exchanges since the start that only moved unloaded buses, and gain nothing."""
    grid = objective.grid
    loaded = np.bincount(grid.load_bus, (grid.load_p != 0) | (grid.load_q != 0), grid.n_buses)
    tree = Tree(grid, state)
    moves, idle = tree.moves(), tree.branch[tree.below(loaded) == 0]
    for move in moves[
        ~np.isin(moves[:, 0], start) & np.isin(moves[:, 1], np.intersect1d(idle, start))
    ]:
        states = np.vstack([state, exchanges(state, move)])
        scores = objective(states, focus=grid.ends[move].ravel())
        if not is_better(scores.key(0), scores.key(1)):
            state = states[1]
    return state
