import numpy as np
import pytest
from proof_support import optimum_and_bounds, substation_network, substation_study
from support import random_network, random_profiles, study_prices

import feeder_lib as fl
from feeder_lib.costs import Objective
from feeder_lib.search.proof import Share, verdict
from feeder_lib.search.proof.piece import Piece
from feeder_lib.topology import list_states


@pytest.mark.parametrize("seed", range(8))
def test_a_state_is_bounded_closely_and_ruled_out_only_outside_the_limits(seed):
    options = {"generation": seed % 2, "shunts": seed % 4 > 1, "transformers": seed > 3}
    net = random_network(seed, 12, 3, 1 + seed % 3, ratings=True, **options)
    net = net.replace(branches=net.branches.assign(open_end="from"))
    objective = Objective(net, random_profiles(seed, 16, 1), limits=fl.Limits(0.95, 1.05))
    states, edges = list_states(net._grid)[:20], np.arange(17) * 24
    piece, scores = Piece.whole(objective, edges), objective.table(states, edges)
    bounds = np.array([piece.losses(states, level) for level in range(len(piece.depths) + 1)])
    assert len(bounds) == 3 and (bounds <= scores.loss).all()
    assert (bounds[-1] > 0.999 * scores.loss).all()
    which, steps = np.indices((len(states), 384)).reshape(2, -1)
    broken = (piece.excess(states, which, steps) > 0).reshape(-1, 16, 24).any(axis=2)
    assert (broken <= (scores.violation > 0)).all() and broken[scores.violation > 1e-4].all()


def test_no_way_of_proving_passes_the_optimum():
    found = [result for seed in range(12) if (result := optimum_and_bounds(seed))]
    ratios = np.array([bounds / optimum for optimum, bounds in found])
    assert len(found) >= 6 and ratios.max() <= 1
    assert (np.median(ratios, axis=0)[:3] > [0.9999, 0.995, 0.95]).all()


@pytest.mark.parametrize("seed", range(6))
def test_search_under_a_cap_equals_exact(seed):
    net, profiles = random_network(seed, 10, 3, generation=seed % 2), random_profiles(seed, 6)
    rules = {"start": net.open_switches if seed % 3 else None, "max_operations": 2 + seed % 2 * 2}
    given = net, profiles, study_prices(0.1), "day"
    exact = fl.schedule(*given, "exact", **rules).total_cost
    proved, alone = (fl.schedule(*given, "search", **rules, budget=b) for b in (1, 0))
    assert proved.total_cost == pytest.approx(exact) and proved.lower_bound <= exact
    assert alone.total_cost <= 1.01 * exact and alone.gap is None and "no budget" in alone.proof


def test_one_state_for_a_year_gets_a_bound():
    net, year = fl.read_network("study33"), fl.read_profiles("study33")
    result = fl.reconfigure(net, profiles=year, prices=study_prices())
    assert result.lower_bound < 28_515.21 == round(result.objective, 2) and result.gap < 1e-4
    assert "no state within the limits is more than 0.01% cheaper" in result.proof
    with pytest.raises(fl.InputError, match="budget"):
        fl.reconfigure(net, profiles=year, budget=-1)


def test_the_bound_is_withheld_where_its_conditions_fail():
    study, states, _ = substation_study(0)
    net, profiles = substation_network(0), study.profiles
    prices = fl.Prices(np.r_[-0.1, np.full(len(profiles) - 1, 0.1)])
    wide = fl.Limits(0.8, 1.2, max_loading_percent=1000)
    result = fl.schedule(net, profiles, prices, "day", "search", limits=wide)
    assert result.lower_bound is None and "negative price" in result.proof
    negative = net.replace(branches=net.branches.assign(r_ohm=-net.branches["r_ohm"], winding="hv"))
    piece = Piece.whole(Objective(negative, profiles), study.edges)
    assert (piece.losses(states, 0) == -np.inf).all()


def test_parts_are_reported_and_a_loose_bound_is_not():
    shares = [Share("a", 60, 0, listed=True), Share("b", 30, 1), Share("", 10, 0)]
    bound, text = verdict(shares, "schedule")
    assert bound == 99 and "more than 1.0% cheaper" in text
    assert (
        "branch a (60% of the cost): optimal" in text and "(30% of the cost): within 3.4%" in text
    )
    bound, text = verdict([shares[0], Share("b", 40, 20)], "schedule")
    assert bound is None and "too loose" in text and "b (40% of the cost): not proved" in text
