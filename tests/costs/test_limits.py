"""Limits by element, and breaches that are excused, against a plain count over every state."""

import numpy as np
import pandas as pd
import pytest
from support import brute_force_states, random_network, random_profiles, with_own_limits

import feeder_lib as fl

EXCUSING = fl.Limits(excuse_existing=True)


def outside(net, state, most=100):
    """The elements that pass their own limits or the default ones, with their figures."""
    flow, buses, branches = fl.power_flow(net, state), net.buses, net.branches
    vm, loading = flow.buses["vm_pu"], flow.branches["loading_percent"]
    low, high = np.fmax(buses["v_min_pu"], 0.9), np.fmin(buses["v_max_pu"], 1.1)
    over = {
        "v_min_pu": vm[vm.to_numpy() < low.to_numpy()],
        "v_max_pu": vm[vm.to_numpy() > high.to_numpy()],
        "loading_percent": loading[
            loading.to_numpy() > np.fmin(branches["max_loading_percent"], most).to_numpy()
        ],
    }
    return {(k, name): value for name, values in over.items() for k, value in values.items()}


@pytest.mark.parametrize("seed", range(12))
def test_the_best_state_keeps_every_limit_that_can_be_kept(seed):
    net = with_own_limits(random_network(seed, 8, 2, ratings=True, transformers=True), seed)
    states = {state: outside(net, state, 90) for state in brute_force_states(net)}
    best = fl.reconfigure(net, limits=fl.Limits(max_loading_percent=90, excuse_existing=True))
    listed = {(row.element, row.quantity): row.value for row in best.breaches.itertuples()}
    assert listed == pytest.approx(states[best.open_switches])
    if clean := [state for state, breaches in states.items() if not breaches]:
        assert not listed
        assert best.loss_kw == pytest.approx(min(fl.power_flow(net, s).loss_kw for s in clean))
    room = {"v_min_pu": -0.001, "v_max_pu": 0.001, "loading_percent": 0.5}
    for (element, quantity), value in listed.items():
        assert (value - states[net.open_switches][element, quantity]) / room[quantity] <= 1


def overloaded():
    """Two overloads: switching relieves branch 7, and nothing relieves branch 1."""
    net = fl.read_network("baranwu33")
    rating = net.branches["branch"].map({1: 150, 7: 30})
    return net.replace(branches=net.branches.assign(i_max_a=rating))


def test_the_error_names_the_option():
    with pytest.raises(fl.InfeasibleError, match=r"branch 1 carries .*excuse_existing=True"):
        fl.reconfigure(overloaded())


@pytest.mark.parametrize("method", ["auto", "swarm", "exchange", "shift", "node_power"])
def test_only_what_no_switching_cures_is_excused(method):
    net = overloaded()
    assert (fl.power_flow(net).branches["loading_percent"][[1, 7]] > 100).all()
    best = fl.reconfigure(net, method, limits=EXCUSING)
    assert best.breaches[["element", "quantity", "limit"]].to_numpy().tolist() == [
        [1, "loading_percent", 100]
    ]
    assert best.assumptions[-1].startswith("Still outside the limits: branch 1 carries")


def test_a_files_own_limits_are_always_excused_and_can_be_ignored():
    plain = fl.read_network("baranwu33")
    net = plain.replace(buses=plain.buses.assign(v_min_pu=plain.buses["bus"].map({2: 0.999})))
    assert fl.reconfigure(net).breaches["element"].tolist() == [2]
    assert fl.reconfigure(net, limits=fl.Limits(from_file=False)).breaches.empty


@pytest.mark.parametrize("method", ["exact", "search", "paper", "levels"])
def test_a_schedule_lists_when_and_how_long(method):
    net, days = random_network(4, 7, 2), random_profiles(4)
    spur = {"branch": [50], "from_bus": 0, "to_bus": 50, "r_ohm": 0.1, "x_ohm": 0.1, "closed": 1}
    end = {"bus": [50], "source": 0, "base_kv": 11.0, "p_kw": 400, "customer_class": "commercial"}
    net = net.replace(
        buses=pd.concat([net.buses, pd.DataFrame(end)]),
        branches=pd.concat([net.branches, pd.DataFrame(spur).assign(i_max_a=10)]),
    )
    loading = fl.power_flow_series(net, days).steps["loading_percent"]
    (row,) = fl.schedule(net, days, fl.Prices(), "day", method, 0, EXCUSING).breaches.itertuples()
    assert (row.element, row.time, row.hours) == (50, loading.idxmax(), 6 * (loading > 100).sum())
    assert row.value == pytest.approx(loading.max())


def test_each_end_and_each_switch_has_its_own_rating():
    buses = pd.DataFrame({"bus": [1, 2], "source": [1, 0], "base_kv": [110, 20], "p_kw": [0, 9000]})
    row = {"branch": ["T"], "from_bus": 1, "to_bus": 2, "r_ohm": 0.0, "x_ohm": 0.0, "closed": 1}
    net = fl.Network(
        buses, pd.DataFrame(row).assign(ratio=0.9, i_max_a=288.675, i_max_from_a=52.486)
    )
    assert fl.power_flow(net).branches["loading_percent"]["T"] == pytest.approx(90, abs=0.01)
    with pytest.raises(fl.InfeasibleError, match="limit of 85%"):
        fl.reconfigure(net, limits=fl.Limits(v_max_pu=1.2, max_loading_percent=85))
    weak = net.replace(branches=net.branches.assign(switch_i_max_a=144.3375))
    assert fl.reconfigure(weak, limits=fl.Limits(v_max_pu=1.2)).breaches["limit"].tolist() == [50]


def test_the_demand_charge_falls_at_the_peak_of_the_load_not_of_the_net():
    net = random_network(0, generation=True)
    factors = dict.fromkeys(("residential", "commercial", "industrial"), (1.0, 0.9))
    times = pd.date_range("2030-01-01", periods=2, freq="h")
    day = fl.Profiles(pd.DataFrame(factors | {"solar": (1.0, 0.0)}, times))
    totals = fl.load_series(net, day)
    assert (totals["load_kw"] - totals["generation_kw"]).idxmax() == times[1]
    best = fl.reconfigure(net, profiles=day, prices=fl.Prices(0, demand_per_kw_year=8760 / 2))
    loss_kw = fl.power_flow_series(net, day, best.open_switches).loss_kw
    assert best.loss_cost == pytest.approx(loss_kw.iloc[0])


@pytest.mark.parametrize("wrong", [{"max_loading_percent": 0.8}, {"from_file": "no"}])
def test_wrong_limits_are_named(wrong):
    with pytest.raises(fl.InputError, match=next(iter(wrong))):
        fl.Limits(**wrong)
