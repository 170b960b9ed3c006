"""Routing inside a virtual network: which virtual link a frame takes next."""

import math
from collections import defaultdict

import networkx as nx

from secvne_ctl.dataplane.pipeline import FLOOD_TABLES
from secvne_ctl.model import Rejected, Request
from secvne_ctl.model.hosts import Prefix


class Overlay:
    """Links are known by their index in the request. Where there is a choice, the more secure, then wider, wins."""

    def __init__(self, request: Request) -> None:
        self._links = request.links
        best_first = sorted(enumerate(request.links), key=lambda item: (-(item[1].sec or 0), -item[1].bw))
        self._graph: nx.Graph[str] = nx.Graph()
        self._graph.add_nodes_from(request.nodes)
        # An address floats so that it outlives a node, and the broadcast that announces its move must do so too.
        self._leaves = _sharing_an_address(request)
        for rank, (index, link) in enumerate(best_first):
            penalty = len(self._leaves.intersection(link.between)) * len(best_first)
            self._graph.add_edge(*link.between, index=index, rank=rank + penalty)
        self._flood_links: dict[str, list[int]] = {}
        for node, edges in nx.minimum_spanning_tree(self._graph, weight="rank").adjacency():
            links = (edge["index"] for edge in edges.values())
            self._flood_links[node] = sorted(links, key=lambda index: (-(self._links[index].bw or math.inf), index))
            if len(edges) > len(FLOOD_TABLES):
                reason = f"node {node}: a switch can copy a broadcast to at most {len(FLOOD_TABLES)} virtual links"
                raise Rejected(reason, proven=False)

    def is_like(self, other: "Overlay") -> bool:
        """Whether it is made of the same links and nodes, in the same order, and so routes alike."""
        return (self._links, self._leaves) == (other._links, other._leaves) and list(self._graph) == list(other._graph)

    def next_links(self, node: str) -> dict[str, int]:
        """For every other node that can be reached, the first link of a shortest path to it."""
        paths = nx.single_source_shortest_path(self._graph, node)
        return {target: self._graph[node][path[1]]["index"] for target, path in paths.items() if target != node}

    def flood_links(self, node: str) -> list[int]:
        """The node's links in the spanning tree.

        A broadcast passes their meters in turn, and a drop ends it. The widest come first, so that a narrow link
        does not hold back a wide one.
        """
        return self._flood_links[node]


def _sharing_an_address(request: Request) -> set[str]:
    """The nodes with a host that has a single address under `also` which a host of another node has too."""
    sharers = defaultdict[Prefix, set[str]](set)
    for name, node in request.nodes.items():
        for prefix in (prefix for host in node.hosts for prefix in host.also if prefix.num_addresses == 1):
            sharers[prefix].add(name)
    return {name for names in sharers.values() if len(names) > 1 for name in names}
