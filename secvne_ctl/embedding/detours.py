"""A working path and its detour cost the same either way round, so no solver tells them apart."""

from dataclasses import replace

from secvne_ctl.model import DETOUR, Disjoint, Embedding, Part, Path, Request, Restrictions, Route, Side, Substrate


def faster_first(substrate: Substrate, request: Request, embedding: Embedding, restrictions: Restrictions) -> Embedding:
    """With the faster of the two as the working path, or else the shorter, wherever no rule tells them apart either."""
    if not any(route.detour for route in embedding.links):
        return embedding

    def fate(switch: str) -> str:
        return substrate.nodes[switch].cloud.name if request.disjoint is Disjoint.CLOUD else switch

    def length(path: Path) -> tuple[float, int]:
        return path.delay or 0, len(path.switches)

    backup = {resource for part in embedding.parts_only_on(Side.BACKUP) for resource in embedding.parts[part]}
    backup_fates = {fate(each) for each in backup if isinstance(each, str) and request.disjoint is not Disjoint.LINK}

    def ordered(route: Route) -> Route:
        parts = Part(route.between, Side.WORKING), Part(route.between, DETOUR)
        if not route.detour or length(route.working[0]) <= length(detour := route.detour[0]):
            return route
        is_bound = any(part in restrictions.paths or part in restrictions.excused for part in parts)
        crossed = map(fate, detour.switches[1:-1] if route.backup else ())
        if is_bound or not backup.isdisjoint(detour.hops) or not backup_fates.isdisjoint(crossed):
            return route
        return route.swapped()

    return replace(embedding, links=tuple(map(ordered, embedding.links)))
