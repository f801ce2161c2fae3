"""Branch and bound, for a piece whose states are too many to list.

A *set* of states is known by what each branch is in all of them: open, closed or unsure. Its
bound is that of the meshed grid with the unsure branches closed. The sets with the lowest bounds
are split, by which branch of one loop opens, until the allowance is spent.
"""

from typing import NamedTuple

import numpy as np

from feeder_lib.network.grid import Array, Grid
from feeder_lib.outages.floors import SafestPaths
from feeder_lib.search.proof.dual_sweep import BRIDGE, CLOSED, OPEN, SPUR, UNSURE
from feeder_lib.search.proof.piece import Piece
from feeder_lib.support.executors import progress
from feeder_lib.topology import Tree, graph_walks, grow

_SPLIT_AT_ONCE, _SHARE_AT_ONCE = 48, 0.01  # sets, or a share of all if that is more
_COARSEST = 0.5  # of the gap: what the bound may lack because steps are taken in groups
_MOST_CELLS = 30_000_000  # sets × (periods + branches) that are kept
# Times the gap: a branch that costs this much to open is closed for good at once. The first suits
# few long loops and the second many short ones, so each gets a trial with a share of the work.
_HOPELESS, _TRIAL = (1.5, 0.3), 0.1
_HEAVY = 8  # reactance over resistance
_MOST_PROBED = 8
_DOUBTFUL = 0.3  # of the gap: with more doubt about the ways to the buses, settle those first


class Sets(NamedTuple):
    """By set."""

    status: Array  # by branch
    state: Array  # one of its states, or the only one
    bound: Array  # by period
    worth: Array  # by branch: roughly what opening it adds, as a share of the set's gap
    among: Array  # by branch: whether to split by it. None do for a single state
    probing: Array  # whether those may all be closed; if not, they are the switches of one loop
    level: Array  # of the groups that it was bounded with

    def take(self, rows: Array) -> "Sets":
        return Sets(*(part[rows] for part in self))

    @classmethod
    def join(cls, several: list["Sets"]) -> "Sets":
        return cls(*map(np.concatenate, zip(*several, strict=True)))


def branch(
    piece: Piece, goal: Array, start: Array | None, toll: Array, lack: Array, allowance: float
) -> tuple[Array, Array, Array]:
    """A bound by period on all but some single states; those states; and their bounds.

    `toll[branch]` is charged in every period for each branch that differs from the `start`.
    `lack[level]` is how much lower a good path's bound is with that level's groups.
    """
    trials = []
    with progress(None, "proof", 100) as bar:

        def run(search: _Branching, until: float) -> _Branching:
            while piece.work[0] < until and search.split():
                bar.update(min(100, int(100 * piece.work[0] / allowance)) - bar.n)
            return search

        for hopeless in _HOPELESS:
            search = _Branching(piece, goal, start, toll, lack, hopeless)
            trials.append(run(search, piece.work[0] + _TRIAL * allowance))
        best = run(max(trials, key=lambda each: np.minimum(each.lowest, goal).sum()), allowance)
    singles = Sets.join([best.sets.take(np.arange(0)), *best.singles])
    return best.lowest, singles.state, singles.bound


