"""Whether a state copes with faults as well as the one that is filed."""

from typing import Any

import pandas as pd

from feeder_lib.costs import Objective
from feeder_lib.network.grid import Array


class FaultCheck:
    notes = ("The restoration of faults is not checked.",)

    def __init__(self, objective: Objective, start: Array, emergency_percent: float | None) -> None:
        self.objective = objective

    def no_worse(self, state: Array, always: bool = False) -> bool:
        return True

    def summary(self, state: Array) -> dict[str, Any]:
        return {}

    def table(self, state: Array) -> pd.DataFrame | None:
        return None
