"""The rules that keep a host to the addresses that it may use, and leave a router's work to routers."""

from collections.abc import Iterator
from typing import Any

from secvne_ctl.dataplane.drops import refusal
from secvne_ctl.dataplane.pipeline import FIRST_FRAGMENT, Drop, Table, metadata
from secvne_ctl.dataplane.rules import Flow, match
from secvne_ctl.model import Host, Request
from secvne_ctl.model.hosts import Address, Prefix

Fields = dict[str, Any]
"""Arguments for `match`."""

_IPV4, ARP, _IPV6 = 0x0800, 0x0806, 0x86DD
IP_TYPES = {4: _IPV4, 6: _IPV6}
# The switch reports a tag as the EtherType when there are more than it parses; any address could hide behind it.
_TAGS = (0x8100, 0x88A8)
_REFUSED = {_IPV4: Drop.FORGED_IP, ARP: Drop.FORGED_ARP, _IPV6: Drop.FORGED_IP} | dict.fromkeys(_TAGS, Drop.MALFORMED)

ICMPV6 = {"eth_type": _IPV6, "ip_proto": 58}
_MLD_REPORT, _SOLICITATION, _ADVERTISEMENT, _MLDV2_REPORT = 131, 135, 136, 143
NEIGHBOUR_DISCOVERY = (_SOLICITATION, _ADVERTISEMENT)
# The code is a prerequisite of the target. Open vSwitch 3.1 takes a rule without it, but then leaves the target out of
# the kernel's flow, so that the verdict on one advertisement holds for all that follow.
_HAS_TARGET = {**ICMPV6, "icmpv6_type": _ADVERTISEMENT, "icmpv6_code": 0}

ROUTER_SOLICITATION, ROUTER_ADVERTISEMENT = 133, 134
UDP_OVER = {version: {"eth_type": eth_type, "ip_proto": 17} for version, eth_type in IP_TYPES.items()}
DHCP_CLIENT, DHCP_SERVER = {4: 68, 6: 546}, {4: 67, 6: 547}
"""UDP ports, by IP version."""

_FIRST_IPV6 = {"eth_type": _IPV6, "ip_frag": FIRST_FRAGMENT}
_UNREADABLE = [
    # Extension headers that go on past the frame's end, as the userspace and the kernel's datapath report them.
    # The kernel says the same of a later fragment that names an extension header, so that is lost too.
    {"eth_type": _IPV6, "ip_proto": 0},
    {**_FIRST_IPV6, "ip_proto": 59},
    # ICMPv6 whose type is in a later fragment, and neighbour discovery, which RFC 6980 forbids to fragment.
    *({**_FIRST_IPV6, **ICMPV6, "icmpv6_type": kind} for kind in (0, *NEIGHBOUR_DISCOVERY)),
]

_ONLY_FROM_ROUTERS: list[Fields] = [
    {**ICMPV6, "icmpv6_type": ROUTER_ADVERTISEMENT},
    # A DHCP client takes an answer from any port.
    *({**UDP_OVER[version], "udp_dst": port} for version, port in DHCP_CLIENT.items()),
    # Its port is in a later fragment.
    {**UDP_OVER[6], **_FIRST_IPV6, "udp_dst": 0},
]
# A host that checks whether its address is free does so from the unspecified one.
_WITHOUT_ADDRESS: list[Fields] = [
    {**ICMPV6, "ipv6_src": "::", "icmpv6_type": kind} for kind in (_SOLICITATION, _MLD_REPORT, _MLDV2_REPORT)
]
_LOOKING_FOR_A_ROUTER: list[Fields] = [
    {**ICMPV6, "ipv6_src": "::", "icmpv6_type": ROUTER_SOLICITATION},
    {**UDP_OVER[4], "ipv4_src": "0.0.0.0", "udp_src": DHCP_CLIENT[4], "udp_dst": DHCP_SERVER[4]},
]
PER_HOST_WITH_ROUTER = len(_ONLY_FROM_ROUTERS) + len(_LOOKING_FOR_A_ROUTER)

_MALFORMED, _NO_ROUTER, _OWN, _OWNED_BY_OTHERS, _FURTHER, _OTHERS, TARGET_PRIORITY, _REST = (
    40,
    35,
    30,
    27,
    25,
    20,
    15,
    10,
)


