"""Each method against every state, on grids with limits of their own that are filed untidily."""

import numpy as np
import pandas as pd
import pytest
from support import random_network, random_profiles, study_prices, with_own_limits

import feeder_lib as fl
from feeder_lib.costs import Objective
from feeder_lib.costs.breaches import Breaches
from feeder_lib.search.anneal.pricing import price
from feeder_lib.search.anneal.search import anneal
from feeder_lib.search.anneal.surrogate import Surrogate
from feeder_lib.search.conic import search as conic
from feeder_lib.search.exhaustive import score_all
from feeder_lib.search.problem import Problem
from feeder_lib.topology import list_states


def untidy_network(seed):
    """Own limits, other ratings at from ends, dead buses; filed radial, meshed or dark."""
    rng = np.random.default_rng([seed, 7])
    features = {name: rng.random() < 0.5 for name in ("generation", "shunts", "transformers")}
    net = with_own_limits(random_network(seed, 11, 4, 1 + seed % 2, ratings=True, **features), seed)
    buses, branches = net.buses, net.branches.assign(switchable=1)
    branches["i_max_a"] *= 1.6
    branches["i_max_from_a"] = branches["i_max_a"] * rng.choice([np.nan, 0.6, 1.5], len(branches))
    if seed % 3:
        branches.loc[branches.index[-1 if seed % 3 == 1 else 5], "closed"] = int(seed % 3 == 1)
    if seed % 5 == 4:  # as a leg of a three-winding transformer's star
        branches["winding"] = np.where(branches.index == 3, "mv", "")
        branches.loc[3, "r_ohm"] *= -0.1
    spare = buses.iloc[[0, 0]].assign(bus=[90, 91], source=0, v_min_pu=0.99, v_max_pu=0.995)
    bay = branches.iloc[[0, 0]].assign(branch=[90, 91], from_bus=[4, 90], to_bus=[90, 91])
    tables = (buses, spare), (branches, bay.assign(closed=[0, 1]))
    return fl.Network(*(pd.concat(parts, ignore_index=True) for parts in tables))


def untidy_objective(seed):
    """Often the limits are moved, so that one state drawn at random only just keeps them."""
    net, rng = untidy_network(seed), np.random.default_rng([seed, 8])
    profiles = random_profiles(seed) if rng.random() < 0.4 else None
    prices = study_prices() if rng.random() < 0.3 else None
    objective = Objective(net, profiles, prices, fl.Limits(0.97, 1.04, rng.choice([70, 100, 120])))
    if rng.random() < 0.25:
        return objective
    state = rng.choice(list_states(objective.grid))
    excess = Breaches(objective).add(state).excess
    return objective.with_allowed(objective.allowed.widened(excess))


@pytest.mark.parametrize("seed", range(20))
def test_annealing_and_the_conic_model_find_the_best_state(seed):
    objective, rng = untidy_objective(seed), np.random.default_rng(seed)
    best = score_all(objective, list_states(objective.grid)).admissible_total.min()
    state = anneal(objective, objective.grid.filed, rng, 0.5)
    assert objective(state).admissible_total[0] == pytest.approx(best, rel=1e-9)
    problem = Problem(objective, objective.grid.filed, rng)
    found = conic.search(problem, cold=True, gap=0, max_levels=2)
    assert objective(found.state).admissible_total[0] == pytest.approx(best, rel=1e-9)
    assert found.lower_bound == pytest.approx(best, rel=1e-8)


@pytest.mark.parametrize("seed", range(10))
def test_the_annealer_measures_the_excess_as_the_objective_does(seed):
    objective = Objective(untidy_network(seed), limits=fl.Limits(0.97, 1.04, 60))
    states = list_states(objective.grid)
    at_sources = objective(states[0], np.flatnonzero(objective.grid.source)).violation[0]
    for state in states[:: len(states) // 4 + 1]:
        surrogate = Surrogate(objective, state)
        surrogate.aim(state)
        excess, _ = price(surrogate.model, surrogate.forest(state), surrogate.scratch())
        expected = objective(state).violation[0] - at_sources
        assert excess == pytest.approx(expected, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("method", ["swarm", "exchange", "shift", "node_power", "conic"])
def test_a_published_method_returns_a_state_that_keeps_the_limits_in_force(method, seed):
    net, limits = untidy_network(seed), fl.Limits(0.96, excuse_existing=True)
    try:
        best = fl.reconfigure(net, "exhaustive", limits=limits)
    except fl.InfeasibleError:
        with pytest.raises(fl.InfeasibleError):
            fl.reconfigure(net, method, limits=limits)
        return
    found = fl.reconfigure(net, method, limits=limits)
    assert 90 in found.open_switches and fl.is_radial(net, found.open_switches)
    ranked = best.ranking.set_index("open_switches")
    assert ranked["admissible"][[found.open_switches]].all()
    assert best.objective * (1 - 1e-9) <= found.objective
    assert method != "conic" or found.objective <= best.objective * 1.0001
