"""Distribution feeder reconfiguration: which switches should stand open, and when.

The names below are the public interface. They load on first use, so importing is quick.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_EXPORTS = {
    "errors": ("ConvergenceError", "InfeasibleError", "InputError"),
    "network": ("Network",),
    "profiles": ("Profiles",),
    "prices": ("Limits", "Prices"),
    "io": (
        "bundled_networks",
        "bundled_profiles",
        "free_path",
        "read_network",
        "read_profiles",
        "read_result",
        "to_pandapower",
        "write_network",
        "write_profiles",
        "write_result",
        "write_switched",
        "write_template",
    ),
    "topology": ("count_states", "feeders", "is_radial", "loops", "radial_states"),
    "profiles.demand": ("load_series", "loads_at"),
    "profiles.load_factor": ("equivalent_load_factor",),
    "flow": ("FlowResult", "FlowSeries", "power_flow", "power_flow_series"),
    "outages": ("OutageModel", "Reliability", "assess_reliability"),
    "search": ("Reconfiguration", "reconfigure"),
    "scheduling": ("Schedule", "schedule"),
    "operations.switching": ("SwitchingPlan", "switching_plan"),
    "operations.replay": ("Replay", "replay"),
    "operations.years": ("made_years",),
    "operations.recommendation": ("Recommendation", "recommend"),
    "operations.restoration.results": ("Contingencies", "Restoration", "contingencies", "restore"),
    "sweeps": ("sweep",),
    "comparison": ("compare",),
    "operations.moves": ("best_moves",),
}
_MODULES = ("notebook", "papers", "planning", "plots", "steps", "widgets")
_HOME = {name: module for module, names in _EXPORTS.items() for name in names}

__all__ = sorted([*_HOME, *_MODULES])


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name in _HOME:
        return getattr(import_module(f"{__name__}.{_HOME[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
