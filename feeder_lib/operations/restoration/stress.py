"""The steps of the profiles at which a fault would be hardest to restore."""

import numpy as np
from scipy.sparse import coo_array

from feeder_lib.costs import Objective
from feeder_lib.costs.breaches import labels
from feeder_lib.network.grid import Array
from feeder_lib.topology import Tree

_MOST_STEPS = 10
_NEAR_ENOUGH = 0.03  # of a branch's rating
_CELLS = 4_000_000


def stress_steps(objective: Objective) -> dict[int, str]:
    """Steps, each with the reason for it. They depend on the network as filed, not on a state.

    First come the peaks of the whole network. Feeders peak at other times, so steps are added
    until each branch's own peak, in either direction, is nearly reached at one of them.
    """
    grid, demand = objective.grid, objective.demand
    if objective.profiles is None:
        return {0: "the loads as filed"}
    load_p, factors = grid.load_p, demand.factors
    drawn, net = demand.total(load_p.clip(min=0)), demand.total(load_p)
    peaks = [(drawn, "highest load"), (net, "highest load net of generation")]
    if (net < drawn).any():
        peaks += [(drawn - net, "highest generation"), (-net, "highest generation net of load")]
    steps: dict[int, str] = {}
    for series, reason in peaks:
        steps.setdefault(int(series.argmax()), reason)

    tree = Tree(grid, grid.filed)
    by_bus = coo_array((load_p, (grid.load_bus, demand.p_row)), (grid.n_buses, len(factors)))
    fed = tree.up >= 0
    branch, weights = tree.branch[fed], tree.below(by_bus.toarray())[fed]
    weights = np.vstack([weights, -weights])  # [branch and direction, profile]
    peak, when = _peaks(weights, factors)
    heaviest = peak[np.tile(tree.up[tree.up[fed]] < 0, 2)].mean() * 2 if len(peak) else 0
    rating = np.tile(np.where(np.isfinite(grid.i_max), grid.i_max, abs(heaviest))[branch], 2)
    names = labels(objective.net, "branches")
    while len(steps) < _MOST_STEPS and len(peak):
        reached = (weights @ factors[:, list(steps)]).max(axis=1)
        missed = (peak - reached.clip(min=0)) / (rating + 1e-12)
        if missed[worst := int(missed.argmax())] < _NEAR_ENOUGH or when[worst] in steps:
            break
        what = "load" if worst < len(branch) else "export"
        steps[int(when[worst])] = f"highest {what} through {names[branch[worst % len(branch)]]}"
    return steps


def _peaks(weights: Array, factors: Array) -> tuple[Array, Array]:
    """The highest value of each row of `weights @ factors`, and its step."""
    peak, when = np.zeros(len(weights)), np.zeros(len(weights), int)
    size = max(1, _CELLS // factors.shape[1])
    for first in range(0, len(weights), size):
        flows = weights[first : first + size] @ factors
        peak[first : first + size], when[first : first + size] = flows.max(1), flows.argmax(1)
    return peak, when
