"""The worst figures of the states that a switching order passes through."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from feeder_lib.costs import Objective
from feeder_lib.flow.allowed import SLACK, Allowed
from feeder_lib.flow.circuit import Circuit
from feeder_lib.network.as_filed import OUT_OF_PHASE, islands
from feeder_lib.network.grid import Array
from feeder_lib.profiles.demand import Demand

State = frozenset[int]  # the open branches, however many they are

_WORTH_A_PART = 300  # buses; in a smaller network it is quicker to solve all feeders again


class Worst(NamedTuple):
    """One state's worst figures over some steps."""

    v_low: Array  # by bus; NaN where dark
    v_high: Array
    loading: Array  # by branch, as a fraction of its rating
    i_a: Array
    settled: bool
    across_phase: bool  # a loop is closed across a phase shift, and no flow was tried
    stress: tuple[int, ...]  # the steps of the extreme voltages, loading and loss

    def excess(self, allowed: Allowed) -> Allowed:
        return allowed.excess(self.v_low, self.v_high, self.loading)

    def violation(self, allowed: Allowed) -> float:
        """How far the worst element is past its limit. 0.01 pu counts as ten points of loading."""
        if self.across_phase or not self.settled:
            return np.inf if self.across_phase else 1e6
        low, high, loading = (np.fmax.reduce(over, initial=0) for over in self.excess(allowed))
        return float(max(10 * low, 10 * high, loading)) * (max(low, high, loading) > SLACK)


def indices(state: State) -> Array:
    return np.array(sorted(state), np.int32)


class Checks:
    """Solves states of a whole network over the steps of a demand, each once."""

    def __init__(
        self, objective: Objective, demand: Demand, open_ends: Mapping[int, str] | None = None
    ) -> None:
        self.objective, self.demand, self.open_ends = objective, demand, dict(open_ends or {})
        self.known: dict[State, Worst] = {}

    def __call__(self, state: State, before: State | None = None) -> Worst:
        """With the state `before`, only the feeders that differ from it need be solved."""
        if state not in self.known:
            base = None if before is None else self.known.get(before)
            base = None if self.objective.net._judge else base  # it solves only the whole
            if before is not None and base and base.settled and len(base.v_low) > _WORTH_A_PART:
                self.known[state] = self._updated(base, state, before)
            else:
                self.known[state] = self.with_ends(state, {})
        return self.known[state]

    def with_ends(self, state: State, ends: Mapping[int, str]) -> Worst:
        """The figures of a state in which some branches are open at another end than usual."""
        circuit = Circuit(self.objective.net, indices(state), {**self.open_ends, **ends})
        return _worst(circuit, self.demand)

    def _updated(self, base: Worst, state: State, before: State) -> Worst:
        net, moved = self.objective.net, indices(state ^ before)
        grid = net._merged
        joins = np.asarray(~grid.source[grid.ends].any(axis=1))
        joins[indices(state & before)] = False
        feeder = islands(grid, joins)
        touched = np.isin(feeder, feeder[grid.ends[moved]]) & ~grid.source
        branches = np.union1d(np.flatnonzero(touched[grid.ends].any(axis=1)), moved)
        buses = np.union1d(grid.ends[branches], grid.source.argmax())
        circuit = Circuit(net, indices(state), self.open_ends, (buses, branches))
        part = _worst(circuit, self.demand.take(np.isin(grid.load_bus, buses)))
        low, high, loading, i_a = (np.array(each) for each in base[:4])
        low[touched], high[touched] = part.v_low[touched[buses]], part.v_high[touched[buses]]
        loading[branches], i_a[branches] = part.loading, part.i_a
        return part._replace(v_low=low, v_high=high, loading=loading, i_a=i_a)


def _worst(circuit: Circuit, demand: Demand) -> Worst:
    if len(circuit.chords) and (abs(circuit.phase_gap) > OUT_OF_PHASE).any():
        by_bus, by_branch = (np.full(len(each), np.nan) for each in (circuit.dark, circuit.closed))
        return Worst(by_bus, by_bus, by_branch, by_branch, False, True, ())
    found = circuit.extremes(demand)
    loss, low, high, loading = found.steps
    peaks = (np.nan_to_num(loss, nan=np.inf), *map(np.nan_to_num, (-low, high, loading)))
    return Worst(*found[1:], found.settled, False, tuple(int(each.argmax()) for each in peaks))
