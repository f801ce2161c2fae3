"""Panels on one state at a time: the steps of a search, and reliability."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import ipywidgets as ipw
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from feeder_lib.errors import listing
from feeder_lib.flow import FlowResult
from feeder_lib.network import Id, Network, Switches
from feeder_lib.outages import OutageModel, assess_reliability, has_failure_data
from feeder_lib.plots import diagram, trace
from feeder_lib.plots.charts import OBJECTIVES, steps_of
from feeder_lib.plots.colouring import span_of
from feeder_lib.plots.style import INK, amount, png, words
from feeder_lib.prices import Prices
from feeder_lib.search import Reconfiguration
from feeder_lib.widgets.panel import Panel, View, choice, shown, slider

_AS_FILED = "as filed"


def search(net: Network, result: Reconfiguration) -> Panel:
    """Step through a search that was run with `trace=True`."""
    steps = steps_of(result)
    step = ipw.IntSlider(0, 0, len(steps) - 1, description="Step", layout={"width": "400px"})
    colour = colours(net)
    chart = Cursor(trace(result))
    own = steps.columns.drop(["closed", "opened", "open_switches", "objective", "admissible"])

    def view() -> View:
        row = steps.iloc[step.value]
        numbers = {
            OBJECTIVES[result.unit]: shown(row["objective"]),
            "Change": shown(steps["objective"].diff().fillna(0).iloc[step.value], "+,.2f"),
        }
        for name, value in row[own].dropna().items():
            numbers[words(name)] = amount(value) if isinstance(value, float) else str(value)
        move = f"Close {listing(row['closed'])}; open {listing(row['opened'])}."
        moved = row["closed"] | row["opened"]
        picture = diagram(net, row["open_switches"], colour.value, highlight=moved)
        return View(
            numbers,
            [picture, chart.at(step.value)],
            move if moved else "No switch moves." if step.value else "The search starts here.",
            "" if row["admissible"] else "This state is outside the limits.",
            result.assumptions,
        )

    return Panel(step=step, colour=colour)._follow(view)


def reliability(
    net: Network,
    open_switches: Iterable[Id] | None = None,
    prices: Prices | None = None,
    *,
    outages: OutageModel | None = None,
) -> Panel:
    """Turn transfer on, limit it or slow it, and see who waits and which branches are the cause."""
    model = outages or OutageModel()
    net, state = assessable(net, model), radial_start(net, open_switches)
    moved = ""
    if open_switches is None and state != net.open_switches:
        moved = f"The state as filed is not radial, so this is the one with {listing(state)} open."
    base = assess_reliability(net, state, prices=prices, outages=model)
    maps = {
        "hours out, by bus": ("buses", "unavailability_h", "Hours out (h a year)"),
        "interruptions, by bus": ("buses", "failures_per_year", "Interruptions (a year)"),
        "energy lost, by cause": ("branches", "eens_kwh", "EENS caused (kWh a year)"),
    }
    if base.cost is not None:
        maps["cost, by cause"] = ("branches", "cost", "Cost caused (currency a year)")
    load_kw = net.loads["p_kw"].clip(lower=0).sum()
    sizes = [float(f"{load_kw * share:.1g}") for share in (0, 0.02, 0.05, 0.1, 0.2, 0.5)]
    transfer = ipw.Checkbox(description="Transfer through open switches", indent=False)
    transfer.layout.width = "auto"
    capacity = _optional("Capacity of a tie", sizes, model.transfer_kw, "kW")
    wait = _optional("Time to transfer", [0.1, 0.25, 0.5, 1.0, 2.0, 4.0], model.transfer_h, "h")
    colour = choice("Colour", list(maps))

    def view() -> View:
        capacity.disabled = wait.disabled = not transfer.value
        kw, hours = (None if each.value == _AS_FILED else each.value for each in (capacity, wait))
        options = replace(model, transfer_kw=kw, transfer_h=hours)
        now = assess_reliability(net, state, transfer.value, prices=prices, outages=options)
        numbers = {
            "SAIFI": shown(now.saifi, ".4f", "a year"),
            "SAIDI": shown(now.saidi_h, ".4f", "h a year"),
            "CAIDI": shown(now.caidi_h, ".3f", "h"),
            "EENS": shown(now.eens_kwh, ",.0f", "kWh a year"),
        } | ({} if now.cost is None else {"Cost": shown(now.cost, ",.0f", "a year")})
        table, column, label = maps[colour.value]
        values, before = (getattr(each, table)[column] for each in (now, base))
        picture = diagram(net, state, values, label=label, span=span_of(values, before))
        message = "Without transfer, loads behind a fault wait for its repair."
        if transfer.value and base.eens_kwh:
            change = now.eens_kwh / base.eens_kwh - 1
            message = f"Transfer changes the energy not supplied by {change:+.1%}."
        return View(numbers, [picture], message, moved, now.assumptions)

    return Panel(transfer=transfer, colour=colour, capacity=capacity, wait=wait)._follow(view)


def _optional(label: str, values: list[float], own: float | None, unit: str) -> Any:
    known = sorted({*values, *([] if own is None else [own])})
    first = _AS_FILED if own is None else own
    return slider(
        label, [*((f"{amount(v)} {unit}", v) for v in known), (_AS_FILED, _AS_FILED)], first
    )


def assessable(net: Network, model: OutageModel) -> Network:
    """The network, with declared stand-ins if it lacks what SAIDI needs."""
    if not has_failure_data(net, model):
        return net.with_stand_ins()
    if assess_reliability(net, radial_start(net, None), outages=model).saidi_h is not None:
        return net
    # Only the customer counts are missing: a branch that has no failure rate is given none.
    tables = net.tables()
    counted = [kind for kind in ("buses", "loads") if "p_kw" in tables.get(kind, ())]
    for kind in counted:
        table = tables[kind]
        counts = table.get("customers", pd.Series(np.nan, table.index))
        table["customers"] = counts.mask(counts.isna() & (table["p_kw"] > 0), 1.0)
    note = "Stand-in: each load without a count of customers has one."
    return net.replace(**tables, assumptions=(*net.assumptions, note))


def radial_start(net: Network, open_switches: Iterable[Id] | None) -> Switches:
    """These switches or, by default, the radial state that is nearest to the one filed."""
    grid = net._grid
    return grid.switches(grid.filed if open_switches is None else net._state(open_switches))


def colours(net: Network) -> ipw.Dropdown:
    """A choice among the colourings that the network has the data for."""
    flow = "loading" if np.isfinite(net._grid.i_max).any() else "current"
    return choice("Colour", ["feeder", "voltage", flow, "loss"])


def flow_numbers(flow: FlowResult) -> dict[str, str]:
    numbers = {
        "Loss": shown(flow.loss_kw, unit="kW"),
        "Lowest voltage": f"{flow.v_min_pu:.4f} pu at bus {flow.buses['vm_pu'].idxmin()}",
    }
    if len(rated := flow.branches["loading_percent"].dropna()):
        numbers["Highest loading"] = f"{rated.max():.0f}% on {rated.idxmax()}"
    return numbers


class Cursor:
    """A chart that is laid out once, and a vertical line that moves over it."""

    def __init__(self, figure: Figure, height: float | None = 2.2) -> None:
        ax = figure.axes[0]
        self.figure, self.line = figure, ax.axvline(ax.get_xlim()[0], color=INK, linewidth=1.5)
        ax.set_xlim(ax.get_xlim())
        figure.set_size_inches(10, height or figure.get_figheight())
        png(figure)
        figure.set_layout_engine("none")

    def at(self, x: Any) -> Figure:
        self.line.set_xdata([x, x])
        return self.figure
