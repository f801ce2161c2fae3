"""Switching plans, replayed in pandapower and held against a search of every order."""

from functools import cache
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from support import brute_force_states, newton, random_network, random_profiles

import feeder_lib as fl
from feeder_lib.search.order import checks, search

ORDER = Path(__file__).parents[1] / "cases" / "order"


def states_of(plan):
    state = set(plan.start)
    for row in plan.steps.itertuples():
        state ^= {row.branch}
        assert (row.branch in state) == (row.action == "open")
        yield row, frozenset(state)
    assert state == plan.open_switches


def test_the_order_that_overloads_nothing_is_chosen():
    net = fl.read_network(ORDER)
    plan = fl.switching_plan(net, fl.reconfigure(net).open_switches)
    assert plan.safe and plan.open_first is None and "nobody is interrupted" in plan.verdict
    assert plan.steps["branch"].tolist() == ["t2", "b2", "t1", "a2"]
    assert plan.steps["loading_percent"].max() == pytest.approx(90.2, abs=0.05)
    assert "protection" in plan.assumptions[-1]
    for row, state in states_of(plan):
        buses, branches = newton(net, state)
        assert row.v_min_pu == pytest.approx(buses["vm_pu"].min(), abs=1e-9)
        if row.action == "close":
            i = [each for each in net.branches["branch"] if each not in state].index(row.branch)
            at = (
                net.buses["bus"]
                .tolist()
                .index(net.branches.set_index("branch").from_bus[row.branch])
            )
            kva = np.hypot(*branches.iloc[i, :2])
            assert row.loop_current_a == pytest.approx(kva / buses["vm_pu"][at] / 11 / 3**0.5)


def test_a_schedules_plan_takes_that_order_with_true_figures():
    net = fl.read_network(ORDER)
    day = fl.Profiles(pd.DataFrame({"all": [1.0, 0.5]}, pd.date_range("2030", periods=2, freq="h")))
    plan = fl.schedule(net, day, fl.Prices(), "day").plan
    assert plan[["close", "open"]].to_numpy().tolist() == [["t2", "b2"], ["t1", "a2"]]
    assert plan["loading_percent"].tolist() == pytest.approx([90.2, 84.9], abs=0.05)
    assert plan["safe"].all() and (plan["loop_current_a"] > 0).all()


def tight(seed):
    """A network with a start and a target that both just keep its ratings."""
    net = random_network(seed, 7, 3, sources=1 + seed % 2, generation=seed % 3 == 0)
    states = brute_force_states(net)
    target = states[np.random.default_rng(seed).integers(len(states))]
    amperes = np.maximum(
        *(fl.power_flow(net, s).branches["i_a"].to_numpy() for s in (None, target))
    )
    rating = np.maximum(amperes * 1.05, 0.5 * amperes.max())
    return net.replace(branches=net.branches.assign(i_max_a=rating)), states, target


@pytest.mark.parametrize("seed", range(16))
def test_a_safe_order_is_found_whenever_there_is_one(seed):
    net, states, target = tight(seed)

    @cache
    def within(state):
        flow = fl.power_flow(net, state, meshed=True)
        return flow.branches["loading_percent"].max() <= 100 and flow.v_min_pu >= 0.8

    graph = nx.Graph((s, s - {tie}) for s in states for tie in s)
    plan = fl.switching_plan(net, target, limits=fl.Limits(0.8, 1.2))
    assert plan.safe == all(within(state) for _, state in states_of(plan))
    if not plan.safe:
        assert not nx.has_path(nx.subgraph_view(graph, filter_node=within), plan.start, target)
        assert "No safe order exists. Step" in plan.verdict


def pair():
    """Two sources whose voltages differ, so that a loop between them carries a large current."""
    buses = {"bus": list("ABMN"), "source": [1, 1, 0, 0], "vm_pu": [1.0, 1.012, 1, 1]}
    buses = pd.DataFrame(buses).assign(base_kv=11, p_kw=[0, 0, 300, 1000])
    ends = {"branch": ["a", "b", "tie"], "from_bus": list("ABM"), "to_bus": list("MNN")}
    branches = pd.DataFrame(ends).assign(r_ohm=[0.1, 0.1, 0.1], x_ohm=0.1, closed=[1, 1, 0])
    return fl.Network(buses, branches.assign(i_max_a=[400, 205, 400]))


