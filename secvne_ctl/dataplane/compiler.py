"""The rules that one switch holds for one network."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from secvne_ctl.dataplane import sources
from secvne_ctl.dataplane.deployment import Deployment
from secvne_ctl.dataplane.filters import filter_rules
from secvne_ctl.dataplane.pipeline import (
    FLOOD_TABLES,
    VLAN_PRESENT,
    Table,
    group_id,
    metadata,
    meter_id,
)
from secvne_ctl.dataplane.rules import (
    IN_PORT,
    Bucket,
    Flow,
    Group,
    GroupType,
    Match,
    Meter,
    Output,
    PopLabel,
    PushLabel,
    Rule,
    SetLabel,
    ToGroup,
    match,
)
from secvne_ctl.model import Part, Side, hop

# A meter drops where a link would queue. TCP needs this much slack to ride out its pauses after a loss.
BURST_SECONDS = 0.25
MIN_BURST_KBIT = 120

_MULTICAST = ("01:00:00:00:00:00", "01:00:00:00:00:00")
_MAX_METER_FIELD = 2**32 - 1
_SIDES = tuple(Side)
_PUSH, _POP = PushLabel(), PopLabel()
_NORMAL, _HAIRPIN, _SKIP = 10, 20, 30


class _Leg(NamedTuple):
    """One path of a virtual link, where it meets a port of this switch."""

    link: int
    side: Side
    bw: float
    port: int
    label: int

    @property
    def arriving(self) -> Match:
        return match(in_port=self.port, vlan_vid=VLAN_PRESENT | self.label)


def fixed_rules(deployment: Deployment, switch: str, links: Mapping[str, int]) -> Iterator[Rule]:
    """Those that no host's arrival and no failover changes. `links` has the switch's port towards each neighbour."""
    ending: list[_Leg] = []
    for legs in _legs(deployment, switch, links):
        if len(legs) == 1:
            ending += legs
        else:
            for way_in, way_out in (legs, legs[::-1]):
                swap = (SetLabel(way_out.label), Output(way_out.port))
                yield Flow(Table.INGRESS, _NORMAL, way_in.arriving, actions=swap)

    if node := deployment.node_at(switch):
        yield from _Node(deployment, node, ending).rules()


def live_rules(deployment: Deployment, switch: str, ports: Mapping[str, int]) -> Iterator[Flow]:
    """The gate, and the rules for the hosts that are plugged in. `ports` has the numbers of theirs, by name."""
    if not (node := deployment.node_at(switch)):
        return
    network, ours = deployment.ids.network, metadata(deployment.ids.network)
    hosts = {ports[port.name]: port.host for port in deployment.ports_at.get(switch, ()) if port.name in ports}
    yield gate(deployment)
    flooding = FLOOD_TABLES[0] if deployment.overlay.flood_links(node) else None
    to_all = match(metadata=ours, eth_dst=_MULTICAST)
    yield Flow(Table.FORWARD, _NORMAL, to_all, actions=tuple(map(Output, hosts)), goto=flooding)
    for port, host in hosts.items():
        yield Flow(Table.FORWARD, _NORMAL, match(metadata=ours, eth_dst=host.mac), actions=(Output(port),))
        if deployment.admits:
            sides = tuple(side for side in _SIDES if deployment.embedding.nodes[node].on(side) == switch)
            own, mark = match(in_port=port, eth_src=host.mac), metadata(network, on=sides)
            yield Flow(Table.INGRESS, _NORMAL, own, write_metadata=mark, goto=Table.SOURCE)
            yield from sources.host_rules(host, port, _after_source_checks(deployment))


def gate(deployment: Deployment) -> Flow:
    """The one rule that a failover changes. It strikes the other side from those that a frame is valid for."""
    network = deployment.ids.network
    mark = metadata(network, off=(deployment.serving.other,))
    return Flow(Table.GATE, _NORMAL, match(metadata=metadata(network)), write_metadata=mark, goto=Table.FORWARD)


def _after_source_checks(deployment: Deployment) -> Table:
    return Table.FILTER if deployment.request.acl else Table.GATE


def _legs(deployment: Deployment, switch: str, links: Mapping[str, int]) -> Iterator[list[_Leg]]:
    """For each path that touches the switch: one leg if it ends here, two if it passes through."""
    for (link, side, number), labels in deployment.ids.labels.items():
        route = deployment.embedding.links[link]
        path = route.on(side)[number]
        if switch in path.switches and not (deployment.omitted and Part(route.between, side) in deployment.omitted):
            here = path.switches.index(switch)
            neighbours = path.switches[max(here - 1, 0) : here] + path.switches[here + 1 : here + 2]
            yield [_Leg(link, side, path.bw, links[to], labels[hop(switch, to)]) for to in neighbours]


class _Node:
    """The virtual node that a switch hosts. There is at most one, so the network's number identifies it."""

    def __init__(self, deployment: Deployment, name: str, legs: list[_Leg]) -> None:
        self._deployment = deployment
        self._request = deployment.request
        self._network = deployment.ids.network
        self._link_ids = deployment.ids.links
        self._name = name
        self._legs = legs
        self._protected = {leg.link for leg in legs if self._request.is_protected(self._request.links[leg.link])}
        self._groups = self._exits()

    def rules(self) -> Iterator[Rule]:
        yield from self._from_hosts()
        yield from self._from_links()
        yield Flow(Table.FORWARD, _SKIP, match(metadata=metadata(self._network, off=_SIDES)))
        yield from self._unicast()
        yield from self._broadcast()
        for link, groups in self._groups.items():
            yield from (group for _, _, group in groups)
            if bw := self._request.links[link].bw:
                yield _meter(meter_id(self._link_ids[link]), bw)
            yield from self._send(link, Table.SEND, self._link_ids[link], goto=None)

    def _from_hosts(self) -> Iterator[Flow]:
        if self._request.nodes[self._name].hosts:
            yield from sources.default_rules(self._network, _after_source_checks(self._deployment))
            if self._request.acl:
                yield from filter_rules(self._request, self._network, self._name)

    def _from_links(self) -> Iterator[Flow]:
        for leg in self._legs:
            sides = (leg.side,) if leg.link in self._protected else _SIDES
            mark = metadata(self._network, self._link_ids[leg.link], on=sides)
            yield Flow(Table.INGRESS, _NORMAL, leg.arriving, actions=(_POP,), write_metadata=mark, goto=Table.GATE)

    def _unicast(self) -> Iterator[Flow]:
        ours = metadata(self._network)
        for target, link in self._deployment.overlay.next_links(self._name).items() if self._request.hosts else ():
            mark = metadata(self._network, self._link_ids[link])
            for host in self._request.nodes[target].hosts:
                to_host = match(metadata=ours, eth_dst=host.mac)
                yield Flow(Table.FORWARD, _NORMAL, to_host, write_metadata=mark, goto=Table.SEND)

    def _broadcast(self) -> Iterator[Rule]:
        links = self._deployment.overlay.flood_links(self._name)
        tables = [*FLOOD_TABLES[: len(links)], None]
        for link, table, following in zip(links, FLOOD_TABLES, tables[1:], strict=False):
            came_by_it = match(metadata=metadata(self._network, self._link_ids[link]))
            yield Flow(table, _SKIP, came_by_it, goto=following)
            yield from self._send(link, table, None, goto=following)

    def _send(self, link: int, table: int, marked: int | None, goto: int | None) -> Iterator[Flow]:
        """Sends over a virtual link the frames in `table`; with `marked`, only those with that link in the metadata."""
        meter = meter_id(self._link_ids[link]) if self._request.links[link].bw else None
        for side, in_port, group in self._groups.get(link, ()):
            frames = match(metadata=metadata(self._network, marked, (side,) if link in self._protected else ()))
            priority, these = (_NORMAL, frames) if in_port is None else (_HAIRPIN, frames | match(in_port=in_port))
            yield Flow(table, priority, these, meter, (ToGroup(group.id),), None, goto)

    def _exits(self) -> dict[int, list[tuple[Side, int | None, Group]]]:
        """For each virtual link, the groups that send over it, each with its side and the in_port that it is for."""
        paths: dict[tuple[int, Side], list[_Leg]] = {}
        users: dict[int, set[int]] = {}
        for leg in self._legs:
            paths.setdefault((leg.link, leg.side), []).append(leg)
            users.setdefault(leg.port, set()).add(leg.link)
        exits: dict[int, list[tuple[Side, int | None, Group]]] = {}
        for (link, side), legs in paths.items():
            # Two virtual links may share a substrate link, and OpenFlow drops a frame sent to the port it came from.
            # Each port where that can happen gets a variant of the group.
            hairpins = sorted({leg.port for leg in legs if len(users[leg.port]) > 1})
            for variant, in_port in enumerate([None, *hairpins]):
                group = _group(group_id(self._link_ids[link], side, variant), legs, in_port)
                exits.setdefault(link, []).append((side, in_port, group))
        return exits


def _group(number: int, legs: list[_Leg], in_port: int | None) -> Group:
    ways = [(_PUSH, SetLabel(leg.label), Output(IN_PORT if leg.port == in_port else leg.port)) for leg in legs]
    if len(legs) == 1:
        return Group(number, GroupType.INDIRECT, (Bucket(ways[0]),))
    total = sum(leg.bw for leg in legs)
    weights = (max(1, round(1000 * leg.bw / total)) for leg in legs)
    return Group(number, GroupType.SELECT, tuple(map(Bucket, ways, weights)))


def _meter(number: int, bw: float) -> Meter:
    kbps = min(math.ceil(round(bw * 1000, 3)), _MAX_METER_FIELD)
    return Meter(number, kbps, max(round(kbps * BURST_SECONDS), MIN_BURST_KBIT))
