"""Put a forest on a grid: feeders run along rows, and laterals take the rows beside them.

Subtrees are packed against each other's outlines (Reingold and Tilford, 1981). Their order is
then annealed so that the two ends of each tie come close.
"""

from operator import sub

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from feeder_lib.network.grid import Array

_TURN = -1  # among a root's children: those before it run to the right, those after it to the left
_MOST_TRIALS = 4000
_ASPECT = 1.3  # columns for each row, on a page that is well filled

Outline = tuple[list[int], list[int]]  # the first and last row taken in each column


def arrange(parent: Array, ties: Array) -> Array:
    """The column and row of each bus. `parent` is -1 at a root; `ties` are pairs of buses."""
    forest = _Forest(parent, ties)
    forest.improve(np.random.default_rng(0))
    return forest.spread()


class _Forest:
    def __init__(self, parent: Array, ties: Array) -> None:
        n = len(parent)
        self.parent, self.ties = parent.tolist(), ties
        self.roots = np.flatnonzero(parent < 0).tolist()
        self.children: list[list[int]] = [[] for _ in range(n)]
        for bus in np.flatnonzero(parent >= 0).tolist():
            self.children[self.parent[bus]].append(bus)
        self._index()
        self._gather_tied(parent)
        self.offset = np.zeros(n)  # rows below the parent
        self.reach = (parent >= 0) * 1.0  # columns beyond the parent
        self.side = np.zeros(n)  # at a root's child: 1 to the right, -1 to the left
        self.outline: list[Outline] = [([0], [0])] * n
        self.extent = np.zeros((n, 2))  # at a root: the first and last row of its block
        for bus in reversed(self.order):
            self._pack(bus)
        self.pitch, self.columns = self._inherited(self.reach).max() + 2, 1
        self._fill_page()

    def _index(self) -> None:
        """Number the buses depth first, so that each subtree is a run from `first` to `stop`."""
        n = len(self.parent)
        self.order, stack = [], self.roots[::-1]
        depth, size, self.height = [0] * n, [1] * n, [0] * n
        while stack:
            self.order.append(bus := stack.pop())
            stack += self.children[bus]
            for child in self.children[bus]:
                depth[child] = depth[bus] + 1
        for bus in reversed(self.order):
            size[bus] += sum(size[child] for child in self.children[bus])
            self.height[bus] = max((self.height[c] + 1 for c in self.children[bus]), default=0)
        self.depth, self.first = np.array(depth), np.argsort(self.order)
        self.stop = self.first + size

    def _gather_tied(self, parent: Array) -> None:
        """Start with the feeders that are tied to each other as neighbours."""
        n, fed = len(parent), np.flatnonzero(self.depth > 1)
        pairs = np.vstack([self.ties, np.column_stack([fed, parent[fed]])]).astype(np.int32)
        graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), (n, n)).tocsr()
        rank = np.argsort(reverse_cuthill_mckee(graph))
        running = np.r_[0, rank[self.order].cumsum()]
        mean = (running[self.stop] - running[self.first]) / (self.stop - self.first)
        if len(self.order) > 120:  # a small network is searched through, and keeps its file's order
            for group in (self.roots, *(self.children[root] for root in self.roots)):
                group.sort(key=mean.__getitem__)

    def _fill_page(self) -> None:
        """Fold a drawing that is too tall: feeders to both sides of a root, roots in columns."""

        def rows() -> float:
            return float((np.diff(self.extent[self.roots]) + 1).sum())

        many = [root for root in self.roots if len(self.children[root]) > 1]
        if many and rows() > max(30, 1.5 * self.pitch):
            self.pitch *= 2
            for root in many:
                self.children[root].insert(len(self.children[root]) // 2, _TURN)
                self._pack(root)
        if rows() > 30 and len(self.roots) > 4:
            self.columns = max(1, round(np.sqrt(_ASPECT * rows() / self.pitch)))

    def _pack(self, bus: int) -> None:
        children = self.children[bus]
        if self.parent[bus] < 0:
            self._pack_root(bus)
        elif children:
            lengths = [self.height[child] for child in children]
            self.outline[bus] = self._stack(children, lengths.index(max(lengths)), hang=True)

    def _pack_root(self, root: int) -> None:
        children = self.children[root]
        turn = children.index(_TURN) if _TURN in children else len(children)
        first = last = 0
        for side, wing in ((1, children[:turn]), (-1, children[turn + 1 :])):
            if wing:
                top, bottom = self._stack(wing, len(wing) // 2, hang=False)
                twice = min(top) + max(bottom) if _TURN in children else top[0] + bottom[0]
                middle = min(max(twice // 2, top[0]), bottom[0])
                self.offset[wing] -= middle
                self.side[wing] = side
                first, last = min(first, min(top) - middle), max(last, max(bottom) - middle)
        self.extent[root] = (first - 1, last + 1) if _TURN in children else (first, last)

    def _stack(self, children: list[int], straight: int, hang: bool) -> Outline:
        """Keep one child in its parent's row and push the others against it, above and below.

        A lateral that is alone on its side, and starts with no fork, may `hang` in its parent's
        column. The others leave by a riser and an elbow.
        """
        last = len(children) - 1
        for i in (*range(straight, last + 1), *range(straight - 1, -1, -1)):
            child, row = children[i], 0
            high, low = self.outline[child]
            alone = i in (0, last) and abs(i - straight) == 1
            hangs = hang and alone and len(self.children[child]) < 2
            if not hangs:
                high, low = [0, *high], [0, *low]
            if i == straight:
                top, bottom = high, low
            elif i > straight:
                row = max(map(sub, bottom, high)) + 1
                top = top + [r + row for r in high[len(top) :]]
                bottom = [r + row for r in low] + bottom[len(low) :]
            else:
                row = min(map(sub, top, low)) - 1
                top = [r + row for r in high] + top[len(high) :]
                bottom = bottom + [r + row for r in low[len(bottom) :]]
            self.offset[child], self.reach[child] = row, not hangs
        return top, bottom

    def _inherited(self, values: Array) -> Array:
        """For each bus, the sum of a value over it and all above it."""
        size = len(values) + 1
        steps = np.bincount(self.first, values, size) - np.bincount(self.stop, values, size)
        return steps.cumsum()[self.first]

    def positions(self) -> Array:
        top, bottom = self.extent[self.roots].T
        heights = bottom - top + 1
        above = heights.cumsum() - heights
        column = ((above + heights / 2) * self.columns // heights.sum()).astype(int)
        self.offset[self.roots] = above - above[column.searchsorted(column)] - top
        x = self._inherited(self.reach) * self._inherited(self.side)
        if self.columns > 1:
            shift = np.zeros(len(x))
            shift[self.roots] = column * self.pitch
            x += self._inherited(shift)
        return np.column_stack([x, self._inherited(self.offset)])

    def spread(self) -> Array:
        """The positions, with each crowded block that is under half the page's width stretched."""
        at = self.positions()
        if self.columns == 1:
            width = abs(at[:, 0]).max()
            for root in self.roots:
                block = self.order[self.first[root] : self.stop[root]]
                if _TURN in self.children[root] and abs(at[block, 0]).max() <= 0.55 * width:
                    at[block, 0] *= 2
        return at

    def _cost(self) -> float:
        at = self.positions()
        across, down = abs(at[self.ties[:, 0]] - at[self.ties[:, 1]]).sum(axis=0)
        risers = abs(self.offset[self.depth > 0]).sum()
        return 0.5 * across + down + 0.25 * risers + np.ptp(at[:, 1]) * (1 + len(self.ties) / 4)

    def _repack(self, changed: list[int]) -> None:
        """Pack these buses, given from the top down, and then all above them."""
        for bus in reversed(changed):
            self._pack(bus)
        bus = self.parent[changed[0]] if changed else -1
        while bus >= 0:
            self._pack(bus)
            bus = self.parent[bus]

    def improve(self, rng: np.random.Generator) -> None:
        """Move one child among its siblings or mirror a subtree, and keep what helps."""
        forks = [bus for bus in self.order if len(self.children[bus]) > 1]
        picks = [bus for bus in forks for _ in self.children[bus][1:]]
        picks += [bus for bus in picks if self.parent[bus] < 0] * 2 + [-1] * (len(self.roots) - 1)
        trials = min(40 * len(picks), _MOST_TRIALS, 5_000_000 // len(self.order))
        cost = self._cost()
        for heat in np.linspace(1.5, 0, trials) ** 2:
            bus = picks[rng.integers(len(picks))]
            mirror = bus >= 0 and self.parent[bus] >= 0 and rng.random() < 0.3
            changed = self.order[self.first[bus] : self.stop[bus]] if mirror else [bus] * (bus >= 0)
            groups = [self.children[each] for each in changed] or [self.roots]
            before = [group[:] for group in groups]
            for group in groups:
                if mirror:
                    group.reverse()
                else:
                    old, new = rng.choice(len(group), 2, replace=False)
                    group.insert(new, group.pop(old))
            self._repack(changed)
            if (tried := self._cost()) < cost + heat * rng.exponential():
                cost = tried
                continue
            for group, kept in zip(groups, before, strict=True):
                group[:] = kept
            self._repack(changed)
