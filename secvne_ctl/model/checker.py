"""Checks an embedding against every rule of docs/embedding.md. It shares no constraint with any solver."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from math import fsum, isclose

from secvne_ctl.model.amounts import TOLERANCE, figure
from secvne_ctl.model.embedding import DETOUR, Embedding, Part, Path, Side
from secvne_ctl.model.levels import Levels
from secvne_ctl.model.pricing import priced
from secvne_ctl.model.request import Avail, Disjoint, Request, VirtualLink
from secvne_ctl.model.substrate import Hop, Resource, Substrate


def violations(substrate: Substrate, request: Request, embedding: Embedding) -> list[str]:
    """Every rule that the embedding breaks, given a substrate whose capacities are what is left."""
    try:
        request = request.under(embedding.alternative)
    except ValueError as error:
        return [str(error)]
    # The rules look up what the embedding names, so its shape comes first.
    if misshapen := list(_shape(substrate, request, embedding)):
        return misshapen
    rules = (_placement, _replicas, _routing, _detours, _bandwidth, _disjointness, _figures)
    return [violation for rule in rules for violation in rule(substrate, request, embedding)]


def shared_fates(substrate: Substrate, request: Request, embedding: Embedding) -> list[str]:
    """The rules that keep the sides apart, alone."""
    return [*_replicas(substrate, request, embedding), *_disjointness(substrate, request, embedding)]


def off_limits(
    substrate: Substrate, request: Request, embedding: Embedding, link: VirtualLink, side: Side
) -> set[Resource]:
    """What a link's paths on one side must avoid, to keep apart from the other side."""
    found: set[Resource] = {key for route in embedding.links for key in route.hops(side.other)}
    if request.disjoint is Disjoint.LINK or not request.is_protected(link):
        return found
    theirs = _protected_switches(embedding, side.other)
    found |= theirs - _unreplicated(embedding)
    if request.disjoint is Disjoint.CLOUD:
        clouds = _clouds(substrate, theirs) - _clouds(substrate, _confined(request, embedding))
        found.update(name for name, switch in substrate.nodes.items() if switch.cloud.name in clouds)
    return found


def belongs_to(request: Request, embedding: Embedding) -> bool:
    """Whether the embedding has a place or a route for just the parts that the request has. It may lack detours."""
    nodes = (Part(name, side) for name, node in request.nodes.items() for side in node.sides)
    links = (Part(link.between, side) for link in request.links for side in request.roles(link))
    return list(embedding.parts) == [*nodes, *(p for p in links if p.side is not DETOUR or p in embedding.parts)]


def _shape(substrate: Substrate, request: Request, embedding: Embedding) -> Iterator[str]:
    if embedding.nodes.keys() != request.nodes.keys():
        yield "the embedding's nodes are not the request's"
    if [route.between for route in embedding.links] != [link.between for link in request.links]:
        yield "the embedding's links are not the request's"
    for name, at in embedding.nodes.items():
        yield from (f"node {name}: no switch {switch}" for switch in at.switches if switch not in substrate.nodes)
    for path in embedding.paths():
        if not path.hops:
            yield "a path has no hop"
        yield from (f"no substrate link {a}-{b}" for a, b in path.hops if (a, b) not in substrate.links)


def _placement(substrate: Substrate, request: Request, embedding: Embedding) -> Iterator[str]:
    for name, at in embedding.nodes.items():
        node = request.nodes[name]
        if node.at is not None and at.working != node.at:
            yield f"node {name}: pinned to {node.at}, but on {at.working}"
        for switch in (substrate.nodes[s] for s in at.switches):
            if switch.sec not in node.secs:
                yield f"node {name}: the sec of {switch.name} is {_fault(switch.sec, node.secs)}"
            if (trust := switch.cloud.trust) not in node.trusts:
                yield f"node {name}: the trust of cloud {switch.cloud.name} is {_fault(trust, node.trusts)}"
            if node.clouds and switch.cloud.name not in node.clouds:
                yield f"node {name}: {switch.name} is in cloud {switch.cloud.name}, which is not one of its clouds"
            if switch.cpu < node.cpu:
                yield f"node {name}: {switch.name} has only {figure(switch.cpu)} CPU left"
    hosted = Counter(switch for at in embedding.nodes.values() for switch in at.switches)
    yield from (f"switch {switch}: hosts {count} nodes" for switch, count in hosted.items() if count > 1)


def _fault(level: float, asked: Levels) -> str:
    return "too low" if level < asked.least else "ruled out by the policy"


def _replicas(substrate: Substrate, request: Request, embedding: Embedding) -> Iterator[str]:
    for name, at in embedding.nodes.items():
        if at.backup is None:
            given = Avail.NONE
        elif substrate.nodes[at.backup].cloud == substrate.nodes[at.working].cloud:
            given = Avail.SAME_CLOUD
        else:
            given = Avail.OTHER_CLOUD
        if given is not request.nodes[name].avail:
            yield f"node {name}: asks for avail {request.nodes[name].avail}, but has {given}"


