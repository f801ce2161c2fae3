"""`Schedule.plan`: the exchanges from each period's state to the next, in a safe order."""

import numpy as np
import pandas as pd

from feeder_lib.errors import listing
from feeder_lib.network.grid import Array
from feeder_lib.scheduling.study import Study
from feeder_lib.search.order import Transfer, Worst, operations

_FIGURES = ("v_min_pu", "loading_percent")
_OF_LOOP = ("loop_v_min_pu", "loop_loading_percent", "loop_current_a")
_COLUMNS = ("period", "close", "open", "switching_cost", *_FIGURES, *_OF_LOOP, "safe")


def plan_of(study: Study, path: Array, starts: pd.Series) -> tuple[pd.DataFrame, list[str]]:
    """The table, and notes on it. Without a start it sets out from the filed state, for free."""
    rows, notes, net = [], [], study.objective.net
    for period, (state, target) in enumerate(zip([study.origin, *path], path, strict=False)):
        if np.array_equal(state, target):
            continue
        transfer = Transfer(study.over(period, period + 1), state, target)
        states = transfer.order(many_loops=False).states
        if len(states) - 1 > len(np.setxor1d(state, target)):
            notes.append(
                "To keep the limits, the plan makes detours through switches that end as they "
                "began. The schedule's costs and its count of operations leave those out."
            )
        for pair in _exchanges(states):
            moves = list(operations(pair))
            close, opens = (branch for branch, _ in sorted(moves, key=lambda move: not move[1]))
            between, after = transfer.checks(pair[1], pair[0]), transfer.checks(pair[2], pair[1])
            closes_first = moves[0][1]
            within = not any(each.violation(transfer.allowed) for each in (between, after))
            loop = (*_figures(between), between.i_a[close]) if closes_first else (np.nan,) * 3
            price = study.price[[close, opens]].sum() * (period > 0 or study.start is not None)
            ids = study.grid.branch_ids[[close, opens]]
            rows.append((period, *ids, price, *_figures(after), *loop, within and closes_first))
    kinds = dict.fromkeys(("switching_cost", *_FIGURES, *_OF_LOOP), float)
    plan = pd.DataFrame(rows, columns=_COLUMNS).astype(kinds | {"period": int, "safe": bool})
    plan.insert(0, "time", starts.iloc[plan["period"]].reset_index(drop=True))
    plan.index = pd.RangeIndex(1, len(plan) + 1, name="exchange")
    if not plan["safe"].all():
        notes.append(
            f"No safe order was found for exchange {listing(plan.index[~plan['safe']])} of the "
            "plan: it passes a limit at some time of its period, or has to open before it "
            "closes. switching_plan() says what would work instead."
        )
    if np.array_equal(study.origin, study.grid.filed) and len(net._filed) != len(study.origin):
        notes.append(
            "The network is not radial as filed. The plan and its costs set out from the radial "
            f"state that opens {listing(study.grid.switches(study.origin), 60)}; switching_plan() "
            "gives the operations from the state as filed."
        )
    return plan, notes


def _exchanges(states: list[frozenset[int]]) -> list[list[frozenset[int]]]:
    """The states before, within and after each exchange."""
    return [states[i : i + 3] for i in range(0, len(states) - 1, 2)]


def _figures(worst: Worst) -> tuple[float, float]:
    return np.fmin.reduce(worst.v_low), 100 * np.fmax.reduce(worst.loading)
