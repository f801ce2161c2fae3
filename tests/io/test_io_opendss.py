"""OpenDSS feeders: every figure is checked against the engine, run on the user's own files."""

import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from cases.opendss import VILLAGE, loss_kw, lowest_at_loads, saved, solved, switching
from support import external

import feeder_lib as fl
from feeder_lib.io.digest import Digests
from feeder_lib.network.judge import ALONE, CHANGED, JUDGED
from feeder_lib.search import auto, capped

SWITCHES = ("S1", "S2", "S3", "S4", "Tie1", "Tie2")
TIE = "New Line.Tie1 bus1=Harbour bus2=Church switch=yes"
OPEN = "Open Line.Tie1 term=2"


@pytest.fixture(scope="module")
def net():
    return fl.read_network(VILLAGE)


@pytest.fixture(scope="module")
def losses(net):
    """By brute force: the loss of each pair of open switches that leaves every load its voltage."""
    found = {}
    for opened in combinations(SWITCHES, 2):
        circuit = solved(VILLAGE, *switching(opened))
        if lowest_at_loads(circuit) > 0.8:
            found[frozenset(opened)] = circuit.Losses[0] / 1000
    return found


@pytest.fixture(scope="module")
def day():
    times = pd.date_range("2024-01-01", periods=48, freq="h")
    return fl.read_profiles(pd.DataFrame({"load": 0.7 + 0.3 * np.sin(np.arange(48) / 4)}, times))


def close(value):
    return pytest.approx(value, rel=1e-6)


def test_the_network_has_the_files_names_and_coordinates(net):
    buses, branches = net.buses.set_index("bus"), net.branches.set_index("branch")
    assert net.open_switches == {"Tie1", "Tie2"}
    assert set(branches.index[branches["switchable"] == 1]) == set(SWITCHES)
    assert {"RegA+RegB+RegC", "Main", "North1"} <= set(branches.index)
    assert buses.loc["Harbour", ["x", "y"]].tolist() == [5.5, 0.5]
    assert buses.loc[["Grid", "Farm", "House"], "base_kv"].tolist() == close([69, 12.47, 0.208])
    assert branches.loc["North1", ["r_ohm", "length_km"]].tolist() == pytest.approx(
        [0.78, 2.6], 1e-5
    )
    assert branches.loc["Main", "shift_degree"] == 30
    assert net.loads.set_index("name").loc["Farm", "p_kw"] == 260


def test_the_flow_is_the_engines_on_each_phase(net):
    flow, circuit = fl.power_flow(net), solved(VILLAGE)
    assert flow.loss_kw == close(circuit.Losses[0] / 1000)
    assert [flow.v_min_pu, flow.v_max_pu] == close(np.sort(circuit.AllBusVmagPu)[[0, -1]])
    buses = flow.buses.rename(str.lower)
    for node, vm in zip(circuit.AllNodeNames, circuit.AllBusVmagPu, strict=True):
        assert buses.loc[node[:-2], f"vm_{node[-1]}_pu"] == close(vm)
    assert buses.loc["farm", ["vm_1_pu", "vm_3_pu"]].isna().all()
    circuit.SetActiveElement("line.north3")
    amperes, row = circuit.ActiveCktElement.CurrentsMagAng[::2], flow.branches.loc["North3"]
    assert [row["i_a"], row["loading_percent"]] == close([amperes.max(), amperes.max() / 3.4])
    assert row["p_kw"] == close(circuit.ActiveCktElement.Powers[:6:2].sum())
    assert np.isnan(flow.branches.loc["S1", "loading_percent"])  # 400 A is only the default


def test_every_radial_state_is_priced_as_by_brute_force(net, losses):
    ranking = fl.reconfigure(net, "exhaustive").ranking
    sound = ranking[np.isfinite(ranking["loss_kw"])]
    assert len(sound) < len(ranking) == fl.count_states(net)
    assert dict(zip(sound["open_switches"], sound["loss_kw"], strict=True)) == close(losses)


@pytest.mark.parametrize("method", ["auto", "swarm", "shift", "node_power", "exchange", "conic"])
def test_every_method_gives_the_engines_figure_and_no_worse(net, losses, method):
    found = fl.reconfigure(net, method)
    assert found.loss_kw == close(losses[found.open_switches])
    assert found.loss_kw < losses[net.open_switches]
    assert found.proof.startswith("Optimal") == (method == "auto") == (found.gap is not None)
    assert method != "auto" or found.open_switches == min(losses, key=losses.get)


def test_a_users_method_is_priced_by_the_engine(net, losses):
    def mine(problem):
        assert problem.cost(["S1", "Tie1"]) == np.inf
        assert problem.cost(["S2", "Tie2"]) == close(losses[frozenset(["S2", "Tie2"])])
        return ["S2", "Tie2"]

    assert fl.reconfigure(net, mine).loss_kw == close(losses[frozenset(["S2", "Tie2"])])
    with pytest.raises(fl.InputError, match="has a phase without supply"):
        fl.reconfigure(net, lambda problem: ["S1", "Tie1"])


