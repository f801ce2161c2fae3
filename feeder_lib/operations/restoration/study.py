"""The faults of one normal state: each isolated, and restored at the steps that are tested."""

from collections.abc import Iterable, Iterator
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from feeder_lib.costs import Objective
from feeder_lib.errors import ConvergenceError, listing, require_number
from feeder_lib.flow.allowed import ROOM_LOADING, ROOM_PU, SLACK, Allowed
from feeder_lib.flow.circuit import Circuit
from feeder_lib.network import Network
from feeder_lib.network.grid import BASE_KVA, Array, base_amperes
from feeder_lib.operations.restoration.faulted import Faulted
from feeder_lib.operations.restoration.isolation import Switchgear, Zone
from feeder_lib.operations.restoration.search import SAME, Answer, best_restoration
from feeder_lib.operations.restoration.stress import stress_steps
from feeder_lib.topology import Tree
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
        objective = objective.on_equivalent(opened)
        net, grid = objective.net, objective.grid
        require_parallel_closed(net._merged, opened)
        self.net, self.opened, self.most = net, opened, max_operations
        self.profiles, self.steps = objective.profiles, steps or stress_steps(objective)
        self.objective = objective.at(np.array(list(self.steps)))
        self.switchgear = Switchgear(net, opened)
        switches = (grid.switchable | grid.out_of_phase).sum()
        width = max(_LEAST_STATES, _WORK / max(grid.n_buses, 64) / np.sqrt(len(self.steps)))
        normal = Circuit(net, opened)
        whole = max(width, _WHOLE_WORK / grid.n_buses * (switches <= _FEW_SWITCHES))
        effort = require_number("effort", effort, 0.01, 1e4)
        self.width, self.meshed_width = (max(16, int(each * effort)) for each in (whole, width))

        demand, given = self.objective.demand, net._merged
        self._demands = [demand.at(np.array([step])) for step in range(demand.n_steps)]
        p = given.load_p[:, None] * demand.factors[demand.p_row]
        q = given.load_q[:, None] * demand.factors[demand.q_row]
        self.drawn, self.load, self.generation = map(
            self._by_bus, (p + 1j * q, p.clip(min=0), (-p).clip(min=0))
        )
        self.live = ~normal.dark
        self.notes = [*objective.notes, *self.switchgear.notes, *normal.notes, *self._assumed()]
        self.allowed = self._excusing(normal, self._limits(emergency_percent))
        self.objective = self.objective.with_allowed(self.allowed)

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
        fault = Faulted(self.objective, self.opened, zone)
        lost = self.load @ fault.dark
        worst, worst_step = None, 0
        untested, extremes = np.argsort(-lost, kind="stable").tolist(), []
        while untested:
            step = untested[0]
            # A step matters only if it is worse than the worst so far.
            enough = worst.unserved - 100 * SAME if worst else 0
            outage = fault.outage(self._demands[step], self.drawn[step], self.load[step])
            width = self.meshed_width if fault.meshed else self.width
            answer = best_restoration(outage, self.most, width, enough)
            if worst is None or answer.severity > worst.severity:
                worst, worst_step = answer, step
            dark, within, by_step = fault.figures(answer.opened)
            no_worse = within & (self.load @ dark <= worst.unserved + SAME)
            settled = [each for each in untested if each == step or no_worse[each]]
            extremes.append(by_step[:, settled])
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
