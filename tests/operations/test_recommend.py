"""The recommendation, against every state of small networks and on the cases that once failed."""

import numpy as np
import pandas as pd
import pytest
from cases import grids
from support import brute_force_states, random_network, random_profiles, study_prices

import feeder_lib as fl

WIDE = fl.Limits(0.7, 1.3)


def case(name):
    return fl.read_network(getattr(grids, name)())


@pytest.mark.parametrize("seed", range(8))
def test_it_is_the_cheapest_state_once_the_switching_is_paid(seed):
    net, days = random_network(seed, 8, 3, generation=seed % 2), random_profiles(seed)
    prices = study_prices([0.5, 5, 20, 200][seed % 4])
    costs = {
        state: fl.replay(net, state, days, prices, net.open_switches, WIDE).total_cost
        for state in brute_force_states(net)
    }
    best = fl.recommend(net, days, prices, WIDE, cautious=False)
    assert costs[best.open_switches] == pytest.approx(min(costs.values()))
    assert best.saving == pytest.approx(costs[net.open_switches] - min(costs.values()), abs=1e-6)
    assert best.plan.safe and best.plan.open_switches == best.open_switches
    assert best.headline.startswith("Move" if best.operations else "Leave the network as it is.")


def test_without_profiles_the_saving_is_in_kw_and_a_year_needs_the_loss_factor():
    best = fl.recommend(case("ring"), prices=fl.Prices(0.1, 20), currency="EUR", loss_factor=0.25)
    assert (best.saving, best.unit) == (pytest.approx(57.393 - 18.485, abs=1e-3), "kW")
    assert best.saving_kwh_per_year == pytest.approx(best.saving * 8760 * 0.25)
    assert best.saving_per_year == pytest.approx(0.1 * best.saving_kwh_per_year)
    assert "38.9 kW" in best.headline and "loss factor of 0.25, about 8,520 EUR" in best.headline
    assert best.plan.steps["switch"].tolist() == ["Main to Farm", "Works to School"]
    assert (best.switching_cost, best.gap, best.schedule) == (40, 0, None)


def test_moves_that_add_little_are_dropped():
    net = fl.read_network("baranwu33")
    best, moves = fl.recommend(net, cautious=False), fl.best_moves(net, up_to=4)
    assert (
        moves["share"].diff().iloc[-1] < 0.05 and (moves["share"].diff()[:3].dropna() > 0.02).all()
    )
    worth = (moves["share"] - 0.02 * moves["exchanges"]).idxmax()
    assert best.open_switches == moves["open_switches"][worth]
    dear = fl.recommend(net, prices=fl.Prices(0.1, 1e5))
    assert dear.open_switches == net.open_switches and dear.saving == 0 and dear.plan.steps.empty
    assert "does not repay the switching" in dear.findings[0]


def test_short_profiles_repay_a_move_only_if_given_time():
    net, days, prices = random_network(1), random_profiles(1), fl.Prices(0.1, 100)
    assert "payback_years" in fl.recommend(net, days, prices, WIDE).findings[0]
    patient = fl.recommend(net, days, prices, WIDE, payback_years=1, cautious=False)
    assert patient.saving_per_year > patient.switching_cost == 100 * patient.operations > 0


def test_curing_a_breach_comes_before_any_saving():
    net = fl.read_network("baranwu33")
    best = fl.recommend(net, prices=fl.Prices(0.1, 1e6), limits=fl.Limits(0.925))
    assert best.operations == 2 and best.breaches.empty and len(best.breaches_as_filed)
    assert "within its limits" in best.headline and "That is cured." in best.findings[0]


def test_a_breach_that_nothing_cures_is_put_first():
    best = fl.recommend(case("overloaded_spur"))
    assert best.states["loss_kw"].tolist() == pytest.approx([59.038, 20.130], abs=1e-3)
    assert best.breaches["value"].tolist() == pytest.approx([116.9], abs=0.05)
    assert best.findings[0].startswith("Branch line_6 (Main to 6) is overloaded (116.9%")


