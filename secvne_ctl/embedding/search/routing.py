"""Routes all commodities of one placement."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from heapq import heappop, heappush
from itertools import count

import numpy as np

from secvne_ctl.embedding.outcomes import below
from secvne_ctl.embedding.search.budget import Budget
from secvne_ctl.embedding.search.conflicts import apart, off_detours, unloaded
from secvne_ctl.embedding.search.flows import Closed, Flow, Flows, held_flow
from secvne_ctl.embedding.search.metrics import Metrics
from secvne_ctl.embedding.search.problem import Commodity, Problem
from secvne_ctl.model import DETOUR, ROLES, Disjoint, Role, Side

_OPEN = Closed()
_PASSES = 4
_MOST_SHARINGS = 24
"""Cases for split flows that compete for edges. Where these do not settle it, a linear program does far better."""


@dataclass(frozen=True)
class Solution:
    cost: float
    placement: Sequence[int]
    flows: Sequence[Flow]


class Router:
    def __init__(self, problem: Problem, metrics: Metrics, budget: Budget) -> None:
        self.problem = problem
        self.budget = budget
        self.flows = Flows(problem, metrics, budget)
        self.held = {c: held_flow(problem.graph, c) for c in problem.commodities if c.held}
        self.cloud: list[int] = problem.graph.cloud.tolist()
        pairs = [(problem.commodities[a], problem.commodities[b]) for a, b in problem.detours]
        self.mates = dict(pairs) | {detour: working for working, detour in pairs}
        self._members: dict[int, frozenset[int]] = {}
        self._known: dict[tuple[Commodity, int, int, Closed, bool], Flow | None] = {}

    def alone(self, commodity: Commodity, placement: Sequence[int], closed: Closed, bounded: bool) -> Flow | None:
        """As if the other commodities took no room."""
        if commodity.held:
            return None if closed.blocks(self.held[commodity]) else self.held[commodity]
        source, target = placement[commodity.source], placement[commodity.target]
        # What is best with everything open is best here too, if it passes.
        if closed is not _OPEN:
            free = self.alone(commodity, placement, _OPEN, bounded)
            if not free or not (closed.blocks(free) or free.splitting):
                return free
        if (key := (commodity, source, target, closed, bounded)) not in self._known:
            self._known[key] = self.flows.find(commodity, (source, target), closed, self.flows.room, bounded)
        return self._known[key]

    def members(self, cloud: int) -> frozenset[int]:
        if cloud not in self._members:
            self._members[cloud] = frozenset(np.flatnonzero(self.problem.graph.cloud == cloud).tolist())
        return self._members[cloud]


class Routing:
    """`best` is the cheapest solution found below the cutoff."""

    def __init__(self, router: Router, placement: list[int], cutoff: float) -> None:
        self.best: Solution | None = None
        self.steps = 0.0
        self._router = router
        self._problem = problem = router.problem
        self.placement = placement
        self.cutoff = cutoff
        self._cases: list[tuple[float, int, list[Closed], list[Flow]]] | None = None
        self._serial = count()
        self._sharings = 0
        self._nodes_cost = float(problem.costs[range(len(placement)), placement].sum())
        for working, backup in problem.twins:
            self._nodes_cost += problem.twin_costs(working, backup, np.array([placement[working]]))[
                0, placement[backup]
            ]

        self._shared_switches = {placement[copy] for copy in problem.single}
        self._shared_clouds = {router.cloud[placement[copy]] for copy in problem.confined}
        # Each side starts out barred from where the other's copies are.
        self._barred: dict[Role, frozenset[int]] = {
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
        if (cost := self._nodes_cost + sum(flow.cost for flow in flows)) < self.cutoff:
            self.best, self.cutoff = Solution(cost, self.placement, flows), below(cost)

    # Quickly

    def in_turn(self) -> None:
        """Each commodity takes what the wider ones have left. Those that find nothing go first in the next pass."""
        order = sorted(self._problem.commodities, key=lambda commodity: (not commodity.held, -commodity.bw))
        for _ in range(_PASSES if self._nodes_cost < self.cutoff else 0):
            flows = self._one_pass(order)
            if len(flows) == len(order):
                self._offer([flows[commodity] for commodity in self._problem.commodities])
            again = sorted(order, key=lambda commodity: (not commodity.held, commodity in flows))
            if again == order:
                return
            order = again

    def _one_pass(self, order: Sequence[Commodity]) -> dict[Commodity, Flow]:
        router, placement = self._router, self.placement
        room, flows = router.flows.room.copy(), dict[Commodity, Flow]()
        edges: dict[Role, set[int]] = {role: set() for role in ROLES}
        switches: dict[Role, set[int]] = {side: set(self._barred[side]) for side in Side}
        for commodity in order:
            side = commodity.part.side
            closed = Closed(edges[side], switches[side] if commodity.protected else frozenset())
            ends = placement[commodity.source], placement[commodity.target]
            if commodity in router.mates and (mate := flows.get(router.mates[commodity])):
                closed = Closed({*closed.edges, *mate.loads}, {*closed.switches, *mate.switches.difference(ends)})
            if router.budget.is_spent:
                break
            flow = router.alone(commodity, placement, _OPEN, bounded=False)
            if flow and (closed.blocks(flow) or any(abs(load) > room[e] for e, load in flow.loads.items())):
                flow = None if commodity.held else router.flows.find(commodity, ends, closed, room, bounded=False)
            if flow:
                flows[commodity] = flow
                for edge, load in flow.loads.items():
                    room[edge] -= abs(load)
                if side is DETOUR:
                    continue
                edges[side.other].update(flow.loads)
                for switch in flow.switches if commodity.protected else ():
                    if switch not in switches[side.other]:
                        switches[side.other].update(self._fate(switch))
        return flows

    # Exactly

    @property
    def lower(self) -> float:
        """What the placement costs at least, or infinity if nothing below the cutoff is left to find."""
        least = self._nodes_cost if self._cases is None else self._cases[0][0] if self._cases else math.inf
        return least if least < self.cutoff else math.inf

    def by_conflicts(self, steps: float) -> None:
        """Each commodity takes its own best flow. Where those conflict, each way out is a case, the cheapest first.

        It goes on from where it was, for about this many steps.
        """
        router, commodities = self._router, self._problem.commodities
        if self._cases is None:
            self._cases = []
            closed = [Closed(switches=self._barred[c.part.side]) if c.protected else _OPEN for c in commodities]
            self._consider(closed, [None] * len(closed))
        until = self.steps + steps
        while self.lower < math.inf and self.steps < until and not router.budget.is_spent:
            _, _, closed, flows = case = heappop(self._cases)
            before = router.budget.used
            router.budget.used += 1
            ways_out = list(apart(commodities, closed, flows, self._fate) if self._problem.twins else ())
            ways_out = ways_out or list(off_detours(self._problem, self.placement, closed, flows))
            if not ways_out and (ways_out := list(unloaded(commodities, closed, flows, router.flows.room))):
                self._sharings += len(ways_out) * any(commodity.split for commodity in commodities)
            if self._sharings > _MOST_SHARINGS:
                heappush(self._cases, case)
                self.steps = math.inf
                return
            for each in ways_out:
                self._consider(each, flows)
            if not ways_out:
                self._offer(flows)
                # Most cases fall to the cutoff on a rough bound, so split flows are improved only where one does not.
                if any(flow.splitting for flow in flows):
                    self._consider(closed, list(map(router.flows.improved, flows)))
            self.steps += router.budget.used - before

    def _consider(self, closed: list[Closed], before: Sequence[Flow | None]) -> None:
        assert self._cases is not None
        flows, lower = [], self._nodes_cost + sum(flow.lower for flow in before if flow)
        for commodity, shut, flow in zip(self._problem.commodities, closed, before, strict=True):
            if lower >= self.cutoff:
                return
            if not flow or shut.blocks(flow):
                known = flow.lower if flow else 0
                if not (flow := self._router.alone(commodity, self.placement, shut, bounded=True)):
                    return
                flow = flow if flow.lower >= known else replace(flow, lower=known)
                lower += flow.lower - known
            flows.append(flow)
        heappush(self._cases, (lower, -next(self._serial), closed, flows))
