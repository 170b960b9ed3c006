"""How many flows, groups and meters a network can take, without compiling it. docs/pipeline.md has the table."""

from collections import Counter

from secvne_ctl.dataplane.drops import denying_rules
from secvne_ctl.dataplane.filters import count_filter_rules
from secvne_ctl.dataplane.sources import PER_HOST_WITH_ROUTER, owned_within_prefixes
from secvne_ctl.model import Embedding, Request, Side

MAX_RULES = 1_000_000
"""For one network, on all its switches together."""

_PER_NODE, _IF_IT_HAS_HOSTS, _PER_HOST, _PER_ADDRESS = 3, 20, 9, 2
_PER_CROSSING = 2
_PER_LINK_END = 5
"""A meter, a group, and the flows that send unicast, send broadcast, and keep a broadcast from going back."""
_PER_HAIRPIN = 3
_PER_SPLIT_PATH_END = 2
_PER_DETOUR_CROSSING, _PER_DETOUR_END = 5, 10
"""What a detour adds at each switch that it or its working path crosses, and at each end, with the latch."""


def count_node_rules(request: Request) -> dict[str, int]:
    """For each node, the most that a switch holds for its hosts and its ACL."""
    filters, counts = count_filter_rules(request), {}
    for name, node in request.nodes.items():
        addresses = sum(len(host.ips) + len(host.further_addresses) for host in node.hosts)
        addresses += sum(map(len, owned_within_prefixes(request, name)))
        own = (_PER_HOST + PER_HOST_WITH_ROUTER * request.has_router) * len(node.hosts) + _PER_ADDRESS * addresses
        for_hosts = own and _IF_IT_HAS_HOSTS + own + len(denying_rules(request, name))
        counts[name] = _PER_NODE + len(request.hosts) + for_hosts + filters.get(name, 0)
    return counts


def count_link_rules(embedding: Embedding) -> int:
    """The most that all switches together hold for the virtual links."""
    total, exits = 0, Counter[tuple[str, ...]]()
    for path in embedding.paths():
        total += 2 + _PER_CROSSING * (len(path.switches) - 2)
        exits.update((path.switches[:2], path.switches[:-3:-1]))
    total += 2 * _PER_LINK_END * sum(bool(route.on(side)) for route in embedding.links for side in Side)
    sides = (route.on(side) for route in embedding.links for side in Side)
    total += 2 * _PER_SPLIT_PATH_END * sum(len(paths) for paths in sides if len(paths) > 1)
    for route in (route for route in embedding.links if route.detour):
        crossings = sum(len(path.switches) - 2 for path in route.working + route.detour)
        total += 2 * _PER_DETOUR_END + _PER_DETOUR_CROSSING * crossings
    return total + _PER_HAIRPIN * sum(paths for paths in exits.values() if paths > 1)
