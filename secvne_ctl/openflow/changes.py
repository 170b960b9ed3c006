"""From the entries that a switch holds to those that it should, in steps that are each safe.

A large network takes seconds, so these are generators. Each yields None now and then, to let other work go first.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

from secvne_ctl.control.pacer import Paced, pieces
from secvne_ctl.dataplane.pipeline import Table
from secvne_ctl.openflow.entries import COOKIE_SIZE, FLOW, Entries, Entry

BUNDLE_ENTRIES = 200
"""Open vSwitch does nothing else while it commits a bundle."""


@dataclass
class Change:
    """What a switch takes whole or not at all, but for meters, which cannot be bundled."""

    writes: list[Entry] = field(default_factory=list)
    deletions: list[Entry] = field(default_factory=list)
    is_inert: bool = False
    """A new network with no host plugged in here. Were a part of it missing, frames could only be dropped."""

    def __len__(self) -> int:
        return len(self.writes) + len(self.deletions)


def differing(these: Entries, those: Entries, places_only: bool = False) -> Paced[list[Entry]]:
    """Those of `these` that `those` lack: the meters, then the groups, then the flows."""
    found: tuple[list[Entry], ...] = [], [], []
    for count, (key, value) in enumerate(these.items(), 1):
        if key not in those or (not places_only and those[key] != value):
            found[key[0]].append((key, value))
        if count % 1000 == 0:
            yield
    return [*found[0], *found[1], *found[2]]


def changes(held: Entries, wanted: Entries, has_hosts: bool) -> Iterator[Change | None]:
    """One change, if it is small. Otherwise what no frame can reach yet goes in first, and goes out last.

    Frames reach a network's rules only through the ingress table. So a refusal at any point leaves the switch
    forwarding as before, and never without its source checks or with half an ACL.
    """
    if len(wanted) <= BUNDLE_ENTRIES and held == wanted:
        return
    writes = yield from differing(wanted, held)
    deletions = (yield from differing(held, wanted, places_only=True))[::-1]
    if len(writes) + len(deletions) <= BUNDLE_ENTRIES:
        yield from filter(None, [Change(writes, deletions, is_inert=not held and not has_hosts)])
        return

    decisive = Change()
    for piece in pieces(writes, BUNDLE_ENTRIES):
        early = Change()
        for key, value in piece:
            # An entry that only moves to another cookie forwards as it did.
            alters = key in held and (key[0] != FLOW or held[key][COOKIE_SIZE:] != value[COOKIE_SIZE:])
            (decisive if alters or is_ingress(key) else early).writes.append((key, value))
        yield early or None
    late = []
    for piece in pieces(deletions, 1000):
        decisive.deletions += (entry for entry in piece if is_ingress(entry[0]))
        late += [entry for entry in piece if not is_ingress(entry[0])]
        yield None
    yield decisive or None
    yield from (Change(deletions=piece) for piece in pieces(late, BUNDLE_ENTRIES))


def is_ingress(key: bytes) -> bool:
    return key[0] == FLOW and key[1] == Table.INGRESS
