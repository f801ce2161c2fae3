"""Loads over time: which factor each load follows at each step. Never held as buses × steps."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from feeder_lib.errors import InputError, listing
from feeder_lib.network import Network
from feeder_lib.network.grid import Array
from feeder_lib.network.ids import matching
from feeder_lib.profiles.metering import LARGE, Metering, metering
from feeder_lib.profiles.meters import meter_factors, meter_notes, with_meters
from feeder_lib.profiles.model import Profiles

HOURS_A_YEAR = 8760.0
CONSTANT = "constant"
_ALL_METERS = "\0the sum of the meters"  # no column has this name


@dataclass(frozen=True, eq=False)
class Demand:
    """Load i draws `load_p[i] × factors[p_row[i], step]`, and likewise its reactive power."""

    factors: Array
    p_row: Array
    q_row: Array
    step_h: float
    days: Array  # the first step of each day, and last the number of steps
    notes: tuple[str, ...] = ()

    @property
    def n_steps(self) -> int:
        return self.factors.shape[1]

    def take(self, loads: Array) -> "Demand":
        """The demand of these loads alone."""
        return replace(self, p_row=self.p_row[loads], q_row=self.q_row[loads])

    def at(self, steps: Array) -> "Demand":
        """The demand at these steps alone, which count as one day."""
        factors = np.ascontiguousarray(self.factors[:, steps])
        return replace(self, factors=factors, days=np.array([0, len(steps)]))

    def grown(self, load_p: Array, load: float, generation: float) -> "Demand":
        """All loads and all generators, which `load_p` tells apart, multiplied by these factors."""
        rows, generates = len(self.factors), load_p < 0
        used, own = np.unique(
            np.stack([self.p_row, self.q_row]) + rows * generates, return_inverse=True
        )
        factors = self.factors[used % rows] * np.where(used < rows, load, generation)[:, None]
        p_row, q_row = own.astype(np.int32).reshape(2, -1)
        return replace(self, factors=factors, p_row=p_row, q_row=q_row) if len(used) else self

    def total(self, load_p: Array) -> Array:
        """The sum of the loads at each step."""
        return np.bincount(self.p_row, load_p, len(self.factors)) @ self.factors


def demand_of(net: Network, profiles: Profiles | None = None) -> Demand:
    """The network's loads over the profiles; without any, one step as filed that lasts a year.

    The network must have passed through `with_meters`.
    """
    loads = net._loads
    if profiles is None:
        first = np.zeros(len(loads), np.int32)
        return Demand(np.ones((1, 1)), first, first, HOURS_A_YEAR, np.array([0, 1]))
    if not isinstance(profiles, Profiles):
        raise InputError(
            f"profiles is a {type(profiles).__name__}. Pass it through read_profiles()."
        )
    own, by_class, own_q = (loads[c].to_numpy() for c in ("profile", "customer_class", "profile_q"))
    follows = np.where(own != "", own, by_class)
    curves = dict(zip(profiles.names, profiles._factors, strict=True))
    found = metering(net, profiles)
    meters, metered = meter_factors(net, found), found.covers(len(loads))
    notes = [*profiles.assumptions, *meter_notes(net, found)]
    idle = (net._circuits.load_p == 0) & (net._circuits.load_q == 0)
    follows[idle] = profiles.names[0]  # which saves a row of factors
    lone = len(profiles.names) == 1 and not any(meter.unit for meter in meters)
    if lone and (unnamed := (follows == "") & ~metered).any():
        follows[unnamed] = profiles.names[0]
        notes.append(
            f"{unnamed.sum()} loads name no profile and follow the only one, {profiles.names[0]}."
        )
    if metered.any():
        notes += _unmetered(net, found, follows, ~metered & ~idle, curves)
    follows_q = np.where((own_q != "") & ~idle, own_q, follows)
    for meter in sorted(meters, key=lambda meter: meter.reactive):
        curves[meter.name] = meter.values
        follows_q[meter.loads] = meter.name
        if not meter.reactive:
            follows[meter.loads] = meter.name
            own_curve = [i for i in meter.loads if not meter.place and own_q[i] in curves]
            follows_q[own_curve] = own_q[own_curve]
    wanted = np.concatenate([follows, follows_q])
    rows, names = pd.factorize(wanted)
    hits = [matching(name, curves) for name in names]
    unknown = (name for name, hit in zip(names, hits, strict=True) if hit is None)
    if missing := [name for name in unknown if name != CONSTANT]:
        raise InputError(_unmatched(net, profiles, wanted, missing))
    factors = np.ones((max(len(names), 1), len(profiles)))
    for row, hit in enumerate(hits):
        if hit is not None:
            factors[row] = curves[hit]
    used = {hits[row] for row in np.unique(rows[~np.tile(idle, 2)])}
    spare = [name for name in profiles.names if name not in used]
    if found.placed and (spare := [name for name in spare if name not in {m.name for m in meters}]):
        notes.append(f"No load takes these columns of {profiles.name}: {listing(spare)}.")
    notes += _large(profiles, used - {meter.name for meter in meters if meter.unit})
    p_row, q_row = rows.astype(np.int32).reshape(2, -1)
    return Demand(factors, p_row, q_row, profiles.step_h, profiles._days, tuple(notes))


def _unmetered(
    net: Network, found: Metering, follows: Array, others: Array, curves: dict[str, Array]
) -> list[str]:
    """Where only some loads are metered, give those without a column something to follow."""
    known = {name for name in set(follows[others]) if name == CONSTANT or matching(name, curves)}
    lacking = others & ~np.isin(follows, list(known))
    if known - {CONSTANT} or not found.placed:  # the profiles do hold classes, so one is missing
        lacking &= follows == ""
    draws, notes = net._circuits.load_p > 0, []
    p_kw, total = net._loads["p_kw"].to_numpy(), np.zeros(len(next(iter(curves.values()))))
    for meter in found.meters:
        if not meter.reactive and draws[meter.loads].all():
            total += meter.values.clip(min=0) * (1 if meter.unit else p_kw[meter.loads].sum())
    if (shaped := lacking & draws & total.any()).any():
        curves[_ALL_METERS], follows[shaped] = total / total.max(), _ALL_METERS
        notes.append(
            f"The loads at bus {listing(pd.unique(net._loads['bus'][shaped]), 6)} have no meter. "
            "They follow the sum of the meters, and peak at their filed power."
        )
    if (steady := lacking & ~shaped).any():
        follows[steady] = CONSTANT
        notes.append(
            f"The loads or generators at bus {listing(pd.unique(net._loads['bus'][steady]), 6)} "
            "have no meter, and run at their filed power all the time."
        )
    return notes


def _large(profiles: Profiles, as_factors: set[str | None]) -> list[str]:
    """Warn of columns that multiply loads and look like power."""
    columns = zip(profiles.names, profiles._factors, strict=True)
    large = [
        name
        for name, values in columns
        if name in as_factors and values.max() > LARGE and np.median(abs(values)) > LARGE
    ]
    if not large:
        return []
    note = (
        f"{listing(large, 5)} of {profiles.name} look like metered power or per cent, but multiply "
        "each load's p_kw as they stand. Put (kW) or (%) in their headings, or pass "
        "normalise=True to divide each profile by its peak."
    )
    warnings.warn(note, stacklevel=2)
    return [note]


def loads_at(net: Network, profiles: Profiles, time: Any) -> Network:
    """The network with the loads of the step that holds `time`, for a snapshot study."""
    net = with_meters(net, profiles)
    demand, loads = demand_of(net, profiles), net.loads
    step = profiles._step_at(time)
    loads["p_kw"] *= demand.factors[demand.p_row, step]
    loads["q_kvar"] *= demand.factors[demand.q_row, step]
    return net._with_loads(loads, (*demand.notes, f"Loads are those of {profiles.times[step]}."))


def load_series(net: Network, profiles: Profiles) -> pd.DataFrame:
    """The whole network's `load_kw` and `generation_kw` at each step, without losses."""
    net = with_meters(net, profiles)
    demand, p_kw = demand_of(net, profiles), net._loads["p_kw"].to_numpy()
    parts = {"load_kw": p_kw.clip(min=0), "generation_kw": (-p_kw).clip(min=0)}
    return pd.DataFrame({name: demand.total(p) for name, p in parts.items()}, profiles.times)


def _unmatched(net: Network, profiles: Profiles, wanted: Array, missing: list[str]) -> str:
    buses = np.tile(net._loads["bus"].to_numpy(), 2)
    faults = []
    for name in missing:
        lack = "have no profile or customer_class"
        fault = f"follow {name!r}, which is not a column" if name else lack
        faults.append(f"the loads at bus {listing(pd.unique(buses[wanted == name]), 6)} {fault}")
    return (
        f"{net.name} does not fit {profiles.name} (columns: {listing(profiles.names)}): "
        f"{listing(faults, 6)}. Add the columns, correct the names, name each meter after its bus "
        "or load, or give loads without a class stand-ins with net.with_stand_ins()."
    )
