"""`reconfigure` by the method auto, over several seeds, against the best-known losses."""

import statistics
from pathlib import Path
from typing import Any

import pandas as pd
from common import alone, network, parser, print_table, timed

import feeder_lib as fl

BUNDLED = ("civanlar16", "baranwu33", "das70", "zhang118", "mantovani136", "kraftringen533")
ROUNDING_KW = 6e-4  # the list gives three or four decimals


def run(name: str, data: Path | None, seeds: int) -> list[tuple[float, float, str]]:
    """Seconds, loss and open switches for each seed, after a run that loads the kernels."""
    net = network(name, data)
    fl.reconfigure(fl.read_network("das70"), effort=0.01)
    runs = [timed(lambda seed=seed: fl.reconfigure(net, seed=seed)) for seed in range(seeds)]
    return [
        (seconds, best.loss_kw, " ".join(map(str, sorted(best.open_switches))))
        for seconds, best in runs
    ]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("names", nargs="*", help="networks; by default all that are to be had")
    arguments.add_argument("--seeds", type=int, default=10)
    given = arguments.parse_args()
    known = {}
    if given.data:
        known = pd.read_csv(given.data / "best_known.csv", index_col=0)["best_loss_kw"].to_dict()
    fl.reconfigure(fl.read_network("das70"), effort=0.01)  # compiling would count as memory
    rows: list[dict[str, Any]] = []
    records = []
    for name in given.names or known or BUNDLED:
        if (net := network(name, given.data)) is None:
            continue
        runs, megabytes = alone(run, name, given.data, given.seeds)
        seconds, losses, switches = zip(*runs, strict=True)
        listed = known.get(name)
        reached = listed and sum(loss <= listed + ROUNDING_KW for loss in losses)
        rows.append(
            {
                "network": name,
                "buses": f"{len(net.buses):,}",
                "best known (kW)": f"{listed:,.3f}" if listed else "",
                "best seed (kW)": f"{min(losses):,.3f}",
                "worst seed (kW)": f"{max(losses):,.3f}",
                "seeds that reach it": f"{reached} of {len(losses)}" if listed else "",
                "median (s)": f"{statistics.median(seconds):.2f}",
                "slowest (s)": f"{max(seconds):.2f}",
                "peak (MB)": f"{megabytes:.0f}",
            }
        )
        if listed and min(losses) < listed - ROUNDING_KW:
            opened = switches[losses.index(min(losses))]
            records.append(f"Below the list on {name}: {min(losses):.4f} kW with {opened} open.")
    print_table(rows)
    print(*records, sep="\n\n")


if __name__ == "__main__":
    main()
