"""`schedule`, and the table of its methods."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import replace
from importlib import import_module
from typing import Any

from feeder_lib.costs import Objective
from feeder_lib.costs.breaches import nothing_admissible
from feeder_lib.errors import require_choice, require_options
from feeder_lib.network import Id, Network
from feeder_lib.outages import OutageModel
from feeder_lib.prices import Limits, Prices
from feeder_lib.profiles import Period, Profiles
from feeder_lib.scheduling.result import Schedule, result_of
from feeder_lib.scheduling.study import Found, NoStateError, Study
from feeder_lib.search.excuses import excusing

# Each names a module of this package that has a function `solve`.
METHODS = {
    "auto": "auto",
    "exact": "exact",
    "search": "search",
    "paper": "published.shariatkhah",
    "levels": "published.yin_lu",
}


def schedule(
    net: Network,
    profiles: Profiles,
    prices: Prices,
    period: Period = "week",
    method: str = "auto",
    seed: int = 0,
    limits: Limits | None = None,
    *,
    start: Iterable[Id] | None = None,
    max_operations: int | None = None,
    min_hold_h: float = 0.0,
    transfer: bool = False,
    outages: OutageModel | None = None,
    executor: Executor | None = None,
    **options: Any,
) -> Schedule:
    """The open switches for each period that make loss, interruptions and switching cost least.

    period: "hour", "day", "week", "month", "season" (a calendar quarter), or the dates on which
        periods start.
    start: the open switches before the first period. Without it, the first state is free.
    max_operations: the most changes of status in each year from the first day; an exchange is two.
    min_hold_h: the least time from one change of state to the next.
    transfer, outages: as in `assess_reliability`.
    executor: runs independent searches; the answer is the same as without one.

    Further options go to the method.
    """
    require_choice("method", method, METHODS)
    solve = import_module(f"{__package__}.{METHODS[method]}").solve
    require_options(method, solve, options)
    objective = Objective(net, profiles, prices, limits, transfer=transfer, outages=outages)
    study = Study.of(objective, period, start, max_operations, min_hold_h, seed, executor)

    def run(excused: Objective) -> Schedule:
        own = replace(study, objective=excused)
        return answer(own, f"method {method!r}", lambda: solve(own, **options))

    return excusing(objective, net._state(start), run)


def answer(study: Study, who: str, solve: Callable[[], Found]) -> Schedule:
    """A method's schedule, or the error that says why it has none."""
    try:
        return result_of(study, solve())
    except NoStateError as error:
        verdict = "no radial state is" if error.proved else f"{who} found no state"
        since = study.profiles.times[study.edges[error.period]]
        verdict += f" within the limits for the period from {since}"
        objective = study.over(error.period, error.period + 1)
        raise nothing_admissible(objective, error.nearest, verdict) from None
