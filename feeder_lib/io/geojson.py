"""A network and the moves of its open points as GeoJSON, for a GIS."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np

from feeder_lib.costs.breaches import labels
from feeder_lib.io.pandapower.write_back import closed_branches
from feeder_lib.network import Id, Network

_MOVES = {(False, True): "close", (True, False): "open"}


def geojson_bytes(net: Network, open_switches: Iterable[Id]) -> bytes | None:
    """A line for each branch and a point for each bus, or None if no bus has coordinates.

    `x` and `y` are written as they are. What lacks them has no geometry.
    """
    places, grid = net._buses[["x", "y"]].to_numpy(float), net._circuits
    if not (known := np.isfinite(places).all(axis=1)).any():
        return None

    def feature(kind: str, buses: Any, properties: dict[str, Any]) -> dict[str, Any]:
        geometry = {"type": kind, "coordinates": places[buses].tolist()}
        placed = known[buses].all()
        return {"type": "Feature", "geometry": geometry if placed else None} | {
            "properties": properties
        }

    before, after = (closed_branches(net, state).tolist() for state in (None, open_switches))
    buses, branches, features = grid.bus_ids.tolist(), grid.branch_ids.tolist(), []
    for i, name in enumerate(labels(net, "branches", placed=False)):
        properties = {
            "branch": branches[i],
            "name": name,
            "from_bus": buses[grid.ends[i, 0]],
            "to_bus": buses[grid.ends[i, 1]],
            "closed_as_filed": before[i],
            "closed": after[i],
            "action": _MOVES.get((before[i], after[i])),
        }
        features.append(feature("LineString", grid.ends[i], properties))
    for i, name in enumerate(labels(net, "buses")):
        source = bool(net._buses["source"].iat[i])
        features.append(feature("Point", i, {"bus": buses[i], "name": name, "source": source}))
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()
