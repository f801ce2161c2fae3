"""Files that a release wrote must open in every later one. Add to `stored/`; never rewrite it."""

import subprocess
import sys
from pathlib import Path

import pytest

import feeder_lib as fl

FORMAT_1 = Path(__file__).parent / "stored" / "format1"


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


def test_a_study_file():
    command = [sys.executable, "-m", "feeder_lib", "report", FORMAT_1 / "study.yaml", "--list"]
    listed = subprocess.run(command, capture_output=True, text=True)
    assert listed.returncode == 0, listed.stderr
    assert "05_dp_schedule" in listed.stdout and "0.94" in listed.stdout
