"""The node-power heuristic (Ghasemi and Moshtagh, section 5)."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import count

import numpy as np

from feeder_lib.errors import InputError, require_choice, require_number
from feeder_lib.network.grid import Array
from feeder_lib.outages.exposure import ISOLATION
from feeder_lib.search.problem import Found, Problem
from feeder_lib.search.published.current_state import NO_GAIN, CurrentState, Gain
from feeder_lib.support.executors import progress

CRITERIA = ("loss", "interruption", "total")  # sections 5.A, 5.B and 5.C


def search(problem: Problem, *, criterion: str = "total", exponent: float = 1.0) -> Found:
    """Close the tie across which an index differs most, and open the next line on its higher side.

    criterion: "loss" follows node power (eq. 26) and minimises loss; "interruption" follows the
        index of eq. (27) and minimises interruption cost; "total" lets each index propose a move
        and makes the one that leaves the lower sum. Without interruption costs, "total" is "loss".
    exponent: of each branch's apparent power in eq. (26). The paper prints 2, which stops short of
        its own results; 1 reaches the open switches of both its Tables 2 and 3.

    A move passes over locked branches. One that changes nothing is made too (step 8), but no
    switch reopens until something is gained. The trace names the `index` behind each move.
    """
    require_choice("criterion", criterion, CRITERIA)
    priced = problem.objective.engine is not None
    if criterion == "interruption" and not priced:
        raise InputError(
            "Criterion 'interruption' needs interruption costs. Give prices with an outage price, "
            "and failure data or net.with_stand_ins()."
        )
    power = partial(_node_power, exponent=require_number("exponent", exponent, 0.1, 10))
    indices: dict[str, Callable[[CurrentState], Array]] = {"np": power, "nl": _node_lp}
    if criterion == "loss" or not priced:
        del indices["nl"]
    elif criterion == "interruption":
        del indices["np"]

    def key(gain: Gain) -> tuple[float, float]:
        return gain.key if criterion == "total" else (gain.violation, getattr(gain, criterion))

    now, barred = CurrentState(problem), set[int]()
    for _ in progress(count(), "exchanges"):
        proposals = []
        for name, index in indices.items():
            for tie, branch in _moves(now, index(now)):
                if branch in barred or not now.is_new(tie, branch):
                    continue
                if (gained := key(now.gains(tie, [branch])[0])) >= NO_GAIN:
                    proposals.append((gained, tie, branch, name))
                    break
        if proposals:
            gained, tie, branch, name = max(proposals, key=lambda proposal: proposal[0])
            barred = set() if gained > NO_GAIN else barred | {tie}
        elif move := now.way_in():
            (tie, branch), name = move, "limits"
        else:
            break
        now.move(tie, branch)
        problem.record(now.state, index=name)
    note = f"The search minimised the {criterion} cost alone."
    return Found(now.state, notes=(note,) if priced and criterion != "total" else ())


def _moves(now: CurrentState, index: Array) -> Iterator[tuple[int, int]]:
    """Step 6 for each tie, from the largest difference down."""
    ties = np.array(now.ties, int)
    across = np.subtract(*index[now.grid.ends[ties]].T)
    for i in np.argsort(-abs(across), kind="stable"):
        sides = now.tree.sides(ties[i])
        for side in sides if across[i] == 0 else [sides[int(across[i] < 0)]]:
            if switches := [branch for branch in side if now.grid.switchable[branch]]:
                yield int(ties[i]), switches[0]


def _node_power(now: CurrentState, exponent: float) -> Array:
    """Eq. (26), by bus, with the powers that enter each branch at the peak step."""
    tree, fed = now.tree, now.tree.up >= 0
    voltage, current = (values[tree.bus[fed]] for values in now.at_peak())
    z, terms = now.grid.z[tree.branch[fed]], np.zeros(len(fed))
    terms[fed] = z.real * abs((voltage + z * current) * current) ** exponent
    return tree.along(terms)[tree.place]


def _node_lp(now: CurrentState) -> Array:
    """Eq. (27), by bus: its load times the rate of the faults that isolation does not cure."""
    engine, grid, demand = now.objective.engine, now.grid, now.objective.demand
    assert engine
    day = int(demand.days.searchsorted(now.peak, "right")) - 1
    harm = np.tile(engine.failures(day)[0][:, None, None], (1, 3, 1))
    harm[:, ISOLATION] = 0
    load = engine.load_kw * engine.daily_peak[demand.p_row, day]
    terms = grid.load_bus, np.zeros_like(grid.load_bus), load, grid.load_bus
    return engine.run(now.tree.stack, now.state[None].copy(), day, harm, terms, grid.n_buses)[0]
