"""An OpenDSS circuit as the `origin` of a network: it judges states, and writes them down."""

from hashlib import sha256
from typing import Any

import numpy as np
import pandas as pd

from feeder_lib.errors import InputError, listing
from feeder_lib.io.opendss.elements import PHASES, Element, label, node_voltages
from feeder_lib.io.opendss.engine import empty_engine, run
from feeder_lib.io.opendss.equivalent import Equivalent
from feeder_lib.io.opendss.phases import Phases
from feeder_lib.io.opendss.script import Script
from feeder_lib.io.opendss.words import Word
from feeder_lib.network import Network
from feeder_lib.network.grid import Array, Grid
from feeder_lib.network.judge import Solved
from feeder_lib.topology import Tree

_KEPT_BYTES = 150_000_000  # of solved states
_REUSE_FACTORS = 3  # the engine's option to keep its matrix factors while only taps move
# What the engine cannot know of. Ratings, limits, locks, states and failure data may change.
_ELECTRICAL = {
    "_buses": "bus source base_kv vm_pu va_degree q_cap_kvar p_shunt_kw",
    "_branches": "branch from_bus to_bus r_ohm x_ohm b_us g_us ratio shift_degree",
    "_loads": "bus p_kw q_kvar",
}


class Feeder:
    """Holds commands and arrays but no engine and no path, so it can go to another process."""

    suffix = ".dss"

    def __init__(
        self,
        equivalent: Equivalent,
        net: Network,
        patience: list[str],
        generation_factor: float,
        iterations: int,
    ) -> None:
        script, branches = equivalent.script, equivalent.branches
        self.master, self.patience = script.master.name, patience
        self.commands = [command for _, command in script.commands]
        self.digest = sha256("\n".join(self.commands).encode()).hexdigest()
        self.work = 3e6 + 2.5e4 * len(self.commands) + 6e2 * iterations * len(equivalent.buses)
        self._tables, self._ids = _electrical(net), net._circuits.branch_ids
        self._filed, self._phases = net._circuits.closed, Phases(equivalent)
        self._unlike = np.array([each.lead.key in equivalent.unlike for each in branches])
        self._phase_count = np.array([len(each.nodes) for each in branches])
        self._nodes = [f"{bus}.{node}" for bus in equivalent.buses for node in PHASES]
        self._base = net._circuits.base_kv[:, None] * 1000 / np.sqrt(3)
        self._factors = equivalent.load_factor, generation_factor
        self._scaled = [
            (each.key, each.figures)
            for each in equivalent.elements
            if each.kind == "pvsystem" or each.figures.get("fixed")
        ]
        self._switching = [
            [command for each, _, _ in branch.members for command in _operating(script, each)]
            for branch in branches
        ]
        self._conductors = _conductors(equivalent)
        live, every = (self._phases.live(c) for c in (self._filed, np.ones_like(self._filed)))
        self.never_fed = self._phases.wanted & ~np.where(np.c_[live.any(axis=1)], live, every)
        self._solved: dict[tuple[Any, ...], Solved | None] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_solved": {}}

    def judges(self, net: Network) -> bool:
        return _electrical(net) == self._tables

    def unfed(self, closed: Array) -> Array:
        dead = self._phases.wanted & ~self.never_fed & ~self._phases.live(closed)
        return np.asarray(dead.any(axis=1))

    def unlike(self, closed: Array) -> Array:
        return closed & self._unlike

    def part_phase_ties(self, grid: Grid, state: Array) -> Array:
        tree, held = Tree(grid, state), np.zeros(grid.n_branches, bool)
        for tie in state[grid.switchable[state]].tolist():
            loop = self._phase_count[[tie, *tree.loop(tie)]]
            held[tie] = loop.min() < loop.max()
        return held

    def solve(self, closed: Array, load: float = 1.0, generation: float = 1.0) -> Solved | None:
        key = np.flatnonzero(~closed).tobytes(), load, generation
        if key not in self._solved:
            if len(self._solved) * 100 * len(closed) > _KEPT_BYTES:
                del self._solved[next(iter(self._solved))]
            more = [*self.patience, *self._grown(load, generation), *self._moves(closed)]
            with empty_engine() as engine:
                for command in (*self.commands, *more):
                    run(engine, command)
                engine.YMatrix.SolverOptions = _REUSE_FACTORS
                settled = not run(engine, "solve") and engine.ActiveCircuit.Solution.Converged
                self._solved[key] = self._read(engine, closed) if settled else None
        return self._solved[key]

    def _moves(self, closed: Array) -> list[str]:
        """Switches close first."""
        moved = np.r_[np.flatnonzero(closed & ~self._filed), np.flatnonzero(~closed & self._filed)]
        if stuck := [self._ids[branch] for branch in moved if not self._switching[branch]]:
            raise InputError(f"{listing(stuck)} is no line, so it cannot close. Leave it open.")
        return [command for branch in moved for command in self._switching[branch]]

    def _grown(self, load: float, generation: float) -> list[str]:
        """The engine's two multipliers pass over fixed loads and solar plants."""
        if load == generation == 1:
            return []
        commands = [
            f"set loadmult={self._factors[0] * load} genmult={self._factors[1] * generation}"
        ]
        for key, own in self._scaled:
            if "pmpp" in own:
                values = f"pmpp={own['pmpp'] * generation} kva={own['kva'] * generation}"
            else:
                values = f"kw={own['kva'].real * load} kvar={own['kva'].imag * load}"
            commands.append(f"edit {Word('', key)} {values}")
        return commands

    def _read(self, engine: Any, closed: Array) -> Solved:
        volts, series = node_voltages(engine), engine.ActiveCircuit.PDElements
        phases = np.array([volts.get(node, 0j) for node in self._nodes]).reshape(-1, 3) / self._base
        row, branch, end, is_phase, sign = self._conductors
        power, current = (
            series.AllPowers.view(complex)[row] * sign,
            series.AllCurrents.view(complex)[row],
        )
        entering, amperes = np.zeros(len(closed), complex), np.zeros((len(closed), 3))
        np.add.at(entering, branch, power * (end == 0))
        np.maximum.at(amperes, (branch, end), abs(current) * is_phase)
        return Solved(
            np.where(self._phases.live(closed), phases, np.nan),
            entering,
            amperes[:, :2],
            np.bincount(branch, power.real, len(closed)),
        )

    def fits(self, net: Network) -> bool:
        return np.array_equal(net._circuits.branch_ids, self._ids)

    def switched(self, net: Network, closed: Array) -> bytes:
        net._require_phases(np.flatnonzero(~closed))
        master = " ".join(self.master.split())
        lines = [f"! New switch states for {master}. Redirect this file after it, and then Solve."]
        lines += self._moves(closed) or ["! No switch has to move."]
        return "\n".join([*lines, *self.patience, ""]).encode()


