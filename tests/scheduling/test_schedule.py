from dataclasses import replace
from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest
from pandapower.networks import mv_oberrhein
from support import OUTAGE_PRICES, brute_force_states, random_network, random_profiles, study_prices

import feeder_lib as fl
from feeder_lib.costs import Objective
from feeder_lib.scheduling import dp
from feeder_lib.scheduling.study import Study
from feeder_lib.topology import Tree, exchanges, list_states


@pytest.fixture(scope="module")
def study33():
    return fl.read_network("study33"), fl.read_profiles("study33")


def runs(result):
    states = pd.Series(map(str, result.open_switches))
    return [
        (run.iloc[0], len(run)) for _, run in states.groupby((states != states.shift()).cumsum())
    ]


A, B, C = "7 9 14 36 37", "6 9 14 36 37", "7 9 14 28 36"


@pytest.mark.parametrize(
    ("period", "price", "costs", "states"),
    [
        ("week", 50.75, (17_414.45, 11_100.76, 0, 28_515.21), [(A, 52)]),
        ("week", 5, (17_472.04, 10_916.93, 30, 28_418.97), [(A, 18), (B, 22), (A, 4), (C, 8)]),
        ("day", 5, (17_479.05, 10_908.26, 30, 28_417.31), [(A, 126), (B, 156), (A, 24), (C, 58)]),
    ],
)
def test_the_optima_of_study33_to_the_cent(study33, period, price, costs, states):
    result = fl.schedule(*study33, study_prices(price), period)
    table = result.strategies.iloc[:, :4].round(2)
    assert tuple(table.loc["schedule"]) == costs
    assert tuple(table.loc["as filed"]) == (22_835.81, 11_110.55, 0, 33_946.36)
    assert table.loc["best fixed", "total_cost"] == 28_515.21
    assert (result.method, result.gap, runs(result)) == ("exact", 0, states)
    assert round(result.total_cost, 2) == round(result.lower_bound, 2) == costs[3]


def daily_costs(net, profiles, prices, limits, state, **outage_options):
    """A state's cost on each day, through the single-state functions alone."""
    try:
        steps = fl.power_flow_series(net, profiles, state).steps
    except fl.ConvergenceError:
        pytest.skip("the random study is overloaded")
    outside = (steps["v_min_pu"] < limits.v_min_pu) | (steps["v_max_pu"] > limits.v_max_pu)
    loss = steps["loss_kw"] * np.array(prices.energy_per_kwh) * profiles.step_h
    loss = loss.mask(outside | (steps["loading_percent"] > 100), np.inf).resample("D").sum()
    days = (profiles.between(day, day + pd.Timedelta(days=1)) for day in loss.index)
    outages = (
        fl.assess_reliability(net, state, prices=prices, profiles=day, **outage_options)
        for day in days
    )
    return loss.to_numpy() + [outage.cost for outage in outages]


def brute_force(states, costs, price, start=None, max_operations=None, min_hold_h=0, hours=24):
    """The least cost over every sequence of states; `costs` is [period, state]."""
    best = np.inf
    for rows in product(range(len(states)), repeat=len(costs)):
        path = [states[row] for row in rows]
        moved = [a ^ b for a, b in pairwise([path[0] if start is None else start, *path])]
        changes = [period for period, switches in enumerate(moved) if switches]
        if max_operations is not None and sum(map(len, moved)) > max_operations:
            continue
        if all((b - a) * hours >= min_hold_h for a, b in pairwise(changes)):
            switching = sum(price(switch) for switches in moved for switch in switches)
            best = min(best, sum(costs[p][row] for p, row in enumerate(rows)) + switching)
    return best


def random_rules(rng, states):
    return {
        "start": states[rng.integers(len(states))] if rng.random() < 0.6 else None,
        "max_operations": [None, None, 0, 2, 3, 4, 6][rng.integers(7)],
        "min_hold_h": [0, 0, 24, 30, 72][rng.integers(5)],
    }


