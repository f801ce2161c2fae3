"""How each branch fails: rates, durations, devices and transfer capacity, as arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pandas as pd

from feeder_lib.errors import InputError, listing, require_choice, require_number
from feeder_lib.network import Network
from feeder_lib.network.columns import DEVICES
from feeder_lib.network.grid import BASE_KVA, Array, Grid
from feeder_lib.prices import FrozenDict
from feeder_lib.profiles.demand import HOURS_A_YEAR
from feeder_lib.topology import Tree

BREAKER = DEVICES.index("breaker")


@dataclass(frozen=True, kw_only=True)
class OutageModel:
    """Options of the outage engine, beyond what the network's tables say.

    transfer_kw: the most that an open switch can pick up, where its `transfer_kw` cell is empty.
    transfer_h: how long transferred loads wait; by default the faulted branch's `switching_h`.
    device_failures: `{device: (failures a year, repair hours)}`. A device that fails counts as a
        fault of its branch (Ghasemi and Moshtagh, eqs. 9 to 11).
    second_order: count overlapping failures of two parallel circuits (their eqs. 14 and 15).
    loading_share: the share of each failure rate, from 0 to 1, that is proportional to the branch's
        loading at the day's peak (Shariatkhah and others, section II). The filed rate holds at the
        branch's rating or, without one, at the load of the heaviest feeder as filed.
    variation: a table of weights on load, failure rate, repair time and damage, by time of year
        and by class or feeder (Yin and Lu, eqs. 1 and 2). Its columns are `start`, `end`, `month`,
        `customer_class`, `feeder`, `load`, `failure_rate`, `repair_time` and `damage`.
    """

    transfer_kw: float | None = None
    transfer_h: float | None = None
    device_failures: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    second_order: bool = False
    loading_share: float = 0.0
    variation: Any = None

    def __post_init__(self) -> None:
        values, devices = vars(self), {}
        for name in ("transfer_kw", "transfer_h"):
            if values[name] is not None:
                values[name] = require_number(name, values[name])
        values["loading_share"] = require_number("loading_share", self.loading_share, 0, 1)
        for device, data in dict(self.device_failures).items():
            require_choice("device", device, DEVICES[1:])
            if np.shape(data) != (2,):
                raise InputError(f"Give the {device}'s failures as (per year, hours to repair).")
            devices[device] = tuple(require_number(f"Failure data of {device}", x) for x in data)
        values["device_failures"] = FrozenDict(devices)
        if isinstance(self.variation, pd.DataFrame):
            values["variation"] = self.variation.copy()


@dataclass(frozen=True, eq=False)
class Faults:
    """By branch."""

    rate: Array  # failures a year
    order: Array  # 2 where an outage takes two overlapping failures, else 1
    repair_h: Array
    switching_h: Array
    transfer_h: Array
    devices: Array  # [branch, from/to], as positions in DEVICES
    capacity: Array  # what it can pick up when open, in per unit; negative if nothing
    reference: Array  # the loading at which `rate` holds

    def take(self, branches: Array) -> "Faults":
        return Faults(*(getattr(self, f.name)[branches] for f in fields(self)))


def has_failure_data(net: Network, model: OutageModel) -> bool:
    rates = net._branches[["failures_per_km_year", "failures_per_year"]]
    return bool(rates.notna().any(axis=None) or model.device_failures)


def faults_of(net: Network, model: OutageModel, transfer: bool) -> tuple[Faults, list[str]]:
    """The network's failure data under a model, and what was counted and assumed."""
    grid, table, given = net._grid, net._branches, set(net.branches)
    rate, hours_out, gaps = _line_failures(net)
    counted = "closed branches and their devices" if model.device_failures else "closed branches"
    notes = [
        f"Counted: single failures of {counted}. Sources and buses never fail, and protection "
        "always works.",
        *gaps,
    ]
    devices = np.array(table[["device_from", "device_to"]].map(DEVICES.index), dtype=np.int8)
    for device, (per_year, hours) in model.device_failures.items():
        present = (devices == DEVICES.index(device)).sum(axis=1)
        if not present.any():
            notes.append(f"Failure data of a {device} were given, but the network has none.")
        rate, hours_out = rate + present * per_year, hours_out + present * per_year * hours
    if not {"device_from", "device_to"} & given:
        devices[:] = BREAKER
        notes.append(
            "No devices are given: each branch has a breaker at both ends, so a fault cuts off "
            "only what lies downstream."
        )
    if "switching_h" not in given and (transfer or (devices != BREAKER).any()):
        notes.append("No switching_h is given: isolating a fault takes 1 h.")
    switching_h = np.array(table["switching_h"], dtype=float)
    stated = table["transfer_kw"].fillna(np.inf if model.transfer_kw is None else model.transfer_kw)
    notes.append(_transfer_note(transfer, bool(np.isfinite([stated, grid.i_max]).any())))
    heaviest = _heaviest_feeder(net) if model.loading_share else 1.0
    if model.loading_share:
        notes.append(
            f"{model.loading_share:.0%} of each failure rate follows the branch's daily peak load, "
            "relative to its rating or else to the heaviest feeder as filed."
        )
    faults = Faults(
        rate=rate,
        order=np.ones(len(rate)),
        repair_h=np.divide(hours_out, rate, out=np.zeros(len(rate)), where=rate > 0),
        switching_h=switching_h,
        transfer_h=switching_h if model.transfer_h is None else 0 * rate + model.transfer_h,
        devices=devices,
        capacity=np.where(
            (grid.switchable | grid.out_of_phase) & bool(transfer), stated / BASE_KVA, -1.0
        ),
        reference=np.where(np.isfinite(grid.i_max), grid.i_max, heaviest),
    )
    if not grid.edge.all():
        _merge_parallel(grid, faults, model.second_order)
        both = "counted where there are two" if model.second_order else "not counted"
        notes.append(
            f"One failure among parallel circuits interrupts nobody; overlapping ones are {both}."
        )
    return faults, notes