def _operating(script: Script, element: Element) -> list[str]:
    """The commands that take an element out of its filed state.

    Nothing says where a line without a switch would get one, so it opens at both ends.
    """
    if element.open_end:
        return element.to_close
    ends = (2,) if element.is_switch else (1, 2)
    return [f"Open {label(script, element.key)} term={end}" for end in ends]


def _electrical(net: Network) -> bytes:
    tables = (getattr(net, name)[columns.split()] for name, columns in _ELECTRICAL.items())
    rows = (pd.util.hash_pandas_object(table, index=False).to_numpy() for table in tables)
    return sha256(b"".join(each.tobytes() for each in rows)).digest()


def _conductors(equivalent: Equivalent) -> Array:
    """For each conductor: its row in the engine's arrays, its branch, its end, whether it is a
    phase, and the sign of its power. End 2 counts in the loss alone.
    """
    rows, seen = list[tuple[int, ...]](), set[Element]()
    at_bus = {bus: i for i, branch in enumerate(equivalent.branches) for bus in branch.buses}

    def add(element: Element, terminals: Any, branch: int, end: int, sign: int = 1) -> None:
        for terminal in terminals:
            first = element.first + terminal * element.nodes.shape[1]
            nodes = enumerate(element.nodes[terminal].tolist(), first)
            rows.extend(
                (row, branch, end, node in PHASES and sign > 0, sign) for row, node in nodes
            )

    for i, branch in enumerate(equivalent.branches):
        for each, near, far in branch.members:
            add(each, far, i, 1)
            if each in seen:  # a third winding: the loss stands with the first two
                add(each, far, i, 0, -1)
            else:
                add(each, near, i, 0)
                add(each, {*range(len(each.buses))} - {*near, *far}, i, 2)
            seen.add(each)
    for each in equivalent.elements:
        if each.has_loss and each not in seen:  # such as an earthing transformer or resistor
            add(each, range(len(each.buses)), at_bus[each.buses[0]], 2)
    return np.array(rows, np.int64).T
