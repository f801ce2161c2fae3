"""Improve a schedule by single exchanges, each held over whichever periods repay it."""

from collections import defaultdict

import numpy as np

from feeder_lib.network.grid import Array
from feeder_lib.scheduling import dp
from feeder_lib.scheduling.study import Study, distinct
from feeder_lib.search.exchange_gains import estimate_moves
from feeder_lib.support.executors import progress
from feeder_lib.topology import grow

Move = tuple[int, int]  # close, open
_WORTHWHILE = 1e-8  # of the total cost
_EXTRA_WORK = 3e8  # buses × steps × moves spent on exchanges that the estimate does not favour
_ESTIMATED_STATES = 60  # the most used, on which exchanges are estimated
_FOR_EACH_SWITCH = 3


def improve(study: Study, path: Array, thorough: bool = True) -> Array:
    """An admissible path that costs no more. If `thorough`, no exchange on the shortlist improves
    it; otherwise the promising ones have been tried once.
    """
    least = _WORTHWHILE * abs(study.cost(path))
    changed = np.ones(study.grid.n_buses, bool)  # buses whose feeder may have news for a move
    while changed.any():
        moves = _shortlist(study, path, thorough)
        moves = [move for move in moves if changed[study.grid.ends[list(move)]].any()]
        changed[:] = False
        present: dict[int, Array] = {}
        for move in progress(moves, "exchanges"):
            if (better := _hold(study, path, move, least, present)) is not None:
                path, present = better, {}
                changed |= thorough and _feeders_of(study, path, move)
    return path


def _shortlist(study: Study, path: Array, thorough: bool) -> list[Move]:
    """The exchanges worth pricing, most promising first: each switch's best by the closed-form
    estimate, those that might undo some switching, and as many others as are quickly priced.
    """
    states, which = distinct(path)
    gains: dict[Move, float] = defaultdict(float)
    nearest: dict[Move, float] = defaultdict(lambda: np.inf)
    for row in np.argsort(-np.bincount(which), kind="stable")[:_ESTIMATED_STATES]:
        periods = np.flatnonzero(which == row)
        edges = study.edges[periods[0] : periods[-1] + 2]
        held = which[periods[0] : periods[-1] + 1] == row
        moves, change = estimate_moves(study.objective, states[row], edges, held)
        change = change[:, held]
        figures = -change.clip(max=0).sum(axis=1), change.min(axis=1)
        for move, gain, lowest in zip(map(tuple, moves.tolist()), *figures, strict=True):
            gains[move] += gain
            nearest[move] = min(nearest[move], lowest)
    extra = thorough * int(_EXTRA_WORK / (study.grid.n_buses * study.objective.stop))
    opened = np.bincount(path.ravel(), minlength=study.grid.n_branches)
    moving = (opened > 0) & (opened < len(path)) & (study.price > 0)
    tried, shortlist = np.zeros(study.grid.n_branches), []
    for rank, move in enumerate(sorted(gains, key=lambda move: (-gains[move], nearest[move]))):
        tried[move[0]] += 1
        promising = gains[move] > 0 and tried[move[0]] <= _FOR_EACH_SWITCH
        if rank < extra or promising or moving[list(move)].all():
            shortlist.append(move)
    return shortlist


def _hold(
    study: Study, path: Array, move: Move, least: float, present: dict[int, Array]
) -> Array | None:
    """The path with the exchange made in the periods where that is best, if it saves enough.

    `present` remembers, for each open switch, the path's costs on the feeders that it joins.
    """
    close, opens = move
    is_open = (path == close).any(axis=1)
    possible = is_open & ~(path == opens).any(axis=1)
    other = np.sort(np.where((path == close) & possible[:, None], np.int32(opens), path), axis=1)
    after = study.along(other, possible, study.grid.ends[list(move)].ravel()).admissible_total
    if not (possible := after < np.inf).any():
        return None
    if close not in present:
        present[close] = study.along(path, is_open, study.grid.ends[close]).total
    change = after - np.where(possible, present[close], 0)
    taken = _best_runs(study, path, other, move, change)
    if not taken.any():
        return None
    if not study.allows(np.where(taken[:, None], other, path)):
        taken = _best_runs_within_rules(study, path, other, change)
    better = np.where(taken[:, None], other, path)
    saving = (study.switching(path)[1] - study.switching(better)[1]).sum() - change[taken].sum()
    return better if saving > least else None


def _best_runs(study: Study, path: Array, other: Array, move: Move, change: Array) -> Array:
    """In which periods to take `other`: a DP over two choices that differ in two switches."""
    switches = np.array(move)
    status = np.stack([(p[:, :, None] == switches).any(axis=1) for p in (path, other)], axis=1)
    first = (
        status[:1] if study.start is None else np.tile(np.isin(switches, study.start), (1, 2, 1))
    )
    before = np.vstack([first, status[:-1]])
    links = ((before[:, :, None] != status[:, None]) @ study.price[switches]).tolist()
    if study.start is None:
        links[0] = [[0.0, 0.0], [0.0, 0.0]]
    stay = move_cost = 0.0
    came = []
    for ((a, b), (c, d)), extra in zip(links, change.tolist(), strict=True):
        came.append((move_cost + c < stay + a, move_cost + d < stay + b))
        stay, move_cost = min(stay + a, move_cost + c), min(stay + b, move_cost + d) + extra
    taken, choice = np.zeros(len(path), bool), move_cost < stay
    for period in range(len(path) - 1, -1, -1):
        taken[period], choice = choice, came[period][choice]
    return taken


def _best_runs_within_rules(study: Study, path: Array, other: Array, change: Array) -> Array:
    """The same under a cap or a least time between changes, by the full DP."""
    periods = np.arange(len(path))
    states, which = distinct(np.vstack([path, other, study.origin]))
    costs = np.full((len(path), len(states)), np.inf)
    costs[periods, which[len(path) : -1]] = change
    costs[periods, which[: len(path)]] = 0
    rows = dp.best_path(study, states, costs)
    assert rows is not None  # the path itself keeps to the rules
    return rows != which[: len(path)]


def _feeders_of(study: Study, path: Array, move: Move) -> Array:
    """The buses that share a feeder with an end of the exchange's branches, in any period."""
    trees = grow(study.grid, distinct(path)[0])[0]
    bus, up = trees[:, 0], trees[:, 2]
    starts = (up < 0) | (np.take_along_axis(up, up.clip(min=0), axis=1) < 0)
    feeder = starts.cumsum().reshape(up.shape)
    touched = np.zeros(study.grid.n_buses, bool)
    touched[bus[np.isin(feeder, feeder[np.isin(bus, study.grid.ends[list(move)])])]] = True
    return touched
