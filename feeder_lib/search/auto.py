"""Our own method: list the states of each independent part if they are few, else anneal."""

import math

import numpy as np

from feeder_lib.costs import Objective
from feeder_lib.errors import require_number
from feeder_lib.search.anneal import anneal
from feeder_lib.search.exhaustive import score_all
from feeder_lib.search.problem import Found, Problem
from feeder_lib.topology import list_states, log10_count
from feeder_lib.topology.states import MOST_STATES

_QUICK_TO_LIST = 4e7  # states × buses × steps


def search(problem: Problem, *, effort: float = 1.0) -> Found:
    """The best state that we can find. `effort` multiplies the work that is spent on it."""
    effort = require_number("effort", effort)
    state, bound, listed, proved = problem.start, 0.0, 0, True
    for part in problem.objective.parts():
        if _is_quick(part.objective):
            states = list_states(part.objective.grid)
            scores = score_all(part.objective, states)
            local = states[scores.ranking()[0]]
            bound, listed = bound + float(scores.admissible_total.min()), listed + len(states)
        else:
            local, proved = anneal(part.objective, part.local(state), problem.rng, effort), False
        if not np.array_equal(local, part.local(state)):
            state = part.put(state, local)
            problem.record(state)
    if not proved:
        return Found(state)
    return Found(state, bound, f"Optimal: all {listed:,} radial states were priced.")


def _is_quick(objective: Objective) -> bool:
    each = objective.grid.n_buses * (objective.stop - objective.start + 8)
    return log10_count(objective.grid) <= math.log10(
        min(MOST_STATES, max(1, _QUICK_TO_LIST / each))
    )
