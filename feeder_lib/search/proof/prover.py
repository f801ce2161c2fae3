"""Bound every piece of a grid, by listing its states or by branching, within a budget of work."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from feeder_lib.costs import Objective
from feeder_lib.errors import TooLargeError
from feeder_lib.network.grid import BASE_KVA, Array
from feeder_lib.search.descent import pricing_work
from feeder_lib.search.proof.branching import branch
from feeder_lib.search.proof.busbars import split, uncoupled
from feeder_lib.search.proof.detours import Fares
from feeder_lib.search.proof.piece import Piece
from feeder_lib.search.proof.table import Chooser, Table
from feeder_lib.search.proof.verdict import Share, name_of
from feeder_lib.topology import list_states, log10_count
from feeder_lib.topology.states import MOST_STATES

# A budget of 1, in work (roughly nanoseconds) for a whole network. Branching seldom ends before
# its allowance does, so it gets no more than pricing so many states would take.
_WORK, _BRANCHING_STATES, _LEAST_BRANCHING = 4e10, 600, 3e8
_MOST_CELLS = 60_000_000  # 0.6 GB
_UNSPLIT = 0.1  # of the work: a grid that can be listed with this share is not cut at its busbars
_MOST_SINGLES = 1000
_CLOSE_ENOUGH = 5e-4  # of the cost: no long work is spent on a smaller gap


@dataclass(frozen=True, eq=False)
class Rules:
    """How states may follow one another. Here one state is held throughout, at no charge.

    States are rows of the whole grid's branches, but hold those of one piece only.
    """

    price: Array  # of one operation, by branch
    start: Array | None

    def within(self, branches: Array) -> "Rules":
        """The rules for the piece that has these branches."""
        start = self.start
        return self if start is None else replace(self, start=start[np.isin(start, branches)])

    def chooser(self, states: Array) -> Chooser:
        return lambda costs: costs.argmin(axis=1)

    def switching(self, path: Array) -> float:
        return 0.0


class _Bounded(NamedTuple):
    """What was found of one piece. The path is in its own branches."""

    bound: float
    path: Array
    settled: bool  # no more work would change it


class Proof:
    """Lower bounds on all admissible paths, piece by piece, worked out around one that is known.

    `path` takes, in each piece, the best that was met on the way. It may break limits or
    rules. If `settled`, it is the best in every piece.
    """

    def __init__(
        self, objective: Objective, edges: Array, path: Array, rules: Rules, budget: float
    ) -> None:
        self.objective, self.rules, self.path = objective, rules, path
        self.pieces: list[Piece] = []
        self.bounds: list[float] = []
        self.rest, self.settled, self.why_not = -np.inf, False, ""
        if not budget:
            self.why_not = "the proof was given no budget"
        elif objective.net._approximate or objective.net._judge:
            self.why_not = "no bound holds for an unbalanced circuit"
        elif objective.per_kw.min() < 0:
            self.why_not = "the bound does not hold where energy has a negative price"
        else:
            self._prove(edges, budget)

    def _prove(self, edges: Array, budget: float) -> None:
        objective, known, left = self.objective, self.path, allowance(self.objective, budget)
        flows = pricing_work(objective.at(np.arange(objective.stop)))
        branching = budget * max(_LEAST_BRANCHING, _BRANCHING_STATES * flows)
        pieces, self.rest = [Piece.whole(objective, edges)], 0.0
        if not can_list(pieces[0], left * _UNSPLIT):
            parted, rest = split(objective, edges, known)
            pieces, self.rest = (parted, rest) if np.isfinite(rest) else (pieces, 0.0)
        self.pieces = sorted(pieces, key=lambda piece: log10_count(piece.grid))
        slack = _CLOSE_ENOUGH * abs(objective(known[0]).total[0]) / objective.grid.n_buses
        found = []
        for done, piece in enumerate(self.pieces):
            rules, local = self.rules.within(piece.branches), piece.local(known)
            share = piece.grid.n_buses / sum(each.grid.n_buses for each in self.pieces[done:])
            if not local.size:
                found.append(_Bounded(_along(piece, local).sum(), local, True))
            elif can_list(piece, work := left * max(share, 0.5)):
                table = Table(
                    piece, list_states(piece.grid), False, work, slack * piece.grid.n_buses
                )
                found.append(_as_expected(table, rules, local, _by_listing(table, rules, local)))
            else:
                work = min(left, branching) * share
                found.append(_by_branching(piece, rules, local, work, slack * piece.grid.n_buses))
                branching -= piece.work[0]
            left -= piece.work[0]
        self.bounds, self.settled = [f.bound for f in found], all(f.settled for f in found)
        self.path = self._joined([f.path for f in found])

    def _joined(self, paths: list[Array]) -> Array:
        own = [piece.branches[path] for piece, path in zip(self.pieces, paths, strict=True)]
        idle = np.setdiff1d(self.path[0], np.concatenate([[], *(p.branches for p in self.pieces)]))
        return np.sort(np.hstack([*own, np.tile(idle, (len(self.path), 1))])).astype(np.int32)

    def shares(self, path: Array, cost: float) -> list[Share]:
        """An admissible path's cost, piece by piece, with how much of each is in doubt."""
        shares, unexplained = [], cost - self.rest
        for piece, bound in zip(self.pieces, self.bounds, strict=True):
            local, rules = piece.local(path), self.rules.within(piece.branches)
            value = _along(piece, local).sum() + rules.switching(piece.branches[local])
            charge = (piece.busbar.pull * piece.busbar.voltage) @ piece.per_kw * BASE_KVA
            if np.isfinite(value):
                shares.append(Share(name_of(piece.grid), value - charge, max(0.0, value - bound)))
            unexplained -= value
        if not np.isfinite(unexplained):
            doubt = cost - self.rest - sum(self.bounds)
            return [Share(name_of(self.objective.grid), cost, doubt, why_not=self.why_not)]
        return [*shares, Share("", cost - sum(s.cost for s in shares), max(0.0, unexplained))]


