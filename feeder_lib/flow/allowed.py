"""The limits that hold at each bus and branch."""

from typing import NamedTuple

import numpy as np

from feeder_lib.network.grid import Array, Grid
from feeder_lib.prices import Limits

SLACK = 1e-9  # a figure this close to its limit is within it
ROOM_PU, ROOM_LOADING = 0.001, 0.005  # by which a breach that is excused may grow


class Allowed(NamedTuple):
    v_min: Array  # by bus, in per unit
    v_max: Array
    loading: Array  # by branch, as a fraction of its rating

    @classmethod
    def of(cls, grid: Grid, limits: Limits | None = None) -> "Allowed":
        """The tighter of the user's limits and each element's own. A dead bus has none."""
        limits = limits or Limits()
        low, high = grid.v_band.T if limits.from_file else (0.0, np.inf)
        own = grid.most_loading if limits.from_file else np.full(grid.n_branches, np.inf)
        return cls(
            np.where(grid.dead, 0.0, np.maximum(low, limits.v_min_pu)),
            np.where(grid.dead, np.inf, np.minimum(high, limits.v_max_pu)),
            np.minimum(own, limits.max_loading_percent / 100),
        )

    def take(self, buses: Array, branches: Array) -> "Allowed":
        return Allowed(self.v_min[buses], self.v_max[buses], self.loading[branches])

    def same(self, other: "Allowed") -> bool:
        return all(map(np.array_equal, self, other))

    def widened(self, excess: "Allowed", room: bool = True) -> "Allowed":
        """Each limit that is passed moved by its excess and, with `room`, a little further."""
        rooms = (ROOM_PU, ROOM_PU, ROOM_LOADING) if room else (1e-7,) * 3
        low, high, loading = (
            np.where(over > SLACK, over + more, 0) for over, more in zip(excess, rooms, strict=True)
        )
        return Allowed(np.maximum(self.v_min - low, 0), self.v_max + high, self.loading + loading)

    def excess(self, low: Array, high: Array, loading: Array) -> "Allowed":
        """How far figures are past each limit; negative within it, and NaN without a figure."""
        return Allowed(self.v_min - low, high - self.v_max, loading - self.loading)
