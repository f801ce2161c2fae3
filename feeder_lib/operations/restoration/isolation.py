"""Which switches isolate a fault, and what goes out of service with it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from feeder_lib.network import Network
from feeder_lib.network.grid import Array

ENDS = ("from", "to")


class Zone(NamedTuple):
    """What stays without supply until the repair: all that no switch parts from the fault."""

    buses: list[int]
    branches: list[int]  # in the zone or leading to it; none of them may close
    opened: list[tuple[int, int]]  # the switches that open, as (branch, end)
    open_ends: dict[int, str]  # as for a `Circuit`: the failed branches, and those opened


class Switchgear:
    """Where a network's switches stand, and which are open in its normal state."""

    def __init__(self, net: Network, opened: Array) -> None:
        grid, table = net._circuits, net._branches
        known = np.column_stack(
            [(table[f"switch_{end}"] != "") | (table[f"device_{end}"] != "") for end in ENDS]
        )
        stated = np.column_stack([table["open_end"].isin([end, "both"]) for end in ENDS])
        self.present = known | (stated & (grid.switchable | ~grid.closed)[:, None])
        unplaced = grid.switchable & ~self.present.any(axis=1)
        coupler = (grid.z == 0) & self.present.any(axis=1) & grid.z.any()
        lead = net._merged.lead
        parallel = np.bincount(lead)[lead] > 1
        unguarded = parallel & ~self.present.all(axis=1) & ~coupler
        self.present[unplaced | coupler | parallel] = True
        at_source = grid.source[grid.ends] & ~self.present
        self.present |= at_source
        self.is_open = np.zeros_like(self.present)
        at = np.where(
            stated.any(axis=1, keepdims=True), stated, self.present | ~grid.switchable[:, None]
        )
        self.is_open[opened] = at[opened]
        self.single = coupler | (unplaced & ~known.any(axis=1))  # one row on a sheet
        self.ends: list[list[int]] = grid.ends.tolist()
        self._at_bus: list[list[tuple[int, int]]] = [[] for _ in range(grid.n_buses)]
        for branch, pair in enumerate(self.ends):
            for end, bus in enumerate(pair):
                self._at_bus[bus].append((branch, end))
        assumed = (
            (
                ~self.present.all(axis=1) & grid.closed,
                "Where a branch has no switch at one end, its fault takes that bus out of service "
                "too, and all up to the next switches",
            ),
            (
                unplaced,
                "Switchable branches that do not say where their switches stand are taken to have "
                "one at each end, so that each can be isolated alone",
            ),
            (unguarded, "Each of several parallel circuits is taken to have its own breakers"),
            (
                at_source.any(axis=1),
                "A branch that leaves a source is taken to have a breaker there",
            ),
        )
        self.notes = tuple(
            f"{text} ({which.sum():,} of {len(which):,} branches)."
            for which, text in assumed
            if which.any()
        )

    def isolate(self, failed: Iterable[int]) -> Zone:
        """Spread from the failed branches, and stop at the first switch in each direction."""
        failed = list(failed)
        buses = set[int]()
        inside, stopped = set(failed), set[tuple[int, int]]()
        waiting = [(branch, end, True) for branch in failed for end in (0, 1)]
        while waiting:
            branch, end, outward = waiting.pop()
            bus = self.ends[branch][end]
            if self.present[branch, end] or self.is_open[branch, end]:
                stopped.add((branch, end))
            elif outward and bus not in buses:
                buses.add(bus)
                waiting += [(*each, False) for each in self._at_bus[bus]]
            elif not outward and branch not in inside:
                inside.add(branch)
                waiting.append((branch, 1 - end, True))
        opened, open_ends = [], dict.fromkeys(failed, "both")
        for branch, end in sorted(stopped):
            # A switch needs to open only if one side of it is outside the zone.
            far = self.ends[branch][end if branch in inside else 1 - end]
            already = self.is_open[branch, end] if branch in inside else self.is_open[branch].any()
            if far in buses or already:
                continue
            opened.append((branch, end))
            open_ends[branch] = "both" if branch in inside else ENDS[end]
        touching = {branch for bus in buses for branch, _ in self._at_bus[bus]}
        return Zone(sorted(buses), sorted(touching | inside), opened, open_ends)
