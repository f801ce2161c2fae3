import _thread
import signal
import threading
import time

import numpy as np
import pandas as pd
import pytest
from support import OUTAGE_PRICES, random_network, random_profiles, study_prices

import feeder_lib as fl
from feeder_lib.costs import Objective
from feeder_lib.search.conic import branch_and_cut
from feeder_lib.search.conic.load_levels import exposure_of, levels_of
from feeder_lib.search.conic.model import ConicModel
from feeder_lib.topology import Tree, list_states

FEATURES = ("generation", "shunts", "transformers", "ratings", "devices", "locked")
NO_LIMITS = fl.Limits(0, np.inf)


def awkward_network(seed):
    """A random network with some of everything that a conic model can get wrong."""
    rng = np.random.default_rng([seed, 1])
    features = {name: rng.random() < 0.5 for name in FEATURES}
    tables = random_network(seed, *rng.integers([5, 1, 1], [12, 5, 4]), **features).tables()
    buses, branches = tables["buses"], tables["branches"]

    def some(table, chance, share):
        return (rng.random(len(table)) < share) & (rng.random() < chance)

    branches.loc[some(branches, 0.4, 0.2), ["r_ohm", "x_ohm"]] = 0.0
    branches.loc[some(branches, 0.4, 0.15), "r_ohm"] = 0.0
    branches.loc[some(branches, 0.2, 0.2), "x_ohm"] *= -1
    branches["open_end"] = rng.choice(["", "from", "to"], len(branches))
    buses["p_shunt_kw"] = 30.0 * some(buses, 0.2, 0.5)
    buses.loc[some(buses, 0.3, 0.5), ["p_kw", "q_kvar"]] = 0.0
    buses[["p_kw", "q_kvar"]] *= rng.choice([1, 1, 1, 0.001, 3])
    if rng.random() < 0.3 and branches["r_ohm"][0]:  # two locked circuits side by side
        branches["switchable"] = branches.get("switchable", 1) * (branches.index > 0)
        twin = branches.iloc[[0]].assign(branch=99, r_ohm=0.7, x_ohm=0.2)
        branches = pd.concat([branches, twin], ignore_index=True)
    branches.loc[some(branches, 0.3, 0.4), ["r_ohm", "x_ohm"]] *= 10.0 ** rng.integers(-6, -1)
    return fl.Network(buses, branches)


def awkward_study(seed):
    """Profiles, prices, and limits that lie at or near those of one of the states."""
    net, rng, study = awkward_network(seed), np.random.default_rng([seed, 2]), {}
    if rng.random() < 0.35:
        study["profiles"] = random_profiles(seed, 2, 12)
    limits = NO_LIMITS if rng.random() < 0.3 else fl.Limits()
    if rng.random() < 0.35:
        study |= {"prices": study_prices(), "transfer": rng.random() < 0.3}
        study["outages"] = fl.OutageModel(loading_share=rng.choice([0, 0, 0.5]))
        if "profiles" in study and limits != NO_LIMITS and rng.random() < 0.5:
            study["prices"] = fl.Prices([0.1, -0.05, 0, 0.2], 0, OUTAGE_PRICES)
    objective = Objective(net, study.get("profiles"))
    tree = Tree(objective.grid, rng.choice(list_states(objective.grid)))
    steps = objective.solver.by_step(tree.stack, tree.state[None], np.array([0, objective.stop]))
    room = rng.choice([0, 1e-4, -1e-3])
    low, high = steps.v_min_pu.min() - room, steps.v_max_pu.max() + room
    if rng.random() < 0.6 and np.isfinite(steps.loss_kw).all() and 0.8 < low < high < 1.5:
        limits = fl.Limits(*[(low, high), (0.8, high), (low, 1.5)][rng.integers(3)])
    return net, study | {"limits": limits}


def line_network(branches, p_kw, **columns):
    """Bus 0 is the source. Branches are rows of (from, to, ohms, closed), numbered from 1."""
    buses = pd.DataFrame({"p_kw": p_kw, "base_kv": 11.0, **columns}).rename_axis("bus")
    table = pd.DataFrame(branches, columns=["from_bus", "to_bus", "r_ohm", "closed"])
    return fl.Network(
        buses.assign(source=(buses.index == 0).astype(int)).reset_index(),
        table.assign(branch=table.index + 1, x_ohm=table["r_ohm"]),
    )


