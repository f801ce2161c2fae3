"""Networks as they are filed: meshed, dark, dead or out of phase. pandapower is the judge."""

import numpy as np
import pandas as pd
import pytest
from support import newton, random_network, random_profiles

import feeder_lib as fl


def shifted(net, seed):
    """Each bus gets a clock number, which the branches' shifts bridge, and sources differ a bit."""
    rng, buses, branches = np.random.default_rng(seed), net.buses, net.branches
    clock = 30.0 * rng.integers(0, 6, len(buses))
    buses["va_degree"] = clock + rng.uniform(-0.5, 0.5, len(buses))
    branches["shift_degree"] = clock[branches["from_bus"]] - clock[branches["to_bus"]]
    return net.replace(buses=buses, branches=branches)


@pytest.mark.parametrize("seed", range(10))
def test_closed_loops_agree_with_pandapower(seed):
    kinds = {"generation": True, "shunts": True, "transformers": True}
    net = random_network(seed, 12, 4, sources=1 + seed % 3, **kinds)
    net = shifted(net, seed) if seed % 2 else net
    opened = list(net.open_switches)[: seed % 4]
    ours, (buses, branches) = fl.power_flow(net, opened, meshed=True), newton(net, opened)
    closed = ours.branches[ours.branches["closed"]]
    np.testing.assert_allclose(ours.buses["vm_pu"], buses["vm_pu"], atol=1e-9)
    turned = (ours.buses["va_degree"] - buses["va_degree"] + 180) % 360 - 180
    np.testing.assert_allclose(turned, 0, atol=1e-7)
    np.testing.assert_allclose(closed["p_kw"], branches["p_kw"], atol=1e-4)
    np.testing.assert_allclose(closed["q_kvar"], branches["q_kvar"], atol=1e-4)
    assert ours.loss_kw == pytest.approx(branches["loss_kw"].sum(), abs=1e-5)
    assert fl.power_flow(net.with_open(opened)).loss_kw == pytest.approx(ours.loss_kw)


def test_a_meshed_series_is_its_snapshots():
    net = random_network(3, generation=True, ratings=True).with_open([])
    days = random_profiles(3, days=40)
    steps = fl.power_flow_series(net, days).steps
    for time in days.times[[0, 63, 64, 159]]:
        flow = fl.power_flow(fl.loads_at(net, days, time))
        expected = flow.loss_kw, flow.v_min_pu, flow.v_max_pu, flow.branches.loading_percent.max()
        assert steps.loc[time].tolist() == pytest.approx(expected, rel=1e-5)


def test_a_loop_needs_leave_and_unknown_angles_are_declared():
    net = fl.read_network("civanlar16")
    with pytest.raises(fl.InputError, match="meshed=True"):
        fl.power_flow(net, [])
    assert "equal angles are assumed" in fl.power_flow(net, [], meshed=True).assumptions[-1]


def test_a_loop_of_ideal_couplers_changes_nothing():
    net = fl.read_network("baranwu33")
    bars = pd.DataFrame({"branch": [40, 41], "from_bus": 5, "to_bus": 50, "r_ohm": 0, "x_ohm": 0})
    bus = pd.DataFrame({"bus": [50], "source": 0, "base_kv": 12.66})
    double = net.replace(
        buses=pd.concat([net.buses, bus]), branches=pd.concat([net.branches, bars.assign(closed=1)])
    )
    assert fl.power_flow(double).loss_kw == pytest.approx(202.6771, abs=1e-4)


@pytest.mark.parametrize("opened", [[], [33], [7, 33, 34, 35, 36, 37], [3, 20, 33, 34, 35, 36, 37]])
def test_the_best_radial_state_is_found_from_a_meshed_or_dark_one(opened):
    net = fl.read_network("baranwu33").with_open(opened)
    assert net.open_switches == set(opened) and not fl.is_radial(net)
    flow = fl.power_flow(net)
    assert set(flow.buses.index[flow.buses["vm_pu"].isna()]) == net.dark_buses
    assert ("Dark as filed" if net.dark_buses else "Meshed as filed") in flow.assumptions[0]
    best = fl.reconfigure(net)
    assert (best.open_switches, best.gap) == ({7, 9, 14, 32, 37}, 0)
    assert net.with_open(best.open_switches).assumptions == ()


def test_a_schedule_prices_a_meshed_state_as_it_stands():
    net, days = random_network(1).with_open([]), random_profiles(1)
    best = fl.schedule(net, days, fl.Prices(1.0, 1), "day", start=net.open_switches)
    filed = best.strategies.loc["as filed"]
    assert filed["loss_cost"] == pytest.approx(fl.power_flow_series(net, days).energy_loss_kwh)
    assert filed["open_switches"] == set() and not filed["admissible"]


