"""Grids as they really are, each against pandapower and against a value worked out beforehand."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pytest
from cases import grids
from cases.agreement import assert_agree, solved

import feeder_lib as fl

EXCUSING = fl.Limits(excuse_existing=True)


@pytest.fixture(scope="module")
def whole_ring():
    return grids.ring()


@pytest.fixture
def ring(whole_ring):
    return deepcopy(whole_ring)


def best_of(own, limits=EXCUSING, **options):
    """The network, its best state, and that state in the user's net. pandapower agrees on both."""
    net = fl.read_network(own, **options)
    assert_agree(net, own)
    best = fl.reconfigure(net, "exhaustive", limits=limits)
    return (
        net,
        best,
        assert_agree(net, fl.to_pandapower(net, best.open_switches), best.open_switches),
    )


def opened(net):
    return net.switch.index[~net.switch["closed"]].tolist()


@pytest.mark.parametrize(
    ("case", "filed_kw", "best_kw", "switches"),
    [
        ("ring", 57.393, 18.485, [7]),
        ("own_limits", 57.393, 35.519, [9]),
        ("standby_transformer", 57.393, 18.485, [7]),
        ("cable_out", None, 20.636, []),
        ("closed_ring", 17.982, 18.485, [7]),
        ("coupler_across_cable", 41.489, 15.676, [6]),
        ("overloaded_spur", 59.038, 20.130, [7]),
    ],
)
def test_known_answers(case, filed_kw, best_kw, switches):
    net, best, answer = best_of(getattr(grids, case)())
    assert filed_kw in (None, round(fl.power_flow(net).loss_kw, 3))
    assert round(fl.power_flow(net, best.open_switches).loss_kw, 3) == best_kw
    assert opened(answer) == switches


def test_a_cable_across_several_couplers(ring):
    pp.create_switches(ring, [1, 2], [middle := pp.create_bus(ring, 20.0), middle], "b")
    assert opened(best_of(ring)[2]) == [6]


def test_the_end_that_opens_is_named_and_can_be_chosen(ring):
    net = fl.read_network(ring)
    cable = net.branches.set_index("branch").loc["line_3"]
    assert cable[["open_end", "switch_from", "switch_to"]].tolist() == [
        "to",
        "School to Works",
        "Works to School",
    ]
    other = net.replace(branches=net.branches.replace({"open_end": {"to": "from"}}))
    assert opened(fl.to_pandapower(other, ["line_3"])) == [6]
    assert round(fl.power_flow(other, ["line_3"]).loss_kw, 3) == 18.534


@pytest.mark.parametrize("kind", ["CB", "fuse", "DS"])
def test_a_load_break_switch_is_opened_before_any_other(ring, kind):
    ring.switch.loc[7, "type"] = kind
    assert opened(best_of(ring)[2]) == [6]


def test_every_open_switch_of_a_tie_closes_and_each_name_is_unique(ring):
    ring.switch.loc[10, "closed"] = False
    pp.create_switch(ring, 0, 5, "l", closed=False)
    ring.switch.loc[[0, 1, 2, 3], "name"] = ["Q1", "Q1", None, "switch 2"]
    net, _, answer = best_of(ring)
    assert opened(answer) == [7]
    assert net.branches[["switch_from", "switch_to"]].iloc[[0, 1, 5]].to_numpy().tolist() == [
        ["Q1 (switch 0)", "Q1 (switch 1)"],
        ["switch 2", "switch 2 (switch 3)"],
        ["Farm to Main", "Main to Farm and switch 12"],
    ]


def test_what_is_dead_dark_or_overloaded_is_named():
    assert fl.read_network(grids.standby_transformer()).dead_buses == {7}
    net, best, answer = best_of(grids.cable_out())
    assert (net.dark_buses, best.open_switches) == ({3, 4, 5}, {"line_2"})
    assert not answer.line.at[2, "in_service"]
    (breach,) = best_of(grids.overloaded_spur())[1].breaches.itertuples()
    assert (breach.element, round(breach.value, 1)) == ("line_6", 116.9)


def test_customers_behind_a_bus_out_of_service_are_dark(ring):
    grids.cable(ring, 2, out := pp.create_bus(ring, 20.0, in_service=False))
    grids.cable(ring, out, behind := pp.create_bus(ring, 20.0))
    pp.create_load(ring, behind, 0.3)
    net, best, _ = best_of(ring)
    assert (net.dark_buses, best.open_switches) == ({behind}, {"line_3", "line_6", "line_7"})


def test_a_tie_between_vector_groups_stays_open():
    net, best, _ = best_of(own := grids.two_vector_groups())
    assert best.open_switches == net.open_switches == {"line_2"}
    assert any("line_2" in note and "phase" in note for note in best.assumptions)
    own.trafo["shift_degree"] = 150.0
    assert best_of(own)[1].open_switches == {"line_0"}


