"""Shifting of breakpoints, one line at a time (Terno 2005, steps 1 to 5)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from feeder_lib.errors import InputError, listing, require_choice, require_number
from feeder_lib.network import Id
from feeder_lib.network.grid import BASE_KVA, Array
from feeder_lib.network.ids import id_key
from feeder_lib.search.exchange_gains import bus_power
from feeder_lib.search.problem import Found, Problem
from feeder_lib.search.published.current_state import NO_GAIN, CurrentState, Gain
from feeder_lib.support.executors import progress

ORDERS = ("listed", "reversed", "alternating", "largest")  # Terno's paths 1, 2, 3 and 6


def search(
    problem: Problem,
    *,
    order: str = "all",
    constant_current: bool = False,
    vm_pu: Mapping[Id, float] | None = None,
) -> Found:
    """Test each breakpoint in turn, and shift it toward the lower voltage if that gains.

    order: of the tests, one of `ORDERS`. "all" runs each from the start and keeps the best.
    constant_current: hold every load's current, as the paper does, and let eqs. (2) to (4) decide.
        Otherwise the AC flow decides. Limits are always checked by the AC flow.
    vm_pu: the voltage magnitude, by bus, at which the held currents are taken as conj(S) / |V|;
        1 for a bus that is not named. By default they are those of the start's AC flow.

    A shift passes over locked branches and those that carry no load. The trace has a row for each
    test, with the `possible` gain by eq. (4) and the `real` one, both in the objective's unit.
    """
    require_choice("order", order, ("all", *ORDERS))
    if not isinstance(constant_current, bool | np.bool_):
        raise InputError(f"constant_current is {constant_current!r}. Give True or False.")
    if vm_pu is not None and not constant_current:
        raise InputError("vm_pu sets the currents that are held. Give constant_current=True too.")
    now = CurrentState(problem)
    held = None
    if constant_current:
        held = now.at_peak()[0] if vm_pu is None else _magnitudes(now, vm_pu)
    shifter, runs = _Shifter(now, held), []
    for each in ORDERS if order == "all" else (order,):
        run = replace(problem, steps=[])
        shifter.run(run, each)
        runs.append((now.scores().key(), now.state, run.steps))
    _, state, steps = min(runs, key=lambda run: run[0])
    problem.steps += steps
    note = "The search held load currents constant; the result is priced at constant power."
    return Found(state, notes=(note,) if constant_current else ())


def _magnitudes(now: CurrentState, vm_pu: Any) -> Array:
    if not hasattr(vm_pu, "items"):
        raise InputError("vm_pu needs a voltage for each bus. Give a dict or a Series.")
    given = {id_key(b): require_number(f"vm_pu of bus {b}", v, 0.5, 1.5) for b, v in vm_pu.items()}
    buses = [id_key(bus) for bus in now.grid.bus_ids]
    if unknown := sorted(set(given) - set(buses)):
        raise InputError(f"vm_pu names bus {listing(unknown)}, which the network lacks. Remove it.")
    return np.array([given.get(bus, 1.0) for bus in buses])


class _Shifter:
    """Currents have a column for each row of the demand's factors, and a last one for shunts."""

    def __init__(self, now: CurrentState, held: Array | None) -> None:
        self.now, self.held, self.power = now, held, bus_power(now.objective).toarray()
        objective = now.objective
        factors = np.vstack([objective.demand.factors, np.ones(objective.demand.n_steps)])
        span = slice(objective.start, objective.stop)
        self.peak = factors[:, now.peak]
        # A current I loses r × I @ weights @ conj(I) over all the steps.
        self.weights = (factors[:, span] * objective.per_kw[span]) @ factors[:, span].T * BASE_KVA
        self.loaded = self.power.any(axis=1) | (now.grid.y_bus != 0)
        self._currents: Array | None = None
        self._voltages: Array | None = None

    def run(self, problem: Problem, order: str) -> None:
        now, ids = self.now, self.now.grid.branch_ids
        now.restart(problem.start)
        self._currents = self._voltages = None
        breakpoints, iteration, shifted = now.ties, 0, True

        def settle(i: int, branch: int | None, gain: Gain | None) -> bool:
            tie, details = breakpoints[i], {}
            if problem.tracing:
                details = {
                    "order": order,
                    "iteration": iteration,
                    "breakpoint": i + 1,
                    "tested": ids[tie],
                    "tried": None if branch is None else ids[branch],
                    "possible": None if branch is None else self.possible(tie, branch),
                    "real": gain.key[1] if gain else 0.0,
                }
            if gain and branch is not None:
                now.move(tie, branch)
                breakpoints[i], self._currents, self._voltages = branch, None, None
            problem.record(now.state, **details)
            return bool(gain)

        while shifted:
            iteration, shifted = iteration + 1, False
            for i in progress(self.sequence(order, breakpoints), f"{order}, pass {iteration}"):
                branch = self.next_line(breakpoints[i])
                shifted |= settle(i, branch, self.gain(breakpoints[i], branch))
            if not shifted and (move := now.way_in()):
                tie, branch = move
                shifted = settle(breakpoints.index(tie), branch, now.gains(tie, [branch])[0])

    def sequence(self, order: str, breakpoints: list[int]) -> list[int]:
        listed = list(range(len(breakpoints)))
        if order == "alternating":
            return [listed[-(i // 2) - 1 if i % 2 else i // 2] for i in listed]
        if order == "largest":
            lines = [(tie, self.next_line(tie)) for tie in breakpoints]
            worth = [-np.inf if line is None else self.possible(tie, line) for tie, line in lines]
            return sorted(listed, key=worth.__getitem__, reverse=True)
        return listed[::-1] if order == "reversed" else listed

    def currents(self) -> Array:
        """By bus, in its feeding branch."""
        if self._currents is None:
            now = self.now
            voltage = now.at_peak()[0] if self.held is None else self.held
            voltage = np.where(abs(voltage) > 0.1, voltage, 1)[:, None]
            drawn = np.hstack([(self.power / voltage).conj(), now.grid.y_bus[:, None] * voltage])
            self._currents = now.tree.below(drawn)[now.tree.place]
        return self._currents

    def next_line(self, tie: int) -> int | None:
        """Steps 3.3 to 3.5: the line that would open, on the side with the lower voltage."""
        now, tree = self.now, self.now.tree
        if self._voltages is None:
            held = self.held is not None
            voltages = now.voltages_under(self.currents() @ self.peak) if held else now.at_peak()[0]
            self._voltages = abs(voltages)
        first, second = self._voltages[now.grid.ends[tie]]
        for branch in tree.sides(tie)[int(second <= first)]:
            if now.grid.switchable[branch] and self._feeds_load(branch):
                return branch
        return None

    def _feeds_load(self, branch: int) -> bool:
        tree = self.now.tree
        top = int(tree.place[self.now.grid.ends[branch]].max())
        outside = np.append(tree.up[top + 1 :] < top, True)
        return bool(self.loaded[tree.bus[top : top + 1 + outside.argmax()]].any())

    def possible(self, tie: int, branch: int) -> float:
        """Eqs. (2) to (4) around the loop: the loss saved if the branch's load changes sides."""
        tree, r = self.now.tree, self.now.grid.z.real
        relieved, burdened = sorted(tree.sides(tie), key=lambda side: branch not in side)

        def carried(branches: list[int]) -> Array:
            lower = tree.place[self.now.grid.ends[branches]].max(axis=1, initial=0)
            return self.currents()[tree.bus[lower]]

        moved = carried([branch])[0]
        drop = r[relieved] @ carried(relieved) - r[burdened] @ carried(burdened)
        around = r[[tie, *relieved, *burdened]].sum()
        return float(((2 * drop - around * moved) @ self.weights @ moved.conj()).real)

    def gain(self, tie: int, branch: int | None) -> Gain | None:
        """Step 3.9: what the shift gains, or None if it is not to be made."""
        if branch is None or not self.now.is_new(tie, branch):
            return None
        gain = self.now.gains(tie, [branch])[0]
        if self.held is not None:
            gain = gain._replace(loss=self.possible(tie, branch))
        return gain if gain.key > NO_GAIN else None
