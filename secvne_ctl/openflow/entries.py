"""Flows, groups and meters as the bytes of OpenFlow 1.3.

A rule that we want and one that a switch lists come out as the same bytes, so comparing them takes no parsing. An
entry's key is its place in the switch, and its value is all else.

    meter   0, id                      flags, bands
    group   1, id                      type, buckets
    flow    2, table, priority, match  cookie, instructions
"""

import struct
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from secvne_ctl.dataplane.pipeline import VLAN_PRESENT, link_of_group, link_of_meter
from secvne_ctl.dataplane.rules import Action, Flow, Group, Meter, Output, PopLabel, PushLabel, SetLabel, ToGroup

Entry = tuple[bytes, bytes]
Entries = dict[bytes, bytes]

METER, GROUP, FLOW = range(3)
ID_KEY, FLOW_KEY = struct.Struct("!BI"), struct.Struct("!BBH")
COOKIE_SIZE = 8
_ETH_TYPE_8021AD = 0x88A8
_METER_FLAGS = ofp.OFPMF_KBPS | ofp.OFPMF_BURST | ofp.OFPMF_STATS
_BASIC_FIELD = ofp.OFPXMC_OPENFLOW_BASIC.to_bytes(2)


class Unreadable(Exception):
    """The switch would not say what it holds."""


# From rules


def flow_key(flow: Flow) -> bytes:
    return FLOW_KEY.pack(FLOW, flow.table, flow.priority) + _in_order(map(_field, flow.match))


def flow_value(flow: Flow, cookie: int) -> bytes:
    value = cookie.to_bytes(COOKIE_SIZE)
    if flow.meter is not None:
        value += struct.pack(ofp.OFP_INSTRUCTION_METER_PACK_STR, ofp.OFPIT_METER, 8, flow.meter)
    if flow.actions:
        actions = b"".join(map(_action, flow.actions))
        value += struct.pack(ofp.OFP_INSTRUCTION_ACTIONS_PACK_STR, ofp.OFPIT_APPLY_ACTIONS, 8 + len(actions)) + actions
    if flow.write_metadata is not None:
        value += struct.pack(
            ofp.OFP_INSTRUCTION_WRITE_METADATA_PACK_STR, ofp.OFPIT_WRITE_METADATA, 24, *flow.write_metadata
        )
    if flow.goto is not None:
        value += struct.pack(ofp.OFP_INSTRUCTION_GOTO_TABLE_PACK_STR, ofp.OFPIT_GOTO_TABLE, 8, flow.goto)
    return value


def group_entry(group: Group) -> Entry:
    value = bytes([group.type.value])
    for bucket in group.buckets:
        actions = b"".join(map(_action, bucket.actions))
        size = ofp.OFP_BUCKET_SIZE + len(actions)
        value += struct.pack(ofp.OFP_BUCKET_PACK_STR, size, bucket.weight, ofp.OFPP_ANY, ofp.OFPG_ANY) + actions
    return ID_KEY.pack(GROUP, group.id), value


def meter_entry(meter: Meter) -> Entry:
    band = struct.pack(ofp.OFP_METER_BAND_DROP_PACK_STR, ofp.OFPMBT_DROP, 16, meter.kbps, meter.burst_kbit)
    return ID_KEY.pack(METER, meter.id), _METER_FLAGS.to_bytes(2) + band


@lru_cache(maxsize=2**16)
def _field(field: tuple[str, Any]) -> bytes:
    ofp.oxm_serialize(*ofp.oxm_from_user(*field), encoded := bytearray(), 0)
    return bytes(encoded)


@lru_cache(maxsize=2**14)
def _action(action: Action) -> bytes:
    match action:
        case Output(port):
            known = parser.OFPActionOutput(port, max_len=0)
        case ToGroup(number):
            known = parser.OFPActionGroup(number)
        case PushLabel():
            known = parser.OFPActionPushVlan(_ETH_TYPE_8021AD)
        case SetLabel(label):
            known = parser.OFPActionSetField(vlan_vid=VLAN_PRESENT | label)
        case PopLabel():
            known = parser.OFPActionPopVlan()
    known.serialize(encoded := bytearray(), 0)
    return bytes(encoded)


def _in_order(fields: Iterable[bytes]) -> bytes:
    """By their numbers, the standard ones first. That puts each after those that it depends on."""
    ordered = sorted(fields, key=lambda field: (not field.startswith(_BASIC_FIELD), field))
    return b"".join(ordered)


# From a switch


def listed_in(reply: bytes) -> Iterator[Entry]:
    """The entries of one reply to a request for flows, groups or meters. Raises Unreadable."""
    kind = int.from_bytes(reply[8:10])
    for entry in split(reply, ofp.OFP_MULTIPART_REPLY_SIZE, length_at=0):
        if kind == ofp.OFPMP_FLOW:
            yield _listed_flow(entry)
        elif kind == ofp.OFPMP_GROUP_DESC:
            yield bytes([GROUP]) + entry[4:8], entry[2:3] + entry[8:]
        else:
            yield bytes([METER]) + entry[4:8], entry[2:4] + entry[8:]


def split(data: bytes, start: int, length_at: int) -> Iterator[bytes]:
    """The items of a list in which each gives its length in 16 bits, at that offset. Raises Unreadable."""
    while start < len(data):
        end = start + int.from_bytes(data[start + length_at : start + length_at + 2])
        if not start + 8 <= end <= len(data):
            raise Unreadable("its list of rules could not be parsed")
        yield data[start:end]
        start = end


def _listed_flow(entry: bytes) -> Entry:
    """From a `struct ofp_flow_stats`, without its age and its counters."""
    size = int.from_bytes(entry[50:52])
    if len(entry) < 48 + max(size, 8):
        raise Unreadable("its list of rules could not be parsed")
    fields, start = [], 52
    while start + 4 <= 48 + size:
        fields.append(entry[start : (start := start + 4 + entry[start + 3])])
    instructions = sorted(split(entry, 48 + size + -size % 8, length_at=2), reverse=True)
    # None of ours has a timeout, so one that has must not pass for ours.
    timeouts = entry[14:18].strip(b"\0")
    key = bytes([FLOW]) + entry[2:3] + entry[12:14] + _in_order(fields)
    return key, entry[24:32] + b"".join(instructions) + timeouts


# Of entries


def cookie_of(value: bytes) -> int:
    return int.from_bytes(value[:COOKIE_SIZE])


def id_of(key: bytes) -> int:
    return int.from_bytes(key[1:])


def link_of(key: bytes) -> int:
    """The number of the virtual link that a group or a meter would be for, if it is ours."""
    return (link_of_group if key[0] == GROUP else link_of_meter)(id_of(key))


def match_of(key: bytes) -> bytes:
    """A flow's `struct ofp_match`."""
    fields = key[FLOW_KEY.size :]
    return struct.pack("!HH", ofp.OFPMT_OXM, 4 + len(fields)) + fields + bytes(-(4 + len(fields)) % 8)


def describe(key: bytes) -> str:
    """An entry's place, in the words of the specification."""
    if key[0] != FLOW:
        return f"{'group' if key[0] == GROUP else 'meter'} {id_of(key)}"
    _, table, priority = FLOW_KEY.unpack_from(key)
    fields = (f"{name}={_shown(value)}" for name, value in sorted(parser.OFPMatch.parser(match_of(key), 0).items()))
    return "flow " + ",".join([f"table={table}", f"priority={priority}", *fields])


def _shown(value: object) -> str:
    if isinstance(value, tuple):
        return "/".join(hex(half) if isinstance(half, int) else str(half) for half in value)
    return str(value)
