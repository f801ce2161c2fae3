"""The method auto: against listed states, published optima, and the objective itself."""

import numpy as np
import pandas as pd
import pytest
from support import OUTAGE_PRICES, external, random_network, random_profiles, study_prices

import feeder_lib as fl
from feeder_lib.costs import Objective
from feeder_lib.search import exchange_gains
from feeder_lib.search.anneal.pricing import price
from feeder_lib.search.anneal.search import anneal
from feeder_lib.search.anneal.surrogate import Surrogate
from feeder_lib.search.descent import local_descent
from feeder_lib.search.exchange_gains import estimate_moves
from feeder_lib.search.exhaustive import score_all
from feeder_lib.support import compiling
from feeder_lib.topology import Tree, exchanges, list_states

FEATURES = ("generation", "shunts", "transformers", "ratings", "devices", "locked")


def random_objective(seed):
    """Any mixture of features. The voltage limit often shuts out the cheapest state."""
    rng = np.random.default_rng(seed)
    features = {name: rng.random() < 0.45 for name in FEATURES}
    net = random_network(seed, rng.integers(12, 20), 5, rng.integers(1, 4), **features)
    profiles = random_profiles(seed) if seed % 2 else None
    energy = rng.normal(0.03, 0.06, 16) if seed % 4 == 1 else 0.06
    prices = fl.Prices(
        energy, 0, OUTAGE_PRICES, outage_per_kw={"residential": 5.0 * (seed % 5 > 2)}
    )
    given = net, profiles, prices if seed % 3 else None
    outages = fl.OutageModel(
        transfer_kw=rng.choice([900, None]), loading_share=rng.choice([0, 0.5])
    )
    options = {"transfer": rng.random() < 0.5, "outages": outages}
    free = Objective(*given, fl.Limits(0, 2), **options)
    states = list_states(free.grid)
    tree = Tree(free.grid, states[score_all(free, states).total.argmin()])
    lowest = abs(free.solver.voltages(tree, 0, free.stop)[0]).min()
    return Objective(*given, fl.Limits(lowest + rng.uniform(-0.002, 0.002)), **options)


def priced(objective, state):
    surrogate = Surrogate(objective, state)
    surrogate.aim(state)
    forest = surrogate.forest(state)
    price(surrogate.model, forest, surrogate.scratch())
    return forest.tally.sum(axis=0)


def changed(net, buses=None, **branches):
    return fl.Network(net.buses.assign(**buses or {}), net.branches.assign(**branches))


@pytest.mark.parametrize("seed", range(30))
def test_annealing_finds_the_best_of_all_states(seed):
    objective = random_objective(seed)
    scores = score_all(objective, list_states(objective.grid))
    state = anneal(objective, objective.grid.filed, np.random.default_rng(seed), 0.5)
    assert objective(state).key() == pytest.approx(scores.key(scores.ranking()[0]), rel=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_descent_ends_where_no_exchange_is_better(seed):
    net = random_network(
        seed, 25, 6, 2, generation=True, shunts=True, devices=seed % 2, locked=True
    )
    objective = Objective(net, None, study_prices() if seed % 4 else None, fl.Limits(0.5, 1.5))
    state = local_descent(objective, objective.grid.filed, 1e10)[0]
    others = objective(exchanges(state, Tree(objective.grid, state).moves()))
    assert objective(state).total[0] <= others.admissible_total.min() * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(16))
