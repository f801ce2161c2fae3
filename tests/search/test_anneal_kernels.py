"""The annealer's kernels change a forest in place, and must leave it as if it were built anew."""

import os
import subprocess
import sys

import numpy as np
import pytest
from support import random_network, study_prices

import feeder_lib as fl
from feeder_lib.costs import Objective
from feeder_lib.search.anneal.forest import EXCESS, FRESH
from feeder_lib.search.anneal.pricing import descend, price
from feeder_lib.search.anneal.surrogate import Surrogate


def test_a_rejected_exchange_restores_every_feeders_load_cost_and_excess_over_its_ratings():
    overloaded = 0
    for seed in range(12):
        net = random_network(seed, 24, 6, 3, ratings=True, devices=True)
        objective = Objective(net, None, study_prices(), fl.Limits(0.5, 1.5), transfer=True)
        surrogate = Surrogate(objective, objective.grid.filed)
        surrogate.aim(objective.grid.filed)
        forest, scratch = surrogate.forest(objective.grid.filed), surrogate.scratch()
        # A descent ends by trying exchanges at every tie, and rejecting them all.
        assert descend(surrogate.model, forest, scratch, len(forest.ties), 3, 1e8)
        fresh = surrogate.forest(surrogate.state(forest))
        price(surrogate.model, fresh, scratch)
        fed = np.flatnonzero(~objective.grid.source)
        assert (forest.stale == FRESH).all() and (forest.via == fresh.via).all()
        assert forest.flow[fed] == pytest.approx(fresh.flow[fed], abs=1e-6)
        assert forest.tally == pytest.approx(fresh.tally, rel=1e-6, abs=1e-9)
        overloaded += fresh.tally[:, EXCESS].any()
    assert 0 < overloaded < 12


KERNELS = {
    "top": "from feeder_lib.support.cache_stamp import stamped\nfrom .middle import middle\n"
    "@numba.njit(cache=True)\n@stamped\ndef top(): return middle()",
    "middle": "from .bottom import bottom\nfrom elsewhere import STEP\n"
    "@numba.njit\ndef middle(): return bottom() + STEP",
    "bottom": "@numba.njit\ndef bottom(): return 1",
}


def test_a_cached_kernel_follows_changes_in_the_files_that_it_draws_on(tmp_path):
    (folder := tmp_path / "kernels").mkdir()
    for name, text in KERNELS.items():
        (folder / f"{name}.py").write_text(f"import numba\n{text}")
    (tmp_path / "elsewhere.py").write_text("STEP = 10")

    def answer_and_cache_hits():
        code = "from kernels.top import top; print(top(), len(top.stats.cache_hits))"
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", code]
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True).strip()

    assert [answer_and_cache_hits(), answer_and_cache_hits()] == ["11 0", "11 1"]
    (folder / "bottom.py").write_text("import numba\n" + KERNELS["bottom"].replace("1", "2"))
    assert answer_and_cache_hits() == "12 0"
    (tmp_path / "elsewhere.py").write_text("STEP = 20")
    assert answer_and_cache_hits() == "22 0"
