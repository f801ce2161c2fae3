"""Cut the grid at its busbars, so that the pieces' bounds add up to a bound on the whole.

The *trunk* is the way from the sources to the loops, which no switching changes. The pieces that
hang from it affect each other only through the power that they draw from it and the voltage that
it gives them. Both are given a price, which each piece pays and the trunk gets back.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from feeder_lib.costs import Objective
from feeder_lib.network.grid import BASE_KVA, Array, Grid
from feeder_lib.outages import Engine
from feeder_lib.outages.exposure import PROTECTS
from feeder_lib.search.proof.piece import Busbar, Piece
from feeder_lib.topology import Tree

_LARGEST_TRUNK = 1e7  # buses × steps


def split(objective: Objective, edges: Array, path: Array) -> tuple[list[Piece], float]:
    """The pieces, and what to add to their bounds. Prices are taken at an admissible path."""
    trunk, pieces, bars = _cut(objective, edges)
    if trunk is None:
        return pieces, 0.0
    fed = np.flatnonzero(bars >= 0)
    coupled, rest = _couple(trunk, [pieces[i] for i in fed], bars[fed], path)
    for i, piece in zip(fed, coupled, strict=True):
        pieces[i] = piece
    return pieces, rest + float(trunk.outages(trunk.grid.filed[None]).sum())


def uncoupled(objective: Objective, edges: Array) -> list[Piece]:
    """The same pieces without their prices: enough to count their states."""
    return _cut(objective, edges)[1]


def _cut(objective: Objective, edges: Array) -> tuple[Piece | None, list[Piece], Array]:
    """The trunk, the pieces, and the trunk's bus that each hangs from; -1 for the sources.

    Where the pieces' costs would not add up, the whole grid is the only piece.
    """
    whole, cuts = Piece.whole(objective, edges), _Cuts(objective.grid)
    small = cuts.on_trunk.sum() * objective.demand.n_steps <= _LARGEST_TRUNK
    if not small or (whole.engine and not cuts.keep_faults_apart(whole.engine)):
        return None, [whole], np.array([-1])
    whole = _without_idle_branches(whole, cuts.idle)
    pieces = [_hanging(whole, cuts, branches) for branches, _ in cuts.pieces]
    bars = np.array([cuts.on_trunk[:top].sum() if top >= 0 else -1 for _, top in cuts.pieces], int)
    return _take(whole, np.flatnonzero(cuts.on_trunk), cuts.trunk), pieces, bars


class _Cuts:
    """The trunk's buses and branches; and each piece's branches, with the bus that it hangs from.

    A busbar's sections, which are joined for good without impedance, count as their `top` bus.
    Pieces that hang from sources have -1 for it. Those that cannot be switched are gathered.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid, tree = grid, Tree(grid, grid.filed)
        moves = tree.moves()
        ties = np.unique(moves[:, 0])
        self.idle = np.setdiff1d(grid.filed, ties)
        looped = np.zeros(grid.n_branches, bool)
        looped[[branch for tie in ties for branch in (tie, *tree.loop(tie))]] = True
        self.coupler = looped & (grid.z == 0) & (grid.ratio == 1) & ~grid.y_end.any(axis=1)
        self.coupler[moves] = False
        looped &= ~self.coupler
        fed = tree.up >= 0
        rigid = tree.along(1 * (looped[tree.branch] & fed)) == 0
        at_loop = np.isin(np.arange(grid.n_buses), grid.ends[looped]) & rigid[tree.place]
        on_trunk = (tree.below(1 * at_loop) > 0) | ~fed
        self.on_trunk, self.trunk = on_trunk[tree.place], np.sort(tree.branch[on_trunk & fed])
        self.top, self.feeds = np.arange(grid.n_buses), np.full(grid.n_buses, -1)
        self.feeds[tree.bus] = tree.branch
        for place in np.flatnonzero(on_trunk & fed & self.coupler[tree.branch]):
            self.top[tree.bus[place]] = self.top[tree.bus[tree.up[place]]]
        others = np.setdiff1d(np.flatnonzero(grid.edge), np.r_[self.trunk, self.idle])
        self.pieces = self._pieces(others, ties)

    def _pieces(self, branches: Array, ties: Array) -> list[tuple[Array, int]]:
        grid, ends, n = self.grid, self.grid.ends[branches], self.grid.n_buses
        row, end = np.nonzero(~self.on_trunk[ends])
        size = n + len(branches)
        graph = coo_array((np.ones(len(row)), (ends[row, end], n + row)), (size, size))
        label = connected_components(graph, directed=False)[1][n:]
        row, end = np.nonzero(self.on_trunk[ends])
        top, tops = np.empty(size, int), self.top[ends[row, end]]
        top[label[row]] = np.where(grid.source[tops], -1, tops)
        switched = np.isin(label, label[np.isin(branches, ties)])
        name = np.where(switched, label, -2 - top[label])
        return [(branches[name == each], top[label[name == each][0]]) for each in np.unique(name)]

    def keep_faults_apart(self, engine: Engine) -> bool:
        """Whether what each branch's faults cost is the same however other pieces are switched."""
        grid, faults = self.grid, engine.faults
        roots = [np.unique(grid.ends[own][self.on_trunk[grid.ends[own]]]) for own, _ in self.pieces]
        transfers = (faults.capacity >= 0).any()
        if not transfers and all(len(buses) == 1 for buses in roots):
            return True
        busbars = np.isin(self.top, self.top[np.concatenate([np.empty(0, int), *roots])])
        leaving = busbars[grid.ends] & (
            self.feeds[grid.ends] != np.arange(grid.n_branches)[:, None]
        )
        couplers = self.trunk[self.coupler[self.trunk]]
        leaving[np.r_[couplers, self.idle]] = leaving[~grid.edge] = False
        rated = transfers and np.isfinite(grid.i_max[couplers]).any()
        return not (
            rated or faults.rate[couplers].any() or (faults.devices[leaving] < PROTECTS).any()
        )


