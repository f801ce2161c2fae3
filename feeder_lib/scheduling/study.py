"""What a scheduling method is given and what it hands back.

A method is a function `solve(study, *, its options) -> Found`. A *path* is a state for each period.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from feeder_lib.costs import Objective, Scores
from feeder_lib.errors import InfeasibleError, InputError, require_number
from feeder_lib.network import Id, Network
from feeder_lib.network.grid import Array, Grid
from feeder_lib.prices import Prices
from feeder_lib.profiles import Period, Profiles
from feeder_lib.search import auto
from feeder_lib.search.problem import Problem
from feeder_lib.search.proof import Share, verdict
from feeder_lib.support.executors import as_executor
from feeder_lib.topology import count_text, starting_state

_PERIODS_AT_ONCE = 400  # keeps a table of states × periods small when both are many


@dataclass(frozen=True, eq=False)
class Found:
    """A method's path, and the two that it is compared with."""

    method: str
    path: Array
    fixed: Array  # the best state to hold throughout; the nearest, if none is admissible
    at_will: Array  # the best path if switching were free
    proof: str
    lower_bound: float | None = None
    proved: bool = False  # all three are optimal
    notes: tuple[str, ...] = ()
    columns: dict[str, Array] = field(default_factory=dict)  # more to say of each period
    shares: tuple[Share, ...] = ()  # of the cost, by part of the grid, if a proof was tried


class NoStateError(Exception):
    """A method found no admissible path. `schedule` turns this into the user's error."""

    def __init__(self, nearest: Array, period: int, proved: bool) -> None:
        self.nearest, self.period, self.proved = nearest, period, proved


