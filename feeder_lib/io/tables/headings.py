"""The spellings and units under which people file the columns of format 1."""

import re
import unicodedata
from functools import cache
from itertools import product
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
_VOLT_AMPERES = {"kVA": 1.0, "MVA": 1e3}
_AMPERES = {"A": 1.0, "amps": 1.0, "amp": 1.0, "amperes": 1.0, "ampere": 1.0, "kA": 1e3}
_DEGREES = {"degrees": 1.0, "degree": 1.0, "deg": 1.0, "rad": 57.29577951308232}
_PER_UNIT = {"pu": 1.0, "%": 0.01}
UNITS = {
    "p_kw": _WATTS,
    "q_kvar": _VARS,
    "s_kva": _VOLT_AMPERES,
    "base_kv": {"kV": 1.0, "V": 1e-3},
    "vm_pu": {"pu": 1.0},
    "q_cap_kvar": _VARS,
    "p_shunt_kw": _WATTS,
    "r_ohm": _OHMS,
    "x_ohm": _OHMS,
    "r_ohm_per_km": _OHMS_PER_KM,
    "x_ohm_per_km": _OHMS_PER_KM,
    "i_max_a": _AMPERES,
    "i_max_from_a": _AMPERES,
    "switch_i_max_a": _AMPERES,
    "s_max_kva": _VOLT_AMPERES,
    "max_loading_percent": {"%": 1.0, "pu": 100.0},
    "v_min_pu": _PER_UNIT,
    "v_max_pu": _PER_UNIT,
    "va_degree": _DEGREES,
    "shift_degree": _DEGREES,
    "b_us": _SIEMENS,
    "g_us": _SIEMENS,
    "length_km": {"km": 1.0, "m": 1e-3, "mi": 1.609344, "miles": 1.609344, "ft": 3.048e-4},
    "repair_h": _HOURS,
    "switching_h": _HOURS,
    "transfer_kw": _WATTS,
}
_ALL_UNITS = {squash(unit) for units in UNITS.values() for unit in units}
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
    "v_min_pu": "v_min u_min min_vm",
    "v_max_pu": "v_max u_max max_vm",
    "va_degree": "va! angle! source_angle voltage_angle!",
    "max_loading_percent": "max_loading! loading_limit",
    "i_max_from_a": "i_max_from",
    "switch_i_max_a": "switch_i_max",
    "shift_degree": "shift! phase_shift",
    "switch_from": "from_switch switch_at_from",
    "switch_to": "to_switch switch_at_to",
}
_OPPOSITES = {
    "closed": "open is_open normally_open tie is_tie",
    "switchable": "locked is_locked",
}
_OPEN_POINTS = "nop is_nop open_point normal_open_point normally_open_point normal_open n/o"
_OWN_ID = "id no number name"
# What people call a bus and a branch. Each may be followed by a word for its id.
BUS_NOUNS = ("bus", "node", "substation", "station", "busbar", "sub", "site")
_BRANCH_NOUNS = ("branch", "line", "cable", "section", "segment", "circuit")
_ID_WORDS = ("id", "no", "number", "nr", "ref", "code", "", "name")
_ENDS = {"from_bus": ("from", "start", "sending"), "to_bus": ("to", "end", "receiving")}

# A heading with a qualifier, such as "Summer rating (A)", is known by its unit and its noun. Each
# column has the nouns of which one must be there, and words that show something else is meant.
_LOAD = "load loads demand md peak max maximum power consumption"
GENERATION = "gen generation generator generated pg qg pv solar wind der dg export battery storage"
_NO_LOAD = (
    f"{GENERATION} capacity rating rated installed contracted agreed firm limit headroom spare "
    "loss losses shunt capacitor cap reactor fault short sc transformer admd growth shed ev phase"
)
_RATING = "rating rated ampacity capacity limit imax thermal continuous permissible allowed"
_NO_RATING = "fault short sc breaking withstand fuse relay ct setting pickup measured spare trip"
_SWITCH = "switch breaker disconnector"
_NO_SERIES = "0 zero earth ground neutral fault"
_NOUNS = {
    "p_kw": (f"{_LOAD} p active real", _NO_LOAD),
    "q_kvar": (f"{_LOAD} q reactive", _NO_LOAD),
    "s_kva": (f"{_LOAD} apparent", _NO_LOAD),
    "q_cap_kvar": ("capacitor capacitors", "step max"),
    "base_kv": ("voltage nominal", "min minimum max maximum measured actual drop lv secondary"),
    "v_min_pu": ("min minimum lower vmin", "measured actual drop load loading demand"),
    "v_max_pu": ("max maximum upper vmax", "measured actual drop load loading demand"),
    "i_max_a": (_RATING, f"{_NO_RATING} {_SWITCH} from hv"),
    "switch_i_max_a": (_SWITCH, _NO_RATING),
    "s_max_kva": (_RATING, f"{_NO_RATING} {_SWITCH}"),
    "r_ohm": ("r resistance", _NO_SERIES),
    "x_ohm": ("x reactance", _NO_SERIES),
    "r_ohm_per_km": ("r resistance", _NO_SERIES),
    "x_ohm_per_km": ("x reactance", _NO_SERIES),
    "b_us": ("b susceptance charging", _NO_SERIES),
    "length_km": ("length", "span overhead underground"),
    "repair_h": ("repair mttr", ""),
    "switching_h": ("switching", ""),
    "transfer_kw": ("transfer", ""),
}
# Words that must be there as well, where the nouns above say too little.
_SECOND_NOUNS = dict.fromkeys(("v_min_pu", "v_max_pu"), "v u vm voltage vmin vmax") | {
    "switch_i_max_a": _RATING
}

