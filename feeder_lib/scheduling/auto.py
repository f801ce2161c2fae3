"""`exact` for each independent part that is small enough, and `search` for the others."""

from contextlib import suppress
from functools import partial
from math import log10

from feeder_lib.flow.bounds import bounds_hold
from feeder_lib.scheduling import exact, search
from feeder_lib.scheduling.dp import TooLargeError
from feeder_lib.scheduling.study import Found, Study
from feeder_lib.topology import log10_count
from feeder_lib.topology.states import MOST_STATES

_MOST_WORK = 4e10  # in bounds of one bus at one step: up to a minute


def solve(study: Study, *, effort: float = 1.0) -> Found:
    return study.by_parts(partial(_solve_whole, effort=effort))


def _solve_whole(study: Study, effort: float) -> Found:
    if log10_count(study.grid) <= log10(min(MOST_STATES, _MOST_WORK / _work_a_state(study))):
        with suppress(TooLargeError):
            return exact.solve_whole(study)
    return search.solve_whole(study, effort)


def _work_a_state(study: Study) -> float:
    """Roughly what `exact` spends on each state, counting an AC flow as ten bounds."""
    objective, periods = study.objective, study.n_periods
    bounded = bounds_hold(study.grid, objective.allowed) and objective.per_kw.min() >= 0
    flows = (objective.stop * periods) ** 0.5 if bounded else 10 * objective.stop
    regimes = len(list(objective.engine.regimes(0, objective.stop))) if objective.engine else 0
    return study.grid.n_buses * (flows + 40 * regimes) + 100 * periods
