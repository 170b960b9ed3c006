"""The substrate as arrays, and shortest distances on it."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from secvne_ctl.model import Substrate
from secvne_ctl.model.amounts import from_units, to_units

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]

DENSE = 160
"""Up to this many switches, all distances are worked out at once."""
_TINY = 32
_KEPT_DISTANCES = 12_000_000


class Graph:
    def __init__(self, substrate: Substrate) -> None:
        self.names = list(substrate.nodes)
        self.size = len(self.names)
        self.index = {name: number for number, name in enumerate(self.names)}
        self.edge = {key: number for number, key in enumerate(substrate.links)}
        self.ends = [(self.index[a], self.index[b]) for a, b in substrate.links]

        weights, clouds = substrate.objective, {name: number for number, name in enumerate(substrate.clouds)}
        self.cloud: Ints = np.array([clouds[switch.cloud.name] for switch in substrate.nodes.values()])
        self.price: Floats = weights.cpu * np.array([switch.price for switch in substrate.nodes.values()])
        links = substrate.links.values()
        self.unit: Floats = from_units(1) * weights.bandwidth * np.array([k.weight * k.sec for k in links], float)
        self.units: list[float] = self.unit.tolist()
        self.room: Floats = _in_units([link.bw for link in links])
        self.delay: Floats = _in_units([link.delay for link in links])
        self.hop = weights.hops

        # Each edge as two arcs, in the order of their tails.
        ends = np.array(self.ends, np.intp).reshape(-1, 2)
        order = np.argsort(ends.T.ravel(), kind="stable")
        self.tails: Ints = ends.T.ravel()[order]
        self.heads = ends.T[::-1].ravel()[order].astype(np.int32)
        self.edges: Ints = np.tile(np.arange(len(ends)), 2)[order]
        self.starts = np.searchsorted(self.tails, np.arange(self.size + 1)).astype(np.int32)
        self.kept = 0
        """How many distances are being kept for this graph."""

    @cached_property
    def neighbours(self) -> list[list[tuple[int, int]]]:
        """For each switch, its neighbours with the edges to them."""
        arcs, starts = list(zip(self.heads.tolist(), self.edges.tolist(), strict=True)), self.starts.tolist()
        return [arcs[starts[switch] : starts[switch + 1]] for switch in range(self.size)]

    @cached_property
    def delays(self) -> list[float]:
        return self.delay.tolist()  # type: ignore[no-any-return]

    def arc(self, tail: int, head: int) -> int:
        return int(self.starts[tail] + np.flatnonzero(self.heads[self.starts[tail] : self.starts[tail + 1]] == head)[0])

    def cost(self, loads: Mapping[int, float]) -> float:
        return sum(abs(load) * self.units[edge] + self.hop for edge, load in loads.items())

    def total_at(self, per_edge: Floats) -> Floats:
        return np.bincount(self.tails, per_edge[self.edges], self.size).astype(float)

    def least_at(self, per_arc: Floats) -> Floats:
        least: Floats = np.minimum.reduceat(np.append(per_arc, np.inf), self.starts[:-1])
        least[self.starts[:-1] == self.starts[1:]] = np.inf
        return least


def _in_units(amounts: list[float]) -> Floats:
    return np.rint(np.array(amounts, float) * to_units(1))  # type: ignore[no-any-return]


class Distances:
    """Under one weight for each edge, which is infinite for an edge that is closed."""

    def __init__(self, graph: Graph, weights: Floats) -> None:
        self._graph = graph
        self.weights = weights
        self._arcs = weights[graph.edges]
        self._rows: dict[int, Floats] = {}

    @cached_property
    def _matrix(self) -> csr_array:
        return csr_array((self._arcs, self._graph.heads, self._graph.starts), shape=(self._graph.size,) * 2)

    @cached_property
    def _all(self) -> Floats:
        graph = self._graph
        if graph.size > _TINY:
            return dijkstra(self._matrix)  # type: ignore[no-any-return]
        # Floyd and Warshall's algorithm is over before SciPy has checked its arguments.
        found = np.full((graph.size, graph.size), np.inf)
        found[graph.tails, graph.heads] = self._arcs
        np.fill_diagonal(found, 0)
        for via in range(graph.size):
            np.minimum(found, found[:, via, None] + found[via], out=found)
        return found

    @cached_property
    def _to_others(self) -> Floats:
        apart = self._all.copy()
        np.fill_diagonal(apart, np.inf)
        return apart

    @cached_property
    def nearest(self) -> Floats:
        """From each switch to any other."""
        return self._graph.least_at(self._arcs)

    def rows(self, sources: Ints) -> Floats:
        if self._graph.size <= DENSE:
            return self._all[sources]
        wanted = sources.tolist()
        found = {source: self._rows[source] for source in wanted if source in self._rows}
        if missing := [source for source in dict.fromkeys(wanted) if source not in found]:
            found.update(zip(missing, dijkstra(self._matrix, indices=missing), strict=True))
            if self._graph.kept < _KEPT_DISTANCES:
                self._graph.kept += len(missing) * self._graph.size
                self._rows.update(found)
        return np.array([found[source] for source in wanted])

    def to(self, target: int) -> list[float]:
        return (self._all[target] if self._graph.size <= DENSE else self.rows(np.array([target]))[0]).tolist()  # type: ignore[no-any-return]

    def least_with(self, costs: Floats) -> Floats:
        """For each switch, no more than the least of the distance to another switch plus the cost there."""
        graph = self._graph
        if graph.size <= DENSE:
            return (self._to_others + costs).min(axis=1)  # type: ignore[no-any-return]
        # One search from an extra switch that reaches each at its cost. Then one forced hop, to be at another.
        arcs = np.concatenate([self._arcs, costs]), np.concatenate([graph.heads, np.arange(graph.size, dtype=np.int32)])
        starts = np.append(graph.starts, np.int32(len(arcs[0])))
        reach = dijkstra(csr_array((*arcs, starts), shape=(graph.size + 1,) * 2), indices=graph.size)
        return graph.least_at(self._arcs + reach[graph.heads])
