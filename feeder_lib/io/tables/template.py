"""A workbook that shows a newcomer what to fill in. It is a whole study as it stands."""

from pathlib import Path

import numpy as np
import pandas as pd

from feeder_lib.io.sources import Source
from feeder_lib.io.tables.writing import write_tables
from feeder_lib.network.columns import COLUMNS

MEANINGS = {
    "bus": "The bus's id: a whole number or text.",
    "source": "1 where power enters the network, else 0.",
    "base_kv": "Nominal voltage in kV, line to line.",
    "p_kw": "Active power in kW, all three phases. Negative for generation.",
    "q_kvar": "Reactive power in kvar, all three phases. Positive if inductive.",
    "customer_class": "Sets the price of outages, and the profile unless one is named.",
    "profile": "The column of the profiles that the load follows, or constant.",
    "profile_q": "Another column for the reactive power alone.",
    "customers": "The number of customers, for SAIFI and SAIDI.",
    "vm_pu": "The voltage that a source holds, per unit.",
    "va_degree": "A source's voltage angle in degrees. Empty if unknown.",
    "v_min_pu": "The lowest voltage allowed at this bus, per unit. Empty for no limit of its own.",
    "v_max_pu": "The highest voltage allowed at this bus, per unit.",
    "q_cap_kvar": "A capacitor's kvar at nominal voltage. Negative for a reactor.",
    "p_shunt_kw": "What a constant impedance draws at nominal voltage, in kW.",
    "feeder": "A label for the feeder that the bus belongs to.",
    "x": "The place in diagrams, from left to right.",
    "y": "The place in diagrams, from bottom to top.",
    "branch": "The branch's id: a whole number or text.",
    "from_bus": "The bus at one end.",
    "to_bus": "The bus at the other end.",
    "r_ohm": "Resistance of the whole branch in ohms, referred to to_bus.",
    "x_ohm": "Reactance of the whole branch in ohms, referred to to_bus.",
    "closed": "1 if closed today, 0 if open.",
    "switchable": "0 if the branch must stay as it is.",
    "i_max_a": "Rating in amperes, at to_bus. Empty or 0 for none.",
    "i_max_from_a": "Rating in amperes at from_bus, if it differs: a transformer's other side.",
    "switch_i_max_a": "Rating of the branch's weakest switch, in amperes at the voltage of to_bus.",
    "max_loading_percent": "The most that this branch may carry, in per cent of its rating.",
    "shift_degree": "A transformer's phase shift: the degrees by which to_bus lags from_bus.",
    "switch_from": "Your name for the switch at from_bus. Empty if there is none.",
    "switch_to": "Your name for the switch at to_bus. Empty if there is none.",
    "open_first": "1 lets a tie between systems that are out of phase move, by opening first.",
    "winding": "Marks one leg of a three-winding transformer, whose r_ohm may be negative.",
    "b_us": "Whole shunt susceptance in microsiemens, half at each end. Positive for charging.",
    "g_us": "Whole shunt conductance in microsiemens, half at each end.",
    "ratio": "A transformer's off-nominal ratio, at from_bus.",
    "open_end": "Which end opens: from, to or both. Open at one end, a branch stays charged.",
    "length_km": "Length in km, for the failure rate.",
    "failures_per_km_year": "Failures a year for each km.",
    "failures_per_year": "Failures a year that do not depend on the length.",
    "repair_h": "Hours to repair a failure.",
    "switching_h": "Hours to isolate a failure and restore the rest.",
    "transfer_kw": "The most load in kW that the branch can pick up as a tie after a failure.",
    "device_from": "What stands at from_bus: breaker, fuse, switch or nothing.",
    "device_to": "What stands at to_bus: breaker, fuse, switch or nothing.",
}


def write_template(path: Source, *, overwrite: bool = False) -> Path:
    """Save a small made-up study to type over, with a sheet that explains every column.

    `path` is a workbook (.xlsx), an archive (.zip) or else a folder for CSV files.
    Both `read_network` and `read_profiles` read it.
    """
    tables = {"help": _help(), **_example()}
    return write_tables(tables, path, overwrite)


def _help() -> pd.DataFrame:
    rows = [
        ("", "", "", "Type over the made-up example. Optional columns may be added or removed."),
        ("loads", "", "optional", "Only for buses with several loads. They add to those in buses."),
        ("profiles", "time", "required", "The start of each step: a day, a year or any span."),
        (
            "profiles",
            "any name",
            "required",
            "Factors on the loads of a class, or the meter of a bus, headed as in A1 (kW).",
        ),
    ]
    for kind, columns in COLUMNS.items():
        for name, column in columns.items():
            rows.append((kind, name, "required" if column.required else "optional", MEANINGS[name]))
    rows[1:] = sorted(rows[1:], key=lambda row: [*COLUMNS, "profiles"].index(row[0]))
    return pd.DataFrame(rows, columns=["sheet", "column", "need", "meaning"])


def _example() -> dict[str, pd.DataFrame]:
    buses = {
        "bus": ["Substation", "A1", "A2", "A3", "B1", "B2"],
        "source": [1, 0, 0, 0, 0, 0],
        "base_kv": 11,
        "p_kw": [0, 400, 650, 900, 300, 250],
        "q_kvar": [0, 130, 210, 400, 100, 80],
        "customer_class": [
            "",
            "residential",
            "commercial",
            "industrial",
            "residential",
            "commercial",
        ],
        "customers": [0, 180, 25, 2, 140, 10],
    }
    km = np.array([1.2, 0.8, 1.5, 1.0, 0.9, 0.7])
    branches = {
        "branch": ["L1", "L2", "L3", "L4", "L5", "Tie"],
        "from_bus": ["Substation", "A1", "A2", "Substation", "B1", "B2"],
        "to_bus": ["A1", "A2", "A3", "B1", "B2", "A3"],
        "r_ohm": (0.32 * km).round(3),
        "x_ohm": (0.35 * km).round(3),
        "closed": [1, 1, 1, 1, 1, 0],
        "switchable": 1,
        "i_max_a": 250,
        "length_km": km,
        "failures_per_km_year": 0.065,
        "repair_h": 4,
    }
    loads = {
        "bus": ["A2"],
        "p_kw": 120,
        "q_kvar": 40,
        "customer_class": "residential",
        "customers": 50,
    }
    hour = np.arange(24)
    profiles = {
        "time": pd.date_range("2030-01-01", periods=24, freq="h"),
        "residential": np.interp(hour, [0, 4, 8, 14, 19, 23], [0.4, 0.3, 0.6, 0.5, 1, 0.5]).round(
            2
        ),
        "commercial": np.interp(hour, [5, 10, 16, 21], [0.25, 1, 1, 0.25]).round(2),
        "industrial": np.interp(hour, [4, 7, 18, 22], [0.6, 1, 1, 0.6]).round(2),
    }
    tables = {"buses": buses, "branches": branches, "loads": loads, "profiles": profiles}
    return {name: pd.DataFrame(columns) for name, columns in tables.items()}
