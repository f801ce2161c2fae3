"""What is beyond the model: a transmission grid, and elements that do not keep to one power."""

import warnings
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from feeder_lib.errors import InputError, listing
from feeder_lib.io.pandapower.elements import ENDS, HELD, INJECTIONS, SWITCHED, Elements, joined
from feeder_lib.io.pandapower.files import import_pandapower
from feeder_lib.io.pandapower.saved import SavedNet
from feeder_lib.io.transmission import transmission_part

_READ = ("bus", "trafo3w", "ext_grid", "shunt", *ENDS, *INJECTIONS)
_CALLED = {
    "gen": "voltage-controlled generators",
    "load": "voltage-dependent loads",
    "asymmetric_load": "unbalanced loads",
    "asymmetric_sgen": "unbalanced generators",
    "xward": "extended wards, which control a voltage",
    "dcline": "DC lines",
    "svc": "static var compensators",
    "ssc": "static synchronous compensators",
    "tcsc": "controlled series capacitors",
    "vsc": "converters",
    "shunt": "shunts that feed active power",
    "ward": "wards whose impedance feeds active power",
}
_CONDUCTANCE = {"shunt": "p_mw", "ward": "pz_mw"}
_TERMINALS = {"bus": "", "from_bus": "_from", "to_bus": "_to"}  # and their part of a result's name


class Results:
    """pandapower's results for the net as filed: those that it holds, or those of a new run."""

    def __init__(self, saved: SavedNet) -> None:
        self.saved, self.failure = saved, ""

    @cached_property
    def stored(self) -> Mapping[str, Any]:
        return self.saved.tables(results=True)

    @cached_property
    def solved(self) -> Mapping[str, Any]:
        try:
            with warnings.catch_warnings(action="ignore"):
                import_pandapower().runpp(net := self.saved.net(), numba=False)
        except Exception as error:  # it has no error type of its own
            self.failure = str(error)[:200].rstrip(".")
            return {}
        return net

    def find(
        self, kind: str, rows: Any, columns: list[str], anew: bool = False
    ) -> tuple[pd.DataFrame, str] | None:
        """These cells of a table of results, and where they come from.

        Stored results may be stale, so a new run comes first if it is asked for or has been made.
        """
        order = ["solved", "stored"] if anew or "solved" in vars(self) else ["stored", "solved"]
        for which in order:
            table = getattr(self, which).get(f"res_{kind}")
            if isinstance(table, pd.DataFrame) and pd.Index(rows).isin(table.index).all():
                cells = table.reindex(index=rows, columns=columns).astype(float)
                if cells.notna().any(axis=None):
                    how = "solves as filed" if which == "solved" else "last solved"
                    return cells, f"that pandapower {how}"
        return None


def _beyond(elements: Elements) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each kind of element that the model lacks, with those of them that are in service."""
    for kind, given in list(elements.net.items()):
        if not isinstance(given, pd.DataFrame) or str(kind).startswith(("_", "res_")):
            continue
        if kind == "load" and elements.options.get("voltage_depend_loads", True):
            table = elements.live(kind)
            shares = [c for c in table.columns if str(c).startswith(("const_z", "const_i"))]
            table = table[table[shares].astype(float).fillna(0.0).ne(0).any(axis=1)]
        elif kind in _CONDUCTANCE:
            table = elements.live(kind)
            table = table[elements.number(table, _CONDUCTANCE[kind], 0.0) < 0]
        elif kind not in _READ and "in_service" in given and _bus_columns(given):
            table = elements.live(kind)
            table = table[~elements.flag(table, "slack", False)] if kind == "gen" else table
        else:
            continue
        if len(table):
            yield kind, table


def _bus_columns(table: pd.DataFrame) -> list[str]:
    """The columns that name a bus of the AC grid."""
    return [column for column in table.columns if column == "bus" or str(column).endswith("_bus")]


def leave_out_transmission(
    elements: Elements, stars: pd.DataFrame, results: Results, from_kv: float | None
) -> None:
    """Put external grids in place of the transmission grid, where there is one to leave out."""
    kv, branches = elements.kv.copy(), _links(elements)
    kv[stars.index] = stars["level_kv"]
    sources = {bus: (vm, np.nan_to_num(va)) for bus, (vm, va) in elements.sources().items()}
    controlled = [bus for _, t in _beyond(elements) for c in _bus_columns(t) for bus in t[c]]
    if (part := transmission_part(kv, branches, sources, controlled, from_kv)) is None:
        return
    points = pd.Index(part.supply_points).astype(int)
    at_star = points.isin(stars.index)
    asked = [
        ("bus", points[~at_star], ["vm_pu", "va_degree"]),
        ("trafo3w", stars["trafo3w"][points[at_star]], ["vm_internal_pu", "va_internal_degree"]),
    ]
    found = [results.find(*cells, anew=True) for cells in asked if len(cells[1])]
    if not all(found):
        raise InputError(
            f"{results.saved.where} has a transmission grid above its feeders. To put sources in "
            f"its place, the voltage at bus {listing(points)} is needed, but the net holds no "
            f"results and cannot be solved here ({results.failure or 'those buses are dead'}). "
            "Solve it with pandapower.runpp(), and save it with its results."
        )
    voltages = np.vstack([each[0] for each in found if each])
    grids = pd.DataFrame(voltages, columns=["vm_pu", "va_degree"])
    grids = grids.assign(bus=[*points[~at_star], *points[at_star]]).dropna()
    tables = _below(elements, part.buses)
    bus = elements.table("bus")
    tables["bus"] = bus[~bus.index.isin(part.buses - set(points))]
    tables["ext_grid"] = joined([tables.get("ext_grid", grids[:0]), grids])
    elements.replace(**tables)
    elements.notes.append(part.note(next(each[1] for each in found if each)))


def _links(elements: Elements) -> pd.DataFrame:
    """Each branch's ends, its kind and whether it is closed."""
    switch, parts = elements.table("switch"), []
    opened = switch[~elements.flag(switch, "closed", True)]
    for kind, ends in ENDS.items():
        table = elements.branches(kind)
        own = opened[elements.text(opened, "et").map(SWITCHED) == kind]
        cut = table.index.isin(own.index if kind == "switch" else elements.number(own, "element"))
        a, b = (elements.number(table, end) for end in ends)
        live = elements.flag(table, "in_service", True) & ~a.isin(elements.dead)
        called = {"line": "line", "impedance": "line", "switch": "coupler"}.get(kind, "transformer")
        closed = live & ~b.isin(elements.dead) & ~cut
        parts.append(pd.DataFrame({"from_bus": a, "to_bus": b, "closed": closed, "kind": called}))
    return pd.concat(parts, ignore_index=True)


