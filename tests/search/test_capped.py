"""The search under a cap on operations, against brute force."""

import numpy as np
import pytest
from support import random_network, random_profiles, study_prices

import feeder_lib as fl
from feeder_lib.costs import Objective
from feeder_lib.search import beam, capped, neighbourhood


def study(seed):
    """Radial, meshed or with dark customers as filed; with profiles on odd seeds."""
    net = random_network(seed, 12, 4, 1 + seed % 2, ratings=True, generation=seed % 4 == 1)
    opened = list(net.open_switches)
    net = net.with_open([opened, opened[2:], [*opened, 5]][seed % 3])
    profiles = random_profiles(seed, 8) if seed % 2 else None
    return net, profiles, study_prices() if seed % 4 == 3 else None


def within(net, objective, cap):
    states = [s for s in fl.radial_states(net) if len(s ^ net.open_switches) <= cap]
    return states, objective(np.array([net._state(s) for s in states])).admissible_total


@pytest.mark.parametrize("listing", [True, False])
@pytest.mark.parametrize("seed", range(8))
def test_each_count_of_operations_equals_brute_force(seed, listing, monkeypatch):
    net, profiles, prices = study(seed)
    objective = Objective(net, profiles, prices)
    price = np.random.default_rng(seed).uniform(0, 2, len(net.branches)) * (seed > 3)
    if not listing:
        monkeypatch.setattr(capped, "_QUICK_TO_LIST", 0)
    for each in capped.best_within(objective, net._state(None), 6, keep=3, price=price):
        states, values = within(net, objective, each.operations)
        values = values + [price[net._state(s ^ net.open_switches)].sum() for s in states]
        found = each.scores.admissible_total + each.switching
        assert found[found < np.inf][:3] == pytest.approx(np.sort(values[values < np.inf])[:3])
        assert each.listed == len(states) * listing
        assert {objective.grid.switches(state) for state in each.states} <= set(states)


@pytest.mark.parametrize("seed", range(6))
def test_rings_are_the_same_by_walking_as_by_listing_all(seed, monkeypatch):
    net = study(seed)[0]
    near = neighbourhood.Neighbourhood(net._grid, net._state(None), 5)
    listed = [sorted(ring.tolist()) for ring in near.rings(1e6)]
    monkeypatch.setattr(neighbourhood, "log10_count", lambda _: 99)
    assert [sorted(ring.tolist()) for ring in near.rings(1e6)] == listed


def test_estimates_alone_lead_into_the_limits(monkeypatch):
    net = fl.read_network("zhang118")
    proved = fl.reconfigure(net, "exhaustive", max_operations=4)
    monkeypatch.setattr(capped, "_QUICK_TO_LIST", 0)
    monkeypatch.setattr(beam, "_GREEDY_STEP", 0)
    monkeypatch.setattr(beam, "_BEAM_STEP", 0)
    best = capped.best_within(Objective(net), net._state(None), 4, effort=0.2)[-1]
    assert best.scores.admissible_total[0] == pytest.approx(proved.loss_kw) and not best.listed


@pytest.mark.parametrize(
    "method", ["auto", "exhaustive", "swarm", "shift", "node_power", "exchange"]
)
def test_each_method_keeps_to_the_cap(method):
    net, start = fl.read_network("civanlar16"), {17, 19, 26}
    assert fl.reconfigure(net, method, max_operations=1).open_switches == net.open_switches
    result = fl.reconfigure(net, method, max_operations=3, trace=True)
    least = within(net, Objective(net), 2)[1].min()
    assert len(result.open_switches ^ net.open_switches) == 2 and result.loss_kw >= least - 1e-9
    assert result.trace["open_switches"].iloc[-1] == result.open_switches
    if method in ("auto", "exhaustive"):
        assert (result.loss_kw, result.gap) == (pytest.approx(least), 0)
        assert result.proof.startswith("Optimal for max_operations=3")
    assert fl.reconfigure(net, method, start=start, max_operations=0).open_switches == start


def test_what_a_cap_rules_out_is_said():
    net = fl.read_network("baranwu33")
    with pytest.raises(fl.InputError, match="'conic' cannot keep to max_operations"):
        fl.reconfigure(net, "conic", max_operations=2)
    for cap in (-2, 1.5, True, "two"):
        with pytest.raises(fl.InputError, match="max_operations is"):
            fl.reconfigure(net, max_operations=cap)
    with pytest.raises(fl.InfeasibleError, match=r"no radial state is.*at most 2 operations.*bus"):
        fl.reconfigure(net, limits=fl.Limits(0.936), max_operations=2)
    with pytest.raises(fl.InfeasibleError, match="nearest radial state takes 5 operations"):
        fl.reconfigure(net.with_open([]), max_operations=4)
    with pytest.raises(fl.InputError, match="Too many radial states lie within 2000"):
        fl.reconfigure(
            fl.read_network("kraftringen533").with_open([]), "exhaustive", max_operations=2000
        )
