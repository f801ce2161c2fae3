"""The panels' callbacks, called without a browser: they show what the library computes."""

import gc
import re
import shutil
import sys
import tempfile
from base64 import b64decode
from datetime import UTC, datetime
from io import BytesIO

import ipywidgets as ipw
import pandas as pd
import pytest
from support import random_network, random_profiles, study_prices

import feeder_lib as fl
from feeder_lib import widgets
from feeder_lib.support import executors
from feeder_lib.support.bundled import bundled

BEST_33 = {7, 9, 14, 32, 37}


@pytest.fixture(scope="module")
def net():
    return fl.read_network("study33")


@pytest.fixture(scope="module")
def best(net):
    return fl.reconfigure(net, "exhaustive")


def turn(panel, **values):
    for name, value in values.items():
        panel.controls[name].value = value


def number(panel, name):
    return float(panel.numbers[name].split()[0].replace(",", ""))


def page(panel):
    """All the HTML that a panel sends."""
    return "".join(
        w.value for w in (*panel.children, *panel.controls.values()) if type(w) is ipw.HTML
    )


def pictures(panel):
    return [w.value for w in panel.children if type(w) is ipw.Image and w.layout.display != "none"]


def upload(panel, control, files):
    now = datetime.now(UTC)
    panel.controls[control].value = [
        {"name": name, "type": "", "size": len(b), "content": memoryview(b), "last_modified": now}
        for name, b in files.items()
    ]


def downloaded(panel):
    address = re.search(r'href="data:[^,]*,([^"]*)"', panel.controls["download"].value)
    return pd.read_excel(BytesIO(b64decode(address[1])), sheet_name=None)


def test_exchanges_by_hand_reach_the_optimum(net, best):
    panel = widgets.exchange(net, best)
    assert panel.numbers["Loss"] == "202.68 kW"
    assert panel.numbers["Loss against the optimum"] == "+63.13 kW"
    assert "Stand-in" in page(panel)  # study33 counts no customers
    seen = {pictures(panel)[0]}
    for left, (close, opens) in enumerate([(35, 9), (33, 7), (34, 14), (36, 32)]):
        assert number(panel, "Exchanges to the optimum") == 4 - left
        turn(panel, close=close, open=opens)
        panel.controls["keep"].click()
        seen.add(pictures(panel)[0])
    assert len(seen) == 5
    assert panel.numbers["Loss"] == "139.55 kW"
    assert panel.numbers["Loss against the optimum"] == "+0.00 kW"
    saidi_h = fl.assess_reliability(net.with_stand_ins(), BEST_33).saidi_h
    assert number(panel, "SAIDI") == pytest.approx(saidi_h, abs=1e-4)
    panel.controls["undo"].click()
    assert number(panel, "Exchanges to the optimum") == 1


def test_an_unproved_answer_is_never_called_the_optimum(net):
    panel = widgets.exchange(net, fl.reconfigure(net, "swarm"))
    assert "Loss against the best found" in panel.numbers and "optim" not in page(panel)


def test_invalid_exchanges_are_explained(net, best):
    panel = widgets.exchange(net.with_locked([8, 34]), best)
    for close, opens, reason, can_keep in [
        (35, 30, "30 is not on the loop that 35 closes", False),
        (35, 8, "8 is locked", False),
        (34, 9, "34 is locked", False),
        (37, 3, "Outside the limits: bus", True),
        (35, 2, "does not converge", False),
        (35, 9, "", True),
    ]:
        turn(panel, close=close, open=opens)
        assert reason in panel.warning and bool(reason) == bool(panel.warning)
        assert panel.controls["keep"].disabled != can_keep
        assert pictures(panel) and not panel.error


def test_exchange_without_ties_or_without_an_admissible_state():
    assert "no open switch" in widgets.exchange(random_network(0, ties=0)).message
    panel = widgets.exchange(random_network(0), limits=fl.Limits(1.09))
    assert "nearest state" in panel.warning and "Loss" in panel.numbers
    priced = fl.reconfigure(random_network(0), prices=study_prices())
    with pytest.raises(fl.InputError, match="loss alone"):
        widgets.exchange(random_network(0), priced)


def test_exchange_holds_a_bus_to_its_own_limit(net, best):
    own = net.replace(buses=net.buses.assign(v_min_pu=net.buses["bus"].map({18: 0.92})))
    assert "bus 18 below the lowest" in widgets.exchange(own, best).warning
    assert not widgets.exchange(own, best, limits=fl.Limits(from_file=False)).warning


