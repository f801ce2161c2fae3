"""pandapower's branches in the units of format 1, by the models of its balanced power flow."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from feeder_lib.errors import listing, require_number
from feeder_lib.io.pandapower.elements import ENDS, WINDINGS, Elements

# Columns of format 1 that users may have added to their own tables.
_OWN = ("failures_per_km_year", "failures_per_year", "repair_h", "switching_h", "transfer_kw")


def branch_tables(elements: Elements) -> Iterator[pd.DataFrame]:
    """Lines, transformers, impedances and bus-bus switches, with `element` and `number`."""
    models = {"line": _lines, "impedance": _impedances, "switch": _couplers}
    for kind in ENDS:
        if not len(table := elements.branches(kind)):
            continue
        elements.refuse(table, table.index.duplicated(), "the index stands twice.")
        table = table[~table.index.duplicated()]
        label = f"trafo3w_{{}}_{WINDINGS[kind]}" if kind in WINDINGS else f"{kind}_{{}}"
        most = elements.number(table, "max_loading_percent", np.nan)
        yield pd.DataFrame(
            {
                "branch": [label.format(number) for number in table.index],
                **models.get(kind, _transformers)(elements, table),
                "max_loading_percent": most.where((most > 0) & (most < np.inf)),
                **{column: table[column] for column in _OWN if column in table},
                **({"winding": WINDINGS[kind]} if kind in WINDINGS else {}),
                "name": elements.names(table),
                "element": kind,
                "number": table.index,
                "in_service": elements.flag(table, "in_service", True),
            },
            table.index,
        )


def _lines(elements: Elements, line: pd.DataFrame) -> dict[str, Any]:
    a, b, km = (elements.number(line, column) for column in ("from_bus", "to_bus", "length_km"))
    count, derating = elements.number(line, "parallel", 1.0), elements.number(line, "df", 1.0)
    ohms = km / count * (elements.kv_at(b) / elements.kv_at(a)) ** 2
    siemens = km * count * (elements.kv_at(a) / elements.kv_at(b)) ** 2
    hertz = require_number("f_hz", elements.net.get("f_hz", 50.0))
    warmer = 1.0
    if elements.options.get("consider_line_temperature"):
        above = elements.number(line, "temperature_degree_celsius", 20.0) - 20
        warmer = 1 + elements.number(line, "alpha", 4e-3) * above
    return {
        "from_bus": a,
        "to_bus": b,
        "r_ohm": elements.number(line, "r_ohm_per_km") * ohms * warmer,
        "x_ohm": elements.number(line, "x_ohm_per_km") * ohms,
        "i_max_a": elements.number(line, "max_i_ka", 0.0) * derating * count * 1e3,
        "b_us": elements.number(line, "c_nf_per_km", 0.0) * 2e-3 * np.pi * hertz * siemens,
        "g_us": elements.number(line, "g_us_per_km", 0.0) * siemens,
        "length_km": km,
    }


def _transformers(elements: Elements, trafo: pd.DataFrame) -> dict[str, Any]:
    a, b, mva = (elements.number(trafo, column) for column in ("hv_bus", "lv_bus", "sn_mva"))
    count, live = elements.number(trafo, "parallel", 1.0), elements.flag(trafo, "in_service", True)
    rated = {side: elements.number(trafo, f"vn_{side}_kv") for side in ("hv", "lv")}
    tapped, shift = _taps(elements, trafo, rated)
    tabulated = elements.flag(trafo, "tap_dependency_table", False)
    tabulated |= elements.flag(trafo, "tap_dependent_impedance", False)  # its name before 3.0
    elements.refuse(
        trafo,
        live & tabulated,
        "tap characteristics are not modelled. Put the present tap's values in the table.",
    )
    vk, vkr = elements.number(trafo, "vk_percent"), elements.number(trafo, "vkr_percent")
    elements.refuse(trafo, vkr > abs(vk), "vkr_percent cannot be above vk_percent.")
    reactive = np.sign(vk) * np.sqrt((vk**2 - vkr**2).clip(lower=0))
    z = ((vkr + 1j * reactive) / 100 * tapped["lv"] ** 2 / mva / count).to_numpy()
    iron_mw = elements.number(trafo, "pfe_kw", 0.0) / 1e3
    idle_mva = elements.number(trafo, "i0_percent", 0.0) / 100 * mva
    y = iron_mw - 1j * np.sqrt((idle_mva**2 - iron_mw**2).clip(lower=0))
    y = (y * count / tapped["lv"] ** 2).to_numpy()
    if elements.options.get("trafo_model", "t") == "t":
        z, y = z * (1 + z * y / 4), y / (1 + z * y / 4)  # the T as its equal pi
        for part in ("resistance", "reactance"):
            uneven = elements.number(trafo, column := f"leakage_{part}_ratio_hv", 0.5) != 0.5
            elements.refuse(trafo, live & uneven & (y != 0), f"only a {column} of 0.5 is modelled.")
    amperes = mva * elements.number(trafo, "df", 1.0) * count * 1e3 / np.sqrt(3)  # at 1 kV
    return {
        "from_bus": a,
        "to_bus": b,
        "r_ohm": np.where(vkr >= 0, z.real.clip(0), z.real),
        "x_ohm": z.imag,
        "i_max_a": amperes / rated["lv"],
        "i_max_from_a": amperes / rated["hv"],
        "b_us": y.imag * 1e6,
        "g_us": np.where(iron_mw >= 0, y.real.clip(0), y.real) * 1e6,
        "ratio": tapped["hv"] / tapped["lv"] * elements.kv_at(b) / elements.kv_at(a),
        "shift_degree": shift,
    }


def _taps(
    elements: Elements, trafo: pd.DataFrame, rated: dict[str, pd.Series]
) -> tuple[dict[str, pd.Series], pd.Series]:
    """Each winding's voltage at its tap, and the phase shift."""
    kv, shift = dict(rated), elements.number(trafo, "shift_degree", 0.0)
    for tap in ("tap", "tap2"):
        kind = elements.text(trafo, f"{tap}_changer_type")
        if f"{tap}_changer_type" not in trafo and f"{tap}_phase_shifter" in trafo:  # before 3.0
            shifter = elements.flag(trafo, f"{tap}_phase_shifter", False)
            kind = shifter.map({True: "Ideal", False: "Ratio"})
        position = elements.number(trafo, f"{tap}_pos", np.nan)
        neutral = elements.number(trafo, f"{tap}_neutral", np.nan)
        steps = (position - neutral).fillna(0.0)
        change = steps * elements.number(trafo, f"{tap}_step_percent", 0.0) / 100
        degrees = elements.number(trafo, f"{tap}_step_degree", 0.0)
        factor = (1 + change * np.exp(1j * np.deg2rad(degrees))).to_numpy()
        ideal = (steps * degrees).where(degrees != 0, 2 * np.rad2deg(np.arcsin(change / 2)))
        for side, direction in (("hv", 1), ("lv", -1)):
            here = elements.text(trafo, f"{tap}_side") == side
            moves = here & kind.isin(("Ratio", "Symmetrical"))
            kv[side] = kv[side] * np.where(moves, abs(factor), 1.0)
            turn = moves * np.angle(factor, deg=True) + ideal.where(here & (kind == "Ideal"), 0)
            shift = shift + direction * turn
        if len(idle := trafo.index[(kind == "") & (change != 0)]):
            elements.notes.append(
                f"As in pandapower, the tap of {trafo.attrs['kind']} {listing(idle)} has no "
                f"effect, because {tap}_changer_type is not set."
            )
    return kv, shift


