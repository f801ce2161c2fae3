"""A lower bound on any schedule, from the network with every switch closed.

Where all power flows away from the sources, a radial state's loss is at least that of lossless
flows at the highest source voltage. No flows lose less than those of the meshed network of
resistances (Thomson's principle). And a load suffers at least the faults on its own supply path,
which are at least those on its safest path.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import splu

from feeder_lib.flow.bounds import condense
from feeder_lib.network.grid import BASE_KVA, Array, Grid
from feeder_lib.outages import Engine
from feeder_lib.outages.exposure import REPAIR, TRANSFER
from feeder_lib.scheduling.study import Study

_BLOCKS = 50  # of time, each condensed into a few groups of steps


def meshed_bound(study: Study) -> float | None:
    """None where generation, capacitors, cable charging, taps or negative prices void the bound."""
    objective, grid = study.objective, study.grid
    signed = grid.load_p, grid.load_q, objective.demand.factors, objective.per_kw, grid.z.imag
    shunts = np.r_[grid.y_bus, grid.y_end.ravel(), grid.y_open.ravel()]
    if (
        any((part < 0).any() for part in (*signed, grid.z.real, shunts.real, -shunts.imag))
        or (grid.ratio != 1).any()
    ):
        return None
    usable = grid.edge & (grid.closed | grid.switchable)
    interruption = _interruption(objective.engine, usable) if objective.engine else 0.0
    return (_loss(study, usable) + interruption) * (1 - 1e-7)


def _loss(study: Study, usable: Array) -> float:
    objective, grid = study.objective, study.grid
    n, sources, r = grid.n_buses, np.flatnonzero(grid.source), grid.z.real
    ideal = usable & (r < 1e-9 * r.max())  # taken as zero, which only lowers the bound
    joins = np.vstack(
        [grid.ends[ideal | (usable & (r == 0))], np.column_stack([sources, np.roll(sources, 1)])]
    )
    count, node = connected_components(
        coo_array((np.ones(len(joins)), joins.T), (n, n)), directed=False
    )
    free = np.flatnonzero(np.arange(count) != node[sources[0]])
    if not len(free):
        return 0.0
    lines = np.flatnonzero(usable & ~ideal & (r > 0))
    cells = node[grid.ends[lines]].ravel(), np.repeat(np.arange(len(lines)), 2)
    incidence = coo_array(
        (np.outer(r[lines] ** -0.5, [1, -1]).ravel(), cells), (count, len(lines))
    ).tocsr()[free]
    laplacian = splu((incidence @ incidence.T).tocsc())
    edges = np.unique(np.linspace(0, objective.stop, _BLOCKS + 1).astype(int))
    loads = condense(grid, objective.demand, objective.per_kw, edges)
    gather = coo_array((np.ones(n), (node, np.arange(n))), (count, n)).tocsr()[free]
    loss = sum(
        (drawn * laplacian.solve(drawn)).sum(axis=0)
        for drawn in (gather @ loads.p, gather @ loads.q)
    )
    return float(loss @ loads.per_kw) * BASE_KVA / grid.v_set[sources].max() ** 2


def _interruption(engine: Engine, usable: Array) -> float:
    grid, steps = engine.grid, np.diff(engine.demand.days)
    waits = [REPAIR, TRANSFER] if (engine.faults.capacity >= 0).any() else [REPAIR]
    total, paths = 0.0, {}
    for day, days in engine.regimes(0, engine.demand.n_steps):
        damage = engine.damage(day)[:, waits].min(axis=1) * (1 - engine.loading_share)
        if (name := hash(damage.tobytes())) not in paths:
            paths[name] = np.array([_safest(grid, usable, column) for column in damage.T])
        at_risk = engine.load_kw * (engine.exposed[:, days] @ steps[days])[engine.demand.p_row]
        total += float(at_risk @ paths[name][engine.load_class, grid.load_bus])
    return total


def _safest(grid: Grid, usable: Array, harm: Array) -> Array:
    """For each bus, the least sum of harm along a path from a source."""
    order = np.flatnonzero(usable)[np.argsort(harm[usable])]
    pairs, first = np.unique(np.sort(grid.ends[order], axis=1), axis=0, return_index=True)
    graph = coo_array((harm[order[first]], pairs.T), (grid.n_buses, grid.n_buses)).tocsr()
    return dijkstra(graph, directed=False, indices=np.flatnonzero(grid.source), min_only=True)
