"""States as trees that hang from the sources."""

from functools import cached_property

import numpy as np

from feeder_lib.errors import InputError, listing
from feeder_lib.network.grid import Array, Grid
from feeder_lib.support.compiling import spread
from feeder_lib.topology import graph_walks


def grow(grid: Grid, states: Array) -> tuple[Array, Array]:
    """The states' trees, `[state, bus/branch/up, place]` as in `Tree`, and which are radial."""
    states = np.ascontiguousarray(states, dtype=np.int32)
    trees = np.empty((len(states), 3, grid.n_buses), np.int32)
    radial = np.empty(len(states), bool)
    graph = grid.source, grid.ends, *grid.adjacency
    spread(
        lambda rows: graph_walks.grow_trees(*graph, states[rows], trees[rows], radial[rows]),
        len(states),
        len(states) * grid.n_buses,
    )
    return trees, radial


class Tree:
    """One state with its buses in depth-first order, so that each subtree is a run of places.

    At each place: `bus`, the `branch` that feeds it, and the place `up` of the bus that it hangs
    from. The last two are -1 at a source.
    """

    def __init__(self, grid: Grid, state: Array) -> None:
        self.grid, self.state = grid, np.asarray(state, dtype=np.int32)
        self.stack, radial = grow(grid, self.state[None])  # for functions that take many trees
        self.radial = bool(radial[0])
        self.bus, self.branch, self.up = self.stack[0]

    @cached_property
    def place(self) -> Array:
        """The place of each bus; -1 if no source reaches it."""
        place = np.full(self.grid.n_buses, -1)
        place[self.bus[self.bus >= 0]] = np.flatnonzero(self.bus >= 0)
        return place

    @cached_property
    def head(self) -> Array:
        """For each bus, the branch by which its feeder leaves the source; -1 at a source."""
        starts = (self.up < 0) | (self.up[self.up] < 0)
        first = np.maximum.accumulate(np.where(starts, np.arange(len(starts)), 0))
        return self.branch[first][self.place]

    @cached_property
    def chords(self) -> Array:
        """The closed branches that the walk did not need. Each completes a loop."""
        spare = self.grid.edge & (self.place[self.grid.ends[:, 0]] >= 0)
        spare[self.state] = spare[self.branch[self.branch >= 0]] = False
        return np.flatnonzero(spare)

    @cached_property
    def _links(self) -> tuple[list[int], list[int]]:
        return self.branch.tolist(), self.up.tolist()

    def sides(self, tie: int) -> tuple[list[int], list[int]]:
        """The branches from each end of the tie up to where they meet, or to the sources."""
        branch, up = self._links
        at = self.place[self.grid.ends[tie]].tolist()
        paths: tuple[list[int], list[int]] = [], []
        while at[0] != at[1]:
            side = int(at[1] > at[0])  # a later place is never above an earlier one
            if up[at[side]] >= 0:
                paths[side].append(branch[at[side]])
            at[side] = up[at[side]]
        return paths

    def loop(self, tie: int) -> list[int]:
        """The branches that the tie would join into a loop, from its from end to its to end."""
        from_side, to_side = self.sides(tie)
        return from_side + to_side[::-1]

    def below(self, by_bus: Array) -> Array:
        """At each place, the sum of a quantity over its bus and all that it feeds."""
        totals = np.array(by_bus[self.bus])
        for place, up in reversed(list(enumerate(self._links[1]))):
            if up >= 0:
                totals[up] += totals[place]
        return totals

    def along(self, by_place: Array) -> Array:
        """At each place, the sum of a quantity over the path from the source to it."""
        totals = np.array(by_place)
        for place, up in enumerate(self._links[1]):
            if up >= 0:
                totals[place] += totals[up]
        return totals

    def moves(self) -> Array:
        """Every exchange that keeps the state radial, as rows of (close, open)."""
        movable = self.grid.switchable.tolist()
        ties = (tie for tie in self.state.tolist() if movable[tie])
        pairs = [(tie, branch) for tie in ties for branch in self.loop(tie) if movable[branch]]
        return np.array(pairs, dtype=np.int32).reshape(-1, 2)


def exchanges(state: Array, moves: Array) -> Array:
    """The state after each move of (close, open)."""
    moves = np.asarray(moves, dtype=np.int32).reshape(-1, 2)
    return np.sort(np.where(state == moves[:, :1], moves[:, 1:], state), axis=1)


def require_parallel_closed(grid: Grid, state: Array) -> None:
    if (twins := np.intersect1d(state, [grid.lead[~grid.edge], np.flatnonzero(~grid.edge)])).size:
        raise InputError(
            f"Branch {listing(grid.branch_ids[twins])} is one of several locked parallel "
            "circuits, which run as one. To study it apart, file it as open."
        )


def radial_tree(grid: Grid, state: Array, cure_for_loops: str = "open one of them") -> Tree:
    """The tree of a state that a user gave, or an error that names its loops and islands."""
    require_parallel_closed(grid, state)
    tree = Tree(grid, state)
    if tree.radial:
        return tree
    closing = np.setdiff1d(grid.filed, state)
    if len(closing := closing[grid.dead[grid.ends[closing]].any(axis=1)]):
        raise InputError(
            f"Branch {listing(grid.branch_ids[closing])} leads to a bus that is dead as filed. "
            "List it as open, or file it as closed with net.with_open()."
        )
    faults = []
    if (unfed := tree.place < 0).any():
        edge = state[unfed[grid.ends[state]].sum(axis=1) == 1]
        cure = f"close one of {listing(grid.branch_ids[edge])}"
        faults.append(f"no source feeds bus {listing(grid.bus_ids[unfed])} ({cure})")
    for branch in tree.chords[:3]:
        loop = listing(grid.switches(np.array([branch, *tree.loop(branch)])), 30)
        faults.append(f"branches {loop} form a loop or join two sources ({cure_for_loops})")
    raise InputError(
        f"With {listing(grid.switches(state)) or 'nothing'} open the network is not radial: "
        f"{'; '.join(faults)}. A radial state lists all {len(grid.filed)} open branches."
    )


def starting_state(grid: Grid, state: Array, filed: Array | None = None) -> Array:
    """A user's state, if it is radial and leaves the locked switches as filed.

    The state that the network was `filed` in is always taken: as the nearest radial one.
    """
    if filed is not None and np.array_equal(state, filed):
        return grid.filed
    moved = np.setxor1d(radial_tree(grid, state).state, grid.filed)
    if (locked := moved[~grid.switchable[moved]]).size:
        raise InputError(
            f"The starting state moves branch {listing(grid.branch_ids[locked])}, which is locked. "
            "Leave it as filed, or file the state first with net.with_open()."
        )
    return state


def spanning_states(grid: Grid, keenness: Array) -> Array:
    """For each row, the radial state that closes the switches in falling order of `keenness`.

    A row has a value for each switchable branch. Locked branches stay as filed.
    """
    switches = np.flatnonzero(grid.switchable)
    rows = len(keenness)
    locked = np.flatnonzero(~grid.switchable & grid.edge)
    closed = grid.closed[locked]
    order = switches[np.argsort(-keenness, axis=1, kind="stable")]
    orders = np.hstack(
        [np.tile(locked[closed], (rows, 1)), order, np.tile(locked[~closed], (rows, 1))]
    )
    states = np.empty((rows, len(grid.filed)), np.int32)
    graph_walks.close_in_order(grid.source, grid.ends, orders.astype(np.int32), states)
    return np.sort(states, axis=1)
