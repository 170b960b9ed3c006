"""Routing inside a virtual network: which virtual link a frame takes next."""

import math

import networkx as nx

from secvne_ctl.dataplane.pipeline import FLOOD_TABLES
from secvne_ctl.model import Rejected, Request


class Overlay:
    """Links are known by their index in the request. Where there is a choice, the more secure, then wider, wins."""

    def __init__(self, request: Request) -> None:
        self._links = request.links
        best_first = sorted(enumerate(request.links), key=lambda item: (-(item[1].sec or 0), -item[1].bw))
        self._graph: nx.Graph[str] = nx.Graph()
        self._graph.add_nodes_from(request.nodes)
        for rank, (index, link) in enumerate(best_first):
            self._graph.add_edge(*link.between, index=index, rank=rank)
        self._flood_links: dict[str, list[int]] = {}
        for node, edges in nx.minimum_spanning_tree(self._graph, weight="rank").adjacency():
            links = (edge["index"] for edge in edges.values())
            self._flood_links[node] = sorted(links, key=lambda index: (-(self._links[index].bw or math.inf), index))
            if len(edges) > len(FLOOD_TABLES):
                reason = f"node {node}: a switch can copy a broadcast to at most {len(FLOOD_TABLES)} virtual links"
                raise Rejected(reason, proven=False)

    def is_like(self, other: "Overlay") -> bool:
        """Whether it is made of the same links and nodes, in the same order, and so routes alike."""
        return self._links == other._links and list(self._graph) == list(other._graph)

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
