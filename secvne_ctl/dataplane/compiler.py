"""The rules that one switch holds for one network."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from secvne_ctl.dataplane import detours, drops, sources
from secvne_ctl.dataplane.deployment import Deployment
from secvne_ctl.dataplane.filters import filter_rules
from secvne_ctl.dataplane.legs import Leg, legs_at
from secvne_ctl.dataplane.meters import meter
from secvne_ctl.dataplane.pipeline import (
    FLOOD_TABLES,
    Drop,
    Table,
    group_id,
    metadata,
    meter_id,
)
from secvne_ctl.dataplane.rules import (
    GROUP_MAC,
    IN_PORT,
    Action,
    Bucket,
    Flow,
    Group,
    GroupType,
    Output,
    PopLabel,
    PushLabel,
    Rule,
    SetLabel,
    SetMark,
    ToGroup,
    match,
)
from secvne_ctl.dataplane.splitting import split_rules
from secvne_ctl.model import Side

_SIDES = tuple(Side)
_PUSH, _POP = PushLabel(), PopLabel()
_OTHER_MAC, _NORMAL, _HAIRPIN, _SKIP = 9, 10, 20, 30


class _Exit(NamedTuple):
    """How to send over a virtual link the frames of one side, from one port or from any."""

    side: Side
    in_port: int | None
    meter: int | None
    actions: tuple[Action, ...]


def fixed_rules(deployment: Deployment, switch: str, links: Mapping[str, int]) -> Iterator[Rule]:
    """Those that no host, failover or switchover changes. `links` has the switch's port towards each neighbour."""
    ending: list[Leg] = []
    for legs in legs_at(deployment, switch, links):
        if len(legs) == 1:
            ending += legs
        else:
            for way_in, way_out in (legs, legs[::-1]):
                swap = (SetLabel(way_out.label), Output(way_out.port))
                yield Flow(Table.INGRESS, _NORMAL, way_in.arriving, actions=swap)
            if legs[0].is_paired:
                yield from detours.transit_rules(deployment, legs)

    if node := deployment.node_at(switch):
        yield from _Node(deployment, node, ending).rules()


def live_rules(
    deployment: Deployment, switch: str, links: Mapping[str, int], ports: Mapping[str, int]
) -> Iterator[Flow]:
    """The gate, the choice of paths, and the rules for the hosts that are plugged in, whose `ports` are by name."""
    if not (node := deployment.node_at(switch)):
        return
    network, ours = deployment.ids.network, metadata(deployment.ids.network, drop=Drop.NONE)
    hosts = {ports[port.name]: port.host for port in deployment.ports_at.get(switch, ()) if port.name in ports}
    yield gate(deployment)
    yield from detours.switchover_rules(deployment, switch, links)
    flooding = FLOOD_TABLES[0] if deployment.overlay.flood_links(node) else None
    to_all = match(metadata=ours, eth_dst=GROUP_MAC)
    yield Flow(Table.FORWARD, _NORMAL, to_all, actions=tuple(map(Output, hosts)), goto=flooding)
    for port, host in hosts.items():
        yield Flow(Table.FORWARD, _NORMAL, match(metadata=ours, eth_dst=host.mac), actions=(Output(port),))
        if deployment.admits:
            sides = tuple(side for side in _SIDES if deployment.embedding.nodes[node].on(side) == switch)
            own, mark = match(in_port=port, eth_src=host.mac), metadata(network, on=sides)
            yield Flow(Table.INGRESS, _NORMAL, own, write_metadata=mark, goto=Table.SOURCE)
            yield drops.refusal(Table.INGRESS, _OTHER_MAC, match(in_port=port), network, Drop.FORGED_MAC, on=sides)
            yield drops.host_counter(network, port)
            has_router = deployment.request.has_router
            yield from sources.host_rules(host, port, network, has_router, _after_source_checks(deployment))


def gate(deployment: Deployment) -> Flow:
    """The one rule that a failover changes. It strikes the other side from those that a frame is valid for."""
    network = deployment.ids.network
    mark = metadata(network, off=(deployment.serving.other,))
    return Flow(Table.GATE, _NORMAL, match(metadata=metadata(network)), write_metadata=mark, goto=Table.FORWARD)


