"""Embeddings written by hand."""

from secvne_ctl.model import Path, Placement, Route, priced


def by_hand(substrate, request, nodes, *routes):
    """`nodes` maps a name to "working" or "working backup". A route is (working, backup, detour), and each
    of those is a path such as "s1 s2", which carries the whole link, or a mapping of paths to their bandwidth."""

    def paths(given, bw):
        shares = {given: bw} if isinstance(given, str) else given
        return tuple(Path(tuple(path.split()), share) for path, share in shares.items())

    placements = {name: Placement(*switches.split()) for name, switches in nodes.items()}
    links = [
        Route(link.between, *(paths(side, link.bw) for side in route))
        for link, route in zip(request.links, routes, strict=True)
    ]
    return priced(substrate, request, placements, links, bound=None)
