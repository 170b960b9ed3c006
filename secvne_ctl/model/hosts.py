"""A tenant's host, and its addresses."""

from dataclasses import dataclass
from ipaddress import IPv4Interface, IPv6Address, IPv6Interface
from typing import Any


@dataclass(frozen=True, slots=True)
class Host:
    name: str
    mac: str
    ips: tuple[IPv4Interface | IPv6Interface, ...]

    def to_dict(self) -> dict[str, Any]:
        ips = [str(ip) for ip in self.ips]
        return {"name": self.name, "ip": ips[0] if len(ips) == 1 else ips, "mac": self.mac}


def link_local(mac: str) -> IPv6Address:
    """The modified EUI-64 address of RFC 4291."""
    octets = bytes.fromhex(mac.replace(":", ""))
    return IPv6Address(b"\xfe\x80" + bytes(6) + bytes([octets[0] ^ 2]) + octets[1:3] + b"\xff\xfe" + octets[3:])
