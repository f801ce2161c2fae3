import networkx as nx
import pytest
from support import brute_force_states, random_network

import feeder_lib as fl


@pytest.fixture(scope="module")
def feeder():
    return fl.read_network("baranwu33")


def test_the_33_bus_feeder_has_50751_radial_states(feeder):
    assert fl.count_states(feeder) == len(set(fl.radial_states(feeder))) == 50_751


@pytest.mark.parametrize("seed", range(40))
def test_count_and_list_agree_with_brute_force(seed):
    net = random_network(seed, buses=8, ties=seed % 5, sources=1 + seed % 3, locked=seed % 2)
    expected = brute_force_states(net)
    assert fl.count_states(net) == len(expected)
    assert sorted(map(sorted, fl.radial_states(net))) == sorted(map(sorted, expected))
    assert all(fl.is_radial(net, state) for state in expected)


def test_a_large_count_agrees_with_networkx():
    net = fl.read_network("zhang118")
    graph = nx.MultiGraph(net.branches[["from_bus", "to_bus"]].itertuples(index=False))
    assert fl.count_states(net) == pytest.approx(nx.number_of_spanning_trees(graph), rel=1e-9)


def test_a_loop_plus_an_island_is_not_radial(feeder):
    state = [17, 33, 34, 35, 36]  # the right number, but bus 18 is cut off and tie 37 closed
    assert not fl.is_radial(feeder, state)
    with pytest.raises(fl.InputError, match=r"no source feeds bus 18 \(close one of 17, 36\).*37"):
        fl.power_flow(feeder, state)


def test_a_path_between_two_sources_is_a_loop():
    net = fl.read_network("civanlar16")
    assert not fl.is_radial(net, [15, 21])
    assert fl.loops(net)[15] == (12, 11, 16, 18, 19)


def test_each_loop_lists_exactly_the_valid_exchanges(feeder):
    filed = feeder.open_switches
    for tie, loop in fl.loops(feeder).items():
        valid = {b for b in range(1, 33) if fl.is_radial(feeder, filed - {tie} | {b})}
        assert valid == set(loop)


def test_feeders_trace_each_bus_to_its_source():
    table = fl.feeders(fl.read_network("civanlar16"))
    assert table.loc[12].tolist() == [2, 16, 20, 9, 3]
    assert table.loc[3].tolist() == [3, None, None, None, 0]


def test_too_many_states_are_refused_with_their_count():
    with pytest.raises(fl.InputError, match="383,204,016 radial states"):
        fl.radial_states(fl.read_network("das70"))