@pytest.mark.parametrize("seed", range(24))
def test_exact_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    features = ("generation", "shunts", "transformers", "ratings", "devices", "locked")
    chosen = {name: rng.random() < 0.5 for name in features}
    net, profiles = random_network(seed, 6, 2, 1 + seed % 2, **chosen), random_profiles(seed)
    states = brute_force_states(net)
    own = {switch: rng.uniform(0, 0.5) for switch in (1, 2, 3)}
    energy = rng.uniform(-0.05 if seed % 4 == 0 else 0.02, 0.3, len(profiles))
    prices = fl.Prices(energy, rng.choice([0, 0.1, 1]), OUTAGE_PRICES, switching_by_switch=own)
    limits, rules = (
        fl.Limits(rng.uniform(0.94, 0.985), rng.uniform(1.02, 1.06)),
        random_rules(rng, states),
    )
    engine = {"transfer": seed % 3 > 0, "outages": fl.OutageModel(loading_share=0.5 * (seed % 2))}
    costs = np.array(
        [daily_costs(net, profiles, prices, limits, state, **engine) for state in states]
    ).T
    expected = brute_force(states, costs, lambda switch: own.get(switch, prices.switching), **rules)
    for method in ("exact", "search", "paper", "levels"):
        quick = {"particles": 12, "generations": 4} if method in ("paper", "levels") else {}
        try:
            result = fl.schedule(
                net, profiles, prices, "day", method, seed, limits, **rules, **engine, **quick
            )
        except fl.InfeasibleError:
            assert expected == np.inf or quick
            continue
        assert result.strategies.loc["schedule", "admissible"]
        assert result.total_cost >= expected - 1e-7
        assert result.lower_bound is None or result.lower_bound <= expected + 1e-7
        if method == "exact":
            assert (result.total_cost, result.gap) == (pytest.approx(expected), 0)
            at_will = result.strategies.loc["switching at will", ["loss_cost", "interruption_cost"]]
            assert at_will.sum() == pytest.approx(costs.min(axis=1).sum())
        fixed = result.strategies.loc["best fixed"]
        if method != "levels" and fixed["admissible"]:
            assert result.total_cost <= fixed["total_cost"] + 1e-7


@pytest.mark.parametrize("seed", range(40))
def test_both_graphs_give_the_brute_force_path_under_any_rules(seed):
    rng = np.random.default_rng(seed)
    net = random_network(seed, 7, 3)
    every = list_states(net._grid)
    states = every[rng.choice(len(every), min(5, len(every)), replace=False)]
    names = [net._grid.switches(state) for state in states]
    own, rules = dict(enumerate(rng.uniform(0, 0.2, 9), 1)), random_rules(rng, names)
    objective = Objective(net, random_profiles(seed, days=5), fl.Prices(switching_by_switch=own))
    study = Study.of(objective, "day", **rules)
    costs = np.where(
        rng.random((5, len(states))) < 0.15, np.inf, rng.uniform(0, 2, (5, len(states)))
    )
    expected = brute_force(names, costs, own.get, **rules)
    for graph in (None, dp.pair_graph(study, states), dp.subset_graph(study, states)):
        rows = dp.best_path(study, states, costs, graph)
        assert (rows is None) == (expected == np.inf)
        if rows is not None:
            assert study.allows(states[rows])
            total = costs[np.arange(5), rows].sum() + study.switching(states[rows])[1].sum()
            assert total == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(4))
def test_independent_parts_add_up(seed):
    one, two = random_network(seed, devices=seed % 2), random_network(seed + 9, devices=seed % 2)
    shifted = {"from_bus": lambda t: t["from_bus"].where(t["from_bus"] == 0, t["from_bus"] + 50)}
    shifted["to_bus"] = lambda t: t["to_bus"].where(t["to_bus"] == 0, t["to_bus"] + 50)
    buses = pd.concat([one.buses, two.buses.iloc[1:].eval("bus = bus + 50")])
    net = fl.Network(
        buses,
        pd.concat([one.branches, two.branches.assign(**shifted).eval("branch = branch + 50")]),
    )
    arguments = net, random_profiles(seed), study_prices(0.2), "day", "exact"
    apart = fl.schedule(*arguments, start=net.open_switches, transfer=True)
    whole = fl.schedule(*arguments, start=net.open_switches, transfer=True, max_operations=1000)
    assert (apart.total_cost, apart.gap) == (pytest.approx(whole.total_cost), 0)
    assert seed % 2 or "independent parts" in apart.proof
    pd.testing.assert_frame_equal(apart.strategies.iloc[:2, :4], whole.strategies.iloc[:2, :4])


def test_a_source_that_feeds_nothing_still_has_limits():
    net = random_network(5)  # it has two parts
    spare = pd.DataFrame({"bus": [99], "source": 1, "base_kv": 11.0, "vm_pu": 1.2})
    with pytest.raises(fl.InfeasibleError, match=r"bus 99 is 1\.2"):
        fl.schedule(
            net.replace(buses=pd.concat([net.buses, spare])), random_profiles(5), study_prices()
        )


