"""Replays against the schedule's own cost and against pandapower, and the years that are made."""

import numpy as np
import pandas as pd
import pytest
from support import newton, random_network, random_profiles, study_prices

import feeder_lib as fl

WIDE = fl.Limits(0.7, 1.3)
COSTS = ["total_cost", "loss_cost", "interruption_cost", "switching_cost", "operations"]


def lively(seed, period="day", **more):
    net, days = random_network(seed, 8, 3, generation=True), random_profiles(seed, 8)
    return net, days, fl.schedule(net, days, study_prices(0.05), period, limits=WIDE, **more)


@pytest.mark.parametrize("seed", range(6))
def test_a_schedule_on_its_own_year_costs_what_it_said(seed, tmp_path):
    start = random_network(seed, 8, 3).open_switches if seed % 2 else None
    transfer = seed % 3 == 0
    net, days, best = lively(seed, start=start, transfer=transfer)
    fl.write_result(best, tmp_path / "best.csv")
    for answer, given in (
        (best, start),
        (best, None),
        (fl.read_result(tmp_path / "best.csv"), None),
    ):
        again = fl.replay(net, answer, days, study_prices(0.05), given, WIDE, transfer=transfer)
        assert again.summary()[COSTS].tolist() == pytest.approx(best.summary()[COSTS].tolist())
        assert again.hours_outside == 0 and again.breaches.empty


def test_the_hour_that_daylight_saving_doubles_has_its_own_state():
    times = pd.date_range("2030-10-27", periods=8, freq="h", tz="Europe/Berlin").tz_localize(None)
    hours = fl.Profiles(random_profiles(1, 8).table[::4].set_axis(times))
    net = random_network(1, 8, 3, generation=True)
    best = fl.schedule(net, hours, fl.Prices(), "hour", limits=WIDE)
    assert fl.replay(net, best, hours, fl.Prices()).total_cost == pytest.approx(best.total_cost)


def test_another_year_is_met_by_the_calendar_and_agrees_with_pandapower():
    net, _, best = lively(1)
    assert len(set(best.open_switches)) > 1
    other = random_profiles(9, 3, 12).table
    other = fl.Profiles(other.set_axis(other.index + pd.DateOffset(years=3, days=6)))
    again = fl.replay(net, best, other, fl.Prices(1.0), limits=fl.Limits(0.97))
    states = [best.open_switches[min(time.day, 8) - 1] for time in other.times]
    flows = [
        newton(fl.loads_at(net, other, t), s) for t, s in zip(other.times, states, strict=True)
    ]
    assert again.loss_kwh == pytest.approx(12 * sum(lines["loss_kw"].sum() for _, lines in flows))
    assert again.loss_cost == pytest.approx(again.loss_kwh)
    assert again.hours_outside == 12 * sum(buses["vm_pu"].min() < 0.97 for buses, _ in flows)
    assert "same day of the year" in " ".join(again.assumptions)


def test_a_fixed_state_in_any_form_and_growth():
    net, days = random_network(2, generation=True), random_profiles(2)
    best = fl.reconfigure(net, profiles=days, limits=WIDE)
    for answer in (best, best.open_switches, tuple(best.open_switches)):
        again = fl.replay(net, answer, days, fl.Prices(1.0, 7), net.open_switches)
        assert again.loss_cost == pytest.approx(best.objective)
        assert again.switching_cost == 7 * len(net.open_switches ^ best.open_switches)
    grown = fl.replay(net, best, days, load_growth_percent=10, generation_growth_percent=50)
    factors = fl.Profiles(days.table * [1.1, 1.1, 1.1, 1.5])
    series = fl.power_flow_series(net, factors, best.open_switches)
    assert grown.loss_kwh == pytest.approx(series.energy_loss_kwh) and grown.total_cost is None
    with pytest.raises(fl.InputError, match="not radial"):
        fl.replay(net, [], days)


def test_made_years_move_whole_weeks_and_draw_like_days():
    times = pd.date_range("2030-03-01", periods=2 * 60, freq="12h")
    year = fl.Profiles(pd.DataFrame({"step": np.arange(120.0)}, times))
    made = list(fl.made_years(year))
    assert [each.table["step"].iloc[30] for each in made[:4]] == [16, 44, 2, 58]
    assert len(made) == 7 and all(each.name.startswith("made") for each in made)
    for each in made[4:]:
        source = times[each.table["step"].astype(int)]
        assert (source.quarter == times.quarter).all() and (source.hour == times.hour).all()
        assert ((source.day_of_week >= 5) == (times.day_of_week >= 5)).all() and (
            source != times
        ).any()
    assert list(fl.made_years(year.between("2030-03-01", "2030-03-02"))) == []
