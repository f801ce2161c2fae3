"""The plan's page, section by section. Each shows itself in a notebook."""

import os
from base64 import b64encode
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup, escape
from matplotlib.figure import Figure

from feeder_lib import notebook, plots
from feeder_lib.io.saving import free_path, save_folder
from feeder_lib.operations.recommendation import Recommendation
from feeder_lib.planning.files import plan_files
from feeder_lib.planning.inputs import Inputs
from feeder_lib.planning.sheet import printed_sheet, spoken
from feeder_lib.planning.tables import Tables
from feeder_lib.plots.style import SCREEN_DPI, png
from feeder_lib.prices import Limits

_templates = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__ or ""),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    # The span keeps JupyterLab from reading "$5 or $6" as a formula.
    finalize=lambda text: Markup(str(escape(text)).replace("$", "<span>$</span>")),
)


@dataclass(frozen=True, repr=False)
class Section:
    """HTML that a notebook shows."""

    html: str

    def _repr_html_(self) -> str:
        return self.html

    def __repr__(self) -> str:
        return Markup(self.html.rpartition("</style>")[2]).striptags()


class Page:
    """A recommendation laid out for a planner. `limits` and `loss_factor` are those it was given.

    A section that does not apply is None, so a cell that ends with it shows nothing.
    """

    def __init__(
        self, inputs: Inputs, advice: Recommendation, limits: Limits, loss_factor: float
    ) -> None:
        self.inputs, self.advice, self.limits = inputs, advice, limits
        self._tables = Tables(inputs, advice, loss_factor)

    def answer(self) -> Section:
        """What to do and how sure that is, and the diagram. A report leads with both."""
        advice = self.advice
        picture = _image(plots.moved_points(self.inputs.net, advice.plan, advice.breaches))
        content = {"basis": self._basis(), "picture": picture, "spoken": spoken}
        notebook._record(
            "recommendation",
            html=self._section("answer", on_front_page=True, **content).html,
            text="\n".join([advice.headline, *advice.findings]),
            network=self.inputs.net.name,
            cautions=self.inputs.cautions,
        )
        for note in (*self.inputs.cautions, *advice.assumptions):
            notebook._record("assumption", text=note)
        return self._section("answer", on_front_page=False, **content)

    def moves(self) -> Section | None:
        """What fewer and more operations would save."""
        notebook.keep("moves", self.advice.moves, "The best state for each number of exchanges")
        return self._section("moves", rows=rows) if (rows := self._tables.moves()) else None

    def sheet(self) -> Section | None:
        """The switching sheet, which prints on a page of its own."""
        printed = printed_sheet(self.inputs.net, self.advice.plan)
        return self._section("sheet", sheet=printed) if printed.rows else None

    def checks(self) -> Section:
        """Whether the answer holds on other loads, and after faults."""
        faults, picture = self.advice.faults, None
        if faults is not None and faults["unserved_kw"].notna().any():
            unserved = faults["unserved_kw"].rename_axis("branch")
            look: dict[str, Any] = {"label": "Unserved (kW)", "span": (0, unserved.max() or 1)}
            state = self.advice.open_switches
            picture = _image(plots.diagram(self.inputs.net, state, unserved, names=True, **look))
            notebook.keep("faults", faults, "The load that each fault leaves unserved")
        return self._section("checks", picture=picture)

    def schedule(self) -> Section | None:
        """The schedule, if one is offered."""
        if self.advice.schedule is None:
            return None
        return self._section("schedule", picture=_image(plots.timeline(self.advice.schedule)))

    def assumptions(self) -> Section:
        notes = dict.fromkeys((*self.inputs.cautions, *self.advice.assumptions))
        return self._section("assumptions", notes=list(notes))

    def save(self, folder: str | Path = "plan") -> None:
        """Write the sheet and the grid in its new state into a new folder; a taken name gets a
        number. Under `feeder plan` and `feeder report`, the command puts them in place.
        """
        files = plan_files(self.inputs.filed, self.advice)
        if notebook.RECORDS_VARIABLE in os.environ:
            save_folder(Path.cwd(), files)
        else:
            saved = save_folder(free_path(folder), files)
            notebook.say(f"Saved in the folder {saved}: {', '.join(files)}.")

    def _section(self, name: str, **content: Any) -> Section:
        known = {"advice": self.advice, "inputs": self.inputs, "tables": self._tables}
        return Section(_templates.get_template(f"{name}.html").render(known | content))

    def _basis(self) -> str:
        """What was studied, in a line."""
        net, profiles, prices = self.inputs.net, self.inputs.profiles, self.inputs.prices
        limits, opened = self.limits, len(net.open_switches)
        said = [f"{len(net._buses):,} buses and {opened:,} open point{'s' * (opened != 1)}"]
        if profiles:
            first, last = profiles.times[[0, -1]]
            said.append(f"Loads from {profiles.name}, {first:%Y-%m-%d} to {last:%Y-%m-%d}")
        else:
            said.append("Loads as filed, without profiles")
            if (net._loads["profile"] != "").any():
                said[-1] += (
                    " (if the grid's file holds the loads' profiles, name it as profiles too)"
                )
        said.append(
            f"Limits: {limits.v_min_pu:g} to {limits.v_max_pu:g} pu and "
            f"{limits.max_loading_percent:g}% loading"
            + ", or the file's own if tighter"
            * bool(limits.from_file)
        )
        if prices is None:
            said.append("No prices are given (energy_per_kwh, switching)")
        elif isinstance(prices.energy_per_kwh, float):
            money = f" {self.advice.currency}".rstrip()
            said.append(
                f"Prices: {prices.energy_per_kwh:g}{money} a kWh and "
                f"{prices.switching:,g}{money} an operation"
            )
        return ". ".join(said) + "."


def _image(figure: Figure) -> dict[str, Any]:
    return {
        "png": b64encode(png(figure)).decode(),
        "width": int(figure.get_figwidth() * SCREEN_DPI),
    }