def test_a_transformer_is_loaded_by_its_busier_side():
    own = grids.tapped_transformer()
    loading = fl.power_flow(fl.read_network(own)).branches["loading_percent"]
    assert round(loading["trafo_0"], 2) == 104.31
    own.trafo.loc[0, ["df", "parallel", "tap_pos"]] = 0.8, 2, 5
    assert_agree(fl.read_network(own), own)


def test_own_limits_and_their_placeholders(ring):
    ring.bus["min_vm_pu"] = [1.0, 0.0, np.nan, 0.95, 0.0, 0.0]
    ring.bus["max_vm_pu"] = [1.0, 2.0, np.nan, 2.0, 1.04, 0.0]
    ring.line["max_loading_percent"] = [0, np.nan, np.inf, 80, 0, 0]
    ring.switch.loc[[0, 10, 11], "in_ka"] = 0.0, 0.4, 0.15 * 0.362
    net, _, answer = best_of(ring)
    assert net.buses["v_min_pu"].dropna().to_dict() == {3: 0.95}
    assert net.buses["v_max_pu"].dropna().to_dict() == {4: 1.04}
    assert net.branches["max_loading_percent"].dropna().to_dict() == {3: 80}
    assert opened(answer) == [9]  # the weak switch does what a limit of 15% does
    assert opened(best_of(ring, fl.Limits(from_file=False))[2]) == [7]


def test_a_switch_on_the_high_voltage_side_is_rated_at_its_own_voltage():
    pp.create_switch(own := grids.tapped_transformer(), 0, 0, "t", in_ka=0.1)
    net = fl.read_network(own)
    share = fl.power_flow(net).branches["loading_percent"].item() * net.branches["i_max_a"].item()
    expected = solved(own).res_switch["loading_percent"].item()
    assert share / net.branches["switch_i_max_a"].item() == pytest.approx(expected)


def test_where_only_open_points_are_filed_every_line_moves(ring):
    ring.switch = ring.switch.loc[[11]]
    net, best, answer = best_of(ring)
    assert best.open_switches == {"line_3"}
    assert (opened(answer), answer.line.index[~answer.line["in_service"]].tolist()) == ([], [3])
    assert any("switches only where it is open" in note for note in net.assumptions)


def test_a_loop_without_a_switch_frees_its_own_lines_alone(ring):
    spur = pp.create_buses(ring, 3, 20.0)
    for a, b in ((1, spur[0]), (spur[0], spur[1]), (spur[1], 1), (spur[1], spur[2])):
        grids.cable(ring, a, b)
    pp.create_loads(ring, spur, 0.1)
    net, best, _ = best_of(ring)
    assert net.branches["switchable"].tolist()[6:] == [1, 1, 1, 0]
    assert "line_7" in best.open_switches


