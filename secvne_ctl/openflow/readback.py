"""Reads a switch's rules in pages, so that no port status and no failover waits behind a long reply."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

from secvne_ctl.control.pacer import Paced, Pacer, pieces
from secvne_ctl.dataplane import Deployment, Identifiers
from secvne_ctl.dataplane.pipeline import COOKIE_MARK_MASK, LINK_IDS, cookie, latch_cookie, network_in
from secvne_ctl.openflow import messages
from secvne_ctl.openflow.changes import differing
from secvne_ctl.openflow.compiler import PAGE_FLOWS, page_count
from secvne_ctl.openflow.entries import FLOW, FLOW_BYTES, Entries, Unreadable, cookie_of, link_of, listed_in
from secvne_ctl.openflow.session import Inbox, Session

STRAY = ""
"""Stands for the uid of the rules that belong to no network."""
PROBES = "probes"
"""And this for the uid of those that catch wiring probes."""

_INTERNAL = bytes([FLOW, 254])
"""Open vSwitch keeps flows of its own in this table. It hides them, but from a request for one cookie."""


@dataclass(frozen=True)
class Difference:
    kind: Literal["missing", "changed", "stray"]
    network: str
    """Its uid."""
    key: bytes


def pages_of(deployment: Deployment, switch: str) -> Iterator[tuple[int, int]]:
    """The cookies of a deployment's flows at a switch, each with about how many flows have it."""
    number, flows = deployment.ids.network, min(PAGE_FLOWS, deployment.node_rules.get(switch, 0)) + 2
    if deployment.node_at(switch):
        yield cookie(number, deployment.failovers), 1
        for link in deployment.paired:
            if deployment.node_at(switch) in deployment.request.links[link].between:
                yield latch_cookie(number, deployment.ids.links[link], deployment.switchovers_of(link)), 1
    yield from ((cookie(number, page), flows) for page in range(page_count(deployment, switch)))


class Reader:
    """On a switch that is `shared`, it sees only what is marked as ours. Every method raises Unreadable."""

    def __init__(self, session: Session, pacer: Pacer, shared: bool, seconds: float) -> None:
        self._session = session
        self._pacer = pacer
        self._shared = shared
        self._seconds = seconds
        self._all = (cookie(0), COOKIE_MARK_MASK) if shared else (0, 0)

    async def count_flows(self) -> int:
        inbox = self._session.inbox()
        await self._ask(inbox, [(messages.count_flows(inbox.xid, *self._all), FLOW_BYTES)])
        return messages.flows_counted(b"".join(inbox.replies))

    async def groups_and_meters(self) -> Entries:
        """OpenFlow 1.3 has no way to list some of a switch's groups, so each list is one reply."""
        found: Entries = {}
        for request in (messages.list_groups, messages.list_meters):
            inbox = self._session.inbox()
            await self._list(inbox, [(request(inbox.xid), 0)], found)
        return {key: value for key, value in found.items() if not self._shared or link_of(key) in LINK_IDS}

    async def pages(self, sizes: Mapping[int, int]) -> Entries:
        """The flows with these cookies."""
        found: Entries = {}
        wanted = (each for each in sizes if not self._shared or network_in(each) is not None)
        for piece in pieces(wanted, 256):
            xid = (inbox := self._session.inbox()).xid
            requests = ((messages.list_flows(xid, each, messages.EXACTLY), sizes[each] * FLOW_BYTES) for each in piece)
            await self._list(inbox, requests, found)
        return found

    async def all_flows(self) -> Entries:
        """In one reply. It is the only way to find flows whose cookies we cannot know."""
        found: Entries = {}
        inbox = self._session.inbox()
        await self._list(inbox, [(messages.list_flows(inbox.xid, *self._all), 0)], found)
        return found

    async def _list(self, inbox: Inbox, requests: Iterable[tuple[bytes, int]], found: Entries) -> None:
        await self._ask(inbox, requests)
        for piece in pieces((entry for reply in inbox.replies for entry in listed_in(reply)), 50):
            found.update(entry for entry in piece if not entry[0].startswith(_INTERNAL))
            await self._pacer.pause()

    async def _ask(self, inbox: Inbox, requests: Iterable[tuple[bytes, int]]) -> None:
        await self._session.transfer(requests, self._seconds)
        if refusal := inbox.refusal:
            raise Unreadable(f"it will not list its rules: {refusal}")


def by_network(owners: Mapping[str, Iterable[Identifiers]], *found: Entries) -> Paced[dict[str, Entries]]:
    """Files entries under the uid of the network whose numbers they carry, or else under STRAY."""
    numbers: dict[int | None, str] = {ids.network: uid for uid, some in owners.items() for ids in some}
    links = {link: uid for uid, some in owners.items() for ids in some for link in ids.links}
    filed: defaultdict[str, Entries] = defaultdict(dict)
    for piece in pieces((entry for entries in found for entry in entries.items()), 500):
        for key, value in piece:
            owner = numbers.get(network_in(cookie_of(value))) if key[0] == FLOW else links.get(link_of(key))
            filed[owner or STRAY][key] = value
        yield
    return filed


def differences(uid: str, expected: Entries, found: Entries, strays: Entries) -> Paced[list[Difference]]:
    """Where a network's entries are not as expected. One that a stray has overwritten is taken out of `strays`."""
    result = []
    for key, _ in sorted((yield from differing(expected, found)), key=lambda entry: -entry[0][0]):  # flows first
        overwritten = strays.pop(key, None)
        result.append(Difference("changed" if key in found or overwritten else "missing", uid, key))
    for key, _ in (yield from differing(found, expected, places_only=True)):
        result.append(Difference("stray", uid, key))
    return result
