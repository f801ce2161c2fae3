"""What is saved reads back the same, stays text, and never harms another file."""

import csv
import os
import pickle

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook
from support import random_network, random_profiles, study_prices

import feeder_lib as fl
from feeder_lib import io
from feeder_lib.io import saving
from feeder_lib.io.tables.template import MEANINGS
from feeder_lib.network.columns import COLUMNS

pytestmark = pytest.mark.filterwarnings("error")

IDS = ["=1+1", "<b>", "007", "7", "-x", "@a b", "'=2", 'Süd, "alt"', "n/a", "#N/A", "# 5", "1e5"]


def awkward_network():
    net = random_network(1, generation=True, shunts=True, ratings=True, devices=True)
    buses, branches = net.buses, net.branches
    branches["branch"] = IDS[: len(branches)]
    buses["postcode"] = [str(1000 + bus) for bus in buses["bus"]]
    buses["Voltage (V)"], buses["length"] = 230, np.linspace(0, 1e-7, len(buses))
    buses["checked"] = buses["bus"] > 3
    loads = pd.DataFrame({"bus": [3, 3], "p_kw": [1 / 3, -0.1], "q_kvar": 0.0, "profile": "solar"})
    net = net.replace(buses=buses, branches=branches, loads=loads, name="=name")
    return net.with_stand_ins()


def assert_same_tables(ours, theirs):
    assert list(ours.tables()) == list(theirs.tables())
    assert ours.assumptions == theirs.assumptions
    for name, table in theirs.tables().items():
        pd.testing.assert_frame_equal(
            ours.tables()[name],
            table,
            check_exact=True,
            check_dtype=False,
            check_index_type=False,
            check_column_type=False,
            check_freq=False,
        )


@pytest.mark.parametrize("name", ["grid", "grid.xlsx", "grid.zip"])
def test_a_network_round_trips(tmp_path, name):
    for net in (awkward_network(), io.read_network("study33")):
        again = io.read_network(io.write_network(net, tmp_path / name, overwrite=True))
        assert_same_tables(again, net)
        assert again.name == net.name
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("name", ["p.csv", "p.xlsx", "p.zip"])
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_profiles_round_trip(tmp_path, name, zone):
    times = pd.date_range("2024-10-26", periods=60, freq="h", tz="Europe/Berlin")
    values = np.random.default_rng(0).random((60, 3))
    table = pd.DataFrame(values, times if zone else times.tz_localize(None), ["=a", "007", "b c"])
    profiles = fl.Profiles(table, name="p")
    again = io.read_profiles(io.write_profiles(profiles, tmp_path / name))
    assert again.table.to_dict("split") == profiles.table.to_dict("split")
    assert (again.name, again.assumptions) == (profiles.name, profiles.assumptions)


@pytest.fixture(scope="module")
def results():
    net, year = awkward_network(), random_profiles(0)
    net = net.replace(branches=net.branches.drop(columns="i_max_a"))
    zoned = fl.Profiles(year.table.tz_localize("Europe/Oslo"))
    return [
        fl.schedule(net, zoned, study_prices(0), period="day"),
        fl.schedule(random_network(2), year, study_prices(1e6), period="day"),
        fl.reconfigure(net, "exhaustive"),
        fl.power_flow(net),
        fl.power_flow_series(net, year),
        fl.assess_reliability(net),
    ]


@pytest.mark.parametrize("name", ["", ".xlsx", ".csv", ".zip"])
def test_results_reopen(tmp_path, results, name):
    for i, result in enumerate(results):
        again = io.read_result(io.write_result(result, tmp_path / f"{i}{name}"))
        assert_same_tables(again, result)
        assert again.summary().equals(result.summary())
        assert again.summary().name == type(result).__name__
        assert pickle.loads(pickle.dumps(again)).open_switches == result.open_switches
        assert "<b><" not in again._repr_html_() and " <b>" not in again._repr_html_()


def test_a_later_format_and_a_changed_file_are_refused(tmp_path, results):
    file = io.write_result(results[0], tmp_path / "plan.csv")
    saved = file.read_bytes()
    for old, new, message in [
        (b"format,1", b"format,2", "in format 2.*Upgrade"),
        (b"[plan]", b"[other]", "no table plan"),
        (b"2030-01-02 00:00:00+01:00", b"02/01/2030", r"row \d+: '02/01/2030'"),
    ]:
        file.write_bytes(saved.replace(old, new))
        with pytest.raises(fl.InputError, match=message):
            io.read_result(file)


def test_text_stays_text(tmp_path, results):
    for write, item in ((io.write_network, awkward_network()), (io.write_result, results[2])):
        book = load_workbook(write(item, tmp_path / "a.xlsx", overwrite=True))
        cells = [cell for sheet in book for row in sheet for cell in row]
        assert any("=1+1" in str(cell.value) for cell in cells)
        assert not [cell.value for cell in cells if cell.data_type in "fe"]
        for file in write(item, tmp_path / write.__name__).iterdir():
            for row in csv.reader(file.read_text("utf-8-sig").splitlines()):
                assert not [cell for cell in row if cell.startswith(("=", "@", "+", "-x"))]


def test_the_template_is_a_whole_study(tmp_path):
    file = io.write_template(tmp_path / "template.xlsx")
    plan = fl.schedule(io.read_network(file), io.read_profiles(file), study_prices(), period="day")
    assert plan.open_switches == ({"L3"},)
    assert set(MEANINGS) == {name for columns in COLUMNS.values() for name in columns}


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize("name", ["grid", "grid.xlsx"])
def test_nothing_is_overwritten_or_left_half_done(tmp_path, monkeypatch, name):
    io.write_network(awkward_network(), tmp_path / name)
    before, other, place = contents(tmp_path), io.read_network("civanlar16"), saving._place
    with pytest.raises(fl.InputError, match=r"exists already.*overwrite=True"):
        io.write_network(other, tmp_path / name)
    assert saving.free_path(tmp_path / name).name == name.replace("grid", "grid-2")

    def disk_fills(draft, file, overwrite):
        if file.name != "buses.csv":
            raise OSError(28, "No space left on device")
        place(draft, file, overwrite)

    monkeypatch.setattr(saving, "_place", disk_fills)
    with pytest.raises(fl.InputError, match="No space left"):
        io.write_network(other, tmp_path / name, overwrite=True)
    assert contents(tmp_path) == before


def test_saving_beside_other_files_and_without_hard_links(tmp_path, monkeypatch):
    def no_links(*_):
        raise OSError(1, "Operation not permitted")

    monkeypatch.setattr(os, "link", no_links)
    io.write_profiles(random_profiles(0), tmp_path / "profiles.csv")
    io.write_network(random_network(0), tmp_path)
    assert {p.stem for p in tmp_path.iterdir()} == {"profiles", "buses", "branches", "about"}
    with pytest.raises(fl.InputError, match="exists already"):
        io.write_profiles(random_profiles(1), tmp_path / "profiles.csv")
    with pytest.raises(fl.InputError, match="is a file"):
        io.write_network(random_network(0), tmp_path / "profiles.csv" / "grid")
