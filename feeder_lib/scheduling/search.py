"""A good schedule for a network whose states are too many to list.

The snapshot search supplies candidates, for the whole study and for its most different periods.
The DP picks a path through them. Then single exchanges are held over runs of periods wherever they
pay, the new states join the candidates, and the DP runs again, until nothing pays.
"""

from functools import partial
from itertools import pairwise

import numpy as np

from feeder_lib.costs import Objective
from feeder_lib.errors import require_number
from feeder_lib.network.grid import Array
from feeder_lib.scheduling.improve import improve
from feeder_lib.scheduling.meshed_bound import meshed_bound
from feeder_lib.scheduling.shortlist import Shortlist
from feeder_lib.scheduling.study import Found, Study, distinct
from feeder_lib.search.anneal.search import anneal
from feeder_lib.support.executors import run_all
from feeder_lib.topology import Tree, exchanges

_SPANS = 4
_PERIODS = 8
_POOL_WORK = 1.5e9  # buses × steps × states that new candidates may cost in one round
_MOST_NEW = 200


def solve(study: Study, *, effort: float = 1.0) -> Found:
    return study.by_parts(partial(solve_whole, effort=effort))


def solve_whole(study: Study, effort: float) -> Found:
    effort = require_number("effort", effort, 1e-3)
    best = _search(study.objective, study.seed, (study.origin, 0, study.objective.stop, effort))
    shortlist = Shortlist(study, np.array([best, study.origin, study.grid.filed]))
    _add_candidates(shortlist, best, effort)
    shortlist.require_admissible()
    if study.start is not None and study.max_operations:
        _add_way_in(shortlist, study.start, study.max_operations // 2)
    at_will = improve(study.unrestricted(), shortlist.at_will(), thorough=False)
    shortlist.add(_most_used(study, at_will))
    path = shortlist.best_path()
    cost = study.cost(path)
    while True:
        path = improve(study, path)
        shortlist.add(_most_used(study, path))
        rival = min(path, shortlist.best_path(), key=study.cost)
        path, cost, before = rival, study.cost(rival), cost
        if not cost < before - 1e-9 * abs(before):
            break
    bound = meshed_bound(study)
    proof = (
        "Not proved optimal: no single exchange that was tried, held for any run of periods, pays."
    )
    if bound is not None:
        proof += " The bound is the cost if every switch could be closed at once."
    return Found("search", path, shortlist.fixed(), _cheaper(study, at_will, path), proof, bound)


def _search(objective: Objective, seed: int, task: tuple[Array, int, int, float]) -> Array:
    start, first, stop, effort = task
    return anneal(
        objective.over(first, stop), start, np.random.default_rng([seed, first, stop]), effort
    )


def _add_candidates(shortlist: Shortlist, best: Array, effort: float) -> None:
    study, edges = shortlist.study, shortlist.study.edges
    search = partial(_search, study.objective, study.seed)
    cuts = edges[np.unique(np.linspace(0, study.n_periods, _SPANS + 1).astype(int))]
    spans = {
        *pairwise(cuts),
        *((edges[p], edges[p + 1]) for p in _unlike_periods(study)),
    }
    tasks = [(best, int(a), int(b), effort / 10) for a, b in sorted(spans - {(0, edges[-1])})]
    if tasks:
        shortlist.add(np.array(run_all(search, tasks, study.executor, "candidates")))
    while (
        violation := shortlist.scores.violation.min(axis=0)
    ).any():  # serve the worst period next
        period = violation.argmax()
        nearest = shortlist.states[shortlist.scores.violation[:, period].argmin()]
        shortlist.add(search((nearest, int(edges[period]), int(edges[period + 1]), effort))[None])
        if shortlist.scores.violation[:, period].min():
            return


def _add_way_in(shortlist: Shortlist, state: Array, most: int) -> None:
    """Under a cap the candidates may be out of reach. So from a start that breaks a limit, add the
    exchanges that bring its worst step within the limits soonest.
    """
    objective = shortlist.study.objective
    for _ in range(most):
        by_step = objective.table(state[None], np.arange(objective.stop + 1)).violation[0]
        if not by_step.any() or not len(moves := Tree(objective.grid, state).moves()):
            return
        step, states = int(by_step.argmax()), exchanges(state, moves)
        state = states[objective.over(step, step + 1)(states).ranking()[0]]
        shortlist.add(state[None])


def _unlike_periods(study: Study) -> list[int]:
    """Periods whose mean loads are as far apart as may be, by farthest-point sampling."""
    demand = study.objective.demand
    size = np.bincount(demand.p_row, abs(study.grid.load_p), len(demand.factors))
    means = (
        np.add.reduceat(demand.factors, study.edges[:-1], axis=1) / np.diff(study.edges)
    ).T * size
    distance, chosen = np.linalg.norm(means - means.mean(axis=0), axis=1), []
    for _ in range(_PERIODS):
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(means - means[chosen[-1]], axis=1))
    return chosen


def _most_used(study: Study, path: Array) -> Array:
    """As many of a path's states as are worth pricing in every period."""
    states, which = distinct(path)
    most = int(np.clip(_POOL_WORK / (study.grid.n_buses * study.objective.stop), 1, _MOST_NEW))
    return states[np.argsort(-np.bincount(which), kind="stable")[:most]]


def _cheaper(study: Study, one: Array, other: Array) -> Array:
    """In each period, the cheaper of two paths' states."""
    first, second = (study.along(path).admissible_total[:, None] for path in (one, other))
    return np.where(second < first - 1e-12 * abs(first), other, one)
