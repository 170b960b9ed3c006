"""The switches' counters for each virtual link."""

import asyncio
from collections import Counter

from pydantic import BaseModel, Field

from secvne_ctl.dataplane import Deployment
from secvne_ctl.openflow.counters import counting_keys, read_counters
from secvne_ctl.openflow.session import SessionLost
from secvne_ctl.service.service import Service

READ_SECONDS = 1.0


class LinkTraffic(BaseModel):
    between: tuple[str, str] = Field(description="From the first to the second.")
    bytes: int = 0
    packets: int = 0
    dropped_bytes: int = Field(default=0, description="By its meter, for being over its `bw`.")
    dropped_packets: int = 0


class Traffic(BaseModel):
    links: list[LinkTraffic] = Field(description="Each direction, with both sides added up.")
    unread: list[str] = Field(description="The switches whose counts are missing.")


async def traffic(service: Service, deployment: Deployment) -> Traffic:
    async def read(switch: str) -> dict[int, Counter[str]] | None:
        if switch in service.state.outage.down:
            return None
        return await asyncio.wrap_future(service.loop.run(_read(service, deployment, switch)))

    nodes = deployment.embedding.nodes
    switches = [switch for at in nodes.values() for switch in at.switches]
    counters = dict(zip(switches, await asyncio.gather(*map(read, switches)), strict=True))
    links = []
    for link, number in zip(deployment.request.links, deployment.ids.links, strict=True):
        for source, target in (link.between, link.between[::-1]):
            counts = ((counters[switch] or {}).get(number, Counter()) for switch in nodes[source].switches)
            links.append(LinkTraffic(between=(source, target), **sum(counts, Counter[str]())))
    return Traffic(links=links, unread=sorted(switch for switch, counts in counters.items() if counts is None))


async def _read(service: Service, deployment: Deployment, switch: str) -> dict[int, Counter[str]] | None:
    """On the controller's loop. None if the switch does not answer."""
    connection, node = service.switches.connection(switch), deployment.node_at(switch)
    if not connection or not node or not (held := connection.reconciler.held(deployment.uid)):
        return None
    try:
        async with asyncio.timeout(READ_SECONDS):
            return await read_counters(connection.session, counting_keys(deployment, node, held))
    except (TimeoutError, SessionLost):
        return None
