"""Walks a frame through compiled rules, as OpenFlow 1.3 switches would."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from ipaddress import ip_address

from secvne_ctl.dataplane import Allocator, Deployment, fixed_rules, live_rules
from secvne_ctl.dataplane.overlay import Overlay
from secvne_ctl.dataplane.rules import (
    IN_PORT,
    Flow,
    ForgetInPort,
    Group,
    GroupType,
    Learn,
    Output,
    PopLabel,
    PushLabel,
    Resubmit,
    SetLabel,
    SetMark,
    SetRegister,
    ToGroup,
    match,
)
from secvne_ctl.model import hop


@dataclass
class Walk:
    delivered: list = field(default_factory=list)
    """(uid, host, side) of each port that the frame left by."""
    hops: list = field(default_factory=list)
    meters: list = field(default_factory=list)
    reserved: list = field(default_factory=list)
    """For each hop, whether the label said that the frame has reserved bandwidth."""


@dataclass
class _Frame:
    in_port: int
    tags: tuple
    """Each is a label and its mark."""
    metadata: int = 0
    register: int = 0


@dataclass
class Rules:
    """By what identifies each in a switch."""

    flows: dict = field(default_factory=dict)
    groups: dict = field(default_factory=dict)
    meters: dict = field(default_factory=dict)

    def __iter__(self):
        return iter([*self.flows.values(), *self.groups.values(), *self.meters.values()])

    def add(self, rule):
        if isinstance(rule, Flow):
            held, key = self.flows, (rule.table, rule.priority, rule.match)
        else:
            held, key = self.groups if isinstance(rule, Group) else self.meters, rule.id
        assert held.setdefault(key, rule) == rule, "two rules want the same place"


class Switches:
    def __init__(self, substrate):
        self.substrate = substrate
        self.deployments = {}
        self._allocator = Allocator()
        self.rules = defaultdict(Rules)
        self.latches = defaultdict(set)
        self.down = set()
        """The links and switches that fast-failover groups see as down. Any other output crosses them."""
        self._numbers = {}
        self._hosts = {}
        self._neighbours = {
            (here, substrate.port(here, there)): there for a, b in substrate.links for here, there in ((a, b), (b, a))
        }

    def deploy(self, request, embedding):
        ids = self._allocator.allocate(embedding)
        self.set(Deployment(request.name, request, embedding, Overlay(request), ids))

    def set(self, deployment):
        self.deployments[deployment.request.name] = deployment
        for switch in self.substrate.nodes:
            self.load(switch, self.deployments.values())

    def load(self, switch, deployments):
        """Gives one switch these networks' rules, and no others."""
        self.rules[switch] = Rules()
        links = {there: port for (here, port), there in self._neighbours.items() if here == switch}
        for each in (each for each in deployments if switch in each.switches):
            for port in each.ports:
                number = self._numbers.setdefault(port.name, len(self._numbers) + 1)
                self._hosts[port.switch, number] = each.uid, port.host.name, port.side
            for rule in (*fixed_rules(each, switch, links), *live_rules(each, switch, links, self._numbers)):
                self.rules[switch].add(rule)
        self.latches[switch] &= {action for flow in self.rules[switch].flows.values() for action in flow.actions}

    def send(self, network, host, side, eth_dst, bucket=0):
        [port] = [p for p in self.deployments[network].ports if (p.host.name, p.side) == (host, side)]
        return self.send_at(port, eth_dst, bucket)

    def send_at(self, port, eth_dst, bucket=0, **headers):
        """`bucket` stands for the hash of the frame's headers."""
        headers = {"eth_src": port.host.mac, "eth_dst": eth_dst, "eth_type": 0x88B5} | headers
        self._walk, self._bucket = Walk(), bucket
        self._enter(port.switch, self._numbers.get(port.name), headers, tags=())
        return self._walk

    def _enter(self, switch, in_port, headers, tags):
        assert len(self._walk.hops) < 200, "the frame goes round in circles"
        self._look_up(switch, 0, headers, _Frame(in_port, tags))

    def _look_up(self, switch, table, headers, frame):
        while table is not None:
            label, mark = frame.tags[-1] if frame.tags else (None, None)
            fields = headers | {"in_port": frame.in_port, "metadata": frame.metadata, "reg0": frame.register}
            fields |= {"vlan_vid": 0x1000 | label, "vlan_pcp": mark} if frame.tags else {"vlan_vid": 0}
            learned = (Flow(each.table, each.priority, match(reg0=each.register)) for each in self.latches[switch])
            held = (*self.rules[switch].flows.values(), *learned)
            flows = [f for f in held if f.table == table and _matches(f.match, fields)]
            if not flows:
                return
            flow, *rivals = [f for f in flows if f.priority == max(other.priority for other in flows)]
            assert all(rival._replace(match=flow.match) == flow for rival in rivals), "the switch may take either"
            if flow.meter:
                self._walk.meters.append(self.rules[switch].meters[flow.meter].kbps)
            self._apply(flow.actions, switch, headers, frame)
            if flow.write_metadata:
                value, mask = flow.write_metadata
                frame.metadata = frame.metadata & ~mask | value
            assert flow.goto is None or flow.goto > table
            table = flow.goto

    def _apply(self, actions, switch, headers, frame):
        for action in actions:
            match action:
                case PushLabel():
                    frame.tags += ((0, 0),)
                case SetLabel(label):
                    frame.tags = (*frame.tags[:-1], (label, frame.tags[-1][1]))
                case SetMark(mark):
                    frame.tags = (*frame.tags[:-1], (frame.tags[-1][0], mark))
                case PopLabel():
                    frame.tags = frame.tags[:-1]
                case SetRegister(value):
                    frame.register = value
                case ForgetInPort():
                    frame.in_port = 0
                case Resubmit(table):
                    self._look_up(switch, table, headers, frame)
                case Learn():
                    self.latches[switch].add(action)
                case ToGroup(number):
                    self._apply(
                        self._chosen(switch, self.rules[switch].groups[number]), switch, headers, replace(frame)
                    )
                case Output(port) if port != frame.in_port:
                    self._leave(switch, frame.in_port if port == IN_PORT else port, headers, frame.tags)

    def _chosen(self, switch, group):
        if group.type is not GroupType.FAST_FAILOVER:
            choices = list(dict.fromkeys(bucket.actions for bucket in group.buckets))
            return choices[self._bucket % len(choices)]
        watched = ((self._neighbours.get((switch, bucket.watch)), bucket.actions) for bucket in group.buckets)
        return next((actions for to, actions in watched if not to or self.down.isdisjoint((to, hop(switch, to)))), ())

    def _leave(self, switch, port, headers, tags):
        if there := self._neighbours.get((switch, port)):
            assert len(tags) == 1, "a frame between switches has one label"
            self._walk.hops.append((switch, there))
            self._walk.reserved.append(tags[0][1] >= 4)
            self._enter(there, self.substrate.port(there, switch), headers, tags)
        else:
            assert not tags, "a label reached a host"
            self._walk.delivered.append(self._hosts[switch, port])


def _matches(match, fields):
    def number(name, value):
        if isinstance(value, int):
            return value
        return int(ip_address(value)) if name.startswith(("ipv", "arp_spa")) else int(value.replace(":", ""), 16)

    return all(
        name in fields and number(name, fields[name]) & number(name, wanted[1]) == number(name, wanted[0])
        if isinstance(wanted, tuple)
        else fields.get(name) == wanted
        for name, wanted in match
    )
