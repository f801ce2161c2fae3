"""Who loses supply, how often, for how long, and what that costs."""

from feeder_lib.outages.engine import Engine
from feeder_lib.outages.faults import OutageModel, has_failure_data
from feeder_lib.outages.indices import Reliability, assess_reliability

__all__ = ["Engine", "OutageModel", "Reliability", "assess_reliability", "has_failure_data"]
