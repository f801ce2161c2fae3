"""A MATPOWER case as a network."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from feeder_lib.errors import InputError, listing
from feeder_lib.io.matpower.case_format import ISOLATED, PQ, PV, REF, Case, parse_case
from feeder_lib.io.matpower.newton import solved_voltages
from feeder_lib.io.matpower.sizes import require_case_size
from feeder_lib.io.matpower.write_back import CaseFile
from feeder_lib.io.parallel_circuits import lock_parallel
from feeder_lib.io.size_limits import out_of_memory
from feeder_lib.io.sources import read_bytes
from feeder_lib.io.tables.delimited import decode
from feeder_lib.io.transmission import transmission_part
from feeder_lib.io.voltage_limits import own_voltage_limits
from feeder_lib.network import Network

_STAND_IN_KV = 10.0


def read_matpower(
    path: Path, encoding: str | None, hold_power: bool, transmission_kv: float | None
) -> Network:
    """The network of a case file. Branches are numbered by their rows, from 1."""
    where, notes, faults = path.name, list[str](), list[str]()
    try:
        require_case_size(content := read_bytes(path), where)
        case = parse_case(text := _text(content, where, encoding), where)
    except MemoryError:
        raise out_of_memory(where) from None
    if re.search(r"%[^\n]{0,200}given in (single|per)[- ]phase", text):
        notes.append(f"{where} says that its powers are per phase. Then so are all results.")
    case = _with_sources(_in_use(case, notes), notes)
    case = _without_transmission(case, transmission_kv, where, notes)
    if (beyond := _beyond(case)) and hold_power:
        notes.append(f"These are held at the power that the file gives: {beyond}.")
    elif beyond:
        faults.append(
            f"{where}, {beyond}. These are beyond the model, which keeps powers constant. Pass "
            "hold_power=True (on the command line, --hold-power) to hold each at the power that "
            "the file gives, or make the bus type 3 if it is a source."
        )
    buses, loads = _buses(case, where, faults)
    no_couplers, shifts = pd.Series(False, case.branch.index), case.branch["SHIFT"]
    branches = lock_parallel(_branches(case), no_couplers, shifts, [], notes, faults)
    buses.attrs = {"source": f"{where}, {case.prefix}bus", "faults": faults}
    branches.attrs = {"source": f"{where}, {case.prefix}branch"}
    loads.attrs = {"source": f"{where}, {case.prefix}gen"}
    origin = CaseFile(content, where, frozenset(branches["branch"]))
    given = loads if len(loads) else None
    return Network(buses, branches, given, name=path.stem, assumptions=notes, origin=origin)


def _text(content: bytes, where: str, encoding: str | None) -> str:
    try:
        return decode(content, where, encoding, [])
    except InputError:
        if encoding or b"\0" in content:
            raise
        return content.decode("latin-1")  # only remarks and names can be beyond ASCII


def _named(numbers: pd.Series) -> str:
    return listing(f"{number:.15g}" for number in numbers)


def _in_use(case: Case, notes: list[str]) -> Case:
    """The case without isolated buses, with a base voltage at each bus, and DC lines as `gen`s."""
    bus, gen, branch = case.bus, case.gen.assign(dcline=False), case.branch
    dc = case.fields.get("dcline")
    if isinstance(dc, np.ndarray) and dc[:, 2:3].any():
        dc = np.pad(dc[dc[:, 2] > 0], ((0, 0), (0, 17)))
        received = dc[:, 3] - dc[:, 15] - dc[:, 16] * dc[:, 3]  # less LOSS0 and LOSS1
        ends = np.r_[
            np.c_[dc[:, 0], -dc[:, 3], dc[:, [5, 7]]], np.c_[dc[:, 1], received, dc[:, [6, 8]]]
        ]
        added = pd.DataFrame(ends, columns=["GEN_BUS", "PG", "QG", "VG"])
        gen = pd.concat([gen, added.assign(GEN_STATUS=1, dcline=True)])
    if (isolated := bus["BUS_TYPE"] == ISOLATED).any():
        gone = bus["BUS_I"][isolated]
        notes.append(f"Isolated buses (type 4) are left out: {_named(gone)}.")
        bus, gen = bus[~isolated], gen[~gen["GEN_BUS"].isin(gone)]
        branch = branch[~branch["F_BUS"].isin(gone) & ~branch["T_BUS"].isin(gone)]
    if (bus["BASE_KV"] == 0).any():
        notes.append(
            f"Stand-in: buses without a base voltage have {_STAND_IN_KV:g} kV. Losses and voltages "
            "per unit do not depend on it; ohms and amperes do."
        )
        bus = bus.assign(BASE_KV=bus["BASE_KV"].replace(0, _STAND_IN_KV))
    return case._replace(bus=bus, gen=gen, branch=branch)


def _with_sources(case: Case, notes: list[str]) -> Case:
    """The case with the bus types that MATPOWER solves, and the voltage in VM where one is held.

    A bus holds a voltage only while a generator runs on it.
    """
    bus, running = case.bus, case.gen[case.gen["GEN_STATUS"] > 0]
    number, filed = bus["BUS_I"], bus["BUS_TYPE"]
    kind = filed.mask(filed.isin((PV, REF)) & ~number.isin(running["GEN_BUS"]), PQ)
    if not (kind == REF).any():
        if (bare := (filed == REF) & ~number.isin(case.gen["GEN_BUS"])).any():
            kind[bare] = REF
            notes.append(
                f"Reference bus {_named(number[bare])} has no generator, and is a source at its Vm."
            )
        elif (filed == REF).any() and len(first := kind.index[kind == PV][:1]):
            kind[first] = REF
            notes.append(f"As in MATPOWER, bus {_named(number[first])} becomes the reference.")
    if (off := (filed == REF) & (kind != REF)).any():
        notes.append(
            f"No generator runs at reference bus {_named(number[off])}, so it is not a source."
        )
    held = number.map(running.groupby("GEN_BUS")["VG"].last()).where(kind != PQ).fillna(bus["VM"])
    return case._replace(bus=bus.assign(BUS_TYPE=kind, VM=held, off=off), gen=running)


def _without_transmission(case: Case, from_kv: float | None, where: str, notes: list[str]) -> Case:
    """The case with reference buses in place of a transmission grid that is to be left out."""
    bus, gen, branch = case.bus, case.gen, case.branch
    number, ends = bus["BUS_I"], branch[["F_BUS", "T_BUS"]]
    if not (number.is_unique and ends.isin(number.tolist()).all(axis=None)):
        return case  # the checks will say what is wrong
    links = ends.set_axis(["from_bus", "to_bus"], axis=1).assign(
        closed=branch["BR_STATUS"] > 0, kind=np.where(_is_transformer(case), "transformer", "line")
    )
    sources = {b.BUS_I: (b.VM, b.VA) for b in bus[bus["BUS_TYPE"] == REF].itertuples()}
    controlled = [*number[bus["BUS_TYPE"] == PV], *gen["GEN_BUS"][gen["dcline"]]]
    kv = bus["BASE_KV"].set_axis(number)
    if not sources or not (part := transmission_part(kv, links, sources, controlled, from_kv)):
        return case
    voltage, point = solved_voltages(case, where), number.isin(part.supply_points)
    bus = bus.copy()
    bus.loc[point, ["PD", "QD", "GS", "BS", "VMAX", "VMIN"]] = 0.0
    bus.loc[point, "BUS_TYPE"] = np.where(voltage[point] == 0, PQ, REF)
    bus.loc[point, ["VM", "VA"]] = np.c_[abs(voltage), np.angle(voltage, deg=True)][point]
    notes.append(part.note("of the whole case's power flow as filed"))
    return case._replace(
        bus=bus[point | ~number.isin(part.buses)],
        gen=gen[~gen["GEN_BUS"].isin(part.buses)],
        branch=branch[~ends.isin(part.buses).all(axis=1)],
    )


def _beyond(case: Case) -> str:
    """The elements that do not keep to one power, by their kind."""
    kinds = {
        "voltage-controlled generators (type 2, PV)": case.bus["BUS_I"][case.bus["BUS_TYPE"] == PV],
        f"DC lines ({case.prefix}dcline)": case.gen["GEN_BUS"][case.gen["dcline"]],
    }
    return "; ".join(f"bus {_named(buses)}: {kind}" for kind, buses in kinds.items() if len(buses))


def _buses(case: Case, where: str, faults: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The buses, and as loads the generators that are not at a source."""
    bus, source = case.bus, case.bus["BUS_TYPE"] == REF
    if (unknown := ~bus["BUS_TYPE"].isin((PQ, PV, REF))).any():
        faults.append(
            f"{where}, bus {_named(bus['BUS_I'][unknown])}: the type must be 1, 2, 3 or 4."
        )
    if not source.any() and bus["off"].any():
        faults.append(
            f"{where}, bus {_named(bus['BUS_I'][bus['off']])}: the generator of the reference bus "
            "is off, so nothing feeds the grid. Set its status to 1."
        )
    buses = pd.DataFrame(
        {
            "bus": bus["BUS_I"],
            "source": source.astype(int),
            "base_kv": bus["BASE_KV"],
            "p_kw": bus["PD"] * 1e3,
            "q_kvar": bus["QD"] * 1e3,
            "vm_pu": bus["VM"].where(source, 1.0),
            "va_degree": bus["VA"].where(source),
            **own_voltage_limits(bus["VMIN"], bus["VMAX"]),
        }
    )
    for column, values in (("p_shunt_kw", bus["GS"] * 1e3), ("q_cap_kvar", bus["BS"] * 1e3)):
        if values.any():
            buses[column] = values
    if "name" in bus:
        buses["name"] = bus["name"]
    fixed = case.gen[~case.gen["GEN_BUS"].isin(bus["BUS_I"][source])]
    loads = {"bus": fixed["GEN_BUS"], "p_kw": -1e3 * fixed["PG"], "q_kvar": -1e3 * fixed["QG"]}
    return buses, pd.DataFrame(loads)


