"""`reconfigure`, and the table of its methods."""

from collections.abc import Callable, Iterable
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from feeder_lib.costs import Objective
from feeder_lib.errors import InputError, require_choice, require_number, require_options
from feeder_lib.network import Id, Network
from feeder_lib.outages import OutageModel
from feeder_lib.prices import Limits, Prices
from feeder_lib.profiles import Profiles
from feeder_lib.search import capped, judged, user_method
from feeder_lib.search.excuses import excusing
from feeder_lib.search.neighbourhood import Neighbourhood
from feeder_lib.search.problem import Found, Problem
from feeder_lib.search.result import Reconfiguration, result_of
from feeder_lib.topology import starting_state

Method = str | Callable[..., Iterable[Id]]

# Each names a module of this package that has a function `search`.
METHODS = {
    "auto": "auto",
    "exhaustive": "exhaustive",
    "conic": "conic.search",
    "swarm": "published.swarm",
    "shift": "published.breakpoint_shift",
    "node_power": "published.node_power",
    "exchange": "published.branch_exchange",
}


def reconfigure(
    net: Network,
    method: Method = "auto",
    seed: int = 0,
    limits: Limits | None = None,
    *,
    prices: Prices | None = None,
    profiles: Profiles | None = None,
    start: Iterable[Id] | None = None,
    transfer: bool = False,
    outages: OutageModel | None = None,
    trace: bool = False,
    max_operations: int | None = None,
    **options: Any,
) -> Reconfiguration:
    """The radial state with the least loss or, given `prices`, least loss plus interruption cost.

    Loads are as filed, or follow `profiles` with one state for all steps. The search sets out from
    the open switches `start` (by default as filed), which may be outside the limits. `transfer` and
    `outages` are as in `assess_reliability`. Further options go to the method.

    method: a name in `METHODS`, or a function that takes a `UserProblem` and returns open switches.
    max_operations: how many switches may stand otherwise than at the start. An exchange is two.
    """
    name, search = resolve(method)
    if not callable(method):
        require_options(name, search, options)
    objective = Objective(net, profiles, prices, limits, transfer=transfer, outages=outages)
    require_number("seed", seed, whole=True)
    net._require_phases(opened := net._state(start))
    state = starting_state(objective.grid, opened, net._filed)
    near, cure, evaluations = None, None, 0.0
    if max_operations is not None:
        if method == "conic":
            raise InputError(
                "Method 'conic' cannot keep to max_operations. Use 'auto', or 'exhaustive' for a "
                "proof."
            )
        cap = int(require_number("max_operations", max_operations, whole=True))
        near, cure = (
            Neighbourhood(objective.grid, opened, cap),
            partial(capped.cure_within, opened, cap),
        )
        state, search = near.centre, capped.search if method == "auto" else search

    def solve(excused: Objective) -> Reconfiguration:
        nonlocal evaluations
        problem = Problem(excused, state, np.random.default_rng(int(seed)), trace, near=near)
        before = excused.evaluations[0]
        if excused.net._judge and not callable(method) and method not in ("auto", "exhaustive"):
            found = judged.on_equivalent(problem, search(judged.proposing(problem), **options))
        else:
            found = search(problem, **options)
        evaluations += excused.evaluations[0] - before
        return result_of(name, problem, found, round(evaluations))

    return excusing(objective, opened, solve, cure)


def resolve(method: Method) -> tuple[str, Callable[..., Found]]:
    """A method's name, and its search."""
    if callable(method):
        return user_method.name_of(method), partial(user_method.search, method)
    require_choice("method", method, METHODS)
    return method, import_module(f"{__package__}.{METHODS[method]}").search
