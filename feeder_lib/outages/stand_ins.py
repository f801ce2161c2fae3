"""Declared stand-ins that let any network take part in a study."""

from collections.abc import Mapping

import pandas as pd

from feeder_lib.errors import InputError, listing
from feeder_lib.network import Network
from feeder_lib.network.ids import matching
from feeder_lib.network.stand_ins import SHARES
from feeder_lib.outages import OutageModel, has_failure_data
from feeder_lib.prices import Prices
from feeder_lib.profiles import Profiles
from feeder_lib.profiles.demand import demand_of
from feeder_lib.profiles.meter_names import heading
from feeder_lib.profiles.metering import metering
from feeder_lib.profiles.meters import with_meters


def fitted(
    net: Network, profiles: Profiles | None, prices: Prices | None, *, example: bool = False
) -> Network:
    """The network, with stand-ins for what these profiles and prices need and it lacks.

    A class of its own that has no profile or no price stays as it is, for the study to name in an
    error. Only the classes of an `example` give way to profiles that have none of their names.
    """
    if profiles is not None:
        net = _with_profiles(net, profiles, example)
    if prices is None or not prices._prices_outages:
        return net
    priced, loads = prices.outage_per_kwh, net.loads
    if (
        isinstance(priced, Mapping)
        and priced
        and (lacking := _draws(loads, "customer_class")).any()
    ):
        loads["customer_class"], parts = _shared(net, lacking, list(priced))
        net = net._with_loads(loads, [f"Stand-in classes for {parts}"])
    if has_failure_data(net, OutageModel()):
        return net
    whole = net.with_stand_ins()
    notes = [note for note in whole.assumptions if note.startswith("Stand-in for")]
    return net.replace(branches=whole.branches, assumptions=(*net.assumptions, *notes))


def _with_profiles(net: Network, profiles: Profiles, example: bool) -> Network:
    net = with_meters(net, profiles)
    if metering(net, profiles).meters:  # no load is dealt another's meter
        notes = [
            note for note in demand_of(net, profiles).notes if note not in profiles.assumptions
        ]
        return net.replace(assumptions=(*net.assumptions, *notes))
    loads, notes = net.loads, []
    lacking = _draws(loads, "profile", "customer_class")
    if example and not any(matching(c, profiles.names) for c in set(loads["customer_class"])):
        lacking = _draws(loads, "profile")
    if lacking.any():
        if in_kw := [name for name in profiles.names if heading(name).bracketed]:
            raise InputError(
                f"{profiles.name}: {listing(in_kw, 5)} hold metered power, but name no bus or load "
                f"of {net.name}. Head each with one, such as '{loads['bus'][lacking].iloc[0]} "
                "(kW)'. To use their shapes alone, read the profiles with normalise=True."
            )
        # A column that generation follows, or that is often nothing, is no curve of consumption.
        own = {matching(name, profiles.names) for name in loads["profile"][loads["p_kw"] < 0]}
        steady = profiles.table.quantile(0.25) > 0
        columns = [name for name in profiles.names if steady[name] and name not in own]
        column, parts = _shared(net, lacking, columns or list(profiles.names))
        loads["profile"] = loads["profile"].mask(lacking, column)
        notes.append(f"Stand-in profiles for {parts}")
    unnamed = (loads[["profile", "customer_class"]] == "").all(axis=1)
    if (others := unnamed & loads[["p_kw", "q_kvar"]].any(axis=1)).any():
        loads.loc[others, "profile"] = "constant"
        notes.append(
            f"Stand-in: {others.sum()} generators or reactive loads run at constant power."
        )
    return net._with_loads(loads, notes) if notes else net


def _draws(loads: pd.DataFrame, *empty: str) -> pd.Series:
    return (loads["p_kw"] > 0) & (loads[list(empty)] == "").all(axis=1)


def _shared(net: Network, lacking: pd.Series, names: list[str]) -> tuple[pd.Series, str]:
    """The loads' classes once `names` are shared among those that lack one, and how."""
    usual = {matching(name, names) or "": share for name, share in SHARES.items()}
    shares = dict.fromkeys(names, 1 / len(names)) if "" in usual else usual
    loads = net.loads
    trial = loads.assign(customer_class=lacking.map({True: "", False: "given"}))
    given = net._with_loads(trial, []).with_stand_ins(shares).loads["customer_class"]
    parts = ", ".join(f"{share:.0%} {name}" for name, share in list(shares.items())[:12])
    how = f"{lacking.sum()} loads, smallest to largest: {parts}{' …' * (len(shares) > 12)} by kW."
    return loads["customer_class"].mask(lacking, given), how
