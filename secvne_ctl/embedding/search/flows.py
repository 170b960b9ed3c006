"""The cheapest flow of one commodity between two switches."""

import math
from collections.abc import Sequence
from collections.abc import Set as AbstractSet
from dataclasses import dataclass, replace
from functools import cached_property
from heapq import heappop, heappush

from secvne_ctl.embedding.outcomes import below
from secvne_ctl.embedding.search.budget import Budget
from secvne_ctl.embedding.search.graph import Graph
from secvne_ctl.embedding.search.metrics import Metrics
from secvne_ctl.embedding.search.problem import Commodity, Problem
from secvne_ctl.embedding.search.splitting import Loads, Splitting
from secvne_ctl.model.amounts import to_units

_Step = tuple[int, int, int]
"""From a switch, to a switch, by an edge."""


@dataclass(frozen=True)
class Flow:
    cost: float
    lower: float
    """No flow under the same conditions costs less."""
    loads: Loads
    """A best-effort path has 0 on each."""
    switches: frozenset[int]
    path: tuple[int, ...] | None = None
    """If it is not split."""
    splitting: Splitting | None = None
    """The search for a cheaper one, while that can go on."""
    own_lower: float = 0


@dataclass(frozen=True)
class Closed:
    edges: AbstractSet[int] = frozenset()
    switches: AbstractSet[int] = frozenset()
    caps: frozenset[tuple[int, float]] = frozenset()
    """Edges that are closed in part, with the most that each may carry."""

    def blocks(self, flow: Flow) -> bool:
        if self.caps and any(abs(flow.loads.get(edge, 0)) > most for edge, most in self.caps):
            return True
        return not (self.edges.isdisjoint(flow.loads) and self.switches.isdisjoint(flow.switches))


