"""Finds new paths for the broken links of the serving side, between the same switches, at once and with no solver.

Each path meets all of its link's demands. It keeps apart from the other side if it can; if it cannot, traffic comes
first, and the network is degraded until healing has parted the sides again.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

import networkx as nx

from secvne_ctl.control.damage import STOPPED, Damage
from secvne_ctl.control.detours import with_old_paths_as_detours
from secvne_ctl.control.situation import Situation
from secvne_ctl.dataplane import Deployment
from secvne_ctl.model import (
    Embedding,
    Hop,
    Link,
    Part,
    Path,
    Rejected,
    Resource,
    Route,
    Side,
    Substrate,
    VirtualLink,
    checker,
    hop,
    priced,
    side_of,
)
from secvne_ctl.model.amounts import from_units, to_units
from secvne_ctl.model.ledger import link_loads

_MOST_PATHS = 16
"""Of a link that has to be split."""
_TIE = 1e-9
"""Where paths cost the same, the shorter wins."""


def reroute(situation: Situation, old: Deployment, damage: Damage, broken: Collection[Part]) -> Embedding:
    """The embedding with new paths for these parts of `old.in_use`, which is `optimal` if none could be cheaper.

    Raises Rejected. That is proven only if a link's ends are cut off from each other, whatever else were moved.
    """
    substrate, request = situation.left, old.request
    failed = frozenset(fault.switch for fault in damage.faults if fault.switch and fault.part in broken)
    # Traffic that flows is moved only to where all is well.
    avoided = [each | failed for each in _avoided(situation)][: None if damage.parts(*STOPPED) & {*broken} else 1]
    cut = {part.of: side_of(part.side) for part in broken}
    # A link whose working side is not rerouted stays as it is stored, be it on its detour or not. Any other leaves its
    # detour behind, which may be in the new path's way.
    routes = [
        replace(used, detour=()) if cut.get(used.between) is Side.WORKING else _within(substrate, stored)
        for stored, used in zip(old.embedding.links, old.in_use.links, strict=True)
    ]
    routes = [_cleared(route, cut[route.between]) if route.between in cut else route for route in routes]
    staying = [_with(route, cut[route.between], ()) if route.between in cut else route for route in routes]
    hops = {key for route in staying for path in route.paths for key in path.hops}
    if not substrate.nodes.keys() >= old.embedding.hosted.keys() or not substrate.links.keys() >= hops:
        raise Rejected("a part of it has left the substrate", proven=False)
    bound = 0.0 if request.choices else priced(substrate, request, old.embedding.nodes, staying, None).objective

    graph, is_cheapest = nx.Graph(list(substrate.links)), not request.choices
    graph.add_nodes_from(substrate.nodes)
    # The widest first, since it has the least choice.
    for index, link in sorted(enumerate(request.links), key=lambda each: -each[1].bw):
        if side := cut.get(link.between):
            search = _Search(substrate, graph, link, routes, routes[index], side, request.may_split(link))
            apart = checker.off_limits(substrate, request, replace(old.embedding, links=tuple(routes)), link, side)
            paths, is_best = search.best([each for avoid in avoided for each in (avoid | apart, avoid)])
            routes[index], is_cheapest = _with(routes[index], side, paths), is_cheapest and is_best and not link.detour
    found = priced(substrate, request, old.embedding.nodes, routes, None if is_cheapest else bound)
    if all(route.detour or not link.detour for link, route in zip(request.links, routes, strict=True)):
        return found
    return with_old_paths_as_detours(substrate, request, found, old.in_use, avoided[0])


def _avoided(situation: Situation) -> Iterator[frozenset[Resource]]:
    """From the most that a path should avoid to the least. Whatever carries frames is better than no path."""
    recovering = situation.outage.recovering
    disliked = [situation.drained, situation.lossy, recovering, situation.suspects]
    for start in range(len(disliked) + 1):
        yield (situation.unusable - recovering).union(*disliked[start:])


def _with(route: Route, side: Side, paths: tuple[Path, ...]) -> Route:
    return replace(route, backup=paths) if side is Side.BACKUP else replace(route, working=paths)


def _cleared(route: Route, side: Side) -> Route:
    """With only the ends of that side's paths left."""
    ends = route.on(side)[0].switches
    return _with(route, side, (Path((ends[0],), 0), Path((ends[-1],), 0)))


