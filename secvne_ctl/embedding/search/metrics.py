"""What a commodity costs between two switches: at least, or most likely."""

from collections import defaultdict
from dataclasses import dataclass
from functools import reduce

import numpy as np

from secvne_ctl.embedding.search.graph import Distances
from secvne_ctl.embedding.search.problem import Commodity, Problem

_OWN_DISTANCES = 40_000
"""Each bandwidth gets distances of its own while they have no more entries than this, all together."""
_NARROW = 2.0
"""How much dearer an edge is taken to be if it cannot carry the whole commodity."""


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
    few = len(problem.commodities) * problem.graph.size**2 <= _OWN_DISTANCES
    groups = defaultdict(list)
    for commodity in _free(problem):
        groups[commodity.demands, (commodity.bw, commodity.allowed) if few else commodity.bw > 0].append(commodity)
    metrics: Metrics = {}
    for group in groups.values():
        metrics |= _shared(problem, group, narrow=1)
    return metrics


def estimates(problem: Problem) -> Metrics:
    """They count in the room that is left. The wider and the narrower half of the commodities each share distances."""
    free = _free(problem)
    middle = sorted(commodity.bw for commodity in free)[len(free) // 2] if free else 0
    fullest = problem.room.min(initial=np.inf)
    groups = defaultdict(list)
    for commodity in free:
        groups[commodity.demands, commodity.bw > 0, commodity.bw >= max(middle, fullest)].append(commodity)
    metrics: Metrics = {}
    for group in groups.values():
        metrics |= _shared(problem, group, _NARROW)
    return metrics


def _free(problem: Problem) -> list[Commodity]:
    return [commodity for commodity in problem.commodities if not commodity.held]


def _shared(problem: Problem, group: list[Commodity], narrow: float) -> Metrics:
    """The distances of the widest commodity, on the edges of any. The others pay a part of them, never too much."""
    graph, bw = problem.graph, max(commodity.bw for commodity in group)
    weights = (bw * graph.unit + graph.hop) * np.where(problem.room < bw, narrow, 1)
    allowed = reduce(np.logical_or, (edges.mask for edges in {commodity.allowed for commodity in group}))
    distances = Distances(graph, np.where(allowed, weights, np.inf))
    delays = Distances(graph, np.where(allowed, graph.delay, np.inf)) if group[0].max_delay < np.inf else None
    widest = graph.unit.max(initial=0)
    # On no edge does a commodity cost less than this share of what the widest does.
    shares = ((c.bw * widest + graph.hop) / (bw * widest + graph.hop) if c.bw < bw and widest else 1 for c in group)
    return {commodity: Metric(distances, share, delays) for commodity, share in zip(group, shares, strict=True)}