# Columns that are not in format 1, but from which one of its columns follows.
_DERIVING = {
    "buses": ("s_kva", "power_factor"),
    "branches": ("r_ohm_per_km", "x_ohm_per_km", "s_max_kva"),
    "loads": ("s_kva", "power_factor"),
}


QUALIFIED = 1000  # the rank of a heading that is known by its unit and noun alone


def columns_of(kind: str) -> tuple[str, ...]:
    """The columns that a table of this kind can give."""
    return (*COLUMNS[kind], *_DERIVING[kind])


@cache
def meanings(kind: str) -> dict[str, Meaning]:
    """What each squashed heading means in a table of this kind."""
    columns = columns_of(kind)
    known = {squash(column): Meaning(column, 0) for column in columns}
    for column in columns:
        names = _NAMES[column].split(" ") if column in _NAMES else []
        if kind != "loads" and column == columns[0]:
            names += _OWN_ID.split()
        units = UNITS.get(column, {})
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
    nouns = _BRANCH_NOUNS if kind == "branches" else BUS_NOUNS
    for rank, (word, noun) in enumerate(product(_ID_WORDS, nouns), 100):
        known.setdefault(noun + word, Meaning(columns[0], rank))
    if kind == "branches":
        known |= dict.fromkeys(map(squash, _OPEN_POINTS.split()), Meaning("closed", 51, -1.0))
        for column, ends in _ENDS.items():
            for rank, (word, noun, end) in enumerate(product(_ID_WORDS, BUS_NOUNS, ends), 100):
                for key in (end + noun + word, noun + end + word):
                    known.setdefault(key, Meaning(column, rank))
            for rank, word in enumerate(_ID_WORDS, 500):
                known.setdefault(ends[0] + word, Meaning(column, rank))
    return known


def meaning(kind: str, title: str) -> Meaning | None:
    """The column that a heading stands for. A remark in brackets is not taken for a unit."""
    return _spelled(kind, title) or _qualified(kind, title)


def _spelled(kind: str, title: str) -> Meaning | None:
    known, (name, remark) = meanings(kind), name_and_unit(title)
    if found := known.get(squash(title)):
        return found
    found = known.get(squash(name))
    if found and (not found.assumed or not squash(remark)):
        own = squash(name).endswith(squash(remark))
        if own or found.column not in UNITS or squash(remark) not in _ALL_UNITS:
            return found
    return None


def _qualified(kind: str, title: str) -> Meaning | None:
    said, fits = set(words(title)), []
    for column in columns_of(kind):
        if column in _NOUNS and "per" not in said and (factor := unit_factor(column, title)):
            nouns, others = (set(text.split()) for text in _NOUNS[column])
            second = said & set(_SECOND_NOUNS[column].split()) if column in _SECOND_NOUNS else True
            if said & nouns and second and not said & others:
                fits.append(Meaning(column, QUALIFIED, factor))
    return fits[0] if len(fits) == 1 else None


def words(title: str) -> list[str]:
    """The words of a heading: "PeakLoad_kW" has peak, load and kw, and "Ω/km" is one."""
    text = unicodedata.normalize("NFKC", title[:200])
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])|(?<=[a-z])(?=kA\b)", " ", text).casefold()
    for sign, word in (("ω", "ohm"), ("μ", "u"), ("/", " per "), ("%", " percent "), ("°", " deg")):
        text = text.replace(sign, word)
    text = re.sub(r"([km](?:w|var?))(?![a-z])", r" \1", text.replace("p.u", "pu"))
    return re.findall(
        r"ohms?perk?m|[^\W\d_]+|[0-9]+", re.sub(r"(ohms?)[ _]+per[ _]+", r"\1per", text)
    )


def unit_of(title: str) -> str:
    """The one unit in a heading, squashed, or "". A single letter counts only at its end."""
    said = words(title)
    bracketed = [squash(part) for part in re.findall(r"[(\[]([^()\[\]]*)[)\]]", title[:200])]
    bracketed += re.findall(r"[(\[]\s*(\w+)\s*[,;]", title[:200].casefold())  # (A, summer)
    found = [word for word in bracketed if word in _ALL_UNITS]
    if not found:
        found = [word for word in said if word in _ALL_UNITS and len(word) > 1 and word != "min"]
    found = found or [word for word in said[1:][-1:] if word in _ALL_UNITS]
    return found[0] if len(set(found)) == 1 else ""


def unit_factor(column: str, title: str) -> float | None:
    """What turns the heading's unit into the column's, if it is a unit of that column."""
    return {squash(u): f for u, f in UNITS.get(column, {}).items()}.get(unit_of(title))


def names_a_rating(title: str) -> bool:
    return bool(set(words(title)) & set(_RATING.split()))


def name_and_unit(title: str) -> tuple[str, str]:
    """The two parts of "P (kW)"."""
    parts = re.fullmatch(r"([^(\[]+)[(\[]([^(\[]*)[)\]]", title)
    return (parts[1].strip(), parts[2].strip()) if parts else (title, "")
