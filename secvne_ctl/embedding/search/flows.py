"""The cheapest flow of one commodity between two switches."""

import math
from collections.abc import Collection, Sequence
from collections.abc import Set as AbstractSet
from dataclasses import dataclass, replace
from functools import cached_property
from heapq import heappop, heappush
from itertools import count

from secvne_ctl.embedding.search.metrics import Metrics
from secvne_ctl.embedding.search.problem import SLACK, Commodity, Problem

_Step = tuple[int, int, int]
"""From a switch, to a switch, by an edge."""


@dataclass(frozen=True)
class Flow:
    cost: float
    lower: float
    """No flow under the same conditions costs less."""
    loads: dict[int, float]
    """By edge; negative against the order of its ends. A best-effort path has 0 on each."""
    switches: frozenset[int]
    path: tuple[int, ...] | None = None
    """If it is not split."""


@dataclass(frozen=True)
class Closed:
    edges: AbstractSet[int] = frozenset()
    switches: AbstractSet[int] = frozenset()

    def blocks(self, flow: Flow) -> bool:
        return not (self.edges.isdisjoint(flow.loads) and self.switches.isdisjoint(flow.switches))


class Flows:
    """The metrics steer the search for a path, which is the shortest if they are lower bounds."""

    def __init__(self, problem: Problem, metrics: Metrics) -> None:
        self._graph = problem.graph
        self._metrics = metrics
        self._unit: list[float] = problem.graph.unit.tolist()
        self._hop = problem.graph.hop
        self.room: list[float] = problem.room.tolist()

    def held(self, commodity: Commodity) -> Flow:
        graph = self._graph
        loads = {graph.edge[key]: 0.0 for path in commodity.held for key in path.hops}  # the room is without them
        cost = sum(path.bw * self._unit[graph.edge[key]] for path in commodity.held for key in path.hops)
        cost += self._hop * len(loads)
        return Flow(cost, cost, loads, frozenset(switch for edge in loads for switch in graph.ends[edge]))

    def find(
        self, commodity: Commodity, ends: tuple[int, int], closed: Closed, room: Sequence[float], effort: int
    ) -> Flow | None:
        """With no `effort`, a good flow soon. With some, a true `lower`, which meets the cost if it suffices."""
        search = _Search(self, commodity, ends, closed)
        if not commodity.split:
            return search.as_flow(search.path(room, commodity.bw - SLACK))
        if not (steps := search.path(room, SLACK)):
            return None
        if all(room[edge] >= commodity.bw - SLACK for _, _, edge in steps):
            return search.as_flow(steps)
        whole = search.as_flow(search.path(room, commodity.bw - SLACK))
        if not effort and (quick := [flow for flow in (whole, search.greedy(room, steps)) if flow]):
            return min(quick, key=lambda flow: flow.cost)
        return search.branch(room, whole, max(effort, 1))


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

    def greedy(self, room: Sequence[float], steps: list[_Step]) -> Flow | None:
        """Fills one shortest path after another."""
        left, room, loads = self._bw, list(room), dict[int, float]()
        while steps:
            left -= (amount := min(left, *(room[edge] for _, _, edge in steps)))
            self._push(loads, steps, amount)
            if left <= SLACK:
                return self._of_loads(loads)
            for _, _, edge in steps:
                room[edge] -= amount
            steps = self.path(room, SLACK)
        return None

    def branch(self, room: Sequence[float], best: Flow | None, effort: int) -> Flow | None:
        """An edge costs a whole hop however little it carries. So: either it is paid for in full, or it is not used."""
        serial = count()
        heap: list[tuple[float, int, frozenset[int], frozenset[int]]] = [(0.0, 0, frozenset(), frozenset())]
        while heap and effort and heap[0][0] < (best.cost - SLACK if best else math.inf):
            effort -= 1
            _, _, paid, unused = heappop(heap)
            if (loads := self._least_cost_flow(room, paid, unused)) is None:
                continue
            flow = self._of_loads(loads)
            best = flow if best is None or flow.cost < best.cost else best
            shares = {e: abs(load) / min(self._bw, room[e]) for e, load in flow.loads.items() if e not in paid}
            lower = flow.cost + self._hop * (len(paid) + sum(shares.values()) - len(flow.loads))
            if lower < best.cost - SLACK:
                edge = min(shares, key=shares.__getitem__)
                heappush(heap, (lower, next(serial), paid | {edge}, unused))
                heappush(heap, (lower, next(serial), paid, unused | {edge}))
        return best and replace(best, lower=min(best.cost, heap[0][0] if heap else math.inf))

    def _least_cost_flow(
        self, room: Sequence[float], paid: Collection[int], unused: Collection[int]
    ) -> dict[int, float] | None:
        """By successive shortest paths. An edge that is not `paid` spreads its hop over the most that it can carry."""
        neighbours, allowed, unit, bw, hop = self._graph.neighbours, self._allowed, self._unit, self._bw, self._hop
        no_edge, no_switch, ends = {*self._closed.edges, *unused}, self._closed.switches, self._graph.ends
        loads: dict[int, float] = {}
        potential: dict[int, float] = {}
        left = bw
        while left > SLACK:
            best, came, heap = {self._source: 0.0}, dict[int, _Step](), [(0.0, self._source)]
            settled: dict[int, float] = {}
            free: dict[int, float] = {}
            while heap and self._target not in settled:
                distance, here = heappop(heap)
                if here in settled:
                    continue
                settled[here] = distance
                distance += potential.get(here, 0)
                for there, edge in neighbours[here]:
                    if (
                        there in settled
                        or not allowed[edge]
                        or room[edge] <= SLACK
                        or edge in no_edge
                        or there in no_switch
                    ):
                        continue
                    price = unit[edge] if edge in paid else unit[edge] + hop / min(bw, room[edge])
                    load = loads.get(edge, 0) if ends[edge][0] == here else -loads.get(edge, 0)
                    price, more = (-price, -load) if load < -SLACK else (price, room[edge] - load)
                    if more > SLACK and (further := distance + price - potential.get(there, 0)) < best.get(
                        there, math.inf
                    ):
                        best[there], came[there], free[there] = further, (here, there, edge), more
                        heappush(heap, (further, there))
            if self._target not in settled:
                return None
            for switch, distance in settled.items():
                potential[switch] = potential.get(switch, 0) + distance - settled[self._target]
            steps = self._steps(came)
            left -= (amount := min(left, *(free[there] for _, there, _ in steps)))
            self._push(loads, steps, amount)
        return loads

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
        cost = sum(self._bw * self._unit[edge] + self._hop for edge in loads)
        path = (self._source, *(there for _, there, _ in steps))
        return Flow(cost, cost, loads, frozenset(path), path)

    def _of_loads(self, loads: dict[int, float]) -> Flow:
        loads = {edge: load for edge, load in loads.items() if abs(load) > SLACK}
        cost = sum(abs(load) * self._unit[edge] + self._hop for edge, load in loads.items())
        return Flow(cost, cost, loads, frozenset(switch for edge in loads for switch in self._graph.ends[edge]))
