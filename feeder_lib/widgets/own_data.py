"""Pick or upload a network and profiles, solve, and download the result."""

import os
from base64 import b64encode
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from html import escape
from pathlib import Path, PureWindowsPath
from tempfile import TemporaryDirectory
from typing import Any

import ipywidgets as ipw

from feeder_lib import io, plots
from feeder_lib.errors import InputError, listing
from feeder_lib.io.saving import save_folder
from feeder_lib.network import Network, Switches
from feeder_lib.outages.stand_ins import fitted
from feeder_lib.prices import Limits, Prices
from feeder_lib.profiles.model import PERIODS, Profiles
from feeder_lib.scheduling import Schedule, schedule
from feeder_lib.search import Reconfiguration, reconfigure
from feeder_lib.widgets.panel import Panel, View, as_html, button, choice, shown

_WORKBOOK = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_NO_PROFILES = "none (one snapshot)"


def study(network: Any = "study33", profiles: Any = None) -> Panel:
    """Solve a bundled or uploaded network: its best state or, with profiles, its schedule.

    The arguments are what is chosen at first. The panel's `network`, `profiles` and `result` can
    be used in later cells. Nothing stays on disk: the result is a workbook behind a link.
    """
    return _Study(network, profiles)


class _Study(Panel):
    def __init__(self, network: Any, profiles: Any) -> None:
        self.network: Network | None = None
        self.profiles: Profiles | None = None
        self.result: Reconfiguration | Schedule | None = None
        self._own: dict[tuple[str, str], Any] = {}  # what is not bundled, by kind and label
        super().__init__(
            network=choice("Network", io.bundled_networks()),
            network_file=_uploader("Upload network", "A workbook, .zip, .m, .json or CSV tables"),
            profiles=choice("Profiles", [_NO_PROFILES, *io.bundled_profiles()]),
            profiles_file=_uploader("Upload profiles", "A CSV file or a workbook"),
            period=choice("Period", PERIODS, value="week"),
            energy=_number("Energy, per kWh", Prices().energy_per_kwh, 0.01),
            switching=_number("Switching, per operation", 5.0, 1.0),
            outage=_number("Outage, per kWh", 0.0, 1.0),
            v_min=_number("Lowest voltage (pu)", Limits().v_min_pu, 0.01),
            solve=button("Solve", "Find the best state or schedule", button_style="primary"),
            download=ipw.HTML(),
        )
        self._progress = ipw.Output()
        self.children: tuple[Any, ...] = (self.children[0], self._progress, *self.children[1:])
        readers: dict[str, tuple[Callable[[Any], Any], Any]] = {
            "network": (io.read_network, network),
            "profiles": (io.read_profiles, profiles),
        }
        for kind, (read, source) in readers.items():
            if isinstance(source, str) and source in self.controls[kind].options:
                self.controls[kind].value = source
            elif source is not None:
                self._offer(kind, read(source))
            self._on([f"{kind}_file"], partial(self._upload, kind, read))
        settings = ("network", "profiles", "period", "energy", "switching", "outage", "v_min")
        self._on(settings, self._preview)
        self._on(["solve"], self._solve)
        self._run(self._preview)

    def _offer(self, kind: str, own: Network | Profiles) -> None:
        control, label = self.controls[kind], f"{own.name} (yours)"
        self._own[kind, label] = own
        control.options = list(dict.fromkeys([*control.options, label]))
        control.value = label

    def _upload(self, kind: str, read: Callable[[Path], Any]) -> View:
        self._forget()
        uploader = self.controls[f"{kind}_file"]
        files, uploader.value = uploader.value, ()  # so that a mended file can be sent again
        if files:
            self._offer(kind, _read_upload(files, read))
        return self._preview()

    def _forget(self) -> None:
        """A result never outlives the input that it was made from."""
        self.result, self.controls["download"].value = None, ""

    def _load(self) -> tuple[Network, Profiles | None]:
        self._forget()
        network, profiles = self.controls["network"].value, self.controls["profiles"].value
        self.network = net = io.read_network(self._own.get(("network", network), network))
        source = self._own.get(("profiles", profiles), profiles)
        self.profiles = None if profiles == _NO_PROFILES else io.read_profiles(source)
        for name in ("period", "switching"):
            self.controls[name].disabled = self.profiles is None
        return net, self.profiles

    def _preview(self) -> View:
        net, profiles = self._load()
        numbers = {
            "Network": net.name,
            "Buses": f"{net._grid.n_buses:,}",
            "Open switches": f"{len(net.open_switches):,}",
            "Net load as filed": shown(net.loads["p_kw"].sum(), ",.0f", "kW"),
        }
        pictures, notes = [plots.diagram(net)], net.assumptions
        if profiles is not None:
            numbers["Profiles"] = f"{len(profiles):,} steps of {profiles.step_h:g} h"
            pictures.append(plots.load_year(profiles))
            notes += profiles.assumptions
        aim = "best state" if profiles is None else "switching schedule"
        return View(numbers, pictures, f"Press Solve for the {aim}.", assumptions=notes)

    def _solve(self) -> View:
        net, profiles = self._load()
        self._show(View({}, self.figures, "Solving …"))
        energy, switching, outage, v_min = (
            self.controls[name].value for name in ("energy", "switching", "outage", "v_min")
        )
        prices, limits = Prices(energy, switching, outage or {}), Limits(v_min)
        example = ("network", self.controls["network"].value) not in self._own
        net = fitted(net, profiles, prices, example=example)
        result: Reconfiguration | Schedule
        with _printing_to(self._progress):
            if profiles is None:
                result = reconfigure(net, limits=limits, prices=prices if outage else None)
                view = _best_state(net, result)
            else:
                period = self.controls["period"].value
                view = _best_schedule(
                    result := schedule(net, profiles, prices, period, limits=limits)
                )
        self.result = result
        self.controls["download"].value = _link(result, f"{net.name}-result.xlsx")
        return view


