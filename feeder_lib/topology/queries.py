"""Questions about a network's shape, in the user's ids."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from feeder_lib.network import Id, Network, Switches
from feeder_lib.topology.states import count, list_states
from feeder_lib.topology.trees import Tree, radial_tree


def is_radial(net: Network, open_switches: Iterable[Id] | None = None) -> bool:
    """Whether every bus but the dead ones has exactly one closed path to a source."""
    return Tree(net._grid, net._state(open_switches)).radial


def loops(net: Network, open_switches: Iterable[Id] | None = None) -> dict[Id, tuple[Id, ...]]:
    """For each open branch, the closed branches of the loop that it would complete, in order.

    A path between two sources counts as a loop. Close the one and open any of the others, and
    the network is radial again.
    """
    tree, ids = radial_tree(net._grid, net._state(open_switches)), net._grid.branch_ids
    return {ids[tie]: tuple(ids[tree.loop(tie)]) for tie in tree.state}


def feeders(net: Network, open_switches: Iterable[Id] | None = None) -> pd.DataFrame:
    """For each bus: its `source`, its `feeder` (named by the branch that leaves the source), the
    `branch` that feeds it, the `parent` bus at that branch's other end, and its `depth`.
    """
    grid = net._grid
    tree = radial_tree(grid, net._state(open_switches))
    branch_ids = np.append(grid.branch_ids, [None])  # so that -1 gives None
    bus_ids = np.append(grid.bus_ids[tree.bus], [None])
    root = tree.along(np.where(tree.up < 0, np.arange(grid.n_buses), 0))
    columns = {
        "source": bus_ids[root[tree.place]],
        "feeder": branch_ids[tree.head],
        "branch": branch_ids[tree.branch[tree.place]],
        "parent": bus_ids[tree.up[tree.place]],
        "depth": tree.along((tree.up >= 0).astype(int))[tree.place],
    }
    for name in ("source", "feeder", "branch", "parent"):
        columns[name][grid.dead] = None
    return pd.DataFrame(columns, index=grid.bus_index)


def count_states(net: Network) -> int:
    """The exact number of radial states that the switchable branches allow."""
    return count(net._grid)


def radial_states(net: Network) -> list[Switches]:
    """The open switches of every radial state. Refuses past two million."""
    return [Switches(ids) for ids in net._grid.branch_ids[list_states(net._grid)].tolist()]
