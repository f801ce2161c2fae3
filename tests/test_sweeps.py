"""A stored row answers for the same input and no other, and every case sees all its arguments."""

import pandas as pd
import pytest
from support import random_network, random_profiles, study_prices

import feeder_lib as fl
from feeder_lib import sweeps
from feeder_lib.io import digest
from feeder_lib.io.digest import Digests

NET, DAYS = random_network(5, 8, 2), random_profiles(5, days=2)


def name(**case):
    return Digests().of(case)[0]


def in_zone(table, zone):
    return table.tz_localize("UTC").tz_convert(zone) if zone else table


def test_the_same_instants_in_another_zone_are_computed_anew(tmp_path):
    prices, periods = study_prices(0.3), []
    for zone in ("UTC", "Asia/Tokyo"):
        days = fl.Profiles(in_zone(DAYS.table, zone))
        stored = fl.sweep(NET, days, prices, period="day", store=tmp_path)
        pd.testing.assert_frame_equal(stored, fl.sweep(NET, days, prices, period="day"))
        periods.append(len(stored["open_switches_by_period"][0]))
    assert periods == [2, 3]


@pytest.mark.parametrize(
    "holder",
    [
        fl.Profiles,
        lambda table: fl.Prices(table["solar"]),
        lambda table: fl.OutageModel(variation=pd.DataFrame({"start": table.index, "load": 1.0})),
        lambda table: table.index,
    ],
)
def test_a_zone_counts_wherever_times_are_given(holder):
    zones = None, "UTC", "Asia/Tokyo", "Europe/Berlin", "Europe/Berlin"
    assert len({name(given=holder(in_zone(DAYS.table, zone))) for zone in zones}) == 4


def test_the_unit_in_which_pandas_holds_times_does_not_count():
    tables = (DAYS.table.set_axis(DAYS.times.as_unit(unit)) for unit in ("s", "us", "ns"))
    assert len({name(profiles=fl.Profiles(table)) for table in tables}) == 1


def test_defaults_keep_the_name_that_the_first_release_gave_them(monkeypatch):
    monkeypatch.setattr(digest, "__version__", "0.1.0")
    case = {"limits": fl.Limits(), "prices": fl.Prices(), "outages": fl.OutageModel()}
    assert (
        name(**case, start={7, "a"}, period=[pd.Timestamp("2030-01-02")])
        == "480553437d5c806afe9f9b19e5997c36"
    )


def test_a_function_is_never_answered_from_the_store(tmp_path, monkeypatch):
    monkeypatch.setattr(sweeps, "_run", lambda case: {"answer": case["method"]()})
    for answer in (1, 2):
        with pytest.warns(UserWarning, match="cannot tell whether <lambda> has changed"):
            table = fl.sweep(NET, method=lambda answer=answer: answer, store=tmp_path)
        assert table["answer"].tolist() == [answer]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("stored", [False, True])
def test_iterators_serve_every_case(tmp_path, stored):
    def table(kind, store):
        prices = kind([0.1, 50])
        return fl.sweep(
            kind([NET]),
            DAYS,
            study_prices(),
            vary={"switching": prices, "min_hold_h": prices, "start": [kind(NET.open_switches)]},
            period=kind(["2030-01-02"]),
            store=store,
        )

    expected = table(list, None)
    assert len(expected) == 4 and expected["error"].isna().all()
    pd.testing.assert_frame_equal(table(iter, tmp_path if stored else None), expected)


def test_an_iterator_that_is_used_up_is_refused():
    with pytest.raises(fl.InputError, match="Give a list of the values"):
        fl.sweep(NET, vary={"seed": iter(())})


def test_limits_that_the_first_release_lacked_count():
    later = {}, {"max_loading_percent": 80}, {"from_file": False}, {"excuse_existing": True}
    assert len({name(limits=fl.Limits(**fields)) for fields in later}) == 4


def test_a_column_that_the_first_release_ignored_is_computed_anew():
    """The rows stored then were found without these limits."""
    net = NET.replace(buses=NET.buses.assign(v_min_pu=0.95))
    assert name(net=net) != name(net=NET)
    assert digest._content(net)["heeded"] == {"v_min_pu"} and "heeded" not in digest._content(NET)


def test_a_demand_charge_beside_generation_is_computed_anew(monkeypatch):
    """The rows stored by the first release charged the net peak, and not the load's."""
    sunny, charged = random_network(5, 8, 2, generation=True), fl.Prices(demand_per_kw_year=50)
    cases = [
        {"net": net, "profiles": DAYS, "prices": prices}
        for net, prices in ((sunny, charged), (NET, charged), (sunny, fl.Prices()))
    ]
    now = [name(**case) for case in cases]
    monkeypatch.setattr(digest, "_charges_the_peak_beside_generation", lambda case: False)
    assert [name(**case) == each for case, each in zip(cases, now, strict=True)] == [0, 1, 1]
