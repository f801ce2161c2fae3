"""The elements of a circuit, as the engine reports them."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from feeder_lib.errors import InputError
from feeder_lib.io.opendss import allowed
from feeder_lib.io.opendss.engine import ask, run
from feeder_lib.io.opendss.script import Script
from feeder_lib.io.opendss.trial import first_to_crash
from feeder_lib.io.opendss.words import Word
from feeder_lib.network.grid import Array

PHASES = (1, 2, 3)  # the nodes of a bus that are phases; 0 is earth, and others are neutrals
TRANSFORMERS = ("transformer", "autotrans")
PATIENCE = ("Set MaxIterations=100", "Set MaxControlIter=100")

_DEFAULT_AMPERES = 400.0  # what the engine gives a line that the script does not rate
_KM = {"mi": 1.609344, "kft": 0.3048, "km": 1.0, "m": 1e-3, "ft": 3.048e-4}


@dataclass(eq=False)
class Element:
    """A line, transformer, load or the like. `buses` and `nodes` are by terminal."""

    key: str
    phases: int
    buses: list[str]
    power_kva: complex  # that it draws as filed
    first: int = 0  # of its conductors in the engine's arrays of currents and powers
    nodes: Array = field(default_factory=lambda: np.empty((0, 0), int))
    conducts: Array = field(default_factory=lambda: np.empty(0, bool))  # by phase, if it is closed
    open_end: str = ""  # "from", "to" or "both" if it is open as filed
    to_close: list[str] = field(default_factory=list)  # the commands that close it then
    is_switch: bool = False
    has_loss: bool = False  # in the engine's total, which leaves shunts out
    admittance: Array | None = None  # in series, between the conductors of its two terminals
    figures: dict[str, Any] = field(default_factory=dict)

    @property
    def kind(self) -> str:
        return self.key.split(".")[0]

    def phase_nodes(self, terminal: int) -> list[int]:
        return [node for node in self.nodes[terminal].tolist() if node in PHASES]


def label(script: Script, key: str) -> str:
    """An object's class and name, as a command may hold them."""
    return str(Word("", f"{key.split('.')[0].title()}.{script.spelled.get(key, 'source')}"))


def build(engine: Any, script: Script) -> list[str]:
    """Define the circuit and solve it as filed. Returns the commands that allow more iterations."""
    places, commands = zip(*script.commands, (script.master.name, "solve"), strict=True)
    if (index := first_to_crash(list(commands))) is not None:
        raise InputError(
            f"{places[index]}: OpenDSS crashes here. Check the values, or write them another way."
        )
    for place, command in script.commands:
        if (complaint := run(engine, command)) and command != "solve":
            raise InputError(f"{place}: OpenDSS says: {complaint[:300]} Correct that line.")
    solution, more = engine.ActiveCircuit.Solution, []
    for command, own in zip(
        PATIENCE, (solution.MaxIterations, solution.MaxControlIterations), strict=True
    ):
        more += [command] * (own < 100)
    for command in (*more, "solve"):
        complaint = run(engine, command)
    if complaint or not solution.Converged:
        raise InputError(
            f"OpenDSS cannot solve {script.master.name} as it is filed"
            f"{f' ({complaint[:200]})' * bool(complaint)}. Make it converge in OpenDSS first. "
            "Generators that hold a voltage (model=3) are a common cause."
        )
    return more


def node_voltages(engine: Any) -> dict[str, complex]:
    """In volts, by "bus.node"."""
    circuit = engine.ActiveCircuit
    return dict(zip(circuit.AllNodeNames, circuit.AllBusVolts.view(complex).tolist(), strict=True))


def survey(engine: Any, script: Script) -> list[Element]:
    """The elements of a solved circuit. It is left with every line closed, and unsolved."""
    circuit, elements = engine.ActiveCircuit, []
    series, own = circuit.PDElements, circuit.ActiveCktElement
    sizes = series.AllNumConductors * series.AllNumTerminals if series.Count else np.empty(0, int)
    first = dict(zip(map(str.lower, series.AllNames), sizes.cumsum() - sizes, strict=False))
    controls: dict[str, list[str]] = {}
    for key in map(str.lower, circuit.AllElementNames):
        kind = key.split(".")[0]
        circuit.SetActiveElement(key)
        if kind in allowed.SWITCHING and own.Enabled:
            controls.setdefault(ask(engine, key, "switchedobj").lower(), []).append(key)
        elif kind == "line" or (
            own.Enabled and (key in first or kind in (*allowed.INJECTING, "vsource"))
        ):
            elements.append(_as_filed(engine, script, key, int(first.get(key, 0))))
    uses = Counter(bus for each in elements for bus in set(each.buses))
    for line in (each for each in elements if each.kind == "line"):
        _join_open_bus(engine, script, line, uses)
        for key in controls.get(line.key, ()):
            is_switch = key.startswith("swtcontrol.")
            line.is_switch |= is_switch
            if line.open_end:
                before, after = ("Lock=no ", " Action=close") if is_switch else ("", "")
                command = f"Edit {label(script, key)} {before}Normal=close State=close{after}"
                line.to_close.insert(0, command)
        for command in line.to_close:
            run(engine, command)
    engine.Text.Command = "makebuslist"
    circuit.Solution.BuildYMatrix(2, True)
    for each in elements:
        circuit.SetActiveElement(each.key)
        each.nodes = own.NodeOrder.reshape(len(each.buses), -1)
        if each.key in first and each.kind not in TRANSFORMERS and len(set(each.buses)) == 2:
            size = each.nodes.shape[1]
            matrix = own.Yprim.view(complex).reshape(2 * size, -1)
            each.admittance = -matrix[:size, size:]
            each.figures["siemens"] = matrix[:size].sum(axis=1).imag.sum()
    return elements


