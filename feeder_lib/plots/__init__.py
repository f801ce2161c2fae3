"""Figures in one style. Each is a matplotlib `Figure` that shows itself in a notebook.

Nothing here touches pyplot or matplotlib's settings.
"""

from feeder_lib.plots.charts import comparison, trace, trade_off, voltage_profile
from feeder_lib.plots.loads import duration_curve, load_year, typical_days
from feeder_lib.plots.moved_points import moved_points
from feeder_lib.plots.schedules import timeline
from feeder_lib.plots.searches import excess, savings
from feeder_lib.plots.single_line import before_after, diagram
from feeder_lib.plots.style import COLOURS, figure

__all__ = [
    "COLOURS",
    "before_after",
    "comparison",
    "diagram",
    "duration_curve",
    "excess",
    "figure",
    "load_year",
    "moved_points",
    "savings",
    "timeline",
    "trace",
    "trade_off",
    "typical_days",
    "voltage_profile",
]