def _after_source_checks(deployment: Deployment) -> Table:
    return Table.FILTER if deployment.request.acl else Table.GATE


class _Node:
    """The virtual node that a switch hosts. There is at most one, so the network's number identifies it."""

    def __init__(self, deployment: Deployment, name: str, legs: list[Leg]) -> None:
        self._deployment = deployment
        self._request = deployment.request
        self._network = deployment.ids.network
        self._link_ids = deployment.ids.links
        self._name = name
        self._legs = legs
        self._protected = {leg.link for leg in legs if self._request.is_protected(self._request.links[leg.link])}
        self._exits: dict[int, list[_Exit]] = {}

    def rules(self) -> Iterator[Rule]:
        yield from self._from_hosts()
        yield from self._from_links()
        yield Flow(Table.FORWARD, _SKIP, match(metadata=metadata(self._network, off=_SIDES)))
        yield from self._unicast()
        yield from self._to_links()
        yield from self._broadcast()
        for link, exits in self._exits.items():
            if any(each.meter for each in exits):
                yield meter(meter_id(self._link_ids[link]), self._request.links[link].bw)
            yield from self._send(link, Table.SEND, self._link_ids[link], goto=None)

    def _from_hosts(self) -> Iterator[Flow]:
        if self._request.nodes[self._name].hosts:
            # First, so that they are in a switch before any flow that relies on them.
            yield from drops.counting_rules(self._request, self._network, self._name)
            yield from sources.default_rules(self._network, _after_source_checks(self._deployment))
            yield from sources.owned_address_rules(self._request, self._network, self._name)
            if self._request.acl:
                yield from filter_rules(self._request, self._network, self._name)

    def _from_links(self) -> Iterator[Flow]:
        for leg in self._legs:
            sides = self._deployment.sides_served(leg.link, leg.side)
            mark = metadata(self._network, self._link_ids[leg.link], on=sides)
            yield Flow(Table.INGRESS, _NORMAL, leg.arriving, actions=(_POP,), write_metadata=mark, goto=Table.GATE)

    def _unicast(self) -> Iterator[Flow]:
        ours = metadata(self._network, drop=Drop.NONE)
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
        for side, in_port, limit, actions in self._exits.get(link, ()):
            frames = match(metadata=metadata(self._network, marked, (side,) if link in self._protected else ()))
            priority, these = (_NORMAL, frames) if in_port is None else (_HAIRPIN, frames | match(in_port=in_port))
            yield Flow(table, priority, these, limit, actions, None, goto)

    def _to_links(self) -> Iterator[Rule]:
        """The groups that send over each virtual link. It fills in the exits."""
        paths: dict[tuple[int, Side], list[Leg]] = {}
        users: dict[int, set[int]] = {}
        for leg in self._legs:
            paths.setdefault((leg.link, leg.side), []).append(leg)
            users.setdefault(leg.port, set()).add(leg.link)
        for (link, side), legs in paths.items():
            number, bw = self._link_ids[link], self._request.links[link].bw
            exits, limit = self._exits.setdefault(link, []), meter_id(number) if bw else None
            if legs[0].is_paired:
                yield from detours.end_rules(number, legs)
                exits.append(_Exit(side, None, limit, detours.sending(number)))
            elif len(legs) > 1:
                yield from split_rules(number, legs)
                exits.append(_Exit(side, None, None, (ToGroup(group_id(number, side, 0)),)))
            else:
                # Two virtual links may share a substrate link, and OpenFlow drops a frame sent to the port it came
                # from. Where that can happen, the group gets a variant.
                [leg] = legs
                for variant, in_port in enumerate([None, leg.port] if len(users[leg.port]) > 1 else [None]):
                    yield (group := _group(group_id(number, side, variant), leg, in_port))
                    exits.append(_Exit(side, in_port, limit, (ToGroup(group.id),)))


def _group(number: int, leg: Leg, in_port: int | None) -> Group:
    out = Output(IN_PORT if leg.port == in_port else leg.port)
    return Group(number, GroupType.INDIRECT, (Bucket((_PUSH, SetLabel(leg.label), SetMark(leg.priority()), out)),))
