"""Whether a state copes with faults as well as the one that is filed."""

from typing import Any

import numpy as np
import pandas as pd

from feeder_lib.costs import Objective
from feeder_lib.network.grid import Array
from feeder_lib.operations.restoration.stress import stress_steps
from feeder_lib.operations.restoration.study import FaultStudy

_MOST_BRANCHES = 1500  # in a larger network one sweep of the faults takes minutes
# The work that may go into states that are turned down: in sweeps, or in faults × steps.
_SWEEPS, _LEAST_WORK = 2, 1500
_QUICK_SWEEP = 100  # faults × steps
_SAME_KW = 1e-6
_QUICK_EFFORT = 0.125  # of the search, in a first look at a hard fault
_RETRY_COST = 0.7  # of that work, for a fault that another state has lost


class FaultCheck:
    """Single faults as `contingencies` restores them, each worked out once for each state."""

    def __init__(self, objective: Objective, start: Array, emergency_percent: float | None) -> None:
        self.objective, self.start, self.emergency = objective, start, emergency_percent
        self.count, self._steps = objective.grid.n_branches, stress_steps(objective)
        self._studies: dict[bytes, FaultStudy] = {}
        self._unserved: dict[bytes, Array] = {}  # by branch; NaN until it is worked out
        self._stuck: dict[bytes, Array] = {}
        self._suspicion = np.zeros(self.count)
        self._left: float = max(_SWEEPS * self.count, _LEAST_WORK // len(self._steps))
        self._downfalls: list[Array] = []  # for each state turned down, the faults that it lost
        self._at_a_glance: dict[int, float] = {}  # as filed, the unserved load by a quick search
        self.notes: tuple[str, ...] = ()
        self.applies = False
        if self.count > _MOST_BRANCHES:
            self.notes = (
                f"Faults are not checked in a network of more than {_MOST_BRANCHES:,} branches. "
                "contingencies() does that for any state, given time.",
            )
        elif np.isfinite(objective.of_any(start).total[0]):
            self.applies = True
            self._sweep(start)
            own = self._studies[start.tobytes()].notes
            self.notes = tuple(f"Faults: {note}" for note in own if note not in objective.notes)

    def _study(self, state: Array, effort: float = 1.0) -> FaultStudy:
        return FaultStudy(
            self.objective,
            state,
            emergency_percent=self.emergency,
            effort=effort,
            steps=self._steps,
        )

    def _work_out(self, state: Array, branch: int) -> None:
        if (name := state.tobytes()) not in self._studies:
            self._studies[name] = self._study(state)
            self._unserved[name] = np.full(self.count, np.nan)
            self._stuck[name] = np.zeros(self.count, bool)
        if np.isnan(self._unserved[name][branch]):
            figures = self._studies[name].case([branch]).figures
            self._unserved[name][branch] = figures["unserved_kw"]
            self._stuck[name][branch] = figures["unserved_kw"] > 0 or not figures["within_limits"]

    def _sweep(self, state: Array) -> tuple[Array, Array]:
        """By branch: the load that its fault leaves unserved, and whether it is not restored."""
        for branch in range(self.count):
            self._work_out(state, branch)
        return self._unserved[state.tobytes()], self._stuck[state.tobytes()]

    def no_worse(self, state: Array, always: bool = False) -> bool | None:
        """Whether no more faults stay unrestored than as filed, and the worst is no worse.

        The faults that other states failed on are tried first. Once much work has gone into such
        states the answer is None, unless it is `always` wanted. So it is where sweeps are slow, and
        a state seems to lose all the faults for which another was turned down.
        """
        if not self.applies:
            return True
        slow = self.count * len(self._steps) > _QUICK_SWEEP
        if not always and (
            self._left <= 0 or (slow and self._downfalls and self._fails_alike(state))
        ):
            return None
        unserved, stuck = self._sweep(self.start)
        most = stuck.sum(), (unserved > 0).sum(), unserved.max() + _SAME_KW
        order = np.lexsort((-unserved, -self._suspicion))
        for done, branch in enumerate(order.tolist(), 1):
            self._work_out(state, branch)
            left, failed = self._unserved[state.tobytes()], self._stuck[state.tobytes()]
            if np.greater((failed.sum(), (left > 0).sum(), left[branch]), most).any():
                self._suspicion += (failed & ~stuck) + 2.0 * (left > most[2])
                self._downfalls.append(np.flatnonzero(self._lost(state)))
                self._left -= done
                return False
        return True

    def _lost(self, state: Array) -> Array:
        """By branch, of the faults worked out: it is newly unrestored, or worse than any today."""
        name, filed = state.tobytes(), self.start.tobytes()
        newly = self._stuck[name] & ~self._stuck[filed]
        return newly | (self._unserved[name] > self._unserved[filed].max() + _SAME_KW)

    def downfall(self, state: Array) -> tuple[int, float, float]:
        """A fault that a state was turned down for, and the kW unserved then and as filed."""
        now, today = self._unserved[state.tobytes()], self._unserved[self.start.tobytes()]
        branch = int(np.nan_to_num(now - today + 1e12 * self._lost(state), nan=-np.inf).argmax())
        return branch, float(now[branch]), float(today[branch])

    def _glance(self, state: Array, branch: int) -> float:
        return self._study(state, _QUICK_EFFORT).case([branch]).figures["unserved_kw"]

    def _fails_alike(self, state: Array) -> bool:
        filed = self.start.tobytes()

        def loses(branch: int) -> bool:
            self._left -= _RETRY_COST
            if not self._stuck[filed][branch]:
                self._work_out(state, branch)
                return bool(self._stuck[state.tobytes()][branch])
            # A fault that leaves load dark even today takes long to search in full.
            if branch not in self._at_a_glance:
                self._at_a_glance[branch] = self._glance(self.start, branch)
            most = max(self._at_a_glance[branch], self._unserved[filed].max())
            return bool(self._glance(state, branch) > most + _SAME_KW)

        return any(
            all(map(loses, faults[:3].tolist())) for faults in self._downfalls if len(faults)
        )

    def summary(self, state: Array) -> dict[str, Any]:
        if not self.applies:
            return {}
        unserved, stuck = self._sweep(state)
        return {
            "faults": self.count,
            "faults_unrestored": int(stuck.sum()),
            "worst_unserved_kw": float(unserved.max()),
        }

    def table(self, state: Array) -> pd.DataFrame | None:
        if not self.applies:
            return None
        (before, was_stuck), (after, stuck) = self._sweep(self.start), self._sweep(state)
        columns = {"unserved_kw_as_filed": before, "unserved_kw": after}
        columns |= {"restorable_as_filed": ~was_stuck, "restorable": ~stuck}
        return pd.DataFrame(columns, self.objective.grid.branch_index)
