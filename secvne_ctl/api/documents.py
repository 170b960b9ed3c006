"""What the API answers with. These classes are its OpenAPI schema too."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from enum import StrEnum
from typing import Annotated, Literal

from pydantic import BaseModel, Field, PlainSerializer, SkipValidation

from secvne_ctl.control import conditions, failover, hosts
from secvne_ctl.control.damage import Status
from secvne_ctl.control.health import Health
from secvne_ctl.control.network import EventKind, Network, Phase
from secvne_ctl.control.presence import GRACE_SECONDS, Plug
from secvne_ctl.control.state import State
from secvne_ctl.dataplane import HostPort
from secvne_ctl.model import Side, TunnelClass, Tunnels, Weights
from secvne_ctl.model.amounts import DECIMALS
from secvne_ctl.model.readers import described
from secvne_ctl.spec import RequestSpec

# Described by the schema of a request, and passed on as it is.
RequestDocument = Annotated[RequestSpec, SkipValidation, PlainSerializer(lambda request: request)]

VERIFIED = "Whether both its machines say which tunnel it has. Null if it is `external`, or a port has not been seen."

# Under the name that the schema has for it.
_StateName = StrEnum("State", {each.name: each.value for each in Status})  # type: ignore[misc]


class PlacementDocument(BaseModel):
    working: str
    backup: str | None


class PathDocument(BaseModel):
    path: list[str]
    bw: float
    delay: float | None = Field(
        default=None, exclude_if=lambda ms: ms is None, description="One way, in ms, if the substrate has delays."
    )


class RouteDocument(BaseModel):
    between: tuple[str, str]
    working: list[PathDocument]
    backup: list[PathDocument]
    detour: list[PathDocument] = Field(
        default=[], exclude_if=lambda paths: not paths, description="The switches take it if the working path fails."
    )


class EmbeddingDocument(BaseModel):
    status: Literal["optimal", "feasible"]
    objective: float
    bound: float
    cost: float
    revenue: float
    nodes: dict[str, PlacementDocument]
    links: list[RouteDocument]
    alternative: list[str] = Field(
        default=[], exclude_if=lambda chosen: not chosen, description="What it chose of a policy."
    )


class ReadersDocument(BaseModel):
    """Who can read a virtual link. A tunnel ends at each switch."""

    between: tuple[str, str]
    clouds: list[str] = Field(description="Each that has a switch on any of its paths.")
    less_trusted: list[str] = Field(description="Those of them that are trusted less than both ends of such a path.")


class Preview(BaseModel):
    """Where a request would go."""

    name: str
    request: RequestDocument
    embedding: EmbeddingDocument
    readers: list[ReadersDocument] = Field(default=[], description="For each link, in the request's order.")
    warnings: list[str] = Field(
        default=[], description="Of clouds that are `less_trusted`, a side that is not ready, and unverified tunnels."
    )
    rules: int = Field(description="The most flows, groups and meters that it takes, on all switches together.")


class PortDocument(BaseModel):
    host: str
    node: str
    side: Side
    switch: str
    name: str = Field(description="Add a port of this name to the switch to plug the host in.")
    number: int | None = Field(description="Its OpenFlow number, once it is plugged in and has its rules.")
    live: bool | None = Field(description="It is plugged in, and has a carrier. Null while its switch cannot say.")
    fenced: bool = Field(description="Its switch died, and may return with old rules. Keep the host off this port.")
    attached: bool = Field(description="A real workload is plugged in here, so its node stays in place.")
    spare: bool = Field(default=False, description="Its workload is stopped, and its machine is ready to start it.")
    grace: float = Field(description="For how many seconds its host may be away before the other side takes over.")


class EventDocument(BaseModel):
    time: datetime
    event: EventKind
    detail: str
    by: str | None = Field(description="Who asked for it; null for what the controller did by itself.")


class ChangeDocument(BaseModel):
    """The earlier rules of a network that is being updated or moved."""

    phase: Literal[Phase.PREPARING, Phase.CUTTING_OVER]
    embedding: EmbeddingDocument = Field(description="What carries the traffic until the change is in force.")
    readers: list[ReadersDocument]
    warnings: list[str]
    serving: Side


class NetworkDocument(Preview):
    tenant: str | None
    etag: str = Field(description="For `If-Match`. It changes with the request.")
    mtu: int = Field(description="Of its hosts.")
    state: _StateName
    problems: list[str] = Field(description="Why the network is not active.")
    serving: Side
    ready: bool | None = Field(description="Whether the other side could take over. Null if there is none.")
    missing: list[str] = Field(description="The hosts that should be on the serving side, and are not.")
    detoured: list[tuple[str, str]] = Field(description="The links whose traffic takes their `detour`.")
    change: ChangeDocument | None = Field(description="Null unless a change waits for the switches.")
    ports: list[PortDocument]
    created: datetime
    expires: datetime | None
    history: list[EventDocument]


class Page(BaseModel):
    items: list[NetworkDocument]
    next: str | None = Field(description="Give this as `after` for the next page; null on the last.")


class Deletion(BaseModel):
    """The network is gone, but not yet all its rules."""

    problems: list[str]


class CloudDocument(BaseModel):
    trust: float
    cpu: float
    cpu_used: float
    health: Health = Field(description="`up` if one of its switches is, `down` if all are.")


class SwitchDocument(BaseModel):
    cloud: str
    cpu: float
    cpu_used: float
    sec: float
    dpid: str = Field(description="In hexadecimal, since not every JSON reader keeps 64 bits.")
    health: Health
    drained: bool


class LinkDocument(BaseModel):
    between: tuple[str, str]
    bw: float
    bw_used: float
    sec: float
    weight: float
    delay: float = Field(description="One way, in ms.")
    ports: tuple[int, int]
    tunnel: TunnelClass = Field(description="What its machines have made. The file's class, until one of them says.")
    declared_tunnel: TunnelClass = Field(description="What the file asks for.")
    verified: bool | None = Field(description=VERIFIED)
    counted_sec: float = Field(description="Its `sec`, but no more than its real tunnel supports.")
    health: Health
    problem: str | None = Field(
        description="Why it is down, that its MTU is too small, or why it counts for less than its `sec`."
    )
    loss: float = Field(description="The share of its frames that a `degraded` link loses, from 0 to 1; else 0.")


class SubstrateDocument(BaseModel):
    clouds: dict[str, CloudDocument]
    nodes: dict[str, SwitchDocument]
    links: list[LinkDocument]
    tunnels: Tunnels
    objective: Weights


@dataclass(frozen=True)
class PortView:
    """All that the documents of a network's ports depend on."""

    ports: Sequence[HostPort]
    numbers: Mapping[str, Mapping[str, int]]
    """By switch and by the port's name."""
    down: Mapping[str, frozenset[str]]
    """For each switch that can say, the names of the ports that have no carrier."""
    spares: frozenset[str]
    """The names of those of them whose workloads can be started."""
    fenced: frozenset[str]
    attached: frozenset[Plug]
    graces: Mapping[Plug, float]

    @classmethod
    def of(cls, state: State, network: Network) -> "PortView":
        deployment = network.latest
        answers = {name: state.switch(name).answers.get(network.uid) for name in deployment.ports_at}
        numbers = {name: answer.ports for name, answer in answers.items() if answer and not answer.refusal}
        serving = {at.on(deployment.serving) for at in deployment.embedding.nodes.values()}
        fenced = frozenset(name for name in answers if name in state.outage.down and name not in serving)
        heard = (name for name in numbers if conditions.switch_health(state, name) is Health.UP)
        down = {name: answer.down for name in heard if (answer := answers[name])}
        spares = frozenset(port for name in down if (answer := answers[name]) for port in answer.spares)
        return cls(deployment.ports, numbers, down, spares, fenced, network.attached, network.graces)

    def document(self, port: HostPort) -> PortDocument:
        plug, number = (port.host.name, port.side), self.numbers.get(port.switch, {}).get(port.name)
        return PortDocument(
            host=port.host.name,
            node=port.node,
            side=port.side,
            switch=port.switch,
            name=port.name,
            number=number,
            live=number is not None and port.name not in self.down[port.switch] if port.switch in self.down else None,
            fenced=port.switch in self.fenced,
            attached=plug in self.attached,
            spare=port.name in self.spares,
            grace=self.graces.get(plug, GRACE_SECONDS),
        )


