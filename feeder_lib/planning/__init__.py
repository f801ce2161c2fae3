"""What `notebooks/plan.ipynb` needs around `recommend`: its inputs, its page and its files."""

from feeder_lib.planning.inputs import Inputs, read_inputs
from feeder_lib.planning.page import Page

__all__ = ["Inputs", "Page", "read_inputs"]
