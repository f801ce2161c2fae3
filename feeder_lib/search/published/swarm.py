"""Binary particle swarm (Yin and Lu 2009, eqs. 11 to 15)."""

from collections.abc import Callable

import numpy as np

from feeder_lib.errors import require_number
from feeder_lib.network.grid import Array
from feeder_lib.search.problem import Found, Problem
from feeder_lib.topology import spanning_states

_BEYOND_THE_CAP = 1e12  # the violation of each operation too many: more than any breach


def search(
    problem: Problem,
    surcharge: Callable[[Array], Array] | None = None,
    *,
    particles: int = 50,
    generations: int = 50,
    inertia: float = 1.0,
    c1: float = 2.0,
    c2: float = 2.0,
    repair: bool = True,
) -> Found:
    """Fly a swarm with the paper's settings. `surcharge` adds a cost to each of a stack of states.

    Eq. (15) opens the q switches of lowest r, which need not give a tree. With `repair`, switches
    close in falling order of r unless they would make a loop: the same state whenever eq. (15)
    gives a tree, and a tree otherwise. Without it, a particle off the trees just scores nothing.
    One particle sets out from the start, so the swarm never ends worse than it; the rest at random.
    """
    count = int(require_number("particles", particles, 1, whole=True))
    rounds = int(require_number("generations", generations, whole=True))
    inertia, c1, c2 = map(require_number, ("inertia", "c1", "c2"), (inertia, c1, c2))
    grid, rng = problem.objective.grid, problem.rng
    switches = np.flatnonzero(grid.switchable)
    locked_open = np.tile(grid.filed[~grid.switchable[grid.filed]], (count, 1))
    q = len(grid.filed) - locked_open.shape[1]
    score = _remembering(problem, surcharge)

    def positions(states: Array) -> Array:
        closed = np.ones((count, grid.n_branches))
        closed[np.arange(count)[:, None], states] = 0
        return closed[:, switches]

    states = spanning_states(grid, rng.random((count, len(switches))))
    states[0] = problem.start
    x, best_states, best_keys = positions(states), states, score(states)
    velocity, own_best = np.zeros_like(x), x.copy()
    leader = min(range(count), key=best_keys.__getitem__)
    problem.record(best_states[leader], generation=0)
    for generation in range(1, rounds + 1):
        rand1, rand2 = rng.random((2, *x.shape))
        velocity = (
            inertia * velocity + c1 * rand1 * (own_best - x) + c2 * rand2 * (own_best[leader] - x)
        )
        r = (1 + np.tanh(velocity / 2)) / 2 - rand1  # eq. (14): the sigmoid, less the first draw
        if repair:
            states = spanning_states(grid, r)
        else:
            states = np.sort(np.hstack([switches[r.argsort(axis=1)[:, :q]], locked_open]), axis=1)
        x, record = positions(states), best_keys[leader]
        for i, key in enumerate(score(states)):
            if key < best_keys[i]:
                best_keys[i], best_states[i], own_best[i] = key, states[i], x[i]
        leader = min(range(count), key=best_keys.__getitem__)
        if best_keys[leader] < record:
            problem.record(best_states[leader], generation=generation)
    return Found(best_states[leader])


def _remembering(
    problem: Problem, surcharge: Callable[[Array], Array] | None
) -> Callable[[Array], list[tuple[float, float]]]:
    """Score states as (violation, cost), and none of them twice."""
    known: dict[bytes, tuple[float, float]] = {}

    def score(states: Array) -> list[tuple[float, float]]:
        names = [state.tobytes() for state in states.astype(np.int32)]
        new = {name: i for i, name in enumerate(names) if name not in known}
        if new:
            fresh = states[list(new.values())]
            scores = problem.objective(fresh)
            costs = scores.total + (surcharge(fresh) if surcharge else 0)
            outside = scores.violation + _BEYOND_THE_CAP * problem.surplus(fresh)
            keys = zip(outside.tolist(), costs.tolist(), strict=True)
            known.update(zip(new, keys, strict=True))
        return [known[name] for name in names]

    return score