def test_the_cap_is_for_each_year():
    net, times = random_network(2), pd.date_range("2030-01-01", periods=730, freq="D")
    levels = random_profiles(0, days=25, step_h=24).table.to_numpy()[
        times.month + 12 * (times.year - 2030)
    ]
    years = fl.Profiles(pd.DataFrame(levels, times, list(random_profiles(0).names)))
    result = fl.schedule(net, years, study_prices(0), "month", max_operations=4)
    assert result.periods.groupby(result.periods["start"].dt.year)["operations"].sum().tolist() == [
        4,
        4,
    ]


@pytest.mark.parametrize("method", ["exact", "search"])
def test_the_plan_reaches_each_state_without_dropping_anybody(method):
    net, profiles = random_network(5, 14, 4, ratings=False), random_profiles(5, days=8)
    result = fl.schedule(net, profiles, study_prices(0.05), "day", method, start=net.open_switches)
    state = set(net.open_switches)
    for period, target in enumerate(result.open_switches):
        for row in result.plan[result.plan["period"] == period].itertuples():
            assert row.open in fl.loops(net, state)[row.close]
            assert row.time == result.periods["start"][period]
            state = state - {row.close} | {row.open}
        assert state == target
    assert len(result.plan) * 2 == result.operations > 4
    assert result.plan["switching_cost"].sum() == pytest.approx(result.switching_cost)


def test_locked_switches_stay_as_filed(study33):
    net, year = study33
    locked = net.with_locked([7, 9, 33, 36])
    for method in ("exact", "search", "levels"):
        result = fl.schedule(
            locked, year.between("2016-01-01", "2016-01-15"), study_prices(1), method=method
        )
        assert all({33, 36} <= state and not {7, 9} & state for state in result.open_switches)
    with pytest.raises(fl.InputError, match="moves branch 7, 33, which is locked"):
        fl.schedule(locked, year, study_prices(), start=[7, 34, 35, 36, 37])


def test_weights_multiply_the_three_costs():
    net, profiles = random_network(5), random_profiles(5)
    weighted = study_prices(0.1, loss_weight=2, interruption_weight=3, switching_weight=0.5)
    scaled = fl.Prices(
        0.065625 * 2, 0.05, {name: 3 * price for name, price in OUTAGE_PRICES.items()}
    )
    first, second = (fl.schedule(net, profiles, prices, "day") for prices in (weighted, scaled))
    pd.testing.assert_frame_equal(first.periods, second.periods)


def test_energy_prices_by_time_hold_until_the_next():
    net, profiles = random_network(5), random_profiles(5)
    by_day = pd.Series([0.1, 0.4, 0.2, 0.3], pd.date_range("2030-01-01", periods=4))
    by_hour = by_day.reindex(pd.date_range("2030-01-01", periods=96, freq="h")).ffill()
    forms = by_day, by_hour + np.tile([0.01, -0.01], 48), by_day.repeat(4).tolist()
    costs = [fl.schedule(net, profiles, fl.Prices(form), "day").total_cost for form in forms]
    assert costs == pytest.approx([costs[2]] * 3)
    for form, message in ((by_day[:2], "Give prices for all"), ([0.1, 0.2], "2 prices")):
        with pytest.raises(fl.InputError, match=message):
            fl.schedule(net, profiles, fl.Prices(form))


def test_levels_are_cut_where_the_load_has_moved():
    net = random_network(5)
    load = [1.0, 1.04, 1.08, 1.12, 1.0, 0.99, 0.77]  # the mean is 1
    times = pd.date_range("2030-01-01", periods=7)
    profiles = fl.Profiles(pd.DataFrame(dict.fromkeys(OUTAGE_PRICES, load), times))
    result = fl.schedule(net, profiles, study_prices(1), "day", "levels", load_step=0.1)
    assert result.periods["level"].tolist() == [1, 1, 1, 2, 3, 3, 4]
    assert result.lower_bound is None


def test_search_is_near_exact_and_its_bound_below_it(study33):
    result = fl.schedule(*study33, study_prices(5), method="search")
    assert result.lower_bound < 28_418.96 < result.total_cost < 28_418.97 * 1.0005
    assert "Not proved" in result.proof


