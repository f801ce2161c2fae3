import numpy as np
import pandas as pd
import pytest
from plain_outages import waits
from support import OUTAGE_PRICES, external, random_network, random_profiles, study_prices

import feeder_lib as fl
from feeder_lib.costs import Objective


@pytest.mark.parametrize(
    ("name", "transfer", "saifi", "saidi_h", "eens_kwh"),
    [
        ("rbts_bus2", True, 0.24821, 3.61259, 37_745.7),
        ("rbts_bus2", False, 0.24821, 3.73209, 40_775.3),
        ("rbts_bus4", True, 0.29966, 3.46525, 54_293.3),
        ("rbts_bus4", False, 0.29966, 3.99594, 67_248.4),
    ],
)
def test_rbts_indices(name, transfer, saifi, saidi_h, eens_kwh):
    result = fl.assess_reliability(fl.read_network(external(name)), transfer=transfer)
    assert (result.saifi, result.saidi_h) == pytest.approx((saifi, saidi_h), abs=1e-5)
    assert result.eens_kwh == pytest.approx(eens_kwh, abs=0.06)
    assert result.caidi_h == pytest.approx(saidi_h / saifi, rel=1e-4)
    assert result.asai == pytest.approx(1 - saidi_h / 8760)


def test_rbts_bus2_load_points():
    folder = external("rbts_bus2")
    printed = pd.read_csv(folder / "published_load_points.csv", index_col=0)
    ours = fl.assess_reliability(fl.read_network(folder), transfer=True).buses.loc[printed.index]
    np.testing.assert_allclose(ours["failures_per_year"], printed["lambda_per_year"], atol=1.1e-3)
    np.testing.assert_allclose(ours["unavailability_h"], printed["u_h_per_year"], atol=1.1e-2)
    np.testing.assert_allclose(ours["duration_h"], printed["r_h"], rtol=5e-3)


def case(seed):
    """A network with some mix of devices and limits, and one of its states."""
    rng = np.random.default_rng(seed)
    net = random_network(
        seed,
        buses=12,
        ties=4,
        sources=1 + seed % 2,
        devices=seed % 5 > 0,
        ratings=seed % 3 == 1,
        locked=seed % 4 == 0,
        generation=seed % 7 == 0,
    )
    if seed % 3 == 2 or seed % 6 == 1:
        branches = net.branches
        net = net.replace(
            branches=branches.assign(transfer_kw=rng.uniform(200, 1800, len(branches)))
        )
    states = fl.radial_states(net)
    return net, states[rng.integers(len(states))]


def rates(net):
    return net.branches.set_index("branch").eval("failures_per_km_year * length_km")


@pytest.mark.parametrize("transfer", [False, True])
@pytest.mark.parametrize("seed", range(45))
def test_the_engine_agrees_with_a_plain_count(seed, transfer):
    net, state = case(seed)
    prices = fl.Prices(outage_per_kw=2.0, outage_curves={"industrial": {1: 9, 4: 15, 6: 40}})
    result = fl.assess_reliability(net, state, transfer, prices=prices)
    buses, rate = net.buses.set_index("bus"), rates(net)
    by_bus, by_branch = np.zeros((len(buses), 3)), dict.fromkeys(rate.index, 0.0)
    for branch, waiting in waits(net, state, transfer):
        for bus, hours in waiting.items():
            curve = np.interp(hours, [0, 1, 4, 6, 106], [0, 9, 15, 40, 1290])
            damage = 2 + curve * (buses["customer_class"][bus] == "industrial")
            cost = rate[branch] * damage * max(buses["p_kw"][bus], 0)
            by_bus[bus] += rate[branch], rate[branch] * hours, cost
            by_branch[branch] += cost
    columns = ["failures_per_year", "unavailability_h", "cost"]
    np.testing.assert_allclose(result.buses[columns], by_bus, atol=1e-9)
    np.testing.assert_allclose(result.branches["cost"], list(by_branch.values()), atol=1e-9)
    assert result.saidi_h == pytest.approx(np.average(by_bus[:, 1], weights=buses["customers"]))
    for index in ("saifi", "saidi_h", "eens_kwh", "cost"):
        assert result.branches[index].sum() == pytest.approx(getattr(result, index))
    searched = Objective(net, prices=prices, transfer=transfer)(net._state(state))
    assert searched.interruption[0] == pytest.approx(result.cost)


