"""The optimum of a small instance, without a solver."""

import math
from dataclasses import replace
from itertools import permutations, product

import networkx as nx

from secvne_ctl import Rejected, embed
from secvne_ctl.model import Path, Placement, Route, priced, violations


def cheapest_by_trying_everything(offered, wanted):
    """Over all placements and single paths, judged by the checker alone."""
    graph = nx.Graph(list(offered.links))
    graph.add_nodes_from(offered.nodes)
    best = math.inf
    for switches in permutations(offered.nodes, sum(len(n.sides) for n in wanted.nodes.values())):
        free = iter(switches)
        nodes = {name: Placement(*(next(free) for _ in n.sides)) for name, n in wanted.nodes.items()}
        unlinked = replace(wanted, links=(), policy=None, alternative=())
        placed = priced(offered, unlinked, nodes, [], None)
        if placed.objective >= best or violations(offered, unlinked, placed):
            continue
        choices = []
        for k in wanted.links:
            roles = wanted.roles(k)
            ways = product(*(nx.all_simple_paths(graph, *(nodes[end].on(r) for end in k.between)) for r in roles))
            flows = ({r: (Path(tuple(p), k.bw),) for r, p in zip(roles, paths, strict=True)} for paths in ways)
            choices.append([Route(k.between, **each) for each in flows])
        for routes in product(*choices):
            candidate = priced(offered, wanted, nodes, routes, None)
            if candidate.objective < best and not violations(offered, wanted, candidate):
                best = candidate.objective
    return best


def objective(offered, wanted, **options):
    try:
        return embed(offered, wanted, **options).objective
    except Rejected as refusal:
        if not refusal.proven:
            raise
        return math.inf
