from itertools import pairwise, permutations, product

import numpy as np
import pytest
from support import brute_force_states, random_network, random_profiles, study_prices

import feeder_lib as fl


@pytest.mark.parametrize("seed", range(20))
def test_the_dp_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    periods, states = rng.integers(1, 6), rng.integers(2, 5)
    costs, switching = rng.uniform(0, 9, (periods, states)), rng.uniform(0, 4, (states, states))
    costs[rng.integers(periods), 0] = np.inf
    first = rng.uniform(0, 3, states) * (seed % 2)

    def total(path):
        moves = sum(switching[a, b] for a, b in pairwise(path))
        return first[path[0]] + costs[np.arange(periods), path].sum() + moves

    path, cost = fl.steps.forward_dp(costs, switching, first)
    assert cost == pytest.approx(total(path))
    assert cost == pytest.approx(
        min(total(list(p)) for p in product(range(states), repeat=periods))
    )


def test_the_dp_refuses_what_it_cannot_use():
    with pytest.raises(fl.InputError, match="shape"):
        fl.steps.forward_dp([[1, 2]], [[0]])
    with pytest.raises(fl.InputError, match="missing"):
        fl.steps.forward_dp([[np.nan]], [[0]])
    with pytest.raises(fl.InfeasibleError):
        fl.steps.forward_dp([[np.inf]], [[0]])


def random_optima(seed):
    rng = np.random.default_rng(seed)
    net = random_network(seed, 11, 4, locked=seed % 3 == 0)
    states = brute_force_states(net)
    common = rng.choice(len(states), 7)
    return net, states, [states[i] for i in rng.choice(common, 40)]


@pytest.mark.parametrize("seed", range(8))
def test_rules_equal_a_direct_count(seed):
    _, _, optima = random_optima(seed)
    expected = {}
    for a, b in permutations(fl.steps.active_switches(optima), 2):
        both, first = sum({a, b} <= day for day in optima), sum(a in day for day in optima)
        if both / 40 >= 0.11 and both / first >= 0.7:
            expected[a, b] = pytest.approx((both / 40, both / first))
    rules = fl.steps.apriori_rules(optima, 0.11, 0.7)
    assert {
        (*r.if_open, *r.then_open): (r.support, r.confidence) for r in rules.itertuples()
    } == expected
    assert rules["support"].is_monotonic_decreasing


@pytest.mark.parametrize("seed", range(12))
def test_pruning_while_generating_equals_listing_and_then_pruning(seed):
    net, states, optima = random_optima(seed)
    active, budget = fl.steps.active_switches(optima), 12

    def surviving(rules):
        pairs = list(zip(rules["if_open"], rules["then_open"], strict=True))
        return {
            s for s in states if s <= active and all(then <= s for when, then in pairs if when <= s)
        }

    found = fl.steps.candidates(net, optima, budget, 0.05, max_length=2 + seed % 2)
    assert set(fl.steps.feasible_configurations(net, active, found.rules)) == surviving(found.rules)
    assert found.feasible == len(fl.steps.feasible_configurations(net, active))
    assert found.feasible == len(surviving(found.rules[:0]))
    assert set(optima) <= set(found.configurations) and found.kept <= budget
    if not found.assumptions:
        assert set(found.configurations) == surviving(found.rules[found.rules["applied"]])
    if found.rules_applied:  # one rule fewer would not do
        assert len(surviving(found.rules[: found.rules_applied - 1])) > budget


def test_candidates_keep_to_the_budget_among_millions():
    net = fl.read_network("mantovani136")
    rng, optima = np.random.default_rng(0), [net.open_switches]
    for _ in range(60):  # a random walk of exchanges
        loops = fl.loops(net, optima[-1])
        tie = rng.choice(list(loops)).item()
        optima.append(optima[-1] - {tie} | {rng.choice(loops[tie]).item()})
    found = fl.steps.candidates(net, optima, 200)
    assert found.feasible > 1e6
    assert set(optima) <= set(found.configurations) and found.kept <= 200
    assert all(fl.is_radial(net, state) for state in found.configurations)


def test_an_exchange_counts_two_operations():
    prices = fl.Prices(switching=10, switching_by_switch={"c": 1})
    matrix = fl.steps.switching_matrix([{7, 9}, {7, 14}, {"c", 3}], prices)
    assert matrix.to_numpy().tolist() == [[0, 20, 31], [20, 0, 31], [31, 31, 0]]


def test_the_steps_compose_to_the_paper_method():
    net, profiles, prices = random_network(5, 14, 4), random_profiles(5, days=8), study_prices(0.3)
    optima = fl.steps.daily_optima(net, profiles, prices, seed=3)
    states = fl.steps.candidates(net, optima, budget=20).configurations
    table = fl.steps.period_costs(net, profiles, prices, states, "day")
    path, cost = fl.steps.forward_dp(table.total, fl.steps.switching_matrix(states, prices))
    whole = fl.schedule(net, profiles, prices, "day", "paper", 3, budget=20)
    assert whole.open_switches == tuple(states[i] for i in path)
    assert (whole.total_cost, whole.gap) == (pytest.approx(cost), None)

    again = table.schedule(2, loss_factor=3, interruption_factor=0.5)
    dearer = study_prices(2, loss_weight=3, interruption_weight=0.5)
    fresh = fl.steps.period_costs(net, profiles, dearer, states, "day")
    expected = fl.steps.forward_dp(fresh.total, fl.steps.switching_matrix(states, dearer))[1]
    assert again.total_cost == pytest.approx(expected)


@pytest.mark.slow
def test_the_paper_method_comes_within_a_fifth_of_a_percent_on_study33():
    net, year = fl.read_network("study33"), fl.read_profiles("study33")
    result = fl.schedule(net, year, study_prices(5), method="paper")
    assert 28_418.96 <= result.total_cost <= 28_418.97 * 1.002
