"""The transmission grid above the feeders: which buses it is, and whether it must be left out.

It is meshed on purpose and its generators control the voltage, so it is not for a feeder study to
open. Sources at its solved voltages give the feeders exactly the flows that they have as filed.
"""

from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple

import networkx as nx
import pandas as pd

from feeder_lib.errors import InputError, listing, require_number

_FROM_KV = 50.0  # above the highest medium voltages, 35 and 46 kV


class Transmission(NamedTuple):
    buses: set[Hashable]
    supply_points: list[Hashable]  # those of them from which a branch leads down to the feeders

    def note(self, voltages: str) -> str:
        """The assumption, given where the voltages come from."""
        return (
            f"The transmission grid above the feeders ({len(self.buses):,} buses) is left out, "
            f"with its losses and limits. In its place stand sources at bus "
            f"{listing(f'{bus:.15g}' for bus in self.supply_points)}, at the voltages and angles "
            f"{voltages}. They do not follow the load or the switching."
        )


def transmission_part(
    kv: pd.Series,
    branches: pd.DataFrame,
    sources: Mapping[float, Hashable],
    controlled: Iterable[Hashable],
    from_kv: float | None,
) -> Transmission | None:
    """All that lies above the feeders, if it is to be left out.

    `branches` has `from_bus`, `to_bus`, `closed` and `kind`: line, coupler or transformer.
    `sources` gives what each source holds, and `controlled` are the buses with an element beyond
    the model. Without `from_kv`, a transmission grid that the model can take stays in.
    """
    asked = from_kv is not None
    high = kv >= (require_number("transmission_kv", from_kv) if asked else _FROM_KV)
    if not high.any():
        return None
    ends = branches[["from_bus", "to_bus"]]
    low = ends.isin(kv.index[~high]).all(axis=1)
    with_line = set(branches["from_bus"][low & (branches["kind"] == "line")])
    parts = nx.connected_components(nx.Graph(ends[low].to_numpy().tolist()))
    feeders = {bus for part in parts if part & with_line for bus in part}
    if asked and not feeders:
        raise InputError(f"No line has less than transmission_kv, {from_kv} kV. Raise it.")
    above, inside = set(kv.index) - feeders, ends.isin(feeders)
    points = sorted(set(ends[inside.any(axis=1)].to_numpy().ravel().tolist()) & above)
    if not high[points].any():
        return None
    closed = branches[branches["closed"] & ~inside.any(axis=1)]
    if not asked and not above & set(controlled) and not _is_meshed(closed, sources):
        return None
    return Transmission(above, points)


def _is_meshed(closed: pd.DataFrame, sources: Mapping[float, Hashable]) -> bool:
    """Whether there is a loop other than parallel circuits, or a path between unlike sources."""
    node, ends = nx.utils.UnionFind(), closed[["from_bus", "to_bus"]]
    couplers = closed["kind"] == "coupler"
    for a, b in ends[couplers].to_numpy().tolist():
        node.union(a, b)
    for bus, held in sources.items():
        node.union(bus, ("source", held))
    graph = nx.Graph([(node[a], node[b]) for a, b in ends[~couplers].to_numpy().tolist()])
    nx.add_star(graph, ["supply", *(node[bus] for bus in sources)])
    return not nx.is_forest(graph)
