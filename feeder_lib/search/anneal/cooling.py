"""The annealing itself: reheat a region, cool it, and keep the outcome if it is better."""

import numpy as np

from feeder_lib.network.grid import Array
from feeder_lib.search.anneal.forest import (
    Forest,
    Model,
    Scratch,
    copy_forest,
)
from feeder_lib.search.anneal.loops import exchange, list_options
from feeder_lib.search.anneal.pricing import breaks_limits, descend, is_lower, price, try_exchange
from feeder_lib.search.anneal.regions import choose_region, cost_of_a_tie
from feeder_lib.support.cache_stamp import stamped
from feeder_lib.support.compiling import kernel, strict_inner_kernel

_LARGEST_REGION = 128  # ties
_WARY = 0.2  # the share of work that ignores the estimate, which shunts and ratios mislead


@strict_inner_kernel
def _between(rng: np.random.Generator, low: float, high: float) -> float:
    return low * (high / low) ** rng.random()


@strict_inner_kernel
def _draw(options: Array, count: int, heat: float, stay: float, chance: float) -> int:
    """An option by Boltzmann's odds, or -1 to stay, which changes the cost by `stay`."""
    least = stay
    for i in range(count):
        least = options[i].change if options[i].change < least else least
    total = np.exp((least - stay) / heat)
    for i in range(count):
        worse = (options[i].change - least) / heat
        options[i].odds = np.exp(-worse) if worse < 12 else 0.0
        total += options[i].odds
    chance *= total
    for i in range(count):
        chance -= options[i].odds
        if chance < 0:
            return i
    return -1


@strict_inner_kernel
def _cool_by_estimate(
    m: Model,
    f: Forest,
    s: Scratch,
    rng: np.random.Generator,
    size: int,
    hot: float,
    cold: float,
    sweeps: int,
    until: float,
) -> None:
    """Draw each tie of the region anew from its loop, at falling temperatures."""
    began = s.work[0]
    for sweep in range(sweeps + 1):
        done = max(sweep / sweeps, (s.work[0] - began) / (until - began))
        heat = hot * (cold / hot) ** done
        for i in range(size):
            slot = np.int64(s.region[i])
            pick = _draw(s.options, list_options(m, f, s, slot), heat, 0.0, rng.random())
            if pick >= 0:
                option, tie = s.options[pick], m.line[f.ties[slot]]
                near = tie.b if option.side else tie.a
                exchange(m.line, f, slot, np.int64(option.bus), np.int64(near))
                s.work[0] += 200
        if done >= 1:
            break


@strict_inner_kernel
def _cool_by_price(
    m: Model,
    f: Forest,
    best: Forest,
    s: Scratch,
    rng: np.random.Generator,
    size: int,
    scale: float,
    wary: bool,
    until: float,
) -> None:
    """Metropolis on the full price, with a fine on the excess that rises as the heat falls.

    Unless it is `wary`, it does not price what the estimate finds hopeless.
    """
    now, record, began = price(m, f, s), price(m, best, s), s.work[0]
    hot, cold = scale * _between(rng, 0.01, 0.6), scale * 0.002
    first_fine, sweeps = scale * _between(rng, 0.03, 10.0), int(_between(rng, 10.0, 100.0))
    for sweep in range(sweeps + 1):
        done = max(sweep / sweeps, (s.work[0] - began) / (until - began))
        heat, fine = hot * (cold / hot) ** done, first_fine * 30.0**done
        for i in range(size):
            slot = np.int64(s.region[i])
            count, way = list_options(m, f, s, slot), rng.random()
            pick = int(rng.random() * count)
            if way < 0.4:
                pick = max(_draw(s.options, count, 2 * heat, np.inf, rng.random()), 0)
            elif way < 0.85:  # one of the nearest switches on a side
                pick -= s.options[pick].rank
                while pick + 1 < count and s.options[pick + 1].rank and rng.random() < 0.35:
                    pick += 1
            allowed = -heat * np.log(1 - rng.random())
            over = s.options[pick].change - allowed
            blind = m.rough or wary or (now[0] > 0 and breaks_limits(m, f, slot))
            if blind or over * abs(over) <= s.options[pick].doubt:
                now = try_exchange(m, f, s, slot, pick, now, fine, allowed)
                if is_lower(now, record):
                    record = now
                    copy_forest(f, best, s)
        if done >= 1:
            break
    s.work[2 if wary else 1] += s.work[0] - began


@kernel
@stamped
def improve(
    m: Model,
    f: Forest,
    best: Forest,
    s: Scratch,
    rng: np.random.Generator,
    afresh: bool,
    work: float,
) -> None:
    """Reheat one region of the best forest after another, cool it, and keep what is better.

    `afresh` first reheats all ties, and keeps whatever comes of that. `f` is for trials.
    """
    total, until, longest = len(f.ties), s.work[0] + work, work / 2
    while s.work[0] < until:
        record = price(m, best, s)
        copy_forest(best, f, s)
        wary = not (afresh or m.rough) and s.work[2] < _WARY * s.work[0]
        wanted = int(_between(rng, 3.0, 1.5 * min(total + 2, 12 if wary else _LARGEST_REGION)))
        size = total if afresh else choose_region(m, f, s, rng, wanted)
        scale = cost_of_a_tie(m, f, s, size)
        was_outside = is_outside = False
        for i in range(size if record[0] else 0):
            was_outside |= breaks_limits(m, f, np.int64(s.region[i]))
        hot = scale * (0.3 if afresh else _between(rng, 0.02, 1.5))
        sweeps = 1000 if afresh else int(_between(rng, 10.0, 150.0))
        if afresh or not (m.rough or wary) or rng.random() < 0.5:
            _cool_by_estimate(m, f, s, rng, size, hot, scale * 0.001, sweeps, s.work[0] + longest)
        now = price(m, f, s)
        if afresh:
            record = now
            copy_forest(f, best, s)
        for i in range(size if now[0] else 0):
            is_outside |= breaks_limits(m, f, np.int64(s.region[i]))
        hopeful = was_outside or now[1] < record[1] + 0.02 * scale
        if m.rough or wary or (is_outside and hopeful):
            if is_lower(now, record):
                copy_forest(f, best, s)
            elif not m.rough and rng.random() < 0.5:
                copy_forest(best, f, s)
            _cool_by_price(m, f, best, s, rng, size, scale, wary, s.work[0] + longest)
            now, record = price(m, f, s), price(m, best, s)
            hopeful = was_outside or now[1] < record[1] + 0.1 * scale
        if hopeful and (afresh or is_lower(now, record) or is_lower(record, now)):
            descend(m, f, s, size, np.int64(3), s.work[0] + longest)
        if is_lower(price(m, f, s), record):
            copy_forest(f, best, s)
        afresh = False
