"""The search under a cap on operations, against brute force and against greedy exchanges."""

import time
from unittest.mock import patch

import numpy as np
import pandas as pd
from common import parser, print_table

import feeder_lib as fl
from feeder_lib.costs import Objective
from feeder_lib.search import capped

SIMBENCH = [f"1-MV-{kind}--0-sw" for kind in ("rural", "semiurb", "urban", "comm")]


def small_study(seed: int) -> tuple[fl.Network, fl.Profiles | None, int]:
    """A random rated grid, every other one with profiles, and a cap of one to three exchanges."""
    rng = np.random.default_rng(seed)
    n, ties = int(rng.integers(10, 26)), int(rng.integers(3, 6))
    ends = [(int(rng.integers(max(0, bus - 6), bus)), bus) for bus in range(1, n)]
    ends += [tuple(rng.choice(n, 2, replace=False)) for _ in range(ties)]
    m, p_kw = len(ends), rng.uniform(30, 400, n) * (np.arange(n) > 0)
    buses = {"bus": range(n), "source": (p_kw == 0) * 1, "base_kv": 11.0, "p_kw": p_kw}
    buses |= {"q_kvar": p_kw / 3, "profile": rng.choice(list("abc"), n)}
    branches = pd.DataFrame(ends, columns=["from_bus", "to_bus"]).assign(
        branch=range(m),
        r_ohm=rng.uniform(0.1, 1.2, m),
        x_ohm=rng.uniform(0.1, 1.0, m),
        closed=(np.arange(m) < n - 1) * 1,
        i_max_a=rng.uniform(80, 400, m),
    )
    times = pd.date_range("2030-01-01", periods=48, freq="h")
    profiles = fl.Profiles(pd.DataFrame(rng.uniform(0.2, 1.1, (48, 3)), times, list("abc")))
    net = fl.Network(pd.DataFrame(buses), branches)
    return net, profiles if seed % 2 else None, 2 * int(rng.integers(1, 4))


def small_studies(count: int) -> None:
    found: dict[str, list[float]] = {"auto": [], "auto, without listing": [], "greedy": []}
    best, outside = [], 0
    for seed in range(count):
        net, profiles, cap = small_study(seed)
        objective, start = Objective(net, profiles), net._state(None)
        states = np.array([net._state(state) for state in fl.radial_states(net)])
        near = 2 * (~np.isin(states, start)).sum(axis=1) <= cap
        best.append(objective(states[near]).admissible_total.min())
        outside += bool(objective(start).violation[0])
        for name, method in (("auto", "auto"), ("greedy", "exchange")):
            try:
                result = fl.reconfigure(net, method, profiles=profiles, max_operations=cap)
                found[name].append(result.objective)
            except fl.InfeasibleError:
                found[name].append(np.inf)
        with patch.object(capped, "_QUICK_TO_LIST", 0):  # as on a grid too large to list
            searched = capped.best_within(objective, start, cap)[-1]
        found["auto, without listing"].append(searched.scores.admissible_total[0])
    feasible = np.isfinite(best)
    print(
        f"{count} studies: {outside} start outside the limits, {feasible.sum()} have an answer.\n"
    )
    rows = []
    for name, values in found.items():
        excess = np.array(values)[feasible] / np.array(best)[feasible] - 1
        rows.append(
            {
                "search": name,
                "equal to brute force": (excess < 1e-9).sum(),
                "over 1% off": (np.isfinite(excess) & (excess > 0.01)).sum(),
                "wrongly infeasible": np.isinf(excess).sum(),
            }
        )
    print_table(rows)


def real_grid(name: str, net: fl.Network, profiles: fl.Profiles | None = None) -> dict[str, str]:
    began = time.process_time()
    moves = fl.best_moves(net, profiles)
    seconds = time.process_time() - began
    row = {"network": name, "unit": moves.attrs["unit"]}
    for each in moves.itertuples():
        row[str(each.exchanges)] = f"{each.saving:,.1f}" + "*" * each.proved
    row["unrestricted"] = f"{moves.attrs['unrestricted_saving']:,.1f}"
    greedy = (
        fl.reconfigure(net, "exchange", max_operations=cap).objective - row.objective
        for cap, row in zip((4, 6, 12), moves.iloc[[1, 2, 5]].itertuples(), strict=True)
    )
    row["ahead of greedy at 2, 3, 6"] = "" if profiles else ", ".join(f"{g:.1f}" for g in greedy)
    return row | {"CPU (s)": f"{seconds:.1f}"}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--studies", type=int, default=200, help="how many small studies")
    arguments.add_argument("--simbench", type=int, default=0, help="how many of its 4 MV years")
    given = arguments.parse_args()
    small_studies(given.studies)

    from pandapower.networks import mv_oberrhein

    nets = {name: fl.read_network(name) for name in ("baranwu33", "mantovani136", "kraftringen533")}
    nets["mv_oberrhein"] = fl.read_network(mv_oberrhein())
    rows = [real_grid(name, net) for name, net in nets.items()]
    for code in SIMBENCH[: given.simbench]:
        import simbench

        model = simbench.get_simbench_net(code)
        rows.append(real_grid(code, fl.read_network(model), fl.read_profiles(model)))
    print("The saving of each number of exchanges. A star marks a proof.\n")
    print_table(rows)


if __name__ == "__main__":
    main()
