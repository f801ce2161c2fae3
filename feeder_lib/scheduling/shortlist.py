"""A few states, priced in every period."""

import numpy as np

from feeder_lib.costs import Scores
from feeder_lib.network.grid import Array
from feeder_lib.scheduling import dp
from feeder_lib.scheduling.study import Found, NoStateError, Study, distinct
from feeder_lib.support.executors import progress


class Shortlist:
    """`scores` are `[state, period]`. The study's start is always among the states."""

    def __init__(self, study: Study, states: Array) -> None:
        self.study, self.states = study, np.empty((0, len(study.origin)), np.int32)
        self.scores = Scores(*np.empty((3, 0, study.n_periods)))
        self.add(states if study.start is None else np.vstack([states, study.start]))

    def add(self, states: Array) -> None:
        objective, known = self.study.objective, len(self.states)
        self.states = distinct(np.vstack([self.states, states]).astype(np.int32))[0]
        new = self.states[known:]
        batches = objective.batches(len(new), objective.stop * objective.grid.n_buses // 50)
        tables = [
            objective.table(new[rows], self.study.edges) for rows in progress(batches, "candidates")
        ]
        self.scores = Scores(*map(np.vstack, zip(self.scores, *tables, strict=True)))

    @property
    def costs(self) -> Array:
        """`[period, state]`, infinite outside the limits."""
        return np.ascontiguousarray(self.scores.admissible_total.T)

    def require_admissible(self) -> None:
        """Raise `NoStateError` for the first period that no state of the shortlist can serve."""
        violation = self.scores.violation
        if (barred := violation.min(axis=0) > 0).any():
            period = int(barred.argmax())
            raise NoStateError(self.states[violation[:, period].argmin()], period, proved=False)

    def path(self, study: Study | None = None) -> Array | None:
        """The cheapest admissible path, if there is one; under another study's rules if given."""
        rows = dp.best_path(study or self.study, self.states, self.costs)
        return None if rows is None else self.states[rows]

    def best_path(self) -> Array:
        self.require_admissible()
        if (path := self.path()) is None:
            raise self.study.too_restricted("no schedule was found")
        return path

    def fixed(self) -> Array:
        return self.states[dp.best_fixed(self.study, self.states, self.costs)]

    def at_will(self) -> Array:
        return self.states[dp.at_will(self.costs)]

    def found(self, method: str, path: Array, proof: str) -> Found:
        """A path, beside the best fixed state and switching at will among these states."""
        return Found(method, path, self.fixed(), self.at_will(), proof)
