"""The faults of one normal state: each isolated, and restored at the steps that are tested."""

from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import replace
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from feeder_lib.costs import Objective
from feeder_lib.errors import ConvergenceError, listing, require_number
from feeder_lib.flow import Solver
from feeder_lib.flow.allowed import ROOM_LOADING, ROOM_PU, SLACK, Allowed
from feeder_lib.flow.circuit import Circuit
from feeder_lib.network import Network
from feeder_lib.network.as_filed import islands
from feeder_lib.network.grid import BASE_KVA, Array, base_amperes, merge_parallel
from feeder_lib.operations.restoration.isolation import Switchgear, Zone
from feeder_lib.operations.restoration.search import SAME, Answer, Outage, best_restoration
from feeder_lib.operations.restoration.stress import stress_steps
from feeder_lib.topology import Tree, grow
from feeder_lib.topology.trees import require_parallel_closed

# The work of the search for each number of operations, in states × buses. A network with few
# switches can be searched to the end, and gets what that takes.
_WORK, _LEAST_STATES = 80_000, 200
_FEW_SWITCHES, _WHOLE_WORK = 50, 7_000_000


class Case(NamedTuple):
    """One fault and its restoration at the worst of the steps."""

    failed: Array
    zone: Zone
    net: Network  # with a failed parallel circuit parted from its twins
    isolated: Array  # the state
    answer: Answer
    step: int  # among those that are tested
    figures: dict[str, float]  # a row of `Contingencies.faults`


class FaultStudy:
    """A normal state under an objective's loads and limits.

    `steps` are those to test, each with its reason; by default those of `stress_steps`.
    """

    FIGURES: ClassVar[dict[str, type]] = {
        **dict.fromkeys(("lost_kw", "restored_kw", "unserved_kw"), float),
        "operations": int,
        **dict.fromkeys(("loading_percent", "v_min_pu", "v_max_pu"), float),
        **dict.fromkeys(("shed_kw", "unreachable_kw", "generation_off_kw"), float),
        **dict.fromkeys(("within_limits", "proved"), bool),
    }

    def __init__(
        self,
        objective: Objective,
        opened: Array,
        max_operations: int | None = 5,
        emergency_percent: float | None = None,
        effort: float = 1.0,
        steps: dict[int, str] | None = None,
    ) -> None:
        if max_operations is not None:
            max_operations = int(require_number("max_operations", max_operations, whole=True))
        net, grid = objective.net, objective.grid
        require_parallel_closed(net._merged, opened)
        self.net, self.opened, self.most = net, opened, max_operations
        self.profiles, self.steps = objective.profiles, steps or stress_steps(objective)
        self.objective = objective.at(np.array(list(self.steps)))
        self.switchgear = Switchgear(net, opened)
        self.movable = grid.switchable | grid.out_of_phase
        width = max(_LEAST_STATES, _WORK / grid.n_buses / np.sqrt(len(self.steps)))
        if self.movable.sum() <= _FEW_SWITCHES:
            width = max(width, _WHOLE_WORK / grid.n_buses)
        self.width = max(16, int(width * require_number("effort", effort, 0.01, 1e4)))

        demand, given = self.objective.demand, net._merged
        self._demands = [demand.at(np.array([step])) for step in range(demand.n_steps)]
        p = given.load_p[:, None] * demand.factors[demand.p_row]
        q = given.load_q[:, None] * demand.factors[demand.q_row]
        self.drawn, self.load, self.generation = map(
            self._by_bus, (p + 1j * q, p.clip(min=0), (-p).clip(min=0))
        )
        normal = Circuit(net, opened)
        self.live = ~normal.dark
        self.notes = [*objective.notes, *self.switchgear.notes, *normal.notes, *self._assumed()]
        self.allowed = self._excusing(normal, self._limits(emergency_percent))

    def time(self, step: int) -> pd.Timestamp:
        """When one of the tested steps begins. There must be profiles."""
        assert self.profiles
        return self.profiles.times[list(self.steps)[step]]

    def times(self) -> pd.DataFrame:
        """The tested steps, each with its reason and the network's load and generation."""
        columns = {
            "reason": list(self.steps.values()),
            "load_kw": self.load.sum(axis=1) * BASE_KVA,
            "generation_kw": self.generation.sum(axis=1) * BASE_KVA,
        }
        return pd.DataFrame(columns, pd.Index(map(self.time, range(len(self.steps))), name="time"))

    def _assumed(self) -> Iterator[str]:
        if self.profiles:
            times = (f"{time} ({reason})" for time, reason in self.times()["reason"].items())
            yield f"Tested at these times, each with its own switching: {'; '.join(times)}."
        if self.generation.any():
            yield (
                "Generation runs at full output wherever there is supply, and nowhere else. It is "
                "not curtailed, and it feeds no island."
            )
        if (dark := self.load.max(axis=0) * ~self.live).any():
            yield (
                f"The customers at bus {listing(self.net._grid.bus_ids[dark > 0])} have no supply "
                "even before the fault. Their load counts as lost, and is restored with the rest."
            )
        if not np.isfinite(self.net._grid.i_max).any():
            yield "No branch has a rating, so only voltages limit what is restored."
        yield "Loads come back as they were: the extra demand after a long outage is not counted."

    def _by_bus(self, by_load: Array) -> Array:
        """`[step, bus]`. Buses that no switch can ever feed count for nothing."""
        grid = self.net._grid
        total = np.zeros((grid.n_buses, by_load.shape[1]), by_load.dtype)
        np.add.at(total, grid.load_bus, by_load)
        return np.ascontiguousarray(total.T * ~grid.dead)

    def _limits(self, emergency_percent: float | None) -> Allowed:
        allowed, grid = self.objective.allowed, self.net._circuits
        if emergency_percent is None:
            return allowed
        percent = require_number("emergency_percent (such as 120)", emergency_percent, 2)
        self.notes.append(
            f"Until the repair, a branch may carry {percent:g}% of its rating. A switch that has a "
            "rating of its own keeps it."
        )
        amperes = grid.i_max * base_amperes(grid.base_kv[grid.ends[:, 1]])
        of_switch = self.net._branches["switch_i_max_a"].to_numpy(float) / amperes
        return allowed._replace(loading=np.fmax(allowed.loading, np.fmin(percent / 100, of_switch)))

    def _excusing(self, normal: Circuit, allowed: Allowed) -> Allowed:
        worst = normal.extremes(self.objective.demand)
        if not worst.settled:
            raise ConvergenceError(
                f"{self.net.name}: the power flow does not converge even without a fault. Check "
                "that powers are in kW, impedances in ohms and voltages in kV."
            )
        excess = allowed.excess(worst.v_low, worst.v_high, worst.loading)
        if broken := sum(int((over > SLACK).sum()) for over in excess):
            self.notes.append(
                f"The normal state already breaks {broken:,} limit{'s' * (broken > 1)}. After a "
                "fault, each of these may be as far out as it is without one, plus "
                f"{100 * ROOM_LOADING:g} points of loading or {ROOM_PU:g} pu."
            )
        lead = self.net._merged.lead  # parallel circuits are held to one limit
        np.fmax.at(excess.loading, lead, excess.loading.copy())
        return allowed.widened(excess._replace(loading=excess.loading[lead]))

    def case(self, failed: Iterable[int]) -> Case:
        """Isolate these branches, and restore at each step. The worst step stands for all."""
        failed = np.array(list(failed), np.int32)
        zone = self.switchgear.isolate(failed.tolist())
        fault = _Fault(self, zone)
        lost = self.load @ fault.dark
        worst, worst_step = None, 0
        untested, extremes = np.argsort(-lost, kind="stable").tolist(), []
        while untested:
            step = untested[0]
            # A step matters only if it is worse than the worst so far.
            enough = worst.unserved - 100 * SAME if worst else 0
            answer = best_restoration(fault.outage(step), self.most, self.width, enough)
            if worst is None or answer.severity > worst.severity:
                worst, worst_step = answer, step
            dark, within, figures = fault.figures(answer.opened)
            no_worse = within & (self.load @ dark <= worst.unserved + SAME)
            settled = [each for each in untested if each == step or no_worse[each]]
            extremes.append(figures[:, settled])
            untested = [each for each in untested if each not in settled]
        assert worst is not None
        dark = Tree(fault.grid, worst.opened).place < 0
        load, (low, high, loading) = self.load[worst_step] * BASE_KVA, np.hstack(extremes)
        figures = {
            "lost_kw": load @ fault.dark,
            "restored_kw": max(load @ fault.dark - load @ dark, 0.0),
            "unserved_kw": load @ dark,
            "operations": worst.operations,
            "loading_percent": np.fmax.reduce(loading),
            "v_min_pu": np.fmin.reduce(low),
            "v_max_pu": np.fmax.reduce(high),
            "shed_kw": load @ (dark & ~fault.dark),
            "unreachable_kw": load @ fault.unreachable,
            "generation_off_kw": self.generation[worst_step] @ dark * BASE_KVA,
            "within_limits": worst.within_limits,
            "proved": worst.proved,
        }
        return Case(failed, zone, fault.net, fault.opened, worst, worst_step, figures)