class _Branching:
    """Raises each period's lowest bound toward the goal, and gathers the single states it meets."""

    def __init__(
        self,
        piece: Piece,
        goal: Array,
        start: Array | None,
        toll: Array,
        lack: Array,
        hopeless: float,
    ) -> None:
        self.piece, self.grid, self.goal, self.lack = piece, piece.grid, goal, lack
        grid, moves = piece.grid, Tree(piece.grid, piece.grid.filed).moves()
        self.root = np.where(grid.closed, CLOSED, OPEN).astype(np.int8)
        self.root[moves] = UNSURE
        self.heavy = _heavy(grid) & (self.root == UNSURE)
        self.toll = toll * (start is not None) * (self.root == UNSURE)
        self.at_start = np.isin(np.arange(grid.n_branches), () if start is None else start)
        self.paths = SafestPaths(piece.engine, piece.edges) if piece.engine else None
        self.floor = np.full(piece.n_periods, np.inf)  # of the sets that are done with
        self.singles: list[Sets] = []
        self.level, self.hopeless = 0, hopeless
        self.sets = self._begin()

    @property
    def lowest(self) -> Array:
        """By period, the bound on all but the single states."""
        return np.minimum(self.floor, self.sets.bound.min(axis=0, initial=np.inf))

    def split(self) -> bool:
        """Split each period's lowest sets. False if that would gain nothing, or fill the memory."""
        sets, piece = self.sets, self.piece
        lowest = sets.bound.min(axis=0, initial=np.inf)
        short = lowest < np.minimum(self.goal, self.floor)
        if not short.any() or sets.bound.size + sets.status.size > _MOST_CELLS:
            return False
        gaps = (self.goal - lowest)[short]
        self.level = max(self.level, int((self.lack <= _COARSEST * gaps.sum()).argmax()))
        urgency = ((sets.bound - lowest)[:, short] / gaps).min(axis=1)
        count = max(_SPLIT_AT_ONCE, int(_SHARE_AT_ONCE * len(urgency)))
        first, rest = np.split(np.argsort(urgency, kind="stable"), [count])
        self.sets = Sets.join([sets.take(rest), self._children(sets.take(first))])
        piece.work[0] += self.sets.bound.size * 3 + self.sets.status.size * 2
        return True

    def _begin(self) -> Sets:
        """Bound the set of all states."""
        root = self._bounded(self.root[None], np.full((1, self.piece.n_periods), -np.inf))
        if np.isfinite((self.goal - root.bound).clip(min=0).sum()):
            return self._sorted(root)
        self.floor = root.bound[0]  # the argument's conditions fail
        return root.take(np.arange(0))

    def _children(self, parents: Sets) -> Sets:
        """Child i opens the i-th dearest of the branches to split by, and has the dearer ones
        closed. When probing, a last child has them all closed. A set that was bounded with coarser
        groups than today's is its own only child.
        """
        stale = parents.level < self.level
        among = parents.among & ~stale[:, None]
        rank = np.argsort(np.where(among, -parents.worth, np.inf), kind="stable").argsort()
        counts = among.sum(axis=1) + (parents.probing | stale)
        parent = np.repeat(np.arange(len(counts)), counts)
        turn = (np.arange(len(parent)) - (counts.cumsum() - counts)[parent])[:, None]
        status = parents.status[parent]
        status[among[parent] & (rank[parent] < turn)] = CLOSED
        status[among[parent] & (rank[parent] == turn)] = OPEN
        size = max(1, 2_000_000 // (self.grid.n_branches * len(self.grid.filed)))
        batches = (slice(first, first + size) for first in range(0, len(parent), size))
        bounded = [self._bounded(status[rows], parents.bound[parent[rows]]) for rows in batches]
        return self._sorted(Sets.join(bounded))

    def _sorted(self, sets: Sets) -> Sets:
        """The sets that still need splitting. The others are put where they belong."""
        done = np.asarray((sets.bound >= self.goal).all(axis=1))
        self.floor = np.minimum(self.floor, sets.bound[done].min(axis=0, initial=np.inf))
        single = ~done & ~sets.among.any(axis=1)
        self.singles.append(sets.take(single))
        return sets.take(~done & ~single)

    def _bounded(self, status: Array, known: Array) -> Sets:
        """These sets with their bounds, which are worked out where `known` is short of the goal."""
        grid, piece, rows = self.grid, self.piece, np.arange(len(status))[:, None]
        states = self._spanning(status)
        trees, tied = grow(grid, states)[0], status[rows, states] != OPEN
        loops, leading = _loops(trees, grid.ends[states], tied, grid.n_branches)
        loops[rows, np.arange(states.shape[1]), states] = tied
        on_loop = loops != 0
        unsure = on_loop & (status == UNSURE)[:, None]
        roles = np.where(on_loop.any(axis=1), status, np.where(leading, BRIDGE, SPUR)).astype(
            np.int8
        )
        roles[status == OPEN] = OPEN
        resistance = (loops * abs(grid.z.real)) @ loops.transpose(0, 2, 1)
        ridge = 1e-9 * abs(grid.z.real).mean() + 1e-30
        inverse = np.linalg.inv(resistance + ridge * np.eye(states.shape[1]))
        wanted, squares = known < self.goal, np.zeros((len(status), grid.n_branches + 1))
        bound = piece.losses(states, self.level, wanted, sets=(trees, roles, inverse, squares))
        bound += self._tolls(roles)[:, None] + self._outages(trees, roles)
        bound = np.maximum(bound, known)
        bound[(tied & ~unsure.any(axis=2)).any(axis=1)] = np.inf  # a loop that cannot open
        piece.work[0] += loops.size * (30 + states.shape[1] / 2) + 1e6
        # Opening a branch adds its squared flow, times the resistance of the ways around it.
        more = squares[:, :-1].clip(max=1e100) / ((inverse @ loops) * loops).sum(axis=1).clip(
            min=1e-30
        )
        more += 2 * self.toll * ~self.at_start * wanted.sum(axis=1)[:, None]
        stuck = status[rows, states] == CLOSED
        plan = self._plan(status, (unsure, stuck), bound, more, squares[:, -1])
        return Sets(status, states, bound, *plan, np.full(len(status), self.level))

    def _plan(
        self, status: Array, loops: tuple[Array, Array], bound: Array, more: Array, doubt: Array
    ) -> tuple[Array, Array, Array]:
        """How to split each set: by the loop that leaves least to do, unless something else is
        more urgent. First come transformers. Then, at the outset and while there is much doubt,
        branches that must stay closed. Then loops that are stuck: only a busbar switch can open.
        """
        unsure, stuck = loops
        unsure_anywhere = unsure.any(axis=1)
        gap = np.nan_to_num(self.goal - bound, neginf=0, posinf=0).clip(min=0).sum(axis=1)
        scale = np.fmax(gap - doubt, gap / 10).clip(min=1e-30)
        worth = np.nan_to_num(more / scale[:, None]).clip(0, 1e6) * unsure_anywhere
        left = (unsure @ ((1 - worth).clip(min=0) ** 3 + 0.02)[:, :, None])[:, :, 0]
        left *= stuck | ~stuck.any(axis=1, keepdims=True)
        loop = unsure[np.arange(len(gap)), np.where(left > 0, left, np.inf).argmin(axis=1)]
        outset = (status[:, self.root == UNSURE] != OPEN).all(axis=1)[:, None]
        dearest = (-worth).argsort(kind="stable").argsort() < _MOST_PROBED
        doubtful = (doubt > _DOUBTFUL * gap)[:, None]
        hopeless = (worth > self.hopeless) & (outset | dearest & doubtful)
        heavy = self.heavy & unsure_anywhere
        hopeless = np.where(heavy.any(axis=1, keepdims=True), heavy, hopeless)
        probing = hopeless.any(axis=1)
        return worth.astype(np.float32), np.where(probing[:, None], hopeless, loop), probing

    def _spanning(self, status: Array) -> Array:
        """For each set, a state to lay its loops on, with the ties that may close listed first.

        Branches without impedance close first, so that no price differs across one.
        """
        grid, edges = self.grid, np.flatnonzero(self.grid.edge)
        edges = edges[np.argsort(abs(grid.z.real[edges]), kind="stable")]
        own = status[:, edges]
        key = np.where(own == OPEN, 3, np.where(grid.z[edges] == 0, 0, 1 + (own == UNSURE)))
        orders = edges[np.argsort(key.astype(np.int8), kind="stable")].astype(np.int32)
        states = np.empty((len(status), len(grid.filed)), np.int32)
        graph_walks.close_in_order(grid.source, grid.ends, orders, states)
        return states

    def _tolls(self, roles: Array) -> Array:
        """The least that a set's states pay for differing from the start. As many close as open."""
        movable = self.root == UNSURE
        opened = (roles == OPEN) & ~self.at_start & movable
        closed = (roles >= CLOSED) & self.at_start & movable
        unmatched = abs(opened.sum(axis=1) - closed.sum(axis=1))
        return (opened | closed) @ self.toll + unmatched * self.toll[movable].min()

    def _outages(self, trees: Array, roles: Array) -> Array | float:
        """Each load on its safest path. A bus whose way to a root is sure is fed by that alone."""
        if not self.paths:
            return 0.0
        grid, whole, rows = self.grid, self.paths.grid, np.arange(len(trees))
        sure, only = np.ones(trees[:, 0].shape, bool), np.full(trees[:, 0].shape, -2)
        for place, (bus, branch, up) in enumerate(trees.T):
            sure[:, place] = (up < 0) | (sure[rows, up] & (roles[rows, branch] >= CLOSED))
            only[rows, bus] = np.where(sure[:, place], branch, -2)
        by, own = only[:, grid.ends], np.arange(grid.n_branches)[:, None]
        feeding = np.tile((whole.closed & whole.edge)[:, None], (len(trees), 1, 2))
        usable = ((roles != OPEN) & grid.edge)[:, :, None]
        feeding[:, self.piece.branches] = usable & ((by == -2) | (by == own))
        self.piece.work[0] += feeding.size * 60 * (1 + len(self.paths.cases))
        return self.paths(feeding)


def _heavy(grid: Grid) -> Array:
    """The branches that cause most doubt while they may open, with those that feed them as filed.

    They are transformers: their reactance is many times their resistance.
    """
    tree, z = Tree(grid, grid.filed), grid.z
    heavy = abs(z.imag) > _HEAVY * abs(z.real)
    at_buses = np.isin(np.arange(grid.n_buses), tree.bus[heavy[tree.branch] & (tree.up >= 0)])
    heavy[tree.branch[(tree.below(1 * at_buses) > 0) & (tree.up >= 0)]] = True
    return heavy


def _loops(trees: Array, ends: Array, tied: Array, branches: int) -> tuple[Array, Array]:
    """`[set, tie, branch]`: 1 on the way to the tie's from end and -1 on that to its to end, where
    the two differ. And `[set, branch]`: whether it is on the way to any tie.
    """
    loops, leading = np.zeros((*tied.shape, branches)), np.zeros((len(trees), branches), bool)
    place = trees[:, 0].argsort(axis=1)
    for end, sign in enumerate((1, -1)):
        row, tie = np.nonzero(tied)
        at = place[row, ends[row, tie, end]]
        while (below := trees[row, 2, at] >= 0).any():
            row, tie, at = row[below], tie[below], at[below]
            loops[row, tie, trees[row, 1, at]] += sign
            leading[row, trees[row, 1, at]] = True
            at = trees[row, 2, at]
    return loops, leading
