"""Live panels for JupyterLab. Each function returns a `Panel`; end a cell with it."""

from feeder_lib.widgets.faults import restoration
from feeder_lib.widgets.over_time import prices, pruning, year
from feeder_lib.widgets.own_data import study
from feeder_lib.widgets.panel import Panel
from feeder_lib.widgets.states import reliability, search
from feeder_lib.widgets.switching import exchange

__all__ = [
    "Panel",
    "exchange",
    "prices",
    "pruning",
    "reliability",
    "restoration",
    "search",
    "study",
    "year",
]
