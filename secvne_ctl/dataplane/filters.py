"""A network's ACL, as flows at the ports where hosts send."""

from collections.abc import Iterator, Mapping
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_network
from itertools import product

from secvne_ctl.dataplane.pipeline import Table, metadata
from secvne_ctl.dataplane.rules import Flow, Masked, Value, match
from secvne_ctl.dataplane.sources import ARP, ICMPV6, IP_TYPES, NEIGHBOUR_DISCOVERY, link_local
from secvne_ctl.model import Host, Request
from secvne_ctl.model.acl import ICMP, TCP, Party, Pattern, patterns

_Fields = dict[str, Value | Masked]

_ABOVE_ALL = 60_000
_ACK = 0x10
_ECHO_REPLY: Mapping[int, _Fields] = {4: {"icmpv4_type": 0}, 6: {"icmpv6_type": 129}}


def filter_rules(request: Request, network: int, plugged: Mapping[int, Host]) -> Iterator[Flow]:
    def flow(priority: int, allow: bool, fields: _Fields) -> Flow:
        return Flow(
            Table.FILTER, priority, match(metadata=metadata(network), **fields), goto=Table.GATE if allow else None
        )

    # Hosts must find each other, whatever they may then say.
    yield flow(_ABOVE_ALL, True, {"eth_type": ARP})
    yield from (flow(_ABOVE_ALL, True, {**ICMPV6, "icmpv6_type": kind}) for kind in NEIGHBOUR_DISCOVERY)
    ports = {host.name: port for port, host in plugged.items()}
    for pattern in patterns(request.acl):
        if not isinstance(pattern.source, str) or pattern.source in ports:
            sender: _Fields = {"in_port": ports[pattern.source]} if isinstance(pattern.source, str) else {}
            for fields in _matches(pattern, request.hosts):
                yield flow(_ABOVE_ALL - 1 - pattern.rule, request.acl[pattern.rule].allow, sender | fields)
    yield flow(1, True, {})


def deciding_rule(request: Request, source: Host, target: Host, protocol: int, port: int | None) -> int | None:
    """For the first packet of a connection, over the first IP version that both hosts have."""
    sender, receiver = next((a, b) for a in _addresses(source) for b in _addresses(target) if a.version == b.version)

    def covers(party: Party, host: Host, address: IPv4Address | IPv6Address) -> bool:
        return party == host.name if isinstance(party, str) else party is None or address in party

    for pattern in patterns(request.acl):
        opens = not pattern.answer and not pattern.source_ports and pattern.protocol in (None, protocol)
        to_port = not pattern.target_ports or port in pattern.target_ports
        if opens and to_port and covers(pattern.source, source, sender) and covers(pattern.target, target, receiver):
            return pattern.rule
    return None


def _matches(pattern: Pattern, hosts: Mapping[str, Host]) -> Iterator[_Fields]:
    source = None if isinstance(pattern.source, str) else pattern.source
    target = hosts[pattern.target] if isinstance(pattern.target, str) else pattern.target
    if source is None and pattern.protocol is None and not isinstance(target, IPv4Network | IPv6Network):
        # Frames that are not IP too. A host also takes IP for its address under the broadcast MAC.
        yield {"eth_dst": target.mac} if target else {}
        if not target:
            return
    targets = list(map(ip_network, _addresses(target))) if isinstance(target, Host) else [target]
    for (version, eth_type), to in product(IP_TYPES.items(), targets):
        if all(subnet is None or subnet.version == version for subnet in (source, to)):
            addresses = _subnet(f"ipv{version}_src", source) | _subnet(f"ipv{version}_dst", to)
            yield from ({"eth_type": eth_type, **addresses, **rest} for rest in _transport(pattern, version))


def _transport(pattern: Pattern, version: int) -> Iterator[_Fields]:
    if pattern.protocol is None:
        yield {}
    elif pattern.protocol == ICMP:
        yield {
            "ip_proto": ICMP if version == 4 else ICMPV6["ip_proto"],
            **(_ECHO_REPLY[version] if pattern.answer else {}),
        }
    else:
        name = "tcp" if pattern.protocol == TCP else "udp"
        flags: _Fields = {"tcp_flags": (_ACK, _ACK)} if pattern.answer else {}
        for sent, received in product(
            _ports(f"{name}_src", pattern.source_ports), _ports(f"{name}_dst", pattern.target_ports)
        ):
            yield {"ip_proto": pattern.protocol, **flags, **sent, **received}


def _addresses(host: Host) -> list[IPv4Address | IPv6Address]:
    return [*(address.ip for address in host.ips), link_local(host.mac)]


def _subnet(field: str, subnet: IPv4Network | IPv6Network | None) -> _Fields:
    """As a switch lists it: with no mask that is full, and no field whose mask is empty."""
    if subnet is None or not subnet.prefixlen:
        return {}
    address = str(subnet.network_address)
    return {field: address if subnet.num_addresses == 1 else (address, str(subnet.netmask))}


def _ports(field: str, ports: range | None) -> Iterator[_Fields]:
    """A range, as the fewest blocks that a mask can match."""
    if ports is None:
        yield {}
        return
    first = ports.start
    while first < ports.stop:
        size = min(first & -first or 1, 1 << (ports.stop - first).bit_length() - 1)
        yield {field: first if size == 1 else (first, 2**16 - size)}
        first += size