def _impedances(elements: Elements, table: pd.DataFrame) -> dict[str, Any]:
    a, b = elements.number(table, "from_bus"), elements.number(table, "to_bus")
    ohms = elements.kv_at(b) ** 2 / elements.number(table, "sn_mva")
    forth, back = (
        np.array([elements.number(table, f"{column}_pu", 0.0) for column in columns])
        for columns in (("rft", "xft", "gf", "bf"), ("rtf", "xtf", "gt", "bt"))
    )
    uneven = (forth != back).any(axis=0) & elements.flag(table, "in_service", True)
    elements.refuse(table, uneven, "impedances that differ by direction are not modelled.")
    return {
        "from_bus": a,
        "to_bus": b,
        "r_ohm": forth[0] * ohms,
        "x_ohm": forth[1] * ohms,
        "g_us": 2e6 * forth[2] / ohms,
        "b_us": 2e6 * forth[3] / ohms,
    }


def _couplers(elements: Elements, switch: pd.DataFrame) -> dict[str, Any]:
    z = elements.number(switch, "z_ohm", 0.0).clip(lower=0)
    r_to_x = require_number("switch_rx_ratio", elements.options.get("switch_rx_ratio", 2.0))
    return {
        "from_bus": elements.number(switch, "bus"),
        "to_bus": elements.number(switch, "element"),
        "r_ohm": z * r_to_x / np.hypot(1, r_to_x),
        "x_ohm": z / np.hypot(1, r_to_x),
        "i_max_a": elements.number(switch, "in_ka", 0.0) * 1e3,
        "length_km": 0.0,
    }