@pytest.fixture(scope="module")
def day():
    levels = fl.papers.table("mahdavi", "table1")["load factor"].to_numpy()
    hours = pd.date_range("2030-01-01", periods=24, freq="h")
    return fl.Profiles(pd.DataFrame({"load": levels}, hours))


# Loads of a few kW in all, which would bring the model's coefficients down to SCIP's tolerances.
BARELY_LOADED = (1311, 1516, 1602, 2294, 2633, 3279, 5092)


@pytest.mark.parametrize("seed", [*range(70), *BARELY_LOADED])
def test_it_agrees_with_exhaustive_and_no_bound_is_too_high(seed):
    net, study = awkward_study(seed)
    options = {"cold": True, "gap": [0, 1e-4][seed % 2], "max_levels": [1, 2, 6][seed % 3]}
    try:
        best = fl.reconfigure(net, "exhaustive", **study).objective
    except fl.InfeasibleError:
        with pytest.raises(fl.InfeasibleError, match=r"no radial state is .* nearest state"):
            fl.reconfigure(net, "conic", **study, **options)
        return
    found = fl.reconfigure(net, "conic", **study, **options)
    assert found.lower_bound <= best + 1e-8 * abs(best)
    assert found.gap <= options["gap"]


@pytest.mark.parametrize("seed", range(8))
def test_the_model_itself_gives_a_state_its_ac_cost(seed):
    """SCIP's own cones on a fixed state: the model is exact, and not merely a relaxation."""
    features = dict.fromkeys(("generation", "shunts", "transformers"), True)
    tables = random_network(seed, 7, 2, 2, **features).tables()
    net = fl.Network(tables["buses"], tables["branches"].assign(open_end="to"))
    objective = Objective(net, random_profiles(seed, 2, 24), study_prices(), fl.Limits(0.5, 1.5))
    tree = Tree(objective.grid, list_states(objective.grid)[-1])
    cost = objective(tree.state).total[0]
    model = ConicModel(objective, 2, cost / 1000, np.inf)
    for branch, head, used in zip(model.arcs.branch, model.arcs.head, model.used, strict=True):
        model.scip.addCons(used == int(tree.branch[tree.place[head]] == branch))
    for p, q, u, i in model.cones:
        model.scip.addCons(p * p + q * q <= u * i)
    model.scip.setParams({"limits/gap": 1e-5, "nlp/disable": True})
    model.scip.optimize()
    assert model.scip.getObjVal() == pytest.approx(1000, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "opened", "loss_kw"),
    [
        ("baranwu33", {7, 9, 14, 32, 37}, 139.5513),
        ("das70", {30, 39, 45, 51, 66, 70, 71, 76}, 301.6453),
    ],
)
def test_it_finds_the_published_optimum_cold_and_prints_nothing(name, opened, loss_kw, capfd):
    net = fl.read_network(name)
    fl.power_flow(net)
    capfd.readouterr()
    found = fl.reconfigure(net, "conic", cold=True)
    assert found.open_switches == opened
    assert found.loss_kw == pytest.approx(loss_kw, abs=1e-4)
    assert found.lower_bound <= loss_kw and found.gap <= 1e-4
    assert "cold" in found.proof and found.model_energy_kwh is None
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("form", "kwh"), [("peak", 11187), ("hourly", 3990), ("load_factor", 3843)]
)
def test_the_three_forms_give_table_iii(form, kwh, day):
    found = fl.reconfigure(fl.read_network("civanlar16"), "conic", profiles=day, form=form, gap=0)
    assert found.open_switches == {17, 19, 26}
    assert round(found.model_energy_kwh) == kwh
    assert round(found.objective) == 3990
    assert found.gap == (0 if form == "hourly" else None)
    assert found.proof.startswith("Optimal" if form == "hourly" else "Not proved")
    assert "Annealing" in found.proof


def test_the_peak_form_minimises_the_peak_and_claims_no_bound():
    """Bus 3 is best fed by way of the small load at the peak, and by the other way over the day."""
    branches = [(0, 1, 1, 1), (0, 2, 1, 1), (1, 3, 1, 1), (2, 3, 1, 0)]
    net = line_network(branches, [0, 1000, 500, 300], profile=["", "spike", "flat", "flat"])
    hours = pd.date_range("2030-01-01", periods=4, freq="h")
    profiles = fl.Profiles(pd.DataFrame({"spike": [0, 1, 0, 0], "flat": 1}, hours))
    peak, hourly = (
        fl.reconfigure(net, "conic", profiles=profiles, form=form) for form in ("peak", "hourly")
    )
    assert (peak.open_switches, hourly.open_switches) == ({3}, {4})
    assert peak.lower_bound is None
    assert hourly.lower_bound <= hourly.objective < peak.objective


