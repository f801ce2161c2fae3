"""Groups of similar steps. The bound at a group's mean load holds for the group's mean loss."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from feeder_lib.network.grid import Array, Grid
from feeder_lib.profiles.demand import Demand
from feeder_lib.topology import Tree

_FEATURES = 6
_MOST_FLOWS = 200
_POWER_STEPS = 4  # toward a group's main direction; any direction gives a valid bound


def load_matrices(grid: Grid, demand: Demand) -> tuple[csr_array, csr_array]:
    """`[bus, row of factors]`: the active and the reactive load that follows each row."""
    shape = grid.n_buses, len(demand.factors)
    return (
        csr_array((grid.load_p, (grid.load_bus, demand.p_row)), shape),
        csr_array((grid.load_q, (grid.load_bus, demand.q_row)), shape),
    )


def halvings(grid: Grid, demand: Demand, edges: Array, depths: list[int]) -> Iterator[Array]:
    """The group of each step, when each period has been halved so many times over.

    A group is cut across the direction in which the branch flows vary most within it.
    """
    group = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
    features = _features(grid, demand)
    for depth in range(depths[-1] + 1):
        if depth in depths:
            yield group
        members = csr_array((np.ones(len(group)), (group, np.arange(len(group)))))
        apart = features - ((members @ features) / np.bincount(group)[:, None])[group]
        spread = np.stack([members @ (apart * each[:, None]) for each in apart.T], axis=1)
        widest = np.ones(spread.shape[:2])
        for _ in range(_POWER_STEPS):
            widest = np.einsum("gij,gj->gi", spread, widest)
            widest /= abs(widest).max(axis=1, keepdims=True).clip(min=1e-300)
        high = (apart * widest[group]).sum(axis=1) > 0
        group = np.unique(2 * group + high, return_inverse=True)[1]


def _features(grid: Grid, demand: Demand) -> Array:
    """`[step, feature]`: the main components of the filed state's flows, weighted as losses are."""
    tree = Tree(grid, grid.filed)
    weight = np.sqrt(abs(grid.z.real[tree.branch]) * (tree.up >= 0))[:, None]
    flows = np.vstack([tree.below(m.toarray()) * weight for m in load_matrices(grid, demand)])
    heaviest = flows[np.argsort(-abs(flows).sum(axis=1), kind="stable")[:_MOST_FLOWS]]
    series = np.linalg.qr(heaviest, mode="r") @ demand.factors
    series -= series.mean(axis=1, keepdims=True)
    return series.T @ np.linalg.eigh(series @ series.T)[1][:, -_FEATURES:]
