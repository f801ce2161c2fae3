import numpy as np
import pandas as pd
import pytest
from support import SHARED, external, newton, random_network, random_profiles

import feeder_lib as fl

LOSS_AS_FILED = {
    "civanlar16": 511.4356,
    "baranwu33": 202.6771,
    "das70": 341.4271,
    "zhang118": 1298.0916,
    "mantovani136": 320.3642,
    "kraftringen533": 525.3706,
}


def assert_agrees(net, open_switches=None):
    ours, (buses, branches) = fl.power_flow(net, open_switches), newton(net, open_switches)
    closed = ours.branches[ours.branches["closed"]]
    np.testing.assert_allclose(ours.buses["vm_pu"], buses["vm_pu"], atol=1e-9)
    np.testing.assert_allclose(ours.buses["va_degree"], buses["va_degree"], atol=1e-7)
    np.testing.assert_allclose(closed["p_kw"], branches["p_kw"], atol=1e-6)
    np.testing.assert_allclose(closed["q_kvar"], branches["q_kvar"], atol=1e-6)
    assert ours.loss_kw == pytest.approx(branches["loss_kw"].sum(), abs=1e-6)


@pytest.mark.parametrize(("name", "loss_kw"), LOSS_AS_FILED.items())
def test_bundled_networks_lose_what_is_published(name, loss_kw):
    assert fl.power_flow(fl.read_network(name)).loss_kw == pytest.approx(loss_kw, abs=1e-4)


def test_external_networks_lose_what_is_listed():
    folder = external("reds880").parent
    listed = pd.read_csv(SHARED / "best_known.csv").query("folder == 'external'")
    for row in listed.itertuples():
        net = fl.read_network(folder / row.network)
        assert fl.power_flow(net).loss_kw == pytest.approx(row.base_loss_kw, abs=1e-3)
        best = fl.power_flow(net, row.best_open.split())
        assert best.loss_kw == pytest.approx(row.best_loss_kw, abs=1e-3)


@pytest.mark.parametrize("name", ["civanlar16", "baranwu33", "das70", "zhang118", "mantovani136"])
def test_bundled_networks_agree_with_pandapower(name):
    assert_agrees(fl.read_network(name))


@pytest.mark.parametrize("seed", range(8))
def test_generation_shunts_and_ratios_agree_with_pandapower(seed):
    net = random_network(seed, 12, 3, 1 + seed % 2, generation=True, shunts=True, transformers=True)
    assert_agrees(net, fl.radial_states(net)[seed])


@pytest.mark.parametrize("seed", range(4))
def test_locked_parallel_circuits_agree_with_pandapower(seed):
    net = random_network(seed, shunts=True, transformers=True)
    branches = net.branches.assign(switchable=(net.branches["branch"] != 2).astype(int))
    twin = branches.iloc[[1]].assign(branch=99, r_ohm=0.7, ratio=1.01)
    if seed % 2:
        twin = twin.rename(columns={"from_bus": "to_bus", "to_bus": "from_bus"})
    doubled = net.replace(branches=pd.concat([branches, twin]))
    assert_agrees(doubled)
    series = fl.power_flow_series(doubled, flat_profiles())
    assert series.loss_kw.iloc[0] == pytest.approx(fl.power_flow(doubled).loss_kw)
    assert fl.count_states(doubled) == fl.count_states(net.replace(branches=branches))


def flat_profiles():
    return fl.Profiles(random_profiles(0).table * 0 + 1)


def test_a_line_open_at_one_end_is_a_closed_line_to_an_empty_bus():
    net = random_network(3, ties=1, shunts=True)
    buses, branches = net.buses, net.branches
    live = net.replace(branches=branches.assign(open_end="to"))
    stub = pd.DataFrame({"bus": [99], "source": [0], "base_kv": [11.0]})
    branches.loc[branches["closed"] == 0, ["to_bus", "closed"]] = 99, 1
    explicit = fl.Network(pd.concat([buses, stub]), branches)
    assert fl.power_flow(live).loss_kw == pytest.approx(fl.power_flow(explicit).loss_kw, rel=1e-10)
    assert fl.power_flow(live).loss_kw != pytest.approx(fl.power_flow(net).loss_kw)


def test_a_branch_without_impedance_joins_its_buses():
    net = fl.read_network("baranwu33")
    branches = net.branches
    branches.loc[4, ["r_ohm", "x_ohm"]] = 0
    flow = fl.power_flow(net.replace(branches=branches))
    assert flow.buses.loc[5, "vm_pu"] == flow.buses.loc[6, "vm_pu"]
    assert flow.branches.loc[5, "i_a"] > 100


@pytest.mark.parametrize("seed", range(3))
def test_a_series_is_its_snapshots(seed):
    options = dict.fromkeys(("generation", "shunts", "transformers", "ratings"), True)
    net, profiles = random_network(seed, sources=2, **options), random_profiles(seed, 12, 1)
    series = fl.power_flow_series(net, profiles)
    for time in profiles.times[[0, 63, 64, 255, 256, -1]]:
        flow = fl.power_flow(fl.loads_at(net, profiles, time))
        expected = (
            flow.loss_kw,
            flow.v_min_pu,
            flow.v_max_pu,
            flow.branches["loading_percent"].max(),
        )
        assert series.steps.loc[time].tolist() == pytest.approx(expected, rel=1e-8)


def test_energy_counts_the_length_of_a_step():
    net = random_network(1)
    series = fl.power_flow_series(net, flat_profiles())
    assert series.energy_loss_kwh == pytest.approx(fl.power_flow(net).loss_kw * 4 * 24)


def test_an_hour_that_does_not_converge_is_named():
    table = fl.read_profiles("study33").table
    table.loc["2016-07-04 13:00"] = 9
    with pytest.raises(fl.ConvergenceError, match=r"converge at 2016-07-04 13:00:00 of"):
        fl.power_flow_series(fl.read_network("study33"), fl.Profiles(table))


def test_the_flow_settles_close_to_collapse_and_not_past_it():
    net = fl.read_network("baranwu33")

    def scaled(factor):
        return net.replace(
            buses=net.buses.eval(f"p_kw = p_kw * {factor}\nq_kvar = q_kvar * {factor}")
        )

    assert fl.power_flow(scaled(3.6)).v_min_pu == pytest.approx(
        newton(scaled(3.6))[0]["vm_pu"].min()
    )
    with pytest.raises(fl.ConvergenceError, match="kW"):
        fl.power_flow(scaled(3.7))
