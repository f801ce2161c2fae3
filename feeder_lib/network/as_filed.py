"""What a network is like as filed, and the radial grid that a search works on in its place.

Real grids come with closed loops, with customers who are dark, with dead buses and with ties
that are out of phase. A search needs none of these: it gets the nearest radial state to set out
from, and a grid in which whatever must not move is locked.
"""

from dataclasses import replace

import numpy as np
from networkx.utils import UnionFind
from scipy.sparse import coo_array, csr_array, diags_array
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.sparse.linalg import spsolve

from feeder_lib.errors import listing
from feeder_lib.network.grid import BASE_KVA, Array, Grid

# Vector groups differ by multiples of 30 degrees, and sources of one system by a few degrees.
OUT_OF_PHASE = np.radians(10.0)
_LEAST_RESISTANCE = 1e-9  # per unit, in place of none
# How each note of `describe` begins. They are worked out again whenever a network is built.
OPENINGS = ("Meshed as filed: ", "Dark as filed: ", "Dead buses: ", "Out of phase: ")


def islands(grid: Grid, branches: Array) -> Array:
    """A number for each set of buses that these branches join. It is 0 where a source is."""
    n, sources = grid.n_buses, np.flatnonzero(grid.source)
    pairs = np.vstack([grid.ends[branches], np.c_[sources, np.full(len(sources), -1)]]) + 1
    return connected_components(_graph(pairs, n + 1), directed=False)[1][1:]


def _graph(pairs: Array, size: int) -> csr_array:
    a, b = pairs.astype(np.int32).T
    return coo_array((np.ones(len(pairs)), (a, b)), (size, size)).tocsr()


def radial_grid(grid: Grid, has_customers: Array, open_first: Array) -> Grid:
    """The grid filed in a radial state that feeds all customers who can be fed."""
    closed = _feeding_the_dark(grid, has_customers)
    island = islands(grid, closed)
    if (closed & grid.edge).sum() > grid.n_buses - grid.source.sum() - island.max():
        closed = _without_loops(_with_dead(replace(grid, closed=closed), island), closed)
    if island.any() or (closed != grid.closed).any():
        grid = _with_dead(replace(grid, closed=closed), island)
    if grid.shift.any() or np.ptp(grid.angle[grid.source]):
        held = (abs(_phase_gaps(grid)) > OUT_OF_PHASE) & grid.switchable & ~open_first
        grid = replace(grid, switchable=grid.switchable & ~held, out_of_phase=held)
    return grid


def _feeding_the_dark(grid: Grid, has_customers: Array) -> Array:
    """Which branches are closed once the fewest switches have closed to reach each customer."""
    closed, island = grid.closed.copy(), islands(grid, grid.closed)
    ties = np.flatnonzero(~closed & grid.switchable)
    joins = island[grid.ends[ties]]
    parent = breadth_first_order(_graph(joins, island.max() + 1), 0, directed=False)[1]
    tie_between = dict(zip(map(frozenset, joins.tolist()), ties.tolist(), strict=True))
    for each in np.unique(island[has_customers]).tolist():
        while (up := int(parent[each])) >= 0:
            closed[tie_between[frozenset((each, up))]] = True
            parent[each], each = -1, up
    return closed


def _without_loops(grid: Grid, closed: Array) -> Array:
    """Which branches stay closed if each loop is opened where it carries least."""
    current = abs(_flows_of_least_loss(grid, closed))
    joined, closed = UnionFind(), closed.copy()
    joined.union(*np.flatnonzero(grid.source).tolist())
    for branch in np.lexsort((-current, grid.switchable)).tolist():
        if closed[branch] and grid.edge[branch]:
            a, b = grid.ends[branch].tolist()
            closed[branch] = joined[a] != joined[b]
            joined.union(a, b)
    return closed


def _with_dead(grid: Grid, island: Array) -> Grid:
    """Each dead island hangs from a dummy source, draws nothing and cannot be switched.

    Kernels then need no special case, and buses and branches keep their indices.
    """
    dead = island > 0
    at_dead, lead = dead[grid.ends], grid.lead.copy()
    inside, source = at_dead.all(axis=1), grid.source.copy()
    source[np.unique(island, return_index=True)[1][1:]] = True
    joined, last = UnionFind(), dict[int, int]()
    for branch in np.flatnonzero(inside & grid.closed & grid.edge).tolist():
        a, b = grid.ends[branch].tolist()
        if joined[a] == joined[b]:  # a loop among dead buses is taken out of the graph
            lead[lead == branch] = last[island[a]]
        else:
            last[island[a]] = branch
        joined.union(a, b)
    return replace(
        grid,
        source=source,
        dead=dead,
        v_set=np.where(dead, grid.v_set[grid.source][0], grid.v_set),
        y_bus=grid.y_bus * ~dead,
        ratio=np.where(inside, 1.0, grid.ratio),
        y_end=grid.y_end * ~at_dead,
        y_open=grid.y_open * ~at_dead,
        switchable=grid.switchable & ~at_dead.any(axis=1),
        lead=lead,
        load_p=grid.load_p * ~dead[grid.load_bus],
        load_q=grid.load_q * ~dead[grid.load_bus],
    )