class Flows:
    """The metrics steer the search for a path, which is the shortest if they are lower bounds."""

    def __init__(self, problem: Problem, metrics: Metrics, budget: Budget) -> None:
        self._graph = problem.graph
        self._budget = budget
        self._metrics = metrics
        self._unit = problem.graph.units
        self._hop = problem.graph.hop
        self.room: list[float] = problem.room.tolist()

    def find(
        self, commodity: Commodity, ends: tuple[int, int], closed: Closed, room: Sequence[float], bounded: bool
    ) -> Flow | None:
        """A good flow, soon. Only if it is `bounded` is its `lower` true."""
        self._budget.used += 1
        if closed.caps:
            room = list(room)
            for edge, most in closed.caps:
                room[edge] = min(room[edge], most)
        search = _Search(self, commodity, ends, closed)
        if commodity.max_delay < math.inf:
            return search.as_flow(search.timely_path(room, commodity.max_delay))
        if not commodity.split:
            return search.as_flow(search.path(room, commodity.bw))
        if not (steps := search.path(room, 1)):
            return None
        if all(room[edge] >= commodity.bw for _, _, edge in steps):
            return search.as_flow(steps)
        self._budget.used += 4
        whole = search.as_flow(search.path(room, commodity.bw))
        if not bounded and (quick := [flow for flow in (whole, search.greedy(room, steps)) if flow]):
            return min(quick, key=lambda flow: flow.cost)
        splitting = search.splitting(room, whole, bounded)
        return self._so_far(splitting, 0) if splitting.best else None

    def improved(self, flow: Flow) -> Flow:
        """With its cost and its `lower` closer together. It may be another flow."""
        if not (splitting := flow.splitting):
            return flow
        if (splitting.cost, splitting.lower) == (flow.cost, flow.own_lower):
            splitting.advance(branches := min(2 + splitting.branches // 4, 50))
            self._budget.used += branches
        return self._so_far(splitting, flow.lower)

    def _so_far(self, splitting: Splitting, lower: float) -> Flow:
        assert splitting.best
        lower = max(lower, splitting.lower)
        more = splitting if lower < below(splitting.cost) else None
        return replace(of_loads(self._graph, splitting.best), lower=lower, splitting=more, own_lower=splitting.lower)


class _Search:
    def __init__(self, flows: Flows, commodity: Commodity, ends: tuple[int, int], closed: Closed) -> None:
        self._graph, self._unit, self._hop = flows._graph, flows._unit, flows._hop
        self._metric = flows._metrics[commodity]
        self._bw, self._allowed = commodity.bw, commodity.allowed.listed
        self._source, self._target = ends
        self._closed = closed

    @cached_property
    def _to_go(self) -> list[float]:
        return self._metric.distances.to(self._target)

    def path(self, room: Sequence[float], least: float) -> list[_Step]:
        """A*, on the edges that have at least this much room. Empty if there is no path."""
        neighbours, allowed, unit, bw, hop = self._graph.neighbours, self._allowed, self._unit, self._bw, self._hop
        no_edge, no_switch, to_go, scale = self._closed.edges, self._closed.switches, self._to_go, self._metric.scale
        best, came, heap = {self._source: 0.0}, dict[int, _Step](), [(0.0, -0.0, self._source)]
        while heap:
            _, behind, here = heappop(heap)
            if here == self._target:
                return self._steps(came)
            if -behind > best[here]:
                continue
            for there, edge in neighbours[here]:
                if allowed[edge] and room[edge] >= least and edge not in no_edge and there not in no_switch:
                    so_far = bw * unit[edge] + hop - behind
                    if so_far < best.get(there, math.inf):
                        best[there], came[there] = so_far, (here, there, edge)
                        heappush(heap, (so_far + scale * to_go[there], -so_far, there))
        return []

    def timely_path(self, room: Sequence[float], max_delay: float) -> list[_Step]:
        """A* that comes back to a switch whenever a dearer way to it is faster. Empty if no path is fast enough."""
        assert self._metric.delays
        delays, closed = self._graph.delays, self._closed
        delay_to_go, fastest = self._metric.delays.to(self._target), dict[int, float]()
        heap: list[tuple[float, float, float, int, list[_Step]]] = [(0.0, 0.0, 0.0, self._source, [])]
        while heap:
            _, delay, cost, here, steps = heappop(heap)
            if here == self._target:
                return steps
            if delay >= fastest.get(here, math.inf):
                continue
            fastest[here] = delay
            for there, edge in self._graph.neighbours[here]:
                later, dearer = delay + delays[edge], cost + self._bw * self._unit[edge] + self._hop
                is_open = self._allowed[edge] and edge not in closed.edges and there not in closed.switches
                if is_open and room[edge] >= self._bw and later + delay_to_go[there] <= max_delay:
                    estimate = dearer + self._metric.scale * self._to_go[there]
                    heappush(heap, (estimate, later, dearer, there, [*steps, (here, there, edge)]))
        return []

    def greedy(self, room: Sequence[float], steps: list[_Step]) -> Flow | None:
        """Fills one shortest path after another."""
        left, room, loads = self._bw, list(room), dict[int, float]()
        while steps:
            left -= (amount := min(left, *(room[edge] for _, _, edge in steps)))
            self._push(loads, steps, amount)
            if not left:
                return of_loads(self._graph, loads)
            for _, _, edge in steps:
                room[edge] -= amount
            steps = self.path(room, 1)
        return None

    def splitting(self, room: Sequence[float], whole: Flow | None, bounded: bool) -> Splitting:
        shut = {edge for switch in self._closed.switches for _, edge in self._graph.neighbours[switch]}
        shut.update(self._closed.edges)
        usable = {e: left for e, left in enumerate(room) if left > 0 and self._allowed[e] and e not in shut}
        to_go = [cost * self._metric.scale / self._bw if bounded else 0 for cost in self._to_go]
        return Splitting(
            self._graph, self._bw, (self._source, self._target), usable, to_go, whole.loads if whole else None
        )

    def _steps(self, came: dict[int, _Step]) -> list[_Step]:
        steps = [came[self._target]]
        while steps[-1][0] != self._source:
            steps.append(came[steps[-1][0]])
        return steps[::-1]

    def _push(self, loads: dict[int, float], steps: list[_Step], amount: float) -> None:
        for here, _, edge in steps:
            loads[edge] = loads.get(edge, 0) + (amount if self._graph.ends[edge][0] == here else -amount)

    def as_flow(self, steps: list[_Step]) -> Flow | None:
        if not steps:
            return None
        loads: dict[int, float] = {}
        self._push(loads, steps, self._bw)
        cost, path = self._graph.cost(loads), (self._source, *(there for _, there, _ in steps))
        return Flow(cost, cost, loads, frozenset(path), path)


def held_flow(graph: Graph, commodity: Commodity) -> Flow:
    """Of paths that must stay."""
    loads = {graph.edge[key]: 0.0 for path in commodity.held for key in path.hops}  # the room is without them
    cost = sum(to_units(path.bw) * graph.units[graph.edge[key]] for path in commodity.held for key in path.hops)
    cost += graph.hop * len(loads)
    return Flow(cost, cost, loads, frozenset(switch for edge in loads for switch in graph.ends[edge]))


def of_loads(graph: Graph, loads: Loads) -> Flow:
    cost = graph.cost(loads := {edge: load for edge, load in loads.items() if load})
    return Flow(cost, cost, loads, frozenset(switch for edge in loads for switch in graph.ends[edge]))