def _without_idle_branches(whole: Piece, idle: Array) -> Piece:
    """A branch that never closes may be live from one end. It then counts as that bus's shunt."""
    grid, hanging = whole.grid, np.zeros(whole.grid.n_buses, complex)
    np.add.at(hanging, grid.ends[idle], grid.y_open[idle])
    return replace(whole, grid=replace(grid, y_bus=grid.y_bus + hanging), g_bus=hanging.real)


def _take(whole: Piece, buses: Array, branches: Array) -> Piece:
    engine = whole.engine
    if engine:
        own = np.isin(whole.branches, branches)
        engine = replace(engine, faults=replace(engine.faults, rate=engine.faults.rate * own))
    return replace(
        whole,
        grid=whole.grid.take(buses, branches),
        branches=branches,
        demand=whole.demand.take(np.isin(whole.grid.load_bus, buses)),
        allowed=whole.allowed.take(buses, branches),
        g_bus=whole.g_bus[buses],
        engine=engine,
        objective=None,
        halved=[],
        work=np.zeros(1),
    )


def _hanging(whole: Piece, cuts: _Cuts, branches: Array) -> Piece:
    """A piece whose roots are the trunk's buses. Their own loads stay with the trunk."""
    buses = np.unique(whole.grid.ends[branches])
    piece, roots, top = _take(whole, buses, branches), cuts.on_trunk[buses], cuts.top[buses]
    own = ~roots[piece.grid.load_bus]
    grid = replace(
        piece.grid,
        source=roots,
        v_set=np.where(whole.grid.source[top], whole.grid.v_set[top], 1.0),
        load_p=piece.grid.load_p * own,
        load_q=piece.grid.load_q * own,
    )
    return replace(piece, grid=grid)


def _couple(
    trunk: Piece, pieces: list[Piece], bars: Array, path: Array
) -> tuple[list[Piece], float]:
    """The pieces with their busbars' prices, and the trunk's own bound at those prices."""
    steps, weight = trunk.demand.n_steps, trunk.per_kw * BASE_KVA
    at_sources = (trunk.g_bus * trunk.grid.v_set**2)[trunk.grid.source].sum() * weight.sum()
    if not len(trunk.branches):
        return pieces, float(at_sources)
    loads = np.array([_total_load(piece) for piece in pieces]).reshape(len(pieces), steps)
    beyond = [piece.beyond_loads() for piece in pieces]
    drawn, every = np.repeat(trunk.loads(slice(None))[:, :, None], 2, axis=2), np.arange(steps)
    for bar, load, more in zip(bars, loads, beyond, strict=True):
        drawn[:, bar] += load[:, None] + more
    state, jobs = trunk.grid.filed[None], np.column_stack([0 * every, every])
    bands = trunk.enclosed(state, jobs, drawn, every, bands=True)[1]
    for _ in range(2):  # the pieces' flows give the busbars' voltages, and those better flows
        figures = np.array([_at_roots(piece, path) for piece in pieces]).reshape(
            len(pieces), 3, steps
        )
        power, pull = figures[:, 0] + 1j * figures[:, 1], -figures[:, 2]
        bound, at_bars = _loaded(trunk, bars, power).along(state.repeat(len(path), 0), bars, pull)
        voltage, price_p, price_q = at_bars[2:5]
        for i, (bar, more) in enumerate(zip(bars, beyond, strict=True)):
            ranges = *bands[:, bar].T, more[:, 0].real, more[:, 0].imag
            busbar = Busbar(price_p[i], price_q[i], pull[i], voltage[i], *ranges)
            pieces[i] = replace(pieces[i], busbar=busbar)
    refund = price_p * (power - loads).real + price_q * (power - loads).imag
    return pieces, float(at_sources + bound.sum() - refund.sum(axis=0) @ weight)


def _total_load(piece: Piece) -> Array:
    demand = piece.demand
    reactive = replace(demand, p_row=demand.q_row).total(piece.grid.load_q)
    return demand.total(piece.grid.load_p) + 1j * reactive


def _at_roots(piece: Piece, path: Array) -> Array:
    """By step: the active and reactive power that a piece draws, and its slope in the voltage."""
    roots = np.flatnonzero(piece.grid.source)
    figures = piece.along(piece.local(path), roots, np.zeros((len(roots), piece.demand.n_steps)))[1]
    return figures[[0, 1, 5]].sum(axis=1)


def _loaded(trunk: Piece, bars: Array, power: Array) -> Piece:
    """The trunk with one more load at each of these buses, of `power[load, step]`."""
    grid, demand, ones = trunk.grid, trunk.demand, np.ones(len(bars))
    order = np.argsort(bus := np.r_[grid.load_bus, bars], kind="stable")
    rows = len(demand.factors) + np.arange(len(bars))
    grid = replace(
        grid,
        load_bus=bus[order].astype(np.int32),
        load_p=np.r_[grid.load_p, ones][order],
        load_q=np.r_[grid.load_q, ones][order],
    )
    demand = replace(
        demand,
        factors=np.vstack([demand.factors, power.real, power.imag]),
        p_row=np.r_[demand.p_row, rows][order].astype(np.int32),
        q_row=np.r_[demand.q_row, rows + len(bars)][order].astype(np.int32),
    )
    return replace(trunk, grid=grid, demand=demand)
