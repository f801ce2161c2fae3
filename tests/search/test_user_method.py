"""A user's function as a method of `reconfigure`."""

import math
from functools import partial

import pytest
from support import brute_force_states, random_network, random_profiles, study_prices

import feeder_lib as fl


def climb(problem, rounds=99):
    state = problem.start
    for _ in range(rounds):
        near = [state - {close} | {opened} for close, opened in problem.exchanges(state)]
        best = min(near, key=problem.cost)
        if problem.cost(best) >= problem.cost(state):
            break
        state = best
    return state


def test_a_hill_climber_reaches_the_33_bus_optimum():
    result = fl.reconfigure(fl.read_network("baranwu33"), climb, trace=True)
    assert (result.method, result.open_switches) == ("climb", {7, 9, 14, 32, 37})
    assert result.loss_kw == pytest.approx(139.5513, abs=1e-4) and result.gap is None
    assert result.trace["open_switches"].iloc[-1] == result.open_switches


def test_the_problem_speaks_in_the_users_ids_and_counts_every_call():
    net = random_network(2, ratings=True, locked=True)
    net = net.replace(branches=net.branches.assign(branch=lambda b: "S" + b["branch"].astype(str)))
    study = {"profiles": random_profiles(2, 1), "prices": study_prices()}
    ranking = fl.reconfigure(net, "exhaustive", **study).ranking
    states = brute_force_states(net)

    def check(problem):
        assert problem.network is net and problem.start == net.open_switches
        for state, value, admissible in ranking.iloc[:, :3].to_numpy():
            assert problem.cost(state) == pytest.approx(value if admissible else math.inf)
            assert (problem.violation(list(state)) == 0) == admissible
            near = {state - {close} | {opened} for close, opened in problem.exchanges(state)}
            assert near == {other for other in states if len(other ^ state) == 2}
        assert problem.cost([]) == problem.cost(net.branches["branch"]) == math.inf
        return ranking["open_switches"].iloc[0]

    assert fl.reconfigure(net, check, **study).evaluations == 2 * len(states) + 2


def test_the_seed_and_options_reach_the_function():
    net, drawn = fl.read_network("baranwu33"), []
    for seed in (1, 1, 2):
        fl.reconfigure(net, lambda p: drawn.append(p.rng.random()) or p.start, seed)
    assert drawn[0] == drawn[1] != drawn[2]
    once = fl.reconfigure(net, partial(climb, rounds=1))
    assert once.method == "climb" and len(once.open_switches ^ net.open_switches) == 2
    assert fl.reconfigure(net, climb, rounds=1).open_switches == once.open_switches
    with pytest.raises(fl.InputError, match=r"'climb' must take.*'size'"):
        fl.reconfigure(net, climb, size=1)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (None, "None is no set of switches"),
        (139.5, "139.5 is no set of switches"),
        ("7 9", "no set of switches"),
        ({7: True}, "no set of switches"),
        (({7, 9}, 139.5), "has no branch"),
        ({7, 99}, "has no branch 99"),
        ({33, 34, 35, 36}, "not radial.*form a loop"),
        ({1, 33, 34, 35, 36}, "not radial.*no source feeds"),
        ({7, 34, 35, 36, 37}, "moves branch 7, which is locked"),
        ({6, 9, 14, 36, 37}, "2 operations more than max_operations"),
    ],
)
def test_an_answer_that_cannot_be_used_is_named(answer, words):
    net = fl.read_network("baranwu33").with_locked([7])
    with pytest.raises(fl.InputError, match=f"answer of method '<lambda>'.*{words}"):
        fl.reconfigure(net, lambda _: answer, max_operations=4)


def test_an_answer_outside_the_limits_names_the_breach():
    with pytest.raises(fl.InfeasibleError, match=r"not admissible.*bus 18 is 0\.9131"):
        fl.reconfigure(fl.read_network("baranwu33"), lambda p: p.start, limits=fl.Limits(0.93))


def test_a_locked_switch_and_the_cap_make_a_state_cost_infinity():
    net = fl.read_network("baranwu33")
    assert fl.reconfigure(net, climb, max_operations=2).open_switches == {8, 33, 34, 36, 37}

    def check(problem):
        assert problem.cost({7, 9, 14, 32, 37}) == math.inf
        return problem.start

    fl.reconfigure(net.with_locked([7]), check)
