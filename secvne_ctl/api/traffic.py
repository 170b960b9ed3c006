"""The switches' counters for each virtual link."""

from collections import Counter

from pydantic import BaseModel, Field

from secvne_ctl.dataplane import Deployment
from secvne_ctl.openflow.fabric import Fabric


class LinkTraffic(BaseModel):
    between: tuple[str, str] = Field(description="From the first to the second.")
    bytes: int = 0
    packets: int = 0
    dropped_bytes: int = Field(default=0, description="By its meter, for being over its `bw`.")
    dropped_packets: int = 0


class Traffic(BaseModel):
    links: list[LinkTraffic] = Field(description="Each direction, with both sides added up.")
    unread: list[str] = Field(description="The switches whose counts are missing.")


def traffic(deployment: Deployment, fabric: Fabric) -> Traffic:
    nodes = deployment.embedding.nodes
    counters = {switch: fabric.counters(deployment, switch) for at in nodes.values() for switch in at.switches}
    links = []
    for link, number in zip(deployment.request.links, deployment.ids.links, strict=True):
        for source, target in (link.between, link.between[::-1]):
            counts = ((counters[switch] or {}).get(number, Counter()) for switch in nodes[source].switches)
            links.append(LinkTraffic(between=(source, target), **sum(counts, Counter[str]())))
    return Traffic(links=links, unread=sorted(switch for switch, counts in counters.items() if counts is None))
