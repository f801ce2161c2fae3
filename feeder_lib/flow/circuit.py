"""The flow in any one state of a network: with closed loops, and with buses that are dark.

Each loop is broken at one branch, its *chord*. The sweep solves the tree that is left, with a
current drawn at one end of each chord and injected at the other. Those currents are corrected
until the voltage across each chord is what its own impedance drops (Shirmohammadi and others,
1988). A phase shift only turns the angles in a tree, so the sweep never sees one.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from feeder_lib.flow.solver import SNAPSHOT_TOLERANCE, TOLERANCE, Solver, Steps
from feeder_lib.network import Network
from feeder_lib.network.grid import BASE_KVA, Array, base_amperes
from feeder_lib.network.judge import Judge, Solved
from feeder_lib.profiles.demand import Demand
from feeder_lib.support.compiling import spread
from feeder_lib.topology import Tree

_MOST_CORRECTIONS = 200
_RATINGS = ("i_max_from_a", "i_max_a", "switch_i_max_a")
_CELLS = 60_000  # buses × steps that are solved at once: they stay in the processor's cache


class Figures(NamedTuple):
    """`[bus, step]` and `[branch, step]`. All are NaN at a step that has no solution."""

    voltage: Array  # complex, per unit; NaN where dark
    power_kva: Array  # complex, entering at the from end
    i_a: Array  # the larger of the two end currents, on the to side
    loading: Array  # as a fraction of the rating; NaN without one
    loss_kw: Array
    phases: Array | None = None  # [phase, bus, step], from a judge; `voltage` is then the lowest

    @property
    def band(self) -> tuple[Array, Array]:
        """The size of each bus's lowest and highest voltage."""
        low = _size(self.voltage)
        return low, low if self.phases is None else np.fmax.reduce(_size(self.phases))


class Extremes(NamedTuple):
    """The worst figures over some steps. Where a step has no solution its loss is NaN."""

    steps: Steps  # of the whole network, by step
    v_low: Array  # by bus; NaN where dark
    v_high: Array
    loading: Array  # by branch, as a fraction
    i_a: Array

    @property
    def settled(self) -> bool:
        return not np.isnan(self.steps.loss_kw).any()


