"""The outage engine, with devices and transfer.

Each network gets stand-in failure data, a breaker where a branch leaves a source, and a
sectionaliser at the from end of every other branch.
"""

from functools import partial

import numpy as np
from common import OUTAGE_PRICES, network, parser, print_table, timed

import feeder_lib as fl
from feeder_lib.costs import Objective
from feeder_lib.topology import grow, list_states

PRICES = fl.Prices(outage_per_kwh=OUTAGE_PRICES)
MODELS = {"unlimited": fl.OutageModel(), "650 kW": fl.OutageModel(transfer_kw=650)}


def with_devices(net):
    net = net.with_stand_ins()
    branches, sources = net.branches, net.buses.query("source == 1")["bus"]
    for end, usual in (("from", "switch"), ("to", "")):
        branches[f"device_{end}"] = np.where(branches[f"{end}_bus"].isin(sources), "breaker", usual)
    return net.replace(branches=branches)


def all_states(net, model):
    """From the network to the interruption cost of each radial state."""
    objective = Objective(net, prices=PRICES, transfer=True, outages=model)
    states = list_states(objective.grid)
    return objective.engine.costs(grow(objective.grid, states)[0], states, np.array([0, 1]))


if __name__ == "__main__":
    data, rows = parser(__doc__).parse_args().data, []
    for capacity, model in MODELS.items():
        seconds, costs = timed(
            partial(all_states, with_devices(fl.read_network("study33")), model), 3
        )
        cases = [(f"all {len(costs):,} states of study33", seconds, 33 * len(costs))]
        for name in ("reds880", "reds10476"):
            if net := network(name, data):
                assess = partial(
                    fl.assess_reliability, with_devices(net), prices=PRICES, outages=model
                )
                cases.append(
                    (
                        f"{name}, in full",
                        timed(partial(assess, transfer=True), 5)[0],
                        len(net.buses),
                    )
                )
        rows += [
            {
                "case": case,
                "transfer": capacity,
                "time": f"{seconds:.3f} s",
                "for each bus": f"{seconds / buses * 1e6:.2f} µs",
            }
            for case, seconds, buses in cases
        ]
    print_table(rows)