def test_a_load_factor_by_rule_or_by_number(day):
    net = fl.read_network("civanlar16")
    mean = fl.reconfigure(net, "conic", profiles=day, load_factor="mean")
    assert mean.model_energy_kwh == pytest.approx(24 * (13.48 / 24) ** 2 * 466.1267)
    year = fl.reconfigure(net, "conic", load_factor=0.5)
    assert year.model_energy_kwh == pytest.approx(8760 * 0.25 * 466.1267)
    assert year.lower_bound == pytest.approx(466.1267, rel=1e-4) and year.gap <= 1e-4


def test_a_cone_that_is_not_tight_does_not_hide_a_high_voltage():
    """The relaxation can burn power on branch 1 to stay under the limit, and still lose less."""
    buses = pd.DataFrame(
        {"bus": [0, 1, 2], "source": [1, 0, 1], "base_kv": 11.0, "p_kw": [0, -2000, 0]}
    )
    branches = pd.DataFrame(
        {"branch": [1, 2], "from_bus": [0, 2], "to_bus": 1, "r_ohm": [1, 4], "closed": [1, 0]}
    )
    net = fl.Network(buses.assign(vm_pu=[1.03, 1, 0.95]), branches.assign(x_ohm=3.0))
    limits = fl.Limits(0.9, fl.power_flow(net).buses["vm_pu"].max() - 1e-4)
    assert fl.reconfigure(net, "conic").open_switches == {2}
    found = fl.reconfigure(net, "conic", limits=limits, cold=True)
    assert found.open_switches == {1} and found.gap <= 1e-4


def test_a_loop_cannot_feed_itself():
    """Generation at bus 3 could carry the loop 2-3-4 as an island, at less loss."""
    branches = [(0, 1, 1, 1), (1, 2, 9, 1), (2, 3, 1, 1), (3, 4, 1, 1), (4, 2, 1, 0), (1, 4, 9, 0)]
    for p_kw in ([0, 100, 0, 0, 0], [0, 100, 400, -810, 400]):
        net = line_network(branches, p_kw)
        found = fl.reconfigure(net, "conic", cold=True, gap=0)
        assert fl.is_radial(net, found.open_switches)
        assert found.objective == pytest.approx(fl.reconfigure(net, "exhaustive").objective)


def test_a_source_outside_the_limits_is_proved_inadmissible_even_if_it_feeds_nothing():
    tables = line_network([(0, 1, 1, 1), (0, 1, 2, 0), (0, 2, 1, 1)], [0, 9, 9]).tables()
    spare = pd.DataFrame({"bus": [3], "source": 1, "base_kv": 11.0, "vm_pu": 1.2})
    net = fl.Network(pd.concat([tables["buses"], spare], ignore_index=True), tables["branches"])
    with pytest.raises(fl.InfeasibleError, match=r"no radial state is .* v_max_pu"):
        fl.reconfigure(net, "conic")


@pytest.mark.parametrize("seed", range(12))
def test_the_outage_flow_is_exact_where_it_says_so_and_else_too_low(seed):
    net, transfer = random_network(seed, devices=seed % 3 == 1), seed % 3 == 2
    prices = study_prices(outage_per_kw={"industrial": 4.0})
    objective = Objective(net, random_profiles(seed), prices, transfer=transfer)
    exposure, states = exposure_of(objective), list_states(objective.grid)
    trees = [Tree(objective.grid, state) for state in states]
    flows = [(exposure.harm[t.branch] * t.below(exposure.load))[t.up >= 0].sum() for t in trees]
    true = objective(states).interruption
    assert exposure.exact == (seed % 3 == 0) == np.allclose(flows, true)
    assert (flows <= true * (1 + 1e-9)).all()


def test_it_says_when_outages_are_only_bounded():
    net = random_network(0, 6, 2)
    for transfer in (False, True):
        found = fl.reconfigure(net, "conic", prices=study_prices(), transfer=transfer)
        assert any("least outage" in note for note in found.assumptions) == transfer


def test_merged_levels_keep_the_energy_and_the_peak(day):
    objective = Objective(fl.read_network("baranwu33"), day)
    for most, count in ((1, 1), (5, 5), (24, day.table["load"].nunique())):
        levels = levels_of(objective, most)
        total_mw = levels.loads.real.sum(axis=0)
        assert len(total_mw) == count
        assert total_mw @ levels.per_kw == pytest.approx(3.715 * 13.48)
        assert most == 1 or total_mw.max() == pytest.approx(3.715)


