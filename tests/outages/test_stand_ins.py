"""Stand-ins that fit a network to a study, and what the lessons ask of the steps."""

import numpy as np
import pytest
from support import random_network, random_profiles, study_prices

import feeder_lib as fl


def renamed(*names):
    return fl.Profiles(random_profiles(0).table.set_axis(list(names), axis=1))


def test_a_network_that_lacks_nothing_is_left_alone():
    net = random_network(1, generation=True)
    assert fl.notebook.inputs(net, random_profiles(0), study_prices())[0] is net


def test_bare_loads_follow_the_columns_and_take_the_priced_classes(capsys):
    table = renamed("H0", "G0", "L0", "pv").table
    table.loc[table.index.hour < 12, "pv"] = 0
    prices = fl.Prices(outage_per_kwh={"farm": 2, "town": 1})
    net, year = fl.notebook.inputs("das70", fl.Profiles(table), prices)
    assert set(net.loads["profile"]) == {"H0", "G0", "L0"}
    assert set(net.loads["customer_class"]) == {"farm", "town"}
    assert fl.assess_reliability(net, prices=prices, profiles=year).cost > 0
    assert fl.power_flow(net).loss_kw == fl.power_flow(fl.read_network("das70")).loss_kw
    assert capsys.readouterr().out.count("Assumed: Stand-in") == len(net.assumptions) == 5


def test_without_profiles_or_outage_prices_nothing_is_assumed():
    net, year = fl.notebook.inputs("das70", None, fl.Prices())
    assert year is None and not net.assumptions


def test_only_a_bundled_network_gives_up_its_classes_to_other_profiles():
    year = renamed("a", "b", "c", "d")
    assert set(fl.notebook.inputs("study33", year)[0].loads["profile"]) == set("abcd")
    with pytest.raises(fl.InputError, match="not a column"):
        fl.load_series(*fl.notebook.inputs(random_network(1), year))


def test_failure_data_that_cover_some_branches_are_not_filled_up():
    net = random_network(1)
    branches = net.branches
    branches.loc[0, "failures_per_km_year"] = np.nan
    fitted, _ = fl.notebook.inputs(net.replace(branches=branches), None, study_prices())
    assert fitted.branches["failures_per_km_year"].isna().sum() == 1


def test_load_series_adds_up_loads_and_generation_apart():
    net, year = random_network(1, generation=True), random_profiles(0)
    loads, series = net.loads, fl.load_series(net, year)
    by_class = loads[loads["p_kw"] > 0].groupby("customer_class")["p_kw"].sum()
    assert np.allclose(series["load_kw"], year.table[by_class.index] @ by_class)
    solar = -loads["p_kw"].clip(upper=0).sum()
    assert np.allclose(series["generation_kw"], solar * year.table["solar"])


def test_every_nth_day_gets_the_answer_that_it_has_among_all_days():
    given = random_network(2), random_profiles(2, days=20), study_prices()
    few = {"particles": 2, "generations": 1}
    daily = fl.steps.daily_optima(*given, **few)
    assert daily.nunique() > 1
    assert fl.steps.daily_optima(*given, every=2, **few).equals(daily.iloc[::2])


@pytest.mark.parametrize("rule", [{"max_operations": 2}, {"min_hold_h": 120}, {"start": "filed"}])
def test_a_cost_table_obeys_the_operators_rules(rule):
    net, year, prices = random_network(1), random_profiles(1, days=8), study_prices(0.01)
    rule = {"start": net.open_switches} if "start" in rule else rule
    table = fl.steps.period_costs(net, year, prices, fl.radial_states(net), "day", **rule)
    exact = fl.schedule(net, year, prices, "day", "exact", **rule)
    assert table.schedule().total_cost == pytest.approx(exact.total_cost)
    assert exact.total_cost > fl.schedule(net, year, prices, "day", "exact").total_cost
