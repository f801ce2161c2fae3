"""Interruption costs that no state can go below, for proofs."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from feeder_lib.network.grid import Array
from feeder_lib.outages.engine import Engine
from feeder_lib.outages.exposure import REPAIR, TRANSFER


def at_best(engine: Engine) -> Engine:
    """An engine that is never dearer, and need not assess each day: every transfer fits, and the
    share of the failures that follows the loading is left out.
    """
    grid, faults, damages = engine.grid, engine.faults, engine.damages
    if not engine._follows_load or (damages[:, :, TRANSFER] > damages[:, :, REPAIR]).any():
        return engine
    capacity = np.where(faults.capacity >= 0, np.inf, faults.capacity)
    return replace(
        engine,
        grid=replace(grid, i_max=np.full(grid.n_branches, np.inf)),
        faults=replace(faults, rate=faults.rate * (1 - engine.loading_share), capacity=capacity),
        loading_share=0.0,
    )


class SafestPaths:
    """A load suffers at least the faults on its own supply path, and so those on the safest."""

    def __init__(self, engine: Engine, edges: Array) -> None:
        self.grid = grid = engine.grid
        waits = [REPAIR, TRANSFER] if (engine.faults.capacity >= 0).any() else [REPAIR]
        harms = engine.damages[:, :, waits].min(axis=2) * (1 - engine.loading_share)
        day = np.repeat(np.arange(len(engine.weather)), np.diff(engine.demand.days))
        self.cases = []  # each branch's harm, and the kW-years at risk by bus and period
        for weather, by_class in enumerate(harms):
            exposed = engine.exposed[:, day] * (engine.weather[day] == weather)
            by_period = np.add.reduceat(exposed, edges[:-1], axis=1)
            for kind, harm in enumerate(by_class.T):
                size = engine.load_kw * (engine.load_class == kind)
                loads = csr_array(
                    (size, (grid.load_bus, engine.demand.p_row)), (grid.n_buses, len(exposed))
                )
                self.cases.append((harm, loads @ by_period))

    def __call__(self, feeding: Array) -> Array:
        """`[set, period]`, where `feeding[set, branch, end]` says if a branch may feed that end."""
        grid, n, sets = self.grid, self.grid.n_buses, len(feeding)
        row, branch, end = np.nonzero(feeding)
        tail, head = row * n + grid.ends[branch, 1 - end], row * n + grid.ends[branch, end]
        order = np.argsort(tail, kind="stable")
        starts = tail[order].searchsorted(np.arange(sets * n + 1))
        sources, total = np.flatnonzero(np.tile(grid.source, sets)), 0
        for harm, at_risk in self.cases:
            graph = csr_array((harm[branch[order]], head[order], starts), (sets * n, sets * n))
            total += dijkstra(graph, indices=sources, min_only=True).reshape(sets, n) @ at_risk
        return np.asarray(total)
