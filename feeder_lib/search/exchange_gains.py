"""What every exchange would change, period by period, in closed form.

Hold the load currents fixed. An exchange then moves the current f of the branch that opens from
one side of its loop to the other, and the loss changes by R|f|² + 2 Re(f conj(E)), where R is the
loop's resistance and E the difference of the two sides' resistive drops (Civanlar's formula).
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from feeder_lib.costs import Objective
from feeder_lib.network.grid import BASE_KVA, Array
from feeder_lib.outages import Engine
from feeder_lib.outages.exposure import PROTECTS, REPAIR, TRANSFER
from feeder_lib.support.compiling import kernel
from feeder_lib.topology import Tree, exchanges, grow

_AT_ONCE = 500_000  # buses × steps
_EXACT_OUTAGES = 3e7  # moves × buses × regimes that the outage engine assesses in about a second


class _Loops(NamedTuple):
    """The loops' sides, each a run of entries that climbs from one end of the tie."""

    start: Array  # of each side; a loop's two sides follow one another
    tie: Array  # by loop
    branch: Array  # by entry, as are the rest
    bus: Array  # the one that the branch feeds
    move: Array  # the row of the move that opens the branch; -1 if it is locked


def estimate_moves(
    objective: Objective, state: Array, edges: Array, wanted: Array | bool = True
) -> tuple[Array, Array]:
    """`Tree.moves()`, and the estimated change in cost, `[move, period]`, at least in the periods
    that are `wanted`. Limits are ignored.
    """
    tree, edges = Tree(objective.grid, state), np.asarray(edges)
    moves = tree.moves()
    if not len(moves):
        return moves, np.zeros((0, len(edges) - 1))
    loops = _loops(tree, moves)
    change = _loss_changes(objective, tree, loops, len(moves), edges)
    if objective.engine:
        change += _outage_changes(objective, tree, loops, moves, edges, wanted)
    return moves, change


def _loops(tree: Tree, moves: Array) -> _Loops:
    ties = np.unique(moves[:, 0])
    row = {(tie, branch): i for i, (tie, branch) in enumerate(moves.tolist())}
    sides = [(tie, side) for tie in ties.tolist() for side in tree.sides(tie)]
    entries = [(branch, row.get((tie, branch), -1)) for tie, side in sides for branch in side]
    branch, move = np.array(entries).T.copy()
    feeds = np.zeros(tree.grid.n_branches, np.int64)
    feeds[tree.branch[tree.up >= 0]] = tree.bus[tree.up >= 0]
    return _Loops(np.cumsum([0, *(len(s) for _, s in sides)]), ties, branch, feeds[branch], move)