def test_search_finds_a_season_whose_best_state_is_four_exchanges_away(study33):
    net = fl.read_network(mv_oberrhein()).with_stand_ins()
    lines = (23, 30, 48, 88, 108, 188), (1, 45, 65, 68, 108, 188)
    two = [[f"line_{number}" for number in state] for state in lines]
    both = fl.steps.period_costs(net, study33[1], study_prices(5), two).schedule()
    assert both.total_cost < both.strategies.loc["best fixed", "total_cost"] - 300
    assert (
        fl.schedule(net, study33[1], study_prices(5), budget=0).total_cost
        <= both.total_cost + 0.005
    )


def test_search_reaches_the_limits_under_a_tight_cap(study33):
    net = fl.read_network("zhang118").with_stand_ins()  # as filed, its voltage falls to 0.869 pu
    day = fl.Profiles(study33[1].table[:2] * 0 + 1)
    result = fl.schedule(
        net, day, study_prices(), "hour", start=net.open_switches, max_operations=4
    )
    assert result.operations <= 4 and result.periods["v_min_pu"].min() >= 0.9


def test_auto_searches_where_states_cannot_be_listed(study33):
    net, weeks = (
        fl.read_network("das70").with_stand_ins(),
        study33[1].between("2016-01-01", "2016-01-22"),
    )
    result = fl.schedule(net, weeks, study_prices(1))
    assert result.method == "search" and result.gap > 0
    assert result.total_cost <= result.strategies.loc["best fixed", "total_cost"]
    assert any("Stand-in classes" in note for note in result.assumptions)
    with pytest.raises(fl.InputError, match="383,204,016"):
        fl.schedule(net, weeks, study_prices(1), method="exact")


@pytest.mark.parametrize("method", ["exact", "search", "paper", "levels"])
def test_a_period_that_nothing_can_serve_is_named(method):
    net, table = random_network(5), random_profiles(5).table
    table.loc["2030-01-03 06:00"] = 8
    with pytest.raises(
        fl.InfeasibleError, match=r"from 2030-01-03.*v_min_pu = 0.95 at 2030-01-03 06"
    ):
        fl.schedule(net, fl.Profiles(table), study_prices(), "day", method, limits=fl.Limits(0.95))
    table.loc["2030-01-03 06:00"] = 800
    with pytest.raises(fl.ConvergenceError, match="not converge at 2030-01-03 06:00"):
        fl.schedule(net, fl.Profiles(table), study_prices(), "day", method)


@pytest.mark.parametrize("method", ["auto", "exact", "search", "paper", "levels"])
def test_a_network_without_ties_has_one_schedule(method):
    result = fl.schedule(
        random_network(1, ties=0), random_profiles(1), study_prices(), "day", method
    )
    assert result.open_switches == (frozenset(),) * 4 and result.plan.empty
    assert result.total_cost == result.strategies.loc["as filed", "total_cost"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "best"}, "auto, exact, search, paper, levels"),
        ({"period": "fortnight"}, "hour, day, week, month, season"),
        ({"period": ["2031-06-01"]}, "No period can start on 2031-06-01"),
        ({"method": "paper", "budjet": 3}, "no option budjet.*budget"),
        ({"max_operations": -1}, "max_operations"),
        ({"prices": replace(study_prices(), switching_by_switch={"S9": 1})}, "no branch S9"),
        ({"prices": None}, "needs profiles and prices"),
    ],
)
def test_bad_arguments_are_explained(options, message):
    with pytest.raises(fl.InputError, match=message):
        fl.schedule(random_network(1), random_profiles(1), **{"prices": study_prices()} | options)


def test_a_few_states_that_differ_in_many_switches_are_compared_in_pairs():
    net, rng = fl.read_network("mantovani136"), np.random.default_rng(0)
    states = [net._state(None)]
    for _ in range(300):
        states.append(exchanges(states[-1], rng.choice(Tree(net._grid, states[-1]).moves()))[0])
    states = np.unique(states, axis=0)
    days = random_profiles(0, days=3)
    days = fl.Profiles(days.table.iloc[:, :1])
    study = Study.of(Objective(net, days, fl.Prices(switching=0.01)), "day")
    costs = rng.uniform(0, 1, (3, len(states)))
    assert dp.subset_graph(study, states, len(states) ** 2) is None
    assert (dp.chooser(study, states)(costs) == dp.best_path(study, states, costs)).all()
