"""The IEEE 123- and 9500-node feeders, with each answer run again in a fresh OpenDSS engine.

They are read from `DIR/external/opendss`, in the folders `123Bus` and `ieee9500`.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from common import alone, parser, print_table, timed

import feeder_lib as fl

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from cases.opendss import VILLAGE, loss_kw

FEEDERS = {
    "IEEE 123, its switches": ("123Bus/IEEE123Master.dss", False),
    "IEEE 123, every line": ("123Bus/IEEE123Master.dss", True),
    "IEEE 9500": ("ieee9500/Master-unbal-initial-config.dss", False),
}


def study(master: Path, all_lines: bool) -> dict[str, str]:
    """The time is that of reading and searching."""
    fl.reconfigure(fl.read_network(VILLAGE))  # loads the kernels
    reading, net = timed(lambda: fl.read_network(master, all_lines=all_lines))
    searching, best = timed(lambda: fl.reconfigure(net, limits=fl.Limits(excuse_existing=True)))
    with TemporaryDirectory() as folder:
        again = loss_kw(master, fl.write_switched(net, best.open_switches, Path(folder) / "answer"))
    return {
        "as filed (kW)": f"{fl.power_flow(net).loss_kw:.2f}",
        "best (kW)": f"{best.loss_kw:.2f}",
        "in a fresh engine (kW)": f"{again:.2f}",
        "opens": ", ".join(sorted(best.open_switches - net.open_switches)),
        "optimal": "yes" if best.gap == 0 else "not proved",
        "time": f"{reading + searching:.1f} s",
    }


if __name__ == "__main__":
    arguments = parser(__doc__)
    if not (data := arguments.parse_args().data):
        arguments.error("these feeders are not bundled: give --data")
    rows = []
    for name, (file, all_lines) in FEEDERS.items():
        row, peak = alone(study, data.resolve() / "external" / "opendss" / file, all_lines)
        rows.append({"feeder": name, **row, "peak memory": f"{peak:,.0f} MB"})
    print_table(rows)