def _loss_changes(
    objective: Objective, tree: Tree, loops: _Loops, count: int, edges: Array
) -> Array:
    grid, size = objective.grid, max(64, _AT_ONCE // objective.grid.n_buses)
    r, change = np.ascontiguousarray(grid.z.real), np.zeros((count, len(edges) - 1))
    for first in range(edges[0], edges[-1], size):
        steps = np.arange(first, min(first + size, edges[-1]))
        current = objective.solver.voltages(tree, first, steps[-1] + 1)[1]
        if np.isnan(current[0, 0]):
            current = _flat_currents(objective, tree, steps)
        period = edges.searchsorted(steps, "right") - 1
        _add_losses(*loops, r, current, objective.per_kw[steps] * BASE_KVA, period, change)
    return change


def _flat_currents(objective: Objective, tree: Tree, steps: Array) -> Array:
    """What the feeding branches would carry at 1 per unit; for a flow that does not settle."""
    power = bus_power(objective) @ objective.demand.factors[:, steps]
    return tree.below(power.conj() + objective.grid.y_bus[:, None])[tree.place]


def bus_power(objective: Objective) -> csr_array:
    """`[bus, row of the demand's factors]`: the complex power drawn at a factor of 1."""
    grid, demand = objective.grid, objective.demand
    shape = grid.n_buses, len(demand.factors)
    p = csr_array((grid.load_p, (grid.load_bus, demand.p_row)), shape)
    return p + 1j * csr_array((grid.load_q, (grid.load_bus, demand.q_row)), shape)


@kernel
def _add_losses(
    start: Array,
    tie: Array,
    branch: Array,
    bus: Array,
    move: Array,
    r: Array,
    current: Array,
    weight: Array,
    period: Array,
    change: Array,
) -> None:
    drop = np.empty(len(weight), np.complex128)
    for loop in range(len(tie)):
        first, middle, stop = start[2 * loop], start[2 * loop + 1], start[2 * loop + 2]
        around = r[tie[loop]]
        drop[:] = 0
        for i in range(first, stop):
            around += r[branch[i]]
            signed, f = r[branch[i]] * (2 if i >= middle else -2), current[bus[i]]
            for t in range(len(weight)):
                drop[t] += signed * f[t]
        for i in range(first, stop):
            sign, f, row = -1 if i >= middle else 1, current[bus[i]], change[move[i]]
            for t in range(len(weight) if move[i] >= 0 else 0):
                pull = around * f[t] + sign * drop[t]
                row[period[t]] += weight[t] * (f[t].real * pull.real + f[t].imag * pull.imag)


def _outage_changes(
    objective: Objective,
    tree: Tree,
    loops: _Loops,
    moves: Array,
    edges: Array,
    wanted: Array | bool,
) -> Array:
    """By the outage engine if that is quick. Otherwise as if a fault cut off just what lies
    downstream of it.
    """
    assert objective.engine
    engine, grid = objective.engine.rough, objective.grid
    regimes = list(engine.regimes(edges[0], edges[-1]))
    change = np.zeros((len(moves), len(edges) - 1))
    if not is_linear(engine) and len(moves) * grid.n_buses * len(regimes) <= _EXACT_OUTAGES:
        due = np.broadcast_to(wanted, change.shape)
        for rows in objective.batches(*change.shape):
            states = exchanges(tree.state, moves[rows])
            change[rows] = engine.costs(grow(grid, states)[0], states, edges, due[rows])
        return change - engine.costs(tree.stack, tree.state[None].copy(), edges, due[:1])
    harm, worth = outage_weights(objective, edges)
    h = linear_harm(engine, harm)
    below = tree.below(worth)[tree.place]
    for side, (first, stop) in enumerate(zip(loops.start[:-1], loops.start[1:], strict=True)):
        other = h[loops.branch[loops.start[side ^ 1] : loops.start[(side ^ 1) + 1]]].sum()
        own, moved = h[loops.branch[first:stop], None], below[loops.bus[first:stop]]
        # The branches between the tie and the opening turn around; those above it are relieved.
        turned, carried = (part.cumsum(axis=0) - part for part in (own, own * moved))
        longer = other + h[loops.tie[side // 2]] - own.sum() + 2 * turned
        move = loops.move[first:stop]
        change[move[move >= 0]] = (moved * longer - 2 * carried)[move >= 0]
    return change


def outage_weights(objective: Objective, edges: Array) -> tuple[Array, Array]:
    """`harm[branch, isolation/repair/transfer]` and `worth[bus, period]`.

    Their product is what a branch's faults cost a bus that waits so long. It is exact when the
    classes' damages are in one proportion at all durations, and all days' faults are alike.
    """
    engine, grid = objective.engine, objective.grid
    assert engine
    regimes = list(engine.regimes(edges[0], edges[-1]))
    sample = regimes[:: -(-len(regimes) // 12)]
    damage = sum(engine.damage(day) * len(days) for day, days in sample) / sum(
        len(days) for _, days in sample
    )
    by_class = np.sum(damage, axis=(0, 1))
    bounds = engine.demand.days
    steps = np.minimum(bounds[1:, None], edges[1:]) - np.maximum(bounds[:-1, None], edges[:-1])
    size = engine.load_kw * by_class[engine.load_class] / (by_class.sum() or 1.0)
    loads = csr_array(
        (size, (grid.load_bus, engine.demand.p_row)), (grid.n_buses, len(engine.exposed))
    )
    return np.sum(damage, axis=2), loads @ engine.exposed @ steps.clip(min=0)


def linear_harm(engine: Engine, harm: Array) -> Array:
    """What the faults of a branch on a loop cost the load behind it, which a tie may pick up."""
    return harm[:, TRANSFER if (engine.faults.capacity >= 0).any() else REPAIR]


def is_linear(engine: Engine) -> bool:
    """Whether each branch on a loop costs just `linear_harm` × what lies behind it."""
    return not engine._follows_load and bool((engine.faults.devices >= PROTECTS).all())