@pytest.mark.parametrize("seconds", [0, 1])
def test_the_time_limit_leaves_an_honest_gap(seconds, day):
    net = fl.read_network("mantovani136")
    found = fl.reconfigure(net, "conic", profiles=day, time_limit_s=seconds, cold=True)
    assert 0 <= found.lower_bound <= fl.reconfigure(net, profiles=day, effort=0).objective
    assert found.gap > 1e-4 and found.proof.startswith("Not proved")


def test_running_out_of_time_is_not_blamed_on_the_limits():
    net, limits = fl.read_network("baranwu33"), fl.Limits(0.93)
    with pytest.raises(fl.InfeasibleError, match=r"ran out of time.*Raise time_limit_s") as raised:
        fl.reconfigure(net, "conic", limits=limits, cold=True, time_limit_s=0)
    assert "limits" not in str(raised.value)
    assert fl.reconfigure(net, limits=limits).v_min_pu >= 0.93


def scaled(net, factor):
    buses = net.buses
    buses[["p_kw", "q_kvar"]] *= factor
    return fl.Network(buses, net.branches)


def test_a_few_kw_are_never_left_to_the_solver(monkeypatch):
    monkeypatch.setattr(branch_and_cut, "ConicModel", None)
    few = scaled(fl.read_network("civanlar16"), 1e-4)
    found = fl.reconfigure(few, "conic", cold=True)
    assert found.lower_bound == pytest.approx(fl.reconfigure(few, "exhaustive").objective)
    assert "all states were priced" in found.proof and "too little" in found.assumptions[-1]
    many = scaled(fl.read_network("zhang118"), 1e-4)
    found = fl.reconfigure(many, "conic", cold=True, time_limit_s=1)
    assert (found.lower_bound, found.gap) == (None, None) and "too light" in found.proof
    assert found.loss_kw < fl.power_flow(many).loss_kw


def test_one_seed_gives_one_trace():
    net = random_network(3, 14, 5, generation=True)
    first, second = (fl.reconfigure(net, "conic", 4, cold=True, trace=True) for _ in range(2))
    pd.testing.assert_frame_equal(first.trace, second.trace)
    assert set(first.trace["found_by"][1:]) == {"conic model"}
    assert first.trace["open_switches"].iloc[-1] == first.open_switches
    assert first.lower_bound == second.lower_bound


def test_ctrl_c_stops_the_solver(monkeypatch, capfd, request):
    # A shell's background job starts with Ctrl-C ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    net, run, statuses = fl.read_network("zhang118"), branch_and_cut._run, []
    fl.power_flow(net)

    def interrupted(scip):
        threading.Timer(0.2, _thread.interrupt_main).start()
        try:
            run(scip)
            time.sleep(1)  # were it to finish first, the signal must not reach another test
        finally:
            statuses.append(scip.getStatus())

    monkeypatch.setattr(branch_and_cut, "_run", interrupted)
    capfd.readouterr()
    with pytest.raises(KeyboardInterrupt):
        fl.reconfigure(net, "conic", cold=True)
    assert statuses == ["userinterrupt"]
    assert capfd.readouterr() == ("", "")


def test_an_error_inside_the_solver_is_raised(monkeypatch):
    monkeypatch.setattr(branch_and_cut._AcCheck, "_separate", lambda self: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        fl.reconfigure(fl.read_network("baranwu33"), "conic", cold=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"form": "daily"}, "peak, hourly, load_factor"),
        ({"form": "load_factor"}, "no load curve"),
        ({"form": "peak", "load_factor": 0.5}, "has no load factor"),
        ({"load_factor": "median"}, "steps, mean, rms"),
        ({"load_factor": 58}, "from 0 to 2"),
        ({"load_factor": 0}, "above zero"),
        ({"gap": 5}, "a fraction"),
        ({"time_limit_s": -1}, "time_limit_s"),
        ({"max_levels": 0}, "max_levels"),
        ({"cold": "no"}, "True or False"),
        (
            {
                "profiles": random_profiles(0, 1, 12),
                "prices": fl.Prices([0.1, -0.1]),
                "limits": NO_LIMITS,
            },
            "Negative energy prices",
        ),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(fl.InputError, match=message):
        fl.reconfigure(random_network(0), "conic", **{"cold": True} | options)
