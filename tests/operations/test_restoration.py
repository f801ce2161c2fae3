"""Restoration against brute force, against pandapower, and on cases worked out by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
from plain_restoration import assert_confirmed, brute_force, by_brute_force
from support import newton, random_network, random_profiles, with_own_limits

import feeder_lib as fl
from feeder_lib.costs import Objective
from feeder_lib.operations.restoration.results import contingencies_of
from feeder_lib.operations.restoration.study import FaultStudy

AMPERES_PER_KW = 1 / (11 * 3**0.5)


def network(lines, p_kw, ties=(), sources="SN", buses=None, **columns):
    """Lines are named after their two buses. A column is a dict by line, or one value for all."""
    names = sorted({bus for line in (*lines.split(), *ties) for bus in line[:2]})
    table = pd.DataFrame({"bus": names, "base_kv": 11.0, "q_kvar": 0.0})
    table["source"] = table["bus"].isin(list(sources)).astype(int)
    for name, values in {"p_kw": dict.fromkeys(names, 0) | p_kw, **(buses or {})}.items():
        table[name] = table["bus"].map(values)
    rows = [(line, *line[:2], int(line not in ties)) for line in (*lines.split(), *ties)]
    branches = pd.DataFrame(rows, columns=["branch", "from_bus", "to_bus", "closed"])
    for name, values in {"r_ohm": 0.05, "x_ohm": 0.05, **columns}.items():
        branches[name] = branches["branch"].map(values) if isinstance(values, dict) else values
    return fl.Network(table, branches)


def rated(**kw):
    return {line: power * AMPERES_PER_KW for line, power in kw.items()}


def ring(**columns):
    return network("Sa ab bc Nd", {"a": 100, "b": 200, "c": 400, "d": 800}, ["cd"], **columns)


@pytest.mark.parametrize("v_min_pu", [0.965, 0.95])
def test_every_fault_of_the_16_bus_feeder_equals_brute_force(v_min_pu):
    net, limits = fl.read_network("civanlar16"), fl.Limits(v_min_pu)
    faults = fl.contingencies(net, limits=limits).faults
    assert faults["proved"].all() and faults["operations"].max() > 1
    for row in faults.itertuples():
        assert (round(row.unserved_kw, 6), row.operations) == by_brute_force(net, row.Index, limits)


def test_a_hard_fault_of_the_33_bus_feeder_equals_brute_force():
    net = fl.read_network("baranwu33")
    case = fl.restore(net, [2])
    assert (round(case.unserved_kw, 6), case.operations) == by_brute_force(net, 2, fl.Limits())
    assert case.proved and len(case.to_close) == 2 and 2 in case.open_switches
    assert case.lost_kw == pytest.approx(case.restored_kw + case.unserved_kw)


@pytest.mark.parametrize("seed", range(16))
def test_random_networks_equal_brute_force(seed):
    rng = np.random.default_rng(seed)
    kinds = {kind: rng.random() < 0.4 for kind in ("generation", "shunts", "transformers")}
    net = random_network(seed, 10, 3, 1 + seed % 2, ratings=seed % 3 > 0, devices=seed > 9, **kinds)
    net = with_own_limits(net, seed) if seed % 4 == 0 else net
    flow, most = fl.power_flow(net), (5, None, 3)[seed % 3]
    limits = fl.Limits(flow.v_min_pu - 0.003, flow.v_max_pu + 0.003)
    study = FaultStudy(Objective(net, None, None, limits), net._filed, most)
    for case in (study.case([branch]) for branch in range(net._grid.n_branches)):
        movable = np.setdiff1d(np.arange(net._grid.n_branches), case.zone.branches)
        best = brute_force(
            net, case.isolated, movable, study.allowed, most or 99, case.zone.open_ends
        )
        ours = round(case.figures["unserved_kw"], 6), case.answer.operations
        assert (ours if case.answer.within_limits else None) == best and case.answer.proved


def test_without_a_cap_the_normal_state_does_not_matter():
    net, states = fl.read_network("baranwu33"), (None, [7, 9, 14, 32, 37])
    free = [fl.restore(net, [2], state, max_operations=None) for state in states]
    assert free[0].unserved_kw == pytest.approx(free[1].unserved_kw) and free[0].proved
    assert free[0].unserved_kw < fl.restore(net, [2]).unserved_kw


def test_pandapower_confirms_restorations_on_oberrhein():
    import pandapower.networks

    theirs = pandapower.networks.mv_oberrhein()
    net = fl.read_network(theirs)
    for failed in ("line_38", "line_23", "trafo_114"):
        assert_confirmed(theirs, case := fl.restore(net, [failed]), fl.Limits())
    assert not case.proved and "cut short" in case.verdict


def test_the_dark_area_is_split_between_two_ties():
    net = network(
        "Sa ab bc Nd Ne",
        dict.fromkeys("abc", 100),
        ["ad", "ce"],
        i_max_a=rated(ad=110, ce=210),
    )
    case = fl.restore(net, ["Sa"])
    assert (case.to_close, case.to_open, case.unserved_kw) == ({"ad", "ce"}, {"ab"}, 0)
    assert case.steps["branch"].tolist()[:2] == ["Sa", "ab"] and case.plan.safe
    assert case.steps["stage"].tolist() == ["isolation"] + 3 * ["restoration"]
    assert (case.plan.start, case.plan.open_switches) == (net.open_switches, case.open_switches)
    assert fl.restore(net, ["Sa"], max_operations=2).unserved_kw == pytest.approx(100)
    assert fl.restore(net, ["Sa"], max_operations=0).unserved_kw == pytest.approx(300)


def aside(**columns):
    return network(
        "Sa Nb bc Sd",
        {"a": 300, "b": 100, "c": 200},
        ["ab", "cd"],
        i_max_a=rated(Nb=420),
        **columns,
    )


def test_healthy_load_moves_aside_before_the_dark_area_is_picked_up():
    case = fl.restore(aside(), ["Sa"])
    assert case.steps["branch"].tolist() == ["Sa", "cd", "bc", "ab"] and case.plan.safe
    assert case.steps["loop_current_a"].notna().tolist() == [False, True, False, False]
    shed = fl.restore(aside(), ["Sa"], max_operations=2)
    assert (shed.shed_kw, shed.unserved_kw, shed.restored_kw) == pytest.approx((200, 200, 100))
    assert "cuts off 200 kW that the fault had spared" in shed.plan.verdict


def test_the_sheet_opens_first_where_a_loop_would_overload():
    case = fl.restore(aside(buses={"vm_pu": {"N": 1.02}}), ["Sa"])
    assert case.unserved_kw == 0 and not case.plan.safe and "opening first" in case.plan.verdict
    assert case.plan.interrupted_kw == pytest.approx(200)
    assert case.steps["loading_percent"].max() < 100


def test_a_tie_out_of_phase_feeds_the_dark_but_never_takes_live_load():
    turned = {"va_degree": {"S": 0, "N": 30}}
    case = fl.restore(aside(buses=turned), ["Sa"])
    assert (case.to_close, case.to_open, case.plan.safe) == ({"ab"}, {"bc"}, True)
    case = fl.restore(aside(buses=turned, open_first={"cd": 1}), ["Sa"])
    assert case.unserved_kw == 0 and case.steps["loop_current_a"].isna().all()


def test_an_emergency_rating_restores_more_but_spares_a_rated_switch():
    net = ring(i_max_a=rated(Nd=1300))
    assert fl.restore(net, ["Sa"]).unserved_kw == pytest.approx(300)
    case = fl.restore(net, ["Sa"], emergency_percent=120)
    assert case.unserved_kw == 0 and 115 < case.loading_percent < 120 and case.plan.safe
    net = ring(i_max_a=rated(Nd=1300), switch_i_max_a=rated(Nd=1450))
    assert fl.restore(net, ["Sa"], emergency_percent=120).unserved_kw == pytest.approx(100)


@pytest.mark.parametrize(
    ("columns", "failed", "switches", "unserved_kw"),
    [
        ({}, ["ab"], [("ab", None)], 0),
        ({"device_from": "switch"}, ["ab"], [("ab", "a"), ("bc", "b")], 200),
        ({"switch_to": "X"}, ["ab"], [("Sa", "a"), ("ab", "b")], 100),
        ({"open_end": {"ab": "from"}}, ["ab"], [("ab", "a"), ("bc", "b")], 200),
        ({"switchable": {"ab": 0}}, ["ab"], [("Sa", "a"), ("bc", "b")], 300),
        ({"switchable": {"Sa": 0}}, ["Sa"], [("Sa", "S"), ("ab", "a")], 100),
        ({}, ["Sa", "bc"], [("Sa", None), ("bc", None)], 300),
        ({}, ["cd"], [], 0),
        ({"open_end": {"cd": "to"}, "device_from": "switch"}, ["cd"], [("cd", "c")], 0),
        ({"open_end": {"cd": "to"}}, ["cd"], [("bc", "c")], 400),
    ],
)
def test_a_fault_is_isolated_by_the_switches_that_exist(columns, failed, switches, unserved_kw):
    case = fl.restore(ring(**columns), failed)
    rows = case.steps.query("stage == 'isolation'")
    assert list(zip(rows["branch"], rows["at_bus"], strict=True)) == switches
    assert case.unserved_kw == pytest.approx(unserved_kw) == case.unreachable_kw
    assert set(failed) <= case.open_switches and case.plan.safe


@pytest.mark.parametrize("failed", ["Sa", "Sa2"])
def test_the_twin_of_a_failed_parallel_circuit_is_relieved(failed):
    net = network(
        "Sa Sa2 ab Nc",
        {"a": 300, "b": 300},
        ["bc"],
        switchable={"Sa": 0, "Sa2": 0},
        i_max_a=rated(Sa=400, Sa2=400),
    )
    case = fl.restore(net, [failed])
    assert (case.lost_kw, case.unserved_kw, case.to_close, case.to_open) == (0, 0, {"bc"}, {"ab"})
    assert case.loading_percent == pytest.approx(75, abs=0.1) and case.plan.safe
    assert case.steps["loading_percent"].iloc[[0, -1]].tolist() == pytest.approx([150, 75], abs=0.2)
    stuck = fl.restore(net, [failed], max_operations=0)
    assert not stuck.within_limits and not stuck.plan.safe and "outside" in stuck.verdict
    assert fl.restore(net, ["Sa", "Sa2"]).lost_kw == pytest.approx(600)
    fl.plots.diagram(net, case.open_switches, "loading")


def test_a_meshed_network_keeps_its_loops():
    net = network("Sa ab Sb bc Nd", dict.fromkeys("abcd", 100), ["cd"], i_max_a=rated(Sa=250))
    checked = fl.contingencies(net)
    assert checked.faults["lost_kw"].tolist() == pytest.approx([0, 0, 0, 100, 100, 0])
    assert checked.faults["operations"].tolist() == [0, 0, 2, 1, 1, 0]
    assert checked.not_restorable == 0 and checked.proved
    case = checked.case("Nd")
    assert case.v_min_pu == pytest.approx(newton(net, case.open_switches)[0]["vm_pu"].min())


def test_dark_customers_are_picked_up_and_dead_buses_stay_dead():
    net = network("Sa ab", {"a": 100, "b": 100, "c": 50}, ["ac", "az", "zb"])
    case = fl.restore(net, ["ab"])
    assert (case.lost_kw, case.unserved_kw) == pytest.approx((150, 100))
    assert (case.to_close, case.dark_buses) == ({"ac"}, {"b"}) and case.plan.safe


def test_a_breach_of_the_normal_state_is_excused_but_may_not_grow():
    net = network("Sa Nb Nc", dict.fromkeys("abc", 100), ["ab"], i_max_a=rated(Nc=90))
    assert fl.restore(net, ["Sa"]).unserved_kw == 0
    case = fl.restore(network("Sa Nb", {"a": 50, "b": 100}, ["ab"], i_max_a=rated(Nb=90)), ["Sa"])
    assert case.unserved_kw == pytest.approx(50) and "already breaks" in " ".join(case.assumptions)


def test_the_generation_peak_is_tested_and_named():
    net = network(
        "Sa ab Nc",
        {"a": -900, "b": 100},
        ["bc"],
        buses={"profile": {"a": "sun", "b": "homes"}},
        i_max_a=rated(bc=500),
    )
    net = net.replace(
        loads=pd.DataFrame({"bus": ["a"], "p_kw": 40, "q_kvar": 0, "profile": "homes"})
    )
    table = {"sun": [0, 0.3, 1, 0], "homes": [0.2, 0.4, 0.5, 1]}
    day = fl.Profiles(pd.DataFrame(table, pd.date_range("2030", periods=4, freq="6h")))
    checked = fl.contingencies(net, profiles=day)
    assert checked.times["reason"].tolist() == ["highest load", "highest generation"]
    row = checked.faults.loc["Sa"]
    assert (row["time"].hour, row["unserved_kw"], row["generation_off_kw"]) == (12, 20, 900)
    assert "12:00" in checked.case("Sa").plan.verdict


@pytest.mark.parametrize("seed", range(3))
def test_with_profiles_a_row_is_the_worst_of_its_times(seed):
    net, year = random_network(seed, generation=True), random_profiles(seed)
    flows = fl.power_flow_series(net, year).steps
    limits = fl.Limits(flows["v_min_pu"].min() - 0.001, flows["v_max_pu"].max() + 0.001)
    checked = fl.contingencies(net, profiles=year, limits=limits)
    each = [
        fl.contingencies(fl.loads_at(net, year, time), limits=limits).faults["unserved_kw"]
        for time in checked.times.index
    ]
    np.testing.assert_allclose(checked.faults["unserved_kw"], np.max(each, axis=0), atol=1e-6)
    other = fl.contingencies(net, next(iter(fl.radial_states(net))), year, limits, 0)
    assert other.times.equals(checked.times)


def test_results_can_be_saved_and_a_few_faults_checked_alone(tmp_path):
    net = fl.read_network("civanlar16")
    checked = pickle.loads(pickle.dumps(fl.contingencies(net)))
    assert (checked.worst_fault, checked.not_restorable) == (20, 1)
    for name, result in {"all.xlsx": checked, "one.xlsx": checked.case(16)}.items():
        stored = fl.read_result(fl.write_result(result, tmp_path / name))
        assert stored.verdict == result.verdict and list(stored.tables()) == list(result.tables())
    study = FaultStudy(Objective(net), net._filed)
    assert contingencies_of(study, np.array([1, 4])).faults.equals(checked.faults.iloc[[1, 4]])
    assert contingencies_of(study, np.array([])).faults.empty


def test_the_diagram_names_the_worst_faults_and_draws_a_restored_state():
    checked = fl.contingencies(net := fl.read_network("baranwu33"))
    figure = fl.plots.diagram(net, colour=checked.faults["unserved_kw"])
    assert "captions" in [each.get_gid() for each in figure.axes[0].get_children()]
    case = checked.case(2)
    figure = fl.plots.diagram(net, case.open_switches, "voltage", failed=case.failed)
    key = [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
    assert {"fault", "unfed"} <= set(key)


def test_the_panel_steps_through_a_restoration():
    panel = fl.widgets.restoration(fl.read_network("baranwu33"), failed=2)
    assert panel.numbers["Without supply now"] == "3,255 kW" and panel.controls["step"].max == 5
    panel.controls["step"].value = 5
    assert panel.numbers["Without supply now"] == "1,340 kW" and "proved" in panel.message
    panel.controls["failed"].value = 33
    assert (panel.controls["step"].value, panel.error) == (0, "") and "no load" in panel.message


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"failed": []}, "No failed branch"),
        ({"failed": ["zz"]}, "no branch zz"),
        ({"max_operations": -1}, "max_operations"),
        ({"emergency_percent": 1.2}, "such as 120"),
        ({"effort": 0}, "effort"),
        ({"limits": 0.9}, "Limits"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(fl.InputError, match=words):
        fl.restore(ring(), **{"failed": ["Sa"], **options})
