"""AC power flow of radial states."""

from feeder_lib.flow.results import FlowResult, FlowSeries, power_flow, power_flow_series
from feeder_lib.flow.solver import Solver, Steps

__all__ = ["FlowResult", "FlowSeries", "Solver", "Steps", "power_flow", "power_flow_series"]
