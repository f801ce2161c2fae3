"""Lesson 6 runs on a user's grid, whatever that holds."""

from support import random_network, random_profiles
from test_lessons import run_here

import feeder_lib as fl


def test_it_reads_checks_and_saves_a_meshed_grid_with_odd_names(tmp_path, capsys):
    net = random_network(3).with_open([])
    net = net.replace(buses=net.buses.assign(name="1,5; =A1", Name="twice"))
    given = {"network": str(fl.write_network(net, tmp_path / "mine.xlsx")), "period": "day"}
    file = tmp_path / "saved.xlsx"
    lesson = run_here("06_your_own_grid", profiles=random_profiles(3), plan_file=file, **given)
    said = capsys.readouterr().out
    assert f"As filed it loses {fl.power_flow(net).loss_kw:,.2f} kW" in said
    assert all(fault in said for fault in ("see drawing", "23000", "99"))
    assert fl.read_result(file).total_cost == lesson["best"].total_cost
