"""How long `conic` takes to prove a state within 0.01% of optimal, or the gap that it reaches."""

import time

from common import network, parser, print_table, timed

import feeder_lib as fl

# Each network's time limit in seconds, which is also its target.
LIMITS = {"baranwu33": 5, "das70": 60, "tpc84": 60, "zhang118": 60, "mantovani136": 60}
LONG = {"bernal415": 300}


def measure(name: str, net: fl.Network, seconds: float, cold: bool) -> dict[str, object]:
    began = time.process_time()
    wall, found = timed(lambda: fl.reconfigure(net, "conic", time_limit_s=seconds, cold=cold))
    return {
        "network": name,
        "buses": len(net.buses),
        "start": "cold" if cold else "annealed",
        "loss (kW)": f"{found.loss_kw:.4f}",
        "bound (kW)": f"{found.lower_bound:.4f}",
        "gap": f"{found.gap:.3%}",
        "time (s)": f"{wall:.1f}",
        "CPU (s)": f"{time.process_time() - began:.1f}",
        "limit (s)": f"{seconds:g}",
    }


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("networks", nargs="*", help="by default: " + ", ".join(LIMITS))
    arguments.add_argument("--long", action="store_true", help="add bernal415, for 300 s")
    arguments.add_argument("--cold", action="store_true", help="also solve without annealing")
    arguments.add_argument("--limit", type=float, help="seconds for each, in place of its own")
    given = arguments.parse_args()
    fl.reconfigure(fl.read_network("civanlar16"), "conic")  # compiles the kernels
    rows = []
    for name in [*(given.networks or LIMITS), *(LONG if given.long else ())]:
        if (net := network(name, given.data)) is not None:
            seconds = given.limit or (LIMITS | LONG).get(name, 60)
            rows += [measure(name, net, seconds, cold) for cold in {False, given.cold}]
    print_table(rows)


if __name__ == "__main__":
    main()
