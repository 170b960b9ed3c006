"""All that the rules of one network depend on."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from hashlib import sha256

from secvne_ctl.dataplane.identifiers import Identifiers
from secvne_ctl.dataplane.overlay import Overlay
from secvne_ctl.dataplane.sizing import count_link_rules, count_node_rules
from secvne_ctl.model import Embedding, Host, Part, Request, Side
from secvne_ctl.model.caching import cached_property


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
    """How often `serving` has turned. The gates carry it, so that a switch can show that it knows a later turn."""
    omitted: frozenset[Part] = frozenset()
    """Parts that get no rules, since the substrate no longer has their switches and links, or not as securely."""
    admits: bool = True
    """Whether frames from hosts enter by these rules. While a network has two sets of rules, only one does."""

    def is_turn_of(self, other: "Deployment | None") -> bool:
        """Whether the two differ at most in the side that serves."""
        return other is not None and (self.ids, self.omitted, self.admits) == (other.ids, other.omitted, other.admits)

    def turned(self, serving: Side, failovers: int) -> "Deployment":
        turned = replace(self, serving=serving, failovers=failovers)
        # Neither depends on the side, and a failover has no time to work them out again.
        vars(turned).update(switches=self.switches, ports=self.ports)
        return turned

    @cached_property
    def switches(self) -> frozenset[str]:
        """Every switch that holds rules of this network."""
        parts = (resources for part, resources in self.embedding.parts.items() if part not in self.omitted)
        return frozenset(resource for resources in parts for resource in resources if isinstance(resource, str))

    @cached_property
    def ports(self) -> tuple[HostPort, ...]:
        return tuple(
            HostPort(self._port_name(host, side), self.embedding.nodes[node.name].on(side), side, node.name, host)
            for node in self.request.nodes.values()
            for host in node.hosts
            for side in node.sides
        )

    @cached_property
    def node_rules(self) -> Mapping[str, int]:
        """By the switch of each node and each backup, the most rules that it holds for hosts and the ACL."""
        counts = count_node_rules(self.request)
        return {switch: counts[str(part.of)] for part, switch in self.embedding.places.items()}

    @cached_property
    def rule_count(self) -> int:
        """The most flows, groups and meters that it takes on all switches, with every host plugged in."""
        return sum(self.node_rules.values()) + count_link_rules(self.embedding)

    def _port_name(self, host: Host, side: Side) -> str:
        """15 characters, which is all that Linux and OpenFlow allow."""
        return "vn" + sha256(f"{self.uid}.{host.name}".encode()).hexdigest()[:12] + side[0]
