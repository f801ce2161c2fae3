"""The schedule of Shariatkhah, Haghifam and Arefi (2011): their eight steps in a row."""

from dataclasses import replace
from functools import partial

import numpy as np

from feeder_lib.costs import Objective
from feeder_lib.network.grid import Array
from feeder_lib.scheduling.published.candidates import candidates
from feeder_lib.scheduling.shortlist import Shortlist
from feeder_lib.scheduling.study import Found, Study
from feeder_lib.search.problem import Problem
from feeder_lib.search.published import swarm
from feeder_lib.support.executors import run_all

_DAYS_A_TASK = 7


def solve(
    study: Study,
    *,
    budget: int = 1000,
    min_support: float = 0.05,
    max_length: int = 2,
    particles: int = 50,
    generations: int = 50,
) -> Found:
    net = study.objective.net
    optima = [study.grid.switches(state) for state in daily_states(study, particles, generations)]
    chosen = candidates(net, optima, budget, min_support, max_length)
    shortlist = Shortlist(study, np.array([net._state(each) for each in chosen.configurations]))
    proof = (
        f"Not proved optimal: the best path through {chosen.kept:,} candidates, made of "
        f"{len(chosen.active)} active switches and pruned by {chosen.rules_applied:,} rules."
    )
    return replace(shortlist.found("paper", shortlist.best_path(), proof), notes=chosen.assumptions)


def daily_states(study: Study, particles: int, generations: int, every: int = 1) -> Array:
    """Steps 1 and 2: the swarm's best state for each day, with switching left out (eq. 9)."""
    days = range(0, len(study.objective.demand.days) - 1, every)
    tasks = [days[first : first + _DAYS_A_TASK] for first in range(0, len(days), _DAYS_A_TASK)]
    fly = partial(_fly, study.objective, study.origin, study.seed, particles, generations)
    return np.vstack(run_all(fly, tasks, study.executor, "daily swarms"))


def _fly(
    objective: Objective, start: Array, seed: int, particles: int, generations: int, days: range
) -> Array:
    edges, states = objective.demand.days, []
    for day in days:  # each day has its own stream, so that no split of the work changes the answer
        problem = Problem(
            objective.over(*edges[day : day + 2]), start, np.random.default_rng([seed, day])
        )
        states.append(swarm.search(problem, particles=particles, generations=generations).state)
    return np.array(states)
