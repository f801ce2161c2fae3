"""Say which limit a state breaks, where and when."""

import numpy as np

from feeder_lib.costs.objective import Objective
from feeder_lib.errors import ConvergenceError, InfeasibleError, listing
from feeder_lib.flow.results import flow_at
from feeder_lib.network.grid import Array
from feeder_lib.topology import Tree


class _Unsolvable(InfeasibleError, ConvergenceError):
    """Nothing is admissible, and even the nearest state's flow does not settle."""


def nothing_admissible(objective: Objective, nearest: Array, verdict: str) -> InfeasibleError:
    """The error for a whole grid's objective: the verdict, then the nearest state's faults."""
    net, limits, tree = objective.net, objective.limits, Tree(objective.grid, nearest)
    edges = np.array([objective.start, objective.stop])
    steps = objective.solver.by_step(tree.stack, tree.state[None].copy(), edges)
    opened = listing(objective.grid.switches(nearest), 60) or "nothing"
    intro = f"{net.name}: {verdict}. The nearest state opens {opened}"

    def when(steps: Array) -> str:
        times = objective.profiles.times[objective.start + steps] if objective.profiles else ()
        return f" at {listing(times, 3)}" if len(times) else ""

    if (unsettled := np.flatnonzero(np.isnan(steps.loss_kw))).size:
        return _Unsolvable(
            f"{intro}, and its power flow does not converge{when(unsettled)}. "
            "Check that powers are in kW, impedances in ohms and voltages in kV."
        )
    faults = []
    for name, values, sign, limit in (
        ("v_min_pu", steps.v_min_pu, -1, limits.v_min_pu),
        ("v_max_pu", steps.v_max_pu, 1, limits.v_max_pu),
        ("rating", np.nan_to_num(steps.loading_percent), 1, 100.0),
    ):
        step = int(np.argmax(sign * values))
        if sign * (values[step] - limit) <= 0:
            continue
        flow = flow_at(net, objective.solver, tree, objective.start + step)
        if name == "rating":
            branch = flow.branches["loading_percent"].idxmax()
            fault = f"branch {branch} carries {values[step]:.1f}% of its rating (i_max_a)"
        else:
            bus = (sign * flow.buses["vm_pu"]).idxmax()
            fault = f"the voltage of bus {bus} is {values[step]:.4f} pu, against {name} = {limit:g}"
        faults.append(fault + when(np.array([step])))
    return InfeasibleError(
        f"{intro}: {'; '.join(faults)}. Widen the limits, unlock switches or lower the load."
    )
