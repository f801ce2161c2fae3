"""Work on executors gives the answers of one process, and a sweep loses nothing."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pandas as pd
import pytest
from distributed import Client, LocalCluster
from support import random_network, random_profiles, study_prices

import feeder_lib as fl
from feeder_lib import sweeps

STUDY = random_network(5, 14, 4), random_profiles(5, days=22), study_prices(0.3)
QUICK = {"period": "day", "method": "paper", "particles": 6, "generations": 3}
VARY = {"switching": [0, 0.5, 50], "seed": [0, 1]}


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def assert_same_schedules(executor):
    for options in (QUICK, {"period": "day", "method": "search"}):
        there, here = (
            fl.schedule(*STUDY, **options, executor=executor),
            fl.schedule(*STUDY, **options),
        )
        pd.testing.assert_frame_equal(there.periods, here.periods)
        assert there.proof == here.proof


def test_a_cluster_gives_the_same_schedules(client):
    assert_same_schedules(client)


def test_a_client_is_taken_wherever_an_executor_is(client):
    options = {"vary": {"seed": [0, 1]}, **QUICK}
    there, here = fl.sweep(*STUDY, executor=client, **options), fl.sweep(*STUDY, **options)
    pd.testing.assert_frame_equal(there, here)
    options = {"particles": 6, "generations": 3}
    there = fl.steps.daily_optima(*STUDY, executor=client, **options)
    assert there.equals(fl.steps.daily_optima(*STUDY, **options))


@pytest.mark.parametrize("wrong", [4, True, "threads", ThreadPoolExecutor, Client, map])
def test_what_is_no_executor_is_refused(wrong):
    for study in (fl.schedule, fl.sweep):
        with pytest.raises(fl.InputError, match=r"executor is .* Give an executor"):
            study(*STUDY, executor=wrong, **QUICK)


def test_threads_give_the_same_schedules():
    with ThreadPoolExecutor(3) as executor:
        assert_same_schedules(executor)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_fork_after_the_kernels_ran_on_threads_is_safe():
    arguments = fl.read_network("study33"), fl.read_profiles("study33")
    here = fl.power_flow_series(*arguments)
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as executor:
        there = executor.submit(fl.power_flow_series, *arguments).result(timeout=120)
    assert there.energy_loss_kwh == here.energy_loss_kwh


def test_a_sweep_survives_the_death_of_a_worker(client, tmp_path):
    executor, marker = client.get_executor(), tmp_path / "died"

    class Fatal:
        """Ends the worker that takes the first task, in the middle of it."""

        def submit(self, task, item):
            def run(item):
                try:
                    marker.touch(exist_ok=False)
                except FileExistsError:
                    return task(item)
                os._exit(1)

            return executor.submit(run, item)

    table = fl.sweep(*STUDY, vary=VARY, executor=Fatal(), **QUICK)
    assert marker.exists()
    pd.testing.assert_frame_equal(table, fl.sweep(*STUDY, vary=VARY, **QUICK))


def test_an_interrupted_sweep_resumes(tmp_path, monkeypatch):
    whole, real, calls = fl.sweep(*STUDY, vary=VARY, **QUICK), sweeps._run, []

    def interrupted_once(case):
        calls.append(case)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return real(case)

    monkeypatch.setattr(sweeps, "_run", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        fl.sweep(*STUDY, vary=VARY, store=tmp_path, **QUICK)
    assert len(list(tmp_path.iterdir())) == 2
    pd.testing.assert_frame_equal(fl.sweep(*STUDY, vary=VARY, store=tmp_path, **QUICK), whole)
    assert len(calls) == 7
    net = STUDY[0].replace(
        buses=STUDY[0].buses.eval("p_kw = p_kw * 1.01")
    )  # same name, other loads
    changed = fl.sweep(net, *STUDY[1:], vary=VARY, store=tmp_path, **QUICK)
    assert (changed["total_cost"] != whole["total_cost"]).all()


def test_a_sweep_is_one_table_of_the_single_calls():
    table = fl.sweep(["civanlar16", "baranwu33"], vary={"v_min_pu": [0.9, 0.96]}, method="swarm")
    assert table[["network", "v_min_pu"]].to_numpy().tolist()[1:3] == [
        ["civanlar16", 0.96],
        ["baranwu33", 0.9],
    ]
    assert table["loss_kw"][:3].round(2).tolist() == [466.13, 466.13, 139.55]
    assert table["open_switches"][2] == {7, 9, 14, 32, 37}
    assert table["error"].notna().tolist() == [False, False, False, True]
    with pytest.raises(fl.InputError, match="no option swiching"):
        fl.sweep("civanlar16", vary={"swiching": [1, 2]})
