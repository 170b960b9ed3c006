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
from secvne_ctl.dataplane.rules import Flow, Masked, Match, Value, match
from secvne_ctl.dataplane.sources import ARP, ICMPV6, IP_TYPES, NEIGHBOUR_DISCOVERY, TARGET_PRIORITY
from secvne_ctl.model import Host, Request
from secvne_ctl.model.acl import ICMP, TCP, Party, Pattern, patterns
from secvne_ctl.model.hosts import link_local

_Fields = dict[str, Value | Masked]

_ABOVE_ALL = 60_000
_ACK = 0x10
_ECHO_REPLY: Mapping[int, _Fields] = {4: {"icmpv4_type": 0}, 6: {"icmpv6_type": 129}}
# Hosts must find each other, whatever they may then say.
_ALWAYS_ALLOWED: list[_Fields] = [{**ICMPV6, "icmpv6_type": kind} for kind in NEIGHBOUR_DISCOVERY]
_ALWAYS_ALLOWED.append({"eth_type": ARP})


def filter_rules(request: Request, network: int, node: str) -> Iterator[Flow]:
    """The flows for a switch that hosts `node`. They do not depend on which hosts are plugged in."""
    ours, targets = metadata(network), _targets(request)
    for name, number in targets.items():
        for address in _addresses(request.hosts[name]):
            to = match(metadata=ours, eth_type=IP_TYPES[address.version], **{f"ipv{address.version}_dst": str(address)})
            yield Flow(
                Table.TARGET, TARGET_PRIORITY, to, write_metadata=metadata(network, target=number), goto=Table.FILTER
            )

    for fields in _ALWAYS_ALLOWED:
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
    everywhere = sum(len(request.hosts[name].ips) + 1 for name in targets) + len(_ALWAYS_ALLOWED) + by_node[None] + 1
    return {name: everywhere + by_node[name] for name, node in request.nodes.items() if node.hosts}


def deciding_rule(request: Request, source: Host, target: Host, protocol: int, port: int | None) -> int | None:
    """For the first packet of a connection, over the first IP version that both hosts have."""
    sender, receiver = next((a, b) for a in _addresses(source) for b in _addresses(target) if a.version == b.version)

    def covers(party: Party, host: Host, address: IPv4Address | IPv6Address) -> bool:
        return party == host.name if isinstance(party, str) else party is None or address in party

    for pattern in patterns(request.acl):
        opens = not (pattern.answer or pattern.source_ports or pattern.cut) and pattern.protocol in (None, protocol)
        to_port = not pattern.target_ports or port in pattern.target_ports
        if opens and to_port and covers(pattern.source, source, sender) and covers(pattern.target, target, receiver):
            return pattern.rule
    return None


def _targets(request: Request) -> dict[str, int]:
    """A number from 1 for each host that some rule or its answers go to."""
    named = dict.fromkeys(pattern.target for pattern in patterns(request.acl) if isinstance(pattern.target, str))
    return {name: number for number, name in enumerate(named, 1)}


def _senders_node(request: Request, pattern: Pattern) -> str | None:
    return request.node_of[pattern.source] if isinstance(pattern.source, str) else None


def _matches(
    request: Request, network: int, targets: Mapping[str, int]
) -> Iterator[tuple[Pattern, list[_Fields], list[_Fields]]]:
    """Patterns with matches on headers and matches on ports. Each pair of those makes a flow."""
    allowed: set[Match] = set()
    for pattern, ports in _with_port_blocks(request):
        yield pattern, list(_headers(request, pattern, network, targets)), ports
        later = [each for each in _later_fragments(request, pattern, network, targets) if match(**each) not in allowed]
        allowed.update(match(**each) for each in later)
        yield pattern, later, [{}]


def _with_port_blocks(request: Request) -> Iterator[tuple[Pattern, list[_Fields]]]:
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


def _headers(request: Request, pattern: Pattern, network: int, targets: Mapping[str, int]) -> Iterator[_Fields]:
    """The matches on all but the ports."""
    parties = _parties(request, pattern, network, targets)
    if pattern.protocol is None and not _subnets(pattern):
        # By its MAC for frames that are not IP; by its addresses, since a host takes IP under the broadcast MAC too.
        if isinstance(pattern.target, str):
            yield parties | {"metadata": metadata(network), "eth_dst": request.hosts[pattern.target].mac}
        yield parties
    else:
        yield from (parties | fields | _transport(pattern, version) for version, fields in _versions(pattern))


def _later_fragments(request: Request, pattern: Pattern, network: int, targets: Mapping[str, int]) -> Iterator[_Fields]:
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


def _parties(request: Request, pattern: Pattern, network: int, targets: Mapping[str, int]) -> _Fields:
    """The match on the network, and on the hosts that the pattern names."""
    source, target = pattern.source, pattern.target
    # The ingress table has tied the source MAC to the host's port.
    fields: _Fields = {"eth_src": request.hosts[source].mac} if isinstance(source, str) else {}
    return fields | {"metadata": metadata(network, target=targets[target] if isinstance(target, str) else 0)}


def _subnets(pattern: Pattern) -> dict[str, IPv4Network | IPv6Network]:
    ends = ("src", pattern.source), ("dst", pattern.target)
    return {end: net for end, net in ends if isinstance(net, IPv4Network | IPv6Network)}


def _versions(pattern: Pattern) -> Iterator[tuple[int, _Fields]]:
    """Each IP version that it covers, with the match on that and on the pattern's subnets."""
    subnets = _subnets(pattern)
    for version, eth_type in IP_TYPES.items():
        if all(subnet.version == version for subnet in subnets.values()):
            addresses = {f"ipv{version}_{end}": _masked(net) for end, net in subnets.items() if net.prefixlen}
            yield version, {"eth_type": eth_type, **addresses}


def _transport(pattern: Pattern, version: int) -> _Fields:
    if pattern.protocol is None:
        return {}
    if pattern.protocol == ICMP:
        protocol = ICMP if version == 4 else ICMPV6["ip_proto"]
        return {"ip_proto": protocol, **(_ECHO_REPLY[version] if pattern.answer else {})}
    if pattern.answer:
        # An IPv4 receiver may take the flags from a later fragment, whatever the first one shows the switch.
        return {"ip_proto": TCP, "tcp_flags": (_ACK, _ACK), **({"ip_frag": UNFRAGMENTED} if version == 4 else {})}
    return {"ip_proto": pattern.protocol, **({"ip_frag": FIRST_FRAGMENT} if pattern.cut else {})}


def _addresses(host: Host) -> list[IPv4Address | IPv6Address]:
    return [*(address.ip for address in host.ips), link_local(host.mac)]


def _masked(subnet: IPv4Network | IPv6Network) -> Value | Masked:
    """As a switch lists it: with no mask that is full."""
    address = str(subnet.network_address)
    return address if subnet.num_addresses == 1 else (address, str(subnet.netmask))
