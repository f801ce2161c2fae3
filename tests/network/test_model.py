"""The first floor: networks, profiles and prices as they are built in Python."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support import random_network, random_profiles, study_prices

import feeder_lib as fl


def test_inputs_cannot_change_behind_the_library():
    buses, table = random_network(1).buses, random_profiles(1).table
    net, profiles = random_network(1).replace(buses=buses), fl.Profiles(table)
    before = fl.power_flow_series(net, profiles).energy_loss_kwh
    for frame in (buses, net.buses, net.loads):
        frame.loc[:, "p_kw"] = 0.0
    for frame in (table, profiles.table):
        frame.loc[:, :] = 0.0
    assert fl.power_flow_series(net, profiles).energy_loss_kwh == before > 0
    for frozen, name in ((net, "name"), (profiles, "step_h"), (fl.power_flow(net), "loss_kw")):
        with pytest.raises(AttributeError):
            setattr(frozen, name, 1)
    with pytest.raises(TypeError):
        study_prices().outage_per_kwh["commercial"] = 0


def test_inputs_and_results_survive_pickling():
    given = random_network(1), random_profiles(1), study_prices(1)
    result = fl.schedule(*given)
    assert fl.schedule(*pickle.loads(pickle.dumps(given))).total_cost == result.total_cost
    assert pickle.loads(pickle.dumps(result)).open_switches == result.open_switches


def test_ids_keep_their_spelling():
    net = fl.read_network("baranwu33")
    assert net.open_switches == {33, 34, 35, 36, 37}
    assert fl.power_flow(net, ["7", 9.0, np.int64(14), " 32", 37]).open_switches == {
        7,
        9,
        14,
        32,
        37,
    }
    names = [f"S{i}" for i in range(1, 36)] + ["007", "7"]
    named = net.replace(branches=net.branches.assign(branch=names))
    assert list(named.open_switches) == ["007", "7", "S33", "S34", "S35"]
    with pytest.raises(fl.InputError, match="no branch S99"):
        fl.power_flow(named, ["S99"])


def test_users_text_stays_text_in_a_result():
    net = random_network(1)
    net = net.replace(
        branches=net.branches.assign(branch=lambda t: "<b>" + t["branch"].astype(str))
    )
    for shown in (net, fl.power_flow(net)):
        assert "&lt;b&gt;9" in shown._repr_html_() and "<b>9" not in shown._repr_html_()


def test_stand_ins_fill_only_gaps_and_are_listed():
    bare = fl.read_network("kraftringen533")
    net = bare.with_stand_ins()
    shares = net.loads.query("p_kw > 0").groupby("customer_class")["p_kw"].sum()
    assert (shares / shares.sum()).tolist() == pytest.approx([0.25, 0.25, 0.5], abs=0.05)
    assert net.with_stand_ins(repair_h=9).assumptions == net.assumptions
    assert set(net.assumptions) <= set(fl.assess_reliability(net).assumptions)
    shuffled = bare.replace(buses=bare.buses.sample(frac=1, random_state=0)).with_stand_ins()
    assert (
        shuffled.buses.set_index("bus")["customer_class"].to_dict()
        == net.buses.set_index("bus")["customer_class"].to_dict()
    )


def test_a_load_follows_its_profile_before_its_class():
    net, profiles = random_network(1, generation=True), random_profiles(1)
    before, after = net.loads, fl.loads_at(net, profiles, "2030-01-02 07:30").loads
    follows = before["profile"].where(before["profile"] != "", before["customer_class"])
    factors = profiles.table.loc["2030-01-02 06:00"][follows].to_numpy()
    assert after["p_kw"].tolist() == pytest.approx(before["p_kw"] * factors)
    for time in ("2029-12-31 23:59", "2030-01-05"):
        with pytest.raises(fl.InputError, match="no step at"):
            fl.loads_at(net, profiles, time)


def test_names_match_whatever_their_case():
    net, profiles, prices = random_network(1), random_profiles(1), study_prices()
    shouting = net.replace(
        buses=net.buses.assign(customer_class=net.buses["customer_class"].str.upper())
    )
    titled = fl.Profiles(profiles.table.rename(columns=str.title))
    costs = [
        fl.assess_reliability(n, prices=prices, profiles=p).cost
        for n, p in ((net, profiles), (shouting, titled))
    ]
    assert costs[0] == costs[1] > 0


def test_loads_without_a_column_are_named():
    profiles = random_profiles(1)
    with pytest.raises(fl.InputError, match=r"bus \d.*'industrial', which is not a column"):
        fl.power_flow_series(
            random_network(1), fl.Profiles(profiles.table.drop(columns="industrial"))
        )
    bare = fl.read_network("baranwu33")
    with pytest.raises(fl.InputError, match=r"no profile or customer_class.*with_stand_ins"):
        fl.power_flow_series(bare, profiles)
    series = fl.power_flow_series(bare, fl.Profiles(profiles.table[["solar"]]))
    assert "follow the only one" in series.assumptions[0]


def hourly(start, stop, **options):
    times = pd.date_range(start, stop, freq="h", inclusive="left", **options)
    return pd.DataFrame({"load": 1.0}, times)


@pytest.mark.parametrize(
    ("year", "period", "count", "last_hours"),
    [
        (2031, "week", 52, 8 * 24),
        (2032, "week", 52, 9 * 24),
        (2032, "day", 366, 24),
        (2031, "month", 12, 31 * 24),
        (2031, "season", 4, 92 * 24),
        (2031, "hour", 8760, 1),
        (2031, ["2031-12-01", "2031-01-01", "2031-04-15"], 3, 31 * 24),
    ],
)
def test_periods(year, period, count, last_hours):
    lengths = np.diff(fl.Profiles(hourly(f"{year}", f"{year + 1}"))._edges(period))
    assert (len(lengths), lengths[-1]) == (count, last_hours)


@pytest.mark.parametrize(
    "zone", ["Europe/Berlin", "America/New_York", "Australia/Sydney", "America/Santiago"]
)
def test_daylight_saving_makes_a_short_and_a_long_day(zone):
    table = hourly("2021", "2022", tz=zone)
    for times in (table, table.tz_localize(None)):
        profiles = fl.Profiles(times)
        assert sorted(np.diff(profiles._edges("day"))) == [23, *[24] * 363, 25]
        assert len(profiles._edges("hour")) == 8761


def test_a_gap_is_not_taken_for_daylight_saving():
    with pytest.raises(fl.InputError, match="2021-03-02 01:00:00 is followed by 2021-03-02 03:00"):
        fl.Profiles(hourly("2021-03", "2021-04").drop(pd.Timestamp("2021-03-02 02:00")))


def test_damage_adds_its_three_parts():
    prices = fl.Prices(outage_per_kwh={"a": 1}, outage_per_kw=5, outage_curves={"a": {1: 2, 4: 5}})
    assert prices.damage_per_kw("a", [0.5, 2, 8]).tolist() == [6.5, 10, 22]
    assert prices.damage_per_kw("b", 8) == 5


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fl.Prices(switching=-1), "switching is -1"),
        (lambda: fl.Prices(float("nan")), "energy_per_kwh"),
        (lambda: fl.Prices([0.1, None]), "gaps"),
        (lambda: fl.Prices(outage_per_kwh={"shop": "dear"}), "outage_per_kwh of shop"),
        (lambda: fl.Prices(outage_curves={"shop": {1: 5, 2: 3}}), "never fall"),
        (lambda: fl.Limits(90, 110), "per unit"),
        (lambda: fl.Limits(1.05, 0.95), "lower"),
        (lambda: fl.Profiles(hourly("2021-01", "2021-02").assign(x=np.nan)), "x has no number"),
    ],
)
def test_bad_values_are_explained(make, message):
    with pytest.raises(fl.InputError, match=message):
        make()
