"""Improve a schedule by single exchanges, each held over whichever periods repay it."""

from collections import defaultdict

import numpy as np

from feeder_lib.network.grid import Array
from feeder_lib.scheduling import dp
from feeder_lib.scheduling.study import Study, distinct
from feeder_lib.search.anneal import estimate_moves
from feeder_lib.topology import grow
from feeder_lib.work import progress

Move = tuple[int, int]  # close, open
_WORTHWHILE = 1e-8  # of the total cost
_ALL_MOVES_WORK = 3e8  # buses × steps × moves up to which none is left untried


def improve(study: Study, path: Array) -> Array:
    """An admissible path that costs no more, and that no exchange on the shortlist improves."""
    path, least = path.copy(), _WORTHWHILE * abs(study.cost(path))
    changed = np.ones(study.grid.n_buses, bool)  # buses whose feeder may have news for a move
    while changed.any():
        moves = [
            move for move in _shortlist(study, path) if changed[study.grid.ends[list(move)]].any()
        ]
        changed[:] = False
        for move in progress(moves, "exchanges"):
            if (better := _hold(study, path, move, least)) is not None:
                path, changed = better, changed | _feeders_of(study, better, move)
    return path


def _shortlist(study: Study, path: Array) -> list[Move]:
    """The exchanges worth pricing, most promising first: all of them on a small network, else
    each switch's best by the closed-form estimate, if that might repay its switching.
    """
    states, which = distinct(path)
    gains: dict[Move, float] = defaultdict(float)
    losses: dict[Move, float] = defaultdict(float)
    for row, state in enumerate(states):
        periods = np.flatnonzero(which == row)
        edges = study.edges[periods[0] : periods[-1] + 2]
        moves, change = estimate_moves(study.objective, state, edges)
        change = change[:, periods - periods[0]]
        for move, gain, loss in zip(
            map(tuple, moves.tolist()),
            -change.clip(max=0).sum(axis=1),
            change.min(axis=1),
            strict=True,
        ):
            gains[move] += gain
            losses[move] = min(losses.get(move, np.inf), loss)
    ranked = sorted(gains, key=lambda move: (-gains[move], losses[move]))
    affordable = int(_ALL_MOVES_WORK / (study.grid.n_buses * study.objective.stop))
    taken: dict[int, int] = defaultdict(int)
    used = np.unique(path).tolist()
    moving = {b for b in used if not (path == b).any(axis=1).all()}
    shortlist = []
    for rank, move in enumerate(ranked):
        taken[move[0]] += 1
        undoes_switching = move[0] in moving and move[1] in moving
        if rank < affordable or undoes_switching or (gains[move] > 0 and taken[move[0]] <= 3):
            shortlist.append(move)
    return shortlist


def _hold(study: Study, path: Array, move: Move, least: float) -> Array | None:
    """The path with the exchange made in the periods where that is best, if it saves enough."""
    close, opens = move
    possible = (path == close).any(axis=1) & ~(path == opens).any(axis=1)
    other = np.sort(np.where((path == close) & possible[:, None], opens, path), axis=1).astype(
        np.int32
    )
    focus = study.grid.ends[list(move)].ravel()
    after = study.along(other, possible, focus).admissible_total
    possible &= after < np.inf
    if not possible.any():
        return None
    change = np.where(
        possible, after - np.where(possible, study.along(path, possible, focus).total, 0), np.inf
    )
    taken = _best_runs(study, path, other, move, change)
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
