"""Reliability indices of one state: by load point, by feeder, by cause, and for the system."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from feeder_lib.errors import InputError, listing
from feeder_lib.network import Id, Network, Switches
from feeder_lib.network.grid import Array
from feeder_lib.outages.engine import Engine
from feeder_lib.outages.faults import OutageModel, has_failure_data
from feeder_lib.outages.variation import vary
from feeder_lib.prices import Prices
from feeder_lib.profiles import Profiles
from feeder_lib.profiles.demand import HOURS_A_YEAR, demand_of
from feeder_lib.profiles.meters import with_meters
from feeder_lib.support.display import Result
from feeder_lib.topology import Tree, radial_tree

_INDICES = ("saifi", "saidi_h", "caidi_h", "asai", "eens_kwh", "cost")


@dataclass(frozen=True, repr=False, eq=False)
class Reliability(Result):
    """How reliable one state is. An index whose input is missing is None (NaN in tables).

    saifi, saidi_h: interruptions and hours out, a year, for the average customer.
    caidi_h: the mean length of a customer's interruption. asai: the share of time supplied.
    eens_kwh, cost: energy not supplied and interruption cost; over the profiles, else a year.
    buses: each bus's `failures_per_year`, `duration_h`, `unavailability_h`, `eens_kwh` and `cost`.
    feeders: the six indices for the customers of each feeder.
    branches: what the faults of each branch add to `saifi`, `saidi_h`, `eens_kwh` and `cost`.
    """

    open_switches: Switches
    saifi: float | None
    saidi_h: float | None
    caidi_h: float | None
    asai: float | None
    eens_kwh: float
    cost: float | None
    buses: pd.DataFrame
    feeders: pd.DataFrame
    branches: pd.DataFrame
    assumptions: tuple[str, ...]


def assess_reliability(
    net: Network,
    open_switches: Iterable[Id] | None = None,
    transfer: bool = False,
    *,
    prices: Prices | None = None,
    profiles: Profiles | None = None,
    outages: OutageModel | None = None,
) -> Reliability:
    """Count every branch's failures, and who waits how long for each.

    With `transfer`, loads behind a fault may be fed through open switches. `prices` adds the cost.
    With `profiles`, energy not supplied follows each day's mean load, and the cost its peak.
    """
    model = outages or OutageModel()
    if not has_failure_data(net, model):
        raise InputError(
            f"{net.name} has no failure data. Give its branches failures_per_year (or "
            "failures_per_km_year and length_km) and repair_h, or call net.with_stand_ins()."
        )
    net = with_meters(net, profiles)
    grid, tree = net._grid, radial_tree(net._grid, net._state(open_switches))
    demand, variation = vary(net, profiles, demand_of(net, profiles), model.variation)
    priced = prices if prices and prices._prices_outages else None
    engine = Engine.of(net, demand, variation, priced, model, transfer)
    customers, customer_notes = _customers(net)
    by_bus, by_branch = _count(engine, tree, np.nan_to_num(customers))
    if not priced:
        by_bus[:, 3] = by_branch[:, 3] = np.nan

    rate, hours, eens, cost = by_bus.T
    with np.errstate(invalid="ignore", divide="ignore"):
        columns = {"failures_per_year": rate, "duration_h": hours / rate, "unavailability_h": hours}
        by_branch[:, :2] /= customers.sum()
    buses = pd.DataFrame(
        columns | {"eens_kwh": eens, "cost": cost, "customers": customers}, grid.bus_index
    )
    sums = pd.DataFrame(
        np.column_stack([customers, customers * rate, customers * hours, eens, cost])
    )
    fed = (tree.head >= 0) & ~grid.dead
    on_feeders = sums[fed].groupby(tree.head[fed]).sum(min_count=1)
    feeders = _indices(on_feeders).set_axis(grid.branch_index[on_feeders.index].rename("feeder"))
    whole = _indices(sums.sum(min_count=1).to_frame().T).iloc[0]
    system: dict[str, Any] = {k: None if np.isnan(whole[k]) else float(whole[k]) for k in _INDICES}
    return Reliability(
        open_switches=grid.switches(tree.state),
        **system,
        buses=buses,
        feeders=feeders,
        branches=pd.DataFrame(
            by_branch, grid.branch_index, ["saifi", "saidi_h", "eens_kwh", "cost"]
        ),
        assumptions=(*net.assumptions, *demand.notes, *engine.notes, *customer_notes),
    )


def _customers(net: Network) -> tuple[Array, list[str]]:
    """Customers by bus; NaN throughout unless every load has a count."""
    loads, grid = net._loads, net._grid
    counts = np.bincount(grid.load_bus, loads["customers"].fillna(0), grid.n_buses)
    uncounted = loads["bus"][loads["customers"].isna() & (loads["p_kw"] > 0)].unique()
    if counts.any() and not len(uncounted):
        return counts, []
    where = f" for bus {listing(uncounted)}" if counts.any() else ""
    note = f"No customer counts{where}: SAIFI, SAIDI, CAIDI and ASAI are unavailable."
    return np.full(grid.n_buses, np.nan), [note]


def _count(engine: Engine, tree: Tree, customers: Array) -> tuple[Array, Array]:
    """Rate, hours out, energy and cost: by bus, and by cause with the first two × customers."""
    grid, demand = engine.grid, engine.demand
    n, loads = grid.n_buses, len(grid.load_bus)
    steps = np.diff(demand.days)
    used_h = np.add.reduceat(demand.factors.clip(min=0), demand.days[:-1], axis=1) * demand.step_h
    bus = np.r_[np.arange(n), np.arange(n), grid.load_bus, grid.load_bus].astype(np.int32)
    kind = np.repeat(np.arange(4), [n, n, loads, loads])
    measure = np.r_[kind[: -loads or None], 3 + engine.load_class].astype(np.int32)
    by_bus, by_branch = np.zeros(4 * n), np.zeros((grid.n_branches, 3 + len(engine.classes)))
    state = tree.state[None].copy()
    for day, days in engine.regimes(0, demand.n_steps):
        rate, hours = engine.failures(day)
        harm = np.zeros((*hours.shape, by_branch.shape[1]))
        harm[:, :, 0] = rate[:, None]
        harm[:, :, 1] = harm[:, :, 2] = rate[:, None] * hours
        if engine.prices:
            harm[:, :, 3:] = engine.damage(day)
        share = steps[days].sum() / demand.n_steps
        energy = engine.load_kw * used_h[:, days].sum(axis=1)[demand.p_row] / HOURS_A_YEAR
        at_risk = engine.load_kw * (engine.exposed[:, days] @ steps[days])[demand.p_row]
        column = (4 * bus + kind).astype(np.int32)
        size = np.r_[np.full(2 * n, share), energy, at_risk]
        by_bus += engine.run(tree.stack, state, day, harm, (bus, measure, size, column), 4 * n)[0]
        size[: 2 * n] *= np.tile(customers, 2)
        engine.run(tree.stack, state, day, harm, (bus, measure, size, column), 4 * n, by_branch)
    causes = np.column_stack([by_branch[:, :3], by_branch[:, 3:].sum(axis=1)])
    return by_bus.reshape(n, 4).clip(min=0), causes.clip(min=0)


def _indices(sums: pd.DataFrame) -> pd.DataFrame:
    """From columns of customers, their interruptions and hours out, energy and cost."""
    customers, interruptions, hours, eens, cost = (sums[column] for column in sums)
    saidi = hours / customers
    values = (
        interruptions / customers,
        saidi,
        hours / interruptions,
        1 - saidi / HOURS_A_YEAR,
        eens,
        cost,
    )
    return pd.DataFrame(dict(zip(_INDICES, values, strict=True)) | {"customers": customers})
