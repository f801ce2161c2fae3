"""Let a breach stay if the start has it and no switching cures it.

Such an element's limit moves to its worst figure at the start, with a little room. Every method
then works as usual under the moved limits, so a proof is a proof for those.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from feeder_lib.costs import Objective
from feeder_lib.costs.breaches import Breaches
from feeder_lib.errors import InfeasibleError
from feeder_lib.flow.allowed import ROOM_LOADING, ROOM_PU, Allowed
from feeder_lib.network.grid import Array
from feeder_lib.search import auto
from feeder_lib.search.problem import Problem
from feeder_lib.topology import starting_state

T = TypeVar("T")
Search = Callable[[Objective], Array]

_EFFORT = 0.2  # of each search for a cure
_MOST_TRIED_ALONE = 6  # elements of each quantity


def excusing(
    objective: Objective,
    opened: Array,
    solve: Callable[[Objective], T],
    search: Search | None = None,
) -> T:
    """What `solve` returns for the objective with its incurable breaches excused.

    `opened` is the start, radial or not. `search` finds a good state for a small objective, and
    decides what counts as curable: by default it may go anywhere.
    """
    limits, strict = objective.limits, objective.allowed
    stated = Allowed.of(objective.grid, replace(limits, from_file=False))
    if objective.net._judge and limits.from_file and limits.max_loading_percent >= 100:
        stated = stated._replace(loading=stated.loading + np.inf)  # ratings are the script's own
    if not limits.excuse_existing and strict.same(stated):
        return solve(objective)
    breaches = Breaches(objective).add(opened)
    loose = strict.widened(breaches.excess)
    if not limits.excuse_existing:  # only the file's own limits give way
        loose = Allowed(
            np.maximum(loose.v_min, stated.v_min), *map(np.minimum, loose[1:], stated[1:])
        )
    if strict.same(loose):
        return solve(objective)
    start = starting_state(objective.grid, opened, objective.net._filed)

    def anywhere(small: Objective) -> Array:
        problem = Problem(small, start, np.random.default_rng(0))
        return auto.search(problem, effort=_EFFORT, budget=0).state

    tight = _Cures(breaches, loose, search or anywhere).tightest()
    try:
        return solve(_excused(objective, tight))
    except InfeasibleError:  # this method does not find the cure
        if tight.same(loose):
            raise
    return solve(_excused(objective, loose))


def _excused(objective: Objective, allowed: Allowed) -> Objective:
    moved = objective.with_allowed(allowed)
    if count := sum(int((a != b).sum()) for a, b in zip(allowed, objective.allowed, strict=True)):
        moved.notes += (
            f"The start breaks {count} limit{'s' * (count > 1)} for which no cure was found. Each "
            f"is excused up to its worst figure at the start, plus {100 * ROOM_LOADING:g} points "
            f"of loading or {ROOM_PU:g} pu. Any proof holds for these moved limits.",
        )
    return moved


class _Cures:
    """Finds which of the start's breaches can be cured together, searching on a few steps."""

    def __init__(self, start: Breaches, loose: Allowed, search: Search) -> None:
        self.start, self.loose, self.search = start, loose, search
        self.objective, self.steps = start.objective, start.worst_steps()
        self.excusable = [a != b for a, b in zip(loose, start.allowed, strict=True)]

    def tightest(self) -> Allowed:
        """The limits with as few excused as the searches manage."""
        nothing = [np.zeros_like(each) for each in self.excusable]
        found, left = self._attempt(nothing)
        if found:
            return self.start.allowed
        # The nearest state may have cured some at the price of worsening the others.
        found, fewer = self._attempt(left)
        found, left = (found, fewer) if found else self._attempt(self.excusable)
        if not found:
            return self.loose
        for i in (2, 0, 1):
            order = np.argsort(self.start.excess[i], kind="stable")
            for k in order[left[i][order]][:_MOST_TRIED_ALONE]:
                trial = [each.copy() for each in left]
                trial[i][k] = False
                if left[i][k] and (outcome := self._attempt(trial))[0]:
                    left = outcome[1]
        return self._allowed(left)

    def _allowed(self, excused: list[Array]) -> Allowed:
        return Allowed(*map(np.where, excused, self.loose, self.start.allowed))

    def _attempt(self, excused: list[Array]) -> tuple[bool, list[Array]]:
        """Whether a state needs no more than these excused, and which the best one does need."""
        objective = self.objective.with_allowed(self._allowed(excused))
        for _ in range(4):
            small = objective.at(self.steps)
            state = self.search(small)
            if small(state).violation[0]:
                return False, self._breached(self.objective.at(self.steps), state)
            elsewhere = Breaches(objective).add(state)
            if not elsewhere.outside.any():
                return True, self._breached(self.objective, state)
            self.steps = np.union1d(self.steps, elsewhere.worst_steps())
        return False, self.excusable

    def _breached(self, objective: Objective, state: Array) -> list[Array]:
        excess = Breaches(objective).add(state).excess
        return [may & (over > 0) for may, over in zip(self.excusable, excess, strict=True)]
