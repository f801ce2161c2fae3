"""The panel in which a branch fails, and is isolated and restored one operation at a time."""

from collections.abc import Iterable
from functools import lru_cache

import ipywidgets as ipw
import numpy as np

from feeder_lib.costs import Objective
from feeder_lib.costs.breaches import labels
from feeder_lib.network import Id, Network, Switches
from feeder_lib.network.grid import BASE_KVA
from feeder_lib.operations.restoration.results import Restoration, restoration_of
from feeder_lib.operations.restoration.study import FaultStudy
from feeder_lib.plots import diagram
from feeder_lib.prices import Limits
from feeder_lib.topology import Tree
from feeder_lib.widgets.panel import Panel, View, choice, shown, slider


def restoration(
    net: Network,
    open_switches: Iterable[Id] | None = None,
    limits: Limits | None = None,
    *,
    failed: Id | None = None,
) -> Panel:
    """Pick a branch to fail, and step through its restoration at the loads as filed.

    Step 0 is the network with the fault isolated. `failed` is the branch to begin with.
    """
    objective, opened = Objective(net, None, None, limits), net._state(open_switches)
    first = int(net._grid.closed.argmax() if failed is None else net._state([failed])[0])
    names = [*zip(labels(net, "branches"), net._grid.branch_ids.tolist(), strict=True)]
    branch = choice("Failed branch", names, index=first)
    most = slider("Most operations", list(range(8)), 5, live=False)
    step = ipw.IntSlider(0, 0, 0, description="Step", layout={"width": "330px"})

    @lru_cache(maxsize=64)
    def solved(failed: Id, most: int) -> Restoration:
        study = FaultStudy(objective, opened, most)
        return restoration_of(study, study.case(net._state([failed])))

    def view() -> View:
        case = solved(branch.value, most.value)
        rows = case.steps.query("stage == 'restoration'")
        is_open = dict.fromkeys(case.open_switches ^ case.to_close ^ case.to_open, True)
        done = rows.iloc[: step.value]
        is_open |= dict(zip(done["branch"], done["action"] == "open", strict=True))
        state = Switches(each for each, now in is_open.items() if now)
        dark = Tree(case._case.net._merged, net._state(state)).place < 0
        numbers = {
            "Cut off by the fault": shown(case.lost_kw, ",.0f", "kW"),
            "Without supply now": shown(case._study.load[0] @ dark * BASE_KVA, ",.0f", "kW"),
        }
        said = "The fault is isolated." + " Move the slider to restore supply." * bool(len(rows))
        if len(so_far := case.steps.iloc[: len(case.steps) - len(rows) + len(done)]):
            row = so_far.iloc[-1]
            numbers["Lowest voltage"] = shown(row["v_min_pu"], ".4f", "pu")
            if np.isfinite(row["loading_percent"]):
                numbers["Highest loading"] = f"{row['loading_percent']:.0f}%"
        if len(done):
            said = f"{row['action'].capitalize()} {row['switch']}, {row['place']}. {row['note']}"
        if len(done) == len(rows):
            said += f"\n{case.verdict}"
        picture = diagram(net, state, failed=case.failed, highlight=done["branch"][-1:])
        warning = "" if case.plan.safe else case.plan.verdict
        return View(numbers, [picture], said, warning, case.assumptions)

    def start() -> View:
        case = solved(branch.value, most.value)
        step.value, step.max = 0, int((case.steps["stage"] == "restoration").sum())
        step.disabled = not step.max
        return view()

    panel = Panel(failed=branch, operations=most, step=step)
    panel._on(["failed", "operations"], start)
    panel._on(["step"], view)
    panel._run(start)
    return panel
