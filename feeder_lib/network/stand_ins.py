"""Declared stand-ins for the data that a network lacks."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from feeder_lib.errors import InputError, require_number
from feeder_lib.network.checks import filled
from feeder_lib.network.ids import natural_order

SHARES = {"residential": 0.5, "commercial": 0.25, "industrial": 0.25}
FOR_FAILURES = re.compile(r"Stand-in for \d+ branches: ")  # how the notes on failure data begin


def add_stand_ins(
    tables: dict[str, pd.DataFrame],
    classes: Mapping[str, float] | Sequence[str] | None,
    failures_per_km_year: float,
    repair_h: float,
    ohm_per_km: float,
) -> list[str]:
    """Fill the gaps of `tables` in place, and say what was assumed."""
    if isinstance(classes, str):
        classes = [classes]
    given = SHARES if classes is None else classes
    shares = dict(given) if isinstance(given, Mapping) else dict.fromkeys(given, 1.0)
    if not sum(require_number(f"The share of {name}", share) for name, share in shares.items()):
        raise InputError("classes is empty. Name at least one, with a share above zero.")
    return [
        *_fill_loads(tables, shares),
        *_fill_failures(
            tables["branches"],
            require_number("failures_per_km_year", failures_per_km_year),
            require_number("repair_h", repair_h),
            require_number("ohm_per_km", ohm_per_km, low=1e-6),
        ),
    ]


def _fill_loads(tables: dict[str, pd.DataFrame], shares: dict[str, float]) -> list[str]:
    loads = pd.concat(
        {
            kind: filled(kind, tables[kind])
            for kind in ("buses", "loads")
            if len(tables.get(kind, ()))
        }
    )
    notes, changed = [], []
    draws = loads["p_kw"] > 0
    unnamed = loads["customer_class"] == ""
    if (lacking := loads[draws & unnamed]).size:
        rank = [
            (p, natural_order(bus)) for p, bus in zip(lacking["p_kw"], lacking["bus"], strict=True)
        ]
        p_kw = lacking["p_kw"].iloc[sorted(range(len(rank)), key=rank.__getitem__)]
        cuts = np.cumsum(list(shares.values())) / sum(shares.values())
        middle = (p_kw.cumsum() - p_kw / 2) / p_kw.sum()
        loads.loc[p_kw.index, "customer_class"] = np.array(list(shares))[cuts.searchsorted(middle)]
        parts = ", ".join(f"{s / sum(shares.values()):.0%} {name}" for name, s in shares.items())
        notes.append(f"Stand-in classes for {len(p_kw)} loads, smallest to largest: {parts} by kW.")
        changed.append("customer_class")
    injects = ~draws & ((loads["p_kw"] != 0) | (loads["q_kvar"] != 0))
    if (steady := injects & unnamed & (loads["profile"] == "")).any():
        loads.loc[steady, "profile"] = "constant"
        notes.append(
            f"Stand-in: {steady.sum()} generators or reactive loads run at constant power."
        )
        changed.append("profile")
    if (uncounted := draws & loads["customers"].isna()).any():
        loads.loc[uncounted, "customers"] = 1.0
        notes.append(f"Stand-in: {uncounted.sum()} loads count as one customer each.")
        changed.append("customers")
    for kind in loads.index.unique(level=0):
        tables[kind][changed] = loads.loc[kind, changed]
    return notes


def _fill_failures(
    branches: pd.DataFrame, rate: float, repair_h: float, ohm_per_km: float
) -> list[str]:
    notes = []

    def fill(column: str, wanted: pd.Series, value: float | pd.Series, note: str) -> None:
        known = filled("branches", branches)[column]
        if (gaps := wanted & known.isna()).any():
            branches[column] = known.mask(gaps, value)
            notes.append(f"Stand-in for {gaps.sum()} branches: {note}.")

    no_rate = filled("branches", branches)["failures_per_year"].isna()
    fill("failures_per_km_year", no_rate, rate, f"{rate:g} failures per km-year")
    by_length = filled("branches", branches)["failures_per_km_year"] > 0
    lengths = branches["r_ohm"] / ohm_per_km
    fill("length_km", by_length, lengths, f"length from resistance, at {ohm_per_km:g} ohm per km")
    fails = by_length | (filled("branches", branches)["failures_per_year"] > 0)
    fill("repair_h", fails, repair_h, f"{repair_h:g} h to repair")
    return notes
