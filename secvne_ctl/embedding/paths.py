"""Turns the flow on each arc into paths."""

from collections.abc import Mapping
from itertools import pairwise

import networkx as nx

from secvne_ctl.model import Path
from secvne_ctl.model.amounts import from_units, to_units

Arc = tuple[str, str]


def decompose(flow: Mapping[Arc, float], source: str, sink: str, demand: float) -> tuple[Path, ...]:
    """Loop-free paths that carry `demand` from source to sink, the widest first. Flow in circles is left behind."""
    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_nodes_from((source, sink))
    graph.add_edges_from((a, b, {"flow": amount}) for (a, b), amount in flow.items() if amount > 0)
    shares: list[tuple[float, tuple[str, ...]]] = []
    # A circle through both ends would pass for one more path.
    left = graph.out_degree(source, "flow") - graph.in_degree(source, "flow")
    while left > 0 and nx.has_path(graph, source, sink):
        switches = tuple(nx.shortest_path(graph, source, sink))
        share = min(left, *(graph.edges[arc]["flow"] for arc in pairwise(switches)))
        left -= share
        shares.append((share, switches))
        for arc in pairwise(switches):
            graph.edges[arc]["flow"] -= share
            if graph.edges[arc]["flow"] <= 0:
                graph.remove_edge(*arc)
    if not shares:
        return ()

    # The widest path takes up the solver's rounding, so that the shares add up exactly.
    (_, widest), *rest = sorted(shares, key=lambda item: -item[0])
    others = [(to_units(share), switches) for share, switches in rest if to_units(share) > 0]
    remainder = to_units(demand) - sum(units for units, _ in others)
    return tuple(Path(switches, from_units(units)) for units, switches in [(remainder, widest), *others])
