"""The IEEE feeders in OpenDSS. Each answer is confirmed by running its file in a new process.

With --data, the folder must hold external/opendss/. Without it only the bundled village is run.
"""

import tempfile
import time
from pathlib import Path

import pandas as pd
from common import alone, parser

import feeder_lib as fl
from feeder_lib.support.bundled import bundled

FEEDERS = {
    "IEEE 123, its switches": ("123Bus/IEEE123Master.dss", False),
    "IEEE 123, every line": ("123Bus/IEEE123Switches.dss", True),
    "IEEE 9500": ("ieee9500/Master-unbal-initial-config.dss", False),
}


def study(master: Path, all_lines: bool, answer: Path) -> dict[str, object]:
    start = time.process_time()
    net = fl.read_network(master, all_lines=all_lines)
    filed, best = fl.power_flow(net), fl.reconfigure(net)
    fl.write_switched(net, best.open_switches, answer)
    seconds = time.process_time() - start
    return {
        "filed kW": filed.loss_kw,
        "best kW": best.loss_kw,
        "opens": str(net._grid.switches(net._state(best.open_switches - net.open_switches))),
        "proof": best.proof,
        "equivalent's error %": 100 * (fl.power_flow(net._equivalent).loss_kw / filed.loss_kw - 1),
        "CPU s": seconds,
    }


def confirm(master: Path, answer: Path) -> float:
    """The loss that OpenDSS gives a user who runs their own files, and then ours."""
    from dss import DSS

    for command in (f'redirect "{master}"', f'redirect "{answer}"', "solve"):
        DSS.Text.Command = command
    return DSS.ActiveCircuit.Losses[0] / 1000


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--quick", action="store_true", help="leave out the 9500-node feeder")
    given = arguments.parse_args()
    feeders = {"village": (bundled("data") / "opendss" / "village.dss", False)}
    for name, (file, all_lines) in list(FEEDERS.items())[: 3 - given.quick] if given.data else ():
        feeders[name] = given.data.resolve() / "external" / "opendss" / file, all_lines
    rows = {}
    for name, (master, all_lines) in feeders.items():
        with tempfile.TemporaryDirectory() as folder:
            answer = Path(folder) / "answer.dss"
            row, peak = alone(study, master, all_lines, answer)
            rows[name] = row | {"MB": peak, "confirmed kW": alone(confirm, master, answer)[0]}
    print(pd.DataFrame(rows).T.infer_objects().round(2).to_string())


if __name__ == "__main__":
    main()
