"""Files that a release wrote must open in every later one. Add files; never rewrite them."""

import json
import shutil
import sys

import pytest
from released_program import stored_sweeps
from released_record import FORMAT_1, lost, plain, recorded

import feeder_lib as fl


@pytest.mark.parametrize("name", recorded("files"))
def test_a_file_opens_whole(name):
    old = recorded("files")[name]
    saved = getattr(fl, old["reader"])(FORMAT_1 / name)
    assert lost(old["content"], plain(saved)) == []
    assert set(old["assumptions"]) <= set(saved.assumptions)


@pytest.mark.parametrize(
    ("network", "profiles"), [("network", "profiles.csv"), ("network.xlsx", "profiles.xlsx")]
)
def test_a_network_and_its_profiles(network, profiles):
    net, day = fl.read_network(FORMAT_1 / network), fl.read_profiles(FORMAT_1 / profiles)
    assert (net.name, net.open_switches, len(day)) == ("town", {"Tie"}, 24)
    assert fl.power_flow_series(net, day).energy_loss_kwh == pytest.approx(379.013014)


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "zip"])
def test_a_schedule(suffix):
    saved = fl.read_result(FORMAT_1 / f"schedule.{suffix}")
    assert saved.total_cost == pytest.approx(31.8034087)
    assert saved.open_switches == (frozenset({"L3"}),) * 24
    assert saved.plan[["close", "open"]].to_numpy().tolist() == [["Tie", "L3"]]
    assert (len(saved.periods), len(saved.strategies), len(saved.assumptions)) == (24, 4, 4)


def test_the_rows_of_a_sweep_are_reused(tmp_path, monkeypatch):
    # A row is stored under the library's version too, so that a new release computes it anew.
    # That alone may keep these rows from being found.
    assert callable(fl.sweep)
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] == "feeder_lib" and "__version__" in vars(module):
            monkeypatch.setattr(module, "__version__", "0.1.0")
    store = shutil.copytree(FORMAT_1 / "sweep", tmp_path / "sweep")
    for file in store.iterdir():
        saved = json.loads(file.read_bytes())
        saved["row"]["assumptions"] = "From the store."
        file.write_text(json.dumps(saved))
    tables = stored_sweeps(store)
    assert [list(table["assumptions"]) for table in tables] == [["From the store."] * 2] * 2
    assert lost(recorded("sweep"), plain(tables)) == []
