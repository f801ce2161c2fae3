"""The tables of a MATPOWER case. Columns and their meaning are those of MATPOWER's CASEFORMAT."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from feeder_lib.errors import InputError, listing
from feeder_lib.io import size_limits
from feeder_lib.io.matpower.matlab import read_assignments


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
PQ, PV, REF, ISOLATED = 1, 2, 3, 4
STATUS = _INDEX_FUNCTIONS["idx_brch"]["BR_STATUS"]


class Case(NamedTuple):
    """Tables are indexed by their rows, from 1."""

    base_mva: float
    bus: pd.DataFrame
    gen: pd.DataFrame
    branch: pd.DataFrame
    prefix: str  # of the fields' names, such as "mpc."
    fields: dict[str, Any]


def parse_case(text: str, where: str) -> Case:
    """The case that a file of version 1 or 2 defines."""
    outputs, variables = read_assignments(text, where, _INDEX_FUNCTIONS)
    prefix = "" if len(outputs) > 1 else f"{outputs[0] if outputs else 'mpc'}."
    fields = {key.removeprefix(prefix): v for key, v in variables.items() if key.startswith(prefix)}
    base = fields.get("baseMVA")
    if not (isinstance(base, np.ndarray) and base.size == 1 and 0 < base.item() < np.inf):
        raise InputError(f"{where} is no MATPOWER case: set {prefix}baseMVA to a number above 0.")
    bus, gen, branch = (
        _table(fields.get(field), f"{where}, {prefix}{field}", columns)
        for field, columns in (("bus", _BUS), ("gen", _GEN), ("branch", _BRANCH))
    )
    for name in ("VMAX", "VMIN"):
        column = _INDEX_FUNCTIONS["idx_bus"][name]
        bus[name] = fields["bus"][:, column - 1] if fields["bus"].shape[1] >= column else np.nan
    names = fields.get("bus_name")
    if isinstance(names, list) and [type(name) for name in names] == [str] * len(bus):
        bus["name"] = names
    return Case(base.item(), bus, gen, branch, prefix, fields)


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
