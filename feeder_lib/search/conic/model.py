"""Mahdavi's branch-flow model (eqs. 16 to 23), written for each direction of each branch.

The paper has one binary for a branch, and counts the closed ones (eq. 12), which does not ensure a
tree. Here each bus chooses the arc that feeds it, and an arc has its own copy of the voltage at
each end, which is zero unless it is in use. That replaces the slack of eqs. (19) and (23), and
makes eq. (20) a perspective cone: the same at whole numbers, and far tighter between them.

Every admissible state, with its AC flow, satisfies all that is written here. The converse need
not hold: `branch_and_cut` prices each state and enforces the cones.
"""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pyscipopt import Model, quicksum

from feeder_lib.costs import Objective
from feeder_lib.errors import InputError
from feeder_lib.network.grid import BASE_KVA, Array
from feeder_lib.search.conic.arcs import Arcs, bounds_of, largest_shunts, times
from feeder_lib.search.conic.load_levels import Exposure, exposure_of, levels_of

_ROOM = 1e-5  # on every bound of a squared voltage, so that no rounding in SCIP can cross it
_HUGE = 1e6  # a larger bound would do the solver's arithmetic more harm than good
_TINY = 1e-2  # and so would a smaller one, on a squared current


class _Flow(NamedTuple):
    """In an arc: active and reactive power at each end, and squared voltages and current."""

    sent: tuple[Any, Any]
    arriving: tuple[Any, Any]
    tail_v: Any
    head_v: Any
    current: Any