@dataclass(frozen=True, eq=False)
class Study:
    """An objective cut into periods, with the operator's rules."""

    objective: Objective
    edges: Array
    price: Array  # of one operation, by branch
    start: Array | None = None
    max_operations: int | None = None
    min_hold_h: float = 0.0
    seed: int = 0
    executor: Executor | None = None

    @classmethod
    def of(
        cls,
        objective: Objective,
        period: Period,
        start: Iterable[Id] | None = None,
        max_operations: int | None = None,
        min_hold_h: float = 0.0,
        seed: int = 0,
        executor: Executor | None = None,
    ) -> "Study":
        """A study from a user's arguments."""
        net, profiles, prices = objective.net, objective.profiles, objective.prices
        if profiles is None or prices is None:
            raise InputError("A schedule needs profiles and prices: see read_profiles and Prices.")
        if max_operations is not None:
            max_operations = int(require_number("max_operations", max_operations, whole=True))
        return cls(
            objective,
            profiles._edges(period),
            switch_prices(net, prices),
            None if start is None else starting_state(net._grid, net._state(start), net._filed),
            max_operations,
            require_number("min_hold_h", min_hold_h),
            int(require_number("seed", seed, whole=True)),
            as_executor(executor),
        )

    @property
    def grid(self) -> Grid:
        return self.objective.grid

    @property
    def profiles(self) -> Profiles:
        assert self.objective.profiles
        return self.objective.profiles

    @property
    def n_periods(self) -> int:
        return len(self.edges) - 1

    @property
    def origin(self) -> Array:
        """Where a search sets out from."""
        return self.grid.filed if self.start is None else self.start

    @cached_property
    def year(self) -> Array:
        """For each period, the whole years that have passed when it starts."""
        times = self.profiles._clock()[self.edges[:-1]]
        stamp = (times.year * 10_000 + times.month * 100 + times.day).to_numpy()
        return (stamp - stamp[0]) // 10_000

    @cached_property
    def release(self) -> Array:
        """For a change at the start of each period, the first period that may bring the next."""
        hours = self.edges[:-1] * self.objective.demand.step_h
        held = hours.searchsorted(hours + self.min_hold_h - 1e-9)
        return np.maximum(held, np.arange(1, len(hours) + 1))

    @property
    def restricted(self) -> bool:
        """Whether a cap or a least time between changes ties periods and parts together."""
        return self.max_operations is not None or self.min_hold_h > 0

    def unrestricted(self) -> "Study":
        """The study if switching were free."""
        return replace(self, price=0 * self.price, max_operations=None, min_hold_h=0.0)

    def over(self, first: int, stop: int) -> Objective:
        """The objective for a run of periods."""
        return self.objective.over(self.edges[first], self.edges[stop])

    def holding(self, state: Array) -> Array:
        """The path that never leaves a state."""
        return np.tile(state, (self.n_periods, 1))

    def switching(self, path: Array) -> tuple[Array, Array]:
        """The operations at the start of each period, and their cost."""
        states = np.vstack([path[0] if self.start is None else self.start, path])
        used = np.unique(states)
        moved = abs(np.diff(membership(states, used), axis=0))
        return moved.sum(axis=1).astype(int), moved @ self.price[used]

    def allows(self, path: Array) -> bool:
        """Whether a path keeps to the cap and the least time between changes."""
        operations = self.switching(path)[0]
        changes, cap = np.flatnonzero(operations), self.max_operations
        capped = cap is None or np.bincount(self.year, operations).max() <= cap
        return bool(capped and (changes[1:] >= self.release[changes[:-1]]).all())

    def along(self, path: Array, wanted: Array | None = None, focus: Array | None = None) -> Scores:
        """A path's scores by period; infinite in the periods that are not wanted."""
        pieces = []
        for first in range(0, self.n_periods, _PERIODS_AT_ONCE):
            rows = slice(first, first + _PERIODS_AT_ONCE)
            states, which = distinct(path[rows])
            cells, periods = np.zeros((len(states), len(which)), bool), np.arange(len(which))
            cells[which, periods] = True if wanted is None else wanted[rows]
            table = self.objective.table(states, self.edges[first : rows.stop + 1], cells, focus)
            pieces.append([part[which, periods] for part in table])
        return Scores(*np.hstack(pieces))

    def cost(self, path: Array) -> float:
        """All that a path costs; infinite if it breaks a limit or a rule."""
        total = self.along(path).admissible_total.sum() + self.switching(path)[1].sum()
        return float(total) if self.allows(path) else np.inf

    def too_restricted(self, outcome: str) -> InfeasibleError:
        return InfeasibleError(
            f"{self.objective.net.name}: each period has a state within the limits, but {outcome} "
            f"that keeps to max_operations={self.max_operations} and "
            f"min_hold_h={self.min_hold_h:g}. Allow more switching, or widen the limits."
        )

    def by_parts(self, solve: Callable[["Study"], Found]) -> Found:
        """Solve each independent part alone, where no rule ties them together, and join them."""
        parts = [] if self.restricted else self.objective.parts()
        if len(parts) < 2:
            return solve(self)
        found, stack = [], np.tile(self.origin, (2 * self.n_periods + 1, 1))
        for part in parts:
            start = None if self.start is None else part.local(self.start)
            price = self.price[part.branches]
            try:
                one = solve(replace(self, objective=part.objective, price=price, start=start))
            except NoStateError as error:
                # The other parts may be far from their best, and must not take the blame.
                whole = part.put(stack[error.period], error.nearest)
                objective, rng = (
                    self.over(error.period, error.period + 1),
                    np.random.default_rng(self.seed),
                )
                error.nearest = auto.search(
                    Problem(objective, whole, rng), effort=0.1, budget=0
                ).state
                raise
            local = np.vstack([one.path, one.at_will, one.fixed])
            stack = np.array([part.put(*states) for states in zip(stack, local, strict=True)])
            found.append(one)
        weakest = min(found, key=lambda one: one.proved)
        shares = tuple(share for one in found for share in one.shares)
        bound, proof = verdict(shares, "schedule")
        if weakest.proved:
            proof = f"Optimal over all {count_text(self.grid)} radial states in every period."
            proof += f" The network's {len(parts)} independent parts were scheduled apart."
        return Found(
            weakest.method,
            path=stack[: self.n_periods],
            at_will=stack[self.n_periods : -1],
            fixed=stack[-1],
            proof=proof,
            lower_bound=bound,
            proved=weakest.proved,
            notes=tuple(note for one in found for note in one.notes),
            shares=shares,
        )


def switch_prices(net: Network, prices: Prices) -> Array:
    """What one operation of each branch costs."""
    price = np.full(net._grid.n_branches, prices.switching)
    for switch, own in prices.switching_by_switch.items():
        price[net._state([switch])] = own
    return price * prices.switching_weight


def distances(sources: Array, targets: Array, price: Array) -> tuple[Array, Array]:
    """`[source, target]`: the operations between two states, and their cost."""
    used = np.union1d(sources, targets)
    a, b = (membership(states, used) for states in (sources, targets))
    operations, cost = ((a * w) @ (1 - b.T) + ((1 - a) * w) @ b.T for w in (1.0, price[used]))
    return operations.round().astype(int), cost


def membership(states: Array, used: Array) -> Array:
    """`[state, switch]`: 1 where a state opens one of the ascending branches `used`."""
    opened = np.zeros((len(states), len(used)))
    opened[np.arange(len(states))[:, None], used.searchsorted(states)] = 1
    return opened


def distinct(states: Array) -> tuple[Array, Array]:
    """The different states of a stack, in order of appearance, and which of them each row is."""
    seen: dict[bytes, int] = {}
    which = np.array([seen.setdefault(state.tobytes(), len(seen)) for state in states])
    return states[np.unique(which, return_index=True)[1]], which