def _within(substrate: Substrate, route: Route) -> Route:
    """Without a detour that has left the substrate."""
    return route if all(key in substrate for path in route.detour for key in path.hops) else replace(route, detour=())


class _Search:
    """For the paths of one link on one side."""

    def __init__(
        self,
        substrate: Substrate,
        graph: "nx.Graph[str]",
        link: VirtualLink,
        routes: list[Route],
        route: Route,
        side: Side,
        may_split: bool,
    ) -> None:
        self._substrate = substrate
        self._graph = graph
        self._link = link
        self._ends = [path.switches[0] for path in route.on(side)]
        self._may_split = may_split
        self._loads = link_loads(routes, (side,) if route.backup else tuple(Side))

    def best(self, avoided: list[frozenset[Resource]]) -> tuple[tuple[Path, ...], bool]:
        """The paths that avoid the most, and whether none that avoid all could be cheaper."""
        for avoid in dict.fromkeys(avoided):
            if cheapest := self._shortest(avoid, lambda _: True, self._cost):
                if self._is_fast(cheapest) and all(self._room(key) >= to_units(cheapest.bw) for key in cheapest.hops):
                    return (cheapest,), avoid is avoided[0]
                if paths := self._single(avoid) or self._split(avoid):
                    return paths, False
        ends = " and ".join(self._ends)
        raise Rejected(f"link {self._link}: no path between {ends} meets its demands", proven=not cheapest)

    def _single(self, avoid: frozenset[Resource]) -> tuple[Path, ...]:
        def has_room(key: Hop) -> bool:
            return self._room(key) >= to_units(self._link.bw)

        paths = (self._shortest(avoid, has_room, length) for length in (self._cost, lambda link: link.delay))
        return next(((path,) for path in paths if path and self._is_fast(path)), ())

    def _split(self, avoid: frozenset[Resource]) -> tuple[Path, ...]:
        """Fills one cheapest path after another."""
        before, left, paths = self._loads.copy(), to_units(self._link.bw), list[Path]()
        while self._may_split and left and len(paths) < _MOST_PATHS:
            if not (path := self._shortest(avoid, lambda key: self._room(key) > 0, self._cost)):
                break
            share = min(left, *map(self._room, path.hops))
            self._loads.update(dict.fromkeys(path.hops, share))
            paths.append(Path(path.switches, from_units(share)))
            left -= share
        self._loads = before
        return () if left else tuple(sorted(paths, key=lambda path: -path.bw))

    def _shortest(
        self, avoid: frozenset[Resource], has_room: Callable[[Hop], bool], length: Callable[[Link], float]
    ) -> Path | None:
        def weight(a: str, b: str, _: object) -> float | None:
            link = self._substrate.links[key := hop(a, b)]
            is_open = key not in avoid and link.sec in self._link.secs and has_room(key)
            return length(link) + _TIE if is_open and self._may_cross(a, avoid) and self._may_cross(b, avoid) else None

        try:
            return Path(tuple(nx.dijkstra_path(self._graph, self._ends[0], self._ends[1], weight)), self._link.bw)
        except nx.NetworkXNoPath:
            return None

    def _may_cross(self, switch: str, avoid: frozenset[Resource]) -> bool:
        return switch not in avoid and self._link.accepts(self._substrate.nodes[switch].cloud)

    def _cost(self, link: Link) -> float:
        weights = self._substrate.objective
        return weights.bandwidth * link.weight * link.sec * self._link.bw + weights.hops

    def _room(self, key: Hop) -> int:
        return to_units(self._substrate.links[key].bw) - self._loads[key]

    def _is_fast(self, path: Path) -> bool:
        return self._link.max_delay is None or self._substrate.delay(path.hops) <= self._link.max_delay
