"""What the papers' heuristics share: a state that moves one exchange at a time."""

from copy import copy
from typing import NamedTuple

import numpy as np

from feeder_lib.costs import Scores
from feeder_lib.network.grid import Array
from feeder_lib.search.exchange_gains import bus_power
from feeder_lib.search.problem import Problem
from feeder_lib.topology import Tree, exchanges, grow

_NOISE = 1e-11  # a change below this fraction of a figure is rounding


class Gain(NamedTuple):
    """How far an exchange lowers the violation and each cost."""

    violation: float
    loss: float
    interruption: float

    @property
    def key(self) -> tuple[float, float]:
        """Above `NO_GAIN` if the exchange improves `Scores.key`."""
        return self.violation, self.loss + self.interruption


NO_GAIN = (0.0, 0.0)


class CurrentState:
    """A radial state, from the problem's start on. `seen` holds the states that it has been in."""

    def __init__(self, problem: Problem) -> None:
        self.objective, self.grid = problem.objective, problem.objective.grid
        self._surplus = problem.surplus
        self._flows = copy(self.objective)
        self._flows.engine = None
        self._known: dict[bytes, tuple[Array, Array]] = {}
        self._edges = np.array([self.objective.start, self.objective.stop])
        load = self.objective.demand.total(self.grid.load_p)[slice(*self._edges)]
        self.peak = self.objective.start + int(load.argmax())  # the step with the most load
        self.restart(problem.start)

    def restart(self, state: Array) -> None:
        self.seen: set[bytes] = set()
        self._enter(state)

    def move(self, tie: int, branch: int) -> None:
        self._enter(self.after(tie, branch))

    def _enter(self, state: Array) -> None:
        self.tree = Tree(self.grid, state)
        self.state = self.tree.state
        self.seen.add(self.state.tobytes())
        self._voltages: tuple[Array, Array] | None = None

    def after(self, tie: int, branch: int) -> Array:
        """The state with the tie closed and the branch open."""
        return exchanges(self.state, np.array([tie, branch]))[0]

    def is_new(self, tie: int, branch: int) -> bool:
        """Whether the exchange leads to a state that is not yet seen, and within any cap."""
        state = self.after(tie, branch)
        return state.tobytes() not in self.seen and not self._surplus(state)

    @property
    def ties(self) -> list[int]:
        """The open switches that may close."""
        return self.state[self.grid.switchable[self.state]].tolist()

    def scores(self) -> Scores:
        return self.objective(self.state)

    def at_peak(self) -> tuple[Array, Array]:
        """By bus: the voltage, and the current of the feeding branch, at the peak step.

        Where the flow does not settle, they are estimated from load currents at 1 per unit.
        """
        if self._voltages is None:
            voltage, current = (
                v[:, 0] for v in self.objective.solver.voltages(self.tree, self.peak)
            )
            if np.isnan(voltage).any():
                drawn = bus_power(self.objective) @ self.objective.demand.factors[:, self.peak]
                current = self.tree.below(drawn.conj())[self.tree.place]
                voltage = self.voltages_under(current)
            self._voltages = voltage, current
        return self._voltages

    def voltages_under(self, current: Array) -> Array:
        """By bus: the source's voltage less the drops of these currents in the feeding branches."""
        tree, grid = self.tree, self.grid
        rise, fed = grid.v_set[tree.bus].astype(complex), tree.up >= 0
        bus, branch = tree.bus[fed], tree.branch[fed]
        tap = grid.ratio[branch] ** np.where(grid.ends[branch, 1] == bus, -1.0, 1.0)
        rise[fed] = tap - 1 - grid.z[branch] * current[bus]
        return tree.along(rise)[tree.place]

    def gains(self, tie: int, branches: list[int]) -> list[Gain]:
        """The gain of closing the tie and opening each of these branches of its loop."""
        moves = np.array([(tie, branch) for branch in branches], np.int32).reshape(-1, 2)
        states = np.vstack([self.state, exchanges(self.state, moves)])
        # Flows change in the tie's two feeders alone, so what is known of those still holds.
        heads, tree = self.tree.head[self.grid.ends[tie]], self.tree
        touched = np.isin(tree.head[tree.bus], heads[heads >= 0])
        name = moves.tobytes() + b"|" + tree.branch[touched].tobytes()
        if name not in self._known:
            focus = np.unique(self.grid.ends[[tie, *branches]])
            flows = self._flows(states, focus)
            self._known[name] = _falls(flows.violation), _falls(flows.loss)
        outages = np.zeros(len(states))
        if engine := self.objective.engine:
            outages = engine.costs(grow(self.grid, states)[0], states, self._edges)[:, 0]
        columns = (part.tolist() for part in (*self._known[name], _falls(outages)))
        return [Gain(*gain) for gain in zip(*columns, strict=True)]

    def best_exchange(self) -> tuple[int, int] | None:
        """The (tie, branch) that gains most of all exchanges; None if none gains."""
        moves, keys = [], []
        for tie in self.ties:
            if branches := [b for b in self.tree.loop(tie) if self.grid.switchable[b]]:
                moves += [(tie, branch) for branch in branches]
                keys += [gain.key for gain in self.gains(tie, branches)]
        for i in sorted(range(len(keys)), key=keys.__getitem__, reverse=True):
            if keys[i] > NO_GAIN and self.is_new(*moves[i]):
                return moves[i]
        return None

    def way_in(self) -> tuple[int, int] | None:
        """For a heuristic that is stuck outside the limits: the best of all exchanges."""
        return self.best_exchange() if self._flows(self.state).violation[0] else None


def _falls(values: Array) -> Array:
    """The first value less each of the others. Rounding, and infinity less infinity, give zero."""
    with np.errstate(invalid="ignore"):
        falls = values[0] - values[1:]
        return np.where(abs(falls) > _NOISE * np.minimum(abs(values[0]), abs(values[1:])), falls, 0)