def test_panels_on_one_state_take_a_network_that_is_meshed_as_filed(net, best):
    meshed = net.with_open([33, 34, 35, 36])
    assert len(widgets.exchange(meshed, best).controls["close"].options) == 1 + 5
    panel = widgets.reliability(meshed)
    assert "not radial" in panel.warning and "EENS" in panel.numbers


def test_progress_in_a_kernel_leaves_no_red_strip(monkeypatch):
    monkeypatch.setitem(sys.modules, "ipykernel", sys.modules.get("ipykernel", object()))
    monkeypatch.setattr(executors, "tqdm", lambda *_, file, **__: file)
    assert executors.progress([], "work") is sys.stdout


def test_users_ids_stay_text():
    net = random_network(3)
    names = net.branches["branch"].map("$<b>{}</b>$".format)
    net = net.replace(branches=net.branches.assign(branch=names), assumptions=["<i>mine</i>"])
    panel = widgets.exchange(net)
    turn(panel, close=min(net.open_switches))
    assert "<b>" in panel.message
    assert not re.search(r"<b>|<i>|\$(?!</span>)", page(panel))


@pytest.mark.parametrize("method", ["swarm", "shift", "node_power", "exchange"])
def test_stepping_through_a_search(net, method):
    result = fl.reconfigure(net, method, trace=True)
    panel = widgets.search(net, result)
    assert number(panel, "Loss (kW)") == 202.68
    first = pictures(panel)
    turn(panel, step=len(result.trace) - 1, colour="voltage")
    assert number(panel, "Loss (kW)") == round(result.trace["objective"].iloc[-1], 2)
    assert all(a != b for a, b in zip(first, pictures(panel), strict=True))


def test_reliability_options():
    net, prices = random_network(4, devices=True), study_prices()
    panel = widgets.reliability(net, prices=prices)
    assert "Stand-in" not in page(panel) and panel.controls["capacity"].disabled
    alone = number(panel, "SAIDI")
    turn(panel, transfer=True, wait=0.1, colour="cost, by cause")
    quick = fl.assess_reliability(
        net, None, True, prices=prices, outages=fl.OutageModel(transfer_h=0.1)
    )
    assert number(panel, "SAIDI") == round(quick.saidi_h, 4) < alone
    assert number(panel, "Cost") == round(quick.cost)
    turn(panel, capacity=0.0)
    assert number(panel, "SAIDI") > quick.saidi_h
    assert "Stand-in" in page(widgets.reliability(fl.read_network("civanlar16")))


def test_scrubbing_agrees_with_the_series_and_the_schedule():
    net, days = random_network(1), random_profiles(3, days=6)
    series = fl.power_flow_series(net, days).loss_kw
    panel = widgets.year(net, days)
    assert number(panel, "Loss") == round(series.max(), 2)
    turn(panel, day="2030-01-03", hour="18:00")
    assert number(panel, "Loss") == round(series["2030-01-03 18:00"], 2)

    plan = fl.schedule(net, days, study_prices(0), "day", "exact")
    assert plan.operations
    panel = widgets.year(net, days, plan)
    for day, state in zip(panel.controls["day"].options, plan.open_switches, strict=True):
        turn(panel, day=day)
        assert number(panel, "Loss") == round(
            fl.power_flow_series(net, days, state).loss_kw[day].iloc[0], 2
        )


def test_scrubbing_over_part_days_and_a_change_of_the_clock():
    times = pd.date_range("2030-03-30 12:00", periods=40, freq="h", tz="Europe/Berlin")
    table = random_profiles(0, days=10).table.set_axis(times)
    panel = widgets.year(random_network(0), fl.Profiles(table))
    for day, hour in [("2030-03-30", "02:00"), ("2030-03-31", "02:00"), ("2030-04-01", "23:00")]:
        turn(panel, day=day, hour=hour)
        assert "Loss" in panel.numbers and not panel.error


def test_lower_support_leaves_fewer_candidates(net):
    optima = [BEST_33] * 6 + [{7, 9, 14, 28, 36}] * 3 + [{6, 11, 34, 32, 37}]
    panel, left = widgets.pruning(net, optima), []
    states = [s for s in fl.radial_states(net) if s <= set().union(*optima)]
    for support in (1.0, 0.5, 0.3, 0.05):
        turn(panel, support=support)
        rules = list(fl.steps.apriori_rules(optima, support).itertuples())
        obey = [s for s in states if all(r.then_open <= s for r in rules if r.if_open <= s)]
        assert number(panel, "Candidates left") == len(obey)
        left.append(len(obey))
    assert len(states) == left[0] > left[1] > left[2] >= left[3] == 3
    assert widgets.pruning(net, optima, most=2).numbers["Candidates left"] == "over 2"


