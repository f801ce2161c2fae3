"""The best states within a number of switching operations.

The rings of the neighbourhood are listed as far as that is quick, which proves their best states.
Further out a beam search proposes states, and the objective itself prices the best of them.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from feeder_lib.costs import Objective, Scores
from feeder_lib.errors import require_number
from feeder_lib.network.grid import Array
from feeder_lib.search import auto, judged
from feeder_lib.search.beam import Beam
from feeder_lib.search.compressed import Compressed
from feeder_lib.search.descent import pricing_work
from feeder_lib.search.neighbourhood import Neighbourhood
from feeder_lib.search.problem import Found, Problem
from feeder_lib.support.display import bound_and_gap

_QUICK_TO_LIST = 1.5e9  # in the units of `pricing_work`
_FINAL_PRICING = 3e9  # for the proposals of all rings together
_FEW_STEPS = 24  # so many are not worth compressing
_MOST_REPAIRS = 12  # further searches, while limits turn out to bind at further steps


class Shortlist(NamedTuple):
    """Good states within so many `operations`, best first. Those outside the limits come last."""

    operations: int
    states: Array
    scores: Scores  # by the objective itself
    switching: Array  # what it costs to reach each state; it counts in their order
    listed: int  # how many states lie this near, if all were priced, which is a proof; else 0


def best_within(
    objective: Objective,
    start: Array,
    max_operations: int,
    *,
    keep: int = 1,
    price: Array | None = None,
    optimum: Array | None = None,
    effort: float = 1.0,
) -> list[Shortlist]:
    """A shortlist for each count of operations that can lead from `start` to a radial state.

    start: the true state, which may have closed loops or leave customers dark.
    keep: a shortlist holds this many of the best states, and the best of this many kinds. States
        are of one kind if they close the same ties and open the same runs of line.
    price: of one operation of each branch, in the objective's unit.
    optimum: a good state at any distance. The search works back from it too.
    effort: multiplies the work of listing, searching and pricing.
    """
    near = Neighbourhood(objective.grid, start, max_operations)
    work = pricing_work(objective)
    priced = Beam(objective, near, price, effort)
    rings = near.rings(effort * _QUICK_TO_LIST / work)
    priced.add_rings(rings)
    if len(rings) < len(near.counts):
        if objective.net._judge:
            rng = np.random.default_rng(0)
            priced.add(judged.explore(objective, near.centre, rng, effort, near))
        elif objective.stop - objective.start <= _FEW_STEPS:
            priced.search(optimum)
        else:
            count = int(np.clip(effort * _FINAL_PRICING / work / len(near.counts) / 2, 2, 30))
            _propose(Compressed(objective, near.centre), priced, max(count, keep), optimum)
    listed = np.cumsum([len(ring) for ring in rings]).tolist() + [0] * len(near.counts)
    shortlists = []
    for ring, operations in enumerate(near.counts):
        rows = priced.best(priced.ring <= ring, keep)
        states, scores = priced.states[rows], Scores(*priced.scores[:, rows])
        shortlists.append(
            Shortlist(operations, states, scores, priced.switching(states), listed[ring])
        )
    return shortlists


def search(problem: Problem, *, effort: float = 1.0, **options: Any) -> Found:
    """`auto` under a cap. Its answer without the cap stands if that is near enough."""
    effort, near, objective = require_number("effort", effort), problem.near, problem.objective
    assert near
    free = replace(problem, steps=[])
    found = auto.search(free, effort=effort, **options)
    fits = not problem.surplus(found.state)
    if fits and bound_and_gap(objective(found.state).key()[1], found.lower_bound)[1] == 0:
        problem.steps += free.steps
        return found
    cap = near.max_operations
    best = best_within(objective, near.start, cap, optimum=found.state, effort=effort)[-1]
    problem.record(best.states[0])
    if not best.listed:
        return replace(found, state=best.states[0]) if fits else Found(best.states[0])
    return Found(best.states[0], float(best.scores.admissible_total[0]), near.proof(best.listed))


def cure_within(
    start: Array, cap: int, objective: Objective, optimum: Array | None = None
) -> Array:
    """A quick search, by which `excusing` learns which breaches so few operations can cure."""
    return best_within(objective, start, cap, optimum=optimum, effort=0.03)[-1].states[0]


def _propose(compressed: Compressed, priced: Beam, count: int, optimum: Array | None) -> None:
    """Search in compressed time, and add the best states of each ring to those that are priced."""
    near = priced.near
    beam = Beam(compressed, near, priced.price, priced.effort)
    beam.add_rings(near.rings(beam.effort * _QUICK_TO_LIST / 3 / beam.work))
    if optimum is not None and near.ring(optimum) < len(near.counts):
        priced.add(optimum[None])
    for _ in range(_MOST_REPAIRS):
        beam.search(optimum)
        doubtful = []
        for ring in range(len(near.counts)):
            rows = beam.best(beam.ring == ring, count)
            rows = rows[: max(1, np.count_nonzero(beam.scores[2, rows] == 0))]
            unseen = priced.add(beam.states[rows]).violation > 0
            unseen &= beam.scores[2, rows] == 0
            doubtful += list(beam.states[rows[unseen]][:1])
        if not (steps := compressed.watch(doubtful)):
            break
        beam.scores[2] += compressed.objective.at(np.array(steps))(beam.states).violation
