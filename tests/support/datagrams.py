"""IP datagrams between numbered hosts, whole or in fragments, and a plain reading of what an ACL does with them."""

import struct
from dataclasses import dataclass
from ipaddress import ip_address, ip_network
from itertools import pairwise

from tests.support.specs import mac

SYN, ACK = 0x02, 0x10
UNNAMED_PORT = 2001
"""No rule of `strategies.acl_rules` has it, so nothing from it is an answer."""
_PORTS = [49, 53, 999, 1000, 1023, 1024, 1050, 1051, 1100, 1101, 2000, *[UNNAMED_PORT] * 3]
_OPTIONS, _FRAGMENT = 60, 44


@dataclass(frozen=True)
class Datagram:
    source: int
    target: int
    version: int
    protocol: str
    """`tcp`, `udp`, `icmp`, or `gre` for any other."""
    ports: tuple[int, int] = (9, 9)
    is_answer: bool = False
    """TCP with ACK in place of SYN, or an echo reply in place of a request."""
    has_options: bool = False
    """In the IPv4 header, or in an extension header of IPv6 that is fragmented with the rest."""

    def address(self, host):
        return ip_address(f"10.0.0.{host}" if self.version == 4 else f"fd00::{host}")

    def frames(self, number, cuts=(), body=None):
        """Cut at these offsets into its transport header. Its checksum is right only if `body` is given."""
        body, protocol = body or self._header() + bytes(64), self._number()
        if self.has_options and self.version == 6:
            body, protocol, cuts = bytes([protocol, 0, 1, 4, 0, 0, 0, 0]) + body, _OPTIONS, [cut + 8 for cut in cuts]
        spans = pairwise([0, *cuts, len(body)])
        return [self.frame(number, body[start:end], start, end < len(body), protocol) for start, end in spans]

    def frame(self, number, piece, offset, has_more, protocol=None):
        """The number is its identification, and in IPv6 its flow label too."""
        protocol, ends = protocol or self._number(), self._ends()
        if self.version == 4:
            options = bytes([1, 1, 1, 0]) if self.has_options else b""
            size, place = 20 + len(options), has_more << 13 | offset // 8
            header = struct.pack("!BxHHHBB", 0x40 | size // 4, size + len(piece), number, place, 64, protocol)
            packet = b"\x08\x00" + header + _checksum(header + ends + options) + ends + options + piece
        else:
            if offset or has_more:
                piece, protocol = struct.pack("!BxHI", protocol, offset | has_more, number) + piece, _FRAGMENT
            packet = b"\x86\xdd" + struct.pack("!IHBB", 6 << 28 | number, len(piece), protocol, 255) + ends + piece
        return bytes.fromhex((mac(self.target) + mac(self.source)).replace(":", "")) + packet

    def fields(self, ip_frag):
        """What Open vSwitch reads from it whole (0), or from its first (1) or a later fragment (3)."""
        version, is_later = self.version, ip_frag == 3
        transport = {f"{self.protocol}_src": self.ports[0], f"{self.protocol}_dst": self.ports[1]}
        transport |= {"tcp_flags": ACK if self.is_answer else SYN, f"icmpv{version}_type": self._icmp_type()}
        return (dict.fromkeys(transport, 0) if is_later else transport) | {
            "eth_type": 0x0800 if version == 4 else 0x86DD,
            f"ipv{version}_src": str(self.address(self.source)),
            f"ipv{version}_dst": str(self.address(self.target)),
            "ip_proto": _FRAGMENT if is_later and version == 6 else self._number(),
            "ip_frag": ip_frag,
        }

    def tcp_segment(self):
        """One that a host accepts."""
        body = self._header() + bytes(12)
        return body[:16] + _checksum(self._ends() + struct.pack("!HH", 6, len(body)) + body) + body[18:]

    def _ends(self):
        return self.address(self.source).packed + self.address(self.target).packed

    def _number(self):
        return {"tcp": 6, "udp": 17, "gre": 47, "icmp": 1 if self.version == 4 else 58}[self.protocol]

    def _icmp_type(self):
        return {4: (8, 0), 6: (128, 129)}[self.version][self.is_answer]

    def _header(self):
        if self.protocol == "tcp":
            return struct.pack("!HHIIBBH4x", *self.ports, 1, 0, 0x50, ACK if self.is_answer else SYN, 1000)
        if self.protocol == "icmp":
            return bytes([self._icmp_type()]) + bytes(7)
        return struct.pack("!HHHH", *self.ports, 72, 1)


def random_datagram(dice):
    ends, protocol = dice.sample([1, 2, 3], 2), dice.choice(["tcp", "tcp", "udp", "udp", "icmp", "gre"])
    ports, flags = tuple(dice.choices(_PORTS, k=2)), dice.choices([False, True], k=2)
    return Datagram(*ends, dice.choice([4, 6]), protocol, ports, *flags)


def _checksum(data):
    return (0xFFFF - int.from_bytes(data) % 0xFFFF).to_bytes(2)


def passes(acl, datagram, is_fragmented=False):
    """What docs/formats.md says of a request's `acl`, in the form in which it was written."""

    def is_party(party, host):
        return party in (None, f"h{host}") or (party[0] != "h" and datagram.address(host) in ip_network(party))

    def covers(rule, source, target, port):
        first, _, last = str(rule.get("port", "0-65535")).partition("-")
        return (
            is_party(rule.get("from"), source)
            and is_party(rule.get("to"), target)
            and rule.get("protocol") in (None, datagram.protocol)
            and int(first) <= port <= int(last or first)
        )

    def may_answer(rule):
        if datagram.protocol == "tcp" and datagram.version == 4 and is_fragmented:
            return False
        return datagram.is_answer if datagram.protocol in ("tcp", "icmp") else "port" in rule

    for rule in acl:
        if covers(rule, datagram.source, datagram.target, datagram.ports[1]):
            return rule["action"] == "allow"
        is_way_back = covers(rule, datagram.target, datagram.source, datagram.ports[0])
        if rule["action"] == "allow" and is_way_back and may_answer(rule):
            return True
    return True
