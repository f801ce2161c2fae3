"""Interruptions counted one failure at a time on networkx, with nothing from the engine."""

import math
from itertools import pairwise

import networkx as nx


def waits(net, opened, transfer, peak=None):
    """For each closed branch, the hours that each interrupted bus waits when it fails.

    `peak` gives each bus's complex load in kVA, by default as filed.
    """
    buses = {row["bus"]: row for row in net.buses.to_dict("records")}
    branches = {row["branch"]: row for row in net.branches.to_dict("records")}
    peak = peak or {b: complex(r["p_kw"], r["q_kvar"]) * (r["p_kw"] > 0) for b, r in buses.items()}
    graph = nx.Graph()
    for bus, row in buses.items():
        graph.add_node(bus)
        if row["source"]:
            graph.add_edge("grid", bus, device="breaker")
    for branch, row in branches.items():
        for end in ("from", "to") if branch not in opened else ():
            graph.add_edge(row[f"{end}_bus"], (branch,), device=row.get(f"device_{end}", "breaker"))
    tree = nx.bfs_tree(graph, "grid")
    bare = nx.restricted_view(graph, [], [e for e in graph.edges if graph.edges[e]["device"]])
    ties = [branches[b] for b in sorted(opened) if transfer and branches[b].get("switchable", 1)]
    for branch, row in branches.items():
        if branch in opened:
            continue
        path = nx.shortest_path(graph, (branch,), "grid")
        top = next(
            a for a, b in pairwise(path) if graph.edges[a, b]["device"] in ("breaker", "fuse")
        )
        dark = {top} | nx.descendants(tree, top)
        rest = graph.copy()
        rest.remove_nodes_from(nx.node_connected_component(bare, (branch,)))
        fed = _transfer(rest, ties, buses, branches, peak, list(nx.topological_sort(tree)))
        yield (
            branch,
            {b: row["switching_h"] if b in fed else row["repair_h"] for b in dark & set(buses)},
        )


def _transfer(graph, ties, buses, branches, peak, downward):
    """Close ties one by one: to the heaviest dead part that fits, by the way with most to spare."""
    while True:
        fed, options = nx.node_connected_component(graph, "grid"), []
        for tie in ties:
            ends = tie["from_bus"], tie["to_bus"]
            if not all(end in graph for end in ends) or (ends[0] in fed) == (ends[1] in fed):
                continue
            dead = ends[ends[0] in fed]
            part = nx.node_connected_component(graph, dead)
            trial = graph.copy()
            nx.add_path(trial, [ends[0], (tie["branch"],), ends[1]])
            tree = nx.bfs_tree(trial, "grid")
            # The ratings that matter: on the way to the part, and on what now feeds it backward.
            old_top = next(node for node in downward if node in part)
            spare = math.inf
            for node in nx.shortest_path(trial, "grid", old_top):
                if isinstance(node, tuple):
                    row = branches[node[0]]
                    load = sum(peak.get(b, 0) for b in nx.descendants(tree, node))
                    rating = row.get("i_max_a", math.nan) * 3**0.5 * buses[row["to_bus"]]["base_kv"]
                    stated = row.get("transfer_kw", math.nan) if row in ties else math.nan
                    spare = min(spare, rating - abs(load), stated - load.real)  # min skips NaN here
            if spare >= 0:
                load = sum(peak.get(b, 0) for b in part).real
                options.append((round(load, 6), round(spare, 6), -tie["branch"], trial))
        if not options:
            return fed
        graph = max(options, key=lambda option: option[:3])[3]
