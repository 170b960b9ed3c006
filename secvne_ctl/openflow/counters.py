"""What a switch has sent over a network's virtual links, and what their meters have dropped."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import count, takewhile

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from secvne_ctl.dataplane import Deployment
from secvne_ctl.dataplane.pipeline import DETOUR_VARIANT, HASH_SLOTS, group_id, meter_id, path_meter_id
from secvne_ctl.model import Side
from secvne_ctl.openflow import messages
from secvne_ctl.openflow.entries import GROUP, ID_KEY, METER, Entries, id_of, link_of
from secvne_ctl.openflow.session import Session

_REPLY_BYTES = 100


async def read_counters(session: Session, keys: Iterable[bytes]) -> dict[int, Counter[str]]:
    """Of these groups and meters, by the link's number. Raises SessionLost."""
    inboxes = {key: session.inbox() for key in keys}
    requests = (
        (messages.group_counters if key[0] == GROUP else messages.meter_counters)(inbox.xid, id_of(key))
        for key, inbox in inboxes.items()
    )
    await session.transfer((request, _REPLY_BYTES) for request in requests)
    counts: defaultdict[int, Counter[str]] = defaultdict(Counter)
    for key, inbox in inboxes.items():
        entry = b"" if inbox.refusal else b"".join(inbox.replies)[ofp.OFP_MULTIPART_REPLY_SIZE :]
        link = counts[link_of(key)]
        if entry and key[0] == GROUP:
            sent = parser.OFPGroupStats.parser(entry, 0)
            link.update(bytes=sent.byte_count, packets=sent.packet_count)
        elif entry:
            metered = parser.OFPMeterStats.parser(entry, 0)
            link.update(bytes=metered.byte_in_count, packets=metered.packet_in_count)
            for band in metered.band_stats:
                link.update(dropped_bytes=band.byte_band_count, dropped_packets=band.packet_band_count)
                link.subtract({"bytes": band.byte_band_count, "packets": band.packet_band_count})
    return counts


def counting_keys(deployment: Deployment, node: str, held: Entries) -> Iterator[bytes]:
    """The keys of the meters or groups of which each frame that the node sends passes exactly one.

    Groups are only for links without meters: a group's count may or may not include what a meter has dropped.
    """

    def while_held(kind: int, ids: Iterable[int]) -> Iterator[bytes]:
        return takewhile(held.__contains__, (ID_KEY.pack(kind, each) for each in ids))

    for link, number in zip(deployment.request.links, deployment.ids.links, strict=True):
        if node in link.between and link.bw:
            yield from while_held(METER, [meter_id(number)])
            for side in Side:
                yield from while_held(METER, (path_meter_id(number, side, path) for path in range(HASH_SLOTS)))
        elif node in link.between:
            yield from while_held(GROUP, [group_id(number, Side.WORKING, DETOUR_VARIANT)])
            for side in Side:
                yield from while_held(GROUP, (group_id(number, side, variant) for variant in count()))
