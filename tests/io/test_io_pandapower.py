"""Nets from pandapower have its losses and voltages, as filed and with our answer written back."""

import json
import pickle
import subprocess
import sys
from copy import deepcopy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
import simbench
from cases.agreement import assert_agree
from support import random_network

import feeder_lib as fl
from feeder_lib import io

WIDE = fl.Limits(0.5, 1.5)
CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"


def assert_round_trip(own):
    net, before = io.read_network(own), deepcopy(own)
    assert_agree(net, own)
    best = fl.reconfigure(net, "exchange", limits=WIDE).open_switches
    answer = io.to_pandapower(net, best)
    assert_agree(net, answer, best)
    assert io.read_network(answer).open_switches == best
    moved = (answer.switch["closed"] != own.switch["closed"]).sum()
    assert moved == len(best ^ net.open_switches)
    answer.switch["closed"] = own.switch["closed"]
    for kind, table in before.items():
        if isinstance(table, pd.DataFrame):
            assert table.equals(own[kind]) and table.equals(answer[kind]), kind
    return net, best


@pytest.fixture(scope="module")
def whole_ring():
    """Two transformers in parallel behind couplers, and a ring of five cables."""
    net = pp.create_empty_network()
    pp.create_buses(net, 8, [110, 110, 20, 20, 20, 20, 20, 20])
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    for hv, lv in ((0, 2), (1, 3)):
        pp.create_transformer(net, hv, lv, "25 MVA 110/20 kV")
    pp.create_switches(net, [0, 2], [1, 3], "b")
    pp.create_lines(net, [2, 4, 5, 6, 7], [4, 5, 6, 7, 3], [2, 3, 1, 2, 4], CABLE)
    pp.create_switches(net, [2, 4, 5, 6, 3], range(5), "l", closed=[True] * 4 + [False])
    pp.create_loads(net, [4, 5, 6, 7], [1, 0.5, 1.5, 1], 0.2)
    return net


@pytest.fixture
def ring(whole_ring):
    return deepcopy(whole_ring)


def test_oberrhein():
    net, best = assert_round_trip(pn.mv_oberrhein())
    loss_kw = fl.power_flow(net).branches["loss_kw"]
    by_kind = loss_kw.groupby(loss_kw.index.str.split("_").str[0]).sum().round(2)
    assert by_kind.to_dict() == {"line": 876.02, "trafo": 141.68}
    assert best != net.open_switches
    assert net.buses[["x", "y"]].notna().all(axis=None)
    assert (net.branches[["device_from", "device_to"]] == "breaker").to_numpy().sum() == 4


def test_cigre_with_generation():
    assert_round_trip(pn.create_cigre_network_mv(with_der="all"))


@pytest.mark.parametrize("grid", ["semiurb--1", "urban--2"])
def test_simbench_with_its_profiles(grid):
    own = simbench.get_simbench_net(f"1-MV-{grid}-sw")
    net, best = assert_round_trip(own)
    assert best != net.open_switches
    year, step = io.read_profiles(own), 18_000
    assert (len(year), year.step_h) == (35_136, 0.25)
    own.profiles = {kind: table.iloc[[step]] for kind, table in own.profiles.items()}
    for (kind, column), values in simbench.get_absolute_values(own, True).items():
        if len(own[kind]):
            own[kind][column] = values.iloc[0]
    pp.runpp(own, numba=False)
    loss_kw = 1e3 * (own.res_line["pl_mw"].sum() + own.res_trafo["pl_mw"].sum())
    one = fl.Profiles(year.table.iloc[[step]])
    assert fl.power_flow_series(net, one).loss_kw.iloc[0] == pytest.approx(loss_kw, rel=1e-5)


def put(kind, row, **values):
    def change(net):
        for column, value in values.items():
            net[kind].loc[row, column] = value

    return change


def dead_end(net):
    bus = pp.create_bus(net, 20, in_service=False)
    pp.create_line(net, 5, bus, 9, CABLE)
    pp.create_load(net, bus, 1)


def second_grid(net):
    net.switch.loc[0, "closed"] = False
    pp.create_ext_grid(net, 1, vm_pu=1.02)


def separate_grids(net):
    net.switch.loc[[0, 1], "closed"] = False
    pp.create_gen(net, 1, 0, vm_pu=0.99, slack=True)