@pytest.mark.parametrize("listed", [True, False])
def test_moves_and_caps_agree_with_brute_force(net, losses, listed, monkeypatch):
    if not listed:
        monkeypatch.setattr(auto, "_QUICK_TO_LIST", 0)
        monkeypatch.setattr(capped, "_QUICK_TO_LIST", 0)
    near = min(kw for state, kw in losses.items() if state & net.open_switches)
    moves, found = fl.best_moves(net, up_to=2), fl.reconfigure(net, max_operations=2)
    assert moves["objective"].tolist() == close([near, min(losses.values())])
    assert found.loss_kw == close(near)
    assert moves["proved"].tolist() == [listed] * 2
    assert found.proof.startswith("Optimal") == listed


def test_a_search_among_all_lines_finds_what_listing_proves(monkeypatch):
    net = fl.read_network(VILLAGE, all_lines=True)
    proved = fl.reconfigure(net)
    monkeypatch.setattr(auto, "_QUICK_TO_LIST", 0)
    found = fl.reconfigure(net, effort=0.1)
    assert (found.loss_kw, found.gap, proved.gap) == (close(proved.loss_kw), None, 0)


def test_a_state_with_a_dead_phase_is_refused_everywhere(net, day):
    opened = ["S1", "Tie1"]  # the school and the church hang on phase 2 of the orchard
    assert fl.is_radial(net, opened)
    for call in (
        lambda: fl.power_flow(net, opened),
        lambda: fl.power_flow_series(net, day, opened),
        lambda: fl.switching_plan(net, opened, profiles=day),
        lambda: fl.reconfigure(net, start=opened),
        lambda: fl.replay(net, opened, day, fl.Prices(0.1)),
        lambda: fl.contingencies(net, opened),
        lambda: fl.write_switched(net, opened, "never"),
    ):
        with pytest.raises(fl.InputError, match="School, Church has a phase without supply"):
            call()


def test_limits_hold_on_the_worst_phase(net, losses):
    free = fl.reconfigure(net)
    worst = fl.power_flow(net, free.open_switches).branches.loc["South1", "i_a"]
    branches = net.branches.set_index("branch")
    branches.loc["South1", "i_max_a"] = worst - 1
    rated = net.replace(branches=branches.reset_index())
    held = fl.reconfigure(rated)
    assert held.open_switches != free.open_switches
    assert held.loss_kw == close(losses[held.open_switches])
    assert fl.power_flow(rated, held.open_switches).branches["loading_percent"].max() <= 100
    with pytest.raises(fl.InfeasibleError, match="against v_min_pu"):
        fl.reconfigure(net, limits=fl.Limits(v_min_pu=1.0))


def test_an_overload_that_no_switch_cures_is_excused(tmp_path):
    net = fl.read_network(saved(tmp_path, more="Load.House1.kw=70"))
    found, filed = fl.reconfigure(net), fl.power_flow(net)
    ((element, value),) = found.breaches[["element", "value"]].to_numpy()
    assert element == "Pole"
    assert 100 < value <= filed.branches.loc["Pole", "loading_percent"] + 0.5
    assert found.loss_kw <= filed.loss_kw
    with pytest.raises(fl.InfeasibleError):
        fl.reconfigure(net, limits=fl.Limits(from_file=False))


def test_each_step_of_a_plan_is_solved_by_the_engine(net):
    plan = fl.switching_plan(net, ["S2", "Tie2"])
    loop = solved(VILLAGE, "close line.tie1 2")
    loop.SetActiveElement("line.tie1")
    assert plan.safe
    assert plan.steps["switch"].tolist() == ["Tie1", "S2"]
    first = plan.steps.iloc[0]
    assert first["loop_current_a"] == close(loop.ActiveCktElement.CurrentsMagAng[::2].max())
    assert first["v_min_pu"] == close(loop.AllBusVmagPu.min())
    assert not any("unbalance between" in note for note in plan.assumptions)


def test_the_recommendation_is_confirmed_by_its_file(net, losses, tmp_path):
    advice = fl.recommend(net)
    file = fl.write_switched(net, advice.open_switches, tmp_path / "answer")
    assert file.name == "answer.dss"
    assert advice.states["loss_kw"].tolist() == close([loss_kw(VILLAGE), loss_kw(VILLAGE, file)])
    assert advice.plan.safe
    assert advice.operations
    assert f"Faults: {ALONE}" in advice.assumptions
    growth = 1 + advice.states["load_growth_percent"].iloc[0] / 100
    for factor, within in ((growth, True), (growth + 0.002, False)):
        grown = fl.read_network(saved(tmp_path / str(within), more=f"set loadmult={factor}"))
        flow = fl.power_flow(grown)
        assert flow.loss_kw == close(loss_kw(VILLAGE, f"set loadmult={factor}"))
        assert (flow.branches["loading_percent"].max() <= 100 and flow.v_min_pu >= 0.9) == within


