"""What one, two and more exchanges can save."""

import math
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from feeder_lib.costs import Objective
from feeder_lib.costs.breaches import Breaches, remaining
from feeder_lib.errors import InfeasibleError, listing, require_number
from feeder_lib.network import Network
from feeder_lib.network.grid import Array
from feeder_lib.prices import Limits, Prices
from feeder_lib.profiles import Profiles
from feeder_lib.search import auto
from feeder_lib.search.capped import Shortlist, best_within, cure_within
from feeder_lib.search.descent import is_better
from feeder_lib.search.excuses import excusing
from feeder_lib.search.neighbourhood import Neighbourhood
from feeder_lib.search.problem import Problem
from feeder_lib.search.result import none_within, unit_of

_COLUMNS = ["exchanges", "open_switches", "objective", "saving", "share"]
_MORE = ["close", "open", "operations", "within_limits", "proved"]
_MOST_ROWS = 1000
_FURTHER_EFFORT = 0.25  # of each search over profiles after the first


def best_moves(
    net: Network,
    profiles: Profiles | None = None,
    prices: Prices | None = None,
    up_to: int = 6,
    limits: Limits | None = None,
) -> pd.DataFrame:
    """The best state within each number of `exchanges` of the state as filed, from 1 to `up_to`.

    An exchange is two operations. A row is not the row before it plus one exchange.

    objective, saving: what `reconfigure` minimises, and how far that is below its figure as filed.
        The cost of switching is not counted. `.attrs` holds the `unit`, the `unrestricted_saving`
        and the `assumptions`.
    share: the fraction of what any number of exchanges was found to save.
    close, open, operations: the switches that move, and their number.
    within_limits: false where an excused breach stays, and where no admissible state was found
        this near. Such a row has no `open_switches` and no figures.
    proved: whether every state this near was priced.
    """
    up_to = int(require_number("up_to", up_to, 1, _MOST_ROWS, whole=True))
    objective, start = Objective(net, profiles, prices, limits), net._state(None)
    near = Neighbourhood(objective.grid, start, 2 * up_to)
    unrestricted, optimum = excusing(objective, start, _anywhere)
    answers = _by_operations(objective, near, unrestricted, optimum)
    excused, shortlist = answers[max(answers)]
    if shortlist.scores.violation[0]:
        raise none_within(excused, near, shortlist.states[0], bool(shortlist.listed))
    table = moves_table(objective, near, answers, (unrestricted, optimum), up_to)
    table.attrs["assumptions"] += remaining(
        Breaches.as_stated(excused).add(shortlist.states[0]).table()
    )
    return table


def moves_table(
    objective: Objective,
    near: Neighbourhood,
    answers: dict[int, tuple[Objective, Shortlist]],
    best: tuple[Objective, Array],
    up_to: int,
) -> pd.DataFrame:
    """The table of `best_moves`, from the best states within each count of operations and at all.

    Each comes with the objective that it was found for, in which some breaches may be excused.
    """
    unrestricted, optimum = best
    for _, shortlist in answers.values():
        if is_better(unrestricted(shortlist.states[0]).key(), unrestricted(optimum).key()):
            optimum = shortlist.states[0]
    before = float(objective.of_any(near.start).total[0])
    least = float(unrestricted(optimum).total[0])
    rows: list[dict[str, Any]] = []
    excuses: dict[str, list[int]] = {}
    for exchanges in range(1, up_to + 1):
        rows.append(dict.fromkeys(_COLUMNS + _MORE) | {"within_limits": False, "proved": False})
        rows[-1]["exchanges"] = exchanges
        if reached := [count for count in answers if count <= 2 * exchanges]:
            excused, shortlist = answers[max(reached)]
            rows[-1] |= _row(objective, near, shortlist, before, least)
            for note in excused.notes[len(objective.notes) :]:
                excuses.setdefault(note, []).append(exchanges)
    notes = [f"For exchanges = {listing(counts)}: {note}" for note, counts in excuses.items()]
    table = pd.DataFrame(rows).astype(dict.fromkeys(_COLUMNS[2:], float) | {"operations": "Int64"})
    table.attrs.update(
        unit=unit_of(objective),
        unrestricted_saving=before - least,
        assumptions=(*objective.notes, *notes),
    )
    return table


def _anywhere(objective: Objective) -> tuple[Objective, Array]:
    problem = Problem(objective, objective.grid.filed, np.random.default_rng(0))
    return objective, auto.search(problem, budget=0).state


def _by_operations(
    objective: Objective, near: Neighbourhood, unrestricted: Objective, optimum: Array
) -> dict[int, tuple[Objective, Shortlist]]:
    """For each count of operations, the objective with what must be excused, and its best states.

    One search serves all counts, except those too few to cure what the optimum cures.
    """
    searched: dict[bytes, list[Shortlist]] = {}

    def search(cap: int, excused: Objective) -> list[Shortlist]:
        if (name := np.concatenate(excused.allowed).tobytes()) not in searched:
            effort = _FURTHER_EFFORT if searched and objective.profiles else 1.0
            searched[name] = best_within(excused, near.start, cap, optimum=optimum, effort=effort)
        return [each for each in searched[name] if each.operations <= cap]

    def solve(cap: int, excused: Objective) -> None:
        for each in search(cap, excused):
            if answers[each.operations][1].scores.violation[0]:
                answers[each.operations] = excused, each
        if answers[cap][1].scores.violation[0]:
            raise InfeasibleError  # so that more is excused, if more may be

    shortlists = search(near.max_operations, unrestricted)
    answers = {each.operations: (unrestricted, each) for each in shortlists}
    for cap in reversed(near.counts):
        if answers[cap][1].scores.violation[0]:
            cure = partial(cure_within, near.start, cap, optimum=optimum)
            with suppress(InfeasibleError):
                excusing(objective, near.start, partial(solve, cap), cure)
    return answers


def _row(
    objective: Objective, near: Neighbourhood, shortlist: Shortlist, before: float, least: float
) -> dict[str, Any]:
    state, (violation, value) = shortlist.states[0], shortlist.scores.key()
    proved = bool(shortlist.listed) and not objective.net._approximate
    if violation:
        return {"proved": proved}
    saving = before - value if near.operations(state) else 0.0
    share = saving / (before - least) if least < before < math.inf else math.nan
    switches = objective.grid.switches
    return {
        "open_switches": switches(state),
        "objective": value,
        "saving": saving,
        "share": 1.0 if math.isclose(value, least) else share,
        "close": switches(np.setdiff1d(near.start, state)),
        "open": switches(np.setdiff1d(state, near.start)),
        "operations": near.operations(state),
        "within_limits": not objective(state).violation[0],
        "proved": proved,
    }
