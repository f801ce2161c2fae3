"""What a proof amounts to, in a figure and in words."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feeder_lib.errors import listing
from feeder_lib.network.grid import Grid

LOOSEST = 0.1  # a wider gap says nothing that a planner could use
_MOST_NAMED = 5


class Share(NamedTuple):
    """A part of an answer's cost. No other answer saves more than `doubt` on it."""

    name: str  # empty for what no switching changes
    cost: float
    doubt: float
    listed: bool = False  # all of its states were priced
    why_not: str = ""  # why the doubt is infinite, if that is not for want of a bound


def name_of(grid: Grid) -> str:
    """A part of a grid, by the branches that leave its sources. Empty if it cannot be switched."""
    heads = grid.source[grid.ends].any(axis=1) & grid.edge & (grid.closed | grid.switchable)
    return listing(grid.branch_ids[heads], 3) if grid.switchable[grid.filed].any() else ""


def verdict(shares: Sequence[Share], answer: str) -> tuple[float | None, str]:
    """The lower bound, unless it is too loose, and what is proved of a "schedule" or a "state"."""
    cost, doubt = sum(share.cost for share in shares), sum(share.doubt for share in shares)
    named = sorted((share for share in shares if share.name), key=lambda share: -share.cost)
    useful = doubt <= LOOSEST * abs(cost)
    if useful:
        text = (
            f"Not proved optimal, but no {answer} within the limits is more than "
            f"{_percent(doubt, cost)} cheaper."
        )
    elif np.isfinite(doubt):
        text = (
            "Not proved optimal: the bound that was reached is too loose to mean anything. "
            "A larger budget may tighten it."
        )
    else:
        why_not = max(share.why_not for share in shares)
        text = f"Not proved optimal: {why_not or 'no bound holds for this network'}."
    if len(named) > 1 and doubt > 1e-3 * abs(cost) and any(map(_is_useful, named)):
        text += " Part by part: " + "; ".join(_clause(share, cost) for share in named[:_MOST_NAMED])
        if rest := named[_MOST_NAMED:]:
            together = Share("", sum(s.cost for s in rest), sum(s.doubt for s in rest))
            text += (
                f"; {_clause(together, cost, f'{len(rest)} smaller part' + 's' * (len(rest) > 1))}"
            )
        text += "."
    return cost - doubt if useful else None, text


def _is_useful(share: Share) -> bool:
    return share.doubt <= LOOSEST * abs(share.cost)


def _clause(share: Share, total: float, who: str = "") -> str:
    who = who or f"the part fed through branch {share.name}"
    if not _is_useful(share):
        outcome = "not proved"
    elif share.listed:
        outcome = "optimal"
    else:
        outcome = f"within {_percent(share.doubt, share.cost)} of the best"
    return f"{who} ({share.cost / (total or 1):.0%} of the cost): {outcome}"


def _percent(doubt: float, cost: float) -> str:
    """Rounded up, so that it stays true."""
    percent = 100 * doubt / (abs(cost) or 1)
    digits = 2 if percent < 1 else 1
    return f"{max(1, math.ceil(percent * 10**digits)) / 10**digits:.{digits}f}%"
