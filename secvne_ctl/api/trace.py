"""A packet's way between two hosts."""

from itertools import pairwise

from pydantic import BaseModel, Field

from secvne_ctl.api.documents import VERIFIED, ReadersDocument
from secvne_ctl.api.trace_ends import ends
from secvne_ctl.control import conditions, hosts
from secvne_ctl.control.damage import STOPPED, Harm
from secvne_ctl.control.errors import NoSuchHost
from secvne_ctl.control.health import Health
from secvne_ctl.control.network import Network
from secvne_ctl.control.state import State
from secvne_ctl.dataplane import Deployment
from secvne_ctl.dataplane.filters import deciding_rule
from secvne_ctl.dataplane.trace import Crossing, crossings
from secvne_ctl.model import Path, Side, TunnelClass, hop
from secvne_ctl.model.amounts import DECIMALS
from secvne_ctl.model.pricing import with_delays
from secvne_ctl.model.readers import Readers


class Stop(BaseModel):
    switch: str
    cloud: str | None = Field(description="Null if the switch has left the substrate.")


class HopDocument(BaseModel):
    source: str
    target: Stop
    tunnel: TunnelClass | None = Field(
        description="What is really there. Null if the link has left the substrate, as are `sec` and `delay`."
    )
    verified: bool | None = Field(description=VERIFIED)
    sec: float | None = Field(description="The level at which it counts for this network.")
    delay: float | None
    health: Health


class TracedPath(BaseModel):
    share: float = Field(description="Of the connections, from 0 to 1.")
    delay: float | None = Field(description="One way, in ms. Null if the substrate has no delays.")
    hops: list[HopDocument]


class TracedLink(BaseModel):
    between: tuple[str, str]
    paths: list[TracedPath]
    detour: list[TracedPath] = Field(
        description="The path that stands by, between the working switches. Its share is 0."
    )
    detoured: bool = Field(
        description="Whether the link takes its detour, so that its working path is the one that stands by."
    )
    readers: ReadersDocument


class Verdict(BaseModel):
    index: int
    allowed: bool
    rule: str


class Trace(BaseModel):
    source: str
    target: str
    source_address: str
    target_address: str
    serving: Side
    arrives: bool
    problems: list[str] = Field(description="What stops the packet, or may.")
    warnings: list[str] = Field(
        description="Of an address that other hosts share, a cloud that is less trusted, and a link that is unverified."
    )
    delay: float | None = Field(description="One way, in ms, over the slowest paths. Null if there is none to add up.")
    acl: Verdict | None = Field(description="The rule that decides, at the first switch.")
    start: Stop
    links: list[TracedLink] = Field(description="The virtual links that it takes, in order.")


def trace(state: State, network: Network, source: str, target: str, protocol: int, port: int | None) -> Trace:
    # While a change waits, packets take the earlier rules.
    deployment, away = network.current, _away(state, network)
    try:
        sender, receiver = ends(deployment.request, source, target, away)
    except NoSuchHost:
        sender, receiver = ends((deployment := network.latest).request, source, target, away)
    request, damage = deployment.request, conditions.damage(state, network, deployment)
    source, target = sender.host.name, receiver.host.name
    first, last = request.node_of[source], request.node_of[target]
    way = crossings(deployment, first, last)
    parts = {deployment.embedding.part_on(first, deployment.serving), *(crossing.part for crossing in way or ())}
    faults = [f for f in damage.faults if f.part in parts and f.harm in STOPPED]
    problems = [f"no virtual links join nodes {first} and {last}"] if way is None else []
    rule = deciding_rule(request, (sender.host, sender.address), (receiver.host, receiver.address), protocol, port)
    verdict = (
        None if rule is None else Verdict(index=rule, allowed=request.acl[rule].allow, rule=str(request.acl[rule]))
    )
    if denied := bool(verdict and not verdict.allowed):
        way, faults = [], []
    absent = [absence.cause(host) for host, absence in hosts.missing(network).items() if host in (source, target)]
    lossy = [] if denied else [f.cause for f in damage.faults if f.part in parts and f.harm is Harm.LOSSY]
    problems += dict.fromkeys([*(f.cause for f in faults), *absent, *lossy, *conditions.outstanding(state, network)])
    readers = [Readers.of(state.substrate, crossing.route) for crossing in way or ()]
    links = [_link(state, network, deployment, *each) for each in zip(way or (), readers, strict=True)]
    hops = {key for crossing in way or () for path in crossing.paths for key in path.hops}
    return Trace(
        source=source,
        target=target,
        source_address=str(sender.address),
        target_address=str(receiver.address),
        serving=deployment.serving,
        arrives=way is not None and not (faults or absent or denied),
        acl=verdict,
        problems=problems,
        warnings=[
            *(end.warning for end in (sender, receiver) if end.others),
            *(text for each in readers for text in each.warnings),
            *conditions.unverified(state, network, hops),
        ],
        delay=_delay(links),
        start=_stop(state, deployment.embedding.nodes[first].on(deployment.serving)),
        links=links,
    )


def _away(state: State, network: Network) -> set[str]:
    """The hosts that the serving side lacks, or whose switch is down."""
    current = network.current
    dead = (port for switch, ports in current.ports_at.items() if switch in state.outage.down for port in ports)
    places = current.embedding.nodes
    return {*hosts.missing(network), *(p.host.name for p in dead if places[p.node].on(current.serving) == p.switch)}


def _delay(links: list[TracedLink]) -> float | None:
    if not links or any(path.delay is None for link in links for path in link.paths):
        return None
    return round(sum(max(path.delay or 0 for path in link.paths) for link in links), DECIMALS)


def _link(state: State, network: Network, deployment: Deployment, crossing: Crossing, readers: Readers) -> TracedLink:
    route, total = with_delays(state.substrate, crossing.route), sum(path.bw for path in crossing.paths)
    return TracedLink(
        between=crossing.between,
        paths=[_path(state, network, path, path.bw / total if total else 1) for path in route.on(crossing.part.side)],
        detour=[_path(state, network, path, 0) for path in route.detour],
        detoured=crossing.part.side is Side.WORKING and crossing.part.of in deployment.detoured,
        readers=ReadersDocument(**readers.to_dict()),
    )


def _path(state: State, network: Network, path: Path, share: float) -> TracedPath:
    hops = [_hop(state, network, *arc) for arc in pairwise(path.switches)]
    return TracedPath(share=share, delay=path.delay, hops=hops)


def _hop(state: State, network: Network, source: str, target: str) -> HopDocument:
    link, protection = state.substrate.links.get(key := hop(source, target)), state.protection(network)
    return HopDocument(
        source=source,
        target=_stop(state, target),
        tunnel=protection.real_class(key) if link else None,
        verified=protection.verified(key) if link else None,
        sec=protection.counted_sec(key) if link else None,
        delay=link.delay if link else None,
        health=conditions.link_health(state, key) if link else Health.DOWN,
    )


def _stop(state: State, name: str) -> Stop:
    switch = state.substrate.nodes.get(name)
    return Stop(switch=name, cloud=switch.cloud.name if switch else None)