def three_windings(net, count=1):
    """The ring behind 110/20/10 kV transformers, with a load on the first one's third winding."""
    net.ext_grid["bus"] = hv = pp.create_bus(net, 110.0)
    for _ in range(count):
        pp.create_transformer3w(net, hv, 0, pp.create_bus(net, 10.0), "63/25/38 MVA 110/20/10 kV")
    net.trafo3w["tap_changer_type"] = "Ratio"
    return net


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5, 7])
def test_three_windings(ring, seed):
    rng, own = np.random.default_rng(seed), three_windings(ring)
    pp.create_load(own, 7, rng.uniform(-25, 15), rng.uniform(-5, 5))
    own.trafo3w = own.trafo3w.assign(
        tap_side=("hv", "mv", "lv")[seed % 3],
        tap_pos=rng.choice([-3, 2]),
        tap_at_star_point=seed >= 3,
        tap_step_degree=(0.0, 20.0, np.nan)[seed // 3],
        loss_side=rng.choice(["hv", "mv", "lv"]),
        vn_mv_kv=rng.uniform(19.8, 20.5),
        vkr_lv_percent=(0.35, 0.02)[seed % 2],  # the second gives a leg a negative resistance
        shift_lv_degree=150.0,
    )
    pp.create_switch(own, 7, 0, "t3", closed=seed != 1, name="third")
    net, best, _ = best_of(own)
    assert "line_3" in best.open_switches
    assert net.branches.set_index("branch").at["trafo3w_0_lv", "switch_to"] == "third"


@pytest.mark.parametrize("state", ["running", "switched off", "out of service"])
def test_a_second_three_winding_transformer(ring, state):
    own = three_windings(ring, 2)
    own.trafo3w.loc[1, "in_service"] = state != "out of service"
    pp.create_switch(own, 0, 1, "t3", closed=state != "switched off")
    assert "line_3" in best_of(own)[1].open_switches


def below_transmission(net):
    """The ring's two ends at two substations of a 110 kV ring."""
    hv, second = pp.create_buses(net, 3, 110.0), pp.create_bus(net, 20.0)
    net.ext_grid["bus"] = hv[0]
    for a, b in ((0, 1), (1, 2), (2, 0)):
        line = pp.create_line(net, hv[a], hv[b], 20, "149-AL1/24-ST1A 110.0")
        pp.create_switch(net, hv[a], line, "l")
    pp.create_load(net, hv[2], 40, 10)
    net.line.loc[5, "to_bus"] = net.switch.loc[11, "bus"] = second
    for a, b in ((hv[1], 0), (hv[2], second)):
        grids.transformer(net, a, b, shift_degree=150)
    return net


@pytest.mark.parametrize("generator", [False, True])
def test_a_transmission_grid_is_replaced_by_sources(ring, generator):
    own = below_transmission(ring)
    if generator:
        grids.transformer(own, 7, plant := pp.create_bus(own, 20.0))
        pp.create_gen(own, plant, 20, 1.02)
    solved_before = solved(own)
    solved_before.load.loc[5, "p_mw"] = own.load.loc[5, "p_mw"] = 50  # its results are stale now
    net = fl.read_network(solved_before)
    assert_agree(net, own, partly=True)
    assert net.buses["bus"][net.buses["source"] == 1].tolist() == [7, 8]
    assert "transmission grid" in net.assumptions[0]
    best = fl.reconfigure(net, "exhaustive").open_switches
    answer = fl.to_pandapower(net, best)
    assert (len(answer.line), len(opened(answer)), best) == (9, 1, {"line_3"})
    assert_agree(net, answer, best, partly=True, rel=0.02)


def test_a_radial_transmission_grid_stays_unless_asked(ring):
    own = below_transmission(ring)
    own.switch.loc[13, "closed"] = False
    assert_agree(fl.read_network(own), own)
    cut = fl.read_network(own, transmission_kv=110)
    assert len(cut.branches) == 8
    assert_agree(cut, own, partly=True)
    with pytest.raises(fl.InputError, match="No line has less than transmission_kv, 20 kV"):
        fl.read_network(own, transmission_kv=20)


BEYOND = {
    "gen 0: voltage-controlled": lambda net: pp.create_gen(net, 4, 1.0, 0.99, scaling=0.8),
    "xward 0: extended": lambda net: pp.create_xward(net, 3, 0.2, 0.1, 0.1, 0.1, 1, 20, 1.0),
    "asymmetric_load 0: unbalanced": lambda net: pp.create_asymmetric_load(net, 2, 0.1, 0.3),
    "asymmetric_sgen 0: unbalanced": lambda net: pp.create_asymmetric_sgen(net, 2, 0.1, 0.3),
    "load 5: voltage-dependent": lambda net: pp.create_load(net, 5, 1, const_z_p_percent=60),
    "dcline 0: DC": lambda net: pp.create_dcline(net, 1, 5, 1.0, 1.0, 0.01, 0.997, 0.99),
    "shunt 0: shunts that feed": lambda net: pp.create_shunt(net, 3, 0.1, -0.2),
    "svc 0: static var": lambda net: pp.create_svc(net, 4, 20, -200, 0.985, 145),
}


@pytest.mark.parametrize("fault", BEYOND)
def test_what_is_beyond_the_model_can_be_held(ring, fault):
    BEYOND[fault](ring)
    with pytest.raises(fl.InputError, match=f"1 fault:\n- {fault}.*hold_power=True"):
        fl.read_network(ring)
    net = fl.read_network(ring, hold_power=True)
    assert_agree(net, ring, rel=1e-3 if "voltage-dependent" in fault else 1e-5)
    assert "are held at the power" in net.assumptions[0]


def test_a_generator_is_held_as_it_was_last_solved(ring):
    pp.create_gen(ring, 4, 1.0, 0.99)
    own = solved(ring)
    own.res_gen["q_mvar"] = 0.25
    loads = fl.read_network(own, hold_power=True).loads.set_index("load")
    assert loads.loc["gen_0", ["p_kw", "q_kvar", "profile"]].tolist() == [-1000, -250, "constant"]


def test_a_built_net_carries_limits_shifts_angles_and_names(ring):
    own = below_transmission(ring)
    own.trafo = own.trafo.assign(
        max_loading_percent=70.0, tap_changer_type="Ratio", name=["T1", "T2"]
    )
    own.trafo = own.trafo.assign(tap_side="hv", tap_neutral=0, tap_pos=-2, tap_step_percent=1.5)
    own.bus["min_vm_pu"], own.switch["in_ka"], own.load["name"] = 0.92, 0.63, "Shop"
    own.line.loc[0, "name"] = "Mill Lane"
    net = fl.Network(**fl.read_network(own).tables())
    again = fl.read_network(built := fl.to_pandapower(net, ["line_3"]))
    assert built.switch["name"][~built.switch["closed"]].tolist() == ["Works to School"]
    assert_agree(net, built, ["line_3"])
    for kind, columns in {
        "buses": "name v_min_pu va_degree",
        "branches": "name i_max_a i_max_from_a switch_i_max_a max_loading_percent ratio "
        "shift_degree switch_from switch_to",
        "loads": "name",
    }.items():
        for column in columns.split():
            ours, back = (each.tables()[kind][column].tolist() for each in (net, again))
            assert back == pytest.approx(ours, nan_ok=True), column
