"""The OpenFlow messages that we send, and the short ones that come back.

Those that go out by the thousand are packed here from their entries. os-ken makes the others.
"""

import struct
from typing import Any

from os_ken.ofproto import ofproto_common as common
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from os_ken.ofproto.ofproto_protocol import ProtocolDesc

from secvne_ctl.dataplane.pipeline import COOKIE_NETWORK_MASK
from secvne_ctl.openflow.entries import (
    COOKIE_SIZE,
    FLOW,
    FLOW_KEY,
    GROUP,
    Unreadable,
    cookie_of,
    id_of,
    match_of,
    split,
)

REPLY_TYPES = frozenset(
    (ofp.OFPT_ERROR, ofp.OFPT_EXPERIMENTER, ofp.OFPT_MULTIPART_REPLY, ofp.OFPT_BARRIER_REPLY, ofp.OFPT_ROLE_REPLY)
)
EXACTLY = 2**64 - 1
"""The mask for one cookie. Open vSwitch has an index for it, and goes through every flow for any other."""

# To encode a message, os-ken needs only the version of its datapath.
_OF13 = ProtocolDesc(ofp.OFP_VERSION)
_HEADER, _FLOW_MOD = struct.Struct(common.OFP_HEADER_PACK_STR), struct.Struct(ofp.OFP_FLOW_MOD_PACK_STR0)
_BUNDLE = struct.Struct("!IIIHH")
_BUNDLE_FLAGS = ofp.ONF_BF_ATOMIC | ofp.ONF_BF_ORDERED
_ANY_MATCH = match_of(bytes(FLOW_KEY.size))
_PORT_COUNTERS = struct.Struct("!I4xQQ8xQ")
_PROBE = bytes.fromhex("020000000000 020000000000 88b6") + bytes(8)
"""Short, for the control channel's sake. But a `u32` filter of `tc` matches no frame with under 4 bytes of payload."""

# The ONF's extensions for flow monitors and forwarded requests, and Open vSwitch's way to ask for the latter.
_ONF = common.ONF_EXPERIMENTER_ID
_FLOW_MONITOR, _MONITOR_PAUSED, _MONITOR_RESUMED, _REQUEST_FORWARD = 1870, 1871, 1872, 2350
_ADDED_DELETED_MODIFIED, _ABBREVIATED = 0b1110, 3
_SET_ASYNC_CONFIG2, _FORWARD_TO_SLAVE, _FORWARD_TO_MASTER, _GROUPS_AND_METERS = 27, 10, 11, 0b11
_FRAG_NX_MATCH, _DEFAULT_MISS_SEND_LEN = 3, 128
_FLOW_UPDATES = struct.pack("!II", _ONF, _FLOW_MONITOR)
_NOTICES = {struct.pack("!II", _ONF, kind) for kind in (_MONITOR_PAUSED, _MONITOR_RESUMED, _REQUEST_FORWARD)}


def _message(kind: int, xid: int, body: bytes = b"") -> bytes:
    return _HEADER.pack(ofp.OFP_VERSION, kind, _HEADER.size + len(body), xid) + body


def _encoded(message: Any, xid: int) -> bytes:
    message.set_xid(xid)
    message.serialize()
    return bytes(message.buf)


def barrier(xid: int) -> bytes:
    return _message(ofp.OFPT_BARRIER_REQUEST, xid)


# Changing rules


def write(xid: int, key: bytes, value: bytes, exists: bool) -> bytes:
    """Adds an entry, or overwrites the one that stands in its place."""
    if key[0] == FLOW:
        return _flow_mod(xid, ofp.OFPFC_ADD, key, cookie_of(value), 0, value[COOKIE_SIZE:])
    if key[0] == GROUP:
        command = ofp.OFPGC_MODIFY if exists else ofp.OFPGC_ADD
        return _message(ofp.OFPT_GROUP_MOD, xid, struct.pack("!HBxI", command, value[0], id_of(key)) + value[1:])
    command = ofp.OFPMC_MODIFY if exists else ofp.OFPMC_ADD
    return _message(ofp.OFPT_METER_MOD, xid, command.to_bytes(2) + value[:2] + key[1:] + value[2:])


