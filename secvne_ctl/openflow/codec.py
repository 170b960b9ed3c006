"""The OpenFlow messages that we send, and the short replies to them."""

import struct
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from os_ken.ofproto.ofproto_protocol import ProtocolDesc

from secvne_ctl.dataplane.pipeline import VLAN_PRESENT
from secvne_ctl.dataplane.rules import (
    Action,
    Flow,
    Group,
    Match,
    Output,
    PopLabel,
    PushLabel,
    Rule,
    SetLabel,
    ToGroup,
)

Message = Any

# To encode a message, os-ken needs only the version of its datapath.
_OF13 = ProtocolDesc(ofp.OFP_VERSION)
ETH_TYPE_8021AD = 0x88A8
METER_FLAGS = ofp.OFPMF_KBPS | ofp.OFPMF_BURST | ofp.OFPMF_STATS
_BUNDLE_FLAGS = ofp.ONF_BF_ATOMIC | ofp.ONF_BF_ORDERED
REPLY_TYPES = frozenset(
    (ofp.OFPT_ERROR, ofp.OFPT_EXPERIMENTER, ofp.OFPT_MULTIPART_REPLY, ofp.OFPT_BARRIER_REPLY, ofp.OFPT_ROLE_REPLY)
)


def write(rule: Rule, exists: bool) -> Message:
    """The message that adds a rule, or overwrites the one that stands in its place."""
    if isinstance(rule, Flow):
        return _flow_mod(rule, ofp.OFPFC_ADD, instructions=list(_instructions(rule)))
    if isinstance(rule, Group):
        buckets = [parser.OFPBucket(bucket.weight, actions=_actions(bucket.actions)) for bucket in rule.buckets]
        return parser.OFPGroupMod(
            _OF13, ofp.OFPGC_MODIFY if exists else ofp.OFPGC_ADD, rule.type.value, rule.id, buckets
        )
    bands = [parser.OFPMeterBandDrop(rule.kbps, rule.burst_kbit)]
    return parser.OFPMeterMod(_OF13, ofp.OFPMC_MODIFY if exists else ofp.OFPMC_ADD, METER_FLAGS, rule.id, bands)


@lru_cache(maxsize=4096)
def overwrite(flow: Flow) -> bytes:
    """As `write`, already encoded. That is slow, and a failover sends the same gate to several switches."""
    return encoded(write(flow, exists=True), xid=0)


def encoded(message: Message, xid: int) -> bytes:
    if isinstance(message, bytes):
        return message[:4] + xid.to_bytes(4) + message[8:]
    message.set_xid(xid)
    message.serialize()
    return bytes(message.buf)


