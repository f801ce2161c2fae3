"""What all panels share: controls above, then numbers, a message, pictures and assumptions."""

import gc
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from html import escape
from typing import Any, NamedTuple

import ipywidgets as ipw
from matplotlib.figure import Figure

from feeder_lib.errors import ConvergenceError, InfeasibleError, InputError
from feeder_lib.plots.style import COLOURS, SCREEN_DPI, png

_BLUE, _ORANGE, _RED = COLOURS[0], COLOURS[1], COLOURS[5]
_QUIET = "color:var(--jp-ui-font-color2,#666);font-size:.9em"
_MOST_PICTURES = 2


class View(NamedTuple):
    """What a panel shows for one setting of its controls."""

    numbers: Mapping[str, str]
    figures: Sequence[Figure]
    message: str = ""
    warning: str = ""
    assumptions: Iterable[str] = ()


class Panel(ipw.VBox):
    """A widget whose `controls`, by name, can also be set from code.

    `numbers`, `message`, `warning`, `error` and `figures` hold what it shows.
    """

    def __init__(self, **controls: Any) -> None:
        self.controls = controls
        self.numbers: dict[str, str] = {}
        self.figures: tuple[Figure, ...] = ()
        self.message = self.warning = self.error = ""
        self._busy = False
        self._text, self._notes = ipw.HTML(), ipw.HTML()
        self._images = [ipw.Image(layout={"display": "none"}) for _ in range(_MOST_PICTURES)]
        for name, control in controls.items():
            control.add_class(f"feeder-{name}")
            control.layout.flex, control.layout.margin = "none", "2px 14px 2px 2px"
            if hasattr(control.style, "description_width"):
                control.style.description_width = "initial"
        row = ipw.Box(list(controls.values()), layout={"flex_flow": "row wrap"})
        super().__init__([row, self._text, *self._images, self._notes])
        # The last two keep JupyterLab from reading users' text as a formula.
        for name in ("feeder-panel", "tex2jax_ignore", "mathjax_ignore"):
            self.add_class(name)

    def _on(self, names: Iterable[str], act: Callable[[], View]) -> None:
        """Show what `act` returns whenever one of these controls changes or is pressed."""
        for control in (self.controls[name] for name in names):
            if isinstance(control, ipw.Button):
                control.on_click(lambda _: self._run(act))
            else:
                control.observe(lambda _: self._run(act), "value")

    def _follow(self, view: Callable[[], View]) -> "Panel":
        """Show a view now, and again on any change."""
        self._on(self.controls, view)
        self._run(view)
        return self

    def _run(self, act: Callable[[], View]) -> None:
        if not self._busy:  # an action may set other controls
            with _garbage_kept(), self._guard():
                self._show(act())

    @contextmanager
    def _guard(self) -> Iterator[None]:
        """Put an error in place of the results. One that is not about the input is also raised."""
        self._busy = True
        try:
            yield
        except (InputError, InfeasibleError, ConvergenceError) as error:
            self._show(View({}, []), str(error))
        except BaseException as error:
            self._show(View({}, []), f"{type(error).__name__}: {error}")
            raise
        finally:
            self._busy = False

    def _show(self, view: View, error: str = "") -> None:
        drawn = [(png(each), each.get_figwidth() * SCREEN_DPI) for each in view.figures]
        for i, image in reversed(list(enumerate(self._images))):  # all at once, the main one last
            if i < len(drawn):
                image.value, image.layout.width = drawn[i][0], f"{drawn[i][1]:.0f}px"
            image.layout.display = None if i < len(drawn) else "none"
        self.numbers, self.figures = dict(view.numbers), tuple(view.figures)
        self.message, self.warning, self.error = view.message, view.warning, error
        tiles = "".join(
            f'<div><div style="{_QUIET}">{as_html(name)}</div>'
            f'<div style="font-size:1.25em;font-weight:600">{as_html(value)}</div></div>'
            for name, value in view.numbers.items()
        )
        self._text.value = (
            '<div class="feeder-numbers" style="display:flex;flex-wrap:wrap;gap:.4em 2em;'
            f'line-height:1.35;margin:.5em 0">{tiles}</div>'
            + _note("message", _BLUE, view.message)
            + _note("warning", _ORANGE, view.warning)
            + _note("error", _RED, error)
        )
        items = "".join(f"<li>{as_html(note)}</li>" for note in dict.fromkeys(view.assumptions))
        notes = f'Assumptions<ul style="margin:0">{items}</ul>'
        self._notes.value = items and f'<div style="{_QUIET};line-height:1.4">{notes}</div>'


@contextmanager
def _garbage_kept() -> Iterator[None]:
    """Collect garbage after the picture is sent: a full collection takes longer than drawing."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def as_html(text: object) -> str:
    """Text that a page will read neither as markup nor as a formula."""
    return escape(str(text)).replace("$", "<span>$</span>")


def _note(kind: str, colour: str, text: str) -> str:
    style = f"border-left:4px solid {colour};padding:.2em .8em;line-height:1.4;white-space:pre-line"
    return text and f'<div class="feeder-{kind}" style="{style}">{as_html(text)}</div>'


def choice(label: str, options: Any, **more: Any) -> ipw.Dropdown:
    return ipw.Dropdown(description=label, options=options, layout={"width": "auto"}, **more)


def slider(label: str, options: Any, value: Any, *, live: bool = True) -> ipw.SelectionSlider:
    """A slider over given values. Unless `live`, it acts only when it is let go."""
    return ipw.SelectionSlider(
        description=label,
        options=options,
        value=value,
        continuous_update=live,
        layout={"width": "330px"},
    )


def button(label: str, tooltip: str, **more: Any) -> ipw.Button:
    return ipw.Button(description=label, tooltip=tooltip, layout={"width": "auto"}, **more)


def shown(value: float | None, form: str = ",.2f", unit: str = "") -> str:
    """A number with its unit, or "unavailable"."""
    return "unavailable" if value is None or value != value else f"{value:{form}} {unit}".strip()
