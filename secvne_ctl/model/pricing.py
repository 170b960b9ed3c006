"""The figures of an embedding: objective, cost and revenue."""

from collections.abc import Mapping, Sequence
from math import fsum

from secvne_ctl.model.embedding import ROLES, Embedding, Path, Placement, Route
from secvne_ctl.model.request import Request
from secvne_ctl.model.substrate import Substrate


def priced(
    substrate: Substrate,
    request: Request,
    nodes: Mapping[str, Placement],
    routes: Sequence[Route],
    bound: float | None,
) -> Embedding:
    """Placements and routes as an embedding. `bound` is the best lower bound known, or None if they are optimal."""
    cpu = fsum(
        request.nodes[name].cpu * substrate.nodes[switch].price for name, at in nodes.items() for switch in at.switches
    )
    flows = [(substrate.links[key], path.bw) for route in routes for path in route.paths for key in path.hops]
    hops = sum(len(route.hops(role)) for route in routes for role in ROLES)
    weights = substrate.objective
    objective = _tidy(
        weights.cpu * cpu
        + weights.bandwidth * fsum(link.weight * link.sec * bw for link, bw in flows)
        + weights.hops * hops
    )
    return Embedding(
        status="optimal" if bound is None else "feasible",
        objective=objective,
        bound=objective if bound is None else min(_tidy(bound), objective),
        cost=_tidy(cpu + fsum(link.sec * bw for link, bw in flows)),
        revenue=_tidy(_revenue(request)),
        nodes=nodes,
        links=tuple(with_delays(substrate, route) for route in routes),
        alternative=request.alternative,
    )


def with_delays(substrate: Substrate, route: Route) -> Route:
    """The route, with the delays that its paths have on this substrate."""

    def timed(path: Path) -> Path:
        known = substrate.has_delays and all(key in substrate.links for key in path.hops)
        return Path(path.switches, path.bw, substrate.delay(path.hops) if known else None)

    return Route(route.between, *(tuple(map(timed, route.on(role))) for role in ROLES))


def _revenue(request: Request) -> float:
    cpu = fsum(len(node.sides) * node.cpu * (node.sec or 1) * (node.trust or 1) for node in request.nodes.values())
    return cpu + fsum(len(request.roles(link)) * link.bw * (link.sec or 1) for link in request.links)


def _tidy(value: float) -> float:
    """Drop the noise of binary fractions: 330.4, not 330.40000000000003."""
    return float(f"{value:.12g}")
