"""How long the panels take to answer a control: all of the callback, with drawing and the PNG.

The time to carry the picture to the browser is not included.
"""

import time
from collections.abc import Callable
from statistics import median, quantiles
from typing import Any

from common import network, parser, print_table, timed

import feeder_lib as fl


def exchanges(net: fl.Network, colour: str) -> tuple[fl.widgets.Panel, list[tuple[str, Any]]]:
    """Close each of the first twenty ties, and open the middle switch of its loop."""
    panel = fl.widgets.exchange(net, fl.reconfigure(net, effort=0.1))
    panel.controls["colour"].value = colour
    loops = list(fl.loops(net).items())[:20]
    pairs = [(("close", tie), ("open", loop[len(loop) // 2])) for tie, loop in loops]
    return panel, [setting for pair in pairs for setting in pair]


def days(net: fl.Network) -> tuple[fl.widgets.Panel, list[tuple[str, Any]]]:
    panel = fl.widgets.year(net.with_stand_ins(), fl.read_profiles("study33"))
    return panel, [("day", day) for day in panel.controls["day"].options[1::18]]


def measure(panel: fl.widgets.Panel, settings: list[tuple[str, Any]]) -> dict[str, str]:
    walls, started = [], time.process_time()
    for name, value in settings:
        start = time.perf_counter()
        panel.controls[name].value = value
        walls.append(time.perf_counter() - start)
        assert panel.figures and not panel.error, panel.error
    return {
        "updates": str(len(walls)),
        "median (s)": f"{median(walls):.3f}",
        "9 in 10 within (s)": f"{quantiles(walls, n=10, method='inclusive')[-1]:.3f}",
        "slowest (s)": f"{max(walls):.3f}",
        "mean CPU (s)": f"{(time.process_time() - started) / len(walls):.3f}",
    }


PANELS: dict[str, Callable[[fl.Network], Any]] = {
    "exchange, by feeder": lambda net: exchanges(net, "feeder"),
    "exchange, by voltage": lambda net: exchanges(net, "voltage"),
    "year": days,
}


def main() -> None:
    data = parser(__doc__).parse_args().data
    fl.plots.diagram(fl.read_network("civanlar16"), colour="voltage")  # compile and import
    first, updates = [], []
    for name in ("baranwu33", "mantovani136", "kraftringen533", "reds10476"):
        if net := network(name, data):
            seconds = [timed(lambda: fl.plots.diagram(net)._repr_png_())[0] for _ in range(2)]
            first.append(
                {
                    "network": name,
                    "first diagram, with its layout (s)": f"{seconds[0]:.2f}",
                    "the next (s)": f"{seconds[1]:.2f}",
                }
            )
            if len(net.buses) < 1000:
                for panel, build in PANELS.items():
                    updates.append({"network": name, "panel": panel, **measure(*build(net))})
    print_table(updates)
    print_table(first)


if __name__ == "__main__":
    main()
