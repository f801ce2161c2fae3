"""The radial states that lie within some number of switching operations of a start."""

import math

import numpy as np

from feeder_lib.errors import InfeasibleError, InputError
from feeder_lib.network.grid import Array, Grid
from feeder_lib.topology import Tree, exchanges, list_states, log10_count, spanning_states
from feeder_lib.topology.states import MOST_STATES

_FEW_STATES = 2e4  # so many are listed sooner than a few rings are walked
_MOST_WALKED = 2e3  # states of ring 0, which has more than one only if the start is not radial


class Neighbourhood:
    """Around a true state, which may have closed loops or leave customers dark.

    Radial states lie in *rings*. Ring 0 takes the fewest operations, which is none from a radial
    start, and each further ring takes two more. `counts` holds the operations of each ring.
    """

    def __init__(self, grid: Grid, start: Array, max_operations: int) -> None:
        self.grid, self.start, self.max_operations = grid, start, max_operations
        self.was_open = np.isin(np.arange(grid.n_branches), start)
        self.centre = self.nearest(grid.filed)
        self.fewest = int(self.operations(self.centre))
        if self.fewest > max_operations:
            raise InfeasibleError(
                "The start has closed loops or buses without supply, and the nearest radial state "
                f"takes {self.fewest} operations. Allow more than {max_operations}."
            )
        ties = len(np.unique(Tree(grid, self.centre).moves()[:, 0]))
        self.counts = range(self.fewest, min(max_operations, self.fewest + 2 * ties) + 1, 2)

    def nearest(self, like: Array) -> Array:
        """The state of ring 0 that has most in common with another."""
        keenness = 2.0 * ~self.was_open + ~np.isin(np.arange(self.grid.n_branches), like)
        return spanning_states(self.grid, keenness[None, self.grid.switchable])[0]

    def operations(self, states: Array) -> Array:
        """How many switches stand otherwise than at the start."""
        return states.shape[-1] + len(self.start) - 2 * self.was_open[states].sum(axis=-1)

    def switching(self, states: Array, price: Array) -> Array:
        """What those operations cost, at a price for each branch."""
        return price[self.start].sum() + np.where(self.was_open, -price, price)[states].sum(axis=-1)

    def ring(self, states: Array) -> Array:
        return (self.operations(states) - self.fewest) // 2

    def proof(self, count: int) -> str:
        states = "the only radial state" if count == 1 else f"all {count:,} radial states"
        were = "was" if count == 1 else "were"
        return (
            f"Optimal for max_operations={self.max_operations}: {states} this near {were} priced."
        )

    def states(self) -> Array:
        """Every state within the cap, or a refusal."""
        if len(rings := self.rings(MOST_STATES)) < len(self.counts):
            raise InputError(
                f"Too many radial states lie within {self.max_operations} operations to list them. "
                "Lower max_operations, or use a method that searches, such as 'auto'."
            )
        return np.vstack(rings)

    def rings(self, most: float) -> list[Array]:
        """All states of the first rings, for as many rings as hold at most `most` together."""
        if log10_count(self.grid) <= math.log10(min(max(most, _FEW_STATES), MOST_STATES)):
            states = list_states(self.grid)
            ring_of = self.ring(states)
            rings = [states[ring_of == i] for i in range(len(self.counts))]
            return rings[: np.cumsum(list(map(len, rings))).searchsorted(most, "right")]
        # Exchanges connect ring 0, and each other state is one exchange from the ring before it.
        found = fresh = self.centre[None]
        while len(fresh):
            beside = self._beside(fresh, 0, min(most, _MOST_WALKED))
            if beside is None or len(found) > min(most, _MOST_WALKED):
                return []
            fresh = beside[~np.isin(_names(beside), _names(found))]
            found = np.vstack([found, fresh])
        rings = [found]
        for ring in range(1, len(self.counts)):
            most -= len(rings[-1])
            if (beside := self._beside(rings[-1], ring, most)) is None:
                break
            rings.append(beside)
        return rings

    def _beside(self, states: Array, ring: int, most: float) -> Array | None:
        """A ring's states that are one exchange from these; None if they promise to be too many."""
        found = [states[:0]]
        for i, state in enumerate(states):
            near = exchanges(state, Tree(self.grid, state).moves())
            found.append(near[self.ring(near) == ring])
            # A state of ring r is reached in about r ways.
            if i == min(len(states) - 1, 7) and (
                sum(map(len, found)) / (i + 1) * len(states) > most * max(ring, 1)
            ):
                return None
        stack = np.vstack(found)
        return stack[np.unique(_names(stack), return_index=True)[1]]


def _names(states: Array) -> Array:
    """Each row as one value, so that rows can be compared as wholes."""
    return np.ascontiguousarray(states).view(f"V{states.itemsize * states.shape[1]}").ravel()
