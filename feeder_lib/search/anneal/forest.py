"""The arrays that the annealer's kernels share: the grid, a radial state, and room to work."""

from typing import NamedTuple

import numpy as np

from feeder_lib.network.grid import Array
from feeder_lib.support.compiling import kernel, strict_inner_kernel

# Columns of `Forest.flow`, each a sum over a bus and all that it feeds. The first four are the
# guide's currents. Then: what outages put at risk; the variance of the load that the scenarios
# leave out; the active and the apparent power at a day's peak.
CURRENTS, WORTH, VARIANCE, PEAK_P, PEAK_S, SUMS = 4, 4, 5, 6, 7, 8
LOSS, OUTAGE, EXCESS = range(3)  # columns of `Forest.tally`
FRESH, NEIGHBOUR, CHANGED = range(3)  # values of `Forest.stale`


def _record(**fields: str) -> np.dtype:
    names = [(name, kind) for kind, text in fields.items() for name in text.split()]
    return np.dtype(names, align=True)


# `harm` is the estimate's share of the outage cost. `unit` is set where a branch leaves a source.
# `most_a` and `most_b` are the currents allowed at its ends; `rating` bounds transfers of load.
LINE = _record(
    c16="z y_a y_b y_open_a y_open_b",
    f8="ratio rating most_a most_b harm isolation repair transfer capacity reference",
    i4="a b unit device_a device_b switchable",
)
# One bus of the unit that is being priced, in depth-first order after its source.
ROW = _record(
    c16="z y y_half load v i",
    f8="scale g_loss floor ceiling per_leaving per_entering",
    i4="bus up branch stop",
)
# A row has two nodes, its branch and then its bus, as in outages/exposure.py.
NODE = _record(f8="tripped relief restored", i4="above zone")
# A switch that could open in place of a tie; `rank` counts the switches between the two.
OPTION = _record(f8="change doubt odds", i4="bus side rank")


class Model(NamedTuple):
    line: Array
    start: Array  # with `edges`, the grid's adjacency
    edges: Array
    v_set: Array
    y_bus: Array
    unit_source: Array
    loads: Array  # [scenario, bus]: the conjugate of the power drawn
    weight: Array  # by scenario: the price of its loss
    limited: Array  # by scenario: whether the limits apply
    sign: Array  # of each of the estimate's currents: negative where loss earns money
    band: Array  # [bus, floor/ceiling]: the squared voltages that are allowed
    light: float  # a light and a heavy day's peak, relative to PEAK_P and PEAK_S
    heavy: float
    loading_share: float
    outages: bool
    transfers: bool
    coupled: bool  # what a unit can transfer depends on its neighbours' load
    rough: bool  # the estimate's outage cost is not to be trusted


class Forest(NamedTuple):
    """A radial state that exchanges update in place."""

    ties: Array  # the open switches that can close, in no order
    up: Array  # by bus: the bus and the branch that feed it, or -1 at a source
    via: Array
    flow: Array
    tally: Array  # by unit
    stale: Array


class Scratch(NamedTuple):
    rows: Array
    nodes: Array
    options: Array
    paths: Array  # [side, step]: the buses from each end of a tie up to where they meet
    row_of: Array  # by bus, valid only for those in `rows`
    marks: Array  # by bus
    region: Array  # positions in `Forest.ties`
    tally: Array
    work: Array  # all that was done; cooling by full prices that was needed; and that was wary


@strict_inner_kernel
def unit_of(line: Array, up: Array, via: Array, bus: int) -> int:
    """The unit of a bus; -1 at a source."""
    branch = -1
    while up[bus] >= 0:
        branch, bus = via[bus], up[bus]
    return line[branch].unit if branch >= 0 else -1


@strict_inner_kernel
def copy_table(source: Array, target: Array) -> None:
    for i in range(source.shape[0]):
        for k in range(source.shape[1]):
            target[i, k] = source[i, k]


@strict_inner_kernel
def copy_forest(source: Forest, target: Forest, s: Scratch) -> None:
    """Make one forest like another, which is priced."""
    for i in range(len(source.ties)):
        target.ties[i] = source.ties[i]
    for i in range(len(source.up)):
        target.up[i], target.via[i] = source.up[i], source.via[i]
    for i in range(len(source.stale)):
        target.stale[i] = FRESH
    copy_table(source.flow, target.flow)
    copy_table(source.tally, target.tally)
    s.work[0] += 6 * len(source.up)


@kernel
def sum_below(by_place: Array, up: Array) -> Array:
    """`Tree.below` for the columns of `Forest.flow`, in place and quickly."""
    for place in range(len(up) - 1, 0, -1):
        for k in range(SUMS if up[place] >= 0 else 0):
            by_place[up[place], k] += by_place[place, k]
    return by_place
