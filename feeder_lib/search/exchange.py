"""Branch exchange, the procedure that Yin and Lu (2009, section IV.B) compare their swarm with."""

from collections.abc import Callable

from feeder_lib.network.grid import Array
from feeder_lib.search.problem import Found, Problem
from feeder_lib.search.walk import Walk


def search(problem: Problem, surcharge: Callable[[Array], Array] | None = None) -> Found:
    """Price every exchange, make the best, and repeat until none is an improvement.

    `surcharge` adds a cost to each of a stack of states.
    """
    walk = Walk(problem)
    while move := walk.best_exchange(surcharge):
        walk.move(*move)
        problem.record(walk.state)
    return Found(walk.state)