def test_without_a_safe_order_the_hours_and_opening_first_are_offered():
    times = pd.date_range("2030-01-01", periods=48, freq="h")
    days = fl.Profiles(
        pd.DataFrame({"all": np.where(times.hour.isin(range(7, 22)), 1, 0.3)}, times)
    )
    plan = fl.switching_plan(pair(), ["a"], profiles=days)
    assert not plan.safe and plan.steps["safe"].tolist() == [False, True]
    assert "Step 1 (close tie)" in plan.verdict and "Loads branch b to" in plan.verdict
    assert "18 of 48 hours, and on every day from 22:00 to 07:00" in plan.verdict
    loading = fl.power_flow_series(pair(), days, [], meshed=True).steps["loading_percent"]
    assert plan.safe_times.tolist() == (loading <= 100).tolist()
    assert plan.open_first["action"].tolist() == ["open", "close"]
    assert plan.interrupted_kw == 300 and "equal angles" in " ".join(plan.assumptions)


def test_no_loop_is_closed_across_a_phase_shift():
    net = pair()
    net = net.replace(buses=net.buses.assign(va_degree=[0, 30, 0, 0]))
    plan = fl.switching_plan(net, ["a"])
    assert plan.steps["action"].tolist() == ["open", "close"] and not plan.safe
    assert "out of phase" in plan.verdict and plan.interrupted_kw == 300


def test_a_target_outside_the_limits_is_called_so():
    plan = fl.switching_plan(fl.read_network(ORDER), ["a2", "t2"])
    assert not plan.safe and plan.open_first is None
    assert "itself outside" in plan.verdict and "b1 to 158.2%" in plan.verdict


def test_a_breach_of_the_start_may_stay_but_not_grow():
    net = fl.read_network(ORDER)
    net = net.replace(branches=net.branches.assign(i_max_a=[100, 120, 120, 120, 120, 120, 120]))
    plan = fl.switching_plan(net, ["a2", "b2"])
    assert plan.safe and plan.steps["loading_percent"][0] > 108 and "already" in plan.verdict
    worse = fl.switching_plan(net.replace(branches=net.branches.assign(switchable=1)), ["b1", "b2"])
    assert not worse.safe and "branch a1" in worse.verdict


@pytest.mark.parametrize("opened", [[], [33, 35], [7, 33, 34, 35, 36, 37]])
def test_a_plan_sets_out_from_a_meshed_or_dark_state(opened):
    net = fl.read_network("baranwu33").with_open(opened)
    plan = fl.switching_plan(net, [7, 9, 14, 32, 37])
    assert plan.safe and plan.operations == len(set(opened) ^ plan.open_switches)
    for row, state in states_of(plan):
        assert row.v_min_pu == pytest.approx(fl.power_flow(net, state, meshed=True).v_min_pu)


def test_each_switch_is_named_and_a_tie_that_is_open_twice_takes_two_rows():
    net = pair()
    names = {"switch_from": ["a1", "b1", "t1"], "switch_to": ["", "b2", "t2"], "b_us": 300}
    net = net.replace(branches=net.branches.assign(**names, i_max_a=400))
    steps = fl.switching_plan(net, ["a"]).steps
    assert steps[["action", "switch", "at_bus"]].to_numpy().tolist() == [
        ["close", "t1", "M"],
        ["close", "t2", "N"],
        ["open", "a1", "A"],
    ]
    hanging = net.replace(branches=net.branches.assign(open_end=["from", "to", "to"]))
    assert steps["v_min_pu"][0] == pytest.approx(fl.power_flow(hanging).v_min_pu, abs=1e-12)
    assert steps["place"][2] == "at A, toward M"


def test_screening_and_solving_single_feeders_change_no_figure(monkeypatch):
    net, days = random_network(5, 24, 5, 3, generation=True, ratings=True), random_profiles(5, 10)
    limits = fl.Limits(0.8, 1.2, 400)
    target = fl.reconfigure(net, "exchange", limits=limits).open_switches
    monkeypatch.setattr(search, "_FEW_CELLS", 0)
    monkeypatch.setattr(checks, "_WORTH_A_PART", 0)
    plan = fl.switching_plan(net, target, profiles=days, limits=limits)
    assert plan.operations >= 4
    for row, state in states_of(plan):
        steps = fl.power_flow_series(net, days, state, meshed=True).steps
        expected = steps["v_min_pu"].min(), steps["v_max_pu"].max(), steps["loading_percent"].max()
        assert (row.v_min_pu, row.v_max_pu, row.loading_percent) == pytest.approx(expected, 1e-5)


def test_nothing_to_do_and_wrong_targets(tmp_path):
    net = fl.read_network(ORDER)
    idle = fl.switching_plan(net, net.open_switches)
    assert idle.safe and idle.steps.empty and idle.verdict == "No switch has to move."
    with pytest.raises(fl.InputError, match="not radial"):
        fl.switching_plan(net, ["a2"])
    with pytest.raises(fl.InputError, match="a1, which is locked"):
        fl.switching_plan(net, ["a1", "t2"])
    fl.write_result(plan := fl.switching_plan(pair(), ["a"]), tmp_path / "plan.xlsx")
    assert fl.read_result(tmp_path / "plan.xlsx").steps["note"].tolist() == list(plan.steps["note"])
