"""One network, as a value."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from enum import StrEnum

from secvne_ctl.access import Use
from secvne_ctl.control.damage import Fault, Harm, Status
from secvne_ctl.control.misfits import misfits
from secvne_ctl.control.presence import GRACE_SECONDS, Plug, Presence
from secvne_ctl.dataplane import Deployment, HostPort, Identifiers
from secvne_ctl.model import Embedding, Outage, Part, Resource, Side, Substrate
from secvne_ctl.model.protection import FoundTunnels, Protection, Terms, is_verified

MAX_HISTORY = 100


class EventKind(StrEnum):
    ADMITTED = "admitted"
    UPDATED = "updated"
    ATTACHED = "attached"
    DETACHED = "detached"
    DETOURED = "detoured"
    FAILED_OVER = "failed over"
    DEGRADED = "degraded"
    DOWN = "down"
    HEALED = "healed"
    NOT_HEALED = "not healed"
    RECOVERED = "recovered"


@dataclass(frozen=True, slots=True)
class HistoryEntry:
    time: datetime
    kind: EventKind
    detail: str
    by: str | None = None
    """Who asked for it, if anyone did."""

    def __str__(self) -> str:
        return f"{self.kind}{f' by {self.by}' if self.by else ''}: {self.detail}"


class Phase(StrEnum):
    STABLE = "stable"
    PREPARING = "preparing"
    """The next deployment goes into the switches, closed to hosts. The current one carries the traffic."""
    CUTTING_OVER = "cutting over"
    """The hosts' ports change to the current deployment. An outgoing one carries the traffic of those that have not."""


@dataclass(frozen=True, slots=True)
class Outgoing:
    """A deployment that has been replaced, and whose rules are still in the switches."""

    deployment: Deployment
    until: float | None = None
    """Once no host's port leads to it: when its last frames will have arrived. It is then no longer booked."""


@dataclass(frozen=True, slots=True)
class Repair:
    """Healing that the switches have yet to confirm. Only then does the history tell of it."""

    number: int
    """Of the deployment."""
    summary: str
    origin: Embedding | None = None
    """What it started from. This and the next are not stored."""
    restores: Side | None = None
    """The side that was down, and is to carry the traffic again."""


@dataclass(frozen=True, slots=True)
class FailedSearch:
    """No new path was found for the deployment with these numbers, in this outage."""

    ids: Identifiers
    outage: Outage
    is_final: bool
    """Else the solver may still find one."""


