"""The cheapest split flow of one commodity, by branch and bound.

An edge costs a whole hop however little it carries. The bound spreads that hop over the most that the edge could
carry, which makes it a least-cost flow. For an edge that this flow uses in part, either the hop is paid in full or the
edge is not used. Each case mends the flow of the one before, along shortest paths.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from heapq import heappop, heappush
from itertools import count

from secvne_ctl.embedding.outcomes import below
from secvne_ctl.embedding.search.graph import Graph

Loads = dict[int, float]
"""By edge; negative against the order of its ends."""


@dataclass(slots=True)
class _Case:
    loads: Loads
    potentials: list[float]
    prices: dict[int, float]
    """Of the edges that are decided: without the hop if it is paid, and infinite if the edge is not used."""
    paid: int = 0


class Splitting:
    """It goes as far as it is asked to. `best` is None if there is no flow at all."""

    def __init__(
        self,
        graph: Graph,
        bw: float,
        ends: tuple[int, int],
        room: Mapping[int, float],
        to_go: Sequence[float],
        best: Loads | None,
    ) -> None:
        """`to_go` steers the search: from each switch, no more than what one Mbit/s costs to the target."""
        self._graph = graph
        self._unit = graph.units
        self._most = {edge: min(bw, left) for edge, left in room.items()}
        self._prices = {edge: self._unit[edge] + graph.hop / most for edge, most in self._most.items()}
        self._arcs: dict[int, Sequence[tuple[int, int, int, float, float]]] = {}
        self._serial = count()
        self._open: list[tuple[float, int, int, _Case]] = []
        self.best, self.cost = best, graph.cost(best) if best else math.inf
        self.branches = 0
        self._consider(_Case({}, [-cost for cost in to_go], {}), *ends, bw)

    @property
    def lower(self) -> float:
        return min(self.cost, self._open[0][0]) if self._open else self.cost

    def advance(self, branches: int) -> None:
        while branches and self.lower < below(self.cost):
            branches -= 1
            self.branches += 1
            *_, edge, case = heappop(self._open)
            load, most = case.loads[edge], self._most[edge]
            tail, head = self._graph.ends[edge][:: 1 if load > 0 else -1]
            # Once paid for, it is the cheapest way. So it is filled, and the surplus flows back where that saves most.
            full, cheap = case.loads | {edge: math.copysign(most, load)}, case.prices | {edge: self._unit[edge]}
            self._consider(_Case(full, case.potentials.copy(), cheap, case.paid + 1), head, tail, most - abs(load))
            self._consider(
                replace(case, loads=case.loads | {edge: 0}, prices=case.prices | {edge: math.inf}),
                tail,
                head,
                abs(load),
            )

    def _consider(self, case: _Case, source: int, target: int, amount: float) -> None:
        while amount > 0:
            if not (sent := self._send(case, source, target, amount)):
                return
            amount -= sent
        loads = case.loads = {edge: load for edge, load in case.loads.items() if load}
        if (cost := self._graph.cost(loads)) < self.cost:
            self.best, self.cost = loads, cost
        shares = {edge: abs(load) / self._most[edge] for edge, load in loads.items() if edge not in case.prices}
        lower = cost + self._graph.hop * (case.paid + sum(shares.values()) - len(loads))
        if lower < below(self.cost):
            edge = min(shares, key=shares.__getitem__)
            heappush(self._open, (lower, next(self._serial), edge, case))

    def _send(self, case: _Case, source: int, target: int, amount: float) -> float:
        """As much of the amount as fits on the shortest path. The potentials keep each step from being negative."""
        loads, potentials, decided = case.loads, case.potentials, case.prices
        best, heap = {source: 0.0}, [(0.0, source)]
        came: dict[int, tuple[int, int, int, float]] = {}
        settled: dict[int, float] = {}
        while heap:
            distance, here = heappop(heap)
            if here in settled:
                continue
            settled[here] = distance
            if here == target:
                break
            distance += potentials[here]
            for there, edge, sign, price, free in self._arcs.get(here) or self._arcs_from(here):
                if there in settled:
                    continue
                if edge in decided:
                    price = decided[edge]
                if edge in loads:
                    load = sign * loads[edge]
                    price, free = (-price, -load) if load < 0 else (price, free - load)
                further = distance + price - potentials[there]
                if further < best.get(there, math.inf) and free > 0:
                    best[there], came[there] = further, (here, edge, sign, free)
                    heappush(heap, (further, there))
        else:
            return 0
        for switch, distance in settled.items():
            potentials[switch] += distance - settled[target]
        steps = [came[target]]
        while steps[-1][0] != source:
            steps.append(came[steps[-1][0]])
        amount = min(amount, *(free for *_, free in steps))
        for _, edge, sign, _ in steps:
            loads[edge] = loads.get(edge, 0) + sign * amount
        return amount

    def _arcs_from(self, here: int) -> Sequence[tuple[int, int, int, float, float]]:
        arcs = self._arcs[here] = [
            (there, edge, 1 if self._graph.ends[edge][0] == here else -1, self._prices[edge], self._most[edge])
            for there, edge in self._graph.neighbours[here]
            if edge in self._most
        ]
        return arcs