CHANGES = {
    "parallel lines": put("line", 1, parallel=2, df=0.8, g_us_per_km=3.0),
    "a second cable": lambda net: pp.create_line(net, 4, 2, 3, CABLE),
    "different taps": put("trafo", 0, tap_pos=2, tap_changer_type="Ratio"),
    "tap on the low side": put("trafo", 1, tap_pos=-1, tap_side="lv", tap_changer_type="Ratio"),
    "tap without a type": put("trafo", 0, tap_pos=4, tap_changer_type=None),
    "tap at an angle": put("trafo", [0, 1], tap_pos=3, tap_step_degree=30.0),
    "other rated voltages": put("trafo", [0, 1], vn_lv_kv=21.0, parallel=2, i0_percent=2.0),
    "pi model": lambda net: pp.set_user_pf_options(net, trafo_model="pi"),
    "idle transformer": lambda net: pp.create_switch(net, 3, 1, "t", closed=False),
    "transformer out": put("trafo", 1, in_service=False),
    "scaling": put("load", 0, scaling=0.4),
    "load out": put("load", 1, in_service=False, const_z_p_percent=50.0),
    "generator": lambda net: pp.create_sgen(net, 6, 3, 0.5, scaling=0.9),
    "storage": lambda net: pp.create_storage(net, 5, -0.7, 1),
    "shunt": lambda net: pp.create_shunt(net, 6, -0.4, 0.01, vn_kv=21, step=2, max_step=3),
    "motor": lambda net: pp.create_motor(net, 4, 0.5, 0.85, efficiency_percent=92),
    "ward": lambda net: pp.create_ward(net, 4, 0.2, 0.1, 0.3, 0.1),
    "impedance": lambda net: pp.create_impedance(net, 2, 4, 0.01, 0.02, 10),
    "ring of couplers": lambda net: pp.create_switch(net, 3, 2, "b"),
    "coupler as a tie": lambda net: pp.create_switch(net, 2, 6, "b", closed=False),
    "coupled grids": lambda net: pp.create_ext_grid(net, 1, vm_pu=1.02),
    "second grid": second_grid,
    "separate grids": separate_grids,
    "bus out": dead_end,
}


@pytest.mark.parametrize("change", CHANGES)
def test_elements(ring, change):
    CHANGES[change](ring)
    net, best = assert_round_trip(ring)
    assert best != net.open_switches


def test_ratings_and_switchable_branches(ring):
    ring.line.loc[1, ["parallel", "df"]] = 2, 0.8
    ring.switch = ring.switch.drop(4)
    pp.create_line(ring, 2, 6, 1, CABLE, in_service=False)
    net = io.read_network(ring)
    free = net.branches["branch"][net.branches["switchable"] == 1]
    assert free.tolist() == ["line_0", "line_1", "line_3", "line_4"]
    assert_agree(net, ring)


def test_without_switches_lines_go_out_of_service():
    net = io.read_network(pn.case33bw())
    best = {f"line_{number - 1}" for number in (7, 9, 14, 32, 37)}
    answer = assert_agree(net, io.to_pandapower(net, best), best)
    assert round(1e3 * answer.res_line["pl_mw"].sum(), 2) == 139.55
    assert answer.switch.empty


def test_what_cannot_be_modelled_is_refused_by_name(ring):
    pp.create_gen(ring, 5, 1)
    pp.create_asymmetric_load(ring, 5, 0.1)
    pp.create_svc(ring, 4, 1, -10, 1, 145)
    ring.load.loc[2, "const_i_q_percent"] = 30
    ring.trafo.loc[1, "shift_degree"] = 0
    with pytest.raises(fl.InputError) as caught:
        io.read_network(ring)
    for fault in (
        "gen 0: voltage-controlled",
        "asymmetric_load 0: unbalanced",
        "svc 0:",
        "load 2: voltage-dependent",
        "trafo_0 and trafo_1 run in parallel with different phase shifts",
    ):
        assert fault in str(caught.value)


def test_a_file_reads_without_pandapower_and_is_written_back(ring, tmp_path):
    pp.control.ContinuousTapControl(ring, 0, 1.0)
    pp.to_json(ring, file := str(tmp_path / "ring.json"))
    blocked = "import sys; sys.modules['pandapower'] = None; import feeder_lib as fl"
    code = f"{blocked}; print(fl.read_network(sys.argv[1]))"
    shown = subprocess.run([sys.executable, "-c", code, file], capture_output=True, text=True)
    assert shown.stdout.strip() == "Network('ring', 8 buses, 9 branches)"
    net = pickle.loads(pickle.dumps(io.read_network(file).with_stand_ins().with_open(["line_2"])))
    answer = assert_agree(net, io.to_pandapower(net))
    assert (answer.switch.index[~answer.switch["closed"]].tolist(), len(answer.controller)) == (
        [4],
        1,
    )


def test_a_file_cannot_load_classes_of_its_choice(ring, tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    content = json.loads(pp.to_json(ring))
    table = json.loads(content["_object"]["load"]["_object"])
    table["data"][0][0] = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    content["_object"]["load"]["_object"] = json.dumps(table)
    (tmp_path / "ring.json").write_text(json.dumps(content))
    net = io.read_network(tmp_path / "ring.json")
    with pytest.raises(fl.InputError, match=r"would load planted\.Thing"):
        io.to_pandapower(net)
    assert "planted" not in sys.modules


@pytest.mark.parametrize("seed", range(6))
def test_a_net_is_built_for_any_network(seed):
    net = random_network(
        seed, sources=2, generation=True, shunts=True, transformers=seed > 1, ratings=seed % 2
    )
    branches, rng = net.branches, np.random.default_rng(seed)
    branches["open_end"] = rng.choice(["", "from", "to"], len(branches))
    branches["b_us"] *= np.where((branches["open_end"] == "") | (seed < 2), 1, -1)
    branches.loc[0, ["r_ohm", "x_ohm", "b_us", "g_us"]] *= seed > 1
    net = net.replace(branches=branches)
    for state in (
        None,
        fl.reconfigure(
            net.replace(branches=branches.assign(i_max_a=0)), "exchange", limits=WIDE
        ).open_switches,
    ):
        built = io.to_pandapower(net, state)
        assert_agree(net, built, state)
        assert_agree(io.read_network(built), built)
