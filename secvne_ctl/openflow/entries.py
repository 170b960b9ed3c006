"""Flows, groups and meters as the bytes of OpenFlow 1.3.

A rule that we want and one that a switch lists come out as the same bytes, so comparing them takes no parsing. An
entry's key is its place in the switch, and its value is all else.

    meter   0, id                      flags, bands
    group   1, id                      type, buckets
    flow    2, table, priority, match  cookie, instructions
"""

import re
import struct
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from secvne_ctl.dataplane.pipeline import VLAN_PRESENT, link_of_group, link_of_meter
from secvne_ctl.dataplane.rules import (
    Action,
    Flow,
    ForgetInPort,
    Group,
    Learn,
    Match,
    Meter,
    Output,
    PopLabel,
    PushLabel,
    Resubmit,
    SetLabel,
    SetMark,
    SetRegister,
    ToGroup,
)

Entry = tuple[bytes, bytes]
Entries = dict[bytes, bytes]

METER, GROUP, FLOW = range(3)
ID_KEY, FLOW_KEY = struct.Struct("!BI"), struct.Struct("!BBH")
COOKIE_SIZE = 8
FLOW_BYTES = 110
"""About what a flow takes in a switch's list."""
_ETH_TYPE_8021AD = 0x88A8
_DELETE_LEARNED = 2
_METER_FLAGS = ofp.OFPMF_KBPS | ofp.OFPMF_BURST | ofp.OFPMF_STATS
_BASIC_FIELD = ofp.OFPXMC_OPENFLOW_BASIC.to_bytes(2)
_METER, _APPLY = struct.Struct(ofp.OFP_INSTRUCTION_METER_PACK_STR), struct.Struct(ofp.OFP_INSTRUCTION_ACTIONS_PACK_STR)
_WRITE = struct.Struct(ofp.OFP_INSTRUCTION_WRITE_METADATA_PACK_STR)
_GOTO = struct.Struct(ofp.OFP_INSTRUCTION_GOTO_TABLE_PACK_STR)
_FLOW_STATS = struct.Struct("!2xB9xHI6x8s18xH")
_FLOW_COUNT = struct.Struct("!2xB9xH14xIQ12xII")
"""Its table, priority, network and packets, and the first field of its match with the start of its value."""
# Each field of a match has three bytes of name, and one that says how many follow.
_FIELDS = re.compile(b"...(?:%b)" % b"|".join(b"\\x%02x.{%d}" % (size, size) for size in range(256)), re.DOTALL)


class Unreadable(Exception):
    """The switch would not say what it holds."""


class Counted(NamedTuple):
    """A flow that has matched some frames."""

    network: int
    table: int
    priority: int
    in_port: int
    """0 if it matches on none."""
    packets: int


# From rules


def flow_key(flow: Flow) -> bytes:
    return FLOW_KEY.pack(FLOW, flow.table, flow.priority) + _match(flow.match)


def match_in(key: bytes) -> bytes:
    """A flow's key without its table and its priority."""
    return key[FLOW_KEY.size :]


def flow_value(flow: Flow, cookie: int) -> bytes:
    _, _, _, meter, actions, write_metadata, goto = flow
    value = cookie.to_bytes(COOKIE_SIZE)
    if meter is not None:
        value += _METER.pack(ofp.OFPIT_METER, _METER.size, meter)
    if actions:
        encoded = b"".join(map(_action, actions))
        value += _APPLY.pack(ofp.OFPIT_APPLY_ACTIONS, _APPLY.size + len(encoded)) + encoded
    if write_metadata is not None:
        value += _WRITE.pack(ofp.OFPIT_WRITE_METADATA, _WRITE.size, *write_metadata)
    if goto is not None:
        value += _GOTO.pack(ofp.OFPIT_GOTO_TABLE, _GOTO.size, goto)
    return value


def group_entry(group: Group) -> Entry:
    value = bytes([group.type.value])
    for bucket in group.buckets:
        actions = b"".join(map(_action, bucket.actions))
        size, watched = (
            ofp.OFP_BUCKET_SIZE + len(actions),
            (bucket.watch or ofp.OFPP_ANY, bucket.watch_group or ofp.OFPG_ANY),
        )
        value += struct.pack(ofp.OFP_BUCKET_PACK_STR, size, bucket.weight, *watched) + actions
    return ID_KEY.pack(GROUP, group.id), value


def meter_entry(meter: Meter) -> Entry:
    band = struct.pack(ofp.OFP_METER_BAND_DROP_PACK_STR, ofp.OFPMBT_DROP, 16, meter.kbps, meter.burst_kbit)
    return ID_KEY.pack(METER, meter.id), _METER_FLAGS.to_bytes(2) + band


