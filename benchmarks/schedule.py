"""Schedules: the DP, the paper's method, the proof, and the search on large networks.

Each case runs in a new process, after a small run that loads the compiled kernels. Networks without
classes or failure data get stand-ins. Switching costs 5 unless a case says otherwise.
"""

from functools import partial

import numpy as np
import pandas as pd
from common import OUTAGE_PRICES, alone, network, parser, print_table, timed

import feeder_lib as fl

PRICES = fl.Prices(switching=5, outage_per_kwh=OUTAGE_PRICES)


def own_profiles(net, year):
    """Give each load its class's profile, shifted by up to three hours and with 10% noise."""
    rng, buses, table = np.random.default_rng(0), net.buses, year.table
    loaded = buses[buses["p_kw"] > 0]
    columns = {
        f"load {bus}": np.roll(table[name], rng.integers(-3, 4)) * rng.normal(1, 0.1, len(table))
        for bus, name in zip(loaded["bus"], loaded["customer_class"], strict=True)
    }
    buses.loc[loaded.index, "profile"] = list(columns)
    return net.replace(buses=buses), fl.Profiles(pd.DataFrame(columns, table.index))


def finer(net, year):
    """Ten times the steps: every six minutes, interpolated."""
    return net, fl.Profiles(year.table.resample("6min").interpolate())


def run(net, change, period, method):
    net, year = net.with_stand_ins(), fl.read_profiles("study33")
    small = fl.read_network("study33"), year.between("2016-01-01", "2016-01-03"), PRICES
    fl.schedule(*small, "day", method)
    net, year = change(net, year) if change else (net, year)
    seconds, result = timed(lambda: fl.schedule(net, year, PRICES, period, method))
    return seconds, result.strategies["total_cost"], result.gap


CASES = [
    ("study33", None, "week", "paper"),
    ("study33", None, "week", "levels"),
    ("study33", None, "week", "exact"),
    ("study33", None, "day", "exact"),
    ("study33", finer, "week", "exact"),
    ("mantovani136", None, "week", "search"),
    ("mantovani136", finer, "week", "search"),
    ("kraftringen533", None, "week", "search"),
    ("kraftringen533", own_profiles, "week", "search"),
    ("reds10476", None, "week", "search"),
]


def scale(data, only):
    for name, change, period, method in CASES:
        if (not only or name in only) and (net := network(name, data)):
            (seconds, costs, gap), peak = alone(run, net, change, period, method)
            remark = {finer: ", 10× the steps", own_profiles: ", a profile for each load"}
            yield {
                "study": name + remark.get(change, ""),
                "method": f"`{method}`",
                "period": period,
                "time": f"{seconds:.1f} s",
                "peak memory": f"{peak:,.0f} MB",
                **{row: f"{costs[row]:,.2f}" for row in ("as filed", "best fixed", "schedule")},
                "gap": "no bound" if gap is None else f"{gap:.1%}",
            }


def varied_study(seed):
    """study33 with other loads, classes, seasons and prices; every other one has solar plants."""
    rng, net = np.random.default_rng(seed), fl.read_network("study33")
    buses, table = net.buses, fl.read_profiles("study33").table
    buses[["p_kw", "q_kvar"]] = buses[["p_kw", "q_kvar"]].mul(rng.uniform(0.5, 1.5, 33), axis=0)
    buses["customer_class"] = np.repeat(rng.choice(list(OUTAGE_PRICES), 11), 3)
    day, hour = table.index.day_of_year.to_numpy(), table.index.hour.to_numpy()
    for name in OUTAGE_PRICES:
        table[name] *= 1 + rng.uniform(0, 0.5) * np.cos(2 * np.pi * (day / 365 - rng.random()))
    sun = np.sin(np.pi * (hour - 6) / 12).clip(min=0) * (0.6 - 0.4 * np.cos(2 * np.pi * day / 365))
    plants = {"bus": rng.choice(range(8, 34), 2), "p_kw": -800.0, "q_kvar": 0, "profile": "solar"}
    net = net.replace(buses=buses, loads=pd.DataFrame(plants) if seed % 2 else None)
    prices = fl.Prices(rng.uniform(0.04, 0.2), rng.choice([0.5, 2, 5, 20]), OUTAGE_PRICES)
    return net, fl.Profiles(table.assign(solar=sun)), prices


def quality():
    for seed in range(10):
        solve = partial(fl.schedule, *varied_study(seed))
        (exact_s, exact), (search_s, found) = (
            timed(partial(solve, method=m)) for m in ("exact", "search")
        )
        yield {
            "study": seed,
            "operations": exact.operations,
            "exact": f"{exact.total_cost:,.2f} in {exact_s:.1f} s",
            "search": f"{found.total_cost:,.2f} in {search_s:.1f} s",
            "excess": f"{found.total_cost / exact.total_cost - 1:.4%}",
        }


def dp():
    rng = np.random.default_rng(0)
    states = fl.radial_states(fl.read_network("baranwu33"))
    matrix = fl.steps.switching_matrix([states[i] for i in rng.choice(len(states), 1000)], PRICES)
    costs = rng.uniform(500, 600, (52, 1000))
    seconds = timed(lambda: fl.steps.forward_dp(costs, matrix), 10)[0]
    yield {"forward DP": "1,000 candidates, 52 weeks", "time": f"{seconds * 1e3:.0f} ms"}


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--only", nargs="+", default=[], help="dp, quality, or networks' names")
    given = arguments.parse_args()
    for table in (dp, quality):
        if not given.only or table.__name__ in given.only:
            print_table(list(table()))
    print_table(list(scale(given.data, given.only)))
