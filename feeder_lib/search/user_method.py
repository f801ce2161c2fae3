"""A user's own method: a function that takes a `UserProblem` and returns open switches."""

import math
from collections.abc import Callable, Iterable, Mapping
from inspect import signature
from typing import Any

import numpy as np

from feeder_lib.costs.breaches import Breaches, sentences
from feeder_lib.errors import InfeasibleError, InputError, listing
from feeder_lib.network import Id
from feeder_lib.network.grid import Array
from feeder_lib.search.problem import Found, Problem
from feeder_lib.topology import radial_tree


class UserProblem:
    """The `network`, the open switches to `start` from, and a seeded random generator `rng`."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._grid = problem, problem.objective.grid
        self.network, self.rng = problem.objective.net, problem.rng
        self.start = self._grid.switches(problem.start)

    def cost(self, open_switches: Iterable[Id]) -> float:
        """What is to be minimised, or infinity if the state is not admissible."""
        violation, cost = self._key(open_switches)
        return math.inf if violation else cost

    def violation(self, open_switches: Iterable[Id]) -> float:
        """Zero within the limits, and larger the further a state is outside them."""
        return self._key(open_switches)[0]

    def exchanges(self, open_switches: Iterable[Id]) -> list[tuple[Id, Id]]:
        """Each pair of a switch to close and one to open that keeps a radial state radial."""
        moves = radial_tree(self._grid, self._state(open_switches)).moves()
        return list(map(tuple, self._grid.branch_ids[moves].tolist()))

    def _state(self, switches: Any) -> Array:
        if isinstance(switches, str | Mapping) or not isinstance(switches, Iterable):
            raise InputError(f"{switches!r:.60} is no set of switches. Give the open ones' ids.")
        return self.network._state(switches)

    def _locked(self, state: Array) -> Array:
        moved = np.setxor1d(state, self._grid.filed, assume_unique=True)
        return moved[~self._grid.switchable[moved]]

    def _key(self, switches: Iterable[Id]) -> tuple[float, float]:
        key = self._problem.objective(state := self._state(switches)).key()
        barred = self._locked(state).size or self._problem.surplus(state)
        return (math.inf, math.inf) if barred else key


def name_of(method: Callable[..., Any]) -> str:
    """What to call a function, also one that `functools.partial` has wrapped."""
    return getattr(getattr(method, "func", method), "__name__", type(method).__name__)


def search(method: Callable[..., Any], problem: Problem, /, **options: Any) -> Found:
    """Run the function, and refuse an answer that the grid cannot be switched to."""
    asked, name = UserProblem(problem), name_of(method)
    try:
        signature(method).bind(asked, **options)
    except TypeError as error:
        raise InputError(f"Method {name!r} must take a problem and its options: {error}.") from None
    answer = method(asked, **options)
    try:
        state = asked._state(answer)
        if (locked := asked._locked(state)).size:
            ids = listing(asked._grid.branch_ids[locked])
            raise InputError(f"It moves branch {ids}, which is locked. Leave it as filed.")
        radial_tree(asked._grid, state)
        asked.network._require_phases(state)
        if surplus := problem.surplus(state):
            raise InputError(f"It takes {surplus} operations more than max_operations allows.")
    except InputError as error:
        raise InputError(f"The answer of method {name!r} cannot be used. {error}") from None
    if (breaches := Breaches(problem.objective).add(state)).outside.any():
        faults = "; ".join(sentences(breaches.table())) or "its power flow does not converge"
        raise InfeasibleError(
            f"The answer of method {name!r} is not admissible: {faults}. A state is within the "
            "limits if problem.cost() is finite, and problem.violation() can lead a search there."
        )
    problem.record(state)
    return Found(state)
