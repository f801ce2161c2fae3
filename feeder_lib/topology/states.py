"""All radial states of a grid: how many, and which."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from feeder_lib.errors import InputError
from feeder_lib.network.grid import Array, Grid
from feeder_lib.topology.trees import Tree

MOST_STATES = 2_000_000


def count(grid: Grid) -> int:
    """The number of radial states, by Kirchhoff's matrix-tree theorem in exact arithmetic."""
    return int(math.prod(_pivots(grid, Fraction(1))))


def log10_count(grid: Grid) -> float:
    """The logarithm of that number: quick on a network of any size."""
    return sum(map(math.log10, _pivots(grid, 1.0)))


def count_text(grid: Grid) -> str:
    """The number for a message: in full while it is short."""
    digits = log10_count(grid)
    return f"{count(grid):,}" if digits < 18 else f"about {10 ** (digits % 1):.1f}e{int(digits)}"


def _pivots(grid: Grid, one: Any) -> Iterator[Any]:
    """Eliminate the Laplacian, fewest neighbours first. The pivots multiply to its determinant."""
    tree = Tree(grid, grid.filed)
    node = [-1] * grid.n_buses  # buses that locked branches join are one node; the sources are -1
    for place, (branch, up) in enumerate(zip(tree.branch.tolist(), tree.up.tolist(), strict=True)):
        if up >= 0:
            node[place] = place if grid.switchable[branch] else node[up]
    links: dict[int, dict[int, Any]] = defaultdict(dict)
    for a, b in np.array(node)[tree.place[grid.ends[grid.switchable]]].tolist():
        if a != b:
            links[a][b] = links[b][a] = links[a].get(b, 0) + one
    queue = [(len(near), a) for a, near in links.items()]
    heapq.heapify(queue)
    while queue:
        degree, a = heapq.heappop(queue)
        if a == -1 or a not in links or degree != len(links[a]):
            continue
        star = links.pop(a)
        pivot = sum(star.values())
        for b, weight in star.items():
            del links[b][a]
            for c, other in star.items():
                if c != b:
                    links[b][c] = links[b].get(c, 0) + weight * other / pivot
            heapq.heappush(queue, (len(links[b]), b))
        yield pivot


def loop_vectors(grid: Grid) -> tuple[dict[int, int], int, Array]:
    """For each switch that can move, a bit for every filed loop that it lies on; the number of
    those loops; and the branches that are always open. The other open switches of a radial state
    are exactly those whose vectors form a basis.
    """
    moves = Tree(grid, grid.filed).moves()
    ties = np.unique(moves[:, 0]).tolist()
    vector = {tie: 1 << i for i, tie in enumerate(ties)}
    for tie, branch in moves.tolist():
        vector[branch] = vector.get(branch, 0) | vector[tie]
    return vector, len(ties), np.setdiff1d(grid.filed, ties)


def list_states(grid: Grid, most: int = MOST_STATES) -> Array:
    """Every radial state, in ascending order, or a refusal if there are more than `most`."""
    if log10_count(grid) > math.log10(most) + 1e-9:
        raise InputError(
            f"The network has {count_text(grid)} radial states, and at most {most:,} are listed. "
            "Lock some switches, or use a method that searches, such as 'auto'."
        )
    vector, loops, always = loop_vectors(grid)
    series = defaultdict(list)  # switches in series share a vector
    for branch, bits in vector.items():
        series[bits].append(branch)
    states = _bases(sorted(series), loops)
    members = np.array([branch for bits in sorted(series) for branch in series[bits]], np.int32)
    sizes = np.array([len(series[bits]) for bits in sorted(series)], int)
    for column in range(loops):
        each = sizes[states[:, column]]
        states = np.repeat(states, each, axis=0)
        within = np.arange(len(states)) - np.repeat(each.cumsum() - each, each)
        states[:, column] = members[(sizes.cumsum() - sizes)[states[:, column]] + within]
    states = np.hstack([states, np.tile(always, (len(states), 1))]).astype(np.int32)
    states.sort(axis=1)
    return states[np.lexsort(states.T[::-1])] if states.size else states


def _bases(vectors: list[int], rank: int) -> Array:
    """All ways to pick `rank` independent bit vectors, by Gaussian elimination on all at once."""
    kind = np.min_scalar_type(1 << rank)
    rest = np.array([vectors], dtype=kind)  # reduced by the picks so far; 0 if no longer eligible
    picks = np.empty((1, 0), np.int32)
    for _ in range(rank):
        onward = np.bitwise_or.accumulate(rest[:, ::-1], axis=1)[:, ::-1]
        row, pick = np.nonzero((rest != 0) & (onward == onward[:, :1]))  # no loop is left behind
        picked, rest = rest[row, pick][:, None], rest[row]
        needed = onward[row, 0][:, None] ^ (pivot := picked & (~picked + 1))
        rest = np.where(rest & pivot != 0, rest ^ picked, rest)
        rest[np.arange(len(vectors)) <= pick[:, None]] = 0
        alive = np.bitwise_or.reduce(rest, axis=1) == needed[:, 0]
        picks, rest = np.column_stack([picks[row], pick])[alive], rest[alive]
    return picks
