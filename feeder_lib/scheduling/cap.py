"""Candidates for a schedule under a cap on operations.

The best states may be out of reach, and the best within reach are seldom on the way to them. So
the capped snapshot search looks around the start, and then around each state of the schedule, for
the best states at each distance. The DP decides what the cap is spent on.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from feeder_lib.network.grid import Array
from feeder_lib.scheduling.shortlist import Shortlist
from feeder_lib.scheduling.study import Study, distinct
from feeder_lib.search.capped import best_within

Look = tuple[Array, int, int]  # around a state, for the periods from a first to a stop

_ROUNDS = 4
_MOST_LOOKS = 10  # in a round
_POOL_WORK = 3e8  # buses × steps × states that the finds of one look may cost
_MOST_KEPT = 8  # at each distance


def spend_cap(shortlist: Shortlist, effort: float) -> None:
    """Add states to the shortlist, unless its best schedule keeps to the cap anyway."""
    study, cap = shortlist.study, shortlist.study.max_operations
    if not cap or cap < 2:
        return
    free = shortlist.path(replace(study, max_operations=None))
    if free is not None and study.allows(free):
        return
    centre = shortlist.fixed() if study.start is None else study.start
    done: set[tuple[bytes, int, int]] = set()
    quarters = np.unique(np.linspace(0, study.n_periods, 5).astype(int))
    looks = [(centre, 0, study.n_periods), *((centre, a, b) for a, b in pairwise(quarters))]
    for _ in range(_ROUNDS):
        for state, first, stop in looks:
            if (key := (state.tobytes(), first, stop)) not in done:
                # The first look is for one state to hold throughout, which is often the answer.
                shortlist.add(
                    _around(shortlist, (state, first, stop), effort / (20 if done else 1))
                )
                done.add(key)
        path = shortlist.path()
        looks = _cures(shortlist, centre) if path is None else _along(study, path)
        looks = looks[:_MOST_LOOKS]


def _around(shortlist: Shortlist, look: Look, effort: float) -> Array:
    """The best few states at each distance that the cap allows."""
    study, (state, first, stop) = shortlist.study, look
    exchanges = min((study.max_operations or 0) // 2, len(state))
    affordable = _POOL_WORK / (study.grid.n_buses * study.objective.stop) / max(exchanges, 1)
    keep = int(np.clip(affordable / 20, 1, _MOST_KEPT))
    rows = shortlist.scores.violation[:, first:stop], shortlist.scores.total[:, first:stop]
    best = shortlist.states[np.lexsort((rows[1].sum(axis=1), rows[0].sum(axis=1)))[0]]
    found = best_within(
        study.over(first, stop), state, 2 * exchanges, keep=keep, optimum=best, effort=effort
    )
    return np.vstack([each.states for each in found])


def _along(study: Study, path: Array) -> list[Look]:
    """For each run of one state, longest first: look from the states before and after it, and
    from itself for either half of the run.
    """
    cuts = np.flatnonzero(np.diff(distinct(path)[1], prepend=-1, append=-1)).tolist()
    looks: list[Look] = []
    for first, stop in sorted(pairwise(cuts), key=lambda run: run[0] - run[1]):
        before = path[first - 1] if first else study.start
        after = path[stop] if stop < len(path) else None
        looks += [(state, first, stop) for state in (before, after) if state is not None]
        if (middle := (first + stop) // 2) > first:
            looks += [(path[first], first, middle), (path[first], middle, stop)]
    return looks


def _cures(shortlist: Shortlist, centre: Array) -> list[Look]:
    """No schedule keeps to the limits yet. Look from the centre, and from the states that serve
    most periods, for states that serve the period where each first fails, and those around it.
    """
    barred, periods = shortlist.scores.violation > 0, shortlist.study.n_periods
    near = abs(shortlist.states[:, :, None] == centre).sum(axis=(1, 2))
    looks: list[Look] = []
    for row in [near.argmax(), *np.lexsort((-near, barred.sum(axis=1)))[:2]]:
        state, period = shortlist.states[row], int(barred[row].argmax())
        spans = (period, period + 1), (0, period + 1), (period, periods)
        looks += [(state, *span) for span in spans]
    return looks
