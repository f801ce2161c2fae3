"""The spellings and units under which people file the columns of format 1."""

import re
from functools import cache
from typing import NamedTuple

from feeder_lib.io.tables.cells import squash
from feeder_lib.network.columns import COLUMNS


class Meaning(NamedTuple):
    column: str
    rank: int  # where two headings mean one column, the lower wins
    factor: float = 1.0  # to the column's unit; -1 turns a flag round
    assumed: str = ""  # the unit, if the heading gives none


# The first unit is the column's own.
_WATTS = {"kW": 1.0, "MW": 1e3, "W": 1e-3}
_VARS = {"kvar": 1.0, "Mvar": 1e3, "var": 1e-3}
_OHMS = {"ohm": 1.0, "ohms": 1.0, "mohm": 1e-3}
_OHMS_PER_KM = {"ohm/km": 1.0, "ohms/km": 1.0, "ohm km": 1.0, "/km": 1.0, "ohm/m": 1e3}
_SIEMENS = {"uS": 1.0, "mS": 1e3, "S": 1e6}
_HOURS = {"h": 1.0, "hr": 1.0, "hrs": 1.0, "hours": 1.0, "min": 1 / 60, "minutes": 1 / 60}
_UNITS = {
    "p_kw": _WATTS,
    "q_kvar": _VARS,
    "s_kva": {"kVA": 1.0, "MVA": 1e3},
    "base_kv": {"kV": 1.0, "V": 1e-3},
    "vm_pu": {"pu": 1.0},
    "q_cap_kvar": _VARS,
    "p_shunt_kw": _WATTS,
    "r_ohm": _OHMS,
    "x_ohm": _OHMS,
    "r_ohm_per_km": _OHMS_PER_KM,
    "x_ohm_per_km": _OHMS_PER_KM,
    "i_max_a": {"A": 1.0, "amps": 1.0, "kA": 1e3},
    "b_us": _SIEMENS,
    "g_us": _SIEMENS,
    "length_km": {"km": 1.0, "m": 1e-3, "mi": 1.609344, "miles": 1.609344, "ft": 3.048e-4},
    "repair_h": _HOURS,
    "switching_h": _HOURS,
    "transfer_kw": _WATTS,
}
# A name that ends in "!" is too vague to count without a unit; "" lets the unit stand alone.
_NAMES = {
    "bus": "bus bus_id bus_no bus_number bus_i node node_id node_no node_number bus_name",
    "source": "is_source slack is_slack source_bus slack_bus",
    "base_kv": "base base_voltage vn un v_nom v_base nominal_voltage rated_voltage voltage! v! u! ",
    "p_kw": "p pd pl p_load load_p active_power real_power active_load load! demand! power! ",
    "q_kvar": "q qd ql q_load load_q reactive_power reactive_load load! demand! ",
    "s_kva": "s! load! demand! apparent_power!",
    "power_factor": "pf cos_phi cos_φ",
    "customer_class": "class customer_type load_class load_type sector",
    "profile": "load_profile profile_name",
    "customers": "n_customers num_customers no_of_customers number_of_customers customer_count",
    "vm_pu": "vm v_set voltage! v!",
    "q_cap_kvar": "q_cap qc capacitor",
    "p_shunt_kw": "p_shunt",
    "branch": "branch branch_id branch_no branch_number line line_id line_no line_number",
    "from_bus": "from bus_from f_bus from_node node_from sending_bus sending_end sending_node bus1",
    "to_bus": "to bus_to t_bus to_node node_to receiving_bus receiving_end receiving_node bus2",
    "r_ohm": "r resistance",
    "x_ohm": "x reactance",
    "r_ohm_per_km": "r! resistance!",
    "x_ohm_per_km": "x! reactance!",
    "closed": "is_closed normally_closed status state switch_status switch_state in_service",
    "switchable": "is_switchable has_switch",
    "i_max_a": "i_max max_i ampacity max_current rated_current current_rating rating!",
    "b_us": "b! susceptance",
    "g_us": "g! conductance",
    "ratio": "tap_ratio",
    "length_km": "length len l! ",
    "failures_per_km_year": "failures/km/year failures/km/yr failure_rate_1/km/year",
    "failures_per_year": "failures/yr failure_rate_1/year",
    "repair_h": "repair repair_time mttr",
    "switching_h": "switching_time switching!",
    "transfer_kw": "transfer! transfer_capacity",
}
_OPPOSITES = {"closed": "open is_open normally_open tie is_tie", "switchable": "locked is_locked"}
_OWN_ID = "id no number name"

# Columns that are not in format 1, but from which one of its columns follows.
_DERIVING = {
    "buses": ("s_kva", "power_factor"),
    "branches": ("r_ohm_per_km", "x_ohm_per_km"),
    "loads": ("s_kva", "power_factor"),
}


@cache
def meanings(kind: str) -> dict[str, Meaning]:
    """What each squashed heading means in a table of this kind."""
    columns = (*COLUMNS[kind], *_DERIVING[kind])
    known = {squash(column): Meaning(column, 0) for column in columns}
    for column in columns:
        names = _NAMES[column].split(" ") if column in _NAMES else []
        if kind != "loads" and column == columns[0]:
            names += _OWN_ID.split()
        units = _UNITS.get(column, {})
        for rank, name in enumerate(names, 1):
            for unit, factor in units.items():
                for spelling in (f"{name} {unit}", f"{name} in {unit}", f"{unit} {name}"):
                    if len(key := squash(spelling)) > 1:
                        known.setdefault(key, Meaning(column, 1, factor))
            if name and not name.endswith("!"):
                unit = next(iter(units), "")
                known.setdefault(squash(name), Meaning(column, 1 + rank, 1.0, unit))
        for name in _OPPOSITES.get(column, "").split():
            known[squash(name)] = Meaning(column, 50, -1.0)
    return known


def meaning(kind: str, title: str) -> Meaning | None:
    """The column that a heading stands for. A remark in brackets is not taken for a unit."""
    known, (name, remark) = meanings(kind), name_and_unit(title)
    if found := known.get(squash(title)):
        return found
    found = known.get(squash(name))
    if found and (not found.assumed or not squash(remark)):
        units = {squash(unit) for units in _UNITS.values() for unit in units}
        own = squash(name).endswith(squash(remark))
        return found if own or found.column not in _UNITS or squash(remark) not in units else None
    return None


def name_and_unit(title: str) -> tuple[str, str]:
    """The two parts of "P (kW)"."""
    parts = re.fullmatch(r"([^(\[]+)[(\[]([^(\[]*)[)\]]", title)
    return (parts[1].strip(), parts[2].strip()) if parts else (title, "")