def delete(xid: int, key: bytes, value: bytes) -> bytes:
    if key[0] == FLOW:
        # By cookie too: when a port number changes hands, another network may have written over this flow.
        return _flow_mod(xid, ofp.OFPFC_DELETE_STRICT, key, cookie_of(value), COOKIE_NETWORK_MASK, b"")
    if key[0] == GROUP:
        return _message(ofp.OFPT_GROUP_MOD, xid, struct.pack("!HxxI", ofp.OFPGC_DELETE, id_of(key)))
    return _message(ofp.OFPT_METER_MOD, xid, struct.pack("!HxxI", ofp.OFPMC_DELETE, id_of(key)))


def _flow_mod(xid: int, command: int, key: bytes, cookie: int, mask: int, instructions: bytes) -> bytes:
    _, table, priority = FLOW_KEY.unpack_from(key)
    fixed = _FLOW_MOD.pack(
        cookie, mask, table, command, 0, 0, priority, ofp.OFP_NO_BUFFER, ofp.OFPP_ANY, ofp.OFPG_ANY, 0
    )
    return _message(ofp.OFPT_FLOW_MOD, xid, fixed + match_of(key) + instructions)


# A bundle takes effect all at once or not at all. Its id is the xid of all its messages.


def open_bundle(xid: int) -> bytes:
    return _bundle_control(xid, ofp.ONF_BCT_OPEN_REQUEST)


def bundled(xid: int, message: bytes) -> bytes:
    header = _BUNDLE.pack(_ONF, ofp.ONF_ET_BUNDLE_ADD_MESSAGE, xid, 0, _BUNDLE_FLAGS)
    return _message(ofp.OFPT_EXPERIMENTER, xid, header + message)


def end_bundle(xid: int, commit: bool) -> bytes:
    return _bundle_control(xid, ofp.ONF_BCT_COMMIT_REQUEST if commit else ofp.ONF_BCT_DISCARD_REQUEST)


def _bundle_control(xid: int, kind: int) -> bytes:
    return _message(ofp.OFPT_EXPERIMENTER, xid, _BUNDLE.pack(_ONF, ofp.ONF_ET_BUNDLE_CONTROL, xid, kind, _BUNDLE_FLAGS))


# Reading rules


def list_flows(xid: int, cookie: int, mask: int) -> bytes:
    return _flow_request(xid, ofp.OFPMP_FLOW, cookie, mask)


def count_flows(xid: int, cookie: int, mask: int) -> bytes:
    return _flow_request(xid, ofp.OFPMP_AGGREGATE, cookie, mask)


def _flow_request(xid: int, kind: int, cookie: int, mask: int) -> bytes:
    which = struct.pack(ofp.OFP_FLOW_STATS_REQUEST_0_PACK_STR, ofp.OFPTT_ALL, ofp.OFPP_ANY, ofp.OFPG_ANY, cookie, mask)
    return _message(ofp.OFPT_MULTIPART_REQUEST, xid, struct.pack("!H6x", kind) + which + _ANY_MATCH)


def flows_counted(reply: bytes) -> int:
    if len(reply) < ofp.OFP_MULTIPART_REPLY_SIZE + ofp.OFP_AGGREGATE_STATS_REPLY_SIZE:
        raise Unreadable("its count of flows could not be parsed")
    return int(parser.OFPAggregateStats.parser(reply, ofp.OFP_MULTIPART_REPLY_SIZE).flow_count)


def list_groups(xid: int) -> bytes:
    return _encoded(parser.OFPGroupDescStatsRequest(_OF13), xid)


def list_meters(xid: int) -> bytes:
    return _encoded(parser.OFPMeterConfigStatsRequest(_OF13), xid)


