"""Loads over time: which factor each load follows at each step. Never held as buses × steps."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from feeder_lib.errors import InputError, listing
from feeder_lib.network import Network
from feeder_lib.network.grid import Array
from feeder_lib.network.ids import matching
from feeder_lib.profiles.model import Profiles

HOURS_A_YEAR = 8760.0
CONSTANT = "constant"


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

    def total(self, load_p: Array) -> Array:
        """The sum of the loads at each step."""
        return np.bincount(self.p_row, load_p, len(self.factors)) @ self.factors


def demand_of(net: Network, profiles: Profiles | None = None) -> Demand:
    """The network's loads over the profiles; without any, one step as filed that lasts a year."""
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
    idle = (net._circuits.load_p == 0) & (net._circuits.load_q == 0)
    follows[idle], notes = profiles.names[0], profiles.assumptions
    if len(profiles.names) == 1 and (unnamed := follows == "").any():
        follows[unnamed] = profiles.names[0]
        notes += (
            f"{unnamed.sum()} loads name no profile and follow the only one, {profiles.names[0]}.",
        )
    wanted = np.concatenate([follows, np.where((own_q != "") & ~idle, own_q, follows)])
    rows, names = pd.factorize(wanted)
    column = {name: i for i, name in enumerate(profiles.names)}
    found = [matching(name, column) for name in names]
    if missing := [
        name for name, hit in zip(names, found, strict=True) if hit is None and name != CONSTANT
    ]:
        raise InputError(_unmatched(net, profiles, wanted, missing))
    factors = np.ones((max(len(names), 1), len(profiles)))
    for row, hit in enumerate(found):
        if hit is not None:
            factors[row] = profiles._factors[column[hit]]
    p_row, q_row = rows.astype(np.int32).reshape(2, -1)
    return Demand(factors, p_row, q_row, profiles.step_h, profiles._days, notes)


def loads_at(net: Network, profiles: Profiles, time: Any) -> Network:
    """The network with the loads of the step that holds `time`, for a snapshot study."""
    demand, loads = demand_of(net, profiles), net.loads
    step = profiles._step_at(time)
    loads["p_kw"] *= demand.factors[demand.p_row, step]
    loads["q_kvar"] *= demand.factors[demand.q_row, step]
    return net._with_loads(loads, (*demand.notes, f"Loads are those of {profiles.times[step]}."))


def load_series(net: Network, profiles: Profiles) -> pd.DataFrame:
    """The whole network's `load_kw` and `generation_kw` at each step, without losses."""
    demand, p_kw = demand_of(net, profiles), net._loads["p_kw"].to_numpy()
    parts = {"load_kw": p_kw.clip(min=0), "generation_kw": (-p_kw).clip(min=0)}
    return pd.DataFrame({name: demand.total(p) for name, p in parts.items()}, profiles.times)


def _unmatched(net: Network, profiles: Profiles, wanted: Array, missing: list[str]) -> str:
    buses = np.tile(net._loads["bus"].to_numpy(), 2)
    faults = (
        f"the loads at bus {listing(pd.unique(buses[wanted == name]), 6)} "
        + (
            f"follow {name!r}, which is not a column"
            if name
            else "have no profile or customer_class"
        )
        for name in missing
    )
    return (
        f"{net.name} does not fit {profiles.name} (columns: {listing(profiles.names)}): "
        f"{listing(faults, 6)}. Add the columns, correct the names, or give loads without a class "
        "stand-ins with net.with_stand_ins()."
    )
