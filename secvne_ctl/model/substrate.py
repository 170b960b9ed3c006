"""What the operator offers: switches and links in clouds."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from ipaddress import IPv4Address, IPv6Address

from secvne_ctl.model.amounts import from_units, to_units

Hop = tuple[str, str]
"""The key of a substrate link: the names of its ends, sorted."""

BFD_MAC = "00:23:20:00:00:01"
"""A switch takes for BFD what is sent to this address, even under a tenant's label, so no host may have it."""

ETHERNET_MTU = 1500
TAGS = 4 + 4
"""What a link carries besides a host's MTU: a tenant's VLAN tag, and our label."""

Resource = str | Hop
"""A switch or a link."""


def hop(a: str, b: str) -> Hop:
    return (a, b) if a < b else (b, a)


def called(resource: Resource) -> str:
    return f"switch {resource}" if isinstance(resource, str) else f"link {resource[0]}-{resource[1]}"


class TunnelClass(StrEnum):
    PLAIN = "plain"
    MAC = "mac"
    ENCRYPTED = "encrypted"
    EXTERNAL = "external"
    """The operator protects the link in a way of their own, and is taken at their word."""

    @property
    def built(self) -> "TunnelClass":
        """What a node or the emulation makes for a link of this class."""
        return TunnelClass.PLAIN if self is TunnelClass.EXTERNAL else self


@dataclass(frozen=True, slots=True)
class Tunnels:
    """The lowest link `sec` of each tunnel class."""

    mac: float = 1.2
    encrypted: float = 5.0

    def class_of(self, sec: float) -> TunnelClass:
        if sec >= self.encrypted:
            return TunnelClass.ENCRYPTED
        return TunnelClass.MAC if sec >= self.mac else TunnelClass.PLAIN


@dataclass(frozen=True, slots=True)
class Weights:
    """The weights of the objective's three terms."""

    cpu: float = 1.0
    bandwidth: float = 1.0
    hops: float = 1.0


@dataclass(frozen=True, slots=True)
class Cloud:
    name: str
    trust: float


@dataclass(frozen=True, slots=True)
class Machine:
    """How other switches reach one that is a machine of its own."""

    address: IPv4Address | IPv6Address | None = None
    """None behind NAT."""
    key: str | None = None
    mtu: int = ETHERNET_MTU
    vxlan: bool = True


def tunnel_overhead(ip_version: int) -> int:
    """IP, UDP, fastd's header and tag, and the inner Ethernet header. VXLAN needs less."""
    return (20 if ip_version == 4 else 40) + 8 + 24 + 14


@dataclass(frozen=True, slots=True)
class Switch:
    name: str
    cloud: Cloud
    cpu: float
    sec: float
    dpid: int
    machine: Machine = Machine()

    @property
    def price(self) -> float:
        """What one unit of CPU costs here."""
        return self.sec * self.cloud.trust


@dataclass(frozen=True, slots=True)
class Link:
    between: tuple[str, str]
    bw: float
    sec: float
    weight: float
    ports: tuple[int, int]
    delay: float = 0.0
    """One way, in ms."""
    is_external: bool = False
    """Whether the file says `tunnel: external`."""

    def port_at(self, switch: str) -> int:
        """The OpenFlow port that this link takes on one of its two switches."""
        return self.ports[self.between.index(switch)]


@dataclass(frozen=True)
class Substrate:
    clouds: Mapping[str, Cloud]
    nodes: Mapping[str, Switch]
    links: Mapping[Hop, Link]
    tunnels: Tunnels
    objective: Weights
    controllers: tuple[str, ...] = ()
    """Where real switches connect, as Open vSwitch writes it: `ssl:192.0.2.1:6653`."""

    def __contains__(self, resource: Resource) -> bool:
        return resource in self.nodes or resource in self.links

    @cached_property
    def host_mtu(self) -> int:
        """One for all, since healing may take a network over any link."""
        machines = [switch.machine for switch in self.nodes.values()]
        versions = {machine.address.version for machine in machines if machine.address}
        return min(m.mtu for m in machines) - tunnel_overhead(max(versions)) - TAGS if versions else ETHERNET_MTU

    @property
    def link_mtu(self) -> int:
        """What every link must carry."""
        return self.host_mtu + TAGS

    @cached_property
    def links_at(self) -> Mapping[str, Mapping[int, Hop]]:
        """Each switch's links, by the number of their port there."""
        found: dict[str, dict[int, Hop]] = {name: {} for name in self.nodes}
        for key, link in self.links.items():
            for end in key:
                found[end][link.port_at(end)] = key
        return found

    @cached_property
    def has_delays(self) -> bool:
        return any(link.delay for link in self.links.values())

    def delay(self, hops: Iterable[Hop]) -> float:
        """The one-way delay of these links in a row, in ms."""
        return from_units(sum(to_units(self.links[key].delay) for key in hops))

    def switches_of(self, name: str) -> list[str]:
        """A switch, or else those of a cloud."""
        return [name] if name in self.nodes else [each for each, s in self.nodes.items() if s.cloud.name == name]

    def port(self, switch: str, towards: str) -> int:
        return self.links[hop(switch, towards)].port_at(switch)

    def tunnel_class(self, link: Link) -> TunnelClass:
        """What the file asks for. The tunnel that is really there may be another."""
        return TunnelClass.EXTERNAL if link.is_external else self.tunnels.class_of(link.sec)
