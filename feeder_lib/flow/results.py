"""Power flows as users ask for them: one snapshot in full, or a series in outline."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from feeder_lib.errors import ConvergenceError, listing
from feeder_lib.flow.solver import Solver
from feeder_lib.network import Id, Network, Switches
from feeder_lib.network.grid import BASE_KVA, Array, base_amperes
from feeder_lib.profiles import Profiles
from feeder_lib.profiles.demand import demand_of
from feeder_lib.support.display import Result
from feeder_lib.topology import Tree, radial_tree

_CURE = (
    "The load is probably more than this state can carry: check that powers are in kW, "
    "impedances in ohms and voltages in kV, or choose other open switches."
)


@dataclass(frozen=True, repr=False, eq=False)
class FlowResult(Result):
    """One AC power flow.

    buses: `vm_pu` and `va_degree`, by bus.
    branches: `closed`, the power that enters at the from end (`p_kw`, `q_kvar`), the larger of the
        two end currents on the to side (`i_a`), `loading_percent` and `loss_kw`, by branch.
    """

    open_switches: Switches
    loss_kw: float
    v_min_pu: float
    v_max_pu: float
    buses: pd.DataFrame
    branches: pd.DataFrame
    assumptions: tuple[str, ...]


@dataclass(frozen=True, repr=False, eq=False)
class FlowSeries(Result):
    """AC power flows of one state over time.

    steps: `loss_kw`, `v_min_pu`, `v_max_pu` and the highest `loading_percent`, by time.
    """

    open_switches: Switches
    energy_loss_kwh: float
    v_min_pu: float
    v_max_pu: float
    steps: pd.DataFrame
    assumptions: tuple[str, ...]

    @property
    def loss_kw(self) -> pd.Series:
        """The loss at each step."""
        return self.steps["loss_kw"].copy()


def power_flow(net: Network, open_switches: Iterable[Id] | None = None) -> FlowResult:
    """The AC power flow with loads as filed, at constant power. Limits are not enforced."""
    tree = radial_tree(net._grid, net._state(open_switches))
    return flow_at(net, Solver(net._grid, demand_of(net)), tree, 0)


def flow_at(net: Network, solver: Solver, tree: Tree, step: int) -> FlowResult:
    """The full result for one step of a solver's demand."""
    voltage, current = (values[:, 0] for values in solver.voltages(tree, step))
    switches = net._grid.switches(tree.state)
    if np.isnan(voltage).any():
        raise ConvergenceError(
            f"The power flow of {net.name} with {listing(switches) or 'nothing'} open does not "
            f"converge. {_CURE}"
        )
    branches, vm_pu = _branch_table(net, tree, voltage, current), abs(voltage)
    buses = pd.DataFrame(
        {"vm_pu": vm_pu, "va_degree": np.angle(voltage, deg=True)}, net._grid.bus_index
    )
    loss_kw, low, high = map(float, (branches["loss_kw"].sum(), vm_pu.min(), vm_pu.max()))
    return FlowResult(switches, loss_kw, low, high, buses, branches, net.assumptions)


def _branch_table(net: Network, tree: Tree, voltage: Array, current: Array) -> pd.DataFrame:
    grid, own = net._grid, net._circuits
    fed, branch = tree.bus[tree.up >= 0], tree.branch[tree.up >= 0]
    series = np.zeros(grid.n_branches, complex)  # toward the to end, on its side of the ratio
    series[branch] = current[fed] * np.where(grid.ends[branch, 1] == fed, 1, -grid.ratio[branch])
    at_ends = voltage[own.ends]
    for lead in np.unique(grid.lead[~grid.edge]):  # share the current among parallel circuits
        group = np.flatnonzero(grid.lead == lead)
        if own.z[group].all():
            series[group] = (at_ends[group, 0] / own.ratio[group] - at_ends[group, 1]) / own.z[
                group
            ]
        else:
            along = np.where(own.ends[group, 0] == own.ends[lead, 0], 1, -1) * (own.z[group] == 0)
            series[group] = series[lead] * along / abs(along).sum()
    closed = np.ones(grid.n_branches, bool)
    closed[tree.state] = False
    shunt = np.where(closed[:, None], own.y_end, own.y_open)
    entering = np.column_stack([series / own.ratio, -series]) + shunt * at_ends
    power = at_ends[:, 0] * entering[:, 0].conj() * BASE_KVA
    larger = np.maximum(abs(entering[:, 0]) * own.ratio, abs(entering[:, 1]))
    loss = own.z.real * abs(series) ** 2 + (shunt.real * abs(at_ends) ** 2).sum(axis=1)
    columns = {
        "closed": closed,
        "p_kw": power.real,
        "q_kvar": power.imag,
        "i_a": larger * base_amperes(grid.base_kv[grid.ends[:, 1]]),
        "loading_percent": np.where(np.isfinite(own.i_max), 100 * larger / own.i_max, np.nan),
        "loss_kw": loss * BASE_KVA,
    }
    return pd.DataFrame(columns, grid.branch_index)


def power_flow_series(
    net: Network, profiles: Profiles, open_switches: Iterable[Id] | None = None
) -> FlowSeries:
    """An AC power flow at every step of the profiles. Limits are not enforced."""
    tree, demand = radial_tree(net._grid, net._state(open_switches)), demand_of(net, profiles)
    edges = np.array([0, demand.n_steps])
    steps = Solver(net._grid, demand).by_step(tree.stack, tree.state[None].copy(), edges)
    if (unsettled := np.isnan(steps.loss_kw)).any():
        raise ConvergenceError(
            f"The power flow of {net.name} does not converge at "
            f"{listing(profiles.times[unsettled], 5)} of {profiles.name}. {_CURE}"
        )
    return FlowSeries(
        open_switches=net._grid.switches(tree.state),
        energy_loss_kwh=float(steps.loss_kw.sum() * demand.step_h),
        v_min_pu=float(steps.v_min_pu.min()),
        v_max_pu=float(steps.v_max_pu.max()),
        steps=pd.DataFrame(np.array(steps).T, profiles.times, list(steps._fields)),
        assumptions=(*net.assumptions, *demand.notes),
    )
