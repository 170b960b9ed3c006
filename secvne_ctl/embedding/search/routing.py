"""Routes all commodities of one placement."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count

import numpy as np

from secvne_ctl.embedding.search.flows import Closed, Flow, Flows
from secvne_ctl.embedding.search.metrics import Metrics
from secvne_ctl.embedding.search.problem import SLACK, Commodity, Problem
from secvne_ctl.model import Disjoint, Side

_OPEN = Closed()
_PASSES = 4


@dataclass(frozen=True)
class Solution:
    cost: float
    placement: Sequence[int]
    flows: Sequence[Flow]


def below(cost: float) -> float:
    """What counts as cheaper than a cost, rounding aside."""
    return cost - 1e-9 * max(1, cost) if cost < math.inf else cost


class Router:
    def __init__(self, problem: Problem, metrics: Metrics, deadline: float) -> None:
        self.problem = problem
        self.deadline = deadline
        self.flows = Flows(problem, metrics)
        self.held = {commodity: self.flows.held(commodity) for commodity in problem.commodities if commodity.held}
        self.cloud: list[int] = problem.graph.cloud.tolist()
        self._members: dict[int, frozenset[int]] = {}
        self._known: dict[tuple[Commodity, int, int, Closed, int], Flow | None] = {}

    def alone(self, commodity: Commodity, placement: Sequence[int], closed: Closed, effort: int) -> Flow | None:
        """As if the other commodities took no room."""
        if commodity.held:
            return None if closed.blocks(self.held[commodity]) else self.held[commodity]
        source, target = placement[commodity.source], placement[commodity.target]
        # What is best with everything open is best here too, if it passes.
        if closed is not _OPEN and (
            not (free := self.alone(commodity, placement, _OPEN, effort)) or not closed.blocks(free)
        ):
            return free
        if (key := (commodity, source, target, closed, effort)) not in self._known:
            self._known[key] = self.flows.find(commodity, (source, target), closed, self.flows.room, effort)
        return self._known[key]

    def members(self, cloud: int) -> frozenset[int]:
        if cloud not in self._members:
            self._members[cloud] = frozenset(np.flatnonzero(self.problem.graph.cloud == cloud).tolist())
        return self._members[cloud]


class Routing:
    """`best` is the cheapest solution found below the cutoff."""

    def __init__(self, router: Router, placement: Sequence[int], cutoff: float) -> None:
        self.best: Solution | None = None
        self.stuck: list[Commodity] = []
        """Those that found no way when routed in turn."""
        self._router = router
        self._problem = problem = router.problem
        self._placement = placement
        self._cutoff = cutoff
        self._nodes_cost = float(problem.costs[range(len(placement)), placement].sum())
        for working, backup in problem.twins:
            self._nodes_cost += problem.twin_costs(working, backup, np.array([placement[working]]))[
                0, placement[backup]
            ]

        self._shared_switches = {placement[copy] for copy in problem.single}
        self._shared_clouds = {router.cloud[placement[copy]] for copy in problem.confined}
        # Each side starts out barred from where the other's copies are.
        self._barred = {
            side.other: frozenset().union(*(self._fate(placement[twins[number]]) for twins in problem.twins))
            for number, side in enumerate(Side)
        }
        if any(placement[backup] in self._barred[Side.BACKUP] for _, backup in problem.twins):
            self._nodes_cost = math.inf

    def _fate(self, switch: int) -> frozenset[int]:
        """The switches that a side rules out for the other by touching this one."""
        if self._problem.disjoint is Disjoint.LINK or switch in self._shared_switches:
            return frozenset()
        cloud = self._router.cloud[switch]
        whole = self._problem.disjoint is Disjoint.CLOUD and cloud not in self._shared_clouds
        return self._router.members(cloud) if whole else frozenset([switch])

    def _offer(self, flows: Sequence[Flow]) -> None:
        if (cost := self._nodes_cost + sum(flow.cost for flow in flows)) < self._cutoff:
            self.best, self._cutoff = Solution(cost, self._placement, flows), below(cost)

    # Quickly

    def in_turn(self) -> None:
        """Each commodity takes what the wider ones have left. Those that find nothing go first in the next pass."""
        order = sorted(self._problem.commodities, key=lambda commodity: (not commodity.held, -commodity.bw))
        for _ in range(_PASSES if self._nodes_cost < self._cutoff else 0):
            flows = self._one_pass(order)
            self.stuck = [commodity for commodity in order if commodity not in flows]
            if not self.stuck:
                self._offer([flows[commodity] for commodity in self._problem.commodities])
            again = sorted(order, key=lambda commodity: (not commodity.held, commodity in flows))
            if again == order:
                return
            order = again

    def _one_pass(self, order: Sequence[Commodity]) -> dict[Commodity, Flow]:
        router, placement = self._router, self._placement
        room, flows = router.flows.room.copy(), {}
        edges: dict[Side, set[int]] = {side: set() for side in Side}
        switches = {side: set(self._barred[side]) for side in Side}
        for commodity in order:
            side = commodity.part.side
            closed = Closed(edges[side], switches[side] if commodity.protected else frozenset())
            if time.monotonic() > router.deadline:
                break
            flow = router.alone(commodity, placement, _OPEN, 0)
            if flow and (closed.blocks(flow) or any(abs(load) > room[e] + SLACK for e, load in flow.loads.items())):
                ends = placement[commodity.source], placement[commodity.target]
                flow = None if commodity.held else router.flows.find(commodity, ends, closed, room, 0)
            if flow:
                flows[commodity] = flow
                for edge, load in flow.loads.items():
                    room[edge] -= abs(load)
                edges[side.other].update(flow.loads)
                for switch in flow.switches if commodity.protected else ():
                    if switch not in switches[side.other]:
                        switches[side.other].update(self._fate(switch))
        return flows

    # Exactly

    def by_conflicts(self, effort: int, branches: int) -> float:
        """Returns what the placement costs at least, unless nothing below the cutoff is left to find: then infinity.

        Each commodity takes its own best flow. Where the two sides meet, one of them has to keep away, and so does one
        of the single paths that overload an edge: the search tries each. Split flows that overload an edge can share it
        in endless ways, so that case stays open.
        """
        commodities = self._problem.commodities
        closed = [Closed(switches=self._barred[c.part.side]) if c.protected else _OPEN for c in commodities]
        serial, floor = count(), math.inf
        heap: list[tuple[float, int, list[Closed], list[Flow], int]] = []

        def consider(closed: list[Closed], before: Sequence[Flow | None], spent: int) -> None:
            lower, flows = self._nodes_cost, []
            for commodity, shut, flow in zip(commodities, closed, before, strict=True):
                if lower >= self._cutoff:
                    return
                if not flow or shut.blocks(flow):
                    flow = self._router.alone(commodity, self._placement, shut, spent)
                if not flow:
                    return
                lower += flow.lower
                flows.append(flow)
            heappush(heap, (lower, -next(serial), closed, flows, spent))

        # Most branches fall to the cutoff on a rough bound, so the full effort waits until one does not.
        rough = min(effort, 1)
        consider(closed, [None] * len(closed), rough)
        while heap and heap[0][0] < self._cutoff and branches and time.monotonic() < self._router.deadline:
            branches -= 1
            lower, _, closed, flows, spent = heappop(heap)
            if ways_out := list(self._apart(closed, flows)) or self._unloaded(closed, flows):
                for each in ways_out:
                    consider(each, flows, rough)
                continue
            if ways_out is not None:
                self._offer(flows)
            settled = [flow if flow.lower >= flow.cost - SLACK else None for flow in flows]
            if spent < effort and not all(settled):
                consider(closed, settled, effort)
            else:
                floor = min(floor, lower)
        floor = min(floor, heap[0][0] if heap else math.inf)
        return floor if floor < self._cutoff else math.inf

    def _apart(self, closed: list[Closed], flows: list[Flow]) -> Iterator[list[Closed]]:
        """For the first place where the sides meet, what is closed if the one keeps away, and if the other does."""
        commodities = self._problem.commodities
        if not self._problem.twins:
            return
        edges: dict[Side, set[int]] = {side: set() for side in Side}
        switches: dict[Side, set[int]] = {side: set() for side in Side}
        for commodity, flow in zip(commodities, flows, strict=True):
            edges[commodity.part.side].update(flow.loads)
            switches[commodity.part.side].update(flow.switches if commodity.protected else ())
        fates = (self._fate(switch) for switch in sorted(switches[Side.WORKING]))
        no_switch = next((fate for fate in fates if not fate.isdisjoint(switches[Side.BACKUP])), frozenset())
        no_edge = frozenset(() if no_switch else sorted(edges[Side.WORKING] & edges[Side.BACKUP])[:1])
        for side in Side if no_switch or no_edge else ():
            yield [
                Closed(shut.edges | no_edge, shut.switches | no_switch if commodity.protected else shut.switches)
                if commodity.part.side is side
                else shut
                for commodity, shut in zip(commodities, closed, strict=True)
            ]

    def _unloaded(self, closed: list[Closed], flows: list[Flow]) -> list[list[Closed]] | None:
        """The same for an overloaded edge. Empty if there is none, and None if split flows overload them all."""
        users = defaultdict(list)
        for number, flow in enumerate(flows):
            for edge in (edge for edge, load in flow.loads.items() if load):
                users[edge].append(number)
        ways_out: list[list[Closed]] | None = []
        for edge, numbers in users.items():
            if numbers[1:] and sum(abs(flows[n].loads[edge]) for n in numbers) > self._router.flows.room[edge] + SLACK:
                if not any(self._problem.commodities[number].split for number in numbers):
                    return [
                        [*closed[:n], Closed(closed[n].edges | {edge}, closed[n].switches), *closed[n + 1 :]]
                        for n in numbers
                    ]
                ways_out = None
        return ways_out
