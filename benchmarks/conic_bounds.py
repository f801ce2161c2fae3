"""`conic` against a list of all states, on random networks with light loads or their own limits."""

import sys
from collections import Counter
from pathlib import Path

import numpy as np
from common import parser, print_table

from feeder_lib.costs import Objective
from feeder_lib.errors import InfeasibleError
from feeder_lib.search.conic.search import search
from feeder_lib.search.exhaustive import score_all
from feeder_lib.search.problem import Problem
from feeder_lib.topology import list_states

sys.path.extend(str(Path(__file__).parents[1] / folder) for folder in ("tests", "tests/search"))
from test_conic import awkward_network, scaled
from test_methods_own_limits import untidy_objective


def loaded(seed: int, low_kw: float, high_kw: float) -> Objective:
    net = awkward_network(seed)
    total_kw = low_kw * (high_kw / low_kw) ** np.random.default_rng(seed).random()
    return Objective(scaled(net, total_kw / (net.buses["p_kw"].abs().sum() or 1.0)))


KINDS = {
    "0.1 to 20 kW": lambda seed: loaded(seed, 0.1, 20),
    "20 to 300 kW": lambda seed: loaded(seed, 20, 300),
    "own limits": untidy_objective,
}


def check(objective: Objective, seed: int) -> dict[str, bool]:
    start, rng = objective.grid.filed, np.random.default_rng(seed)
    best = score_all(objective, list_states(objective.grid)).admissible_total.min()
    try:
        found = search(Problem(objective, start, rng), cold=True, gap=0, time_limit_s=5)
    except InfeasibleError:  # time ran out before any state was found
        return {"networks": True, "timed out": True}
    top = best + 1e-8 * abs(best)
    return {
        "networks": True,
        "none admissible": best == np.inf,
        "listed": "were priced" in found.proof,
        "no bound": found.lower_bound is None,
        "bound too high": found.lower_bound is not None and found.lower_bound > top,
        "timed out": "stopped at" in found.proof,
        "best state missed": objective(found.state).admissible_total[0] > top,
    }


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--seeds", type=int, default=300)
    seeds = range(arguments.parse_args().seeds)
    for kind, make in KINDS.items():
        counts: Counter[str] = Counter()
        for seed in seeds:
            counts.update({name: int(hit) for name, hit in check(make(seed), seed).items()})
        print_table([{"kind": kind, **counts}])


if __name__ == "__main__":
    main()
