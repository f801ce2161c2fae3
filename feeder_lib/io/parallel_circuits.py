"""Circuits that run in parallel as filed, which other formats allow without saying so."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from itertools import pairwise
from math import radians

import networkx as nx
import pandas as pd

from feeder_lib.errors import listing
from feeder_lib.network.as_filed import OUT_OF_PHASE


def lock_parallel(
    branches: pd.DataFrame,
    couplers: pd.Series,
    shift_degree: pd.Series,
    twin_sources: Iterable[list[int]],
    notes: list[str],
    faults: list[str],
) -> pd.DataFrame:
    """The branches, with each set of closed parallel circuits between one pair of buses and locked.

    Buses that closed ideal `couplers` join are one electrical node, and so are `twin_sources`,
    which hold the same voltage. Moving a circuit's end within a node changes no voltage and no
    loss, as long as the couplers on the way stay closed: those are locked too. A cable across
    closed couplers runs in parallel with them.
    """
    ids, closed = branches["branch"].tolist(), (branches["closed"] == 1).to_numpy()
    ends = list(zip(branches["from_bus"].tolist(), branches["to_bus"].tolist(), strict=True))
    ideal, shifts = couplers.to_numpy(), shift_degree.to_numpy()
    joined, forest = nx.utils.UnionFind(), nx.Graph()
    locked: set[int] = set()

    def lock_between(a: Hashable, b: Hashable) -> None:
        if a != b:
            edges = (forest.edges[pair] for pair in pairwise(nx.shortest_path(forest, a, b)))
            locked.update(edge["row"] for edge in edges if edge)

    spare = []
    for row in (closed & ideal).nonzero()[0]:
        a, b = ends[row]
        if joined[a] == joined[b]:
            spare.append(row)
            lock_between(a, b)
        else:
            joined.union(a, b)
            forest.add_edge(a, b, row=row)
    shorted = {(a, b) for a, b in ends if a != b and joined[a] == joined[b]}
    for twins in twin_sources:
        for a, b in pairwise(twins):
            if joined[a] != joined[b]:
                joined.union(a, b)
                forest.add_edge(a, b)
    groups: dict[frozenset[Hashable], list[int]] = defaultdict(list)
    ratios = branches.get("ratio", pd.Series(1.0, branches.index)).fillna(1.0).tolist()
    bypassed = []
    for row in (closed & ~ideal).nonzero()[0]:
        if len(nodes := frozenset(joined[bus] for bus in ends[row])) < 2:
            path = nx.shortest_path(forest, *ends[row]) if ends[row] in shorted else []
            if path and ratios[row] == 1 and shifts[row] == 0:
                bypassed.append([row, forest.edges[path[0], path[1]]["row"]])
                lock_between(path[1], path[-1])
                ends[row] = path[0], path[1]
            continue
        first = groups[nodes][0] if groups[nodes] else row
        along = 1 if joined[ends[row][0]] == joined[ends[first][0]] else -1
        apart = abs((along * shifts[row] - shifts[first] + 180) % 360 - 180)
        if radians(apart) > OUT_OF_PHASE:
            faults.append(
                f"{ids[first]} and {ids[row]} run in parallel with different phase shifts, which "
                "would be a short circuit. Correct the shift, or open one of them."
            )
        if apart < 1e-9:  # else it closes a loop like any other
            groups[nodes].append(row)
            for own, shared in zip(ends[row], ends[first][::along], strict=True):
                lock_between(own, shared)
            ends[row] = ends[first] if along == 1 else (ends[first][1], ends[first][0])
    sets = [group for group in groups.values() if len(group) > 1] + bypassed
    if sets:
        named = listing((" + ".join(str(ids[row]) for row in group) for group in sets), 6)
        notes.append(f"These circuits run in parallel as filed, and are held closed: {named}.")
    if locked:
        notes.append(
            f"The couplers {listing(ids[row] for row in sorted(locked))} are held closed, and "
            "parallel circuits are attached to one side of them. Their currents are not the real "
            "ones, so their ratings are not checked."
        )
    if spare:
        notes.append(
            f"The couplers {listing(ids[row] for row in spare)} join buses that other couplers "
            "join already. They stay closed and are left out."
        )
    if locked and "i_max_a" in branches:
        branches = branches.copy()
        branches.loc[branches.index[sorted(locked)], "i_max_a"] = float("nan")
    locked.update(row for group in sets for row in group)
    moved = branches.assign(
        from_bus=[a for a, _ in ends],
        to_bus=[b for _, b in ends],
        switchable=[0 if row in locked else s for row, s in enumerate(branches["switchable"])],
    )
    return moved[~pd.RangeIndex(len(moved)).isin(spare)]