def network_heading(state: State, network: Network) -> NetworkDocument:
    """Without the two parts that can be large: its request and its ports."""
    (status, problems), change = conditions.condition(state, network), None
    if network.phase is not Phase.STABLE:
        earlier = network.current if network.next else network.booked[-1]
        change = {"phase": network.phase, "serving": earlier.serving, **described(state.substrate, earlier.embedding)}
    history = [{"time": e.time, "event": e.kind, "detail": e.detail, "by": e.by} for e in network.history]
    latest = described(state.substrate, network.latest.embedding)
    latest["warnings"] += [
        *_unready_sides(network),
        *conditions.unverified(state, network, network.latest.embedding.resources),
    ]
    return _document(
        state, network, status, problems, **latest, change=change, history=history, ready=_is_ready(state, network)
    )


def _unready_sides(network: Network) -> Iterator[str]:
    """The side that does not serve, and one that was chosen although it was not ready."""
    serving = network.current.serving
    for side in (serving.other, *([serving] if network.excused else [])):
        if lacking := hosts.unready(network, side):
            yield f"the {side} side is not ready: it lacks host{'s' * (len(lacking) > 1)} {', '.join(lacking)}"


def _is_ready(state: State, network: Network) -> bool | None:
    current, other = network.current, network.current.serving.other
    if not current.request.has_backup:
        return None
    is_stopped = conditions.damage(state, network, current).stopping_only(other)
    return not is_stopped and failover.may_take_over(state, network, current)


