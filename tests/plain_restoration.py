"""Restoration the slow way: every set of operations is tried, and pandapower checks the answer."""

from copy import deepcopy
from itertools import chain, combinations

import numpy as np

from feeder_lib.flow import Solver
from feeder_lib.profiles.demand import demand_of
from feeder_lib.topology import grow


def brute_force(net, isolated, movable, limits, most, open_ends=None):
    """The least unserved kW and then the fewest operations, or None if nothing keeps the limits.

    `isolated` and `movable` are branch indices. No set of operations is skipped, except one that
    leaves a loop live or that serves less than a set already found.
    """
    grid = net._merged.opened_at(open_ends)
    solver, best = Solver(grid, demand_of(net), limits), None
    load = np.bincount(grid.load_bus, grid.load_p.clip(min=0), grid.n_buses + 1) * 1e3
    for count in range(min(most, len(movable)) + 1):
        sets = list(combinations(movable, count))
        moved = np.fromiter(chain.from_iterable(sets), int).reshape(len(sets), count)
        is_open = np.tile(np.isin(np.arange(grid.n_branches), isolated), (len(moved), 1))
        is_open[np.arange(len(moved))[:, None], moved] ^= True
        states = np.where(is_open, np.arange(grid.n_branches, dtype=np.int32), np.int32(-1))
        trees = grow(grid, states)[0]
        unserved = (load.sum() - load[trees[:, 0]].sum(axis=1)).round(6)
        rows = np.flatnonzero(unserved < (best[0] if best else np.inf))
        live = np.zeros((len(rows), grid.n_buses + 1), bool)
        live[np.arange(len(rows))[:, None], trees[rows, 0]] = True
        joined = (live[:, grid.ends[:, 0]] & ~is_open[rows]).sum(axis=1)
        rows = rows[joined == live[:, :-1].sum(axis=1) - grid.source.sum()]
        jobs = np.column_stack([rows, np.zeros_like(rows), np.ones_like(rows)])
        if len(rows) and len(rows := rows[solver.totals(trees, states, jobs, np.ones(1))[1] == 0]):
            best = float(unserved[rows].min()), count
    return best


def by_brute_force(net, failed, limits, most=5, open_switches=None):
    """The same for one failed branch of a network in which each branch isolates itself."""
    (branch,) = net._state([failed])
    movable = [b for b in np.flatnonzero(net._grid.switchable) if b != branch]
    return brute_force(net, [*net._state(open_switches), branch], movable, limits, most)


def carried_out(theirs, restoration):
    """A pandapower net with each switch of the sheet operated by its name, and then solved.

    Returns the net and the load in kW that it leaves without supply. The failed element stays in
    service, so it carries nothing only if the sheet really isolates it.
    """
    import pandapower as pp

    theirs = deepcopy(theirs)
    for row in restoration.steps.itertuples():
        kind, _, number = row.branch.partition("_")
        table = theirs.switch
        own = (table["et"] == kind[0]) & (table["element"] == int(number))
        here = table.index[own & (table["bus"] == row.at_bus)]
        if len(here):
            assert (table["closed"][here] == (row.action == "open")).all()
            table.loc[here, "closed"] = row.action == "close"
        else:  # the breaker that is assumed at a source
            assert row.at_bus in theirs.ext_grid["bus"].tolist()
            theirs[kind].loc[int(number), "in_service"] = False
    pp.runpp(theirs, numba=False, tolerance_mva=1e-8)
    wanted = (theirs.load["p_mw"] * theirs.load["scaling"]).sum()
    return theirs, 1e3 * (wanted - theirs.res_load["p_mw"].sum())


def assert_confirmed(theirs, restoration, limits):
    """pandapower finds the fault dead, our unserved load and our figures, all within the limits."""
    after, unserved_kw = carried_out(theirs, restoration)
    vm_pu = after.res_bus["vm_pu"]
    loading = max(after[f"res_{kind}"]["loading_percent"].max() for kind in ("line", "trafo"))
    for failed in restoration.failed:
        kind, _, number = failed.partition("_")
        assert not after[f"res_{kind}"]["pl_mw"].abs()[int(number)] > 1e-12
    assert abs(unserved_kw - restoration.unserved_kw) < 1e-3
    assert abs(vm_pu.min() - restoration.v_min_pu) < 1e-6
    assert abs(loading - restoration.loading_percent) < 1e-2
    assert limits.v_min_pu - 1e-6 <= vm_pu.min() <= vm_pu.max() <= limits.v_max_pu + 1e-6
    assert loading <= limits.max_loading_percent + 1e-2