@pytest.mark.parametrize("name", ["two_vector_groups", "closed_ring", "own_limits"])
def test_leaving_it_is_a_good_answer(name):
    """Out of phase; cheaper meshed; and a better state that no closed loop reaches safely."""
    best = fl.recommend(net := case(name))
    assert (best.open_switches, best.headline) == (net.open_switches, "Leave the network as it is.")
    assert best.passed_over["reason"].tolist() == ["order"] * (name == "own_limits")


def test_dark_customers_are_fed_if_they_can_be():
    best = fl.recommend(net := case("cable_out"))
    assert best.states["loss_kw"].iloc[1] == pytest.approx(20.636, abs=1e-3)
    assert "School, Works, Farm have no supply" in best.findings[0] and best.plan.safe
    weak = fl.recommend(net, limits=fl.Limits(max_loading_percent=20))
    assert weak.operations == 0 and weak.headline.startswith("No switching was found that feeds")


def test_stand_in_failure_data_neither_steer_nor_count():
    net = fl.read_network("civanlar16").with_stand_ins()
    made_up, plain = (
        fl.recommend(net, prices=p) for p in (study_prices(5), fl.Prices(switching=5))
    )
    assert (made_up.open_switches, made_up.headline) == (plain.open_switches, plain.headline)
    assert any("neither steer" in note for note in made_up.assumptions)


def two_ends(rating=np.nan):
    """A ring of four loads. The west and the east ones follow their own profiles."""
    buses = {"bus": range(5), "source": [1, 0, 0, 0, 0], "p_kw": [0, 900, 500, 500, 900]}
    buses = pd.DataFrame(buses).assign(base_kv=11, profile=["", "west", "mid", "mid", "east"])
    ring = pd.DataFrame({"branch": range(5), "from_bus": range(5), "to_bus": [1, 2, 3, 4, 0]})
    ring = ring.assign(
        r_ohm=[2, 0.2, 0.2, 0.2, 2], x_ohm=0.3, closed=[1, 1, 0, 1, 1], i_max_a=rating
    )
    return fl.Network(buses, ring)


def seasons(west):
    times = pd.date_range("2030-01-07", periods=7 * len(west), freq="D")
    west = np.repeat(west, 7) * 1.0
    return fl.Profiles(pd.DataFrame({"west": west, "east": 1 - west, "mid": 1.0}, times))


def test_a_schedule_is_offered_only_if_it_wins_without_hindsight():
    prices, steady = fl.Prices(0.1, 5), seasons([1] * 12 + [0] * 13)
    best = fl.recommend(two_ends(), steady, prices)
    assert len(set(best.schedule.open_switches)) == 2 and (best.years["schedule_lead"] > 0).all()
    fickle = fl.recommend(two_ends(), seasons([1, 0] * 12), prices)
    assert fickle.schedule is None and "With hindsight" in fickle.findings[0]
    assert fickle.years["schedule_lead"].iloc[0] > 0 > fickle.years["schedule_lead"].min()
    rated = fl.recommend(two_ends(rating=90), steady, prices)
    assert rated.schedule is None and "passes a limit in other years" in rated.findings[0]


def test_it_prefers_a_state_that_holds_in_other_years():
    net, year = two_ends(rating=105), seasons([1] * 4)
    assert fl.recommend(net, year, cautious=False).open_switches == {1}
    wary = fl.recommend(
        net, year, other_years=seasons([0] * 4), cautious=False, load_growth_percent=1
    )
    assert wary.years["kind"].tolist() == ["given", "other", "growth"]
    tight = fl.recommend(two_ends(rating=90), year, other_years=seasons([0] * 4), cautious=False)
    assert tight.open_switches == {2} and tight.passed_over["reason"].tolist() == ["years"]
    assert tight.moves["turned_down"].tolist() == ["years"]