@dataclass(frozen=True, eq=False)
class Network:
    current: Deployment
    created: datetime
    next: Deployment | None = None
    outgoing: tuple[Outgoing, ...] = ()
    history: tuple[HistoryEntry, ...] = ()
    owner: str | None = None
    attached: frozenset[Plug] = frozenset()
    """The hosts that are real workloads, each with the side of its port. They cannot follow their nodes."""
    graces: Mapping[Plug, float] = field(default_factory=dict)
    """Of those that were attached with a grace period of their own."""
    excused: frozenset[str] = frozenset()
    """The hosts that the serving side lacked when someone chose it, and has lacked since. They cause no failover."""
    repairs: tuple[Repair, ...] = ()
    terms: Terms | None = None
    """None as it comes from a store of format 4 or earlier."""

    # The rest is worked out again after a restart.
    misfits: Mapping[int, tuple[Fault, ...]] = field(default_factory=dict)
    """By a deployment's number, what the substrate file, as it is now, no longer allows, and the detours it lacks."""
    reported_state: Status = Status.ACTIVE
    """The one that its history last told of."""
    obstacle: str | None = None
    """Why it could not be healed."""
    presence: Presence = field(default_factory=Presence)
    is_installed: bool = True
    """False for a new network, until its switches have all confirmed it."""
    latches: frozenset[tuple[int, int, int]] = frozenset()
    """Those found in the switches: a deployment's number, a link's index, and its count of switchovers then."""
    refused_by: Mapping[str, float] = field(default_factory=dict)
    """The switches that have refused its rules, each with the time until which healing avoids it."""
    last_search: FailedSearch | None = None
    provisional: frozenset[Part] = frozenset()
    """The paths that were found in a hurry, and for which the solver has yet to look for cheaper ones."""

    @property
    def name(self) -> str:
        return self.current.request.name

    @property
    def uid(self) -> str:
        return self.current.uid

    @property
    def latest(self) -> Deployment:
        """The deployment of the request as it was last accepted."""
        return self.next or self.current

    @property
    def watched(self) -> tuple[Deployment, ...]:
        """The deployments that fail over and are healed."""
        return (self.current, self.next) if self.next else (self.current,)

    @property
    def booked(self) -> tuple[Deployment, ...]:
        """The deployments that carry traffic or are about to."""
        return (*self.watched, *(each.deployment for each in self.outgoing if each.until is None))

    @property
    def deployments(self) -> tuple[Deployment, ...]:
        """All that have rules in the switches."""
        return (*self.watched, *(each.deployment for each in self.outgoing))

    @property
    def phase(self) -> Phase:
        return Phase.PREPARING if self.next else Phase.CUTTING_OVER if self.booked[1:] else Phase.STABLE

    @property
    def switches(self) -> set[str]:
        return {switch for deployment in self.deployments for switch in deployment.switches}

    @property
    def resources(self) -> frozenset[Resource]:
        return frozenset().union(*(deployment.embedding.resources for deployment in self.deployments))

    @property
    def expires(self) -> datetime | None:
        lifetime = self.latest.request.lifetime
        return None if lifetime is None else self.created + timedelta(seconds=lifetime)

    @property
    def etag(self) -> str:
        """Changes with its request, and with nothing that the controller does by itself."""
        return f'"{self.latest.fingerprint}"'

    def is_stored_like(self, other: "Network") -> bool:
        """Whether the two differ only in what is worked out again after a restart."""
        stored = ("current", "next", "outgoing", "history", "attached", "graces", "excused", "repairs", "terms")
        return all(getattr(self, name) is getattr(other, name) for name in stored)

    def grace(self, plug: Plug) -> float:
        return self.graces.get(plug, GRACE_SECONDS)

    def failed_search(self, outage: Outage, deployment: Deployment) -> FailedSearch | None:
        """The last one, if nothing has changed since."""
        search = self.last_search
        return search if search and search.ids is deployment.ids and search.outage == outage else None

    def attached_ports(self, deployment: Deployment) -> list[HostPort]:
        if not self.attached:
            return []  # without going through what may be thousands of ports
        return [port for port in deployment.ports if (port.host.name, port.side) in self.attached]

    def noting(self, time: datetime, kind: EventKind, detail: str, by: object = None) -> "Network":
        """With one more entry in its history. The admission is never forgotten."""
        later = (*self.history[1:], HistoryEntry(time, kind, detail, str(by) if by else None))
        return replace(self, history=self.history[:1] + later[1 - MAX_HISTORY :])

    def replacing(self, number: int, deployment: Deployment) -> "Network":
        """With this in place of its current or next deployment, whichever has that number."""
        if number == self.current.ids.network:
            return replace(self, current=deployment)._without_lost_hosts()
        return self.preparing(deployment)

    def preparing(self, deployment: Deployment) -> "Network":
        """With this as its next deployment, in place of any that was still waiting."""
        return replace(self, next=deployment.but(admits=False))._without_lost_hosts()

    def cut_over(self) -> "Network":
        outgoing = (*self.outgoing, Outgoing(self.current.but(admits=False)))
        return replace(self, current=self.latest.but(admits=True), next=None, outgoing=outgoing)

    def failed_over(self, side: Side, time: datetime, why: str, by: object = None) -> "Network":
        """With that side serving, in each deployment that has it."""
        current, following = self.current.serving_on(side), self.next and self.next.serving_on(side)
        if current is self.current and following is self.next:
            return self
        outgoing = tuple(replace(each, deployment=each.deployment.serving_on(side)) for each in self.outgoing)
        network = replace(self, current=current, next=following, outgoing=outgoing, excused=frozenset())
        return network.noting(time, EventKind.FAILED_OVER, f"to the {side} side: {why}", by)

    def on(self, substrate: Substrate, tunnels: FoundTunnels) -> "Network":
        """Without rules for the parts that this substrate, with these tunnels, no longer allows."""
        protection = Protection(substrate, tunnels, terms := self._terms_on(substrate, tunnels))
        found = {d.ids.network: misfits(protection, d.request, d.embedding) for d in self.deployments}

        def fitted(deployment: Deployment) -> Deployment:
            omitted = frozenset(fault.part for fault in found[deployment.ids.network] if fault.harm is Harm.UNFIT)
            return deployment if omitted == deployment.omitted else deployment.but(omitted=omitted)

        outgoing = tuple(replace(each, deployment=fitted(each.deployment)) for each in self.outgoing)
        if all(each.deployment is old.deployment for each, old in zip(outgoing, self.outgoing, strict=True)):
            outgoing = self.outgoing
        current, following = fitted(self.current), self.next and fitted(self.next)
        return replace(self, current=current, next=following, outgoing=outgoing, misfits=found, terms=terms)

    def _terms_on(self, substrate: Substrate, tunnels: FoundTunnels) -> Terms:
        """It inherits an unverified link only for as long as it stays on it."""
        if self.terms and not self.terms.inherited:
            return self.terms
        used = [key for key in self.resources if not isinstance(key, str) and not is_verified(tunnels.get(key, {}))]
        if not self.terms:
            links = ((key, substrate.links[key]) for key in used if key in substrate.links)
            return Terms(substrate.tunnels, {key: substrate.tunnel_class(link).built for key, link in links})
        kept = {key: self.terms.inherited[key] for key in used if key in self.terms.inherited}
        return self.terms if kept == self.terms.inherited else replace(self.terms, inherited=kept)

    def _without_lost_hosts(self) -> "Network":
        request = self.latest.request
        homes = ((host, side, request.node_of.get(host)) for host, side in self.attached)
        kept = frozenset((host, side) for host, side, node in homes if node and side in request.nodes[node].sides)
        return replace(self, attached=kept, graces={plug: self.graces[plug] for plug in kept & self.graces.keys()})


def use_of(what: Network | Deployment | None) -> Use:
    """What it counts towards its tenant's quota."""
    deployment = what.latest if isinstance(what, Network) else what
    return Use.of_network(*deployment.request.size, deployment.rule_count) if deployment else Use()
