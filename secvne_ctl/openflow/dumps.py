"""A switch's lists of its flows, groups and meters, back to rules."""

from collections.abc import Iterable, Iterator
from ipaddress import IPv6Address
from typing import Any

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from secvne_ctl.dataplane.pipeline import VLAN_PRESENT
from secvne_ctl.dataplane.rules import (
    Action,
    Bucket,
    Flow,
    Group,
    GroupType,
    Meter,
    Output,
    PopLabel,
    PushLabel,
    Rule,
    Rules,
    SetLabel,
    ToGroup,
)
from secvne_ctl.openflow.codec import ETH_TYPE_8021AD, METER_FLAGS, refusal

_IPV6_FIELDS = ("ipv6_src", "ipv6_dst", "ipv6_nd_target")


class Unreadable(Exception):
    """The switch would not say what it holds."""


class DumpReader:
    """Parsing is slow and a switch is read again and again, so only what differs from its last dump is parsed."""

    def __init__(self) -> None:
        self._known: dict[tuple[int, bytes], Rule] = {}

    def rules(self, replies: Iterable[bytes]) -> Rules:
        known, seen = self._known, {}
        for reply in replies:
            if error := refusal(reply):
                raise Unreadable(f"it will not list its rules: {error}")
            kind = int.from_bytes(reply[8:10])
            for entry in _entries(reply):
                # Without a flow's age and counters.
                key = kind, entry[:4] + entry[12:32] + entry[48:] if kind == ofp.OFPMP_FLOW else entry
                seen[key] = known.get(key) or _read(kind, entry)
        self._known = seen
        return Rules.of(seen.values())


def _entries(reply: bytes) -> Iterator[bytes]:
    """Each kind of entry starts with its length."""
    start = ofp.OFP_MULTIPART_REPLY_SIZE
    while start < len(reply):
        end = start + max(1, int.from_bytes(reply[start : start + 2]))
        yield reply[start:end]
        start = end


def _read(kind: int, entry: bytes) -> Rule:
    try:
        if kind == ofp.OFPMP_FLOW:
            return _read_flow(parser.OFPFlowStats.parser(entry, 0))
        if kind == ofp.OFPMP_GROUP_DESC:
            return _read_group(parser.OFPGroupDescStats.parser(entry, 0))
        return _read_meter(parser.OFPMeterConfigStats.parser(entry, 0))
    except Exception as error:  # os-ken's parsers raise whatever comes up
        raise Unreadable("its list of rules could not be parsed") from error


def _read_action(action: Any) -> Action | None:
    match action:
        case parser.OFPActionOutput(port=port):
            return Output(port)
        case parser.OFPActionGroup(group_id=number):
            return ToGroup(number)
        case parser.OFPActionPushVlan(ethertype=ethertype) if ethertype == ETH_TYPE_8021AD:
            return PushLabel()
        case parser.OFPActionSetField(key="vlan_vid", value=int(vid)):
            return SetLabel(vid & ~VLAN_PRESENT)
        case parser.OFPActionPopVlan():
            return PopLabel()
    return None


def _read_actions(actions: Iterable[Any]) -> tuple[Action, ...]:
    """The actions of our kinds among them."""
    return tuple(filter(None, map(_read_action, actions)))


def _read_flow(entry: Any) -> Flow:
    parts: dict[str, Any] = {}
    foreign = bool(entry.idle_timeout or entry.hard_timeout)
    for instruction in entry.instructions:
        match instruction:
            case parser.OFPInstructionMeter(meter_id=number):
                parts["meter"] = number
            case parser.OFPInstructionActions(type=ofp.OFPIT_APPLY_ACTIONS, actions=actions):
                parts["actions"] = _read_actions(actions)
                foreign |= len(parts["actions"]) != len(actions)
            case parser.OFPInstructionWriteMetadata(metadata=value, metadata_mask=mask):
                parts["write_metadata"] = value, mask
            case parser.OFPInstructionGotoTable(table_id=table):
                parts["goto"] = table
            case _:
                foreign = True
    fields = frozenset(
        (name, _respelt(value) if name in _IPV6_FIELDS else value) for name, value in entry.match.items()
    )
    return Flow(entry.table_id, entry.priority, fields, cookie=entry.cookie, foreign=foreign, **parts)


def _respelt(value: Any) -> Any:
    """os-ken and the standard library spell some IPv6 addresses differently."""
    return tuple(map(_respelt, value)) if isinstance(value, tuple) else str(IPv6Address(value))


def _read_group(entry: Any) -> Group:
    buckets = tuple(Bucket(_read_actions(bucket.actions), bucket.weight) for bucket in entry.buckets)
    foreign = any(len(ours.actions) != len(its.actions) for ours, its in zip(buckets, entry.buckets, strict=True))
    return Group(entry.group_id, GroupType(entry.type), buckets, foreign)


def _read_meter(entry: Any) -> Meter:
    match entry.bands:
        case [parser.OFPMeterBandDrop(rate=rate, burst_size=burst)] if entry.flags == METER_FLAGS:
            return Meter(entry.meter_id, rate, burst)
    return Meter(entry.meter_id, 0, 0, foreign=True)