class _Fault:
    """The network once a zone is isolated."""

    def __init__(self, study: FaultStudy, zone: Zone) -> None:
        self.study, self.zone = study, zone
        out = np.array(list(zone.open_ends), np.int32)
        self.net, self.opened = _parted(study.net, out), np.union1d(study.opened, out)
        self.opened = self.opened.astype(np.int32)
        self.grid = grid = self.net._merged.opened_at(zone.open_ends)
        self.movable = study.movable.copy()
        self.movable[zone.branches] = False
        closed = grid.edge.copy()
        closed[self.opened] = False
        island = islands(grid, closed)
        self.dark, self.unreachable = island > 0, islands(grid, closed | self.movable) > 0
        reached = ~self.unreachable
        joins = reached.sum() - grid.source.sum() - len(np.unique(island[reached & self.dark]))
        self.meshed = bool(closed[reached[grid.ends[:, 0]]].sum() > joins)
        self.solver = Solver(grid, study.objective.demand, study.allowed)

    def outage(self, step: int) -> Outage:
        study = self.study
        solver = Solver(self.grid, study._demands[step], study.allowed)
        return Outage(
            solver,
            self.opened,
            self.movable,
            self.grid.ends[self.zone.branches].ravel(),
            study.drawn[step],
            study.load[step],
            float(study.load[step] @ self.unreachable),
            self.meshed,
            partial(self._costs, solver, study.load[step]),
        )

    def _costs(self, solver: Solver, load: Array, states: Array, trees: Array) -> Array:
        """Of two states that serve as much, one that sheds less wins, and then the lower loss."""
        if self.meshed:
            losses = np.array([self._meshed_loss(solver, state[state >= 0]) for state in states])
        else:
            jobs = np.arange(len(states))[:, None] * [1, 0, 0] + [0, 0, 1]
            losses, violation = solver.totals(trees, states, jobs, np.ones(1))
            losses[violation > 0] = np.inf
        if (held := self.study.objective.grid.out_of_phase).any():
            for i in np.flatnonzero((losses < np.inf) & held[trees[:, 1]].any(axis=1)):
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
        tree, held = Tree(self.grid, state), self.study.objective.grid.out_of_phase.copy()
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
            within = ~(over > SLACK).any(axis=1) & ~np.isnan(each.loss_kw).any(axis=0)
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