@pytest.mark.parametrize("seed", range(12))
def test_swapping_ends_and_reordering_rows_changes_nothing(seed):
    net, state = case(seed)
    branches, rng = net.branches, np.random.default_rng(seed)
    swap = rng.random(len(branches)) < 0.5
    for pair in (["from_bus", "to_bus"], ["device_from", "device_to"]):
        if pair[0] in branches:
            branches.loc[swap, pair] = branches.loc[swap, pair[::-1]].to_numpy()
    other = fl.Network(
        *(table.sample(frac=1, random_state=seed) for table in (net.buses, branches))
    )
    variation = [{"customer_class": "residential", "end": 2, "failure_rate": 3, "repair_time": 2}]
    options = {
        "prices": study_prices(),
        "profiles": random_profiles(seed),
        "outages": fl.OutageModel(loading_share=0.5, variation=variation),
    }
    first, second = (fl.assess_reliability(each, state, True, **options) for each in (net, other))
    for name, table in first.tables().items():
        pd.testing.assert_frame_equal(
            table.sort_index(), second.tables()[name].sort_index(), atol=1e-9
        )


@pytest.mark.parametrize("seed", [1, 2, 3, 7])
def test_a_day_costs_its_share_of_the_year_at_its_peak(seed):
    (net, state), profiles = case(seed), random_profiles(seed)
    loads, rate, expected = net.loads.query("p_kw > 0").set_index("bus"), rates(net), 0.0
    for _, peaks in profiles.table.resample("D").max().iterrows():
        peak = {b: complex(r.p_kw, r.q_kvar) * peaks[r.customer_class] for b, r in loads.iterrows()}
        for branch, waiting in waits(net, state, True, peak):
            for bus in waiting.keys() & peak.keys():
                damage = OUTAGE_PRICES[loads["customer_class"][bus]] * waiting[bus]
                expected += rate[branch] * 24 / 8760 * peak[bus].real * damage
    result = fl.assess_reliability(net, state, True, prices=study_prices(), profiles=profiles)
    assert result.cost == pytest.approx(expected)
    objective = Objective(net, profiles, study_prices(), transfer=True)
    for edges in ([0, 16], [0, 1, 6, 7, 16], range(17)):
        table = objective.table(net._state(state)[None], np.array(edges))
        assert table.interruption.sum() == pytest.approx(expected)


def line(**branch_columns):
    """A source and two loads in a row: branch a fails once a year for 4 h, b twice for 10 h."""
    buses = {"bus": [0, 1, 2], "source": [1, 0, 0], "base_kv": 11, "p_kw": [0, 100, 50]}
    branches = {"branch": ["a", "b"], "from_bus": [0, 1], "to_bus": [1, 2], "closed": 1}
    data = {"r_ohm": 1, "x_ohm": 1, "failures_per_year": [1, 2], "repair_h": [4, 10]}
    return fl.Network(
        pd.DataFrame(buses | {"customer_class": "shop"}),
        pd.DataFrame(branches | data | branch_columns),
    )


def test_without_protection_the_source_trips():
    result = fl.assess_reliability(line(device_from=["", ""]))
    assert result.buses["unavailability_h"].tolist() == [24, 24, 24]


def test_devices_fail_with_their_branch():
    model = fl.OutageModel(device_failures={"breaker": (0.5, 16), "switch": (0.25, 8)})
    net = line(device_from=["breaker", "switch"], device_to=["switch", ""], switching_h=2)
    result = fl.assess_reliability(net, outages=model).buses
    assert result["failures_per_year"].tolist() == pytest.approx([0, 4, 4])
    assert result["unavailability_h"].tolist() == pytest.approx([0, 14 + 2.25 * 2, 14 + 22])


def test_a_doubled_supply_fails_only_in_second_order():
    branches = line(switchable=0).branches
    twin = branches.iloc[[0]].assign(branch="a2", failures_per_year=3, repair_h=12)
    net = line().replace(branches=pd.concat([branches, twin]))
    assert fl.assess_reliability(net).buses.loc[1, "failures_per_year"] == 0
    bus = fl.assess_reliability(net, outages=fl.OutageModel(second_order=True)).buses.loc[1]
    assert bus["unavailability_h"] == pytest.approx(4 * 36 / 8760)
    assert bus["duration_h"] == pytest.approx(4 * 12 / 16)