def test_what_runs_on_the_equivalent_says_so_and_proves_nothing(net, day):
    prices = fl.Prices(0.1, 0.01)
    fixed, changing = fl.reconfigure(net, profiles=day), fl.schedule(net, day, prices, "day")
    advice, fault = fl.recommend(net, day, prices), fl.restore(net, ["North2"])
    for result in (fixed, changing, advice, fault, fl.power_flow_series(net, day)):
        assert ALONE in result.assumptions
        assert JUDGED not in result.assumptions
        assert any("an error of -" in note for note in result.assumptions)
    for result in (fixed, changing, advice):
        assert result.gap is None
        assert result.proof.startswith("Not proved")
    assert not fl.best_moves(net, day)["proved"].any()
    assert all("Tie2" in state for state in (fixed.open_switches, *changing.open_switches))
    assert "Tie2" in fl.restore(net, ["Lane", "Tie1", "North2"]).open_switches


def test_the_judge_stays_until_the_electrical_data_change(net, tmp_path):
    kw = fl.power_flow(net, ["s2", "TIE2"]).loss_kw
    for same in (
        net.with_open(["S2", "Tie2"]),
        net.with_stand_ins().with_locked(["S1"]),
        pickle.loads(pickle.dumps(net)),
        fl.read_network({"file": VILLAGE, "all_lines": True}),
    ):
        assert fl.power_flow(same, ["S2", "Tie2"]).loss_kw == kw
        assert same.assumptions.count(JUDGED) == 1
    heavier = net.replace(loads=net.loads.assign(p_kw=net.loads["p_kw"] * 1.1))
    flow = fl.power_flow(heavier, ["S2", "Tie2"])
    assert flow.loss_kw > kw
    assert CHANGED in flow.assumptions
    assert JUDGED not in flow.assumptions
    assert fl.reconfigure(heavier).gap is None
    tables = fl.read_network(fl.write_network(net, tmp_path / "tables.zip"))
    assert JUDGED not in tables.assumptions
    assert any("balanced equivalent of village.dss" in note for note in tables.assumptions)


def test_a_sweep_tells_scripts_apart_whose_tables_agree(tmp_path):
    a, b = (saved(tmp_path / str(v), more=f"Load.Farm.vminpu={v}") for v in (0.8, 0.81))
    assert len({Digests().of({"net": fl.read_network(file)})[0] for file in (a, a, b)}) == 2


@pytest.mark.parametrize(
    "changes",
    [
        [(OPEN, "open line.tie1")],
        [(OPEN, "Open Line.Tie1 1\nOpen Line.Tie1 2")],
        [(OPEN, "Open Line.Tie1 2 1\nOpen Line.Tie1 2 2\nOpen Line.Tie1 2 3")],
        [(OPEN, "Disable Line.Tie1")],
        [(OPEN, ""), (TIE, f"{TIE} enabled=no")],
        [(OPEN, ""), ("bus2=Church switch", "bus2=Church_OPEN switch")],
        [(OPEN, ""), ("Tie1 bus1=Harbour", "Tie1 bus1=harbour_open.1.2.3")],
        [(OPEN, "New SwtControl.C SwitchedObj=Line.Tie1 SwitchedTerm=1 Action=open")],
        [(OPEN, "New SwtControl.C SwitchedObj=Line.Tie1 Normal=open State=open Lock=yes")],
        [(OPEN, "New Recloser.R MonitoredObj=Line.Tie1 PhaseTrip=900 GroundTrip=900 State=open")],
        [(OPEN, "New Fuse.F MonitoredObj=Line.Tie1 RatedCurrent=400 State=[open open open]")],
        [(TIE, "New Line.Tie1 bus1=Harbour bus2=Church r1=1 x1=1 r0=1 x0=1 length=0.001")],
    ],
)
def test_each_way_of_writing_an_open_tie(changes, losses, tmp_path):
    net = fl.read_network(master := saved(tmp_path, *changes))
    assert net.open_switches == {"Tie1", "Tie2"}
    found = fl.reconfigure(net)
    assert found.open_switches == min(losses, key=losses.get)
    file = fl.write_switched(net, found.open_switches, tmp_path / "answer.dss")
    assert found.loss_kw == close(loss_kw(master, file))
    assert found.loss_kw == pytest.approx(min(losses.values()), rel=1e-4)


