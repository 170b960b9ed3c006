"""What a commodity costs between two switches, at least."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from secvne_ctl.embedding.search.graph import Distances
from secvne_ctl.embedding.search.problem import Commodity, Problem

_OWN_DISTANCES = 600_000
"""Each bandwidth gets distances of its own while they have no more entries than this, all together."""


@dataclass(frozen=True)
class Metric:
    distances: Distances
    scale: float
    delays: Distances | None
    """The least between two switches, if the commodity has a `max_delay`."""


Metrics = dict[Commodity, Metric]


def lower_bounds(problem: Problem) -> Metrics:
    """No flow is cheaper than the shortest path, on all edges that could carry even a share of it.

    Split flow pays a weighted average of its paths' prices, and for at least the hops of its longest path.
    """
    if len(problem.commodities) * problem.graph.size**2 <= _OWN_DISTANCES:
        return _grouped(problem, lambda commodity: (commodity.bw, commodity.allowed))
    return _grouped(problem, lambda _: None)


def rough_bounds(problem: Problem) -> Metrics:
    """The same with fewer distances to work out. Where edges are too narrow for some, the wider half has its own."""
    widths = sorted(commodity.bw for commodity in problem.commodities) or [0]
    middle = max(widths[len(widths) // 2], problem.room.min(initial=np.inf))
    return _grouped(problem, lambda commodity: commodity.bw >= middle)


def _grouped(problem: Problem, key: Callable[[Commodity], object]) -> Metrics:
    groups = defaultdict(list)
    for commodity in (commodity for commodity in problem.commodities if not commodity.held):
        groups[commodity.demands, commodity.bw > 0, key(commodity)].append(commodity)
    return {commodity: metric for group in groups.values() for commodity, metric in _shared(problem, group).items()}


def _shared(problem: Problem, group: list[Commodity]) -> Metrics:
    """The distances of the widest commodity, on the edges of any. The others pay a part of them, never too much."""
    graph, bw = problem.graph, max(commodity.bw for commodity in group)
    weights = bw * graph.unit + graph.hop
    allowed = reduce(np.logical_or, (edges.mask for edges in {commodity.allowed for commodity in group}))
    distances = Distances(graph, np.where(allowed, weights, np.inf))
    delays = Distances(graph, np.where(allowed, graph.delay, np.inf)) if group[0].max_delay < np.inf else None
    widest = graph.unit.max(initial=0)
    # On no edge does a commodity cost less than this share of what the widest does.
    shares = ((c.bw * widest + graph.hop) / (bw * widest + graph.hop) if c.bw < bw and widest else 1 for c in group)
    return {commodity: Metric(distances, share, delays) for commodity, share in zip(group, shares, strict=True)}
