"""A planner's files and prices, with a note on everything that had to be filled in."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from feeder_lib import io
from feeder_lib.errors import InputError
from feeder_lib.network import Network
from feeder_lib.outages import OutageModel, has_failure_data
from feeder_lib.outages.stand_ins import fitted
from feeder_lib.prices import Prices
from feeder_lib.profiles import Profiles
from feeder_lib.profiles.demand import demand_of
from feeder_lib.profiles.meters import with_meters


@dataclass(frozen=True, eq=False, repr=False)
class Inputs:
    """The first arguments of `recommend`.

    filed: the network as it was read. `net` is the same, unless loads needed stand-in profiles or
        classes. Those are never written into the user's grid.
    cautions: what the reader of the answer must see at once: doubts about the files, and prices
        that were assumed or could not be used.
    """

    net: Network
    profiles: Profiles | None
    prices: Prices | None
    other_years: tuple[Profiles, ...]
    filed: Network
    cautions: tuple[str, ...]


def read_inputs(
    network: Any,
    profiles: Any = None,
    other_years: Any = None,
    energy_per_kwh: Any = None,
    switching: float | None = None,
    outage_per_kwh: float | Mapping[str, float] | None = None,
) -> Inputs:
    """Read the files, each a name, a path or `{"file": path, option: value}`, and set the prices.

    If no price is given, there are none. Failure data are never made up: without any, a price for
    interruptions is left out.
    """
    others = other_years if isinstance(other_years, list | tuple) else [other_years]
    with warnings.catch_warnings(record=True, action="always") as caught:
        filed = io.read_network(network)
        year = None if profiles is None else io.read_profiles(profiles)
        years = tuple(io.read_profiles(each) for each in others if each is not None)
    cautions = [str(each.message) for each in caught if each.category is UserWarning]
    if outage_per_kwh and not has_failure_data(filed, OutageModel()):
        outage_per_kwh = None
        cautions.append("The network has no failure rates, so outage_per_kwh is not used.")
    prices, notes = _prices(energy_per_kwh, switching, outage_per_kwh)
    example = isinstance(network, str) and network in io.bundled_networks()
    net = fitted(filed, None if _fits(filed, year) else year, prices, example=example)
    cautions += [note for note in net.assumptions if note not in filed.assumptions]
    return Inputs(net, year, prices, years, filed, tuple(dict.fromkeys([*cautions, *notes])))


def _fits(net: Network, profiles: Profiles | None) -> bool:
    """Whether the profiles can be used as they are, as `recommend` itself would use them."""
    try:
        if profiles is not None:
            demand_of(with_meters(net, profiles), profiles)
    except InputError:
        return False
    return True


def _prices(energy: Any, switching: float | None, outage: Any) -> tuple[Prices | None, list[str]]:
    if energy is None and switching is None and not outage:
        return None, []
    notes = []
    if energy is None:
        energy = Prices().energy_per_kwh
        notes.append(f"No energy_per_kwh is given, so lost energy is priced at {energy:g} a kWh.")
    if switching is None:
        notes.append("No price is given for switching, so it is taken to cost nothing.")
    return Prices(energy, switching or 0.0, outage or {}), notes
