"""What a notebook tells its reader and, under `feeder report`, the report.

Outside a report nothing is written, so a notebook behaves the same in JupyterLab.
"""

import os
import pickle
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from html import escape
from io import BytesIO
from numbers import Number
from typing import Any, TypeVar

import pandas as pd

from feeder_lib.errors import InputError, listing, require_choice
from feeder_lib.support.display import Result

__all__ = [
    "assume",
    "breaches",
    "executor",
    "feature",
    "inputs",
    "keep",
    "radial",
    "require",
    "say",
]

T = TypeVar("T")

# `feeder report` sets these for each kernel that it starts.
RECORDS_VARIABLE = "FEEDER_REPORT_RECORDS"
SCHEDULER_VARIABLE = "FEEDER_REPORT_SCHEDULER"

# pandas would cut notes short and hide columns, and a reader of a page cannot ask for the rest.
if "ipykernel" in sys.modules:
    pd.set_option("display.max_colwidth", 600, "display.max_columns", 40)


class NotApplicable(InputError):
    """The notebook has nothing to say about this study."""


def say(text: object, headline: bool = False) -> None:
    """Show a computed conclusion as plain text. A headline also goes to the report's front page."""
    _show(str(text), "#0072B2")
    if headline:
        _record("headline", text=str(text))


def assume(*notes: str) -> None:
    """Show what stands in for missing data. The report's front page lists every such note."""
    for note in notes:
        _show(f"Assumed: {note}", "#E69F00")
        _record("assumption", text=str(note))


def inputs(network: Any, profiles: Any = None, prices: Any = None) -> tuple[Any, Any]:
    """Read a study's network and profiles, with the stand-ins that they and the prices need.

    Each is a name, a path or `{"file": path, option: value}`. Loads without a meter, class or
    profile get a profile, and a network without failure data gets some if interruptions have a
    price. All that is assumed is shown. Without profiles, the second is None.
    """
    from feeder_lib import io
    from feeder_lib.outages.stand_ins import fitted

    with warnings.catch_warnings(action="ignore", category=UserWarning):  # assumptions repeat them
        net = io.read_network(network)
        year = None if profiles is None else io.read_profiles(profiles)
    example = isinstance(network, str) and network in io.bundled_networks()
    net = fitted(net, year, prices, example=example)
    assume(*net.assumptions, *(year.assumptions if year else ()))
    return net, year


def radial(net: Any) -> Any:
    """The network itself if it is radial as filed, and else filed in the nearest radial state."""
    from feeder_lib.network import Switches
    from feeder_lib.topology import is_radial

    if is_radial(net):
        return net
    nearest = net._grid.switches(net._grid.filed)
    moves = {"opened": nearest - net.open_switches, "closed": net.open_switches - nearest}
    how = " and ".join(
        f"branch {listing(Switches(ids))} {verb}" for verb, ids in moves.items() if ids
    )
    assume(f"The state as filed is not radial. The nearest that is stands in for it, with {how}.")
    return net.with_open(nearest)


def breaches(result: Any) -> None:
    """Say, as a headline, which limits a result still breaks because no cure was found."""
    from feeder_lib.costs.breaches import sentences

    if len(result.breaches):
        faults = "; ".join(sentences(result.breaches))
        say(f"No switching was found that keeps every limit. This stays: {faults}.", headline=True)


def require(condition: object, reason: str) -> None:
    """Stop unless the condition holds. A report leaves the notebook out and gives the reason."""
    if not condition:
        raise NotApplicable(reason)


def keep(name: str, table: T, caption: str = "") -> T:
    """Return the table. A report exports it as CSV and LaTeX, and joins those named "ledger".

    The name becomes a file's: letters, digits, `_` and `-`. A plain row count is not exported.
    """
    if not re.fullmatch(r"[A-Za-z0-9][\w-]*", str(name), re.ASCII):
        raise InputError(f"A table's name is {name!r}. Use letters, digits, '_' and '-' only.")
    _record("table", name=name, caption=caption, table=_plain(table))
    return table


def feature(item: T, caption: str, tables: Sequence[str] = ()) -> T:
    """Return a result, figure or table. A report also puts it on its front page.

    A result brings its figures, proof and assumptions, and those of its tables that are named.
    """
    figure: Any = getattr(item, "figure", item)
    if isinstance(item, Result):
        own = item.tables()
        for name in tables:
            require_choice("table", name, own)
        _record(
            "result",
            caption=caption,
            type=type(item).__name__,
            summary={name: _cell(value) for name, value in item.summary().items()},
            tables={name: _plain(own[name]) for name in tables},
        )
        for note in item.assumptions:
            _record("assumption", text=note)
    elif hasattr(figure, "savefig"):
        if RECORDS_VARIABLE in os.environ:
            picture = BytesIO()
            figure.savefig(picture, format="png", dpi=150, bbox_inches="tight")
            _record(
                "figure", caption=caption, png=picture.getvalue(), width=96 * figure.get_figwidth()
            )
    else:
        _record("featured table", caption=caption, tables={"table": _plain(item)})
    return item


@contextmanager
def executor() -> Iterator[Executor | None]:
    """The Dask executor of `feeder report --scheduler ADDRESS`, and otherwise None."""
    if not (address := os.environ.get(SCHEDULER_VARIABLE)):
        yield None
        return
    from distributed import Client

    with Client(address, set_as_default=False) as client:
        yield client.get_executor(pure=False)


def _show(text: str, colour: str) -> None:
    from IPython import get_ipython
    from IPython.display import display

    if get_ipython() is None:
        print(text)
        return
    # The classes keep JupyterLab from reading "$5 or $6" as a formula.
    html = (
        '<div class="feeder-say tex2jax_ignore mathjax_ignore" style="white-space:pre-line;'
        f'border-left:4px solid {colour};padding:.3em .8em;margin:.3em 0">'
        + escape(text).replace("$", "<span>$</span>")
        + "</div>"
    )
    display({"text/html": html, "text/plain": text}, raw=True)


def _record(kind: str, **content: Any) -> None:
    if path := os.environ.get(RECORDS_VARIABLE):
        with open(path, "ab") as records:  # noqa: PTH123
            pickle.dump({"kind": kind, **content}, records)


def _plain(table: Any) -> pd.DataFrame:
    """A frame of numbers, dates and text alone, which any process can read."""
    if not isinstance(table, pd.DataFrame | pd.Series):
        table = getattr(table, "data", table)  # a Styler
    if not isinstance(table, pd.DataFrame | pd.Series):
        raise InputError(f"Expected a DataFrame or a Series, not {type(table).__name__}.")
    frame = pd.DataFrame(table).copy()
    frame.attrs = {}
    for i, dtype in enumerate(frame.dtypes):
        if pd.api.types.is_object_dtype(dtype):
            cells = [_cell(value) for value in frame.iloc[:, i]]
            frame.isetitem(i, pd.Series(cells, frame.index, dtype=object))
    return frame


def _cell(value: object) -> object:
    if value is None or isinstance(value, Number) or value is pd.NA or value is pd.NaT:
        return value
    if type(value) in (tuple, list):
        return ", ".join(map(str, value))  # type: ignore[call-overload]
    return str(value)
