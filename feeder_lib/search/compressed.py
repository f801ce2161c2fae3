"""A quick estimate of an objective over many steps, for proposing states."""

from collections.abc import Iterable
from copy import copy

import numpy as np

from feeder_lib.costs import Objective, Scores
from feeder_lib.flow import Solver
from feeder_lib.network.grid import Array
from feeder_lib.profiles.demand import Demand
from feeder_lib.search.anneal.surrogate import Surrogate
from feeder_lib.search.descent import pricing_work
from feeder_lib.topology import grow


class Compressed:
    """The loss in the annealer's few scenarios, outages in full, and limits at watched steps."""

    def __init__(self, objective: Objective, state: Array) -> None:
        self.objective, self._surrogate = objective, Surrogate(objective, state)
        surrogate, demand = self._surrogate, objective.demand
        load = demand.total(objective.grid.load_p)[objective.start : objective.stop]
        extremes = {objective.start + int(step) for step in (load.argmin(), load.argmax())}
        surrogate.watched = sorted({*surrogate.watched, *extremes})
        surrogate.watch(state)
        # An idle scenario is added, as there are no others where loss costs nothing.
        factors = np.column_stack([surrogate.factors, np.zeros(len(demand.factors))])
        count = factors.shape[1]
        self.losses = copy(objective).over(0, count)
        self.losses.engine, self.losses.per_kw = None, np.r_[surrogate.weight, 0.0]
        self.losses.solver = Solver(
            objective.grid, Demand(factors, demand.p_row, demand.q_row, 1, np.array([0, count]))
        )
        self.limits = objective.at(np.array(surrogate.watched))
        self.work = sum(map(pricing_work, (self.losses, self.limits))) + pricing_work(objective, 0)

    def watch(self, states: Iterable[Array]) -> list[int]:
        """Check limits also where these states are furthest outside. Returns the new steps."""
        watched, before = self._surrogate.watched, len(self._surrogate.watched)
        for state in states:
            self._surrogate.watch(state)
        self.limits = self.objective.at(np.array(watched))
        return watched[before:]

    def __call__(self, states: Array) -> Scores:
        objective, outages = self.objective, np.zeros(len(states))
        if engine := objective.engine:
            span = np.array([objective.start, objective.stop])
            for rows in objective.batches(len(states)):
                trees = grow(objective.grid, states[rows])[0]
                outages[rows] = engine.costs(trees, states[rows], span)[:, 0]
        return Scores(self.losses(states).loss, outages, self.limits(states).violation)
