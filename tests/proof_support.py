"""Small seeded studies that are hard on the bounds, and their optima from every state's AC cost."""

import numpy as np
import pandas as pd
from support import CLASSES, OUTAGE_PRICES, random_profiles

import feeder_lib as fl
from feeder_lib.costs import Objective
from feeder_lib.scheduling import dp
from feeder_lib.scheduling.search import PieceRules
from feeder_lib.scheduling.study import Study
from feeder_lib.search.proof import prover
from feeder_lib.topology import list_states


def substation_network(seed):
    """Two or three meshed feeders behind one or two tapped transformers, with charging, solar
    plants that reverse the flow, ratings, and sometimes a second busbar section or a locked tie.
    """
    rng = np.random.default_rng(seed)
    lines, bars, n = [(0, 1, "transformer", 1)], [1], 2
    if (second := rng.choice(["", "coupler", "transformer"])) != "":
        lines, bars, n = [*lines, (int(second == "coupler"), 2, second, 1)], [1, 2], 3
    for _ in range(rng.integers(2, 4)):
        size, home = int(rng.integers(3, 5)), rng.choice(bars)
        own = np.arange(n, n + size)
        lines += [(home, n, "head", 1), *((rng.integers(n, b), b, "", 1) for b in own[1:])]
        lines.append((rng.choice(bars) if rng.random() < 0.4 else home, own[-1], "head", 0))
        if rng.random() < 0.3:
            lines.append((*rng.choice(np.arange(len(bars) + 1, n + size), 2, False), "", 0))
        n += size
    a, b, kind, closed = map(np.array, zip(*lines, strict=True))
    m, trafo, cable = len(a), kind == "transformer", np.isin(kind, ["", "head"])
    flip, guarded = rng.random(m) < 0.4, (kind != "") & (rng.random() < 0.7)
    branches = pd.DataFrame(
        {
            "branch": np.arange(m),
            "from_bus": np.where(flip, b, a),
            "to_bus": np.where(flip, a, b),
            "r_ohm": cable * rng.uniform(0.1, 1.2, m) + trafo * rng.uniform(0.01, 0.06, m),
            "x_ohm": cable * rng.uniform(0.05, 1, m) + trafo * rng.uniform(0.2, 0.9, m),
            "b_us": cable * rng.uniform(0, 600, m) - trafo * 40,
            "g_us": cable * rng.uniform(0, 2, m) + trafo * rng.uniform(20, 120, m),
            "ratio": np.where(trafo | cable & (rng.random(m) < 0.1), rng.uniform(0.97, 1.02, m), 1),
            "i_max_a": np.where(cable & (rng.random(m) < 0.7), rng.uniform(50, 220, m), np.nan),
            "closed": closed,
            "switchable": (rng.random(m) < np.where(cable, 0.9, 0.4 * trafo)).astype(int),
            "open_end": rng.choice(["from", "to", ""], m),
            "failures_per_year": (kind != "coupler") * rng.uniform(0.01, 0.2, m),
            "repair_h": rng.uniform(3, 9, m),
            "switching_h": 1.0,
            "device_from": np.where(guarded, "breaker", rng.choice(["", "switch"], m)),
            "device_to": np.where(guarded, "breaker", rng.choice(["", "switch"], m)),
        }
    )
    p_kw, solar = rng.uniform(50, 600, n) * (np.arange(n) > 0), rng.random(n) < 0.25
    buses = pd.DataFrame(
        {
            "bus": np.arange(n),
            "source": (np.arange(n) == 0).astype(int),
            "base_kv": 11.0,
            "vm_pu": rng.uniform(0.99, 1.03),
            "p_kw": np.where(solar, -3.5 * p_kw, p_kw),
            "q_kvar": p_kw * rng.uniform(-0.2, 0.6, n),
            "q_cap_kvar": rng.uniform(100, 600, n) * (rng.random(n) < 0.15),
            "customer_class": rng.choice(CLASSES, n),
            "profile": np.where(solar, "solar", ""),
        }
    )
    return fl.Network(buses, branches, name=f"substation{seed}")


def substation_study(seed):
    """A study, all its states, and their costs `[period, state]`. The voltage limits are set to
    rule out some of the states.
    """
    rng, net = np.random.default_rng([1, seed]), substation_network(seed)
    profiles, states = random_profiles(seed, days=4, step_h=1), list_states(net._grid)
    some = [net._grid.switches(state) for state in rng.choice(states, 2)]
    low, high = (fl.power_flow_series(net, profiles, state).steps for state in some)
    limits = fl.Limits(low["v_min_pu"].min() - 0.002, high["v_max_pu"].max() + 0.002)
    outage = {name: price / 10 for name, price in OUTAGE_PRICES.items()} if seed % 2 else 0
    prices = fl.Prices(rng.uniform(0, 0.3, len(profiles)), rng.choice([0, 0.3, 3]), outage)
    model = fl.OutageModel(loading_share=0.5 * (seed % 5 == 0))
    objective = Objective(net, profiles, prices, limits, transfer=seed % 4 == 1, outages=model)
    study = Study.of(objective, "day", net.open_switches if seed % 3 else None)
    return study, states, objective.table(states, study.edges).admissible_total.T.copy()


def optimum_and_bounds(seed):
    """The least cost, and the bounds from listing the whole grid, from listing its pieces, from
    branching on them, and from branching that is cut short. None if nothing is admissible.

    Each proof sets out from a poor schedule, so that it cannot lean on the answer.
    """
    study, states, costs = substation_study(seed)
    if (rows := dp.chooser(study, states)(costs)) is None:
        return None
    noise = np.random.default_rng(seed).uniform(1, 1.3, costs.shape)
    poor, rules = (
        states[(costs * noise).argmin(axis=1)],
        PieceRules(study.price, study.start, study),
    )
    kept, bounds = (prover._UNSPLIT, prover.MOST_STATES), []
    for unsplit, most, budget in ((1, 1e6, 1), (0, 1e6, 1), (0, 1, 0.1), (0, 1, 0.01)):
        prover._UNSPLIT, prover.MOST_STATES = unsplit, most
        try:
            proof = prover.Proof(study.objective, study.edges, poor, rules, budget)
        finally:
            prover._UNSPLIT, prover.MOST_STATES = kept
        bounds.append(proof.rest + sum(proof.bounds))
    return study.cost(states[rows]), np.array(bounds)
