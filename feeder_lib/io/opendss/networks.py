"""Read an OpenDSS master file."""

from pathlib import Path

import numpy as np

from feeder_lib.errors import InputError, listing
from feeder_lib.flow.circuit import Circuit
from feeder_lib.io.opendss.elements import build, node_voltages, survey
from feeder_lib.io.opendss.engine import empty_engine
from feeder_lib.io.opendss.equivalent import Equivalent
from feeder_lib.io.opendss.feeder import Feeder
from feeder_lib.io.opendss.script import Script
from feeder_lib.io.sources import Source
from feeder_lib.network import Network
from feeder_lib.profiles.demand import demand_of


def read_opendss(
    path: Path, encoding: str | None, doubts: list[str], root: Source | None, all_lines: bool
) -> Network:
    """The balanced equivalent, with the circuit itself as its `origin`."""
    if not isinstance(all_lines, bool | np.bool_):
        raise InputError(f"all_lines is {all_lines!r}. Give True or False.")
    script = Script(path, root, encoding)
    with empty_engine() as engine:
        patience, circuit = build(engine, script), engine.ActiveCircuit
        solution, volts = circuit.Solution, node_voltages(engine)
        loss_kw, iterations = circuit.Losses[0] / 1000, solution.Iterations
        load, generation = solution.LoadMult, solution.GenMult
        bases = {bus: circuit.Buses(i).kVBase for i, bus in enumerate(circuit.AllBusNames)}
        elements = survey(engine, script)
    equivalent = Equivalent(script, elements, volts, bases, load, all_lines)
    if not equivalent.branches:
        raise InputError(f"{path.name} has no line or transformer at its source. Add the feeder.")
    net = Network(**equivalent.tables(), name=path.stem)
    feeder = Feeder(equivalent, net, patience, generation, iterations)
    notes = [_error(net, path, loss_kw), *equivalent.notes, *script.notes]
    if len(buses := net._circuits.bus_ids[feeder.never_fed.any(axis=1)]):
        notes.append(
            f"As filed, a load at bus {listing(buses, 6)} is on a phase that has no supply. "
            "It may stay so."
        )
    if not net._circuits.switchable.any():
        notes.append("No line is marked as a switch. With all_lines=True every line may move.")
    doubts += script.folders.doubts
    return net.replace(assumptions=notes, origin=feeder)


def _error(net: Network, path: Path, loss_kw: float) -> str:
    own = Circuit(net, net._filed).figures(demand_of(net)).loss_kw.sum()
    said = f"The tables are a balanced equivalent of {path.name}, with fixed taps. As filed it "
    if np.isnan(own):
        return f"{said}has no solution, where OpenDSS gives a loss of {loss_kw:,.2f} kW."
    error = f", an error of {own / loss_kw - 1:+.1%}" if loss_kw > 0 else ""
    return f"{said}loses {own:,.2f} kW where OpenDSS gives {loss_kw:,.2f} kW{error}."
