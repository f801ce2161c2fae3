"""Price every radial state."""

import numpy as np
import pandas as pd

from feeder_lib.costs import Objective, Scores
from feeder_lib.errors import InputError
from feeder_lib.network import Switches
from feeder_lib.network.grid import Array
from feeder_lib.search.problem import Found, Problem
from feeder_lib.support.executors import progress
from feeder_lib.topology import list_states

_MOST_JUDGED_WORK = 1e12  # about a quarter of an hour


def search(problem: Problem) -> Found:
    """The true optimum and the full ranking, or a refusal that gives the number of states."""
    objective, near = problem.objective, problem.near
    states = list_states(objective.grid) if near is None else near.states()
    if (judge := objective.net._judge) and len(states) * judge.work > _MOST_JUDGED_WORK:
        raise InputError(
            f"OpenDSS would take too long to solve {len(states):,} radial states. Lock some "
            "switches, lower max_operations, or use a method that searches, such as 'auto'."
        )
    scores = score_all(objective, states)
    order = scores.ranking()
    ranking = pd.DataFrame(
        {
            "open_switches": [
                Switches(ids) for ids in objective.grid.branch_ids[states[order]].tolist()
            ],
            "objective": scores.total[order],
            "admissible": scores.violation[order] == 0,
        },
        pd.RangeIndex(1, len(states) + 1, name="rank"),
    )
    if objective.prices:
        ranking["loss_cost"] = scores.loss[order]
        ranking["interruption_cost"] = scores.interruption[order]
    elif objective.profiles is None:
        ranking["loss_kw"] = scores.loss[order]
    problem.record(states[order[0]])
    proof = f"Optimal: all {len(states):,} radial states were priced."
    proof = proof if near is None else near.proof(len(states))
    return Found(states[order[0]], float(scores.admissible_total.min()), proof, ranking=ranking)


def score_all(objective: Objective, states: Array) -> Scores:
    """The scores of many states, with progress."""
    batches = objective.batches(len(states), objective.stop - objective.start)
    scored = [objective(states[rows]) for rows in progress(batches, "states")]
    return Scores(*map(np.concatenate, zip(*scored, strict=True)))
