"""Which configurations are radial, and what each looks like as a tree."""

from feeder_lib.topology.queries import count_states, feeders, is_radial, loops, radial_states
from feeder_lib.topology.states import count, count_text, list_states, log10_count
from feeder_lib.topology.trees import (
    Tree,
    exchanges,
    grow,
    radial_tree,
    spanning_states,
    starting_state,
)

__all__ = [
    "Tree",
    "count",
    "count_states",
    "count_text",
    "exchanges",
    "feeders",
    "grow",
    "is_radial",
    "list_states",
    "log10_count",
    "loops",
    "radial_states",
    "radial_tree",
    "spanning_states",
    "starting_state",
]
