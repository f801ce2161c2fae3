"""The one style, and a figure that shows itself without pyplot."""

from collections.abc import Sequence
from io import BytesIO
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter
from PIL import Image

# Okabe and Ito's colours without their yellow, then two of Tol's: apart for colour-blind readers.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#332288", "#999933")
INK, GREY, FAINT = "#222222", "#777777", "#E6E6E6"
SCREEN_DPI = 96
SHARPNESS = 1.5  # pixels drawn for each that a page gives the picture

_UNITS = {"kw": "kW", "kwh": "kWh", "kvar": "kvar", "pu": "pu", "h": "h", "a": "A", "percent": "%"}
_NAMES = {"vm": "voltage", "i": "current", "v min": "lowest voltage", "p": "power"}
_ACRONYMS = ("saifi", "saidi", "caidi", "asai", "eens")


class Picture(Figure):
    """A figure that IPython can show whether or not pyplot was ever imported."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return png(self), {"width": round(self.get_figwidth() * SCREEN_DPI)}


def png(picture: Figure) -> bytes:
    """The picture for a screen. Packing it lightly keeps the panels quick."""
    canvas, dpi = FigureCanvasAgg(picture), picture.dpi
    picture.set_dpi(SCREEN_DPI * SHARPNESS)
    try:
        canvas.draw()
        pixels = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    finally:
        picture.set_dpi(dpi)
    file = BytesIO()
    pixels.save(file, "png", compress_level=2)
    return file.getvalue()


class _Thousands(ScalarFormatter):
    """Plain numbers with separators, never an offset or a power of ten above the axis."""

    def __init__(self) -> None:
        super().__init__(useOffset=False)
        self.set_powerlimits((-6, 12))

    def __call__(self, x: float, pos: int | None = None) -> str:
        text = super().__call__(x, pos)
        whole, point, rest = text.lstrip("−-").partition(".")
        if not whole.isdigit():
            return text
        return f"{'−' if text[0] in '−-' else ''}{int(whole):,}{point}{rest}"


def figure(
    x_label: str = "",
    y_label: str = "",
    title: str = "",
    *,
    columns: int = 1,
    size: tuple[float, float] = (8.0, 3.4),
) -> tuple[Figure, Any]:
    """A figure and its styled axes, for a plot of your own. End the cell with the figure.

    With several `columns`, the axes come as a list. `size` is in inches.
    """
    picture = Picture(size, facecolor="white", layout="constrained")
    panels = [picture.add_subplot(1, columns, i + 1) for i in range(columns)]
    for i, ax in enumerate(panels):
        dress(ax, x_label, "" if i else y_label, title if columns == 1 else "")
    if columns == 1:
        return picture, panels[0]
    if title:
        picture.suptitle(plain(title), x=0.01, ha="left", size=11, weight="bold", color=INK)
    return picture, panels


def axes(
    ax: Axes | None, x_label: str, y_label: str, title: str, size: tuple[float, float] = (8.0, 3.4)
) -> tuple[Figure, Axes]:
    """The caller's axes in our style, or new ones."""
    if ax is None:
        return figure(x_label, y_label, title, size=size)
    dress(ax, x_label, y_label, title)
    return owner(ax), ax


def owner(ax: Axes) -> Figure:
    """The whole figure, also for axes in a subfigure."""
    return ax.figure.figure


def dress(ax: Axes, x_label: str, y_label: str, title: str) -> None:
    ax.set_prop_cycle(color=COLOURS)
    ax.set_facecolor("white")
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY, labelcolor=INK, labelsize=9, length=3)
    ax.grid(color=FAINT, linewidth=0.7)
    ax.set_axisbelow(True)
    for axis, label in ((ax.xaxis, x_label), (ax.yaxis, y_label)):
        axis.set_label_text(plain(label), size=10, color=INK)
        if axis.get_scale() == "linear" and axis.isDefault_majfmt:
            axis.set_major_formatter(_Thousands())
            axis.isDefault_majfmt = True  # so that dates and categories still bring their own
    heading(ax, title)


def heading(ax: Axes, title: str) -> None:
    if title:
        ax.set_title(plain(title), loc="left", y=1.0, size=11, weight="bold", color=INK)


def legend(ax: Axes, handles: Sequence[Artist], labels: Sequence[object]) -> None:
    """A key to the right of the axes, where it can hide nothing."""
    if handles:
        texts = [plain(label) for label in labels]
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1.0)}
        ax.legend(handles, texts, frameon=False, fontsize=9, borderaxespad=0, **place)


def date_axis(ax: Axes) -> None:
    """Dates along the x axis. If they span only a few weeks, the corner says which."""
    short = np.ptp(ax.get_xlim()) < 90
    locator = AutoDateLocator(minticks=4, maxticks=13)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=bool(short)))
    ax.xaxis.offsetText.set_fontsize(9)


def colour_of(i: int) -> str:
    return COLOURS[i % len(COLOURS)]


def line_style(i: int) -> dict[str, Any]:
    """The look of the i-th curve: once the colours run out, the dashes change."""
    return {"color": colour_of(i), "linestyle": ("-", "--", ":")[i // len(COLOURS) % 3]}


def plain(text: object) -> str:
    """Text that matplotlib will not read as a formula."""
    return str(text).replace("$", r"\$")


def words(column: object) -> str:
    """A column's name as an axis label: `loss_kw` gives "Loss (kW)"."""
    if not isinstance(column, str) or " " in column:
        return "" if column is None else str(column)
    *stem, last = column.split("_")
    unit = _UNITS.get(last) if stem else None
    name = " ".join(stem if unit else [*stem, last])
    name = name.upper() if name in _ACRONYMS else _NAMES.get(name, name)
    unit = "currency" if last == "cost" else unit
    return name[:1].upper() + name[1:] + (f" ({unit})" if unit else "")


def amount(value: float) -> str:
    """A number with about the digits that a reader can use."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.5g}"
