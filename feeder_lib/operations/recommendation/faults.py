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


class FaultCheck:
    """Single faults as `contingencies` restores them, each worked out once for each state."""

    def __init__(self, objective: Objective, start: Array, emergency_percent: float | None) -> None:
        self.objective, self.start, self.emergency = objective, start, emergency_percent
        self.count, self._steps = objective.grid.n_branches, stress_steps(objective)
        self._studies: dict[bytes, FaultStudy] = {}
        self._unserved: dict[bytes, Array] = {}  # by branch; NaN until it is worked out
        self._stuck: dict[bytes, Array] = {}
        self._suspicion = np.zeros(self.count)
        self._left = max(_SWEEPS * self.count, _LEAST_WORK // len(self._steps))
        self._downfalls: list[Array] = []  # for each state turned down, the faults that it lost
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

    def _work_out(self, state: Array, branch: int) -> None:
        if (name := state.tobytes()) not in self._studies:
            self._studies[name] = FaultStudy(
                self.objective, state, emergency_percent=self.emergency, steps=self._steps
            )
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
        a state loses all the faults for which another was turned down.
        """
        if not self.applies:
            return True
        slow = self.count * len(self._steps) > _QUICK_SWEEP
        if not always and (self._left <= 0 or (slow and self._fails_alike(state))):
            return None
        unserved, stuck = self._sweep(self.start)
        most = stuck.sum(), (unserved > 0).sum(), unserved.max() + _SAME_KW
        order = np.lexsort((-unserved, -self._suspicion))
        for done, branch in enumerate(order.tolist(), 1):
            self._work_out(state, branch)
            left, failed = self._unserved[state.tobytes()], self._stuck[state.tobytes()]
            if np.greater((failed.sum(), (left > 0).sum(), left[branch]), most).any():
                self._suspicion += (failed & ~stuck) + 2.0 * (left > most[2])
                self._downfalls.append(np.flatnonzero((failed & ~stuck) | (left > most[2])))
                self._left -= done
                return False
        return True

    def _fails_alike(self, state: Array) -> bool:
        def loses(branch: int) -> bool:
            self._left -= 1
            self._work_out(state, branch)
            name, worst = state.tobytes(), self._unserved[self.start.tobytes()].max()
            if self._stuck[self.start.tobytes()][branch]:
                return bool(self._unserved[name][branch] > worst + _SAME_KW)
            return bool(self._stuck[name][branch])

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
