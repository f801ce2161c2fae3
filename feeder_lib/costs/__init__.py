"""The one objective, and breaches of limits."""

from feeder_lib.costs.objective import Objective, Part, Scores

__all__ = ["Objective", "Part", "Scores"]
