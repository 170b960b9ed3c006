"""Healing without some detours, so that asking for one never keeps a network from being healed."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace

from secvne_ctl.model import Embedding, Hop, Path, Request, Resource, Route, Subject, Substrate, VirtualLink, priced
from secvne_ctl.model.amounts import to_units
from secvne_ctl.model.checker import unmet_demands


def asking_for_detours(request: Request) -> frozenset[Subject]:
    """The links that do under any alternative."""
    variants = (each for some in request.variants.values() for each in some)
    return frozenset(each.between for each in variants if isinstance(each, VirtualLink) and each.detour)


def waiving(request: Request, links: Collection[Subject], substrate: Substrate) -> Request:
    """The request without the detours of these links, which are still not split."""
    if not links:
        return request
    # A link with a limit on its delay takes one path. No path reaches this one.
    no_limit = substrate.delay(substrate.links)

    def waived(link: VirtualLink) -> VirtualLink:
        if not link.detour or link.between not in links:
            return link
        return replace(link, detour=False, max_delay=no_limit if link.max_delay is None else link.max_delay)

    return request.with_each_link(waived)


def with_old_paths_as_detours(
    substrate: Substrate, request: Request, found: Embedding, old: Embedding, avoid: Collection[Resource]
) -> Embedding:
    """Give each link that lacks its detour the one that it had, or else its old working path, if the rules allow it.

    That path may be down. It then stays reserved, and the network is whole as soon as it is back.
    """
    request, load, routes = request.under(found.alternative), Counter[Hop](), []
    for path in found.paths():
        load.update(dict.fromkeys(path.hops, to_units(path.bw)))
    for link, route, before in zip(request.links, found.links, old.links, strict=True):
        if link.detour and not route.detour:
            paths = (Path(path.switches, link.bw) for path in (*before.detour, *before.working))
            if usable := [path for path in paths if _may_be_detour(substrate, link, route, path, load)]:
                best = min(usable, key=lambda path: any(each in avoid for each in (*path.switches, *path.hops)))
                load.update(dict.fromkeys(best.hops, to_units(best.bw)))
                route = replace(route, detour=(best,))
        routes.append(route)
    return priced(substrate, request, found.nodes, routes, found.bound)


def _may_be_detour(substrate: Substrate, link: VirtualLink, route: Route, path: Path, load: Counter[Hop]) -> bool:
    [working] = route.working
    start, *inner, end = working.switches
    return (
        (path.switches[0], path.switches[-1]) == (start, end)
        and {*inner, *working.hops}.isdisjoint((*path.switches, *path.hops))
        and all(key in substrate.links for key in path.hops)
        and all(load[key] + to_units(path.bw) <= to_units(substrate.links[key].bw) for key in path.hops)
        and not any(unmet_demands(substrate, link, [path]))
    )