class ConicModel:
    """A SCIP model whose objective is that of `objective`, divided by `unit`.

    `used[arc]` are the binaries. Each row of `cones` is (p, q, u, i), for p² + q² ≤ u × i: the
    power that enters an arc's series impedance, and the squared voltage and current there.
    Building it raises TimeoutError once `time.monotonic()` is past the deadline.
    """

    def __init__(self, objective: Objective, max_levels: int, unit: float, deadline: float) -> None:
        self.scip, self.grid, self.arcs = Model(), objective.grid, Arcs(objective.grid)
        self.scip.hideOutput()
        self.cones: list[tuple[Any, ...]] = []
        levels, allowed, grid = levels_of(objective, max_levels), objective.allowed, self.grid
        band = np.where(grid.source | grid.dead, grid.v_set, [allowed.v_min, allowed.v_max]) ** 2
        self.low, high = (band[0] - _ROOM).clip(min=0), band[1] + _ROOM
        self.rated = np.column_stack([grid.i_max_from, grid.i_max]) * allowed.loading[:, None]
        bounds = bounds_of(self.arcs, levels.loads, levels.largest, self.low, high, self.rated)
        self.bounds = bounds._replace(
            tail_v=bounds.tail_v + _ROOM, head_v=bounds.head_v + 2 * _ROOM
        )
        # The model's unit of power keeps flows near 1, on a network of any size.
        drawn = levels.largest + largest_shunts(self.grid)
        self.base = float(drawn[~self.grid.source].sum() / np.sqrt(len(drawn))) or 1.0
        self.used = [self.scip.addVar(vtype="B") for _ in range(len(self.arcs))]
        self._radial()
        per_loss = levels.per_kw * BASE_KVA * self.base / unit
        rewarded = np.outer(per_loss, self.arcs.z.real).min(axis=0) < 0
        if np.isinf(self.bounds.current[rewarded]).any():
            raise InputError(
                "Negative energy prices or resistances reward current, so the conic model needs a "
                "limit that bounds it. Give v_min_pu above zero and a finite v_max_pu, or use the "
                "method 'auto'."
            )
        costs = []
        for level, price in enumerate(per_loss.tolist()):
            if time.monotonic() > deadline:
                raise TimeoutError
            costs.append(price * self._level(level, levels.loads[:, level] / self.base))
        # Roughly what each cone's current costs, as a guide to which cuts matter.
        self.worth = np.outer(
            per_loss.clip(min=abs(per_loss).mean() or 1.0),
            self.arcs.z.real.clip(min=0.1 * abs(self.arcs.z).mean()) * self.base,
        ).ravel()
        self.scip.setObjective(quicksum(costs) + self._outages(exposure_of(objective), unit))

    def _sum(self, terms: Sequence[Any], arcs: list[int]) -> Any:
        return quicksum(terms[a] for a in arcs)

    def _at_least(self, term: Any, factor: Any, share: Any, *, seldom: bool = False) -> None:
        """term ≥ factor × share. One that `seldom` binds stays out of the LP until it is broken."""
        if abs(factor) < _HUGE:
            self.scip.addCons(term >= float(factor) * share, initial=not seldom, removable=seldom)

    def _radial(self) -> None:
        """One arc feeds each bus, and a branch is used one way at most."""
        grid, arcs = self.grid, self.arcs
        for bus in np.flatnonzero(~grid.source):
            self.scip.addCons(self._sum(self.used, arcs.into[bus]) == 1)
        for branch in np.unique(arcs.branch):
            closed = self._sum(self.used, np.flatnonzero(arcs.branch == branch).tolist())
            self.scip.addCons(closed <= 1 if grid.switchable[branch] else closed == 1)

    def _arc(self, a: int, level: int, most_load: complex) -> _Flow:
        """Add an arc's flow at one level. `most_load` is all that it could feed."""
        arcs, bounds, used = self.arcs, self.bounds, self.used[a]
        z, most = complex(arcs.z[a] * self.base), max(bounds.current[a] / self.base**2, _TINY)
        p, q = self.scip.addVar(lb=None), self.scip.addVar(lb=None)
        u, i = self.scip.addVar(), self.scip.addVar(ub=most if most < 1e12 else None)
        w = u - 2 * (z.real * p + z.imag * q) + abs(z) ** 2 * i  # eq. (19)
        arriving = p - z.real * i, q - z.imag * i
        flow = _Flow((p, q), arriving, u / float(arcs.at_tail[a]), w / float(arcs.at_head[a]), i)
        self.cones.append((p, q, u, i))

        u_most = arcs.at_tail[a] * bounds.tail_v[a, level]
        if self.grid.source[arcs.tail[a]]:
            self.scip.addCons(flow.tail_v == float(self.grid.v_set[arcs.tail[a]]) ** 2 * used)
        else:
            self._at_least(flow.tail_v, self.low[arcs.tail[a]], used, seldom=True)
            self._at_least(-u, -u_most, used)
        self._at_least(flow.head_v, self.low[arcs.head[a]], used)  # eq. (21)
        self._at_least(-flow.head_v, -bounds.head_v[a, level], used, seldom=True)
        apparent, least = np.sqrt(times(most, u_most)), bounds.arriving[a, level] / self.base
        for k, power in enumerate(flow.sent):
            self._at_least(arriving[k], least[k], used)
            self._at_least(-power, -apparent, used, seldom=True)
            if least[k] < -apparent:
                self._at_least(power, -apparent, used)
        self._rating(a, (u, p, q), (w, *arriving), i)

        # A few planes that touch the cone at likely flows save the solver many rounds of cuts.
        small = complex(*least.clip(min=0)) or most_load / 20
        for t in [1] if abs(most_load - small) <= 0.1 * abs(most_load) else [1 / 6, 1 / 2, 5 / 6]:
            if abs(s := small ** (1 - t) * most_load**t / 0.95) > 1e-3:
                plane = 2 * (s.real * p + s.imag * q) - abs(s) ** 2 * u
                self.scip.addCons(i >= plane, removable=True)
        return flow

    def _level(self, level: int, loads: Array) -> Any:
        """Add the flow at one load level, and return its loss."""
        grid, arcs, bounds, base = self.grid, self.arcs, self.bounds, self.base
        most = -arcs.least_below(-abs(np.column_stack([loads.real, loads.imag])))
        flows = [self._arc(a, level, complex(*most[a])) for a in range(len(arcs))]
        sent, arriving, tail_v, head_v, current = zip(*flows, strict=True)
        loss = [r * i for r, i in zip((arcs.z.real * base).tolist(), current, strict=True)]
        for bus in range(grid.n_buses):
            taken = self._shunts(bus, tail_v, head_v)
            loss.append(taken[0] - float(grid.y_bus[bus].real / base) * self._voltage(bus, head_v))
            if grid.source[bus]:
                continue
            self._pass_voltage(bus, level, tail_v, head_v)
            for k, load in enumerate((loads[bus].real, loads[bus].imag)):  # eqs. (17) and (18)
                self._balance(
                    {a: arriving[a][k] for a in arcs.into[bus]},
                    {b: sent[b][k] for b in arcs.out_of[bus]},
                    taken[k] + float(load),
                    bounds.draw[bus, level, k] / base,
                    bounds.arriving[:, level, k] / base,
                )
        return quicksum(loss)

    def _voltage(self, bus: int, head_v: Sequence[Any]) -> Any:
        if self.grid.source[bus]:
            return float(self.grid.v_set[bus]) ** 2
        return self._sum(head_v, self.arcs.into[bus])

    def _shunts(self, bus: int, tail_v: Sequence[Any], head_v: Sequence[Any]) -> tuple[Any, Any]:
        """The active and reactive power of a bus's shunt and of the branches that end there."""
        grid, arcs = self.grid, self.arcs
        always = grid.y_bus[bus] + grid.y_open[(grid.ends == bus) & grid.edge[:, None]].sum()
        terms = [(always, self._voltage(bus, head_v))]
        for near, v, flip in ((arcs.out_of[bus], tail_v, 0), (arcs.into[bus], head_v, 1)):
            for a in near:
                end = arcs.branch[a], arcs.side[a] ^ flip
                terms.append((grid.y_end[end] - grid.y_open[end], v[a]))
        return (
            quicksum(float(y.real / self.base) * v for y, v in terms if y.real),
            quicksum(float(-y.imag / self.base) * v for y, v in terms if y.imag),
        )

    def _rating(self, a: int, tail: tuple[Any, ...], head: tuple[Any, ...], i: Any) -> None:
        """Eq. (22), on the current at each end: the series current with that end's shunt."""
        branch, side = self.arcs.branch[a], self.arcs.side[a]
        y, rated = complex(self.grid.y_end[branch, 1] / self.base), self.rated[branch] / self.base
        ends = (2, tail, rated[side]), (-2, head, rated[1 - side])
        for sign, (v, p, q), most in ends if y else [(2, tail, rated.min())]:
            current = i + abs(y) ** 2 * v + sign * (y.real * p - y.imag * q)
            self._at_least(-current, -(most**2), self.used[a])

    def _pass_voltage(
        self, bus: int, level: int, tail_v: Sequence[Any], head_v: Sequence[Any]
    ) -> None:
        """An arc in use starts at the voltage with which another arc arrives."""
        for b in self.arcs.out_of[bus]:
            before = self.arcs.before(b)
            rest = self._sum(head_v, before) - tail_v[b]
            idle = self._sum(self.used, before) - self.used[b]
            self._at_least(rest, self.low[bus], idle)
            self._at_least(-rest, -self.bounds.tail_v[b, level], idle, seldom=True)

    def _balance(
        self,
        arriving: dict[int, Any],
        sent: dict[int, Any],
        taken: Any,
        least_taken: float,
        least: Array,
    ) -> None:
        """What arrives at a bus is taken or sent on, and never back along the same branch."""
        arcs = self.arcs
        self.scip.addCons(quicksum(arriving.values()) - quicksum(sent.values()) == taken)
        if len(arriving) == 1 or least_taken < -_HUGE:
            return
        for b in sent:
            if arcs.only[b]:
                continue
            spare = -sent[b]
            for a in arcs.before(b):
                others = [c for c in sent if c != b and arcs.branch[c] != arcs.branch[a]]
                kept = least_taken + sum(
                    least[c] if arcs.only[c] else min(least[c], 0) for c in others
                )
                if kept < -_HUGE:
                    break
                spare += arriving[a] - float(kept) * self.used[a]
            else:
                self.scip.addCons(spare >= 0)

    def _outages(self, exposure: Exposure, unit: float) -> Any:
        """Add a lossless flow of each kind of load at risk, and return what its outages cost."""
        arcs, costs = self.arcs, []
        for harm, load in zip(exposure.harm.T, exposure.load.T, strict=True):
            size = load.sum() / np.sqrt(len(load))
            load = load / size
            least, most = arcs.least_below(load), -arcs.least_below(-load)
            flow = [self.scip.addVar() for _ in self.used]
            for a, used in enumerate(self.used):
                self._at_least(flow[a], least[a], used)
                self._at_least(-flow[a], -most[a], used)
                costs.append(float(harm[arcs.branch[a]] * size / unit) * flow[a])
            for bus in np.flatnonzero(~self.grid.source).tolist():
                arriving, sent = ({a: flow[a] for a in x[bus]} for x in (arcs.into, arcs.out_of))
                self._balance(arriving, sent, float(load[bus]), load[bus], least)
        return quicksum(costs)
