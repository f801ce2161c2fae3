"""The limits that hold at each bus and branch."""

from typing import NamedTuple

import numpy as np

from feeder_lib.network.grid import Array, Grid
from feeder_lib.prices import Limits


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

    def excess(self, low: Array, high: Array, loading: Array) -> "Allowed":
        """How far figures are past each limit; negative within it, and NaN without a figure."""
        return Allowed(self.v_min - low, high - self.v_max, loading - self.loading)