def test_transferred_loads_wait_the_transfer_time_within_the_stated_capacity():
    branches = line().branches
    tie = branches.iloc[[0]].assign(branch="tie", to_bus=2, closed=0)
    net = line().replace(branches=pd.concat([branches, tie]))
    result = fl.assess_reliability(
        net, transfer=True, outages=fl.OutageModel(transfer_kw=50, transfer_h=3)
    )
    assert result.buses["unavailability_h"].tolist() == [0, 4, 4 + 2 * 3]


def test_failure_rates_follow_loading():
    result = fl.assess_reliability(line(), outages=fl.OutageModel(loading_share=0.6))
    assert result.buses["failures_per_year"].tolist() == pytest.approx(
        [0, 1, 1 + 2 * (0.4 + 0.6 / 3)]
    )


def test_classes_mix_on_one_bus():
    loads = pd.DataFrame(
        {"bus": [1, 1], "p_kw": [30, -500], "q_kvar": 0, "customer_class": ["mill", "pv"]}
    )
    prices = fl.Prices(outage_per_kwh={"shop": 1, "mill": 10})
    result = fl.assess_reliability(line().replace(loads=loads), prices=prices)
    assert result.buses.loc[1, "cost"] == pytest.approx(4 * (100 + 300))


def test_weights_multiply_by_period_class_and_feeder():
    times = pd.date_range("2031-01-01", periods=365, freq="D")
    year, prices = fl.Profiles(pd.DataFrame({"shop": 1.0}, times)), fl.Prices(outage_per_kwh=1)
    variation = [
        {"start": 1, "end": 90, "feeder": "a", "failure_rate": 2, "repair_time": 1.5},
        {"start": "2031-03-01", "end": "2031-03-31", "customer_class": "shop", "damage": 5},
        {"month": 12, "load": 0.5},
    ]
    model = fl.OutageModel(variation=variation)
    plain = fl.assess_reliability(line(), prices=prices, profiles=year)
    varied = fl.assess_reliability(line(), prices=prices, profiles=year, outages=model)
    assert plain.cost == pytest.approx(100 * 4 + 50 * 24)
    assert varied.cost == pytest.approx(plain.cost * (59 * 3 + 31 * 15 + 244 + 31 / 2) / 365)
    assert varied.buses.loc[1, "failures_per_year"] == pytest.approx((90 * 2 + 275) / 365)
    months = fl.schedule(line(), year, prices, "month", outages=model).periods
    assert months["interruption_cost"].sum() == pytest.approx(varied.cost)
    assert months["loss_kwh"].iloc[11] == pytest.approx(months["loss_kwh"].iloc[0] / 4, rel=0.01)


def test_the_demand_charge_prices_the_loss_at_the_peak():
    net = fl.read_network("baranwu33")
    result = fl.reconfigure(net, "swarm", prices=fl.Prices(0.2, demand_per_kw_year=10))
    assert result.loss_cost == pytest.approx(result.loss_kw * (10 + 0.2 * 8760))


def test_an_index_without_its_input_is_unavailable():
    result = fl.assess_reliability(line())
    assert (result.saifi, result.saidi_h, result.caidi_h, result.asai, result.cost) == (None,) * 5
    assert result.feeders.loc["a", ["saifi", "cost"]].isna().all()
    assert result.eens_kwh == 1600
    assert any("No customer counts" in note for note in result.assumptions)
    assert any("breaker at both ends" in note for note in result.assumptions)


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (
            lambda: line(failures_per_year=[1, -2]),
            r"branch b.*failures_per_year cannot be negative",
        ),
        (lambda: line(device_to=["relay", ""]), r"branch a.*relay.*unknown device_to"),
        (lambda: fl.assess_reliability(line(), prices=study_prices()), r"'shop' \(bus 1, 2\)"),
        (lambda: fl.assess_reliability(line(repair_h=[4, None])), "branch b .* no repair_h"),
        (lambda: fl.assess_reliability(line(failures_per_km_year=1)), "a, b .* no length_km"),
        (
            lambda: fl.assess_reliability(fl.read_network("das70")),
            "no failure data.*with_stand_ins",
        ),
        (lambda: fl.OutageModel(device_failures={"relay": (1, 1)}), "switch, fuse, breaker"),
        (lambda: fl.assess_reliability(line(), outages=fl.OutageModel(variation=[{}])), "profiles"),
    ],
)
def test_bad_failure_data_is_named(run, message):
    with pytest.raises(fl.InputError, match=message):
        run()
