"""The rules that keep a host to its own addresses."""

from collections.abc import Iterator

from secvne_ctl.dataplane.drops import refusal
from secvne_ctl.dataplane.pipeline import FIRST_FRAGMENT, Drop, Table, metadata
from secvne_ctl.dataplane.rules import Flow, match
from secvne_ctl.model import Host
from secvne_ctl.model.hosts import link_local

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

_FIRST_IPV6 = {"eth_type": _IPV6, "ip_frag": FIRST_FRAGMENT}
_UNREADABLE = [
    # Extension headers that go on past the frame's end, as the userspace and the kernel's datapath report them.
    # The kernel says the same of a later fragment that names an extension header, so that is lost too.
    {"eth_type": _IPV6, "ip_proto": 0},
    {**_FIRST_IPV6, "ip_proto": 59},
    # ICMPv6 whose type is in a later fragment, and neighbour discovery, which RFC 6980 forbids to fragment.
    *({**_FIRST_IPV6, **ICMPV6, "icmpv6_type": kind} for kind in (0, *NEIGHBOUR_DISCOVERY)),
]

_MALFORMED, _OWN, _OTHERS, TARGET_PRIORITY, _REST = 40, 30, 20, 15, 10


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


def host_rules(host: Host, port: int, onward: Table) -> Iterator[Flow]:
    def allow(table: Table, goto: Table, **fields: int | str) -> Flow:
        return Flow(table, _OWN, match(in_port=port, **fields), goto=goto)

    # An ACL needs the destination of every IP packet looked up.
    after_ip = Table.TARGET if onward is Table.FILTER else onward
    ipv4 = [str(address.ip) for address in host.ips if address.version == 4]
    ipv6 = [str(address.ip) for address in host.ips if address.version == 6] + [str(link_local(host.mac))]
    for ip in ipv4:
        yield allow(Table.SOURCE, after_ip, eth_type=_IPV4, ipv4_src=ip)
    for ip in ipv6:
        yield allow(Table.SOURCE, Table.TARGET, eth_type=_IPV6, ipv6_src=ip)
        yield allow(Table.TARGET, onward, ipv6_nd_target=ip, **_HAS_TARGET)

    # A host that checks whether its address is free does so from the unspecified one.
    for ip in [*ipv4, "0.0.0.0"]:
        yield allow(Table.SOURCE, onward, eth_type=ARP, arp_sha=host.mac, arp_spa=ip)
    for icmp_type in (_SOLICITATION, _MLD_REPORT, _MLDV2_REPORT):
        yield allow(Table.SOURCE, after_ip, ipv6_src="::", icmpv6_type=icmp_type, **ICMPV6)
