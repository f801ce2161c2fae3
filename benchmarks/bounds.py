"""The bounds: their gaps on real grids, their validity on small ones, and the search beside them.

`--only` takes the names of tables (grids, small, capped, solar, transfer) or of grids. `--count`
limits the seeded studies.
"""

import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from common import OUTAGE_PRICES, alone, parser, print_table
from schedule import varied_study

import feeder_lib as fl

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from proof_support import optimum_and_bounds
from support import random_network, random_profiles

SIMBENCH = {"rural": 2, "comm": 2, "urban": 0, "semiurb": 2}
GRIDS = [*SIMBENCH, "oberrhein", "mantovani136"]
MORE_BUDGET = {"semiurb": [2], "mantovani136": [2]}


def study(name):
    """A SimBench grid with its quarter hours, or another with the bundled hourly year."""
    if name in SIMBENCH:
        import simbench

        net = simbench.get_simbench_net(f"1-MV-{name}--{SIMBENCH[name]}-sw")
        return fl.read_network(net), fl.read_profiles(net)
    if name == "oberrhein":
        from pandapower.networks import mv_oberrhein

        return fl.read_network(mv_oberrhein()).with_stand_ins(), fl.read_profiles("study33")
    return fl.read_network(name).with_stand_ins(), fl.read_profiles("study33")


def year(name, prices, options):
    """The seconds that a weekly schedule takes once the kernels are loaded, and the schedule."""
    net, profiles = study(name)
    net = net.with_stand_ins() if "transfer" in options else net
    options = {"start": net.open_switches, "limits": fl.Limits(from_file=False), **options}
    small = random_network(0, 14, 5), random_profiles(0), fl.Prices(0.1, 1, OUTAGE_PRICES), "day"
    fl.schedule(*small, "search", transfer=True)
    began = np.array([time.process_time(), time.perf_counter()])
    result = fl.schedule(net, profiles, prices, **options)
    return np.array([time.process_time(), time.perf_counter()]) - began, result


def grids(names, _):
    for name, budget in [(each, b) for each in names for b in (1, *MORE_BUDGET.get(each, ()))]:
        (seconds, result), peak = alone(year, name, fl.Prices(0.1, 20), {"budget": budget})
        yield {
            "grid": name,
            "budget": budget,
            "cost": f"{result.total_cost:,.0f}",
            "gap": "no bound" if result.gap is None else f"{result.gap:.3%}",
            "time": f"{seconds[1]:.0f} s",
            "peak memory": f"{peak:,.0f} MB",
        }


def transfer(names, _):
    """In processor seconds."""
    prices = fl.Prices(0.1, 20, 5)
    for name in names:
        times = [year(name, prices, {"transfer": on})[0][0] for on in (False, True)]
        yield {"grid": name, "without": f"{times[0]:.0f} s", "with transfer": f"{times[1]:.0f} s"}


def small(_, count):
    """Seeds are drawn until so many studies have an admissible schedule."""
    ratios, seed = [], 0
    while len(ratios) < (count or 1000):
        if found := optimum_and_bounds(seed):
            ratios.append(found[1] / found[0])
        seed += 1
    ways = "listing the grid", "listing its pieces", "branching", "branching cut short"
    for way, ratio in zip(ways, np.transpose(ratios), strict=True):
        yield {
            "bound from": way,
            "studies": len(ratio),
            "above the optimum": int((ratio > 1).sum()),
            "withheld": int(np.isinf(ratio).sum()),
            "median gap": f"{1 - np.median(ratio):.3%}",
        }


def against_exact(studies):
    """How far `search` is above `exact`, with its proof and without."""
    excess = []
    for solve in studies:
        costs = []
        for options in (
            {"method": "exact"},
            {"method": "search"},
            {"method": "search", "budget": 0},
        ):
            try:
                costs.append(solve(**options).total_cost)
            except fl.InfeasibleError:
                costs.append(np.inf)
        if costs[0] < np.inf:
            excess.append(np.array(costs[1:]) / costs[0] - 1)
    for name, over in zip(("search", "search, budget=0"), np.transpose(excess), strict=True):
        yield {
            "method": name,
            "studies with an answer": len(over),
            "wrongly infeasible": int(np.isinf(over).sum()),
            "over 1% off": int((over[over < np.inf] > 0.01).sum()),
            "worst": f"{over[over < np.inf].max():.4%}",
        }


def capped_study(seed):
    rng = np.random.default_rng(seed)
    net = random_network(seed, 12, 4, 1 + seed % 2, generation=seed % 3 > 0, ratings=seed % 4 > 1)
    prices = fl.Prices(0.1, rng.choice([0, 0.1, 1]), OUTAGE_PRICES)
    rules = {
        "start": net.open_switches if seed % 5 else None,
        "max_operations": rng.choice([2, 4, 6]),
    }
    limits = fl.Limits(rng.uniform(0.93, 0.97))
    return partial(
        fl.schedule, net, random_profiles(seed, 8), prices, "day", limits=limits, **rules
    )


def capped(_, count):
    return against_exact(map(capped_study, range(count or 200)))


def solar_study(seed):
    """A 33-bus feeder with 4 MW of solar plants, over sixty days at a low switching price."""
    net, profiles, _ = varied_study(2 * seed + 1)
    loads = net.loads
    loads.loc[loads["p_kw"] < 0, "p_kw"] = -2000.0
    net = net.replace(buses=net.buses.assign(p_kw=0.0, q_kvar=0.0), loads=loads)
    spring = profiles.between("2016-03-01", "2016-04-30")
    return partial(
        fl.schedule, net, spring, fl.Prices(0.1, 0.1), "day", limits=fl.Limits(0.9, 1.15)
    )


def solar(_, count):
    return against_exact(map(solar_study, range(count or 10)))


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--only", nargs="+", default=[])
    arguments.add_argument("--count", type=int)
    given = arguments.parse_args()
    tables = {table.__name__: table for table in (grids, small, capped, solar, transfer)}
    names = [name for name in GRIDS if name in given.only]
    for chosen in [name for name in tables if name in given.only] or (
        ["grids"] if names else tables
    ):
        print_table(list(tables[chosen](names or GRIDS, given.count)))
