"""Pick or upload a network and profiles, get the recommendation, and download its files."""

import os
from base64 import b64encode
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from html import escape
from pathlib import Path, PureWindowsPath
from tempfile import TemporaryDirectory
from typing import Any

import ipywidgets as ipw

from feeder_lib import io, plots
from feeder_lib.errors import InputError, listing
from feeder_lib.io.saving import save_folder
from feeder_lib.io.tables.writing import zip_bytes
from feeder_lib.network import Network
from feeder_lib.operations.recommendation import Recommendation, recommend
from feeder_lib.planning.files import plan_files
from feeder_lib.planning.inputs import Inputs, read_inputs
from feeder_lib.planning.tables import switch_names
from feeder_lib.prices import Limits, Prices
from feeder_lib.profiles.model import PERIODS, Profiles
from feeder_lib.widgets.panel import Panel, View, as_html, button, choice, shown

_WORKBOOK = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_NO_PROFILES = "none (one snapshot)"
_PRICES = {"energy": "energy_per_kwh", "switching": "switching", "outage": "outage_per_kwh"}


def study(
    network: Any = "study33",
    profiles: Any = None,
    prices: Prices | None = None,
    limits: Limits | None = None,
    **options: Any,
) -> Panel:
    """The recommendation for a bundled or uploaded network, as `feeder plan` gives it.

    The arguments are what is chosen at first, and `options` go to `recommend`. A price of 0 is no
    price. The panel's `network`, `profiles` and `result` can be used in later cells. Nothing stays
    on disk: the files are behind links.
    """
    return _Study(network, profiles, prices, limits or Limits(), options)


class _Study(Panel):
    def __init__(
        self, network: Any, profiles: Any, prices: Prices | None, limits: Limits, options: Any
    ) -> None:
        self.network: Network | None = None
        self.profiles: Profiles | None = None
        self.result: Recommendation | None = None
        self._own: dict[tuple[str, str], Any] = {}  # what is not bundled, by kind and label
        self._prices, self._limits, self._options = prices, limits, options
        given = {control: getattr(prices, name, None) for control, name in _PRICES.items()}
        self._at_first = {name: p if isinstance(p, float) else 0.0 for name, p in given.items()}
        period = options.pop("period", "week")
        periods = {name: name for name in PERIODS}
        periods |= {} if isinstance(period, str) else {"your dates": period}
        super().__init__(
            network=choice("Network", io.bundled_networks()),
            network_file=_uploader(
                "Upload network",
                "A workbook, CSV tables, or a .zip, .m, .json, .db or .sqlite file",
            ),
            profiles=choice("Profiles", [_NO_PROFILES, *io.bundled_profiles()]),
            profiles_file=_uploader("Upload profiles", "A CSV file or a workbook"),
            period=choice("Period", list(periods.items()), value=period),
            energy=_number("Energy, per kWh", self._at_first["energy"], 0.01),
            switching=_number("Switching, per operation", self._at_first["switching"], 1.0),
            outage=_number("Outage, per kWh", self._at_first["outage"], 1.0),
            v_min=_number("Lowest voltage (pu)", limits.v_min_pu, 0.01),
            solve=button("Solve", "Find what to switch", button_style="primary"),
            sheet=ipw.HTML(),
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
        self.result, self.controls["sheet"].value, self.controls["download"].value = None, "", ""

    def _load(self) -> tuple[Network, Profiles | None]:
        self._forget()
        network, profiles = self.controls["network"].value, self.controls["profiles"].value
        self.network = net = io.read_network(self._own.get(("network", network), network))
        source = self._own.get(("profiles", profiles), profiles)
        self.profiles = None if profiles == _NO_PROFILES else io.read_profiles(source)
        self.controls["period"].disabled = self.profiles is None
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
        said = "Press Solve for the recommendation. While all prices are 0, only losses count."
        return View(numbers, pictures, said, assumptions=notes)

    def _inputs(self) -> Inputs:
        """A price stays as it was given, by class or by time, until its control is changed."""
        net, profiles = self._load()
        prices = {}
        for control, name in _PRICES.items():
            value = self.controls[control].value
            untouched = value == self._at_first[control]
            prices[name] = getattr(self._prices, name, None) if untouched else value or None
        chosen = self.controls["network"].value
        given = read_inputs(net if ("network", chosen) in self._own else chosen, profiles, **prices)
        if self._prices and given.prices:
            own = {name: getattr(given.prices, name) for name in prices}
            return replace(given, prices=replace(self._prices, **own))
        return given

    def _solve(self) -> View:
        given = self._inputs()
        self._show(View({}, self.figures, "Solving …"))
        limits = replace(self._limits, v_min_pu=self.controls["v_min"].value)
        options = self._options | {"period": self.controls["period"].value}
        with _printing_to(self._progress):
            advice = recommend(given.net, given.profiles, given.prices, limits, **options)
        files = plan_files(given.filed, advice)
        with TemporaryDirectory() as scratch:
            result = io.write_result(advice, Path(scratch, "result.xlsx")).read_bytes()
        self.result, sheet = advice, "switching_sheet.xlsx"
        self.controls["sheet"].value = "<br>".join(
            [_link(sheet, files[sheet]), _link(f"{given.net.name}-plan.zip", zip_bytes(files))]
        )
        self.controls["download"].value = _link(f"{given.net.name}-result.xlsx", result)
        return _view(given, advice)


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


def _view(given: Inputs, advice: Recommendation) -> View:
    net, after = given.net, advice.states.iloc[-1]
    filed, found = net.open_switches, advice.open_switches
    numbers = {
        "Close": switch_names(net, filed - found) or "nothing",
        "Open": switch_names(net, found - filed) or "nothing",
        "Loss": shown(after["loss_kw"], unit="kW"),
        "Lowest voltage": shown(after["v_min_pu"], ".4f", "pu"),
    }
    pictures = [plots.moved_points(net, advice.plan, advice.breaches)]
    if advice.schedule is not None:
        pictures.append(plots.timeline(advice.schedule, title="The alternative: a schedule"))
    said = "\n".join([advice.headline, *advice.findings])
    return View(numbers, pictures, said, "\n".join(given.cautions), advice.assumptions)


def _link(name: str, content: bytes) -> str:
    """A file inside a link, which the browser saves as it does any download."""
    kind = _WORKBOOK if name.endswith(".xlsx") else "application/zip"
    return (
        f'<a download="{escape(name)}" href="data:{kind};base64,{b64encode(content).decode()}" '
        'style="color:var(--jp-content-link-color,#0072B2);text-decoration:underline">'
        f"Download {as_html(name)}</a>"
    )
