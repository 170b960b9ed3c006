"""Where flows that were routed one by one get in each other's way, and every way out of that."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import permutations

from secvne_ctl.embedding.search.flows import Closed, Flow
from secvne_ctl.embedding.search.problem import Commodity, Problem
from secvne_ctl.model import ROLES, Role, Side


def apart(
    commodities: Sequence[Commodity], closed: list[Closed], flows: list[Flow], fate: Callable[[int], frozenset[int]]
) -> Iterator[list[Closed]]:
    """For the first place where the sides meet, what is closed if the one keeps away, and if the other does."""
    edges: dict[Role, set[int]] = {role: set() for role in ROLES}
    switches: dict[Role, set[int]] = {role: set() for role in ROLES}
    for commodity, flow in zip(commodities, flows, strict=True):
        edges[commodity.part.side].update(flow.loads)
        switches[commodity.part.side].update(flow.switches if commodity.protected else ())
    fates = map(fate, sorted(switches[Side.WORKING]))
    no_switch = next((some for some in fates if not some.isdisjoint(switches[Side.BACKUP])), frozenset())
    no_edge = frozenset(() if no_switch else sorted(edges[Side.WORKING] & edges[Side.BACKUP])[:1])
    for side in Side if no_switch or no_edge else ():
        yield [
            Closed(shut.edges | no_edge, shut.switches | no_switch if commodity.protected else shut.switches, shut.caps)
            if commodity.part.side is side
            else shut
            for commodity, shut in zip(commodities, closed, strict=True)
        ]


def off_detours(
    problem: Problem, placement: Sequence[int], closed: list[Closed], flows: list[Flow]
) -> Iterator[list[Closed]]:
    """The same for the first place where a working path meets its detour."""
    for pair in problem.detours:
        (working, detour), commodity = (flows[number] for number in pair), problem.commodities[pair[0]]
        shared = working.switches & detour.switches - {placement[commodity.source], placement[commodity.target]}
        no_switch = frozenset(sorted(shared)[:1])
        no_edge = frozenset(() if shared else working.loads.keys() & detour.loads.keys())
        if no_switch or no_edge:
            for number in pair:
                shut = closed[number]
                more = Closed(shut.edges | no_edge, shut.switches | no_switch, shut.caps)
                yield [*closed[:number], more, *closed[number + 1 :]]
            return


def unloaded(
    commodities: Sequence[Commodity], closed: list[Closed], flows: list[Flow], room: Sequence[float]
) -> Iterator[list[Closed]]:
    """The same for the edge that is overloaded most.

    Either a single path leaves it, or one split flow gives up all the excess, or several give up some. Then one of
    those gives up at least an even share, and another at least a unit.
    """
    users: defaultdict[int, dict[int, float]] = defaultdict(dict)
    for number, flow in enumerate(flows):
        for edge, load in flow.loads.items():
            if load:
                users[edge][number] = abs(load)
    excess, edge = max(((sum(some.values()) - room[e], e) for e, some in users.items()), default=(0, 0))
    if excess <= 0:
        return
    loads = users[edge]

    def giving_up(amounts: Mapping[int, float]) -> list[Closed]:
        return [
            replace(shut, caps=shut.caps | {(edge, max(0, loads[n] - amounts[n]))}) if n in amounts else shut
            for n, shut in enumerate(closed)
        ]

    yield from (giving_up({n: excess if commodities[n].split else math.inf}) for n in loads)
    split = [number for number in loads if commodities[number].split]
    for one, other in permutations(split, 2):
        yield giving_up({one: max(1, excess // len(split)), other: 1})
