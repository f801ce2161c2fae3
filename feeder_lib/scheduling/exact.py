"""The optimum over every radial state in every period.

The DP runs on a table of costs that starts as lower bounds, and is refined until the best path
holds AC costs only.
"""

import numpy as np

from feeder_lib.errors import TooLargeError
from feeder_lib.scheduling import dp
from feeder_lib.scheduling.study import Found, NoStateError, Study
from feeder_lib.search.exhaustive import score_all
from feeder_lib.search.proof import Share, name_of
from feeder_lib.search.proof.detours import Fares
from feeder_lib.search.proof.piece import Piece
from feeder_lib.search.proof.table import Table
from feeder_lib.topology import list_states

MOST_CELLS = 500_000_000  # 4.5 GB


def solve(study: Study) -> Found:
    return study.by_parts(solve_whole)


def solve_whole(study: Study) -> Found:
    states = list_states(study.grid)
    if len(states) * study.n_periods > MOST_CELLS:
        raise TooLargeError(
            f"{len(states):,} states in {study.n_periods:,} periods are too many for 'exact'. "
            "Use longer periods, lock some switches, or use method 'auto'."
        )
    table = Table(Piece.whole(study.objective, study.edges), states, exact=True)
    table.narrow()
    at_will = table.settle(dp.at_will)
    assert at_will is not None
    if (barred := np.isinf(table.costs[table.periods, at_will])).any():
        period = int(barred.argmax())
        nearest = score_all(study.over(period, period + 1), states).ranking()[0]
        raise NoStateError(states[nearest], period, proved=True)
    fixed = table.settle(lambda costs: np.full(len(costs), dp.best_fixed(study, states, costs)))
    fares = Fares(study.price, dp.row_of(states, study.start))
    path = table.settle_path(lambda rows: dp.chooser(study, states[rows]), fares)
    if path is None or fixed is None:
        raise study.too_restricted("there is no schedule")
    proof = (
        f"Optimal over all {len(states):,} radial states in every period: "
        f"{table.finished.sum():,} of their costs by period come from AC flows, "
        "and bounds rule out the rest."
    )
    optimum = table.costs[table.periods, path].sum() + study.switching(states[path])[1].sum()
    paths, shares = (
        (states[path], states[fixed[0]], states[at_will]),
        (Share(name_of(study.grid), optimum, 0.0, listed=True),),
    )
    return Found("exact", *paths, proof, optimum, proved=True, shares=shares)
