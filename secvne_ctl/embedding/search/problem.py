"""A request as copies to place and commodities to route.

Where a policy's choice is still open, the problem is a relaxation: it allows what any option allows, at the lowest
price of any. `alternatives.py` closes choices until a solution meets one alternative.
"""

import copy as copying
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, reduce
from itertools import product

import numpy as np
from scipy.optimize import linear_sum_assignment

from secvne_ctl.embedding.candidates import Candidates, hop_demands
from secvne_ctl.embedding.search.graph import Floats, Graph, Ints, Mask
from secvne_ctl.model import (
    DETOUR,
    Avail,
    Choice,
    Disjoint,
    Hop,
    Part,
    Path,
    Request,
    Role,
    Side,
    Subject,
    VirtualLink,
    VirtualNode,
)
from secvne_ctl.model.amounts import to_units

_MOST_STRANGERS = 50
_MOST_DIVIDED_CLOUDS = 5


@dataclass(frozen=True, eq=False)
class Edges:
    """A set of edges. Equal sets are mostly one object, which can key a cache."""

    mask: Mask
    listed: list[bool]

    @classmethod
    def of(cls, mask: Mask) -> "Edges":
        return cls(mask, mask.tolist())


@dataclass(frozen=True, eq=False)
class Commodity:
    """The flow of a virtual link on one side, or on its detour."""

    part: Part
    source: int
    target: int
    bw: float
    split: bool
    protected: bool
    """Whether it is in the model's W or B."""
    max_delay: float
    demands: frozenset[object]
    """Commodities with equal demands differ in their edges only by the room that they need, and by what is down."""
    allowed: Edges
    held: tuple[Path, ...]


