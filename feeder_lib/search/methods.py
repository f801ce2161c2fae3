"""`reconfigure`, and the table of its methods."""

from collections.abc import Iterable
from importlib import import_module
from typing import Any

import numpy as np

from feeder_lib.costs import Objective
from feeder_lib.errors import require_choice, require_number, require_options
from feeder_lib.network import Id, Network
from feeder_lib.outages import OutageModel
from feeder_lib.prices import Limits, Prices
from feeder_lib.profiles import Profiles
from feeder_lib.search.excuses import excusing
from feeder_lib.search.problem import Problem
from feeder_lib.search.result import Reconfiguration, result_of
from feeder_lib.topology import starting_state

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
    method: str = "auto",
    seed: int = 0,
    limits: Limits | None = None,
    *,
    prices: Prices | None = None,
    profiles: Profiles | None = None,
    start: Iterable[Id] | None = None,
    transfer: bool = False,
    outages: OutageModel | None = None,
    trace: bool = False,
    **options: Any,
) -> Reconfiguration:
    """The radial state with the least loss or, given `prices`, least loss plus interruption cost.

    Loads are as filed, or follow `profiles` with one state for all steps. The search sets out from
    the open switches `start` (by default as filed), which may be outside the limits. `transfer` and
    `outages` are as in `assess_reliability`. Further options go to the method.
    """
    require_choice("method", method, METHODS)
    search = import_module(f"{__package__}.{METHODS[method]}").search
    require_options(method, search, options)
    objective = Objective(net, profiles, prices, limits, transfer=transfer, outages=outages)
    require_number("seed", seed, whole=True)
    opened = net._state(start)
    state = starting_state(objective.grid, opened, net._filed)

    def solve(excused: Objective) -> Reconfiguration:
        problem = Problem(excused, state, np.random.default_rng(int(seed)), trace)
        return result_of(method, problem, search(problem, **options))

    return excusing(objective, opened, solve)