@lru_cache(maxsize=2**8)
def _match(match: Match) -> bytes:
    return _in_order(map(_field, match))


@lru_cache(maxsize=2**14)
def _field(field: tuple[str, Any]) -> bytes:
    # Each network has metadata of its own, which no cache has seen, and os-ken is slow.
    if field[0] == "metadata":
        return struct.pack("!IQQ", ofp.OXM_OF_METADATA_W, *field[1])
    ofp.oxm_serialize(*ofp.oxm_from_user(*field), encoded := bytearray(), 0)
    return bytes(encoded)


@lru_cache(maxsize=2**14)
def _action(action: Action) -> bytes:
    match action:
        case Output(port):
            known = parser.OFPActionOutput(port, max_len=0)
        case ToGroup(number):
            return struct.pack(ofp.OFP_ACTION_GROUP_PACK_STR, ofp.OFPAT_GROUP, ofp.OFP_ACTION_GROUP_SIZE, number)
        case PushLabel():
            known = parser.OFPActionPushVlan(_ETH_TYPE_8021AD)
        case SetLabel(label):
            known = parser.OFPActionSetField(vlan_vid=VLAN_PRESENT | label)
        case PopLabel():
            known = parser.OFPActionPopVlan()
        case SetMark(mark):
            known = parser.OFPActionSetField(vlan_pcp=int(mark))
        case SetRegister(value):
            known = parser.OFPActionSetField(reg0=value)
        case ForgetInPort():
            known = parser.OFPActionSetField(in_port_nxm=0)
        case Resubmit(table):
            known = parser.NXActionResubmitTable(table_id=table)
        case Learn(table, priority, register, cookie):
            spec = parser.NXFlowSpecMatch(src=register, dst=("reg0", 0), n_bits=32)
            known = parser.NXActionLearn(table, [spec], priority=priority, cookie=cookie, flags=_DELETE_LEARNED)
    known.serialize(encoded := bytearray(), 0)
    return bytes(encoded).ljust(known.len, b"\0")  # os-ken counts an extension's padding, but leaves it out


def _in_order(fields: Iterable[bytes]) -> bytes:
    """By their numbers, the standard ones first. That puts each after those that it depends on."""
    ordered = sorted(fields)
    if ordered and ordered[0] < _BASIC_FIELD:
        ordered.sort(key=_BASIC_FIELD.__gt__)
    return b"".join(ordered)


# From a switch


def listed_in(reply: bytes) -> Iterator[Entry]:
    """The entries of one reply to a request for flows, groups or meters. Raises Unreadable."""
    kind = int.from_bytes(reply[8:10])
    for entry in split(reply, ofp.OFP_MULTIPART_REPLY_SIZE):
        if kind == ofp.OFPMP_FLOW:
            yield _listed_flow(entry)
        elif kind == ofp.OFPMP_GROUP_DESC:
            yield bytes([GROUP]) + entry[4:8], entry[2:3] + entry[8:]
        else:
            yield bytes([METER]) + entry[4:8], entry[2:4] + entry[8:]


def counted_in(reply: bytes) -> Iterator[Counted]:
    """Of one reply to a request for flows. Raises Unreadable."""
    for entry in split(reply, ofp.OFP_MULTIPART_REPLY_SIZE):
        table, priority, network, packets, field, value = _FLOW_COUNT.unpack_from(entry.ljust(_FLOW_COUNT.size, b"\0"))
        if packets:
            yield Counted(network, table, priority, value if field == ofp.OXM_OF_IN_PORT else 0, packets)


def split(data: bytes, start: int) -> Iterator[bytes]:
    """The items of a list in which each starts with its length. Raises Unreadable."""
    while start < len(data):
        end = start + int.from_bytes(data[start : start + 2])
        if not start + 8 <= end <= len(data):
            raise Unreadable("its list of rules could not be parsed")
        yield data[start:end]
        start = end


def _listed_flow(entry: bytes) -> Entry:
    """From a `struct ofp_flow_stats`, without its age and its counters."""
    if len(entry) < ofp.OFP_FLOW_STATS_SIZE:
        raise Unreadable("its list of rules could not be parsed")
    table, priority, timeouts, cookie, size = _FLOW_STATS.unpack_from(entry)
    key = FLOW_KEY.pack(FLOW, table, priority) + _in_order(_FIELDS.findall(entry, 52, 48 + size))
    # None of ours has a timeout, so one that has must not pass for ours.
    return key, cookie + entry[48 + size + -size % 8 :] + (b"timeout" if timeouts else b"")


# Of entries


def in_doubt(key: bytes, value: bytes) -> bytes:
    """The value for a flow or a group that a switch may or may not hold. It equals none that is wanted."""
    return value[:COOKIE_SIZE] + b"?" if key[0] == FLOW else b""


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
