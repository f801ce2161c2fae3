"""`exact` for each independent part that is small enough, and `search` for the others."""

from contextlib import suppress
from functools import partial
from math import log10

import numpy as np

from feeder_lib.errors import TooLargeError, require_number
from feeder_lib.outages.floors import at_best
from feeder_lib.scheduling import exact, search
from feeder_lib.scheduling.study import Found, Study
from feeder_lib.topology import log10_count
from feeder_lib.topology.states import MOST_STATES

_MOST_WORK = 4e10  # in bounds of one bus at one step: up to a minute


def solve(study: Study, *, effort: float = 1.0, budget: float = 1.0) -> Found:
    budget = require_number("budget", budget)
    return study.by_parts(partial(_solve_whole, effort=effort, budget=budget))


def _solve_whole(study: Study, effort: float, budget: float) -> Found:
    most = _MOST_WORK * max(1, budget) / _work_a_state(study)
    if log10_count(study.grid) <= log10(min(MOST_STATES, most)):
        with suppress(TooLargeError):
            return exact.solve_whole(study)
    return search.solve_whole(study, effort, budget)


def _work_a_state(study: Study) -> float:
    """Roughly what `exact` spends on each state, counting an AC flow as ten bounds."""
    objective, periods = study.objective, study.n_periods
    unbounded = np.minimum.reduceat(objective.per_kw, study.edges[:-1]) < 0
    flows = (objective.stop * periods) ** 0.5 + 10 * np.diff(study.edges) @ unbounded
    regimes = at_best(objective.engine).n_regimes if objective.engine else 0
    return study.grid.n_buses * (flows + 40 * regimes) + 100 * periods
