"""What the conic model takes from an objective: load levels, and the load at risk of outages."""

from typing import NamedTuple

import numpy as np

from feeder_lib.costs import Objective
from feeder_lib.network.grid import Array
from feeder_lib.outages.exposure import REPAIR, TRANSFER
from feeder_lib.outages.faults import BREAKER
from feeder_lib.search.exchange_gains import bus_power


class Levels(NamedTuple):
    loads: Array  # [bus, level], complex
    per_kw: Array  # what one kW of loss counts for at each level
    largest: Array  # the most apparent power that each bus has at any step


def peak_step(objective: Objective) -> int:
    """The step at which the consumers draw most."""
    return objective.start + int(consumption(objective).argmax())


def consumption(objective: Objective) -> Array:
    """The sum of the loads at each step, without generation."""
    total = objective.demand.total(objective.grid.load_p.clip(min=0))
    return total[objective.start : objective.stop]


def levels_of(objective: Objective, most: int) -> Levels:
    """The steps that count, as at most `most` levels (two, if some prices are negative).

    Where there are more, like steps merge into their mean, weighted by price. The mean of their
    flows lies in the cone of that level, since a cone is convex, so every bound stays valid.
    """
    grid, demand = objective.grid, objective.demand
    steps = np.arange(objective.start, objective.stop)
    counted = objective.per_kw[steps] != 0
    steps = steps[counted] if counted.any() else np.array([peak_step(objective)])
    factors, per_kw = demand.factors[:, steps], objective.per_kw[steps]
    weight = abs(per_kw) if counted.any() else np.ones(1)
    size = np.bincount(demand.p_row, abs(grid.load_p), len(factors))
    size += np.bincount(demand.q_row, abs(grid.load_q), len(factors))
    groups = [np.flatnonzero(side) for side in (per_kw >= 0, per_kw < 0) if side.any()]
    if len(groups) + 1 < most and len(steps) > 2:  # limits bind at the peak, so it stays apart
        peak = steps == peak_step(objective)
        groups = [g[side] for g in groups for side in (peak[g], ~peak[g]) if side.any()]
    groups = _split(factors.T * size, weight, groups, most)
    means = np.column_stack([np.average(factors[:, g], axis=1, weights=weight[g]) for g in groups])
    top = abs(factors).max(axis=1)
    each = np.hypot(grid.load_p * top[demand.p_row], grid.load_q * top[demand.q_row])
    largest = np.bincount(grid.load_bus, each, grid.n_buses).astype(float)
    return Levels(
        bus_power(objective) @ means, np.array([per_kw[g].sum() for g in groups]), largest
    )


def _split(points: Array, weight: Array, groups: list[Array], most: int) -> list[Array]:
    """Halve the most scattered group, across its longest axis, until there are `most`."""

    def offsets(group: Array) -> Array:
        return points[group] - np.average(points[group], axis=0, weights=weight[group])

    def scatter(group: Array) -> float:
        alike = (points[group] == points[group[0]]).all()
        return 0.0 if alike else float(weight[group] @ (offsets(group) ** 2).sum(axis=1))

    while len(groups) < most and max(scatters := [scatter(g) for g in groups]) > 0:
        group = groups.pop(int(np.argmax(scatters)))
        along = offsets(group) @ np.linalg.svd(offsets(group), full_matrices=False)[2][0]
        order = np.argsort(along, kind="stable")
        cut = np.clip((along < 0).sum(), 1, len(group) - 1)
        groups += [group[order[:cut]], group[order[cut:]]]
    return groups


class Exposure(NamedTuple):
    """A branch costs at least Σ `harm[branch, kind]` × the `load[bus, kind]` that it feeds."""

    harm: Array
    load: Array
    exact: bool


def exposure_of(objective: Objective) -> Exposure:
    """The outages of the loads below each branch, which are linear in a flow for each class."""
    grid, engine = objective.grid, objective.engine
    if engine is None:
        return Exposure(np.empty((grid.n_branches, 0)), np.empty((grid.n_buses, 0)), True)
    transfers = (engine.faults.capacity >= 0).any()
    exact = not transfers and not engine.loading_share and (engine.faults.devices == BREAKER).all()
    bounds, load = objective.demand.days, np.zeros((grid.n_buses, len(engine.classes)))
    least, most = np.full((grid.n_branches, load.shape[1]), np.inf), np.zeros(1)
    for day, days in engine.regimes(objective.start, objective.stop):
        damage = engine.damage(day)
        harm = damage[:, [REPAIR, TRANSFER]].min(axis=1) if transfers else damage[:, REPAIR]
        scale = harm.max(axis=0)
        shape = np.divide(harm, scale, out=np.full(harm.shape, np.nan), where=scale > 0)
        least, most = np.fmin(least, shape), np.fmax(most, shape)
        steps = np.diff(bounds.clip(objective.start, objective.stop))[days]
        at_risk = engine.load_kw * (engine.exposed[:, days] @ steps)[objective.demand.p_row]
        np.add.at(load, (grid.load_bus, engine.load_class), at_risk * scale[engine.load_class])
    used = load.any(axis=0)
    least, most, load = least[:, used], most[:, used], load[:, used]
    exact = exact and np.allclose(least, most, rtol=1e-9, atol=0)
    if load.size and np.allclose(least, least[:, :1], rtol=1e-9, atol=0):  # one flow serves all
        least, load = least.min(axis=1, keepdims=True), load.sum(axis=1, keepdims=True)
    return Exposure(least * (1 - engine.loading_share), load, bool(exact))