def lists_all(objective: Objective, edges: Array, budget: float) -> bool:
    """Whether a proof with this budget is likely to list every piece, and so find the best path."""
    work = allowance(objective, budget)
    return bool(budget and objective.per_kw.min() >= 0) and (
        can_list(Piece.whole(objective, edges), work * _UNSPLIT)
        or all(can_list(piece, work / 2) for piece in uncoupled(objective, edges))
    )


def allowance(objective: Objective, budget: float) -> float:
    """The work that a budget gives to the proof of this part of a network."""
    return budget * _WORK * objective.grid.n_buses / objective.net._grid.n_buses


def can_list(piece: Piece, work: float) -> bool:
    """Whether all of a piece's states can be bounded, and most ruled out, with this much work."""
    each = piece.grid.n_buses * (12 * piece.n_groups(0) + 400) + 300 * piece.n_periods
    most = min(MOST_STATES, _MOST_CELLS / piece.n_periods, work / each)
    return log10_count(piece.grid) <= math.log10(max(most, 1)) + 1e-9


def _along(piece: Piece, path: Array, level: int | None = None) -> Array:
    """A path's bound by period; by default the finest."""
    states, which = np.unique(path, axis=0, return_inverse=True)
    wanted = which.ravel() == np.arange(len(states))[:, None]
    losses = piece.losses(states, len(piece.depths) if level is None else level, wanted)
    return (losses + piece.outages(states, wanted)).max(axis=0)


def _by_listing(table: Table, rules: Rules, known: Array) -> _Bounded:
    """The least that a path through the table's states can cost."""
    states, row = table.states, {state.tobytes(): i for i, state in enumerate(table.states)}
    named = table.piece.branches[states].astype(np.int32)
    start = None if rules.start is None else int((named == rules.start).all(axis=1).argmax())
    fares = Fares(rules.price[table.piece.branches], start)
    table.accept(np.array([row[state.tobytes()] for state in known]), fares)
    if np.isneginf(table.costs).any():
        return _Bounded(-np.inf, known, False)
    try:
        rows = table.settle_path(lambda rows: rules.chooser(named[rows]), fares)
    except TooLargeError:  # for the DP. No path is cheaper than each period's cheapest state
        table.settle(lambda costs: costs.argmin(axis=1))
        return _Bounded(table.costs.min(axis=1).sum(), known, False)
    if rows is None:
        return _Bounded(-np.inf, known, False)
    bound = table.costs[table.periods, rows].sum() + rules.switching(named[rows])
    finished = table.finished[table.periods, rows].all()
    return _Bounded(bound, states[rows if finished else table.leader[1]], not table.spent)


def _as_expected(table: Table, rules: Rules, known: Array, found: _Bounded) -> _Bounded:
    """The bound allows for any voltage that the busbar may have. The best path is chosen again,
    among the states that were close, at the voltage that it is expected to have.
    """
    piece = table.piece
    if np.array_equal(piece.busbar.low, piece.busbar.high) or np.array_equal(found.path, known):
        return found
    close = table.states[table.seen]
    again = _by_listing(Table(piece.as_expected(), _with(close, known, piece, rules)), rules, known)
    return found._replace(path=again.path)


def _with(states: Array, known: Array, piece: Piece, rules: Rules) -> Array:
    """These states, those of the known path and the start, each once."""
    start = [] if rules.start is None else [piece.branches.searchsorted(rules.start)]
    return np.unique(np.vstack([states, known, *start]).astype(np.int32), axis=0)


def _by_branching(piece: Piece, rules: Rules, known: Array, work: float, slack: float) -> _Bounded:
    """The periods are bounded apart. A path pays at least the way from the start to any one of its
    states, and so at least the mean of those ways: each period is charged its share of that.
    """
    start = None if rules.start is None else piece.branches.searchsorted(rules.start)
    toll = rules.price[piece.branches] / piece.n_periods

    def tolls(states: Array) -> Array:
        if start is None:
            return np.zeros(len(states))
        sign = np.where(np.isin(states, start), -1, 1)
        return toll[start].sum() + (toll[states] * sign).sum(axis=1)

    by_level = np.array([_along(piece, known, level) for level in range(len(piece.depths) + 1)])
    goal = by_level[-1] + tolls(known) - slack / piece.n_periods
    if not np.isfinite(goal).all():
        return _Bounded(-np.inf, known, False)
    lack = (by_level[-1] - by_level).sum(axis=1)
    floor, singles, bounds = branch(piece, goal, start, toll, lack, 0.85 * work)
    order = np.argsort((bounds - goal).clip(max=0).sum(axis=1), kind="stable")
    floor = np.minimum(floor, bounds[order[_MOST_SINGLES:]].min(axis=0, initial=np.inf))
    states = _with(np.sort(singles[order[:_MOST_SINGLES]]), known, piece, rules)
    table = Table(piece, states, allowance=work)
    found, charged = _by_listing(table, rules, known), tolls(table.states)
    table.settle(lambda costs: (costs + charged).argmin(axis=1))
    bound = np.minimum(floor, (table.costs + charged).min(axis=1)).sum()
    return found._replace(bound=float(bound), settled=False)
