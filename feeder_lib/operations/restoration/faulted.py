"""The network once a fault is isolated: what may still move, and what a state then does."""

from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from feeder_lib.costs import Objective
from feeder_lib.flow import Solver
from feeder_lib.flow.allowed import SLACK, Allowed
from feeder_lib.flow.circuit import Circuit
from feeder_lib.network import Network
from feeder_lib.network.as_filed import islands
from feeder_lib.network.grid import Array, merge_parallel
from feeder_lib.operations.restoration.isolation import Zone
from feeder_lib.operations.restoration.search import Outage
from feeder_lib.profiles.demand import Demand
from feeder_lib.topology import Tree, grow


class Faulted:
    """The network once a zone is isolated."""

    def __init__(self, objective: Objective, normal: Array, zone: Zone) -> None:
        self.zone, self.held = zone, objective.grid.out_of_phase
        out = np.array(list(zone.open_ends), np.int32)
        self.net = _parted(objective.net, out)
        self.opened = np.union1d(normal, out).astype(np.int32)
        self.grid = grid = self.net._merged.opened_at(zone.open_ends)
        self.movable = objective.grid.switchable | self.held
        self.movable[zone.branches] = False
        closed = grid.edge.copy()
        closed[self.opened] = False
        island = islands(grid, closed)
        self.dark, self.unreachable = island > 0, islands(grid, closed | self.movable) > 0
        reached = ~self.unreachable
        joins = reached.sum() - grid.source.sum() - len(np.unique(island[reached & self.dark]))
        self.meshed = bool(closed[reached[grid.ends[:, 0]]].sum() > joins)
        self.solver = Solver(grid, objective.demand, objective.allowed)

    def outage(self, demand: Demand, drawn: Array, load: Array) -> Outage:
        """What the search needs for one step. `drawn` and `load` are its figures by bus."""
        solver = Solver(self.grid, demand, self.solver.allowed)
        heads = self.grid.source[self.grid.ends].any(axis=1)  # loops carry a fault to any feeder
        return Outage(
            self._eased(solver) if self.meshed else solver,
            self.opened,
            self.movable,
            self.grid.ends[heads if self.meshed else self.zone.branches].ravel(),
            drawn,
            load,
            float(load @ self.unreachable),
            self.meshed,
            partial(self._costs, solver, load),
        )

    def _eased(self, solver: Solver) -> Solver:
        """For the screen, which sees only a tree: limits moved by as much as the loops help."""
        meshed = Circuit(self.net, self.opened, self.zone.open_ends)
        broken = Circuit(self.net, np.union1d(self.opened, meshed.chords), self.zone.open_ends)
        true, seen = (each.extremes(solver.demand) for each in (meshed, broken))
        gaps = true.v_low - seen.v_low, seen.v_high - true.v_high, seen.loading - true.loading
        return Solver(self.grid, solver.demand, solver.allowed.widened(Allowed(*gaps), room=False))

    def _costs(self, solver: Solver, load: Array, states: Array, trees: Array) -> Array:
        """Of two states that serve as much, one that sheds less wins, and then the lower loss."""
        if self.meshed:
            losses = np.array([self._meshed_loss(solver, state[state >= 0]) for state in states])
        else:
            jobs = np.arange(len(states))[:, None] * [1, 0, 0] + [0, 0, 1]
            losses, violation = solver.totals(trees, states, jobs, np.ones(1))
            losses[violation > 0] = np.inf
        if self.held.any():
            for i in np.flatnonzero((losses < np.inf) & self.held[trees[:, 1]].any(axis=1)):
                if self._turns_live_load(states[i]):
                    losses[i] = np.inf
        spared = np.append(load * ~self.dark, 0.0)
        return losses + 1e9 * (spared.sum() - spared[trees[:, 0]].sum(axis=1)).round(7)

    def _meshed_loss(self, solver: Solver, state: Array) -> float:
        worst = Circuit(self.net, state, self.zone.open_ends).extremes(solver.demand)
        over = np.concatenate(solver.allowed.excess(worst.v_low, worst.v_high, worst.loading))
        return worst.steps.loss_kw[0] if worst.settled and not (over > SLACK).any() else np.inf

    def _turns_live_load(self, state: Array) -> bool:
        """Whether a bus that never lost supply ends up behind a tie that is out of phase."""
        tree, held = Tree(self.grid, state), self.held.copy()
        held[np.setdiff1d(np.flatnonzero(held), self.opened)] = False
        behind = tree.along((held[tree.branch] & (tree.up >= 0)).astype(int)) > 0
        return bool((~self.dark[tree.bus[behind]]).any())

    def figures(self, state: Array) -> tuple[Array, Array, Array]:
        """The dark buses, and by step whether the limits hold and the extreme figures."""
        trees, count = grow(self.grid, state[None])[0], self.solver.demand.n_steps
        dark = ~np.isin(np.arange(self.grid.n_buses), trees[0, 0])
        if self.meshed:
            circuit = Circuit(self.net, state, self.zone.open_ends)
            each = circuit.figures(self.solver.demand)
            vm, loading = abs(each.voltage).T, each.loading.T
            over = np.hstack(self.solver.allowed.excess(vm, vm, loading))
            within: Any = ~(over > SLACK).any(axis=1) & ~np.isnan(each.loss_kw).any(axis=0)
            low, high = np.fmin.reduce(vm, axis=1), np.fmax.reduce(vm, axis=1)
            return dark, within, np.array([low, high, 100 * np.fmax.reduce(loading, axis=1)])
        steps = self.solver.by_step(trees, state[None].copy(), np.array([0, count]))
        within = self.solver.excess(Tree(self.grid, state), 0, count) == 0 if count > 1 else [True]
        return dark, np.array(within), np.where(np.isnan(steps.loss_kw), np.nan, steps[1:])


def _parted(net: Network, opened: Array) -> Network:
    """The network in which these branches no longer run as one with their parallel circuits."""
    lead = net._merged.lead
    if (np.bincount(lead)[lead[opened]] == 1).all():
        return net
    closed, parted = net._circuits.closed.copy(), copy(net)
    closed[opened] = False
    vars(parted)["_merged"] = merge_parallel(replace(net._circuits, closed=closed))
    return parted