def _routing(substrate: Substrate, request: Request, embedding: Embedding) -> Iterator[str]:
    for link, route in zip(request.links, embedding.links, strict=True):
        if route.backup and not request.is_protected(link):
            yield f"link {link}: has a backup path, but no replicated end"
        if route.detour and not link.detour:
            yield f"link {link}: has a detour, but asks for none"
        for side in request.roles(link):
            paths, where = route.on(side), f"link {link}, {side}"
            ends = tuple(embedding.nodes[end].on(side) for end in link.between)
            if not paths:
                yield f"{where}: no path"
            elif not abs(fsum(path.bw for path in paths) - link.bw) <= TOLERANCE:
                yield f"{where}: the paths do not add up to {figure(link.bw)}"
            if len(paths) > 1 and not request.may_split(link):
                yield f"{where}: split over {len(paths)} paths"
            for path in paths:
                if (path.switches[0], path.switches[-1]) != ends:
                    yield f"{where}: a path does not run from {ends[0]} to {ends[1]}"
                if len(set(path.switches)) < len(path.switches):
                    yield f"{where}: a path has a loop"
                if path.bw < 0 or path.bw == 0 < link.bw:
                    yield f"{where}: a path carries no flow"
            yield from (f"{where}: {fault}" for fault in unmet_demands(substrate, link, paths))


def unmet_demands(substrate: Substrate, link: VirtualLink, paths: Sequence[Path]) -> Iterator[str]:
    """Where paths of this substrate lack the security, the clouds or the delay that a link asks for."""
    for a, b in sorted({key for path in paths for key in path.hops}):
        if (sec := substrate.links[a, b].sec) not in link.secs:
            yield f"the sec of {a}-{b} is {_fault(sec, link.secs)}"
    for name in dict.fromkeys(switch for path in paths for switch in path.switches):
        cloud = substrate.nodes[name].cloud
        if cloud.trust not in link.trusts:
            yield f"{name} is in cloud {cloud.name}, whose trust is {_fault(cloud.trust, link.trusts)}"
        if link.clouds and cloud.name not in link.clouds:
            yield f"{name} is in cloud {cloud.name}, which is not one of its clouds"
    for path in paths:
        if link.max_delay is not None and (delay := substrate.delay(path.hops)) > link.max_delay:
            yield f"a path takes {figure(delay)} ms, and max_delay is {figure(link.max_delay)}"


def _detours(substrate: Substrate, request: Request, embedding: Embedding) -> Iterator[str]:
    for link, route in zip(request.links, embedding.links, strict=True):
        for working, detour in zip(route.working, route.detour, strict=False):
            for a, b in sorted(set(working.hops) & set(detour.hops)):
                yield f"link {link}: its working path and its detour share the link {a}-{b}"
            for switch in sorted(set(working.switches[1:-1]) & set(detour.switches[1:-1])):
                yield f"link {link}: its working path and its detour share the switch {switch}"


def _bandwidth(substrate: Substrate, request: Request, embedding: Embedding) -> Iterator[str]:
    load: defaultdict[Hop, float] = defaultdict(float)
    for path in embedding.paths():
        for key in path.hops:
            load[key] += path.bw
    for (a, b), bw in load.items():
        if bw > (left := substrate.links[a, b].bw) + TOLERANCE:
            yield f"substrate link {a}-{b}: carries {figure(bw)}, but has only {figure(left)} left"


def _disjointness(substrate: Substrate, request: Request, embedding: Embedding) -> Iterator[str]:
    working, backup = ({key for route in embedding.links for key in route.hops(side)} for side in Side)
    yield from (f"working and backup share the link {a}-{b}" for a, b in sorted(working & backup))
    if request.disjoint is Disjoint.LINK:
        return

    w, b = (_protected_switches(embedding, side) for side in Side)
    exempt = _unreplicated(embedding)
    yield from (f"working and backup share the switch {switch}" for switch in sorted(w & b - exempt))
    if request.disjoint is Disjoint.NODE:
        return

    w, b, exempt = (_clouds(substrate, group) for group in (w, b, _confined(request, embedding)))
    yield from (f"working and backup share the cloud {cloud}" for cloud in sorted(w & b - exempt))


def _unreplicated(embedding: Embedding) -> set[str]:
    return {at.working for at in embedding.nodes.values() if at.backup is None}


def _confined(request: Request, embedding: Embedding) -> set[str]:
    """The switches of the nodes that have no copy in another cloud."""
    return {at.working for name, at in embedding.nodes.items() if request.nodes[name].avail < Avail.OTHER_CLOUD}


def _clouds(substrate: Substrate, switches: set[str]) -> set[str]:
    return {substrate.nodes[switch].cloud.name for switch in switches}


def _protected_switches(embedding: Embedding, side: Side) -> set[str]:
    """The model's W or B."""
    places = {at.on(side) for at in embedding.nodes.values() if at.backup is not None}
    return places | {s for route in embedding.links if route.backup for path in route.on(side) for s in path.switches}


def _figures(substrate: Substrate, request: Request, embedding: Embedding) -> Iterator[str]:
    true = priced(substrate, request, embedding.nodes, embedding.links, bound=None)
    for name in ("objective", "cost", "revenue"):
        if not isclose(getattr(embedding, name), getattr(true, name), abs_tol=TOLERANCE):
            yield f"the {name} is {getattr(true, name)}, not {getattr(embedding, name)}"
    if not embedding.bound <= embedding.objective:
        yield "the bound is above the objective"
    if embedding.status == "optimal" and not isclose(embedding.bound, embedding.objective, abs_tol=TOLERANCE):
        yield "called optimal, but the bound is below the objective"
