"""A configuration for each period: a file for each method, one signature, one result."""

from feeder_lib.scheduling.methods import METHODS, schedule
from feeder_lib.scheduling.result import Schedule

__all__ = ["METHODS", "Schedule", "schedule"]
