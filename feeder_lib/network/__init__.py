"""The network under study: its tables, their checks, and the arrays that kernels read."""

from feeder_lib.network.grid import Grid
from feeder_lib.network.ids import Id, Switches
from feeder_lib.network.model import Network

__all__ = ["Grid", "Id", "Network", "Switches"]
