"""The result of every method of `reconfigure`."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from feeder_lib.costs import Objective
from feeder_lib.costs.breaches import Breaches, nothing_admissible, remaining
from feeder_lib.errors import InfeasibleError
from feeder_lib.flow.circuit import Circuit
from feeder_lib.network import Switches
from feeder_lib.network.grid import Array
from feeder_lib.search.neighbourhood import Neighbourhood
from feeder_lib.search.problem import Found, Problem, as_proved
from feeder_lib.support.display import Result, bound_and_gap


@dataclass(frozen=True, repr=False, eq=False)
class Reconfiguration(Result):
    """The best state that a method found, priced again by the AC flow.

    loss_kw, v_min_pu: with profiles, the mean loss and the lowest voltage over them.
    objective, unit: what was minimised: "kW", "kWh" over the profiles or, with prices, "cost".
    lower_bound, gap: no admissible state is below the bound, which is in the objective's unit;
        the gap is a fraction of the objective. Both are None unless `proof` gives a reason.
    model_energy_kwh: from `conic`, the energy lost as its form counts it: hours × peak loss, the
        sum over all levels, or hours × K² × peak loss.
    trace: if asked for, the start and then a row for each step, with the method's own columns.
    ranking: from `exhaustive`, every radial state from best to worst.
    breaches: the limits that stay breached because they were excused. A row gives the `element`
        (the id of a bus or branch) and its `name`, the `quantity`, its `limit` and its worst
        `value`; with profiles also the `time` of that, and the `hours` outside the limit.
    evaluations: how many times the method priced a state.
    """

    method: str
    open_switches: Switches
    loss_kw: float
    v_min_pu: float
    loss_cost: float | None
    interruption_cost: float | None
    total_cost: float | None
    objective: float
    unit: str
    lower_bound: float | None
    gap: float | None
    proof: str
    model_energy_kwh: float | None
    trace: pd.DataFrame | None
    ranking: pd.DataFrame | None
    assumptions: tuple[str, ...]
    breaches: pd.DataFrame
    evaluations: int = field(default=0, repr=False)

    def summary(self) -> pd.Series:
        """The headline figures by name, without those that were not asked for."""
        figures = super().summary()
        return figures[figures.notna() | figures.index.isin(["lower_bound", "gap"])]


def result_of(method: str, problem: Problem, found: Found, evaluations: int = 0) -> Reconfiguration:
    objective, state = problem.objective, found.state
    scores, found = objective(state), as_proved(found, objective.net)
    if scores.violation[0]:
        proved = found.lower_bound == np.inf
        if problem.near:
            raise none_within(objective, problem.near, state, proved)
        verdict = "no radial state is" if proved else f"method {method!r} found no state"
        raise nothing_admissible(objective, state, f"{verdict} within the limits")
    demand = objective.demand.at(np.arange(objective.start, objective.stop))
    steps = Circuit(objective.net, state).by_step(demand)
    value, priced = float(scores.total[0]), objective.prices is not None
    bound, gap = bound_and_gap(value, found.lower_bound)
    breaches = Breaches.as_stated(objective).add(state).table()
    return Reconfiguration(
        method=method,
        open_switches=objective.grid.switches(state),
        loss_kw=float(steps.loss_kw.mean()),
        v_min_pu=float(steps.v_min_pu.min()),
        loss_cost=float(scores.loss[0]) if priced else None,
        interruption_cost=float(scores.interruption[0]) if priced else None,
        total_cost=value if priced else None,
        objective=value,
        unit=unit_of(objective),
        lower_bound=bound,
        gap=gap,
        proof=found.proof or "Not proved optimal.",
        model_energy_kwh=found.model_energy_kwh,
        trace=_trace(problem) if problem.tracing else None,
        ranking=found.ranking,
        assumptions=(*objective.notes, *found.notes, *remaining(breaches)),
        breaches=breaches,
        evaluations=evaluations,
    )


def unit_of(objective: Objective) -> str:
    return "cost" if objective.prices else "kWh" if objective.profiles else "kW"


def none_within(
    objective: Objective, near: Neighbourhood, nearest: Array, proved: bool
) -> InfeasibleError:
    """The error where no admissible state was found under a cap."""
    verdict = "no radial state is" if proved else "no state was found"
    cap = f"after at most {near.max_operations} operations, though more might reach one"
    return nothing_admissible(objective, nearest, f"{verdict} within the limits {cap}")


def _trace(problem: Problem) -> pd.DataFrame:
    grid = problem.objective.grid
    states = np.array([problem.start, *(state for state, _ in problem.steps)])
    before, scores = np.vstack([states[:1], states[:-1]]), problem.objective(states)
    moves = {
        "closed": [grid.switches(np.setdiff1d(a, b)) for a, b in zip(before, states, strict=True)],
        "opened": [grid.switches(np.setdiff1d(b, a)) for a, b in zip(before, states, strict=True)],
        "open_switches": [grid.switches(state) for state in states],
        "objective": scores.total,
        "admissible": scores.violation == 0,
    }
    own = pd.DataFrame([{}, *(details for _, details in problem.steps)], dtype=object)
    return pd.DataFrame(moves).join(own).rename_axis("step")
