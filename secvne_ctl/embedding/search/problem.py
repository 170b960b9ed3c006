"""A request as copies to place and commodities to route.

Where a policy's choice is still open, the problem is a relaxation: it allows what any option allows, at the lowest
price of any. `alternatives.py` closes choices until a solution meets one alternative.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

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


@dataclass(frozen=True, eq=False)
class Edges:
    """A set of edges. Equal sets are mostly one object, which can key a cache."""

    mask: Mask
    listed: list[bool]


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
        apart = request.disjoint is Disjoint.CLOUD and not self.confined and len(self.twins) <= _MOST_STRANGERS
        self.strangers = [(a, b) for a, twin in self.twins for _, b in self.twins if apart and b != twin]
        """Copies of different nodes that may not share a cloud. Routing would find that out, but only much later."""
        self._costs = [[self._cost(node, copy.side) for node in self.nodes[str(copy.of)]] for copy in self.copies]
        self.costs: Floats = np.array([reduce(np.minimum, costs) for costs in self._costs])
        """Of each copy on each switch; infinite where it may not go."""

        undecided = {name for name, nodes in self.nodes.items() if any(n.replicated for n in nodes)} - replicated
        self.commodities: list[Commodity] = []
        self.detours: list[tuple[int, int]] = []
        """The commodities of each working path that has a detour, and of that detour."""
        for links in self.links.values():
            between = links[0].between
            # With an end that may or may not be replicated, nobody knows where the backup path would have to go.
            protected = not replicated.isdisjoint(between) and undecided.isdisjoint(between)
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

    def shun(self, places: Iterable[tuple[int, int]]) -> None:
        """Rule out each copy's switch, if the copy has another. The problem then no longer has every solution."""
        for copy, switch in places:
            if np.isfinite(self.costs[copy]).sum() > 1:
                self.costs[copy, switch] = np.inf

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
            self._edges[key] = Edges(mask, mask.tolist())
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
                self.costs[copy, known[some] < needed] = np.inf
