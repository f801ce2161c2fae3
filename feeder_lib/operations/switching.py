"""`switching_plan`: the operations from one state to another, in an order that keeps the limits."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from feeder_lib.costs import Objective
from feeder_lib.errors import InputError, listing
from feeder_lib.flow.circuit import Circuit
from feeder_lib.network import Id, Network, Switches
from feeder_lib.operations.sheet import Sheet
from feeder_lib.prices import Limits
from feeder_lib.profiles import Profiles
from feeder_lib.search.order import Order, Transfer
from feeder_lib.search.order.checks import indices
from feeder_lib.support.display import Result
from feeder_lib.topology.trees import radial_tree, require_parallel_closed

NOT_CHECKED = (
    "Not checked: protection settings, fault levels, the switches' making and breaking capacity, "
    "transients, and unbalance between phases."
)
_NOT_CHECKED_BY_JUDGE = NOT_CHECKED.replace(
    "transients, and unbalance between phases", "and transients"
)


@dataclass(frozen=True, repr=False, eq=False)
class SwitchingPlan(Result):
    """How to get from `start` to `open_switches`, one operation at a time.

    safe: no row passes a limit, except by a breach of the start that does not grow (by more than
        0.5 points of loading or 0.001 pu), and no customer is cut off on the way.
    verdict: the same in words. If the plan is not safe, it says which step breaks what, and what
        would work instead.
    steps: a row for each operation: its number `step`, the `action` ("close" or "open"), the
        `branch`, the `switch` by its own name, the bus `at_bus` where that stands, and its `place`
        in words. `v_min_pu`, `v_max_pu` and `loading_percent` are the network's extremes after
        the operation, a closed loop included, and with profiles the worst over all their steps.
        `loop_current_a` flows through a switch that has closed a loop. `interrupted_kw` is the
        load that the operation leaves cut off for a moment. `safe` and `note` judge the row.
    safe_times: if the plan is not safe and there are profiles, whether it is safe at each time.
    open_first: if the plan is not safe, the steps of one that keeps the limits by opening before
        it closes. It cuts off `interrupted_kw` at most. None if that does not work either.
    """

    start: Switches
    open_switches: Switches
    safe: bool
    verdict: str
    operations: int
    steps: pd.DataFrame
    safe_times: pd.Series | None
    open_first: pd.DataFrame | None
    interrupted_kw: float | None
    assumptions: tuple[str, ...]

    def summary(self) -> pd.Series:
        """The headline figures by name, without the alternatives that are not needed."""
        return super().summary().dropna()


def switching_plan(
    net: Network,
    open_switches: Iterable[Id],
    start: Iterable[Id] | None = None,
    profiles: Profiles | None = None,
    limits: Limits | None = None,
) -> SwitchingPlan:
    """The operations that take a network from `start` (by default as filed) to `open_switches`.

    A switch closes before another opens, so that nobody loses supply. The order is chosen so that
    every state on the way keeps the limits, each closed loop included: at the loads as filed or,
    with profiles, at every one of their steps. No loop is ever closed across a phase shift.
    """
    objective = Objective(net, profiles, None, limits)
    first, last = net._state(start), net._state(open_switches)
    require_parallel_closed(net._merged, first)
    if len(moved := np.setxor1d(first, last)):
        radial_tree(net._grid, last)
    for state in (first, last):
        net._require_phases(state)
    if len(locked := moved[~net._circuits.switchable[moved]]):
        raise InputError(
            f"The plan would have to move branch {listing(net._grid.branch_ids[locked])}, which "
            "is locked. Leave it as it is, or set its switchable column to 1."
        )
    return plan_of(Transfer(objective, first, last))


def plan_of(transfer: Transfer, order: Order | None = None) -> SwitchingPlan:
    """The plan for a transfer: in the order given, or else in the best that is found."""
    objective, sheet = transfer.objective, Sheet(transfer)
    order = order or (transfer.order() if transfer.start != transfer.target else None)
    states = order.states if order else [transfer.start]
    steps, profiles = sheet.steps(states), objective.profiles
    safe, safe_times, open_first = bool(steps["safe"].all()), None, None
    when = f"at every step of {profiles.name}" if profiles else "at the loads as filed"
    if order is None:
        verdict = "No switch has to move."
    elif safe:
        verdict = (
            f"Every one of the {len(steps)} operations keeps the limits {when}"
            if len(steps) > 1
            else f"The one operation keeps the limits {when}"
        )
        if transfer.checks(transfer.start).violation(objective.allowed):
            verdict += ", apart from breaches that are there already and do not grow"
        verdict += ", and nobody is interrupted."
    else:
        if profiles and not steps["interrupted_kw"].any():
            times = profiles.times[objective.start : objective.stop]
            safe_times = pd.Series(transfer.safe_steps(states), times, name="safe")
        if other := transfer.opening_first():
            open_first = steps if other == states else sheet.steps(other)
        verdict = _why_not(transfer, order, steps, safe_times, open_first)
    notes = [*objective.net.assumptions, *objective.demand.notes]
    notes += [n for state in states for n in Circuit(objective.net, indices(state)).notes]
    if order and (unrated := ~np.isfinite(objective.grid.i_max) & (objective.grid.z != 0)).any():
        notes.append(f"{unrated.sum():,} branches have no rating, so their current is not checked.")
    return SwitchingPlan(
        start=objective.grid.switches(indices(transfer.start)),
        open_switches=objective.grid.switches(indices(transfer.target)),
        safe=safe,
        verdict=verdict,
        operations=len(steps),
        steps=steps,
        safe_times=safe_times,
        open_first=open_first,
        interrupted_kw=None if open_first is None else float(open_first["interrupted_kw"].max()),
        assumptions=tuple(
            dict.fromkeys((*notes, _NOT_CHECKED_BY_JUDGE if objective.net._judge else NOT_CHECKED))
        ),
    )


def _why_not(
    transfer: Transfer,
    order: Order,
    steps: pd.DataFrame,
    safe_times: pd.Series | None,
    open_first: pd.DataFrame | None,
) -> str:
    row = steps[~steps["safe"]].iloc[0]
    if transfer.checks(transfer.target).violation(transfer.allowed):
        row = steps.iloc[-1]
        said = ["No order is safe, because the new state is itself outside the limits."]
    elif steps["interrupted_kw"].any():
        said = ["These switches cannot close first: the loop would join systems out of phase."]
    else:
        said = ["No safe order exists." if order.exhausted else "No safe order was found."]
    said.append(f"Step {row['step']} ({row['action']} {row['switch']}): {row['note']}")
    if safe_times is not None:
        hours = safe_hours(safe_times, transfer.objective.demand.step_h)
        never = "It is not safe at any time of the profiles."
        said.append(f"It is safe {hours} (safe_times)." if safe_times.any() else never)
    if open_first is not None:
        which = "This sheet opens first" if open_first is steps else "Opening first (open_first)"
        said.append(
            f"{which}{', which' * (open_first is steps)} keeps the limits, and cuts off up to "
            f"{open_first['interrupted_kw'].max():,.0f} kW until the next switch closes."
        )
    return " ".join(said)


def safe_hours(safe: pd.Series, step_h: float) -> str:
    """How often an order is safe, and the longest run of clock hours in which it always is."""
    said = f"in {np.floor(safe.sum() * step_h + 1e-9):,.0f} of {len(safe) * step_h:,.0f} hours"
    by_hour = safe.groupby(safe.index.hour).all().reindex(range(24))
    hours = pd.concat([by_hour.astype(float)] * 3).ffill().fillna(0).to_numpy()[24:]
    runs = "".join("x" if each else " " for each in hours)
    if longest := max(runs.split(), key=len, default=""):
        first = runs.index(longest)
        said += f", and on every day from {first % 24:02}:00 to {(first + len(longest)) % 24:02}:00"
        said += " the next day" * (first + len(longest) > 24)
    return said
