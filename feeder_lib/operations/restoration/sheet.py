"""The switching sheet of one fault: first the isolation, then the restoration."""

from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from feeder_lib.operations.restoration.study import Case, FaultStudy
from feeder_lib.operations.sheet import Sheet
from feeder_lib.operations.switching import SwitchingPlan, plan_of
from feeder_lib.search.order import Order, Transfer

_PROTECTION = (
    "Protection has already cleared the fault. A breaker that tripped, and is not on the sheet as "
    "opened, closes again after the isolation; that is not listed or counted. The figures of the "
    "isolation's rows are those of that moment."
)


def restoration_plan(study: FaultStudy, case: Case) -> SwitchingPlan:
    """The plan from the normal state to the restored one. Its `stage` column tells the two apart.

    Only the switches that must move do so. Where a loop would pass the limits, it opens first.
    """
    objective = copy(study.objective.at(np.array([case.step])))
    objective.net = case.net
    transfer = Transfer(
        objective, case.isolated, case.answer.opened, case.zone.open_ends, case.zone.branches
    )
    order = transfer.order(detours=False) if case.answer.operations else None
    if order and not order.safe and (states := transfer.opening_first()):
        order = Order(states, False, order.exhausted)
    when = study.profiles and f"at the loads of {study.time(case.step)}"
    plan = plan_of(transfer, order)
    isolation = _isolation(study, case, Sheet(transfer))
    steps = _joined(isolation, plan.steps)
    said = f"Open {_switches(len(isolation))} to isolate the fault."
    said = said if len(isolation) else "The fault is isolated as the switches stand."
    if not case.answer.within_limits:
        said += " The network is then outside its limits, and no switching was found that cures it."
    elif order is None:
        said += " No other switch has to move."
    elif plan.safe:
        said += (
            f" Then operate {_switches(len(plan.steps))} in the order given. Each of those steps "
            f"keeps the limits {when or 'at the loads as filed'}, or leaves a breach no worse."
        )
    else:
        said += " " + _why_not(steps.iloc[len(isolation) :], plan.interrupted_kw)
    if shed_kw := case.figures["shed_kw"]:
        said += (
            f" The sheet cuts off {shed_kw:,.0f} kW that the fault had spared, until the repair."
        )
    return replace(
        plan,
        start=objective.grid.switches(study.opened),
        safe=plan.safe and case.answer.within_limits,
        verdict=said,
        operations=len(steps),
        steps=steps,
        open_first=None if plan.open_first is None else steps,
        assumptions=tuple(dict.fromkeys((*study.notes, _PROTECTION, *plan.assumptions))),
    )


def _switches(count: int) -> str:
    return f"{count} switch{'es' * (count > 1)}"


def _why_not(steps: pd.DataFrame, interrupted_kw: float | None) -> str:
    if interrupted_kw is not None:
        return (
            "No order was found that closes first and keeps the limits. This sheet keeps them by "
            f"opening first, which cuts off up to {interrupted_kw:,.0f} kW more until a later "
            "switch closes."
        )
    row = steps[~steps["safe"]].iloc[0]
    return (
        "The restored state keeps the limits, but no order was found that keeps them on the way. "
        f"Step {row['step']} ({row['action']} {row['switch']}): {row['note']}"
    )


def _isolation(study: FaultStudy, case: Case, sheet: Sheet) -> pd.DataFrame:
    gear, transfer = study.switchgear, sheet.transfer
    figures, rows = transfer.checks(transfer.start), {}
    for branch, end in case.zone.opened:
        single = bool(gear.single[branch])
        note = (
            "Isolates the failed branch" if branch in case.failed else "Isolates the faulted zone"
        )
        at = sheet.ends(branch)[0] if single else end
        row = sheet.plain(transfer.start, branch, at, "open", figures, f"{note}.")
        rows[branch, at] = row
    return pd.DataFrame(list(rows.values()))


def _joined(isolation: pd.DataFrame, restoration: pd.DataFrame) -> pd.DataFrame:
    first = isolation.reindex(columns=restoration.columns).fillna({"step": 0})
    stages = (
        first.astype(restoration.dtypes).assign(stage="isolation"),
        restoration.assign(stage="restoration"),
    )
    steps = pd.concat([each for each in stages if len(each)] or stages[1:], ignore_index=True)
    return steps.assign(step=np.arange(1, len(steps) + 1))
