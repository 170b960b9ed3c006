"""Which packets may pass inside a network. The first rule that covers a packet decides, and without one it passes."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from ipaddress import IPv4Network, IPv6Network
from typing import Any

Party = str | IPv4Network | IPv6Network | None
"""A host by its name, some addresses, or anyone."""

ICMP, TCP, UDP = 1, 6, 17
PROTOCOLS = {"icmp": ICMP, "tcp": TCP, "udp": UDP}
"""ICMP stands for ICMPv6 too."""


@dataclass(frozen=True, slots=True)
class AclRule:
    allow: bool
    source: Party = None
    target: Party = None
    protocol: int | None = None
    ports: range | None = None

    def to_dict(self) -> dict[str, Any]:
        ports = self.ports and (self.ports[0] if len(self.ports) == 1 else f"{self.ports[0]}-{self.ports[-1]}")
        fields = {
            "action": "allow" if self.allow else "deny",
            "from": self.source and str(self.source),
            "to": self.target and str(self.target),
            "protocol": next((name for name, number in PROTOCOLS.items() if number == self.protocol), self.protocol),
            "port": ports,
        }
        return {key: value for key, value in fields.items() if value is not None}

    def __str__(self) -> str:
        return " ".join(f"{key} {value}" for key, value in self.to_dict().items()).removeprefix("action ")


@dataclass(frozen=True, slots=True)
class Pattern:
    """Packets that one rule covers. A switch remembers no connection, so it knows an answer by its headers alone."""

    rule: int
    source: Party
    target: Party
    protocol: int | None
    source_ports: range | None = None
    target_ports: range | None = None
    answer: bool = False
    """Only TCP that opens no connection, or an echo reply."""
    cut: bool = False
    """Only a first fragment that ends inside this header. A switch reads its ports as 0, so it could be for any."""


def patterns(rules: Iterable[AclRule]) -> Iterator[Pattern]:
    for index, rule in enumerate(rules):
        yield Pattern(index, rule.source, rule.target, rule.protocol, target_ports=rule.ports)
        if rule.allow:
            for protocol in (TCP, ICMP):
                if rule.protocol in (None, protocol):
                    yield Pattern(index, rule.target, rule.source, protocol, source_ports=rule.ports, answer=True)
            if rule.protocol == UDP and rule.ports:
                yield Pattern(index, rule.target, rule.source, UDP, source_ports=rule.ports)
        elif rule.ports:
            yield Pattern(index, rule.source, rule.target, rule.protocol, target_ports=range(1), cut=True)
