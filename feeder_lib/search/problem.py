"""What a method is given and what it hands back.

A method is a function `search(problem, *, its options) -> Found`.
"""

from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from feeder_lib.costs import Objective
from feeder_lib.network import Network
from feeder_lib.network.grid import Array
from feeder_lib.search.neighbourhood import Neighbourhood

F = TypeVar("F", bound=Any)


@dataclass
class Problem:
    objective: Objective
    start: Array  # radial, but perhaps outside the limits
    rng: np.random.Generator
    tracing: bool = False
    steps: list[tuple[Array, dict[str, Any]]] = field(default_factory=list)
    near: Neighbourhood | None = None  # if the operations are capped

    def surplus(self, states: Array) -> Array:
        """How many operations more than the cap it takes to reach one state, or each of a stack."""
        if self.near is None:
            return np.zeros(states.shape[:-1], int)
        return np.maximum(self.near.operations(states) - self.near.max_operations, 0)

    def record(self, state: Array, **details: Any) -> None:
        """Add a row to the trace: the state after a step, and the method's own columns."""
        if self.tracing:
            self.steps.append((state.copy(), details))


@dataclass(frozen=True, eq=False)
class Found:
    """A method's best state. If it is outside the limits, it is the nearest that was seen."""

    state: Array
    lower_bound: float | None = None  # on every admissible state; infinite if there is none
    proof: str = ""  # a sentence on why the bound holds
    notes: tuple[str, ...] = ()
    ranking: pd.DataFrame | None = None
    model_energy_kwh: float | None = None


def as_proved(found: F, net: Network) -> F:
    """What a method found, without its bound if that holds only for a balanced equivalent."""
    if not net._approximate:
        return found
    proof = "Not proved optimal: the states were priced on the balanced equivalent alone."
    return replace(found, lower_bound=None, proof=proof)
