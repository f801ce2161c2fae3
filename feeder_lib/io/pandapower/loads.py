"""What draws or feeds power in a pandapower net, and the profiles that SimBench adds to it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from feeder_lib.errors import InputError
from feeder_lib.io.pandapower.elements import HELD, INJECTIONS, Elements

# Columns of format 1 that users may have added to their own tables.
_OWN = ("customer_class", "profile", "profile_q", "customers")
_SUFFIXES = {
    "load": "",
    "renewables": "_generation",
    "powerplants": "_generation",
    "storage": "_storage",
}


def load_tables(elements: Elements) -> Iterator[pd.DataFrame]:
    """Everything of constant power, with generation negative."""
    for kind in INJECTIONS:
        if not len(table := elements.live(kind)):
            continue
        if kind == "motor":
            p = elements.number(table, "pn_mech_mw")
            p *= elements.number(table, "loading_percent", 100.0)
            p /= elements.number(table, "efficiency_percent", 100.0)
            q = p * np.tan(np.arccos(elements.number(table, "cos_phi")))
        else:
            columns = ("ps_mw", "qs_mvar") if kind == "ward" else ("p_mw", "q_mvar")
            p, q = (elements.number(table, column) for column in columns)
        scale = elements.number(table, "scaling", 1.0) * (-1e3 if kind == "sgen" else 1e3)
        loads = pd.DataFrame(
            {
                "bus": elements.number(table, "bus"),
                "p_kw": p * scale + 0.0,  # never -0.0
                "q_kvar": q * scale + 0.0,
                **{column: table[column] for column in _OWN if column in table},
                "load": table.get("id") if kind == HELD else [f"{kind}_{n}" for n in table.index],
                "name": elements.names(table),
            }
        )
        named = kind != HELD and profile_tables(elements.net)
        yield _with_simbench_names(elements, kind, loads) if named else loads


def _with_simbench_names(elements: Elements, kind: str, loads: pd.DataFrame) -> pd.DataFrame:
    """SimBench has P and Q columns for loads, and uses one name in several tables."""
    name = elements.text(loads, "profile")
    suffix = "_pload" if kind == "load" else _SUFFIXES.get(kind, "_generation")
    if unnamed := int((name == "").sum()):
        elements.notes.append(f"{unnamed} elements of {kind} name no profile and stay constant.")
    return loads.assign(
        profile=(name + suffix).where(name != "", "constant"),
        profile_q=(name + "_qload").where((name != "") & (kind == "load"), "constant"),
    )


def shunts(elements: Elements) -> pd.DataFrame:
    """What the shunts at each bus draw at its base voltage."""
    shunt, ward = elements.live("shunt"), elements.live("ward")
    elements.refuse(
        shunt,
        elements.flag(shunt, "step_dependency_table", False),
        "step characteristics are not modelled. Put the present step's values in the table.",
    )
    at = elements.number(shunt, "bus")
    scale = (elements.kv_at(at) / elements.number(shunt, "vn_kv", np.nan)).fillna(1.0) ** 2
    scale *= elements.number(shunt, "step", 1.0)
    parts = []
    for table, p, q, factor in (
        (shunt, "p_mw", "q_mvar", scale),
        (ward, "pz_mw", "qz_mvar", 1),
    ):
        buses = elements.number(table, "bus")
        elements.refuse(table, ~buses.isin(elements.kv.index), "unknown bus. Correct it.")
        drawn = [elements.number(table, column, 0.0) * factor * 1e3 for column in (p, q)]
        parts.append(np.column_stack([buses, drawn[0], -drawn[1]]))
    every = pd.DataFrame(np.vstack(parts), columns=["bus", "p_shunt_kw", "q_cap_kvar"])
    return every.groupby("bus").sum()


def profile_tables(net: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    """SimBench's tables of factors, if the net carries any."""
    tables = net.get("profiles")
    found = tables.items() if isinstance(tables, Mapping) else ()
    return {
        kind: table
        for kind, table in found
        if kind in _SUFFIXES and isinstance(table, pd.DataFrame) and table.shape[1] > 1
    }


def carried_profiles(net: Mapping[str, Any], name: str) -> pd.DataFrame:
    """SimBench's profiles as one table, under the names that the network's loads follow."""
    tables = profile_tables(net)
    times = [table.get("time") for table in tables.values()]
    if not tables or any(own is None or own.tolist() != times[0].tolist() for own in times):
        raise InputError(
            f"{name} carries no profiles as SimBench's nets do: tables in net.profiles that share "
            "a time column. Give the profiles as a file or a DataFrame."
        )
    parts = [
        table.drop(columns="time").add_suffix(_SUFFIXES[kind]).reset_index(drop=True)
        for kind, table in tables.items()
    ]
    return pd.concat([times[0].reset_index(drop=True), *parts], axis=1)
