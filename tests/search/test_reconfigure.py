"""What every method of `reconfigure` promises, and the two that have no file of their own here."""

import pytest
from support import brute_force_states, random_network, random_profiles, study_prices

import feeder_lib as fl
from feeder_lib.search import METHODS


@pytest.mark.parametrize("seed", range(5))
def test_exhaustive_ranks_as_the_single_flows_do(seed):
    net = random_network(seed, 8, 3, generation=seed % 2, ratings=True, locked=seed % 3 == 0)
    limits, expected = fl.Limits(0.93, 1.04), {}
    for state in brute_force_states(net):
        flow = fl.power_flow(net, state)
        overloaded = (flow.branches["loading_percent"] > 100).any()
        if flow.v_min_pu >= limits.v_min_pu and flow.v_max_pu <= limits.v_max_pu and not overloaded:
            expected[state] = flow.loss_kw
    result = fl.reconfigure(net, "exhaustive", limits=limits)
    ranking = result.ranking.query("admissible")
    assert dict(zip(ranking["open_switches"], ranking["loss_kw"], strict=True)) == pytest.approx(
        expected
    )
    assert ranking["loss_kw"].is_monotonic_increasing
    assert (result.loss_kw, result.gap) == (pytest.approx(min(expected.values())), 0)


def test_exhaustive_refuses_with_the_count():
    with pytest.raises(fl.InputError, match=r"about 2\.3e18 radial states.*'auto'"):
        fl.reconfigure(fl.read_network("mantovani136"), "exhaustive")


@pytest.mark.parametrize("method", METHODS)
def test_each_method_keeps_the_promises(method):
    net = random_network(11, 12, 4, sources=2, locked=True, ratings=True)
    best = fl.reconfigure(net, "exhaustive")
    start = best.ranking.query("not admissible")["open_switches"].iloc[0]
    result, again = (fl.reconfigure(net, method, seed=4, start=start, trace=True) for _ in range(2))
    flow = fl.power_flow(net, result.open_switches)
    assert result.open_switches in brute_force_states(net)
    assert flow.v_min_pu >= 0.9 and flow.branches["loading_percent"].max() <= 100
    assert result.loss_kw == pytest.approx(flow.loss_kw) and result.loss_kw >= best.loss_kw - 1e-9
    assert result.lower_bound is None or result.lower_bound <= best.loss_kw + 1e-9
    assert result.trace["open_switches"].iloc[[0, -1]].tolist() == [start, result.open_switches]
    assert result.trace["open_switches"].tolist() == again.trace["open_switches"].tolist()


@pytest.mark.parametrize("method", METHODS)
def test_each_method_prices_profiles_and_outages_alike(method):
    net, profiles, prices = random_network(3, devices=True), random_profiles(3, 1), study_prices()
    result = fl.reconfigure(net, method, prices=prices, profiles=profiles, transfer=True)
    energy = fl.power_flow_series(net, profiles, result.open_switches).energy_loss_kwh
    outages = fl.assess_reliability(
        net, result.open_switches, True, prices=prices, profiles=profiles
    )
    assert result.total_cost == pytest.approx(energy * prices.energy_per_kwh + outages.cost)


@pytest.mark.parametrize("method", METHODS)
def test_each_method_accepts_a_network_without_ties(method):
    assert fl.reconfigure(random_network(1, ties=0), method).open_switches == set()


@pytest.mark.parametrize("method", METHODS)
def test_each_method_names_the_limit_that_cannot_be_met(method):
    with pytest.raises(
        fl.InfeasibleError, match=r"nearest state opens \d.*bus \d+ is 0\.9.*v_min_pu = 0\.99"
    ):
        fl.reconfigure(fl.read_network("civanlar16"), method, limits=fl.Limits(0.99))


def test_the_swarm_finds_the_33_bus_optimum_with_the_papers_settings():
    net = fl.read_network("baranwu33")
    assert {fl.reconfigure(net, "swarm", seed).open_switches for seed in range(5)} == {
        frozenset({7, 9, 14, 32, 37})
    }
    literal = fl.reconfigure(net, "swarm", repair=False)
    assert fl.is_radial(net, literal.open_switches) and literal.loss_kw < 150


def test_an_unknown_method_or_option_lists_the_choices():
    net = fl.read_network("civanlar16")
    with pytest.raises(fl.InputError, match="auto, exhaustive, conic, swarm"):
        fl.reconfigure(net, "genetic")
    with pytest.raises(fl.InputError, match=r"no option size.*particles, generations"):
        fl.reconfigure(net, "swarm", size=3)
