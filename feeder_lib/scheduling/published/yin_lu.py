"""The schedule of Yin and Lu (2009), section III: one swarm for each load level, in order."""

from dataclasses import replace
from functools import partial

import numpy as np

from feeder_lib.errors import require_number
from feeder_lib.network.grid import Array
from feeder_lib.scheduling.shortlist import Shortlist
from feeder_lib.scheduling.study import Found, NoStateError, Study, distances
from feeder_lib.search.problem import Problem
from feeder_lib.search.published import swarm
from feeder_lib.support.executors import progress


def solve(
    study: Study, *, load_step: float = 0.02, particles: int = 50, generations: int = 50
) -> Found:
    """A level ends with the period before the mean load has moved by `load_step` of the whole
    study's mean since the level began. With daily periods that is the paper's step 3.
    """
    level = _levels(study, require_number("load_step", load_step))
    cuts = np.r_[0, np.flatnonzero(np.diff(level)) + 1, study.n_periods]
    rng, path = np.random.default_rng(study.seed), study.holding(study.origin)
    for first, stop in progress(np.column_stack([cuts[:-1], cuts[1:]]), "load levels"):
        operations = study.switching(path)[0]
        changes = np.flatnonzero(operations)
        if len(changes) and first < study.release[changes[-1]]:
            continue
        spent = operations[study.year == study.year[first]].sum()
        allowed = np.inf if study.max_operations is None else study.max_operations - spent
        free = first == 0 and study.start is None
        surcharge = None if free else partial(_surcharge, study, path[first], allowed)
        problem = Problem(study.over(first, stop), path[first], rng)
        path[first:] = swarm.search(
            problem, surcharge, particles=particles, generations=generations
        ).state
    if (barred := study.along(path).violation > 0).any():
        raise NoStateError(path[barred.argmax()], int(barred.argmax()), proved=False)
    if not study.allows(path):
        raise study.too_restricted("the levels give no schedule")
    proof = f"Not proved optimal: {len(cuts) - 1:,} load levels, each settled without foresight."
    found = Shortlist(study, np.vstack([path, study.origin])).found("levels", path, proof)
    return replace(found, columns={"level": level + 1})


def _surcharge(study: Study, before: Array, allowed: float, states: Array) -> Array:
    operations, cost = distances(before[None], states, study.price)
    return np.where(operations <= allowed, cost, np.inf)[0]


def _levels(study: Study, load_step: float) -> Array:
    """The level of each period."""
    total = study.objective.demand.total(study.grid.load_p.clip(min=0))
    means = np.add.reduceat(total, study.edges[:-1]) / np.diff(study.edges)
    step, began, starts = load_step * abs(total.mean()), means[0], np.zeros(len(means), int)
    for period, mean in enumerate(means):
        if mean != began and abs(mean - began) >= step:
            began, starts[period] = mean, 1
    return starts.cumsum()