def test_a_tie_between_unlike_phases_stays_open(tmp_path):
    net = fl.read_network(
        saved(tmp_path, ("Tie2 phases=1 bus1=Orchard.2", "Tie2 phases=1 bus1=Market.1"))
    )
    assert "Held open, as closing would join unlike phases: Tie2." in net.assumptions
    assert "Tie2" in fl.reconfigure(net).open_switches
    with pytest.raises(fl.InputError, match="Tie2 joins unlike phases"):
        fl.power_flow(net, ["Tie1", "S3"])


def test_switches_of_one_phase_each_move_together(tmp_path):
    poles = "\n".join(
        f"New Line.T{n} phases=1 bus1=Harbour.{n} bus2=Church.{n} switch=y enabled=n" for n in "123"
    )
    net = fl.read_network(master := saved(tmp_path, (TIE, poles), (OPEN, "")))
    file = fl.write_switched(net, ["S2", "Tie2"], tmp_path / "answer")
    assert net.open_switches == {"T1+T2+T3", "Tie2"}
    assert fl.power_flow(net, ["S2", "Tie2"]).loss_kw == close(loss_kw(master, file))


@pytest.mark.parametrize(
    ("changes", "more"),
    [
        ([(OPEN, "")], ""),  # meshed
        ([], "Open Line.S2 1"),  # dark
        ([], "Solve\nSet ControlMode=off"),
        ([("Set VoltageBases=[69 12.47 0.208]\nCalcVoltageBases", "MakeBusList")], ""),
        ([], "New Load.Lost bus1=Nowhere kw=5\nNew Load.Off phases=1 bus1=Farm.1 kv=7.2 kw=5"),
        ([], "New Line.Old bus1=Mill bus2=Market linecode=Trunk enabled=no"),
        ([("New Transformer.RegC like=RegA buses=[Mill.3 MillR.3]",
           "New Line.Jumper phases=1 bus1=MillR.3 bus2=Mill.3 switch=y"),
          ("New RegControl.RegC like=RegA transformer=RegC", "")], ""),
        ([("Load.Farm phases=1 bus1=Farm.2", "Load.Farm phases=1 bus1=Farm.2.4")],
         "New Reactor.Earth phases=1 bus1=Farm.4 bus2=Farm.0 r=2 x=0\n"
         "New Capacitor.Star bus1=Mill bus2=Star.4.4.4 kv=12.47 kvar=150\n"
         "LoadShape.default.npts=24"),
        ([], "New Line.Twin like=South1 bus1=Station bus2=Market"),
        ([], "New Transformer.Three windings=3 buses=[Mill A B] kvs=[12.47 4.16 0.48] "
             "kvas=[500 500 500]\nNew Load.A bus1=A kv=4.16 kw=90\n"
             "New Load.B bus1=B kv=0.48 kw=60"),
        ([], "New Reactor.Choke bus1=Mill bus2=Far r=0.2 x=1\n"
             "New Generator.G bus1=Far kv=12.47 kw=300 model=3 maxkvar=100 minkvar=-100"),
        ([("Circuit.Village bus1=Grid", "Circuit.Village frequency=50 bus1=Grid"),
          ("Clear", "Clear\nSet DefaultBaseFrequency=50")], ""),
    ],
)  # fmt: skip
def test_feeders_as_they_are_filed(changes, more, net, tmp_path):
    own = fl.read_network(master := saved(tmp_path, *changes, more=more))
    flow, found = fl.power_flow(own), fl.reconfigure(own)
    assert flow.loss_kw == close(loss_kw(master))
    assert fl.power_flow(own._equivalent).loss_kw == pytest.approx(flow.loss_kw, rel=0.15)
    assert 0.9 < flow.v_min_pu < flow.v_max_pu < 1.1
    file = fl.write_switched(own, found.open_switches, tmp_path / "answer")
    assert found.loss_kw == close(loss_kw(master, file))
    assert fl.switching_plan(own, found.open_switches).safe
    solved("new circuit.none", "set defaultbasefrequency=60")
    assert fl.power_flow(fl.read_network(VILLAGE)).loss_kw == fl.power_flow(net).loss_kw


@pytest.mark.parametrize("name", ["IEEE123Master.dss", "IEEE123Switches.dss"])
def test_ieee_123(name, tmp_path):
    net = fl.read_network(master := external("opendss") / "123Bus" / name)
    found = fl.reconfigure(net, "exhaustive")
    assert (net.open_switches, found.open_switches) == ({"Sw7", "Sw8"}, {"Sw5", "Sw8"})
    assert (round(fl.power_flow(net).loss_kw, 2), round(found.loss_kw, 2)) == (95.98, 93.99)
    assert (np.isfinite(found.ranking["loss_kw"]).sum(), len(found.ranking)) == (5, 9)
    file = fl.write_switched(net, found.open_switches, tmp_path / "answer")
    assert loss_kw(master, file) == close(found.loss_kw)
