"""OpenDSS itself, run on the user's own files as they would run it."""

from functools import cache

import numpy as np
from dss import DSS

from feeder_lib.support.bundled import bundled

VILLAGE = bundled("data") / "opendss" / "village.dss"
TEXT = VILLAGE.read_text()


@cache
def _engine():
    return DSS.NewContext()


def solved(*commands):
    """The circuit after these commands, of which a path is redirected."""
    DSS.AllowChangeDir = False
    try:
        engine = _engine()
        for each in ("clear", *commands, "solve"):
            engine.Text.Command = each if isinstance(each, str) else f'redirect "{each}"'
    finally:
        DSS.AllowChangeDir = True
    return engine.ActiveCircuit


def loss_kw(*commands):
    return solved(*commands).Losses[0] / 1000


def switching(opened, filed=("Tie1", "Tie2")):
    return [
        *(f"close line.{name} 2" for name in filed if name not in opened),
        *(f"open line.{name} 2" for name in opened if name not in filed),
    ]


def lowest_at_loads(circuit):
    """The lowest voltage of any load's phase, in per unit."""
    by_node, lowest = dict(zip(circuit.AllNodeNames, circuit.AllBusVmagPu, strict=True)), np.inf
    for _ in circuit.Loads:
        bus, nodes = circuit.ActiveCktElement.BusNames[0], circuit.ActiveCktElement.NodeOrder
        lowest = min(lowest, *(by_node[f"{bus.split('.')[0]}.{n}"] for n in nodes if n))
    return lowest


def saved(folder, *changes, more="", name="Master.dss"):
    """The village, with each pair of texts replaced and more lines at its end."""
    text = TEXT
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / name).write_text(text + more + "\n", encoding="utf-8")
    return folder / name