def test_the_annealer_prices_a_snapshot_as_the_objective_does(seed):
    features = dict.fromkeys(FEATURES, True) | {"devices": seed % 4, "ratings": seed % 2 == 0}
    net = changed(random_network(seed, 20, 6, 2, **features), open_end=["from", "to"] * 12)
    idle = net._grid.source[net._grid.ends].all(axis=1)  # their constant loss is in no unit
    net = fl.Network(net.buses, net.branches[~idle])
    objective = Objective(net, None, study_prices(), fl.Limits(0.95), transfer=seed % 2 == 1)
    states = list_states(objective.grid)
    for state in states[:: len(states) // 3 + 1]:
        scores = np.ravel(objective(state))
        if np.isfinite(scores[0]):
            assert priced(objective, state) == pytest.approx(scores, rel=2e-4, abs=1e-4)


@pytest.mark.parametrize("own_profiles", [False, True])
def test_a_few_scenarios_stand_for_many_steps(own_profiles):
    rng, net = np.random.default_rng(0), random_network(3, 30, 5, 3, shunts=True)
    profiles = random_profiles(3, days=100)
    if own_profiles:
        names = [f"meter{bus}" for bus in range(30)]
        profiles = fl.Profiles(pd.DataFrame(rng.gamma(2, 0.2, (400, 30)), profiles.times, names))
        net = changed(net, {"profile": names})
    objective = Objective(net, profiles, fl.Prices(rng.normal(0.06, 0.06, 400))).over(40, 360)
    state = objective.grid.filed
    assert priced(objective, state)[0] == pytest.approx(objective(state).loss[0], rel=0.01)


@pytest.mark.parametrize(
    ("name", "loss_kw"),
    [
        ("das70", 301.6453),
        ("zhang118", 869.7299),
        ("mantovani136", 280.1932),
        ("kraftringen533", 431.6704),
    ],
)
def test_best_known_losses(name, loss_kw):
    best = fl.reconfigure(fl.read_network(name), effort=0.3)
    assert best.loss_kw == pytest.approx(loss_kw, abs=1e-3)
    assert name == "das70" or (best.lower_bound, best.gap) == (None, None)


def test_best_known_loss_on_415_buses():
    assert fl.reconfigure(fl.read_network(external("bernal415"))).loss_kw < 581.5495 * 1.0001


def test_a_binding_limit_on_136_buses():
    net = fl.read_network("mantovani136")
    free = fl.reconfigure(net, effort=0.3)
    limits = fl.Limits(free.v_min_pu + 0.002)
    bound = fl.reconfigure(net, limits=limits, effort=0.3)
    assert bound.v_min_pu >= limits.v_min_pu
    assert free.loss_kw < bound.loss_kw < free.loss_kw * 1.001


def test_few_states_are_listed_and_the_answer_proved():
    best = fl.reconfigure(fl.read_network("baranwu33"))
    assert set(best.open_switches) == {7, 9, 14, 32, 37}
    assert best.gap == pytest.approx(0, abs=1e-12)
    assert "50,751" in best.proof


def test_independent_parts_are_listed_apart():
    one = random_network(2, 14, 5)
    copies = range(0, 400, 100)
    buses = pd.concat(one.buses.assign(bus=one.buses["bus"] + k) for k in copies)
    ids = ["branch", "from_bus", "to_bus"]
    branches = pd.concat(one.branches.assign(**one.branches[ids] + k) for k in copies)
    best = fl.reconfigure(fl.Network(buses, branches))
    assert best.lower_bound == pytest.approx(4 * fl.reconfigure(one, "exhaustive").loss_kw)
    assert best.loss_kw == pytest.approx(best.lower_bound)
    assert "independent parts" in best.proof


def test_a_seed_gives_one_answer_on_any_number_of_threads(monkeypatch):
    net, traces = random_network(1, 150, 40, 12), []
    for threads in (1, 2):
        monkeypatch.setattr(compiling, "threads", lambda threads=threads: threads)
        traces.append(fl.reconfigure(net, seed=5, effort=0.03, trace=True).trace)
    pd.testing.assert_frame_equal(*traces)


@pytest.mark.parametrize("name", ["civanlar16", "zhang118"])
def test_the_trace_leads_to_the_answer_by_single_exchanges(name):
    best = fl.reconfigure(fl.read_network(name), effort=0.1, trace=True)
    steps = best.trace.iloc[1:]
    assert (steps["closed"].map(len) == 1).all()
    assert steps["open_switches"].iloc[-1] == best.open_switches
    assert set(steps["stage"]) <= {"enumeration", "exchange", "annealing"}


def test_a_start_whose_flow_does_not_settle():
    net = fl.read_network("baranwu33")
    objective = Objective(net)
    states = list_states(objective.grid)[::50]
    start = states[np.isinf(objective(states).loss)][0]
    assert objective(local_descent(objective, start, 1e10)[0]).violation[0] == 0
    state = anneal(objective, start, np.random.default_rng(0))
    assert objective(state).loss[0] == pytest.approx(139.5513, abs=1e-3)
    assert np.isfinite(estimate_moves(objective, start, np.array([0, 1]))[1]).all()


def test_branches_without_impedance_and_in_parallel():
    net = random_network(4, 16, 5, 2)
    branches = net.branches.assign(switchable=1)
    branches.loc[branches.index[1::4], ["r_ohm", "x_ohm"]] = 0.0
    branches.loc[branches.index[2], "switchable"] = 0
    twins = branches.iloc[[2, 3]].assign(branch=[101, 102], closed=[1, 0])
    objective = Objective(fl.Network(net.buses, pd.concat([branches, twins])), None, study_prices())
    state = anneal(objective, objective.grid.filed, np.random.default_rng(0))
    least = score_all(objective, list_states(objective.grid)).admissible_total.min()
    assert objective(state).total[0] == pytest.approx(least)


@pytest.mark.parametrize("free", ["loads", "energy"])
def test_nothing_moves_when_nothing_is_gained(free):
    net = random_network(5, 14, 4, 3)
    net = changed(net, {"p_kw": 0.0, "q_kvar": 0.0}) if free == "loads" else net
    objective = Objective(net, random_profiles(5), fl.Prices(0.0 if free == "energy" else 0.1))
    state = anneal(objective, objective.grid.filed, np.random.default_rng(0), 0.1)
    assert state.tolist() == objective.grid.filed.tolist()


def test_an_open_point_among_unloaded_buses_stays_where_it_was():
    net = fl.read_network("mantovani136")
    best = fl.reconfigure(net, effort=0.3)
    objective = Objective(net)
    state = net._state(best.open_switches)
    moves = Tree(objective.grid, state).moves()
    back = ~np.isin(moves[:, 0], objective.grid.filed) & np.isin(moves[:, 1], objective.grid.filed)
    assert objective(exchanges(state, moves[back])).admissible_total.min() > best.loss_kw + 1e-7


def test_no_switch_to_move():
    net = changed(random_network(0), switchable=0)
    objective, best = Objective(net), fl.reconfigure(net)
    assert best.open_switches == net.open_switches
    assert "no switch can move" in best.proof
    start = objective.grid.filed
    assert anneal(objective, start, np.random.default_rng(0)) is start
    assert estimate_moves(objective, start, np.array([0, 1]))[1].shape == (0, 1)


@pytest.mark.parametrize(
    ("name", "verdict"), [("civanlar16", "no radial"), ("zhang118", "found no")]
)
def test_nothing_admissible_is_called_proved_only_if_it_is(name, verdict):
    with pytest.raises(fl.InfeasibleError, match=f"(?i){verdict} state"):
        fl.reconfigure(fl.read_network(name), limits=fl.Limits(0.995), effort=0.05)


@pytest.mark.parametrize("effort", [-1, "high", np.nan])
def test_bad_effort(effort):
    with pytest.raises(fl.InputError, match="effort"):
        fl.reconfigure(random_network(0), effort=effort)


@pytest.mark.parametrize("seed", range(6))
def test_estimates_are_near_the_changes(seed):
    net = random_network(seed, 14, 4, 2, generation=True, locked=True, devices=seed % 3 == 0)
    net = changed(net, r_ohm=net.branches["r_ohm"] / 50, x_ohm=net.branches["x_ohm"] / 50)
    energy = np.random.default_rng(seed).normal(3, 3, 16)
    prices = fl.Prices(energy, 0, OUTAGE_PRICES)
    objective = Objective(
        changed(net, {"vm_pu": 1.0}), random_profiles(seed), prices, transfer=seed % 2 == 1
    )
    state, edges = objective.grid.filed, np.array([1, 6, 7, 15])
    moves, change = estimate_moves(objective, state, edges)
    totals = objective.table(np.vstack([state, exchanges(state, moves)]), edges).total
    assert change == pytest.approx(totals[1:] - totals[0], abs=0.005 * abs(change).max())


def test_estimates_do_not_depend_on_how_steps_are_batched(monkeypatch):
    objective = Objective(random_network(1, 12, 4), random_profiles(1, days=50))
    given = objective, objective.grid.filed, np.array([3, 70, 71, 200])
    whole = estimate_moves(*given)[1]
    monkeypatch.setattr(exchange_gains, "_AT_ONCE", 1)
    assert estimate_moves(*given)[1] == pytest.approx(whole)
