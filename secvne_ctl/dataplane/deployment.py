"""All that the rules of one network depend on."""

from collections.abc import Collection, KeysView, Mapping, Sequence
from dataclasses import dataclass, field, replace
from hashlib import sha256
from typing import Any

from secvne_ctl.dataplane.identifiers import Identifiers
from secvne_ctl.dataplane.overlay import Overlay
from secvne_ctl.dataplane.sizing import count_link_rules, count_node_rules
from secvne_ctl.model import DETOUR, Embedding, Hop, Host, Part, Request, Side, hop
from secvne_ctl.model.caching import cached_property, with_cached
from secvne_ctl.model.ports import host_port_name


@dataclass(frozen=True, slots=True)
class HostPort:
    """Where a host plugs in. The port is bound once the switch has one of this name."""

    name: str
    switch: str
    side: Side
    node: str
    host: Host


@dataclass(frozen=True, eq=False)
class Deployment:
    uid: str
    """Unique to one admission, so that a later network of the same name never inherits ports that are still plugged."""
    request: Request
    """Under the alternative that the embedding chose."""
    embedding: Embedding
    overlay: Overlay
    ids: Identifiers
    serving: Side = Side.WORKING
    failovers: int = 0
    """How often `serving` has changed. The gates carry it, so a switch can show that it knows of a later change."""
    omitted: frozenset[Part] = frozenset()
    """Parts that get no rules, since the substrate no longer has their switches and links, or not as securely."""
    admits: bool = True
    """Whether frames from hosts enter by these rules. While a network has several sets of rules, only one does."""
    switchovers: Mapping[Hop, int] = field(default_factory=dict)
    """By its sorted ends, how often a link has changed between its working path and its detour. Odd is the detour."""

    def but(self, **changes: Any) -> "Deployment":
        """A copy with the same request and embedding. What was worked out for this one is kept, where it holds."""
        kept = [
            "ports",
            "ports_at",
            "port_named",
            "named_ports",
            "node_rules",
            "rule_count",
            "fingerprint",
            *(() if "omitted" in changes else ["neighbours", "paired"]),
            *(() if "switchovers" in changes else ["detoured", "in_use"]),
        ]
        return with_cached(replace(self, **changes), self, *kept)

    def prepared(self) -> "Deployment":
        """Work out now all that takes long for a large network, so that no failover has to wait for it."""
        _ = self.ports_at, self.port_named, self.named_ports, self.rule_count, self.fingerprint
        _ = self.request.digest, self.request.node_of
        return self

    def serving_on(self, side: Side) -> "Deployment":
        """After a failover to that side, if it has one and does not serve there yet."""
        if side is self.serving or not self.embedding.parts_only_on(side):
            return self
        return self.but(serving=side, failovers=self.failovers + 1)

    def switchovers_of(self, link: int) -> int:
        return self.switchovers.get(hop(*self.request.links[link].between), 0)

    def switched_over(self, counts: Mapping[int, int]) -> "Deployment":
        """With these counts of switchovers, by the index of their link."""
        changed = {hop(*self.request.links[link].between): count for link, count in counts.items()}
        return self.but(switchovers={**self.switchovers, **changed}) if changed else self

    @cached_property
    def paired(self) -> frozenset[int]:
        """The indexes of the links that have rules for both a working path and a detour."""
        return frozenset(
            link
            for link, route in enumerate(self.embedding.links)
            if route.detour and self.omitted.isdisjoint(Part(route.between, role) for role in (Side.WORKING, DETOUR))
        )

    @cached_property
    def detoured(self) -> frozenset[tuple[str, str]]:
        """The links whose traffic takes the detour."""
        routes = self.embedding.links if self.switchovers else ()
        return frozenset(r.between for r in routes if r.detour and self.switchovers.get(hop(*r.between), 0) % 2)

    @cached_property
    def in_use(self) -> Embedding:
        """Its embedding as the traffic takes it: a link that is detoured has its two paths swapped."""
        if not self.detoured:
            return self.embedding
        routes = (route.swapped() if route.between in self.detoured else route for route in self.embedding.links)
        return replace(self.embedding, links=tuple(routes))

    def part_in_use(self, part: Part) -> Part:
        """What a part of `embedding` is called in `in_use`, and the other way round."""
        if part.of not in self.detoured or part.side is Side.BACKUP:
            return part
        return Part(part.of, Side.WORKING if part.side is DETOUR else DETOUR)

    def sides_served(self, link: int, side: Side) -> tuple[Side, ...]:
        """Those for which a link's frames on this side are valid. A link without a backup serves both."""
        return (side,) if self.embedding.links[link].backup else tuple(Side)

    def has_fixed_rules_of(self, other: "Deployment") -> bool:
        return self.ids is other.ids and self.omitted == other.omitted

    def node_at(self, switch: str) -> str | None:
        """The node that a switch hosts, and so has a gate for. There is at most one."""
        part = self.embedding.hosted.get(switch)
        return str(part.of) if part and part not in self.omitted else None

    def has_hosts_at(self, switch: str) -> bool:
        return switch in self.ports_at and self.node_at(switch) is not None

    @cached_property
    def neighbours(self) -> Mapping[str, Collection[str]]:
        """Every switch that holds rules of this network, with the switches that its paths go on to."""
        found: dict[str, set[str]] = {}
        for part, resources in self.embedding.parts.items():
            for resource in () if part in self.omitted else resources:
                if isinstance(resource, str):
                    found.setdefault(resource, set())
                else:
                    for here, there in (resource, resource[::-1]):
                        found.setdefault(here, set()).add(there)
        return found

    @property
    def switches(self) -> KeysView[str]:
        return self.neighbours.keys()

    @cached_property
    def ports(self) -> tuple[HostPort, ...]:
        places = self.embedding.nodes
        return tuple(
            HostPort(self._port_name(host, side), places[node.name].on(side), side, node.name, host)
            for node in self.request.nodes.values()
            for host in node.hosts
            for side in node.sides
        )

    @cached_property
    def ports_at(self) -> Mapping[str, Sequence[HostPort]]:
        found: dict[str, list[HostPort]] = {}
        for port in self.ports:
            found.setdefault(port.switch, []).append(port)
        return found

    @cached_property
    def port_named(self) -> Mapping[tuple[str, str], HostPort]:
        """By switch and name."""
        return {(port.switch, port.name): port for port in self.ports}

    @cached_property
    def named_ports(self) -> tuple[HostPort, ...]:
        """Those that the request names, and that secvne therefore does not make."""
        return tuple(port for port in self.ports if port.name == port.host.port)

    def _port_name(self, host: Host, side: Side) -> str:
        return host.port if host.port and side is Side.WORKING else host_port_name(self.uid, host.name, side)

    @cached_property
    def node_rules(self) -> Mapping[str, int]:
        """By the switch of each node and each backup, the most rules that it holds for hosts and the ACL."""
        counts = count_node_rules(self.request)
        return {switch: counts[str(part.of)] for part, switch in self.embedding.places.items()}

    @cached_property
    def rule_count(self) -> int:
        """The most flows, groups and meters that it takes on all switches, with every host plugged in."""
        return sum(self.node_rules.values()) + count_link_rules(self.embedding)

    @cached_property
    def fingerprint(self) -> str:
        """Of its admission and its request."""
        return sha256(f'["{self.uid}", {self.request.as_json}]'.encode()).hexdigest()[:16]