class Problem:
    def __init__(
        self,
        graph: Graph,
        request: Request,
        candidates: Candidates,
        choices: Sequence[Choice],
        held: Mapping[Part, tuple[Path, ...]],
    ) -> None:
        self.graph = graph
        self.disjoint = request.disjoint
        self._candidates = candidates
        self._edges: dict[tuple[int, ...], Edges] = {}

        in_options = {variant for choice in choices for option in choice.values() for variant in option.values()}
        chosen = {subject for choice in choices for option in choice.values() for subject in option}
        self.nodes: defaultdict[str, list[VirtualNode]] = defaultdict(list)
        self.links: defaultdict[Subject, list[VirtualLink]] = defaultdict(list)
        for node in (node for node in candidates.switches if node.name not in chosen or node in in_options):
            self.nodes[node.name].append(node)
        for link in (link for link in candidates.hops if link.between not in chosen or link in in_options):
            self.links[link.between].append(link)

        replicated = {name for name, nodes in self.nodes.items() if all(node.replicated for node in nodes)}
        self.copies = [Part(name, side) for name in self.nodes for side in list(Side)[: 1 + (name in replicated)]]
        self.number = {copy: number for number, copy in enumerate(self.copies)}
        self.twins = [(number - 1, number) for number, copy in enumerate(self.copies) if copy.side is Side.BACKUP]
        self.single = [number for number, copy in enumerate(self.copies) if copy.of not in replicated]
        self.confined = [
            self.number[Part(name, Side.WORKING)]
            for name, nodes in self.nodes.items()
            if any(node.avail < Avail.OTHER_CLOUD for node in nodes)
        ]
        self._shares_no_cloud = request.disjoint is Disjoint.CLOUD and not self.confined
        apart = self._shares_no_cloud and len(self.twins) <= _MOST_STRANGERS
        self.strangers = [(a, b) for a, twin in self.twins for _, b in self.twins if apart and b != twin]
        """Copies of different nodes that may not share a cloud. Routing would find that out, but only much later."""
        self._costs = [[self._cost(node, copy.side) for node in self.nodes[str(copy.of)]] for copy in self.copies]
        self.costs: Floats = np.array([reduce(np.minimum, costs) for costs in self._costs])
        """Of each copy on each switch; infinite where it may not go."""

        maybe = {name for name, nodes in self.nodes.items() if any(node.replicated for node in nodes)}
        self._undecided = maybe - replicated
        self.commodities: list[Commodity] = []
        self.detours: list[tuple[int, int]] = []
        """The commodities of each working path that has a detour, and of that detour."""
        for links in self.links.values():
            between = links[0].between
            # With an end that may or may not be replicated, nobody knows where the backup path would have to go.
            protected = not replicated.isdisjoint(between) and self._undecided.isdisjoint(between)
            roles: list[Role] = [*Side] if protected else [Side.WORKING]
            if all(link.detour for link in links):
                self.detours.append((len(self.commodities), len(self.commodities) + len(roles)))
                roles.append(DETOUR)
            self.commodities += [self._commodity(request, links, role, protected, held) for role in roles]

        self.room = graph.room.copy()
        for path in (path for commodity in self.commodities for path in commodity.held):
            self.room[[graph.edge[key] for key in path.hops]] -= to_units(path.bw)
        self.room = np.maximum(self.room, 0)
        self._keep_off_switches_that_are_too_narrow()

    def twin_costs(self, copy: int, other: int, switches: Ints) -> Floats:
        """With a copy on each of these switches, what its twin costs on each, beyond what `costs` has for both."""
        cloud = self.graph.cloud
        same_cloud = cloud[switches, None] == cloud
        nodes, both = self.nodes[str(self.copies[copy].of)], []
        if len(nodes) == 1:
            return np.where(same_cloud == (nodes[0].avail is Avail.SAME_CLOUD), 0.0, np.inf)
        for node, own, twin in zip(nodes, self._costs[copy], self._costs[other], strict=True):
            both.append(np.where(same_cloud == (node.avail is Avail.SAME_CLOUD), own[switches, None] + twin, np.inf))
        least = [np.nan_to_num(reduce(np.minimum, self._costs[each]), posinf=0) for each in (copy, other)]
        return np.maximum(reduce(np.minimum, both) - least[0][switches, None] - least[1], 0)

    def in_other_clouds(self, switches: Ints) -> Floats:
        return np.where(self.graph.cloud[switches, None] == self.graph.cloud, np.inf, 0.0)

    @cached_property
    def divisions(self) -> list["Problem"]:
        """Problems that have its best solution among them, and a matching each. The most promising comes first.

        Where the sides may share no cloud, there is one for each way to give the clouds to the sides.
        """
        found, clouds = [self], np.unique(self.graph.cloud)
        if self._shares_no_cloud and len(clouds) <= _MOST_DIVIDED_CLOUDS:
            ways = [way for way in product((False, True), repeat=len(clouds)) if any(way) and not all(way)]
            # The second half is the first with the sides exchanged.
            ways = ways[: len(ways) // 2] if self.is_symmetric else ways
            found = [self._divided(np.isin(self.graph.cloud, clouds[list(way)])) for way in ways]
        return sorted((each for each in found if each.plain_bound < math.inf), key=lambda each: each.plain_bound)

    @property
    def divided_bound(self) -> float:
        """The least plain bound of its divisions. Infinite if counting shows that there is no solution."""
        return self.divisions[0].plain_bound if self.divisions else math.inf

    @cached_property
    def movable(self) -> list[int]:
        """The copies at which no held path ends."""
        held = {end for c in self.commodities if c.held for end in (c.source, c.target)}
        return [copy for copy in range(len(self.copies)) if copy not in held]

    @property
    def is_nearly_fixed(self) -> bool:
        """Whether few copies have a choice and few commodities need routing, as when a large network is healed."""
        choosing = (np.isfinite(self.costs).sum(axis=1) > 1).sum()
        return bool(choosing <= 2) and sum(not commodity.held for commodity in self.commodities) <= 16

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether the sides of any solution could change places."""
        if not self.twins or self._undecided or not all(c.protected and not c.held for c in self.commodities):
            return False
        pairs = zip(self.commodities[::2], self.commodities[1::2], strict=True)
        return all(a.allowed is b.allowed for a, b in pairs) and all(
            np.array_equal(self._costs[working], self._costs[backup]) for working, backup in self.twins
        )

    def _divided(self, is_backup: Mask) -> "Problem":
        graph, divided = self.graph, copying.copy(self)
        for name in ("matching", "plain_bound"):
            vars(divided).pop(name, None)
        switches: dict[Role, Mask] = {Side.WORKING: ~is_backup, Side.BACKUP: is_backup}
        divided.costs = np.where([switches[copy.side] for copy in self.copies], self.costs, np.inf)
        divided.strangers, divided.is_symmetric = [], False
        ends = np.array(graph.ends, np.intp).reshape(-1, 2)

        @cache
        def within(edges: Edges, side: Role) -> Edges:
            return Edges.of(edges.mask & switches[side][ends].all(axis=1))

        divided.commodities = [
            replace(c, allowed=within(c.allowed, c.part.side), demands=c.demands | {c.part.side}) if c.protected else c
            for c in self.commodities
        ]
        divided._keep_off_switches_that_are_too_narrow()
        return divided

    @cached_property
    def matching(self) -> list[int] | None:
        """A switch of its own for each copy, at the least cost if there were no links. None if there are too few."""
        try:
            switches: list[int] = linear_sum_assignment(self.costs)[1].tolist()
        except ValueError:
            return None
        return switches if len(switches) == len(self.copies) else None

    @cached_property
    def plain_bound(self) -> float:
        """The copies as in the matching, and each commodity on its cheapest edge."""
        if self.matching is None:
            return math.inf
        return float(self.costs[range(len(self.copies)), self.matching].sum()) + self.least_flow_cost

    @property
    def least_flow_cost(self) -> float:
        free = [commodity for commodity in self.commodities if not commodity.held]
        cheapest = {each: self.graph.unit[each.mask].min(initial=np.inf) for each in {c.allowed for c in free}}
        return float(sum((c.bw * cheapest[c.allowed] if c.bw else 0) + self.graph.hop for c in free))

    def _commodity(
        self,
        request: Request,
        links: list[VirtualLink],
        role: Role,
        protected: bool,
        held: Mapping[Part, tuple[Path, ...]],
    ) -> Commodity:
        between = links[0].between
        source, target = (self.number.get(Part(end, role), self.number[Part(end, Side.WORKING)]) for end in between)
        bw = min(link.bw for link in links)
        return Commodity(
            part=Part(between, role),
            source=source,
            target=target,
            bw=float(to_units(bw)),
            split=bw > 0 and any(map(request.may_split, links)),
            protected=protected and role is not DETOUR,
            max_delay=max(math.inf if k.max_delay is None else float(to_units(k.max_delay)) for k in links),
            demands=frozenset(map(hop_demands, links)),
            allowed=self._any_of([self._candidates.hops[link][role] for link in links]),
            held=held.get(Part(between, role), ()),
        )

    def _cost(self, node: VirtualNode, side: Role) -> Floats:
        cost, index = np.full(self.graph.size, np.inf), self.graph.index
        switches = [index[switch.name] for switch in self._candidates.switches[node][Side(side)]]
        cost[switches] = node.cpu * self.graph.price[switches]
        return cost

    def _any_of(self, lists: Sequence[list[Hop]]) -> Edges:
        """Candidates shares one list among the links that ask the same."""
        if (key := tuple(sorted(set(map(id, lists))))) not in self._edges:
            mask = np.zeros(len(self.graph.ends), bool)
            mask[[self.graph.edge[hop] for hops in lists for hop in hops]] = True
            self._edges[key] = Edges.of(mask)
        return self._edges[key]

    def _keep_off_switches_that_are_too_narrow(self) -> None:
        """All that a copy sends must fit through the edges of its switch."""
        ending = defaultdict(list)
        for commodity in (commodity for commodity in self.commodities if not commodity.held):
            ending[commodity.source].append(commodity)
            ending[commodity.target].append(commodity)
        known: dict[frozenset[Edges], Floats] = {}
        for copy, commodities in ending.items():
            kinds = {commodity.allowed for commodity in commodities}
            for some in {frozenset(kinds), *(frozenset([kind]) for kind in kinds)}:
                if some not in known:
                    known[some] = self.graph.total_at(self.room * reduce(np.logical_or, (k.mask for k in some)))
                needed = sum(commodity.bw for commodity in commodities if commodity.allowed in some)
                # Sums over many links can be too large to be exact.
                self.costs[copy, known[some] < needed * (1 - 1e-12)] = np.inf
