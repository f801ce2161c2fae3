"""Our own method: list the states of each independent part if they are few, else anneal."""

import math

import numpy as np

from feeder_lib.costs import Objective
from feeder_lib.errors import require_number
from feeder_lib.network.grid import Array
from feeder_lib.search import judged
from feeder_lib.search.anneal.search import improvements
from feeder_lib.search.descent import is_better, pricing_work, tidy
from feeder_lib.search.exhaustive import score_all
from feeder_lib.search.problem import Found, Problem
from feeder_lib.search.proof import Proof, Rules, Share, name_of, verdict
from feeder_lib.support.executors import progress
from feeder_lib.topology import Tree, exchanges, list_states, log10_count

_QUICK_TO_LIST = 1e9  # in the units of `pricing_work`; of many parts, each may take a third
_STEPS_AT_ONCE = 2e7  # what may be spent on choosing the next exchange of a trace


def search(problem: Problem, *, effort: float = 1.0, budget: float = 1.0) -> Found:
    """The best state that we can find, with a proof if every part's states could be listed.

    `effort` multiplies the work of annealing. With profiles, the other parts get a lower bound,
    and `budget` multiplies the work of that. The trace reaches each better state by single
    exchanges, and names the `stage` that found that state.
    """
    effort, budget = require_number("effort", effort), require_number("budget", budget)
    parts = problem.objective.parts()
    state, shares, listed = problem.start, [], []
    for part in progress(parts, "parts"):
        objective, local = part.objective, part.local(state)
        if _is_quick(objective, _QUICK_TO_LIST / min(len(parts), 3)):
            states = list_states(objective.grid)
            scores = score_all(objective, states)
            best = scores.ranking()[0]
            gains = is_better(scores.key(best), objective(local).key())
            trail = [(tidy(objective, states[best], local), "enumeration")] if gains else []
            shares.append(Share(name_of(objective.grid), scores.admissible_total.min(), 0.0, True))
            listed.append(len(states))
        elif objective.net._judge:
            trail = judged.improvements(objective, local, problem.rng, effort)
            shares.append(Share("", 0.0, math.inf))
        else:
            trail = improvements(objective, local, problem.rng, effort)
            shares += _prove(objective, local, trail, budget)
        for better, stage in trail:
            for step in _way(objective, local, better) if problem.tracing else ():
                problem.record(part.put(state, step), stage=stage)
            local = better
        state = part.put(state, local)
    total = float(sum(share.cost for share in shares))
    if len(listed) == len(parts):
        whose = f" of the network's {len(parts)} independent parts" if len(parts) > 1 else ""
        proof = f"all {sum(listed):,} radial states{whose} were priced"
        return Found(
            state, total, f"Optimal: {proof if sum(listed) > 1 else 'no switch can move'}."
        )
    if any(share.cost == math.inf and share.listed for share in shares):
        return Found(state, math.inf)
    if not problem.objective.profiles or total == math.inf:
        return Found(state)
    return Found(state, *verdict(shares, "state"))


def _prove(
    objective: Objective, start: Array, trail: list[tuple[Array, str]], budget: float
) -> list[Share]:
    """Bound a part around the trail's last state, and add a better one if that is met."""
    state = trail[-1][0] if trail else start
    if not objective.profiles or objective.stop - objective.start < len(objective.per_kw):
        return [Share("", 0.0, math.inf)]
    if (key := objective(state).key())[0]:
        return [Share("", math.inf, math.inf)]
    edges, rules = np.array([0, objective.stop]), Rules(np.zeros(objective.grid.n_branches), None)
    proof = Proof(objective, edges, state[None], rules, budget)
    if is_better(met := objective(proof.path).key(), key):
        trail.append((tidy(objective, proof.path[0], start), "proof"))
        state, key = trail[-1][0], met
    return proof.shares(state[None], key[1])


def _is_quick(objective: Objective, work: float) -> bool:
    most = max(1.0, work / pricing_work(objective))
    return log10_count(objective.grid) <= math.log10(most) + 1e-9


def _way(objective: Objective, state: Array, goal: Array) -> list[Array]:
    """The states on a shortest way to the goal, each the best of the exchanges that were tried."""
    steps, most = [], max(1, int(_STEPS_AT_ONCE / pricing_work(objective)))
    while len(ties := np.setdiff1d(state, goal)):
        tree, opens = Tree(objective.grid, state), set(goal.tolist())
        moves = [(tie, b) for tie in ties[:most] for b in tree.loop(tie) if b in opens]
        states = exchanges(state, np.array(moves[:most]))
        state = states[objective(states).ranking()[0] if most > 1 else 0]
        steps.append(state)
    return steps
