"""Branch exchange, the procedure that Yin and Lu (2009, section IV.B) compare their swarm with."""

from feeder_lib.search.problem import Found, Problem
from feeder_lib.search.published.current_state import CurrentState
from feeder_lib.support.executors import progress


def search(problem: Problem) -> Found:
    """Price every exchange, make the best, and repeat until none is an improvement."""
    now = CurrentState(problem)
    for move in progress(iter(now.best_exchange, None), "exchanges"):
        now.move(*move)
        problem.record(now.state)
    return Found(now.state)
