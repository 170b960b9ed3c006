"""What the operator offers: switches and links in clouds."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum

Hop = tuple[str, str]
"""The key of a substrate link: the names of its ends, sorted."""

BFD_MAC = "00:23:20:00:00:01"
"""A switch takes for BFD what is sent to this address, even under a tenant's label, so no host may have it."""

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


@dataclass(frozen=True, slots=True)
class Tunnels:
    """The lowest link `sec` of each tunnel class."""

    mac: float = 1.2
    encrypted: float = 5.0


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
class Switch:
    name: str
    cloud: Cloud
    cpu: float
    sec: float
    dpid: int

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

    def __contains__(self, resource: Resource) -> bool:
        return resource in self.nodes or resource in self.links

    def port(self, switch: str, towards: str) -> int:
        return self.links[hop(switch, towards)].port_at(switch)

    def tunnel_class(self, link: Link) -> TunnelClass:
        if link.sec >= self.tunnels.encrypted:
            return TunnelClass.ENCRYPTED
        return TunnelClass.MAC if link.sec >= self.tunnels.mac else TunnelClass.PLAIN