def with_spare_bays(net):
    """Buses 50 to 52 form a dead ring behind open switch 40; bus 53 has no branch at all."""
    buses = pd.DataFrame({"bus": [50, 51, 52, 53], "source": 0, "base_kv": 11.0})
    ends = {"from_bus": [2, 50, 51, 52], "to_bus": [50, 51, 52, 50], "closed": [0, 1, 1, 1]}
    branches = pd.DataFrame({"branch": range(40, 44), **ends, "r_ohm": 1, "x_ohm": 1, "b_us": 90})
    return net.replace(
        buses=pd.concat([net.buses, buses]), branches=pd.concat([net.branches, branches])
    )


@pytest.mark.parametrize("method", ["auto", "exhaustive", "swarm", "exchange", "shift", "conic"])
def test_dead_buses_are_carried_along_and_listed(method):
    plain = random_network(2, shunts=True)
    net = with_spare_bays(plain)
    assert (net.dead_buses, net.dark_buses) == ({50, 51, 52, 53}, set())
    assert "bus 50, 51, 52, 53" in net.assumptions[0] and fl.is_radial(net)
    assert fl.count_states(net) == fl.count_states(plain)
    assert fl.power_flow(net).loss_kw == pytest.approx(fl.power_flow(plain).loss_kw)
    best = fl.reconfigure(net, method)
    assert 40 in best.open_switches
    assert best.loss_kw == pytest.approx(fl.reconfigure(plain, method).loss_kw)


def test_dead_buses_change_no_outage_and_can_be_drawn():
    plain = random_network(2, devices=True)
    net = with_spare_bays(plain)
    ours, theirs = (fl.assess_reliability(each, transfer=True) for each in (net, plain))
    assert ours.eens_kwh == pytest.approx(theirs.eens_kwh)
    assert list(ours.feeders.index) == list(theirs.feeders.index)
    assert fl.feeders(net).loc[51, "source"] is None
    for colour in ("feeder", "voltage", "loss"):
        lines = fl.plots.diagram(net, colour=colour).axes[0].lines
        assert [len(line.get_xdata()) for line in lines if line.get_gid() == "source"] == [1]


def test_customers_whom_no_switch_reaches_are_named():
    net = fl.read_network("baranwu33").with_open([1, 33, 34, 35, 36, 37]).with_locked([1])
    assert len(net.dark_buses) == 32 and net.dead_buses == net.dark_buses
    assert "(3,715 kW) have no supply. No switch can feed them" in net.assumptions[0]


def test_a_loop_without_a_switch_is_solved_but_not_searched():
    net = fl.read_network("baranwu33").with_open([34, 35, 36, 37])
    net = net.with_locked([33, *fl.loops(fl.read_network("baranwu33"))[33]])
    assert fl.power_flow(net).loss_kw == pytest.approx(newton(net)[1]["loss_kw"].sum())
    with pytest.raises(fl.InputError, match="has no switch that may open"):
        fl.reconfigure(net)


def test_a_tie_that_is_out_of_phase_is_held_open_unless_it_may_open_first():
    plain = fl.read_network("civanlar16")
    buses = plain.buses
    net = plain.replace(buses=buses.assign(va_degree=30.0 * (buses["bus"] == 1)))
    held = {tie for tie, loop in fl.loops(plain).items() if 11 in loop}
    best = fl.reconfigure(net)
    assert len(held) == 2 and held <= best.open_switches
    assert best.assumptions[0].startswith("Out of phase")
    free = net.replace(branches=net.branches.assign(open_first=1))
    assert fl.reconfigure(free).open_switches == {17, 19, 26} and not free.assumptions


@pytest.mark.parametrize("seed", range(6))
def test_a_cable_of_a_ring_opens_at_the_end_that_loses_less(seed):
    rng, n = np.random.default_rng(seed), 7
    p_kw = rng.uniform(200, 1500, n) * (np.arange(n) > 0)
    buses = {"bus": range(n), "source": np.arange(n) == 0, "base_kv": 20, "p_kw": p_kw}
    buses = pd.DataFrame(buses | {"q_kvar": p_kw * rng.uniform(0, 0.6, n)})
    ends = np.array([rng.permutation([a, (a + 1) % n]) for a in range(n)])
    km = rng.uniform(1, 3, n)
    cables = pd.DataFrame({"branch": range(n), "from_bus": ends[:, 0], "to_bus": ends[:, 1]})
    cables = cables.assign(r_ohm=0.16 * km, x_ohm=0.12 * km, b_us=86 * km, closed=np.arange(n) > 0)
    net = fl.Network(buses, cables.assign(switch_from="a", switch_to="b"))
    assert net.branches["open_end"][0] == "both"
    for cable in range(1, n):
        at = [fl.Network(buses, cables.assign(open_end=end)) for end in ("from", "to")]
        least, most = sorted(fl.power_flow(each, [cable]).loss_kw for each in at)
        # The rule is of first order, so it may miss where the two ends are all but equal.
        assert fl.power_flow(net, [cable]).loss_kw == least or most < 1.0002 * least
