"""Every single fault: how long it takes, and whether brute force and pandapower agree."""

import sys
import time
from pathlib import Path

from common import network, parser, print_table

import feeder_lib as fl

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from plain_restoration import assert_confirmed, by_brute_force

# A network, its normal state, and a lowest voltage that this state keeps but many faults do not.
BINDING = [
    ("civanlar16", None, 0.965),
    ("civanlar16", None, 0.95),
    ("baranwu33", None, 0.9),
    ("baranwu33", [7, 9, 14, 32, 37], 0.93),
]


def sweep(name: str, net: fl.Network, profiles: fl.Profiles | None = None) -> dict:
    start = time.process_time()
    found = fl.contingencies(net, profiles=profiles)
    return {
        "network": name,
        "faults": len(found.faults),
        "times": 1 if found.times is None else len(found.times),
        "not restorable": found.not_restorable,
        "proved": int(found.faults["proved"].sum()),
        "CPU s": f"{time.process_time() - start:.1f}",
    }


def against_brute_force(name: str, state: list[int] | None, v_min_pu: float) -> dict:
    net, limits = fl.read_network(name), fl.Limits(v_min_pu)
    start = time.process_time()
    faults = fl.contingencies(net, state, limits=limits).faults
    middle = time.process_time()
    equal = sum(
        by_brute_force(net, row.Index, limits, 5, state)
        == (round(row.unserved_kw, 6), row.operations)
        for row in faults.itertuples()
    )
    return {
        "network": name,
        "v_min_pu": v_min_pu,
        "limits bind in": int(((faults["operations"] > 1) | _limited(faults)).sum()),
        "equal": f"{equal} of {len(faults)}",
        "proved": int(faults["proved"].sum()),
        "times as fast": f"{(time.process_time() - middle) / (middle - start):,.0f}",
    }


def _limited(faults):
    return faults["unserved_kw"] > faults["unreachable_kw"]


def against_pandapower(theirs) -> dict:
    found, safe, opens_first = fl.contingencies(fl.read_network(theirs)), 0, 0
    for branch in found.faults.index:
        case = found.case(branch)
        assert_confirmed(theirs, case, fl.Limits())
        safe += case.plan.safe
        opens_first += case.plan.open_first is not None
    return {"confirmed": len(found.faults), "safe sheets": safe, "must open first": opens_first}


def main() -> None:
    import pandapower.networks

    arguments = parser(__doc__)
    arguments.add_argument("--check", action="store_true", help="also run both checks: 2 minutes")
    arguments.add_argument("--simbench", nargs="*", default=[], help="codes of SimBench grids")
    options = arguments.parse_args()
    fl.restore(fl.read_network("baranwu33"), [2])  # compiles
    oberrhein = pandapower.networks.mv_oberrhein()
    rows = [sweep("mv_oberrhein", fl.read_network(oberrhein))]
    for name in ("baranwu33", "kraftringen533", "reds880"):
        if net := network(name, options.data):
            rows.append(sweep(name, net))
    for code in options.simbench:
        import simbench

        theirs = simbench.get_simbench_net(code)
        rows.append(sweep(code, fl.read_network(theirs), fl.read_profiles(theirs)))
    print_table(rows)
    if options.check:
        print_table([against_brute_force(*case) for case in BINDING])
        print_table([against_pandapower(oberrhein)])


if __name__ == "__main__":
    main()