def test_the_room_for_growth_ends_at_the_limit_that_it_names():
    net, days = random_network(4, generation=True, ratings=True), random_profiles(4)
    best = fl.recommend(net, days, limits=fl.Limits(max_loading_percent=200))
    for _, row in best.states.iterrows():
        for kind in ("load", "generation"):
            name, limits = f"{kind}_growth_percent", fl.Limits(max_loading_percent=200)
            within, past = (
                fl.replay(
                    net, row["open_switches"], days, limits=limits, **{name: row[name] + more}
                )
                for more in (0, 0.1)
            )
            assert within.hours_outside == 0 < past.hours_outside
            assert f" {past.breaches['name'][0]} " in row[f"{kind}_growth_limit"]


def test_it_can_be_saved_and_shown(tmp_path):
    best = fl.recommend(case("ring"), currency="<b>")
    fl.write_result(best, tmp_path / "advice.xlsx")
    saved = fl.read_result(tmp_path / "advice.xlsx")
    assert (saved.headline, len(saved.steps)) == (best.headline, 2)
    assert best.findings[0][:20] in best._repr_html_()


def rated(seed):
    """Ratings that bind after a fault. Many switches make the cap on operations bind too."""
    net = random_network(seed, 20, 6, 2)
    amperes = fl.power_flow(net).branches["i_a"].to_numpy()
    spare = np.random.default_rng(seed).uniform(0.1, 0.6, len(amperes)) * amperes.max()
    return net.replace(branches=net.branches.assign(i_max_a=amperes + spare))


def test_caution_costs_what_the_best_state_that_copes_with_faults_gives_up():
    limits, costs = fl.Limits(0.7, 1.3), []

    def coping(state):
        unserved = fl.contingencies(net, state, limits=limits).faults["unserved_kw"]
        return np.array([(unserved > 0).sum(), unserved.max()])

    for seed in range(3):
        net = rated(seed)
        bold, wary = (fl.recommend(net, None, fl.Prices(), limits, cautious=c) for c in (0, 1))
        today = coping(None) + 1e-6
        assert (coping(wary.open_switches) <= today).all()
        assert wary.caution_cost == pytest.approx(bold.saving - wary.saving, abs=1e-6)
        assert (wary.caution_cost > 0) == (coping(bold.open_switches) > today).any()
        assert wary.faults["unserved_kw_as_filed"].max() == pytest.approx(today[1], abs=1e-5)
        costs.append(wary.caution_cost)
    assert min(costs) == 0 < max(costs)


def test_the_proof_speaks_of_the_state_that_is_recommended():
    net = fl.read_network("baranwu33")
    advice, best = fl.recommend(net, prices=fl.Prices(0.1, 1000)), fl.reconfigure(net)
    assert advice.open_switches != best.open_switches
    assert advice.lower_bound == pytest.approx(best.loss_kw * 8760 * 0.3 * 0.1)
    loss_kw = fl.power_flow(net, advice.open_switches).loss_kw
    assert advice.gap == pytest.approx(1 - best.loss_kw / loss_kw)
    assert advice.proof.startswith("It is proved that no radial state within the limits is more")


def test_where_the_cure_cannot_be_reached_at_all_times_it_cures_a_part_and_says_when():
    net = random_network(471, 10, 4, 2, ratings=True, generation=True)
    days, limits = random_profiles(471, 2), fl.Limits(max_loading_percent=50)
    advice = fl.recommend(net, days, limits=limits, other_years=days)
    assert advice.plan.safe and 0 < len(advice.breaches) < len(advice.breaches_as_filed)
    cure = advice.passed_over.set_index("reason")["open_switches"]["cure"]
    way = fl.switching_plan(net, cure, profiles=days, limits=limits)
    assert not way.safe and f"safe in {6 * way.safe_times.sum()} of 48 hours" in advice.findings[0]
