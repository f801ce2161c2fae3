"""Branch exchange, the procedure that Yin and Lu (2009, section IV.B) compare their swarm with."""

from collections.abc import Callable

from feeder_lib.network.grid import Array
from feeder_lib.search.problem import Found, Problem
from feeder_lib.search.published.current_state import CurrentState
from feeder_lib.support.executors import progress


def search(problem: Problem, surcharge: Callable[[Array], Array] | None = None) -> Found:
    """Price every exchange, make the best, and repeat until none is an improvement.

    `surcharge` adds a cost to each of a stack of states.
    """
    now = CurrentState(problem)
    for move in progress(iter(lambda: now.best_exchange(surcharge), None), "exchanges"):
        now.move(*move)
        problem.record(now.state)
    return Found(now.state)
