"""The columns of format 1: what each holds, its default and its range."""

from math import inf, nan
from typing import Literal, NamedTuple


class Column(NamedTuple):
    kind: Literal["id", "number", "flag", "text"]
    required: bool = False
    default: float | str = nan  # for an empty cell or an absent column
    low: float = -inf
    high: float = inf
    choices: tuple[str, ...] = ()


DEVICES = ("", "switch", "fuse", "breaker")

_ID = Column("id", required=True)
_TEXT = Column("text", default="")
_AMOUNT = Column("number", default=0.0, low=0.0)
_UNKNOWN = Column("number", low=0.0)
_SIGNED = Column("number", default=0.0)
_LOAD = {
    "p_kw": _SIGNED,
    "q_kvar": _SIGNED,
    "customer_class": _TEXT,
    "profile": _TEXT,
    "profile_q": _TEXT,
    "customers": _UNKNOWN,
}

COLUMNS: dict[str, dict[str, Column]] = {
    "buses": {
        "bus": _ID,
        "source": Column("flag", required=True),
        "base_kv": Column("number", required=True, low=0.01, high=1200.0),
        **_LOAD,
        "vm_pu": Column("number", default=1.0, low=0.5, high=1.5),
        "va_degree": Column("number", low=-360.0, high=360.0),
        "v_min_pu": Column("number", low=0.0, high=2.0),
        "v_max_pu": Column("number", low=0.0, high=2.0),
        "q_cap_kvar": _SIGNED,
        "p_shunt_kw": _AMOUNT,
        "feeder": _TEXT,
        "x": Column("number"),
        "y": Column("number"),
    },
    "branches": {
        "branch": _ID,
        "from_bus": _ID,
        "to_bus": _ID,
        "r_ohm": Column("number", required=True, low=0.0),
        "x_ohm": Column("number", required=True),
        "closed": Column("flag", required=True),
        "switchable": Column("flag", default=1),
        "i_max_a": _UNKNOWN,
        "i_max_from_a": _UNKNOWN,
        "switch_i_max_a": _UNKNOWN,
        "max_loading_percent": _UNKNOWN,
        "b_us": _SIGNED,
        "g_us": _AMOUNT,
        "ratio": Column("number", default=1.0, low=0.5, high=2.0),
        "shift_degree": Column("number", default=0.0, low=-360.0, high=360.0),
        "open_end": Column("text", default="", choices=("", "from", "to", "both")),
        "switch_from": _TEXT,
        "switch_to": _TEXT,
        "open_first": Column("flag", default=0),
        "winding": _TEXT,
        "length_km": _UNKNOWN,
        "failures_per_km_year": _UNKNOWN,
        "failures_per_year": _UNKNOWN,
        "repair_h": _UNKNOWN,
        "switching_h": Column("number", default=1.0, low=0.0),
        "transfer_kw": _UNKNOWN,
        "device_from": Column("text", default="", choices=DEVICES),
        "device_to": Column("text", default="", choices=DEVICES),
    },
    "loads": {
        "bus": _ID,
        **_LOAD,
        "p_kw": Column("number", required=True),
        "q_kvar": Column("number", required=True),
    },
}
