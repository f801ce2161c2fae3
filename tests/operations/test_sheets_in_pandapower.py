"""Sheets carried out by name in pandapower. benchmarks/plans.py does the same on many more."""

import pandapower.networks as pn
import pytest
from cases.replaying import differences, random_grid

import feeder_lib as fl


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("seed", [0, 1, 2, 5, "oberrhein"])
def test_every_row_agrees_and_so_does_the_verdict(seed):
    theirs = pn.mv_oberrhein() if seed == "oberrhein" else random_grid(seed)
    net = fl.read_network(theirs)
    plan = fl.switching_plan(net, fl.reconfigure(net).open_switches)
    errors, safe = differences(theirs, plan)
    assert plan.operations and (errors < [1e-6, 1e-3, 1e-2]).all()
    assert plan.safe == safe and (safe or seed != "oberrhein")
