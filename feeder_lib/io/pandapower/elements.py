"""pandapower's elements in the units of format 1, by the models of its balanced power flow."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from feeder_lib.errors import listing, require_number

_READ = ("bus", "line", "trafo", "impedance", "switch", "ext_grid", "gen", "shunt")
_INJECTIONS = ("load", "sgen", "storage", "motor", "ward")
_REFUSED = {
    "trafo3w": "three-winding transformers",
    "asymmetric_load": "unbalanced loads",
    "asymmetric_sgen": "unbalanced generators",
    "xward": "extended wards, which control a voltage,",
    "dcline": "DC lines",
}
# Columns of format 1 that users may have added to their own tables.
_OWN_BRANCH = (
    "failures_per_km_year",
    "failures_per_year",
    "repair_h",
    "switching_h",
    "transfer_kw",
)
_OWN_LOAD = ("customer_class", "profile", "profile_q", "customers")
PROFILE_SUFFIXES = {
    "load": "",
    "renewables": "_generation",
    "powerplants": "_generation",
    "storage": "_storage",
}


class Elements:
    """The tables of a net, read with care. What cannot be modelled gathers in `faults`."""

    def __init__(self, net: Mapping[str, Any]) -> None:
        self.net = net
        self.faults: list[str] = []
        self.notes: list[str] = []
        options = net.get("user_pf_options")
        self.options = options if isinstance(options, Mapping) else {}
        bus = self.table("bus")
        self.kv = self.number(bus, "vn_kv").groupby(level=0).first()
        self.dead = bus.index[~self.flag(bus, "in_service", True)]

    def table(self, kind: str) -> pd.DataFrame:
        given = self.net.get(kind)
        table = given.copy(deep=False) if isinstance(given, pd.DataFrame) else pd.DataFrame()
        table.attrs = {"kind": kind}
        return table

    def live(self, kind: str) -> pd.DataFrame:
        """The elements that are in service, on a bus that is."""
        table = self.table(kind)
        on_dead = table["bus"].isin(self.dead) if "bus" in table else False
        return table[self.flag(table, "in_service", True) & ~pd.Series(on_dead, table.index)]

    def refuse(self, table: pd.DataFrame, wrong: Any, text: str) -> None:
        if len(rows := table.index[np.asarray(wrong, bool)]):
            self.faults.append(f"{table.attrs['kind']} {listing(rows)}: {text}")

    def number(self, table: pd.DataFrame, column: str, default: float | None = None) -> pd.Series:
        """A column of numbers. Without a default, every cell must have one."""
        cells = table[column] if column in table else pd.Series(np.nan, table.index)
        values = pd.to_numeric(cells, errors="coerce").astype(float)
        wrong = ~np.isfinite(values) if default is None else values.isna() & cells.notna()
        self.refuse(table, wrong, f"{column} must be a number.")
        values = values.mask(wrong, 1.0)  # so that one fault does not cause others
        return values if default is None else values.fillna(default)

    def flag(self, table: pd.DataFrame, column: str, default: bool) -> pd.Series:
        cells = table[column] if column in table else [default] * len(table)
        flags = [default if pd.isna(cell) is True else bool(cell) for cell in cells]
        return pd.Series(flags, table.index, dtype=bool)

    def text(self, table: pd.DataFrame, column: str) -> pd.Series:
        cells = table[column] if column in table else [None] * len(table)
        texts = ["" if pd.isna(cell) is True else str(cell) for cell in cells]
        return pd.Series(texts, table.index, dtype=object)

    def kv_at(self, buses: pd.Series) -> pd.Series:
        return buses.map(self.kv).fillna(1.0)  # an unknown bus is reported with the other faults

    def refuse_the_rest(self) -> None:
        """Name every element in service of a kind that is not read."""
        for kind, given in self.net.items():
            if not isinstance(given, pd.DataFrame) or str(kind).startswith(("_", "res_")):
                continue
            connects = "in_service" in given and any("bus" in str(c) for c in given.columns)
            if connects and kind not in (*_READ, *_INJECTIONS):
                what = _REFUSED.get(kind, f"elements of the kind {kind}")
                live = self.live(kind)
                cure = "Replace them, or set them out of service."
                self.refuse(live, np.ones(len(live)), f"{what} are not modelled. {cure}")
        if count := len(self.live("controller")):
            self.notes.append(f"The net's {count} controllers are not run; taps stay as filed.")

    def branches(self) -> Iterator[pd.DataFrame]:
        """Lines, transformers, impedances and bus-bus switches, with `element` and `number`."""
        switch = self.table("switch")
        for kind, table, model in (
            ("line", self.table("line"), self._lines),
            ("trafo", self.table("trafo"), self._transformers),
            ("impedance", self.table("impedance"), self._impedances),
            ("switch", switch[self.text(switch, "et") == "b"], self._couplers),
        ):
            if len(table):
                self.refuse(table, table.index.duplicated(), "the index stands twice.")
                table = table[~table.index.duplicated()]
                yield pd.DataFrame(
                    {
                        "branch": [f"{kind}_{number}" for number in table.index],
                        **model(table),
                        **{column: table[column] for column in _OWN_BRANCH if column in table},
                        "name": self.text(table, "name"),
                        "element": kind,
                        "number": table.index,
                        "in_service": self.flag(table, "in_service", True),
                    },
                    table.index,
                )

    def _lines(self, line: pd.DataFrame) -> dict[str, Any]:
        a, b, km = (self.number(line, column) for column in ("from_bus", "to_bus", "length_km"))
        count = self.number(line, "parallel", 1.0)
        ohms = km / count * (self.kv_at(b) / self.kv_at(a)) ** 2
        siemens = km * count * (self.kv_at(a) / self.kv_at(b)) ** 2
        hertz = require_number("f_hz", self.net.get("f_hz", 50.0))
        warmer = 1.0
        if self.options.get("consider_line_temperature"):
            above = self.number(line, "temperature_degree_celsius", 20.0) - 20
            warmer = 1 + self.number(line, "alpha", 4e-3) * above
        return {
            "from_bus": a,
            "to_bus": b,
            "r_ohm": self.number(line, "r_ohm_per_km") * ohms * warmer,
            "x_ohm": self.number(line, "x_ohm_per_km") * ohms,
            "i_max_a": self.number(line, "max_i_ka", 0.0)
            * self.number(line, "df", 1.0)
            * count
            * 1e3,
            "b_us": self.number(line, "c_nf_per_km", 0.0) * 2e-3 * np.pi * hertz * siemens,
            "g_us": self.number(line, "g_us_per_km", 0.0) * siemens,
            "length_km": km,
        }

    def _transformers(self, trafo: pd.DataFrame) -> dict[str, Any]:
        a, b, mva = (self.number(trafo, column) for column in ("hv_bus", "lv_bus", "sn_mva"))
        count, live = self.number(trafo, "parallel", 1.0), self.flag(trafo, "in_service", True)
        rated = {side: self.number(trafo, f"vn_{side}_kv") for side in ("hv", "lv")}
        tapped, shift = self._taps(trafo, rated)
        self.refuse(
            trafo,
            live
            & (
                self.flag(trafo, "tap_dependency_table", False)
                | self.flag(trafo, "tap_dependent_impedance", False)
            ),
            "tap characteristics are not modelled. Put the present tap's values in the table.",
        )
        vk, vkr = self.number(trafo, "vk_percent"), self.number(trafo, "vkr_percent")
        self.refuse(trafo, vkr > abs(vk), "vkr_percent cannot be above vk_percent.")
        reactive = np.sign(vk) * np.sqrt((vk**2 - vkr**2).clip(lower=0))
        z = ((vkr + 1j * reactive) / 100 * tapped["lv"] ** 2 / mva / count).to_numpy()
        iron_mw = self.number(trafo, "pfe_kw", 0.0) / 1e3
        idle_mva = self.number(trafo, "i0_percent", 0.0) / 100 * mva
        y = iron_mw - 1j * np.sqrt((idle_mva**2 - iron_mw**2).clip(lower=0))
        y = (y * count / tapped["lv"] ** 2).to_numpy()
        if self.options.get("trafo_model", "t") == "t":
            z, y = z * (1 + z * y / 4), y / (1 + z * y / 4)  # the T as its equal pi
            for part in ("resistance", "reactance"):
                uneven = self.number(trafo, column := f"leakage_{part}_ratio_hv", 0.5) != 0.5
                self.refuse(trafo, live & uneven & (y != 0), f"only a {column} of 0.5 is modelled.")
        return {
            "from_bus": a,
            "to_bus": b,
            "r_ohm": np.where(vkr >= 0, z.real.clip(0), z.real),
            "x_ohm": z.imag,
            "i_max_a": mva
            * self.number(trafo, "df", 1.0)
            * count
            * 1e3
            / (np.sqrt(3) * rated["lv"]),
            "b_us": y.imag * 1e6,
            "g_us": np.where(iron_mw >= 0, y.real.clip(0), y.real) * 1e6,
            "ratio": tapped["hv"] / tapped["lv"] * self.kv_at(b) / self.kv_at(a),
            "shift_degree": shift,
        }

    def _taps(
        self, trafo: pd.DataFrame, rated: dict[str, pd.Series]
    ) -> tuple[dict[str, pd.Series], pd.Series]:
        """Each winding's voltage at its tap, and the phase shift."""
        kv, shift = dict(rated), self.number(trafo, "shift_degree", 0.0)
        for tap in ("tap", "tap2"):
            kind = self.text(trafo, f"{tap}_changer_type")
            if f"{tap}_changer_type" not in trafo and f"{tap}_phase_shifter" in trafo:  # before 3.0
                kind = self.flag(trafo, f"{tap}_phase_shifter", False).map(
                    {True: "Ideal", False: "Ratio"}
                )
            position, neutral = (
                self.number(trafo, f"{tap}_{c}", np.nan) for c in ("pos", "neutral")
            )
            steps = (position - neutral).fillna(0.0)
            change = steps * self.number(trafo, f"{tap}_step_percent", 0.0) / 100
            degrees = self.number(trafo, f"{tap}_step_degree", 0.0)
            factor = (1 + change * np.exp(1j * np.deg2rad(degrees))).to_numpy()
            ideal = (steps * degrees).where(degrees != 0, 2 * np.rad2deg(np.arcsin(change / 2)))
            for side, direction in (("hv", 1), ("lv", -1)):
                here = self.text(trafo, f"{tap}_side") == side
                moves = here & kind.isin(("Ratio", "Symmetrical"))
                kv[side] = kv[side] * np.where(moves, abs(factor), 1.0)
                turn = moves * np.angle(factor, deg=True) + ideal.where(here & (kind == "Ideal"), 0)
                shift = shift + direction * turn
            if len(idle := trafo.index[(kind == "") & (change != 0)]):
                self.notes.append(
                    f"As in pandapower, the tap of trafo {listing(idle)} has no effect, because "
                    f"{tap}_changer_type is not set."
                )
        return kv, shift

    def _impedances(self, table: pd.DataFrame) -> dict[str, Any]:
        a, b = self.number(table, "from_bus"), self.number(table, "to_bus")
        ohms = self.kv_at(b) ** 2 / self.number(table, "sn_mva")
        forth, back = (
            np.array([self.number(table, f"{column}_pu", 0.0) for column in columns])
            for columns in (("rft", "xft", "gf", "bf"), ("rtf", "xtf", "gt", "bt"))
        )
        uneven = (forth != back).any(axis=0) & self.flag(table, "in_service", True)
        self.refuse(table, uneven, "impedances that differ by direction are not modelled.")
        return {
            "from_bus": a,
            "to_bus": b,
            "r_ohm": forth[0] * ohms,
            "x_ohm": forth[1] * ohms,
            "g_us": 2e6 * forth[2] / ohms,
            "b_us": 2e6 * forth[3] / ohms,
        }

    def _couplers(self, switch: pd.DataFrame) -> dict[str, Any]:
        z = self.number(switch, "z_ohm", 0.0).clip(lower=0)
        r_to_x = require_number("switch_rx_ratio", self.options.get("switch_rx_ratio", 2.0))
        return {
            "from_bus": self.number(switch, "bus"),
            "to_bus": self.number(switch, "element"),
            "r_ohm": z * r_to_x / np.hypot(1, r_to_x),
            "x_ohm": z / np.hypot(1, r_to_x),
            "i_max_a": self.number(switch, "in_ka", 0.0) * 1e3,
            "length_km": 0.0,
        }

    def loads(self) -> Iterator[pd.DataFrame]:
        """Everything of constant power, with generation negative."""
        for kind in _INJECTIONS:
            if not len(table := self.live(kind)):
                continue
            if kind == "motor":
                p = self.number(table, "pn_mech_mw") * self.number(table, "loading_percent", 100.0)
                p /= self.number(table, "efficiency_percent", 100.0)
                q = p * np.tan(np.arccos(self.number(table, "cos_phi")))
            else:
                columns = ("ps_mw", "qs_mvar") if kind == "ward" else ("p_mw", "q_mvar")
                p, q = (self.number(table, column) for column in columns)
            shares = [c for c in table.columns if str(c).startswith(("const_z", "const_i"))]
            if shares and self.options.get("voltage_depend_loads", True):
                self.refuse(
                    table,
                    np.any([self.number(table, share, 0.0) != 0 for share in shares], axis=0),
                    f"voltage-dependent loads are not modelled. Set {listing(shares)} to 0.",
                )
            scale = self.number(table, "scaling", 1.0) * (-1e3 if kind == "sgen" else 1e3)
            loads = pd.DataFrame(
                {
                    "bus": self.number(table, "bus"),
                    "p_kw": p * scale + 0.0,  # never -0.0
                    "q_kvar": q * scale + 0.0,
                    **{column: table[column] for column in _OWN_LOAD if column in table},
                    "load": [f"{kind}_{number}" for number in table.index],
                    "name": self.text(table, "name"),
                }
            )
            yield self._with_simbench_names(kind, loads) if self.profile_tables() else loads

    def profile_tables(self) -> dict[str, pd.DataFrame]:
        """SimBench's tables of factors, if the net carries any."""
        tables = self.net.get("profiles")
        found = tables.items() if isinstance(tables, Mapping) else ()
        return {
            kind: table
            for kind, table in found
            if kind in PROFILE_SUFFIXES and isinstance(table, pd.DataFrame) and table.shape[1] > 1
        }

    def _with_simbench_names(self, kind: str, loads: pd.DataFrame) -> pd.DataFrame:
        """SimBench has P and Q columns for loads, and uses one name in several tables."""
        name = self.text(loads, "profile")
        suffix = "_pload" if kind == "load" else PROFILE_SUFFIXES.get(kind, "_generation")
        if unnamed := int((name == "").sum()):
            self.notes.append(f"{unnamed} elements of {kind} name no profile and stay constant.")
        return loads.assign(
            profile=(name + suffix).where(name != "", "constant"),
            profile_q=(name + "_qload").where((name != "") & (kind == "load"), "constant"),
        )

    def shunts(self) -> pd.DataFrame:
        """What the shunts at each bus draw at its base voltage."""
        shunt, ward = self.live("shunt"), self.live("ward")
        self.refuse(
            shunt,
            self.flag(shunt, "step_dependency_table", False),
            "step characteristics are not modelled. Put the present step's values in the table.",
        )
        at = self.number(shunt, "bus")
        scale = (self.kv_at(at) / self.number(shunt, "vn_kv", np.nan)).fillna(1.0) ** 2
        scale *= self.number(shunt, "step", 1.0)
        parts = []
        for table, p, q, factor in (
            (shunt, "p_mw", "q_mvar", scale),
            (ward, "pz_mw", "qz_mvar", 1),
        ):
            buses = self.number(table, "bus")
            self.refuse(table, ~buses.isin(self.kv.index), "unknown bus. Correct it.")
            drawn = [self.number(table, column, 0.0) * factor * 1e3 for column in (p, q)]
            parts.append(np.column_stack([buses, drawn[0], -drawn[1]]))
        every = pd.DataFrame(np.vstack(parts), columns=["bus", "p_shunt_kw", "q_cap_kvar"])
        return every.groupby("bus").sum()
