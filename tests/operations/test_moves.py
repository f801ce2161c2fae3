"""`best_moves`, and its plot."""

import numpy as np
import pytest
from support import random_network, random_profiles, study_prices

import feeder_lib as fl


@pytest.mark.parametrize("seed", range(6))
def test_each_row_is_the_best_state_that_near(seed):
    net = random_network(seed, 10, 3, locked=seed == 4, generation=seed == 2)
    profiles = random_profiles(seed) if seed % 2 else None
    prices = study_prices() if seed % 3 == 0 else None
    ranking = fl.reconfigure(net, "exhaustive", profiles=profiles, prices=prices).ranking
    operations = ranking["open_switches"].map(lambda state: len(state ^ net.open_switches))
    before = ranking["objective"][operations == 0].item()
    ranking = ranking.query("admissible")
    moves = fl.best_moves(net, profiles, prices, up_to=4)
    least = np.array([ranking["objective"][operations <= 2 * k].min() for k in (1, 2, 3, 4)])
    assert moves["exchanges"].tolist() == [1, 2, 3, 4] and moves["proved"].all()
    assert moves["objective"].tolist() == pytest.approx(least)
    assert moves["saving"].tolist() == pytest.approx(before - least)
    assert (moves["share"] * (before - least[-1])).tolist() == pytest.approx(before - least)
    for row in moves.itertuples():
        assert net.open_switches - row.close | row.open == row.open_switches
        assert row.operations == len(row.close) + len(row.open) <= 2 * row.exchanges


def test_a_row_need_not_hold_the_row_before_it():
    moves = fl.best_moves(fl.read_network("baranwu33"), up_to=4)
    assert moves["open"].iloc[0] == {8} and moves["open_switches"].iloc[3] == {7, 9, 14, 32, 37}
    assert moves["share"].iloc[3] == 1
    ax = fl.plots.savings(moves).axes[0]
    assert [bar.get_height() for bar in ax.patches] == moves["saving"].tolist()
    assert ax.get_ylabel() == "Loss saved (kW)" and ax.texts[-1].get_text() == "63.1\n100%"


def test_a_breach_that_takes_two_exchanges_to_cure():
    net = fl.read_network("baranwu33")
    strict = fl.best_moves(net, up_to=2, limits=fl.Limits(0.936))
    assert strict["open_switches"][0] is None and np.isnan(strict["saving"][0])
    assert fl.power_flow(net, strict["open_switches"][1]).v_min_pu >= 0.936
    assert fl.plots.savings(strict).axes[0].texts[0].get_text() == "no state\nin limits"
    with pytest.raises(fl.InfeasibleError, match="at most 2 operations"):
        fl.best_moves(net, up_to=1, limits=fl.Limits(0.936))
    lenient = fl.Limits(0.936, excuse_existing=True)
    excused = fl.best_moves(net, up_to=2, limits=lenient)
    assert excused["within_limits"].tolist() == strict["within_limits"].tolist() == [False, True]
    one = fl.reconfigure(net, limits=lenient, max_operations=2)
    assert one.open_switches == excused["open_switches"][0] and len(one.breaches)


def test_operations_and_saving_count_from_a_meshed_or_dark_start():
    net = fl.read_network("civanlar16")
    meshed = fl.best_moves(net.with_open([]), up_to=2)
    assert meshed["open_switches"].tolist() == [None, {17, 19, 26}]
    as_filed = fl.power_flow(net, [], meshed=True).loss_kw
    assert meshed["saving"][1] == pytest.approx(as_filed - 466.1267, abs=1e-3)
    dark = fl.best_moves(net.with_open([*net.open_switches, 19]), up_to=2)
    assert dark["operations"].tolist() == [1, 3]


def test_nothing_to_move_and_bad_arguments():
    moves = fl.best_moves(random_network(1, ties=0), up_to=2)
    assert moves["saving"].tolist() == moves["operations"].tolist() == [0, 0]
    with pytest.raises(fl.InputError, match="up_to is 0"):
        fl.best_moves(random_network(1), up_to=0)
    with pytest.raises(fl.InputError, match="best_moves"):
        fl.plots.savings(moves[["saving"]])


def test_oberrhein_beats_greedy_and_agrees_with_pandapower():
    import pandapower as pp
    from pandapower.networks import mv_oberrhein

    net = fl.read_network(mv_oberrhein())
    moves = fl.best_moves(net, up_to=3)
    assert moves["saving"][1] >= 44.95 and moves["saving"][2] >= 64.75
    model = fl.to_pandapower(net, moves["open_switches"][2])
    pp.runpp(model)
    loss_kw = 1000 * (model.res_line["pl_mw"].sum() + model.res_trafo["pl_mw"].sum())
    assert moves["objective"][2] == pytest.approx(loss_kw, abs=0.01)
