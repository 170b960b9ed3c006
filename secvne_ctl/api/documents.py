"""What the API answers with. These classes are its OpenAPI schema too."""

from dataclasses import fields
from datetime import datetime
from typing import Annotated, Literal

from pydantic import BaseModel, Field, PlainSerializer, SkipValidation

from secvne_ctl.control.damage import State
from secvne_ctl.control.health import Health
from secvne_ctl.control.network import EventKind, Network
from secvne_ctl.control.networks import Networks
from secvne_ctl.model import Side, TunnelClass, Tunnels, Weights
from secvne_ctl.model.amounts import DECIMALS
from secvne_ctl.spec import RequestSpec

# Described by the schema of a request, and passed on as it is.
RequestDocument = Annotated[RequestSpec, SkipValidation, PlainSerializer(lambda request: request)]


class PlacementDocument(BaseModel):
    working: str
    backup: str | None


class PathDocument(BaseModel):
    path: list[str]
    bw: float


class RouteDocument(BaseModel):
    between: tuple[str, str]
    working: list[PathDocument]
    backup: list[PathDocument]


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


class Preview(BaseModel):
    """Where a request would go."""

    name: str
    request: RequestDocument
    embedding: EmbeddingDocument


class PortDocument(BaseModel):
    host: str
    node: str
    side: Side
    switch: str
    name: str = Field(description="Add a port of this name to the switch to plug the host in.")
    number: int | None = Field(description="Its OpenFlow number, once it is plugged in and has its rules.")
    fenced: bool = Field(description="Its switch died, and may return with old rules. Keep the host off this port.")
    attached: bool = Field(description="A real workload is plugged in here, so its node stays in place.")


class EventDocument(BaseModel):
    time: datetime
    event: EventKind
    detail: str
    by: str | None = Field(description="Who asked for it; null for what the controller did by itself.")


class NetworkDocument(Preview):
    tenant: str | None
    etag: str = Field(description="For `If-Match`. It changes with the request.")
    mtu: int = Field(description="Of its hosts.")
    state: State
    problems: list[str] = Field(description="Why the network is not active.")
    serving: Side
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
    ports: tuple[int, int]
    tunnel: TunnelClass
    health: Health


class SubstrateDocument(BaseModel):
    clouds: dict[str, CloudDocument]
    nodes: dict[str, SwitchDocument]
    links: list[LinkDocument]
    tunnels: Tunnels
    objective: Weights


def network_document(network: Network, networks: Networks) -> NetworkDocument:
    deployment, fabric = network.deployment, networks.fabric
    state, problems = networks.condition(network)
    dead = {p.switch for p in deployment.ports if fabric.monitor.switch_health(p.switch) is Health.DOWN}
    ports = [
        PortDocument(
            host=p.host.name,
            node=p.node,
            side=p.side,
            switch=p.switch,
            name=p.name,
            number=fabric.port_number(deployment, p),
            fenced=p.switch in dead and p.switch != deployment.embedding.nodes[p.node].on(deployment.serving),
            attached=(p.host.name, p.side) in network.attached,
        )
        for p in deployment.ports
    ]
    return NetworkDocument.model_validate(
        {
            "name": network.name,
            "request": deployment.request.to_dict(),
            "embedding": deployment.embedding.to_dict(),
            "tenant": network.owner,
            "etag": network.etag,
            "mtu": networks.substrate.host_mtu,
            "state": state,
            "problems": problems,
            "serving": deployment.serving,
            "ports": ports,
            "created": network.created,
            "expires": network.expires,
            "history": [{"time": e.time, "event": e.kind, "detail": e.detail, "by": e.by} for e in network.history],
        }
    )


def substrate_document(networks: Networks) -> SubstrateDocument:
    substrate, monitor = networks.substrate, networks.fabric.monitor
    cpu_used, bw_used = networks.use()
    members: dict[str, list[SwitchDocument]] = {name: [] for name in substrate.clouds}
    nodes = {}
    for name, switch in substrate.nodes.items():
        nodes[name] = SwitchDocument(
            cloud=switch.cloud.name,
            cpu=switch.cpu,
            cpu_used=cpu_used.get(name, 0),
            sec=switch.sec,
            dpid=f"{switch.dpid:#018x}",
            health=monitor.switch_health(name),
            drained=name in networks.drained,
        )
        members[switch.cloud.name].append(nodes[name])
    clouds = {name: _cloud_document(cloud.trust, members[name]) for name, cloud in substrate.clouds.items()}
    links = [
        LinkDocument(
            **{field.name: getattr(link, field.name) for field in fields(link)},
            bw_used=bw_used.get(key, 0),
            tunnel=substrate.tunnel_class(link),
            health=monitor.link_health(key),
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