def _merge_parallel(grid: Grid, faults: Faults, second_order: bool) -> None:
    """Two circuits are out together for U₁U₂ / 8760 hours a year (Ghasemi and Moshtagh, eq. 15)."""
    for lead in np.unique(grid.lead[~grid.edge]):
        group = np.flatnonzero(grid.lead == lead)
        rates, hours = faults.rate[group], faults.repair_h[group]
        faults.rate[group], faults.order[lead] = 0, 2
        if second_order and len(group) == 2 and hours.all():
            faults.rate[lead] = rates.prod() * hours.sum() / HOURS_A_YEAR
            faults.repair_h[lead] = hours.prod() / hours.sum()
        flipped, devices = grid.ends[group, :1] != grid.ends[lead, 0], faults.devices[group]
        faults.devices[lead] = np.where(flipped, devices[:, ::-1], devices).min(axis=0)


def _line_failures(net: Network) -> tuple[Array, Array, list[str]]:
    """Each branch's own failures and hours out, a year."""
    table, ids = net._branches, net._grid.branch_ids
    per_km, length, fixed, repair = (
        table[name].to_numpy(float)
        for name in ("failures_per_km_year", "length_km", "failures_per_year", "repair_h")
    )
    rate = np.nan_to_num(per_km * length) + np.nan_to_num(fixed)
    gaps = {"length_km": (per_km > 0) & np.isnan(length), "repair_h": (rate > 0) & np.isnan(repair)}
    if lacking := [
        f"branch {listing(ids[gap])} has a failure rate but no {name}"
        for name, gap in gaps.items()
        if gap.any()
    ]:
        raise InputError(
            f"{net.name}: {'; '.join(lacking)}. Fill it in, or call net.with_stand_ins()."
        )
    silent = np.isnan(per_km) & np.isnan(fixed)
    notes = (
        [f"No failure rate is given for branch {listing(ids[silent])}: taken as zero."]
        if silent.any()
        else []
    )
    return rate, rate * np.nan_to_num(repair), notes


def _transfer_note(transfer: bool, limited: bool) -> str:
    if not transfer:
        return "No load is transferred through open switches."
    if limited:
        return (
            "A part that a fault cuts off is transferred whole, if its peak load fits the open "
            "switch's capacity and the ratings on the way. Voltage is not checked."
        )
    return "No capacity or rating is given: open switches can pick up any load."


def _heaviest_feeder(net: Network) -> float:
    grid = net._grid
    tree, power = Tree(grid, grid.filed), np.zeros(grid.n_buses, complex)
    np.add.at(power, grid.load_bus, (grid.load_p + 1j * grid.load_q) * (grid.load_p > 0))
    return float(abs(tree.below(power)[tree.up >= 0]).max(initial=0)) or 1.0