def _as_filed(engine: Any, script: Script, key: str, first: int) -> Element:
    own = engine.ActiveCircuit.ActiveCktElement
    buses = [bus.split(".")[0].lower() for bus in own.BusNames]
    element = Element(key, own.NumPhases, buses, 0j, first)
    kind, ends = element.kind, range(1, min(len(buses), 2) + 1)
    opened = np.zeros((2, element.phases), bool)
    for end in (end for end in ends if own.IsOpen(end, 0)):
        opened[end - 1] = [own.IsOpen(end, phase + 1) for phase in range(element.phases)]
    whole: Array = np.asarray(opened.all(axis=1))
    element.conducts = np.asarray(~opened[~whole].any(axis=0))
    element.open_end = ("", "from", "to", "both")[whole @ [1, 2] if own.Enabled else 3]
    if kind == "line":
        name, lines = label(script, key), engine.ActiveCircuit.Lines
        element.to_close = [f"Enable {name}"] * (not own.Enabled)
        element.to_close += [f"Close {name} term={end}" for end in ends if whole[end - 1]]
        element.is_switch = Word("", own.Properties("switch").Val).is_yes or any(whole)
        lines.Name = key.split(".", 1)[1]
        unit = _KM.get(own.Properties("units").Val.lower(), np.nan)
        element.figures["length_km"] = lines.Length * unit
    if kind in ("line", "reactor"):
        rated = own.NormalAmps != _DEFAULT_AMPERES or _is_rated(script, key)
        element.figures["amperes"] = own.NormalAmps if rated and own.NormalAmps > 0 else np.nan
    elif kind in TRANSFORMERS:
        element.figures["amperes"] = own.NormalAmps
        element.figures["delta"] = ["d" in c for c in own.Properties("conns").Val.split(",")]
        for name in ("kvs", "kvas", "taps", "%rs", "xscarray", "%noloadloss", "%imag"):
            numbers = re.findall(r"[^\s,\[\]]+", own.Properties(name).Val)
            element.figures[name] = np.array(numbers, float)
    elif kind == "load":
        loads = engine.ActiveCircuit.Loads
        loads.Name = key.split(".", 1)[1]
        element.figures |= {"fixed": loads.Status != 0, "customers": loads.NumCust}
        element.figures["kva"] = complex(loads.kW, loads.kvar)
    elif kind == "pvsystem":
        element.figures |= {name: float(own.Properties(name).Val) for name in ("pmpp", "kva")}
    elif kind == "vsource":
        element.figures |= {name: float(own.Properties(name).Val) for name in ("basekv", "angle")}
    if kind in ("reactor", "capacitor"):
        engine.ActiveCircuit.PDElements.Name = key
        element.has_loss = not engine.ActiveCircuit.PDElements.IsShunt
    if kind in ("line", *TRANSFORMERS):
        element.has_loss = True
    else:
        element.power_kva = complex(own.Powers.view(complex).sum())
    return element


def _is_rated(script: Script, key: str) -> bool:
    stated = script.stated.get(key, {})
    code = f"linecode.{stated['linecode'].value.lower()}" if "linecode" in stated else ""
    given = {*stated, *script.stated.get(code, ())}
    return bool(given & {"normamps", "geometry", "wires", "cncables", "tscables"})


def _join_open_bus(engine: Any, script: Script, line: Element, uses: Counter[str]) -> None:
    """A line that alone ends at bus 7_OPEN is an open tie to bus 7."""
    for end, bus in enumerate(line.buses):
        meant = bus.removesuffix("_open")
        if meant != bus and uses[bus] == 1 and meant in uses and meant not in line.buses:
            nodes = ask(engine, line.key, f"bus{end + 1}")[len(bus) :]
            word = Word(f"Bus{end + 1}", script.spelled.get(meant, meant) + nodes)
            line.to_close.insert(0, f"Edit {label(script, line.key)} {word}")
            line.buses[end], line.is_switch = meant, True
            line.open_end = line.open_end or ("from", "to")[end]
