"""The MAC, MTU, addresses and default routes of a host's interface, and how to put them right."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from ipaddress import IPv4Interface, IPv6Interface, ip_address, ip_interface
from pathlib import Path

from secvne_ctl.machine.system import MachineError, Namespace, run
from secvne_ctl.model.hosts import Address, link_local

HAS_IPV6 = Path("/proc/sys/net/ipv6").exists()

_LEAST_IPV6_MTU = 1280
_FIRST_METRIC = 2000
"""Of the default routes of eth0. It is high, so that a route which the workload has from elsewhere stays in use."""


@dataclass(frozen=True)
class Addressing:
    mac: str
    mtu: int
    ips: tuple[IPv4Interface | IPv6Interface, ...] = ()
    gateways: tuple[Address, ...] = ()

    @property
    def addresses(self) -> list[IPv4Interface | IPv6Interface]:
        """With the link-local one that the switch accepts."""
        has_ipv6 = HAS_IPV6 and self.mtu >= _LEAST_IPV6_MTU
        return [*self.ips, *([IPv6Interface((link_local(self.mac), 64))] if has_ipv6 else [])]

    def __str__(self) -> str:
        routes = "".join(f", via {gateway}" for gateway in self.gateways)
        return f"the MAC {self.mac}, the MTU {self.mtu}, and {', '.join(map(str, self.ips))}{routes}"

    def lacks(self, found: "Interface") -> list[str]:
        """What the interface does not have of this. It may have more, such as a floating address."""
        return [
            *([f"the MAC {self.mac}"] if found.mac != self.mac else []),
            *([f"the MTU {self.mtu}"] if found.mtu != self.mtu else []),
            *(f"the address {each}" for each in self.addresses if each not in found.addresses),
            *(f"a default route via {each}" for each in self.gateways if each not in found.gateways),
        ]


@dataclass(frozen=True)
class Interface:
    """As it is in a host's namespace. Its name is `ethN`."""

    name: str
    is_up: bool = True
    mac: str = ""
    mtu: int = 0
    addresses: frozenset[IPv4Interface | IPv6Interface] = field(default_factory=frozenset)
    gateways: frozenset[Address] = field(default_factory=frozenset)
    """Those of our own routes."""

    @classmethod
    def read(cls, name: str, namespace: Namespace) -> "Interface":
        """Raises MachineError. What is in the namespace is the workload's to change."""
        # The table `all` has the routes of both IP versions.
        script = f"address show dev {name}\nroute show table all dev {name}\n"
        listings = run("ip", "-json", "-batch", "-", inside=namespace, script=script).strip().split("\n")
        try:
            [link], routes = (json.loads(each, strict=False) for each in listings)
            addresses = (ip_interface(f"{each['local']}/{each['prefixlen']}") for each in link["addr_info"])
            ours = (route for route in routes if route["dst"] == "default" and route.get("metric") == _metric(name))
            gateways = (ip_address(route["gateway"]) for route in ours if "gateway" in route)
            return cls(
                name, "UP" in link["flags"], link["address"], link["mtu"], frozenset(addresses), frozenset(gateways)
            )
        except (KeyError, ValueError):
            raise MachineError(f"its {name} is not the interface that it was given") from None

    def commands(self, wanted: Addressing, before: Addressing | None = None) -> Iterator[str]:
        """For `ip`, to give it what is wanted. Of its other addresses, only those that we gave it `before` go."""
        device = f"dev {self.name}"
        for gateway in self.gateways.difference(wanted.gateways):
            yield f"route delete default via {gateway} {device} metric {_metric(self.name)}"
        for address in before.addresses if before else ():
            if address in self.addresses and address not in wanted.addresses:
                yield f"address delete {address} {device}"
        if (self.mac, self.mtu) != (wanted.mac, wanted.mtu):
            yield f"link set {device} address {wanted.mac} mtu {wanted.mtu}"
        # Routes may have gone with an address, so all is set again.
        for address in wanted.addresses:
            yield f"address replace {address} {device}" + (" nodad" if address.version == 6 else "")
        for gateway in wanted.gateways:
            yield f"route replace default via {gateway} {device} metric {_metric(self.name)}"


def bringing_up(device: str, mtu: int) -> Iterator[str]:
    """Commands for `ip`. A link-local address of its own making might not be the one that the switch accepts."""
    if HAS_IPV6:
        yield f"link set dev {device} addrgenmode none"
    yield f"link set dev {device} mtu {mtu} up"


def setting_up(device: str, wanted: Addressing) -> Iterator[str]:
    """Commands for `ip`, for an interface that is new."""
    yield "link set dev lo up"
    yield f"link set dev {device} address {wanted.mac}"
    yield from bringing_up(device, wanted.mtu)
    yield from Interface(device, mac=wanted.mac, mtu=wanted.mtu).commands(wanted)


def _metric(device: str) -> int:
    return _FIRST_METRIC + int(device.removeprefix("eth"))
