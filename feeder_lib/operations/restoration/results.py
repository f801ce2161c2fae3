"""`restore` for one fault, and `contingencies` for the fault of each branch in turn."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from feeder_lib.costs import Objective
from feeder_lib.costs.breaches import labels
from feeder_lib.errors import InputError, listing
from feeder_lib.network import Id, Network, Switches
from feeder_lib.network.grid import Array
from feeder_lib.operations.restoration.sheet import restoration_plan
from feeder_lib.operations.restoration.study import Case, FaultStudy
from feeder_lib.operations.switching import SwitchingPlan
from feeder_lib.prices import Limits
from feeder_lib.profiles import Profiles
from feeder_lib.support.display import Result
from feeder_lib.topology import Tree


@dataclass(frozen=True, repr=False, eq=False)
class Restoration(Result):
    """One fault, isolated and restored.

    verdict: the outcome in words.
    open_switches: every branch that is open afterward, the `failed` ones included.
    isolation: the branches that are opened to isolate the fault.
    to_close, to_open: the branches that move after that. `operations` counts them.
    lost_kw: the load without supply once the fault is isolated. `unserved_kw` is the load without
        supply in the end, at the `dark_buses`, and `restored_kw` is the difference.
    shed_kw: the part of the unserved load that the fault spared, but that had to make room.
    unreachable_kw: the part that no switching could feed, whatever the limits.
    generation_off_kw: the generation at the dark buses.
    within_limits: false if no state was found that keeps the limits. Then nothing is restored.
    proved: no state within `max_operations` serves more load, or as much by fewer operations.
        If false, the search was cut short, and a higher `effort` may do better.
    time: with profiles, the tested time at which this fault is worst. The figures in kW are for
        that time; the voltages and the loading are the worst of all tested times.
    """

    verdict: str
    failed: Switches
    open_switches: Switches
    isolation: Switches
    to_close: Switches
    to_open: Switches
    dark_buses: Switches
    lost_kw: float
    restored_kw: float
    unserved_kw: float
    operations: int
    loading_percent: float | None
    v_min_pu: float
    v_max_pu: float
    shed_kw: float
    unreachable_kw: float
    generation_off_kw: float
    within_limits: bool
    proved: bool
    time: pd.Timestamp | None
    assumptions: tuple[str, ...]
    _study: FaultStudy = field(repr=False)
    _case: Case = field(repr=False)

    @cached_property
    def plan(self) -> SwitchingPlan:
        """The switching sheet. Its `stage` column says "isolation" or "restoration"."""
        return restoration_plan(self._study, self._case)

    def summary(self) -> pd.Series:
        """The headline figures by name."""
        return super().summary().drop(["time"] * (self.time is None))

    def tables(self) -> dict[str, pd.DataFrame]:
        """The steps of the switching sheet."""
        return {"steps": self.steps}

    @property
    def steps(self) -> pd.DataFrame:
        """A copy of `plan.steps`."""
        return self.plan.steps.copy()


@dataclass(frozen=True, repr=False, eq=False)
class Contingencies(Result):
    """The fault of each branch in turn, in the normal state `open_switches`.

    faults: a row for each branch, with the figures of a `Restoration`. `restorable` is true where
        all load comes back within the limits.
    not_restorable: the number of the other faults. `worst_unserved_kw` is left by `worst_fault`.
    proved: every row is proved.
    times: with profiles, the times that were tested, and the reason for each.
    """

    verdict: str
    open_switches: Switches
    not_restorable: int
    worst_fault: Id | None
    worst_unserved_kw: float
    proved: bool
    faults: pd.DataFrame
    times: pd.DataFrame | None
    assumptions: tuple[str, ...]
    _study: FaultStudy = field(repr=False)
    _cases: dict[int, Case] = field(repr=False)

    def summary(self) -> pd.Series:
        """The headline figures by name."""
        return super().summary().dropna()

    def case(self, branch: Id) -> Restoration:
        """The fault of one branch in full. Its `plan` is the switching sheet."""
        (index,) = self._study.net._state([branch]).tolist()
        return restoration_of(self._study, self._cases.get(index) or self._study.case([index]))


def restore(
    net: Network,
    failed: Iterable[Id],
    open_switches: Iterable[Id] | None = None,
    limits: Limits | None = None,
    max_operations: int | None = 5,
    *,
    profiles: Profiles | None = None,
    emergency_percent: float | None = None,
    effort: float = 1.0,
) -> Restoration:
    """Isolate the `failed` branches, serve the most load, and use the fewest operations.

    `open_switches` is the normal state, by default as filed. A limit that it already breaks may
    stay broken as far. With `profiles`, the fault is tested at the times that stress the network
    most, and the answer is for the worst of them.

    max_operations: how many branches may open or close after the isolation; None for any number.
    emergency_percent: the loading that branches may reach until the repair, such as 120.
    effort: how many states the search may look at, as a multiple of the usual number.
    """
    objective = Objective(net, profiles, None, limits)
    if failed is None or not len(branches := net._state(failed)):
        raise InputError(
            "No failed branch is given. Give a list of ids from the branch column, such as "
            f"[{net._grid.branch_ids[0]!r}]."
        )
    opened = net._state(open_switches)
    study = FaultStudy(objective, opened, max_operations, emergency_percent, effort)
    return restoration_of(study, study.case(branches))


def contingencies(
    net: Network,
    open_switches: Iterable[Id] | None = None,
    profiles: Profiles | None = None,
    limits: Limits | None = None,
    max_operations: int | None = 5,
    *,
    emergency_percent: float | None = None,
    effort: float = 1.0,
) -> Contingencies:
    """Let each branch fail in turn, open ones too, and `restore` what can be restored.

    The times that are tested depend on the network and the profiles alone, so two normal states
    can be compared fault by fault.
    """
    objective = Objective(net, profiles, None, limits)
    opened = net._state(open_switches)
    return contingencies_of(
        FaultStudy(objective, opened, max_operations, emergency_percent, effort)
    )


def contingencies_of(study: FaultStudy, only: Array | None = None) -> Contingencies:
    """The faults of all branches or, if given, `only` of those with these indices."""
    grid = study.net._grid
    branches = np.arange(grid.n_branches) if only is None else np.unique(only).astype(int)
    cases = {branch: study.case([branch]) for branch in branches.tolist()}
    rows = [case.figures for case in cases.values()]
    faults = pd.DataFrame(rows, grid.branch_index[branches], list(study.FIGURES))
    faults = faults.astype(study.FIGURES)
    faults["restorable"] = faults["within_limits"] & (faults["unserved_kw"] == 0)
    times = None
    if study.profiles:
        faults["time"] = [study.time(case.step) for case in cases.values()]
        times = study.times()
    worst = faults["unserved_kw"].idxmax() if faults["unserved_kw"].any() else None
    names = dict(zip(grid.branch_ids, labels(study.net, "branches"), strict=True))
    return Contingencies(
        verdict=_verdict_on_all(faults, names.get(worst), study.most),
        open_switches=grid.switches(study.opened),
        not_restorable=int((~faults["restorable"]).sum()),
        worst_fault=grid.branch_ids[branches[faults["unserved_kw"].argmax()]]
        if worst is not None
        else None,
        worst_unserved_kw=float(faults["unserved_kw"].to_numpy().max(initial=0)),
        proved=bool(faults["proved"].all()),
        faults=faults,
        times=times,
        assumptions=tuple(dict.fromkeys(study.notes)),
        _study=study,
        _cases=cases,
    )


def restoration_of(study: FaultStudy, case: Case) -> Restoration:
    grid, opened = study.net._grid, case.answer.opened
    figures = {name: kind(case.figures[name]) for name, kind in study.FIGURES.items()}
    if np.isnan(figures["loading_percent"]):
        figures["loading_percent"] = None
    dark = (Tree(case.net._merged, opened).place < 0) & ~grid.dead
    return Restoration(
        verdict=_verdict_on_one(case.figures, study.most),
        failed=grid.switches(case.failed),
        open_switches=grid.switches(opened),
        isolation=grid.switches(np.unique([b for b, _ in case.zone.opened]).astype(int)),
        to_close=grid.switches(np.setdiff1d(case.isolated, opened)),
        to_open=grid.switches(np.setdiff1d(opened, case.isolated)),
        dark_buses=Switches(grid.bus_ids[dark].tolist()),
        **figures,
        time=study.time(case.step) if study.profiles else None,
        assumptions=tuple(dict.fromkeys(study.notes)),
        _study=study,
        _case=case,
    )


def _count(number: float, noun: str) -> str:
    return f"{number:,.0f} {noun}{'s' * int(number != 1)}"


def _within(most: int | None) -> str:
    return "" if most is None else f" within {_count(most, 'operation')}"


def _verdict_on_one(figures: dict[str, float], most: int | None) -> str:
    lost, unserved = figures["lost_kw"], figures["unserved_kw"]
    unreachable, operations = figures["unreachable_kw"], _count(figures["operations"], "operation")
    said = [f"The fault cuts off {lost:,.0f} kW." if lost else "The fault cuts off no load."]
    if not figures["within_limits"]:
        said.append(f"What remains is outside the limits, and no cure was found{_within(most)}.")
    elif not unserved and figures["operations"]:
        done = "restore all of it" if lost else "keep the network within its limits"
        said.append(f"It takes {operations} to {done}.")
    elif figures["operations"]:
        said.append(f"After {operations}, {unserved:,.0f} kW stay without supply.")
    elif unserved > unreachable:
        said.append(
            f"None of it is restored within the limits{' and' * bool(most)}{_within(most)}."
        )
    if unreachable:
        part = "it" if unreachable == lost == unserved else f"{unreachable:,.0f} kW of that"
        said.append(f"No switch can feed {part} before the repair.")
    if shed := figures["shed_kw"]:
        said.append(f"The unserved load includes {shed:,.0f} kW that the fault itself had spared.")
    if not figures["proved"]:
        said.append("The search was cut short, so there may be a better way.")
    elif figures["operations"] and figures["within_limits"]:
        said.append(f"This is proved best{_within(most)}.")
    return " ".join(said)


def _verdict_on_all(faults: pd.DataFrame, worst: str | None, most: int | None) -> str:
    left = faults[~faults["restorable"]]
    if left.empty:
        return f"Every one of the {len(faults):,} faults can be fully restored{_within(most)}."
    said = [f"Of {len(faults):,} faults, {len(left):,} were not fully restored{_within(most)}."]
    beyond = left["within_limits"] & (left["unserved_kw"] == left["unreachable_kw"])
    if beyond.any():
        said.append(f"In {beyond.sum():,} of them, no switch reaches the load that stays dark.")
    if worst is not None:
        kw = left["unserved_kw"].max()
        said.append(f"The worst, on branch {worst}, leaves {kw:,.0f} kW without supply.")
    if len(outside := left.index[~left["within_limits"]]):
        said.append(f"A fault on {listing(outside, 4)} leaves the network outside its limits.")
    if unproved := int((~left["proved"]).sum()):
        said.append(f"For {unproved:,} of these faults the search was cut short.")
    return " ".join(said)
