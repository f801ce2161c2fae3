"""One configuration: a file for each method, one signature, one result."""

from feeder_lib.search.methods import METHODS, reconfigure
from feeder_lib.search.result import Reconfiguration

__all__ = ["METHODS", "Reconfiguration", "reconfigure"]
