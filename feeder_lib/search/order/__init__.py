"""The order in which to operate switches, so that every state on the way keeps the limits."""

from feeder_lib.search.order.checks import Checks, Worst
from feeder_lib.search.order.search import Order, Transfer, operations

__all__ = ["Checks", "Order", "Transfer", "Worst", "operations"]
