"""MATPOWER case files. Columns and their meaning are those of MATPOWER's CASEFORMAT."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from feeder_lib.errors import InputError, listing
from feeder_lib.io import size_limits
from feeder_lib.io.matpower.matlab import read_assignments
from feeder_lib.io.matpower.sizes import require_case_size
from feeder_lib.io.parallel_circuits import lock_parallel
from feeder_lib.io.sources import read_bytes
from feeder_lib.io.tables.delimited import decode
from feeder_lib.network import Network


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


_BUS = "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV"
_GEN = "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS"
_BRANCH = "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS"
# In the order in which each function returns them, which is not always that of the columns.
_INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered(f"{_BUS} ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"),
    "idx_brch": _numbered(_BRANCH)
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered(f"{_GEN} PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
_PQ, _PV, _REF, _ISOLATED = 1, 2, 3, 4
_STAND_IN_KV = 10.0


def read_matpower(path: Path, encoding: str | None) -> Network:
    """The network of a case file. Branches are numbered by their rows, from 1."""
    content, where = read_bytes(path), path.name
    require_case_size(content, where)
    try:
        text = decode(content, where, encoding, [])
    except InputError:
        if encoding or b"\0" in content:
            raise
        text = content.decode("latin-1")  # only remarks and names can be beyond ASCII
    outputs, variables = read_assignments(text, where, _INDEX_FUNCTIONS)
    prefix = "" if len(outputs) > 1 else f"{outputs[0] if outputs else 'mpc'}."  # version 1 or 2
    case = {key.removeprefix(prefix): v for key, v in variables.items() if key.startswith(prefix)}
    base = case.get("baseMVA")
    if not (isinstance(base, np.ndarray) and base.size == 1 and 0 < base.item() < np.inf):
        raise InputError(f"{where} is no MATPOWER case: set {prefix}baseMVA to a number above 0.")
    bus, gen, branch = (
        _table(case.get(field), f"{where}, {prefix}{field}", columns)
        for field, columns in (("bus", _BUS), ("gen", _GEN), ("branch", _BRANCH))
    )
    notes, faults = [], []
    if re.search(r"%[^\n]{0,200}given in (single|per)[- ]phase", text):
        notes.append(f"{where} says that its powers are per phase. Then so are all results.")
    if isinstance(dc := case.get("dcline"), np.ndarray) and dc[:, 2:3].any():
        faults.append(f"{where}: DC lines ({prefix}dcline) are not modelled. Give them as loads.")
    names = case.get("bus_name")
    if isinstance(names, list) and [type(name) for name in names] == [str] * len(bus):
        bus["name"] = names
    if (isolated := bus["BUS_TYPE"] == _ISOLATED).any():
        gone = bus["BUS_I"][isolated]
        notes.append(f"Isolated buses (type 4) are left out: {listing(f'{b:.0f}' for b in gone)}.")
        bus, gen = bus[~isolated], gen[~gen["GEN_BUS"].isin(gone)]
        branch = branch[~branch["F_BUS"].isin(gone) & ~branch["T_BUS"].isin(gone)]
    if (bus["BASE_KV"] == 0).any():
        notes.append(
            f"Stand-in: buses without a base voltage have {_STAND_IN_KV:g} kV. Losses and voltages "
            "per unit do not depend on it; ohms and amperes do."
        )
        bus = bus.assign(BASE_KV=bus["BASE_KV"].replace(0, _STAND_IN_KV))
    if branch["SHIFT"].any():
        notes.append("Phase shifts are left out: in a radial network they only turn the angles.")
    buses, loads = _buses(bus, gen[gen["GEN_STATUS"] > 0], where, notes, faults)
    branches = _branches(branch, bus, base.item())
    no_couplers = pd.Series(False, branches.index)
    branches = lock_parallel(branches, no_couplers, branch["SHIFT"], [], notes, faults)
    buses.attrs = {"source": f"{where}, {prefix}bus", "faults": faults}
    branches.attrs = {"source": f"{where}, {prefix}branch"}
    loads.attrs = {"source": f"{where}, {prefix}gen"}
    return Network(
        buses, branches, loads if len(loads) else None, name=path.stem, assumptions=notes
    )


def _table(value: Any, where: str, columns: str) -> pd.DataFrame:
    names = columns.split()
    if not isinstance(value, np.ndarray) or (value.size and value.shape[1] < len(names)):
        raise InputError(f"{where} must be a table of numbers with the columns {listing(names)}.")
    size_limits.require_within(where, len(value), size_limits.NETWORK_ROWS, "rows")
    cells = value[:, : len(names)] if value.size else np.zeros((0, len(names)))
    table = pd.DataFrame(cells, range(1, len(cells) + 1), names)
    used = table.drop(columns=["QMAX", "QMIN", "MBASE", "RATE_B", "RATE_C"], errors="ignore")
    wrong = ~np.isfinite(used)
    if "RATE_A" in used:
        wrong["RATE_A"] = used["RATE_A"].isna()
    if places := [f"row {used.index[i]} ({used.columns[j]})" for i, j in np.argwhere(wrong)]:
        raise InputError(f"{where}, {listing(places)}: not a finite number. Correct it.")
    return table


def _buses(
    bus: pd.DataFrame, gen: pd.DataFrame, where: str, notes: list[str], faults: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The buses, and as loads the generators that do not hold a voltage."""

    def named(which: pd.Series) -> str:
        return listing(f"{number:.15g}" for number in bus["BUS_I"][which])

    kind, generates = bus["BUS_TYPE"], bus["BUS_I"].isin(gen["GEN_BUS"])
    source = kind == _REF
    if (unknown := ~kind.isin((_PQ, _PV, _REF))).any():
        faults.append(f"{where}, bus {named(unknown)}: the type must be 1, 2, 3 or 4.")
    if (controlled := (kind == _PV) & generates).any():
        faults.append(
            f"{where}, bus {named(controlled)}: voltage-controlled generators (type 2, PV) are not "
            "modelled. Make the bus type 1 for a fixed output, or type 3 for a source."
        )
    if (bare := source & ~generates).any():
        notes.append(f"Reference bus {named(bare)} has no generator, and is a source at its Vm.")
    set_points = gen.groupby("GEN_BUS")["VG"].last()
    buses = pd.DataFrame(
        {
            "bus": bus["BUS_I"],
            "source": source.astype(int),
            "base_kv": bus["BASE_KV"],
            "p_kw": bus["PD"] * 1e3,
            "q_kvar": bus["QD"] * 1e3,
            "vm_pu": bus["BUS_I"].map(set_points).fillna(bus["VM"]).where(source, 1.0),
        }
    )
    for column, values in (("p_shunt_kw", bus["GS"] * 1e3), ("q_cap_kvar", bus["BS"] * 1e3)):
        if values.any():
            buses[column] = values
    if "name" in bus:
        buses["name"] = bus["name"]
    fixed = gen[~gen["GEN_BUS"].isin(bus["BUS_I"][source])]
    loads = {"bus": fixed["GEN_BUS"], "p_kw": -1e3 * fixed["PG"], "q_kvar": -1e3 * fixed["QG"]}
    return buses, pd.DataFrame(loads)


def _branches(branch: pd.DataFrame, bus: pd.DataFrame, base_mva: float) -> pd.DataFrame:
    kv = branch["T_BUS"].map(bus.groupby("BUS_I")["BASE_KV"].first()).fillna(1.0)
    ohms = kv**2 / base_mva
    branches = pd.DataFrame(
        {
            "branch": branch.index,
            "from_bus": branch["F_BUS"],
            "to_bus": branch["T_BUS"],
            "r_ohm": branch["BR_R"] * ohms,
            "x_ohm": branch["BR_X"] * ohms,
            "closed": branch["BR_STATUS"],
            "switchable": 1,
        }
    )
    for column, given, values in (
        ("i_max_a", "RATE_A", branch["RATE_A"] * 1e3 / (np.sqrt(3) * kv)),
        ("b_us", "BR_B", branch["BR_B"] * 1e6 / ohms),
        ("ratio", "TAP", branch["TAP"].replace(0, 1.0)),
    ):
        if branch[given].any():
            branches[column] = values
    return branches
