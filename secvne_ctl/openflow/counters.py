"""What a switch has sent over a network's virtual links, and what their meters have dropped."""

import time
from collections import Counter, defaultdict

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from secvne_ctl.dataplane import Rules
from secvne_ctl.dataplane.pipeline import link_of_group, link_of_meter
from secvne_ctl.openflow import codec
from secvne_ctl.openflow.session import Session

_ANSWER_SECONDS = 1.0


def read_counters(session: Session, rules: Rules) -> dict[int, Counter[str]] | None:
    """By the link's number. None if the switch does not answer."""
    groups = {number: session.ask(codec.group_count_request(number)) for number in rules.groups}
    meters = {number: session.ask(codec.meter_count_request(number)) for number in rules.meters}
    deadline = time.monotonic() + _ANSWER_SECONDS
    if not all(session.await_reply(box, deadline - time.monotonic()) for box in (*groups.values(), *meters.values())):
        return None
    counts: defaultdict[int, Counter[str]] = defaultdict(Counter)
    for number, inbox in groups.items():
        if entry := _entry(inbox.replies[0]):
            sent = parser.OFPGroupStats.parser(entry, 0)
            counts[link_of_group(number)].update(bytes=sent.byte_count, packets=sent.packet_count)
    for number, inbox in meters.items():
        if entry := _entry(inbox.replies[0]):
            for band in parser.OFPMeterStats.parser(entry, 0).band_stats:
                link = counts[link_of_meter(number)]
                link.update(dropped_bytes=band.byte_band_count, dropped_packets=band.packet_band_count)
                # Open vSwitch counts a frame at its group even if the meter before it drops the frame.
                link -= Counter(bytes=band.byte_band_count, packets=band.packet_band_count)
    return counts


def _entry(reply: bytes) -> bytes:
    return b"" if codec.refusal(reply) else reply[ofp.OFP_MULTIPART_REPLY_SIZE :]
