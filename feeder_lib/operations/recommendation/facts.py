"""The figures of a recommendation."""

from dataclasses import dataclass
from math import isfinite

import pandas as pd

from feeder_lib.costs import Objective
from feeder_lib.flow.circuit import Circuit
from feeder_lib.operations.recommendation.choice import Choice
from feeder_lib.operations.recommendation.faults import FaultCheck
from feeder_lib.profiles.demand import HOURS_A_YEAR
from feeder_lib.scheduling import Schedule
from feeder_lib.support.display import bound_and_gap


@dataclass(frozen=True, eq=False)
class Facts:
    objective: Objective
    choice: Choice
    safe_hours: str  # when the way is safe to a state that was turned down for its order
    states: pd.DataFrame  # as filed, and recommended
    breaches: list[pd.DataFrame]  # likewise
    years: pd.DataFrame | None
    schedule: Schedule | None
    objection: str
    per_year: float  # how many spans of the profiles make a year
    loss_factor: float
    share: float  # of the switching, that one span must repay
    currency: str
    cautious: bool
    faults: FaultCheck

    @property
    def unit(self) -> str:
        return "kW" if not self.objective.profiles else "cost" if self.objective.prices else "kWh"

    @property
    def saving_kw(self) -> float:
        return float(-self.states["loss_kw"].diff().iloc[1]) if self.choice.plan.operations else 0.0

    @property
    def gain(self) -> float:
        """In the objective, before switching."""
        if not self.choice.plan.operations:
            return 0.0
        filed = self.objective.of_any(self.choice.candidates.start).total[0]
        return float(filed - self.choice.candidate.running)

    @property
    def saving(self) -> float:
        if self.unit == "kW":
            return self.saving_kw
        return self.gain - self.choice.candidate.switching * (self.unit == "cost")

    @property
    def saving_kwh_per_year(self) -> float:
        if profiles := self.objective.profiles:
            return self.saving_kw * len(profiles) * profiles.step_h * self.per_year
        return self.saving_kw * HOURS_A_YEAR * self.loss_factor

    @property
    def saving_per_year(self) -> float | None:
        return self.gain * self.per_year if self.objective.prices else None

    @property
    def switching_cost(self) -> float | None:
        return self.choice.candidate.switching / self.share if self.objective.prices else None

    @property
    def gap(self) -> float | None:
        bound = self.choice.candidates.best.lower_bound
        if bound is None or not isfinite(bound + self.choice.candidate.running):
            return None
        return max(bound_and_gap(self.choice.candidate.running, bound)[1] or 0.0, 0.0)

    @property
    def moves(self) -> pd.DataFrame:
        table, switches = self.choice.candidates.moves(), self.objective.grid.switches
        why = {switches(candidate.state): reason for reason, candidate in self.choice.refused}
        return table.assign(turned_down=[why.get(state, "") for state in table["open_switches"]])

    @property
    def caution_cost(self) -> float:
        chosen, bold = self.choice.candidate, self.choice.passed_over.get("faults")
        if bold is None:
            return 0.0
        if self.unit == "kW":
            steps = Circuit(self.objective.net, bold.state).by_step(self.objective.demand)
            return float(self.states["loss_kw"].iloc[1] - steps.loss_kw[0])
        return chosen.total - bold.total if self.unit == "cost" else chosen.running - bold.running