def stand_in(state: State, network: Network) -> NetworkDocument:
    """For a network that cannot be shown."""
    figures = dict.fromkeys(("objective", "bound", "cost", "revenue"), 0)
    embedding = {"status": "feasible", "nodes": {}, "links": [], **figures}
    problem = "it cannot be shown, and the controller's log says why; it can still be updated or deleted"
    return _document(state, network, network.reported_state, [problem], embedding=embedding, change=None, history=[])


def _document(state: State, network: Network, status: Status, problems: list[str], **rest: object) -> NetworkDocument:
    return NetworkDocument.model_validate(
        {
            "name": network.name,
            "request": {"name": network.name, "nodes": {}, "links": []},
            "rules": network.latest.rule_count,
            "tenant": network.owner,
            "etag": network.etag,
            "mtu": state.substrate.host_mtu,
            "state": status,
            "problems": problems,
            "serving": network.latest.serving,
            "ready": None,
            "missing": list(hosts.missing(network)),
            "detoured": sorted(network.current.detoured),
            "ports": [],
            "created": network.created,
            "expires": network.expires,
            **rest,
        }
    )


def substrate_document(state: State) -> SubstrateDocument:
    substrate, protection = state.substrate, state.protection()
    members: dict[str, list[SwitchDocument]] = {name: [] for name in substrate.clouds}
    nodes = {}
    for name, switch in substrate.nodes.items():
        nodes[name] = SwitchDocument(
            cloud=switch.cloud.name,
            cpu=switch.cpu,
            cpu_used=state.ledger.used(name),
            sec=switch.sec,
            dpid=f"{switch.dpid:#018x}",
            health=conditions.switch_health(state, name),
            drained=name in state.drained,
        )
        members[switch.cloud.name].append(nodes[name])
    clouds = {name: _cloud_document(cloud.trust, members[name]) for name, cloud in substrate.clouds.items()}
    too_narrow = {key: state.outage.degraded[key] for key in state.outage.narrow}
    links = [
        LinkDocument(
            **{field.name: getattr(link, field.name) for field in fields(link)},
            bw_used=state.ledger.used(key),
            tunnel=protection.real_class(key),
            declared_tunnel=substrate.tunnel_class(link),
            verified=protection.verified(key),
            counted_sec=protection.counted_sec(key),
            health=conditions.link_health(state, key),
            problem=state.outage.down.get(key) or too_narrow.get(key) or protection.shortfall(key),
            loss=state.outage.lossy.get(key, 0),
        )
        for key, link in substrate.links.items()
    ]
    return SubstrateDocument(
        clouds=clouds, nodes=nodes, links=links, tunnels=substrate.tunnels, objective=substrate.objective
    )


def _cloud_document(trust: float, switches: list[SwitchDocument]) -> CloudDocument:
    healths = {switch.health for switch in switches}
    return CloudDocument(
        trust=trust,
        cpu=round(sum(switch.cpu for switch in switches), DECIMALS),
        cpu_used=round(sum(switch.cpu_used for switch in switches), DECIMALS),
        health=Health.UP if Health.UP in healths else Health.DOWN if healths == {Health.DOWN} else Health.UNKNOWN,
    )