def _incidence(grid: Grid, branches: Array) -> csr_array:
    """`[branch, bus]`: 1 at the from end and -1 at the to end."""
    ends = grid.ends[branches]
    cells = np.repeat(np.arange(len(ends), dtype=np.int32), 2), ends.ravel()
    return coo_array((np.tile([1.0, -1.0], len(ends)), cells), (len(ends), grid.n_buses)).tocsr()


def _phase_gaps(grid: Grid) -> Array:
    """The angle across each branch of a radial grid without load. It is zero if that is closed."""
    tree, fed = grid.closed & grid.edge, np.flatnonzero(~grid.source)
    angle, across = grid.angle * grid.source, _incidence(grid, tree)
    if len(fed):
        angle[fed] = spsolve(across[:, fed].tocsc(), grid.shift[tree] - across @ angle)
    gap = angle[grid.ends[:, 0]] - grid.shift - angle[grid.ends[:, 1]]
    return np.angle(np.exp(1j * gap)) * ~grid.closed


def _flows_of_least_loss(grid: Grid, usable: Array) -> Array:
    """The power in each branch if all of these were closed and had resistance alone."""
    usable, fed = usable & grid.edge, np.flatnonzero(~grid.source)
    drawn = grid.y_bus.conj()
    np.add.at(drawn, grid.load_bus, grid.load_p + 1j * grid.load_q)
    np.add.at(drawn, grid.ends[usable], grid.y_end[usable].conj())
    across = _incidence(grid, usable)[:, fed]
    carried = diags_array(1 / np.maximum(grid.z.real[usable], _LEAST_RESISTANCE)) @ across
    flows = np.zeros(grid.n_branches, complex)
    if len(fed):
        flows[usable] = -(carried @ spsolve((across.T @ carried).tocsc(), drawn[fed]))
    return flows


def better_ends(grid: Grid) -> Array:
    """For each branch of a radial grid, the end at which opening it loses less.

    A cable that is open at one end still supplies its charging power at the other. That does
    most good on the side which is shorter of reactive power, so the cable should open at the end
    from which reactive power would flow into it if the loop were closed.
    """
    flows = _flows_of_least_loss(grid, grid.closed | grid.switchable)
    return np.where((flows * grid.y_end[:, 1]).real < 0, "from", "to")


def describe(given: Grid, radial: Grid, dark: Array) -> list[str]:
    """What a user should know about how the radial grid differs from the one that they gave."""
    meshed, is_dark, is_dead, out_of_phase = OPENINGS
    notes, drawn = [], np.bincount(given.load_bus, given.load_p.clip(min=0), given.n_buses)
    if len(broken := np.flatnonzero(given.closed & ~radial.closed)):
        loops = "1 loop is" if len(broken) == 1 else f"{len(broken)} loops are"
        notes.append(
            f"{meshed}{loops} closed, through branch {listing(given.branch_ids[broken])}. "
            "The state as filed is solved as it stands. Searches return radial states."
        )
    for buses, outcome in (
        (dark & ~radial.dead, "Searches return states that feed them."),
        (dark & radial.dead, "No switch can feed them, so their load is left out."),
    ):
        if buses.any():
            notes.append(
                f"{is_dark}the customers at bus {listing(given.bus_ids[buses])} "
                f"({drawn[buses].sum() * BASE_KVA:,.0f} kW) have no supply. {outcome}"
            )
    if (idle := radial.dead & ~dark).any():
        notes.append(
            f"{is_dead}no source feeds bus {listing(given.bus_ids[idle])}, where nobody draws "
            "power. They stay dead, and the switches that lead to them stay open."
        )
    if radial.out_of_phase.any():
        notes.append(
            f"{out_of_phase}branch {listing(given.branch_ids[radial.out_of_phase])} joins systems "
            "whose angles differ, and is held open. To move load across it with a short "
            "interruption, set its open_first column to 1."
        )
    return notes
