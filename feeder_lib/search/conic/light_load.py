"""Networks that carry too little load for the conic model to prove anything.

A flow lowers the voltage by its product with an impedance, and no choice of units changes that
product. Where it nears SCIP's tolerances, SCIP can cut off the best state and overstate the bound.
"""

import math

import numpy as np

from feeder_lib.costs import Objective
from feeder_lib.network.grid import Array
from feeder_lib.search.conic.branch_and_cut import Outcome
from feeder_lib.search.conic.load_levels import levels_of
from feeder_lib.search.descent import is_better, pricing_work
from feeder_lib.search.exhaustive import score_all
from feeder_lib.topology import Tree, list_states, log10_count

LEAST_DROP = 5e-4  # per unit. A few kW at 11 kV give less than a tenth of this.
_LONGEST_LISTING_S = 10.0


def is_light(objective: Objective, state: Array) -> bool:
    """Whether there is a switch to move, and no voltage that the loads lower by `LEAST_DROP`."""
    tree = Tree(objective.grid, state)
    carried = tree.below(levels_of(objective, 1).largest)
    drop = tree.along(abs(objective.grid.z[tree.branch]) * carried * (tree.up >= 0))
    return bool(drop.max() < LEAST_DROP and len(tree.moves()))


def without_model(objective: Objective, start: Array, seconds: float) -> Outcome | None:
    """The best of all states, or None if they are too many to price in the time."""
    most = min(seconds, _LONGEST_LISTING_S) * 1e9 / pricing_work(objective)
    if log10_count(objective.grid) > math.log10(np.clip(most, 1, 1e6)):
        return None
    states = list_states(objective.grid)
    scores = score_all(objective, states)
    best = scores.ranking()[0]
    found = states[best] if is_better(scores.key(best), objective(start).key()) else start
    return Outcome([found], float(scores.admissible_total.min()), True)
