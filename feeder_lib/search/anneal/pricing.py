"""The full price of a forest, and the exchanges that are kept or taken back by that price."""

import numpy as np

from feeder_lib.search.anneal.feeder_flow import lay_out, loss_and_excess
from feeder_lib.search.anneal.feeder_outages import outage_cost
from feeder_lib.search.anneal.forest import (
    CHANGED,
    EXCESS,
    FRESH,
    LOSS,
    NEIGHBOUR,
    OUTAGE,
    Forest,
    Model,
    Scratch,
    copy_table,
    unit_of,
)
from feeder_lib.search.anneal.loops import exchange, list_options
from feeder_lib.support.cache_stamp import stamped
from feeder_lib.support.compiling import kernel, strict_inner_kernel


@kernel
@stamped
def price(m: Model, f: Forest, s: Scratch) -> tuple[float, float]:
    """Bring the tally up to date. Returns the whole excess and cost."""
    for level in range(CHANGED, FRESH if m.coupled else NEIGHBOUR, -1):
        for unit in range(len(f.stale)):
            if f.stale[unit] != level:
                continue
            f.stale[unit], count = FRESH, lay_out(m, f, s, unit)
            if m.outages:
                f.tally[unit, OUTAGE] = outage_cost(m, f, s, count)
            if level == NEIGHBOUR:
                continue
            f.tally[unit, LOSS], f.tally[unit, EXCESS] = loss_and_excess(m, f, s, count)
            for i in range(1, count if m.coupled else 0):
                bus = s.rows[i].bus
                for k in range(m.start[bus], m.start[bus + 1]):
                    tie = m.line[m.edges[k]]
                    if f.via[tie.a] != m.edges[k] != f.via[tie.b]:
                        other = unit_of(m.line, f.up, f.via, tie.a + tie.b - bus)
                        if 0 <= other != unit:
                            f.stale[other] = max(f.stale[other], NEIGHBOUR)
    excess = cost = 0.0
    for unit in range(len(f.stale)):
        excess += f.tally[unit, EXCESS]
        cost += f.tally[unit, LOSS] + f.tally[unit, OUTAGE]
    s.work[0] += 4 * len(f.stale)
    return excess, cost


@strict_inner_kernel
def is_lower(new: tuple[float, float], old: tuple[float, float]) -> bool:
    """Whether (excess, cost) is lower, by more than rounding."""
    if abs(new[0] - old[0]) > 1e-12 * old[0]:
        return new[0] < old[0]
    return new[1] < old[1] - 1e-11 * abs(old[1])


@strict_inner_kernel
def breaks_limits(m: Model, f: Forest, slot: int) -> bool:
    """Whether a unit at either end of a tie is outside the limits."""
    tie = m.line[f.ties[slot]]
    a, b = unit_of(m.line, f.up, f.via, tie.a), unit_of(m.line, f.up, f.via, tie.b)
    return (a >= 0 and f.tally[a, EXCESS] > 0) or (b >= 0 and f.tally[b, EXCESS] > 0)


@strict_inner_kernel
def try_exchange(
    m: Model, f: Forest, s: Scratch, slot: int, pick: int, now: tuple, fine: float, allowed: float
) -> tuple[float, float]:
    """Price an option, and keep it if cost plus `fine` × excess rises by less than is allowed.

    With no fine, keep it if it is better. Returns (excess, cost) after that.
    """
    option, tie = s.options[pick], m.line[f.ties[slot]]
    cut, near = np.int64(option.bus), np.int64(tie.b if option.side else tie.a)
    copy_table(f.tally, s.tally)
    exchange(m.line, f, slot, cut, near)
    new = price(m, f, s)
    s.work[0] += 400
    if new[1] - now[1] + fine * (new[0] - now[0]) < allowed if fine else is_lower(new, now):
        return new
    exchange(m.line, f, slot, near, cut)
    copy_table(s.tally, f.tally)
    for unit in range(len(f.stale)):
        f.stale[unit] = FRESH
    return now


@kernel
@stamped
def descend(m: Model, f: Forest, s: Scratch, size: int, reach: int, until: float) -> bool:
    """Make exchanges at the first ties of the region while their full price is lower.

    Where the estimate is blind, `reach` switches to each side are tried whatever it says. Returns
    whether a local optimum was reached before the work ran out.
    """
    now, idle, turn = price(m, f, s), 0, 0
    while idle < size and s.work[0] < until:
        slot, turn, idle = np.int64(s.region[turn % size]), turn + 1, idle + 1
        count, tie = list_options(m, f, s, slot), f.ties[slot]
        blind = m.rough or (now[0] > 0 and breaks_limits(m, f, slot))
        while f.ties[slot] == tie:
            pick = np.int64(-1)  # a literal would compile `try_exchange` twice
            for i in range(count):
                option = s.options[i]
                hopeful = option.change * abs(option.change) < option.doubt
                if (hopeful or (blind and option.rank < reach)) and option.change < (
                    s.options[pick].change if pick >= 0 else np.inf
                ):
                    pick = np.int64(i)
            if pick < 0:
                break
            now = try_exchange(m, f, s, slot, pick, now, 0.0, 0.0)
            s.options[pick].change = np.inf
        idle = idle if f.ties[slot] == tie else 0
    return idle >= size
