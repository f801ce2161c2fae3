"""One recommendation: the state to move to now, and what speaks for it."""

from feeder_lib.operations.recommendation.recommend import recommend
from feeder_lib.operations.recommendation.result import Recommendation

__all__ = ["Recommendation", "recommend"]
