"""A tenant's host, and the addresses that it may use."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from ipaddress import (
    IPv4Address,
    IPv4Interface,
    IPv4Network,
    IPv6Address,
    IPv6Interface,
    IPv6Network,
    get_mixed_type_key,
)
from typing import Any

Address = IPv4Address | IPv6Address
Prefix = IPv4Network | IPv6Network

_ANY_ADDRESS = IPv4Network("0.0.0.0/0"), IPv6Network("::/0")


@dataclass(frozen=True, slots=True)
class Host:
    name: str
    mac: str
    ips: tuple[IPv4Interface | IPv6Interface, ...]
    also: tuple[Prefix, ...] = ()
    """Further addresses that it may use, and may share with others. Nothing configures them."""
    router: bool = False
    port: str | None = None
    """The name of a port that its node's switch already has. Without one, its port gets a name of ours."""

    @property
    def own_addresses(self) -> list[Address]:
        """Those that no other host may use."""
        return [*(address.ip for address in self.ips), link_local(self.mac)]

    @property
    def further_addresses(self) -> tuple[Prefix, ...]:
        """It may use all in these prefixes that are no other host's own."""
        return _ANY_ADDRESS if self.router else self.also

    def to_dict(self) -> dict[str, Any]:
        ips, also = [str(ip) for ip in self.ips], [written(prefix) for prefix in self.also]
        rest = {key: value for key, value in (("also", also), ("router", self.router), ("port", self.port)) if value}
        return {"name": self.name, "ip": ips[0] if len(ips) == 1 else ips, "mac": self.mac, **rest}


class AddressPlan:
    """Who may use which address in one network."""

    def __init__(self, hosts: Iterable[Host]) -> None:
        self._hosts = tuple(hosts)
        self.routers = tuple(host for host in self._hosts if host.router)
        self._owners = {address: host for host in self._hosts for address in host.own_addresses}
        self.owned: list[Address] = sorted(self._owners, key=_place)
        """Every host's own addresses, in order."""

    def users(self, address: Address) -> list[Host]:
        """The hosts that may use it, with the routers last."""
        if owner := self._owners.get(address):
            return [owner]
        sharing = (host for host in self._hosts if not host.router and any(address in each for each in host.also))
        return [*sharing, *self.routers]

    def owned_within(self, prefixes: Iterable[Prefix]) -> Iterator[range]:
        """The places in `owned` of the addresses that these prefixes cover, each once."""
        end = 0
        for prefix in sorted(set(prefixes), key=get_mixed_type_key):
            start = max(end, bisect_left(self.owned, _place(prefix.network_address), key=_place))
            end = max(end, bisect_right(self.owned, _place(prefix.broadcast_address), key=_place))
            yield range(start, end)

    def gateways(self, host: Host) -> tuple[Address, ...]:
        """For each IP version, the address of the first router in one of the host's subnets. A router has none."""
        found: dict[int, Address] = {}
        for address in (each.ip for router in self.routers for each in router.ips if not host.router):
            if any(address in own.network for own in host.ips):
                found.setdefault(address.version, address)
        return tuple(found.values())


def link_local(mac: str) -> IPv6Address:
    """The modified EUI-64 address of RFC 4291."""
    octets = bytes.fromhex(mac.replace(":", ""))
    return IPv6Address(b"\xfe\x80" + bytes(6) + bytes([octets[0] ^ 2]) + octets[1:3] + b"\xff\xfe" + octets[3:])


def written(prefix: Prefix) -> str:
    """A single address goes without its length."""
    return str(prefix.network_address if prefix.num_addresses == 1 else prefix)


def _place(address: Address) -> tuple[int, int]:
    return address.version, int(address)