class Circuit:
    """A network with these branches open, radial or not.

    `open_ends` says, by branch index, where a branch is open if that is not where the network has
    it: "from", "to" or "both". `part` is the buses and branches to solve, if not all: figures then
    follow their order, and a demand must hold their loads alone.

    If the network has a judge, the figures are the judge's, and always those of the whole. A state
    with a fault in its phases then has no solution.
    """

    def __init__(
        self,
        net: Network,
        opened: Array,
        open_ends: Mapping[int, str] | None = None,
        part: tuple[Array, Array] | None = None,
    ) -> None:
        self.net, self.opened = net, np.asarray(opened, np.int32)
        grid, own = net._merged.opened_at(open_ends), net._circuits.opened_at(open_ends)
        if part:
            grid, own = grid.take(*part), own.take(*part)
            self.opened = np.flatnonzero(np.isin(part[1], opened)).astype(np.int32)
        self.closed = np.ones(grid.n_branches, bool)
        self.closed[self.opened] = False
        walked = Tree(grid, self.opened)
        self.dark, self.chords = walked.place < 0, walked.chords
        self._own, self._shunt = own, np.where(self.closed[:, None], own.y_end, own.y_open)
        self.tree = walked
        if len(self.chords):  # a chord keeps the shunts of a closed branch
            grid = replace(grid, y_open=np.where(self.closed[:, None], grid.y_end, grid.y_open))
            self.tree = Tree(grid, np.union1d(self.opened, self.chords))

    @cached_property
    def _feeding(self) -> tuple[Array, Array, Array]:
        """The buses that a branch feeds, those branches, and whether each feeds its to end."""
        fed, branch = (row[self.tree.up >= 0] for row in (self.tree.bus, self.tree.branch))
        return fed, branch, self.tree.grid.ends[branch, 1] == fed

    def _from_source(self, at_source: Array, by_branch: Array) -> Array:
        """By bus: its source's value, less that of each branch passed from its from end."""
        tree, (_, branch, forward) = self.tree, self._feeding
        rise = np.array(at_source[tree.bus], float)
        rise[tree.up >= 0] = np.where(forward, -1, 1) * by_branch[branch]
        return tree.along(rise)[tree.place]

    @cached_property
    def angle(self) -> Array:
        """By bus: the angle that its source and the transformers on the way give it."""
        grid = self.tree.grid
        if not (grid.angle.any() or grid.shift.any()):
            return grid.angle
        return self._from_source(grid.angle, grid.shift)

    @cached_property
    def phase_gap(self) -> Array:
        """By chord: the angle that would stand across it if it were open and nothing drew load."""
        grid = self.tree.grid
        a, b = self.angle[grid.ends[self.chords].T]
        return np.angle(np.exp(1j * (a - grid.shift[self.chords] - b)))

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What is assumed for the currents around the loops."""
        grid = self.tree.grid
        if len(self.chords):
            source = self._from_source(np.arange(grid.n_buses), np.zeros(grid.n_branches))
            joined = source[grid.ends[self.chords]].astype(int)
            angles = self.net._buses["va_degree"].to_numpy(float)
            if np.isnan(angles[joined[joined[:, 0] != joined[:, 1]]]).any():
                return (
                    "The sources' angles (va_degree) are not given, so equal angles are assumed. "
                    "The current between two sources depends strongly on them.",
                )
        return ()

    @cached_property
    def _loops(self) -> tuple[Array, Array, Array, Array]:
        """For the chords: their complex ratios; the voltage across them without load, and how
        each bus's current lowers it; and the inverse of the loops' impedance matrix.
        """
        tree, grid, chords = self.tree, self.tree.grid, self.chords
        (fed, branch, forward), (a, b) = self._feeding, grid.ends[chords].T
        ratio = grid.ratio[chords] * np.exp(-1j * self.phase_gap)
        scale = np.exp(self._from_source(np.zeros(grid.n_buses), np.log(grid.ratio)))
        idle = scale * self._from_source(grid.v_set, np.zeros(grid.n_branches))
        z = np.zeros(grid.n_buses, complex)
        z[tree.up >= 0] = grid.z[branch] / scale[np.where(forward, fed, grid.ends[branch, 1])] ** 2
        across = np.zeros((grid.n_buses, len(chords)), complex)
        across[a, np.arange(len(chords))], across[b, np.arange(len(chords))] = 1 / ratio, -1
        passing = tree.below(across * scale[:, None])
        drop = tree.along(passing * z[:, None])[tree.place] * (scale * ~self.dark)[:, None]
        inverse = np.linalg.pinv(drop.T @ across.conj() + np.diag(grid.z[chords]))
        return ratio, idle @ across, (drop / idle[:, None]).T, inverse

    def _phasors(self, demand: Demand, tolerance: float) -> tuple[Array, Array]:
        """Unturned voltages by bus, and series currents toward each branch's to end."""
        grid, chords, count = self.tree.grid, self.chords, demand.n_steps
        solver, series = Solver(grid, demand), np.zeros((grid.n_branches, count), complex)
        if not len(chords):
            voltage, current = solver.phasors(self.tree, 0, count, tolerance)
        else:
            (ratio, idle, drop, inverse), (a, b) = self._loops, grid.ends[chords].T
            p, q = (drop[:, grid.load_bus] * load for load in (grid.load_p, grid.load_q))
            first = p @ demand.factors[demand.p_row] - 1j * q @ demand.factors[demand.q_row]
            loop = inverse @ (idle[:, None] - first)
            for _ in range(_MOST_CORRECTIONS):
                drawn = np.r_[a, b], np.vstack([loop / ratio.conj()[:, None], -loop])
                voltage, current = solver.phasors(self.tree, 0, count, tolerance, drawn)
                gap = voltage[a] / ratio[:, None] - voltage[b] - grid.z[chords, None] * loop
                change = inverse @ np.nan_to_num(gap)
                # Where a loop has next to no impedance, rounding alone moves its current.
                moving = (abs(change) > 100 * tolerance) & (abs(gap) > 1e-14)
                if not moving.any():
                    break
                loop += change
            voltage[:, moving.any(axis=0)] = np.nan
            series[chords] = loop
        fed, branch, forward = self._feeding
        series[branch] = current[fed] * np.where(forward, 1, -grid.ratio[branch])[:, None]
        return voltage, series

    def figures(self, demand: Demand) -> Figures:
        """Every figure at every step of a demand. For many steps, `chunks` takes less memory."""
        if self.net._judge:
            return self._judged(self.net._judge, demand)
        grid, own = self.tree.grid, self._own
        tolerance = SNAPSHOT_TOLERANCE if demand.n_steps == 1 else TOLERANCE
        voltage, series = self._phasors(demand, tolerance)
        voltage[self.dark] = 0
        voltage[:, np.isnan(voltage).any(axis=0)] = np.nan
        ratio = own.ratio.astype(complex if len(self.chords) else float)[:, None]
        if len(self.chords):
            for chord, turned in zip(self.chords, np.exp(-1j * self.phase_gap), strict=True):
                ratio[grid.lead == chord] *= turned
        at_from, at_to = voltage[own.ends.T]
        for lead in np.unique(grid.lead[~grid.edge]):  # share the current among parallel circuits
            group = np.flatnonzero(grid.lead == lead)
            if own.z[group].all():
                series[group] = (at_from[group] / ratio[group] - at_to[group]) / own.z[group, None]
            else:
                along = np.where(own.ends[group, 0] == own.ends[lead, 0], 1, -1)
                along *= own.z[group] == 0
                series[group] = series[lead] * along[:, None] / abs(along).sum()
        y_from, y_to = self._shunt.T[:, :, None]
        entering = series * (1 / ratio.conj()) + y_from * at_from
        i_from, i_to = _size(entering) * own.ratio[:, None], _size(y_to * at_to - series)
        per_from, per_to = (
            np.where(np.isfinite(own.i_max), 1 / rating, np.nan)[:, None]
            for rating in (own.i_max_from, own.i_max)
        )
        loss = own.z.real[:, None] * _squared(series)
        loss += y_from.real * _squared(at_from) + y_to.real * _squared(at_to)
        voltage *= np.where(self.dark, np.nan, np.exp(1j * self.angle))[:, None]
        return Figures(
            voltage,
            at_from * entering.conj() * BASE_KVA,
            np.maximum(i_from, i_to) * base_amperes(own.base_kv[own.ends[:, 1]])[:, None],
            np.maximum(i_from * per_from, i_to * per_to),
            loss * BASE_KVA,
        )

    def _judged(self, judge: Judge, demand: Demand) -> Figures:
        own, table = self._own, self.net._branches
        shapes = (own.n_buses, 3), own.n_branches, (own.n_branches, 2), own.n_branches
        unsolved, solved = Solved(*(np.full(shape, np.nan) for shape in shapes)), []
        sound = self.net._feeds_every_phase(self.opened)
        for factors in demand.factors[demand.p_row].T:  # loads grow alike, and so do generators
            growth = (float(np.r_[factors[own.load_p * sign > 0], 1][0]) for sign in (1, -1))
            solved.append((sound and judge.solve(self.closed, *growth)) or unsolved)
        phases, power, amperes, loss = (
            np.stack(each or [blank], axis=-1)[..., : len(solved)]
            for blank, *each in zip(unsolved, *solved, strict=True)
        )
        at_from, at_to, of_switch = (table[name].to_numpy(float)[:, None] for name in _RATINGS)
        line = np.isnan(at_from)  # a transformer's ends have ratings of their own
        i_a = np.where(line, amperes.max(axis=1), amperes[:, 1])
        loading = np.fmax(
            amperes[:, 0] / at_from, i_a / np.where(np.isnan(at_to), of_switch, at_to)
        )
        lowest = np.nan_to_num(_size(phases), nan=np.inf).argmin(axis=1, keepdims=True)
        voltage = np.take_along_axis(phases, lowest, axis=1)[:, 0]
        return Figures(voltage, power, i_a, loading, loss, phases.swapaxes(0, 1))

    def _cuts(self, demand: Demand) -> list[Array]:
        size, steps = max(1, _CELLS // self._own.n_buses // 64) * 64, np.arange(demand.n_steps)
        return [steps[first : first + size] for first in steps[::size]]

    def chunks(self, demand: Demand) -> Iterator[Figures]:
        """The figures for a few steps at a time, in order."""
        return (self.figures(demand.at(steps)) for steps in self._cuts(demand))

    def by_step(self, demand: Demand) -> Steps:
        """The whole network's figures at each step. Without loops the sweep gives them itself."""
        if len(self.chords) or self.net._judge:
            return self.extremes(demand).steps
        tree, edges = self.tree, np.array([0, demand.n_steps])
        return Solver(tree.grid, demand).by_step(tree.stack, tree.state[None].copy(), edges)

    def extremes(self, demand: Demand) -> Extremes:
        """The worst figures over all steps of a demand."""
        least, most = np.fmin.reduce, np.fmax.reduce
        cuts = self._cuts(demand)
        found: list[Any] = [None] * len(cuts)

        def run(rows: slice) -> None:
            for i in range(len(cuts))[rows]:
                each = self.figures(demand.at(cuts[i]))
                (low, high), loading = each.band, each.loading
                found[i] = (
                    (each.loss_kw.sum(0), least(low), most(high), 100 * most(loading)),
                    (-least(low, 1), most(high, 1), most(loading, 1), most(each.i_a, 1)),
                )

        spread(run, len(cuts), 0 if self.net._judge else demand.n_steps * self._own.n_buses)
        by_step, by_element = zip(*found, strict=True)
        low, high, loading, i_a = (most(part) for part in zip(*by_element, strict=True))
        return Extremes(Steps(*np.hstack(by_step)), -low, high, loading, i_a)


def _squared(values: Array) -> Array:
    return values.real**2 + values.imag**2


def _size(values: Array) -> Array:
    """Several times as fast as `abs`, which guards against overflow."""
    return np.sqrt(_squared(values))
