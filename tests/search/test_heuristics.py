"""The papers' heuristics and the matrix test, against brute force and the papers' own paths."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from support import brute_force_states, random_network, random_profiles, study_prices

import feeder_lib as fl
from feeder_lib.costs import Objective
from feeder_lib.papers import matrix_test, table
from feeder_lib.search.problem import Problem
from feeder_lib.search.published import branch_exchange
from feeder_lib.search.published.breakpoint_shift import ORDERS
from feeder_lib.topology import Tree, exchanges

METHODS = ("exchange", "shift", "node_power")
WIDE = fl.Limits(0.5, 1.5)


def varied(seed, **more):
    kinds = ("generation", "shunts", "transformers", "ratings", "devices", "locked")
    chosen = dict(zip(kinds, np.random.default_rng(seed).random(6) < 0.5, strict=True))
    return random_network(seed, 11, 4, 1 + seed % 3, **chosen | more)


def setting(seed):
    """Loss alone, with prices, or with prices and profiles."""
    prices = {"prices": study_prices(), "transfer": seed % 2 == 0}
    return [{}, prices, prices | {"profiles": random_profiles(seed)}][seed // 3 % 3]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(18))
def test_every_move_is_radial_unlocked_and_no_worse(method, seed):
    net, options = varied(seed, ratings=False), setting(seed)
    found = fl.reconfigure(net, method, limits=WIDE, trace=True, **options)
    assert set(found.trace["open_switches"]) <= set(brute_force_states(net))
    assert (np.diff(found.trace["objective"]) <= 1e-9 * found.objective).all()
    assert found.trace["open_switches"].iloc[-1] == found.open_switches
    best = fl.reconfigure(net, "exhaustive", limits=WIDE, **options)
    assert found.objective >= best.objective * (1 - 1e-9) and found.gap is None
    assert fl.reconfigure(net, method, 5, WIDE, **options).open_switches == found.open_switches


@pytest.mark.parametrize("seed", range(18))
def test_exchange_is_steepest_descent_on_the_whole_objective(seed):
    objective = Objective(varied(seed), limits=fl.Limits(0.96, 1.04), **setting(seed))
    state = objective.grid.filed
    found = branch_exchange.search(Problem(objective, state, np.random.default_rng(0))).state
    while len(moves := Tree(objective.grid, state).moves()):
        near = exchanges(state, moves)
        keys = [np.round(objective(each).key(), 7).tolist() for each in (state, *near)]
        if (best := keys.index(min(keys))) == 0:
            break
        state = near[best - 1]
    assert objective(found).key() == pytest.approx(objective(state).key(), rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_the_known_optimum_of_baran_and_wu(method):
    found = fl.reconfigure(fl.read_network("baranwu33"), method)
    assert found.open_switches == {7, 9, 14, 32, 37}
    assert found.loss_kw == pytest.approx(139.5513, abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_a_start_outside_the_limits_is_brought_inside(method):
    net = fl.read_network("baranwu33")
    found = fl.reconfigure(net, method, limits=fl.Limits(0.94), trace=True)
    assert not found.trace["admissible"].iloc[0] and found.v_min_pu >= 0.94

    rated = net.replace(branches=net.branches.assign(i_max_a=[np.nan] * 17 + [30] + [np.nan] * 19))
    start = {7, 9, 14, 32, 37}  # the least loss, which overloads branch 18
    found = fl.reconfigure(rated, method, start=start)
    assert fl.power_flow(rated, found.open_switches).branches["loading_percent"].max() <= 100

    with pytest.raises(fl.InfeasibleError, match="nearest state"):
        fl.reconfigure(net, method, limits=fl.Limits(0.99))


@pytest.mark.parametrize("method", METHODS)
def test_a_start_whose_flow_does_not_settle(method):
    net, start = fl.read_network("baranwu33"), [2, 3, 9, 21, 28]
    with pytest.raises(fl.ConvergenceError):
        fl.power_flow(net, start)
    assert fl.reconfigure(net, method, start=start).loss_kw < 160


@pytest.mark.parametrize("method", METHODS)
def test_ends_where_all_states_are_alike_or_there_is_one(method):
    net = fl.read_network("mantovani136")
    ideal = net.replace(branches=net.branches.assign(r_ohm=0.0, x_ohm=0.0))
    idle = net.replace(buses=net.buses.assign(p_kw=0.0, q_kvar=0.0))
    for each in (ideal, idle):
        assert fl.reconfigure(each, method, trace=True).loss_kw == 0
    for each in (net.with_locked(net.branches["branch"]), random_network(1, ties=0)):
        assert fl.reconfigure(each, method, trace=True).open_switches == each.open_switches


@pytest.mark.parametrize("method", ["shift", "node_power"])
def test_a_move_passes_over_locked_branches_and_unloaded_buses(method):
    lines = {"branch": [1, 2, 3, 4, 5, 6], "from_bus": [0, 1, 2, 3, 4, 5], "r_ohm": 1, "x_ohm": 1}
    lines |= {"to_bus": [1, 2, 3, 4, 5, 0], "closed": [1, 1, 1, 1, 1, 0]}
    buses = {"bus": range(6), "source": [1, 0, 0, 0, 0, 0], "base_kv": 11}
    net = fl.Network(pd.DataFrame(buses | {"p_kw": [0, 300, 300, 0, 300, 0]}), pd.DataFrame(lines))
    assert fl.reconfigure(net.with_locked([4]), method).open_switches == {3}


def terno():
    lines = table("terno", "table2")
    loads = lines.dropna().set_index("to_bus").rename_axis("bus")
    buses = loads[["p_kw", "q_kvar"]].reindex(range(1, 34), fill_value=0).reset_index()
    branches = lines[["from_bus", "to_bus", "r_ohm", "x_ohm"]].rename_axis("branch").reset_index()
    net = fl.Network(
        buses.assign(source=[1] + [0] * 32, base_kv=12.66),
        branches.assign(closed=[1] * 32 + [0] * 5),
    )
    return net, {"order": "listed", "constant_current": True, "vm_pu": loads["vm_pu"]}


@pytest.mark.parametrize("name", ["table3", "table4"])
def test_shift_follows_ternos_tables(name):
    (net, options), printed = terno(), table("terno", name, keys=2)
    start = printed.loc[1, "open switch"]
    tests = fl.reconfigure(net, "shift", start=start, trace=True, **options).trace.iloc[1:]
    assert list(zip(tests["iteration"], tests["breakpoint"], strict=True)) == list(printed.index)
    assert list(tests["tested"]) == list(printed["open switch"])
    assert list(1000 * tests["real"]) == pytest.approx(list(printed["real (W)"]), rel=0.002)


def test_the_four_orders_and_their_best():
    net = fl.read_network("baranwu33")
    first = {}
    for order in ORDERS:
        tests = fl.reconfigure(net, "shift", order=order, trace=True).trace.iloc[1:6]
        first[order] = list(tests["breakpoint"])
    assert first["listed"] == [1, 2, 3, 4, 5] == first["reversed"][::-1]
    assert first["alternating"] == [1, 5, 2, 4, 3]
    shifts = {1: (33, 7), 2: (34, 14), 3: (35, 11), 4: (36, 17), 5: (37, 28)}
    after = {i: fl.power_flow(net, net.open_switches ^ set(m)).loss_kw for i, m in shifts.items()}
    assert first["largest"] == sorted(after, key=after.get)

    net = fl.read_network("zhang118")
    losses = [fl.reconfigure(net, "shift", order=order).loss_kw for order in ORDERS]
    assert fl.reconfigure(net, "shift").loss_kw == min(losses) < max(losses)


@pytest.mark.parametrize("seed", range(6))
def test_the_possible_gain_is_the_real_one_when_voltages_hardly_move(seed):
    net = random_network(seed, 11, 4, generation=True)
    net = net.replace(buses=net.buses.assign(base_kv=400.0))
    options = {"prices": fl.Prices(0.1), "profiles": random_profiles(seed)} if seed % 2 else {}
    trace = fl.reconfigure(net, "shift", trace=True, **options).trace
    made = trace[trace["objective"].diff() < 0]
    assert len(made) and list(made["possible"]) == pytest.approx(list(made["real"]), rel=0.02)
    assert list(made["real"]) == pytest.approx(list(-trace["objective"].diff()[made.index]))


def test_node_power_reaches_ghasemis_state_with_the_root_of_equation_26():
    net, limits = fl.read_network("zhang118"), fl.Limits(0.8)
    printed = {line - 1 for line in table("ghasemi", "table3").at["tie-lines", "min LC"]}
    assert fl.reconfigure(net, "node_power", limits=limits).open_switches == printed
    assert fl.reconfigure(net, "node_power", limits=limits, exponent=2).open_switches != printed


def test_each_criterion_of_node_power_serves_its_own_cost():
    net, options = fl.read_network("study33"), {"prices": study_prices(), "trace": True}
    loss, risk, total = (
        fl.reconfigure(net, "node_power", criterion=criterion, **options)
        for criterion in ("loss", "interruption", "total")
    )
    assert loss.loss_cost < risk.loss_cost and risk.interruption_cost < loss.interruption_cost
    assert total.total_cost < total.trace["objective"].iloc[0]
    assert set(loss.trace["index"][1:]) == {"np"} and set(risk.trace["index"][1:]) == {"nl"}


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("shift", {"order": 6}, "listed, reversed"),
        ("shift", {"constant_current": "no"}, "True or False"),
        ("shift", {"vm_pu": {2: 1.0}}, "constant_current=True"),
        ("shift", {"constant_current": True, "vm_pu": {99: 1.0}}, "bus 99"),
        ("shift", {"constant_current": True, "vm_pu": {2: 12.66}}, "bus 2"),
        ("shift", {"constant_current": True, "vm_pu": 1.0}, "dict or a Series"),
        ("node_power", {"criterion": "interruption"}, "outage price"),
        ("node_power", {"exponent": 0}, "exponent"),
        ("exchange", {"surcharge": 1}, "takes none"),
    ],
)
def test_bad_options_are_explained(method, options, message):
    with pytest.raises(fl.InputError, match=message):
        fl.reconfigure(fl.read_network("baranwu33"), method, **options)


@pytest.mark.parametrize("seed", range(6))
def test_the_matrix_test_agrees_with_brute_force(seed):
    net = random_network(seed, 7, 2, 1 + seed % 3)
    radial = set(brute_force_states(net))
    for size in (1, 2, 3):
        for state in combinations(net.branches["branch"], size):
            assert matrix_test(net, state).radial == (frozenset(state) in radial), state


def test_the_matrix_test_counts_walks_and_survives_their_overflow():
    net = fl.read_network("civanlar16")
    b = np.eye(16, dtype=np.int64)
    for row in net.branches.query("closed == 1").itertuples():
        b[row.from_bus - 1, row.to_bus - 1] = b[row.to_bus - 1, row.from_bus - 1] = 1
    assert list(matrix_test(net).buses["d"]) == list(np.linalg.matrix_power(b, 16)[:3].sum(axis=0))

    net = random_network(0, 900, 5)
    assert matrix_test(net).radial and np.isinf(matrix_test(net).buses["d"]).any()
    tie, loop = next(iter(fl.loops(net).items()))
    elsewhere = next(branch for branch in range(450, 900) if branch not in loop)
    cut_off = matrix_test(net, net.open_switches - {tie} | {elsewhere})
    assert cut_off.rule_2 and not cut_off.rule_3 and not cut_off.radial
