"""A search over single operations, from one state of a network to another.

The ways of switching are tried from the plainest to the most unusual:

1. one loop closed at a time, and only the switches that must move, in any order and pairing;
2. the same with detours, through switches that end as they began;
3. several loops closed at once.

Orders are sought on a few steps at which the network is most stressed, and then checked on all.
A step at which that check fails joins the few, and the search runs again.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from heapq import heappop, heappush
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from feeder_lib.costs import Objective
from feeder_lib.costs.breaches import Breaches
from feeder_lib.flow.allowed import Allowed
from feeder_lib.network.grid import Array
from feeder_lib.search.order.checks import Checks, State, Worst, indices
from feeder_lib.topology import Tree

_FEW_CELLS = 40_000  # buses × steps that take little longer to solve than a single step
_BUDGET = 60_000  # for each way of switching, in states × buses
_LEAST_STATES, _MOST_STATES = 200, 4000
_RESTARTS = 2  # of a search that ran out of budget, with the troublesome switches first
_MOST_ROUNDS = 12  # of seeking an order and checking it on all steps


class Way(NamedTuple):
    """What an order may do."""

    detours: bool = False
    many_loops: bool = False
    open_first: bool = False  # may cut customers off for a moment


class Order(NamedTuple):
    states: list[State]  # the start, and then the state after each operation
    safe: bool  # every state keeps the limits, and nobody is cut off on the way
    exhausted: bool = False  # if it is not safe: the search has shown that none is


def operations(states: list[State]) -> Iterator[tuple[int, bool]]:
    """The branch that each operation moves, and whether it closes."""
    for before, after in pairwise(states):
        (branch,) = before ^ after
        yield branch, branch in before


class Transfer:
    """The move from `start` to `target` under an objective's loads and limits.

    Either state may be meshed or leave buses dark. A bus that is live in both stays live on the
    way, and one that is dark in both stays dark. A limit that the start breaks may stay broken
    as far as it is at the start. `open_ends` is as for a `Circuit`, and the `locked` branches take
    no part in detours.
    """

    def __init__(
        self,
        objective: Objective,
        start: Array,
        target: Array,
        open_ends: Mapping[int, str] | None = None,
        locked: Iterable[int] = (),
    ) -> None:
        self.objective, self.grid = objective, objective.net._merged
        self.start = frozenset(start.tolist())
        demand = objective.demand.at(np.arange(objective.start, objective.stop))
        self.checks = self._quick = Checks(objective, demand, open_ends)
        first, self._watched = self.checks(self.start), set[int]()
        if demand.n_steps > 8 and demand.n_steps * self.grid.n_buses > _FEW_CELLS:
            self._watch(first.stress)
        limits, over = objective.allowed, first.excess(objective.allowed)
        self._no_worse, self.allowed = limits.widened(over, room=False), limits.widened(over)
        self._movable = objective.grid.switchable.copy()
        self._movable[list(locked)] = False
        self._cut_short, self._failures = False, Counter[int]()
        self.aim_at(target)

    def aim_at(self, target: Array) -> None:
        """Take another target, and keep what was learnt on the way to the last."""
        self.target = frozenset(target.tolist())
        was, will_be = (Tree(self.grid, each).place >= 0 for each in (indices(self.start), target))
        self._live, self._dark, self._shed = was & will_be, ~was & ~will_be, was & ~will_be
        self._resupplies = bool((was != will_be).any())
        self._load = np.bincount(self.grid.load_bus, self.grid.load_p.clip(min=0), len(was))
        self._most = int(np.clip(_BUDGET / self.grid.n_buses, _LEAST_STATES, _MOST_STATES))
        self._most += 4 * len(self.start ^ self.target)

    def seems_within(self, state: State) -> bool:
        """Whether a state keeps the limits at the few steps that are watched."""
        return not self._figures(state).violation(self.allowed)

    def seems_safe(self, detours: bool) -> bool:
        """Whether some order keeps the limits at those steps. If not, no safe one will be found."""
        ways = dict.fromkeys((Way(), Way(detours)))
        return any(self._checked(way, self.allowed, in_full=False) for way in ways)

    def safe_order(self, detours: bool = True, many_loops: bool = True) -> Order | None:
        """The plainest order found that keeps the limits at all steps and cuts nobody off."""
        ways = [Way(), Way(detours), Way(False, many_loops), Way(detours, many_loops)]
        tries = [(way, self.allowed) for way in dict.fromkeys(ways)]
        if not self._no_worse.same(self.allowed):
            tries.insert(0, (Way(), self._no_worse))
        for way, allowed in tries:
            if states := self._checked(way, allowed):
                return Order(states, True)
        return None

    def order(self, detours: bool = True, many_loops: bool = True) -> Order:
        """A safe order if one is found, and else the order that passes the limits by least.

        Where every order would close a loop across a phase shift, that one opens first.
        """
        self.checks(self.target)
        if safe := self.safe_order(detours, many_loops):
            return safe
        exhausted = not self._cut_short
        states = self._search(Way(), self.allowed, 1e9) or self.opening_first()
        states = states or self._search(Way(open_first=True), self.allowed, 1e9)
        assert states  # with customers cut off and the limits ignored, there is always a way
        return Order(states, False, exhausted)

    def opening_first(self) -> list[State] | None:
        """An order within the limits that opens first where it cannot close first."""
        return self._checked(Way(open_first=True), self.allowed)

    def safe_steps(self, states: list[State]) -> Array:
        """By step: whether all states of an order keep the limits."""
        breaches = Breaches(self.objective, self.allowed)
        for state in states[1:]:
            if self.checks(state).violation(self.allowed):
                breaches.add(indices(state))
        return ~breaches.outside[self.objective.start : self.objective.stop]

    def _watch(self, steps: Iterable[int]) -> None:
        self._watched.update(steps)
        demand = self.checks.demand.at(np.array(sorted(self._watched or [0])))
        self._quick = Checks(self.objective, demand, self.checks.open_ends)

    def _figures(self, state: State, before: State | None = None) -> Worst:
        """At the watched steps, unless they are known at all."""
        return self.checks.known.get(state) or self._quick(state, before)

    def _checked(self, way: Way, allowed: Allowed, in_full: bool = True) -> list[State] | None:
        """An order that keeps these limits: at all steps if `in_full`, else at those watched."""
        restarts = _RESTARTS if way == Way() else 0
        for _ in range(_MOST_ROUNDS):
            self._cut_short = False
            if self._figures(self.target).violation(allowed):
                return None
            if states := self._search(way, allowed):
                pairs = pairwise(states if in_full else ())
                failed = (b for a, b in pairs if self.checks(b, a).violation(allowed))
                if (state := next(failed, None)) is None:
                    return states
                steps = Breaches(self.objective, allowed).add(indices(state)).worst_steps()
                self._watch((steps - self.objective.start).tolist())
            elif not self._cut_short or (restarts := restarts - 1) < 0:
                return None
        self._cut_short = True
        return None

    def _search(self, way: Way, allowed: Allowed, most_violation: float = 0) -> list[State] | None:
        """Best first: by the worst violation so far, then toward the target by few operations."""
        left, ticket = self._most, count()
        least = min(self._figures(self.target).violation(allowed), most_violation)
        came_from: dict[State, State | None] = {}
        queue: list[tuple[float, int, int, int, State | None, int]] = [(least, 0, 0, 0, None, -1)]
        while queue:
            worst, rank, done, _, before, branch = heappop(queue)
            state = self.start if before is None else before ^ {branch}
            if state in came_from:
                continue
            if before is not None:
                left -= state not in self._quick.known
                if left < 0 and not most_violation:
                    self._cut_short = True
                    return None
                if (own := self._figures(state, before).violation(allowed)) > most_violation:
                    self._failures[branch] += 1
                    continue
                if own > worst and left > 0:  # once the budget is spent, any order will do
                    heappush(queue, (own, rank, done, next(ticket), before, branch))
                    continue
            tree = Tree(self.grid, indices(state))
            if (self._dark & (tree.place >= 0)).any():
                continue
            came_from[state] = before
            if state == self.target:
                return _traced(came_from, state)
            apart = state ^ self.target
            for branch in self._moves(tree, state, way):
                to_go = len(apart) + (-1 if branch in apart else 1)
                heappush(
                    queue, (worst, 2 * to_go + done + 1, done + 1, next(ticket), state, branch)
                )
        return None

    def _moves(self, tree: Tree, state: State, way: Way) -> list[int]:
        """The branches that may move next. Opening a loop comes first, then bringing supply."""
        ends, live, looped = self.grid.ends, tree.place >= 0, len(tree.chords) > 0
        free = state ^ self.target
        if way.detours:
            free |= set(np.flatnonzero(self._movable).tolist())
        on_loops = {b for chord in tree.chords.tolist() for b in (chord, *tree.loop(chord))}
        cuts = way.open_first or bool(self._shed.any())
        if not self._resupplies and (self._live & ~live).any():  # end the interruption at once
            return [branch for branch in sorted(free & state) if live[ends[branch]].sum() == 1]
        if not self._resupplies and looped:
            cuts = False
        if cuts:
            kept, lost = (tree.below(each) for each in (self._live.astype(int), self._load))
        moves, live_ends = [], live[ends].sum(axis=1).tolist()
        for branch in sorted(free):
            if branch in state:
                if live_ends[branch] < 2 or way.many_loops or not looped:
                    moves.append((-2.0 if live_ends[branch] == 1 else 0.0, branch))
            elif not live_ends[branch]:  # split a dark area before any of it is picked up
                moves.append((-3.0 if branch in self.target else 0.0, branch))
            elif branch in on_loops:
                moves.append((-2.5 if branch in self.target else -1.0, branch))
            elif cuts:
                below = tree.place[ends[branch]].max()
                if way.open_first or not kept[below]:
                    moves.append((1 + lost[below], branch))
        moves.sort(key=lambda move: (move[0], -self._failures[move[1]]))
        return [branch for _, branch in moves]


def _traced(came_from: dict[State, State | None], last: State) -> list[State]:
    states = [last]
    while (before := came_from[states[-1]]) is not None:
        states.append(before)
    return states[::-1]
