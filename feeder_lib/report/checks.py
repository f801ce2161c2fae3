"""What is wrong with a study's values, told before any notebook starts."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import inf
from typing import Any

from feeder_lib.errors import InputError, require_choice, require_number
from feeder_lib.network import Network
from feeder_lib.outages.stand_ins import fitted
from feeder_lib.prices import Limits, Prices
from feeder_lib.profiles import Profiles
from feeder_lib.profiles.demand import demand_of
from feeder_lib.profiles.model import PERIODS
from feeder_lib.report.catalogue import LIMITS, PRICES, Notebook, notebook_files
from feeder_lib.support.bundled import bundled

# The least and the most of the bundled notebooks' own parameters, and whether they are whole.
_RANGES = {
    "budget": (1, inf, True),
    "emergency_percent": (2, inf, False),
    "load_error": (0, 1, False),
    "load_scale": (1e-6, inf, False),
    "loss_factor": (0.01, 1, False),
    "max_loading_percent": (2, inf, False),
    "max_operations": (0, inf, True),
    "min_hold_h": (0, inf, False),
    "min_support": (0, 1, False),
    "payback_years": (0.001, inf, False),
    "proof_budget": (0, inf, False),
    "runs": (1, inf, True),
    "trials": (1, inf, True),
}


def check_values(notebook: Notebook, given: dict[str, Any]) -> None:
    """Refuse values that are wrong whatever the network."""
    every = notebook.defaults | given
    Prices(**{name: given[name] for name in PRICES if given.get(name) is not None})
    Limits(**{name: every[name] for name in LIMITS if every.get(name) is not None})
    require_number("seed", given.get("seed", 0), whole=True)
    if isinstance(given.get("period"), str):
        require_choice("period", given["period"], PERIODS)
    if not _is_ours(notebook):
        return
    for name, (low, high, whole) in _RANGES.items():
        if given.get(name) is not None and (name, given[name]) != ("max_loading_percent", inf):
            require_number(name, given[name], low, high, whole=whole)
    if "method" in given and "period" in every:
        from feeder_lib.scheduling.methods import METHODS

        require_choice("method", given["method"], METHODS)


def check_fit(
    notebook: Notebook, given: dict[str, Any], net: Network | None, profiles: Profiles | None
) -> None:
    """Refuse values that do not fit the network or the profiles that the notebook will read."""
    if profiles is not None and isinstance(given.get("period"), list):
        with _about("period"):
            profiles._edges(given["period"])
    if net is None or not _is_ours(notebook):
        return
    from feeder_lib.costs.objective import Objective
    from feeder_lib.io import bundled_networks
    from feeder_lib.topology import radial_tree

    for name in ("locked", "start"):
        if given.get(name) is not None:
            with _about(name):
                state = net._state(given[name])
                if name == "start":
                    radial_tree(net._grid, state)
    every = notebook.defaults | given
    prices = Prices(**{name: every[name] for name in PRICES if every.get(name) is not None})
    net = fitted(net, profiles, prices, example=every["network"] in bundled_networks())
    if any(name in given for name in PRICES) and (profiles or "profiles" not in every):
        Objective(net, profiles, prices)
    else:
        demand_of(net, profiles)


def _is_ours(notebook: Notebook) -> bool:
    """In a user's own notebook, a name such as `start` may mean something else."""
    return any(path.stem == notebook.name for path in notebook_files(bundled("notebooks")))


@contextmanager
def _about(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
