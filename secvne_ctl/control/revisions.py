"""Finds the embedding for a changed request that moves the least of its network."""

from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import replace

from secvne_ctl.control.damage import Damage, Harm
from secvne_ctl.control.repairs import Solve, held_by
from secvne_ctl.dataplane import Deployment, HostPort
from secvne_ctl.model import (
    Embedding,
    Part,
    Path,
    Rejected,
    Request,
    Resource,
    Restrictions,
    Role,
    Side,
    Substrate,
    VirtualLink,
    VirtualNode,
    hop,
)
from secvne_ctl.model.amounts import figure
from secvne_ctl.model.checker import unmet_demands

_FREED_ALONE = 8


def changes_no_demand(old: Deployment, request: Request) -> bool:
    """Whether the request has the old one's demands, or a policy with the old one's alternative."""

    def demands(request: Request) -> object:
        nodes = {replace(node, hosts=(), clouds=tuple(sorted(node.clouds))) for node in request.nodes.values()}
        links = {replace(k, between=hop(*k.between), clouds=tuple(sorted(k.clouds))) for k in request.links}
        return nodes, links, request.disjoint, request.split

    try:
        return demands(request.under(old.embedding.alternative)) == demands(old.request)
    except ValueError:
        return False


def reordered(embedding: Embedding, request: Request) -> Embedding:
    """The same embedding, for a request that may list its nodes, its links or their ends in another order."""
    routes = {route.between: route for route in embedding.links}
    links = (routes.get(link.between) or routes[link.between[::-1]].reversed() for link in request.links)
    nodes = {name: embedding.nodes[name] for name in request.nodes}
    return replace(embedding, nodes=nodes, links=tuple(links))


def staying_attached(attached: Iterable[HostPort], request: Request, places: Container[Part]) -> list[HostPort]:
    """The attached hosts that the request keeps. Raises Rejected if one would have to leave its place."""
    staying = [port for port in attached if port.host.name in request.node_of]
    if moving := [p for p in staying if request.node_of[p.host.name] != p.node or Part(p.node, p.side) not in places]:
        raise Rejected(f"this change would move {held_by(moving)}", proven=True)
    return staying


def revise(
    substrate: Substrate,
    old: Deployment,
    attached: Iterable[HostPort],
    damage: Damage,
    request: Request,
    avoid: frozenset[Resource],
    solve: Solve,
) -> tuple[Embedding, Side]:
    """The embedding, and the side that is to serve. `substrate` has what is left, with the network's own share."""
    broken = old.in_use.with_links(damage.parts(Harm.DOWN, Harm.RECOVERING, Harm.UNFIT))
    places = {p: s for p, s in old.embedding.places.items() if p not in broken and _may_stay(substrate, request, p, s)}
    for part in list(_barred_by_links(substrate, request, places)):
        places.pop(part, None)
    broken |= damage.parts(Harm.STRAINED)
    attached = staying_attached(attached, request, places)
    pinned = {Part(port.node, port.side) for port in attached}

    hosting = {port.node for port in old.ports if request.node_of.get(port.host.name) == port.node}
    felt = [part for part in places if part.of in hosting and part in old.embedding.parts_on(old.serving)]
    found = list(_attempts(substrate, old.in_use, request, places, broken, felt, pinned, avoid))
    attempts = [each for index, each in enumerate(found) if each not in found[:index]]
    for restrictions in attempts:
        try:
            embedding = solve(substrate, request, restrictions, restrictions is attempts[-1])
        except Rejected as refusal:
            last = refusal
            continue
        backups = [{part for part in each.places if part.side is Side.BACKUP} for each in (old.embedding, embedding)]
        # A new backup has no host plugged in yet.
        return embedding, old.serving if backups[1] and backups[1] <= backups[0] else Side.WORKING
    if attached:
        raise Rejected(f"{last.reason}, without moving {held_by(attached)}", last.proven)
    raise last


def _attempts(
    substrate: Substrate,
    old: Embedding,
    request: Request,
    places: Mapping[Part, str],
    broken: set[Part],
    felt: list[Part],
    pinned: set[Part],
    avoid: frozenset[Resource],
) -> Iterator[Restrictions]:
    """Paths give way first, then the nodes whose move no host would feel, then one that has hosts, then all."""
    paths = dict(_paths_that_may_stay(substrate, old, request, places, broken))
    yield Restrictions(places, paths, avoid)
    some_freed = ([other for other in felt if other != part] for part in felt[:_FREED_ALONE])
    for stay in (list(places), felt, *some_freed, []):
        yield Restrictions({part: places[part] for part in (*stay, *pinned)}, {}, avoid)


def _may_stay(substrate: Substrate, request: Request, part: Part, name: str) -> bool:
    switch = substrate.nodes.get(name)
    return switch is not None and any(
        isinstance(node, VirtualNode)
        and part.side in node.sides
        and node.accepts(switch)
        and node.cpu <= switch.cpu
        and (node.at in (None, name) or part.side is Side.BACKUP)
        for node in request.variants.get(part.of, ())
    )


def _barred_by_links(substrate: Substrate, request: Request, places: Mapping[Part, str]) -> Iterator[Part]:
    """The copies of nodes that are in a cloud which one of their links accepts under no alternative."""
    for link in request.links:
        for part in (Part(end, side) for end in link.between for side in Side):
            if part in places:
                cloud = substrate.nodes[places[part]].cloud
                if not any(isinstance(k, VirtualLink) and k.accepts(cloud) for k in request.variants[link.between]):
                    yield part


def _paths_that_may_stay(
    substrate: Substrate, old: Embedding, request: Request, places: Mapping[Part, str], broken: set[Part]
) -> Iterator[tuple[Part, tuple[Path, ...]]]:
    def stands(end: str, role: Role) -> bool:
        part = old.part_on(end, role)
        # A backup path must follow an end that gains a backup.
        return part in places and (role is not Side.BACKUP or part.side is role or not request.nodes[end].replicated)

    for part, paths in old.routes.items():
        step = 1 if part.of in request.variants else -1
        a, b = part.of[::step]  # type: ignore[str-unpack]
        suits = all(key in substrate.links for path in paths for key in path.hops) and any(
            isinstance(link, VirtualLink)
            and part.side in request.roles(link)
            and figure(link.bw) == figure(sum(path.bw for path in paths))
            and not any(unmet_demands(substrate, link, paths))
            and (request.may_split(link) or len(paths) == 1)
            for link in request.variants.get((a, b), ())
        )
        if suits and part not in broken and stands(a, part.side) and stands(b, part.side):
            yield Part((a, b), part.side), paths if step == 1 else tuple(path.reversed() for path in paths)
