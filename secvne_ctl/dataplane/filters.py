"""A network's ACL, as flows at the switches where hosts send.

The flows grow with the sum of the ACL's parts. One table turns a destination address into the number of its host, so a
host's addresses count once, however many rules name it. The next has, for each rule, the blocks of its port range.

Nothing is reassembled. A first fragment is judged as a whole datagram is, for which the switch must be told to read it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network
from itertools import product

from secvne_ctl.dataplane.drops import refusal
from secvne_ctl.dataplane.pipeline import FIRST_FRAGMENT, LATER_FRAGMENT, UNFRAGMENTED, Drop, Table, metadata
from secvne_ctl.dataplane.rules import GROUP_MAC, Flow, Match, match
from secvne_ctl.dataplane.sources import (
    ARP,
    DHCP_CLIENT,
    DHCP_SERVER,
    ICMPV6,
    IP_TYPES,
    NEIGHBOUR_DISCOVERY,
    ROUTER_ADVERTISEMENT,
    ROUTER_SOLICITATION,
    TARGET_PRIORITY,
    UDP_OVER,
    Fields,
    masked,
)
from secvne_ctl.model import Host, Request
from secvne_ctl.model.acl import ICMP, TCP, Party, Pattern, patterns
from secvne_ctl.model.hosts import Address, Prefix

_ABOVE_ALL = 60_000
_ACK = 0x10
_ECHO_REPLY: Mapping[int, Fields] = {4: {"icmpv4_type": 0}, 6: {"icmpv6_type": 129}}
_ALL_DHCP_SERVERS = IPv4Address("255.255.255.255"), IPv6Address("ff02::1:2")
_GROUP_ADDRESSES: list[Address | Prefix] = [IPv4Network("224.0.0.0/3"), IPv6Network("ff00::/8")]


def filter_rules(request: Request, network: int, node: str) -> Iterator[Flow]:
    """The flows for a switch that hosts `node`. They do not depend on which hosts are plugged in."""
    ours, targets = metadata(network), _targets(request)
    yield from _target_rules(request, network, targets)
    for fields in _always_allowed(request):
        yield Flow(Table.FILTER, _ABOVE_ALL, match(metadata=ours, **fields), goto=Table.GATE)
    for pattern, headers, ports in _matches(request, network, targets):
        if _senders_node(request, pattern) in (None, node):
            priority = _ABOVE_ALL - 1 - pattern.rule
            for frames in (match(**fields, **block) for fields, block in product(headers, ports)):
                if request.acl[pattern.rule].allow:
                    yield Flow(Table.FILTER, priority, frames, goto=Table.GATE)
                else:
                    yield refusal(Table.FILTER, priority, frames, network, Drop.ACL, pattern.rule)
    yield Flow(Table.FILTER, 1, match(metadata=ours), goto=Table.GATE)


def count_filter_rules(request: Request) -> dict[str, int]:
    """How many flows `filter_rules` gives for each node that has hosts, without making them."""
    if not request.acl:
        return {}
    targets, by_node = _targets(request), Counter[str | None]()
    for pattern, headers, ports in _matches(request, 0, targets):
        by_node[_senders_node(request, pattern)] += len(headers) * len(ports)
    everywhere = len([*_target_rules(request, 0, targets), *_always_allowed(request)]) + by_node[None] + 1
    return {name: everywhere + by_node[name] for name, node in request.nodes.items() if node.hosts}


def deciding_rule(
    request: Request, source: tuple[Host, Address], target: tuple[Host, Address], protocol: int, port: int | None
) -> int | None:
    """For the first packet of a connection."""

    def covers(party: Party, host: Host, address: Address) -> bool:
        return party == host.name if isinstance(party, str) else party is None or address in party

    for pattern in patterns(request.acl):
        opens = not (pattern.answer or pattern.source_ports or pattern.cut) and pattern.protocol in (None, protocol)
        to_port = not pattern.target_ports or port in pattern.target_ports
        if opens and to_port and covers(pattern.source, *source) and covers(pattern.target, *target):
            return pattern.rule
    return None


def _targets(request: Request) -> dict[str, int]:
    """A number from 1 for each host that some rule or its answers go to."""
    named = dict.fromkeys(pattern.target for pattern in patterns(request.acl) if isinstance(pattern.target, str))
    return {name: number for number, name in enumerate(named, 1)}


def _target_rules(request: Request, network: int, targets: Mapping[str, int]) -> Iterator[Flow]:
    """They note which host a packet is for: by its own address, and else by its MAC if it may have further ones."""
    ours, has_further = metadata(network), False
    for name, number in targets.items():
        host, noted = request.hosts[name], metadata(network, target=number)
        for address in host.own_addresses:
            to = match(metadata=ours, **_to(address))
            yield Flow(Table.TARGET, TARGET_PRIORITY, to, write_metadata=noted, goto=Table.FILTER)
        if host.further_addresses:
            has_further, to = True, match(metadata=ours, eth_dst=host.mac)
            yield Flow(Table.TARGET, TARGET_PRIORITY - 1, to, write_metadata=noted, goto=Table.FILTER)
    if not has_further:
        return
    # A host takes unicast IP under a group's MAC too, which would not say whom it is for. RFC 1122 has it discarded.
    subnets = {each.network for host in request.hosts.values() for each in host.ips if each.version == 4}
    broadcasts = sorted({subnet.broadcast_address for subnet in subnets if subnet.prefixlen < 31})
    for addresses in [*_GROUP_ADDRESSES, *broadcasts]:
        to = match(metadata=ours, eth_dst=GROUP_MAC, **_to(addresses))
        yield Flow(Table.TARGET, TARGET_PRIORITY - 2, to, goto=Table.FILTER)
    for eth_type in IP_TYPES.values():
        to = match(metadata=ours, eth_dst=GROUP_MAC, eth_type=eth_type)
        yield refusal(Table.TARGET, TARGET_PRIORITY - 3, to, network, Drop.MALFORMED)


def _to(addresses: Address | Prefix) -> Fields:
    return {"eth_type": IP_TYPES[addresses.version], **masked(f"ipv{addresses.version}_dst", addresses)}


def _always_allowed(request: Request) -> Iterator[Fields]:
    """Hosts must find each other, their routers and their addresses, whatever they may then say."""
    yield from ({**ICMPV6, "icmpv6_type": kind} for kind in NEIGHBOUR_DISCOVERY)
    yield {"eth_type": ARP}
    if not request.has_router:
        return
    yield from ({**ICMPV6, "icmpv6_type": kind} for kind in (ROUTER_SOLICITATION, ROUTER_ADVERTISEMENT))
    routers = [address for router in request.addresses.routers for address in router.own_addresses]
    for server in (*_ALL_DHCP_SERVERS, *routers):
        version = server.version
        udp, client_port, server_port = UDP_OVER[version], DHCP_CLIENT[version], DHCP_SERVER[version]
        yield {**udp, **_to(server), "udp_src": client_port, "udp_dst": server_port}
        if server not in _ALL_DHCP_SERVERS:
            yield {**udp, f"ipv{version}_src": str(server), "udp_src": server_port, "udp_dst": client_port}


def _senders_node(request: Request, pattern: Pattern) -> str | None:
    return request.node_of[pattern.source] if isinstance(pattern.source, str) else None


def _matches(
    request: Request, network: int, targets: Mapping[str, int]
) -> Iterator[tuple[Pattern, list[Fields], list[Fields]]]:
    """Patterns with matches on headers and matches on ports. Each pair of those makes a flow."""
    allowed: set[Match] = set()
    for pattern, ports in _with_port_blocks(request):
        yield pattern, list(_headers(request, pattern, network, targets)), ports
        later = [each for each in _later_fragments(request, pattern, network, targets) if match(**each) not in allowed]
        allowed.update(match(**each) for each in later)
        yield pattern, later, [{}]


def _with_port_blocks(request: Request) -> Iterator[tuple[Pattern, list[Fields]]]:
    """Each pattern with the matches on its ports, less those that earlier rules for the same packets have decided."""
    decided: defaultdict[object, int] = defaultdict(int)  # a bit for each port
    for pattern in patterns(request.acl):
        if not (ports := pattern.source_ports or pattern.target_ports):
            yield pattern, [{}]
            continue
        field = f"{'tcp' if pattern.protocol == TCP else 'udp'}_{'src' if pattern.source_ports else 'dst'}"
        packets = pattern.source, pattern.target, field
        undecided = _bits(ports.start, len(ports)) & ~decided[packets]
        decided[packets] |= undecided
        blocks = ((first, size) for first, size in _blocks(ports) if undecided & _bits(first, size))
        yield pattern, [{field: first if size == 1 else (first, 2**16 - size)} for first, size in blocks]


def _bits(first: int, count: int) -> int:
    return (1 << count) - 1 << first


def _blocks(ports: range) -> Iterator[tuple[int, int]]:
    """A range, as the first port and the size of the fewest blocks that a mask can match."""
    first = ports.start
    while first < ports.stop:
        size = min(first & -first or 1, 1 << (ports.stop - first).bit_length() - 1)
        yield first, size
        first += size


def _headers(request: Request, pattern: Pattern, network: int, targets: Mapping[str, int]) -> Iterator[Fields]:
    """The matches on all but the ports."""
    parties = _parties(request, pattern, network, targets)
    if pattern.protocol is None and not _subnets(pattern):
        # By its MAC for frames that are not IP; by its addresses, since a host takes IP under the broadcast MAC too.
        if isinstance(pattern.target, str):
            yield parties | {"metadata": metadata(network), "eth_dst": request.hosts[pattern.target].mac}
        yield parties
    else:
        yield from (parties | fields | _transport(pattern, version) for version, fields in _versions(pattern))


def _later_fragments(request: Request, pattern: Pattern, network: int, targets: Mapping[str, int]) -> Iterator[Fields]:
    """The matches on those that may belong to a datagram which the pattern allows, and that `_headers` miss.

    A later fragment has no ports, and in IPv6 no protocol. It is of no use without the first, which is judged in full.
    """
    if pattern.protocol is not None and request.acl[pattern.rule].allow:
        later = _parties(request, pattern, network, targets) | {"ip_frag": LATER_FRAGMENT}
        for version, fields in _versions(pattern):
            if version == 6:
                yield later | fields
            elif (pattern.source_ports or pattern.target_ports) and not pattern.answer:
                yield later | fields | {"ip_proto": pattern.protocol}


def _parties(request: Request, pattern: Pattern, network: int, targets: Mapping[str, int]) -> Fields:
    """The match on the network, and on the hosts that the pattern names."""
    source, target = pattern.source, pattern.target
    # The ingress table has tied the source MAC to the host's port.
    fields: Fields = {"eth_src": request.hosts[source].mac} if isinstance(source, str) else {}
    return fields | {"metadata": metadata(network, target=targets[target] if isinstance(target, str) else 0)}


def _subnets(pattern: Pattern) -> dict[str, IPv4Network | IPv6Network]:
    ends = ("src", pattern.source), ("dst", pattern.target)
    return {end: net for end, net in ends if isinstance(net, IPv4Network | IPv6Network)}


def _versions(pattern: Pattern) -> Iterator[tuple[int, Fields]]:
    """Each IP version that it covers, with the match on that and on the pattern's subnets."""
    subnets = _subnets(pattern)
    for version, eth_type in IP_TYPES.items():
        if all(subnet.version == version for subnet in subnets.values()):
            fields: Fields = {"eth_type": eth_type}
            for end, subnet in subnets.items():
                fields |= masked(f"ipv{version}_{end}", subnet)
            yield version, fields


def _transport(pattern: Pattern, version: int) -> Fields:
    if pattern.protocol is None:
        return {}
    if pattern.protocol == ICMP:
        protocol = ICMP if version == 4 else ICMPV6["ip_proto"]
        return {"ip_proto": protocol, **(_ECHO_REPLY[version] if pattern.answer else {})}
    if pattern.answer:
        # An IPv4 receiver may take the flags from a later fragment, whatever the first one shows the switch.
        return {"ip_proto": TCP, "tcp_flags": (_ACK, _ACK), **({"ip_frag": UNFRAGMENTED} if version == 4 else {})}
    return {"ip_proto": pattern.protocol, **({"ip_frag": FIRST_FRAGMENT} if pattern.cut else {})}
