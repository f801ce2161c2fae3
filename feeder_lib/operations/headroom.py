"""How far load or generation can grow in a state before the first limit is reached."""

from typing import NamedTuple

import numpy as np

from feeder_lib.costs import Objective
from feeder_lib.costs.breaches import Breaches
from feeder_lib.network.grid import Array

MOST_PERCENT = 900.0  # growth is not followed further
_TRIALS = (25.0, 100.0, 300.0, MOST_PERCENT)
_PRECISION = 0.05  # in per cent


class Headroom(NamedTuple):
    """`growth_percent` is infinite if no limit is near. The rest names the first limit."""

    growth_percent: float
    name: str = ""
    quantity: str = ""
    limit: float = np.nan

    def words(self) -> str:
        """What happens first, to follow the word "before"."""
        if not self.quantity:
            return "the power flow has no solution" * (self.growth_percent < np.inf)
        if self.quantity == "loading_percent":
            limit = "its rating" if self.limit == 100 else f"{self.limit:.4g}% of its rating"
            return f"branch {self.name} reaches {limit}"
        verb = "falls" if self.quantity == "v_min_pu" else "rises"
        return f"the voltage at bus {self.name} {verb} to {self.limit:.4g} pu"


def headroom(objective: Objective, state: Array, of_generation: bool) -> Headroom:
    """All loads, or all generators, grow alike. A breach that is there already counts as the
    first limit if growth makes it worse, and is passed over if not.
    """
    today = Breaches.as_stated(objective).add(state)
    allowed = today.allowed.widened(today.excess, room=False)

    def breaches(base: Objective, percent: float) -> Breaches:
        factors = (1.0, 1 + percent / 100) if of_generation else (1 + percent / 100, 1.0)
        return Breaches(base.with_growth(*factors), allowed).add(state)

    low = 0.0
    for high in _TRIALS:
        if (found := breaches(objective, high)).outside.any():
            break
        low = high
    else:
        return Headroom(np.inf)
    least, steps = low, np.empty(0, int)
    while found.outside.any() and len(more := np.setdiff1d(found.worst_steps(), steps)):
        steps, low = np.union1d(steps, more), least
        few = objective.at(steps)
        while high - low > _PRECISION:
            middle = (low + high) / 2
            low, high = (low, middle) if breaches(few, middle).outside.any() else (middle, high)
        found = breaches(objective, low)
        first = breaches(few, high)
    first.allowed = today.allowed  # name the limit as it was stated
    if (table := first.table()).empty:
        return Headroom(low)
    return Headroom(low, *table.iloc[0][["name", "quantity", "limit"]])
