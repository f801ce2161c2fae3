"""The switching that serves the most load after a fault is isolated, by the fewest operations.

Any restoration can be reached by three kinds of move, in this order: *pickups*, which close a tie
onto a dark area; *exchanges*, which close a tie and open a switch on its loop; and *cuts*, which
open a switch and shed what it feeds. The search lists the states of one operation, then of two, and
so on. It drops only those that cannot beat the best so far. If there are still too many, it keeps
the most promising, and its answer is no longer proved.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from feeder_lib.flow import Solver
from feeder_lib.flow.screen import Screened, screen
from feeder_lib.network.grid import Array
from feeder_lib.operations.restoration.shedding import Forest, shortfall
from feeder_lib.topology import grow

SAME = 1e-9  # loads that differ by less are equal, in per unit
_PICKUP, _EXCHANGE, _CUT = range(3)
_CELLS = 250_000  # states × buses that are held at once
_PATIENCE = 4  # operations without gain, after which a search that is no longer complete ends
_DOUBT = 0.002  # of all power: a state whose excess seems to be less may yet keep the limits
_MUCH, _WIDER = 0.2, 8  # with this share of all load at stake, the search is so much wider
_LISTED = 12  # moves that are listed for each that can be looked at
_LAST_WORD = 8.0  # how much a breach weighs against shed load, if no operation is left to end it


class Outage(NamedTuple):
    """A network whose fault is isolated, under the loads of one step."""

    solver: Solver
    opened: Array  # the state
    movable: Array  # by branch
    disturbed: Array  # buses. A feeder that holds none of them is within the limits
    drawn: Array  # complex power, by bus
    load: Array  # what each bus's customers lose if it is dark
    unreachable: float  # the load that no switching can feed
    meshed: bool
    costs: Callable[[Array, Array], Array]  # of states and trees, to break ties; inf if not allowed


class Answer(NamedTuple):
    opened: Array
    unserved: float
    operations: int
    within_limits: bool
    proved: bool

    @property
    def severity(self) -> tuple[bool, float, int]:
        """What orders answers from the best to the worst."""
        return not self.within_limits, round(self.unserved, 8), self.operations


@dataclass(frozen=True)
class _Level:
    """States with the same number of operations.

    A row holds the branches that were open after the isolation, with -1 for each that has closed,
    and then those that have opened since.
    """

    states: Array
    last: Array  # the kind of the last move
    unserved: Array
    excess: Array
    outside: Array

    def take(self, rows: Array | slice) -> "_Level":
        return _Level(*(each[rows] for each in vars(self).values()))


def best_restoration(outage: Outage, most: int | None, width: int, enough: float = 0) -> Answer:
    """The best state within `most` operations, looking at `width` states for each number of them.

    Where much load stays dark, a wider search follows. The search ends early if it finds a state
    that leaves no more than `enough` unserved.
    """
    enough = max(enough, outage.unreachable)
    best = _Search(outage, most, width).run(enough)
    much = max(outage.unreachable + _MUCH * outage.load.sum(), enough)
    if not (best.proved or outage.meshed) and (best.unserved > much or not best.within_limits):
        wider = _Search(outage, most, _WIDER * width).run(enough)
        return min(wider, best, key=lambda answer: answer.severity)
    return best


class _Search:
    def __init__(self, outage: Outage, most: int | None, width: int) -> None:
        self.outage, self.grid, self.width = outage, outage.solver.grid, width
        self.most = np.inf if most is None else most
        self.ends = np.vstack([self.grid.ends, [-1, -1]])
        self.movable = np.append(outage.movable, False)
        self.was_open = np.zeros_like(self.movable)
        self.was_open[outage.opened] = True
        self.load = np.append(outage.load, 0.0)
        self.ties = np.flatnonzero(outage.movable[outage.opened])  # their columns in a state
        z = self.grid.z
        self.sound = not outage.meshed and z.real.min() >= 0 and z.imag.min() >= 0
        # A kW of excess costs a kW of load or, where it is generation, the load that goes with it.
        load, generation = outage.load.sum(), (outage.load - outage.drawn.real).sum()
        self.weights = (1.0, load / generation) if generation > 1.5 * load else (1.0,)
        self.best = Answer(outage.opened, np.inf, 0, False, False)
        # Every state of fewer operations is accounted for. Where loops stay closed, the moves are
        # those of one tree through them, and so may miss a state.
        self.complete_below = 1 if outage.meshed else np.inf

    def run(self, enough: float) -> Answer:
        first = self._looked_at(self.outage.opened[None], np.array([_PICKUP]))
        level, earlier = first, None
        for done in count():
            self._price(level, done)
            if self.best.unserved <= enough + SAME or done >= self.most:
                break
            stale = done - max(self.best.operations, self.complete_below) >= _PATIENCE
            level, earlier = self._parents(level), earlier and self._parents(earlier)
            if (stale and self.most == np.inf) or not (
                len(level.last) or (earlier and len(earlier.last))
            ):
                break
            level, earlier = self._next(level, earlier, done + 1), level
        best = self.best
        if not best.within_limits:
            best = best._replace(unserved=float(first.unserved[0]))
        all_back = best.within_limits and best.unserved <= self.outage.unreachable + SAME
        if all_back:
            return best._replace(proved=best.operations <= self.complete_below)
        return best._replace(proved=self.complete_below == np.inf and self.best.unserved > enough)

    def _cut_short(self, done: int) -> None:
        self.complete_below = min(self.complete_below, done)

    def _chunks(self, rows: int) -> Iterator[slice]:
        size = max(1, _CELLS // self.grid.n_buses)
        return (slice(first, first + size) for first in range(0, rows, size))

    def _moved(self, states: Array) -> Array:
        """The branches that have closed, and then those that have opened, filled up with -1."""
        opened = self.outage.opened
        closed = np.where(states[:, self.ties] < 0, opened[self.ties], -1)
        closed = np.sort(closed, axis=1)[:, ::-1][:, : states.shape[1] - len(opened)]
        return np.hstack([closed, states[:, len(opened) :]])

    def _screened(self, states: Array, also: Array | None = None) -> tuple[Array, Screened]:
        outage, trees = self.outage, grow(self.grid, states)[0]
        always = outage.disturbed if also is None else np.union1d(outage.disturbed, also)
        moved = self.ends[self._moved(states)].reshape(len(states), -1)
        focus = np.hstack([np.broadcast_to(always, (len(states), len(always))), moved])
        focus = np.ascontiguousarray(focus, np.int32)
        return trees, screen(outage.solver, outage.drawn, trees, states, focus)

    def _looked_at(self, states: Array, last: Array) -> _Level:
        size = len(states)
        level = _Level(states, last, np.empty(size), np.empty(size), np.empty(size, bool))
        for rows in self._chunks(len(states)):
            trees, seen = self._screened(states[rows])
            level.unserved[rows] = (self.load.sum() - self.load[trees[:, 0]].sum(axis=1)).clip(0)
            level.excess[rows], level.outside[rows] = seen.excess, seen.outside & self.sound
        return level

    def _worth_solving(self, level: _Level) -> tuple[Array, int]:
        """The states that could be the best so far, and how many of them may be solved."""
        rows = np.flatnonzero(~level.outside & (level.unserved < self.best.unserved - SAME))
        unserved, excess = level.unserved[rows], level.excess[rows]
        by_load, most = np.lexsort((excess, unserved)), self.width // 4 + 8
        if self.outage.meshed:  # the screen sees no loop, so its excess is only a guide
            orders = by_load, (unserved + excess).argsort(), excess.argsort()
            turn = np.min([order.argsort() for order in orders], axis=0)
            return rows[np.argsort(turn, kind="stable")], most // 4 + 8
        if len(rows) <= most:
            return rows[by_load], most
        doubtful = excess > _DOUBT * abs(self.outage.drawn).sum()
        return rows[np.lexsort((unserved + excess, doubtful))], min(most, (~doubtful).sum() + 8)

    def _price(self, level: _Level, done: int) -> None:
        """Solve the states that could be the best so far. Among equals, the least cost wins."""
        rows, left = self._worth_solving(level)
        size, cost = 8, np.inf
        while len(rows) and left > 0:
            batch, rows = np.split(rows, [min(size, left)])
            left, size = left - size, min(4 * size, _CELLS // self.grid.n_buses + 1)
            states = level.states[batch]
            costs = self.outage.costs(states, grow(self.grid, states)[0])
            for i in np.flatnonzero(costs < np.inf):
                unserved = float(level.unserved[batch[i]])
                gain = self.best.unserved - unserved
                if gain > SAME or (gain > -SAME and costs[i] < cost):
                    opened, cost = np.sort(states[i][states[i] >= 0]), costs[i]
                    self.best = Answer(opened, unserved, done, True, False)
            if cost < np.inf:
                rows = rows[level.unserved[rows] < self.best.unserved + SAME]
        if (level.unserved[rows] < self.best.unserved - SAME).any():
            self._cut_short(done)

    def _ranked(self, states: Array, unserved: Array, excess: Array) -> Array:
        """The states from the most promising, with those of few and of many ties taking turns.

        One more tie pays only after further cuts, so such states would else be crowded out.
        """
        closed = (states[:, self.ties] < 0).sum(axis=1)
        first, turn = np.sort(closed).searchsorted(closed), np.full(len(closed), np.inf)
        # Until some state keeps the limits, getting within them is what counts most.
        for weight in self.weights + (() if self.best.within_limits else (1e3,)):
            order = np.lexsort((unserved + weight * excess, closed))
            turn[order] = np.minimum(turn[order], np.arange(len(order)) - first[order])
        return np.argsort(turn, kind="stable")

    def _parents(self, level: _Level) -> _Level:
        """The states that may lead to a better one, the most promising first."""
        level = level.take((level.unserved < self.best.unserved - SAME) | (level.last == _PICKUP))
        return level.take(self._ranked(level.states, level.unserved, level.excess))

    def _next(self, level: _Level, earlier: _Level | None, done: int) -> _Level:
        """The states of `done` operations: one move on from the last level or the one before."""
        hopeful = level.unserved < self.best.unserved - SAME
        sources = [(level.take(level.last == _PICKUP), _PICKUP), (level.take(hopeful), _CUT)]
        if earlier:
            may = (earlier.last != _CUT) & (earlier.unserved < self.best.unserved - SAME)
            sources.append((earlier.take(may), _EXCHANGE))
        found = [each for parents, kind in sources for each in self._listed(parents, kind, done)]
        if not found:
            return level.take(slice(0))
        states, last, unserved, excess = map(np.concatenate, zip(*found, strict=True))
        if done == self.most:
            excess = _LAST_WORD * excess
        order = self._ranked(states, unserved, excess)[: _LISTED * self.width + 1]
        if len(order) < len(states):
            self._cut_short(done)
        keys = self._keys[states[order]].sum(axis=1)
        order = order[np.sort(np.unique(keys, return_index=True)[1])]
        if len(order) > self.width:
            self._cut_short(done)
        return self._looked_at(states[order[: self.width]], last[order[: self.width]])

    @cached_property
    def _keys(self) -> Array:
        """Random numbers by branch, whose sum tells states apart in whatever order they came."""
        keys = np.random.default_rng(0).integers(2**64, size=len(self.ends), dtype=np.uint64)
        keys[-1] = 0
        return keys

    def _listed(self, parents: _Level, kind: int, done: int) -> Iterator[tuple[Array, ...]]:
        """The states that one kind of move leads to, that kind, and about how they fare."""
        moves = (self._pickups, self._exchanges, self._cuts)[kind]
        first, left = 0, _LISTED * self.width
        while first < len(parents.last):
            if left <= 0 or first >= self.width // 2:
                self._cut_short(done)
                return
            each = (_LISTED * self.width - left) / first + 1 if first else self.grid.n_buses
            size = int(min(left / each + 8, self.width // 2, _CELLS // self.grid.n_buses + 1))
            some = parents.take(slice(first, first + size))
            parent, closes, opens, *estimates = moves(some, self.most - done)
            left, first = left - len(parent), first + size
            states = np.full((len(parent), len(self.outage.opened) + done), -1, np.int32)
            states[:, : some.states.shape[1]], states[:, -1] = some.states[parent], opens
            if kind != _CUT:
                states[np.arange(len(parent)), self.ties[closes]] = -1
            if len(parent):
                yield states, np.full(len(parent), kind), *estimates

    def _tie_ends(self, states: Array, forest: Forest) -> Array:
        """`[state, tie, end]`: the place, or -1 where it is dark or the tie has closed."""
        return forest.place[forest.rows[:, :, None], self.ends[states[:, self.ties]]]

    def _pickups(self, parents: _Level, left: float) -> tuple[Array, ...]:
        trees = grow(self.grid, parents.states)[0]
        live = self._tie_ends(parents.states, Forest(trees, np.zeros_like(trees[:, 0]))) >= 0
        parent, tie = np.nonzero(live.sum(axis=2) == 1)
        excess = parents.excess[parent]
        return (
            parent,
            tie,
            np.full(len(tie), -1),
            parents.unserved[parent] - self.load.sum(),
            excess,
        )

    def _exchanges(self, parents: _Level, left: float) -> tuple[Array, ...]:
        """Exchanges whose tie touches a feeder that may be outside the limits."""
        trees, seen = self._screened(parents.states, self.ends[self.outage.opened[self.ties]])
        forest = Forest(trees, seen.stop)
        at = self._tie_ends(parents.states, forest)
        disturbed = self._screened(parents.states)[1].stop > 0
        usable: Any = (at >= 0).all(axis=2) & disturbed[forest.rows[:, :, None], at].any(axis=2)
        may_open = self.movable[forest.branch] & ~self.was_open[forest.branch]
        holds_from = forest.holds(at[:, :, 0])
        on_loop = (holds_from != forest.holds(at[:, :, 1])) & usable[:, :, None] & may_open[:, None]
        parent, tie, place = np.nonzero(on_loop)
        taker = at[parent, tie, holds_from[parent, tie, place].astype(int)]
        moved = seen.carried[parent, place]
        room = seen.room[parent, taker, (moved < 0).astype(int)].clip(min=0)
        excess = parents.excess[parent] - seen.relief[parent, place] + (abs(moved) - room).clip(0)
        return parent, tie, forest.branch[parent, place], parents.unserved[parent], excess

    def _cuts(self, parents: _Level, left: float) -> tuple[Array, ...]:
        """Cuts that shed less than the best state so far, and undo no earlier move."""
        trees, seen = self._screened(parents.states)
        forest, moved = Forest(trees, seen.stop), self._moved(parents.states)
        at = forest.place[forest.rows[:, :, None], self.ends[moved]]
        lasting = self.was_open[moved] | (at.min(axis=2) < 0)
        undoes = forest.holds(np.where(lasting, at.max(axis=2), -1)).any(axis=1)
        unserved = parents.unserved[:, None] + forest.below(self.load[forest.bus])
        bound, useful = unserved, forest.seen & self.movable[forest.branch] & ~undoes
        if self.outage.meshed:  # a cut on a loop sheds nothing
            bound = parents.unserved[:, None]
        elif self.sound and self.complete_below == np.inf:
            short = shortfall(self.outage.solver, forest, self.outage.drawn, self.outage.load)
            bound = np.maximum(bound, (parents.unserved + short.least)[:, None])
            useful &= short.share > max(1 / (left + 1) - SAME, 0)  # one cut does at least its part
        parent, place = np.nonzero(useful & (bound < self.best.unserved - SAME))
        excess = parents.excess[parent] - seen.relief[parent, place]
        return parent, place, forest.branch[parent, place], unserved[parent, place], excess
