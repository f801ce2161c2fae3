"""Searches on a network with a judge: the balanced equivalent proposes, and the judge prices.

The equivalent misses the loss by a few per cent, which is often more than an exchange saves. So
its best states are priced first, and then the exchanges of the states that the judge liked best.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice, zip_longest

import numpy as np

from feeder_lib.costs import Objective
from feeder_lib.flow.allowed import Allowed
from feeder_lib.flow.circuit import Circuit
from feeder_lib.network.grid import Array
from feeder_lib.search.anneal.search import anneal
from feeder_lib.search.beam import Beam
from feeder_lib.search.descent import is_better, pricing_work
from feeder_lib.search.exchange_gains import estimate_moves
from feeder_lib.search.neighbourhood import Neighbourhood
from feeder_lib.search.problem import Found, Problem
from feeder_lib.support.executors import progress
from feeder_lib.topology import Tree, exchanges

_BUDGET = 1.5e9  # in the units of `pricing_work`
_FEWEST, _MOST = 4, 300  # states that a search has the judge price
_NEIGHBOURS = 150  # of a state, that the equivalent puts in order
_TAP_ROOM_PU, _LOADING_ROOM = 0.03, 1.05  # by which the equivalent may seem to pass a limit
_FULL_EFFORT = 0.5  # with less, the equivalent is not searched as a whole


def improvements(
    objective: Objective, start: Array, rng: np.random.Generator, effort: float
) -> list[tuple[Array, str]]:
    """The best state that was priced, if it beats the start."""
    states = explore(objective, start, rng, effort)
    scores = objective(states)
    best = scores.ranking()[0]
    return [(states[best], "judge")] * is_better(scores.key(best), objective(start).key())


def explore(
    objective: Objective,
    start: Array,
    rng: np.random.Generator,
    effort: float,
    near: Neighbourhood | None = None,
) -> Array:
    """The states that the judge has priced after one more search, within `near` if it is given.

    What earlier searches have priced counts toward the budget, and is not priced again.
    """
    objective(start)
    budget = int(np.clip(effort * min(_BUDGET / pricing_work(objective), _MOST), _FEWEST, None))
    left = max(budget - len(objective.judged), budget // 2 if effort >= _FULL_EFFORT else 0)
    guide, waiting = _guide(objective, start), dict[bytes, Iterator[Array]]()

    def allowed(states: Array) -> Array:
        return states if near is None else states[near.operations(states) <= near.max_operations]

    def fresh(states: Array) -> Iterator[Array]:
        new = (state for state in allowed(states) if state.tobytes() not in objective.judged)
        return (state for state in new if objective.net._feeds_every_phase(state))

    def priced() -> Array:
        return allowed(np.array(list(objective.judged.values())))

    def proposals() -> Iterator[Array]:
        if effort >= _FULL_EFFORT:
            best = _best_of(_holding_phases(objective, guide, start), rng, effort, near)
            yield from islice(fresh(best), left // 2)
        while True:
            before = len(objective.judged)
            for leader in _leaders(objective, priced(), near):
                if leader.tobytes() not in waiting:
                    waiting[leader.tobytes()] = fresh(_beside(objective, guide, leader, near))
                yield from islice(waiting[leader.tobytes()], 1)
            if len(objective.judged) == before:
                return

    for state in progress(islice(proposals(), left), "states", left):
        objective(state)
    return priced()


def on_equivalent(problem: Problem, found: Found) -> Found:
    """What the judge makes of a method that ran on the equivalent. No bound of that one holds."""
    states = np.array([problem.start, found.state])
    best = states[problem.objective(states).ranking()[0]]
    note = (
        "The method ran on the balanced equivalent. OpenDSS then priced its answer and the start."
    )
    return replace(found, state=best, lower_bound=None, proof="", notes=(*found.notes, note))


def proposing(problem: Problem) -> Problem:
    """The problem on the equivalent, for a method that needs the balanced flow itself."""
    objective, start = problem.objective, problem.start
    return replace(problem, objective=_holding_phases(objective, _guide(objective, start), start))


def _holding_phases(objective: Objective, guide: Objective, start: Array) -> Objective:
    """The guide with those ties locked that could leave a phase dead."""
    grid, judge = objective.grid, objective.net._judge
    assert judge
    free = grid.switchable & ~judge.part_phase_ties(grid, start)
    return guide.with_grid(replace(grid, switchable=free, closed=objective.net._closed(start)))


def _guide(objective: Objective, start: Array) -> Objective:
    """The equivalent, with each limit moved by what the equivalent misses there at the start."""
    guide, limits = objective.balanced(), objective.allowed
    true, own = (Circuit(each.net, start).extremes(each.demand) for each in (objective, guide))
    low, high, loading = (
        over <= 0 for over in limits.excess(true.v_low, true.v_high, true.loading)
    )
    with np.errstate(all="ignore"):
        share = np.where(true.loading > 0.5, own.loading / true.loading, 1.0)
    return guide.with_allowed(
        Allowed(
            (limits.v_min + np.nan_to_num(own.v_low - true.v_low) - _TAP_ROOM_PU * low).clip(min=0),
            limits.v_max + np.nan_to_num(own.v_high - true.v_high) + _TAP_ROOM_PU * high,
            limits.loading * np.fmax(share, 0.01) * np.where(loading, _LOADING_ROOM, 1.0),
        )
    )


def _best_of(
    guide: Objective, rng: np.random.Generator, effort: float, near: Neighbourhood | None
) -> Array:
    """The equivalent's best states, for each count of operations in turn."""
    start = guide.grid.filed
    around = Neighbourhood(guide.grid, start, near.max_operations if near else 2 * len(start))
    beam = Beam(guide, around, None, effort / 4)
    beam.add_rings([])
    beam.search(anneal(guide, start, rng, effort / 4))
    ranked = (beam.best(beam.ring == ring, _MOST) for ring in range(1, len(around.counts)))
    rows = [row for row in chain(*zip_longest(*ranked)) if row is not None]
    return beam.states[np.array(rows, int)]


def _leaders(objective: Objective, states: Array, near: Neighbourhood | None) -> Array:
    """The best two states or, under a cap, the best within each count of operations."""
    states = states[objective(states).ranking()]
    if near is None:
        return states[:2]
    rings = near.ring(states)
    return states[rings < np.minimum.accumulate(np.r_[np.inf, rings[:-1]])]


def _beside(
    objective: Objective, guide: Objective, state: Array, near: Neighbourhood | None
) -> Array:
    """The states one exchange away, the equivalent's best first."""
    if not len(Tree(guide.grid, state).moves()):
        return state[None][:0]
    moves, change = estimate_moves(guide, state, np.array([guide.start, guide.stop]))
    states = exchanges(state, moves[np.argsort(change[:, 0], kind="stable")])
    if near:
        states = states[near.operations(states) <= near.max_operations]
    states = np.array([*islice(filter(objective.net._feeds_every_phase, states), _NEIGHBOURS)])
    return states[guide(states).ranking()] if len(states) else state[None][:0]
