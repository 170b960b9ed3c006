"""The switches' counters for one network: what each virtual link has carried, and what was dropped and why."""

import asyncio
import contextlib
from collections import Counter
from dataclasses import dataclass, field

from pydantic import BaseModel, Field

from secvne_ctl.dataplane import Deployment
from secvne_ctl.dataplane.pipeline import Drop
from secvne_ctl.openflow.counters import counting_keys, read_counters
from secvne_ctl.openflow.drops import DropReader
from secvne_ctl.openflow.entries import Unreadable
from secvne_ctl.openflow.session import SessionLost
from secvne_ctl.service.service import Service

READ_SECONDS = 1.0
"""For each of the three readings of a switch: its links, its totals of drops, and their details."""


class LinkTraffic(BaseModel):
    between: tuple[str, str] = Field(description="From the first to the second.")
    bytes: int = 0
    packets: int = 0
    dropped_bytes: int = Field(default=0, description="By its meters, for being over its `bw` or a path's share of it.")
    dropped_packets: int = 0


class Drops(BaseModel):
    forged_mac: int = Field(description="From a MAC that is not the host's.")
    forged_ip: int = Field(description="From an IP address that is not the host's.")
    forged_arp: int = Field(description="ARP for an address or a MAC that is not the host's.")
    forged_advertisement: int = Field(description="Neighbour advertisements for an address that is not the host's.")
    malformed: int = Field(description="With two VLAN tags, or cut so that a switch cannot check them.")
    acl: int = Field(description="Denied by the ACL.")
    unknown_destination: int = Field(description="To a MAC of no host that is plugged in and can be reached.")


class Denial(BaseModel):
    index: int = Field(description="In the ACL, from 0.")
    rule: str
    packets: int


class Traffic(BaseModel):
    links: list[LinkTraffic] = Field(description="Each direction, with both sides added up.")
    drops: Drops = Field(description="Frames by the reason for which they were dropped, on the side that served then.")
    forged_by: dict[str, int] = Field(description="For each host that has sent forged frames, how many.")
    denied_by: list[Denial] = Field(description="The rules of the ACL that have dropped frames.")
    unread: list[str] = Field(description="The switches whose counts are missing, in whole or in part.")


@dataclass
class _Reading:
    links: dict[int, Counter[str]] = field(default_factory=dict)
    drops: Counter[Drop] = field(default_factory=Counter)
    forged_by_port: Counter[int] = field(default_factory=Counter)
    denied_by_rule: Counter[int] = field(default_factory=Counter)
    is_whole: bool = False


async def traffic(service: Service, deployment: Deployment) -> Traffic:
    nodes, acl = deployment.embedding.nodes, deployment.request.acl
    switches = [switch for at in nodes.values() for switch in at.switches]
    reads = (asyncio.wrap_future(service.loop.run(_read(service, deployment, switch))) for switch in switches)
    readings = dict(zip(switches, await asyncio.gather(*reads), strict=True))
    links = []
    for link, number in zip(deployment.request.links, deployment.ids.links, strict=True):
        for source, target in (link.between, link.between[::-1]):
            counts = (readings[switch].links.get(number, Counter()) for switch in nodes[source].switches)
            links.append(LinkTraffic(between=(source, target), **sum(counts, Counter[str]())))
    drops, forged, denied = Counter[Drop](), Counter[str](), Counter[int]()
    for switch, reading in readings.items():
        drops.update(reading.drops)
        denied.update(reading.denied_by_rule)
        if reading.forged_by_port and (answer := service.state.switch(switch).answers.get(deployment.uid)):
            for port in deployment.ports_at[switch]:
                forged[port.host.name] += reading.forged_by_port[answer.ports.get(port.name, 0)]
    return Traffic(
        links=links,
        drops=Drops(**{why.label: drops[why] for why in Drop if why}),
        forged_by=dict(sorted((+forged).items())),
        denied_by=[Denial(index=n, rule=str(rule), packets=denied[n]) for n, rule in enumerate(acl) if denied[n]],
        unread=sorted(switch for switch, reading in readings.items() if not reading.is_whole),
    )


async def _read(service: Service, deployment: Deployment, switch: str) -> _Reading:
    """On the controller's loop: as much as the switch says in time."""
    await service.loop.pacer.pause()
    reading, connection, node = _Reading(), service.switches.connection(switch), deployment.node_at(switch)
    held = connection.reconciler.held(deployment.uid) if connection else {}
    if not connection or not node or not held or switch in service.state.outage.down:
        return reading
    reader = DropReader(switch, connection.session, service.loop.pacer)
    with contextlib.suppress(TimeoutError, SessionLost, Unreadable):
        async with asyncio.timeout(READ_SECONDS):
            reading.links = await read_counters(connection.session, counting_keys(deployment, node, held))
        async with asyncio.timeout(READ_SECONDS):
            totals = await reader.totals([deployment] if deployment.has_hosts_at(switch) else [])
        if drops := totals.get(deployment.ids.network):
            reading.drops = drops
            async with asyncio.timeout(READ_SECONDS):
                reading.forged_by_port, reading.denied_by_rule = await reader.details(deployment)
        reading.is_whole = True
    return reading