def _below(elements: Elements, above: set[Any]) -> dict[str, pd.DataFrame]:
    """The tables without the elements that stand on these buses alone, and their switches."""
    tables, switch = {}, elements.table("switch")
    belongs = elements.text(switch, "et").map(SWITCHED)
    owner = elements.number(switch, "element")
    gone = (belongs == "switch") & owner.isin(above) & elements.number(switch, "bus").isin(above)
    for kind, table in elements.net.items():
        if isinstance(table, pd.DataFrame) and kind != "switch" and (at := _bus_columns(table)):
            out = table[at].isin(above).all(axis=1)
            tables[kind] = table[~out]
            gone |= (belongs == kind) & owner.isin(table.index[out])
    return tables | {"switch": switch[~gone]}


def hold_or_refuse(elements: Elements, results: Results, hold: bool) -> None:
    """Turn the elements beyond the model into constant powers, or name them all in one fault."""
    found = list(_beyond(elements))
    elements.replace(**{k: elements.table(k).drop(t.index) for k, t in found if k in _CONDUCTANCE})
    if found and not hold:
        named = (
            f"{kind} {listing(table.index)}: {_CALLED.get(kind, 'elements of this kind')}"
            for kind, table in found
        )
        elements.faults.append(
            f"{'; '.join(named)}. These are beyond the model, which is balanced and keeps powers "
            "constant. Pass hold_power=True (on the command line, --hold-power) to hold each at "
            "the power that the file gives or pandapower last solved, or set them out of service."
        )
        return
    held = []
    for kind, table in found:
        for terminal in [c for c in _TERMINALS if c in table] or [""]:
            if (drawn := _drawn(elements, results, kind, table, terminal)) is None:
                cure = "Solve the net with pandapower.runpp(), or set them out of service."
                elements.refuse(table, np.ones(len(table)), f"their power is not known. {cure}")
                continue
            p_mw, q_mvar, how = drawn
            elements.notes.append(
                f"The {_CALLED.get(kind, 'elements')} ({kind} {listing(table.index)}) are held at "
                f"the power {how}, whatever the voltage."
            )
            if kind == "load":  # they stay loads, with their profiles and customers
                load = elements.table(kind)
                new = {"p_mw": p_mw, "q_mvar": q_mvar, "scaling": pd.Series(1.0, table.index)}
                for column, values in new.items():
                    load[column] = values.combine_first(elements.number(load, column, np.nan))
                elements.replace(load=load)
                continue
            own = {c: table[c] for c in ("customer_class", "customers", "profile") if c in table}
            cells = {
                **(own if kind == "asymmetric_load" else {"profile": "constant"}),
                "bus": table[terminal],
                "p_mw": p_mw,
                "q_mvar": q_mvar,
                "name": elements.names(table),
                "id": [f"{kind}_{number}{_TERMINALS[terminal]}" for number in table.index],
            }
            held.append(pd.DataFrame(cells, table.index))
    elements.replace(**{HELD: joined(held)})


def _drawn(
    elements: Elements, results: Results, kind: str, table: pd.DataFrame, terminal: str
) -> tuple[pd.Series, pd.Series, str] | None:
    """The MW and Mvar that elements draw at one terminal, and where the figures come from."""

    def filed(*columns: str) -> pd.Series:
        total = sum(elements.number(table, column, 0.0) for column in columns)
        return sign * total * elements.number(table, "scaling", 1.0)

    sign, given = -1 if kind in ("gen", "asymmetric_sgen") else 1, "that the file gives"
    if not terminal:
        return None
    if kind.startswith("asymmetric"):
        p, q = ([f"{a}_{phase}_{b}" for phase in "abc"] for a, b in (("p", "mw"), ("q", "mvar")))
        return filed(*p), filed(*q), f"{given}, spread evenly over the phases"
    columns = [f"p{_TERMINALS[terminal]}_mw", f"q{_TERMINALS[terminal]}_mvar"]
    if found := results.find(kind, table.index, columns):
        p_mw, q_mvar = (sign * found[0][column].fillna(0.0) for column in columns)
        return filed("p_mw") if kind == "gen" else p_mw, q_mvar, found[1]
    if kind == "xward":
        return filed("ps_mw", "pz_mw"), filed("qs_mvar", "qz_mvar"), given
    if kind == "load":
        return filed("p_mw"), filed("q_mvar"), given
    if kind == "gen":
        return filed("p_mw"), filed(), f"{given}, with no reactive power"
    return None