def delete(rule: Rule) -> Message:
    if isinstance(rule, Flow):
        # By cookie too: when a port number changes hands, another network may have written over this flow.
        anywhere = {"out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY}
        return _flow_mod(rule, ofp.OFPFC_DELETE_STRICT, cookie_mask=2**64 - 1, **anywhere)
    if isinstance(rule, Group):
        return parser.OFPGroupMod(_OF13, ofp.OFPGC_DELETE, group_id=rule.id)
    return parser.OFPMeterMod(_OF13, ofp.OFPMC_DELETE, meter_id=rule.id)


def barrier() -> Message:
    return parser.OFPBarrierRequest(_OF13)


def open_bundle(bundle: int, messages: Iterable[Message]) -> list[Message]:
    """Stages messages, to take effect all at once or not at all."""
    opening = parser.ONFBundleCtrlMsg(_OF13, bundle, ofp.ONF_BCT_OPEN_REQUEST, _BUNDLE_FLAGS, [])
    return [opening, *(parser.ONFBundleAddMsg(_OF13, bundle, _BUNDLE_FLAGS, message, []) for message in messages)]


def end_bundle(bundle: int, commit: bool) -> Message:
    kind = ofp.ONF_BCT_COMMIT_REQUEST if commit else ofp.ONF_BCT_DISCARD_REQUEST
    return parser.ONFBundleCtrlMsg(_OF13, bundle, kind, _BUNDLE_FLAGS, [])


def dump_requests() -> list[Message]:
    kinds = (parser.OFPFlowStatsRequest, parser.OFPGroupDescStatsRequest, parser.OFPMeterConfigStatsRequest)
    return [kind(_OF13) for kind in kinds]


def count_request(port: int) -> Message:
    return parser.OFPPortStatsRequest(_OF13, 0, port)


def group_count_request(group: int) -> Message:
    return parser.OFPGroupStatsRequest(_OF13, 0, group)


def meter_count_request(meter: int) -> Message:
    return parser.OFPMeterStatsRequest(_OF13, 0, meter)


def master_request(generation: int) -> Message:
    return parser.OFPRoleRequest(_OF13, ofp.OFPCR_ROLE_MASTER, generation)


def frames_received(reply: bytes) -> int:
    """The count in a reply to `count_request`; 0 if the switch refused, or has no such port."""
    if refusal(reply) or len(reply) < ofp.OFP_MULTIPART_REPLY_SIZE + ofp.OFP_PORT_STATS_SIZE:
        return 0
    return int(parser.OFPPortStats.parser(reply, ofp.OFP_MULTIPART_REPLY_SIZE).rx_packets)


def probe(port: int) -> Message:
    """Sends a frame without a label over a link. The switch at the far end counts it, and has no rule for it."""
    frame = bytes.fromhex("020000000000 020000000000 88b6").ljust(60, b"\0")
    return parser.OFPPacketOut(_OF13, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, [_action(Output(port))], frame)


def refusal(reply: bytes) -> str | None:
    """What an error message says, such as `OFPFMFC_TABLE_FULL(1)`; None for any other reply."""
    if reply[1] != ofp.OFPT_ERROR:
        return None
    kind, code, vendor = struct.unpack_from("!HHI", reply.ljust(16), ofp.OFP_HEADER_SIZE)
    if kind == ofp.OFPET_EXPERIMENTER:
        return f"error {code} of vendor {vendor:#x}"
    return str(ofp.ofp_error_code_to_str(kind, code))


class _Match(parser.OFPMatch):
    """os-ken's converts each field four times, which took most of the time of an installation."""

    def __init__(self, fields: Match) -> None:
        # In the order of their numbers, which puts each after those that it depends on.
        self._encoded = b"".join(encoded for _, encoded in sorted(map(_field, fields)))

    def serialize(self, buffer: bytearray, offset: int) -> int:
        whole = struct.pack("!HH", ofp.OFPMT_OXM, 4 + len(self._encoded)) + self._encoded
        buffer[offset:] = whole + bytes(-len(whole) % 8)
        return len(buffer) - offset


@lru_cache(maxsize=4096)
def _field(field: tuple[str, Any]) -> tuple[int, bytes]:
    number, value, mask = ofp.oxm_from_user(*field)
    ofp.oxm_serialize(number, value, mask, encoded := bytearray(), 0)
    return number[0] if isinstance(number, tuple) else number, bytes(encoded)


def _flow_mod(flow: Flow, command: int, **rest: Any) -> Message:
    fields = _Match(flow.match)
    return parser.OFPFlowMod(
        _OF13, flow.cookie, table_id=flow.table, command=command, priority=flow.priority, match=fields, **rest
    )


def _instructions(flow: Flow) -> Iterator[Any]:
    if flow.meter is not None:
        yield parser.OFPInstructionMeter(flow.meter)
    if flow.actions:
        yield parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, _actions(flow.actions))
    if flow.write_metadata is not None:
        yield parser.OFPInstructionWriteMetadata(*flow.write_metadata)
    if flow.goto is not None:
        yield parser.OFPInstructionGotoTable(flow.goto)


def _actions(actions: Iterable[Action]) -> list[Any]:
    return [_action(action) for action in actions]


def _action(action: Action) -> Any:
    match action:
        case Output(port):
            return parser.OFPActionOutput(port, max_len=0)
        case ToGroup(number):
            return parser.OFPActionGroup(number)
        case PushLabel():
            return parser.OFPActionPushVlan(ETH_TYPE_8021AD)
        case SetLabel(label):
            return parser.OFPActionSetField(vlan_vid=VLAN_PRESENT | label)
        case PopLabel():
            return parser.OFPActionPopVlan()
