"""Weights that change over the year (Yin and Lu, eqs. 1 and 2, Tables I and II).

A variation is a table. Each row applies from `start` to `end` inclusive (day numbers from 1, or
dates) or in a `month`, and to a `customer_class` or a `feeder`; an empty cell means always, or
everywhere. Its `load`, `failure_rate`, `repair_time` and `damage` multiply those quantities. Rows
that overlap multiply each other.

Feeders are those of the network as filed, so a weight does not move when a switch does. Each is
named by the `feeder` column of the buses, else by the branch on which it leaves its source. A
branch has the class that draws most on its feeder; an open one takes the mean of its two ends.
"""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from feeder_lib.errors import InputError, listing, require_number
from feeder_lib.network import Network
from feeder_lib.network.grid import Array
from feeder_lib.network.ids import id_key
from feeder_lib.profiles import Profiles
from feeder_lib.profiles.demand import Demand
from feeder_lib.topology import Tree

WEIGHTS = ("load", "failure_rate", "repair_time", "damage")
SCOPES = ("start", "end", "month", "customer_class", "feeder")


@dataclass(frozen=True, eq=False)
class Variation:
    """Daily weights for the outage engine."""

    failure_rate: Array  # [group, day]
    repair_time: Array
    branch_groups: Array  # [branch, 2]: a branch takes the mean of two groups
    damage: Array  # [row of the demand's factors, day]


def vary(
    net: Network, profiles: Profiles | None, demand: Demand, table: Any
) -> tuple[Demand, Variation]:
    """The demand with the table's load weights in it, and the other weights."""
    if table is None:
        ones = np.ones((1, len(demand.days) - 1))
        groups = np.zeros((net._grid.n_branches, 2), int)
        return demand, Variation(ones, ones, groups, ones[np.zeros(len(demand.factors), int)])
    if profiles is None:
        raise InputError("A variation weights the days of a year. Give profiles with it.")
    labels, load_groups, branch_groups = _groups(net)
    weights = _daily(_checked(table), labels, profiles._clock()[demand.days[:-1]].normalize())
    pairs = np.column_stack([np.r_[demand.p_row, demand.q_row], np.tile(load_groups, 2)])
    kept, rows = np.unique(pairs, axis=0, return_inverse=True)
    by_step = np.repeat(weights["load"][kept[:, 1]], np.diff(demand.days), axis=1)
    p_row, q_row = rows.astype(np.int32).reshape(2, -1)
    factors = np.ascontiguousarray(demand.factors[kept[:, 0]] * by_step)
    notes = (*demand.notes, "Weights vary over the year, by feeders and classes as filed.")
    return replace(demand, factors=factors, p_row=p_row, q_row=q_row, notes=notes), Variation(
        weights["failure_rate"],
        weights["repair_time"],
        branch_groups,
        weights["damage"][kept[:, 1]],
    )


def _checked(table: Any) -> pd.DataFrame:
    try:
        rows = pd.DataFrame(table)
    except ValueError as error:
        raise InputError(
            "variation is not a table. Give a DataFrame or a list of dicts."
        ) from error
    if unknown := [column for column in rows if column not in SCOPES + WEIGHTS]:
        raise InputError(
            f"variation has column {listing(unknown)}. Use {listing(SCOPES + WEIGHTS)}."
        )
    return rows


def _groups(net: Network) -> tuple[pd.DataFrame, Array, Array]:
    """The pairs of feeder and class, and the pair of each load and of each branch's two ends."""
    grid, loads = net._grid, net._loads
    tree = Tree(grid, grid.filed)
    heads = np.array([*map(id_key, grid.branch_ids), ""], dtype=object)[tree.head]
    named = net._buses["feeder"].to_numpy()
    feeder = np.where(named != "", named, heads)
    by_load = pd.DataFrame(
        {"feeder": feeder[grid.load_bus], "customer_class": loads["customer_class"]}
    )
    drawn = (
        loads["p_kw"].clip(lower=0).groupby([by_load["feeder"], by_load["customer_class"]]).sum()
    )
    main = dict(drawn.sort_values(kind="stable").index.tolist())
    by_bus = pd.DataFrame(
        {"feeder": feeder, "customer_class": [main.get(name, "") for name in feeder]}
    )
    group, labels = pd.MultiIndex.from_frame(pd.concat([by_load, by_bus])).factorize()
    ends = grid.ends[grid.lead]
    lower = tree.bus[tree.place[ends].max(axis=1)][:, None]
    from_source = grid.source[ends] & ~grid.source[ends[:, ::-1]]
    ends = np.where(grid.closed[:, None], lower, np.where(from_source, ends[:, ::-1], ends))
    table = pd.DataFrame(labels.tolist(), columns=list(by_load))
    return table, group[: len(loads)], group[len(loads) :][ends]


def _daily(rows: pd.DataFrame, labels: pd.DataFrame, days: pd.DatetimeIndex) -> dict[str, Array]:
    weights = {name: np.ones((len(labels), len(days))) for name in WEIGHTS}
    for number, cells in enumerate(rows.to_dict("records"), 1):
        row = {name: value for name, value in cells.items() if id_key(value)}
        where = f"variation, row {number}"
        groups = np.ones(len(labels), bool)
        for scope in labels.columns.intersection(list(row)):
            groups &= (labels[scope] == id_key(row[scope])).to_numpy()
            if not groups.any():
                known = listing(sorted(set(labels[scope]) - {""}))
                raise InputError(
                    f"{where}: nothing has {scope} {row[scope]}. The network has {known}."
                )
        first = _day(where, row.get("start", days[0]), days)
        last = _day(where, row.get("end", max(first, days[-1])), days)
        if last < first:
            raise InputError(f"{where} ends before it starts. Use two rows to span the new year.")
        when = (days >= first) & (days <= last)
        if "month" in row:
            when &= days.month == require_number(f"{where}: month", row["month"], 1, 12, whole=True)
        for name in set(WEIGHTS) & set(row):
            weights[name][np.ix_(groups, when)] *= require_number(f"{where}: {name}", row[name])
    return weights


def _day(where: str, value: Any, days: pd.DatetimeIndex) -> pd.Timestamp:
    if isinstance(value, Real) or id_key(value).isdigit():
        return days[0] + pd.Timedelta(
            days=require_number(f"{where}: the day", value, 1, 1e4, whole=True) - 1
        )
    try:
        return pd.Timestamp(value).tz_localize(None).normalize()
    except (TypeError, ValueError) as error:
        raise InputError(f"{where}: {value!r} is no day. Give its number or YYYY-MM-DD.") from error
