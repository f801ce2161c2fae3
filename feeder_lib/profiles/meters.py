"""Metered power as loads over time.

The engine multiplies a load's filed power by a factor, so metered kW are divided by the filed kW
here. A metered bus that has no filed load is first given one by `with_meters`.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from feeder_lib.errors import InputError, listing
from feeder_lib.network import Network
from feeder_lib.profiles.metering import Meter, Metering, metering, peak_of
from feeder_lib.profiles.model import Profiles


def with_meters(net: Network, profiles: Profiles | None) -> Network:
    """The network with a load wherever a meter finds none to scale; usually the same network.

    A judge knows the filed loads alone, so under profiles its network gives way to the equivalent.
    """
    if not isinstance(profiles, Profiles):
        return net
    net = net._equivalent
    meters = [meter for meter in metering(net, profiles).meters if meter.unit]
    loads = net.loads
    p_kw, q_kvar = (loads[column].to_numpy(copy=True) for column in ("p_kw", "q_kvar"))
    draws = p_kw > 0
    tan_phi = q_kvar[draws].sum() / p_kw[draws].sum() if draws.any() else 0.0
    added: dict[int, list[float]] = {}
    changed, guessed = list[str](), set[object]()
    for meter in sorted(meters, key=lambda meter: meter.reactive):
        column = q_kvar if meter.reactive else p_kw
        peak = peak_of(meter)
        if column[meter.loads].sum() or not peak:
            continue
        changed.append(meter.name)
        key = meter.place or tuple(meter.loads)
        guessed = guessed - {key} if meter.reactive else guessed | {key}
        if len(meter.loads):
            column[meter.loads] = peak / len(meter.loads)
            if not meter.reactive and not q_kvar[meter.loads].any():
                q_kvar[meter.loads] = p_kw[meter.loads].clip(min=0) * tan_phi
        elif meter.place and meter.reactive:
            added.setdefault(meter.place.bus, [0.0, 0.0])[1] = peak
        elif meter.place:
            added[meter.place.bus] = [peak, max(peak, 0) * tan_phi]
    if not changed:
        return net
    loads = loads.assign(p_kw=p_kw, q_kvar=q_kvar)
    if added:
        new = pd.DataFrame(list(added.values()), columns=["p_kw", "q_kvar"])
        new["bus"] = net._circuits.bus_ids[list(added)]
        for column in ("customer_class", "profile", "profile_q", "customers"):
            new[column] = net._buses[column].to_numpy()[list(added)]
        loads = pd.concat([loads, new], ignore_index=True) if len(loads) else new
    note = f"No power is filed for the meters {listing(changed, 5)}: their peaks stand in for it."
    if guessed and tan_phi:
        note += f" Their power factor is that of the other loads, {np.cos(np.arctan(tan_phi)):.2f}."
    elif guessed:
        note += " Without a meter or a figure for it, they draw no reactive power."
    return net._with_loads(loads, [note])


def meter_factors(net: Network, found: Metering) -> list[Meter]:
    """The meters, with factors on their loads' filed power in place of the metered values."""
    p_kw, q_kvar = (net._loads[column].to_numpy() for column in ("p_kw", "q_kvar"))
    scaled = []
    for meter in found.meters:
        p, q = p_kw[meter.loads].sum(), q_kvar[meter.loads].sum()
        filed = {"": 1.0, "kW": p, "kvar": q, "kVA": np.copysign(np.hypot(p, q), p)}[meter.unit]
        if not filed and meter.values.any():
            raise InputError(
                f"{net.name} has no filed power for the meter {meter.name!r} to scale. "
                "Give its load a p_kw and a q_kvar."
            )
        filed = -filed if _is_output(net, meter) else filed
        scaled.append(replace(meter, values=meter.values / (filed or 1)))
    return scaled


def _is_output(net: Network, meter: Meter) -> bool:
    generates = net._circuits.load_p[meter.loads].sum() < 0
    return bool(meter.unit in ("kW", "kVA") and generates and meter.values.mean() > 0)


def meter_notes(net: Network, found: Metering) -> list[str]:
    """How the meters were used, for the assumptions."""
    notes, active = [], [meter for meter in found.meters if not meter.reactive]
    for meters, text in (
        (
            [m for m in active if m.place and m.unit],
            "Metered power is used as it stands, at the bus or load that each column names: {}.",
        ),
        (
            [m for m in active if m.place and not m.unit],
            "These columns are factors on the filed power of the bus or load that they name: {}.",
        ),
        (
            [m for m in active if not m.place and len(m.loads) == 1],
            "Metered power is used as it stands, for the load that follows each column: {}.",
        ),
        (
            [m for m in active if m.unit and len(m.loads) > 1],
            "Loads that have one meter between them share its power as they do when filed: {}.",
        ),
        (
            [m for m in active if _is_output(net, m)],
            "These meters belong to generators, so their values are taken as output: {}.",
        ),
    ):
        if meters:
            notes.append(text.format(listing((meter.name for meter in meters), 5)))
    with_q = {i for meter in found.meters if meter.reactive for i in meter.loads.tolist()}
    if any(meter.unit and set(meter.loads.tolist()) - with_q for meter in active):
        notes.append("Where reactive power is not metered, a load keeps its filed power factor.")
    grid = net._circuits
    metered = [meter.place.bus for meter in active if meter.place]
    beside = np.isin(grid.load_bus, metered) & (grid.load_p < 0) & ~found.covers(len(grid.load_p))
    if beside.any():
        notes.append(
            f"The meters at bus {listing(pd.unique(grid.bus_ids[grid.load_bus[beside]]), 5)} are "
            "taken to measure the load alone, without the generation there."
        )
    return [*notes, *dict.fromkeys(found.notes)]