def subscribe(xid: int) -> bytes:
    """Asks to be told whenever anyone else changes a flow, a group or a meter."""
    monitor = struct.pack("!IHHIB3x", 1, _ADDED_DELETED_MODIFIED, 0, ofp.OFPP_ANY, ofp.OFPTT_ALL) + _ANY_MATCH
    flows = struct.pack("!H6x", ofp.OFPMP_EXPERIMENTER) + _FLOW_UPDATES + monitor
    others = struct.pack("!II", common.NX_EXPERIMENTER_ID, _SET_ASYNC_CONFIG2)
    others += b"".join(
        struct.pack("!HHI", role, 8, _GROUPS_AND_METERS) for role in (_FORWARD_TO_SLAVE, _FORWARD_TO_MASTER)
    )
    return _message(ofp.OFPT_MULTIPART_REQUEST, xid, flows) + _message(ofp.OFPT_EXPERIMENTER, xid, others)


def changes_by_others(message: bytes) -> list[int] | None:
    """What a notice from the subscription tells of: the cookie of each flow, or 0. None for any other message."""
    if message[1] == ofp.OFPT_EXPERIMENTER:
        return [0] if message[8:16] in _NOTICES else None
    if message[1] != ofp.OFPT_MULTIPART_REPLY or message[8:10] != b"\xff\xff" or message[16:24] != _FLOW_UPDATES:
        return None
    try:
        updates = list(split(message, 24))
    except Unreadable:
        return [0]
    return [int.from_bytes(update[16:24]) for update in updates if int.from_bytes(update[2:4]) != _ABBREVIATED]


# The rest


def port_counters(xid: int, port: int) -> bytes:
    return _message(ofp.OFPT_MULTIPART_REQUEST, xid, struct.pack("!H6xI4x", ofp.OFPMP_PORT_STATS, port))


def group_counters(xid: int, group: int) -> bytes:
    return _encoded(parser.OFPGroupStatsRequest(_OF13, 0, group), xid)


def meter_counters(xid: int, meter: int) -> bytes:
    return _encoded(parser.OFPMeterStatsRequest(_OF13, 0, meter), xid)


def port_counted(reply: bytes) -> tuple[int, int, int, int] | None:
    """A reply to `port_counters`: the port, its frames received and sent, and its bytes sent.

    None if the switch refused, or has no such port.
    """
    if refusal(reply) or len(reply) < ofp.OFP_MULTIPART_REPLY_SIZE + ofp.OFP_PORT_STATS_SIZE:
        return None
    return _PORT_COUNTERS.unpack_from(reply, ofp.OFP_MULTIPART_REPLY_SIZE)


def match_first_fragments(xid: int) -> bytes:
    """Has the whole switch read the ports and the ICMP type of a first fragment. By default it takes them for 0."""
    return _message(ofp.OFPT_SET_CONFIG, xid, struct.pack("!HH", _FRAG_NX_MATCH, _DEFAULT_MISS_SEND_LEN))


def claim_master(xid: int, generation: int) -> bytes:
    return _encoded(parser.OFPRoleRequest(_OF13, ofp.OFPCR_ROLE_MASTER, generation), xid)


def packet_out(xid: int, port: int, frame: bytes) -> bytes:
    output = struct.pack(ofp.OFP_ACTION_OUTPUT_PACK_STR, ofp.OFPAT_OUTPUT, ofp.OFP_ACTION_OUTPUT_SIZE, port, 0)
    fixed = struct.pack(ofp.OFP_PACKET_OUT_PACK_STR, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, len(output))
    return _message(ofp.OFPT_PACKET_OUT, xid, fixed + output + frame)


def probes(xid: int, port: int, count: int) -> bytes:
    """Sends frames without a label over a link. The switch at the far end counts them, and has no rule for them."""
    # One message could send them all, but Open vSwitch gives up on the rest of a batch when a port drops one frame.
    return count * packet_out(xid, port, _PROBE)


def refusal(reply: bytes) -> str | None:
    """What an error message says, such as `OFPFMFC_TABLE_FULL(1)`; None for any other reply."""
    if reply[1] != ofp.OFPT_ERROR:
        return None
    kind, code, vendor = struct.unpack_from("!HHI", reply.ljust(16), ofp.OFP_HEADER_SIZE)
    if kind == ofp.OFPET_EXPERIMENTER:
        return f"error {code} of vendor {vendor:#x}"
    return str(ofp.ofp_error_code_to_str(kind, code))