def default_rules(network: int, onward: Table) -> Iterator[Flow]:
    """What cannot be checked is dropped. So are IP and ARP that no host's own rule takes. Other protocols pass."""
    ours = metadata(network)
    for fields in _UNREADABLE:
        yield refusal(Table.SOURCE, _MALFORMED, match(metadata=ours, **fields), network, Drop.MALFORMED)
    for eth_type, why in _REFUSED.items():
        yield refusal(Table.SOURCE, _OTHERS, match(metadata=ours, eth_type=eth_type), network, why)
    yield Flow(Table.SOURCE, _REST, match(metadata=ours), goto=onward)
    advertisements = match(metadata=ours, icmpv6_type=_ADVERTISEMENT, **ICMPV6)
    yield refusal(Table.TARGET, _OTHERS, advertisements, network, Drop.FORGED_ADVERTISEMENT)
    yield Flow(Table.TARGET, _REST, match(metadata=ours), goto=onward)


def owned_address_rules(request: Request, network: int, node: str) -> Iterator[Flow]:
    """Keep the prefixes of a node's hosts from covering what is another host's own."""
    for index in (index for span in owned_within_prefixes(request, node) for index in span):
        for table, why, fields in _uses(request.addresses.owned[index]):
            yield refusal(table, _OWNED_BY_OTHERS, match(metadata=metadata(network), **fields), network, why)


def owned_within_prefixes(request: Request, node: str) -> list[range]:
    prefixes = [prefix for host in request.nodes[node].hosts for prefix in host.further_addresses]
    return list(request.addresses.owned_within(prefixes)) if prefixes else []


def host_rules(host: Host, port: int, network: int, has_router: bool, onward: Table) -> Iterator[Flow]:
    # An ACL needs the destination of every IP packet looked up.
    after_ip = Table.TARGET if onward is Table.FILTER else onward
    after = {_IPV4: after_ip, ARP: onward, _IPV6: Table.TARGET}

    def allow(priority: int, addresses: Address | Prefix) -> Iterator[Flow]:
        for table, why, fields in _uses(addresses):
            sender = {"arp_sha": host.mac} if why is Drop.FORGED_ARP else {}
            goto = onward if table is Table.TARGET else after[fields["eth_type"]]
            yield Flow(table, priority, match(in_port=port, **fields, **sender), goto=goto)

    for address in host.own_addresses:
        yield from allow(_OWN, address)
    for prefix in host.further_addresses:
        yield from allow(_FURTHER, prefix)

    probe = match(in_port=port, eth_type=ARP, arp_sha=host.mac, arp_spa="0.0.0.0")
    yield Flow(Table.SOURCE, _OWN, probe, goto=onward)
    for fields in [*_WITHOUT_ADDRESS, *(_LOOKING_FOR_A_ROUTER if has_router else ())]:
        yield Flow(Table.SOURCE, _OWN, match(in_port=port, **fields), goto=after_ip)
    for fields in _ONLY_FROM_ROUTERS if has_router and not host.router else ():
        yield refusal(Table.SOURCE, _NO_ROUTER, match(in_port=port, **fields), network, Drop.FORGED_ADVERTISEMENT)


def masked(field: str, addresses: Address | Prefix) -> Fields:
    """The match on an address or a prefix, as a switch lists it: with no mask that is full or empty."""
    if not isinstance(addresses, Prefix):
        return {field: str(addresses)}
    first = str(addresses.network_address)
    if addresses.num_addresses == 1:
        return {field: first}
    return {field: (first, str(addresses.netmask))} if addresses.prefixlen else {}


def _uses(addresses: Address | Prefix) -> Iterator[tuple[Table, Drop, Fields]]:
    """The two ways to pass for these addresses. Each has the table that checks it, and the name of its forgery."""
    if addresses.version == 4:
        yield Table.SOURCE, Drop.FORGED_IP, {"eth_type": _IPV4, **masked("ipv4_src", addresses)}
        yield Table.SOURCE, Drop.FORGED_ARP, {"eth_type": ARP, **masked("arp_spa", addresses)}
    else:
        yield Table.SOURCE, Drop.FORGED_IP, {"eth_type": _IPV6, **masked("ipv6_src", addresses)}
        yield Table.TARGET, Drop.FORGED_ADVERTISEMENT, {**_HAS_TARGET, **masked("ipv6_nd_target", addresses)}