def _branches(case: Case) -> pd.DataFrame:
    branch, (from_kv, kv) = case.branch, _kv_at_ends(case)
    ohms, amperes = kv**2 / case.base_mva, branch["RATE_A"] * 1e3 / np.sqrt(3)  # at 1 kV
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
        ("i_max_a", "RATE_A", amperes / kv),
        ("b_us", "BR_B", branch["BR_B"] * 1e6 / ohms),
        ("ratio", "TAP", branch["TAP"].replace(0, 1.0)),
        ("shift_degree", "SHIFT", branch["SHIFT"]),
    ):
        if branch[given].any():
            branches[column] = values
    if (two_sided := _is_transformer(case) & (amperes > 0)).any():
        branches["i_max_from_a"] = (amperes / from_kv).where(two_sided)
    return branches


def _kv_at_ends(case: Case) -> tuple[pd.Series, pd.Series]:
    kv = case.bus.groupby("BUS_I")["BASE_KV"].first()
    return case.branch["F_BUS"].map(kv).fillna(1.0), case.branch["T_BUS"].map(kv).fillna(1.0)


def _is_transformer(case: Case) -> pd.Series:
    from_kv, to_kv = _kv_at_ends(case)
    return (from_kv != to_kv) | ~case.branch["TAP"].isin((0, 1))
