"""What a switch has sent over a network's virtual links, and what their meters have dropped."""

from collections import Counter, defaultdict
from collections.abc import Iterable

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from secvne_ctl.dataplane.pipeline import is_sending
from secvne_ctl.openflow import messages
from secvne_ctl.openflow.entries import GROUP, id_of, link_of
from secvne_ctl.openflow.session import Session

_REPLY_BYTES = 100


async def read_counters(session: Session, keys: Iterable[bytes]) -> dict[int, Counter[str]]:
    """Of these groups and meters, by the link's number."""
    inboxes = {key: session.inbox() for key in keys if key[0] != GROUP or is_sending(id_of(key))}
    requests = (
        (messages.group_counters if key[0] == GROUP else messages.meter_counters)(inbox.xid, id_of(key))
        for key, inbox in inboxes.items()
    )
    await session.transfer((request, _REPLY_BYTES) for request in requests)
    counts: defaultdict[int, Counter[str]] = defaultdict(Counter)
    for key, inbox in sorted(inboxes.items(), key=lambda each: each[0][0] != GROUP):
        entry = b"" if inbox.refusal else b"".join(inbox.replies)[ofp.OFP_MULTIPART_REPLY_SIZE :]
        link = counts[link_of(key)]
        if entry and key[0] == GROUP:
            sent = parser.OFPGroupStats.parser(entry, 0)
            link.update(bytes=sent.byte_count, packets=sent.packet_count)
        elif entry:
            for band in parser.OFPMeterStats.parser(entry, 0).band_stats:
                link.update(dropped_bytes=band.byte_band_count, dropped_packets=band.packet_band_count)
                # Open vSwitch counts a frame at its group even if the meter before it drops the frame.
                link -= Counter(bytes=band.byte_band_count, packets=band.packet_band_count)
    return counts
