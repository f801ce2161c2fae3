"""Power flows as users ask for them: one snapshot in full, or a series in outline."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from feeder_lib.errors import ConvergenceError, listing
from feeder_lib.flow.circuit import Circuit
from feeder_lib.network import Id, Network, Switches
from feeder_lib.network.as_filed import OUT_OF_PHASE, islands
from feeder_lib.profiles import Profiles
from feeder_lib.profiles.demand import demand_of
from feeder_lib.profiles.meters import with_meters
from feeder_lib.support.display import Result
from feeder_lib.topology.trees import radial_tree, require_parallel_closed


@dataclass(frozen=True, repr=False, eq=False)
class FlowResult(Result):
    """One AC power flow.

    buses: `vm_pu` and `va_degree`, by bus. A bus without supply has neither. For an OpenDSS
        feeder they are those of the lowest phase, and `vm_1_pu` to `vm_3_pu` give each phase.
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


def power_flow(
    net: Network, open_switches: Iterable[Id] | None = None, meshed: bool = False
) -> FlowResult:
    """The AC power flow with loads as filed, at constant power. Limits are not enforced.

    meshed: allow closed loops. A network that is meshed as filed needs no such leave.
    """
    circuit = circuit_of(net, open_switches, meshed)
    figures = circuit.figures(demand_of(net))
    voltage, power, i_a, loading, loss = (each[:, 0] for each in figures[:5])
    switches = net._grid.switches(circuit.opened)
    if np.isnan(loss).any():
        raise ConvergenceError(
            f"The power flow of {net.name} with {listing(switches) or 'nothing'} open does not "
            f"converge. {_cure(circuit)}"
        )
    vm_pu = abs(voltage)
    buses = {"vm_pu": vm_pu, "va_degree": np.angle(voltage, deg=True)}
    if figures.phases is not None:
        buses |= {f"vm_{i}_pu": abs(each[:, 0]) for i, each in enumerate(figures.phases, 1)}
    branches = {
        "closed": circuit.closed,
        "p_kw": power.real,
        "q_kvar": power.imag,
        "i_a": i_a,
        "loading_percent": 100 * loading,
        "loss_kw": loss,
    }
    return FlowResult(
        open_switches=switches,
        loss_kw=float(loss.sum()),
        v_min_pu=float(np.nanmin(vm_pu)),
        v_max_pu=float(np.nanmax(figures.band[1])),
        buses=pd.DataFrame(buses, net._grid.bus_index),
        branches=pd.DataFrame(branches, net._grid.branch_index),
        assumptions=(*net.assumptions, *circuit.notes),
    )


def circuit_of(net: Network, open_switches: Iterable[Id] | None, meshed: bool) -> Circuit:
    """A user's state. Loops and dark buses that the network lacks as filed are usually a slip."""
    state, grid, given = net._state(open_switches), net._grid, net._merged
    require_parallel_closed(given, state)
    circuit = Circuit(net, state)
    if circuit.dark.any() and (circuit.dark & (islands(given, given.closed) == 0)).any():
        radial_tree(grid, state)
    if len(circuit.chords) and not (meshed or (given.closed & ~grid.closed).any()):
        radial_tree(grid, state, "open one of them, or pass meshed=True")
    net._require_phases(state)
    return circuit


def _cure(circuit: Circuit) -> str:
    if (across := abs(circuit.phase_gap) > OUT_OF_PHASE).any():
        branches = listing(circuit.net._grid.branch_ids[circuit.chords[across]])
        return f"The loop through branch {branches} is closed across a phase shift. Open it."
    if circuit.net._judge:
        return "OpenDSS finds no solution, or its controls do not settle. Choose other switches."
    return (
        "The load is probably more than this state can carry: check that powers are in kW, "
        "impedances in ohms and voltages in kV, or choose other open switches."
    )


def power_flow_series(
    net: Network,
    profiles: Profiles,
    open_switches: Iterable[Id] | None = None,
    meshed: bool = False,
) -> FlowSeries:
    """An AC power flow at every step of the profiles. Limits are not enforced."""
    net._require_phases(net._state(open_switches))
    net = with_meters(net, profiles)
    circuit, demand = circuit_of(net, open_switches, meshed), demand_of(net, profiles)
    steps = circuit.by_step(demand)
    if (unsettled := np.isnan(steps.loss_kw)).any():
        raise ConvergenceError(
            f"The power flow of {net.name} does not converge at "
            f"{listing(profiles.times[unsettled], 5)} of {profiles.name}. {_cure(circuit)}"
        )
    return FlowSeries(
        open_switches=net._grid.switches(circuit.opened),
        energy_loss_kwh=float(steps.loss_kw.sum() * demand.step_h),
        v_min_pu=float(steps.v_min_pu.min()),
        v_max_pu=float(steps.v_max_pu.max()),
        steps=pd.DataFrame(np.array(steps).T, profiles.times, list(steps._fields)),
        assumptions=(*net.assumptions, *demand.notes, *circuit.notes),
    )
