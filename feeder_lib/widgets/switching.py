"""Reconfigure by hand: close a tie, then open another switch of its loop."""

from collections.abc import Iterable
from typing import Any

from feeder_lib.errors import ConvergenceError, InfeasibleError, InputError, listing
from feeder_lib.flow import FlowResult, power_flow
from feeder_lib.flow.allowed import SLACK, Allowed
from feeder_lib.network import Id, Network, Switches
from feeder_lib.outages import OutageModel, assess_reliability
from feeder_lib.plots import diagram
from feeder_lib.plots.colouring import flow_values
from feeder_lib.prices import Limits
from feeder_lib.search import Reconfiguration, reconfigure
from feeder_lib.topology import loops
from feeder_lib.widgets.panel import Panel, View, button, choice, shown
from feeder_lib.widgets.states import assessable, colours, flow_numbers, radial_start

_MOST_OFFERED = 600  # branches; in a larger network only those of the loop are listed
_PICK = ("choose", "")  # no branch has a blank id


def exchange(
    net: Network,
    best: Reconfiguration | None = None,
    *,
    start: Iterable[Id] | None = None,
    limits: Limits | None = None,
    transfer: bool = False,
) -> Panel:
    """Try exchanges and keep the good ones, with loss, voltage, SAIDI and the distance to `best`.

    `best` is a search for the least loss; by default, `reconfigure` runs once to find it.
    """
    if best is not None and best.unit != "kW":
        raise InputError("best must minimise loss alone: reconfigure without prices or profiles.")
    return _Exchange(net, best, start, limits or Limits(), transfer).panel


class _Exchange:
    def __init__(
        self,
        net: Network,
        best: Reconfiguration | None,
        start: Iterable[Id] | None,
        limits: Limits,
        transfer: bool,
    ) -> None:
        self.net, self.limits, self.transfer = assessable(net, OutageModel()), limits, transfer
        self.kept = [radial_start(net, start)]
        self.locked = set(net._grid.branch_ids[~net._grid.switchable])
        self.best, self.no_best = best, ""
        if best is None:
            try:
                self.best = reconfigure(net, limits=limits)
            except InfeasibleError as error:
                self.no_best = str(error)
        self.close, self.open = choice("Close", [_PICK]), choice("then open", [_PICK])
        self.keep = button("Keep", "Go on from this state", button_style="primary")
        self.undo = button("Undo", "Take back the last exchange that was kept")
        self.colour = colours(net)
        self.panel = panel = Panel(
            close=self.close, open=self.open, keep=self.keep, undo=self.undo, colour=self.colour
        )
        panel._on(["close"], self.offer_loop)
        panel._on(["open", "colour"], self.view)
        panel._on(["keep"], self.keep_trial)
        panel._on(["undo"], self.take_back)
        panel._run(self.offer_ties)

    def options(self, branches: Iterable[Id], remark: str = "") -> list[tuple[str, Any]]:
        return [(f"{b}{' (locked)' if b in self.locked else remark}", b) for b in branches]

    def offer_ties(self) -> View:
        self.loops = loops(self.net, self.kept[-1])
        self.close.options = [_PICK, *self.options(self.kept[-1])]
        self.close.index = 0
        return self.offer_loop()

    def offer_loop(self) -> View:
        loop, ids = self.loops.get(self.close.value, ()), self.net._grid.branch_ids
        listed = self.close.value != "" and len(ids) <= _MOST_OFFERED
        others = Switches(set(ids) - set(loop) - self.kept[-1] if listed else ())
        self.open.options = [_PICK, *self.options(loop), *self.options(others, " (off the loop)")]
        self.open.index, self.open.disabled = 0, self.close.value == ""
        return self.view()

    def keep_trial(self) -> View:
        if not self.keep.disabled:
            self.kept.append(self.trial())
        return self.offer_ties()

    def take_back(self) -> View:
        self.kept = self.kept[:-1] or self.kept
        return self.offer_ties()

    def trial(self) -> Switches:
        return Switches(self.kept[-1] - {self.close.value} | {self.open.value})

    def view(self) -> View:
        tie, switch, state = self.close.value, self.open.value, self.kept[-1]
        loop = () if tie == "" else (tie, *self.loops[tie])
        self.keep.disabled, self.undo.disabled = True, len(self.kept) == 1
        if stuck := [branch for branch in (tie, switch) if branch in self.locked]:
            why = f"Branch {listing(stuck)} is locked (switchable is 0), so it cannot move."
            return self.priced(state, loop, "", why)
        if tie == "":
            hint = "Choose an open switch to close." if state else "The network has no open switch."
            return self.priced(state, loop, hint)
        if switch == "":
            hint = f"Closing {tie} makes the yellow loop. Choose which of its switches to open."
            return self.priced(state, loop, hint)
        if switch not in loop:
            why = (
                f"Branch {switch} is not on the loop that {tie} closes. Opening it would leave "
                f"that loop closed and cut off the grey buses. Open one of {listing(loop[1:], 30)}."
            )
            return View({}, [diagram(self.net, self.trial(), highlight=[switch])], "", why)
        view = self.priced(self.trial(), loop, f"With {tie} closed and {switch} open.")
        self.keep.disabled = not view.numbers
        return view

    def priced(self, state: Switches, loop: tuple[Id, ...], message: str, why: str = "") -> View:
        try:
            flow = power_flow(self.net, state)
        except ConvergenceError as error:
            return View({}, [diagram(self.net, state, highlight=loop)], message, str(error))
        outages = assess_reliability(self.net, state, self.transfer)
        numbers = flow_numbers(flow) | {"SAIDI": shown(outages.saidi_h, ".4f", "h a year")}
        if self.best is not None:
            name = "the optimum" if self.best.gap == 0 else "the best found"
            excess, away = flow.loss_kw - self.best.loss_kw, len(state - self.best.open_switches)
            numbers[f"Loss against {name}"] = f"{round(excess, 2) + 0.0:+,.2f} kW"
            numbers[f"Exchanges to {name}"] = str(away)
        colour = "feeder" if self.colour.value == "feeder" else flow_values(flow, self.colour.value)
        warning = " ".join(filter(None, [why, self.breaches(flow), self.no_best]))
        picture = diagram(self.net, state, colour, highlight=loop)
        return View(numbers, [picture], message, warning, outages.assumptions)

    def breaches(self, flow: FlowResult) -> str:
        """Each bus and branch is held to its own limits, where the file gives tighter ones."""
        vm_pu, loading = flow.buses["vm_pu"], flow.branches["loading_percent"] / 100
        excess = Allowed.of(self.net._grid, self.limits).excess(vm_pu, vm_pu, loading)
        kinds = (
            (vm_pu.index, "bus {} below the lowest voltage allowed"),
            (vm_pu.index, "bus {} above the highest voltage allowed"),
            (loading.index, "branch {} above the loading allowed"),
        )
        faults = [
            text.format(listing(ids[over > SLACK], 6))
            for (ids, text), over in zip(kinds, excess, strict=True)
            if (over > SLACK).any()
        ]
        return f"Outside the limits: {'; '.join(faults)}." if faults else ""