def test_prices_solve_the_schedule_again():
    net, days = random_network(1), random_profiles(3, days=6)
    table = fl.steps.period_costs(net, days, study_prices(0), fl.radial_states(net), "day")
    panel = widgets.prices(table)
    assert number(panel, "Operations") > 0
    dearest = panel.controls["switching"].options[-1][1]
    turn(panel, switching=dearest, energy=2.0, outage=0.5)
    prices = study_prices(dearest, loss_weight=2, interruption_weight=0.5)
    assert number(panel, "Total cost") == round(fl.schedule(net, days, prices, "day").total_cost, 2)
    assert "No switching pays" in panel.message


def test_a_bundled_network_is_solved_and_handed_over():
    panel = widgets.study("civanlar16")
    panel.controls["solve"].click()
    assert panel.result.open_switches == {17, 19, 26} and panel.numbers["Open"] == "17, 19"
    assert "summary" in downloaded(panel)
    assert panel.message.startswith(fl.recommend(panel.network).headline)
    turn(panel, energy=0.2, switching=1e6, outage=2.0)
    assert panel.result is None and "href" not in page(panel)
    panel.controls["solve"].click()
    assert panel.message.startswith("Leave") and panel.numbers["Close"] == "nothing"
    assert "no failure rates" in panel.warning and "Stand-in" not in page(panel)


def test_the_panel_takes_the_prices_and_options_of_a_plan():
    net, days = random_network(3), random_profiles(3, days=3)
    given = study_prices(0.01), fl.Limits(0.8, 1.2, 150)
    panel = widgets.study(net, days, *given, currency="EUR", period="day", cautious=False)
    panel.controls["solve"].click()
    advice = fl.recommend(net, days, *given, currency="EUR", period="day", cautious=False)
    assert panel.message == "\n".join([advice.headline, *advice.findings])
    assert downloaded(panel)["steps"]["branch"].tolist() == advice.plan.steps["branch"].tolist()
    assert "switching_sheet.xlsx" in panel.controls["sheet"].value


@pytest.mark.parametrize("form", ["csv", "zip", "xlsx"])
def test_uploads_are_read_and_leave_nothing_behind(form, tmp_path, monkeypatch):
    folder = bundled("data") / "networks" / "das70"
    files = {f"../../{path.name}": path.read_bytes() for path in folder.glob("*.csv")}
    if form == "zip":
        shutil.make_archive(tmp_path / "mine", "zip", folder)
    elif form == "xlsx":
        fl.write_network(fl.read_network(folder), tmp_path / "mine.xlsx")
    files = {path.name: path.read_bytes() for path in tmp_path.iterdir()} or files
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    monkeypatch.chdir(scratch)
    panel = widgets.study("civanlar16")
    upload(panel, "network_file", files)
    assert panel.numbers["Buses"] == "70" and len(panel.network.branches) == 76
    assert not list(scratch.iterdir())


def test_errors_take_the_place_of_results():
    panel = widgets.study(random_network(0))
    panel.controls["solve"].click()
    upload(panel, "profiles_file", {"year.csv": b"time,load\n2030-01-01,1\n2030-01-02,oops\n"})
    assert "year" in panel.error and tempfile.gettempdir() not in panel.error
    assert not (
        pictures(panel) or panel.numbers or panel.result or panel.controls["download"].value
    )
    for settings, reason in [({"v_min": 1.2}, "v_min_pu"), ({"energy": -1.0}, "energy")]:
        turn(panel, **{"v_min": 0.9} | settings)
        assert not panel.error
        panel.controls["solve"].click()
        assert reason in panel.error


def test_a_fault_of_ours_is_shown_and_raised(net, best, monkeypatch):
    panel = widgets.exchange(net, best)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("feeder_lib.widgets.switching.power_flow", lambda *_: 1 / 0)
        turn(panel, close=35)
    assert "ZeroDivisionError" in page(panel)
    turn(panel, close=33)
    assert not panel.error and pictures(panel)


def test_a_panel_leaves_the_garbage_collector_as_it_was(net, best):
    panel = widgets.exchange(net, best)
    turn(panel, colour="voltage")
    assert gc.isenabled()
    gc.disable()
    try:
        turn(panel, colour="feeder")
        assert not gc.isenabled()
    finally:
        gc.enable()