@contextmanager
def _printing_to(output: ipw.Output) -> Iterator[None]:
    """Show progress bars in the panel while work lasts. `with output` would swallow errors."""
    output.__enter__()
    try:
        yield
    finally:
        output.__exit__(None, None, None)
        output.outputs = ()


def _uploader(label: str, tooltip: str) -> ipw.FileUpload:
    return ipw.FileUpload(
        description=label, tooltip=tooltip, multiple=True, layout={"width": "auto"}
    )


def _number(label: str, value: float, step: float) -> ipw.FloatText:
    return ipw.FloatText(value, description=label, step=step, layout={"width": "230px"})


def _read_upload(files: Sequence[Any], read: Callable[[Path], Any]) -> Any:
    """Read one file, or several as a folder, from a scratch folder that is then removed."""
    with TemporaryDirectory() as scratch:
        folder = Path(scratch, "upload")
        # A Windows path splits at either kind of slash, so no name can leave the folder.
        contents = {PureWindowsPath(file["name"]).name: bytes(file["content"]) for file in files}
        if len(contents) < len(files) or {"", ".."} & set(contents):
            names = listing(file["name"] for file in files)
            raise InputError(f"Cannot keep apart the files {names}. Give each a name of its own.")
        try:
            save_folder(folder, contents)
            return read(folder / next(iter(contents)) if len(contents) == 1 else folder)
        except InputError as error:  # speak of the user's files, not of where they were put
            text = str(error).replace(f"{folder}{os.sep}", "").replace(str(folder), "The upload")
            raise InputError(text) from error


def _best_state(net: Network, best: Reconfiguration) -> View:
    filed, found = net.open_switches, best.open_switches
    numbers = {
        "Loss": shown(best.loss_kw, unit="kW"),
        "Lowest voltage": shown(best.v_min_pu, ".4f", "pu"),
        "Close": listing(Switches(filed - found)) or "nothing",
        "Open": listing(Switches(found - filed)) or "nothing",
    }
    if best.total_cost is not None:
        numbers["Cost"] = shown(best.total_cost, unit="a year")
    picture = plots.before_after(net, best.open_switches, titles=("As filed", "Result"))
    return View(numbers, [picture], best.proof, assumptions=best.assumptions)


def _best_schedule(best: Schedule) -> View:
    numbers = {
        "Total cost": shown(best.total_cost),
        "As filed": shown(best.strategies.loc["as filed", "total_cost"]),
        "Operations": f"{best.operations:,}",
    }
    pictures = [plots.timeline(best), plots.comparison(best.strategies)]
    return View(numbers, pictures, best.proof, assumptions=best.assumptions)


def _link(result: Reconfiguration | Schedule, name: str) -> str:
    """The result as a workbook inside a link, which the browser saves as it does any download."""
    with TemporaryDirectory() as scratch:
        content = io.write_result(result, Path(scratch, "result.xlsx")).read_bytes()
    address = f"data:{_WORKBOOK};base64,{b64encode(content).decode()}"
    return (
        f'<a download="{escape(name)}" href="{address}" '
        'style="color:var(--jp-content-link-color,#0072B2);text-decoration:underline">'
        f"Download {as_html(name)}</a>"
    )
